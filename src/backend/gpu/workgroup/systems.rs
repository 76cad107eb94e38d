//! The steps that factor, solve and propagate. Each function returns the cell of the first item.

use super::steps::{self, ABSENT, STEP_ITERATIONS, Step};
use super::writer::{Frame, SCALAR_ITERATIONS, Writer};
use crate::backend::gpu::propagation::{MOST_SQUARINGS, series_terms};
use crate::graph::{Id, Op};
use crate::math::lu::Pattern;

/// Those of summing a pivot: up to 16 terms of a part, and as many parts.
const PIVOT_ITERATIONS: usize = 36;

/// The range of the table that a solve goes through, as `solve.wgsl` has it.
#[derive(Clone, Copy)]
pub struct Turns {
    first: u32,
    end: u32,
    iterations: usize,
}

/// The table of `propagate_workgroup.wgsl`, and the cell of its result.
pub struct Propagation {
    pub table: u32,
    pub vector: u32,
    pub size: usize,
}

/// By column, the row and the place of each entry that is in this part of its row.
fn by_column(pattern: &Pattern, part: fn(&Pattern, usize) -> std::ops::Range<usize>) -> Vec<Vec<[u32; 2]>> {
    let mut columns = vec![Vec::new(); pattern.size()];
    for row in 0..pattern.size() {
        for at in part(pattern, row) {
            columns[pattern.column(at)].push([row as u32, at as u32]);
        }
    }
    columns
}

/// By row, the column and the place of the same.
fn by_row(pattern: &Pattern, part: fn(&Pattern, usize) -> std::ops::Range<usize>) -> Vec<Vec<[u32; 2]>> {
    (0..pattern.size()).map(|row| part(pattern, row).map(|at| [pattern.columns[at], at as u32]).collect()).collect()
}

impl Writer {
    pub fn factor(&mut self, frame: &mut Frame, id: Id) -> u32 {
        let pattern: &Pattern = frame.graph.pattern(id);
        let size = pattern.size();
        let mut places = vec![ABSENT; size * size];
        for (row, entries) in by_row(pattern, Pattern::row).into_iter().enumerate() {
            for [column, at] in entries {
                places[row * size + column as usize] = at;
            }
        }
        let mut eliminations = Vec::new();
        let mut costs = Vec::new();
        for (state, sources) in by_column(pattern, Pattern::lower).into_iter().enumerate() {
            let sources: Vec<_> =
                sources.into_iter().map(|[row, at]| [row, at, pattern.diagonals[row as usize]]).collect();
            let table = self.steps.table(sources.as_flattened());
            let width = 1 + pattern.upper(state).len();
            eliminations.extend([pattern.diagonals[state], width as u32, table, sources.len() as u32]);
            costs.push(self.team.turns_over(sources.len(), width) + PIVOT_ITERATIONS);
        }
        let [entries, pivots] = [pattern.entries(), size].map(|cells| self.new_block(cells));
        let tables = [&frame.operand_cells(id), &pattern.columns, &places, &eliminations];
        let tables = tables.map(|words| self.steps.table(words));
        let system = self.steps.table(&[[size as u32, pattern.entries() as u32, entries, pivots], tables].concat());
        frame.systems.insert(id, system);

        // Each step fetches the matrix, and puts it away again.
        let moving = 2 * self.team.turns(pattern.entries());
        let mut first = 0;
        let mut iterations = moving;
        for (cost, end) in costs.into_iter().zip(1..) {
            iterations += cost;
            if iterations > STEP_ITERATIONS || end == size as u32 {
                self.steps.push(Step { kind: steps::FACTOR, table: system, arguments: [first, end], iterations });
                first = end;
                iterations = moving;
            }
        }
        pivots
    }

    pub fn solve(&mut self, frame: &mut Frame, id: Id) -> u32 {
        let factor = frame.graph.operands(id)[0];
        let pattern = frame.graph.pattern(factor);
        let is_transposed = frame.graph.op(id) == Op::SolveTransposed;
        let turns = *frame.turns.entry((factor, is_transposed)).or_insert_with(|| self.turns(pattern, is_transposed));
        let solution = self.new_block(pattern.size());
        let given = self.steps.table(&frame.operand_cells(id)[1..]);
        let table = self.steps.table(&[solution, given, turns.first, turns.end]);
        let iterations = turns.iterations + self.team.turns(pattern.entries()) + 2 * self.team.turns(pattern.size());
        self.steps.push(Step { kind: steps::SOLVE, table: frame.systems[&factor], arguments: [table, 0], iterations });
        solution
    }

    /// Down through the states, and up again.
    fn turns(&mut self, pattern: &Pattern, is_transposed: bool) -> Turns {
        let (down, up) = match is_transposed {
            false => (by_column(pattern, Pattern::lower), by_column(pattern, Pattern::upper)),
            true => (by_row(pattern, Pattern::upper), by_row(pattern, Pattern::lower)),
        };
        let mut words = Vec::new();
        let mut iterations = 0;
        let all = down.into_iter().enumerate().chain(up.into_iter().enumerate().rev());
        for (state, receivers) in all.filter(|(_, receivers)| !receivers.is_empty()) {
            let pairs = self.steps.table(receivers.as_flattened());
            words.extend([state as u32, pattern.diagonals[state], pairs, pairs + 2 * receivers.len() as u32]);
            iterations += self.team.turns(receivers.len()) + 1;
        }
        let first = self.steps.table(&words);
        Turns { first, end: first + words.len() as u32, iterations }
    }

    pub fn propagate(&mut self, frame: &Frame, id: Id) -> u32 {
        let propagation = self.propagation(frame, id, frame.operand_cells(id)[1]);
        self.phases(&propagation);
        propagation.vector
    }

    /// For the propagator that is this node's first operand. `time` is a cell.
    pub fn propagation(&mut self, frame: &Frame, id: Id, time: u32) -> Propagation {
        const NOTES: usize = 3;
        let propagator = frame.graph.operands(id)[0];
        let wiring = frame.graph.wiring(propagator);
        let size = wiring.size();
        let mut rows = Vec::new();
        for row in 0..size {
            let layer = wiring.layer_of(row);
            rows.extend([wiring.row(row).start, layer.start, layer.end].map(|index| index as u32));
        }
        rows.push(wiring.couplings.len() as u32);
        let columns: Vec<u32> = wiring.couplings.iter().map(|&(_, to)| to).collect();
        let [rows, columns] = [rows, columns].map(|words| self.steps.table(&words));

        let couplings = frame.cells[propagator];
        let decay = couplings + wiring.couplings.len() as u32;
        let initial = decay + size as u32;
        let [notes, matrix, product, vector] =
            [NOTES, size * size, size * size, size].map(|cells| self.new_block(cells));
        let words = [size as u32, couplings, decay, initial, time, notes, matrix, product, vector, rows, columns];
        Propagation { table: self.steps.table(&words), vector, size }
    }

    pub fn phases(&mut self, &Propagation { table, size, .. }: &Propagation) {
        // A product and its sums of rows, which is the most that any phase takes.
        let iterations = (self.team.turns(size * size) + self.team.turns(size)) * (size + SCALAR_ITERATIONS);
        for phase in 0..series_terms(self.precision) + MOST_SQUARINGS + 2 {
            self.steps.push(Step { kind: steps::PROPAGATE, table, arguments: [phase, 0], iterations });
        }
    }
}
