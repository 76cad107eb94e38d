//! The steps that repeat. Each function returns the cell of the first item.

use super::levels::Levels;
use super::steps::{self, ABSENT, Step};
use super::writer::{Frame, Writer};
use crate::backend::gpu::propagation::MOST_TRIALS;
use crate::backend::gpu::shader::{self, MOST_ROUNDS};
use crate::graph::{Id, Op};

/// The numbers of a `Hunt` in `hunt.wgsl`. Its time comes first, and then its verdict.
const HUNT_CELLS: usize = 6;

impl Writer {
    pub fn iterate(&mut self, outer: &Frame, id: Id) -> u32 {
        let iteration = outer.graph.iteration(id);
        let graph = &iteration.graph;
        let carried = iteration.carried();
        let mut inputs = outer.operand_cells(id);
        let [state, next, counter, resolution] = [carried, carried, 1, 1].map(|cells| self.new_block(cells));
        let first_state = self.copies(&inputs[..carried], state);
        self.evaluate(first_state);
        inputs.splice(..carried, state..state + carried as u32);
        inputs.push(resolution);

        // Every round reads the leaves again.
        let nodes = iteration.nodes();
        let leaves: Vec<Id> =
            nodes.iter().copied().filter(|&id| matches!(graph.op(id), Op::Input | Op::Const)).collect();
        let mut frame = Frame::new(graph);
        let mut loads = vec![self.constant_into(resolution, shader::resolution(self.precision))];
        for &leaf in &leaves {
            frame.cells[leaf] = match graph.as_constant(leaf) {
                Some(constant) => {
                    let cell = self.new_cell();
                    loads.push(self.constant_into(cell, constant));
                    cell
                }
                None => inputs[graph.detail(leaf)],
            };
        }
        self.load(&loads);

        self.steps.open_loop(counter, MOST_ROUNDS);
        let kept = [&leaves[..], &iteration.results].concat();
        self.levels(&mut frame, &Levels::new(graph, &nodes, |id| graph.op(id) == Op::Input, &kept));
        // In two steps, since one part of the state may be the next value of another.
        let choice =
            |(&result, part)| self.operation(Op::If, next + part, &[counter, frame.cells[result], state + part]);
        let choices = iteration.results.iter().zip(0..carried as u32).map(choice).collect();
        self.evaluate(choices);
        let next_state = self.copies(&Vec::from_iter(next..next + carried as u32), state);
        self.evaluate(next_state);
        self.steps.close_loop(frame.cells[iteration.results[carried]]);
        state
    }

    pub fn quantile(&mut self, frame: &Frame, id: Id) -> u32 {
        let operands = frame.operand_cells(id);
        let [hunt, counter] = [HUNT_CELLS, 1].map(|cells| self.new_block(cells));
        let propagation = self.propagation(frame, id, hunt);
        let step =
            |arguments| Step { kind: steps::HUNT, table: propagation.table, arguments, iterations: propagation.size };
        self.steps.push(step([operands[1], operands[2]]));
        self.steps.open_loop(counter, MOST_TRIALS);
        self.phases(&propagation);
        self.steps.push(step([ABSENT; 2]));
        self.steps.close_loop(hunt + 1);
        hunt
    }
}
