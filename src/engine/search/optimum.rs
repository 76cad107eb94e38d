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

struct Top {
    place: Vec<f64>,
    is_smooth: bool,
}

/// Leaves the optimum in the seeker's point.
pub async fn find(seeker: &mut Seeker<'_>, optimum: &Optimum, constraint: Option<&Unknown>) -> Found {
    let mut climber = Climber { seeker, unknowns: &optimum.unknowns, constraint };
    let mut best: Option<Top> = None;
    for start in climber.peaks().await {
        let Some(top) = climber.new_top_from(start, best.as_ref()).await else { continue };
        best = match best {
            Some(best) if !climber.is_higher(&top.place, &best.place, 0.0).await => Some(best),
            _ => Some(top),
        };
    }
    let Some(Top { place, is_smooth }) = best else { return Found::Nothing };
    if !is_smooth && climber.is_a_pole(&place).await || !climber.go_to(&place).await {
        return Found::Nothing;
    }
    if place.iter().any(|&fraction| is_at_an_end(fraction)) { Found::AtAnEnd } else { Found::Inside }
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
    async fn new_top_from(&mut self, mut place: Vec<f64>, known: Option<&Top>) -> Option<Top> {
        for _ in 0..MOST_CLIMBS {
            let mut is_smooth = self.ascend(&mut place).await;
            if !is_smooth && place.len() > 1 {
                self.tumble(&mut place).await;
                is_smooth = self.ascend(&mut place).await;
            }
            let is_known = |known: &Top| known.place.iter().zip(&place).all(|(a, b)| (a - b).abs() < SAME_PLACE);
            if known.is_some_and(is_known) || !self.go_to(&place).await {
                return None;
            }
            match self.higher_neighbour(&place, LEAST_GAIN).await {
                Some(neighbour) => place = neighbour,
                None => return Some(Top { place, is_smooth }),
            }
        }
        None
    }

    async fn is_a_pole(&mut self, place: &[f64]) -> bool {
        self.go_to(place).await;
        for (axis, tolerance) in self.tolerances().into_iter().enumerate() {
            if self.soars(place, axis, -tolerance).await || self.soars(place, axis, tolerance).await {
                return true;
            }
        }
        false
    }

    /// Whether the objective gains more over the last thousandth of a short way to a top than over the rest, which is
    /// much too. Towards a kink or a cusp it gains less, and towards a jump next to nothing before the end.
    async fn soars(&mut self, top: &[f64], axis: usize, tolerance: f64) -> bool {
        const DISTANCES: [f64; 3] = [0.0, 0.1, 100.0];
        const LEAST_RISE: f64 = 1e-3;
        let mut heights = [Extended::NAN; 3];
        for (height, distance) in heights.iter_mut().zip(DISTANCES) {
            let mut place = top.to_vec();
            place[axis] += distance * tolerance;
            if is_at_an_end(place[axis]) {
                return false;
            }
            *height = self.height(&place, Care::Promised, |_| true).await.value;
        }
        let [top, near, far] = heights;
        top - near > near - far && near - far > far.abs() * LEAST_RISE.into()
    }

    /// One that is higher than the place by more than this part.
    pub async fn higher_neighbour(&mut self, place: &[f64], part: f64) -> Option<Vec<f64>> {
        for (axis, step) in (0..place.len()).flat_map(|axis| [(axis, -NEIGHBOURHOOD), (axis, NEIGHBOURHOOD)]) {
            let mut neighbour = place.to_vec();
            neighbour[axis] += step;
            if (0.0..=1.0).contains(&neighbour[axis]) && self.is_higher(&neighbour, place, part).await {
                return Some(neighbour);
            }
        }
        None
    }
}
