//! Precedence climbing, with errors that say what was probably meant.

use std::ops::Range;

use super::lex::{self, Token};
use super::{Expr, Kind, Operator, Sum};
use crate::graph::Op;
use crate::support::error::{Error, Result};
use crate::support::source::Span;

const MAX_NESTING: usize = 200;

const ONE_INDEX: &str = "an array or a list has one index";
const FLATTEN: &str = "for rows of W elements, write `n[W*row + column]`";

const COMPARISON: u8 = 3;
const POWER: u8 = 6;

fn precedence(operator: Operator) -> u8 {
    match operator {
        Operator::Or => 1,
        Operator::And => 2,
        Operator::Compare(_) => COMPARISON,
        Operator::Add | Operator::Sub => 4,
        Operator::Mul | Operator::Div => 5,
        Operator::Pow => POWER,
    }
}

pub fn parse(text: &str, span: &Span) -> Result<Expr> {
    let (token, place) = lex::next(text, 0);
    let mut parser = Parser { text, span, verbatim: span.text() == text, token, place, last: 0..0, nesting: 0 };
    let formula = parser.binary(0)?;
    if parser.token == Token::End { Ok(formula) } else { Err(parser.unexpected("an operator")) }
}

struct Parser<'a> {
    text: &'a str,
    span: &'a Span,
    /// Whether offsets in the text are offsets in the source, as they are unless a string has escapes.
    verbatim: bool,
    token: Token<'a>,
    place: Range<usize>,
    last: Range<usize>,
    nesting: usize,
}

