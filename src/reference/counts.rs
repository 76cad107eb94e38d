//! The laws of counts.

use super::blocks::{Blocks, plain};
use super::chain::{Bounds, Chain};
use super::excursion::Excursion;
use super::exponential::evolve;
use super::units::{ENDLESS, Lattice};
use super::{Attempt, Failure, Point, resolvent};
use crate::math::{Field, Real, Wide};
use crate::spec::formula::Relation;
use crate::spec::statistic::Comparison;

/// The bound of a count that has been let go.
const FAR: i64 = 1 << 62;
const UNKNOWN_COUNT: Bounds = [-FAR, FAR];
const INFINITE_COUNT: Bounds = [FAR, FAR];
/// No chain counts this far, and bounds stay well clear of `FAR`.
const LARGEST_THRESHOLD: f64 = 1e18;
/// Listing a place costs about as much as this many multiplications.
const WORK_PER_PLACE: f64 = 500.0;
const MOST_PLACES: f64 = 1e6;

/// Which excursions a probability is among.
#[derive(Clone, Copy)]
pub enum Among<const N: usize> {
    /// All, each counted `e^(θT)` times.
    Weighted(Wide<N>),
    EndingAt(Wide<N>),
}

/// Follows the count of one comparison, as bounds between which it must lie.
pub struct Tracker {
    pub weights: Vec<i64>,
    relation: Relation,
    threshold: f64,
    /// Just beyond the threshold, on either side of zero.
    edge: i64,
    /// How much further it is followed; none is needed if it cannot turn round.
    room: i64,
    /// The room within which every outcome that can happen does.
    ample_room: f64,
}

impl Tracker {
    pub fn new<const N: usize>(point: &Point<N>, plain: &Chain, comparison: &Comparison) -> Attempt<Self> {
        let lattice = Lattice::new(point, plain, comparison.observable).ok_or(Failure::TooLarge)?;
        let threshold = lattice.in_units(point.argument(comparison.threshold));
        let distance = if threshold.is_finite() { threshold.abs().min(LARGEST_THRESHOLD) } else { 0.0 };
        let relation = comparison.relation;
        Ok(Self {
            weights: lattice.multiples,
            relation,
            threshold,
            edge: distance as i64 + 1,
            room: 0,
            ample_room: 0.0,
        })
    }

    /// The most that one jump of an excursion takes the count down, and up.
    fn fall_and_rise(&self, plain: &Chain) -> [i64; 2] {
        let used = || plain.hops().map(|hop| self.weights[hop.jump]).filter(|&weight| weight != ENDLESS);
        [-used().fold(0, i64::min), used().fold(0, i64::max)]
    }

    fn give_room(trackers: &mut [Self], plain: &Chain) {
        let forced: f64 = trackers.iter().map(|tracker| tracker.edge as f64).sum();
        for tracker in trackers {
            let [fall, rise] = tracker.fall_and_rise(plain);
            let step = if fall > 0 && rise > 0 { fall.max(rise) } else { 0 };
            let cycle = (plain.places.len() + 1) as f64 * step as f64;
            tracker.room = 3 * step;
            tracker.ample_room = cycle * (cycle + forced);
        }
    }

    /// At the end of the room, the far bound is let go, and the near one is held there.
    fn after(&self, bounds: Bounds, jump: usize) -> Bounds {
        if bounds == INFINITE_COUNT || self.weights[jump] == ENDLESS {
            return INFINITE_COUNT;
        }
        let end = self.edge + self.room;
        match bounds.map(|bound| if bound.abs() == FAR { bound } else { bound + self.weights[jump] }) {
            [least, _] if least >= end => [end, FAR],
            [_, most] if most <= -end => [-FAR, -end],
            [least, most] if least != most && least < self.edge && most > -self.edge => UNKNOWN_COUNT,
            moved => moved,
        }
    }

    /// 1 if the comparison holds or may hold, 0 if not, and not a number if the threshold is none.
    fn truth(&self, bounds: Bounds) -> f64 {
        match bounds {
            UNKNOWN_COUNT => 1.0,
            INFINITE_COUNT => self.truth_at(f64::INFINITY),
            [least, _] => self.truth_at(least as f64),
        }
    }

