//! Finds the states that a model's rules reach, and the forward jumps between them.
//!
//! The cost is that of those states. Ranges are never gone through, and each state tries only the rules that can apply.

mod found;
mod instances;
mod inverse;
mod rules;
mod shortlist;
mod space;
mod zeros;

use super::States;
use crate::spec::Problem;
use crate::spec::lowering::Places;
use crate::spec::rules::{Assignment, Initial, Path};
use crate::support::cancel::checkpoint;
use crate::support::error::Result;
use found::Found;
pub use instances::Instance;
use inverse::Inverter;
use rules::Rulebook;
use shortlist::Shortlists;
use space::Space;

/// A forward jump.
#[derive(Clone, Copy)]
pub struct Arrow {
    pub from: usize,
    pub to: usize,
    pub instance: usize,
}

pub struct Explored {
    pub states: States,
    /// Where each variable is among the numbers of a state.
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
        Initial::Named(initial) => Ok(named(&space, instances, initial.unwrap_or(0))),
        Initial::Variables(initial) => by_rules(&space, instances, initial),
    }
}

/// The limit on instances keeps these within that on jumps.
fn named(space: &Space, instances: Vec<Instance>, initial: usize) -> Explored {
    let mut arrows = Vec::new();
    for (instance, it) in instances.iter().enumerate() {
        if let Path::Named { from, to } = it.transition(space.problem).path {
            arrows.push(Arrow { from, to, instance });
        }
    }
    let states = States::Named(space.problem.scope.states.all.clone());
    Explored { states, places: space.places.clone(), initial, instances, arrows }
}

fn by_rules(space: &Space, instances: Vec<Instance>, initial: &[Assignment]) -> Result<Explored> {
    let mut book = Rulebook::new(space, &instances)?;
    let shortlists = Shortlists::new(&book);
    let mut inverter = Inverter::new(&book);
    let mut found = Found::new(space, &space.initial(initial)?);

    // Forward jumps first: they are cheap, and reach the limits soonest.
    let mut arrows = Vec::new();
    let mut forward_done = 0;
    let mut backward_done = 0;
    let mut state = Vec::new();
    let mut changes = Vec::new();
    let mut rules = Vec::new();
    while backward_done < found.len() {
        checkpoint();
        if forward_done < found.len() {
            found.values(forward_done, &mut state);
            shortlists.forward.at(&state, &mut rules);
            for &rule in &rules {
                if book.applies(rule, &state, &mut changes)? {
                    let transition = book.transition(rule);
                    found.count_jumps(transition)?;
                    let to = found.number(forward_done, &changes, transition)?;
                    arrows.push(Arrow { from: forward_done, to, instance: book.rules[rule].instance });
                }
            }
            forward_done += 1;
        } else {
            found.values(backward_done, &mut state);
            shortlists.backward.at(&state, &mut rules);
            for &rule in &rules {
                for source in inverter.sources(&mut book, rule, &mut state)? {
                    changes.clear();
                    changes.extend(book.rules[rule].places_set().zip(source).map(|(place, it)| (place, it as f64)));
                    found.number(backward_done, &changes, book.transition(rule))?;
                }
            }
            backward_done += 1;
        }
    }
    Ok(Explored { states: found.into_states(), places: space.places.clone(), initial: 0, instances, arrows })
}
