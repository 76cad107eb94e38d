//! The statistics of the whole process under the Lindblad equation.

use super::exponential::{Entry, evolve, is_for_ever};
use super::liouvillian::{Amount, Liouvillian};
use super::process::Stationary;
use super::vectors::{Matrix, add_scaled, from_columns, times, total, unit, zero_matrix};
use super::{Attempt, Counted, Point, Vector, zeros};
use crate::math::{Field, Real, Wide};
use crate::spec::statistic::OfProcess;
use crate::support::cancel::checkpoint;
use crate::support::status::Status;

struct Solved<const N: usize> {
    liouvillian: Liouvillian,
    /// One for each of its terms.
    entries: Vec<Entry<N>>,
    populations: usize,
    /// Of `−ℒ` with the trace in place of its first row.
    inverse: Matrix<N>,
    state: Vector<N>,
    is_decisive: bool,
}

impl<const N: usize> Point<'_, N> {
    pub(super) fn quantum(&self, statistic: &OfProcess) -> Attempt<Wide<N>> {
        let liouvillian = Liouvillian::new(self.model, self.ways);
        let entries = self.multiplied_out(&liouvillian);
        let size = liouvillian.unknowns.len();
        let has_no_start = matches!(statistic, OfProcess::Transient(..)) && self.initial_state(size).is_none();
        let mut statistic = statistic.clone();
        if let OfProcess::Transient(formula, time) = statistic {
            let time = self.number(time);
            match self.initial_state(size) {
                _ if is_for_ever(time) => statistic = OfProcess::Steady(formula),
                Some(initial) => return Ok(self.average(formula, &evolve(&entries, initial, time, self.most_work)?)),
                None => return Ok(Wide::NAN),
            }
        }
        let populations = self.model.states.len();
        let mut matrix = zero_matrix(size);
        for entry in entries.iter().filter(|entry| entry.row > 0) {
            matrix[(entry.row, entry.column)] -= entry.value;
        }
        for population in 0..populations {
            matrix[(0, population)] = 1.0.into();
        }
        let inverse = match inverse(matrix) {
            Some(inverse) => inverse,
            None if self.is_decisive => return Err(Status::NoSteadyState.into()),
            None => return Ok(Wide::UNKNOWN),
        };
        let state = inverse.as_slice()[..size].to_vec().into();
        let solved = Solved { liouvillian, entries, populations, inverse, state, is_decisive: self.is_decisive };
        Ok(if has_no_start { Wide::NAN } else { self.of_steady_state(&statistic, &solved) })
    }

    fn multiplied_out(&self, liouvillian: &Liouvillian) -> Vec<Entry<N>> {
        let amplitudes: Vec<Wide<N>> = self.rates.iter().map(|rate| rate.sqrt()).collect();
        let value = |amount| match amount {
            Amount::One => 1.0.into(),
            Amount::Formula(formula) => self.number(formula),
            Amount::Amplitude(jump) => amplitudes[jump],
            Amount::Amplitudes(first, second) => amplitudes[first] * amplitudes[second],
        };
        let mut entries = Vec::new();
        for term in &liouvillian.terms {
            let value = value(term.left) * value(term.right) * term.factor.into();
            entries.push(Entry { row: term.to, column: term.from, value });
        }
        entries
    }
}

/// Gauss–Jordan elimination with partial pivoting; `None` if a column has nothing but noise left.
fn inverse<const N: usize>(mut matrix: Matrix<N>) -> Option<Matrix<N>> {
    let size = matrix.nrows();
    let mut inverse = from_columns(size, &|column| unit(size, column));
    for k in 0..size {
        let mut column = matrix.as_slice()[k * size..][..size].to_vec();
        let candidates = (k..size).filter(|&row| !column[row].is_nothing() && !column[row].is_noise());
        let pivot = candidates.max_by_key(|&row| column[row].order())?;
        column.swap(k, pivot);
        let scale = Wide::from(1.0) / column[k];
        for side in [&mut matrix, &mut inverse] {
            checkpoint();
            for target in side.as_mut_slice().chunks_exact_mut(size) {
                target.swap(k, pivot);
                let leading = target[k] * scale;
                for row in (0..size).filter(|_| !leading.is_nothing()) {
                    target[row] -= leading * column[row];
                }
                target[k] = leading;
            }
        }
    }
    Some(inverse)
}

impl<const N: usize> Stationary<N> for Solved<N> {
    fn state(&self) -> &Vector<N> {
        &self.state
    }

    fn trace(&self, v: &Vector<N>) -> Wide<N> {
        total(&v.as_slice()[..self.populations])
    }

    fn tilt(&self, x: &Counted<N>, k: usize, v: &Vector<N>) -> Vector<N> {
        let mut tilted = zeros(v.len());
        if k == 1 {
            for (index, unknown) in self.liouvillian.unknowns.iter().enumerate() {
                let dwell = (x.per_time[unknown.row] + x.per_time[unknown.column]).over(2);
                tilted[index] = v[index].times_decided(dwell, self.is_decisive);
            }
        }
        for (term, entry) in self.liouvillian.terms.iter().zip(&self.entries) {
            if let (Amount::Amplitude(left), Amount::Amplitude(right)) = (term.left, term.right) {
                let weight = (x.per_jump[left] + x.per_jump[right]).over(2);
                tilted[entry.row] +=
                    (entry.value * weight.powi(k as u64)).times_decided(v[entry.column], self.is_decisive);
            }
        }
        tilted
    }

    fn relax(&self, mut v: Vector<N>) -> Vector<N> {
        v[0] = Wide::ZERO;
        times(&self.inverse, v.as_slice())
    }

    /// With `R` for relaxing, that is `(1 + ω² R²)⁻¹ R v`.
    fn respond(&self, v: Vector<N>, frequency: Wide<N>) -> Vector<N> {
        let size = v.len();
        let column = |index: usize| {
            let mut column = unit(size, index);
            add_scaled(&mut column, &self.relax(self.relax(unit(size, index))), frequency * frequency);
            column
        };
        match inverse(from_columns(size, &column)) {
            Some(inverse) => times(&inverse, self.relax(v).as_slice()),
            None => vec![Wide::UNKNOWN; size].into(),
        }
    }
}
