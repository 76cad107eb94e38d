//! The few sums of vectors and matrices that the reference needs.
//!
//! nalgebra's own are unrolled for machine numbers. That gains wide ones nothing, and is slow to compile at each width.

use nalgebra::{DMatrix, DVector};

use crate::math::{Field, Wide};
use crate::support::cancel::checkpoint;

pub type Vector<const N: usize> = DVector<Wide<N>>;
pub type Matrix<const N: usize> = DMatrix<Wide<N>>;

pub fn zeros<const N: usize>(size: usize) -> Vector<N> {
    vec![Wide::ZERO; size].into()
}

pub fn unit<const N: usize>(size: usize, index: usize) -> Vector<N> {
    let mut unit = zeros(size);
    unit[index] = 1.0.into();
    unit
}

pub fn zero_matrix<const N: usize>(size: usize) -> Matrix<N> {
    DMatrix::from_vec(size, size, vec![Wide::ZERO; size * size])
}

pub fn total<const N: usize>(v: &[Wide<N>]) -> Wide<N> {
    v.iter().fold(Wide::ZERO, |sum, &term| sum + term)
}

/// `sum += v factor`
pub fn add_scaled<const N: usize>(sum: &mut Vector<N>, v: &Vector<N>, factor: Wide<N>) {
    for i in 0..sum.len() {
        sum[i] += v[i] * factor;
    }
}

pub fn scaled<const N: usize>(v: &Vector<N>, factor: Wide<N>) -> Vector<N> {
    let mut product = zeros(v.len());
    add_scaled(&mut product, v, factor);
    product
}

/// Entry by entry.
pub fn weighted<const N: usize>(weights: &Vector<N>, v: &Vector<N>) -> Vector<N> {
    let mut product = zeros(v.len());
    for i in 0..v.len() {
        product[i] = weights[i] * v[i];
    }
    product
}

/// `matrix v`
pub fn times<const N: usize>(matrix: &Matrix<N>, v: &[Wide<N>]) -> Vector<N> {
    checkpoint();
    let mut product = zeros(matrix.nrows());
    for column in (0..v.len()).filter(|&column| !v[column].is_nothing()) {
        for row in 0..matrix.nrows() {
            product[row] += matrix[(row, column)] * v[column];
        }
    }
    product
}

/// The square matrix with these columns.
pub fn from_columns<const N: usize>(size: usize, column: &dyn Fn(usize) -> Vector<N>) -> Matrix<N> {
    let mut entries = Vec::with_capacity(size * size);
    for index in 0..size {
        entries.extend_from_slice(column(index).as_slice());
    }
    DMatrix::from_vec(size, size, entries)
}
