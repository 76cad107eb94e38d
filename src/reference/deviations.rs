//! Large deviations: the eigenvalue of the tilted rate matrix, and the top of `s j − λ(s)` by its values alone.

use std::cell::Cell;

use super::chain::Chain;
use super::eigenvalue::Tilted;
use super::vectors::total;
use super::{Attempt, Counted, Point};
use crate::graph::Id;
use crate::math::{Real, Wide};
use crate::spec::statistic::{LargeDeviation, Observable};

/// The top is known once no more than so many roundings of it can be left to gain.
const SPARED_BITS: i64 = 52;
/// Trials keep at least this part of the interval apart, in bits, so that a tie between them means something.
const SEPARATION_BITS: i64 = 16;

/// In multiplications, for each jump.
const EXPONENTIALS_COST: f64 = 20.0;

/// The states that the process ends up among.
struct Recurrent<'a, const N: usize> {
    point: &'a Point<'a, N>,
    chain: Chain,
    patience: Cell<f64>,
}

/// A field, and the height of `s j − λ(s)` there.
type Sample<const N: usize> = [Wide<N>; 2];

impl<const N: usize> Point<'_, N> {
    pub(super) fn large_deviation(&self, statistic: &LargeDeviation) -> Attempt<Wide<N>> {
        let chain = Chain::within(self.ways, self.ways.recurrent()?);
        let recurrent = Recurrent { point: self, chain, patience: Cell::new(self.most_work) };
        match *statistic {
            LargeDeviation::Generating(ref fields) => {
                let is_defined =
                    |&(x, field): &(Observable, Id)| self.number(field).is_finite() && recurrent.is_finite(x);
                match fields.iter().all(is_defined) {
                    true => recurrent.generating(&self.combined(fields), 1.0.into()),
                    false => Ok(Wide::NAN),
                }
            }
            LargeDeviation::Rate(x, current) if !recurrent.is_finite(x) || self.argument(current).is_nan() => {
                Ok(Wide::NAN)
            }
            LargeDeviation::Rate(_, current) if !self.number(current).is_finite() => Ok(f64::INFINITY.into()),
            LargeDeviation::Rate(x, current) => recurrent.rate_function(x, current),
        }
    }
}

