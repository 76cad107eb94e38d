//! Repeats a computation at rising precision until its results have enough bits left.

use super::Real;
use super::wide::{Class, Wide};

/// A computation that can be tried at any precision.
pub trait Refinable {
    /// Tries with `64 N` bits, and says whether every result is now settled.
    fn attempt<const N: usize>(&mut self) -> bool;
}

const TOP: usize = 72;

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
pub struct Depth(i64);

impl Depth {
    /// Results are ratios of polynomials in the inputs, of about the degree given. So their terms differ by no more
    /// than the inputs' spread to that power.
    pub fn of(inputs: impl IntoIterator<Item = f64>, degree: usize) -> Self {
        let orders = inputs.into_iter().filter(|x| x.is_finite() && *x != 0.0).map(Real::order);
        let (least, most) = orders.fold((0, 0), |(least, most), order| (order.min(least), order.max(most)));
        Self((most - least + 1) * (degree as i64 + 4))
    }

    /// Whether, at `64 N` bits, a value that cancelled completely counts as zero.
    pub fn is_reached<const N: usize>(self) -> bool {
        N == TOP || Wide::<N>::BITS >= 128 + self.0
    }
}

impl<const N: usize> Wide<N> {
    /// The value, if no higher precision would change it noticeably.
    pub fn settled(self, depth: Depth) -> Option<f64> {
        // 30 bits make the promised 1e-9. The rest covers errors that add up, and at higher precisions fills an f64.
        let needed = if N == 1 { 46 } else { 60 };
        const BELOW_EVERY_F64: i64 = -1080;
        let value = self.blurred();
        match value.class {
            Class::Finite | Class::Noise if value.exponent < BELOW_EVERY_F64 => Some(0.0),
            Class::Finite if Self::BITS - i64::from(value.lost) < needed => (N == TOP).then_some(f64::NAN),
            Class::Noise if !depth.is_reached::<N>() => None,
            // Noise is a zero only if it is small. A quotient of noise is undefined.
            Class::Noise if value.exponent > -40 => (N == TOP || value.to_f64().is_nan()).then_some(f64::NAN),
            _ => Some(value.to_f64()),
        }
    }
}
