//! All that the times of one system share, and the little that each takes beside.
//!
//! Every sum runs in one order, so single numbers and SIMD lanes give the same bits. Everything is inlined,
//! so that it is compiled for the caller's vector unit.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::rows::{MOST_TILED, TILE, combine, polynomial, scale, times};
use super::{Ending, Number, Schedule, Way};
use crate::support::cancel::checkpoint;

/// The excess of `Λ` over the fastest decay keeps the diagonal clear of cancellation.
const EXCESS: f64 = 1.0625;
/// Of the series that are kept along a walk.
const MOST_KEPT_ENTRIES: usize = 1 << 22;

/// A quicker way to put the square of a large matrix in its second argument. It is also told the matrix's level, and
/// whether it has found the process settled at the last one, and says whether it has now.
pub type Squarer<'a, F> = Option<&'a dyn Fn(&[F], &mut [F], usize, bool) -> bool>;

pub struct Ladder<F> {
    pub schedule: Arc<Schedule>,
    /// Steps in unit time.
    pub pace: F,
    /// The entries of the sparse matrix `P`, which is `1 + A/Λ`, or for a rotation just `A/Λ`.
    entries: Vec<F>,
    /// The series of a step from the initial `v`: row `k` is `v Pᵏ`, and then a 1, all times the k-th term of `exp(Λ t)`.
    terms: Vec<F>,
    /// The matrices of 1, 2, 4, ... steps, one after another. Those beyond `levels` are only memory.
    squares: Vec<F>,
    levels: usize,
    is_settled: bool,
    /// `v` after each step of a walk, and the terms at some of those.
    stops: Vec<Vec<F>>,
    terms_at_stops: BTreeMap<usize, Vec<F>>,
}

