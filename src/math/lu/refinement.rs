//! Corrects a rough solution by its residual, at any precision, and bounds the error that is left.
//!
//! The inverse of `Γ − R` has no negative entry. So any vector that the matrix takes to at least the residual, entry by
//! entry, is a bound on the error, however that vector and the solution were found.

use super::{Pattern, Side};
use crate::math::{Extended, Real};
use crate::support::cancel::checkpoint;

/// Relative to the largest residual, every one counts as at least this, which covers any underflow.
const FLOOR: f64 = 1e-250;
/// What a rough solve is asked for at most, and at least.
const MOST_SHRINKING: f64 = 1e-14;
const LEAST_SHRINKING: f64 = 1e-2;
/// The same, for the first try at a bound.
const SHRINKING_FOR_BOUNDS: f64 = 1e-4;
/// A residual within so many times its own roundings is not worth another round.
const ATTAINED: f64 = 4.0;
/// Rounds that do not halve the residual, and tries at a bound.
const MOST_IDLE_ROUNDS: usize = 3;
const MOST_TRIES: usize = 5;

/// A way to solve in f64, of no promised accuracy.
pub trait Rough {
    /// Replaces `x` by a solution whose residual has shrunk by about this factor. False if it has given up.
    fn solve(&mut self, x: &mut [f64], shrinking: f64) -> bool;
    /// Whether small entries of a solution are about as accurate, relatively, as large ones.
    fn resolves_small_entries(&self) -> bool;
}

/// The matrix of a [`Purpose::Solves`](super::Purpose::Solves), from one side.
pub struct Matrix<'a> {
    pub pattern: &'a Pattern,
    pub side: Side,
    /// Its entries, to the nearest f64.
    pub rates: &'a [f64],
}

/// The solution, and a bound on the error of each entry. `None` if the rough solves are not good enough.
pub fn refined<R: Real>(
    matrix: &Matrix,
    entries: &[R],
    given: &[R],
    rough: &mut dyn Rough,
) -> Option<(Vec<R>, Vec<Extended>)> {
    if !given.iter().all(|entry| entry.is_finite()) {
        return None;
    }
    // In units of the largest entry, the solution is within the range of f64.
    let scale = given.iter().map(|entry| entry.order()).max()?;
    if given.iter().all(|entry| entry.is_nothing()) {
        return Some((given.to_vec(), vec![Extended::ZERO; given.len()]));
    }
    let doubts: Vec<Extended> = given.iter().map(|&entry| doubt(entry).times_power_of_two(-scale)).collect();
    let given: Vec<R> = given.iter().map(|&entry| exact(entry).times_power_of_two(-scale)).collect();
    let in_f64 = |vector: &[R]| vector.iter().map(|entry| entry.to_extended().to_f64()).collect::<Vec<_>>();
    let given_in_f64 = in_f64(&given);
    // Wide numbers truncate, and so lose more in each step.
    let rounding = Extended::scaled(1.0, if R::BITS == <f64 as Real>::BITS { -R::BITS } else { 3 - R::BITS });

    let mut progress = Progress::default();
    let mut solution = vec![R::from(0.0); given.len()];
    loop {
        let (in_shadow, roundings) = matrix.residual_with_roundings(&given_in_f64, &in_f64(&solution));
        let residual: Vec<Extended> = match R::BITS == <f64 as Real>::BITS {
            true => in_shadow.into_iter().map(Extended::from).collect(),
            false => matrix.residual(entries, &given, &solution).into_iter().map(R::to_extended).collect(),
        };
        let Some((correction, order)) = progress.next(&residual, &roundings, rounding, rough)? else {
            let bounds = matrix.bounds(&residual, &roundings, rounding, &doubts, rough)?;
            let solution = solution.into_iter().map(|entry| entry.times_power_of_two(scale)).collect();
            return Some((solution, bounds.into_iter().map(|bound| bound.times_power_of_two(scale)).collect()));
        };
        for (entry, correction) in solution.iter_mut().zip(correction) {
            *entry = exact(*entry + R::from(correction).times_power_of_two(order));
        }
    }
}

/// The digits of a number, and zero where it has none.
fn exact<R: Real>(number: R) -> R {
    if number.to_extended() == 0.0 { 0.0.into() } else { number.as_exact() }
}

/// How far those may be off. An f64 does not know, and leaves that to its caller.
fn doubt<R: Real>(number: R) -> Extended {
    match number.to_extended() == 0.0 {
        true if number.is_noise() => Extended::scaled(1.0, number.order()),
        false if number.lost() > 0 => Extended::scaled(1.0, number.order() + number.lost() - R::BITS),
        _ => Extended::ZERO,
    }
}

/// In units of a power of two that brings the largest near 1, and that power.
fn normalised(vector: &[Extended]) -> (Vec<f64>, i64) {
    let order = vector.iter().filter_map(|entry| entry.order()).max().unwrap_or(0);
    (vector.iter().map(|entry| entry.times_power_of_two(-order).to_f64()).collect(), order)
}

#[derive(Default)]
struct Progress {
    least: Option<Extended>,
    idle_rounds: usize,
}

