//! Finds where an objective is highest: a look across the intervals, a climb from each of the best peaks, and a last look
//! at the neighbours. A *place* has, for each parameter, the fraction of its interval that it is at.

use super::desk::{Question, Reading, Seeker};
use super::{Found, root};
use crate::engine::Care;
use crate::math::Extended;
use crate::spec::search::{Optimum, Unknown};

/// The peak that looks highest at first need not be the highest.
const MOST_PEAKS: usize = 3;
/// How well the first look must know each height, relatively.
const ROUGH: f64 = 1e-3;
/// How far away the neighbours of a place are.
const NEIGHBOURHOOD: f64 = 1e-3;
const SAME_PLACE: f64 = 1e-9;
/// A gain of less than this, relatively, may be the rounding of the rates.
pub const LEAST_GAIN: f64 = 1e-10;
/// A climb that keeps ending beside a higher neighbour has found no optimum.
const MOST_CLIMBS: usize = 12;

pub struct Climber<'s, 'a> {
    pub seeker: &'s mut Seeker<'a>,
    pub unknowns: &'s [Unknown],
    pub constraint: Option<&'s Unknown>,
}

/// Leaves the optimum in the seeker's point.
pub async fn find(seeker: &mut Seeker<'_>, optimum: &Optimum, constraint: Option<&Unknown>) -> Found {
    let mut climber = Climber { seeker, unknowns: &optimum.unknowns, constraint };
    let mut best: Option<Vec<f64>> = None;
    for start in climber.peaks().await {
        let Some(top) = climber.new_top_from(start, best.as_deref()).await else { continue };
        best = match best {
            Some(best) if !climber.is_higher(&top, &best, 0.0).await => Some(best),
            _ => Some(top),
        };
    }
    match best {
        Some(place) if climber.go_to(&place).await => match place.iter().any(|&fraction| is_at_an_end(fraction)) {
            true => Found::AtAnEnd,
            false => Found::Inside,
        },
        _ => Found::Nothing,
    }
}

/// Where an end has no value, a climb stops just short of it.
fn is_at_an_end(fraction: f64) -> bool {
    fraction.min(1.0 - fraction) <= 2.0 * super::ascent::MARGIN
}

impl Climber<'_, '_> {
    /// Sets the searched parameters, and says whether they all have values there.
    pub async fn go_to(&mut self, place: &[f64]) -> bool {
        for (unknown, &fraction) in self.unknowns.iter().zip(place) {
            let ends = unknown.interval.at(&self.seeker.point);
            if !ends.holds_anything() {
                return false;
            }
            self.seeker.point[unknown.input] = ends.value(fraction) + 0.0;
        }
        match self.constraint {
            Some(solved) => root::find(self.seeker, solved).await,
            None => true,
        }
    }

    /// Not a number where there is no finite one.
    pub async fn height(&mut self, place: &[f64], care: Care, is_enough: impl Fn(&Reading) -> bool) -> Reading {
        if !self.go_to(place).await {
            return Reading::NONE;
        }
        let care = care.max(self.seeker.first_care(Question::Height));
        let reading = self.seeker.ask_until(Question::Height, care, is_enough).await;
        if reading.value.is_finite() { reading } else { Reading::NONE }
    }

    /// Whether a place is higher than another by more than a part of that one's height. Any value is higher than none.
    pub async fn is_higher(&mut self, place: &[f64], other: &[f64], part: f64) -> bool {
        let mut care = Care::Kernel;
        loop {
            let here = self.height(place, care, |reading| !reading.value.is_nan()).await;
            let there = self.height(other, care, |reading| !reading.value.is_nan()).await;
            if here.value.is_nan() || there.value.is_nan() {
                return !here.value.is_nan();
            }
            let gain = here.value - there.value - there.value.abs() * part.into();
            let error = here.error + there.error;
            match care.more() {
                Some(more) if !(Reading { value: gain, error }).has_sure_sign() => care = more,
                _ => return gain > error || error.is_nan() && gain > 0.0,
            }
        }
    }