impl<F: Number> Ladder<F> {
    /// It has no system until it is given one.
    pub fn new(schedule: Arc<Schedule>) -> Self {
        Self {
            schedule,
            pace: f64::NAN.into(),
            entries: Vec::new(),
            terms: Vec::new(),
            squares: Vec::new(),
            levels: 0,
            is_settled: false,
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
        let fastest = fastest.choose(fastest * EXCESS.into(), 1.0.into());
        self.pace = fastest * (1.0 / step).into();
        let unit = F::from(1.0) / fastest;
        let shift = F::from(if wiring.oscillates { 0.0 } else { 1.0 });
        self.entries.clear();
        for (row, &decay) in rows.iter().zip(decay) {
            self.entries.push(shift - decay * unit);
            for &rate in &couplings[row.couplings.clone()] {
                self.entries.push(rate * unit);
            }
        }
        self.levels = 0;
        self.stops.clear();
        self.terms_at_stops.clear();
        if self.schedule.streams() {
            return self.stops.push(initial.to_vec());
        }
        let mut terms = std::mem::take(&mut self.terms);
        self.expand(initial, &mut terms);
        self.terms = terms;
    }

    /// `Λ`
    #[inline(always)]
    pub fn fastest(&self) -> F {
        self.pace * self.schedule.step.into()
    }

    pub fn bytes(&self) -> usize {
        let walked = self.stops.len() * self.schedule.stride + self.terms_at_stops.len() * self.terms.len();
        (self.terms.len() + self.squares.len() + walked) * size_of::<F>()
    }

    pub fn is_ready(&self, way: Way) -> bool {
        match way {
            Way::Squares(levels) => levels <= self.levels,
            Way::Walk(stop) if self.schedule.streams() => stop < self.stops.len(),
            Way::Walk(stop) => self.terms_at_stops.contains_key(&stop),
        }
    }

    #[inline(always)]
    pub fn prepare(&mut self, way: Way, squarer: Squarer<F>) {
        match way {
            _ if self.is_ready(way) => {}
            Way::Squares(levels) => self.climb(levels, squarer),
            Way::Walk(stop) if self.schedule.streams() => {
                while self.stops.len() <= stop {
                    self.stops.push(self.streamed(&self.stops[self.stops.len() - 1], F::from(1.0)));
                }
            }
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
            Way::Walk(stop) if self.schedule.streams() => return *vector = self.streamed(&self.stops[stop], fraction),
            Way::Walk(stop) => return self.sum(&self.terms_at_stops[&stop], fraction, vector),
            Way::Squares(levels) => levels,
        };
        self.sum(&self.terms, fraction, vector);
        let (vector, later) = vector[..2 * stride].split_at_mut(stride);
        for square in self.squares.chunks_exact(size * stride).take(levels) {
            let digit;
            (whole, digit) = (whole * 0.5.into()).split();
            if !digit.is_zero() {
                times(&vector[..size], square, stride, later);
                for (value, &later) in vector[..size].iter_mut().zip(&*later) {
                    *value = digit.choose(later, *value);
                }
            }
        }
        debug_assert!(whole.is_zero(), "the way takes every step");
    }

    /// The first `N` components as [`Self::at`] gives them from so many squares, but without leaving the registers.
    /// The system must be a jump process, in which nothing leads from the other components to these.
    #[inline(always)]
    pub fn leading_at<V: Number + From<F>, const N: usize>(&self, levels: usize, steps: V) -> [V; N] {
        let Schedule { size, stride, term_stride, .. } = *self.schedule;
        let (mut whole, fraction) = steps.split();
        let mut vector = [V::from(0.0); N];
        let mut growth = V::from(0.0);
        assert!(N <= size && size < term_stride);
        let mut terms = &self.terms[..];
        while let Some(start) = terms.len().checked_sub(term_stride) {
            let term;
            (terms, term) = terms.split_at(start);
            for (sum, &coefficient) in vector.iter_mut().zip(&term[..N]) {
                *sum = sum.times_plus(fraction, coefficient.into());
            }
            growth = growth.times_plus(fraction, term[size].into());
        }
        scale(&mut vector, V::from(1.0) / growth);
        for level in 0..levels {
            let square = &self.squares[level * size * stride..];
            let mut later = [V::from(0.0); N];
            for (row, factor) in vector.iter().enumerate() {
                for (later, &entry) in later.iter_mut().zip(&square[row * stride..][..N]) {
                    *later = factor.times_plus(entry.into(), *later);
                }
            }
            let digit;
            (whole, digit) = (whole * 0.5.into()).split();
            for (value, later) in vector.iter_mut().zip(later) {
                *value = digit.choose(later, *value);
            }
        }
        vector
    }

    /// For a jump process that ends in its last state.
    #[inline(always)]
    pub fn ending<V: Number + From<F>>(&self, vector: &[V]) -> Ending<V> {
        let last = self.schedule.size - 1;
        let mut left = V::from(0.0);
        for &share in &vector[..last] {
            left = left + share;
        }
        let mut ending = V::from(0.0);
        for &(from, entry) in self.schedule.columns[last].iter().filter(|&&(from, _)| from as usize != last) {
            ending = vector[from as usize].times_plus(self.entries[entry as usize].into(), ending);
        }
        Ending { done: vector[last], left, density: ending * self.fastest().into() }
    }

    /// The terms of the series from this vector.
    #[inline(always)]
    fn expand(&self, vector: &[F], terms: &mut Vec<F>) {
        let Schedule { ref columns, size, term_stride, step, vector_terms, .. } = *self.schedule;
        terms.resize((vector_terms as usize + 1) * term_stride, 0.0.into());
        terms[..size].copy_from_slice(&vector[..size]);
        terms[size] = 1.0.into();
        let entries = &self.entries[..];
        for power in 1..=vector_terms {
            if size > MOST_TILED {
                checkpoint();
            }
            let share = F::from(step).divided(power);
            let (last, next) = terms[(power as usize - 1) * term_stride..].split_at_mut(term_stride);
            for (next, column) in next.iter_mut().zip(columns) {
                let mut sum = F::from(0.0);
                for &(row, entry) in column {
                    sum = last[row as usize].times_plus(entries[entry as usize], sum);
                }
                *next = sum * share;
            }
            next[size] = last[size] * share;
        }
    }

    /// The vector a fraction of a step later, for a jump process. Its rows are too short for any vector unit to help.
    #[inline(never)]
    fn streamed<V: Number + From<F>>(&self, vector: &[F], fraction: V) -> Vec<V> {
        let Schedule { ref rows, ref starts, stride, step, vector_terms, .. } = *self.schedule;
        let columns: Vec<u32> = starts.iter().map(|start| (start / stride) as u32).collect();
        let mut term: Vec<V> = vector.iter().map(|&component| component.into()).collect();
        let mut next = vec![V::from(0.0); term.len()];
        let mut sum = term.clone();
        let mut weight = V::from(1.0);
        let mut growth = weight;
        for power in 1..=vector_terms {
            checkpoint();
            let share = (fraction * step.into()).divided(power);
            for (row, &component) in rows.iter().zip(&term).filter(|(_, component)| !component.is_zero()) {
                let component = component * share;
                for (&column, &entry) in columns[row.entries.clone()].iter().zip(&self.entries[row.entries.clone()]) {
                    next[column as usize] = next[column as usize] + component * entry.into();
                }
            }
            for ((sum, term), next) in sum.iter_mut().zip(&mut term).zip(&mut next) {
                *term = std::mem::replace(next, 0.0.into());
                *sum = *sum + *term;
            }
            weight = weight * share;
            growth = growth + weight;
        }
        scale(&mut sum, V::from(1.0) / growth);
        sum
    }

    /// Sums a series at a fraction of a step, into the start of `vector`.
    #[inline(always)]
    fn sum<V: Number + From<F>>(&self, terms: &[F], fraction: V, vector: &mut Vec<V>) {
        let Schedule { size, stride, term_stride, .. } = *self.schedule;
        vector.resize(2 * stride, 0.0.into());
        polynomial(fraction, terms, &mut vector[..term_stride]);
        if !self.schedule.wiring.oscillates {
            let damping = V::from(1.0) / vector[size];
            scale(&mut vector[..size], damping);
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
            self.is_settled = false;
            level = 1;
        }
        while halvings_left > 0 || level < levels {
            let (lower, upper) = squares[(level - 1) * entries..][..2 * entries].split_at_mut(entries);
            let (matrix, square) = if halvings_left % 2 == 1 { (upper, lower) } else { (lower, upper) };
            match squarer {
                Some(squarer) => self.is_settled = squarer(matrix, square, level - 1, self.is_settled),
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
        let Schedule { ref wiring, ref rows, ref starts, size, stride, step, halvings, matrix_terms, .. } =
            *self.schedule;
        let (mut sum, mut next) = both.split_at_mut(size * stride);
        if (halvings + matrix_terms) % 2 == 1 {
            std::mem::swap(&mut sum, &mut next);
        }
        sum.fill(0.0.into());
        next.fill(0.0.into());
        for row in 0..size {
            sum[row * stride + row] = 1.0.into();
        }
        // The sum is kept times a factorial and a power of the number of parts, so that no term needs dividing.
        let mut coefficient = F::from(1.0);
        for power in (1..=matrix_terms).rev() {
            coefficient = coefficient * (f64::from(power) * (1u64 << halvings) as f64 / step).into();
            for (index, (row, target)) in rows.iter().zip(next.chunks_exact_mut(stride)).enumerate() {
                if size > MOST_TILED {
                    checkpoint();
                }
                let first = row.layer.start / TILE * TILE;
                let starts = starts[row.entries.clone()].iter().copied();
                combine::<F, F>(&self.entries[row.entries.clone()], starts, &sum[first..], &mut target[first..]);
                target[index] = target[index] + coefficient;
            }
            std::mem::swap(&mut sum, &mut next);
        }
        if wiring.oscillates {
            scale(sum, F::from(1.0) / coefficient);
        } else {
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
            target[..first].fill(0.0.into());
            times::<F, F>(&factors[start..size], &matrix[start * stride + first..], stride, &mut target[first..]);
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
            scale(&mut entries[row.layer.start..], F::from(1.0) / total);
        }
    }
}
