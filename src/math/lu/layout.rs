//! Where some states of a process, and the rates between them, are in a matrix.

use std::sync::Arc;

use super::advice::{Advice, Part};
use super::{Links, Pattern, Purpose};
use crate::math::Field;

pub struct Layout {
    /// The state at each step of the elimination.
    pub states: Vec<usize>,
    steps: Vec<Option<u32>>,
    pub pattern: Arc<Pattern>,
}

impl Layout {
    /// Any `advice` is for all the states, inside or not.
    pub fn new(
        inside: &[bool],
        edges: impl Iterator<Item = (usize, usize)>,
        purpose: Purpose,
        advice: Option<&Arc<Advice>>,
    ) -> Self {
        let members: Vec<usize> = (0..inside.len()).filter(|&state| inside[state]).collect();
        let mut steps = vec![None; inside.len()];
        for (&state, index) in members.iter().zip(0..) {
            steps[state] = Some(index);
        }
        let edges = edges.filter_map(|(from, to)| Some((steps[from]? as usize, steps[to]? as usize)));
        let links = Links::new(members.len(), edges);
        let pattern = match advice {
            Some(advice) => advice.pattern(Part { links, states: members.clone() }, purpose),
            None => Advice::new(links).whole(purpose),
        };
        let states: Vec<usize> = pattern.order.iter().map(|&index| members[index]).collect();
        for (&state, step) in states.iter().zip(0..) {
            steps[state] = Some(step);
        }
        Self { states, steps, pattern }
    }

    /// The entries to factor. Rates to states outside are leaks, and `extra_leaks` are added to those.
    pub fn entries<F: Field>(
        &self,
        zero: F,
        rates: impl Iterator<Item = (usize, usize, F)>,
        extra_leaks: impl Iterator<Item = (usize, F)>,
    ) -> Vec<F> {
        let mut entries = vec![zero; self.pattern.entries()];
        let moving = rates.filter(|(from, to, _)| from != to).map(|(from, to, rate)| (from, self.steps[to], rate));
        for (from, column, rate) in moving.chain(extra_leaks.map(|(state, leak)| (state, None, leak))) {
            if let Some(row) = self.steps[from] {
                let entry = &mut entries[self.pattern.position(row as usize, column.unwrap_or(row) as usize)];
                *entry = *entry + rate;
            }
        }
        entries
    }

    pub fn gathered<T: Copy>(&self, by_state: &[T]) -> Vec<T> {
        self.states.iter().map(|&state| by_state[state]).collect()
    }

    pub fn scattered<T: Copy>(&self, by_step: &[T], outside: T) -> Vec<T> {
        self.steps.iter().map(|step| step.map_or(outside, |step| by_step[step as usize])).collect()
    }
}