impl Progress {
    /// The next correction with its power of two, or none if the residual is down to its own roundings. `None` on failure.
    fn next(
        &mut self,
        residual: &[Extended],
        roundings: &[f64],
        rounding: Extended,
        rough: &mut dyn Rough,
    ) -> Option<Option<(Vec<f64>, i64)>> {
        let (mut correction, order) = normalised(residual);
        let left = Extended::from(correction.iter().map(|entry| entry.abs()).sum::<f64>()).times_power_of_two(order);
        let attainable = Extended::from(roundings.iter().sum::<f64>()) * rounding;
        if !left.is_finite() || !attainable.is_finite() {
            return None;
        } else if left <= attainable * ATTAINED.into() {
            return Some(None);
        }
        match self.least {
            Some(least) if left + left > least => self.idle_rounds += 1,
            _ => self.least = Some(left),
        }
        let shrinking = (0.1 * (attainable / left).to_f64()).clamp(MOST_SHRINKING, LEAST_SHRINKING);
        (self.idle_rounds <= MOST_IDLE_ROUNDS && rough.solve(&mut correction, shrinking))
            .then_some(Some((correction, order)))
    }
}

impl Matrix<'_> {
    /// Calls `add(equation, term)` for each term of `−(Γ − R) x`. No diagonal is formed.
    #[inline(always)]
    fn terms<R: Real>(&self, entries: &[R], x: &[R], mut add: impl FnMut(usize, R)) {
        for (row, &own) in x.iter().enumerate() {
            let places = self.pattern.row(row);
            for (&column, &rate) in self.pattern.columns[places.clone()].iter().zip(&entries[places]) {
                let column = column as usize;
                match self.side {
                    _ if column == row => add(row, -(rate * own)),
                    Side::Right => add(row, rate * (x[column] - own)),
                    Side::Left => {
                        let flux = rate * own;
                        add(row, -flux);
                        add(column, flux);
                    }
                }
            }
        }
    }

    fn residual<R: Real>(&self, entries: &[R], given: &[R], x: &[R]) -> Vec<R> {
        checkpoint();
        let mut residual = given.to_vec();
        self.terms(entries, x, |equation, term| residual[equation] = residual[equation] + term);
        residual
    }

    /// Also the sum of all that is rounded on the way to each entry, or in `x` itself, at this or any other precision.
    fn residual_with_roundings(&self, given: &[f64], x: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let mut residual = given.to_vec();
        let mut roundings = vec![0.0; x.len()];
        self.terms(self.rates, x, |equation, term| {
            residual[equation] += term;
            // A term has a rounding in its rate, and one in its product.
            roundings[equation] += 2.0 * term.abs() + residual[equation].abs();
        });
        if self.side == Side::Right {
            for ((sum, total), x) in roundings.iter_mut().zip(self.pattern.totals(self.rates)).zip(x) {
                *sum += 2.0 * total * x.abs();
            }
        }
        (residual, roundings)
    }

    fn bounds(
        &self,
        residual: &[Extended],
        roundings: &[f64],
        rounding: Extended,
        doubts: &[Extended],
        rough: &mut dyn Rough,
    ) -> Option<Vec<Extended>> {
        let at_most = |at: usize| residual[at].abs() + Extended::from(roundings[at] + FLOOR) * rounding + doubts[at];
        let (mut least, order) = normalised(&(0..residual.len()).map(at_most).collect::<Vec<_>>());
        for entry in &mut least {
            *entry += FLOOR;
        }
        let margins = if rough.resolves_small_entries() { vec![0.0; least.len()] } else { self.margins(&least) };
        let zeros = vec![0.0; least.len()];
        let mut bounds = zeros.clone();
        for tries in 0..=MOST_TRIES {
            let (mut lacking, roundings) = self.residual_with_roundings(&zeros, &bounds);
            let mut holds = true;
            for (at, lacking) in lacking.iter_mut().enumerate() {
                let needed = least[at] + f64::EPSILON * roundings[at];
                holds &= -*lacking >= needed;
                *lacking += 1.25 * needed + 8.0 * f64::EPSILON * roundings[at] + margins[at];
            }
            if holds {
                return Some(bounds.into_iter().map(|bound| Extended::from(bound).times_power_of_two(order)).collect());
            } else if !rough.solve(&mut lacking, if tries == 0 { SHRINKING_FOR_BOUNDS } else { LEAST_SHRINKING }) {
                return None;
            }
            for (bound, more) in bounds.iter_mut().zip(lacking) {
                *bound += more;
            }
        }
        None
    }

    /// Room for errors that are about the same in all states: in flux from the left, and in amount from the right.
    fn margins(&self, residual: &[f64]) -> Vec<f64> {
        let units = if self.side == Side::Right { self.pattern.totals(self.rates) } else { vec![1.0; residual.len()] };
        let mean = residual.iter().zip(&units).map(|(entry, unit)| entry / unit).sum::<f64>() / units.len() as f64;
        units.into_iter().map(|unit| unit * mean).collect()
    }
}
