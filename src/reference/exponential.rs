//! `exp(A t) v` by Taylor's series.

use nalgebra::{DMatrix, DVector};

use super::{Attempt, Failure, Vector};
use crate::math::{Field, Real, Wide};
use crate::support::cancel::checkpoint;

/// `(row, column, entry)`; entries at one place add up.
pub type Entries<const N: usize> = [(usize, usize, Wide<N>)];

pub fn evolve<const N: usize>(matrix: &Entries<N>, v: Vector<N>, time: f64, most_work: f64) -> Attempt<Vector<N>> {
    let (size, mut column_sums) = (v.len() as f64, vec![0.0; v.len()]);
    matrix.iter().for_each(|&(_, column, entry)| {
        column_sums[column] += Some(entry.to_f64().abs()).filter(|x| x.is_finite()).unwrap_or(0.0)
    });
    let norm = column_sums.into_iter().fold(0.0, f64::max);
    if !(0.0..f64::INFINITY).contains(&time) {
        return Ok(v.map(|_| Wide::NAN));
    } else if norm * time >= 1e306 {
        return Err(Failure::TooLarge);
    }
    let (entries, halvings) = (matrix.len() as f64 + size, (norm * time).order().max(0) + 1);
    let by_squaring = size * size * size * halvings as f64 + size * (size + 30.0) * entries;
    let rotates = matrix.iter().any(|&(row, column, entry)| row != column && (-entry).is_positive());
    let in_one_step = (1.5 * norm * time + size + 30.0) * entries * if rotates { 4.0 } else { 1.0 };
    let evolved = match by_squaring.min(in_one_step) {
        work if work > most_work => return Err(Failure::TooLarge),
        work if work == by_squaring => {
            let step = Wide::from(time) / Wide::from(2.0).powi(halvings as u64);
            let columns = DMatrix::identity(v.len(), v.len());
            let columns: Vec<_> =
                columns.column_iter().map(|unit| series(matrix, unit.into_owned(), step, norm)).collect();
            (0..halvings).fold(DMatrix::from_columns(&columns), |power, _| squared(&power)) * v
        }
        _ => series(matrix, v, time.into(), norm),
    };
    Ok(evolved.map(|component| component.degraded(halvings + 4)))
}

/// Column by column, since one whole product can take minutes.
fn squared<const N: usize>(matrix: &DMatrix<Wide<N>>) -> DMatrix<Wide<N>> {
    let mut square = matrix.clone();
    for index in 0..matrix.ncols() {
        checkpoint();
        square.set_column(index, &(matrix * matrix.column(index).into_owned()));
    }
    square
}

/// Sums `exp((A + s) t) v` and divides by `exp(s t)`: for rates, the shift by the norm leaves nothing to cancel.
fn series<const N: usize>(matrix: &Entries<N>, v: Vector<N>, time: Wide<N>, norm: f64) -> Vector<N> {
    let (shift, peak) = (Wide::from(1.5 * norm), 1.5 * norm * time.to_f64());
    let mut diagonal = DVector::from_element(v.len(), shift);
    matrix.iter().filter(|(row, column, _)| row == column).for_each(|&(row, _, entry)| diagonal[row] += entry);
    let (mut sum, mut term) = (v.clone(), v);
    for k in 1.. {
        checkpoint();
        let mut next = diagonal.component_mul(&term);
        matrix
            .iter()
            .filter(|(row, column, _)| row != column)
            .for_each(|&(row, column, entry)| next[row] += entry * term[column]);
        term = next * time.over(k);
        sum += &term;
        let is_negligible = |(term, sum): (&Wide<N>, &Wide<N>)| {
            term.is_nothing() || !sum.is_finite() || term.order() + Wide::<N>::BITS < sum.order()
        };
        let has_had_enough = f64::from(k) > 8.0 * peak + (sum.len() as i64 + Wide::<N>::BITS) as f64;
        if has_had_enough || f64::from(k) > peak && term.iter().zip(&sum).all(is_negligible) {
            break;
        }
    }
    sum * (-shift * time).exp()
}
