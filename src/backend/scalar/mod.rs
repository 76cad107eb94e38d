//! Evaluates a plan's graph one point at a time, at any precision.
//!
//! Only what depends on a changed input is computed again, so successive points that differ in a time or a threshold
//! share their factorisations and matrix exponentials.

mod iteration;
mod propagator;

use crate::graph::{ByNode, Graph, Id, Op, formulas_only, steering, with_items};
use crate::math::lu::{self, Side, Solver, pivoted};
use crate::math::{Extended, Real};
use crate::support::cancel::checkpoint;
use crate::support::simd::Simd;
use propagator::Propagator;

/// In nodes, each of which takes up to a millisecond at the highest precision.
const CHECKPOINT_SPACING: usize = 64;

pub struct Evaluation<'a, R> {
    graph: &'a Graph,
    formulas: Vec<Id>,
    nodes: Vec<Id>,
    formula_values: ByNode<Extended>,
    values: ByNode<R>,
    is_changed: ByNode<bool>,
    /// The worst of anything that the node rests on.
    setbacks: ByNode<Setback>,
    /// In a round of an iteration, the graph's inputs.
    carried: Vec<R>,
    /// The multiplications of words that its iterations may still take.
    patience: f64,
    /// Where in `compounds` a node with several results keeps them.
    places: ByNode<u32>,
    compounds: Vec<Compound<R>>,
    is_fresh: bool,
    is_decisive: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Setback {
    None,
    /// An iteration has found nothing at this precision.
    Unfound,
    /// It has taken too long.
    Exhausted,
    /// A linear system is too large for this precision.
    Oversized,
    /// A propagation is beyond its limits.
    Abandoned,
}

enum Compound<R> {
    Items(Vec<R>),
    Factors(Box<Solver<R>>),
    Pivoted(pivoted::Pivoted<R>),
    Propagator(Box<Propagator<R>>),
}

impl<'a, R: Real> Evaluation<'a, R> {
    pub fn new(graph: &'a Graph, roots: impl IntoIterator<Item = Id>) -> Self {
        let nodes = graph.needed(roots, |id| graph.is_boundary(id));
        let given = nodes.iter().filter(|&&id| graph.is_boundary(id)).map(|&id| graph.operands(id)[0]);
        let formulas = graph.needed(given, |_| false);
        let mut places = graph.table(0);
        let mut compounds = Vec::new();
        for &id in nodes.iter().filter(|&&id| graph.op(id).has_items()) {
            places[id] = compounds.len() as u32;
            compounds.push(Compound::Items(Vec::new()));
        }
        Self {
            graph,
            formulas,
            nodes,
            formula_values: graph.table(Extended::ZERO),
            values: graph.table(0.0.into()),
            is_changed: graph.table(false),
            setbacks: graph.table(Setback::None),
            carried: Vec::new(),
            patience: 0.0,
            places,
            compounds,
            is_fresh: true,
            is_decisive: false,
        }
    }

    pub fn value(&self, id: Id) -> R {
        self.values[id]
    }

    pub fn setback(&self, id: Id) -> Setback {
        self.setbacks[id]
    }

    /// The pivots of a factor, or the results of a solve.
    pub fn items(&self, id: Id) -> &[R] {
        match self.compound(id) {
            Compound::Items(items) => items,
            Compound::Factors(solver) => solver.pivots(),
            Compound::Pivoted(factors) => &factors.pivots,
            Compound::Propagator(_) => panic!("a propagator has items only at a time"),
        }
    }

    /// The rows that a pivoted factor exchanged.
    fn exchanges(&self, factor: Id) -> &[usize] {
        let Compound::Pivoted(factors) = self.compound(factor) else { panic!("only a pivoted factor exchanges rows") };
        &factors.exchanges
    }

    fn compound(&self, id: Id) -> &Compound<R> {
        &self.compounds[self.places[id] as usize]
    }

