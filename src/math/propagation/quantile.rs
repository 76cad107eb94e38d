//! Steers the search for the time by which a given share of a process has ended.
//!
//! Against the logarithm of time, that of the cumulative hazard is straight both for an exponential tail and for a start
//! that goes as a power. So Newton's method on it takes a few trials, and a bracket catches it where it does not.

use crate::math::{Extended, Real};

/// Bisecting the logarithm of any bracket to 53 bits, with a failed step of Newton's between, takes fewer.
const MOST_TRIALS: u32 = 200;
/// Once the miss is this small a part of the share, the hazard's own digits would limit a step.
const NEAR: f64 = 0.01;
/// A relative step that the ends of the bracket may have too few digits to judge.
const BELOW_THE_BRACKET: f64 = 1e-13;
/// The last step leaves its square, times the curvature.
const BITS_OF_CURVATURE: i64 = 16;

/// How far a process has got at some time.
#[derive(Clone, Copy)]
pub struct Ending<V> {
    pub done: V,
    pub left: V,
    pub density: V,
}

#[derive(Clone, Copy)]
pub struct Hunt<R> {
    /// The next trial, or at the end the result, which is not a number if none was found.
    pub time: R,
    pub is_over: bool,
    share: R,
    /// At the time that is sought.
    hazard: Extended,
    too_early: Extended,
    too_late: Extended,
    /// The changes of the logarithm in the last two trials, the older first.
    strides: [f64; 2],
    trials: u32,
}

impl<R: Real> Hunt<R> {
    /// No state is left faster than at the rate `fastest`.
    pub fn new(share: R, mean: Extended, fastest: Extended) -> Self {
        let rest = (R::from(1.0) - share).to_extended();
        let hazard = cumulative_hazard(share.to_extended(), rest);
        let guess = mean * hazard;
        let is_posed = guess > 0.0 && guess.is_finite();
        Self {
            time: if is_posed { R::from_extended(guess) } else { f64::NAN.into() },
            is_over: !is_posed,
            share,
            hazard,
            too_early: hazard / (fastest + fastest),
            // Markov's inequality, with room for rounding.
            too_late: (mean + mean) / rest,
            strides: [f64::INFINITY; 2],
            trials: 0,
        }
    }

    /// Takes what was found at `time`.
    pub fn observe(&mut self, Ending { done, left, density }: Ending<R>) {
        let rest = R::from(1.0) - self.share;
        let miss = rest * done - self.share * left;
        let correction = miss / density;
        let time = self.time.to_extended();
        let relative = (correction.to_extended() / time).abs();
        self.trials += 1;
        if miss.is_noise() || relative <= Extended::scaled(4.0, -R::BITS / 2) {
            return self.end((self.time - correction).degraded(BITS_OF_CURVATURE));
        } else if !miss.is_finite() || self.trials == MOST_TRIALS {
            return self.end(f64::NAN.into());
        } else if relative < BELOW_THE_BRACKET {
            self.time = (self.time - correction).as_exact();
            return;
        }

        *(if miss.is_positive() { &mut self.too_late } else { &mut self.too_early }) = time;
        let stride = if miss.abs().to_extended() < (self.share * rest).to_extended() * NEAR.into() {
            -correction.to_extended() / time
        } else {
            let hazard = cumulative_hazard(done.to_extended(), left.to_extended());
            (self.hazard / hazard).log() * hazard * left.to_extended() / (density.to_extended() * time)
        };
        let mut next = time * stride.exp();
        let mut stride = stride.abs().to_f64();
        if !(self.too_early < next && next < self.too_late && stride < 0.5 * self.strides[0]) {
            next = (self.too_early * self.too_late).sqrt();
            stride = 0.5 * (self.too_late / self.too_early).log().to_f64();
        }
        self.strides = [self.strides[1], stride];
        self.time = R::from_extended(next);
    }

    fn end(&mut self, time: R) {
        self.time = time;
        self.is_over = true;
    }
}

fn cumulative_hazard(done: Extended, left: Extended) -> Extended {
    if done < left { -(-done).log1p() } else { -left.log() }
}
