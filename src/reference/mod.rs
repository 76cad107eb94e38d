//! The paper's matrix formulas, written plainly, as the judge of every other back end.
//!
//! Vectors are columns and `W[(to, from)]` is a rate, as in the paper. Moments are raw, and variances differences of
//! them. That would lose digits on stiff models, so it is all done in [`Wide`] numbers, at whatever precision leaves
//! enough. Nothing here uses a plan, a tape or their analysis of the graph of jumps, and nothing trusts their LU.
//!
//! Whatever is generic over the precision is compiled five times, so what needs no numbers is kept apart.

mod blocks;
mod chain;
mod counts;
mod cycles;
mod deviations;
mod differences;
mod eigenvalue;
mod excursion;
mod exponential;
mod interval;
mod inverse;
mod lasting;
mod laws;
mod limits;
mod lindblad;
mod liouvillian;
mod process;
mod quantile;
mod reach;
mod resolvent;
mod units;
mod vectors;

use std::cell::OnceCell;
use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use crate::graph::{ByNode, Id, Variable};
use crate::math::refine::{Depth, Refinable, refine};
use crate::math::{Extended, Real, Wide};
use crate::model::Model;
use crate::spec::statistic::{ENTROPY, Kind, Observable, Statistic};
use crate::support::memory;
use crate::support::status::Status;
use differences::Differences;
use reach::Ways;
use vectors::{Vector, add_scaled, total, zeros};

/// What the reference makes of a statistic at a point.
#[derive(Clone, Copy, Debug)]
pub enum Verdict {
    Value(Extended, Status),
    /// The plain method would take too long, or more than the highest precision.
    TooLarge,
}

#[derive(Clone, Copy)]
enum Failure {
    Status(Status),
    TooLarge,
}

impl From<Status> for Failure {
    fn from(status: Status) -> Self {
        Self::Status(status)
    }
}

type Attempt<T> = Result<T, Failure>;

/// The multiplications after which a law of counts or of durations is given up: about a minute's, or a moment's.
pub const PATIENT: f64 = 4e9;
pub const HASTY: f64 = 4e7;
/// Roughly, at the lowest precision; a quarter of it comes again with each further word.
const BYTES_PER_JUMP: usize = 400;
const MOST_BYTES: usize = 4 << 30;
const WORK_PER_JUMP: f64 = 4000.0;
/// A model with no more than these gets any precision that it needs.
const FEW_STATES: usize = 2000;

/// A probability is done when what is still open is this many bits below it.
const NEGLIGIBLE_BITS: i64 = 40;
/// With shorter steps, a difference quotient could not have enough bits left.
const LEAST_STEP_BITS: i64 = 72;

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub kind: &'a Kind,
    /// The variables that it is differentiated by.
    pub by: &'a [Variable],
    /// Whether its digits are wanted even below every f64.
    pub wants_any_size: bool,
    /// Where another back end has found a zero, agreeing to within rounding is enough, which spares the precision that
    /// proves a zero.
    pub is_claimed_zero: bool,
}

impl<'a> From<&'a Statistic> for Request<'a> {
    fn from(statistic: &'a Statistic) -> Self {
        Self { kind: &statistic.kind, by: &statistic.by, wants_any_size: statistic.is_operand, is_claimed_zero: false }
    }
}

pub struct Judgement {
    /// By request.
    pub verdicts: Vec<Verdict>,
    /// Whether some system was beyond the reference's own elimination.
    pub is_by_residuals: bool,
}

pub fn evaluate(model: &Model, requests: &[Request], inputs: &[f64], most_work: f64) -> Vec<Verdict> {
    judge(model, requests, inputs, most_work).verdicts
}

pub fn judge(model: &Model, requests: &[Request], inputs: &[f64], most_work: f64) -> Judgement {
    let _turn = memory::turn(BYTES_PER_JUMP * model.jumps.len());
    // A large model takes long to build in any case.
    let most_work = most_work.max(if model.states.len() > FEW_STATES && model.fills_in() {
        (WORK_PER_JUMP * model.jumps.len() as f64).min(10.0 * HASTY)
    } else {
        0.0
    });
    let values = model.graph.evaluate(inputs);
    let ways = match Ways::new(model, &values) {
        Ok(ways) => ways,
        Err(status) => {
            let verdicts = vec![Verdict::Value(f64::NAN.into(), status); requests.len()];
            return Judgement { verdicts, is_by_residuals: false };
        }
    };
    let mut verdicts = vec![Verdict::TooLarge; requests.len()];
    let mut groups: BTreeMap<&[Variable], Vec<usize>> = BTreeMap::new();
    for (index, request) in requests.iter().enumerate() {
        groups.entry(request.by).or_default().push(index);
    }
    for (by, indices) in groups {
        let requests: Vec<Request> = indices.iter().map(|&index| requests[index]).collect();
        let kinds: Vec<&Kind> = requests.iter().map(|request| request.kind).collect();
        let mut refinement = Refinement {
            model,
            values: &values,
            ways: &ways,
            differences: (!by.is_empty()).then(|| Differences::new(model, &values, &ways, by, &kinds)),
            depth: model.depth(&kinds, by.len(), &values).of_differences(by.len()),
            most_work,
            verdicts: vec![None; requests.len()],
            requests,
        };
        refine(&mut refinement);
        for (index, verdict) in indices.into_iter().zip(refinement.verdicts) {
            verdicts[index] = verdict.unwrap_or(Verdict::TooLarge);
        }
    }
    Judgement { verdicts, is_by_residuals: ways.has_taken_residuals.get() }
}

