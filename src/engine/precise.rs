//! Runs a plan one point at a time: in f64 where its checks allow, and otherwise at rising precision.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::fmt;

use crate::backend::scalar::{Evaluation, Setback};
use crate::compile::Guarded;
use crate::graph::Id;
use crate::math::propagation::MOST_STEPS;
use crate::math::refine::{BELOW_EVERY_F64, Depth, MOST_BITS, Refinable, is_last, refine};
use crate::math::{Extended, Real, Wide};
use crate::model::Model;
use crate::plan::{Answer, Excess, IfInfinite, Plan, Proviso};
use crate::spec::statistic::Statistic;
use crate::support::error::grouped;
use crate::support::memory;
use crate::support::status::Status;

/// The part of a probability that a window may leave undecided.
const NEGLIGIBLE: f64 = 1e-10;
/// The derivative of what is undecided has terms of both signs, and so is only an estimate of what is missing.
const NEGLIGIBLE_TO_A_DERIVATIVE: f64 = 1e-14;
/// Of the values of a plan in wide numbers.
const MOST_BYTES: usize = 4 << 30;

/// What has become of one statistic at one point.
#[derive(Clone, Copy)]
pub enum Outcome {
    Value(Extended, Status),
    /// Its counts must be followed further.
    TooNarrow,
    Beyond(Limit),
}

#[derive(Clone, Copy)]
pub enum Limit {
    Planned(Excess),
    Propagation,
    Search,
    Size,
    Precision,
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Planned(Excess::Lag) => write!(f, "is at a lag that is beyond the limit for a model of this size"),
            Self::Planned(Excess::Combinations(most)) => {
                write!(f, "needs more combinations of state and counts than the limit of {}", grouped(most as u64))
            }
            Self::Propagation => write!(
                f,
                "is at so late a time that it is beyond a limit: {MOST_STEPS:e} steps, a density of exp(-1e17), or for so \
                 many states and digits, about a minute or 2 GB; a time of `inf` gives the limit"
            ),
            Self::Search => write!(f, "needs a search that takes longer than the limit of about a minute"),
            Self::Size => write!(f, "needs more digits than the limits of time and memory allow for so large a model"),
            Self::Precision => write!(f, "cancels by more than the limit of {} bits", grouped(MOST_BITS as u64)),
        }
    }
}

/// A point, and the statistics that are wanted there.
pub struct Question {
    pub point: Vec<f64>,
    pub columns: Vec<usize>,
}

/// Some questions, and the outcomes of those that are done.
pub struct Work<'a> {
    model: &'a Model,
    statistics: &'a [&'a Statistic],
    plan: &'a Plan,
    questions: &'a [Question],
    /// By question, and then in the order of its columns. Each is kept from the least precision that settles it.
    outcomes: Vec<Vec<Option<Outcome>>>,
    /// By question, once wide numbers have needed it.
    depths: Vec<Option<Depth>>,
    negligible: f64,
}

impl<'a> Work<'a> {
    pub fn new(model: &'a Model, statistics: &'a [&'a Statistic], plan: &'a Plan, questions: &'a [Question]) -> Self {
        let count = questions.len();
        Self {
            model,
            statistics,
            plan,
            questions,
            outcomes: questions.iter().map(|question| vec![None; question.columns.len()]).collect(),
            depths: vec![None; count],
            negligible: NEGLIGIBLE,
        }
    }

    pub fn want_every_bit(&mut self) {
        self.negligible = f64::EPSILON;
    }

    pub fn try_f64(&mut self, Guarded { graph, checks }: &Guarded) {
        let mut evaluation = Evaluation::<f64>::new(graph, self.plan.roots().chain(checks.iter().copied()));
        for (question, outcomes) in self.questions.iter().zip(&mut self.outcomes) {
            evaluation.update(&question.point);
            if checks.iter().all(|&check| evaluation.value(check) == 1.0) {
                let answers = question.columns.iter().map(|&column| &self.plan.answers[column]);
                let outcome =
                    |answer: &Answer| judged(&evaluation, answer, evaluation.value(answer.value).into(), NEGLIGIBLE);
                *outcomes = answers.map(outcome).map(Some).collect();
            }
        }
    }

    /// The quickest of the wide numbers, for a plan that f64 cannot be trusted with.
    pub fn try_single_word(&mut self) {
        self.attempt::<1>();
    }

    fn open_roots(&self) -> Vec<Id> {
        let columns = self.questions.iter().flat_map(|question| &question.columns).zip(self.outcomes.iter().flatten());
        let columns: BTreeSet<usize> =
            columns.filter(|(_, outcome)| outcome.is_none()).map(|(&column, _)| column).collect();
        columns.into_iter().flat_map(|column| self.plan.answers[column].roots()).collect()
    }

    /// By question, and then in the order of its columns.
    pub fn finish(mut self) -> Vec<Vec<Outcome>> {
        if !self.is_done() {
            refine(&mut self);
        }
        let settled = |outcome: Option<Outcome>| outcome.expect("the last precision settles everything");
        self.outcomes.into_iter().map(|outcomes| outcomes.into_iter().map(settled).collect()).collect()
    }

    fn is_done(&self) -> bool {
        self.outcomes.iter().flatten().all(Option::is_some)
    }
}

pub fn depth_at(model: &Model, statistics: &[&Statistic], point: &[f64]) -> Depth {
    let kinds: Vec<_> = statistics.iter().map(|statistic| &statistic.kind).collect();
    let order = statistics.iter().map(|statistic| statistic.by.len()).max().unwrap_or(0);
    model.depth(&kinds, order, &model.graph.evaluate(point))
}

impl Refinable for Work<'_> {
    fn attempt<const N: usize>(&mut self) -> bool {
        let bytes = self.plan.graph.len() * size_of::<Wide<N>>();
        if bytes > MOST_BYTES {
            for outcome in self.outcomes.iter_mut().flatten() {
                outcome.get_or_insert(Outcome::Beyond(Limit::Size));
            }
            return true;
        }
        let _turn = memory::turn(bytes.max(self.plan.numbers() * size_of::<Wide<2>>()));
        let mut evaluation = Evaluation::<Wide<N>>::new(&self.plan.graph, self.open_roots());
        let exhausted = is_last::<N>().then_some(Outcome::Beyond(Limit::Precision));
        for (index, question) in self.questions.iter().enumerate() {
            if self.outcomes[index].iter().all(Option::is_some) {
                continue;
            }
            let depth =
                *self.depths[index].get_or_insert_with(|| depth_at(self.model, self.statistics, &question.point));
            evaluation.decide(depth.is_reached::<N>());
            evaluation.update(&question.point);
            for (outcome, &column) in self.outcomes[index].iter_mut().zip(&question.columns) {
                let wants_any_size = self.statistics[column].is_operand;
                let anew = || settled(&evaluation, &self.plan.answers[column], depth, wants_any_size, self.negligible);
                *outcome = outcome.or_else(anew).or(exhausted);
            }
        }
        self.is_done()
    }
}

