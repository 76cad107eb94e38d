//! How fast the chance falls of keeping to a part of the process.

use super::Planner;
use super::eigenvalue::{Link, Tilted};
use crate::graph::{Op, Value};
use crate::model::{Topology, members};

impl<'g> Planner<'g> {
    /// The rate at which it grows less likely that the process has kept to some states and some jumps.
    pub(super) fn slowest_decay(&self, states: &[bool], is_allowed: impl Fn(usize) -> bool, order: usize) -> Value<'g> {
        let allowed = Topology::of(self.model, |index, jump| {
            self.regime.alive[index] && is_allowed(index) && states[jump.from] && states[jump.to]
        });
        let labels = allowed.components();
        let mut decays = Vec::new();
        for label in members(states).filter(|&state| labels[state] == state) {
            let class: Vec<bool> = labels.iter().map(|&other| other == label).collect();
            let decay = -self.confined(&class, &is_allowed).eigenvalue(0, order);
            decays.extend((!decays.contains(&decay)).then_some(decay));
        }
        let slower = |a: Value<'g>, b: Value<'g>| self.g.node(Op::Branch, [a - b, b, a], 0);
        decays.into_iter().reduce(slower).expect("there are states to keep to")
    }

    /// The generator on a class of states, which any jump out of it, or any that is not allowed, depletes.
    fn confined(&self, class: &[bool], is_allowed: impl Fn(usize) -> bool) -> Tilted<'g> {
        let g = self.g;
        let states: Vec<usize> = members(class).collect();
        let mut tilted = Tilted { g, links: Vec::new(), gains: vec![g.zero(); states.len()] };
        for (index, jump) in self.jumps() {
            let rate = self.rates[index];
            match [jump.from, jump.to].map(|state| states.binary_search(&state)) {
                [Ok(from), Ok(to)] if is_allowed(index) => {
                    tilted.links.push(Link { from, to, rate, exponent: g.zero() })
                }
                [Ok(from), _] => tilted.gains[from] = tilted.gains[from] - rate,
                [Err(_), _] => {}
            }
        }
        tilted
    }
}