    pub fn truth_at(&self, count: f64) -> f64 {
        let holds = match self.relation {
            _ if self.threshold.is_nan() => return f64::NAN,
            Relation::Less => count < self.threshold,
            Relation::LessEq => count <= self.threshold,
            Relation::Equal => count == self.threshold,
            Relation::NotEqual => count != self.threshold,
            Relation::GreaterEq => count >= self.threshold,
            Relation::Greater => count > self.threshold,
        };
        f64::from(u8::from(holds))
    }
}

fn counts_after(trackers: &[Tracker], counts: &[Bounds], jump: usize) -> Vec<Bounds> {
    let after = |(index, tracker): (usize, &Tracker)| tracker.after(counts.get(index).copied().unwrap_or([0; 2]), jump);
    trackers.iter().enumerate().map(after).collect()
}

fn joint_truth(trackers: &[Tracker], counts: &[Bounds]) -> f64 {
    trackers.iter().zip(counts).map(|(tracker, &bounds)| tracker.truth(bounds)).product()
}

/// Whether solving on the band would take more than `most_work`. The second term stands for its memory.
fn is_too_wide(chain: &Chain, most_work: f64) -> bool {
    let reach = resolvent::reach(chain.inner.iter().map(|hop| (hop.to, hop.from))) as f64;
    chain.places.len() as f64 * reach * (reach / 4.0 + 100.0) > most_work
}

impl<const N: usize> Point<'_, N> {
    pub(super) fn trackers(&self, excursion: &Excursion<N>, condition: &[Comparison]) -> Attempt<Vec<Tracker>> {
        condition.iter().map(|comparison| Tracker::new(self, &excursion.blocks.chain, comparison)).collect()
    }

    /// Follows the counts in the state, and doubles their room until the excursions whose outcome is open weigh nothing.
    pub(super) fn probability(
        &self,
        excursion: &Excursion<N>,
        trackers: &mut [Tracker],
        among: Among<N>,
    ) -> Attempt<Wide<N>> {
        Tracker::give_room(trackers, &excursion.blocks.chain);
        let most_places = (self.most_work / WORK_PER_PLACE).min(MOST_PLACES) as usize;
        loop {
            let count = |counts: &[Bounds], jump| counts_after(trackers, counts, jump);
            let mut chain =
                Chain::counting(self.ways, &excursion.course, &count, most_places).ok_or(Failure::TooLarge)?;
            chain.sort_by_count();
            let blocks = Blocks { chain, rates: self.rates.clone(), start: excursion.blocks.start.clone() };
            let [sure, open] = self.shares(&blocks, trackers, among)?;
            let is_ample = trackers.iter().all(|tracker| tracker.room as f64 >= tracker.ample_room);
            let is_negligible = open.to_f64() == 0.0 || open.order() + self.negligible_bits < sure.order();
            if is_negligible || sure.is_nothing() && is_ample || sure.to_f64().is_nan() {
                return Ok(sure);
            }
            for tracker in trackers.iter_mut() {
                tracker.room *= 2;
            }
        }
    }

    /// The part that meets the condition, and the part that might.
    fn shares(&self, blocks: &Blocks<N>, trackers: &[Tracker], among: Among<N>) -> Attempt<[Wide<N>; 2]> {
        let mut present = blocks.enter(&plain);
        match among {
            Among::EndingAt(time) => present = evolve(&blocks.generator(), present, time, self.most_work)?,
            Among::Weighted(growth) if growth.is_nothing() && self.model.states.len() > super::FEW_STATES => {
                self.inverse(blocks).apply(present.as_mut_slice());
            }
            Among::Weighted(_) if is_too_wide(&blocks.chain, self.most_work) => return Err(Failure::TooLarge),
            Among::Weighted(growth) => blocks.resolvent_with(growth).apply(present.as_mut_slice()),
        }
        let mut sure = Wide::ZERO;
        let mut open = Wide::ZERO;
        for hop in &blocks.chain.exits {
            let counts = &blocks.chain.outcomes[hop.to];
            let share = if counts.contains(&UNKNOWN_COUNT) { &mut open } else { &mut sure };
            *share += blocks.rates[hop.jump] * joint_truth(trackers, counts).into() * present[hop.from];
        }
        let total = blocks.leave(&plain, present.as_slice());
        Ok([sure / total, open / total])
    }
}
