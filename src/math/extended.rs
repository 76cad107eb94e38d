//! f64 with an exponent that does not run out, which is the arithmetic of formulas.
//!
//! Wherever f64 neither overflows nor underflows, the two agree to the last bit. So a kernel may compute in f64, and
//! leave to this only the points at which a value nears the ends of the range. Nothing here branches, so loops over
//! these operations vectorise.

use std::cmp::Ordering;
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::elementary::{self, ROUNDER};
use super::{Field, Real};

/// Beyond this exponent a number is undefined. Sums of a few still fit an `i64`, and a `Wide`.
const MOST_EXPONENT: i64 = 1 << 58;
/// That of zero, infinity and not-a-number, so that they never set the scale of a sum.
const NO_EXPONENT: i64 = -(1 << 60);
/// A term this many binary orders below another can only break a tie, and need not be made smaller still.
const FURTHEST_SHIFT: i64 = -1000;
/// From here on an f64 argument barely fixes the first digit of its exponential, which is then zero or infinite.
pub(super) const LARGEST_ARGUMENT: f64 = 1e15;
/// What the nearest f64 leaves of ln 2.
const LN2_REST: f64 = 2.319_046_813_846_299_6e-17;

/// The exponents of f64's normal numbers.
pub(super) const LEAST_NORMAL: i64 = -1022;
pub(super) const MOST_NORMAL: i64 = 1023;
const EXPONENT_BITS: u64 = 0x7ff << 52;

/// `mantissa × 2^exponent`.
#[derive(Clone, Copy, Debug)]
pub struct Extended {
    /// At least 1 and below 2 in magnitude, unless it is zero, infinite or not a number.
    pub mantissa: f64,
    pub exponent: i64,
}

#[inline(always)]
fn power_of_two(exponent: i64) -> f64 {
    f64::from_bits(((exponent + MOST_NORMAL) as u64) << 52)
}

/// The factor that brings a term of this exponent to a `scale` that is no lower.
#[inline(always)]
fn shift(exponent: i64, scale: i64) -> f64 {
    power_of_two((exponent - scale).max(FURTHEST_SHIFT))
}

impl Extended {
    pub const ZERO: Self = Self { mantissa: 0.0, exponent: NO_EXPONENT };
    pub const NAN: Self = Self { mantissa: f64::NAN, exponent: NO_EXPONENT };
    pub const ONE: Self = Self { mantissa: 1.0, exponent: 0 };

    /// `factor × 2^exponent`, for a factor that is not subnormal.
    #[inline(always)]
    pub fn scaled(factor: f64, exponent: i64) -> Self {
        let biased = factor.to_bits() & EXPONENT_BITS;
        let is_regular = (biased != 0) & (biased != EXPONENT_BITS);
        let exponent = exponent + (biased >> 52) as i64 - MOST_NORMAL;
        let mantissa = f64::from_bits(factor.to_bits() & !EXPONENT_BITS | 1f64.to_bits());
        let mantissa = if exponent.abs() > MOST_EXPONENT { f64::NAN } else { mantissa };
        Self {
            mantissa: if is_regular { mantissa } else { factor },
            exponent: if is_regular { exponent } else { NO_EXPONENT },
        }
    }

    /// The nearest f64, which may be zero or infinite.
    #[inline(always)]
    pub fn to_f64(self) -> f64 {
        // The first product is exact, so there is only one rounding.
        let first = self.exponent.clamp(LEAST_NORMAL, MOST_NORMAL);
        let second = (self.exponent - first).clamp(LEAST_NORMAL, MOST_NORMAL);
        self.mantissa * power_of_two(first) * power_of_two(second)
    }

    #[inline(always)]
    pub fn times_power_of_two(self, power: i64) -> Self {
        Self::scaled(self.mantissa, self.exponent + power)
    }

    /// As a table has it: the nearest f64, with only one zero.
    pub fn to_cell(self) -> f64 {
        self.to_f64() + 0.0
    }

    /// An f64 that compares with every whole number as this does.
    pub fn to_f64_off_zero(self) -> f64 {
        let nearest = self.to_f64();
        if nearest == 0.0 { self.mantissa * f64::MIN_POSITIVE } else { nearest }
    }

    /// Whether an f64 would make it zero, subnormal or infinite, when it is none of these.
    pub fn is_out_of_range(self) -> bool {
        self.order().is_some() && !(LEAST_NORMAL..=MOST_NORMAL).contains(&self.exponent)
    }

    /// Whether an f64 holds it exactly.
    #[inline(always)]
    pub fn fits_f64(self) -> bool {
        let back = Self::from(self.to_f64());
        self.mantissa.is_nan() | (back.mantissa == self.mantissa) & (back.exponent == self.exponent)
    }