    /// One parameter is tried at both ends. Several are tried in the middles of cells, since most of a coarse grid with
    /// ends would lie on the border, where rates often vanish.
    fn place_in_grid(&self, mut index: usize, place: &mut Vec<f64>) {
        let fraction = |unknown: &Unknown| {
            let step = (index % unknown.points) as f64;
            index /= unknown.points;
            let points = unknown.points as f64;
            if self.unknowns.len() == 1 { step / (points - 1.0) } else { (step + 0.5) / points }
        };
        place.clear();
        place.extend(self.unknowns.iter().map(fraction));
    }

    /// The highest places of the grid that are no lower than their neighbours in it.
    pub async fn peaks(&mut self) -> Vec<Vec<f64>> {
        let is_enough = |reading: &Reading| {
            reading.error.mantissa == 0.0 || (reading.value * ROUGH.into()).outweighs(reading.error)
        };
        let count = self.unknowns.iter().map(|unknown| unknown.points).product();
        let mut heights: Vec<Extended> = Vec::with_capacity(count);
        let mut place = Vec::new();
        for index in 0..count {
            self.place_in_grid(index, &mut place);
            heights.push(self.height(&place, Care::Device, is_enough).await.value);
        }
        let is_peak = |&index: &usize| {
            let mut stride = 1;
            let is_top_along = |unknown: &Unknown| {
                let step = index / stride % unknown.points;
                // Of a plateau, only the first place counts.
                let is_outdone = step > 0 && heights[index - stride] >= heights[index]
                    || step + 1 < unknown.points && heights[index + stride] > heights[index];
                stride *= unknown.points;
                !is_outdone
            };
            !heights[index].is_nan() && self.unknowns.iter().all(is_top_along)
        };
        let mut peaks: Vec<usize> = (0..heights.len()).filter(is_peak).collect();
        peaks.sort_by(|&a, &b| heights[b].partial_cmp(&heights[a]).expect("peaks have heights"));
        let at_peak = |index| {
            self.place_in_grid(index, &mut place);
            place.clone()
        };
        peaks.into_iter().take(MOST_PEAKS).map(at_peak).collect()
    }

    /// `None` if there is none, or if it is the one that is `known`.
    async fn new_top_from(&mut self, mut place: Vec<f64>, known: Option<&[f64]>) -> Option<Vec<f64>> {
        for _ in 0..MOST_CLIMBS {
            let is_smooth = self.ascend(&mut place).await;
            if !is_smooth && place.len() > 1 {
                self.tumble(&mut place).await;
            }
            let is_known = |known: &[f64]| known.iter().zip(&place).all(|(a, b)| (a - b).abs() < SAME_PLACE);
            if known.is_some_and(is_known) || !self.go_to(&place).await {
                return None;
            }
            match self.higher_neighbour(LEAST_GAIN).await {
                Some(neighbour) => place = neighbour,
                None => return Some(place),
            }
        }
        None
    }

    /// One beside the seeker's point that is higher than it by more than this part.
    pub async fn higher_neighbour(&mut self, part: f64) -> Option<Vec<f64>> {
        let point = &self.seeker.point;
        let fraction = |unknown: &Unknown| unknown.interval.at(point).fraction(point[unknown.input]);
        let place: Vec<f64> = self.unknowns.iter().map(fraction).collect();
        for (axis, step) in (0..place.len()).flat_map(|axis| [(axis, -NEIGHBOURHOOD), (axis, NEIGHBOURHOOD)]) {
            let mut neighbour = place.clone();
            neighbour[axis] += step;
            if (0.0..=1.0).contains(&neighbour[axis]) && self.is_higher(&neighbour, &place, part).await {
                return Some(neighbour);
            }
        }
        None
    }
}
