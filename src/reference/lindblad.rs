//! The full Liouvillian, from Kronecker products of the Hamiltonian and the jump operators.
//!
//! `A ρ B` acts on the element `(c, d)` of `ρ` as `A[a, c] B[d, b]`. The real and imaginary parts of all n² elements
//! are the unknowns. The matrix splits into blocks, and the one that holds the populations is solved.

use std::collections::BTreeMap;

use nalgebra::{DMatrix, DVector};

use super::exponential::evolve;
use super::process::{Stationary, unit};
use super::{Attempt, Counted, Point, Vector};
use crate::graph::Id;
use crate::math::{Field, Real, Wide};
use crate::spec::statistic::OfProcess;
use crate::support::cancel::checkpoint;
use crate::support::numbering::Numbering;
use crate::support::status::Status;

/// An entry of a real operator, and the jump that it stands for, if it does.
#[derive(Clone, Copy)]
struct Element<const N: usize> {
    row: usize,
    column: usize,
    value: Wide<N>,
    jump: Option<usize>,
}

/// An element of the density matrix, and whether this is its imaginary part.
type Unknown = (usize, usize, bool);

struct Entry<Place, const N: usize> {
    to: Place,
    from: Place,
    value: Wide<N>,
    jumps: Option<(usize, usize)>,
}

struct Liouvillian<const N: usize> {
    /// The populations come first.
    unknowns: Vec<Unknown>,
    populations: usize,
    entries: Vec<Entry<usize, N>>,
}

struct Solved<const N: usize> {
    liouvillian: Liouvillian<N>,
    /// Of `−ℒ` with the trace in place of its first row.
    inverse: DMatrix<Wide<N>>,
    state: Vector<N>,
}

impl<const N: usize> Point<'_, N> {
    pub(super) fn quantum(&self, statistic: &OfProcess) -> Attempt<Wide<N>> {
        let (liouvillian, states) = (self.liouvillian(), self.model.states.len());
        let size = liouvillian.unknowns.len();
        let average = |formula: usize, state: &Vector<N>| {
            state.rows(0, states).dot(&self.vector(&self.model.state_values[formula]))
        };
        if let OfProcess::Transient(formula, time) = *statistic {
            let entries: Vec<_> = liouvillian.entries.iter().map(|entry| (entry.to, entry.from, entry.value)).collect();
            return Ok(average(
                formula,
                &evolve(&entries, unit(size, self.model.initial), self.argument(time), self.most_work)?,
            ));
        }
        let mut matrix = DMatrix::zeros(size, size);
        liouvillian
            .entries
            .iter()
            .filter(|entry| entry.to > 0)
            .for_each(|entry| matrix[(entry.to, entry.from)] -= entry.value);
        matrix.view_mut((0, 0), (1, states)).fill(1.0.into());
        let inverse = match inverse(matrix) {
            Some(inverse) => inverse,
            None if self.is_decisive => return Err(Status::NoSteadyState.into()),
            None => return Ok(Wide::UNKNOWN),
        };
        let solved = Solved { liouvillian, state: inverse.column(0).into_owned(), inverse };
        Ok(if let OfProcess::Steady(formula) = *statistic {
            average(formula, &solved.state)
        } else {
            self.counting(statistic, &solved)
        })
    }

    /// `ℒ ρ = −i [H, ρ] + Σ (L ρ L† − ½ {L†L, ρ})`
    fn liouvillian(&self) -> Liouvillian<N> {
        let (model, element) = (self.model, |row, column, value| Element { row, column, value, jump: None });
        let identity: Vec<_> = (0..model.states.len()).map(|state| element(state, state, 1.0.into())).collect();
        let mut hamiltonian: Vec<_> = model
            .energies
            .iter()
            .enumerate()
            .map(|(state, &energy)| element(state, state, self.number(energy)))
            .collect();
        let mut operators: BTreeMap<_, Vec<Element<N>>> = BTreeMap::new();
        for (index, jump) in model.jumps.iter().enumerate() {
            match jump.coherent {
                Some(strength) if jump.is_back || strength == Id::ZERO => {}
                None if self.rates[index].is_nothing() => {}
                Some(strength) => hamiltonian.extend(
                    [(jump.to, jump.from), (jump.from, jump.to)].map(|(a, b)| element(a, b, self.number(strength))),
                ),
                None => operators
                    .entry((jump.transition, jump.is_back))
                    .or_default()
                    .push(Element { jump: Some(index), ..element(jump.to, jump.from, self.rates[index].sqrt()) }),
            }
        }
        let mut entries = Vec::new();
        sandwich(&mut entries, &hamiltonian, &identity, -1.0, true);
        sandwich(&mut entries, &identity, &hamiltonian, 1.0, true);
        for operator in operators.values() {
            let pairs = operator.iter().flat_map(|a| operator.iter().filter(|b| a.row == b.row).map(move |b| (a, b)));
            let product: Vec<_> = pairs.map(|(a, b)| element(a.column, b.column, a.value * b.value)).collect();
            sandwich(&mut entries, operator, operator, 1.0, false);
            sandwich(&mut entries, &product, &identity, -0.5, false);
            sandwich(&mut entries, &identity, &product, -0.5, false);
        }
        block_of_populations(entries, model.states.len())
    }
}

