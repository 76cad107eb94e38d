//! A bound on what is left of a process at a time that is too late for any ladder.

use std::f64::consts::{E, LOG2_E};

use super::Wiring;
use crate::math::lu::{Advice, Factors, Links, Purpose, Side, steps_of};
use crate::math::{Extended, Real};

/// For a jump process with one state that nothing leaves: that state, and a power of two above the share that has not
/// reached it by this time.
///
/// With `m` the longest mean time to get there, each span of `e m` leaves at most `1/e`, by Markov's inequality.
pub fn left_at<R: Real>(wiring: &Wiring, couplings: &[R], time: R) -> Option<(usize, i64)> {
    let sinks: Vec<usize> = (0..wiring.size()).filter(|&state| wiring.row(state).is_empty()).collect();
    let (&[sink], 1, false) = (&sinks[..], wiring.layers.len(), wiring.oscillates) else { return None };
    let edges = || wiring.couplings.iter().map(|&(from, to)| (from as usize, to as usize));
    let pattern = Advice::new(Links::new(wiring.size(), edges().filter(|&(_, to)| to != sink))).whole(Purpose::Pivots);
    let steps = steps_of(&pattern.order);
    // A jump to the sink is a leak, which stands on the diagonal. The sink itself has no time to add.
    let mut entries = vec![R::from(0.0); pattern.entries()];
    for ((from, to), &rate) in edges().zip(couplings).chain([((sink, sink), &f64::INFINITY.into())]) {
        entries[pattern.position(steps[from], steps[if to == sink { from } else { to }])] = rate;
    }
    let mut means = vec![R::from(1.0); wiring.size()];
    Factors::new(&pattern, entries)?.solve(&pattern, Side::Right, &mut means);
    let longest = means.iter().try_fold(Extended::ZERO, |longest, mean| {
        let mean = mean.to_extended();
        mean.is_finite().then_some(if mean > longest { mean } else { longest })
    })?;
    let spans = (time.to_extended() / longest).to_f64() / E;
    Some((sink, ((1.0 - spans) * LOG2_E).max(f64::from(i32::MIN)) as i64 + 1))
}
