use super::Pattern;
use crate::math::Field;
use crate::support::cancel::checkpoint;

/// So many rows with the same columns are applied at once, which spares loads and stores, and changes no bit.
const NESTED_ROWS: usize = 4;

/// Factors in place, row by row.
///
/// On entry `entries` holds the rates, with each state's leak on the diagonal. On exit it holds the multipliers, the
/// reciprocal pivots and the reduced rates. `pivots` receives the pivots, and `scratch` needs two places per state.
///
/// # Panics
/// If the pattern does not go by rows, or a slice does not fit it.
#[inline(always)]
pub fn factor<F: Field>(pattern: &Pattern, entries: &mut [F], pivots: &mut [F], scratch: &mut [F]) {
    assert!(pattern.is_by_rows());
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
        let mut lower = pattern.lower(i);
        while !lower.is_empty() {
            let first = pattern.column(lower.start);
            lower.start += match F::IS_LANES && pattern.is_nested(first, NESTED_ROWS) && first + NESTED_ROWS <= i {
                true => bypass::<F, NESTED_ROWS>(pattern, lower.start, entries, row, leaks, &mut leak),
                false => bypass::<F, 1>(pattern, lower.start, entries, row, leaks, &mut leak),
            };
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

/// Leads a row's jumps into `ROWS` earlier states on to where they go from there. Those are nested, and the first is at
/// the place `at`. Returns how many they are.
#[inline(always)]
fn bypass<F: Field, const ROWS: usize>(
    pattern: &Pattern,
    at: usize,
    entries: &mut [F],
    row: &mut [F],
    leaks: &[F],
    leak: &mut F,
) -> usize {
    let first = pattern.column(at);
    let mut multipliers = [*leak; ROWS];
    for (offset, k) in (first..first + ROWS).enumerate() {
        let multiplier = row[k] * entries[pattern.diagonal(k)];
        entries[at + offset] = multiplier;
        multipliers[offset] = multiplier;
        if ROWS == 1 && multiplier.is_nothing() {
            return 1;
        }
        *leak = multiplier.times_plus(leaks[k], *leak);
        for j in k + 1..first + ROWS {
            row[j] = multiplier.times_plus(entries[pattern.diagonal(k) + j - k], row[j]);
        }
    }
    let columns = &pattern.columns[pattern.upper(first + ROWS - 1)];
    let mut rates = [&entries[..columns.len()]; ROWS];
    for (rates, k) in rates.iter_mut().zip(first..) {
        *rates = &entries[pattern.row(k).end - columns.len()..][..columns.len()];
    }
    // What this adds on the diagonal is a return to the same state, and is never read.
    for (index, &j) in columns.iter().enumerate() {
        let mut sum = row[j as usize];
        for offset in 0..ROWS {
            sum = multipliers[offset].times_plus(rates[offset][index], sum);
        }
        row[j as usize] = sum;
    }
    ROWS
}

/// Factors in place, and returns the pivots.
pub fn factored<F: Field>(pattern: &Pattern, entries: &mut [F]) -> Vec<F> {
    let mut pivots = entries[..pattern.size()].to_vec();
    let mut scratch = pivots.repeat(2);
    factor(pattern, entries, &mut pivots, &mut scratch);
    pivots
}
