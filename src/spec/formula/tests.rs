use super::*;
use crate::math::random::Random;

fn parsed(text: &str) -> Result<String> {
    Expr::parse(text, &Span::whole("test", text)).map(|formula| formula.to_string())
}

#[test]
fn precedence_and_spellings() {
    for (short, long) in [
        ("-x^2", "-(x^2)"),
        ("2^-x*3", "(2^(-x))*3"),
        ("a^b**c", "a^(b^c)"),
        ("a + b*c < d and not e == f or g", "(((a + (b*c)) < d) and (not (e == f))) or g"),
        (".5 − 1e−3×Γ_c", "0.5 - 0.001*Γ_c"),
        ("at(“a”, 'b') ≥ +1.", "at(\"a\", \"b\") >= 1"),
    ] {
        assert_eq!(parsed(short).unwrap(), parsed(long).unwrap(), "{short}");
    }
}

#[test]
fn mistakes_are_explained() {
    for (text, words) in [
        ("2 k", "`2*k`"),
        ("2k", "`2*k`"),
        ("(a)(b)", "missing"),
        ("0,5", "`0.5`"),
        ("x = 1", "`==`"),
        ("0 < x < 1", "chained"),
        ("exp(x", "never closed"),
        ("1.2.3", "not a number"),
        ("1e999", "too large"),
        ("x²", "x^2"),
        ("a +", "ends"),
        (" ", "empty"),
    ] {
        let message = parsed(text).unwrap_err().to_string();
        assert!(message.contains(words), "{text}: {message}");
    }
}

#[test]
fn nesting_is_limited_but_length_is_not() {
    for (open, close) in [("(", ")"), ("-", ""), ("not ", ""), ("2^", ""), ("abs(", ")")] {
        let nested = |depth| format!("{}1{}", open.repeat(depth), close.repeat(depth));
        assert!(parsed(&nested(200)).is_ok());
        assert!(parsed(&nested(100_000)).unwrap_err().to_string().contains("limit of 200"));
    }
    assert!(parsed(&vec!["x"; 100_000].join("+")).is_ok());
}

#[test]
fn any_text_gives_a_formula_or_an_error_with_its_place() {
    let pieces: Vec<&str> =
        "1 .5 e E − - + * ^ ** ( ) , \" ' “ ” x Γ and not < = == ² \t \n \r \0 é 𝕎 \u{200b} f(".split(' ').collect();
    let mut random = Random::new(0, "formulas");
    let mut accepted = 0;
    for _ in 0..20_000 {
        let text: String = (0..random.below(9)).map(|_| pieces[random.below(pieces.len() as u64) as usize]).collect();
        match parsed(&text) {
            Ok(_) => accepted += 1,
            Err(error) => assert!(error.to_string().contains("test:"), "{text:?}: {error}"),
        }
    }
    assert!(accepted > 500);
}