impl Parser<'_> {
    fn advance(&mut self) {
        self.last = self.place.clone();
        (self.token, self.place) = lex::next(self.text, self.place.end);
    }

    fn span(&self, place: Range<usize>) -> Span {
        if self.verbatim { self.span.part(place) } else { self.span.clone() }
    }

    /// Operands joined by operators that bind at least as tightly as `least`.
    fn binary(&mut self, least: u8) -> Result<Expr> {
        let start = self.place.start;
        let mut left = self.operand()?;
        while let Some(level) = self.operator().map(precedence).filter(|&level| level >= least) {
            let mut rest = Vec::new();
            while let Some(operator) = self.operator().filter(|&operator| precedence(operator) == level) {
                if level == COMPARISON && !rest.is_empty() {
                    return Err(self.here("comparisons cannot be chained").help("write `a < b and b < c`"));
                }
                self.advance();
                rest.push((operator, if level == POWER { self.nested(POWER)? } else { self.binary(level + 1)? }));
            }
            left = Expr { kind: Kind::Chain(Box::new(left), rest), span: self.span(start..self.last.end) };
        }
        Ok(left)
    }

    fn operator(&self) -> Option<Operator> {
        if let Token::Operator(operator) = self.token { Some(operator) } else { None }
    }

    fn nested(&mut self, least: u8) -> Result<Expr> {
        if self.nesting == MAX_NESTING {
            return Err(self.here(format!("this formula is nested deeper than the limit of {MAX_NESTING}")));
        }
        self.nesting += 1;
        let inner = self.binary(least);
        self.nesting -= 1;
        inner
    }

    fn operand(&mut self) -> Result<Expr> {
        let token = self.token.clone();
        let start = self.place.start;
        let begins = matches!(token, Token::Operator(Operator::Add | Operator::Sub) | Token::Not | Token::Open);
        if !begins && !matches!(token, Token::Number(_) | Token::Tiny(..) | Token::Name(_) | Token::Text(_)) {
            return Err(self.unexpected("a number, a name or `(`"));
        }
        self.advance();
        let kind = match token {
            Token::Number(number) => Kind::Number(number),
            Token::Tiny(digits, power) => {
                let part = |kind| Expr { kind, span: self.span(start..self.last.end) };
                let scale =
                    Kind::Chain(Box::new(part(Kind::Number(10.0))), vec![(Operator::Pow, part(Kind::Number(power)))]);
                Kind::Chain(Box::new(part(Kind::Number(digits))), vec![(Operator::Mul, part(scale))])
            }
            Token::Text(text) => Kind::Text(text.into()),
            Token::Name("sum") if self.token == Token::Open => self.sum(start)?,
            Token::Name(name) if self.token == Token::OpenSquare => Kind::Element(name.into(), Box::new(self.index()?)),
            Token::Name(name) if self.token == Token::Open => Kind::Call(name.into(), self.arguments(name == "at")?),
            Token::Name(name) => Kind::Name(name.into()),
            Token::Not => Kind::Unary(Op::Not, Box::new(self.nested(COMPARISON)?)),
            Token::Operator(Operator::Sub) => Kind::Unary(Op::Neg, Box::new(self.nested(POWER)?)),
            Token::Open => {
                let inner = self.nested(0)?;
                self.close(start)?;
                inner.kind
            }
            Token::Operator(Operator::Add) => self.nested(POWER)?.kind,
            other => unreachable!("{other:?} begins no operand"),
        };
        Ok(Expr { kind, span: self.span(start..self.last.end) })
    }

    fn sum(&mut self, start: usize) -> Result<Kind> {
        let usage = "`sum(f, i, from, to)` adds up f for each whole i, both ends included";
        let arguments = <[Expr; 4]>::try_from(self.arguments(false)?);
        let call = self.span(start..self.last.end);
        let [mut term, index, from, to] = arguments.map_err(|_| call.error("`sum` takes 4 arguments").help(usage))?;
        let index = index.as_name().ok_or_else(|| index.span.error("expected the name of an index").help(usage))?;
        term.make_index(index);
        Ok(Kind::Sum(Box::new(Sum { term, index: index.into(), from, to })))
    }

    fn index(&mut self) -> Result<Expr> {
        let opened = self.place.clone();
        self.advance();
        let index = self.nested(0)?;
        match self.token {
            Token::CloseSquare => self.advance(),
            Token::End => return Err(self.span(opened).error("this `[` is never closed")),
            Token::Comma => return Err(self.here(ONE_INDEX).help(FLATTEN)),
            _ => return Err(self.unexpected("an operator or `]`")),
        }
        if self.token == Token::OpenSquare { Err(self.here(ONE_INDEX).help(FLATTEN)) } else { Ok(index) }
    }

    fn arguments(&mut self, are_states: bool) -> Result<Vec<Expr>> {
        let opened = self.place.start;
        let mut arguments = Vec::new();
        self.advance();
        if self.token != Token::Close {
            arguments.push(self.argument(are_states)?);
            while self.token == Token::Comma {
                self.advance();
                arguments.push(self.argument(are_states)?);
            }
        }
        self.close(opened)?;
        Ok(arguments)
    }

    /// A state may be called `007`, so there a number stands for its spelling.
    fn argument(&mut self, is_state: bool) -> Result<Expr> {
        let start = self.place.start;
        let mut argument = self.nested(0)?;
        if is_state && matches!(argument.kind, Kind::Number(_)) {
            argument.kind = Kind::Text(self.text[start..self.last.end].into());
        }
        Ok(argument)
    }

    fn close(&mut self, opened: usize) -> Result<()> {
        match self.token {
            Token::Close => self.advance(),
            Token::End => return Err(self.span(opened..opened + 1).error("this `(` is never closed")),
            _ => return Err(self.unexpected("an operator or `)`")),
        }
        Ok(())
    }

    fn here(&self, cause: impl std::fmt::Display) -> Error {
        self.span(self.place.clone()).error(cause)
    }

    fn unexpected(&self, expected: &str) -> Error {
        let last = &self.text[self.last.clone()];
        let found = &self.text[self.place.clone()];
        let is_digit = |c: char| c.is_ascii_digit();
        match &self.token {
            Token::Invalid(cause) => self.here(cause),
            Token::OpenSquare | Token::CloseSquare => self.here(format!(
                "`{found}` has no meaning here; only round brackets group, and square ones follow a name"
            )),
            Token::End if last.is_empty() => self.here("this formula is empty"),
            Token::End => {
                self.span(self.last.clone()).error(format!("the formula ends where {expected} should follow"))
            }
            Token::Comma if last.starts_with(is_digit) && self.text[self.place.end..].starts_with(is_digit) => {
                let decimals = &self.text[lex::next(self.text, self.place.end).1];
                self.here("a comma cannot stand in a number").help(format!(
                    "decimals take a point, `{last}.{decimals}`, and a list takes brackets, `[{last}, {decimals}]`"
                ))
            }
            Token::Number(_) | Token::Tiny(..) | Token::Name(_) | Token::Open => self
                .here(format!("an operator is missing between `{last}` and `{found}`"))
                .help(format!("to multiply, write `{last}*{found}`")),
            _ => self.here(format!("expected {expected}, found `{found}`")),
        }
    }
}
