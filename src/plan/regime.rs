//! The facts about a point that decide the form of its plan, rather than just the numbers in it.

use std::collections::BTreeMap;

use super::attainable::Attainable;
use crate::graph::{ByNode, Id};
use crate::math::Extended;
use crate::model::Model;
use crate::spec::Problem;
use crate::spec::statistic::{ENTROPY, Kind, LargeDeviation, Observable, Statistic};
use crate::support::error::Result;

/// No chain within the limits counts this far.
const LARGEST_COUNT: f64 = 1e18;
/// Counts, and windows doubled many times, must not overflow.
const LARGEST_WEIGHT: f64 = 1e12;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Regime {
    /// Which jumps have a rate above zero.
    pub alive: Vec<bool>,
    pub has_finite_weights: bool,
    /// The formulas of the start states' weights, and whether each is zero.
    pub(super) start_weights: BTreeMap<Id, bool>,
    /// The weight of each jump, for each observable in a probability.
    counts: Vec<(Observable, Vec<i64>)>,
    /// A range around each threshold in a probability, or each lag, and around zero.
    thresholds: Vec<(Id, (i64, i64))>,
    /// Where each time is, each share, and each frequency.
    times: Vec<(Id, Extent)>,
    shares: Vec<(Id, Extent)>,
    frequencies: Vec<(Id, Extent)>,
    /// For each observable and current of a rate function, where it has a value.
    attainables: BTreeMap<(Observable, Id), Attainable>,
}

/// The parts of an argument's range that differ in their formulas. The commonest come first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Extent {
    /// A finite time from zero on, a share between 0 and 1, or a finite frequency.
    Ordinary,
    /// A finite time before zero.
    Negative,
    /// A time of `inf`, a share of 1, or an infinite frequency.
    Last,
    /// A time of `-inf`, or a share of 0.
    First,
    Undefined,
}

impl Extent {
    fn of_time(time: Extended) -> Self {
        match time.mantissa {
            f64::INFINITY => Self::Last,
            f64::NEG_INFINITY => Self::First,
            0.0.. => Self::Ordinary,
            ..0.0 => Self::Negative,
            _ => Self::Undefined,
        }
    }

    fn of_frequency(frequency: Extended) -> Self {
        Self::of_time(frequency.abs())
    }

    fn of_share(share: Extended) -> Self {
        match () {
            () if share > 0.0 && share < 1.0 => Self::Ordinary,
            () if share == 1.0 => Self::Last,
            () if share == 0.0 => Self::First,
            () => Self::Undefined,
        }
    }
}

impl Regime {
    /// The regime of one point with valid rates. Ranges are rounded outward, so that nearby thresholds share a plan.
    pub fn at(problem: &Problem, model: &Model, statistics: &[&Statistic], values: &ByNode<Extended>) -> Result<Self> {
        let mut regime = Self::covering(problem, model, statistics, std::slice::from_ref(values))?;
        let rounded = |count: i64| count.signum() * count.unsigned_abs().max(4).next_power_of_two() as i64;
        for (_, range) in regime.thresholds.iter_mut() {
            *range = (rounded(range.0), rounded(range.1));
        }
        Ok(regime)
    }