/// Adds `factor A ρ Bᵀ`, times i if `is_imaginary`.
fn sandwich<const N: usize>(
    entries: &mut Vec<Entry<Unknown, N>>,
    left: &[Element<N>],
    right: &[Element<N>],
    factor: f64,
    is_imaginary: bool,
) {
    for (a, b) in left.iter().flat_map(|a| right.iter().map(move |b| (a, b))) {
        let value = a.value * b.value * factor.into();
        for part in [false, true] {
            let (to, from) = ((a.row, b.row, part != is_imaginary), (a.column, b.column, part));
            entries.push(Entry {
                to,
                from,
                value: if part && is_imaginary { -value } else { value },
                jumps: a.jump.zip(b.jump),
            });
        }
    }
}

/// `ρ` is Hermitian, so an element below the diagonal is folded onto its conjugate above. Entries that are zero at this
/// point still link, so that both parts of an element belong to the block or neither does.
fn block_of_populations<const N: usize>(mut all: Vec<Entry<Unknown, N>>, populations: usize) -> Liouvillian<N> {
    let is_unknown = |(row, column, is_imaginary): Unknown| row < column || (row == column && !is_imaginary);
    all.retain(|entry| is_unknown(entry.to));
    for entry in all.iter_mut().filter(|entry| entry.from.0 > entry.from.1) {
        entry.from = (entry.from.1, entry.from.0, entry.from.2);
        entry.value = if entry.from.2 { -entry.value } else { entry.value };
    }
    all.sort_by_key(|entry| entry.from);
    let (mut unknowns, mut entries) = (Numbering::default(), Vec::new());
    (0..populations).for_each(|state| _ = unknowns.number((state, state, false)));
    for from in 0.. {
        let Some(&source) = unknowns.all.get(from) else { break };
        for entry in
            all[all.partition_point(|entry| entry.from < source)..].iter().take_while(|entry| entry.from == source)
        {
            entries.push(Entry { to: unknowns.number(entry.to), from, value: entry.value, jumps: entry.jumps });
        }
    }
    Liouvillian { unknowns: unknowns.all, populations, entries }
}

/// Gauss–Jordan elimination with partial pivoting; `None` if a column has nothing but noise left.
fn inverse<const N: usize>(mut matrix: DMatrix<Wide<N>>) -> Option<DMatrix<Wide<N>>> {
    let size = matrix.nrows();
    let mut inverse = DMatrix::identity(size, size);
    for k in 0..size {
        checkpoint();
        let candidates = (k..size).filter(|&row| !matrix[(row, k)].is_nothing() && !matrix[(row, k)].is_noise());
        let pivot = candidates.max_by_key(|&row| matrix[(row, k)].order())?;
        let (mut column, scale) = (matrix.column(k).into_owned(), Wide::from(1.0) / matrix[(pivot, k)]);
        column.swap_rows(k, pivot);
        for side in [&mut matrix, &mut inverse] {
            side.swap_rows(k, pivot);
            for mut target in side.column_iter_mut().filter(|target| !target[k].is_nothing()) {
                let leading = target[k] * scale;
                target.axpy(-leading, &column, 1.0.into());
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
        v.rows(0, self.liouvillian.populations).sum()
    }

    fn tilt(&self, x: &Counted<N>, k: usize, v: &Vector<N>) -> Vector<N> {
        let dwell = |unknown: usize| self.liouvillian.unknowns[unknown];
        let waiting = |unknown, _| (x.per_time[dwell(unknown).0] + x.per_time[dwell(unknown).1]).over(2) * v[unknown];
        let mut tilted = if k == 1 { DVector::from_fn(v.len(), waiting) } else { DVector::zeros(v.len()) };
        for entry in &self.liouvillian.entries {
            if let Some((left, right)) = entry.jumps {
                tilted[entry.to] +=
                    entry.value * (x.per_jump[left] + x.per_jump[right]).over(2).powi(k as u64) * v[entry.from];
            }
        }
        tilted
    }

    fn relax(&self, mut v: Vector<N>) -> Vector<N> {
        v[0] = Wide::ZERO;
        &self.inverse * v
    }
}
