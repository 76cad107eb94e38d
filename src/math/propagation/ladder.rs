//! All that the times of one system share, and the little that each takes beside.
//!
//! Every sum runs in rising order from zero, so single numbers and SIMD lanes give the same bits. Everything is inlined,
//! so that it is compiled for the caller's vector unit.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::schedule::TILE;
use super::{Ending, Number, Schedule, Way};
use crate::support::cancel::checkpoint;

/// The excess of `Λ` over the fastest decay keeps the diagonal clear of cancellation.
const EXCESS: f64 = 1.0625;
/// Of the series that are kept along a walk.
const MOST_KEPT_ENTRIES: usize = 1 << 22;
/// Up to this length, a row is summed a tile at a time in registers. A longer one streams through memory.
const MOST_TILED: usize = 32;

/// A quicker way to put the square of a large matrix in its second argument.
pub type Squarer<'a, F> = Option<&'a dyn Fn(&[F], &mut [F])>;

pub struct Ladder<F> {
    pub schedule: Arc<Schedule>,
    /// Steps in unit time.
    pub pace: F,
    /// `B`, which is `A + Λ` times the length of a step.
    couplings: Vec<F>,
    diagonal: Vec<F>,
    /// `v Bᵏ/k!` for the initial `v`, row after row.
    terms: Vec<F>,
    /// The series by which the shift makes everything grow over a step.
    growth: Vec<F>,
    /// The matrices of 1, 2, 4, ... steps, one after another. Those beyond `levels` are only memory.
    squares: Vec<F>,
    levels: usize,
    /// `v` after each step of a walk, and the terms at some of those.
    stops: Vec<Vec<F>>,
    terms_at_stops: BTreeMap<usize, Vec<F>>,
}

impl<F: Number> Ladder<F> {
    /// It has no system until it is given one.
    pub fn new(schedule: Arc<Schedule>) -> Self {
        let shift = F::from(if schedule.wiring.oscillates { 0.0 } else { schedule.step });
        let mut growth = vec![F::from(1.0)];
        for power in 1..=schedule.vector_terms {
            growth.push((growth[power as usize - 1] * shift).divided(power));
        }
        Self {
            schedule,
            pace: f64::NAN.into(),
            couplings: Vec::new(),
            diagonal: Vec::new(),
            terms: Vec::new(),
            growth,
            squares: Vec::new(),
            levels: 0,
            stops: Vec::new(),
            terms_at_stops: BTreeMap::new(),
        }
    }

    /// Takes the system with these operands, and keeps only the memory of the last.
    #[inline(always)]
    pub fn start(&mut self, operands: &[F]) {
        let Schedule { wiring, rows, step, .. } = &*self.schedule;
        let [couplings, decay, initial] = wiring.parts(operands);
        let mut fastest = F::from(0.0);
        for (row, &decay) in rows.iter().zip(decay) {
            let mut norm = decay.magnitude();
            if wiring.oscillates {
                for coupling in &couplings[row.couplings.clone()] {
                    norm = norm + coupling.magnitude();
                }
            }
            fastest = fastest.larger(norm);
        }
        self.pace = fastest.choose(fastest * (EXCESS / step).into(), 1.0.into());
        let length = F::from(1.0) / self.pace;
        let shift = self.growth[1];
        self.couplings.clear();
        for &rate in couplings {
            self.couplings.push(rate * length);
        }
        self.diagonal.clear();
        for &rate in decay {
            self.diagonal.push(shift - rate * length);
        }
        self.levels = 0;
        self.stops.clear();
        self.terms_at_stops.clear();
        let mut terms = std::mem::take(&mut self.terms);
        self.expand(initial, &mut terms);
        self.terms = terms;
    }

    pub fn bytes(&self) -> usize {
        let walked = self.stops.len() * self.schedule.stride + self.terms_at_stops.len() * self.terms.len();
        (self.terms.len() + self.squares.len() + walked) * size_of::<F>()
    }

    pub fn is_ready(&self, way: Way) -> bool {
        match way {
            Way::Squares(levels) => levels <= self.levels,
            Way::Walk(stop) => self.terms_at_stops.contains_key(&stop),
        }
    }

    #[inline(always)]
    pub fn prepare(&mut self, way: Way, squarer: Squarer<F>) {
        match way {
            _ if self.is_ready(way) => {}
            Way::Squares(levels) => self.climb(levels, squarer),
            Way::Walk(stop) => self.walk(stop),
        }
    }