/// `None` if more precision is needed.
fn settled<const N: usize>(
    evaluation: &Evaluation<Wide<N>>,
    answer: &Answer,
    depth: Depth,
    wants_any_size: bool,
    negligible: f64,
) -> Option<Outcome> {
    // A density is a sum of positive terms, and turns to noise this far down only once it is beyond every number.
    let has_vanished = |density: Wide<N>| density.is_noise() && density.order() < 2 * BELOW_EVERY_F64;
    let is_infinite = |rule: &IfInfinite| {
        evaluation.setback(rule.witness) == Setback::None && !evaluation.value(rule.witness).is_finite()
    };
    let setback = answer.roots().map(|root| evaluation.setback(root)).fold(Setback::None, Setback::max);
    if setback == Setback::Abandoned || answer.density.is_some_and(|density| has_vanished(evaluation.value(density))) {
        return Some(Outcome::Beyond(Limit::Propagation));
    } else if let Some(rule) = answer.if_infinite.filter(is_infinite) {
        return Some(Outcome::Value(evaluation.value(rule.value).to_extended(), Status::Ok));
    } else if setback == Setback::Oversized {
        return Some(Outcome::Beyond(Limit::Size));
    } else if setback != Setback::None {
        return (setback == Setback::Exhausted).then_some(Outcome::Beyond(Limit::Search));
    }
    let breach = match answer.proviso {
        Some(Proviso::Converges { factor, otherwise }) => {
            let pivot = evaluation.items(factor).iter().find(|pivot| !pivot.is_positive());
            pivot.map(|pivot| (pivot, Outcome::Value(otherwise.into(), Status::Ok)))
        }
        Some(Proviso::Regular(factor)) => {
            let pivot = evaluation.items(factor).iter().find(|pivot| pivot.is_noise() || **pivot == Wide::ZERO);
            pivot.map(|pivot| (pivot, Outcome::Value(f64::NAN.into(), Status::NoSteadyState)))
        }
        None => None,
    };
    match breach {
        Some((pivot, outcome)) => (!pivot.is_noise() || depth.is_reached::<N>()).then_some(outcome),
        None => {
            Some(judged(evaluation, answer, evaluation.value(answer.value).settled(depth, wants_any_size)?, negligible))
        }
    }
}

/// What an answer's accurate `value` is worth, given the limits that it may have met.
fn judged<R: Real>(evaluation: &Evaluation<R>, answer: &Answer, value: Extended, negligible: f64) -> Outcome {
    if let Some(excess) = answer.exceeded {
        return Outcome::Beyond(Limit::Planned(excess));
    } else if value.is_nan() && evaluation.setback(answer.value) == Setback::Abandoned {
        return Outcome::Beyond(Limit::Propagation);
    }
    let Some(truncation) = answer.truncation else { return Outcome::Value(value, Status::Ok) };
    let number = |id| evaluation.value(id).to_f64();
    let is_negligible = |bound: f64, whole: f64, part: f64| {
        whole == 0.0 && truncation.is_exhaustive
            || bound.abs().partial_cmp(&(part * whole.abs())) != Some(Ordering::Greater)
    };
    let is_wide_enough = match truncation.underlying {
        None => is_negligible(number(truncation.bound), value.to_f64(), negligible),
        Some([bound, probability]) => {
            is_negligible(number(bound), number(probability), NEGLIGIBLE_TO_A_DERIVATIVE)
                && is_negligible(number(truncation.bound), value.to_f64(), NEGLIGIBLE_TO_A_DERIVATIVE)
        }
    };
    if is_wide_enough { Outcome::Value(value, Status::Ok) } else { Outcome::TooNarrow }
}
