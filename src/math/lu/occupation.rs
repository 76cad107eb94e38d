//! A guess at where a large process spends its time, which needs no state to measure from.
//!
//! A steady state is solved for relative to one state, and f64 holds it only if that is a common one. Here the process
//! ends after very many jumps instead, so nothing can overflow.

use std::sync::Arc;

use super::advice::Advice;
use super::krylov::Krylov;
use super::links::steps_of;
use super::{Method, Pattern, Purpose, Side, Solver};
use crate::support::simd::Simd;

/// The chance of ending at each jump. An elimination can take one so small that only the deepest traps keep the process.
const ENDING_IN_ITERATION: f64 = 1e-7;
const ENDING_IN_ELIMINATION: f64 = 1e-100;
/// The commonest states need few digits.
const SHRINKING: f64 = 1e-3;

/// By state, and in any unit. `rates` are `(from, to, rate)`, along links of the advice.
pub fn occupation(advice: &Arc<Advice>, rates: &[(usize, usize, f64)]) -> Vec<f64> {
    let mut times = vec![0.0; advice.links.size()];
    times[0] = 1.0;
    let mut pattern = advice.whole(Purpose::Iteration);
    if let Method::Iteration(iteration) = &pattern.method {
        // From one state, only those near the way to the commonest have to settle.
        let entries = ending(&pattern, rates, ENDING_IN_ITERATION);
        let has_converged = Krylov::new(iteration, &pattern, &entries, Side::Left).solve(&mut times, SHRINKING);
        if has_converged || !advice.can_eliminate() {
            return times;
        }
        pattern = advice.whole(Purpose::Solves);
    }
    times.fill(1.0);
    let mut solver = Solver::new(pattern.clone(), Simd::detect());
    solver.factor(ending(&pattern, rates, ENDING_IN_ELIMINATION));
    solver.solve(Side::Left, &mut times);
    steps_of(&pattern.order).into_iter().map(|step| times[step]).collect()
}

fn ending(pattern: &Pattern, rates: &[(usize, usize, f64)], chance: f64) -> Vec<f64> {
    let steps = steps_of(&pattern.order);
    let mut entries = vec![0.0; pattern.entries()];
    for &(from, to, rate) in rates.iter().filter(|(from, to, _)| from != to) {
        entries[pattern.position(steps[from], steps[to])] += rate;
    }
    for (row, total) in pattern.totals(&entries).into_iter().enumerate() {
        entries[pattern.diagonal(row)] = chance * if total > 0.0 { total } else { 1.0 };
    }
    entries
}
