//! Some points on their way through an engine.

use std::ops::Range;

use crate::backend::cpu::OutOfRange;
use crate::math::Extended;
use crate::support::columns::{self, Columns};
use crate::support::status::Status;

/// How well the statistics of a batch are to be computed. A search takes no more care than each trial needs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Care {
    /// A GPU's kernel alone, with a bound on its errors.
    Device,
    /// The same on the CPU.
    Kernel,
    /// To the promise. In a search, that is the promise of f64.
    #[default]
    Promised,
    /// To the last bit.
    Exact,
    /// By the reference, for verification.
    Reference,
}

/// It keeps its memory from one use to the next.
#[derive(Default)]
pub struct Batch {
    /// The index of the first point among all of the caller's.
    pub first: u64,
    /// `None` where every point has a row.
    pub(super) remnant: Option<Remnant>,
    pub(super) care: Care,
    /// The inputs, the statistics, and in a search the errors of those.
    pub values: Columns,
    pub statuses: Vec<Status>,
    pub is_repaired: Vec<bool>,
    /// The statistics that are not a number only because they were beyond a limit.
    pub abandoned: Vec<Abandoned>,
    /// By row and column of `values`, the statistics that formulas compute with and that no f64 holds in full.
    pub out_of_range: OutOfRange,
    /// The outputs that are more than a statistic or an input.
    pub(super) computed: Columns,
    pub(super) computed_out_of_range: OutOfRange,
    /// The rows whose optimum is at an end of an interval.
    pub optima_at_an_end: u64,
    /// The results of one solver.
    pub(super) results: Columns,
}

/// What a GPU's screen has left of so many points.
pub(super) struct Remnant {
    pub points: u64,
    /// By row: its point, counted from the first, and whether it came back only because it is in the sample.
    pub offsets: Vec<usize>,
    pub were_droppable: Vec<bool>,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Abandoned {
    pub row: usize,
    pub statistic: usize,
}

impl Batch {
    pub fn rows(&self) -> usize {
        self.values.rows()
    }

    /// The indices of the points, with any that a screen has dropped.
    pub fn points(&self) -> Range<u64> {
        self.first..self.first + self.remnant.as_ref().map_or(self.rows() as u64, |remnant| remnant.points)
    }

    pub fn point_in(&self, row: usize) -> u64 {
        self.first + self.remnant.as_ref().map_or(row, |remnant| remnant.offsets[row]) as u64
    }

    pub(super) fn row_of(&self, point: u64) -> Option<usize> {
        let offset = self.points().contains(&point).then(|| (point - self.first) as usize)?;
        self.remnant.as_ref().map_or(Some(offset), |remnant| remnant.offsets.binary_search(&offset).ok())
    }

    pub fn repaired(&self) -> u64 {
        if !columns::any(&self.is_repaired) {
            return 0;
        }
        self.is_repaired.iter().filter(|&&is_repaired| is_repaired).count() as u64
    }

    /// In full, even if it is out of range.
    pub(super) fn value(&self, row: usize, column: usize) -> Extended {
        self.out_of_range.get(&(row, column)).copied().unwrap_or_else(|| self.values.column(column)[row].into())
    }

    /// Forgets all results. `values` must already have the right shape.
    pub(super) fn clear(&mut self, first: u64) {
        self.first = first;
        self.remnant = None;
        self.statuses.clear();
        self.statuses.resize(self.values.rows(), Status::Ok);
        self.is_repaired.clear();
        self.is_repaired.resize(self.values.rows(), false);
        self.abandoned.clear();
        self.out_of_range.clear();
        self.optima_at_an_end = 0;
    }

    /// Leaves every row without the values from this column on, for this reason.
    pub(super) fn blank(&mut self, first_column: usize, status: Status) {
        self.statuses.fill(status);
        for column in first_column..self.values.count() {
            self.values.column_mut(column).fill(f64::NAN);
        }
    }

    /// A batch of these rows alone.
    pub(super) fn part(&self, rows: &[usize]) -> Self {
        let mut part = Self { values: self.values.select(rows), care: self.care, ..Self::default() };
        part.clear(0);
        part
    }

    /// Takes back the results of a [`Self::part`].
    pub(super) fn absorb(&mut self, part: &Self, rows: &[usize]) {
        self.values.scatter(&part.values, rows);
        for (from, &to) in rows.iter().enumerate() {
            self.statuses[to] = part.statuses[from];
            self.is_repaired[to] = part.is_repaired[from];
        }
        self.out_of_range.extend(part.out_of_range.iter().map(|(&(row, column), &value)| ((rows[row], column), value)));
        self.abandoned
            .extend(part.abandoned.iter().map(|&abandoned| Abandoned { row: rows[abandoned.row], ..abandoned }));
    }
}
