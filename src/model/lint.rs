//! What is legal in a model but more likely a slip, such as a misspelt state.

use super::{Jump, Model, Topology, members};
use crate::input::Sweep;

const MOST_NAMED: usize = 12;

impl Model {
    pub fn suspicions(&self, sweep: &Sweep) -> Vec<String> {
        let can_happen = |_, jump: &Jump| self.graph.as_constant(jump.rate) != Some(0.0);
        let unreachable =
            Topology::of(self, can_happen).reachable_from(self.initial).iter().map(|reached| !reached).collect();
        let mut is_dead_end = vec![sweep.rules.variables.is_empty(); self.states.len()];
        self.jumps.iter().for_each(|jump| is_dead_end[jump.from] = false);

        let from_initial = format!("unreachable from the initial state {}", self.states[self.initial]);
        let odd_states = [(from_initial, unreachable), ("no transition leads out of".into(), is_dead_end)];
        let list = |(what, states): (String, Vec<bool>)| {
            let names: Vec<&str> =
                members(&states).map(|state| self.states[state].as_str()).take(MOST_NAMED + 1).collect();
            let more = if names.len() > MOST_NAMED { " and more" } else { "" };
            (!names.is_empty()).then(|| format!("{what}: {}{more}", names[..names.len().min(MOST_NAMED)].join(", ")))
        };
        let mut is_idle = vec![sweep.structural.is_empty(); sweep.rules.transitions.len()];
        self.jumps.iter().for_each(|jump| is_idle[jump.transition] = false);
        let idle = |index: usize| {
            format!("the transition at {} applies in no reachable state", sweep.rules.transitions[index].span.place())
        };
        odd_states.into_iter().filter_map(list).chain(members(&is_idle).take(MOST_NAMED).map(idle)).collect()
    }
}
