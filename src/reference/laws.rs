//! The laws of the duration and of counts.

use super::blocks::{Blocks, plain};
use super::chain::{Bounds, Chain};
use super::excursion::Excursion;
use super::exponential::{Entry, evolve, is_for_ever};
use super::{Attempt, Counted, Failure, Point, Vector, resolvent};
use crate::math::{Field, Real, Wide};
use crate::spec::formula::Relation;
use crate::spec::statistic::Comparison;

/// The bound of a count that has been let go.
const FAR: i64 = 1 << 62;
const UNKNOWN_COUNT: Bounds = [-FAR, FAR];
/// No chain counts this far, and bounds stay well clear of `FAR`.
const LARGEST_THRESHOLD: f64 = 1e18;
/// Listing a place costs about as much as this many multiplications.
const WORK_PER_PLACE: f64 = 500.0;
const MOST_PLACES: f64 = 1e6;

/// Of the duration, at one time.
#[derive(Clone, Copy)]
pub struct Laws<const N: usize> {
    pub density: Wide<N>,
    pub distribution: Wide<N>,
    pub survival: Wide<N>,
}

impl<const N: usize> Excursion<N> {
    /// The density is `C ⟨y| W_AB exp(𝕎_B t) W_BA |x⟩`. Its integral up to t is one more component of the same
    /// exponential, and its integral from t on has one more `M`.
    pub(super) fn laws(&self, time: Wide<N>) -> Attempt<Laws<N>> {
        let one = Wide::from(1.0);
        if (-time).is_positive() {
            return Ok(Laws { density: Wide::ZERO, distribution: Wide::ZERO, survival: one });
        } else if is_for_ever(time) {
            return Ok(Laws { density: Wide::ZERO, distribution: one, survival: Wide::ZERO });
        } else if let Some((_, laws)) = self.latest.get().filter(|&(latest, _)| latest == time) {
            return Ok(laws);
        }
        let blocks = &self.blocks;
        let ended = blocks.size();
        let mut generator = blocks.generator();
        for hop in &blocks.chain.exits {
            generator.push(Entry { row: ended, column: hop.from, value: blocks.rates[hop.jump] });
        }
        let mut present = evolve(&generator, stacked(&blocks.enter(&plain), &[Wide::ZERO]), time, self.most_work)?;
        let density = self.normalisation * blocks.leave(&plain, present.as_slice());
        let distribution = self.normalisation * present[ended];
        self.m.apply(&mut present.as_mut_slice()[..ended]);
        let laws =
            Laws { density, distribution, survival: self.normalisation * blocks.leave(&plain, present.as_slice()) };
        self.latest.set(Some((time, laws)));
        Ok(laws)
    }

    /// The paper's integral over the time of the counted jump is the lower block of a doubled exponential.
    pub(super) fn mean_given_duration(&self, x: &Counted<N>, time: Wide<N>) -> Attempt<Wide<N>> {
        let blocks = &self.blocks;
        let size = blocks.size();
        let weight = |jump: usize| x.per_jump[jump];
        let mut doubled = blocks.generator();
        for entry in blocks.generator() {
            doubled.push(Entry { row: size + entry.row, column: size + entry.column, ..entry });
        }
        for hop in &blocks.chain.inner {
            doubled.push(Entry {
                row: size + hop.to,
                column: hop.from,
                value: blocks.rates[hop.jump] * weight(hop.jump),
            });
        }
        for (place, &(state, _)) in blocks.chain.places.iter().enumerate() {
            doubled.push(Entry { row: size + place, column: place, value: x.per_time[state] });
        }
        let entered = stacked(&blocks.enter(&plain), blocks.enter(&weight).as_slice());
        let evolved = evolve(&doubled, entered, time, self.most_work)?;
        let (present, gathered) = evolved.as_slice().split_at(size);
        Ok((blocks.leave(&weight, present) + blocks.leave(&plain, gathered)) / blocks.leave(&plain, present))
    }
}

fn stacked<const N: usize>(upper: &Vector<N>, lower: &[Wide<N>]) -> Vector<N> {
    let mut both = upper.as_slice().to_vec();
    both.extend_from_slice(lower);
    both.into()
}

