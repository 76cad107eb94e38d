//! Complex numbers over any [`Field`].

use std::ops::{Add, Div, Mul, Neg, Sub};

use super::Field;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Complex<F> {
    pub re: F,
    pub im: F,
}

impl<F: Field> Complex<F> {
    pub fn real(re: F) -> Self {
        Self { re, im: re.lift(0.0) }
    }
}

impl<F: Field> Field for Complex<F> {
    fn lift(self, constant: f64) -> Self {
        Self::real(self.re.lift(constant))
    }

    fn is_nothing(self) -> bool {
        self.re.is_nothing() && self.im.is_nothing()
    }
}

impl<F: Field> Add for Complex<F> {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<F: Field> Sub for Complex<F> {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<F: Field> Mul for Complex<F> {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self { re: self.re * other.re - self.im * other.im, im: self.re * other.im + self.im * other.re }
    }
}

impl<F: Field> Div for Complex<F> {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        let scale = other.re.lift(1.0) / (other.re * other.re + other.im * other.im);
        self * Self { re: other.re * scale, im: -other.im * scale }
    }
}

impl<F: Field> Neg for Complex<F> {
    type Output = Self;

    fn neg(self) -> Self {
        Self { re: -self.re, im: -self.im }
    }
}
