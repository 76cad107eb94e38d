//! The rarer functions of [`Extended`] numbers. Each is libm's wherever f64 can hold the argument and the result.

use std::f64::consts::{FRAC_2_SQRT_PI, LN_2, LOG2_E, LOG10_E, SQRT_2};

use super::Extended;
use super::extended::{LARGEST_ARGUMENT, LEAST_NORMAL, MOST_NORMAL};

/// `exp` is still an f64 here, and `exp(-x)` has long vanished beside 1.
const LARGE_EXPONENT: f64 = 709.0;
/// `erfc` is still a normal f64 here, and a few terms of its asymptotic series are as good as exact.
const ERFC_TAIL: f64 = 26.0;
const ERFC_TERMS: u32 = 10;

impl Extended {
    pub(super) fn is_tiny(self) -> bool {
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

    /// Not a number where the quotient is far too large for any digit of the remainder to be known.
    pub fn floored_remainder(self, divisor: Self) -> Self {
        const MOST_GAP: i64 = 900;
        if self.fits_f64() && divisor.fits_f64() {
            super::floored_remainder(self.to_f64(), divisor.to_f64()).into()
        } else if self.abs() < divisor.abs() {
            if self * divisor < 0.0 { self + divisor } else { self }
        } else if self.exponent - divisor.exponent <= MOST_GAP {
            let (dividend, divisor, scale) = self.aligned(divisor);
            Self::scaled(super::floored_remainder(dividend, divisor), scale)
        } else {
            f64::NAN.into()
        }
    }

    pub fn pow(self, power: Self) -> Self {
        let power = power.to_f64_off_zero();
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
        if x <= ERFC_TAIL || square > LARGEST_ARGUMENT {
            return libm::erfc(x).into();
        }
        let series = (1..=ERFC_TERMS).rev().fold(1.0, |sum, k| 1.0 - sum * (f64::from(k) - 0.5) / square);
        let rounded_off = x.mul_add(x, -square);
        Self::from(-square).exp() * Self::from(-rounded_off).exp() * (series * FRAC_2_SQRT_PI / (2.0 * x)).into()
    }
}
