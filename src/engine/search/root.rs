//! Finds the lowest root in an interval: a scan for a change of sign, and then Chandrupatla's method.
//!
//! Only signs matter, so a kernel's value serves wherever its error is smaller than it. Where it is not, the root is
//! either close enough already, or the trial is repeated with more care.

use super::bracket::{Bracket, NARROWEST, Trial, median_double};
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
/// An end without a value, as where a rate vanishes, is tried again this far inside the interval.
const INSIDE: f64 = 1e-9;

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
        let cell = 1.0 / (points - 1) as f64;
        let mut last: Option<Trial> = None;
        for step in 0..points {
            let fraction = step as f64 / (points - 1) as f64;
            let mut x = ends.value(fraction) + 0.0;
            let mut reading = self.read(x, self.care, Reading::has_sure_sign).await;
            if reading.value.is_nan() && (step == 0 || step + 1 == points) {
                x = ends.value(fraction.clamp(INSIDE, 1.0 - INSIDE));
                reading = self.read(x, self.care, Reading::has_sure_sign).await;
            }
            if reading.value.is_nan() {
                continue;
            } else if reading.may_be_zero() {
                let beside = ends.value((fraction - NEAR * cell).abs());
                match Box::pin(self.lowest_zero(x, beside, last)).await {
                    Some(root) => return Some(root),
                    None => continue,
                }
            }
            let here = Trial { x, residual: reading.value };
            if let Some(last) = last.filter(|last| last.is_opposite(here))
                && let Some(root) = self.refine(last, here).await
            {
                return Some(root);
            }
            last = Some(here);
        }
        None
    }

    /// The residual may be zero at `x`. What it is `beside` tells a root from a stretch of zeros, whose start is the
    /// root, and from a residual that is merely too small to be seen, which is none.
    async fn lowest_zero(&mut self, mut x: f64, beside: f64, below: Option<Trial>) -> Option<f64> {
        let care = self.care.max(Care::Kernel);
        let reading = self.read(beside, care, Reading::has_sure_sign).await;
        if reading.is_lost_in_rounding() {
            return None;
        }
        let Some(Trial { x: mut low, .. }) = below.filter(|_| reading.may_be_zero()) else { return Some(x) };
        for _ in 0..MOST_STEPS {
            let middle = if low < 0.0 && x > 0.0 { 0.0 } else { median_double(low, x) };
            if middle == low || middle == x {
                break;
            }
            let is_zero = self.read(middle, care, Reading::has_sure_sign).await.may_be_zero();
            *(if is_zero { &mut x } else { &mut low }) = middle;
        }
        Some(x + 0.0)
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
                let beside = x - NEAR * (x - low.x);
                return Box::pin(self.lowest_zero(x, beside, Some(low))).await.or(Some(x));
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