    /// Puts `v` after so many steps at the start of `vector`, whose rest is scratch. The way must be ready.
    ///
    /// `V` may stand for more points than `F` does, which then all have the one system.
    #[inline(always)]
    pub fn at<V: Number + From<F>>(&self, way: Way, steps: V, vector: &mut Vec<V>) {
        let Schedule { size, stride, .. } = *self.schedule;
        let (mut whole, fraction) = steps.split();
        let levels = match way {
            Way::Walk(stop) => return self.sum(&self.terms_at_stops[&stop], fraction, vector),
            Way::Squares(levels) => levels,
        };
        self.sum(&self.terms, fraction, vector);
        let (vector, later) = vector[..2 * stride].split_at_mut(stride);
        for square in self.squares.chunks_exact(size * stride).take(levels) {
            let digit;
            (whole, digit) = (whole * 0.5.into()).split();
            if !digit.is_zero() {
                combine(vector.iter().zip(square.chunks_exact(stride)), later);
                for (value, &later) in vector.iter_mut().zip(&*later) {
                    *value = digit.choose(later, *value);
                }
            }
        }
        debug_assert!(whole.is_zero(), "the way takes every step");
    }

    /// For a jump process that ends in its last state.
    #[inline(always)]
    pub fn ending<V: Number + From<F>>(&self, vector: &[V]) -> Ending<V> {
        let last = self.schedule.size - 1;
        let mut left = V::from(0.0);
        for &share in &vector[..last] {
            left = left + share;
        }
        let mut ending_in_a_step = V::from(0.0);
        for (&(from, to), &rate) in self.schedule.wiring.couplings.iter().zip(&self.couplings) {
            if to as usize == last {
                ending_in_a_step = vector[from as usize].times_plus(rate.into(), ending_in_a_step);
            }
        }
        Ending { done: vector[last], left, density: ending_in_a_step * self.pace.into() }
    }

    /// The terms of the series from this vector.
    #[inline(always)]
    fn expand(&self, vector: &[F], terms: &mut Vec<F>) {
        let Schedule { ref wiring, size, stride, vector_terms, .. } = *self.schedule;
        terms.resize((vector_terms as usize + 1) * stride, 0.0.into());
        terms[..size].copy_from_slice(&vector[..size]);
        for power in 1..=vector_terms {
            if size > MOST_TILED {
                checkpoint();
            }
            let (last, next) = terms[(power as usize - 1) * stride..].split_at_mut(stride);
            let next = &mut next[..size];
            for ((next, &last), &staying) in next.iter_mut().zip(&*last).zip(&self.diagonal) {
                *next = last * staying;
            }
            for (&(from, to), &rate) in wiring.couplings.iter().zip(&self.couplings) {
                next[to as usize] = last[from as usize].times_plus(rate, next[to as usize]);
            }
            let share = F::from(1.0).divided(power);
            for value in next {
                *value = *value * share;
            }
        }
    }

    /// Sums a series at a fraction of a step, into the start of `vector`.
    #[inline(always)]
    fn sum<V: Number + From<F>>(&self, terms: &[F], fraction: V, vector: &mut Vec<V>) {
        let stride = self.schedule.stride;
        vector.resize(2 * stride + self.growth.len(), 0.0.into());
        let (vector, powers) = vector.split_at_mut(2 * stride);
        let mut power = V::from(1.0);
        let mut growth = V::from(0.0);
        for (place, &term) in powers.iter_mut().zip(&self.growth) {
            *place = power;
            growth = power.times_plus(term.into(), growth);
            power = power * fraction;
        }
        combine(powers.iter().zip(terms.chunks_exact(stride)), &mut vector[..stride]);
        let damping = V::from(1.0) / growth;
        for value in &mut vector[..stride] {
            *value = *value * damping;
        }
    }

    #[inline(always)]
    fn walk(&mut self, stop: usize) {
        let stride = self.schedule.stride;
        let mut terms = Vec::new();
        if self.stops.is_empty() {
            self.stops.push(self.terms[..stride].to_vec());
        }
        loop {
            self.expand(&self.stops[stop.min(self.stops.len() - 1)], &mut terms);
            if stop < self.stops.len() {
                break;
            }
            let mut vector = Vec::new();
            self.sum(&terms, F::from(1.0), &mut vector);
            self.stops.push(vector[..stride].to_vec());
        }
        if self.terms_at_stops.len() * terms.len() > MOST_KEPT_ENTRIES {
            self.terms_at_stops.clear();
        }
        self.terms_at_stops.insert(stop, terms);
    }

