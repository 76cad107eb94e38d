//! Statistics given an infinite duration, from the transform `E(X e^(θT))` near its first pole.

use super::blocks::plain;
use super::chain::Chain;
use super::counts::{Among, Tracker};
use super::excursion::Excursion;
use super::units::ENDLESS;
use super::vectors::{add_scaled, weighted};
use super::{Attempt, Counted, Failure, Point, zeros};
use crate::math::{Extended, Field, Real, Wide};
use crate::spec::statistic::Comparison;

/// The distance from the pole takes one in so many of the bits, and leaves a result no more than that.
pub const THINNING: i64 = 6;

impl<const N: usize> Point<'_, N> {
    fn at_pole(&self, excursion: &Excursion<N>, law: &mut dyn FnMut(Wide<N>) -> Attempt<Wide<N>>) -> Attempt<Wide<N>> {
        if !self.is_decisive {
            return Ok(Wide::UNKNOWN);
        }
        let pole = self.slowest_decay(&excursion.course.inside, &|_| true)?;
        if pole.to_f64().is_nan() {
            // At a kink of the pole, differences cannot tell whether the limit has one too.
            return if self.moved.is_empty() { Ok(pole) } else { Err(Failure::TooLarge) };
        }
        let distance = pole * Wide::from_extended(Extended::scaled(1.0, -Wide::<N>::BITS / THINNING));
        Ok(law(pole - distance)?.limit(law(pole - distance - distance)?, true))
    }

    pub(super) fn mean_given_for_ever(&self, excursion: &Excursion<N>, x: &Counted<N>) -> Attempt<Wide<N>> {
        let blocks = &excursion.blocks;
        self.require_band(&blocks.chain)?;
        let weight = |jump: usize| x.per_jump[jump];
        self.at_pole(excursion, &mut |growth| {
            let m = blocks.resolvent_with(growth);
            let mut time = blocks.enter(&plain);
            m.apply(time.as_mut_slice());
            let mut gathered = blocks.enter(&weight);
            add_scaled(&mut gathered, &blocks.hop(&weight, &time), 1.0.into());
            add_scaled(&mut gathered, &weighted(&blocks.at_places(&x.per_time), &time), 1.0.into());
            m.apply(gathered.as_mut_slice());
            let amount = blocks.leave(&weight, time.as_slice()) + blocks.leave(&plain, gathered.as_slice());
            Ok(amount / blocks.leave(&plain, time.as_slice()))
        })
    }

    /// A count that wanders both ways ends up far out: where its drift takes it, or else on either side.
    pub(super) fn probability_for_ever(&self, excursion: &Excursion<N>, condition: &[Comparison]) -> Attempt<Wide<N>> {
        let chain = &excursion.blocks.chain;
        self.require_band(chain)?;
        let mut staying = Vec::new();
        let mut wandering: Vec<(usize, Vec<Tracker>)> = Vec::new();
        for (comparison, tracker) in condition.iter().zip(self.trackers(excursion, condition)?) {
            match wandering.iter_mut().find(|(x, _)| *x == comparison.observable) {
                Some((_, trackers)) => trackers.push(tracker),
                None if winds_both_ways(chain, &tracker.weights) => {
                    wandering.push((comparison.observable, vec![tracker]))
                }
                None => staying.push(tracker),
            }
        }
        let mut probability = Wide::from(1.0);
        let mut without_drift = 0;
        for (_, trackers) in wandering {
            let weights = &trackers[0].weights;
            if chain.hops().any(|hop| weights[hop.jump] == ENDLESS)
                || self.ways.classes(&excursion.course.inside, &|_| true).len() > 1
            {
                return Ok(Wide::NAN);
            }
            let per_jump = Vec::from_iter(weights.iter().map(|&weight| Wide::from(weight as f64))).into();
            let mean =
                self.mean_given_for_ever(excursion, &Counted { per_jump, per_time: zeros(self.model.states.len()) })?;
            let truth = |far: f64| trackers.iter().map(|tracker| tracker.truth_at(far)).product::<f64>();
            probability *= Wide::from(match mean.to_f64() {
                f64::INFINITY => truth(f64::MAX),
                f64::NEG_INFINITY => truth(f64::MIN),
                unknown if unknown.is_nan() => return Ok(Wide::UNKNOWN),
                _ => (truth(f64::MAX) + truth(f64::MIN)) / 2.0,
            });
            without_drift += usize::from(mean.is_finite());
        }
        if without_drift > 1 {
            return Ok(Wide::NAN);
        } else if staying.is_empty() || !probability.is_finite() {
            return Ok(probability);
        }
        let of_staying =
            self.at_pole(excursion, &mut |growth| self.probability(excursion, &mut staying, Among::Weighted(growth)))?;
        Ok(if probability.is_nothing() && !of_staying.is_finite() { of_staying } else { probability * of_staying })
    }
}

/// Whether some cycle raises the count and some other lowers it. Longest paths then never settle, for either sign.
fn winds_both_ways(chain: &Chain, weights: &[i64]) -> bool {
    [1, -1].into_iter().all(|sign| {
        let mut longest = vec![0i128; chain.places.len()];
        (0..=longest.len()).all(|_| {
            let before = longest.clone();
            for hop in chain.inner.iter().filter(|hop| weights[hop.jump] != ENDLESS) {
                longest[hop.to] = longest[hop.to].max(longest[hop.from] + sign * i128::from(weights[hop.jump]));
            }
            longest != before
        })
    })
}
