//! Runs a tape in [`Extended`] numbers, for points at which something leaves the range of f64.
//!
//! It is some ten times slower than the f64 kernel, and ten times quicker than wide numbers.

use std::ops::{Add, Div, Mul, Neg, Sub};
use std::sync::{Arc, PoisonError, RwLock};

use super::lanes::run_system;
use super::propagation::numbers::{Pack, number_of_lanes};
use super::propagation::question::evolve;
use crate::compile::{Propagator, Slot, Tape, VOUCHED};
use crate::graph::{Graph, Id, Op, with_fixed_op};
use crate::math::propagation::{Effort, Ladder, MOST_IN_LANES, Number, Schedule};
use crate::math::{Extended, Field};
use crate::support::cancel::checkpoint;
use crate::support::simd::{Simd, Vectorised};

/// The points computed at once.
const WIDTH: usize = 16;
/// Those that fill a thread's 96 MB.
pub const MOST_NUMBERS: usize = (96 << 20) / size_of::<Lanes>();

/// One value at each of some points.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Lanes {
    mantissas: [f64; WIDTH],
    exponents: [i64; WIDTH],
}

impl Lanes {
    #[inline(always)]
    fn from_fn(value: impl Fn(usize) -> Extended) -> Self {
        let mut lanes = Self { mantissas: [0.0; WIDTH], exponents: [0; WIDTH] };
        for lane in 0..WIDTH {
            Extended { mantissa: lanes.mantissas[lane], exponent: lanes.exponents[lane] } = value(lane);
        }
        lanes
    }

    #[inline(always)]
    fn get(&self, lane: usize) -> Extended {
        Extended { mantissa: self.mantissas[lane], exponent: self.exponents[lane] }
    }

    #[inline(always)]
    fn apply(op: Op, a: &Self, b: &Self, c: &Self) -> Self {
        let mut lanes = Self { mantissas: [0.0; WIDTH], exponents: [0; WIDTH] };
        for lane in 0..WIDTH {
            let result = op.apply_extended(a.get(lane), b.get(lane), c.get(lane));
            Extended { mantissa: lanes.mantissas[lane], exponent: lanes.exponents[lane] } = result;
        }
        lanes
    }

    #[inline(always)]
    fn pick(condition: &Self, a: &Self, b: &Self) -> Self {
        Self::apply(Op::If, condition, a, b)
    }
}

super::lanes::field_of_lanes!([] Lanes, |constant: f64| Lanes::from_fn(|_| constant.into()));

impl Pack for Lanes {
    const POINTS: usize = WIDTH;

    #[inline(always)]
    fn from_fn(value: impl Fn(usize) -> f64) -> Self {
        Self::from_fn(|lane| value(lane).into())
    }

    #[inline(always)]
    fn get(&self, lane: usize) -> f64 {
        self.get(lane).to_f64()
    }
}

number_of_lanes!([] Lanes);

pub struct ExtendedProgram {
    tape: Tape,
    /// By propagator, like a frame's ladders.
    schedules: Vec<Arc<Schedule>>,
    simd: Simd,
    constants: Vec<(Extended, Slot)>,
    inputs: Vec<(usize, Slot)>,
}

/// The memory that a tape works in.
struct Frame {
    slots: Vec<Lanes>,
    factors: Vec<Lanes>,
    scratch: Vec<Lanes>,
    ladders: Vec<RwLock<Ladder<Lanes>>>,
}

impl ExtendedProgram {
    pub fn new(graph: &Graph, results: &[Id], checks: &[Id], simd: Simd) -> Self {
        let tape = Tape::new(graph, results, checks, |id| graph.as_extended(id).is_some());
        let mut constants: Vec<_> = tape.constants.iter().map(|&(constant, slot)| (constant.into(), slot)).collect();
        let mut inputs = Vec::new();
        for &(id, slot) in &tape.leaves {
            match graph.as_extended(id) {
                Some(constant) => constants.push((constant, slot)),
                None => inputs.push((graph.detail(id), slot)),
            }
        }
        let schedule = |propagator: &Propagator| Arc::new(Schedule::new(propagator.wiring.clone(), Effort::KERNEL));
        Self { schedules: tape.propagators.iter().map(schedule).collect(), tape, simd, constants, inputs }
    }

