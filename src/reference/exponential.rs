//! `exp(A t) v` by Taylor's series.

use super::vectors::{add_scaled, from_columns, scaled, times, unit, weighted};
use super::{Attempt, Failure, Vector};
use crate::math::{Extended, Field, Real, Wide};
use crate::support::cancel::checkpoint;

/// The matrix is shifted by this many times its norm, which leaves the diagonal clear of cancellation.
const SHIFT: f64 = 1.5;
/// About how many terms a series takes beyond its peak.
const SERIES_TAIL: f64 = 30.0;
/// More steps than this could not be counted in an f64.
const MOST_STEPS: f64 = 1e306;
/// Terms of both signs cancel, and so need higher precisions, which cost about this much more.
const COST_OF_ROTATION: f64 = 4.0;
/// With more components, a series does not wait for the paths that cross them all, and its result says what it leaves out.
const MOST_CROSSED: usize = 2000;

/// Entries at one place add up.
#[derive(Clone, Copy)]
pub struct Entry<const N: usize> {
    pub row: usize,
    pub column: usize,
    pub value: Wide<N>,
}

pub fn is_for_ever<const N: usize>(time: Wide<N>) -> bool {
    time.is_positive() && !time.is_finite()
}

pub fn evolve<const N: usize>(matrix: &[Entry<N>], v: Vector<N>, time: Wide<N>, most_work: f64) -> Attempt<Vector<N>> {
    let size = v.len();
    if !time.is_finite() || (-time).is_positive() {
        return Ok(vec![Wide::NAN; size].into());
    } else if time.is_nothing() {
        return Ok(v);
    }
    let mut column_sums = vec![Extended::ZERO; size];
    let mut rotates = false;
    // An infinite weight makes the result infinite, however the series is cut.
    for entry in matrix.iter().filter(|entry| entry.value.is_finite()) {
        column_sums[entry.column] = column_sums[entry.column] + entry.value.to_extended().abs();
        rotates |= entry.row != entry.column && (-entry.value).is_positive();
    }
    let norm = column_sums.into_iter().fold(Extended::ZERO, |most, sum| if sum > most { sum } else { most });
    let steps = (norm * time.to_extended()).to_f64();
    let halvings = steps.order().max(0) + 1;
    let mut evolved = if squaring_is_cheaper(size, matrix.len(), steps, rotates, most_work)? {
        let step = time / Wide::from(2.0).powi(halvings as u64);
        let mut power = from_columns(size, &|column| series(matrix, unit(size, column), step, norm));
        for _ in 0..halvings {
            power = from_columns(size, &|column| times(&power, &power.as_slice()[column * size..][..size]));
        }
        times(&power, v.as_slice())
    } else {
        series(matrix, v, time, norm)
    };
    for component in evolved.as_mut_slice() {
        *component = component.degraded(halvings + 4);
    }
    Ok(evolved)
}

/// Than one long series. `steps` is the norm times the time.
fn squaring_is_cheaper(size: usize, entries: usize, steps: f64, rotates: bool, most_work: f64) -> Attempt<bool> {
    let size = size as f64;
    let per_term = entries as f64 + size;
    let halvings = (steps.order().max(0) + 1) as f64;
    let by_squaring = size * size * size * halvings + size * (size + SERIES_TAIL) * per_term;
    // So many standard deviations of the number of jumps leave out two words.
    let further = if size > MOST_CROSSED as f64 { 20.0 * steps.sqrt() + SERIES_TAIL } else { size };
    let in_one_step = (SHIFT * steps + further + SERIES_TAIL) * per_term * if rotates { COST_OF_ROTATION } else { 1.0 };
    if by_squaring.min(in_one_step) > most_work || !(0.0..MOST_STEPS).contains(&steps) {
        return Err(Failure::TooLarge);
    }
    Ok(by_squaring <= in_one_step)
}

/// Sums `exp((A + s) t) v` and divides by `exp(s t)`: for rates, the shift by the norm leaves nothing to cancel.
fn series<const N: usize>(matrix: &[Entry<N>], v: Vector<N>, time: Wide<N>, norm: Extended) -> Vector<N> {
    let shift = Wide::from_extended(norm * SHIFT.into());
    let peak = (shift * time).to_f64();
    let mut diagonal: Vector<N> = vec![shift; v.len()].into();
    for entry in matrix.iter().filter(|entry| entry.row == entry.column) {
        diagonal[entry.row] += entry.value;
    }
    let mut sum = v.clone();
    let mut term = v;
    for k in 1.. {
        checkpoint();
        let mut next = weighted(&diagonal, &term);
        for entry in matrix.iter().filter(|entry| entry.row != entry.column) {
            next[entry.row] += entry.value * term[entry.column];
        }
        term = scaled(&next, time.over(k));
        add_scaled(&mut sum, &term, 1.0.into());
        let is_negligible = |i: usize| {
            term[i].is_nothing() || !sum[i].is_finite() || term[i].order() + Wide::<N>::BITS < sum[i].order()
        };
        let largest = |vector: &Vector<N>| vector.iter().map(|component| component.order()).max().unwrap_or(0);
        let floor = || largest(&sum) - 2 * Wide::<N>::BITS;
        if sum.len() > MOST_CROSSED && f64::from(k) > peak && largest(&term) < floor() {
            // The rest has fewer than 2³² terms and components together.
            let order = floor() + 32;
            sum.apply(|component| *component = component.blurred_by(order));
            break;
        }
        let has_had_enough = f64::from(k) > 8.0 * peak + (sum.len() as i64 + Wide::<N>::BITS) as f64;
        if has_had_enough || f64::from(k) > peak && (0..sum.len()).all(is_negligible) {
            break;
        }
    }
    scaled(&sum, (-shift * time).exp())
}
