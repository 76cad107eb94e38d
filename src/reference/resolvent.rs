//! `M = −𝕎_B⁻¹`, applied by Gaussian elimination on a band.
//!
//! The columns of `−𝕎_B` sum to what leaks out of each state. Carrying those sums along, and taking each pivot from
//! them, keeps a slow leak from being rounded away in the diagonal.

use std::fmt::Debug;

use nalgebra::DMatrix;

use super::chain::Chain;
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
    /// `rate` is by jump, and `leaks` by place.
    pub fn new(chain: &Chain, rate: &dyn Fn(usize) -> F, mut leaks: Vec<F>, zero: F) -> Self {
        let size = leaks.len();
        let reach = reach(chain.inner.iter().map(|hop| (hop.to, hop.from)));
        let height = size.min(2 * reach + 1);
        let band = DMatrix::from_vec(height, size, vec![zero; height * size]);
        let mut this = Self { reach, band, pivots: Vec::new(), inverse_pivots: Vec::new() };
        for hop in chain.moving() {
            this.add(hop.to, hop.from, rate(hop.jump));
        }
        let mut column = Vec::new();
        for k in 0..size {
            checkpoint();
            let mut pivot = leaks[k];
            column.clear();
            for i in this.after(k) {
                if !this.get(i, k).is_nothing() {
                    pivot = pivot + this.get(i, k);
                    column.push((i, this.get(i, k)));
                }
            }
            let inverse = zero.lift(1.0) / pivot;
            for j in this.after(k) {
                let share = this.get(k, j) * inverse;
                if !share.is_nothing() {
                    leaks[j] = leaks[j] + share * leaks[k];
                    for &(i, rate) in &column {
                        this.add(i, j, rate * share);
                    }
                }
            }
            this.pivots.push(pivot);
            this.inverse_pivots.push(inverse);
        }
        this
    }

    /// Replaces `v` by `M v`.
    pub fn apply(&self, v: &mut [F]) {
        assert_eq!(v.len(), self.pivots.len());
        for k in 0..v.len() {
            checkpoint();
            let time = v[k] * self.inverse_pivots[k];
            for i in self.after(k) {
                v[i] = v[i] + self.get(i, k) * time;
            }
        }
        for k in (0..v.len()).rev() {
            checkpoint();
            for j in self.after(k) {
                v[k] = v[k] + self.get(k, j) * v[j];
            }
            v[k] = v[k] * self.inverse_pivots[k];
        }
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
