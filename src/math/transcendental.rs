//! Elementary functions of [`Wide`] numbers: halve the argument, sum a series, and undo the halving.

use super::wide::{Class, Wide};
use super::{Extended, Field, Real};

impl<const N: usize> Wide<N> {
    /// How far arguments are shrunk before a series, which balances halvings against terms.
    const SHRINK: i64 = Self::PRECISION.isqrt() / 2;

    /// Sums `first`, `next(first, 2)`, `next(that, 3)`, ... until the terms stop mattering.
    fn series(first: Self, next: impl Fn(Self, u32) -> Self) -> Self {
        let mut sum = first;
        let mut term = first;
        let mut index = 1;
        while term.class == Class::Finite && term.exponent > first.exponent - Self::PRECISION {
            index += 1;
            term = next(term, index);
            sum += term;
        }
        sum
    }

    /// The argument, taken as exact and halved until it is small, and the number of halvings.
    fn shrunk(self) -> (Self, i64) {
        let halvings = (self.exponent + Self::SHRINK).max(0);
        (self.with_lost(0).times_power_of_two(-halvings), halvings)
    }

    /// For a finite argument below one.
    fn small_expm1(self) -> Self {
        let (small, halvings) = self.shrunk();
        let series = Self::series(small, |term, index| (term * small).over(index));
        (0..halvings).fold(series, |y, _| y * (y + 2.0.into())).with_lost(i64::from(self.lost) + 2)
    }
}

impl<const N: usize> Real for Wide<N> {
    const BITS: i64 = Self::PRECISION;

    fn from_extended(x: Extended) -> Self {
        Self::from(x.mantissa).times_power_of_two(x.exponent)
    }

    fn to_extended(self) -> Extended {
        if self.class != Class::Finite {
            return self.rounded().into();
        }
        Extended::scaled(if self.negative { -self.fraction() } else { self.fraction() }, self.exponent)
    }

    fn to_f64(self) -> f64 {
        self.blurred().rounded()
    }

    fn order(self) -> i64 {
        self.exponent
    }

    fn is_positive(self) -> bool {
        matches!(self.blurred().class, Class::Finite | Class::Infinite) && !self.negative
    }

    fn is_finite(self) -> bool {
        !matches!(self.class, Class::Infinite | Class::Undefined)
    }

    fn is_noise(self) -> bool {
        self.blurred().class == Class::Noise
    }

    fn degraded(self, bits: i64) -> Self {
        match self.class {
            // Errors that have compounded this far leave not even the exponent.
            Class::Finite | Class::Noise if bits + 8 > Self::PRECISION => Self::UNKNOWN,
            Class::Noise => self.times_power_of_two(bits),
            _ => self.with_lost(i64::from(self.lost) + bits),
        }
    }

    fn lost(self) -> i64 {
        self.lost.into()
    }

    fn as_exact(self) -> Self {
        self.with_lost(0)
    }

    fn blurred_by(self, order: i64) -> Self {
        self + Self::noise(order)
    }

    fn whole_and_fraction(self) -> (Self, Self) {
        self.cut_at_the_point()
    }

    fn times_power_of_two(self, power: i64) -> Self {
        match self.class {
            Class::Finite => Self::finite(self.limbs, self.exponent + power, self.lost.into(), self.negative),
            Class::Noise => Self::noise(self.exponent + power),
            _ => self,
        }
    }

    fn over(self, divisor: u32) -> Self {
        self.short_division(divisor)
    }

    fn abs(self) -> Self {
        if self.negative { -self } else { self }
    }

    fn sqrt(self) -> Self {
        match self.class {
            _ if self.negative => return Self::NAN,
            Class::Noise => return Self::noise(self.exponent / 2 + 1),
            Class::Finite => {}
            _ => return self,
        }
        let half = self.exponent.div_euclid(2);
        let square = self.with_lost(0).times_power_of_two(-2 * half);
        let mut root = Self::from(square.rounded().sqrt());
        let mut correct_bits = 50;
        while correct_bits < Self::PRECISION {
            root = (root + square / root).times_power_of_two(-1);
            correct_bits *= 2;
        }
        root.times_power_of_two(half).with_lost(self.lost.into())
    }

    fn exp(self) -> Self {
        // Beyond this the result's exponent would not fit.
        const LARGEST_ORDER: i64 = 56;
        match self.class {
            Class::Undefined => self,
            Class::Infinite if self.negative => Self::ZERO,
            Class::Infinite => self,
            Class::Noise if self.exponent > 0 => Self::UNKNOWN,
            Class::Zero | Class::Noise => self + 1.0.into(),
            Class::Finite if self.exponent > LARGEST_ORDER && self.negative => Self::noise(-(1 << LARGEST_ORDER)),
            Class::Finite if self.exponent > LARGEST_ORDER => Self::infinity(false),
            Class::Finite => {
                let squarings = (self.exponent + 1).max(0);
                let root = self.times_power_of_two(-squarings).small_expm1() + 1.0.into();
                (0..squarings).fold(root, |y, _| y * y).degraded(squarings)
            }
        }
    }

    fn expm1(self) -> Self {
        match self.class {
            Class::Zero => self,
            Class::Finite if self.exponent < 0 => self.small_expm1(),
            _ => self.exp() - 1.0.into(),
        }
    }

    fn log(self) -> Self {
        match self.class {
            _ if self.negative => return Self::NAN,
            Class::Zero => return Self::infinity(true),
            Class::Noise => return Self::UNKNOWN,
            Class::Finite => {}
            _ => return self,
        }
        // Correct the f64 logarithm by the series of log(1 + excess), which gains 40 bits a term or more.
        let rough = match self.exponent {
            -1000..1000 => self.rounded().ln(),
            _ => self.fraction().ln() + self.exponent as f64 * std::f64::consts::LN_2,
        };
        let excess = self * Self::from(-rough).exp() - 1.0.into();
        let mut sum = Self::from(rough) + excess;
        let mut power = excess;
        let mut index = 1;
        while power.class == Class::Finite && power.exponent > -Self::PRECISION {
            index += 1;
            power *= -excess;
            sum += power.over(index);
        }
        sum
    }

    fn sin(self) -> Self {
        match self.class {
            Class::Infinite => return Self::NAN,
            Class::Finite if self.exponent >= Self::PRECISION => return Self::UNKNOWN,
            Class::Finite => {}
            _ => return self,
        }
        let (small, halvings) = self.shrunk();
        let minus_square = -(small * small);
        let mut sine = Self::series(small, |term, k| (term * minus_square).over((2 * k - 2) * (2 * k - 1)));
        let mut versine =
            Self::series(-minus_square.over(2), |term, k| (term * minus_square).over((2 * k - 1) * 2 * k));
        for _ in 0..halvings {
            let cosine = self.lift(1.0) - versine;
            (sine, versine) = ((sine * cosine).with_lost(0), (sine * sine).with_lost(0));
            (sine, versine) = (sine.times_power_of_two(1), versine.times_power_of_two(1));
        }
        // The error is that of the argument, however small the sine; a doubling can add a bit to it.
        let error_order = self.exponent + self.exponent.max(0) + i64::from(self.lost) + 2;
        sine.with_lost((error_order - sine.exponent).max(0))
    }
}
