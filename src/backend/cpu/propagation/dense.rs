//! The square of a large matrix, in blocks that stay in registers.
//!
//! A library's would be as quick, but would add in another order on each processor. Here every entry is one chain of
//! fused multiply-adds, whatever the blocks.

use std::ops::Range;

use crate::support::cancel::checkpoint;
use crate::support::simd::{Simd, Vectorised};

const ROWS: usize = 6;
/// Lesser entries are within what the checks allow for, and dropping them keeps slow subnormal numbers away.
const NEGLIGIBLE: f64 = 1e-205;

pub struct Squaring<'a> {
    pub simd: Simd,
    /// The length of a padded row.
    pub stride: usize,
    pub matrix: &'a [f64],
    pub square: &'a mut [f64],
}

impl Vectorised for Squaring<'_> {
    #[inline(always)]
    fn run(self) {
        // A block fills three quarters of the registers.
        if self.simd == Simd::Avx512 { self.in_strips::<32>() } else { self.in_strips::<8>() }
    }
}

impl Squaring<'_> {
    #[inline(always)]
    fn in_strips<const COLUMNS: usize>(self) {
        let Self { stride, matrix, square, .. } = self;
        let size = matrix.len() / stride;
        let blocks: Vec<_> = matrix.chunks(ROWS * stride).map(|block| used_columns(block, stride)).collect();
        let mut strip = vec![Packed([0.0; COLUMNS]); size];
        for first in (0..stride).step_by(COLUMNS) {
            checkpoint();
            let width = COLUMNS.min(stride - first);
            for (packed, row) in strip.iter_mut().zip(matrix.chunks_exact(stride)) {
                packed.0[..width].copy_from_slice(&row[first..][..width]);
            }
            let in_strip = span(strip.iter().map(|packed| packed.0[..width].iter().any(|&entry| entry != 0.0)));
            for (block, used) in blocks.iter().enumerate() {
                // Early squares are banded, and layers make them triangular.
                let start = used.start.max(in_strip.start);
                let terms = start..used.end.min(in_strip.end).max(start);
                let row = |offset: usize| &matrix[(block * ROWS + offset).min(size - 1) * stride..][terms.clone()];
                let sums = product(std::array::from_fn(row), &strip[terms.clone()]);
                for (sums, target) in sums.iter().zip(square[block * ROWS * stride..].chunks_exact_mut(stride)) {
                    for (entry, &sum) in target[first..][..width].iter_mut().zip(sums) {
                        *entry = flushed(sum);
                    }
                }
            }
        }
    }
}

#[inline(always)]
pub fn flushed(entry: f64) -> f64 {
    if entry.abs() < NEGLIGIBLE { 0.0 } else { entry }
}

/// Vectors that straddle cache lines load at half speed.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Packed<const COLUMNS: usize>([f64; COLUMNS]);

/// It has no index that could fail, since each way out of the loop would make it store all its sums.
#[inline(always)]
fn product<const COLUMNS: usize>(rows: [&[f64]; ROWS], strip: &[Packed<COLUMNS>]) -> [[f64; COLUMNS]; ROWS] {
    let [a, b, c, d, e, f] = rows;
    let mut sums = [[0.0; COLUMNS]; ROWS];
    for ((((((entries, a), b), c), d), e), f) in strip.iter().zip(a).zip(b).zip(c).zip(d).zip(e).zip(f) {
        for (sums, factor) in sums.iter_mut().zip([a, b, c, d, e, f]) {
            for (sum, &entry) in sums.iter_mut().zip(&entries.0) {
                *sum = factor.mul_add(entry, *sum);
            }
        }
    }
    sums
}

/// Outside these, the rows of a block are zero.
fn used_columns(block: &[f64], stride: usize) -> Range<usize> {
    span((0..stride).map(|column| block[column..].iter().step_by(stride).any(|&entry| entry != 0.0)))
}

/// From the first place that is used to the last.
fn span(is_used: impl DoubleEndedIterator<Item = bool> + ExactSizeIterator + Clone) -> Range<usize> {
    let start = is_used.clone().position(|is_used| is_used).unwrap_or(0);
    start..is_used.clone().rposition(|is_used| is_used).map_or(start, |last| last + 1)
}
