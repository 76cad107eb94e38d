//! The laws of the duration.

use super::blocks::plain;
use super::excursion::Excursion;
use super::exponential::{Entry, evolve, is_for_ever};
use super::{Attempt, Counted, Vector};
use crate::math::{Real, Wide};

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
