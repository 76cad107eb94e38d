//! How far a count is followed, and what is known of it beyond that.
//!
//! Past its thresholds, all that matters about a count is which side it is on. One that moves one way only stays there.
//! One that moves both ways is followed for a margin further, and from there on only by how far it has come back. If
//! that is the whole margin, the excursion is *undecided*. The weight of those bounds the error, and the caller widens
//! the margin until it is negligible.

use std::collections::BTreeSet;

use super::Planner;
use super::excursion::Excursion;
use super::units::INFINITE;
use crate::graph::{Id, Op};
use crate::model::{Passage, Topology, members};
use crate::spec::formula::{Operator, Relation};
use crate::spec::statistic::{Comparison, Observable};

pub const UNDECIDED: i64 = i64::MAX;
/// Further thresholds are approached by widening, since few excursions may ever get near them.
const FIRST_REACH: i64 = 1024;
/// The ends of the window of a count that has bounds of its own.
const ENDLESS: i64 = i64::MAX / 4;

pub struct Window<'g> {
    /// By jump.
    pub multiples: &'g [i64],
    /// With formulas of their thresholds, as counts.
    comparisons: Vec<(Relation, Id)>,
    /// Both include zero.
    low: i64,
    high: i64,
    /// Zero for a count that moves one way only.
    margin: i64,
    rises: bool,
    /// A count further from zero than this is undecided.
    reach: i64,
    /// Whether the margin is so wide that an outcome not found within it cannot happen.
    pub is_exhaustive: bool,
}

impl Window<'_> {
    /// Beyond the margin, the number that stands for a count is the edge plus the way that the count has come back.
    pub fn after(&self, count: i64, jump: usize) -> i64 {
        let weight = self.multiples[jump];
        let below = self.low - self.margin - 1;
        let above = self.high + self.margin + 1;
        let returned = |way: i64| Some(way.max(0)).filter(|&way| way <= self.margin);
        let next = match count {
            _ if count == INFINITE || weight == INFINITE => Some(INFINITE),
            UNDECIDED => None,
            _ if count >= above => returned(count - above - weight).map(|way| above + way),
            _ if count <= below => returned(below - count + weight).map(|way| below - way),
            _ => Some((count + weight).clamp(below, above)).filter(|next| next.abs() <= self.reach),
        };
        next.unwrap_or(UNDECIDED)
    }

    /// At most how many values the count is told apart at, if it moves one way only and without bound.
    pub fn one_way_values(&self) -> Option<usize> {
        let farthest = if self.rises { self.high } else { -self.low };
        // Beyond that it is far out, undecided or infinite.
        (!self.is_two_way() && self.high != ENDLESS).then(|| farthest.min(self.reach) as usize + 3)
    }

    pub fn is_two_way(&self) -> bool {
        self.margin > 0
    }
}

impl<'g> Planner<'g> {
    /// One for each observable in the condition.
    pub(super) fn windows(&self, excursion: &Excursion, condition: &[Comparison]) -> Vec<Window<'g>> {
        let observables = BTreeSet::from_iter(condition.iter().map(|comparison| comparison.observable));
        observables.into_iter().map(|observable| self.window(excursion, observable, condition)).collect()
    }

    /// A formula that says whether a count meets a window's comparisons.
    pub(super) fn holds(&self, window: &Window, count: f64) -> Id {
        let count = self.literal(count);
        self.all_of(window.comparisons.iter().map(|&(relation, threshold)| {
            let (op, operands) = Operator::Compare(relation).applied(count, threshold);
            self.formula(op, &operands)
        }))
    }

    fn window(&self, excursion: &Excursion, observable: Observable, condition: &[Comparison]) -> Window<'g> {
        let passage = &excursion.passage;
        let counting = self.regime.counting(observable, excursion.reversed);
        self.assume_multiples(passage, counting, observable);
        let multiples = &counting.multiples;
        let range = |comparison: &Comparison| self.regime.range_of_threshold(*comparison, excursion.reversed);
        let own = || condition.iter().filter(|comparison| comparison.observable == observable);
        let in_units = |it: &Comparison| (it.relation, self.threshold_in_units(counting, observable, it.threshold));
        let comparisons = own().map(in_units).collect();
        let mut window = Window {
            multiples,
            comparisons,
            low: -ENDLESS,
            high: ENDLESS,
            margin: 0,
            rises: true,
            reach: ENDLESS,
            is_exhaustive: true,
        };
        if self.is_bounded(passage, multiples) {
            return window;
        }

        (window.low, window.high) = (0, 0);
        for ((low, high), &(_, threshold)) in own().map(range).zip(&window.comparisons) {
            self.assume(Op::LessEq, self.literal(low as f64), threshold);
            self.assume(Op::LessEq, threshold, self.literal(high as f64));
            (window.low, window.high) = (window.low.min(low), window.high.max(high));
        }
        let mut largest = vec![0; self.model.states.len()];
        let mut least = 0;
        let mut most = 0;
        for (index, jump) in self.jumps().filter(|&(index, jump)| passage.takes(jump) && multiples[index] != INFINITE) {
            largest[jump.from] = multiples[index].abs().max(largest[jump.from]);
            (least, most) = (multiples[index].min(least), multiples[index].max(most));
        }
        window.rises = most > 0;
        let step = most.max(-least);
        let width = 1 << self.widening;
        if least < 0 && most > 0 {
            // The shortest way to an outcome strays no further than a cycle up times a cycle down, or than the other
            // counts force it to.
            let cycle = largest.iter().sum::<i64>() as f64;
            let others = condition.iter().filter(|comparison| comparison.observable != observable);
            let forced: f64 = others.map(range).map(|(low, high)| (high - low) as f64).sum();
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
        let finite = || self.jumps().filter(|&(index, _)| weights[index] != INFINITE);
        let inner = || finite().filter(|(_, jump)| passage.inside[jump.from] && passage.inside[jump.to]);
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
