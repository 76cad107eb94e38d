//! Turns a plan into the tables that `shaders/workgroup.wgsl` works through.
//!
//! Nodes are sorted into levels that depend only on earlier levels, and each level becomes a few steps.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::shader::{self, LANES, Source, Sources};
use crate::compile::Precision;
use crate::graph::{ByNode, Graph, Id, Op};
use crate::math::lu::Pattern;

/// The table of places grows with its square.
pub const MOST_STATES: usize = 256;
/// Lavapipe silently ends loops after 65,535 iterations of one invocation, so a dispatch stays well below that.
const MOST_ITERATIONS: usize = 24_000;
/// Steps are cut to this many entries for each lane, so that any one fits a dispatch.
const MOST_ENTRIES_PER_LANE: usize = 256;

/// Declares constants for Rust and for WGSL at once.
macro_rules! shared {
    ($($name:ident = $value:expr),*) => {
        $(const $name: u32 = $value;)*

        fn shared_constants() -> String {
            [$(format!("const {} = {}u;\n", stringify!($name), $name)),*].concat()
        }
    };
}

shared!(
    LOAD = 0,
    EVALUATE = 1,
    CONTRACT = 2,
    FACTOR = 3,
    SOLVE = 4,
    PUBLISH = 5,
    BY_ROW = 0,
    BY_COLUMN = 1,
    BY_POINT = 2,
    CONSTANT = 3,
    ABSENT = u32::MAX
);

/// The first cell holds the doubt, and the second takes results that nothing reads.
const DISCARDED: u32 = 1;

pub struct Program {
    pub words: Vec<u32>,
    /// To be appended to the table of columns.
    pub constants: Vec<f64>,
    pub cells: u32,
    /// The steps of each dispatch.
    pub dispatches: Vec<Range<u32>>,
    ops: BTreeMap<u32, Op>,
}

struct Writer<'a> {
    graph: &'a Graph,
    /// Each step's words, and how many loop iterations it costs a lane.
    steps: Vec<([u32; 4], usize)>,
    /// Their offsets are final once the room for the steps has been added.
    tables: Vec<u32>,
    /// The words of `tables` that are such offsets.
    offsets: Vec<usize>,
    cells: ByNode<u32>,
    free_cells: Vec<u32>,
    cell_count: u32,
    systems: FxHashMap<Id, u32>,
    ops: BTreeMap<u32, Op>,
}

impl Program {
    /// `tabulated` is the length of the table of columns.
    pub fn new(graph: &Graph, nodes: &[Id], sources: &Sources, results: &[Id], tabulated: usize) -> Self {
        let (steps, tables, offsets, free_cells, systems, ops) = Default::default();
        let mut writer = Writer {
            graph,
            steps,
            tables,
            offsets,
            cells: graph.table(DISCARDED),
            free_cells,
            cell_count: 2,
            systems,
            ops,
        };
        let (mut level_of, mut last_level, mut levels) = (graph.table(0), graph.table(0), vec![Vec::new()]);
        for &id in nodes {
            if !sources.contains_key(&id) && graph.op(id) != Op::Const {
                let level = graph.operands(id).iter().map(|&operand| level_of[operand]).max().unwrap_or(0);
                level_of[id] = level + usize::from(graph.op(id) != Op::Item);
                graph
                    .operands(id)
                    .iter()
                    .for_each(|&operand| last_level[operand] = level_of[id].max(last_level[operand]));
            }
            levels.resize(levels.len().max(level_of[id] + 1), Vec::new());
            levels[level_of[id]].push(id);
        }
        results.iter().for_each(|&id| last_level[id] = usize::MAX);

        let constants = writer.load(&levels[0], sources, tabulated);
        for (level, nodes) in levels.iter().enumerate().skip(1) {
            writer.level(nodes);
            let operands = nodes
                .iter()
                .flat_map(|&id| graph.operands(id))
                .filter(|&&id| last_level[id] == level && graph.op(id) != Op::Factor);
            let dead: BTreeSet<u32> = operands
                .filter(|&&id| graph.op(id).arity().is_some() || graph.op(id) == Op::Dot)
                .map(|&id| writer.cells[id])
                .collect();
            writer.free_cells.extend(dead.into_iter().rev());
        }
        let published = writer.table(results.iter().map(|&id| writer.cells[id]).collect::<Vec<_>>());
        writer.steps.push(([PUBLISH, published, results.len() as u32, 0], results.len() / LANES as usize + 2));
        writer.finish(constants)
    }

