use super::Pattern;
use crate::math::Field;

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
