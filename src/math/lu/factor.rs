use super::Pattern;
use crate::math::Field;

/// Factors in place, row by row.
///
/// On entry `entries` holds the rates, with each state's leak on the diagonal. On exit it holds the multipliers, the
/// reciprocal pivots and the reduced rates. `pivots` receives the pivots, and `scratch` needs two places per state.
#[inline(always)]
pub fn factor<F: Field>(pattern: &Pattern, entries: &mut [F], pivots: &mut [F], scratch: &mut [F]) {
    let (row, leaks) = scratch.split_at_mut(pattern.size());
    for i in 0..pattern.size() {
        for at in pattern.row(i) {
            row[pattern.columns[at] as usize] = entries[at];
        }
        let mut leak = row[i];
        for at in pattern.lower(i) {
            let k = pattern.columns[at] as usize;
            let multiplier = row[k] * entries[pattern.diagonal(k)];
            entries[at] = multiplier;
            if multiplier.is_nothing() {
                continue;
            }
            leak = multiplier.times_plus(leaks[k], leak);
            // What this adds to `row[i]` is a return to the same state, and is never read.
            let upper = pattern.upper(k);
            for (&j, &rate) in pattern.columns[upper.clone()].iter().zip(&entries[upper]) {
                row[j as usize] = multiplier.times_plus(rate, row[j as usize]);
            }
        }
        let mut pivot = leak;
        for at in pattern.upper(i) {
            entries[at] = row[pattern.columns[at] as usize];
            pivot = pivot + entries[at];
        }
        (leaks[i], pivots[i]) = (leak, pivot);
        entries[pattern.diagonal(i)] = pivot.lift(1.0) / pivot;
    }
}
