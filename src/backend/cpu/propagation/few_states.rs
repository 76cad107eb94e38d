//! Many times of one jump process with very few states, as a likelihood asks for. Loops over the states would take
//! longer than the arithmetic, so here their number is a constant. The bits are those of the general way.

use std::ops::Range;
use std::sync::RwLock;

use super::numbers::{Pack, Single, Stored, Times, pieces};
use super::question::ready;
use crate::compile::{DISCARDED, Propagation};
use crate::math::propagation::{Ladder, MOST_STEPS, Way, Wiring};

pub struct FewStates<'a> {
    pub ladder: &'a RwLock<Ladder<Single>>,
    pub propagation: &'a Propagation,
    pub points: Range<usize>,
    pub width: usize,
    pub slots: &'a mut [f64],
}

impl FewStates<'_> {
    /// Returns false if the system or a time is not of this kind, and then does nothing.
    #[inline(always)]
    pub fn run(self, wiring: &Wiring) -> bool {
        let last = wiring.size() - 1;
        let ends_unseen = self.propagation.items[last] == DISCARDED && wiring.row(last).is_empty();
        match wiring.size() - usize::from(ends_unseen) {
            _ if wiring.oscillates => false,
            1 => self.with::<1>(),
            2 => self.with::<2>(),
            3 => self.with::<3>(),
            4 => self.with::<4>(),
            _ => false,
        }
    }

    #[inline(always)]
    fn with<const N: usize>(self) -> bool {
        let Self { ladder, propagation, points, width, slots } = self;
        let times = propagation.given[0] as usize * width;
        let latest = slots[times..][points.clone()].iter().map(|time| time.to_bits()).fold(0, u64::max);
        let steps = |pace: Single| {
            Some(pace.get(0) * f64::from_bits(latest)).filter(|steps| steps.to_bits() <= MOST_STEPS.to_bits())
        };
        let Some((ladder, Way::Squares(levels))) = ready(ladder, |ladder| steps(ladder.pace), None) else {
            return false;
        };
        for points in pieces(points, Times::POINTS) {
            let steps = Times::from(ladder.pace) * Times::load(&slots[times..][points.clone()]);
            let vector = ladder.leading_at::<Times, N>(levels, steps);
            for (item, &slot) in vector.iter().zip(&propagation.items) {
                item.store(&mut slots[slot as usize * width..][points.clone()]);
            }
        }
        true
    }
}
