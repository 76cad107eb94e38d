//! Climbs by Newton's method within a trust region, on exact first and second derivatives.
//!
//! Near a smooth top, heights are the same to half their digits. It is the gradient that finds the rest.

use nalgebra::DVector;

use super::desk::Question;
use super::optimum::Climber;
use super::terrain::Terrain;
use crate::engine::Care;
use crate::spec::search::Unknown;

/// How far a climb keeps from the ends once it has met one without derivatives, as where a rate vanishes.
pub const MARGIN: f64 = 1e-13;
/// Such an end is approached by this factor at a time. A leap could pass the top, into a corner with no way back.
const APPROACH: f64 = 8.0;
/// How far a climb steps aside from a start without derivatives.
const SIDESTEP: f64 = 1e-9;
/// The relative error of a parameter that the errors of the derivatives, or the last step, may amount to.
const TOLERANCE: f64 = 1e-10;
/// A parameter this much nearer to zero than to its lower end is held to an absolute tolerance.
const LEAST_SCALE: f64 = 1e-4;
/// However narrow an interval, the objective may turn within it.
const MOST_SCALE: f64 = 100.0;
/// Steps of Newton's within this many tolerances that stop helping are following the rounding of the rates.
const NOISE: f64 = 1e3;
/// In tolerances.
const LEAST_RADIUS: f64 = 1e-6;
const MOST_STEPS: usize = 400;
/// On an exponential tail, every step gains one e-folding. After so many steps of one length, each is twice the last.
const MOST_CREEPING_STEPS: i32 = 12;

impl Climber<'_, '_> {
    /// Moves `place` uphill, and says whether it has come to a smooth top, rather than to a kink or an edge.
    pub async fn ascend(&mut self, place: &mut Vec<f64>) -> bool {
        let care = self.seeker.first_care(Question::Terrain);
        let mut ascent = Ascent { place: place.clone(), care, margin: 0.0 };
        let is_smooth = ascent.run(self).await;
        if ascent.margin > 0.0 {
            // The end itself, or the kink at which the climb began, may be the top.
            let at_end = |&fraction: &f64| {
                if fraction.min(1.0 - fraction) <= 2.0 * MARGIN { fraction.round() } else { fraction }
            };
            for candidate in [ascent.place.iter().map(at_end).collect(), place.clone()] {
                if !self.is_higher(&ascent.place, &candidate, 0.0).await && !is_far(&ascent.place, &candidate) {
                    ascent.place = candidate;
                }
            }
        }
        *place = ascent.place;
        is_smooth
    }

    /// `None` unless the objective and its derivatives are all finite.
    async fn terrain(&mut self, place: &[f64], mut care: Care) -> Option<Terrain> {
        if !self.go_to(place).await {
            return None;
        }
        loop {
            let terrain = Terrain::new(&self.seeker.ask(Question::Terrain, care).await, place.len());
            if terrain.is_some() || care >= Care::Promised {
                return terrain;
            }
            care = Care::Promised;
        }
    }

    /// By axis, the length that is as much as the tolerance of its parameter, at the seeker's point.
    pub fn tolerances(&self) -> Vec<f64> {
        let point = &self.seeker.point;
        let scale = |unknown: &Unknown| {
            let ends = unknown.interval.at(point);
            let size = if ends.is_log { 1.0 } else { point[unknown.input].abs() };
            let least = LEAST_SCALE * ends.fraction(point[unknown.input]).max(MARGIN);
            (size / ends.width).clamp(least, MOST_SCALE)
        };
        self.unknowns.iter().map(|unknown| TOLERANCE * scale(unknown)).collect()
    }
}

fn is_far(a: &[f64], b: &[f64]) -> bool {
    a.iter().zip(b).any(|(a, b)| (a - b).abs() > 4.0 * SIDESTEP)
}

struct Ascent {
    place: Vec<f64>,
    care: Care,
    margin: f64,
}

