//! The values that a sweep gives its parameters, as they were written.

use std::path::PathBuf;
use std::sync::Arc;

use super::Name;
use super::formula::Expr;
use crate::support::source::{Placed, Span};

#[derive(Clone)]
pub struct Parameter {
    pub name: Name,
    pub values: Values,
    pub origin: Origin,
}

#[derive(Clone)]
pub enum Values {
    Fixed(Expr),
    List(Vec<Expr>),
    Numbers(Arc<[f64]>),
    Range { from: Expr, to: Expr, spacing: Spacing },
    Random { low: Expr, high: Expr, is_log: bool, place: Span },
    Searched(Box<Search>),
}

/// How a parameter is to be found at each point.
#[derive(Clone)]
pub struct Search {
    pub goal: Goal,
    pub formula: Expr,
    pub within: Placed<[Expr; 2]>,
    pub is_log: bool,
    /// How many values are looked at first.
    pub points: Option<Expr>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    Solve,
    Maximize,
    Minimize,
}

impl Search {
    pub fn formulas(&self) -> impl Iterator<Item = &Expr> {
        self.within.value.iter().chain([&self.formula])
    }
}

impl Goal {
    pub const ALL: [Self; 3] = [Self::Solve, Self::Maximize, Self::Minimize];

    pub fn key(self) -> &'static str {
        match self {
            Self::Solve => "solve",
            Self::Maximize => "maximize",
            Self::Minimize => "minimize",
        }
    }
}

#[derive(Clone)]
pub enum Spacing {
    Points(Expr),
    LogPoints(Expr),
    Step(Expr),
}

/// Who gave a value, which decides what may replace it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// The sweep itself is layer 0, its model layer 1, that one's model layer 2.
    Layer(usize),
    /// A PRISM model, which is under all layers.
    Prism,
    /// Whoever runs the sweep, as with `--set`.
    Override,
}

/// Where points come from, besides the parameters' own axes.
#[derive(Clone, Default)]
pub struct Sampling {
    /// A table of parameter sets, and who named it.
    pub points: Option<(Placed<Points>, Origin)>,
    pub samples: Option<Expr>,
    pub seed: Option<Seed>,
}

#[derive(Clone)]
pub enum Points {
    File(PathBuf),
    Columns(Vec<(Name, Arc<[f64]>)>),
}

#[derive(Clone)]
pub enum Seed {
    /// A formula could not hold all 64 bits.
    Exact(u64),
    Formula(Expr),
}

impl Parameter {
    pub fn search(&self) -> Option<&Search> {
        if let Values::Searched(search) = &self.values { Some(search) } else { None }
    }

    pub fn fixed_formula(&self) -> Option<&Expr> {
        if let Values::Fixed(formula) = &self.values { Some(formula) } else { None }
    }
}
