//! Sums of the rows of a matrix, in an order that does not depend on how they are vectorised.

use super::Number;

/// Rows are padded to a multiple of this many entries, which are worked on together.
pub const TILE: usize = 4;
/// Up to this length, a row is summed a tile at a time in registers. A longer one streams through memory.
pub const MOST_TILED: usize = 32;
/// Two tiles of numbers up to this size fit the registers at once.
const MOST_PAIRED_BYTES: usize = 128;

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
    let mut done = 0;
    while size_of::<V>() <= MOST_PAIRED_BYTES
        && let Some(pair) = sum[done..].first_chunk_mut::<{ 2 * TILE }>()
    {
        *pair = tile(factors, starts.clone(), &matrix[done..]);
        done += 2 * TILE;
    }
    while let Some(single) = sum[done..].first_chunk_mut::<TILE>() {
        *single = tile(factors, starts.clone(), &matrix[done..]);
        done += TILE;
    }
}

/// Makes `sum` the polynomial in `x` whose coefficients are the rows, which are as long as it is, by Horner's rule.
#[inline(always)]
pub fn polynomial<V: Number + From<F>, F: Copy>(x: V, rows: &[F], sum: &mut [V]) {
    let rows = rows.rchunks_exact(sum.len());
    if sum.len() > MOST_TILED {
        sum.fill(0.0.into());
        for row in rows {
            for (sum, &coefficient) in sum.iter_mut().zip(row) {
                *sum = sum.times_plus(x, coefficient.into());
            }
        }
        return;
    }
    for (index, tile) in sum.as_chunks_mut::<TILE>().0.iter_mut().enumerate() {
        let mut sums = [V::from(0.0); TILE];
        for row in rows.clone() {
            let coefficients = &row.as_chunks::<TILE>().0[index];
            for column in 0..TILE {
                sums[column] = sums[column].times_plus(x, coefficients[column].into());
            }
        }
        *tile = sums;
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
        if factor.is_nothing() {
            continue;
        }
        let entries: &[F; COLUMNS] = matrix[start..].first_chunk().expect("rows are padded");
        for column in 0..COLUMNS {
            sums[column] = factor.times_plus(entries[column].into(), sums[column]);
        }
    }
    sums
}