    /// The regime that most of a sweep is likely to have, judged by some of its points.
    pub fn covering(
        problem: &Problem,
        model: &Model,
        statistics: &[&Statistic],
        points: &[ByNode<Extended>],
    ) -> Result<Self> {
        let alive: Vec<bool> =
            model.jumps.iter().map(|jump| points.iter().any(|values| values[jump.rate] != 0.0)).collect();
        let is_finite = |&formula: &Id| points.iter().any(|values| values[formula].is_finite());
        let has_finite_weights = model.weights.iter().all(|weights| {
            weights.per_jump.iter().zip(&alive).all(|(weight, &alive)| !alive || is_finite(weight))
                && weights.per_time.iter().all(is_finite)
        });
        let mut regime = Self {
            alive,
            has_finite_weights,
            start_weights: BTreeMap::new(),
            counts: Vec::new(),
            thresholds: Vec::new(),
            times: Vec::new(),
            shares: Vec::new(),
            frequencies: Vec::new(),
            attainables: BTreeMap::new(),
        };
        let placed = |formula: Id, extent: fn(Extended) -> Extent| {
            (formula, points.iter().map(|values| extent(values[formula])).min().unwrap_or(Extent::Ordinary))
        };
        for statistic in statistics {
            let weights = model.start_weights(&statistic.kind).into_iter().flat_map(|weights| &weights.by_state);
            for &weight in weights.filter(|&&weight| weight != Id::ZERO) {
                regime.start_weights.insert(weight, points.iter().all(|values| values[weight] == 0.0));
            }
            regime.times.extend(statistic.kind.time().map(|time| placed(time, Extent::of_time)));
            regime.shares.extend(statistic.kind.share().map(|share| placed(share, Extent::of_share)));
            regime.frequencies.extend(statistic.kind.frequency().map(|it| placed(it, Extent::of_frequency)));
            regime
                .thresholds
                .extend(statistic.kind.lag().map(|lag| (lag, span(points.iter().map(|values| values[lag])))));
            if let Kind::Deviation(LargeDeviation::Rate(x, current)) = statistic.kind {
                let usual =
                    Attainable::usual(points.iter().map(|it| Attainable::at(model, &regime.alive, x, current, it)));
                regime.attainables.extend(usual.map(|usual| ((x, current), usual)));
            }
            for comparison in statistic.kind.comparisons() {
                let weights = |values| whole_weights(problem, model, statistic, comparison.observable, values);
                let weights: Vec<Vec<i64>> = points.iter().map(weights).collect::<Result<_>>()?;
                regime.counts.extend(weights.into_iter().take(1).map(|weights| (comparison.observable, weights)));
                let thresholds = points.iter().map(|values| values[comparison.threshold]);
                regime.thresholds.push((comparison.threshold, span(thresholds)));
            }
        }
        Ok(regime)
    }

    pub(super) fn counts(&self, observable: Observable) -> &[i64] {
        self.counts.iter().find(|(counted, _)| *counted == observable).map_or(&[], |(_, weights)| weights)
    }

    pub(super) fn time(&self, time: Id) -> Extent {
        self.times.iter().find(|(known, _)| *known == time).expect("the regime is of this statistic").1
    }

    pub(super) fn share(&self, share: Id) -> Extent {
        self.shares.iter().find(|(known, _)| *known == share).expect("the regime is of this statistic").1
    }

    pub(super) fn frequency(&self, frequency: Id) -> Extent {
        self.frequencies.iter().find(|(known, _)| *known == frequency).expect("the regime is of this statistic").1
    }

    pub(super) fn attainable(&self, observable: Observable, current: Id) -> Option<&Attainable> {
        self.attainables.get(&(observable, current))
    }

    pub(super) fn range(&self, threshold: Id) -> (i64, i64) {
        self.thresholds.iter().find(|(known, _)| *known == threshold).map_or((0, 0), |(_, range)| *range)
    }
}

/// The whole numbers that enclose zero and all those values that are finite.
fn span(values: impl Iterator<Item = Extended>) -> (i64, i64) {
    let values = values.map(Extended::to_f64_off_zero).filter(|k| k.is_finite());
    let values = values.map(|k| k.clamp(-LARGEST_COUNT, LARGEST_COUNT));
    let (low, high) = values.fold((0f64, 0f64), |(low, high), k| (low.min(k), high.max(k)));
    (low.floor() as i64, high.ceil() as i64)
}

fn whole_weights(
    problem: &Problem,
    model: &Model,
    statistic: &Statistic,
    observable: Observable,
    values: &ByNode<Extended>,
) -> Result<Vec<i64>> {
    let refusal = |reason: String| {
        let name = &problem.observables()[observable];
        let error = statistic
            .span
            .error(format!("a probability needs an observable with integer weights, and `{name}` {reason}"));
        error.help("for a continuous law use `cf_re` and `cf_im`, or sample it with `exsweep simulate`; the duration has `pdf`, `cdf` and `survival`, or `P(T > t)` on its own")
    };
    let weights = &model.weights[observable];
    if observable == ENTROPY {
        return Err(refusal("counts logarithms".into()));
    } else if weights.per_time.iter().any(|&formula| formula != Id::ZERO) {
        return Err(refusal("gathers with time".into()));
    }
    let whole = |(jump, &weight): (&crate::model::Jump, &Id)| match values[weight] {
        weight if weight.floor() == weight && weight.abs() <= LARGEST_WEIGHT => Ok(weight.to_f64() as i64),
        weight if weight.is_nan() || values[jump.rate] == 0.0 || model.bad_jump(values).is_some() => Ok(0),
        weight => Err(refusal(format!("has the weight {weight} on {}", model.describe(jump)))),
    };
    model.jumps.iter().zip(&weights.per_jump).map(whole).collect()
}