impl Ascent {
    async fn run(&mut self, climber: &mut Climber<'_, '_>) -> bool {
        let Some(mut here) = self.start(climber).await else { return false };
        let mut tolerances = climber.tolerances();
        let mut radius = 0.5 / climber.unknowns[0].points as f64;
        let mut last_newton = f64::INFINITY;
        let mut last_length = f64::INFINITY;
        let mut creeping_steps = 0;
        for _ in 0..MOST_STEPS {
            let step = here.step(&self.place, self.margin, radius);
            if let Some(more) = self.care.more().filter(|_| !here.is_sharp(&step, &tolerances, radius)) {
                self.care = more;
                let Some(sharper) = climber.terrain(&self.place, more).await else { return false };
                here = sharper;
                continue;
            }
            let length = step.by.amax();
            let stretch = 2f64.powi((creeping_steps - MOST_CREEPING_STEPS).max(0));
            let target = self.target(&(&step.by * stretch));
            let is_newton = step.uncertainty.is_some();
            let is_within = |times: f64| {
                is_newton && step.by.iter().zip(&tolerances).all(|(by, tolerance)| by.abs() <= times * tolerance)
            };
            let may_be_noise = is_within(NOISE);
            if length == 0.0 || is_within(1.0) || may_be_noise && length >= 0.9 * last_newton {
                self.place = self.target(&step.by);
                return true;
            } else if tolerances.iter().all(|tolerance| radius < LEAST_RADIUS * tolerance) || target == self.place {
                return false;
            }
            let taken =
                DVector::from_iterator(target.len(), target.iter().zip(&self.place).map(|(to, from)| to - from));
            let there = climber.terrain(&target, self.care).await;
            if there.is_none() && self.margin == 0.0 && target.iter().any(|fraction| fraction.fract() == 0.0) {
                self.margin = MARGIN;
                continue;
            }
            match there.filter(|there| there.is_better(&here, &taken, &step)) {
                Some(there) => {
                    // Past a kink the slope turns round, and the steps then bisect.
                    let has_overshot = !is_newton && there.gradient.dot(&taken) < 0.0;
                    radius = if has_overshot { length / 2.0 } else { radius.max(2.0 * length) };
                    last_newton = if is_newton { length } else { f64::INFINITY };
                    let is_creeping = there.gradient.dot(&taken) > 0.0 && (length / last_length - 1.0).abs() < 0.1;
                    creeping_steps = if is_creeping { creeping_steps + 1 } else { 0 };
                    last_length = length;
                    tolerances = climber.tolerances();
                    self.place = target;
                    here = there;
                }
                None if stretch > 1.0 => creeping_steps -= 2,
                None if may_be_noise => return true,
                None => radius = taken.amax() / 4.0,
            }
        }
        false
    }

    async fn start(&mut self, climber: &mut Climber<'_, '_>) -> Option<Terrain> {
        if let Some(terrain) = climber.terrain(&self.place, self.care).await {
            return Some(terrain);
        }
        self.margin = MARGIN;
        for (axis, fraction) in self.place.iter_mut().enumerate() {
            // By a different amount along each axis, so as to leave a diagonal too.
            let sidestep = if fraction.fract() == 0.0 { MARGIN } else { SIDESTEP / (1 + axis) as f64 };
            *fraction += sidestep.copysign(0.5 - *fraction);
        }
        climber.terrain(&self.place, self.care).await
    }

    /// A step that would leave the intervals ends on their border.
    fn target(&self, by: &DVector<f64>) -> Vec<f64> {
        let gap = |left: f64| if self.margin > 0.0 { self.margin.max(left / APPROACH) } else { 0.0 };
        let end = |axis: usize| if by[axis] > 0.0 { 1.0 - gap(1.0 - self.place[axis]) } else { gap(self.place[axis]) };
        let room =
            |axis: usize| if by[axis] == 0.0 { f64::INFINITY } else { (end(axis) - self.place[axis]) / by[axis] };
        let part = (0..by.len()).map(room).fold(1.0, f64::min).max(0.0);
        (0..by.len())
            .map(|axis| if room(axis) <= part { end(axis) } else { self.place[axis] + part * by[axis] })
            .collect()
    }
}
