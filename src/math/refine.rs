//! Repeats a computation at rising precision until its results have enough bits left.

use super::wide::{Class, Wide};
use super::{Extended, Real};

/// A computation that can be tried at any precision.
pub trait Refinable {
    /// Tries with `64 N` bits, and says whether every result is now settled.
    fn attempt<const N: usize>(&mut self) -> bool;
}

/// The words of the highest precision.
const TOP: usize = 72;
pub const MOST_BITS: i64 = Wide::<TOP>::BITS;
/// What must be left of a result when all that can cancel has.
const SPARE_BITS: i64 = 128;
/// A power of two.
pub const BELOW_EVERY_F64: i64 = -1080;

/// Noise is a zero only if it is below this power of two.
pub(super) const LARGEST_ZERO: i64 = -40;

/// Whether no higher precision follows this one.
pub const fn is_last<const N: usize>() -> bool {
    N == TOP
}

/// Goes from 128 bits to 4,608.
pub fn refine(computation: &mut impl Refinable) {
    let _settled = computation.attempt::<2>()
        || computation.attempt::<4>()
        || computation.attempt::<8>()
        || computation.attempt::<24>()
        || computation.attempt::<TOP>();
}

/// How many bits can cancel in a model's results before what is left must be a true zero.
#[derive(Clone, Copy, Debug, Default)]
pub struct Depth {
    /// Between the largest input and the smallest.
    spread: i64,
    degree: i64,
    /// How far below its terms a result may have decayed, with a time or a count, which no polynomial accounts for.
    decay: i64,
    /// The order of a difference quotient, which uses up that many parts of the precision for the one that it leaves.
    differences: i64,
}

impl Depth {
    /// Results are ratios of polynomials in the inputs, of about the degree given. So their terms differ by no more
    /// than the inputs' spread to that power.
    pub fn of(inputs: impl IntoIterator<Item = Extended>, degree: usize) -> Self {
        let orders = inputs.into_iter().filter_map(Extended::order);
        let (least, most) = orders.fold((0, 0), |(least, most), order| (order.min(least), order.max(most)));
        // Moments and weights add a few factors.
        Self { spread: most - least + 1, degree: degree as i64 + 4, decay: 0, differences: 0 }
    }

    /// For results that settle no faster than by `exp(-e_foldings)`, or by the spread for each of some `counts`.
    pub fn decaying(self, e_foldings: f64, counts: f64) -> Self {
        let bits = e_foldings * std::f64::consts::LOG2_E + counts * (self.spread + 1) as f64;
        Self { decay: (bits as i64).min(-BELOW_EVERY_F64), ..self }
    }

    pub fn of_differences(self, order: usize) -> Self {
        Self { differences: (self.differences + 1) * (order as i64 + 1) - 1, ..self }
    }

    /// Whether some inputs are lost in the rounding of others.
    pub fn is_cold(self) -> bool {
        const LEAST_COLD_SPREAD: i64 = 64;
        self.spread >= LEAST_COLD_SPREAD
    }

    /// Whether, at `64 N` bits, a value that cancelled completely counts as zero.
    pub fn is_reached<const N: usize>(self) -> bool {
        // The bound is far too cautious for a large model, so the last precision needs room only for two factors.
        let (degree, decay) = if is_last::<N>() { (2, 0) } else { (self.degree, self.decay) };
        Wide::<N>::BITS / (self.differences + 1) - SPARE_BITS >= self.spread.saturating_mul(degree).max(decay)
    }
}

impl<const N: usize> Wide<N> {
    /// The value, if no higher precision would change it noticeably.
    ///
    /// Without `wants_any_size`, or at the last precision, it is enough to know that it is below every f64.
    pub fn settled(self, depth: Depth, wants_any_size: bool) -> Option<Extended> {
        // 30 bits make the promised 1e-9. The rest covers errors that add up, and at higher precisions fills an f64.
        let needed = if N == 1 { 46 } else { 60 };
        let value = self.blurred();
        let is_negligible = value.exponent < BELOW_EVERY_F64 && (!wants_any_size || is_last::<N>());
        match value.class {
            Class::Finite if Self::BITS - i64::from(value.lost) >= needed => Some(value.to_extended()),
            Class::Finite | Class::Noise if is_negligible => Some(Extended::ZERO),
            Class::Finite => None,
            Class::Noise if !depth.is_reached::<N>() => None,
            // A quotient of noise is undefined.
            Class::Noise if value.exponent > LARGEST_ZERO => value.to_f64().is_nan().then_some(f64::NAN.into()),
            Class::Noise | Class::Zero | Class::Infinite | Class::Undefined => Some(value.to_extended()),
        }
    }
}
