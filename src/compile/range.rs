//! The ranges within which a kernel's arithmetic can be trusted, and the checks that formulas stay inside f64's.

use super::Precision;
use super::guard::rate_as_multiple;
use crate::graph::{Graph, Id, Op, Special};

/// An underflow is an absolute error of the smallest number. On its way through a solve it is multiplied by at most a rate
/// and a time, so these are chosen to leave that product far below the least result. Propagations allow for their own.
#[derive(Clone, Copy)]
pub struct Range {
    /// Far enough above the smallest number for a rate to have all its digits, even divided by a pivot.
    pub least_rate: f64,
    pub most_rate: f64,
    /// The longest that the process may stay among the states of a factor.
    pub most_time: f64,
    /// Also the least pivot or divisor. Its square is still a normal number.
    pub least_result: f64,
    /// Of weights, and of what solves give. Variances square these, which must not overflow.
    pub most_solution: f64,
    /// Just short of overflow, which a GPU need not report.
    pub most_result: f64,
}

impl Range {
    /// 1e-308 × 1e50 × 1e80 is 1e-178, and 28 decades below the least result.
    const F64: Self = Self {
        least_rate: 1e-280,
        most_rate: 1e50,
        most_time: 1e80,
        least_result: 1e-150,
        most_solution: 1e140,
        most_result: 1e300,
    };
    /// 1e-38 × 1e9 × 1e9 is 1e-20, and 5 decades below the least result.
    const F32: Self = Self {
        least_rate: 1e-30,
        most_rate: 1e9,
        most_time: 1e9,
        least_result: 1e-15,
        most_solution: 1e18,
        most_result: 1e30,
    };

    pub fn of(precision: Precision) -> Self {
        match precision {
            Precision::F64 => Self::F64,
            Precision::F32 => Self::F32,
        }
    }
}

/// `Require` nodes that fail where one of these formulas overflows or underflows in f64, if it `matters`.
pub fn range_checks(graph: &mut Graph, formulas: &[Id], matters: impl Fn(Id) -> bool) -> Vec<Id> {
    // What reaches a sum unchecked could make that overflow.
    let mut is_summed = graph.table(false);
    for &id in formulas.iter().rev() {
        let op = graph.op(id);
        if matches!(op, Op::Add | Op::Sub) && matters(id) || is_summed[id] && !op.can_leave_range() {
            for &operand in graph.operands(id) {
                is_summed[operand] = true;
            }
        }
    }
    let mut checks = Vec::new();
    for &id in formulas {
        let is_vast = graph.as_constant(id).is_some_and(|constant| constant.abs() > Range::F64.most_result);
        let operands = match graph.operands(id) {
            operands if graph.op(id).can_leave_range() && matters(id) => {
                [id, operands[0], operands[operands.len() - 1]]
            }
            _ if is_summed[id] && (graph.op(id) == Op::Input || is_vast) => [id; 3],
            _ => continue,
        };
        let has_escaped = graph.add(Op::Special(Special::HasEscaped), &operands, 0);
        checks.push(graph.add(Op::Require, &[has_escaped, Id::ZERO], 0));
    }
    checks
}

/// `Require` nodes that pass just where a plan applies, whatever the range of its rates.
pub fn regime_checks(graph: &mut Graph, rates: &[Id], assumptions: &[Id]) -> Vec<Id> {
    let infinity = graph.constant(f64::INFINITY);
    let mut conditions = assumptions.to_vec();
    for &rate in rates {
        let (_, base) = rate_as_multiple(graph, rate);
        conditions.push(graph.formula(Op::Less, &[Id::ZERO, base]));
        conditions.push(graph.formula(Op::Less, &[base, infinity]));
    }
    conditions.sort_unstable();
    conditions.dedup();
    conditions.retain(|&holds| holds != Id::ONE);
    conditions.into_iter().map(|holds| graph.add(Op::Require, &[Id::ONE, holds], 0)).collect()
}
