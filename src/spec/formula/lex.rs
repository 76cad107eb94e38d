//! Splits a formula into tokens, reading typographic signs as their plain forms.

use std::ops::Range;

use super::{Operator, Relation};

#[derive(Clone, Debug, PartialEq)]
pub enum Token<'a> {
    Number(f64),
    /// Digits and a power of ten, which together are below the range of f64.
    Tiny(f64, f64),
    Name(&'a str),
    Text(&'a str),
    Operator(Operator),
    Not,
    Open,
    Close,
    OpenSquare,
    CloseSquare,
    Comma,
    End,
    /// Something that is no token, and why.
    Invalid(String),
}

/// Longer spellings come before their prefixes.
const SIGNS: [(&str, Operator); 22] = [
    ("**", Operator::Pow),
    ("^", Operator::Pow),
    ("*", Operator::Mul),
    ("×", Operator::Mul),
    ("·", Operator::Mul),
    ("⋅", Operator::Mul),
    ("/", Operator::Div),
    ("+", Operator::Add),
    ("-", Operator::Sub),
    ("−", Operator::Sub),
    ("–", Operator::Sub),
    ("<=", Operator::Compare(Relation::LessEq)),
    ("≤", Operator::Compare(Relation::LessEq)),
    (">=", Operator::Compare(Relation::GreaterEq)),
    ("≥", Operator::Compare(Relation::GreaterEq)),
    ("==", Operator::Compare(Relation::Equal)),
    ("!=", Operator::Compare(Relation::NotEqual)),
    ("≠", Operator::Compare(Relation::NotEqual)),
    ("<", Operator::Compare(Relation::Less)),
    (">", Operator::Compare(Relation::Greater)),
    ("&&", Operator::And),
    ("||", Operator::Or),
];

pub fn starts_name(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

pub fn continues_name(c: char) -> bool {
    starts_name(c) || c.is_ascii_digit() || ('₀'..='₉').contains(&c)
}

/// The first token of `text` at or after `from`, and its place.
pub fn next(text: &str, from: usize) -> (Token<'_>, Range<usize>) {
    let rest = text[from..].trim_start();
    let start = text.len() - rest.len();
    let (token, length) = match rest.chars().next() {
        None => (Token::End, 0),
        Some('(') => (Token::Open, 1),
        Some(')') => (Token::Close, 1),
        Some('[') => (Token::OpenSquare, 1),
        Some(']') => (Token::CloseSquare, 1),
        Some(',') => (Token::Comma, 1),
        Some('0'..='9' | '.') => number(rest),
        Some('"' | '“' | '”' | '„') => quoted(rest, &['"', '“', '”']),
        Some('\'' | '‘' | '’') => quoted(rest, &['\'', '‘', '’']),
        Some(c) if starts_name(c) => word(rest),
        Some(c) => match SIGNS.iter().find(|(sign, _)| rest.starts_with(sign)) {
            Some((sign, operator)) => (Token::Operator(*operator), sign.len()),
            None => (Token::Invalid(unknown_sign(c)), c.len_utf8()),
        },
    };
    (token, start..start + length)
}

fn word(rest: &str) -> (Token<'_>, usize) {
    let word = &rest[..rest.find(|c| !continues_name(c)).unwrap_or(rest.len())];
    let token = match word {
        "and" => Token::Operator(Operator::And),
        "or" => Token::Operator(Operator::Or),
        "not" => Token::Not,
        _ => Token::Name(word),
    };
    (token, word.len())
}

fn quoted<'a>(rest: &'a str, closers: &[char]) -> (Token<'a>, usize) {
    let opener = rest.chars().next().map_or(0, char::len_utf8);
    match rest[opener..].char_indices().find(|(_, c)| closers.contains(c)) {
        Some((at, closer)) => (Token::Text(&rest[opener..opener + at]), opener + at + closer.len_utf8()),
        None => (Token::Invalid("this quote is never closed".into()), opener),
    }
}

fn number(rest: &str) -> (Token<'_>, usize) {
    let digits = |text: &str| text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
    let mut length = digits(rest);
    if let Some(exponent) = rest[length..].strip_prefix(['e', 'E']) {
        let unsigned = exponent.strip_prefix(['+', '-', '−', '–']).unwrap_or(exponent);
        if unsigned.starts_with(|c: char| c.is_ascii_digit()) {
            length = rest.len() - unsigned.len() + digits(unsigned);
        }
    }
    let written = &rest[..length];
    let plain = written.replace(['−', '–'], "-");
    if let Some((digits, power)) = crate::math::underflow(&plain) {
        return (Token::Tiny(digits, power), length);
    }
    let token = match plain.parse::<f64>() {
        Ok(value) if value.is_finite() => Token::Number(value),
        Ok(_) => Token::Invalid(format!("`{written}` is too large for a double")),
        Err(_) if written == "." => Token::Invalid("names have no dots: for `np.exp(x)`, write `exp(x)`".into()),
        Err(_) => Token::Invalid(format!("`{written}` is not a number")),
    };
    (token, length)
}

fn unknown_sign(c: char) -> String {
    let advice = match c {
        '=' => "; to compare, write `==`",
        '&' => "; write `and`",
        '|' => "; write `or`, or `abs(x)`",
        '!' => "; write `not`, or `factorial(n)`",
        '%' => "; for a remainder, write `mod(a, b)`",
        '²' | '³' => "; write powers as `x^2`",
        '{' | '}' => "; only round brackets group",
        '?' | ':' => "; to choose, write `if(condition, a, b)`",
        _ => "",
    };
    format!("`{}` has no meaning in a formula{advice}", c.escape_debug())
}
