//! Runs steps of a tape on many points at once, in loops that the compiler vectorises.

use std::ops::{Add, Div, Mul, Neg, Range, Sub};

use bytemuck::{Pod, Zeroable, cast_slice_mut};

use crate::compile::{System, Tape, VOUCHED};
use crate::graph::{Op, Special, is_in_safe_range, with_fixed_op};
use crate::math::Field;
use crate::math::lu;
use crate::support::simd::Vectorised;

/// One value at each of `W` points.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(transparent)]
pub struct Lanes<const W: usize>(pub [f64; W]);

impl<const W: usize> Lanes<W> {
    #[inline(always)]
    pub fn apply(op: Op, a: &Self, b: &Self, c: &Self) -> Self {
        let mut result = [0.0; W];
        for (lane, result) in result.iter_mut().enumerate() {
            *result = op.apply(a.0[lane], b.0[lane], c.0[lane]);
        }
        Self(result)
    }
}

/// Makes a `Field` of a type of lanes that has `apply(op, a, b, c)`.
macro_rules! field_of_lanes {
    ([$($generics:tt)*] $Lanes:ty, $lift:expr) => {
        $crate::backend::cpu::lanes::field_of_lanes!(@ [$($generics)*] $Lanes, Add add);
        $crate::backend::cpu::lanes::field_of_lanes!(@ [$($generics)*] $Lanes, Sub sub);
        $crate::backend::cpu::lanes::field_of_lanes!(@ [$($generics)*] $Lanes, Mul mul);
        $crate::backend::cpu::lanes::field_of_lanes!(@ [$($generics)*] $Lanes, Div div);

        impl<$($generics)*> Neg for $Lanes {
            type Output = Self;

            #[inline(always)]
            fn neg(self) -> Self {
                Self::apply(Op::Neg, &self, &self, &self)
            }
        }

        impl<$($generics)*> Field for $Lanes {
            const IS_LANES: bool = true;

            #[inline(always)]
            fn lift(self, constant: f64) -> Self {
                $lift(constant)
            }

            #[inline(always)]
            fn times_plus(self, factor: Self, term: Self) -> Self {
                Self::apply(Op::MulAdd, &self, &factor, &term)
            }
        }
    };
    (@ [$($generics:tt)*] $Lanes:ty, $Trait:ident $method:ident) => {
        impl<$($generics)*> $Trait for $Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::apply(Op::$Trait, &self, &other, &other)
            }
        }
    };
}
pub(super) use field_of_lanes;

field_of_lanes!([const W: usize] Lanes<W>, |constant| Lanes([constant; W]));

/// The memory that a tape works in, each part `width` numbers to an entry.
pub struct Memory<'a> {
    pub slots: &'a mut [f64],
    pub factors: &'a mut [f64],
    /// Three entries for each state of the largest system.
    pub scratch: &'a mut [f64],
}

pub const WIDTHS: [usize; 3] = [64, 8, 1];

/// Some steps of a tape, on `width` points.
pub struct Interpretation<'a> {
    pub width: usize,
    pub tape: &'a Tape,
    pub steps: Range<usize>,
    pub memory: Memory<'a>,
}

impl Vectorised for Interpretation<'_> {
    #[inline(always)]
    fn run(self) {
        let Self { width, tape, steps, memory } = self;
        match width {
            64 => run::<64>(tape, steps, memory),
            8 => run::<8>(tape, steps, memory),
            1 => run::<1>(tape, steps, memory),
            _ => panic!("{width} is not one of {WIDTHS:?}"),
        }
    }
}

#[inline(always)]
fn run<const W: usize>(tape: &Tape, steps: Range<usize>, memory: Memory) {
    let [slots, factors, scratch] = [memory.slots, memory.factors, memory.scratch].map(cast_slice_mut::<f64, Lanes<W>>);
    for step in &tape.steps[steps] {
        let [a, b, c] = step.operands.map(|slot| slot as usize);
        match step.op {
            Op::Require => {
                let less = slots[a];
                let more = slots[b];
                for (lane, vouched) in slots[VOUCHED as usize].0.iter_mut().enumerate() {
                    *vouched = if less.0[lane] <= more.0[lane] { *vouched } else { 0.0 };
                }
            }
            Op::Factor | Op::Solve | Op::SolveTransposed => {
                run_system(step.op, &tape.systems[step.target as usize], slots, factors, scratch);
            }
            // Its operands stay in their slots, for the steps that use it.
            Op::Propagator => {}
            // Nearly always no lane is near the ends of the range, and that is far quicker to see than why one is.
            Op::Special(Special::HasEscaped) if slots[a].0.iter().fold(true, |all, &x| all & is_in_safe_range(x)) => {
                slots[step.target as usize] = Lanes([0.0; W]);
            }
            Op::Special(Special::HasEscaped) => {
                slots[step.target as usize] =
                    Lanes::apply(Op::Special(Special::HasEscaped), &slots[a], &slots[b], &slots[c]);
            }
            op => slots[step.target as usize] = with_fixed_op!(op => Lanes::apply(op, &slots[a], &slots[b], &slots[c])),
        }
    }
}

#[inline(always)]
pub fn run_system<F: Field>(op: Op, system: &System, slots: &mut [F], factors: &mut [F], scratch: &mut [F]) {
    let pattern = &*system.pattern;
    let factors = &mut factors[system.offset..][..pattern.entries()];
    let (items, scratch) = scratch.split_at_mut(pattern.size());
    for (place, &slot) in if op == Op::Factor { &mut *factors } else { &mut *items }.iter_mut().zip(&system.given) {
        *place = slots[slot as usize];
    }
    match op {
        Op::Factor => lu::factor(pattern, factors, items, scratch),
        Op::Solve => lu::solve(pattern, factors, items),
        Op::SolveTransposed => lu::solve_transposed(pattern, factors, items),
        _ => panic!("{op:?} is no operation on a system"),
    }
    for (&item, &slot) in items.iter().zip(&system.items) {
        slots[slot as usize] = item;
    }
}
