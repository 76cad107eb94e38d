use super::Pattern;
use crate::math::Field;
use crate::support::cancel::checkpoint;

/// Factors in place, row by row.
///
/// On entry `entries` holds the rates, with each state's leak on the diagonal. On exit it holds the multipliers, the
/// reciprocal pivots and the reduced rates. `pivots` receives the pivots, and `scratch` needs two places per state.
///
/// # Panics
/// If a slice does not fit the pattern.
#[inline(always)]
pub fn factor<F: Field>(pattern: &Pattern, entries: &mut [F], pivots: &mut [F], scratch: &mut [F]) {
    assert_eq!((entries.len(), pivots.len()), (pattern.entries(), pattern.size()));
    let (row, leaks) = scratch.split_at_mut(pattern.size());
    for i in 0..pattern.size() {
        for at in pattern.row(i) {
            row[pattern.columns[at] as usize] = entries[at];
        }
        // On SIMD lanes, a short row is too quick to spare the time.
        if i % 256 == 255 || pattern.lower(i).len() > 32 {
            checkpoint();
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

/// Factors in place, and returns the pivots.
pub fn factored<F: Field>(pattern: &Pattern, entries: &mut [F]) -> Vec<F> {
    let mut pivots = entries[..pattern.size()].to_vec();
    let mut scratch = pivots.repeat(2);
    factor(pattern, entries, &mut pivots, &mut scratch);
    pivots
}
