//! Tapes all of whose leaves are inputs, run over columns.

use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use super::extended::ExtendedProgram;
use super::program::Program;
use crate::compile::{Slot, Tape, range_checks};
use crate::graph::{Graph, Id, Op};
use crate::math::Extended;
use crate::model::members;
use crate::support::columns::{self, Columns};
use crate::support::simd::Simd;

/// Gives an input from some row on: `feed(input, first_row, values)`.
pub type Feed<'a> = &'a dyn Fn(usize, usize, &mut [f64]);

/// By row and input, the full values of those that f64 has rounded to zero, a subnormal or infinity.
pub type OutOfRange = FxHashMap<(usize, usize), Extended>;

/// Computes in f64, and says where a check fails.
pub struct Columnwise {
    program: Program,
    /// The input and the slot of each leaf.
    inputs: Vec<(usize, Slot)>,
}

impl Columnwise {
    pub fn new(graph: &Graph, results: &[Id], checks: &[Id]) -> Self {
        let tape = Tape::new(graph, results, checks, |_| false);
        assert!(tape.leaves.iter().all(|&(id, _)| graph.op(id) == Op::Input));
        let inputs = tape.leaves.iter().map(|&(id, slot)| (graph.detail(id), slot)).collect();
        // These run too seldom, or are too short, to repay compiling.
        Self { program: Program::new(tape, Simd::detect(), false), inputs }
    }

    pub fn has_inputs(&self) -> bool {
        !self.inputs.is_empty()
    }

    /// Fills `results`, and returns which rows fail a check.
    pub fn run(&self, rows: usize, feed: Feed, results: &mut Columns) -> Vec<bool> {
        let mut doubtful = vec![false; rows];
        results.reshape(self.program.tape.results.len(), rows);
        if self.program.tape.results.is_empty() && self.program.tape.steps.is_empty() {
            return doubtful;
        }
        self.program.with_frame(|frame| {
            for piece in self.program.pieces(0..rows) {
                for &(input, slot) in &self.inputs {
                    feed(input, piece.start, &mut frame.slot(slot)[..piece.len()]);
                }
                self.program.run(frame, piece, results, &mut doubtful);
            }
        });
        doubtful
    }

    pub fn run_on(&self, inputs: &Columns, results: &mut Columns) -> Vec<bool> {
        self.run(inputs.rows(), &|input, first, values| inputs.copy_from(input, first, values), results)
    }
}

/// Computes formulas as they are defined: in f64, and again where a value on the way has left its range.
pub struct Formulas {
    graph: Graph,
    results: Vec<Id>,
    quick: Columnwise,
    extended: OnceLock<ExtendedProgram>,
    /// Whether results beyond the range of f64 are wanted in full too.
    pub keeps_range: bool,
}

impl Formulas {
    pub fn new(mut graph: Graph, results: Vec<Id>) -> Self {
        let formulas = graph.needed(results.iter().copied(), |_| false);
        let checks = range_checks(&mut graph, &formulas, |_| true);
        Self {
            quick: Columnwise::new(&graph, &results, &checks),
            graph,
            results,
            extended: OnceLock::new(),
            keeps_range: false,
        }
    }

    /// Returns the results that are out of range, by row and column, if it keeps those.
    pub fn run(&self, rows: usize, feed: Feed, out_of_range: &OutOfRange, results: &mut Columns) -> OutOfRange {
        let mut in_full = OutOfRange::default();
        let mut has_escaped = self.quick.run(rows, feed, results);
        for &(row, _) in out_of_range.keys() {
            has_escaped[row] = true;
        }
        if !columns::any(&has_escaped) {
            return in_full;
        }
        let input = |input: usize, row: usize| {
            let mut value = [0.0];
            feed(input, row, &mut value);
            let known = if value[0].is_normal() { None } else { out_of_range.get(&(row, input)) };
            known.copied().unwrap_or(value[0].into())
        };
        let program =
            self.extended.get_or_init(|| ExtendedProgram::new(&self.graph, &self.results, &[], Simd::detect()));
        program.run(&members(&has_escaped).collect::<Vec<_>>(), &input, &mut |row, values| {
            for (column, value) in values.iter().enumerate() {
                results.column_mut(column)[row] = value.to_f64();
                if self.keeps_range && value.is_out_of_range() {
                    in_full.insert((row, column), *value);
                }
            }
        });
        in_full
    }

    pub fn run_on(&self, inputs: &Columns, out_of_range: &OutOfRange, results: &mut Columns) -> OutOfRange {
        self.run(inputs.rows(), &|input, first, values| inputs.copy_from(input, first, values), out_of_range, results)
    }
}
