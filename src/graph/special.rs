//! Functions that only the host computes. A GPU is sent their values, so they need no shader and no error bound.

use crate::math::Extended;

/// A value of a formula outside this range may be about to lose digits, or have lost them all.
const SAFE_RANGE: std::ops::RangeInclusive<f64> = 1e-300..=1e300;

#[inline(always)]
pub fn is_in_safe_range(x: f64) -> bool {
    // As whole numbers, magnitudes keep their order, and one comparison tests both ends.
    let least = SAFE_RANGE.start().to_bits();
    x.abs().to_bits().wrapping_sub(least) <= SAFE_RANGE.end().to_bits() - least
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Special {
    Round,
    Log2,
    Asin,
    Acos,
    Atan,
    Asinh,
    Acosh,
    Atanh,
    Erf,
    Erfc,
    Gamma,
    Lgamma,
    Binomial,
    /// The derivative of order `b` of `lgamma` at `a`.
    Polygamma,
    /// The derivative of order `b − 1` of `exprel` at `a`. An operand of zero would hide an escape from the range.
    Exprel,
    /// `a`, as the fixed parameter numbered `b`. It is never folded away, so that there is something to differentiate by.
    Held,
    /// `a × 2^b`, which is how a graph holds a constant that no f64 can.
    Scale,
    /// 1 if the result `a` has overflowed or underflowed in f64, although its operands `b` and `c` had not.
    HasEscaped,
}

impl Special {
    pub fn arity(self) -> usize {
        use Special::*;
        match self {
            Round | Log2 | Asin | Acos | Atan | Asinh | Acosh | Atanh | Erf | Erfc | Gamma | Lgamma => 1,
            Binomial | Polygamma | Exprel | Held | Scale => 2,
            HasEscaped => 3,
        }
    }

    pub fn can_leave_range(self) -> bool {
        use Special::*;
        match self {
            Erf | Erfc | Gamma | Lgamma | Binomial | Polygamma | Exprel | Scale => true,
            Round | Log2 | Asin | Acos | Atan | Asinh | Acosh | Atanh | Held | HasEscaped => false,
        }
    }

    /// In f64.
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64, c: f64) -> f64 {
        if self != Self::HasEscaped {
            return self.apply_extended(a.into(), b.into(), c.into()).to_f64();
        }
        let is_regular = |x: f64| (x != 0.0) & (x.abs() < f64::INFINITY);
        let is_outside = (a.abs() < *SAFE_RANGE.start()) | (a.abs() > *SAFE_RANGE.end());
        if is_outside & is_regular(b) & is_regular(c) { 1.0 } else { 0.0 }
    }

    #[inline(never)]
    pub fn apply_extended(self, a: Extended, b: Extended, _: Extended) -> Extended {
        match self {
            Self::Round => a.round(),
            Self::Log2 => a.log2(),
            Self::Asin => a.linear_at_zero(libm::asin),
            Self::Acos => a.through_f64(libm::acos),
            Self::Atan => a.linear_at_zero(libm::atan),
            Self::Asinh => a.asinh(),
            Self::Acosh => a.acosh(),
            Self::Atanh => a.linear_at_zero(libm::atanh),
            Self::Erf => a.erf(),
            Self::Erfc => a.erfc(),
            Self::Gamma => a.gamma(),
            Self::Lgamma => a.lgamma(),
            Self::Binomial => a.binomial(b),
            Self::Polygamma => a.polygamma(b.to_f64() as u32 - 1),
            Self::Exprel => a.exprel(b.to_f64() as u32 - 1),
            Self::Held => a,
            Self::Scale => Extended::scaled(a.to_f64(), b.to_f64() as i64),
            Self::HasEscaped => panic!("only f64 has a range to leave"),
        }
    }
}