/// The steady probability of each state.
pub fn steady_state(model: &Model, values: &ByNode<Extended>) -> Result<Vec<Extended>, Status> {
    let ways = Ways::new(model, values)?;
    let point = Point::<2>::new(model, values, &ways, FxHashMap::default(), false, PATIENT);
    Ok(point.steady()?.p.as_slice().iter().map(|p| p.to_extended()).collect())
}

/// Of requests that are all differentiated by the same variables.
struct Refinement<'a> {
    model: &'a Model,
    requests: Vec<Request<'a>>,
    values: &'a ByNode<Extended>,
    ways: &'a Ways,
    differences: Option<Differences<'a>>,
    depth: Depth,
    most_work: f64,
    verdicts: Vec<Option<Verdict>>,
}

impl Refinable for Refinement<'_> {
    fn attempt<const N: usize>(&mut self) -> bool {
        let jumps = self.model.jumps.len();
        let is_too_long = (jumps * N * N) as f64 > self.most_work;
        if N > 2 && self.model.states.len() > FEW_STATES && (is_too_long || jumps * N * BYTES_PER_JUMP / 4 > MOST_BYTES)
        {
            return true;
        }
        let open: Vec<usize> = (0..self.verdicts.len()).filter(|&index| self.verdicts[index].is_none()).collect();
        let kinds: Vec<&Kind> = open.iter().map(|&index| self.requests[index].kind).collect();
        let attempts = match &self.differences {
            Some(differences) if differences.step_bits(Wide::<N>::BITS) < LEAST_STEP_BITS => {
                return false;
            }
            Some(differences) => differences.at::<N>(&kinds, self.depth, self.most_work),
            None => {
                let is_decisive = self.depth.is_reached::<N>();
                let point = Point::<N>::new(
                    self.model,
                    self.values,
                    self.ways,
                    FxHashMap::default(),
                    is_decisive,
                    self.most_work,
                );
                kinds.iter().map(|kind| point.statistic(kind)).collect()
            }
        };
        for (index, attempt) in open.into_iter().zip(attempts) {
            let Request { wants_any_size, is_claimed_zero, .. } = self.requests[index];
            self.verdicts[index] = match attempt {
                Ok((value, status)) if is_claimed_zero && value.is_noise() && value.to_f64() == 0.0 => {
                    Some(Verdict::Value(Extended::ZERO, status))
                }
                Ok((value, status)) => {
                    value.settled(self.depth, wants_any_size).map(|value| Verdict::Value(value, status))
                }
                Err(Failure::Status(status)) => Some(Verdict::Value(f64::NAN.into(), status)),
                Err(Failure::TooLarge) => Some(Verdict::TooLarge),
            };
        }
        self.verdicts.iter().all(Option::is_some)
    }
}

/// The model at one point.
struct Point<'a, const N: usize> {
    model: &'a Model,
    values: &'a ByNode<Extended>,
    /// The numbers that differ a little from their `values`, at a corner of a difference.
    moved: FxHashMap<Id, Wide<N>>,
    /// By jump, with the standstill.
    rates: Vec<Wide<N>>,
    ways: &'a Ways,
    /// Whether the precision is high enough for a pivot that cancelled completely to be zero.
    is_decisive: bool,
    most_work: f64,
    negligible_bits: i64,
    entropies: OnceCell<Vector<N>>,
    steady: OnceCell<Result<process::Steady<N>, Status>>,
    excursions: [OnceCell<Result<excursion::Excursion<N>, Status>>; 2],
}

/// An observable's weights, or those of a combination of observables.
#[derive(Clone)]
struct Counted<const N: usize> {
    per_jump: Vector<N>,
    per_time: Vector<N>,
}

impl<const N: usize> Counted<N> {
    fn plus(&self, factor: Wide<N>, other: &Self) -> Self {
        let mut sum = self.clone();
        add_scaled(&mut sum.per_jump, &other.per_jump, factor);
        add_scaled(&mut sum.per_time, &other.per_time, factor);
        sum
    }
}

