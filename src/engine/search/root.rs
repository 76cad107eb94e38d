//! Finds the lowest root in an interval: a scan for a change of sign, and then Chandrupatla's method.
//!
//! Only signs matter, so a kernel's value serves wherever its error is smaller than it. Where it is not, the root is
//! either close enough already, or the trial is repeated with more care.

use super::bracket::{Bracket, NARROWEST, Trial};
use super::desk::{Question, Reading, Seeker};
use crate::engine::Care;
use crate::math::Extended;
use crate::spec::search::{Ends, Unknown};

/// A smooth formula needs fewer. From here on every other step halves the number of doubles in the bracket.
const TRUSTING_STEPS: usize = 12;
const MOST_STEPS: usize = TRUSTING_STEPS + 2 * 64 + 8;
/// Where a trial has no value, it is tried again at these fractions of the bracket.
const DETOURS: [f64; 6] = [0.25, 0.75, 1.0 / 16.0, 15.0 / 16.0, 1.0 / 1024.0, 1023.0 / 1024.0];
/// A residual that has fallen this far below both ends of its first bracket is a root beyond doubt.
const CLEAR_FALL: f64 = 1e-9;
/// Otherwise it must be this much smaller than at a distance of `NEAR` times that bracket, as a pole or a jump is not.
const LEAST_FALL: f64 = 1e-2;
const NEAR: f64 = 1e-6;

/// Leaves the root in the seeker's point, and says whether there is one.
pub async fn find(seeker: &mut Seeker<'_>, unknown: &Unknown) -> bool {
    let ends = unknown.interval.at(&seeker.point);
    if !ends.holds_anything() {
        return false;
    }
    let mut search = Search { care: seeker.first_care(Question::Residual), seeker, input: unknown.input };
    let Some(root) = search.scan(ends, unknown.points).await else { return false };
    seeker.point[unknown.input] = root;
    true
}

struct Search<'s, 'a> {
    seeker: &'s mut Seeker<'a>,
    input: usize,
    /// What each trial starts with.
    care: Care,
}

impl Search<'_, '_> {
    fn read(&mut self, x: f64, care: Care, is_enough: impl Fn(&Reading) -> bool) -> impl Future<Output = Reading> {
        self.seeker.point[self.input] = x;
        self.seeker.ask_until(Question::Residual, care, is_enough)
    }

    async fn scan(&mut self, ends: Ends, points: usize) -> Option<f64> {
        let mut last: Option<Trial> = None;
        for step in 0..points {
            let x = ends.value(step as f64 / (points - 1) as f64) + 0.0;
            let here = Trial { x, residual: self.read(x, self.care, Reading::has_sure_sign).await.value };
            if here.residual.mantissa == 0.0 {
                return Some(x);
            } else if here.residual.is_nan() {
                continue;
            }
            if let Some(last) = last.filter(|last| last.is_opposite(here))
                && let Some(root) = self.refine(last, here).await
            {
                return Some(root);
            }
            last = Some(here);
        }
        None
    }

    async fn refine(&mut self, low: Trial, high: Trial) -> Option<f64> {
        let mut bracket = Bracket::new(low, high);
        let mut detours = DETOURS.into_iter();
        let mut x = bracket.middle();
        for step in 0..MOST_STEPS {
            // The last steps need f64, and a straggler is not worth a trip to a GPU.
            let care = if bracket.has_closed_in(low, high) || step >= TRUSTING_STEPS {
                self.care.max(Care::Kernel)
            } else {
                self.care
            };
            let is_enough = |reading: &Reading| reading.has_sure_sign() || bracket.is_close_enough(x, reading);
            let reading = self.read(x, care, is_enough).await;
            if reading.value.is_nan() {
                x = bracket.at(detours.next()?);
                continue;
            } else if reading.value.mantissa == 0.0 && reading.has_sure_sign() {
                return Some(x);
            } else if reading.value.mantissa == 0.0 || !reading.has_sure_sign() && bracket.is_close_enough(x, &reading)
            {
                let polished = bracket.secant_from(Trial { x, residual: reading.value });
                return self.unless_a_jump(polished, reading.value.abs() + reading.error, low, high).await;
            }
            bracket.add(Trial { x, residual: reading.value });
            let Some(next) = bracket.next(step >= TRUSTING_STEPS && step % 2 == 0) else { break };
            x = next;
        }
        let Bracket { newest, opposite, .. } = bracket;
        let best = if newest.residual.abs() <= opposite.residual.abs() { newest } else { opposite };
        self.unless_a_jump(best.x, newest.residual.abs() + opposite.residual.abs(), low, high).await
    }

    /// `left` is what is left of the residual at `x`, which lies between two points of the scan.
    async fn unless_a_jump(&mut self, x: f64, left: Extended, low: Trial, high: Trial) -> Option<f64> {
        let has_fallen_from = |end: Trial| end.residual.is_finite() && left <= end.residual.abs() * CLEAR_FALL.into();
        if has_fallen_from(low) && has_fallen_from(high) {
            return Some(x);
        }
        let distance = (NEAR * (high.x - low.x)).max(x.abs() * NARROWEST / (LEAST_FALL * LEAST_FALL));
        let mut beside = Extended::ZERO;
        for near in [(x - distance).max(low.x), (x + distance).min(high.x)] {
            let reading = self.read(near, self.care.max(Care::Kernel), Reading::has_sure_sign).await;
            beside = beside + if reading.value.is_finite() { reading.value.abs() } else { Extended::ZERO };
        }
        (left <= beside * LEAST_FALL.into()).then_some(x)
    }
}
