//! The rarer functions of [`Extended`] numbers. Each is libm's wherever f64 can hold the argument and the result.

use std::f64::consts::{FRAC_2_SQRT_PI, LN_2, LOG2_E, LOG10_E, PI, SQRT_2};

use super::Extended;
use super::extended::{LARGEST_ARGUMENT, LEAST_NORMAL, MOST_NORMAL};

/// `exp` is still an f64 here, and `exp(-x)` has long vanished beside 1.
const LARGE_EXPONENT: f64 = 709.0;
/// `erfc` is still a normal f64 here, and a few terms of its asymptotic series are as good as exact.
const ERFC_TAIL: f64 = 26.0;
const ERFC_TERMS: u32 = 10;
/// A binomial coefficient of more factors than this is left to Stirling's series, of which two terms then suffice.
const MOST_FACTORS: f64 = 1000.0;

impl Extended {
    fn is_tiny(self) -> bool {
        self.order().is_some() && self.exponent < LEAST_NORMAL
    }

    fn is_huge(self) -> bool {
        self.order().is_some() && self.exponent > MOST_NORMAL
    }

    fn signed_as(self, other: Self) -> Self {
        Self { mantissa: self.mantissa.copysign(other.mantissa), ..self }
    }

    /// For a function that needs no more than the nearest f64.
    pub fn through_f64(self, function: fn(f64) -> f64) -> Self {
        function(self.to_f64()).into()
    }

    /// For a function that is its argument near zero, and has no large values.
    pub fn linear_at_zero(self, function: fn(f64) -> f64) -> Self {
        if self.is_tiny() { self } else { self.through_f64(function) }
    }

    pub fn expm1(self) -> Self {
        if self > LARGE_EXPONENT { self.exp() } else { self.linear_at_zero(libm::expm1) }
    }

    pub fn log1p(self) -> Self {
        if self.is_huge() { self.log() } else { self.linear_at_zero(libm::log1p) }
    }

    pub fn log10(self) -> Self {
        if self.fits_f64() { self.through_f64(libm::log10) } else { self.log() * LOG10_E.into() }
    }

    pub fn log2(self) -> Self {
        if self.fits_f64() {
            self.through_f64(libm::log2)
        } else {
            (self.exponent as f64 + libm::log2(self.mantissa)).into()
        }
    }

    pub fn sinh(self) -> Self {
        if self.abs() > LARGE_EXPONENT { self.cosh().signed_as(self) } else { self.linear_at_zero(libm::sinh) }
    }

    pub fn cosh(self) -> Self {
        if self.abs() > LARGE_EXPONENT { self.abs().exp() * 0.5.into() } else { self.through_f64(libm::cosh) }
    }

    pub fn asinh(self) -> Self {
        if self.is_huge() { self.abs().acosh().signed_as(self) } else { self.linear_at_zero(libm::asinh) }
    }

    pub fn acosh(self) -> Self {
        if self.is_huge() {
            self.log() + LN_2.into()
        } else {
            self.through_f64(|x| if x < 1.0 { f64::NAN } else { libm::acosh(x) })
        }
    }

    pub fn floor(self) -> Self {
        match () {
            () if self.is_huge() => self,
            () if self.is_tiny() && self < 0.0 => -Self::ONE,
            () => self.through_f64(f64::floor),
        }
    }

    /// Halves go away from zero.
    pub fn round(self) -> Self {
        if self.is_huge() { self } else { self.through_f64(f64::round) }
    }

    /// Of a number too large for f64, no digit of the remainder is known.
    pub fn floored_remainder(self, divisor: Self) -> Self {
        if self.fits_f64() && divisor.fits_f64() {
            super::floored_remainder(self.to_f64(), divisor.to_f64()).into()
        } else if self.abs() < divisor.abs() {
            if self * divisor < 0.0 { self + divisor } else { self }
        } else {
            f64::NAN.into()
        }
    }

    pub fn pow(self, power: Self) -> Self {
        let power = power.to_f64();
        // libm takes anything to the power 0, and 1 to any power, as 1.
        if self.is_nan() || power.is_nan() {
            return f64::NAN.into();
        }
        let plain = libm::pow(self.to_f64(), power);
        if self.order().is_none() || !power.is_finite() || self.fits_f64() && plain.is_normal() {
            return plain.into();
        }
        // With the fraction this near 1, its power cannot cancel against that of 2.
        let carry = i64::from(self.mantissa.abs() > SQRT_2);
        let log_fraction = libm::log2(self.mantissa.abs() / (1 + carry) as f64);
        let exponent = (self.exponent + carry) as f64;
        let doublings = (power * (exponent + log_fraction)).round();
        let sign = libm::pow(self.mantissa.signum(), power);
        if doublings.abs() > LARGEST_ARGUMENT * LOG2_E {
            return (sign * libm::exp2(doublings)).into();
        }
        let rest = power.mul_add(log_fraction, power.mul_add(exponent, -doublings));
        Self::scaled(sign * libm::exp2(rest), doublings as i64)
    }

    pub fn erf(self) -> Self {
        if self.is_tiny() { self * FRAC_2_SQRT_PI.into() } else { self.through_f64(libm::erf) }
    }

    pub fn erfc(self) -> Self {
        let x = self.to_f64();
        let square = x * x;
        if x <= ERFC_TAIL || !square.is_finite() {
            return libm::erfc(x).into();
        }
        let series = (1..=ERFC_TERMS).rev().fold(1.0, |sum, k| 1.0 - sum * (f64::from(k) - 0.5) / square);
        let rounded_off = x.mul_add(x, -square);
        Self::from(-square).exp() * Self::from(-rounded_off).exp() * (series * FRAC_2_SQRT_PI / (2.0 * x)).into()
    }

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
            return Self::ONE / self;
        } else if plain.is_normal() || is_pole(x) || !x.is_finite() {
            return plain.into();
        }
        let (logarithm, sign) = libm::lgamma_r(x);
        Self::from(logarithm).exp() * f64::from(sign).into()
    }

    /// `n` choose `k`, which is zero for a whole `k` below zero or above a whole `n`.
    pub fn binomial(self, k: Self) -> Self {
        let (n, k) = (self.to_f64(), k.to_f64());
        let rest = n - k;
        let is_whole = |x: f64| x.fract() == 0.0;
        if !rest.is_finite() {
            return f64::NAN.into();
        } else if is_pole(k + 1.0) || is_pole(rest + 1.0) && !is_pole(n + 1.0) {
            return Self::ZERO;
        }
        let factors =
            [k, rest].into_iter().filter(|&count| is_whole(count) && count >= 0.0).fold(f64::INFINITY, f64::min);
        if factors <= MOST_FACTORS {
            let times_next =
                |product: Self, index: u32| product * (n - f64::from(index)).into() / f64::from(index + 1).into();
            let product = (0..factors as u32).fold(Self::ONE, times_next);
            return if is_whole(n) { product.round() } else { product };
        } else if k.min(rest) > MOST_FACTORS {
            let correction = |x: f64| (1.0 - 1.0 / (30.0 * x * x)) / (12.0 * x);
            let entropy = k * libm::log1p(rest / k) + rest * libm::log1p(k / rest);
            let logarithm = entropy + correction(n) - correction(k) - correction(rest);
            return Self::from(logarithm).exp() * (n / k / (2.0 * PI * rest)).sqrt().into();
        }
        let factorial = |x: f64| Self::from(x + 1.0).gamma();
        factorial(n) / (factorial(k) * factorial(rest))
    }
}

/// Of the gamma function.
fn is_pole(x: f64) -> bool {
    x <= 0.0 && x.fract() == 0.0
}
