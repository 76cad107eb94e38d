//! Repeats a round at one point, at any precision.

use super::{Evaluation, Setback};
use crate::graph::{FOUND, Id, Op, resolution};
use crate::math::{Extended, Real};

/// The multiplications of words after which the iterations at a point are given up: about a minute's.
pub const PATIENCE: f64 = 3e10;
/// Each operation costs about so many of those beside its own.
const OVERHEAD: f64 = 16.0;
/// Bisection takes a round for each bit, and as many for its failed steps. These are for finding the scale.
const SPARE_ROUNDS: i64 = 200;

impl<R: Real> Evaluation<'_, R> {
    /// The items of an `Iterate` node with these operands.
    pub(super) fn iterate(&mut self, id: Id, operands: Vec<R>) -> Vec<R> {
        let iteration = self.graph.iteration(id);
        let (&verdict, next) = iteration.results.split_last().expect("a round has a verdict");
        let mut round = Evaluation::<R>::new(&iteration.graph, iteration.results.iter().copied());
        round.carried = operands.into_iter().map(as_trial).collect();
        round.carried.push(R::from_extended(Extended::scaled(1.0, resolution(R::BITS))));
        round.patience = self.patience;
        let own = round.nodes.iter().filter(|&&node| iteration.graph.op(node) != Op::Iterate);
        let operations: u64 = own.map(|&node| iteration.graph.work_of(node)).sum();
        let cost = operations as f64 * ((R::BITS as f64 / 64.0).powi(2) + OVERHEAD);

        let mut setback = Setback::Unfound;
        for _ in 0..2 * R::BITS + SPARE_ROUNDS {
            round.update_statistics(true);
            round.patience -= cost;
            for (place, &node) in next.iter().enumerate() {
                round.carried[place] = as_trial(round.values[node]);
            }
            setback = match round.value(verdict).to_f64() {
                _ if round.patience < 0.0 => Setback::Exhausted,
                _ if round.setback(verdict) != Setback::None => round.setback(verdict),
                FOUND => Setback::None,
                0.0 => continue,
                _ => Setback::Unfound,
            };
            break;
        }
        self.patience = round.patience;
        self.setbacks[id] = self.setbacks[id].max(setback);
        round.carried[..next.len()]
            .iter()
            .map(|&part| if setback == Setback::None { part } else { f64::NAN.into() })
            .collect()
    }
}

/// A guess has no errors. One that has cancelled to nothing is as good as zero.
pub fn as_trial<R: Real>(guess: R) -> R {
    if guess.is_noise() { guess.to_f64().into() } else { guess.as_exact() }
}

/// Numbers that cannot be told apart count as equal.
pub fn steer<R: Real>(op: Op, [a, b, c]: [R; 3]) -> R {
    let [first, second] = [a, b].map(|operand| operand.to_f64());
    let are_numbers = !first.is_nan() && !second.is_nan();
    let exceeds = |more: R, less: R| f64::from(u8::from((more - less).is_positive()));
    match op {
        Op::And | Op::Or | Op::Not => op.apply(first, second, 0.0).into(),
        Op::If if first == 0.0 => c,
        Op::If if !first.is_nan() => b,
        _ if !are_numbers => f64::NAN.into(),
        Op::Less | Op::LessEq | Op::Equal => op.apply(exceeds(a, b), exceeds(b, a), 0.0).into(),
        Op::Min | Op::Max if (a - b).is_positive() == (op == Op::Max) => a,
        Op::Min | Op::Max => b,
        _ => panic!("{op:?} does not steer"),
    }
}
