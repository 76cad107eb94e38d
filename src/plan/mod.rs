//! Each statistic, written once, as a graph: evaluate rates, factor, solve, contract.
//!
//! Every fast back end runs these graphs, and so does the repair of doubtful points. Nothing here knows how.

mod answer;
mod attainable;
mod bracket;
mod conditions;
mod counts;
mod cycles;
mod decay;
mod derivative;
mod deviations;
mod duration;
mod eigenvalue;
mod excursion;
mod fate;
mod flow;
mod gauge;
mod lag;
mod lasting;
mod legendre;
mod levels;
mod lindblad;
mod quantum;
mod regime;
mod resolvent;
mod spectrum;
mod steady;
mod system;
mod timed;
mod transform;
mod tuning;
mod units;
mod weights;
mod window;

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::graph::{Builder, Graph, Id, Op, Value, Variable};
use crate::math::lu::{self, Method};
use crate::math::propagation::Wiring;
use crate::model::{Jump, Model, Topology};
use crate::spec::statistic::{Kind, Statistic};
use crate::support::error::{Result, grouped};
use crate::support::status::Status;
use answer::Truncation;
pub use answer::{Answer, Excess, IfInfinite, Proviso};
pub use regime::Regime;
pub use tuning::{Probe, Traffic, Tuning};

#[derive(Clone)]
pub struct Plan {
    pub graph: Graph,
    /// One for each statistic asked for.
    pub answers: Vec<Answer>,
    /// Formulas that are 1 at the points where the plan applies, provided that its `Rate` nodes are positive.
    pub assumptions: Vec<Id>,
    pub rates: Vec<Id>,
    /// Whether a kernel is to give a bound on the error of each answer, where it would otherwise doubt the point.
    pub wants_bounds: bool,
    /// Whether anything is measured from the root of its tuning.
    pub has_root: bool,
    counted: levels::Counted,
}

/// Why a statistic has no value.
enum Obstacle {
    Status(Status),
    Excess(Excess),
    /// At every point, it is beyond this limit.
    Limit(String),
}

impl From<Status> for Obstacle {
    fn from(status: Status) -> Self {
        Self::Status(status)
    }
}

type Planned<T> = std::result::Result<T, Obstacle>;

impl Plan {
    /// `widening` is how often the windows of unbounded counts are doubled.
    pub fn new(
        model: &Model,
        statistics: &[&Statistic],
        regime: &Regime,
        tuning: &Tuning,
        widening: u32,
    ) -> Result<Self> {
        let builder = Builder::new(model.graph.clone());
        let planner = Planner::new(&builder, model, regime, tuning, widening);
        let answer = |statistic: &&Statistic| match planner.answer(statistic) {
            Ok(answer) if statistic.by.is_empty() => Ok(answer),
            Ok(answer) => Ok(planner.differentiated(answer, statistic)),
            Err(Obstacle::Status(status)) => Ok(Answer { status, ..builder.constant(f64::NAN).into() }),
            Err(Obstacle::Excess(excess)) => Ok(Answer { exceeded: Some(excess), ..builder.constant(f64::NAN).into() }),
            Err(Obstacle::Limit(limit)) => Err(statistic.span.error(format!("`{}` {limit}", statistic.span.text()))),
        };
        let answers: Vec<Answer> = statistics.iter().map(answer).collect::<Result<_>>()?;
        check_factors(&builder.graph(), statistics, &answers)?;
        let mut rates: Vec<Id> = planner.jumps().map(|(index, _)| planner.rates[index].id).collect();
        let start_weights = regime.start_weights.iter().filter(|(_, is_zero)| !**is_zero);
        rates.extend(start_weights.map(|(&weight, _)| builder.rate(weight).id));
        let has_root = planner.steady.get().is_some() || planner.fate.get().is_some();
        let counted = planner.counted.get();
        let assumptions = planner.into_assumptions();
        Ok(Self { graph: builder.finish(), answers, assumptions, rates, wants_bounds: false, has_root, counted })
    }

    /// One without answers, which applies where these formulas are 1.
    pub fn assuming(graph: Graph, assumptions: Vec<Id>) -> Self {
        let (answers, rates, counted) = Default::default();
        Self { graph, answers, assumptions, rates, wants_bounds: false, has_root: false, counted }
    }

    pub fn wanting_bounds(&self) -> Self {
        Self { wants_bounds: true, ..self.clone() }
    }

    pub fn status(&self) -> Status {
        self.answers.iter().map(|answer| answer.status).fold(Status::Ok, Status::min)
    }

    /// Whether every count is followed as far as it matters.
    pub fn is_exact(&self) -> bool {
        self.answers.iter().all(|answer| answer.truncation.is_none() && answer.exceeded.is_none())
    }

