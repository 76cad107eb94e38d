//! Which states lead to which, and the statuses that follow, as the manual words them.
//!
//! The plans find the same by strongly connected components. This is kept apart from that, so that it can disagree.

use std::cell::{Cell, OnceCell};
use std::collections::VecDeque;

use crate::graph::ByNode;
use crate::math::Extended;
use crate::model::{Model, Regions};
use crate::support::status::Status;

/// The jumps that can happen at one point.
pub struct Ways {
    /// By state: each jump out of it, and its target.
    pub leaving: Vec<Vec<(usize, usize)>>,
    /// By state: each jump into it, and its source.
    arriving: Vec<Vec<(usize, usize)>>,
    /// The jump after the model's last, which begins a first passage. It has a rate of 1, and counts for nothing.
    pub standstill: usize,
    /// What all precisions share: a guess at the commonest state, and how the solves have been made.
    pub likely_state: OnceCell<Option<usize>>,
    pub has_taken_residuals: Cell<bool>,
}

/// Where the excursions that count begin, pass and end.
pub struct Course {
    pub starts: Vec<bool>,
    /// Empty if excursions start and come back, but none to an end.
    pub inside: Vec<bool>,
    pub ends: Vec<bool>,
}

impl Ways {
    /// Fails if a rate is not a finite number, zero or more.
    pub fn new(model: &Model, values: &ByNode<Extended>) -> Result<Self, Status> {
        let mut leaving = vec![Vec::new(); model.states.len()];
        let mut arriving = leaving.clone();
        for (index, jump) in model.jumps.iter().enumerate() {
            let rate = values[jump.rate];
            if rate < 0.0 || !rate.is_finite() {
                return Err(Status::BadRate);
            } else if rate > 0.0 {
                leaving[jump.from].push((index, jump.to));
                arriving[jump.to].push((index, jump.from));
            }
        }
        let (likely_state, has_taken_residuals) = Default::default();
        Ok(Self { leaving, arriving, standstill: model.jumps.len(), likely_state, has_taken_residuals })
    }

    /// The states that the process ends up among, wherever it starts.
    pub fn recurrent(&self) -> Result<Vec<bool>, Status> {
        let size = self.leaving.len();
        let mut state = 0;
        loop {
            let ahead = walk(&self.leaving, vec![state], &vec![true; size]);
            let behind = marked(size, &walk(&self.arriving, vec![state], &vec![true; size]));
            // Go on for as long as there is somewhere to go with no way back.
            match ahead.iter().rfind(|&&next| !behind[next]) {
                Some(&next) => state = next,
                None if behind.contains(&false) => return Err(Status::NoSteadyState),
                None => return Ok(marked(size, &ahead)),
            }
        }
    }

    /// One state of each set that the process never leaves.
    pub fn grounds(&self) -> Vec<bool> {
        let size = self.leaving.len();
        // No state that is kept leads to an earlier one. Going back through them, none leads to a later one either.
        let mut kept = self.unreached_in_turn(0..size);
        kept.reverse();
        marked(size, &self.unreached_in_turn(kept.into_iter()))
    }

    /// Of some states, those that lead to none of those before them.
    fn unreached_in_turn(&self, states: impl Iterator<Item = usize>) -> Vec<usize> {
        let mut has_a_way = vec![false; self.leaving.len()];
        let mut kept = Vec::new();
        for state in states {
            kept.extend((!has_a_way[state]).then_some(state));
            let mut pending = vec![state];
            while let Some(next) = pending.pop() {
                if !std::mem::replace(&mut has_a_way[next], true) {
                    pending.extend(self.arriving[next].iter().map(|&(_, source)| source));
                }
            }
        }
        kept
    }

    /// The sets of states, among some, that lead to each other by the jumps that are allowed.
    pub fn classes(&self, among: &[bool], is_allowed: &dyn Fn(usize) -> bool) -> Vec<Vec<bool>> {
        let allowed = |links: &[Vec<(usize, usize)>]| -> Vec<Vec<_>> {
            links.iter().map(|links| links.iter().copied().filter(|&(jump, _)| is_allowed(jump)).collect()).collect()
        };
        let ways = [allowed(&self.leaving), allowed(&self.arriving)];
        let mut left = among.to_vec();
        let mut classes = Vec::new();
        while let Some(state) = left.iter().position(|&is_left| is_left) {
            let [ahead, behind] = ways.each_ref().map(|links| marked(left.len(), &walk(links, vec![state], &left)));
            let class = both(&ahead, &behind);
            left = left.iter().zip(&class).map(|(&is_left, &is_taken)| is_left && !is_taken).collect();
            classes.push(class);
        }
        classes
    }

    pub fn course(&self, regions: &Regions, reversed: bool, values: &ByNode<Extended>) -> Result<Course, Status> {
        let size = self.leaving.len();
        let (start, end) = if reversed { (&regions.end, &regions.start) } else { (&regions.start, &regions.end) };
        let in_b: Vec<bool> = regions.in_a.iter().map(|in_a| !in_a).collect();
        let mut starts = start.contains.clone();
        if let Some(weights) = &start.weights {
            starts = weights.by_state.iter().map(|&weight| values[weight] != 0.0).collect();
        } else if starts.iter().filter(|&&starts| starts).count() > 1 {
            starts = both(&starts, &self.recurrent()?);
        }
        let mut first_steps = neighbours(&self.leaving, &both(&starts, &regions.in_a), &in_b);
        first_steps.extend((0..size).filter(|&state| starts[state] && in_b[state]));
        if first_steps.is_empty() {
            return Err(Status::NoExcursion);
        }
        let visited = marked(size, &walk(&self.leaving, first_steps, &in_b));
        let leads_to =
            |region: &[bool]| marked(size, &walk(&self.arriving, neighbours(&self.arriving, region, &in_b), &in_b));
        let inside = both(&visited, &leads_to(&end.contains));
        let returning = both(&visited, &leads_to(&regions.in_a));
        if returning == visited {
            return Ok(Course { starts, inside, ends: end.contains.clone() });
        }
        let all_miss_the_end = returning.contains(&true) && !inside.contains(&true);
        Err(if all_miss_the_end { Status::NoExcursion } else { Status::NoReturn })
    }
}

/// The states met from some, these included, without leaving those that are `allowed`. The nearest come first.
fn walk(links: &[Vec<(usize, usize)>], from: Vec<usize>, allowed: &[bool]) -> Vec<usize> {
    let mut is_met = vec![false; links.len()];
    let mut met = Vec::new();
    let mut queue = VecDeque::from(from);
    while let Some(state) = queue.pop_front() {
        if allowed[state] && !is_met[state] {
            is_met[state] = true;
            met.push(state);
            queue.extend(links[state].iter().map(|&(_, other)| other));
        }
    }
    met
}

/// The states `among` some that are one link from a region.
fn neighbours(links: &[Vec<(usize, usize)>], region: &[bool], among: &[bool]) -> Vec<usize> {
    let mut found = Vec::new();
    for state in (0..links.len()).filter(|&state| region[state]) {
        found.extend(links[state].iter().map(|&(_, other)| other).filter(|&other| among[other]));
    }
    found
}

fn marked(size: usize, states: &[usize]) -> Vec<bool> {
    let mut marks = vec![false; size];
    for &state in states {
        marks[state] = true;
    }
    marks
}

fn both(first: &[bool], second: &[bool]) -> Vec<bool> {
    first.iter().zip(second).map(|(&a, &b)| a && b).collect()
}
