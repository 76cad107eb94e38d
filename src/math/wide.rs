//! Floating point with `64 N` bits, a practically unbounded exponent, and a count of the bits lost to cancellation.
//!
//! The count lets a caller see that a result needs more precision, however it was computed.

use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

use super::Field;

/// Exponents saturate here, far enough from the ends of `i64` for sums of them not to overflow.
const MOST_ORDER: i64 = 1 << 60;
pub(super) const LEAST_ORDER: i64 = -MOST_ORDER;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Class {
    Finite,
    /// Exactly zero. It annihilates even infinity: a jump that never happens contributes nothing.
    Zero,
    /// All that is known is that the magnitude is below `2^exponent`.
    Noise,
    Infinite,
    Undefined,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Wide<const N: usize> {
    /// A fraction in [1/2, 1), least significant limb first.
    pub(super) limbs: [u64; N],
    pub(super) exponent: i64,
    pub(super) lost: i32,
    pub(super) class: Class,
    pub(super) negative: bool,
}

impl<const N: usize> Wide<N> {
    pub(super) const PRECISION: i64 = 64 * N as i64;
    pub const ZERO: Self = Self::special(Class::Zero, false);
    pub const NAN: Self = Self::special(Class::Undefined, false);
    /// What dividing by noise gives.
    pub const UNKNOWN: Self = Self::noise(MOST_ORDER);

    const fn special(class: Class, negative: bool) -> Self {
        Self { limbs: [0; N], exponent: LEAST_ORDER, lost: 0, class, negative }
    }

    pub(super) const fn infinity(negative: bool) -> Self {
        Self::special(Class::Infinite, negative)
    }

    pub(super) const fn noise(bound: i64) -> Self {
        let exponent = if bound > MOST_ORDER / 2 { MOST_ORDER } else { bound };
        Self {
            exponent: if exponent < LEAST_ORDER { LEAST_ORDER } else { exponent },
            ..Self::special(Class::Noise, false)
        }
    }

    #[inline(always)]
    pub(super) fn finite(limbs: [u64; N], exponent: i64, lost: i64, negative: bool) -> Self {
        if lost >= Self::PRECISION || exponent.unsigned_abs() > MOST_ORDER as u64 / 2 {
            return Self::noise(exponent + (lost - Self::PRECISION).max(0));
        }
        Self { limbs, exponent, lost: lost as i32, class: Class::Finite, negative }
    }

    /// Noise, if so few bits are left that they prove nothing: the count ignores how many errors add up.
    pub(super) fn blurred(self) -> Self {
        const SLACK: i64 = 24;
        match i64::from(self.lost) + SLACK - Self::PRECISION {
            excess @ 1.. if self.class == Class::Finite => Self::noise(self.exponent + excess),
            _ => self,
        }
    }

    /// The same value, having lost so many bits.
    pub(super) fn with_lost(self, lost: i64) -> Self {
        if self.class == Class::Finite { Self::finite(self.limbs, self.exponent, lost, self.negative) } else { self }
    }

    /// The leading bits, as a number in [1/2, 1].
    pub(super) fn fraction(self) -> f64 {
        // The lower limbs break ties, or the rounding would happen twice.
        let sticky = self.limbs[..N - 1].iter().any(|&limb| limb != 0);
        (self.limbs[N - 1] | u64::from(sticky)) as f64 / (1u128 << 64) as f64
    }

    pub(super) fn rounded(self) -> f64 {
        let magnitude = match self.class {
            Class::Finite => libm::scalbn(self.fraction(), self.exponent.clamp(-2000, 2000) as i32),
            Class::Zero => 0.0,
            Class::Noise if self.exponent < MOST_ORDER => 0.0,
            Class::Infinite => f64::INFINITY,
            Class::Noise | Class::Undefined => f64::NAN,
        };
        if self.negative { -magnitude + 0.0 } else { magnitude }
    }

    pub(super) fn short_division(self, divisor: u32) -> Self {
        if self.class != Class::Finite {
            return self;
        }
        let mut limbs = self.limbs;
        let mut remainder = 0u64;
        for limb in limbs.iter_mut().rev() {
            let dividend = u128::from(remainder) << 64 | u128::from(*limb);
            (*limb, remainder) = ((dividend / u128::from(divisor)) as u64, (dividend % u128::from(divisor)) as u64);
        }
        let shift = limbs[N - 1].leading_zeros();
        let mut limbs = shifted_left(limbs, shift);
        limbs[0] |= (remainder << shift) / u64::from(divisor);
        Self::finite(limbs, self.exponent - i64::from(shift), self.lost.into(), self.negative)
    }

    /// The bits before the binary point, and those after it.
    pub(super) fn cut_at_the_point(self) -> (Self, Self) {
        let exact = self.with_lost(0);
        if self.class != Class::Finite || self.exponent >= Self::PRECISION {
            return (exact, Self::ZERO);
        } else if self.exponent <= 0 {
            return (Self::ZERO, exact);
        }
        let after = (Self::PRECISION - self.exponent) as u32;
        let whole = Self { limbs: shifted_left(shifted_right(self.limbs, after), after), ..exact };
        (whole, if whole == exact { Self::ZERO } else { (exact - whole).with_lost(0) })
    }

    /// An error of about this magnitude.
    pub fn as_noise(self) -> Self {
        if self.class == Class::Finite { Self::noise(self.exponent) } else { self }
    }

    pub fn powi(self, power: u64) -> Self {
        let bits = (0..u64::BITS - power.leading_zeros()).rev();
        bits.fold(1.0.into(), |y: Self, bit| if power >> bit & 1 == 1 { y * y * self } else { y * y })
    }

    fn reciprocal(self) -> Self {
        match self.blurred().class {
            Class::Finite => {}
            Class::Zero => return Self::infinity(false),
            Class::Noise => return Self::UNKNOWN,
            Class::Infinite => return Self::ZERO,
            Class::Undefined => return self,
        }
        let one = Self::from(1.0);
        let fraction = Self { exponent: 0, lost: 0, negative: false, ..self };
        let mut estimate = Self::from(1.0 / self.fraction());
        let mut correct_bits = 50;
        while correct_bits < Self::PRECISION {
            estimate = (estimate + estimate * (one - fraction * estimate)).with_lost(0);
            correct_bits *= 2;
        }
        Self::finite(estimate.limbs, estimate.exponent - self.exponent, self.lost.into(), self.negative)
    }

    #[inline(never)]
    fn add_special(self, other: Self) -> Self {
        match (self.class, other.class) {
            (Class::Undefined, _) | (_, Class::Undefined) => Self::NAN,
            (Class::Infinite, Class::Infinite) if self.negative != other.negative => Self::NAN,
            (Class::Infinite, _) | (_, Class::Zero) => self,
            (_, Class::Infinite) | (Class::Zero, _) => other,
            (Class::Noise, Class::Noise) => Self::noise(self.exponent.max(other.exponent)),
            (Class::Noise, _) => other.add_special(self),
            _ if other.exponent >= self.exponent => other,
            _ => self.with_lost(i64::from(self.lost).max(other.exponent - self.exponent + Self::PRECISION)),
        }
    }

    #[inline(never)]
    fn mul_special(self, other: Self) -> Self {
        match (self.class, other.class) {
            (Class::Zero, _) | (_, Class::Zero) => Self::ZERO,
            (Class::Undefined, _) | (_, Class::Undefined) => Self::NAN,
            // Not even the sign is known of a factor that has too few bits left.
            (Class::Infinite, _) if other.blurred().class == Class::Noise => Self::UNKNOWN,
            (_, Class::Infinite) if self.blurred().class == Class::Noise => Self::UNKNOWN,
            (Class::Infinite, _) | (_, Class::Infinite) => Self::infinity(self.negative != other.negative),
            _ if self.exponent.max(other.exponent) == MOST_ORDER => Self::UNKNOWN,
            _ => Self::noise(self.exponent + other.exponent),
        }
    }
}

/// A limb, or zero beyond either end.
#[inline(always)]
fn limb<const N: usize>(limbs: &[u64; N], index: usize) -> u128 {
    if index < N { limbs[index].into() } else { 0 }
}

#[inline]
fn shifted_right<const N: usize>(limbs: [u64; N], bits: u32) -> [u64; N] {
    let whole = bits as usize / 64;
    let mut shifted = [0; N];
    for (i, place) in shifted.iter_mut().enumerate() {
        *place = ((limb(&limbs, i + whole + 1) << 64 | limb(&limbs, i + whole)) >> (bits % 64)) as u64;
    }
    shifted
}

#[inline]
fn shifted_left<const N: usize>(limbs: [u64; N], bits: u32) -> [u64; N] {
    let whole = bits as usize / 64;
    let mut shifted = [0; N];
    for (i, place) in shifted.iter_mut().enumerate() {
        let pair = limb(&limbs, i.wrapping_sub(whole)) << 64 | limb(&limbs, i.wrapping_sub(whole + 1));
        *place = (pair << (bits % 64) >> 64) as u64;
    }
    shifted
}

impl<const N: usize> From<f64> for Wide<N> {
    fn from(x: f64) -> Self {
        if x == 0.0 {
            return Self::ZERO;
        } else if !x.is_finite() {
            return if x.is_nan() { Self::NAN } else { Self::infinity(x < 0.0) };
        }
        let biased = (x.to_bits() >> 52 & 0x7ff) as i64;
        let fraction = x.to_bits() & ((1 << 52) - 1);
        let significand = if biased == 0 { fraction << 1 } else { fraction | 1 << 52 };
        let mut limbs = [0; N];
        limbs[N - 1] = significand << significand.leading_zeros();
        Self::finite(limbs, biased - 1011 - i64::from(significand.leading_zeros()), 0, x < 0.0)
    }
}

impl<const N: usize> Add for Wide<N> {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        if self.class != Class::Finite || other.class != Class::Finite {
            return if self.class == Class::Zero { other } else { self.add_special(other) };
        }
        let order =
            self.exponent.cmp(&other.exponent).then_with(|| self.limbs.iter().rev().cmp(other.limbs.iter().rev()));
        let (large, small) = if order.is_lt() { (&other, &self) } else { (&self, &other) };
        let gap = large.exponent - small.exponent;
        let lost = i64::from(large.lost).max(i64::from(small.lost) - gap);
        let aligned = shifted_right(small.limbs, gap.min(Self::PRECISION) as u32);
        let mut limbs = large.limbs;
        let mut carry = false;
        if large.negative == small.negative {
            for (limb, term) in limbs.iter_mut().zip(aligned) {
                let sum = u128::from(*limb) + u128::from(term) + u128::from(carry);
                (*limb, carry) = (sum as u64, sum >> 64 != 0);
            }
            limbs = shifted_right(limbs, u32::from(carry));
            limbs[N - 1] |= 1 << 63;
            return Self::finite(limbs, large.exponent + i64::from(carry), lost, large.negative);
        }
        for (limb, term) in limbs.iter_mut().zip(aligned) {
            let difference = u128::from(*limb).wrapping_sub(u128::from(term) + u128::from(carry));
            (*limb, carry) = (difference as u64, difference >> 64 != 0);
        }
        let top = limbs.iter().rposition(|&limb| limb != 0);
        let cancelled = top.map_or(64 * N as u32, |top| 64 * (N - 1 - top) as u32 + limbs[top].leading_zeros());
        let limbs = shifted_left(limbs, cancelled);
        let cancelled = i64::from(cancelled);
        Self::finite(limbs, large.exponent - cancelled, lost + cancelled, large.negative)
    }
}

