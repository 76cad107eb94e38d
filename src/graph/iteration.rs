//! Searches inside a graph: one round, written in symbolic numbers like all else, which every back end can repeat.

use std::sync::Arc;

use super::{Builder, Graph, Id, Op, Value};

/// The verdict of a round that has found what it seeks. Zero asks for another round, and anything else gives up.
pub const FOUND: f64 = 1.0;
const GIVEN_UP: f64 = 2.0;
/// Keeps the states of nested iterations apart.
const MOST_CARRIED: usize = 1 << 24;

/// The inputs of its graph are the operands of the `Iterate` node, and then the [`resolution`].
#[derive(PartialEq)]
pub struct Iteration {
    pub graph: Graph,
    /// The state after a round, and then the verdict.
    pub results: Vec<Id>,
}

/// The cube root of the rounding error in so many bits, as a power of two.
pub fn resolution(bits: i64) -> i64 {
    -bits / 3
}

/// What one round comes to.
pub struct Round<'g> {
    pub next: Vec<Value<'g>>,
    pub is_found: Value<'g>,
    pub is_hopeless: Value<'g>,
}

impl Iteration {
    /// How many numbers it carries from round to round.
    pub fn carried(&self) -> usize {
        self.results.len() - 1
    }

    pub fn nodes(&self) -> Vec<Id> {
        self.graph.needed(self.results.iter().copied(), |_| false)
    }
}

impl Builder {
    /// The state after the round that finds. `round` is given the state, and the resolution of the arithmetic.
    ///
    /// It may use any values from outside. What does not depend on the state is computed only once.
    pub fn iterate<'g>(
        &'g self,
        first: Vec<Value<'g>>,
        round: impl FnOnce(&[Value<'g>], Value<'g>) -> Round<'g>,
    ) -> Vec<Value<'g>> {
        let depth = self.depth.replace(self.depth.get() + 1);
        let carried = |index: usize| self.node(Op::Carried, [], depth * MOST_CARRIED + index);
        let state: Vec<_> = (0..first.len()).map(carried).collect();
        let resolution = carried(first.len());
        let Round { mut next, is_found, is_hopeless } = round(&state, resolution);
        self.depth.set(depth);
        assert_eq!(next.len(), first.len(), "a round keeps the shape of the state");
        next.push(is_found.choose(self.constant(FOUND), is_hopeless * self.constant(GIVEN_UP)));

        let ids = |values: &[Value]| values.iter().map(|value| value.id).collect::<Vec<_>>();
        let (iteration, outside) = cut_out(&self.graph(), &ids(&state), resolution.id, &ids(&next));
        let detail = self.edit().add_iteration(Arc::new(iteration));
        let operands = first.into_iter().chain(outside.into_iter().map(|id| self.value(id)));
        self.node(Op::Iterate, operands, detail).items(state.len())
    }
}

/// Copies what lies between the state and the results to a graph of its own. Also returns the other nodes that it reads.
fn cut_out(graph: &Graph, state: &[Id], resolution: Id, results: &[Id]) -> (Iteration, Vec<Id>) {
    let mut varies = graph.table(false);
    for &id in state.iter().chain([&resolution]) {
        varies[id] = true;
    }
    for id in graph.ids() {
        varies[id] |= graph.operands(id).iter().any(|&operand| varies[operand]);
    }
    let nodes = graph.needed(results.iter().copied(), |id| !varies[id]);
    let outside: Vec<Id> = nodes.iter().copied().filter(|&id| !varies[id] && graph.op(id) != Op::Const).collect();

    let mut body = Graph::default();
    let mut copies = graph.table(None);
    for (index, &id) in state.iter().chain(&outside).chain([&resolution]).enumerate() {
        assert!(!graph.op(id).has_items(), "only single numbers enter an iteration");
        copies[id] = Some(body.input(index));
    }
    for id in nodes {
        if copies[id].is_some() {
            continue;
        }
        let detail = match graph.op(id) {
            Op::Factor | Op::ComplexSolve => body.add_pattern(graph.pattern(id).clone()),
            Op::Iterate => body.add_iteration(graph.iteration(id).clone()),
            op @ (Op::Propagator | Op::PivotedFactor) => panic!("no kernel can repeat a {op:?}"),
            _ => graph.detail(id),
        };
        let operands: Vec<Id> = graph.operands(id).iter().filter_map(|&operand| copies[operand]).collect();
        copies[id] = Some(match graph.as_constant(id) {
            Some(constant) => body.constant(constant),
            None => body.add(graph.op(id), &operands, detail),
        });
    }
    let results = results.iter().filter_map(|&id| copies[id]).collect();
    (Iteration { graph: body, results }, outside)
}

/// What steers a search. No check bounds the errors of these, so they reach a statistic only through [`Self::trial`].
/// A truth is 1 or 0.
impl Value<'_> {
    pub fn trial(self) -> Self {
        self.apply(Op::Trial)
    }

    pub fn abs(self) -> Self {
        self.signed().1.apply(Op::Abs)
    }

    pub fn max(self, other: Self) -> Self {
        if self == other { self } else { self.with(Op::Max, other) }
    }

    pub fn min(self, other: Self) -> Self {
        if self == other { self } else { self.with(Op::Min, other) }
    }

    pub fn is_below(self, other: Self) -> Self {
        self.with(Op::Less, other)
    }

    pub fn is_at_most(self, other: Self) -> Self {
        self.with(Op::LessEq, other)
    }

    /// It is false if either is, even where the other is not a number.
    pub fn and(self, other: Self) -> Self {
        self.with(Op::And, other)
    }

    pub fn or(self, other: Self) -> Self {
        self.with(Op::Or, other)
    }

    pub fn is_false(self) -> Self {
        self.apply(Op::Not)
    }

    pub fn choose(self, then: Self, otherwise: Self) -> Self {
        self.raw(Op::If, &[self.id, then.id, otherwise.id])
    }
}
