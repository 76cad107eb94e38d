//! Solves `v' = v A` with every component accurate, however small.
//!
//! With `Λ` above all decay rates, `P = 1 + A/Λ` has no negative entries, and `exp(A t)` is an average of its powers
//! with Poisson weights (uniformisation). Short times sum that series. Long ones take the binary digits of `t` through
//! repeated squares. Both keep what does not depend on `t`.

use std::sync::Arc;

use crate::graph::Wiring;
use crate::math::{Extended, Real};
use crate::support::cancel::checkpoint;

/// Multiplications beyond which a point is given up, rather than left running for hours.
pub const MOST_PROPAGATION_WORK: f64 = 1e11;
/// More steps than this could not be counted in an f64.
pub const MOST_STEPS: f64 = 1e306;
/// About how many terms a step of less than `1/Λ` takes.
const SHORT_SERIES: f64 = 20.0;

pub struct Propagator<R> {
    wiring: Arc<Wiring>,
    /// `Λ`
    pace: Extended,
    /// A bound on the norm of `P`.
    growth: f64,
    diagonal: Vec<R>,
    couplings: Vec<R>,
    initial: Vec<R>,
    weights: Vec<R>,
    /// `v Pᵏ` for the next `k`.
    latest: Vec<R>,
    /// For each earlier `k`, the readouts and the order of the largest component.
    terms: Vec<(Vec<R>, i64)>,
    /// `exp(A τ)`, `exp(2 A τ)`, `exp(4 A τ)`, ..., row by row.
    squares: Vec<Vec<Vec<R>>>,
}

impl<R: Real> Propagator<R> {
    pub fn new(wiring: Arc<Wiring>, operands: Vec<R>) -> Self {
        let [couplings, decay, initial, weights] = wiring.parts(&operands);
        let mut row_sums = vec![Extended::ZERO; wiring.size];
        for (&(from, _), rate) in wiring.couplings.iter().zip(couplings) {
            row_sums[from as usize] = row_sums[from as usize] + rate.to_extended().abs();
        }
        let larger = |most: Extended, next: Extended| if next > most { next } else { most };
        let fastest = decay.iter().map(|rate| rate.to_extended()).fold(Extended::ZERO, larger);
        let strongest = row_sums.into_iter().fold(Extended::ZERO, larger);
        // The excess keeps the diagonal of P clear of cancellation.
        let pace = Extended::from(1.0625) * if wiring.oscillates { fastest + strongest } else { fastest };
        let pace = if pace == 0.0 { Extended::ONE } else { pace };
        let unit = R::from(1.0) / R::from_extended(pace);
        Self {
            pace,
            growth: 1.0 + (strongest / pace).to_f64(),
            diagonal: decay.iter().map(|&rate| R::from(1.0) - rate * unit).collect(),
            couplings: couplings.iter().map(|&rate| rate * unit).collect(),
            initial: initial.to_vec(),
            weights: weights.to_vec(),
            latest: initial.to_vec(),
            terms: Vec::new(),
            squares: Vec::new(),
            wiring,
        }
    }

    /// `None` if that would take too long. The results are not a number unless the time is finite and not negative.
    pub fn at(&mut self, time: Extended) -> Option<Vec<R>> {
        if !time.is_finite() || time < 0.0 {
            return Some(vec![f64::NAN.into(); self.wiring.results]);
        }
        let steps = (self.pace * time).to_f64();
        let size = self.wiring.size as f64;
        let entries = (self.couplings.len() + self.wiring.size) as f64;
        // The Poisson weights have died out ten standard deviations past their mean.
        let terms = steps + 10.0 * steps.sqrt() + SHORT_SERIES;
        let by_series = if self.wiring.oscillates { f64::INFINITY } else { terms * entries };
        let by_squares = size.powi(3) * (steps + 2.0).log2() + SHORT_SERIES * size * entries;
        if by_series.min(by_squares) > MOST_PROPAGATION_WORK || !(0.0..MOST_STEPS).contains(&steps) {
            return None;
        }
        let results = if by_series <= by_squares {
            self.by_series(R::from_extended(self.pace) * R::from_extended(time))
        } else {
            self.by_squares(time)
        };
        // An error in a rate grows with the number of steps.
        Some(results.into_iter().map(|result| result.degraded((16.0 * steps).order().max(0))).collect())
    }

    fn step(&self, vector: &[R]) -> Vec<R> {
        checkpoint();
        let mut next: Vec<R> = vector.iter().zip(&self.diagonal).map(|(&value, &stay)| value * stay).collect();
        for (&(from, to), &rate) in self.wiring.couplings.iter().zip(&self.couplings) {
            next[to as usize] = vector[from as usize].times_plus(rate, next[to as usize]);
        }
        next
    }

