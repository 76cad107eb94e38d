//! A tape made ready to run: machine code for its arithmetic where there is a compiler, and memory to run in.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use bytemuck::{Pod, Zeroable};

use super::iteration::{Progress, Repetition};
use super::jit::Code;
use super::lanes::{Interpretation, Memory, WIDTHS};
use super::large;
use super::propagation::{Job, Source, Workspace};
use crate::compile::{Slot, Step, Tape, VOUCHED, is_arithmetic};
use crate::graph::Op;
use crate::math::lu::Solver;
use crate::support::columns::Columns;
use crate::support::simd::Simd;

/// The most memory of a frame at each width: the second-level cache, a bound for each thread, and no bound.
pub const MOST_FRAME_BYTES: [usize; 3] = [512 << 10, 96 << 20, usize::MAX];
/// Shorter runs gain nothing from compiling, and longer ones no longer fit the caches.
const COMPILED_RUNS: Range<usize> = 8..400_000;

pub struct Program {
    /// Its loops have gone into the `repetitions`.
    pub tape: Tape,
    /// The arithmetic that each point takes.
    pub operations: u64,
    /// The points computed at once.
    pub width: usize,
    pub simd: Simd,
    segments: Vec<Segment>,
    /// By propagator, like a frame's workspaces.
    sources: Vec<Source>,
    repetitions: Vec<Repetition>,
    idle_frames: Mutex<Vec<Frame>>,
}

/// Successive steps.
enum Segment {
    Compiled(Code),
    Interpreted(Range<usize>),
    Propagating(Step),
    Large(Step),
    /// By its place among the repetitions.
    Repeating(usize),
}

/// Vectors that straddle cache lines load at half speed.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Line([f64; 8]);

pub struct Frame {
    width: usize,
    slots: Vec<Line>,
    factors: Vec<Line>,
    scratch: Vec<Line>,
    spills: Vec<Line>,
    workspaces: Vec<Workspace>,
    progresses: Vec<Progress>,
    solvers: Vec<Solver<f64>>,
}

impl Frame {
    pub fn slot(&mut self, slot: Slot) -> &mut [f64] {
        &mut bytemuck::cast_slice_mut(&mut self.slots)[slot as usize * self.width..][..self.width]
    }
}

/// Of a frame, at the busiest. Factors count several times, as they are read again and again.
fn entries_in_use(tape: &Tape) -> usize {
    let own = tape.slots + 8 * tape.factor_entries.min(1 << 16) + tape.factor_entries;
    tape.loops.iter().map(|inner| entries_in_use(&inner.round)).fold(own, usize::max)
}

impl Program {
    pub fn new(tape: Tape, simd: Simd, compiles: bool) -> Self {
        let fits =
            |&(width, most): &(usize, usize)| 8 * width * entries_in_use(&tape) <= most && !tape.has_large_factors();
        let width = WIDTHS.into_iter().zip(MOST_FRAME_BYTES).find(fits).map_or(1, |(width, _)| width);
        Self { operations: tape.operations(), ..Self::of_width(tape, width, simd, compiles) }
    }

    pub(super) fn of_width(mut tape: Tape, width: usize, simd: Simd, compiles: bool) -> Self {
        let loops = std::mem::take(&mut tape.loops).into_iter();
        let repetitions = loops.map(|inner| Repetition::new(inner, width, simd, compiles)).collect();
        let mut segments = Vec::new();
        let mut start = 0;
        let is_large = |step: &Step| {
            matches!(step.op, Op::Factor | Op::Solve | Op::SolveTransposed)
                && !tape.systems[step.target as usize].pattern.is_by_rows()
        };
        for run in tape.steps.chunk_by(|a, b| is_arithmetic(a.op) && is_arithmetic(b.op)) {
            let steps = start..start + run.len();
            start = steps.end;
            let is_worthwhile = compiles && width >= 8 && COMPILED_RUNS.contains(&run.len());
            match (is_worthwhile.then(|| Code::new(simd, width, run, steps.end)).flatten(), segments.last_mut()) {
                (Some(code), _) => segments.push(Segment::Compiled(code)),
                _ if matches!(run[0].op, Op::Propagate | Op::Quantile) => segments.push(Segment::Propagating(run[0])),
                _ if is_large(&run[0]) => segments.push(Segment::Large(run[0])),
                _ if run[0].op == Op::Iterate => segments.push(Segment::Repeating(run[0].target as usize)),
                (None, Some(Segment::Interpreted(earlier))) => earlier.end = steps.end,
                (None, _) => segments.push(Segment::Interpreted(steps)),
            }
        }
        let sources = Source::all(&tape);
        Self { sources, tape, operations: 0, width, simd, segments, repetitions, idle_frames: Mutex::default() }
    }

