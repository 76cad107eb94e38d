//! Evaluates a plan's graph one point at a time, at any precision.
//!
//! Only what depends on a changed input is computed again, so successive points that differ in a time or a threshold
//! share their factorisations and matrix exponentials.

mod propagator;

use crate::graph::{ByNode, Graph, Id, Op};
use crate::math::lu::{self, Pattern, pivoted};
use crate::math::{Complex, Field, Real};
use propagator::Propagator;

pub struct Evaluation<'a, R> {
    graph: &'a Graph,
    formulas: Vec<Id>,
    nodes: Vec<Id>,
    formula_values: ByNode<f64>,
    values: ByNode<R>,
    is_changed: ByNode<bool>,
    /// Where in `compounds` a node with several results keeps them.
    places: ByNode<u32>,
    compounds: Vec<Compound<R>>,
    is_fresh: bool,
}

enum Compound<R> {
    Items(Vec<R>),
    Factors { entries: Vec<R>, pivots: Vec<R> },
    Pivoted(pivoted::Pivoted<R>),
    Propagator(Box<Propagator<R>>),
}

impl<'a, R: Real> Evaluation<'a, R> {
    pub fn new(graph: &'a Graph, roots: impl IntoIterator<Item = Id>) -> Self {
        let nodes = graph.needed(roots, |id| graph.is_boundary(id));
        let given = nodes.iter().filter(|&&id| graph.is_boundary(id)).map(|&id| graph.operands(id)[0]);
        let formulas = graph.needed(given, |_| false);
        let (mut places, mut compounds) = (graph.table(0), Vec::new());
        for &id in nodes.iter().filter(|&&id| has_items(graph.op(id))) {
            places[id] = compounds.len() as u32;
            compounds.push(Compound::Items(Vec::new()));
        }
        let (formula_values, values, is_changed) = (graph.table(0.0), graph.table(0.0.into()), graph.table(false));
        Self { graph, formulas, nodes, formula_values, values, is_changed, places, compounds, is_fresh: true }
    }

    pub fn value(&self, id: Id) -> R {
        self.values[id]
    }

    /// The pivots of a factor, or the results of a solve.
    pub fn items(&self, id: Id) -> &[R] {
        match self.compound(id) {
            Compound::Items(items) | Compound::Factors { pivots: items, .. } => items,
            Compound::Pivoted(factors) => &factors.pivots,
            Compound::Propagator(_) => &[],
        }
    }

    /// The rows that a pivoted factor exchanged.
    pub fn exchanges(&self, factor: Id) -> &[usize] {
        if let Compound::Pivoted(factors) = self.compound(factor) { &factors.exchanges } else { &[] }
    }

    fn compound(&self, id: Id) -> &Compound<R> {
        &self.compounds[self.places[id] as usize]
    }

    /// Moves to the point with these inputs.
    pub fn update(&mut self, inputs: &[f64]) {
        let (graph, is_fresh) = (self.graph, std::mem::take(&mut self.is_fresh));
        for &id in &self.formulas {
            let value = graph.formula_value(id, inputs, &self.formula_values);
            let is_changed = value.to_bits() != std::mem::replace(&mut self.formula_values[id], value).to_bits();
            self.is_changed[id] = is_changed && graph.op(id) != Op::Const;
        }
        for index in 0..self.nodes.len() {
            let id = self.nodes[index];
            self.is_changed[id] = is_fresh || graph.operands(id).iter().any(|&operand| self.is_changed[operand]);
            match self.is_changed[id] {
                true if has_items(graph.op(id)) => self.compounds[self.places[id] as usize] = self.compute_compound(id),
                true => self.values[id] = self.compute(id),
                false => {}
            }
        }
    }

    fn compute(&self, id: Id) -> R {
        let operands = self.graph.operands(id);
        let operand = |index: usize| self.values[operands[index]];
        match self.graph.op(id) {
            Op::Const => self.graph.as_constant(id).unwrap_or_default().into(),
            Op::Given | Op::Rate => self.formula_values[operands[0]].into(),
            Op::Item => self.items(operands[0])[self.graph.detail(id)],
            Op::Dot => {
                operands.chunks_exact(2).fold(0.0.into(), |sum, pair| sum + self.values[pair[0]] * self.values[pair[1]])
            }
            Op::Add => operand(0) + operand(1),
            Op::Sub => operand(0) - operand(1),
            Op::Mul => operand(0) * operand(1),
            Op::Div => operand(0) / operand(1),
            Op::Neg => -operand(0),
            Op::Abs => operand(0).abs(),
            Op::Sqrt => operand(0).sqrt(),
            Op::Exp => operand(0).exp(),
            Op::Expm1 => operand(0).expm1(),
            Op::Log => operand(0).log(),
            Op::Sin => operand(0).sin(),
            // Only error bounds use the rest, and they need no more than f64.
            op => {
                let [a, b, c] =
                    [0, 1, 2].map(|index| if index < operands.len() { operand(index).to_f64() } else { 0.0 });
                op.apply(a, b, c).into()
            }
        }
    }

    fn compute_compound(&mut self, id: Id) -> Compound<R> {
        let (graph, op) = (self.graph, self.graph.op(id));
        let mut values: Vec<R> = graph.operands(id).iter().map(|&operand| self.values[operand]).collect();
        match op {
            Op::Factor => {
                return Compound::Factors { pivots: factored(graph.pattern(id), &mut values), entries: values };
            }
            Op::PivotedFactor => return Compound::Pivoted(pivoted::Pivoted::new(values, pivoted::largest)),
            Op::Propagator => return Compound::Propagator(Box::new(Propagator::new(graph.wiring(id).clone(), values))),
            Op::ComplexSolve => return Compound::Items(complex_solve(graph.pattern(id), &values)),
            _ => {}
        }
        let (source, mut given) = (graph.operands(id)[0], values.split_off(1));
        match &mut self.compounds[self.places[source] as usize] {
            Compound::Factors { entries, .. } if op == Op::Solve => {
                lu::solve(graph.pattern(source), entries, &mut given)
            }
            Compound::Factors { entries, .. } => lu::solve_transposed(graph.pattern(source), entries, &mut given),
            Compound::Pivoted(factors) => factors.solve(&mut given),
            Compound::Propagator(propagator) => given = propagator.at(given[0].to_f64()),
            Compound::Items(_) => unreachable!("a solve follows its factor"),
        }
        Compound::Items(given)
    }
}

pub fn has_items(op: Op) -> bool {
    op == Op::Propagate || (op.arity().is_none() && op != Op::Dot)
}

/// Factors in place, and returns the pivots.
pub fn factored<F: Field>(pattern: &Pattern, entries: &mut [F]) -> Vec<F> {
    let mut pivots = entries[..pattern.size()].to_vec();
    let mut scratch = pivots.repeat(2);
    lu::factor(pattern, entries, &mut pivots, &mut scratch);
    pivots
}

fn complex_solve<R: Real>(pattern: &Pattern, parts: &[R]) -> Vec<R> {
    let mut values: Vec<_> = parts.chunks_exact(2).map(|part| Complex { re: part[0], im: part[1] }).collect();
    let (entries, given) = values.split_at_mut(pattern.entries());
    factored(pattern, entries);
    lu::solve(pattern, entries, given);
    given.iter().flat_map(|z| [z.re, z.im]).collect()
}