    fn read(&self, vector: &[R]) -> Vec<R> {
        let mut results = vec![R::from(0.0); self.wiring.results];
        for (&(from, result), &weight) in self.wiring.readouts.iter().zip(&self.weights) {
            results[result as usize] = vector[from as usize].times_plus(weight, results[result as usize]);
        }
        results
    }

    fn term(&mut self, power: usize) -> &(Vec<R>, i64) {
        while self.terms.len() <= power {
            self.terms.push((self.read(&self.latest), largest_order(&self.latest)));
            self.latest = self.step(&self.latest);
        }
        &self.terms[power]
    }

    fn by_series(&mut self, steps: R) -> Vec<R> {
        // Poisson weights relative to the largest, so that none overflows.
        let mode = steps.to_f64() as usize;
        let per_step = R::from(1.0) / steps;
        let mut rising = vec![R::from(1.0); mode + 1];
        for k in (1..=mode).rev() {
            rising[k - 1] = rising[k] * (k as f64).into() * per_step;
        }

        let size = self.wiring.size;
        let slack = largest_order(&self.weights) + (self.growth * self.wiring.size as f64).order();
        let mut sums = vec![R::from(0.0); self.wiring.results];
        let mut total = R::from(0.0);
        let mut weight = rising[0];
        for k in 0.. {
            let (term, largest) = self.term(k);
            for (sum, &term) in sums.iter_mut().zip(term) {
                *sum = weight.times_plus(term, *sum);
            }
            total = total + weight;
            weight = rising.get(k + 1).copied().unwrap_or_else(|| (weight * steps).over(k as u32 + 1));
            // A result that is still zero when every state has been reached stays so.
            let tail = weight.order() + 2 * (k as f64 + 2.0).order() + R::BITS;
            let is_final = |sum: &R| if sum.is_nothing() { k >= size } else { tail + largest + slack < sum.order() };
            // Relative to any component, however tiny, the terms fall off once every state has had time to be reached.
            let has_had_enough = k > size + 8 * (mode + 1) + R::BITS as usize;
            if has_had_enough
                || weight.is_nothing() && k >= mode
                || k > mode && tail < 0 && sums.iter().all(|sum| is_final(sum) || !sum.is_finite())
            {
                break;
            }
        }
        sums.into_iter().map(|sum| sum / total).collect()
    }

    /// `v exp(A t)`, where `Λ t` is below one.
    fn short(&self, vector: &[R], time: Extended) -> Vec<R> {
        let steps = R::from_extended(self.pace) * R::from_extended(time);
        let mut sum = vector.to_vec();
        let mut term = vector.to_vec();
        for k in 1..self.wiring.size as u32 + R::BITS as u32 {
            let factor = steps.over(k);
            term = self.step(&term).into_iter().map(|value| value * factor).collect();
            for (sum, &term) in sum.iter_mut().zip(&term) {
                *sum = *sum + term;
            }
            if term.iter().zip(&sum).all(|(term, sum)| term.is_nothing() || term.order() + R::BITS < sum.order()) {
                break;
            }
        }
        let damping = (-steps).exp();
        sum.into_iter().map(|value| value * damping).collect()
    }

    fn by_squares(&mut self, time: Extended) -> Vec<R> {
        // A power of two, so that the time splits exactly into a multiple of it and a remainder.
        let quantum = Extended::scaled(0.5, -self.pace.order().expect("the pace is positive and finite"));
        let mut multiple = (time / quantum).to_f64().floor();
        let mut vector = self.short(&self.initial, time - quantum * multiple.into());
        for level in 0.. {
            if multiple == 0.0 {
                break;
            } else if level == self.squares.len() {
                let unit = |row| {
                    (0..self.wiring.size).map(|column| f64::from(u8::from(row == column)).into()).collect::<Vec<R>>()
                };
                self.squares.push(match self.squares.last() {
                    Some(half) => half.iter().map(|row| times(row, half)).collect(),
                    None => (0..self.wiring.size).map(|row| self.short(&unit(row), quantum)).collect(),
                });
            }
            if multiple % 2.0 == 1.0 {
                vector = times(&vector, &self.squares[level]);
            }
            multiple = (multiple / 2.0).floor();
        }
        self.read(&vector)
    }
}

fn largest_order<R: Real>(values: &[R]) -> i64 {
    values.iter().map(|value| value.order()).max().unwrap_or(0)
}

fn times<R: Real>(vector: &[R], matrix: &[Vec<R>]) -> Vec<R> {
    checkpoint();
    let mut product = vec![R::from(0.0); vector.len()];
    for (&value, row) in vector.iter().zip(matrix).filter(|(value, _)| !value.is_nothing()) {
        for (sum, &entry) in product.iter_mut().zip(row) {
            *sum = value.times_plus(entry, *sum);
        }
    }
    product
}
