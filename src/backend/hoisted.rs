//! The tables of what is the same along a row or down a column of the sweep, which both kernels read.

use std::ops::Range;

use super::cpu::Formulas;
use crate::compile::{Lowered, Varies};
use crate::graph::Id;
use crate::input::grid::Grid;
use crate::support::columns::Columns;

/// Points for a kernel.
#[derive(Clone, Copy)]
pub struct Points<'a> {
    /// The swept parameters, and then any statistics of earlier stages.
    pub inputs: &'a Columns,
    /// The index in the grid of the first. It matters only to a kernel that was laid out for the grid.
    pub first: u64,
}

pub struct Table {
    pub values: Columns,
    /// Which entries fail a check.
    pub doubtful: Vec<bool>,
}

pub struct Hoisted {
    pub row_length: u64,
    /// The nodes in the table of rows, and in that of columns.
    pub by_row: Vec<Id>,
    pub by_column: Vec<Id>,
    /// The other leaves: each node and its input.
    pub by_point: Vec<(Id, usize)>,
    rows: Formulas,
    pub columns: Option<Table>,
}

/// Successive points within one row.
pub struct Run {
    /// Its entry in the table of rows.
    pub row: usize,
    pub first_column: usize,
    pub points: Range<usize>,
}

impl Hoisted {
    /// `leaves` are the nodes that the work of a point starts from.
    pub fn new(lowered: &Lowered, leaves: &[Id], grid: &Grid) -> Self {
        let [by_row, by_column, by_point] = [Varies::ByRow, Varies::ByColumn, Varies::ByPoint]
            .map(|way| lowered.leaves_by(way, leaves.iter().copied()));
        let tape = lowered.hoisted_tape(Varies::ByColumn, &by_column);
        let columns = (!tape.leaves.is_empty()).then(|| {
            let (mut values, feed) =
                (Columns::default(), |input, first: usize, out: &mut [f64]| grid.fill(input, first as u64, out));
            let doubtful = Formulas::new(&lowered.graph, tape).run(lowered.row_length as usize, feed, &mut values);
            Table { values, doubtful }
        });
        let rows = Formulas::new(&lowered.graph, lowered.hoisted_tape(Varies::ByRow, &by_row));
        let by_point = by_point.into_iter().map(|id| (id, lowered.graph.detail(id))).collect();
        Self { row_length: lowered.row_length, by_row, by_column, by_point, rows, columns }
    }

    pub fn runs(&self, points: Points) -> Vec<Run> {
        let runs = Grid::runs(self.row_length, 1, points.first, points.inputs.rows()).enumerate();
        runs.map(|(row, (column, points))| Run { row, first_column: column as usize, points }).collect()
    }

    /// The table of the rows that these runs are in.
    pub fn rows(&self, points: Points, runs: &[Run]) -> Table {
        let feed = |input: usize, first: usize, out: &mut [f64]| {
            out.iter_mut()
                .zip(&runs[first..])
                .for_each(|(value, run)| *value = points.inputs.column(input)[run.points.start]);
        };
        let mut values = Columns::default();
        Table { doubtful: self.rows.run(runs.len(), feed, &mut values), values }
    }

    /// Marks the points whose row or column is doubtful.
    pub fn spread_doubt(&self, rows: &Table, runs: &[Run], doubtful: &mut [bool]) {
        for run in runs {
            let doubtful = &mut doubtful[run.points.clone()];
            match &self.columns {
                _ if rows.doubtful[run.row] => doubtful.fill(true),
                Some(columns) => doubtful
                    .iter_mut()
                    .zip(&columns.doubtful[run.first_column..])
                    .for_each(|(point, column)| *point |= column),
                None => {}
            }
        }
    }
}