    #[inline(always)]
    fn climb(&mut self, levels: usize, squarer: Squarer<F>) {
        let Schedule { size, stride, halvings, .. } = *self.schedule;
        let entries = size * stride;
        // The first matrix is made to and fro between its own place and the next.
        let needed = levels.max(2) * entries;
        if self.squares.len() < needed {
            self.squares.resize(needed, 0.0.into());
        }
        let mut squares = std::mem::take(&mut self.squares);
        // Work that is cancelled takes the squares with it.
        let mut level = std::mem::take(&mut self.levels);
        let mut halvings_left = 0;
        if level == 0 {
            self.shortest_matrix(&mut squares[..2 * entries]);
            halvings_left = halvings as usize;
            level = 1;
        }
        while halvings_left > 0 || level < levels {
            let (lower, upper) = squares[(level - 1) * entries..][..2 * entries].split_at_mut(entries);
            let (matrix, square) = if halvings_left % 2 == 1 { (upper, lower) } else { (lower, upper) };
            match squarer {
                Some(squarer) => squarer(matrix, square),
                None => self.square(matrix, square),
            }
            if !self.schedule.wiring.oscillates {
                self.normalise(square);
            }
            if halvings_left > 0 { halvings_left -= 1 } else { level += 1 }
        }
        self.squares = squares;
        self.levels = level;
    }

    /// The matrix of a step's shortest part, by Horner's rule. It is left in that half of `both` from which the halvings
    /// lead to the first.
    #[inline(always)]
    fn shortest_matrix(&self, both: &mut [F]) {
        let Schedule { ref wiring, ref rows, size, stride, halvings, matrix_terms, .. } = *self.schedule;
        let (mut sum, mut next) = both.split_at_mut(size * stride);
        if (halvings + matrix_terms) % 2 == 1 {
            std::mem::swap(&mut sum, &mut next);
        }
        sum.fill(0.0.into());
        next.fill(0.0.into());
        for row in 0..size {
            sum[row * stride + row] = 1.0.into();
        }
        let parts = (1u64 << halvings) as f64;
        let mut factors = Vec::new();
        for power in (1..=matrix_terms).rev() {
            let share = F::from(1.0 / parts).divided(power);
            for (index, (row, target)) in rows.iter().zip(next.chunks_exact_mut(stride)).enumerate() {
                if size > MOST_TILED {
                    checkpoint();
                }
                factors.clear();
                factors.push(self.diagonal[index] * share);
                for &rate in &self.couplings[row.couplings.clone()] {
                    factors.push(rate * share);
                }
                let first = row.layer.start / TILE * TILE;
                let sources = wiring.couplings[row.couplings.clone()].iter().map(|&(_, to)| to as usize);
                let sources = std::iter::once(index).chain(sources).map(|source| &sum[source * stride + first..]);
                combine(factors.iter().zip(sources), &mut target[first..]);
                target[index] = target[index] + 1.0.into();
            }
            std::mem::swap(&mut sum, &mut next);
        }
        if !wiring.oscillates {
            self.normalise(sum);
        }
    }

    #[inline(always)]
    fn square(&self, matrix: &[F], square: &mut [F]) {
        let Schedule { ref rows, size, stride, .. } = *self.schedule;
        let pairs = matrix.chunks_exact(stride).zip(square.chunks_exact_mut(stride));
        for (row, (factors, target)) in rows.iter().zip(pairs) {
            if size > MOST_TILED {
                checkpoint();
            }
            if row.couplings.is_empty() && !self.schedule.wiring.oscillates {
                target.copy_from_slice(factors);
                continue;
            }
            // Nothing leads to an earlier layer.
            let start = row.layer.start;
            let first = start / TILE * TILE;
            let sources = matrix[start * stride..].chunks_exact(stride).map(|source| &source[first..]);
            target[..first].fill(0.0.into());
            combine(factors[start..].iter().zip(sources), &mut target[first..]);
        }
    }

    /// Makes each row's probabilities add up to one.
    #[inline(always)]
    fn normalise(&self, matrix: &mut [F]) {
        for (row, entries) in self.schedule.rows.iter().zip(matrix.chunks_exact_mut(self.schedule.stride)) {
            let mut total = F::from(0.0);
            for &probability in &entries[row.layer.clone()] {
                total = total + probability;
            }
            let scale = F::from(1.0) / total;
            for entry in &mut entries[row.layer.start..] {
                *entry = *entry * scale;
            }
        }
    }
}

/// Makes `sum` the sum of some rows, each times its factor.
#[inline(always)]
fn combine<'a, V, F>(terms: impl Iterator<Item = (&'a V, &'a [F])> + Clone, sum: &mut [V])
where
    V: Number + From<F> + 'a,
    F: Copy + 'a,
{
    if sum.len() > MOST_TILED {
        sum.fill(0.0.into());
        for (factor, row) in terms.filter(|(factor, _)| !factor.is_nothing()) {
            for (sum, &entry) in sum.iter_mut().zip(row) {
                *sum = factor.times_plus(entry.into(), *sum);
            }
        }
        return;
    }
    for (index, tile) in sum.as_chunks_mut::<TILE>().0.iter_mut().enumerate() {
        let mut sums = [V::from(0.0); TILE];
        for (factor, row) in terms.clone() {
            let entries = &row[index * TILE..][..TILE];
            for column in 0..TILE {
                sums[column] = factor.times_plus(entries[column].into(), sums[column]);
            }
        }
        *tile = sums;
    }
}
