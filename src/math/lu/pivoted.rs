//! Dense LU with row exchanges, for matrices that are not M-matrices.

use crate::math::{Field, Real};
use crate::support::cancel::checkpoint;

pub struct Pivoted<F> {
    size: usize,
    /// Row by row: multipliers, reciprocal pivot, upper part.
    entries: Vec<F>,
    /// The row exchanged with each row in turn.
    pub exchanges: Vec<usize>,
    pub pivots: Vec<F>,
}

impl<F: Field> Pivoted<F> {
    /// `choose(step, column)` says how far down the remaining part of the column the pivot is.
    pub fn new(mut entries: Vec<F>, mut choose: impl FnMut(usize, &[F]) -> usize) -> Self {
        let size = entries.len().isqrt();
        assert_eq!(size * size, entries.len(), "the matrix is square");
        let (mut exchanges, mut pivots) = (Vec::new(), Vec::new());
        for k in 0..size {
            checkpoint();
            let column: Vec<F> = (k..size).map(|i| entries[i * size + k]).collect();
            let chosen = k + choose(k, &column);
            for j in 0..size {
                entries.swap(k * size + j, chosen * size + j);
            }
            let (above, below) = entries.split_at_mut((k + 1) * size);
            let (pivot, upper) = above[k * size + k..].split_first_mut().expect("the diagonal is in the row");
            exchanges.push(chosen);
            pivots.push(*pivot);
            *pivot = pivot.lift(1.0) / *pivot;
            for row in below.chunks_exact_mut(size).filter(|row| !row[k].is_nothing()) {
                row[k] = row[k] * *pivot;
                let multiplier = -row[k];
                for (entry, &source) in row[k + 1..].iter_mut().zip(&*upper).filter(|(_, source)| !source.is_nothing())
                {
                    *entry = multiplier.times_plus(source, *entry);
                }
            }
        }
        Self { size, entries, exchanges, pivots }
    }

    pub fn solve(&self, x: &mut [F]) {
        assert_eq!(x.len(), self.size);
        let reduced = |first: F, row: &[F], known: &[F]| {
            let terms = row.iter().zip(known).filter(|(entry, _)| !entry.is_nothing());
            terms.fold(first, |sum, (&entry, &value)| (-entry).times_plus(value, sum))
        };
        for (k, &chosen) in self.exchanges.iter().enumerate() {
            x.swap(k, chosen);
        }
        for (i, row) in self.entries.chunks_exact(self.size).enumerate() {
            x[i] = reduced(x[i], &row[..i], x);
        }
        for (i, row) in self.entries.chunks_exact(self.size).enumerate().rev() {
            x[i] = reduced(x[i], &row[i + 1..], &x[i + 1..]) * row[i];
        }
    }
}

/// Partial pivoting: the first entry of the highest order that is more than noise.
pub fn largest<R: Real>(_step: usize, column: &[R]) -> usize {
    let merit = |entry: R| (!entry.is_nothing(), !entry.is_noise(), entry.order());
    (0..column.len()).rev().max_by_key(|&i| merit(column[i])).unwrap_or(0)
}