    /// Whether it can run at all. It cannot steer a search, nor hold a large system in time, and one point at a time is
    /// better than a vast frame.
    pub fn is_suited(&self) -> bool {
        let Tape { slots, factor_entries, propagators, steps, .. } = &self.tape;
        slots + factor_entries <= MOST_NUMBERS
            && !self.tape.has_large_factors()
            && propagators.iter().all(|propagator| propagator.wiring.size() <= MOST_IN_LANES)
            && steps.iter().all(|step| !matches!(step.op, Op::Quantile | Op::Iterate))
    }

    /// Computes these `rows` from `input(index, row)`, and hands over the results of each. Returns those that fail a
    /// check instead.
    pub fn run(
        &self,
        rows: &[usize],
        input: &dyn Fn(usize, usize) -> Extended,
        take: &mut dyn FnMut(usize, &[Extended]),
    ) -> Vec<usize> {
        let mut results = Vec::new();
        let mut frame = self.new_frame();
        let mut failed = Vec::new();
        for piece in rows.chunks(WIDTH) {
            checkpoint();
            for &(index, slot) in &self.inputs {
                // Idle lanes repeat a point, which keeps them off any slow path.
                frame.slots[slot as usize] = Lanes::from_fn(|lane| input(index, piece[lane.min(piece.len() - 1)]));
            }
            frame.slots[VOUCHED as usize].mantissas = [1.0; WIDTH];
            self.simd.run(Job { tape: &self.tape, frame: &mut frame });
            for (lane, &row) in piece.iter().enumerate() {
                if frame.slots[VOUCHED as usize].mantissas[lane] == 0.0 {
                    failed.push(row);
                    continue;
                }
                results.clear();
                results.extend(self.tape.results.iter().map(|&slot| frame.slots[slot as usize].get(lane)));
                take(row, &results);
            }
        }
        failed
    }

    fn new_frame(&self) -> Frame {
        let zeros = |count: usize| vec![Lanes::from_fn(|_| Extended::ZERO); count];
        let mut slots = zeros(self.tape.slots);
        for &(constant, slot) in &self.constants {
            slots[slot as usize] = Lanes::from_fn(|_| constant);
        }
        let ladders = self.schedules.iter().map(|schedule| RwLock::new(Ladder::new(schedule.clone()))).collect();
        Frame { slots, ladders, factors: zeros(self.tape.factor_entries), scratch: zeros(self.tape.scratch_entries()) }
    }
}

struct Job<'a> {
    tape: &'a Tape,
    frame: &'a mut Frame,
}

impl Vectorised for Job<'_> {
    #[inline(always)]
    fn run(self) {
        let Frame { slots, factors, scratch, ladders } = self.frame;
        let mut vector = Vec::new();
        for step in &self.tape.steps {
            let [a, b, c] = step.operands.map(|slot| slot as usize);
            match step.op {
                Op::Require => {
                    let mut vouched = slots[VOUCHED as usize].mantissas;
                    for (lane, vouched) in vouched.iter_mut().enumerate() {
                        let (less, more, _) = slots[a].get(lane).aligned(slots[b].get(lane));
                        *vouched = if less <= more { *vouched } else { 0.0 };
                    }
                    slots[VOUCHED as usize].mantissas = vouched;
                }
                Op::Factor | Op::Solve | Op::SolveTransposed => {
                    run_system(step.op, &self.tape.systems[step.target as usize], slots, factors, scratch);
                }
                Op::Propagator => {
                    let given = &self.tape.propagators[step.target as usize].given;
                    let operands: Vec<Lanes> = given.iter().map(|&slot| slots[slot as usize]).collect();
                    ladders[step.target as usize].get_mut().unwrap_or_else(PoisonError::into_inner).start(&operands);
                }
                Op::Propagate => {
                    let propagation = &self.tape.propagations[step.target as usize];
                    evolve(&ladders[propagation.propagator], slots[propagation.given[0] as usize], None, &mut vector);
                    for (&item, &slot) in vector.iter().zip(&propagation.items) {
                        slots[slot as usize] = item;
                    }
                }
                op => {
                    slots[step.target as usize] =
                        with_fixed_op!(op => Lanes::apply(op, &slots[a], &slots[b], &slots[c]));
                }
            }
        }
    }
}
