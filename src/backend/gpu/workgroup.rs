//! Turns a plan into the tables that `shaders/workgroup.wgsl` works through.
//!
//! Nodes are sorted into levels that depend only on earlier levels, and each level becomes a few steps. Every value of
//! a point lives in a numbered *cell*.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::propagation::{self, MOST_SQUARINGS, series_terms};
use super::shader::{self, LANES, Source, Sources};
use super::steps::{self, ABSENT, Step, Steps};
use crate::compile::Precision;
use crate::graph::{ByNode, Graph, Id, Op};
use crate::math::lu::Pattern;
use crate::support::numbering::Numbering;

/// The table of places grows with its square.
pub const MOST_STATES: usize = 256;

/// The first cell says whether the point is doubtful, and the second takes results that nothing reads.
const DISCARDED: u32 = 1;
const RESERVED_CELLS: u32 = 2;

/// The loop iterations that one entry of a step costs. A contraction has up to 16 terms.
const SCALAR_ITERATIONS: usize = 3;
const CONTRACTION_ITERATIONS: usize = 20;
/// Those of eliminating a state, besides the ones for its neighbours.
const PIVOT_ITERATIONS: usize = 8;

pub struct Program {
    pub words: Vec<u32>,
    /// To be appended to the table of columns.
    pub constants: Vec<f64>,
    pub cells: u32,
    /// The steps of each dispatch.
    pub dispatches: Vec<Range<u32>>,
    /// By the code that stands for each in `words`.
    ops: Vec<Op>,
    precision: Precision,
    propagates: bool,
}

impl Program {
    /// `tabulated` is the length of the table of columns.
    pub fn new(
        graph: &Graph,
        nodes: &[Id],
        sources: &Sources,
        results: &[Id],
        tabulated: usize,
        precision: Precision,
    ) -> Self {
        let levels = Levels::new(graph, nodes, sources, results);
        let mut writer = Writer::new(graph, precision);
        let constants = writer.load(&levels.nodes[0], sources, tabulated);
        for level in 1..levels.nodes.len() {
            writer.level(&levels.nodes[level]);
            writer.release(levels.last_read_at(graph, level));
        }
        writer.publish(results);
        let (words, dispatches) = writer.steps.finish();
        let propagates = nodes.iter().any(|&id| graph.op(id) == Op::Propagate);
        Self { words, constants, cells: writer.cell_count, dispatches, ops: writer.ops.all, precision, propagates }
    }

    pub fn shader(&self) -> String {
        let mut source = shader::prelude(self.precision) + &steps::shared_constants();
        let _ = writeln!(source, "const MOST_STATES = {MOST_STATES}u;");
        source.extend([
            include_str!("../../../shaders/workgroup.wgsl"),
            include_str!("../../../shaders/factor.wgsl"),
            include_str!("../../../shaders/solve.wgsl"),
            include_str!("../../../shaders/contract.wgsl"),
        ]);
        if self.propagates {
            source += &propagation::prelude(self.precision);
            source += include_str!("../../../shaders/propagate_workgroup.wgsl");
        } else {
            source += "fn propagate(table: u32, phase: u32) {}\n";
        }
        source += "fn operate(op: u32, a: real, b: real, c: real) -> real {\n    var value = a;\n    switch op {\n";
        for (code, &op) in self.ops.iter().enumerate() {
            let assignment = if op == Op::Require { "" } else { "value = " };
            let expression = shader::expression(op, ["a", "b", "c"]);
            let _ = writeln!(source, "        case {code}u: {{ {assignment}{expression}; }}");
        }
        source + "        default: {}\n    }\n    return value;\n}\n"
    }
}

struct Levels {
    /// The leaves are level 0.
    nodes: Vec<Vec<Id>>,
    /// The last level that reads each node.
    last_read: ByNode<usize>,
}

impl Levels {
    fn new(graph: &Graph, nodes: &[Id], sources: &Sources, results: &[Id]) -> Self {
        let mut levels = Self { nodes: vec![Vec::new()], last_read: graph.table(0) };
        let mut level_of = graph.table(0);
        for &id in nodes {
            if !sources.contains_key(&id) && graph.op(id) != Op::Const {
                let operands = graph.operands(id);
                let latest = operands.iter().map(|&operand| level_of[operand]).max().unwrap_or(0);
                // An item is only a name for a cell of its system.
                level_of[id] = latest + usize::from(graph.op(id) != Op::Item);
                for &operand in operands {
                    levels.last_read[operand] = levels.last_read[operand].max(level_of[id]);
                }
            }
            if level_of[id] == levels.nodes.len() {
                levels.nodes.push(Vec::new());
            }
            levels.nodes[level_of[id]].push(id);
        }
        for &id in results {
            levels.last_read[id] = usize::MAX;
        }
        levels
    }

