//! The weights of the states at time zero, or where an excursion starts.

use super::States;
use crate::graph::{Graph, Id, Op};
use crate::spec::formula::Expr;
use crate::support::error::Result;

pub const REACH: &str = "with [variables], the states are those that can be reached from `initial`";

/// Those of a model that starts in one state.
pub fn certain(state: usize, states: usize) -> Vec<Id> {
    let mut weights = vec![Id::ZERO; states];
    weights[state] = Id::ONE;
    weights
}

/// The values of the `written` formula in these states, made not a number wherever they cannot be
/// normalised. It is an error if that is so at every point.
pub fn checked(graph: &mut Graph, values: Vec<Id>, written: &Expr, states: &States) -> Result<Vec<Id>> {
    let mut total = Id::ZERO;
    let mut is_valid = Id::ONE;
    for (state, &value) in values.iter().enumerate() {
        if let Some(weight) = graph.as_extended(value).filter(|&weight| weight < 0.0 || !weight.is_finite()) {
            let name = states.name(state);
            let error = written.span.error(format!("the initial weight of the state {name} is {weight}"));
            return Err(error.help("weights must be finite, and not negative"));
        }
        let is_weight = graph.formula(Op::LessEq, &[Id::ZERO, value]);
        is_valid = graph.formula(Op::Mul, &[is_valid, is_weight]);
        total = graph.formula(Op::Add, &[total, value]);
    }
    if total == Id::ZERO {
        let error = written.span.error("the initial weight of every state is zero");
        return Err(error.help(REACH));
    }
    let is_positive = graph.formula(Op::Less, &[Id::ZERO, total]);
    let is_valid = graph.formula(Op::Mul, &[is_valid, is_positive]);
    // Zero over zero is not a number. An infinite weight becomes none when it is normalised.
    let one_if_valid = graph.formula(Op::Div, &[is_valid, is_valid]);
    let checked = |value| if value == Id::ZERO { value } else { graph.formula(Op::Mul, &[value, one_if_valid]) };
    Ok(values.into_iter().map(checked).collect())
}

/// A formula that is 0 where checked weights can be normalised, and otherwise not a number.
pub fn zero_if_valid(graph: &mut Graph, weights: &[Id]) -> Id {
    let total = weights.iter().fold(Id::ZERO, |total, &weight| graph.formula(Op::Add, &[total, weight]));
    graph.formula(Op::Mul, &[total, Id::ZERO])
}
