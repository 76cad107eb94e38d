//! The elimination by panels in f64, compiled for each vector unit.

use std::ops::{Add, Div, Mul, Neg, Sub};

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};

use super::panels::Panels;
use super::{Method, Pattern, Side};
use crate::math::Field;
use crate::support::simd::{Simd, Vectorised};

/// An f64 whose products and sums have one rounding together.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(transparent)]
struct Fused(f64);

macro_rules! as_in_f64 {
    ($($Trait:ident $method:ident),*) => {$(
        impl $Trait for Fused {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0.$method(other.0))
            }
        }
    )*};
}
as_in_f64!(Add add, Sub sub, Mul mul, Div div);

impl Neg for Fused {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.0)
    }
}

impl Field for Fused {
    #[inline(always)]
    fn lift(self, constant: f64) -> Self {
        Self(constant)
    }

    #[inline(always)]
    fn times_plus(self, factor: Self, term: Self) -> Self {
        Self(self.0.mul_add(factor.0, term.0))
    }
}

/// The factors at one point. The next takes over their memory.
#[derive(Default)]
pub struct QuickFactors {
    entries: Vec<f64>,
    pub pivots: Vec<f64>,
}

impl QuickFactors {
    pub fn factor(&mut self, simd: Simd, pattern: &Pattern, given: &[f64]) {
        let panels = panels_of(pattern);
        self.entries.resize(panels.entries, 0.0);
        self.pivots.resize(pattern.size(), 0.0);
        simd.run(Factoring { simd, panels, pattern, given, factors: &mut self.entries, pivots: &mut self.pivots });
    }

    pub fn solve(&self, simd: Simd, pattern: &Pattern, side: Side, x: &mut [f64]) {
        simd.run(Solving { panels: panels_of(pattern), side, factors: &self.entries, x });
    }
}

fn panels_of(pattern: &Pattern) -> &Panels {
    let Method::Panels(panels) = &pattern.method else { panic!("the pattern does not go by panels") };
    panels
}

struct Factoring<'a> {
    simd: Simd,
    panels: &'a Panels,
    pattern: &'a Pattern,
    given: &'a [f64],
    factors: &'a mut [f64],
    pivots: &'a mut [f64],
}

impl Vectorised for Factoring<'_> {
    #[inline(always)]
    fn run(self) {
        let Self { simd, panels, pattern, given, factors, pivots } = self;
        let [factors, pivots] = [factors, pivots].map(cast_slice_mut);
        // The columns of a product fill half of the registers.
        match simd {
            Simd::Avx512 => panels.factor::<Fused, 8>(pattern, cast_slice(given), factors, pivots),
            Simd::Avx2 | Simd::Baseline => panels.factor::<Fused, 2>(pattern, cast_slice(given), factors, pivots),
        }
    }
}

struct Solving<'a> {
    panels: &'a Panels,
    side: Side,
    factors: &'a [f64],
    x: &'a mut [f64],
}

impl Vectorised for Solving<'_> {
    #[inline(always)]
    fn run(self) {
        self.panels.solve::<Fused>(self.side, cast_slice(self.factors), cast_slice_mut(self.x));
    }
}
