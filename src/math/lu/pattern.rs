//! The layout of a matrix, and the method by which it is solved.

use std::ops::Range;

use super::krylov::Iteration;
use super::links::{Links, steps_of};
use super::markowitz;
use super::panels::Panels;
use crate::math::Field;

/// A margin on the distances in a graph, as a measure of its span.
const SPAN_PER_DEPTH: usize = 8;
const LEAST_SPAN: usize = 2000;

/// Where the entries of a matrix are, with its states in the order of their elimination.
///
/// Entries are stored by rows: those before the diagonal, the diagonal, then those after it.
pub struct Pattern {
    /// The state eliminated at each step.
    pub order: Vec<usize>,
    pub columns: Vec<u32>,
    pub row_starts: Vec<u32>,
    pub diagonals: Vec<u32>,
    pub purpose: Purpose,
    pub method: Method,
    /// The length of the chains along which roundings can add up in step: all the states, unless it is of a higher
    /// dimension than a chain.
    pub span: usize,
    /// By row, how many are nested from it on, up to 255.
    nested: Vec<u8>,
}

pub enum Method {
    /// The pattern has room for the fill, and is factored in place. This alone runs on many points at once.
    Rows,
    Panels(Panels),
    Iteration(Box<Iteration>),
    /// An elimination is beyond the limits, by these estimates.
    Beyond {
        entries: u64,
        work: u64,
    },
}

/// What a factorisation is for. It matters only where the factors fill in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// Its pivots matter, or its entries may have any sign.
    Pivots,
    /// Its entries are rates, none negative, and only its solves are used. A residual can then vouch for those.
    Solves,
    /// The same, and the solves may come with bounds in place of a relative accuracy.
    Iteration,
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.order == other.order
            && self.columns == other.columns
            && self.row_starts == other.row_starts
            && self.purpose == other.purpose
    }
}

impl Eq for Pattern {}

impl Pattern {
    /// `None` unless the factors are small, or hardly fill in.
    pub(super) fn by_rows(links: &Links) -> Option<Self> {
        let (order, filled) = markowitz::filled(links)?;
        Some(Self::laid_out(order, &filled, Purpose::Pivots, Method::Rows))
    }

    /// `links` are between steps.
    pub(super) fn laid_out(order: Vec<usize>, links: &Links, purpose: Purpose, method: Method) -> Self {
        let columns = Vec::with_capacity(links.entries());
        let nested = vec![1; order.len()];
        let span = match method {
            Method::Rows | Method::Beyond { .. } => order.len(),
            Method::Panels(_) | Method::Iteration(_) => order.len().min(LEAST_SPAN.max(SPAN_PER_DEPTH * links.depth())),
        };
        let mut pattern =
            Self { order, columns, row_starts: vec![0], diagonals: Vec::new(), purpose, method, span, nested };
        for step in 0..links.size() {
            let row = links.of(step);
            let (before, after) = row.split_at(row.partition_point(|&column| column < step as u32));
            pattern.columns.extend(before);
            pattern.diagonals.push(pattern.columns.len() as u32);
            pattern.columns.push(step as u32);
            pattern.columns.extend(after);
            pattern.row_starts.push(pattern.columns.len() as u32);
        }
        for next in (1..links.size()).rev() {
            let [own, of_next] = [next - 1, next].map(|row| &pattern.columns[pattern.upper(row)]);
            if own.split_first() == Some((&(next as u32), of_next)) {
                pattern.nested[next - 1] = pattern.nested[next].saturating_add(1);
            }
        }
        pattern
    }

    pub fn is_by_rows(&self) -> bool {
        matches!(self.method, Method::Rows)
    }

    /// Whether a solve gives a bound on the error of each result, after those.
    pub fn gives_bounds(&self) -> bool {
        matches!(self.method, Method::Iteration(_))
    }

    /// How many numbers a solve gives.
    pub fn results_of_solve(&self) -> usize {
        self.size() * (1 + usize::from(self.gives_bounds()))
    }

    /// Whether it iterates, and has come near to giving up at some point.
    pub fn has_iterated_slowly(&self) -> bool {
        matches!(&self.method, Method::Iteration(iteration) if iteration.is_near_its_limit())
    }

    /// Roughly the numbers that one point keeps.
    pub fn numbers_kept(&self) -> usize {
        match &self.method {
            Method::Rows | Method::Beyond { .. } => self.entries(),
            Method::Panels(panels) => self.entries() + panels.numbers_kept(),
            Method::Iteration(_) => 4 * self.entries() + Iteration::VECTORS * self.size(),
        }
    }

    pub fn size(&self) -> usize {
        self.order.len()
    }

    pub fn entries(&self) -> usize {
        self.columns.len()
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> Range<usize> {
        self.row_starts[row] as usize..self.row_starts[row + 1] as usize
    }

    #[inline(always)]
    pub fn lower(&self, row: usize) -> Range<usize> {
        self.row_starts[row] as usize..self.diagonal(row)
    }

    #[inline(always)]
    pub fn diagonal(&self, row: usize) -> usize {
        self.diagonals[row] as usize
    }

    #[inline(always)]
    pub fn upper(&self, row: usize) -> Range<usize> {
        self.diagonal(row) + 1..self.row_starts[row + 1] as usize
    }

    /// The column of the entry at this place.
    #[inline(always)]
    pub fn column(&self, at: usize) -> usize {
        self.columns[at] as usize
    }

    /// Whether each of so many rows has, after its diagonal, just the next one and that one's columns.
    #[inline(always)]
    pub fn is_nested(&self, first: usize, rows: usize) -> bool {
        usize::from(self.nested[first]) >= rows
    }

    /// The position of an entry that is in the pattern.
    pub fn position(&self, row: usize, column: usize) -> usize {
        let offset = self.columns[self.row(row)].binary_search(&(column as u32));
        self.row(row).start + offset.expect("the entry is in the pattern")
    }

    /// The row, the column and the place of each entry.
    pub fn places(&self) -> impl Iterator<Item = (usize, usize, usize)> {
        (0..self.size()).flat_map(move |row| self.row(row).map(move |at| (row, self.column(at), at)))
    }

    /// By row, the sum of its entries: all the rates out of its state.
    pub(super) fn totals(&self, rates: &[f64]) -> Vec<f64> {
        (0..self.size()).map(|row| rates[self.row(row)].iter().sum()).collect()
    }

    /// The entries of this pattern, laid out by another whose states are this one's steps.
    pub(super) fn moved_to<F: Field>(&self, other: &Self, entries: &[F]) -> Vec<F> {
        let steps = steps_of(&other.order);
        let mut moved = entries.to_vec();
        for (row, column, at) in self.places() {
            moved[other.position(steps[row], steps[column])] = entries[at];
        }
        moved
    }

    /// The multiplications that one factorisation takes.
    pub fn work(&self) -> u64 {
        match &self.method {
            Method::Rows => {
                let lower = (0..self.size()).flat_map(|row| &self.columns[self.lower(row)]);
                lower.map(|&k| self.upper(k as usize).len() as u64 + 2).sum::<u64>() + self.entries() as u64
            }
            Method::Panels(panels) => panels.work,
            Method::Iteration(_) | Method::Beyond { .. } => self.entries() as u64,
        }
    }

    /// Roughly those of one solve.
    pub fn work_of_solve(&self) -> u64 {
        match &self.method {
            Method::Rows | Method::Beyond { .. } => self.entries() as u64,
            Method::Panels(panels) => panels.entries as u64,
            Method::Iteration(_) => Iteration::USUAL_WORK_PER_ENTRY * self.entries() as u64,
        }
    }
}