    pub fn is_finite(self) -> bool {
        self.mantissa.is_finite()
    }

    pub fn is_nan(self) -> bool {
        self.mantissa.is_nan()
    }

    /// As [`Real::order`], and `None` unless the number is finite and not zero.
    pub fn order(self) -> Option<i64> {
        (self.is_finite() && self.mantissa != 0.0).then(|| self.exponent + 1f64.order())
    }

    /// Whether it is larger in magnitude. Between numbers of different orders, that is quick to see.
    #[inline(always)]
    pub fn outweighs(self, other: Self) -> bool {
        if self.exponent > other.exponent && other.is_finite() { !self.is_nan() } else { self.abs() > other.abs() }
    }

    /// Two f64 that compare and add as these do, and the exponent that they share.
    #[inline(always)]
    pub fn aligned(self, other: Self) -> (f64, f64, i64) {
        let scale = self.exponent.max(other.exponent);
        (self.mantissa * shift(self.exponent, scale), other.mantissa * shift(other.exponent, scale), scale)
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self { mantissa: self.mantissa.abs(), ..self }
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        let mantissa = if self.exponent & 1 == 1 { 2.0 * self.mantissa } else { self.mantissa };
        Self::scaled(mantissa.sqrt(), self.exponent >> 1)
    }

    #[inline(always)]
    pub fn exp(self) -> Self {
        let x = self.to_f64();
        let leaves_f64 = !(-708.0..=709.0).contains(&x) & (x.abs() <= LARGEST_ARGUMENT);
        let shifted = if leaves_f64 { x * std::f64::consts::LOG2_E + ROUNDER } else { ROUNDER };
        let minus_doublings = ROUNDER - shifted;
        let rest = minus_doublings.mul_add(LN2_REST, minus_doublings.mul_add(std::f64::consts::LN_2, x));
        Self::scaled(elementary::exp(rest), shifted.to_bits() as i64 - ROUNDER.to_bits() as i64)
    }

    #[inline(always)]
    pub fn log(self) -> Self {
        let fits = self.fits_f64();
        let doublings = if fits { 0.0 } else { self.exponent as f64 };
        let rest = elementary::log(if fits { self.to_f64() } else { self.mantissa });
        doublings.mul_add(std::f64::consts::LN_2, doublings.mul_add(LN2_REST, rest)).into()
    }
}

impl From<f64> for Extended {
    #[inline(always)]
    fn from(x: f64) -> Self {
        const LIFT: i64 = 64;
        let is_subnormal = x.abs() < f64::MIN_POSITIVE;
        Self::scaled(if is_subnormal { x * power_of_two(LIFT) } else { x }, if is_subnormal { -LIFT } else { 0 })
    }
}

impl Add for Extended {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let (a, b, scale) = self.aligned(other);
        Self::scaled(a + b, scale)
    }
}

impl Sub for Extended {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Extended {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self::scaled(self.mantissa * other.mantissa, self.exponent + other.exponent)
    }
}

impl Div for Extended {
    type Output = Self;

    #[inline(always)]
    fn div(self, other: Self) -> Self {
        Self::scaled(self.mantissa / other.mantissa, self.exponent - other.exponent)
    }
}

impl Neg for Extended {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self { mantissa: -self.mantissa, ..self }
    }
}

impl Field for Extended {
    #[inline(always)]
    fn lift(self, constant: f64) -> Self {
        constant.into()
    }

    /// Fused, as in a kernel.
    #[inline(always)]
    fn times_plus(self, factor: Self, term: Self) -> Self {
        let of_product = self.exponent + factor.exponent;
        let scale = of_product.max(term.exponent);
        let first = self.mantissa * shift(of_product, scale);
        Self::scaled(first.mul_add(factor.mantissa, term.mantissa * shift(term.exponent, scale)), scale)
    }
}

impl<T: Into<Self> + Copy> PartialEq<T> for Extended {
    #[inline(always)]
    fn eq(&self, other: &T) -> bool {
        self.partial_cmp(other) == Some(Ordering::Equal)
    }
}

impl<T: Into<Self> + Copy> PartialOrd<T> for Extended {
    #[inline(always)]
    fn partial_cmp(&self, other: &T) -> Option<Ordering> {
        let (a, b, _) = self.aligned((*other).into());
        a.partial_cmp(&b)
    }
}

/// As [`text`](super::text), and to six digits where no f64 comes near.
impl std::fmt::Display for Extended {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.fits_f64() {
            return f.write_str(&super::text(self.to_f64()));
        }
        let decades = self.log10().to_f64().max((-*self).log10().to_f64()).floor();
        let digits = (*self / Self::from(10.0).pow(decades.into())).to_f64();
        write!(f, "{}e{decades}", super::text((digits * 1e5).round() / 1e5))
    }
}
