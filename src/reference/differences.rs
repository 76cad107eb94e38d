//! Derivatives, as differences of the statistics over steps far too small for any double.
//!
//! Each place in the list of variables has a step of its own, and each number moves as its derivatives say. The
//! difference across that box is taken with two sizes of step, and what it changes by counts as noise. So here too the
//! precision rises until enough bits are left.

use rustc_hash::FxHashMap;

use super::reach::Ways;
use super::{Attempt, Point, lasting};
use crate::graph::{ByNode, Id, Variable};
use crate::math::refine::Depth;
use crate::math::{Extended, Real, Wide};
use crate::model::Model;
use crate::spec::statistic::Kind;
use crate::support::status::Status;

/// The derivatives of some statistics by one list of variables.
pub struct Differences<'a> {
    model: &'a Model,
    values: &'a ByNode<Extended>,
    ways: &'a Ways,
    by: &'a [Variable],
    /// The numbers that move.
    moving: Vec<Id>,
    /// By place: a power of two, by which the variable can move without any number changing by more than its size.
    reaches: Vec<Extended>,
    /// The statistics have one in so many of the bits.
    thinning: i64,
}

impl<'a> Differences<'a> {
    pub fn new(
        model: &'a Model,
        values: &'a ByNode<Extended>,
        ways: &'a Ways,
        by: &'a [Variable],
        kinds: &[&Kind],
    ) -> Self {
        let mut moving: Vec<Id> = model.jumps.iter().map(|jump| jump.rate).filter(|&rate| values[rate] > 0.0).collect();
        moving.extend(kinds.iter().flat_map(|kind| model.numbers_beside_rates(kind)));
        moving.sort_unstable();
        moving.dedup();
        moving.retain(|&number| model.slopes_of(number, by)[1..].iter().any(|&slope| values[slope] != 0.0));

        let reach = |place: usize| {
            let mut least: Option<i64> = None;
            for &number in &moving {
                let slopes = model.slopes_of(number, by).iter().enumerate();
                for (subset, &slope) in slopes.filter(|(subset, _)| subset >> place & 1 == 1) {
                    let Some(order) = values[slope].order() else { continue };
                    let room = (values[number].order().unwrap_or(0) - order).div_euclid(subset.count_ones().into());
                    least = Some(least.map_or(room, |least| least.min(room)));
                }
            }
            let turns_back = |time: Id| values[time] == 0.0 && values[model.slopes_of(time, by)[1 << place]] < 0.0;
            let sign = if kinds.iter().filter_map(|kind| kind.time()).any(turns_back) { -1.0 } else { 1.0 };
            Extended::scaled(sign, least.unwrap_or(0))
        };
        let reaches = (0..by.len()).map(reach).collect();
        let thinning = if kinds.iter().any(|kind| kind.is_given_for_ever(values)) { lasting::THINNING } else { 1 };
        Self { model, values, ways, by, moving, reaches, thinning }
    }

    /// The bits of a step at a precision: as many as each difference then cancels, and as many again are left.
    pub fn step_bits(&self, bits: i64) -> i64 {
        bits / self.thinning / (self.by.len() as i64 + 1)
    }

    pub fn at<const N: usize>(&self, kinds: &[&Kind], depth: Depth, most_work: f64) -> Vec<Attempt<(Wide<N>, Status)>> {
        let order = self.by.len();
        let step_bits = self.step_bits(Wide::<N>::BITS);
        let statistics_at = |corner: usize, size: i64| {
            let moved = self.moved::<N>(corner, size);
            let mut point =
                Point::<N>::new(self.model, self.values, self.ways, moved, depth.is_reached::<N>(), most_work);
            point.negligible_bits = step_bits;
            kinds.iter().map(|kind| point.statistic(kind)).collect::<Vec<_>>()
        };
        let unmoved = statistics_at(0, 0);
        let quotients = [-step_bits, 1 - step_bits].map(|size| {
            let corners: Vec<_> = (1..1 << order).map(|corner| statistics_at(corner, size)).collect();
            let volume =
                self.reaches.iter().fold(Extended::scaled(1.0, size * order as i64), |all, &reach| all * reach);
            let quotient = |index: usize| {
                let mut sum = Wide::ZERO;
                for (corner, statistics) in std::iter::once(&unmoved).chain(&corners).enumerate() {
                    let (value, _) = statistics[index]?;
                    sum += if (order + corner.count_ones() as usize).is_multiple_of(2) { value } else { -value };
                }
                Ok(sum / Wide::from_extended(volume))
            };
            (0..kinds.len()).map(quotient).collect::<Vec<Attempt<Wide<N>>>>()
        });
        let derivative = |(index, kind): (usize, &&Kind)| {
            let (value, status) = unmoved[index]?;
            if !value.is_finite() || !self.exists(kind) {
                return Ok((Wide::NAN, status));
            }
            let finer = quotients[0][index]?;
            let change = finer - quotients[1][index]?;
            Ok((finer + change + change.as_noise(), status))
        };
        kinds.iter().enumerate().map(derivative).collect()
    }

    fn exists(&self, kind: &Kind) -> bool {
        let can_happen = |jump: usize| self.values[self.model.jumps[jump].rate] > 0.0;
        let conditions = self.model.conditions_of_derivative(kind, self.by, can_happen);
        let keeps_lattice = |place: usize| {
            let point = Point::<2>::new(self.model, self.values, self.ways, FxHashMap::default(), false, 0.0);
            point.keeps_lattice(kind, &|rate| self.values[self.model.slopes_of(rate, self.by)[1 << place]])
        };
        conditions.into_iter().all(|condition| self.values[condition].is_finite())
            && (0..self.by.len()).all(keeps_lattice)
    }

    /// The numbers at a corner of the box, whose bits say which places have stepped by `2^size` of their reach.
    fn moved<const N: usize>(&self, corner: usize, size: i64) -> FxHashMap<Id, Wide<N>> {
        let mut moved = FxHashMap::default();
        for &number in &self.moving {
            let mut sum = Wide::ZERO;
            let slopes = self.model.slopes_of(number, self.by).iter().enumerate();
            for (subset, &slope) in slopes.filter(|(subset, _)| subset & !corner == 0) {
                let places = (0..self.by.len()).filter(|place| subset >> place & 1 == 1);
                let steps = places.map(|place| self.reaches[place] * Extended::scaled(1.0, size));
                sum += Wide::from_extended(steps.fold(self.values[slope], |term, step| term * step));
            }
            moved.insert(number, sum);
        }
        moved
    }
}
