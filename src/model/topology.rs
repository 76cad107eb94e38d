//! What follows from which jumps can happen, whatever their rates: closed classes, excursions, statuses.

use super::{Jump, Model, Regions, members};
use crate::graph::Id;
use crate::math::lu::Links;
use crate::support::status::Status;

/// A directed graph over states.
pub struct Topology {
    next: Links,
    previous: Links,
}

/// The ways that an excursion can go.
pub struct Passage {
    /// The start states that have weight.
    pub starts: Vec<bool>,
    /// The states of B that an excursion can visit on its way to `ends`.
    pub inside: Vec<bool>,
    pub ends: Vec<bool>,
    /// Whether every excursion ends in `ends`.
    pub is_certain: bool,
}

impl Topology {
    pub fn new(states: usize, edges: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let next = Links::new(states, edges.into_iter());
        Self { previous: next.reversed(), next }
    }

    /// The graph of the jumps for which `can_happen` holds.
    pub fn of(model: &Model, can_happen: impl Fn(usize, &Jump) -> bool) -> Self {
        let jumps = model.jumps.iter().enumerate().filter(|&(index, jump)| can_happen(index, jump));
        Self::new(model.states.len(), jumps.map(|(_, jump)| (jump.from, jump.to)))
    }

    /// The states reached in one step or more, not counting a jump to the same state, where a walk goes on only from states for which `passes` holds.
    fn spread(links: &Links, from: impl IntoIterator<Item = usize>, passes: impl Fn(usize) -> bool) -> Vec<bool> {
        let mut reached = vec![false; links.size()];
        let mut pending: Vec<_> = from.into_iter().collect();
        while let Some(state) = pending.pop() {
            for other in links.targets_of(state) {
                if !std::mem::replace(&mut reached[other], true) && passes(other) {
                    pending.push(other);
                }
            }
        }
        reached
    }

    pub fn reachable_from(&self, state: usize) -> Vec<bool> {
        self.reachable_from_any([state])
    }

    pub fn reachable_from_any(&self, states: impl IntoIterator<Item = usize>) -> Vec<bool> {
        let states = Vec::from_iter(states);
        let mut reached = Self::spread(&self.next, states.iter().copied(), |_| true);
        for state in states {
            reached[state] = true;
        }
        reached
    }

    /// A label for each state, equal for states that can reach each other (Kosaraju's method).
    pub fn components(&self) -> Vec<usize> {
        let size = self.next.size();
        let mut seen = vec![false; size];
        let mut finished = Vec::new();
        for root in 0..size {
            let mut path = Vec::from_iter((!std::mem::replace(&mut seen[root], true)).then_some((root, 0)));
            while let Some((state, index)) = path.pop() {
                let Some(other) = self.next.of(state).get(index).map(|&other| other as usize) else {
                    finished.push(state);
                    continue;
                };
                path.push((state, index + 1));
                path.extend((!std::mem::replace(&mut seen[other], true)).then_some((other, 0)));
            }
        }
        let mut labels = vec![usize::MAX; size];
        let mut pending = Vec::new();
        for root in finished.into_iter().rev() {
            pending.push(root);
            while let Some(state) = pending.pop() {
                if labels[state] == usize::MAX {
                    labels[state] = root;
                    pending.extend(self.previous.targets_of(state));
                }
            }
        }
        labels
    }

    /// One state of each set that the process can never leave.
    pub fn closed_classes(&self) -> Vec<usize> {
        let labels = self.components();
        let mut is_open = vec![false; labels.len()];
        for (from, to) in self.next.edges() {
            is_open[labels[from]] |= labels[to] != labels[from];
        }
        (0..labels.len()).filter(|&state| labels[state] == state && !is_open[state]).collect()
    }

    /// The states on which the steady state lives.
    pub fn closed_class(&self) -> Result<Vec<bool>, Status> {
        match self.closed_classes()[..] {
            [only] => Ok(self.reachable_from(only)),
            _ => Err(Status::NoSteadyState),
        }
    }

    /// `inside` is empty where excursions start and return, but none to `end`.
    /// `is_zero` says which formulas of start weights are zero at this point.
    pub fn passage(&self, regions: &Regions, reversed: bool, is_zero: impl Fn(Id) -> bool) -> Result<Passage, Status> {
        let (start, end) = regions.ends(reversed);
        let in_b = |state: usize| !regions.in_a[state];
        let starts: Vec<bool> = match &start.weights {
            Some(weights) => weights.by_state.iter().map(|&weight| weight != Id::ZERO && !is_zero(weight)).collect(),
            None if start.only_state().is_some() => start.contains.clone(),
            None => self.closed_class()?.iter().zip(&start.contains).map(|(&closed, &start)| closed && start).collect(),
        };
        let entered: Vec<usize> = match regions.is_first_passage() {
            true => members(&starts).collect(),
            false => members(&starts).flat_map(|state| self.next.targets_of(state)).filter(|&to| in_b(to)).collect(),
        };
        if entered.is_empty() {
            return Err(Status::NoExcursion);
        }
        let mut reached = Self::spread(&self.next, entered.iter().copied(), in_b);
        for state in entered {
            reached[state] = true;
        }
        let returns = Self::spread(&self.previous, members(&regions.in_a), in_b);
        let arrives = Self::spread(&self.previous, members(&end.contains), in_b);
        let inside: Vec<bool> =
            (0..reached.len()).map(|state| in_b(state) && reached[state] && arrives[state]).collect();
        let is_certain = members(&reached).all(|state| in_b(state) || end.contains[state]);
        if members(&reached).any(|state| in_b(state) && !returns[state]) {
            // That none ends in `end` comes first, unless that is only because none returns at all.
            let only_elsewhere = !inside.contains(&true) && !is_certain;
            return Err(if only_elsewhere { Status::NoExcursion } else { Status::NoReturn });
        }
        Ok(Passage { starts, inside, ends: end.contains.clone(), is_certain })
    }
}

impl Passage {
    pub fn is_possible(&self) -> bool {
        self.inside.contains(&true)
    }

    /// Whether the jump begins an excursion that can end as asked. None begins a first passage.
    pub fn enters(&self, jump: &Jump) -> bool {
        self.starts[jump.from] && !self.inside[jump.from] && self.inside[jump.to]
    }

    pub fn takes(&self, jump: &Jump) -> bool {
        self.enters(jump) || self.continues(jump)
    }

    /// Whether the jump continues or ends such an excursion.
    pub fn continues(&self, jump: &Jump) -> bool {
        self.inside[jump.from] && (self.inside[jump.to] || self.ends[jump.to])
    }
}
