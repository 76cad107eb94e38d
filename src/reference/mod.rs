//! The paper's matrix formulas, written plainly, as the judge of every other back end.
//!
//! Vectors are columns and `W[(to, from)]` is a rate, as in the paper. Moments are raw, and variances differences of
//! them. That would lose digits on stiff models, so it is all done in [`Wide`] numbers, at whatever precision leaves
//! enough. Nothing here uses a plan, a tape or their LU.

mod chain;
mod excursion;
mod exponential;
mod laws;
mod lindblad;
mod process;
mod resolvent;

use std::cell::OnceCell;

use nalgebra::DVector;

use crate::graph::{ByNode, Id};
use crate::math::Extended;
use crate::math::refine::{Depth, Refinable, refine};
use crate::math::{Real, Wide};
use crate::model::{Model, Topology};
use crate::spec::statistic::{ENTROPY, Kind, Observable};
use crate::support::status::Status;

type Vector<const N: usize> = DVector<Wide<N>>;

/// What the reference makes of a statistic at a point.
#[derive(Clone, Copy, Debug)]
pub enum Verdict {
    Value(f64, Status),
    /// The plain method would take too long.
    TooLarge,
}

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

/// `claimed` are another back end's values. Where it claims a zero, agreeing to within rounding is enough, which
/// spares the precision that proves a zero.
pub fn evaluate(
    model: &Model,
    statistics: &[&Kind],
    inputs: &[f64],
    claimed: Option<&[f64]>,
    most_work: f64,
) -> Vec<Verdict> {
    let values = model.graph.evaluate(inputs);
    if model.bad_jump(&values).is_some() {
        return vec![Verdict::Value(f64::NAN, Status::BadRate); statistics.len()];
    }
    let depth = model.depth(statistics, &values);
    let mut refinement =
        Refinement { model, statistics, values, depth, claimed, most_work, verdicts: vec![None; statistics.len()] };
    refine(&mut refinement);
    refinement.verdicts.into_iter().map(|verdict| verdict.unwrap_or(Verdict::TooLarge)).collect()
}

/// The steady probability of each state, at a point with valid rates.
pub fn steady_state(model: &Model, values: &ByNode<Extended>) -> Result<Vec<Extended>, Status> {
    Ok(Point::<2>::new(model, values, false, PATIENT).steady()?.p.iter().map(|p| p.to_extended()).collect())
}

struct Refinement<'a> {
    model: &'a Model,
    statistics: &'a [&'a Kind],
    values: ByNode<Extended>,
    depth: Depth,
    claimed: Option<&'a [f64]>,
    most_work: f64,
    verdicts: Vec<Option<Verdict>>,
}

impl Refinable for Refinement<'_> {
    fn attempt<const N: usize>(&mut self) -> bool {
        let point = Point::<N>::new(self.model, &self.values, self.depth.is_reached::<N>(), self.most_work);
        for (index, verdict) in self.verdicts.iter_mut().enumerate().filter(|(_, verdict)| verdict.is_none()) {
            let is_claimed_zero = self.claimed.is_some_and(|claimed| claimed[index] == 0.0);
            *verdict = match point.statistic(self.statistics[index]) {
                Ok((value, status)) if is_claimed_zero && value.is_noise() && value.to_f64() == 0.0 => {
                    Some(Verdict::Value(0.0, status))
                }
                Ok((value, status)) => value.settled(self.depth).map(|value| Verdict::Value(value, status)),
                Err(Failure::Status(status)) => Some(Verdict::Value(f64::NAN, status)),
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
    rates: Vec<Wide<N>>,
    topology: Topology,
    /// Whether the precision is high enough for a pivot that cancelled completely to be zero.
    is_decisive: bool,
    most_work: f64,
    entropies: OnceCell<Vec<Wide<N>>>,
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
        Self {
            per_jump: &self.per_jump + &other.per_jump * factor,
            per_time: &self.per_time + &other.per_time * factor,
        }
    }
}

impl<'a, const N: usize> Point<'a, N> {
    fn new(model: &'a Model, values: &'a ByNode<Extended>, is_decisive: bool, most_work: f64) -> Self {
        let rates = model.jumps.iter().map(|jump| Wide::from_extended(values[jump.rate])).collect();
        let topology = Topology::of(model, |_, jump| values[jump.rate] > 0.0);
        let (entropies, steady, excursions) = Default::default();
        Self { model, values, rates, topology, is_decisive, most_work, entropies, steady, excursions }
    }

    fn statistic(&self, kind: &Kind) -> Attempt<(Wide<N>, Status)> {
        match kind {
            Kind::Excursion { of, reversed } => self.per_excursion(of, *reversed),
            Kind::Process(of) => Ok((self.of_process(of)?, Status::Ok)),
            Kind::Quantum(of) => Ok((self.quantum(of)?, Status::Ok)),
        }
    }

    fn number(&self, formula: Id) -> Wide<N> {
        Wide::from_extended(self.values[formula])
    }

    /// A time or a threshold.
    fn argument(&self, formula: Id) -> f64 {
        self.values[formula].to_f64()
    }

    fn vector(&self, formulas: &[Id]) -> Vector<N> {
        DVector::from_iterator(formulas.len(), formulas.iter().map(|&formula| self.number(formula)))
    }

    fn counted(&self, observable: Observable) -> Counted<N> {
        if observable == ENTROPY {
            return Counted {
                per_jump: self.entropies().clone().into(),
                per_time: DVector::zeros(self.model.states.len()),
            };
        }
        let weights = &self.model.weights[observable];
        Counted { per_jump: self.vector(&weights.per_jump), per_time: self.vector(&weights.per_time) }
    }

    fn entropies(&self) -> &Vec<Wide<N>> {
        self.entropies.get_or_init(|| {
            let mut logarithms = rustc_hash::FxHashMap::default();
            let mut log =
                |jump: usize| *logarithms.entry(self.model.jumps[jump].rate).or_insert_with(|| self.rates[jump].log());
            let weight = |(index, jump): (usize, &crate::model::Jump)| match jump.reverse {
                Some(reverse) if self.rates[reverse] == self.rates[index] => Wide::ZERO,
                Some(reverse) => log(index) - log(reverse),
                None => f64::INFINITY.into(),
            };
            self.model.jumps.iter().enumerate().map(weight).collect()
        })
    }

    /// A covariance from two variances: `(var(X + Y) − var(X − Y))/4`.
    fn polarised(&self, x: Observable, y: Observable, variance: impl Fn(&Counted<N>) -> Wide<N>) -> Wide<N> {
        if x == y {
            return variance(&self.counted(x));
        }
        let (x, y) = (self.counted(x), self.counted(y));
        (variance(&x.plus(1.0.into(), &y)) - variance(&x.plus((-1.0).into(), &y))).over(4)
    }
}