    /// Says whether, at the points that follow, the precision suffices for noise to be a true zero.
    pub fn decide(&mut self, is_decisive: bool) {
        self.is_fresh |= is_decisive != self.is_decisive;
        self.is_decisive = is_decisive;
    }

    /// Moves to the point with these inputs.
    pub fn update(&mut self, inputs: &[f64]) {
        let graph = self.graph;
        let is_fresh = std::mem::take(&mut self.is_fresh);
        for &id in &self.formulas {
            let value = graph.formula_value(id, inputs, &self.formula_values);
            let before = std::mem::replace(&mut self.formula_values[id], value);
            let is_changed = (value.mantissa.to_bits(), value.exponent) != (before.mantissa.to_bits(), before.exponent);
            self.is_changed[id] = is_changed && graph.op(id) != Op::Const;
        }
        self.patience = iteration::PATIENCE;
        self.update_statistics(is_fresh);
    }

    fn update_statistics(&mut self, is_fresh: bool) {
        let graph = self.graph;
        for index in 0..self.nodes.len() {
            let id = self.nodes[index];
            self.is_changed[id] = is_fresh || graph.operands(id).iter().any(|&operand| self.is_changed[operand]);
            if !self.is_changed[id] {
                continue;
            }
            if index % CHECKPOINT_SPACING == 0 {
                checkpoint();
            }
            let setbacks = graph.operands(id).iter().map(|&operand| self.setbacks[operand]);
            self.setbacks[id] = setbacks.fold(Setback::None, Setback::max);
            if graph.op(id).has_items() {
                self.compounds[self.places[id] as usize] = self.compute_compound(id);
            } else {
                self.values[id] = self.compute(id);
            }
        }
    }

    fn compute(&self, id: Id) -> R {
        let operands = self.graph.operands(id);
        let operand = |index: usize| self.values[operands[index]];
        let product = |pair: &[Id]| self.values[pair[0]].times_decided(self.values[pair[1]], self.is_decisive);
        match self.graph.op(id) {
            Op::Const => self.graph.as_constant(id).expect("it is one").into(),
            Op::Given | Op::Rate => R::from_extended(self.formula_values[operands[0]]),
            Op::Item => self.items(operands[0])[self.graph.detail(id)],
            Op::Dot => operands.chunks_exact(2).fold(0.0.into(), |sum, pair| sum + product(pair)),
            Op::Add => operand(0) + operand(1),
            Op::Sub => operand(0) - operand(1),
            Op::Mul => product(operands),
            Op::Div => operand(0) / operand(1),
            Op::Neg => -operand(0),
            Op::Abs => operand(0).abs(),
            Op::Sqrt => operand(0).sqrt(),
            Op::Exp => operand(0).exp(),
            Op::Expm1 => operand(0).expm1(),
            Op::Log => operand(0).log(),
            Op::Sin => operand(0).sin(),
            Op::Input => self.carried[self.graph.detail(id)],
            Op::Trial => iteration::as_trial(operand(0)),
            Op::Within if operand(1).is_nothing() => operand(0),
            Op::Within => operand(0).blurred_by(operand(1).order()),
            Op::Limit => operand(0).limit(operand(1), self.is_decisive),
            Op::Branch => branch(operand(0), operand(1), operand(2)),
            op @ steering!() => iteration::steer(op, [0, 1, 2].map(|index| operand(index.min(operands.len() - 1)))),
            // The checks alone use these, and are run in f64 alone.
            op @ (Op::Require | Op::MulAdd | Op::MulSub | Op::NegMulAdd) => {
                assert_eq!(R::BITS, <f64 as Real>::BITS, "{op:?} would be computed in f64, and pass for more");
                let [a, b, c] = [0, 1, 2].map(|index| operand(index.min(operands.len() - 1)).to_f64());
                op.apply(a, b, c).into()
            }
            op @ (Op::Carried | formulas_only!() | with_items!()) => {
                panic!("{op:?} is no scalar operation of a statistic")
            }
        }
    }

