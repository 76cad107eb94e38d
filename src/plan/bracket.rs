//! Keeps a search for the zero of a rising function inside an interval, whatever steps are proposed to it.

use crate::graph::Value;
use crate::math::Field;

#[derive(Clone, Copy)]
pub struct Bracket<'g> {
    pub trial: Value<'g>,
    pub low: Value<'g>,
    pub high: Value<'g>,
    /// The lengths of the last two steps, the older first.
    strides: [Value<'g>; 2],
    /// How far up from `low` to look next, if this trial is too high. It is squared at each success, since the zero may
    /// lie many decades nearer than the other end.
    daring: Value<'g>,
}

/// What a trial has shown.
pub struct Finding<'g> {
    pub is_too_high: Value<'g>,
    /// Whether `step` means anything.
    pub has_step: Value<'g>,
    pub step: Value<'g>,
    /// Whether the step is too short for the bracket to judge.
    pub is_near: Value<'g>,
}

impl<'g> Bracket<'g> {
    pub const PARTS: usize = 6;

    pub fn new(trial: Value<'g>, low: Value<'g>, high: Value<'g>) -> Self {
        let any_stride = (high - low) * trial.lift(4.0);
        Self { trial, low, high, strides: [any_stride; 2], daring: trial.lift(0.5) }
    }

    pub fn parts(self) -> [Value<'g>; Bracket::PARTS] {
        [self.trial, self.low, self.high, self.strides[0], self.strides[1], self.daring]
    }

    /// Takes its parts off the front of a state.
    pub fn from_state<'a>(state: &'a [Value<'g>]) -> (Self, &'a [Value<'g>]) {
        let (&[trial, low, high, older, newer, daring], rest) = state.split_first_chunk().expect("it begins the state");
        (Self { trial, low, high, strides: [older, newer], daring }, rest)
    }

    /// The bracket with its next trial, and whether it has no room left for one.
    pub fn narrowed(self, finding: Finding<'g>, least_daring: Value<'g>) -> (Self, Value<'g>) {
        let Finding { is_too_high, has_step, step, is_near } = finding;
        let half = step.lift(0.5);
        let low = is_too_high.choose(self.low, self.trial);
        let high = is_too_high.choose(self.trial, self.high);
        let is_inside = |place: Value<'g>| low.is_below(place).and(place.is_below(high));

        let stepped = self.trial + step;
        let makes_headway = step.abs().is_below(half * self.strides[0]);
        let takes_step = is_near.or(has_step.and(is_inside(stepped)).and(makes_headway));
        let share = is_too_high.choose(self.daring, half);
        let daring_trial = low + share * (high - low);
        let fallback = is_inside(daring_trial).choose(daring_trial, low + half * (high - low));
        let trial = takes_step.choose(stepped, fallback);

        let strides = [self.strides[1], takes_step.choose(step.abs(), high - low)];
        let daring = takes_step.choose(half, (share * share).max(least_daring));
        (Self { trial, low, high, strides, daring }, takes_step.or(is_inside(fallback)).is_false())
    }
}