impl<const N: usize> Mul for Wide<N> {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        if self.class != Class::Finite || other.class != Class::Finite {
            return self.mul_special(other);
        }
        // Long multiplication that keeps a running upper half, and one limb below it.
        let mut upper = [0u64; N];
        let mut below = 0;
        for multiplier in other.limbs {
            let mut carry = 0u128;
            for i in 0..N {
                carry += u128::from(self.limbs[i]) * u128::from(multiplier) + u128::from(upper[i]);
                *(if i == 0 { &mut below } else { &mut upper[i - 1] }) = carry as u64;
                carry >>= 64;
            }
            upper[N - 1] = carry as u64;
        }
        let shift = u32::from(upper[N - 1] >> 63 == 0);
        let mut limbs = shifted_left(upper, shift);
        limbs[0] |= below >> 63 & u64::from(shift);
        let exponent = self.exponent + other.exponent - i64::from(shift);
        Self::finite(limbs, exponent, self.lost.max(other.lost).into(), self.negative != other.negative)
    }
}

impl<const N: usize> Neg for Wide<N> {
    type Output = Self;

    #[inline]
    fn neg(self) -> Self {
        Self { negative: !self.negative && matches!(self.class, Class::Finite | Class::Infinite), ..self }
    }
}

impl<const N: usize> Sub for Wide<N> {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl<const N: usize> Div for Wide<N> {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        match (self.class, other.blurred().class) {
            (Class::Zero, Class::Zero | Class::Undefined) | (Class::Infinite | Class::Undefined, Class::Infinite) => {
                Self::NAN
            }
            (Class::Zero, Class::Noise) => Self::UNKNOWN,
            _ => Mul::mul(self, other.reciprocal()),
        }
    }
}

impl<const N: usize> Field for Wide<N> {
    fn lift(self, constant: f64) -> Self {
        constant.into()
    }

    #[inline(always)]
    fn is_nothing(self) -> bool {
        self.class == Class::Zero
    }
}

macro_rules! assign_with {
    ($($Trait:ident $method:ident $op:tt),*) => {$(
        impl<const N: usize> $Trait for Wide<N> {
            #[inline]
            fn $method(&mut self, other: Self) {
                *self = *self $op other;
            }
        }
    )*};
}
assign_with!(AddAssign add_assign +, SubAssign sub_assign -, MulAssign mul_assign *);
