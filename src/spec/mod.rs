//! What a user asks for: a [`SweepSpec`] as it was written, and the [`Problem`] that it poses once its names are known.

mod binder;
mod catalogue;
mod derivative;
pub mod formula;
pub mod functions;
mod lint;
pub mod lowering;
pub mod outputs;
pub mod parameters;
mod problem;
pub mod rules;
pub mod scope;
pub mod search;
pub mod statistic;
mod unknown;

use crate::support::source::Placed;
pub use catalogue::{Needs, Runs};
use formula::Expr;
use parameters::{Parameter, Sampling};
pub use problem::Problem;
use rules::Rules;

pub type Name = Placed<String>;
pub type NamedFormula = (Name, Expr);
/// It has at least one element.
pub type List = (Name, Vec<Expr>);

/// A sweep, whatever it was made from. Its formulas are parsed, but no name in it has been checked.
#[derive(Clone)]
pub struct SweepSpec {
    /// What messages call it.
    pub name: String,
    pub parameters: Vec<Parameter>,
    pub sampling: Sampling,
    pub definitions: Vec<NamedFormula>,
    pub lists: Vec<List>,
    pub rules: Rules<Name>,
    pub outputs: Vec<NamedFormula>,
    pub offer: Option<Offer>,
}

/// The names that a PRISM model gives a sweep, beside its variables and observables.
#[derive(Clone)]
pub struct Offer {
    pub parameters: Vec<String>,
    /// Those parameters that neither the model nor the sweep's own keys have given one.
    pub without_value: Vec<Name>,
    pub labels: Vec<String>,
    pub formulas: Vec<String>,
}
