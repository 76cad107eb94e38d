//! The laws of the duration and of counts.

use nalgebra::DVector;

use super::chain::{Chain, plain};
use super::excursion::Excursion;
use super::exponential::evolve;
use super::{Attempt, Counted, Failure, Point, resolvent};
use crate::math::{Field, Real, Wide};
use crate::spec::formula::Operator;
use crate::spec::statistic::Comparison;

impl<const N: usize> Excursion<N> {
    /// `C ⟨y| W_AB exp(𝕎_B t) W_BA |x⟩`
    pub(super) fn density(&self, time: f64) -> Attempt<Wide<N>> {
        if time < 0.0 {
            return Ok(Wide::ZERO);
        }
        Ok(self.normalisation
            * self.chain.leave(plain, &evolve(&self.chain.generator(), self.chain.enter(plain), time, self.most_work)?))
    }

    /// The integral of the density is one more component of the same exponential.
    pub(super) fn distribution(&self, time: f64) -> Attempt<Wide<N>> {
        if time < 0.0 {
            return Ok(Wide::ZERO);
        }
        let (mut generator, ended) = (self.chain.generator(), self.chain.places.len());
        generator.extend(self.chain.exits.iter().map(|hop| (ended, hop.from, hop.rate)));
        Ok(self.normalisation
            * evolve(&generator, self.chain.enter(plain).push(Wide::ZERO), time, self.most_work)?[ended])
    }

    /// The paper's integral over the time of the counted jump is the lower block of a doubled exponential.
    pub(super) fn mean_given_duration(&self, x: &Counted<N>, time: f64) -> Attempt<Wide<N>> {
        let (chain, size, weight) = (&self.chain, self.chain.places.len(), |jump: usize| x.per_jump[jump]);
        let mut doubled = chain.generator();
        doubled.extend(chain.generator().into_iter().map(|(to, from, entry)| (size + to, size + from, entry)));
        doubled.extend(chain.inner.iter().map(|hop| (size + hop.to, hop.from, hop.rate * weight(hop.jump))));
        doubled.extend(
            chain.at_places(&x.per_time).iter().enumerate().map(|(place, &dwell)| (size + place, place, dwell)),
        );
        let entered = DVector::from_iterator(2 * size, chain.enter(plain).iter().chain(&chain.enter(weight)).copied());
        let evolved = evolve(&doubled, entered, time, self.most_work)?;
        let (present, gathered) = (evolved.rows(0, size).into_owned(), evolved.rows(size, size).into_owned());
        Ok((chain.leave(weight, &present) + chain.leave(plain, &gathered)) / chain.leave(plain, &present))
    }
}

/// Follows a count as a range in which it must lie.
struct Tracker {
    weights: Vec<i64>,
    /// Just beyond the threshold, on either side of zero.
    edge: i64,
    /// How much further it is followed; none is needed if it cannot turn round.
    room: i64,
    /// The room within which every outcome that can happen does.
    ample_room: f64,
}

const FAR: i64 = 1 << 62;

impl Tracker {
    /// At the end of the room, the far end of the range is let go, and the near end is held there.
    fn after(&self, [least, most]: [i64; 2], jump: usize) -> [i64; 2] {
        let (bound, moved) =
            (self.edge + self.room, |end: i64| if end.abs() == FAR { end } else { end + self.weights[jump] });
        match [moved(least), moved(most)] {
            [least, _] if least >= bound => [bound, FAR],
            [_, most] if most <= -bound => [-FAR, -bound],
            [least, most] if least != most && least < self.edge && most > -self.edge => [-FAR, FAR],
            range => range,
        }
    }
}

impl<const N: usize> Point<'_, N> {
    /// Follows the counts in the state, and doubles their room until the excursions whose outcome is open weigh nothing.
    pub(super) fn probability(
        &self,
        excursion: &Excursion<N>,
        condition: &[Comparison],
        time: Option<f64>,
    ) -> Attempt<Wide<N>> {
        let edge = |comparison: &Comparison| {
            Some(self.argument(comparison.threshold).abs()).filter(|k| k.is_finite()).map_or(0, |k| k.min(1e18) as i64)
                + 1
        };
        let tracker = |comparison: &Comparison| {
            let weights: Vec<i64> =
                self.counted(comparison.observable).per_jump.iter().map(|weight| weight.to_f64() as i64).collect();
            let Chain { entries, inner, exits, places, .. } = &excursion.chain;
            let used = || entries.iter().chain(inner).chain(exits).map(|hop| weights[hop.jump]);
            let (fall, rise) = (-used().fold(0, i64::min), used().fold(0, i64::max));
            let (step, cycle) = (if fall.min(rise) > 0 { fall.max(rise) } else { 0 }, (places.len() + 1) as f64);
            let forced: f64 = condition.iter().map(|other| edge(other) as f64).sum();
            Tracker {
                edge: edge(comparison),
                room: 3 * step,
                ample_room: cycle * step as f64 * (cycle * step as f64 + forced),
                weights,
            }
        };
        let mut trackers: Vec<Tracker> = condition.iter().map(tracker).collect();
        loop {
            let count = |ranges: &[i64], jump: usize| -> Vec<i64> {
                let before = ranges.as_chunks().0.iter().copied().chain(std::iter::repeat([0; 2]));
                trackers.iter().zip(before).flat_map(|(tracker, range)| tracker.after(range, jump)).collect()
            };
            let most_places = (self.most_work / 500.0).min(1e6) as usize;
            let mut chain =
                self.chain(&excursion.passage, &excursion.start, count, most_places).ok_or(Failure::TooLarge)?;
            chain.sort_by_count();
            let [sure, open] = self.shares(&chain, condition, time)?;
            let is_ample = trackers.iter().all(|tracker| tracker.room as f64 >= tracker.ample_room);
            if open.to_f64() == 0.0
                || open.order() + 40 < sure.order()
                || sure.is_nothing() && is_ample
                || sure.to_f64().is_nan()
            {
                return Ok(sure);
            }
            trackers.iter_mut().for_each(|tracker| tracker.room *= 2);
        }
    }

    /// Of the excursions, or of those that end at `time`: the part that meets the condition, and the part that might.
    fn shares(&self, chain: &Chain<N>, condition: &[Comparison], time: Option<f64>) -> Attempt<[Wide<N>; 2]> {
        let reach = resolvent::reach(chain.inner.iter().map(|hop| (hop.to, hop.from))) as f64;
        let present = match time {
            Some(time) => evolve(&chain.generator(), chain.enter(plain), time, self.most_work)?,
            // The second term stands for the memory of the band.
            None if chain.places.len() as f64 * reach * (reach / 4.0 + 100.0) > self.most_work => {
                return Err(Failure::TooLarge);
            }
            None => chain.resolvent().apply(chain.enter(plain)),
        };
        let holds = |(comparison, range): (&Comparison, &[i64; 2])| {
            let (op, [a, b]) =
                Operator::Compare(comparison.relation).applied(range[0] as f64, self.argument(comparison.threshold));
            if *range == [-FAR, FAR] { 1.0 } else { op.apply(a, b, 0.0) }
        };
        let (mut shares, total) = ([Wide::ZERO; 2], chain.leave(plain, &present));
        for hop in &chain.exits {
            let ranges = chain.outcomes[hop.to].as_chunks().0;
            let met: f64 = condition.iter().zip(ranges).map(holds).product();
            shares[usize::from(ranges.contains(&[-FAR, FAR]))] += hop.rate * met.into() * present[hop.from];
        }
        Ok(shares.map(|share| share / total))
    }
}