    /// Takes it that these leaves always hold one value for all the points of a frame, and saves looking.
    pub fn assume_uniform(&mut self, leaves: &[Slot]) {
        self.sources.iter_mut().for_each(|source| source.assume_uniform(leaves));
    }

    fn machine_code(&self) -> impl Iterator<Item = &Code> {
        self.segments.iter().filter_map(|segment| if let Segment::Compiled(code) = segment { Some(code) } else { None })
    }

    pub fn has_machine_code(&self) -> bool {
        self.machine_code().next().is_some()
    }

    /// Lends a frame whose constants are in place.
    pub fn with_frame(&self, work: impl FnOnce(&mut Frame)) {
        let idle = || self.idle_frames.lock().unwrap_or_else(PoisonError::into_inner);
        let taken = idle().pop();
        let mut frame = taken.unwrap_or_else(|| self.new_frame());
        work(&mut frame);
        idle().push(frame);
    }

    pub fn free_idle_frames(&self) {
        self.idle_frames.lock().unwrap_or_else(PoisonError::into_inner).clear();
    }

    pub(super) fn new_frame(&self) -> Frame {
        let lines = |entries: usize| vec![Line::zeroed(); (entries * self.width).div_ceil(8)];
        let spills = vec![Line::zeroed(); self.machine_code().map(Code::spill_lines).max().unwrap_or(0)];
        let workspaces = self.sources.iter().map(|_| Workspace::default()).collect();
        let slots = lines(self.tape.slots);
        let factors = lines(self.tape.factor_entries);
        let scratch = lines(self.tape.scratch_entries());
        let progresses = self.repetitions.iter().map(Repetition::new_progress).collect();
        let solvers = self.tape.large_factors.iter().map(|pattern| Solver::new(pattern.clone(), self.simd)).collect();
        let mut frame = Frame { width: self.width, slots, factors, scratch, spills, workspaces, progresses, solvers };
        for &(constant, slot) in self.tape.constants.iter() {
            frame.slot(slot).fill(constant);
        }
        frame
    }

    /// Computes the points whose leaves are in the frame, and puts them in these `rows` of the results.
    pub fn run(&self, frame: &mut Frame, rows: Range<usize>, results: &mut Columns, doubtful: &mut [bool]) {
        self.simd.run(|| frame.slot(VOUCHED).fill(1.0));
        self.compute(frame, rows.len());
        for (column, &slot) in self.tape.results.iter().enumerate() {
            results.column_mut(column)[rows.clone()].copy_from_slice(&frame.slot(slot)[..rows.len()]);
        }
        let vouched = frame.slot(VOUCHED);
        let doubtful = &mut doubtful[rows];
        self.simd.run(|| {
            for (doubtful, &vouched) in doubtful.iter_mut().zip(&*vouched) {
                *doubtful = vouched == 0.0;
            }
        });
    }

    /// Runs the steps on the first so many points of a frame.
    pub(super) fn compute(&self, frame: &mut Frame, points: usize) {
        let Self { tape, width, simd, .. } = self;
        for segment in &self.segments {
            let Frame { slots, factors, scratch, spills, workspaces, progresses, solvers, .. } = frame;
            match segment {
                Segment::Compiled(code) => code.run(slots, spills, points),
                Segment::Interpreted(steps) => {
                    let [slots, factors, scratch] =
                        [slots, factors, scratch].map(|lines| bytemuck::cast_slice_mut(lines));
                    let memory = Memory { slots, factors, scratch };
                    simd.run(Interpretation { width: *width, tape, steps: steps.clone(), memory });
                }
                Segment::Large(step) => {
                    let system = &tape.systems[step.target as usize];
                    large::run(step.op, system, &mut solvers[system.offset], bytemuck::cast_slice_mut(slots));
                }
                Segment::Repeating(index) => {
                    self.repetitions[*index].run(&mut progresses[*index], bytemuck::cast_slice_mut(slots), points);
                }
                Segment::Propagating(step) => {
                    let propagation = &tape.propagations[step.target as usize];
                    let job = Job {
                        op: step.op,
                        propagation,
                        source: &self.sources[propagation.propagator],
                        simd: *simd,
                        points,
                        width: *width,
                        slots: bytemuck::cast_slice_mut(slots),
                    };
                    simd.run((job, &mut workspaces[propagation.propagator]));
                }
            }
        }
    }

    /// `rows` cut into pieces that fit a frame.
    pub fn pieces(&self, rows: Range<usize>) -> impl Iterator<Item = Range<usize>> + use<> {
        let width = self.width;
        rows.clone().step_by(width).map(move |start| start..rows.end.min(start + width))
    }
}
