//! Repeats a round on all the lanes of a frame. A lane that has ended keeps its state, so none depends on its neighbours.

use super::program::{Frame, Program};
use crate::compile::{Loop, Slot};
use crate::graph::{FOUND, resolution};
use crate::math::Real;
use crate::support::cancel::checkpoint;
use crate::support::simd::Simd;

/// A search that takes more is left to wide numbers.
const MOST_ROUNDS: usize = 100;

pub struct Repetition {
    round: Program,
    /// As a [`Loop`] has them.
    inputs: Vec<(usize, Slot)>,
    given: Vec<Slot>,
    items: Vec<Slot>,
}

/// What a frame keeps of one.
pub struct Progress {
    frame: Frame,
    /// Each part of the state across the lanes, and then the verdicts.
    state: Vec<f64>,
}

impl Repetition {
    pub fn new(Loop { round, inputs, given, items }: Loop, width: usize, simd: Simd, compiles: bool) -> Self {
        Self { round: Program::of_width(round, width, simd, compiles), inputs, given, items }
    }

    pub fn new_progress(&self) -> Progress {
        Progress { frame: self.round.new_frame(), state: vec![0.0; (self.items.len() + 1) * self.round.width] }
    }

    /// On the first so many points of the outer frame's `slots`. Where nothing is found, the items are not a number.
    pub fn run(&self, Progress { frame, state }: &mut Progress, slots: &mut [f64], points: usize) {
        let width = self.round.width;
        let lanes = |slot: Slot| slot as usize * width..(slot as usize + 1) * width;
        let (state, verdicts) = state.split_at_mut(self.items.len() * width);
        for (part, &slot) in state.chunks_exact_mut(width).zip(&self.given) {
            part.copy_from_slice(&slots[lanes(slot)]);
        }
        verdicts.fill(0.0);
        let (carried, standing) =
            self.inputs.split_at(self.inputs.partition_point(|&(place, _)| place < self.items.len()));
        for &(place, slot) in standing {
            match self.given.get(place) {
                Some(&given) => frame.slot(slot).copy_from_slice(&slots[lanes(given)]),
                None => frame.slot(slot).fill(libm::exp2(resolution(<f64 as Real>::BITS) as f64)),
            }
        }
        for _ in 0..MOST_ROUNDS {
            checkpoint();
            for &(place, slot) in carried {
                frame.slot(slot).copy_from_slice(&state[place * width..][..width]);
            }
            self.round.compute(frame, points);
            if !self.advance(frame, state, &mut verdicts[..points]) {
                break;
            }
        }
        for (part, &slot) in state.chunks_exact(width).zip(&self.items) {
            for ((item, &value), &verdict) in slots[lanes(slot)].iter_mut().zip(part).zip(&*verdicts) {
                *item = if verdict == FOUND { value } else { f64::NAN };
            }
        }
    }

    /// Takes a round's results in the lanes that had not ended. Returns whether any goes on.
    fn advance(&self, frame: &mut Frame, state: &mut [f64], verdicts: &mut [f64]) -> bool {
        let (&verdict, next) = self.round.tape.results.split_last().expect("a round has a verdict");
        self.round.simd.run(|| {
            for (part, &slot) in state.chunks_exact_mut(self.round.width).zip(next) {
                for ((old, &new), &verdict) in part.iter_mut().zip(&*frame.slot(slot)).zip(&*verdicts) {
                    *old = if verdict == 0.0 { new } else { *old };
                }
            }
            for (old, &new) in verdicts.iter_mut().zip(&*frame.slot(verdict)) {
                *old = if *old == 0.0 { new } else { *old };
            }
        });
        verdicts.contains(&0.0)
    }
}