    fn compute_compound(&mut self, id: Id) -> Compound<R> {
        let graph = self.graph;
        let mut values: Vec<R> = graph.operands(id).iter().map(|&operand| self.values[operand]).collect();
        match graph.op(id) {
            Op::Factor => {
                // The last point's factors go first, since they may be large.
                self.compounds[self.places[id] as usize] = Compound::Items(Vec::new());
                let mut solver = Solver::new(graph.pattern(id).clone(), Simd::detect());
                self.note_success(id, solver.factor(values));
                Compound::Factors(Box::new(solver))
            }
            Op::PivotedFactor => Compound::Pivoted(pivoted::Pivoted::new(values, pivoted::largest)),
            Op::Propagator => Compound::Propagator(self.propagator(id, &values)),
            Op::ComplexSolve => {
                let solved = lu::complex_solve(graph.pattern(id), &values);
                self.note_success(id, solved.is_some());
                Compound::Items(solved.unwrap_or_else(|| vec![f64::NAN.into(); 2 * graph.pattern(id).size()]))
            }
            Op::Iterate => Compound::Items(self.iterate(id, values)),
            op => Compound::Items(self.apply_source(op, id, values.split_off(1))),
        }
    }

    fn note_success(&mut self, system: Id, is_solved: bool) {
        if !is_solved {
            self.setbacks[system] = self.setbacks[system].max(Setback::Oversized);
        }
    }

    /// It takes over the schedule and the memory of the last point's.
    fn propagator(&mut self, id: Id, operands: &[R]) -> Box<Propagator<R>> {
        let last = std::mem::replace(&mut self.compounds[self.places[id] as usize], Compound::Items(Vec::new()));
        let mut propagator = match last {
            Compound::Propagator(propagator) => propagator,
            _ => Box::new(Propagator::new(self.graph.wiring(id).clone())),
        };
        propagator.start(operands);
        propagator
    }

    /// Solves with the factor, or moves on the propagator, that is the node's first operand.
    fn apply_source(&mut self, op: Op, id: Id, mut given: Vec<R>) -> Vec<R> {
        let graph = self.graph;
        let source = graph.operands(id)[0];
        match (op, &mut self.compounds[self.places[source] as usize]) {
            (Op::Solve | Op::SolveTransposed, Compound::Factors(solver)) => {
                let is_solved;
                (given, is_solved) = solver.solved(if op == Op::Solve { Side::Right } else { Side::Left }, given);
                self.note_success(id, is_solved);
            }
            (Op::PivotedSolve, Compound::Pivoted(factors)) => factors.solve(&mut given),
            (Op::Propagate | Op::Quantile, Compound::Propagator(propagator)) => {
                let results = match op {
                    Op::Propagate => propagator.at(given[0]),
                    _ => propagator.quantile(given[0], given[1]).map(|time| vec![time]),
                };
                if results.is_none() {
                    self.setbacks[id] = Setback::Abandoned;
                }
                given = results.unwrap_or_else(|| vec![f64::NAN.into(); graph.wiring(source).size()]);
            }
            _ => panic!("{op:?} cannot be applied to {:?}", graph.op(source)),
        }
        given
    }
}

/// Where the sign is unknown, the result is as uncertain as the two differ.
fn branch<R: Real>(sign: R, if_positive: R, if_negative: R) -> R {
    let difference = if_positive - if_negative;
    match sign.is_noise() {
        true if difference.is_nothing() || difference.is_noise() => if_negative + difference,
        true => difference / sign,
        false if sign.is_positive() => if_positive,
        false => if_negative,
    }
}

/// The rows that partial pivoting exchanges in a factor, at the point with these inputs.
pub fn exchanges(graph: &Graph, factor: Id, inputs: &[f64]) -> Vec<usize> {
    let mut evaluation = Evaluation::<f64>::new(graph, [factor]);
    evaluation.update(inputs);
    evaluation.exchanges(factor).to_vec()
}
