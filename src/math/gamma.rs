//! The gamma function and binomial coefficients, of any size.
//!
//! A large result is the exponential of a large logarithm, which therefore needs more digits than f64 has.

use std::f64::consts::{PI, TAU};

use super::extended::LARGEST_ARGUMENT;
use super::{Extended, Real, Wide};

type Long = Wide<4>;

/// From here on, three terms of Stirling's series leave an error below 1e-18.
const STIRLING_FROM: f64 = 170.0;
/// A binomial coefficient of at most this many factors is multiplied out.
const MOST_FACTORS: f64 = 1000.0;
/// From here on, `n − k` is as good as `n` for every `k` that gives a finite coefficient.
const VAST: f64 = 1e45;

impl Extended {
    /// The logarithm of the magnitude of the gamma function.
    pub fn lgamma(self) -> Self {
        let plain = self.through_f64(libm::lgamma);
        match () {
            () if self.is_tiny() => -self.abs().log(),
            () if self > 0.0 && !plain.is_finite() => self * (self.log() - Self::ONE),
            () => plain,
        }
    }

    /// Not a number at a negative pole, where the sign is undefined.
    pub fn gamma(self) -> Self {
        let x = self.to_f64();
        let plain = libm::tgamma(x);
        if self.is_tiny() {
            Self::ONE / self
        } else if plain.is_normal() || is_whole(x) && x <= 0.0 || !x.is_finite() {
            plain.into()
        } else {
            Logarithm::of_gamma(x.into()).exp()
        }
    }

    /// `n` choose `k`, which is zero for a whole `k` below zero or above a whole `n`.
    pub fn binomial(self, k: Self) -> Self {
        let n = self.to_f64_off_zero();
        let k = k.to_f64_off_zero();
        if !k.is_finite() || !self.is_finite() || n == f64::NEG_INFINITY {
            return f64::NAN.into();
        } else if is_whole(k) && (k < 0.0 || is_whole(n) && (0.0..k).contains(&n)) {
            return Self::ZERO;
        } else if is_whole(k) && k <= MOST_FACTORS {
            let n = Long::from_extended(self);
            let times_next = |product: Long, index: u32| (product * (n - f64::from(index).into())).over(index + 1);
            return (0..k as u32).fold(1.0.into(), times_next).to_extended();
        } else if is_whole(n) && n < 0.0 {
            let sign = if is_whole(k) { libm::pow(-1.0, k) } else { f64::NAN };
            return Self::from(k - n - 1.0).binomial((-n - 1.0).min(k).into()) * sign.into();
        } else if is_whole(n) && is_whole(k) && n - k < k {
            return self.binomial((n - k).into());
        }
        let one = Long::from(1.0);
        let of_k = Logarithm::of_gamma(Long::from(k) + one);
        if n > VAST {
            let power = Logarithm { magnitude: Long::from_extended(self).log() * k.into(), is_negative: false };
            return power.over(of_k).exp();
        }
        let of_rest = Logarithm::of_gamma(Long::from(n) - k.into() + one);
        Logarithm::of_gamma(Long::from(n) + one).over(of_k).over(of_rest).exp()
    }
}

fn is_whole(x: f64) -> bool {
    x.fract() == 0.0
}

/// A number, as its sign and the logarithm of its magnitude.
#[derive(Clone, Copy)]
struct Logarithm {
    magnitude: Long,
    is_negative: bool,
}

impl Logarithm {
    /// Infinite at a pole.
    fn of_gamma(x: Long) -> Self {
        let one = Long::from(1.0);
        if !x.is_positive() {
            // Γ(x) Γ(1 − x) = π / sin(πx)
            let sine = sine_of_half_turns(x);
            let reflection = Self { magnitude: Long::from((PI / sine).abs()).log(), is_negative: sine < 0.0 };
            return reflection.over(Self::of_gamma(one - x));
        }
        let mut x = x;
        let mut skipped = one;
        while x.to_f64() < STIRLING_FROM {
            skipped *= x;
            x += one;
        }
        let inverse = 1.0 / x.to_f64();
        let square = inverse * inverse;
        let series = inverse * (1.0 / 12.0 - square * (1.0 / 360.0 - square / 1260.0));
        let leading = (x - 0.5.into()) * x.log() - x + Long::from(TAU).log().over(2);
        Self { magnitude: leading + series.into() - skipped.log(), is_negative: false }
    }

    fn over(self, divisor: Self) -> Self {
        Self { magnitude: self.magnitude - divisor.magnitude, is_negative: self.is_negative != divisor.is_negative }
    }

    fn exp(self) -> Extended {
        let rough = self.magnitude.to_f64();
        let value = if rough.abs() <= LARGEST_ARGUMENT {
            self.magnitude.exp().to_extended()
        } else {
            Extended::from(rough).exp()
        };
        if self.is_negative { -value } else { value }
    }
}

/// `sin(πx)`
fn sine_of_half_turns(x: Long) -> f64 {
    let mut rest = x;
    let mut sign = 1.0;
    while rest.to_f64().abs() > 0.5 {
        let whole = rest.to_f64().round();
        rest -= whole.into();
        sign *= libm::pow(-1.0, whole);
    }
    sign * libm::sin(PI * rest.to_f64())
}
