//! Gives each node its cells, and each level its steps.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::Team;
use super::levels::Levels;
use super::steps::{self, DISCARDED, RESERVED_CELLS, Steps};
use crate::backend::gpu::shader::{Source, Sources};
use crate::compile::Precision;
use crate::graph::{ByNode, Graph, Id, Op};
use crate::support::cancel::checkpoint;
use crate::support::numbering::Numbering;

/// The loop iterations that one entry of a step costs. A contraction has up to 16 terms.
pub const SCALAR_ITERATIONS: usize = 3;
const CONTRACTION_ITERATIONS: usize = 20;

/// An entry of an `EVALUATE` step.
pub type Operation = [u32; 5];

pub struct Writer {
    pub team: Team,
    pub precision: Precision,
    pub steps: Steps,
    pub constants: Vec<f64>,
    /// Where those will start in their table.
    first_constant: usize,
    free_cells: Vec<u32>,
    pub cell_count: u32,
    pub ops: Numbering<Op>,
}

/// The plan, or the round of one of its searches.
pub struct Frame<'a> {
    pub graph: &'a Graph,
    /// Of a system, the first of its items.
    pub cells: ByNode<u32>,
    /// The table that describes each factor.
    pub systems: FxHashMap<Id, u32>,
    /// By factor, and whether they are transposed, the turns of its solves.
    pub turns: FxHashMap<(Id, bool), super::systems::Turns>,
}

impl<'a> Frame<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        Self { graph, cells: graph.table(DISCARDED), systems: FxHashMap::default(), turns: FxHashMap::default() }
    }

    pub fn operand_cells(&self, id: Id) -> Vec<u32> {
        self.graph.operands(id).iter().map(|&operand| self.cells[operand]).collect()
    }
}

impl Writer {
    pub fn new(team: Team, precision: Precision, first_constant: usize) -> Self {
        Self {
            team,
            precision,
            steps: Steps::new(team),
            constants: Vec::new(),
            first_constant,
            free_cells: Vec::new(),
            cell_count: RESERVED_CELLS,
            ops: Numbering::default(),
        }
    }

    pub fn plan(&mut self, graph: &Graph, nodes: &[Id], sources: &Sources, results: &[Id]) {
        let levels = Levels::new(graph, nodes, |id| sources.contains_key(&id), results);
        let mut frame = Frame::new(graph);
        let mut loads = Vec::new();
        for &id in &levels.nodes[0] {
            let cell = self.new_cell();
            frame.cells[id] = cell;
            loads.push(match sources.get(&id) {
                Some(&Source::Row(index)) => [cell, steps::BY_ROW, index as u32],
                Some(&Source::Column(index)) => [cell, steps::BY_COLUMN, index as u32],
                Some(&Source::Point(index)) => [cell, steps::BY_POINT, index as u32],
                Some(Source::Statistic(_)) => unreachable!("a screen is unrolled"),
                None => self.constant_into(cell, graph.as_constant(id).expect("a leaf without a source is a constant")),
            });
        }
        self.load(&loads);
        self.levels(&mut frame, &levels);
        let published: Vec<[u32; 2]> = results.iter().zip(0..).map(|(&id, index)| [index, frame.cells[id]]).collect();
        self.steps.share(steps::PUBLISH, &published, SCALAR_ITERATIONS);
    }

    pub fn new_cell(&mut self) -> u32 {
        self.free_cells.pop().unwrap_or_else(|| self.new_block(1))
    }

    /// The first of so many successive cells.
    pub fn new_block(&mut self, cells: usize) -> u32 {
        let first = self.cell_count;
        self.cell_count += cells as u32;
        first
    }

    /// An entry of a `LOAD` step.
    pub fn constant_into(&mut self, cell: u32, constant: f64) -> [u32; 3] {
        self.constants.push(constant);
        [cell, steps::CONSTANT, (self.first_constant + self.constants.len() - 1) as u32]
    }

    pub fn load(&mut self, loads: &[[u32; 3]]) {
        self.steps.share(steps::LOAD, loads, SCALAR_ITERATIONS);
    }

    pub fn operation(&mut self, op: Op, target: u32, operands: &[u32]) -> Operation {
        let [a, b, c] = [0, 1, 2].map(|index| operands[index.min(operands.len() - 1)]);
        [self.ops.number(op) as u32, target, a, b, c]
    }

    pub fn evaluate(&mut self, mut operations: Vec<Operation>) {
        // Neighbouring lanes then take the same branch.
        operations.sort_by_key(|&[code, ..]| code);
        self.steps.share(steps::EVALUATE, &operations, SCALAR_ITERATIONS);
    }

    /// Copies cells side by side, from the cell `block` on.
    pub fn copies(&mut self, cells: &[u32], block: u32) -> Vec<Operation> {
        cells.iter().zip(block..).map(|(&from, to)| self.operation(Op::Given, to, &[from])).collect()
    }

    /// All but the leaves, which must be in their cells.
    pub fn levels(&mut self, frame: &mut Frame, levels: &Levels) {
        for level in 1..levels.nodes.len() {
            checkpoint();
            self.level(frame, &levels.nodes[level]);
            let done = levels.last_read_at(frame.graph, level);
            let cells: BTreeSet<u32> = done.into_iter().map(|id| frame.cells[id]).collect();
            assert!(!cells.contains(&DISCARDED), "whatever is read has a cell");
            self.free_cells.extend(cells.into_iter().rev());
        }
    }

    fn level(&mut self, frame: &mut Frame, nodes: &[Id]) {
        let graph = frame.graph;
        let mut operations = Vec::new();
        let mut contractions = Vec::new();
        let mut wholes = Vec::new();
        let mut items = Vec::new();
        for &id in nodes {
            let operands = frame.operand_cells(id);
            match graph.op(id) {
                Op::Item => items.push(id),
                Op::Dot => {
                    frame.cells[id] = self.new_cell();
                    let pairs = self.steps.table(&operands);
                    contractions.push([frame.cells[id], pairs, pairs + operands.len() as u32]);
                }
                Op::Propagator => {
                    frame.cells[id] = self.new_block(operands.len());
                    operations.extend(self.copies(&operands, frame.cells[id]));
                }
                Op::Require => operations.push(self.operation(Op::Require, DISCARDED, &operands)),
                op if op.has_items() => wholes.push(id),
                // `shader::expression` refuses whatever is not a scalar operation.
                op => {
                    frame.cells[id] = self.new_cell();
                    operations.push(self.operation(op, frame.cells[id], &operands));
                }
            }
        }
        self.evaluate(operations);
        self.steps.share(steps::CONTRACT, &contractions, CONTRACTION_ITERATIONS);
        // The solves of one factor then follow each other, while it is in workgroup memory.
        wholes.sort_by_key(|&id| graph.operands(id).first());
        for id in wholes {
            frame.cells[id] = match graph.op(id) {
                Op::Factor => self.factor(frame, id),
                Op::Solve | Op::SolveTransposed => self.solve(frame, id),
                Op::Propagate => self.propagate(frame, id),
                Op::Quantile => self.quantile(frame, id),
                Op::Iterate => self.iterate(frame, id),
                op => panic!("no shader has {op:?}"),
            };
        }
        for id in items {
            frame.cells[id] = frame.cells[graph.operands(id)[0]] + graph.detail(id) as u32;
        }
    }
}
