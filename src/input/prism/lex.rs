//! The words and signs of a PRISM file, read one after another.

use crate::spec::Name;
use crate::support::error::{Error, Result};
use crate::support::source::Span;

/// Each comes before those that it begins with.
const SIGNS: [&str; 27] = [
    "<=>", "->", "=>", "<=", ">=", "!=", "..", "[", "]", "(", ")", ",", ";", ":", "'", "?", "+", "-", "*", "/", "^",
    "<", ">", "=", "!", "&", "|",
];
/// They begin or end a part of the file, and so can name nothing.
const KEYWORDS: [&str; 18] = [
    "bool",
    "const",
    "ctmc",
    "double",
    "endinit",
    "endmodule",
    "endrewards",
    "false",
    "formula",
    "func",
    "global",
    "init",
    "int",
    "label",
    "module",
    "rewards",
    "system",
    "true",
];

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Word,
    Number,
    /// With its quotes.
    Text,
    Sign,
    End,
}

#[derive(Clone)]
pub struct Token {
    pub kind: Kind,
    pub span: Span,
}

pub struct Tokens {
    /// The last is the end.
    all: Vec<Token>,
    next: usize,
}

impl Tokens {
    pub fn new(file: &Span) -> Result<Self> {
        let text = file.text();
        let mut all = Vec::new();
        let mut start = after_blanks(text, 0);
        while start < text.len() {
            let (kind, length) =
                first_token(&text[start..]).map_err(|cause| file.part(start..start + 1).error(cause))?;
            all.push(Token { kind, span: file.part(start..start + length) });
            start = after_blanks(text, start + length);
        }
        let end = text.trim_end().len();
        all.push(Token { kind: Kind::End, span: file.part(end..end) });
        Ok(Self { all, next: 0 })
    }

    /// The token so many after the next.
    pub fn ahead(&self, count: usize) -> &Token {
        &self.all[(self.next + count).min(self.all.len() - 1)]
    }

    pub fn peek(&self) -> &str {
        self.ahead(0).span.text()
    }

    pub fn take(&mut self) -> Token {
        let token = self.ahead(0).clone();
        self.next += usize::from(token.kind != Kind::End);
        token
    }

    /// From `first` to the last token that was taken.
    pub fn since(&self, first: &Span) -> Span {
        first.to(&self.all[self.next.saturating_sub(1)].span)
    }

    /// Takes the next token if it is this one.
    pub fn accept(&mut self, text: &str) -> bool {
        let is_next = self.peek() == text;
        self.next += usize::from(is_next);
        is_next
    }

    pub fn expect(&mut self, text: &str) -> Result<()> {
        if self.accept(text) {
            return Ok(());
        }
        // What follows a missing `;` may be lines further on, and quite right.
        match self.next.checked_sub(1).filter(|_| text == ";") {
            Some(last) => Err(self.all[last].span.error(format!("expected `;` after this, found {}", self.found()))),
            None => Err(self.expected(&format!("`{text}`"))),
        }
    }

    pub fn expected(&self, what: &str) -> Error {
        self.ahead(0).span.error(format!("expected {what}, found {}", self.found()))
    }

    fn found(&self) -> String {
        const SHOWN: usize = 40;
        match self.ahead(0).kind {
            Kind::End => "the end of the file".into(),
            _ => format!("`{}`", self.peek().chars().take(SHOWN).collect::<String>()),
        }
    }

    pub fn has_name(&self) -> bool {
        self.ahead(0).kind == Kind::Word && !KEYWORDS.contains(&self.peek())
    }

    /// `what` is such as "the name of a module".
    pub fn name(&mut self, what: &str) -> Result<Name> {
        if !self.has_name() {
            return Err(self.expected(what));
        }
        let span = self.take().span;
        Ok(Name { value: span.text().into(), span })
    }

    /// A name in quotes, if one is next.
    pub fn quoted_name(&mut self) -> Option<Name> {
        let span = (self.ahead(0).kind == Kind::Text).then(|| self.take().span)?;
        let span = span.part(1..span.text().len() - 1);
        Some(Name { value: span.text().into(), span })
    }
}

fn after_blanks(text: &str, start: usize) -> usize {
    let mut rest = text[start..].trim_start();
    while rest.starts_with("//") {
        rest = rest[rest.find(['\n', '\r']).unwrap_or(rest.len())..].trim_start();
    }
    text.len() - rest.len()
}

/// Its kind and its length, or why there is none.
fn first_token(text: &str) -> std::result::Result<(Kind, usize), &'static str> {
    let bytes = text.as_bytes();
    let run =
        |start: usize, belongs: fn(&u8) -> bool| start + bytes[start..].iter().take_while(|it| belongs(it)).count();
    let is_digit = |at: usize| bytes.get(at).is_some_and(u8::is_ascii_digit);
    if bytes[0].is_ascii_alphabetic() || bytes[0] == b'_' {
        return Ok((Kind::Word, run(0, |byte| byte.is_ascii_alphanumeric() || *byte == b'_')));
    } else if is_digit(0) || bytes[0] == b'.' && is_digit(1) {
        let mut end = run(0, u8::is_ascii_digit);
        if bytes.get(end) == Some(&b'.') && bytes.get(end + 1) != Some(&b'.') {
            end = run(end + 1, u8::is_ascii_digit);
        }
        let exponent = end + 1 + usize::from(matches!(bytes.get(end + 1), Some(b'+' | b'-')));
        if matches!(bytes.get(end), Some(b'e' | b'E')) && is_digit(exponent) {
            end = run(exponent, u8::is_ascii_digit);
        }
        return Ok((Kind::Number, end));
    } else if bytes[0] == b'"' {
        let end = run(1, |byte| !matches!(byte, b'"' | b'\n'));
        return if bytes.get(end) == Some(&b'"') { Ok((Kind::Text, end + 1)) } else { Err("this quote is not closed") };
    } else if text.starts_with("/*") {
        return Err("a comment in a PRISM file begins with `//`");
    } else if text.starts_with("==") || text.starts_with("&&") || text.starts_with("||") {
        return Err("a PRISM file has this sign only once: `=`, `&` and `|`");
    }
    let sign = SIGNS.iter().find(|sign| text.starts_with(**sign));
    sign.map(|sign| (Kind::Sign, sign.len())).ok_or("this character has no meaning in a PRISM file")
}