impl<const N: usize> Recurrent<'_, N> {
    fn states(&self) -> impl Iterator<Item = usize> {
        self.chain.places.iter().map(|&(state, _)| state)
    }

    fn is_finite(&self, x: Observable) -> bool {
        let x = self.point.counted(x);
        self.chain.inner.iter().all(|hop| x.per_jump[hop.jump].is_finite())
            && self.states().all(|state| x.per_time[state].is_finite())
    }

    fn generating(&self, x: &Counted<N>, field: Wide<N>) -> Attempt<Wide<N>> {
        self.patience.set(self.patience.get() - EXPONENTIALS_COST * (self.chain.inner.len() * N * N) as f64);
        let mut rates = self.point.rates.clone();
        let mut sums: Vec<_> = self.states().map(|state| field * x.per_time[state]).collect();
        for hop in &self.chain.inner {
            let exponent = field * x.per_jump[hop.jump];
            sums[hop.from] += rates[hop.jump] * exponent.expm1();
            rates[hop.jump] *= exponent.exp();
        }
        if !total(&sums).is_finite() || total(&sums).to_f64().is_nan() {
            return Ok(Wide::UNKNOWN);
        }
        Tilted { chain: &self.chain, rates, sums, patience: &self.patience }.eigenvalue()
    }

    fn rate_function(&self, x: Observable, current: Id) -> Attempt<Wide<N>> {
        let point = self.point;
        let counted = point.counted(x);
        let dwell = |state: usize| point.model.weights[x].per_time.get(state).copied().unwrap_or(Id::ZERO);
        for sign in [1.0, -1.0] {
            let Some(slack) = self.slack(&counted, sign.into()) else { continue };
            let lead = |state: usize| (point.argument(dwell(state)) - point.argument(current)) * sign.into();
            if self.states().all(|state| lead(state) < 0.0) {
                return Ok(f64::INFINITY.into());
            } else if self.states().any(|state| lead(state) > 0.0) {
                continue;
            }
            // At a corner of a difference, the edge may have moved away.
            let mut keeps_up = vec![false; point.model.states.len()];
            for state in self.states() {
                keeps_up[state] = lead(state) == 0.0;
            }
            let has_parted =
                |state| keeps_up[state] && (point.number(dwell(state)) - point.number(current)).abs().is_positive();
            let free = || self.chain.inner.iter().filter(|hop| !slack[hop.jump].is_positive());
            let has_moved = |weight: &Id| point.moved.contains_key(weight);
            if self.states().any(has_parted)
                || free().any(|hop| point.model.weights[x].per_jump.get(hop.jump).is_some_and(has_moved))
            {
                return Ok(Wide::NAN);
            }
            // An infinite field leaves only the states that keep the current up, and the jumps without slack.
            return point.slowest_decay(&keeps_up, &|jump| !slack[jump].is_positive());
        }
        self.top(&counted, point.number(current))
    }

    /// By jump, what it takes from `sign × X` beside a potential. `None` if some cycle adds to that without end.
    fn slack(&self, x: &Counted<N>, sign: Wide<N>) -> Option<Vec<Wide<N>>> {
        let mut potential = vec![Wide::ZERO; self.chain.places.len()];
        let mut slack = vec![Wide::ZERO; self.point.rates.len()];
        for _ in 0..=potential.len() {
            let mut has_risen = false;
            for hop in &self.chain.inner {
                let reached = potential[hop.from] + sign * x.per_jump[hop.jump];
                slack[hop.jump] = potential[hop.to] - reached;
                if (-slack[hop.jump]).is_positive() {
                    potential[hop.to] = reached;
                    has_risen = true;
                }
            }
            if !has_risen {
                return Some(slack);
            }
        }
        None
    }

    /// Keeps three samples, of which the middle one is the highest. The function is concave, so their chords bound its top.
    fn top(&self, x: &Counted<N>, current: Wide<N>) -> Attempt<Wide<N>> {
        let sample = |field: Wide<N>| -> Attempt<Sample<N>> {
            let field = if field.is_noise() { Wide::ZERO } else { field.as_exact() };
            Ok([field, field * current - self.generating(x, field)?])
        };
        let is_higher = |a: Sample<N>, b: Sample<N>| (a[1] - b[1]).is_positive();
        let mut stride = self.modest_field(x);
        let mut three = [sample(-stride)?, sample(Wide::ZERO)?, sample(stride)?];
        while is_higher(three[0], three[1]) || is_higher(three[2], three[1]) {
            stride += stride;
            three = match is_higher(three[0], three[1]) {
                true => [sample(three[0][0] - stride)?, three[0], three[1]],
                false => [three[1], three[2], sample(three[2][0] + stride)?],
            };
        }
        let mut last_width = Wide::from(f64::INFINITY);
        loop {
            let [[a, at_a], [b, at_b], [c, at_c]] = three;
            let width = c - a;
            let rise = (at_b - at_a) / (b - a);
            let fall = (at_b - at_c) / (c - b);
            let left_to_gain = rise * (c - b) + fall * (b - a);
            if !left_to_gain.is_positive() || left_to_gain.order() + Wide::<N>::BITS - SPARED_BITS < at_b.order() {
                return Ok(at_b
                    .blurred_by(left_to_gain.order() + if left_to_gain.is_positive() { 0 } else { SEPARATION_BITS }));
            }
            // Either side of the parabola's vertex, or where that has stalled, halfway to each end.
            let closeness = (width.order() - stride.order()).clamp(-SEPARATION_BITS, -4);
            let gap = (0..-closeness).fold(width, |gap, _| gap.over(2));
            let vertex = b + (rise * (c - b) - fall * (b - a)) / (rise + fall + rise + fall);
            let is_quick = (last_width.over(2) - width).is_positive() && !vertex.to_f64().is_nan();
            last_width = if is_quick { width } else { f64::INFINITY.into() };
            let fields = if is_quick {
                vec![vertex, vertex - gap, vertex + gap]
            } else {
                vec![(a + b).over(2), (b + c).over(2)]
            };
            for field in fields {
                let [a, b, c] = three.map(|[field, _]| field);
                let is_apart = !is_quick || ((field - b).abs() - gap.over(2)).is_positive();
                if is_apart && (field - a).is_positive() && (c - field).is_positive() {
                    let new = sample(field)?;
                    three = match (is_higher(new, three[1]), (field - b).is_positive()) {
                        (true, true) => [three[1], new, three[2]],
                        (true, false) => [three[0], new, three[1]],
                        (false, true) => [three[0], three[1], new],
                        (false, false) => [new, three[1], three[2]],
                    };
                }
            }
            if !is_quick && three.map(|[field, _]| field) == [a, b, c] {
                return Ok(Wide::UNKNOWN);
            }
        }
    }

    /// One that changes no rate by much.
    fn modest_field(&self, x: &Counted<N>) -> Wide<N> {
        let mut all_rates = Wide::ZERO;
        let mut weights = Wide::ZERO;
        for hop in &self.chain.inner {
            all_rates += self.point.rates[hop.jump];
            weights += x.per_jump[hop.jump].abs();
        }
        let dwells = self.states().fold(Wide::ZERO, |sum, state| sum + x.per_time[state].abs());
        (Wide::from(1.0) / (weights + dwells / all_rates)).as_exact()
    }
}
