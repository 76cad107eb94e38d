//! Shifts a current's weights by a potential, so that they vanish on a spanning tree of the busiest edges.
//!
//! The total over a cycle or an excursion is unchanged, but back-and-forth jumps no longer add and cancel. The shift
//! is symbolic, so weights that cancel round a cycle (as logarithms of rates do where nothing drives it) vanish exactly.

use super::Planner;
use super::flow::{Flow, Move};
use crate::graph::{Builder, Id, Value};
use crate::math::Field;
use crate::spec::statistic::Observable;

/// In denser graphs no few edges carry the traffic, and the shift only makes the weights larger.
const MOST_MOVES_PER_STATE: usize = 8;
/// Where all weights differ, a potential has a term for each step from the ground. Beyond so many it is given up.
const MOST_TERMS: usize = 4_000_000;
const MOST_TERMS_PER_STATE: usize = 8;

/// Kruskal's method: the edges, with their indices, that join what the earlier ones have not.
pub fn spanning_tree(size: usize, edges: impl Iterator<Item = (usize, usize)>) -> Vec<(usize, usize, usize)> {
    let mut parents: Vec<usize> = (0..size).collect();
    let joins = |&(_, a, b): &(usize, usize, usize)| {
        let [a, b] = [a, b].map(|mut state| {
            while parents[state] != state {
                parents[state] = parents[parents[state]];
                state = parents[state];
            }
            state
        });
        parents[a] = b;
        a != b
    };
    edges.enumerate().map(|(index, (a, b))| (index, a, b)).filter(joins).collect()
}

/// A sum of nodes with integer coefficients, sorted by node.
#[derive(Clone, Default)]
struct Linear(Vec<(Id, f64)>);

impl Linear {
    fn of(value: Value) -> Self {
        let (negative, magnitude) = value.signed();
        match value.as_constant() {
            Some(0.0) => Self::default(),
            Some(whole) if whole.fract() == 0.0 && whole.abs() < 1e9 => Self(vec![(Id::ONE, whole)]),
            _ => Self(vec![(magnitude.id, if negative { -1.0 } else { 1.0 })]),
        }
    }

    fn plus(&self, sign: f64, other: &Self) -> Self {
        let mut terms = self.0.clone();
        terms.extend(other.0.iter().map(|&(id, coefficient)| (id, sign * coefficient)));
        terms.sort_by_key(|&(id, _)| id);
        let merged = terms.chunk_by(|a, b| a.0 == b.0).map(|same| (same[0].0, same.iter().map(|term| term.1).sum()));
        Self(merged.filter(|&(_, coefficient)| coefficient != 0.0).collect())
    }

    /// Opposite sums become one node and its negation.
    fn value<'g>(&self, g: &'g Builder) -> Value<'g> {
        let sign = self.0.first().map_or(1.0, |(_, coefficient)| coefficient.signum());
        g.dot(self.0.iter().map(|&(id, coefficient)| (g.value(id), g.constant(sign * coefficient))))
            .negated_if(sign < 0.0)
    }
}

/// `weights` are by move. The potential is zero on all the states that are not inside the flow.
pub(super) fn shifted<'g>(
    planner: &Planner<'g>,
    flow: &Flow<'g>,
    observable: Observable,
    weights: Vec<Value<'g>>,
) -> Vec<Value<'g>> {
    let model = planner.model;
    let ground = flow.inside.len();
    if flow.moves.len() > MOST_MOVES_PER_STATE * ground {
        return weights;
    }
    let node = |state: usize| if flow.inside[state] { state } else { ground };
    let is_current = |step: &Move| step.jump.is_some_and(|jump| planner.is_current(observable, jump));
    if !flow.moves.iter().zip(&weights).any(|(step, weight)| !weight.is_nothing() && is_current(step)) {
        return weights;
    }
    let mut move_of = vec![None; model.jumps.len()];
    for (index, step) in flow.moves.iter().enumerate() {
        if let Some(jump) = step.jump {
            move_of[jump] = Some(index);
        }
    }
    let busiest: Vec<usize> = planner.tuning.busiest.iter().filter_map(|&jump| move_of[jump]).collect();
    let ends = busiest.iter().map(|&index| (node(flow.moves[index].from), node(flow.moves[index].to)));

    let mut branches = vec![Vec::new(); ground + 1];
    for (rank, from, to) in spanning_tree(ground + 1, ends) {
        let weight = weights[busiest[rank]];
        let rise = if is_current(&flow.moves[busiest[rank]]) { Linear::of(weight) } else { Linear::default() };
        branches[from].push((to, 1.0, rise.clone()));
        branches[to].push((from, -1.0, rise));
    }
    let mut potential = vec![Linear::default(); ground + 1];
    let mut pending = vec![(ground, ground)];
    let mut terms = 0;
    while let Some((state, parent)) = pending.pop() {
        for (next, sign, rise) in branches[state].iter().filter(|(next, ..)| *next != parent) {
            potential[*next] = potential[state].plus(*sign, rise);
            pending.push((*next, state));
            terms += potential[*next].0.len();
        }
        if terms > MOST_TERMS + MOST_TERMS_PER_STATE * ground {
            return weights;
        }
    }
    let shift = |(step, weight): (&Move, Value)| {
        let from = if step.is_entry { ground } else { node(step.from) };
        Linear::of(weight).plus(1.0, &potential[from].plus(-1.0, &potential[node(step.to)])).value(planner.g)
    };
    flow.moves.iter().zip(weights).map(shift).collect()
}

/// If the weights that are not zero differ only in sign, replaces them by ±1 and returns the first of them.
pub fn take_common_factor<'g>(g: &'g Builder, weights: &mut [Value<'g>]) -> Value<'g> {
    let Some(&first) = weights.iter().find(|weight| !weight.is_nothing()) else { return g.one() };
    if !weights.iter().all(|&weight| weight.is_nothing() || weight == first || weight == -first) {
        return g.one();
    }
    for weight in weights.iter_mut().filter(|weight| !weight.is_nothing()) {
        *weight = g.one().negated_if(*weight != first);
    }
    first
}
