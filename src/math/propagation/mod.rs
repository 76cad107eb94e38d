//! Solves `v' = v A` with every component accurate, however small.
//!
//! Adding `Λ`, which is above all decay rates, to the diagonal leaves no negative rate, so Taylor's series subtracts
//! nothing. It gives the matrix of one short *step*, whose squares give 2, 4, 8, ... steps. Each row is divided by its
//! sum after every squaring, since an error in that sum would otherwise double. A time is then a fraction of a step,
//! and the squares that its binary digits pick. So all times share one [`Ladder`], and none depends on another.

mod absorption;
mod ladder;
mod quantile;
mod rows;
mod schedule;

use std::ops::Range;

use super::{Field, Real};
pub use absorption::left_at;
pub use ladder::{Ladder, Squarer};
pub use quantile::{Ending, Hunt};
pub use schedule::{Effort, MOST_IN_LANES, MOST_STEPS, Schedule, TRUNCATION_FLOOR_BITS, Way};

/// The layout of a linear system `v' = v A`.
#[derive(Debug, PartialEq, Eq)]
pub struct Wiring {
    /// Each layer is a jump process, whose decay rates are the sums of its own couplings. It may drive later layers, by
    /// couplings of any sign: that is how amounts are gathered, and how derivatives are taken.
    pub layers: Vec<Range<usize>>,
    /// The row and column of each off-diagonal entry of `A`, in order.
    pub couplings: Vec<(u32, u32)>,
    /// Whether `A` can rotate `v`, as a Hamiltonian does. The layers are then no jump processes.
    pub oscillates: bool,
}

impl Wiring {
    pub fn size(&self) -> usize {
        self.layers.last().map_or(0, |layer| layer.end)
    }

    pub fn operands(&self) -> usize {
        self.couplings.len() + 2 * self.size()
    }

    /// Splits a propagator's operands into couplings, decay rates and initial values.
    pub fn parts<'a, T>(&self, operands: &'a [T]) -> [&'a [T]; 3] {
        assert_eq!(operands.len(), self.operands());
        let (couplings, rest) = operands.split_at(self.couplings.len());
        let (decay, initial) = rest.split_at(self.size());
        [couplings, decay, initial]
    }

    pub fn layer_number(&self, component: usize) -> usize {
        self.layers.partition_point(|layer| layer.end <= component)
    }

    pub fn layer_of(&self, component: usize) -> Range<usize> {
        self.layers[self.layer_number(component)].clone()
    }

    /// Where the couplings out of a component are among all.
    pub fn row(&self, component: usize) -> Range<usize> {
        let start = |row: usize| self.couplings.partition_point(|&(from, _)| (from as usize) < row);
        start(component)..start(component + 1)
    }

    /// Roughly those that a ladder keeps for a short walk: the terms of its series, or else the vector at each step.
    pub fn numbers_kept(&self) -> usize {
        let vectors = if self.size() < schedule::LEAST_STREAMED { self.size().min(1000) } else { 30 };
        2 * self.operands() + vectors * self.size()
    }

    /// Roughly the multiplications that a typical time takes, if nothing is shared.
    pub fn work(&self) -> u64 {
        const TERMS: u64 = 16;
        const SQUARINGS: u64 = 10;
        const WALKED_TERMS: u64 = 4000;
        let size = self.size() as u64;
        let entries = self.couplings.len() as u64 + size;
        (TERMS * entries * size + SQUARINGS * size.pow(3)).min(WALKED_TERMS * entries)
    }
}

/// What a ladder needs of its numbers, each of which may stand for several points.
pub trait Number: Field + From<f64> {
    /// Division by a small whole number.
    fn divided(self, divisor: u32) -> Self;
    fn magnitude(self) -> Self;
    fn larger(self, other: Self) -> Self;
    /// The whole part and the fraction of a finite number that is not negative. Both count as exact.
    fn split(self) -> (Self, Self);
    /// At every point.
    fn is_zero(self) -> bool;
    fn choose(self, if_not_zero: Self, if_zero: Self) -> Self;
}

impl<R: Real> Number for R {
    fn divided(self, divisor: u32) -> Self {
        self.over(divisor)
    }

    fn magnitude(self) -> Self {
        self.abs()
    }

    fn larger(self, other: Self) -> Self {
        // Any bound will do, so its own errors do not matter.
        if other.to_extended() > self.to_extended() { other.as_exact() } else { self }
    }

    fn split(self) -> (Self, Self) {
        self.whole_and_fraction()
    }

    fn is_zero(self) -> bool {
        self.is_nothing()
    }

    fn choose(self, if_not_zero: Self, if_zero: Self) -> Self {
        if self.is_nothing() { if_zero } else { if_not_zero }
    }
}
