//! Rewrites what people type, where its meaning is plain, into the TOML that says it.
//!
//! That is: curly quotes, keys with letters beyond ASCII, formulas and names without quotes, and numbers such as `.5`.
//! Valid TOML keeps its meaning, and no line moves.

use std::fmt::Write;

const CURLY_DOUBLE: [char; 3] = ['“', '”', '„'];
const CURLY_SINGLE: [char; 2] = ['‘', '’'];

#[derive(Clone, Copy, PartialEq)]
enum Bracket {
    Header,
    List,
    Table,
}

pub fn to_strict_toml(text: &str) -> String {
    let mut strict = String::with_capacity(text.len());
    let mut rest = text;
    let mut open = Vec::new();
    let mut wants_value = false;
    while let Some(c) = rest.chars().next() {
        let in_list = open.last() == Some(&Bracket::List);
        let mut taken = c.len_utf8();
        match c {
            '#' => {
                taken = line(rest).len();
                strict.push_str(&rest[..taken]);
            }
            '[' | ']' | '{' | '}' | '=' | ',' | '\n' => {
                match c {
                    '[' => open.push(if wants_value || in_list { Bracket::List } else { Bracket::Header }),
                    '{' => open.push(Bracket::Table),
                    ']' | '}' => drop(open.pop()),
                    _ => {}
                }
                wants_value = c == '=';
                strict.push(c);
            }
            '\t' => strict.push(c),
            _ if c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}') => strict.push(' '),
            _ if is_quote(c) => (taken, wants_value) = (string(rest, c, &mut strict), false),
            _ if wants_value || in_list => (taken, wants_value) = (bare_value(rest, open.last(), &mut strict), false),
            _ => taken = bare_key(rest, &mut strict).max(taken),
        }
        rest = &rest[taken..];
    }
    strict
}

fn is_quote(c: char) -> bool {
    matches!(c, '"' | '\'') || CURLY_DOUBLE.contains(&c) || CURLY_SINGLE.contains(&c)
}

fn line(text: &str) -> &str {
    &text[..text.find('\n').unwrap_or(text.len())]
}

fn push_quoted(text: &str, strict: &mut String) {
    let _infallible = match text.contains(['"', '\\']) {
        false => write!(strict, "\"{text}\""),
        true if !text.contains('\'') => write!(strict, "'{text}'"),
        true => write!(strict, "\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")),
    };
}

/// Copies or rewrites the string that `rest` starts with, and returns its length.
fn string(rest: &str, opener: char, strict: &mut String) -> usize {
    if let Some(length) = straight_string(rest, opener) {
        strict.push_str(&rest[..length]);
        return length;
    }
    let is_double = opener == '"' || CURLY_DOUBLE.contains(&opener);
    let closes = |c: char| {
        if is_double { c == '"' || CURLY_DOUBLE.contains(&c) } else { c == '\'' || CURLY_SINGLE.contains(&c) }
    };
    let inside = &rest[opener.len_utf8()..];
    let mut depth = 0;
    // Quotes within round brackets belong to the formula, as in “at(“a”)”.
    for (at, c) in inside.char_indices().take_while(|&(_, c)| c != '\n') {
        depth += i32::from(c == '(') - i32::from(c == ')');
        if closes(c) && depth <= 0 {
            push_quoted(&inside[..at], strict);
            return opener.len_utf8() + at + c.len_utf8();
        }
    }
    strict.push_str(line(rest));
    line(rest).len()
}

/// The length of the TOML string that `rest` starts with, if it starts with a complete one.
fn straight_string(rest: &str, opener: char) -> Option<usize> {
    let triple = match opener {
        '"' => "\"\"\"",
        '\'' => "'''",
        _ => return None,
    };
    let is_long = rest.starts_with(triple);
    let delimiter = if is_long { triple } else { &triple[..1] };
    let mut characters = rest.char_indices().skip(delimiter.len());
    while let Some((at, c)) = characters.next().filter(|&(_, c)| is_long || c != '\n') {
        if c == '\\' && opener == '"' {
            characters.next();
        } else if rest[at..].starts_with(delimiter) {
            return Some(if is_long { rest.len() - rest[at..].trim_start_matches(opener).len() } else { at + 1 });
        }
    }
    None
}

fn bare_key(rest: &str, strict: &mut String) -> usize {
    let key = &rest[..rest.find(|c: char| !c.is_alphanumeric() && c != '_' && c != '-').unwrap_or(rest.len())];
    match key {
        "" => strict.extend(rest.chars().next()),
        _ if key.is_ascii() => strict.push_str(key),
        _ => push_quoted(key, strict),
    }
    key.len()
}

fn bare_value(rest: &str, within: Option<&Bracket>, strict: &mut String) -> usize {
    let mut depth = 0;
    let ends = |c: char| {
        let is_outside = depth <= 0;
        depth += i32::from(matches!(c, '(' | '[')) - i32::from(matches!(c, ')' | ']'));
        matches!(c, '\n' | '#') || (within.is_some() && is_outside && matches!(c, ',' | ']' | '}'))
    };
    let value = rest[..rest.find(ends).unwrap_or(rest.len())].trim_end();
    // `[1 -2]` and `{ from = 0 to = 1 }` lack a comma, and are left for the TOML parser to refuse.
    let lacks_comma = match within {
        Some(Bracket::List) => value.contains(char::is_whitespace),
        Some(_) => value.contains(" = "),
        None => false,
    };
    if lacks_comma || is_literal(value) {
        strict.push_str(value);
    } else {
        push_quoted(value, strict);
    }
    value.len()
}

fn is_literal(value: &str) -> bool {
    use toml::de::DeValue;
    matches!(
        DeValue::parse(value).map(|parsed| parsed.into_inner()),
        Ok(DeValue::Integer(_) | DeValue::Float(_) | DeValue::Boolean(_))
    )
}

#[cfg(test)]
mod tests {
    use super::to_strict_toml;

    #[test]
    fn plain_meanings_are_rewritten() {
        for (typed, meant) in [
            ("k = .5 # half", "k = \".5\" # half"),
            ("rate = max(a, b)*2", "rate = \"max(a, b)*2\""),
            (
                "t = { from = a, rate = max(a, 1), back = −2 }",
                "t = { from = \"a\", rate = \"max(a, 1)\", back = \"−2\" }",
            ),
            ("Γ_c\u{a0}= [.5, 1]", "\"Γ_c\" = [\".5\", 1]"),
            ("p = “at(“a”)”", "p = \"at(“a”)\""),
            ("A = [‘a’, \"b”]", "A = [\"a\", \"b\"]"),
            ("t = { rate = k[x], back = 1 }", "t = { rate = \"k[x]\", back = 1 }"),
            ("f = at(\"a\")", "f = 'at(\"a\")'"),
        ] {
            assert_eq!(to_strict_toml(typed), meant);
        }
    }

    #[test]
    fn toml_and_ambiguities_are_left_alone() {
        for text in [
            "[[transition]]\nset.x = 1_000 # “a” = b\nwhen = \"\"\"x\n\"y\"\"\"\"\n",
            "a = [[1e-3, -inf], [true]]\nb = 'c\\'\nd = \"e\\\"“\"",
            "a = [1 -2]",
            "a = { from = 0 to = 1 }",
        ] {
            assert_eq!(to_strict_toml(text), text);
        }
    }
}
