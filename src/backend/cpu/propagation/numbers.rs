//! The numbers that a kernel's ladders are made of. All of them round alike.

use std::ops::{Add, Div, Mul, Neg, Range, Sub};

use crate::backend::cpu::lanes::{Lanes, field_of_lanes};
use crate::graph::Op;
use crate::math::Field;
use crate::math::propagation::Number;

/// A number at each of a few points.
pub trait Pack: Number {
    const POINTS: usize;

    fn from_fn(value: impl Fn(usize) -> f64) -> Self;
    fn get(&self, point: usize) -> f64;
}

/// Makes a `Number` of a `Pack` that has `apply(op, a, b, c)`, and `pick(condition, a, b)` as `Op::If` or quicker.
macro_rules! number_of_lanes {
    ([$($generics:tt)*] $Lanes:ty) => {
        impl<$($generics)*> From<f64> for $Lanes {
            #[inline(always)]
            fn from(constant: f64) -> Self {
                <Self as Pack>::from_fn(|_| constant)
            }
        }

        impl<$($generics)*> Number for $Lanes {
            #[inline(always)]
            fn divided(self, divisor: u32) -> Self {
                self * (1.0 / f64::from(divisor)).into()
            }

            #[inline(always)]
            fn magnitude(self) -> Self {
                Self::apply(Op::Abs, &self, &self, &self)
            }

            #[inline(always)]
            fn larger(self, other: Self) -> Self {
                Self::apply(Op::Max, &self, &other, &other)
            }

            #[inline(always)]
            fn split(self) -> (Self, Self) {
                let whole = Self::apply(Op::Floor, &self, &self, &self);
                (whole, self - whole)
            }

            #[inline(always)]
            fn is_zero(self) -> bool {
                (0..Self::POINTS).fold(true, |all, point| all & (Pack::get(&self, point) == 0.0))
            }

            #[inline(always)]
            fn choose(self, if_not_zero: Self, if_zero: Self) -> Self {
                Self::pick(&self, &if_not_zero, &if_zero)
            }
        }
    };
}
pub(in crate::backend::cpu) use number_of_lanes;

/// For one point. Its vectors run along the rows of a matrix.
pub type Single = Lanes<1>;

impl Single {
    #[inline(always)]
    fn pick(condition: &Self, a: &Self, b: &Self) -> Self {
        if condition.get(0) != 0.0 { *a } else { *b }
    }
}

impl Pack for Single {
    const POINTS: usize = 1;

    #[inline(always)]
    fn from_fn(value: impl Fn(usize) -> f64) -> Self {
        Self([value(0)])
    }

    #[inline(always)]
    fn get(&self, _: usize) -> f64 {
        self.0[0]
    }
}

number_of_lanes!([] Single);

/// Two of the widest registers: enough for sums to overlap, and few enough for the matrices to stay in the cache.
pub type Systems = Band<16>;
/// With one matrix for all, more points spread the cost of each loop.
pub type Times = Band<32>;

#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Band<const W: usize>(Lanes<W>);

impl<const W: usize> Band<W> {
    #[inline(always)]
    fn apply(op: Op, a: &Self, b: &Self, c: &Self) -> Self {
        // This emits nothing. It keeps the compiler from vectorising a loop over bands, which it would do by gathers.
        std::hint::black_box(());
        Self(Lanes::apply(op, &a.0, &b.0, &c.0))
    }

    #[inline(always)]
    fn pick(condition: &Self, a: &Self, b: &Self) -> Self {
        std::hint::black_box(());
        let mut picked = *b;
        for ((picked, condition), a) in picked.0.0.iter_mut().zip(condition.0.0).zip(a.0.0) {
            *picked = if condition != 0.0 { a } else { *picked };
        }
        picked
    }
}

impl<const W: usize> Pack for Band<W> {
    const POINTS: usize = W;

    #[inline(always)]
    fn from_fn(value: impl Fn(usize) -> f64) -> Self {
        let mut values = [0.0; W];
        for (point, place) in values.iter_mut().enumerate() {
            *place = value(point);
        }
        Self(Lanes(values))
    }

    #[inline(always)]
    fn get(&self, point: usize) -> f64 {
        self.0.0[point]
    }
}

impl<const W: usize> From<Single> for Band<W> {
    #[inline(always)]
    fn from(single: Single) -> Self {
        single.get(0).into()
    }
}

field_of_lanes!([const W: usize] Band<W>, Band::from);
number_of_lanes!([const W: usize] Band<W>);

/// Numbers that are kept as the slots keep them.
pub trait Stored: Pack {
    /// Idle lanes repeat a point, which keeps them from making any work of their own.
    fn load(values: &[f64]) -> Self;
    fn store(&self, values: &mut [f64]);
}

impl Stored for Single {
    #[inline(always)]
    fn load(values: &[f64]) -> Self {
        values[0].into()
    }

    #[inline(always)]
    fn store(&self, values: &mut [f64]) {
        values[0] = self.get(0);
    }
}

/// Part of a band is handled out of line, so that a whole one stays in vector registers.
impl<const W: usize> Stored for Band<W> {
    #[inline(always)]
    fn load(values: &[f64]) -> Self {
        #[inline(never)]
        fn pad(values: &[f64], all: &mut [f64]) {
            all.fill(values[0]);
            all[..values.len()].copy_from_slice(values);
        }

        let mut padded;
        Self(Lanes(*match values.first_chunk() {
            Some(all) => all,
            None => {
                padded = [0.0; W];
                pad(values, &mut padded);
                &padded
            }
        }))
    }

    #[inline(always)]
    fn store(&self, values: &mut [f64]) {
        match values.first_chunk_mut() {
            Some(all) => *all = self.0.0,
            None => values.copy_from_slice(&std::hint::black_box(self.0.0)[..values.len()]),
        }
    }
}

pub fn pieces(points: Range<usize>, most: usize) -> impl Iterator<Item = Range<usize>> {
    points.clone().step_by(most).map(move |start| start..points.end.min(start + most))
}
