//! Finds the lowest root in an interval: a scan for a change of sign, and then Chandrupatla's method.
//!
//! Only signs matter, so a kernel's value serves wherever its error is smaller than it. Where it is not, the root is
//! either close enough already, or the trial is repeated with more care.

use super::desk::{Question, Reading, Seeker};
use crate::engine::Care;
use crate::math::Extended;
use crate::spec::search::{Ends, Unknown};

/// A bracket is closed when it is this narrow, relatively: a few doubles.
pub const NARROWEST: f64 = 16.0 * f64::EPSILON;
/// How far, relatively, a root may be from a trial whose sign is unsure. It leaves room for outputs that are steep.
const UNCERTAINTY: f64 = 1e-12;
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

#[derive(Clone, Copy)]
struct Trial {
    x: f64,
    residual: Extended,
}

impl Trial {
    fn is_opposite(self, other: Self) -> bool {
        (self.residual.mantissa < 0.0) != (other.residual.mantissa < 0.0)
    }
}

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
        let mut bracket = Bracket { newest: high, opposite: low, dropped: None };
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

/// Two trials of opposite signs, and the one that the newest has replaced.
struct Bracket {
    newest: Trial,
    opposite: Trial,
    dropped: Option<Trial>,
}

impl Bracket {
    fn add(&mut self, trial: Trial) {
        if trial.is_opposite(self.newest) {
            std::mem::swap(&mut self.newest, &mut self.opposite);
        }
        self.dropped = Some(std::mem::replace(&mut self.newest, trial));
    }

    fn at(&self, fraction: f64) -> f64 {
        self.newest.x + fraction * (self.opposite.x - self.newest.x)
    }

    fn nearer_to(&self, x: f64) -> Trial {
        if (x - self.newest.x).abs() <= (x - self.opposite.x).abs() { self.newest } else { self.opposite }
    }

    /// One last step. A bound is cautious, so a residual within it still says much.
    fn secant_from(&self, last: Trial) -> f64 {
        let nearer = self.nearer_to(last.x);
        last.x + (nearer.x - last.x) * (last.residual / (last.residual - nearer.residual)).to_f64()
    }

    /// Whether a residual that is within its error puts `x` near enough to the root, at the slope from the nearer end.
    fn is_close_enough(&self, x: f64, reading: &Reading) -> bool {
        const MOST_PART: f64 = 0.25;
        let nearer = self.nearer_to(x);
        let part = (0.5 * UNCERTAINTY * (x / (x - nearer.x)).abs()).min(MOST_PART);
        nearer.residual.is_finite() && reading.error <= nearer.residual.abs() * part.into()
    }

    /// Whether the residual is down to where f32 is unlikely to know its sign.
    fn has_closed_in(&self, low: Trial, high: Trial) -> bool {
        const FALL: i64 = 14;
        self.newest.residual.exponent + FALL < low.residual.exponent.min(high.residual.exponent)
    }

    /// Zero if it lies between, since a root there is common and has no relative accuracy otherwise.
    fn middle(&self) -> f64 {
        const FAR_APART: f64 = 4.0;
        let ratio = self.newest.x / self.opposite.x;
        match () {
            () if ratio < 0.0 && ratio.is_finite() => 0.0,
            () if ratio.is_normal() && ratio.max(1.0 / ratio) > FAR_APART => self.median_double(),
            () => self.at(0.5),
        }
    }

    /// For ends that are not on opposite sides of zero.
    fn median_double(&self) -> f64 {
        let bits = self.newest.x.abs().to_bits().midpoint(self.opposite.x.abs().to_bits());
        f64::from_bits(bits).copysign(self.newest.x + self.opposite.x)
    }

    /// `None` if the bracket is closed.
    fn next(&self, must_halve: bool) -> Option<f64> {
        let Self { newest: a, opposite: b, .. } = *self;
        let least = NARROWEST * a.x.abs().min(b.x.abs()).max(f64::MIN_POSITIVE) / (b.x - a.x).abs();
        if least >= 1.0 {
            return None;
        } else if must_halve && a.x.signum() * b.x >= 0.0 {
            return Some(self.median_double());
        }
        let Some(fraction) = self.interpolated() else { return Some(self.middle()) };
        // A step of at least half the tolerance crosses the root at last, and so closes the bracket.
        let x = self.at(fraction.clamp(least / 2.0, 1.0 - least / 2.0));
        Some(if x == a.x || x == b.x { self.middle() } else { x })
    }

    /// By the inverse parabola through the last three trials, if that is monotonic between them.
    fn interpolated(&self) -> Option<f64> {
        let (a, b, c) = (self.newest, self.opposite, self.dropped?);
        let scale = a.residual.exponent.max(b.residual.exponent).max(c.residual.exponent);
        let [fa, fb, fc] =
            [a, b, c].map(|it| Extended { exponent: it.residual.exponent - scale, ..it.residual }.to_f64());
        let xi = (a.x - b.x) / (c.x - b.x);
        let phi = (fa - fb) / (fc - fb);
        let is_monotonic = phi * phi < xi && (1.0 - phi) * (1.0 - phi) < 1.0 - xi;
        let fraction = fa / (fb - fc) * (fc / (fb - fa) - (c.x - a.x) / (b.x - a.x) * (fb / (fc - fa)));
        (is_monotonic && fraction.is_finite()).then_some(fraction)
    }
}
