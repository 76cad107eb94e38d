//! Sums of the rows of a matrix, in an order that does not depend on how they are vectorised.

use super::Number;

/// Rows are padded to a multiple of this many entries, which are worked on together.
pub const TILE: usize = 4;
/// Up to this length, a row is summed a tile at a time in registers. A longer one streams through memory.
pub const MOST_TILED: usize = 32;

#[inline(always)]
pub fn scale<F: Number>(values: &mut [F], factor: F) {
    for value in values {
        *value = *value * factor;
    }
}

/// Makes `product` the vector times the matrix, whose rows begin `stride` apart.
#[inline(always)]
pub fn times<V: Number + From<F>, F: Copy>(vector: &[V], matrix: &[F], stride: usize, product: &mut [V]) {
    combine(vector, (0..vector.len()).map(|row| row * stride), matrix, product);
}

/// Makes `sum` the sum of the rows that begin at these `starts`, each times its factor.
#[inline(always)]
pub fn combine<V, F>(factors: &[V], starts: impl Iterator<Item = usize> + Clone, matrix: &[F], sum: &mut [V])
where
    V: Number + From<F>,
    F: Copy,
{
    if sum.len() > MOST_TILED {
        sum.fill(0.0.into());
        for (&factor, start) in factors.iter().zip(starts).filter(|(factor, _)| !factor.is_nothing()) {
            for (sum, &entry) in sum.iter_mut().zip(&matrix[start..]) {
                *sum = factor.times_plus(entry.into(), *sum);
            }
        }
        return;
    }
    let (pairs, rest) = sum.as_chunks_mut::<{ 2 * TILE }>();
    for (index, pair) in pairs.iter_mut().enumerate() {
        *pair = tile(factors, starts.clone(), &matrix[2 * TILE * index..]);
    }
    if let Some(last) = rest.first_chunk_mut::<TILE>() {
        *last = tile(factors, starts, &matrix[2 * TILE * pairs.len()..]);
    }
}

#[inline(always)]
fn tile<V, F, const COLUMNS: usize>(factors: &[V], starts: impl Iterator<Item = usize>, matrix: &[F]) -> [V; COLUMNS]
where
    V: Number + From<F>,
    F: Copy,
{
    let mut sums = [V::from(0.0); COLUMNS];
    for (&factor, start) in factors.iter().zip(starts) {
        let entries: &[F; COLUMNS] = matrix[start..].first_chunk().expect("rows are padded");
        for column in 0..COLUMNS {
            sums[column] = factor.times_plus(entries[column].into(), sums[column]);
        }
    }
    sums
}
