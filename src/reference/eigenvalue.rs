//! The leading eigenvalue of a tilted rate matrix, enclosed from both sides.
//!
//! A number is above it exactly if all the pivots of that number less the matrix are positive. Their product is convex
//! from there on, so secants close in from above.

use std::cell::Cell;

use super::blocks::Blocks;
use super::chain::Chain;
use super::resolvent::{Resolvent, reach};
use super::vectors::total;
use super::{Attempt, Failure, Point, zeros};
use crate::math::{Extended, Field, Real, Wide};

/// Closer than this many roundings, no pivot has a sign.
const BLUR_BITS: i64 = 28;
/// A step moves a rate by up to so many bits more than it moves itself.
const STEP_SLACK_BITS: i64 = 8;
/// In multiplications, with its inverse.
const PIVOT_COST: f64 = 16.0;

pub struct Tilted<'a, const N: usize> {
    pub chain: &'a Chain,
    /// By jump.
    pub rates: Vec<Wide<N>>,
    /// By place, the sum of its column.
    pub sums: Vec<Wide<N>>,
    /// The multiplications that are left.
    pub patience: &'a Cell<f64>,
}

struct Enclosure<const N: usize> {
    low: Wide<N>,
    high: Wide<N>,
    /// The last trials that were above, each with its determinant.
    above: Vec<[Wide<N>; 2]>,
}

impl<const N: usize> Point<'_, N> {
    /// The least rate at which it grows unlikely that the process has kept to some states, and to the jumps that are allowed.
    pub(super) fn slowest_decay(&self, among: &[bool], is_allowed: &dyn Fn(usize) -> bool) -> Attempt<Wide<N>> {
        let patience = &Cell::new(self.most_work);
        let mut decays = Vec::new();
        for class in self.ways.classes(among, is_allowed) {
            let blocks = Blocks { chain: Chain::within(self.ways, class), rates: self.rates.clone(), start: zeros(0) };
            let mut sums: Vec<_> = blocks.leaks().into_iter().map(|leak| -leak).collect();
            let Blocks { chain, mut rates, .. } = blocks;
            for hop in chain.inner.iter().filter(|hop| !is_allowed(hop.jump)) {
                sums[hop.from] -= std::mem::replace(&mut rates[hop.jump], Wide::ZERO);
            }
            decays.push(-Tilted { chain: &chain, rates, sums, patience }.eigenvalue()?);
        }
        let slowest =
            decays.iter().fold(decays[0], |slowest, &next| if (slowest - next).is_positive() { next } else { slowest });
        // Where just the step of a difference has parted two, the least of them has a kink.
        let is_just_parted = |&decay: &Wide<N>| {
            (decay - slowest).is_positive()
                && (decay - slowest).order() + self.negligible_bits - STEP_SLACK_BITS < slowest.order()
        };
        Ok(match !self.moved.is_empty() && decays.iter().any(is_just_parted) {
            true if self.is_decisive => Wide::NAN,
            true => Wide::UNKNOWN,
            false => slowest,
        })
    }
}

impl<const N: usize> Tilted<'_, N> {
    pub fn eigenvalue(&self) -> Attempt<Wide<N>> {
        let one = Wide::from(1.0);
        let order = self.sums.iter().map(|sum| sum.order()).max().unwrap_or(0);
        if self.sums.iter().all(|sum| sum.is_nothing() || sum.is_noise()) {
            return Ok(total(&self.sums));
        } else if let [only] = self.sums[..] {
            return Ok(only);
        }
        let mut enclosure =
            Enclosure { low: -power_of_two(order + 1), high: power_of_two(order + 1), above: Vec::new() };
        let mut share = one.over(2);
        let mut last_step = enclosure.high;
        let mut blur = order - 32 + BLUR_BITS - Wide::<N>::BITS;
        loop {
            let width = enclosure.high - enclosure.low;
            blur = blur.max(enclosure.high.order().min(enclosure.low.order()) + BLUR_BITS - Wide::<N>::BITS);
            if width.order() <= blur + 3 {
                return Ok(enclosure.high.blurred_by(blur + 3));
            }
            let step = enclosure.secant_step().filter(|&step| (width - step).is_positive());
            let is_quick = step.is_some_and(|step| (last_step.over(2) - step).is_positive());
            last_step = if is_quick { step.unwrap_or(width) } else { width };
            let trial = if is_quick { enclosure.high - last_step } else { enclosure.low + share * width };
            let trial = if trial.is_noise() { Wide::ZERO } else { trial.as_exact() };

            let is_at_the_end = [enclosure.low, enclosure.high].iter().any(|&end| (trial - end).order() <= blur);
            let is_above = if is_at_the_end { None } else { self.observe(trial, &mut enclosure)? };
            share = if is_above == Some(true) && !is_quick { share * share } else { one.over(2) };
            if is_above.is_none() {
                let before = enclosure.high - enclosure.low;
                for side in [-one, one] {
                    self.observe((trial + side * power_of_two(blur + 1)).as_exact(), &mut enclosure)?;
                }
                blur += if (before - (enclosure.high - enclosure.low)).is_positive() { 0 } else { 4 };
            }
        }
    }

    /// Narrows the enclosure by a trial, and says whether that is above. `None` if rounding hides it.
    fn observe(&self, trial: Wide<N>, enclosure: &mut Enclosure<N>) -> Attempt<Option<bool>> {
        let band = reach(self.chain.inner.iter().map(|hop| (hop.to, hop.from))) as f64;
        self.patience.set(self.patience.get() - self.sums.len() as f64 * (band * band + PIVOT_COST) * (N * N) as f64);
        if self.patience.get() < 0.0 {
            return Err(Failure::TooLarge);
        } else if !(trial - enclosure.low).is_positive() || !(enclosure.high - trial).is_positive() {
            return Ok(None);
        }
        let leaks = self.sums.iter().map(|&sum| trial - sum).collect();
        let pivots = Resolvent::new(self.chain, &|jump| self.rates[jump], leaks, Wide::ZERO).pivots;
        match pivots.iter().find(|pivot| !pivot.is_positive()) {
            Some(pivot) if pivot.is_noise() => return Ok(None),
            Some(_) => enclosure.low = trial,
            None => {
                enclosure.high = trial;
                enclosure.above.push([trial, pivots.iter().fold(1.0.into(), |product, &pivot| product * pivot)]);
            }
        }
        Ok(Some(enclosure.high == trial))
    }
}

impl<const N: usize> Enclosure<N> {
    /// Down from `high`.
    fn secant_step(&self) -> Option<Wide<N>> {
        let &[[far, at_far], [near, at_near]] = self.above.last_chunk()?;
        Some((at_near * (far - near) / (at_far - at_near)).as_exact()).filter(|step| step.is_positive())
    }
}

fn power_of_two<const N: usize>(power: i64) -> Wide<N> {
    Wide::from_extended(Extended::scaled(1.0, power))
}
