//! What is legal in a model but more likely a slip, such as a misspelt state.

use rustc_hash::FxHashSet;

use super::{Model, Topology, members};
use crate::spec::Problem;

const MOST_NAMED: usize = 12;

impl Model {
    pub fn suspicions(&self, problem: &Problem) -> Vec<String> {
        let links = self.links(problem);
        let passage = self.regions.as_ref().filter(|regions| regions.is_first_passage());
        let starts = passage.into_iter().flat_map(|regions| members(&regions.start.contains));
        let reached = links.reachable_from_any(self.starting_states().chain([self.initial]).chain(starts));
        let states = || 0..self.states.len();
        let mut warnings = Vec::new();
        if let Some(names) = self.list(states().filter(|&state| !reached[state])) {
            warnings.push(format!("unreachable from the initial state {}: {names}", self.states.name(self.initial)));
        }
        // A rule that stops at the end of a range is nothing odd.
        if problem.rules.variables.is_empty() {
            let is_quantum = problem.is_quantum();
            // Where a first passage stops, none is needed.
            let mut has_exit = passage.map_or_else(|| vec![false; self.states.len()], |regions| regions.in_a.clone());
            for jump in &self.jumps {
                has_exit[jump.from] = true;
                has_exit[jump.to] |= jump.coherent.is_some() && is_quantum;
            }
            let dead_ends = self.list(states().filter(|&state| !has_exit[state]));
            warnings.extend(dead_ends.map(|names| format!("no transition leads out of: {names}")));
        }
        // With structural inputs, a transition may apply at other points.
        let transitions = &problem.rules.transitions;
        let mut applies = vec![!problem.structural.is_empty(); transitions.len()];
        for jump in &self.jumps {
            applies[jump.transition] = true;
        }
        // A PRISM command stands for one transition with each of its partners, and in each copy of its module.
        let written = |transition: usize| transitions[transition].span.identity();
        let mut seen: FxHashSet<_> = members(&applies).map(written).collect();
        for idle in (0..transitions.len()).filter(|&transition| seen.insert(written(transition))).take(MOST_NAMED) {
            let place = transitions[idle].span.place();
            warnings.push(format!("the transition at {place} applies in no reachable state"));
        }
        warnings
    }

    /// The ways that can be open at some point. A Hamiltonian leads in both directions.
    pub fn links(&self, problem: &Problem) -> Topology {
        let is_quantum = problem.is_quantum();
        let mut edges = Vec::new();
        for jump in &self.jumps {
            if is_quantum && jump.coherent.is_some() {
                edges.extend([(jump.from, jump.to), (jump.to, jump.from)]);
            } else if self.graph.as_constant(jump.rate) != Some(0.0) {
                edges.push((jump.from, jump.to));
            }
        }
        Topology::new(self.states.len(), edges)
    }

    /// Why there is no single steady state, if the graph shows that there is none.
    pub fn several_ends(&self, topology: &Topology) -> Option<String> {
        let ends = topology.closed_classes();
        let [first, second, ..] = ends[..] else { return None };
        Some(format!(
            "the process has {} sets of states that it can never leave, such as those of {} and of {}",
            ends.len(),
            self.states.name(first),
            self.states.name(second)
        ))
    }

    fn list(&self, states: impl Iterator<Item = usize>) -> Option<String> {
        let mut names: Vec<String> = states.map(|state| self.states.name(state)).take(MOST_NAMED + 1).collect();
        let more = if names.len() > MOST_NAMED { " and more" } else { "" };
        names.truncate(MOST_NAMED);
        (!names.is_empty()).then(|| format!("{}{more}", names.join(", ")))
    }
}
