use super::{Pattern, factored};
use crate::math::{Complex, Field};

/// Replaces `x` by `(Γ − R)⁻¹ x`: from an amount per unit time in each state, the amount still to come.
#[inline(always)]
pub fn solve<F: Field>(pattern: &Pattern, factors: &[F], x: &mut [F]) {
    assert_eq!((factors.len(), x.len()), (pattern.entries(), pattern.size()));
    for i in 0..pattern.size() {
        x[i] = gather(pattern, factors, pattern.lower(i), x, x[i]);
    }
    for i in (0..pattern.size()).rev() {
        x[i] = gather(pattern, factors, pattern.upper(i), x, x[i]) * factors[pattern.diagonal(i)];
    }
}

/// Replaces `x` by `x (Γ − R)⁻¹`: from the entries into each state, the time spent there.
#[inline(always)]
pub fn solve_transposed<F: Field>(pattern: &Pattern, factors: &[F], x: &mut [F]) {
    assert_eq!((factors.len(), x.len()), (pattern.entries(), pattern.size()));
    for i in 0..pattern.size() {
        x[i] = x[i] * factors[pattern.diagonal(i)];
        scatter(pattern, factors, pattern.upper(i), x[i], x);
    }
    for i in (0..pattern.size()).rev() {
        scatter(pattern, factors, pattern.lower(i), x[i], x);
    }
}

/// Factors and solves. `parts` are the entries and then the right-hand side, and like the result are pairs of real and
/// imaginary parts.
pub fn complex_solve<F: Field>(pattern: &Pattern, parts: &[F]) -> Vec<F> {
    let mut values: Vec<_> = parts.chunks_exact(2).map(|part| Complex { re: part[0], im: part[1] }).collect();
    let (entries, given) = values.split_at_mut(pattern.entries());
    factored(pattern, entries);
    solve(pattern, entries, given);
    given.iter().flat_map(|z| [z.re, z.im]).collect()
}

#[inline(always)]
fn gather<F: Field>(pattern: &Pattern, factors: &[F], part: std::ops::Range<usize>, x: &[F], mut sum: F) -> F {
    for (&column, &factor) in pattern.columns[part.clone()].iter().zip(&factors[part]) {
        sum = factor.times_plus(x[column as usize], sum);
    }
    sum
}

#[inline(always)]
fn scatter<F: Field>(pattern: &Pattern, factors: &[F], part: std::ops::Range<usize>, amount: F, x: &mut [F]) {
    for (&column, &factor) in pattern.columns[part.clone()].iter().zip(&factors[part]) {
        x[column as usize] = factor.times_plus(amount, x[column as usize]);
    }
}
