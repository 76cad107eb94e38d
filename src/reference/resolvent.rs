//! `M = −𝕎_B⁻¹`, applied by Gaussian elimination on a band.
//!
//! The columns of `−𝕎_B` sum to what leaks out of each state. Carrying those sums along, and taking each pivot from
//! them, keeps a slow leak from being rounded away in the diagonal.

use std::fmt::Debug;

use nalgebra::{DMatrix, DVector};

use crate::math::Field;
use crate::support::cancel::checkpoint;

pub struct Resolvent<F> {
    /// The furthest that an entry is from the diagonal.
    reach: usize,
    /// Each column of the matrix, from its first row within reach.
    band: DMatrix<F>,
    pub pivots: Vec<F>,
    inverse_pivots: Vec<F>,
}

impl<F: Field + PartialEq + Debug + 'static> Resolvent<F> {
    /// `rates` are `(to, from, rate)` between different states.
    pub fn new(rates: &[(usize, usize, F)], mut leaks: Vec<F>, zero: F) -> Self {
        let (size, reach) = (leaks.len(), reach(rates.iter().map(|&(to, from, _)| (to, from))));
        let band = DMatrix::from_element(size.min(2 * reach + 1), size, zero);
        let mut this = Self { reach, band, pivots: Vec::new(), inverse_pivots: Vec::new() };
        rates.iter().for_each(|&(to, from, rate)| this.add(to, from, rate));
        for k in 0..size {
            checkpoint();
            let column: Vec<_> =
                this.after(k).map(|i| (i, this.get(i, k))).filter(|(_, rate)| !rate.is_nothing()).collect();
            let pivot = column.iter().fold(leaks[k], |sum, &(_, rate)| sum + rate);
            let inverse = zero.lift(1.0) / pivot;
            for j in this.after(k) {
                let share = this.get(k, j) * inverse;
                if !share.is_nothing() {
                    leaks[j] = leaks[j] + share * leaks[k];
                    column.iter().for_each(|&(i, rate)| this.add(i, j, rate * share));
                }
            }
            this.pivots.push(pivot);
            this.inverse_pivots.push(inverse);
        }
        this
    }

    /// `M v`
    pub fn apply(&self, mut v: DVector<F>) -> DVector<F> {
        for k in 0..v.len() {
            checkpoint();
            let time = v[k] * self.inverse_pivots[k];
            self.after(k).for_each(|i| v[i] = v[i] + self.get(i, k) * time);
        }
        for k in (0..v.len()).rev() {
            v[k] = self.after(k).fold(v[k], |sum, j| sum + self.get(k, j) * v[j]) * self.inverse_pivots[k];
        }
        v
    }

    fn after(&self, k: usize) -> std::ops::Range<usize> {
        k + 1..self.band.ncols().min(k + 1 + self.reach)
    }

    fn place(&self, row: usize, column: usize) -> (usize, usize) {
        (row - column.saturating_sub(self.reach), column)
    }

    fn get(&self, row: usize, column: usize) -> F {
        self.band[self.place(row, column)]
    }

    fn add(&mut self, row: usize, column: usize, term: F) {
        let place = self.place(row, column);
        self.band[place] = self.band[place] + term;
    }
}

pub fn reach(places: impl Iterator<Item = (usize, usize)>) -> usize {
    places.map(|(row, column)| row.abs_diff(column)).max().unwrap_or(0)
}