    /// Everything that the answers refer to.
    pub fn roots(&self) -> impl Iterator<Item = Id> {
        self.answers.iter().flat_map(Answer::roots)
    }

    /// The nodes of the statistics, in order, down to where the formulas begin.
    pub fn nodes(&self) -> Vec<Id> {
        self.graph.needed(self.roots(), |id| self.graph.is_boundary(id))
    }

    /// The same without the searches for trials, whose errors do not matter.
    pub fn checked_nodes(&self) -> Vec<Id> {
        self.graph.needed(self.roots(), |id| self.graph.is_trusted(id))
    }

    /// Whether it repeats something for as long as each point needs.
    pub fn searches(&self) -> bool {
        self.has(Op::Quantile) || self.has(Op::Iterate)
    }

    /// The formulas whose values the statistics, and the conditions on them, take over.
    pub fn given_formulas(&self) -> Vec<Id> {
        let nodes = self.nodes();
        let boundary = nodes.iter().chain(&self.rates).filter(|&&id| self.graph.is_boundary(id));
        boundary.map(|&id| self.graph.operands(id)[0]).chain(self.assumptions.iter().copied()).collect()
    }

    /// Roughly the multiplications that one point takes.
    pub fn work(&self) -> u64 {
        self.nodes().into_iter().map(|id| self.graph.work_of(id)).sum()
    }

    pub fn has(&self, op: Op) -> bool {
        self.nodes().into_iter().any(|id| self.graph.op(id) == op)
    }

    /// The layouts of its linear systems in time.
    pub fn wirings(&self) -> Vec<&Wiring> {
        let propagators = self.nodes().into_iter().filter(|&id| self.graph.op(id) == Op::Propagator);
        propagators.map(|id| &**self.graph.wiring(id)).collect()
    }

    /// The most unknowns in any one linear system.
    pub fn largest_system(&self) -> usize {
        let largest = self.most_of_an_elimination(lu::Pattern::size).max(self.counted.combinations);
        self.wirings().into_iter().map(Wiring::size).fold(largest, usize::max)
    }

    /// The most unknowns of one elimination along which roundings can add up in step.
    pub fn longest_span(&self) -> usize {
        self.most_of_an_elimination(|pattern| pattern.span) + self.counted.span
    }

    /// Whether some factors fill in so far that points are solved one at a time.
    pub fn is_large(&self) -> bool {
        self.graph.patterns().iter().any(|pattern| !pattern.is_by_rows())
    }

    pub fn iterates(&self) -> bool {
        self.graph.patterns().iter().any(|pattern| pattern.gives_bounds())
    }

    /// Roughly the numbers that one point keeps while it is computed.
    pub fn numbers(&self) -> usize {
        let of_systems = self.graph.patterns().iter().map(|pattern| pattern.numbers_kept()).sum::<usize>();
        self.graph.len() + of_systems + self.wirings().into_iter().map(Wiring::numbers_kept).sum::<usize>()
    }

    fn most_of_an_elimination(&self, measure: fn(&lu::Pattern) -> usize) -> usize {
        let size = |id| match self.graph.op(id) {
            Op::Factor => measure(self.graph.pattern(id)),
            Op::PivotedFactor => self.graph.operands(id).len().isqrt(),
            Op::Propagator | Op::Propagate | Op::Quantile => 0,
            // The plan factors the same matrix, to check what it has found.
            Op::Iterate => 0,
            // It is left to wide numbers.
            Op::ComplexSolve => 0,
            // These are as large as their factor.
            Op::Solve | Op::SolveTransposed | Op::PivotedSolve => 0,
            op => {
                assert!(!op.has_items(), "{op:?} is a system of no known size");
                0
            }
        };
        self.nodes().into_iter().map(size).max().unwrap_or(0)
    }
}

/// Refuses the first statistic that needs factors beyond the limits.
fn check_factors(graph: &Graph, statistics: &[&Statistic], answers: &[Answer]) -> Result<()> {
    if !graph.patterns().iter().any(|pattern| matches!(pattern.method, Method::Beyond { .. })) {
        return Ok(());
    }
    for (statistic, answer) in statistics.iter().zip(answers) {
        let nodes = graph.needed(answer.roots(), |id| graph.is_boundary(id));
        for id in nodes.into_iter().filter(|&id| matches!(graph.op(id), Op::Factor | Op::ComplexSolve)) {
            let Method::Beyond { entries, work } = graph.pattern(id).method else { continue };
            let [states, entries, limit] =
                [graph.pattern(id).size() as u64, entries, lu::MOST_ENTRIES as u64].map(grouped);
            let cause = format!(
                "`{}` needs the factors of {states} states, with about {entries} entries and {:.0e} multiplications; \
                 the limits are {limit} and {:.0e}",
                statistic.span.text(),
                work as f64,
                lu::MOST_WORK as f64
            );
            return Err(statistic
                .span
                .error(cause)
                .help("steady averages, currents, noises and moments need no factors"));
        }
    }
    Ok(())
}

