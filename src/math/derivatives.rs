//! The derivatives of special functions that are no formulas in those functions, or only ones that cancel.

use super::Extended;

/// From here on, the asymptotic series below leaves an error under 1e-16 for the orders that can be asked for.
const ASYMPTOTIC_FROM: f64 = 40.0;
/// B₂, B₄, ...
const BERNOULLI: [f64; 7] = [1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 5.0 / 66.0, -691.0 / 2730.0, 7.0 / 6.0];
/// Stepping up from further below zero would take too long.
const LEAST_ARGUMENT: f64 = -1e5;
/// Beyond this, and so beyond any order, integrating by parts loses nothing.
const BY_PARTS_FROM: f64 = 40.0;

fn product(factors: std::ops::RangeInclusive<u32>) -> f64 {
    factors.map(f64::from).product()
}

impl Extended {
    /// The derivative of this order of the digamma function, which is that of `lgamma`. Not a number at a pole.
    pub fn polygamma(self, order: u32) -> Self {
        if self.is_nan() || self < LEAST_ARGUMENT || self <= 0.0 && self.floor() == self {
            return f64::NAN.into();
        }
        let inverse_power = |x: Self, power: u32| (0..power).fold(Self::ONE, |so_far, _| so_far / x);
        let mut x = self;
        let mut sum = Self::ZERO;
        while x < ASYMPTOTIC_FROM {
            sum = sum + inverse_power(x, order + 1) * product(1..=order).into();
            x = x + Self::ONE;
        }
        for (bernoulli, k) in BERNOULLI.into_iter().zip(1..) {
            let coefficient = bernoulli * product(1..=2 * k + order - 1) / product(1..=2 * k);
            sum = sum + inverse_power(x, 2 * k + order) * coefficient.into();
        }
        sum = sum + inverse_power(x, order + 1) * (product(1..=order) / 2.0).into();
        sum = sum + if order == 0 { -x.log() } else { inverse_power(x, order) * product(1..=order - 1).into() };
        if order.is_multiple_of(2) { -sum } else { sum }
    }

    /// The derivative of this order of `(eˣ − 1)/x`, which is the integral of `sⁿ exp(x s)` from 0 to 1.
    pub fn exprel(self, order: u32) -> Self {
        let x = self.to_f64();
        if self.exp() == f64::INFINITY {
            return f64::INFINITY.into();
        } else if x.abs() <= BY_PARTS_FROM && (order > 0 || self == 0.0) {
            return exprel_by_series(x, f64::from(order));
        }
        (1..=order).fold(self.expm1() / self, |lower, n| (self.exp() - lower * f64::from(n).into()) / self)
    }
}

/// On either side of zero, a series whose terms are all positive.
fn exprel_by_series(x: f64, order: f64) -> Extended {
    let mut term = 1.0 / (order + 1.0);
    let mut sum = 0.0;
    let mut k = 0.0;
    while sum + term != sum {
        sum += term;
        k += 1.0;
        term *= x.abs() / (order + k + 1.0) * if x > 0.0 { (order + k) / k } else { 1.0 };
    }
    Extended::from(x.min(0.0)).exp() * sum.into()
}