    pub fn shader(&self, precision: Precision) -> String {
        let mut cases = String::new();
        for (code, &op) in &self.ops {
            let (assignment, expression) =
                (if op == Op::Require { "" } else { "value = " }, shader::expression(op, ["a", "b", "c"]));
            let _ = writeln!(cases, "        case {code}u: {{ {assignment}{expression}; }}");
        }
        let operate = format!(
            "fn operate(op: u32, a: real, b: real, c: real) -> real {{\n    var value = a;\n    switch op {{\n{cases}        default: {{}}\n    }}\n    return value;\n}}\n"
        );
        let files = [
            include_str!("../../../shaders/workgroup.wgsl"),
            include_str!("../../../shaders/factor.wgsl"),
            include_str!("../../../shaders/solve.wgsl"),
            include_str!("../../../shaders/contract.wgsl"),
        ];
        format!(
            "{}{}const MOST_STATES = {MOST_STATES}u;\n{}\n{operate}",
            shader::prelude(precision),
            shared_constants(),
            files.join("\n")
        )
    }
}

impl Writer<'_> {
    fn table(&mut self, words: impl IntoIterator<Item = u32>) -> u32 {
        let start = self.tables.len();
        self.tables.extend(words);
        start as u32
    }

    fn cell(&mut self, id: Id) -> u32 {
        self.cells[id] = self.free_cells.pop().unwrap_or_else(|| self.block(1));
        self.cells[id]
    }

    fn block(&mut self, cells: usize) -> u32 {
        self.cell_count += cells as u32;
        self.cell_count - cells as u32
    }

    /// Adds steps in which the lanes share these entries, each of which costs some loop iterations.
    fn shared<const N: usize>(&mut self, kind: u32, entries: &[[u32; N]], iterations: usize) {
        for part in entries.chunks(MOST_ENTRIES_PER_LANE * LANES as usize) {
            let table = self.table(part.iter().flatten().copied());
            if kind == CONTRACT {
                self.offsets.extend(
                    (table as usize..self.tables.len()).filter(|word| !(word - table as usize).is_multiple_of(N)),
                );
            }
            self.steps.push(([kind, table, part.len() as u32, 0], (part.len() / LANES as usize + 2) * iterations));
        }
    }

    fn load(&mut self, leaves: &[Id], sources: &Sources, tabulated: usize) -> Vec<f64> {
        let (mut constants, mut entries) = (Vec::new(), Vec::new());
        for &id in leaves {
            let (table, index) = match sources.get(&id) {
                Some(&Source::Row(index)) => (BY_ROW, index),
                Some(&Source::Column(index)) => (BY_COLUMN, index),
                Some(&Source::Point(index)) => (BY_POINT, index),
                None => (CONSTANT, tabulated + constants.len()),
            };
            constants.extend(self.graph.as_constant(id));
            entries.push([self.cell(id), table, index as u32]);
        }
        self.shared(LOAD, &entries, 3);
        constants
    }

    fn level(&mut self, nodes: &[Id]) {
        let (graph, mut operations, mut contractions, mut systems) = (self.graph, Vec::new(), Vec::new(), Vec::new());
        for &id in nodes {
            let (op, operands): (_, Vec<u32>) =
                (graph.op(id), graph.operands(id).iter().map(|&operand| self.cells[operand]).collect());
            match op {
                Op::Item => self.cells[id] = operands[0] + graph.detail(id) as u32,
                Op::Dot => {
                    let pairs = self.table(operands);
                    contractions.push([self.cell(id), pairs, self.tables.len() as u32]);
                }
                Op::Factor | Op::Solve | Op::SolveTransposed => {
                    // Its operands are copied side by side, to be worked on in place.
                    let given = &operands[usize::from(op != Op::Factor)..];
                    let block = self.block(given.len());
                    operations
                        .extend(given.iter().zip(block..).map(|(&from, to)| [Op::Given as u32, to, from, from, from]));
                    self.cells[id] = if op == Op::Factor { self.block(graph.pattern(id).size()) } else { block };
                    systems.push((id, block));
                }
                _ => {
                    let [a, b, c] = [0, 1, 2].map(|index| operands[index.min(operands.len() - 1)]);
                    operations.push([op as u32, if op == Op::Require { DISCARDED } else { self.cell(id) }, a, b, c]);
                    self.ops.insert(op as u32, op);
                }
            }
        }
        // Neighbouring lanes then take the same branch.
        operations.sort_by_key(|operation| operation[0]);
        self.shared(EVALUATE, &operations, 3);
        self.shared(CONTRACT, &contractions, 20);
        for (id, block) in systems {
            if graph.op(id) == Op::Factor { self.factor(id, block) } else { self.solve(id, block) }
        }
    }

    fn factor(&mut self, id: Id, entries: u32) {
        let pattern: &Pattern = self.graph.pattern(id);
        let (size, mut places, mut sources) =
            (pattern.size(), vec![ABSENT; pattern.size().pow(2)], vec![Vec::new(); pattern.size()]);
        for row in 0..size {
            pattern.row(row).for_each(|at| places[row * size + pattern.columns[at] as usize] = at as u32);
            pattern.lower(row).for_each(|at| sources[pattern.columns[at] as usize].push(row as u32));
        }
        let onward = |k: usize| &pattern.columns[pattern.diagonal(k)..pattern.row(k).end];
        let mut starts: Vec<u32> =
            (0..size).flat_map(|k| [onward(k), &sources[k]]).map(|list| self.table(list.iter().copied())).collect();
        starts.push(self.tables.len() as u32);
        let neighbours = self.table(starts);
        self.offsets.extend(neighbours as usize..self.tables.len());
        let places = self.table(places);
        let system = self.table([size as u32, entries, self.cells[id], places, neighbours]);
        self.offsets.extend([system as usize + 3, system as usize + 4]);
        self.systems.insert(id, system);

        let (mut first, mut iterations) = (0, 0);
        for (k, sources) in sources.iter().enumerate() {
            iterations += onward(k).len() + onward(k).len() * (sources.len() + 1) / LANES as usize + 8;
            if iterations > MOST_ITERATIONS / 2 || k + 1 == size {
                self.steps.push(([FACTOR, system, first, k as u32 + 1], iterations));
                (first, iterations) = (k as u32 + 1, 0);
            }
        }
    }

    fn solve(&mut self, id: Id, vector: u32) {
        let (factor, is_transposed) = (self.graph.operands(id)[0], self.graph.op(id) == Op::SolveTransposed);
        let size = self.graph.pattern(factor).size();
        self.steps.push((
            [SOLVE, self.systems[&factor], vector, is_transposed.into()],
            (2 * size + 1) * (size / LANES as usize + 3),
        ));
    }

    fn finish(mut self, constants: Vec<f64>) -> Program {
        // A software driver runs the loops of the branches not taken once each, too.
        const OVERHEAD: usize = 32;
        let room = 4 * self.steps.len() as u32;
        self.offsets.iter().for_each(|&word| self.tables[word] += room);
        let (mut dispatches, mut iterations): (Vec<Range<u32>>, _) = (Vec::new(), 0);
        for (&(_, cost), step) in self.steps.iter().zip(0..) {
            iterations += cost + OVERHEAD;
            match dispatches.last_mut() {
                Some(dispatch) if iterations <= MOST_ITERATIONS => dispatch.end += 1,
                _ => {
                    dispatches.push(step..step + 1);
                    iterations = cost;
                }
            }
        }
        let steps = self.steps.into_iter().flat_map(|([kind, table, a, b], _)| [kind, table + room, a, b]);
        Program {
            words: steps.chain(self.tables).collect(),
            constants,
            cells: self.cell_count,
            dispatches,
            ops: self.ops,
        }
    }
}
