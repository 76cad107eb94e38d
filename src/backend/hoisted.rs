//! The tables of what is the same along a row or down a column, which both kernels read.

use super::cpu::{Columnwise, Feed};
use crate::compile::{Layout, Lowered, Run, Varies};
use crate::graph::Id;
use crate::support::columns::Columns;

/// Points for a kernel.
#[derive(Clone, Copy)]
pub struct Points<'a> {
    /// The inputs, and then any statistics of earlier stages.
    pub inputs: &'a Columns,
    /// The index of the first, which places them in the layout.
    pub first: u64,
}

/// Successive points whose inputs are made only where they are needed, which on a grid is once for each row.
#[derive(Clone, Copy)]
pub struct Stretch<'a> {
    pub first: u64,
    pub count: usize,
    pub feed: Feed<'a>,
}

pub struct Table {
    pub values: Columns,
    /// Which entries fail a check.
    pub doubtful: Vec<bool>,
}

pub struct Hoisted {
    pub layout: Layout,
    /// The nodes in the table of rows, and in that of columns.
    pub by_row: Vec<Id>,
    pub by_column: Vec<Id>,
    /// The other leaves.
    pub by_point: Vec<Id>,
    rows: Columnwise,
    pub columns: Option<Table>,
}

impl Hoisted {
    /// `leaves` are the nodes that the work of a point starts from.
    pub fn new(lowered: &Lowered, leaves: &[Id]) -> Self {
        let [by_row, by_column, by_point] = [Varies::ByRow, Varies::ByColumn, Varies::ByPoint]
            .map(|way| lowered.leaves_by(way, leaves.iter().copied()));
        let program = |way, leaves: &[Id]| Columnwise::new(&lowered.graph, leaves, &lowered.hoisted_checks(way));
        let of_columns = program(Varies::ByColumn, &by_column);
        let columns = of_columns.has_inputs().then(|| {
            let mut values = Columns::default();
            let doubtful = of_columns.run_on(&lowered.layout.first_row, &mut values);
            Table { values, doubtful }
        });
        let rows = program(Varies::ByRow, &by_row);
        Self { layout: lowered.layout.clone(), by_row, by_column, by_point, rows, columns }
    }

    /// The table of the rows that these runs are in. `feed` gives the inputs at their points.
    pub fn rows(&self, feed: Feed, runs: &[Run]) -> Table {
        let by_row = |input: usize, first: usize, out: &mut [f64]| {
            for (value, run) in out.chunks_mut(1).zip(&runs[first..]) {
                feed(input, run.points.start, value);
            }
        };
        let mut values = Columns::default();
        Table { doubtful: self.rows.run(runs.len(), &by_row, &mut values), values }
    }

    /// Marks the points whose row or column is doubtful.
    pub fn spread_doubt(&self, rows: &Table, runs: &[Run], doubtful: &mut [bool]) {
        for run in runs {
            let doubtful = &mut doubtful[run.points.clone()];
            match &self.columns {
                _ if rows.doubtful[run.row] => doubtful.fill(true),
                Some(columns) => {
                    for (point, column) in doubtful.iter_mut().zip(&columns.doubtful[run.first_column..]) {
                        *point |= column;
                    }
                }
                None => {}
            }
        }
    }
}
