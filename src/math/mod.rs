//! The kinds of number that the algorithms are generic over, LU factorisations in any of them, and random numbers.

mod complex;
mod derivatives;
pub mod elementary;
mod extended;
mod functions;
mod gamma;
pub mod lu;
pub mod propagation;
pub mod random;
pub mod refine;
mod transcendental;
mod wide;

use std::ops::{Add, Div, Mul, Neg, Sub};

pub use complex::Complex;
pub use extended::Extended;
pub use wide::Wide;

/// Arithmetic alone: what an elimination needs, be it on numbers, SIMD lanes or symbols.
pub trait Field:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self> + Neg<Output = Self>
{
    /// Whether it is a number at several points, whose arithmetic is so quick that memory is the limit.
    const IS_LANES: bool = false;

    /// A constant of the same kind as `self`. Symbols need a sibling to know their graph.
    fn lift(self, constant: f64) -> Self;

    /// `self * factor + term`.
    #[inline(always)]
    fn times_plus(self, factor: Self, term: Self) -> Self {
        self * factor + term
    }

    /// Whether work on this value can be skipped, because it is known to be exactly zero.
    #[inline(always)]
    fn is_nothing(self) -> bool {
        false
    }
}

/// One real number at some precision.
pub trait Real: Field + From<f64> + 'static {
    const BITS: i64;

    fn from_extended(x: Extended) -> Self;
    fn to_extended(self) -> Extended;
    fn to_f64(self) -> f64;
    /// Roughly log2 of the magnitude, and very negative for zero. It works where `to_f64` would overflow.
    fn order(self) -> i64;
    fn is_positive(self) -> bool;
    fn is_finite(self) -> bool;
    /// Whether the value is a result of cancellation that cannot be told from zero.
    fn is_noise(self) -> bool;
    /// The product, where the precision may be known to suffice for noise to be a true zero. An infinite weight on what
    /// never happens then counts for nothing, as it does beside an exact zero.
    fn times_decided(self, other: Self, is_decisive: bool) -> Self {
        let annuls = |zero: Self, factor: Self| !factor.is_finite() && zero.is_noise() && !zero.to_f64().is_nan();
        if is_decisive && (annuls(self, other) || annuls(other, self)) { 0.0.into() } else { self * other }
    }
    /// What this tends to, if it is `further` at twice the distance. Until the precision is known to suffice, that is unknown,
    /// since what matters nearer still may not show yet.
    fn limit(self, further: Self, is_decisive: bool) -> Self {
        let change = self - further;
        match () {
            () if !is_decisive => Self::from(1.0) / Self::from(0.0).blurred_by(0),
            () if self.is_noise() && self.order() <= refine::LARGEST_ZERO => 0.0.into(),
            () if !self.is_finite() || self.is_noise() || change.is_nothing() => self,
            () if change.order() + 3 < self.order() => self.blurred_by(change.order()),
            () if (self.abs() - further.abs()).is_positive() => self * f64::INFINITY.into(),
            () => 0.0.into(),
        }
    }
    /// Declares that an algorithm has amplified the rounding errors by `2^bits`.
    fn degraded(self, bits: i64) -> Self;
    /// How many of its bits are in doubt.
    fn lost(self) -> i64;
    /// The same digits, none of which is in doubt any more.
    fn as_exact(self) -> Self;
    /// Declares that an algorithm has left out something below `2^order`.
    fn blurred_by(self, order: i64) -> Self;
    /// The whole part and the fraction of a finite number that is not negative, both as exact.
    fn whole_and_fraction(self) -> (Self, Self);
    /// Exact, unless the result leaves the range.
    fn times_power_of_two(self, power: i64) -> Self;
    /// Division by a small whole number, which series need, at a fraction of the general cost.
    fn over(self, divisor: u32) -> Self;
    fn abs(self) -> Self;
    fn sqrt(self) -> Self;
    fn exp(self) -> Self;
    fn expm1(self) -> Self;
    fn log(self) -> Self;
    fn sin(self) -> Self;
}

impl Field for f64 {
    fn lift(self, constant: f64) -> Self {
        constant
    }

    #[inline(always)]
    fn is_nothing(self) -> bool {
        self == 0.0
    }
}

impl Real for f64 {
    const BITS: i64 = 53;

    fn from_extended(x: Extended) -> Self {
        x.to_f64()
    }

    fn to_extended(self) -> Extended {
        self.into()
    }

    fn to_f64(self) -> f64 {
        self
    }

    fn order(self) -> i64 {
        if self == 0.0 { wide::LEAST_ORDER } else { (self.to_bits() >> 52 & 0x7ff) as i64 - 1022 }
    }

    fn is_positive(self) -> bool {
        self > 0.0
    }

    fn is_finite(self) -> bool {
        f64::is_finite(self)
    }

    fn is_noise(self) -> bool {
        false
    }

    fn degraded(self, _: i64) -> Self {
        self
    }

    fn lost(self) -> i64 {
        0
    }

    fn as_exact(self) -> Self {
        self
    }

    fn blurred_by(self, _: i64) -> Self {
        self
    }

    fn whole_and_fraction(self) -> (Self, Self) {
        (self.floor(), self - self.floor())
    }

    fn times_power_of_two(self, power: i64) -> Self {
        Extended::from(self).times_power_of_two(power).to_f64()
    }

    fn over(self, divisor: u32) -> Self {
        self / f64::from(divisor)
    }

    fn abs(self) -> Self {
        f64::abs(self)
    }

    fn sqrt(self) -> Self {
        f64::sqrt(self)
    }

    fn exp(self) -> Self {
        elementary::exp(self)
    }

    fn expm1(self) -> Self {
        libm::expm1(self)
    }

    fn log(self) -> Self {
        elementary::log(self)
    }

    fn sin(self) -> Self {
        libm::sin(self)
    }
}

/// The remainder with the sign of the divisor, so that `mod(x - 1, n)` goes round a ring.
pub fn floored_remainder(a: f64, b: f64) -> f64 {
    let remainder = a % b;
    if remainder != 0.0 && (remainder < 0.0) != (b < 0.0) { remainder + b } else { remainder + 0.0 }
}

/// `n` choose `k`, exact for the small orders that moments have.
pub fn binomial(n: usize, k: usize) -> f64 {
    (0..k).fold(1.0, |product, i| product * (n - i) as f64 / (i + 1) as f64)
}

/// The digits and the power of ten of a written number that is not zero, but that f64 would read as zero.
pub fn underflow(written: &str) -> Option<(f64, f64)> {
    let (digits, power) = written.split_once(['e', 'E'])?;
    let digits = digits.parse::<f64>().ok()?;
    let power = power.parse().ok()?;
    (digits != 0.0 && written.parse() == Ok(0.0)).then_some((digits, power))
}

/// The shortest text that reads back as `x`, without a needless `.0`.
pub fn text(x: f64) -> String {
    match x {
        _ if x.is_nan() => "nan".into(),
        _ => zmij::Buffer::new().format(x + 0.0).trim_end_matches(".0").into(),
    }
}

#[cfg(test)]
mod tests;
