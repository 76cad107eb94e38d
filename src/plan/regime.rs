//! The facts about a point that decide the form of its plan, rather than just the numbers in it.

use std::collections::BTreeMap;

use super::attainable::Attainable;
use super::units::Counting;
use crate::graph::{ByNode, Id};
use crate::math::Extended;
use crate::model::{Model, members};
use crate::spec::Problem;
use crate::spec::statistic::{Comparison, Kind, LargeDeviation, Observable, Statistic};
use crate::support::error::Result;

/// No chain within the limits counts this far.
const LARGEST_COUNT: f64 = 1e18;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Regime {
    /// Which jumps have a rate above zero.
    pub alive: Vec<bool>,
    pub has_finite_weights: bool,
    /// The formulas of the start states' weights, and whether each is zero.
    pub(super) start_weights: BTreeMap<Id, bool>,
    /// For each observable in a probability, and whether its excursions are reversed.
    countings: Vec<((Observable, bool), Counting)>,
    /// A range of counts around each threshold in a probability, and around zero.
    thresholds: Vec<((Comparison, bool), (i64, i64))>,
    lags: Vec<(Id, (i64, i64))>,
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
        let ranges = regime.thresholds.iter_mut().map(|(_, range)| range);
        for range in ranges.chain(regime.lags.iter_mut().map(|(_, range)| range)) {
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
            countings: Vec::new(),
            thresholds: Vec::new(),
            lags: Vec::new(),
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
            regime.lags.extend(statistic.kind.lag().map(|lag| (lag, span(points.iter().map(|values| values[lag])))));
            if let Kind::Deviation(LargeDeviation::Rate(x, current)) = statistic.kind {
                let usual =
                    Attainable::usual(points.iter().map(|it| Attainable::at(model, &regime.alive, x, current, it)));
                regime.attainables.extend(usual.map(|usual| ((x, current), usual)));
            }
            for &comparison in statistic.kind.comparisons() {
                regime.add_comparison(problem, model, statistic, comparison, points)?;
            }
        }
        Ok(regime)
    }

    fn add_comparison(
        &mut self,
        problem: &Problem,
        model: &Model,
        statistic: &Statistic,
        comparison: Comparison,
        points: &[ByNode<Extended>],
    ) -> Result<()> {
        let Comparison { observable, threshold, .. } = comparison;
        let reversed = matches!(statistic.kind, Kind::Excursion { reversed: true, .. });
        let counting = |values| Counting::at(problem, model, statistic, observable, values);
        let mut countings: Vec<Counting> = points.iter().map(counting).collect::<Result<_>>()?;
        let counts =
            countings.iter().zip(points).map(|(it, values)| it.threshold_at(model, observable, threshold, values));
        self.thresholds.push(((comparison, reversed), span(counts)));
        let has_all_jumps =
            |values: &ByNode<Extended>| members(&self.alive).all(|jump| values[model.jumps[jump].rate] != 0.0);
        let counting = match points.iter().position(has_all_jumps) {
            Some(usual) => countings.swap_remove(usual),
            None => Counting::nothing(model),
        };
        self.countings.push(((observable, reversed), counting));
        Ok(())
    }

    pub(super) fn counting(&self, observable: Observable, reversed: bool) -> &Counting {
        entry(&self.countings, (observable, reversed))
    }

    pub(super) fn time(&self, time: Id) -> Extent {
        *entry(&self.times, time)
    }

    pub(super) fn share(&self, share: Id) -> Extent {
        *entry(&self.shares, share)
    }

    pub(super) fn frequency(&self, frequency: Id) -> Extent {
        *entry(&self.frequencies, frequency)
    }

    pub(super) fn attainable(&self, observable: Observable, current: Id) -> Option<&Attainable> {
        self.attainables.get(&(observable, current))
    }

    pub(super) fn range_of_threshold(&self, comparison: Comparison, reversed: bool) -> (i64, i64) {
        *entry(&self.thresholds, (comparison, reversed))
    }

    pub(super) fn range_of_lag(&self, lag: Id) -> (i64, i64) {
        *entry(&self.lags, lag)
    }
}

fn entry<K: PartialEq, V>(entries: &[(K, V)], key: K) -> &V {
    &entries.iter().find(|(known, _)| *known == key).expect("the regime is of this statistic").1
}

/// The whole numbers that enclose zero and all those values that are finite.
fn span(values: impl Iterator<Item = Extended>) -> (i64, i64) {
    let values = values.map(Extended::to_f64_off_zero).filter(|k| k.is_finite());
    let values = values.map(|k| k.clamp(-LARGEST_COUNT, LARGEST_COUNT));
    let (low, high) = values.fold((0f64, 0f64), |(low, high), k| (low.min(k), high.max(k)));
    (low.floor() as i64, high.ceil() as i64)
}
