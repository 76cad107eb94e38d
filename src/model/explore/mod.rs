//! Finds the states that a model's rules reach, and the forward jumps between them.
//!
//! The cost is that of those states. Ranges are never gone through, and each state tries only the rules that can apply.

mod instances;
mod inverse;
mod rules;
mod shortlist;
mod space;

use rustc_hash::FxHashMap;

use crate::spec::Problem;
use crate::spec::lowering::Places;
use crate::spec::rules::{Assignment, Initial, MAX_STATES, Path, Transition, too_many_states};
use crate::support::cancel::checkpoint;
use crate::support::error::{Result, grouped};
pub use instances::Instance;
use inverse::Inverter;
use rules::Rulebook;
use shortlist::Shortlists;
use space::Space;

const MAX_JUMPS: usize = 200_000;

/// A forward jump.
#[derive(Clone, Copy)]
pub struct Arrow {
    pub from: usize,
    pub to: usize,
    pub instance: usize,
}

pub struct Explored {
    pub names: Vec<String>,
    /// The numbers of each state, and where each variable is among them.
    pub values: Vec<Vec<f64>>,
    pub places: Places,
    pub initial: usize,
    pub instances: Vec<Instance>,
    pub arrows: Vec<Arrow>,
}

/// `point` has the inputs, of which only the structural ones matter.
pub fn explore(problem: &Problem, point: &[f64]) -> Result<Explored> {
    let space = Space::new(problem, point)?;
    let instances = instances::all(&space)?;
    match &problem.rules.initial {
        Initial::Named(initial) => named(&space, instances, initial.unwrap_or(0)),
        Initial::Variables(initial) => by_rules(&space, instances, initial),
    }
}

fn named(space: &Space, instances: Vec<Instance>, initial: usize) -> Result<Explored> {
    let mut arrows = Vec::new();
    let mut jumps = 0;
    for (instance, it) in instances.iter().enumerate() {
        let transition = it.transition(space.problem);
        if let Path::Named { from, to } = transition.path {
            count_jumps(&mut jumps, transition)?;
            arrows.push(Arrow { from, to, instance });
        }
    }
    let names = space.problem.scope.states.all.clone();
    Ok(Explored { names, values: Vec::new(), places: space.places.clone(), initial, instances, arrows })
}

fn count_jumps(jumps: &mut usize, transition: &Transition) -> Result<()> {
    *jumps += 1 + usize::from(transition.back.is_some());
    match *jumps {
        ..=MAX_JUMPS => Ok(()),
        _ => Err(transition
            .span
            .error(format!("the model has more jumps than the limit of {}", grouped(MAX_JUMPS as u64)))),
    }
}

/// The states so far, in the order that they were found.
#[derive(Default)]
struct Found {
    states: Vec<Vec<f64>>,
    numbers: FxHashMap<Vec<i64>, usize>,
}

impl Found {
    fn number(&mut self, state: Vec<f64>, transition: &Transition) -> Result<usize> {
        let next = self.states.len();
        let number = *self.numbers.entry(state.iter().map(|&value| value as i64).collect()).or_insert(next);
        if number == MAX_STATES {
            return Err(transition.span.error(too_many_states()));
        }
        self.states.extend((number == next).then_some(state));
        Ok(number)
    }
}

fn by_rules(space: &Space, instances: Vec<Instance>, initial: &[Assignment]) -> Result<Explored> {
    let problem = space.problem;
    let mut book = Rulebook::new(space, &instances)?;
    let shortlists = Shortlists::new(&book);
    let mut inverter = Inverter::new(&book);
    let mut found = Found::default();
    found.number(space.initial(initial)?, &problem.rules.transitions[0])?;

    // Forward jumps first: they are cheap, and reach the limits soonest.
    let mut arrows = Vec::new();
    let mut jumps = 0;
    let mut forward_done = 0;
    let mut backward_done = 0;
    while backward_done < found.states.len() {
        checkpoint();
        if forward_done < found.states.len() {
            let state = found.states[forward_done].clone();
            for rule in shortlists.forward.at(&state) {
                if let Some(target) = book.target(rule, &state)? {
                    let instance = book.rules[rule].instance;
                    let transition = instances[instance].transition(problem);
                    count_jumps(&mut jumps, transition)?;
                    arrows.push(Arrow { from: forward_done, to: found.number(target, transition)?, instance });
                }
            }
            forward_done += 1;
        } else {
            let state = found.states[backward_done].clone();
            for rule in shortlists.backward.at(&state) {
                let transition = book.transition(rule);
                for source in inverter.sources(&mut book, rule, &state)? {
                    found.number(source, transition)?;
                }
            }
            backward_done += 1;
        }
    }
    let names = found.states.iter().map(|state| space.name(state)).collect();
    Ok(Explored { names, values: found.states, places: space.places.clone(), initial: 0, instances, arrows })
}
