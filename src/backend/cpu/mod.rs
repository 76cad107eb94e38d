//! The CPU kernel: a plan in f64, with one point in each SIMD lane.

mod extended;
mod formulas;
mod iteration;
mod jit;
mod lanes;
mod large;
mod program;
mod propagation;

use rustc_hash::FxHashMap;

use super::forcing::Forcing;
use super::hoisted::{Hoisted, Points};
use super::scalar;
use crate::compile::{Exponents, Layout, Lowered, Precision, Slot, Style, Tape, Target, regime_checks};
use crate::graph::{Graph, Op};
use crate::plan::Plan;
use crate::support::columns::Columns;
use crate::support::memory::Spare;
use crate::support::simd::Simd;
pub use extended::ExtendedProgram;
pub use formulas::{Columnwise, Feed, Formulas, OutOfRange};
use program::Program;

/// Beyond this much work in factorisations, loops beat straight-line code, which no longer fits the caches.
const MOST_UNROLLED_WORK: u64 = 20_000;

pub struct Kernel {
    program: Program,
    frame_bytes: usize,
    hoisted: Hoisted,
    /// The slots of the hoisted leaves, in their order.
    by_row: Vec<Slot>,
    by_column: Vec<Slot>,
    by_point: Vec<(usize, Slot)>,
}

fn lower(plan: &Plan, layout: &Layout, sample: &[f64], exponents: Exponents) -> Lowered {
    let factors = plan.nodes().into_iter().filter(|&id| plan.graph.op(id) == Op::Factor);
    let is_small =
        !plan.is_large() && factors.map(|id| plan.graph.pattern(id).work()).sum::<u64>() <= MOST_UNROLLED_WORK;
    let style = if is_small { Style::Straight } else { Style::Loops };
    let pivoting = &|graph: &Graph, factor| scalar::exchanges(graph, factor, sample);
    Lowered::new(plan, Target { precision: Precision::F64, exponents, is_gpu: false, style, layout, pivoting })
}

/// Roughly the memory in which one thread runs a plan.
pub fn frame_bytes(plan: &Plan) -> usize {
    let of_a_point = plan.numbers() * size_of::<f64>();
    if plan.is_large() { of_a_point } else { (8 * of_a_point).min(program::MOST_FRAME_BYTES[1]).max(of_a_point) }
}

/// The same plan and the same checks of cancellation as a [`Kernel`] has, with no range to stay within.
/// Its results are the answers, and then the verdict on each.
pub fn extended_kernel(plan: &Plan, sample: &[f64], forcing: &Forcing) -> ExtendedProgram {
    let lowered = lower(plan, &Layout::scattered(), sample, Exponents::Unbounded);
    ExtendedProgram::new(&lowered.graph, &lowered.results, &lowered.checks, Simd::within(forcing.simd))
}

/// Whether an [`extended_kernel`] is worth compiling, to see if it is suited.
pub fn may_extend(plan: &Plan) -> bool {
    plan.graph.patterns().iter().all(|pattern| pattern.numbers_kept() <= extended::MOST_NUMBERS)
}

/// Has no results, and fails just the points to which the plan does not apply.
pub fn regime_test(plan: &Plan, forcing: &Forcing) -> ExtendedProgram {
    let mut graph = plan.graph.clone();
    let checks = regime_checks(&mut graph, &plan.rates, &plan.assumptions);
    ExtendedProgram::new(&graph, &[], &checks, Simd::within(forcing.simd))
}

impl Kernel {
    /// `sample` is a typical point, at which any pivots are chosen.
    pub fn new(plan: &Plan, layout: &Layout, sample: &[f64], forcing: &Forcing) -> Self {
        let lowered = lower(plan, layout, sample, Exponents::Bounded);
        let tape = Tape::scheduled(&lowered.graph, &lowered.point_schedule().interleaved(&lowered.graph));
        let hoisted = Hoisted::new(&lowered, &tape.leaves.iter().map(|&(id, _)| id).collect::<Vec<_>>());
        let slots: FxHashMap<_, _> = tape.leaves.iter().copied().collect();
        let [by_row, by_column]: [Vec<Slot>; 2] =
            [&hoisted.by_row, &hoisted.by_column].map(|leaves| leaves.iter().map(|id| slots[id]).collect());
        let by_point = hoisted.by_point.iter().map(|&id| (lowered.graph.detail(id), slots[&id])).collect();
        let mut program = Program::new(tape, Simd::within(forcing.simd), !forcing.interprets);
        program.assume_uniform(&by_row);
        Self { program, frame_bytes: frame_bytes(plan), hoisted, by_row, by_column, by_point }
    }

    pub fn describe(&self) -> String {
        let how = if self.program.has_machine_code() { "compiled" } else { "interpreted" };
        format!("{} code, {how}", self.program.simd.name())
    }

    /// The arithmetic that each point takes.
    pub fn operations(&self) -> u64 {
        self.program.operations
    }

    /// As [`Self::run`], for a kernel whose memory the number of threads does not allow for.
    pub fn run_on_loan(&self, spare: &Spare, points: Points, results: &mut Columns) -> Vec<bool> {
        let loan = spare.lend(self.frame_bytes);
        let doubtful = self.run(points, results);
        if loan.is_some() {
            self.program.free_idle_frames();
        }
        doubtful
    }

    /// Fills `results`, a column for each statistic, and returns the points that it cannot vouch for.
    pub fn run(&self, points: Points, results: &mut Columns) -> Vec<bool> {
        let runs = self.hoisted.layout.runs(points.first, points.inputs.rows());
        let mut doubtful = vec![false; points.inputs.rows()];
        let rows = self.hoisted.rows(&|input, first, values| points.inputs.copy_from(input, first, values), &runs);
        results.reshape(self.program.tape.results.len(), doubtful.len());
        self.program.with_frame(|frame| {
            for run in &runs {
                for (index, &slot) in self.by_row.iter().enumerate() {
                    frame.slot(slot).fill(rows.values.column(index)[run.row]);
                }
                for piece in self.program.pieces(run.points.clone()) {
                    let mut load = |slot: Slot, values: &[f64]| {
                        frame.slot(slot)[..piece.len()].copy_from_slice(&values[..piece.len()])
                    };
                    if let Some(columns) = &self.hoisted.columns {
                        let first = run.first_column + piece.start - run.points.start;
                        for (index, &slot) in self.by_column.iter().enumerate() {
                            load(slot, &columns.values.column(index)[first..]);
                        }
                    }
                    for &(input, slot) in self.by_point.iter() {
                        load(slot, &points.inputs.column(input)[piece.start..]);
                    }
                    self.program.run(frame, piece, results, &mut doubtful);
                }
            }
        });
        self.hoisted.spread_doubt(&rows, &runs, &mut doubtful);
        doubtful
    }
}
