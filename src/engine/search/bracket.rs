//! A change of sign, and where Chandrupatla's method tries next within it.

use super::desk::Reading;
use crate::math::Extended;

/// A bracket is closed when it is this narrow, relatively: a few doubles.
pub const NARROWEST: f64 = 16.0 * f64::EPSILON;
/// How far, relatively, a root may be from a trial whose sign is unsure. It leaves room for outputs that are steep.
const UNCERTAINTY: f64 = 1e-12;

#[derive(Clone, Copy)]
pub struct Trial {
    pub x: f64,
    pub residual: Extended,
}

impl Trial {
    pub fn is_opposite(self, other: Self) -> bool {
        (self.residual.mantissa < 0.0) != (other.residual.mantissa < 0.0)
    }
}

/// Two trials of opposite signs, and the one that the newest has replaced.
pub struct Bracket {
    pub newest: Trial,
    pub opposite: Trial,
    dropped: Option<Trial>,
}

impl Bracket {
    pub fn new(low: Trial, high: Trial) -> Self {
        Self { newest: high, opposite: low, dropped: None }
    }

    pub fn add(&mut self, trial: Trial) {
        if trial.is_opposite(self.newest) {
            std::mem::swap(&mut self.newest, &mut self.opposite);
        }
        self.dropped = Some(std::mem::replace(&mut self.newest, trial));
    }

    pub fn at(&self, fraction: f64) -> f64 {
        self.newest.x + fraction * (self.opposite.x - self.newest.x)
    }

    fn nearer_to(&self, x: f64) -> Trial {
        if (x - self.newest.x).abs() <= (x - self.opposite.x).abs() { self.newest } else { self.opposite }
    }

    /// One last step. A bound is cautious, so a residual within it still says much.
    pub fn secant_from(&self, last: Trial) -> f64 {
        let nearer = self.nearer_to(last.x);
        last.x + (nearer.x - last.x) * (last.residual / (last.residual - nearer.residual)).to_f64()
    }

    /// Whether a residual that is within its error puts `x` near enough to the root, at the slope from the nearer end.
    pub fn is_close_enough(&self, x: f64, reading: &Reading) -> bool {
        const MOST_PART: f64 = 0.25;
        let nearer = self.nearer_to(x);
        let part = (0.5 * UNCERTAINTY * (x / (x - nearer.x)).abs()).min(MOST_PART);
        nearer.residual.is_finite() && reading.error <= nearer.residual.abs() * part.into()
    }

    /// Whether the residual is down to where f32 is unlikely to know its sign.
    pub fn has_closed_in(&self, low: Trial, high: Trial) -> bool {
        const FALL: i64 = 14;
        self.newest.residual.exponent + FALL < low.residual.exponent.min(high.residual.exponent)
    }

    /// Zero if it lies between, since a root there is common and has no relative accuracy otherwise.
    pub fn middle(&self) -> f64 {
        const FAR_APART: f64 = 4.0;
        let ratio = self.newest.x / self.opposite.x;
        match () {
            () if ratio < 0.0 && ratio.is_finite() => 0.0,
            () if ratio.is_normal() && ratio.max(1.0 / ratio) > FAR_APART => {
                median_double(self.newest.x, self.opposite.x)
            }
            () => self.at(0.5),
        }
    }

    /// `None` if the bracket is closed.
    pub fn next(&self, must_halve: bool) -> Option<f64> {
        let Self { newest: a, opposite: b, .. } = *self;
        let least = NARROWEST * a.x.abs().min(b.x.abs()).max(f64::MIN_POSITIVE) / (b.x - a.x).abs();
        if least >= 1.0 {
            return None;
        } else if must_halve && a.x.signum() * b.x >= 0.0 {
            return Some(median_double(a.x, b.x));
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

/// The double with as many others towards `a` as towards `b`, which are not on opposite sides of zero.
pub fn median_double(a: f64, b: f64) -> f64 {
    f64::from_bits(a.abs().to_bits().midpoint(b.abs().to_bits())).copysign(a + b)
}
