//! How far a count is followed, and what is known of it beyond that.
//!
//! Past its thresholds, all that matters about a count is which side it is on. One that moves one way only stays there.
//! One that moves both ways is followed for a margin further, and from there on only by how far it has come back. If
//! that is the whole margin, the excursion is *undecided*. The weight of those bounds the error, and the caller widens
//! the margin until it is negligible.

use super::Planner;
use crate::graph::Op;
use crate::model::{Passage, Topology, members};
use crate::spec::statistic::{Comparison, Observable};

pub const UNDECIDED: i64 = i64::MAX;
/// Further thresholds are approached by widening, since few excursions may ever get near them.
const FIRST_REACH: i64 = 1024;

#[derive(Clone, Copy)]
pub struct Window {
    pub observable: Observable,
    /// Both include zero.
    low: i64,
    high: i64,
    /// Zero for a count that moves one way only.
    margin: i64,
    /// A count further from zero than this is undecided.
    reach: i64,
    /// Whether the margin is so wide that an outcome not found within it cannot happen.
    pub is_exhaustive: bool,
}

impl Window {
    /// Beyond the margin, the number that stands for a count is the edge plus the way that the count has come back.
    pub fn after(&self, count: i64, weight: i64) -> i64 {
        let below = self.low - self.margin - 1;
        let above = self.high + self.margin + 1;
        let returned = |way: i64| Some(way.max(0)).filter(|&way| way <= self.margin);
        let next = match count {
            UNDECIDED => None,
            _ if count >= above => returned(count - above - weight).map(|way| above + way),
            _ if count <= below => returned(below - count + weight).map(|way| below - way),
            _ => Some((count + weight).clamp(below, above)).filter(|next| next.abs() <= self.reach),
        };
        next.unwrap_or(UNDECIDED)
    }

    pub fn is_two_way(&self) -> bool {
        self.margin > 0
    }
}

impl Planner<'_> {
    pub(super) fn window(&self, passage: &Passage, observable: Observable, condition: &[Comparison]) -> Window {
        let weights = self.regime.counts(observable);
        let constant = |count: i64| self.g.edit().constant(count as f64);
        let mut largest = vec![0; self.model.states.len()];
        let mut least = 0;
        let mut most = 0;
        for (index, jump) in self.jumps().filter(|(_, jump)| passage.enters(jump) || passage.continues(jump)) {
            self.assume(Op::Equal, self.model.weights[observable].per_jump[index], constant(weights[index]));
            largest[jump.from] = weights[index].abs().max(largest[jump.from]);
            (least, most) = (weights[index].min(least), weights[index].max(most));
        }
        const ENDLESS: i64 = i64::MAX / 4;
        let mut window =
            Window { observable, low: -ENDLESS, high: ENDLESS, margin: 0, reach: ENDLESS, is_exhaustive: true };
        if self.is_bounded(passage, weights) {
            return window;
        }
        (window.low, window.high) = (0, 0);
        for comparison in condition.iter().filter(|comparison| comparison.observable == observable) {
            let (low, high) = self.regime.range(comparison.threshold);
            self.assume(Op::LessEq, constant(low), comparison.threshold);
            self.assume(Op::LessEq, comparison.threshold, constant(high));
            (window.low, window.high) = (window.low.min(low), window.high.max(high));
        }
        let step = most.max(-least);
        let width = 1 << self.widening;
        if least < 0 && most > 0 {
            // The shortest way to an outcome strays no further than a cycle up times a cycle down, or than the other
            // counts force it to.
            let cycle = largest.iter().sum::<i64>() as f64;
            let others = condition.iter().filter(|comparison| comparison.observable != observable);
            let forced: f64 = others
                .map(|comparison| self.regime.range(comparison.threshold))
                .map(|(low, high)| (high - low) as f64)
                .sum();
            window.margin = 4 * step * width;
            window.is_exhaustive = window.margin as f64 >= cycle * (cycle + forced);
        }
        let reach = FIRST_REACH.saturating_mul(step * width);
        if window.high.max(-window.low) > reach {
            (window.reach, window.is_exhaustive) = (reach, false);
        }
        window
    }

    /// Whether the weights add to zero round every cycle inside.
    fn is_bounded(&self, passage: &Passage, weights: &[i64]) -> bool {
        let inner = || self.jumps().filter(|(_, jump)| passage.inside[jump.from] && passage.inside[jump.to]);
        let component = Topology::new(passage.inside.len(), inner().map(|(_, jump)| (jump.from, jump.to))).components();
        let mut onward = vec![Vec::new(); component.len()];
        for (index, jump) in inner().filter(|(_, jump)| component[jump.from] == component[jump.to]) {
            onward[jump.from].push((jump.to, weights[index]));
        }
        let mut potential: Vec<Option<i64>> = vec![None; component.len()];
        let mut pending: Vec<_> =
            members(&passage.inside).filter(|&state| component[state] == state).map(|state| (state, 0)).collect();
        while let Some((state, count)) = pending.pop() {
            match potential[state].replace(count) {
                Some(known) if known != count => return false,
                Some(_) => {}
                None => pending.extend(onward[state].iter().map(|&(next, weight)| (next, count + weight))),
            }
        }
        true
    }
}