    /// The single values that nothing needs after this level.
    fn last_read_at(&self, graph: &Graph, level: usize) -> Vec<Id> {
        let operands = self.nodes[level].iter().flat_map(|&id| graph.operands(id)).copied();
        operands.filter(|&id| self.last_read[id] == level && !graph.op(id).has_items()).collect()
    }
}

struct Writer<'a> {
    graph: &'a Graph,
    precision: Precision,
    steps: Steps,
    /// Of a system, the first of its items.
    cells: ByNode<u32>,
    free_cells: Vec<u32>,
    cell_count: u32,
    /// The table that describes each factor.
    systems: FxHashMap<Id, u32>,
    ops: Numbering<Op>,
}

impl<'a> Writer<'a> {
    fn new(graph: &'a Graph, precision: Precision) -> Self {
        Self {
            graph,
            precision,
            steps: Steps::default(),
            cells: graph.table(DISCARDED),
            free_cells: Vec::new(),
            cell_count: RESERVED_CELLS,
            systems: FxHashMap::default(),
            ops: Numbering::default(),
        }
    }

    fn new_cell(&mut self, id: Id) -> u32 {
        self.cells[id] = self.free_cells.pop().unwrap_or_else(|| self.new_block(1));
        self.cells[id]
    }

    /// The first of so many successive cells.
    fn new_block(&mut self, cells: usize) -> u32 {
        let first = self.cell_count;
        self.cell_count += cells as u32;
        first
    }

    fn release(&mut self, nodes: Vec<Id>) {
        let cells: BTreeSet<u32> = nodes.into_iter().map(|id| self.cells[id]).collect();
        assert!(!cells.contains(&DISCARDED), "whatever is read has a cell");
        self.free_cells.extend(cells.into_iter().rev());
    }

    fn code(&mut self, op: Op) -> u32 {
        self.ops.number(op) as u32
    }

    /// Returns the constants, which are read from after the `tabulated` numbers.
    fn load(&mut self, leaves: &[Id], sources: &Sources, tabulated: usize) -> Vec<f64> {
        let mut constants = Vec::new();
        let mut entries = Vec::new();
        for &id in leaves {
            let (table, index) = match sources.get(&id) {
                Some(&Source::Row(index)) => (steps::BY_ROW, index),
                Some(&Source::Column(index)) => (steps::BY_COLUMN, index),
                Some(&Source::Point(index)) => (steps::BY_POINT, index),
                None => {
                    constants.push(self.graph.as_constant(id).expect("a leaf without a source is a constant"));
                    (steps::CONSTANT, tabulated + constants.len() - 1)
                }
            };
            entries.push([self.new_cell(id), table, index as u32]);
        }
        self.steps.share(steps::LOAD, &entries, SCALAR_ITERATIONS, &[]);
        constants
    }

    fn level(&mut self, nodes: &[Id]) {
        let graph = self.graph;
        let mut operations = Vec::new();
        let mut contractions = Vec::new();
        let mut systems = Vec::new();
        for &id in nodes {
            let operands: Vec<u32> = graph.operands(id).iter().map(|&operand| self.cells[operand]).collect();
            match graph.op(id) {
                Op::Item => self.cells[id] = operands[0] + graph.detail(id) as u32,
                Op::Dot => {
                    let pairs = self.steps.table(&operands);
                    contractions.push([self.new_cell(id), pairs, pairs + operands.len() as u32]);
                }
                Op::Factor => {
                    systems.push((id, self.gather(&operands, &mut operations)));
                    self.cells[id] = self.new_block(graph.pattern(id).size());
                }
                Op::Solve | Op::SolveTransposed => {
                    self.cells[id] = self.gather(&operands[1..], &mut operations);
                    systems.push((id, self.cells[id]));
                }
                Op::Propagator => self.cells[id] = self.gather(&operands, &mut operations),
                Op::Propagate => self.propagate(id, operands[1]),
                // `shader::expression` refuses whatever is not a scalar operation.
                op => {
                    let [a, b, c] = [0, 1, 2].map(|index| operands[index.min(operands.len() - 1)]);
                    let target = if op == Op::Require { DISCARDED } else { self.new_cell(id) };
                    operations.push([self.code(op), target, a, b, c]);
                }
            }
        }
        // Neighbouring lanes then take the same branch.
        operations.sort_by_key(|&[code, ..]| code);
        self.steps.share(steps::EVALUATE, &operations, SCALAR_ITERATIONS, &[]);
        self.steps.share(steps::CONTRACT, &contractions, CONTRACTION_ITERATIONS, &[1, 2]);
        for (id, block) in systems {
            if graph.op(id) == Op::Factor { self.factor(id, block) } else { self.solve(id, block) }
        }
    }

