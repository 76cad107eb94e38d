//! Formulas as the user wrote them, with the place of every part.

mod lex;
mod parse;

use std::fmt;

use crate::graph::{Id, Op};
use crate::support::error::Result;
use crate::support::source::Span;

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: Kind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum Kind {
    Number(f64),
    Name(String),
    /// A quoted state name.
    Text(String),
    Unary(Op, Box<Expr>),
    /// Operations applied from left to right. Long sums stay flat, and so cannot overflow the stack.
    Chain(Box<Expr>, Vec<(Operator, Expr)>),
    Call(String, Vec<Expr>),
    /// `name[index]`, of an array or a list.
    Element(String, Box<Expr>),
    Sum(Box<Sum>),
    /// The index of a sum or of a `for`, which hides any other meaning of its name.
    Index(String),
    /// A part that has already been turned into a node of a graph.
    Node(Id),
}

/// Both ends are included.
#[derive(Clone, Debug)]
pub struct Sum {
    pub term: Expr,
    pub index: String,
    pub from: Expr,
    pub to: Expr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Or,
    And,
    Compare(Relation),
    Add,
    Sub,
    Mul,
    Div,
    Pow,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Relation {
    Less,
    LessEq,
    Equal,
    NotEqual,
    GreaterEq,
    Greater,
}

impl Operator {
    /// The operation, with its operands in the order that it takes them.
    pub fn applied<T>(self, left: T, right: T) -> (Op, [T; 2]) {
        let op = match self {
            Self::Compare(Relation::Greater) => return (Op::Less, [right, left]),
            Self::Compare(Relation::GreaterEq) => return (Op::LessEq, [right, left]),
            Self::Compare(Relation::Less) => Op::Less,
            Self::Compare(Relation::LessEq) => Op::LessEq,
            Self::Compare(Relation::Equal) => Op::Equal,
            Self::Compare(Relation::NotEqual) => Op::NotEqual,
            Self::Or => Op::Or,
            Self::And => Op::And,
            Self::Add => Op::Add,
            Self::Sub => Op::Sub,
            Self::Mul => Op::Mul,
            Self::Div => Op::Div,
            Self::Pow => Op::Pow,
        };
        (op, [left, right])
    }
}

impl Expr {
    /// Parses `text`, which stands in the source at `span`.
    pub fn parse(text: &str, span: &Span) -> Result<Self> {
        parse::parse(text, span)
    }

    pub fn children(&self) -> Vec<&Expr> {
        match &self.kind {
            Kind::Unary(_, operand) | Kind::Element(_, operand) => vec![operand],
            Kind::Chain(first, rest) => std::iter::once(&**first).chain(rest.iter().map(|(_, next)| next)).collect(),
            Kind::Call(_, arguments) => arguments.iter().collect(),
            Kind::Sum(sum) => vec![&sum.term, &sum.from, &sum.to],
            _ => Vec::new(),
        }
    }

    pub fn children_mut(&mut self) -> Vec<&mut Expr> {
        match &mut self.kind {
            Kind::Unary(_, operand) | Kind::Element(_, operand) => vec![operand],
            Kind::Chain(first, rest) => {
                std::iter::once(&mut **first).chain(rest.iter_mut().map(|(_, next)| next)).collect()
            }
            Kind::Call(_, arguments) => arguments.iter_mut().collect(),
            Kind::Sum(sum) => vec![&mut sum.term, &mut sum.from, &mut sum.to],
            _ => Vec::new(),
        }
    }

    /// This formula and all its parts, from left to right.
    pub fn parts(&self) -> impl Iterator<Item = &Expr> {
        let mut pending = vec![self];
        std::iter::from_fn(move || pending.pop().inspect(|part| pending.extend(part.children().into_iter().rev())))
    }

    /// Makes this name an index, wherever it is not a state's.
    pub fn make_index(&mut self, index: &str) {
        match &self.kind {
            Kind::Name(name) if name == index => self.kind = Kind::Index(index.into()),
            Kind::Call(name, _) if name == "at" => {}
            _ => self.children_mut().into_iter().for_each(|child| child.make_index(index)),
        }
    }

    /// Puts a number in the place of an index.
    pub fn substitute(&mut self, index: &str, value: f64) {
        let is_hidden = matches!(&self.kind, Kind::Sum(sum) if sum.index == index);
        match &self.kind {
            Kind::Index(name) if name == index => self.kind = Kind::Number(value),
            // The term of a sum is its first child.
            _ => {
                self.children_mut().into_iter().skip(is_hidden.into()).for_each(|child| child.substitute(index, value))
            }
        }
    }

    /// The parts that decide which terms and elements it is made of.
    pub fn selectors(&self) -> impl Iterator<Item = &Expr> {
        self.parts().flat_map(|part| match &part.kind {
            Kind::Element(_, index) => vec![&**index],
            Kind::Sum(sum) => vec![&sum.from, &sum.to],
            _ => Vec::new(),
        })
    }

    /// As it was written. The factors of a product may have been written in different places.
    pub fn text(&self) -> String {
        let parts = self.children();
        let is_product = matches!(&self.kind, Kind::Chain(_, rest) if rest.iter().all(|(it, _)| *it == Operator::Mul));
        if !is_product || parts[0].span.identity() != self.span.identity() {
            return self.span.text().into();
        }
        let factor = |part: &Expr| if part.children().is_empty() { part.text() } else { format!("({})", part.text()) };
        parts.into_iter().map(factor).collect::<Vec<_>>().join("*")
    }

    pub fn as_name(&self) -> Option<&str> {
        if let Kind::Name(name) = &self.kind { Some(name) } else { None }
    }
}

/// A form without places, in which formulas that parse alike are equal.
impl fmt::Display for Expr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.kind {
            Kind::Number(number) => write!(f, "{number:?}"),
            Kind::Name(name) => f.write_str(name),
            Kind::Index(name) => write!(f, "@{name}"),
            Kind::Element(name, index) => write!(f, "{name}<{index}>"),
            Kind::Sum(sum) => write!(f, "sum[{};{};{};{};]", sum.term, sum.index, sum.from, sum.to),
            Kind::Text(text) => write!(f, "{text:?}"),
            Kind::Node(id) => write!(f, "#{id:?}"),
            Kind::Unary(op, operand) => write!(f, "{op:?}({operand})"),
            Kind::Chain(first, rest) => {
                write!(f, "({first}")?;
                rest.iter().try_for_each(|(operator, next)| write!(f, " {operator:?} {next}"))?;
                f.write_str(")")
            }
            Kind::Call(name, arguments) => {
                write!(f, "{name}[")?;
                arguments.iter().try_for_each(|argument| write!(f, "{argument};"))?;
                f.write_str("]")
            }
        }
    }
}

/// Whether `text` has a call of this function, even if it is no formula otherwise.
pub fn calls(text: &str, function: &str) -> bool {
    let (mut token, mut place) = lex::next(text, 0);
    while token != lex::Token::End {
        let is_function = token == lex::Token::Name(function);
        (token, place) = lex::next(text, place.end);
        if is_function && token == lex::Token::Open {
            return true;
        }
    }
    false
}

/// Whether formulas can refer to `text`.
pub fn is_name(text: &str) -> bool {
    text.starts_with(lex::starts_name) && text.chars().all(lex::continues_name) && !["and", "or", "not"].contains(&text)
}

#[cfg(test)]
mod tests;