/// Follows the count of one comparison, as bounds between which it must lie.
struct Tracker {
    weights: Vec<i64>,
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
    /// One for each comparison. `plain` is the chain without counts.
    fn all<const N: usize>(point: &Point<N>, plain: &Chain, condition: &[Comparison]) -> Vec<Self> {
        let mut trackers = Vec::new();
        for comparison in condition {
            let weights = &point.model.weights[comparison.observable].per_jump;
            let weights = weights.iter().map(|&weight| point.argument(weight).to_f64() as i64).chain([0]).collect();
            trackers.push(Self::new(
                weights,
                comparison.relation,
                point.argument(comparison.threshold).to_f64_off_zero(),
            ));
        }
        Self::give_room(&mut trackers, plain);
        trackers
    }

    fn new(weights: Vec<i64>, relation: Relation, threshold: f64) -> Self {
        let distance = if threshold.is_finite() { threshold.abs().min(LARGEST_THRESHOLD) } else { 0.0 };
        Self { weights, relation, threshold, edge: distance as i64 + 1, room: 0, ample_room: 0.0 }
    }

    fn give_room(trackers: &mut [Self], plain: &Chain) {
        let forced: f64 = trackers.iter().map(|tracker| tracker.edge as f64).sum();
        for tracker in trackers {
            let used =
                || plain.entries.iter().chain(&plain.inner).chain(&plain.exits).map(|hop| tracker.weights[hop.jump]);
            let fall = -used().fold(0, i64::min);
            let rise = used().fold(0, i64::max);
            let step = if fall > 0 && rise > 0 { fall.max(rise) } else { 0 };
            let cycle = (plain.places.len() + 1) as f64 * step as f64;
            tracker.room = 3 * step;
            tracker.ample_room = cycle * (cycle + forced);
        }
    }

    /// At the end of the room, the far bound is let go, and the near one is held there.
    fn after(&self, bounds: Bounds, jump: usize) -> Bounds {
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
        let count = bounds[0] as f64;
        let holds = match self.relation {
            _ if bounds == UNKNOWN_COUNT => true,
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
    /// Follows the counts in the state, and doubles their room until the excursions whose outcome is open weigh nothing.
    pub(super) fn probability(
        &self,
        excursion: &Excursion<N>,
        condition: &[Comparison],
        time: Option<Wide<N>>,
    ) -> Attempt<Wide<N>> {
        let mut trackers = Tracker::all(self, &excursion.blocks.chain, condition);
        let most_places = (self.most_work / WORK_PER_PLACE).min(MOST_PLACES) as usize;
        loop {
            let count = |counts: &[Bounds], jump| counts_after(&trackers, counts, jump);
            let mut chain =
                Chain::counting(self.ways, &excursion.course, &count, most_places).ok_or(Failure::TooLarge)?;
            chain.sort_by_count();
            let blocks = Blocks { chain, rates: self.rates.clone(), start: excursion.blocks.start.clone() };
            let [sure, open] = self.shares(&blocks, &trackers, time)?;
            let is_ample = trackers.iter().all(|tracker| tracker.room as f64 >= tracker.ample_room);
            let is_negligible = open.to_f64() == 0.0 || open.order() + self.negligible_bits < sure.order();
            if is_negligible || sure.is_nothing() && is_ample || sure.to_f64().is_nan() {
                return Ok(sure);
            }
            for tracker in &mut trackers {
                tracker.room *= 2;
            }
        }
    }

    /// Of the excursions, or of those that end at `time`: the part that meets the condition, and the part that might.
    fn shares(&self, blocks: &Blocks<N>, trackers: &[Tracker], time: Option<Wide<N>>) -> Attempt<[Wide<N>; 2]> {
        let mut present = blocks.enter(&plain);
        match time {
            Some(time) => present = evolve(&blocks.generator(), present, time, self.most_work)?,
            None if is_too_wide(&blocks.chain, self.most_work) => return Err(Failure::TooLarge),
            None => blocks.resolvent().apply(present.as_mut_slice()),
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
