//! The squares of a large jump process once it has forgotten where it started.
//!
//! From then on a longer time only thins each column, by the share that survives from its state. That takes as many
//! operations as the matrix has entries, so a late time costs hardly more than the time to settle.

use super::dense::flushed;
use crate::math::propagation::{Schedule, TRUNCATION_FLOOR_BITS};

/// The square of a matrix that is this near to settled is off by only the square of that.
const NEARLY_SETTLED: f64 = 1e-9;

/// How a settled matrix becomes its square.
pub struct Thinning<'a> {
    matrix: &'a [f64],
    stride: usize,
    /// The states that nothing leaves.
    sinks: Vec<usize>,
    /// By state: of what is still outside the sinks after the matrix's time, the share that is so after twice that.
    survival: Vec<f64>,
}

impl<'a> Thinning<'a> {
    /// `None` unless the system is one jump process.
    pub fn new(schedule: &Schedule, matrix: &'a [f64]) -> Option<Self> {
        let Schedule { ref wiring, stride, .. } = *schedule;
        if wiring.oscillates || wiring.layers.len() > 1 {
            return None;
        }
        let sinks: Vec<usize> = (0..wiring.size()).filter(|&state| wiring.row(state).is_empty()).collect();
        let mut outside = vec![1.0; wiring.size()];
        for &sink in &sinks {
            outside[sink] = 0.0;
        }
        let once = applied(matrix, stride, &outside);
        let twice = applied(matrix, stride, &once);
        let survival =
            once.iter().zip(twice).map(|(&once, twice)| if once > 0.0 { twice / once } else { 0.0 }).collect();
        Some(Self { matrix, stride, sinks, survival })
    }

    /// Whether this would have given the true square. `level` is the power of two of the matrix's steps.
    ///
    /// A slow way from one set of states to another cannot hide, since the entries that it feeds would double.
    pub fn gives(&self, square: &[f64], level: usize) -> bool {
        let floor = libm::exp2(level as f64 - TRUNCATION_FLOOR_BITS as f64);
        self.matrix.chunks_exact(self.stride).zip(square.chunks_exact(self.stride)).all(|(row, squared)| {
            let is_near = |column: usize| {
                (row[column] * self.survival[column] - squared[column]).abs()
                    <= NEARLY_SETTLED * squared[column] + floor
            };
            (0..self.survival.len()).all(|column| is_near(column) || self.sinks.binary_search(&column).is_ok())
        })
    }

    pub fn square(&self, square: &mut [f64]) {
        for (row, squared) in self.matrix.chunks_exact(self.stride).zip(square.chunks_exact_mut(self.stride)) {
            for ((squared, entry), survival) in squared.iter_mut().zip(row).zip(&self.survival) {
                *squared = flushed(entry * survival);
            }
        }
        for &sink in &self.sinks {
            let column: Vec<f64> = self.matrix[sink..].iter().step_by(self.stride).copied().collect();
            let squared = square[sink..].iter_mut().step_by(self.stride);
            for (squared, value) in squared.zip(applied(self.matrix, self.stride, &column)) {
                *squared = value;
            }
        }
    }
}

/// The matrix times a column.
fn applied(matrix: &[f64], stride: usize, column: &[f64]) -> Vec<f64> {
    matrix.chunks_exact(stride).map(|row| dot(&row[..column.len()], column)).collect()
}

/// In several sums at once, so that each addition need not wait for the last.
fn dot(row: &[f64], column: &[f64]) -> f64 {
    const SUMS: usize = 8;
    let (row, row_rest) = row.as_chunks::<SUMS>();
    let (column, column_rest) = column.as_chunks::<SUMS>();
    let mut sums = [0.0; SUMS];
    for (entries, values) in row.iter().zip(column) {
        for index in 0..SUMS {
            sums[index] += entries[index] * values[index];
        }
    }
    sums.into_iter().chain(row_rest.iter().zip(column_rest).map(|(entry, value)| entry * value)).sum()
}