impl<'a, const N: usize> Point<'a, N> {
    fn new(
        model: &'a Model,
        values: &'a ByNode<Extended>,
        ways: &'a Ways,
        moved: FxHashMap<Id, Wide<N>>,
        is_decisive: bool,
        most_work: f64,
    ) -> Self {
        // A rate of zero stays so, even where the same formula moves as a weight.
        let rate = |formula: Id| moved.get(&formula).copied().filter(|_| values[formula] > 0.0);
        let rates = model.jumps.iter().map(|jump| rate(jump.rate).unwrap_or(Wide::from_extended(values[jump.rate])));
        Self {
            model,
            values,
            rates: rates.chain([1.0.into()]).collect(),
            moved,
            negligible_bits: NEGLIGIBLE_BITS,
            ways,
            is_decisive,
            most_work,
            entropies: OnceCell::new(),
            steady: OnceCell::new(),
            excursions: Default::default(),
        }
    }

    fn statistic(&self, kind: &Kind) -> Attempt<(Wide<N>, Status)> {
        match kind {
            Kind::Excursion { of, reversed } => {
                let (value, status) = self.per_excursion(of, *reversed)?;
                let weights = self.model.start_weights(kind).map(|weights| self.vector(&weights.by_state));
                Ok((
                    if weights.is_none_or(|weights| total(weights.as_slice()).is_finite()) { value } else { Wide::NAN },
                    status,
                ))
            }
            Kind::Cycles(of) => Ok((self.of_cycles(*of)?, Status::Ok)),
            Kind::Deviation(of) => Ok((self.large_deviation(of)?, Status::Ok)),
            Kind::Process(of) => Ok((self.of_process(of)?, Status::Ok)),
            Kind::Interval(over, time) => Ok((self.over_interval(*over, self.number(*time))?, Status::Ok)),
            Kind::Quantum(of) => Ok((self.quantum(of)?, Status::Ok)),
        }
    }

    fn number(&self, formula: Id) -> Wide<N> {
        self.moved.get(&formula).copied().unwrap_or_else(|| Wide::from_extended(self.values[formula]))
    }

    /// A number that does not move, such as a threshold.
    fn argument(&self, formula: Id) -> Extended {
        self.values[formula]
    }

    fn vector(&self, formulas: &[Id]) -> Vector<N> {
        let mut vector = zeros(formulas.len());
        for (index, &formula) in formulas.iter().enumerate() {
            vector[index] = self.number(formula);
        }
        vector
    }

    fn counted(&self, observable: Observable) -> Counted<N> {
        if observable == ENTROPY {
            let per_jump = self.entropies.get_or_init(|| self.entropies()).clone();
            return Counted { per_jump, per_time: zeros(self.model.states.len()) };
        }
        let weights = &self.model.weights[observable];
        Counted {
            per_jump: self.vector(&[&weights.per_jump[..], &[Id::ZERO]].concat()),
            per_time: self.vector(&weights.per_time),
        }
    }

    /// The sum of some observables, each times its field.
    fn combined(&self, fields: &[(Observable, Id)]) -> Counted<N> {
        let nothing = Counted { per_jump: zeros(self.rates.len()), per_time: zeros(self.model.states.len()) };
        fields.iter().fold(nothing, |sum, &(x, field)| sum.plus(self.number(field), &self.counted(x)))
    }

    /// By jump.
    fn entropies(&self) -> Vector<N> {
        let jumps = &self.model.jumps;
        // Many jumps share a rate, and logarithms are slow.
        let mut first_with_rate = FxHashMap::default();
        let mut logarithms: Vec<Wide<N>> = Vec::new();
        for (index, jump) in jumps.iter().enumerate() {
            let first = *first_with_rate.entry(jump.rate).or_insert(index);
            logarithms.push(if first < index { logarithms[first] } else { self.rates[index].log() });
        }
        let mut entropies = zeros(self.rates.len());
        for (index, jump) in jumps.iter().enumerate() {
            entropies[index] = match jump.reverse {
                Some(reverse) if self.rates[reverse] == self.rates[index] => Wide::ZERO,
                Some(reverse) => logarithms[index] - logarithms[reverse],
                None => f64::INFINITY.into(),
            };
        }
        entropies
    }

    /// A covariance from two variances: `(var(X + Y) − var(X − Y))/4`.
    fn polarised(&self, x: Observable, y: Observable, variance: &dyn Fn(&Counted<N>) -> Wide<N>) -> Wide<N> {
        let of_x = self.counted(x);
        if x == y {
            return variance(&of_x);
        }
        let of_y = self.counted(y);
        (variance(&of_x.plus(1.0.into(), &of_y)) - variance(&of_x.plus((-1.0).into(), &of_y))).over(4)
    }
}