    /// Copies cells side by side, for a system to work on in place, and returns the first.
    fn gather(&mut self, cells: &[u32], operations: &mut Vec<[u32; 5]>) -> u32 {
        let block = self.new_block(cells.len());
        let copy = self.code(Op::Given);
        operations.extend(cells.iter().zip(block..).map(|(&from, to)| [copy, to, from, from, from]));
        block
    }

    /// `entries` is the first cell of the matrix.
    fn factor(&mut self, id: Id, entries: u32) {
        let pattern: &Pattern = self.graph.pattern(id);
        let size = pattern.size();
        // Where each entry of the dense matrix is among the stored ones, and the later rows that reach each state.
        let mut places = vec![ABSENT; size * size];
        let mut sources = vec![Vec::new(); size];
        for row in 0..size {
            for at in pattern.row(row) {
                places[row * size + pattern.columns[at] as usize] = at as u32;
            }
            for at in pattern.lower(row) {
                sources[pattern.columns[at] as usize].push(row as u32);
            }
        }
        // A state itself, and the later states that it reaches.
        let onward = |state: usize| &pattern.columns[pattern.diagonal(state)..pattern.row(state).end];
        let mut list_starts = Vec::new();
        for (state, sources) in sources.iter().enumerate() {
            list_starts.push(self.steps.table(onward(state)));
            list_starts.push(self.steps.table(sources));
        }
        list_starts.push(self.steps.table(&[]));
        let neighbours = self.steps.table_with_offsets(&list_starts, 0..list_starts.len());
        let places = self.steps.table(&places);
        let system = self.steps.table_with_offsets(&[size as u32, entries, self.cells[id], places, neighbours], 3..5);
        self.systems.insert(id, system);

        let mut first = 0;
        let mut iterations = 0;
        for (state, sources) in sources.iter().enumerate() {
            let targets = onward(state).len();
            iterations += targets + targets * (sources.len() + 1) / LANES as usize + PIVOT_ITERATIONS;
            if iterations > steps::MOST_ITERATIONS / 2 || state + 1 == size {
                let end = state as u32 + 1;
                self.steps.push(Step { kind: steps::FACTOR, table: system, arguments: [first, end], iterations });
                first = end;
                iterations = 0;
            }
        }
    }

    /// `vector` is the first cell of the right-hand side, which becomes the solution.
    fn solve(&mut self, id: Id, vector: u32) {
        let factor = self.graph.operands(id)[0];
        let size = self.graph.pattern(factor).size();
        let is_transposed = self.graph.op(id) == Op::SolveTransposed;
        // Down and up again, with the lanes sharing each state's neighbours.
        let iterations = (2 * size + 1) * (size / LANES as usize + SCALAR_ITERATIONS);
        let table = self.systems[&factor];
        self.steps.push(Step { kind: steps::SOLVE, table, arguments: [vector, is_transposed.into()], iterations });
    }

    /// `time` is a cell.
    fn propagate(&mut self, id: Id, time: u32) {
        const NOTES: usize = 3;
        let propagator = self.graph.operands(id)[0];
        let wiring = self.graph.wiring(propagator);
        let size = wiring.size();
        let mut rows = Vec::new();
        for row in 0..size {
            let layer = wiring.layer_of(row);
            rows.extend([wiring.row(row).start, layer.start, layer.end].map(|index| index as u32));
        }
        rows.push(wiring.couplings.len() as u32);
        let columns: Vec<u32> = wiring.couplings.iter().map(|&(_, to)| to).collect();
        let [rows, columns] = [rows, columns].map(|words| self.steps.table(&words));

        let couplings = self.cells[propagator];
        let decay = couplings + wiring.couplings.len() as u32;
        let initial = decay + size as u32;
        let [notes, matrix, product, vector] =
            [NOTES, size * size, size * size, size].map(|cells| self.new_block(cells));
        self.cells[id] = vector;
        let words = [size as u32, couplings, decay, initial, time, notes, matrix, product, vector, rows, columns];
        let table = self.steps.table_with_offsets(&words, 9..11);
        // A product and its sums of rows, which is the most that any phase takes.
        let iterations = (steps::rounds(size * size) + steps::rounds(size)) * (size + SCALAR_ITERATIONS);
        for phase in 0..series_terms(self.precision) + MOST_SQUARINGS + 2 {
            self.steps.push(Step { kind: steps::PROPAGATE, table, arguments: [phase, 0], iterations });
        }
    }

    fn publish(&mut self, results: &[Id]) {
        let cells: Vec<u32> = results.iter().map(|&id| self.cells[id]).collect();
        let table = self.steps.table(&cells);
        let iterations = steps::rounds(cells.len());
        self.steps.push(Step { kind: steps::PUBLISH, table, arguments: [cells.len() as u32, 0], iterations });
    }
}