struct Planner<'g> {
    g: &'g Builder,
    model: &'g Model,
    regime: &'g Regime,
    tuning: &'g Tuning,
    widening: u32,
    topology: Topology,
    /// By jump; zero for those that cannot happen.
    rates: Vec<Value<'g>>,
    resolvents: RefCell<FxHashMap<Vec<bool>, Rc<resolvent::Resolvent<'g>>>>,
    steady: OnceCell<std::result::Result<flow::Flow<'g>, Status>>,
    /// Forward, then reversed.
    excursions: [OnceCell<std::result::Result<excursion::Excursion<'g>, Status>>; 2],
    cycles: OnceCell<std::result::Result<cycles::Cycles<'g>, Status>>,
    lindblad: OnceCell<Option<lindblad::Lindblad<'g>>>,
    assumptions: RefCell<Vec<Id>>,
    derivatives: RefCell<FxHashMap<Variable, derivative::Derivatives<'g>>>,
    fate: OnceCell<fate::Fate<'g>>,
    counted: Cell<levels::Counted>,
}

impl<'g> Planner<'g> {
    fn new(g: &'g Builder, model: &'g Model, regime: &'g Regime, tuning: &'g Tuning, widening: u32) -> Self {
        let rate = |(jump, &alive): (&Jump, &bool)| if alive { g.rate(jump.rate) } else { g.zero() };
        let rates = model.jumps.iter().zip(&regime.alive).map(rate).collect();
        let topology = Topology::of(model, |index, _| regime.alive[index]);
        let (resolvents, steady, excursions, lindblad, assumptions) = Default::default();
        Self {
            g,
            model,
            regime,
            tuning,
            widening,
            topology,
            rates,
            resolvents,
            steady,
            excursions,
            lindblad,
            assumptions,
            derivatives: RefCell::default(),
            fate: OnceCell::new(),
            counted: Cell::default(),
            cycles: OnceCell::new(),
        }
    }

    fn answer(&self, statistic: &Statistic) -> Planned<Answer> {
        let kind = &statistic.kind;
        let answer = match kind {
            Kind::Excursion { of, reversed } => self.per_excursion(of, *reversed, statistic.by.len()),
            Kind::Cycles(of) => self.of_cycles(*of),
            Kind::Deviation(of) => self.large_deviation(of, statistic.by.len()),
            Kind::Process(of) => self.of_process(of),
            Kind::Interval(over, time) => self.over_interval(*over, *time),
            Kind::Quantum(of) => self.quantum(of),
        }?;
        // Without a start nothing is defined, not even what would be the same from any.
        let validity = if kind.begins_at_time_zero() { self.model.initial_validity } else { Id::ZERO };
        let validity = self.model.start_weights(kind).map_or(validity, |weights| weights.validity);
        Ok(self.provided(answer, self.g.given(validity)))
    }

    /// The answer where `validity` is zero. Where that is not a number, nor is the answer, even one that diverges.
    fn provided(&self, answer: Answer, validity: Value<'g>) -> Answer {
        if validity == self.g.zero() {
            return answer;
        }
        let spoilt = |id: Id| (self.g.value(id) + validity).id;
        let if_infinite = match answer.if_infinite {
            Some(rule) => Some(IfInfinite { witness: spoilt(rule.witness), value: spoilt(rule.value) }),
            None => self.undefined_unless_finite(std::iter::once(validity)),
        };
        Answer { value: spoilt(answer.value), if_infinite, ..answer }
    }

    fn undefined(&self) -> Value<'g> {
        self.g.constant(f64::NAN)
    }

    fn undefined_unless_finite(&self, witnesses: impl Iterator<Item = Value<'g>>) -> Option<IfInfinite> {
        // Squares cannot cancel out of the graph.
        let witness = witnesses.map(|witness| witness * witness).reduce(|sum, next| sum + next)?;
        Some(IfInfinite { witness: witness.id, value: self.g.constant(f64::NAN).id })
    }

    /// The jumps that can happen.
    fn jumps(&self) -> impl Iterator<Item = (usize, &'g Jump)> + use<'g> {
        let alive = &self.regime.alive;
        self.model.jumps.iter().enumerate().filter(|&(index, _)| alive[index])
    }
}
