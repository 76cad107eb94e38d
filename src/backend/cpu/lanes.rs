//! Runs steps of a tape on many points at once, in loops that the compiler vectorises.

use std::ops::{Add, Div, Mul, Neg, Range, Sub};

use bytemuck::{Pod, Zeroable, cast_slice_mut};

use crate::compile::{System, Tape, VOUCHED};
use crate::graph::{Op, with_fixed_op};
use crate::math::Field;
use crate::math::lu;

/// One value at each of `W` points.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(transparent)]
struct Lanes<const W: usize>([f64; W]);

impl<const W: usize> Lanes<W> {
    #[inline(always)]
    fn apply(op: Op, a: &Self, b: &Self, c: &Self) -> Self {
        let mut result = [0.0; W];
        for (lane, result) in result.iter_mut().enumerate() {
            *result = op.apply(a.0[lane], b.0[lane], c.0[lane]);
        }
        Self(result)
    }
}

macro_rules! lanewise {
    ($($Trait:ident $method:ident),*) => {$(
        impl<const W: usize> $Trait for Lanes<W> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::apply(Op::$Trait, &self, &other, &other)
            }
        }
    )*};
}
lanewise!(Add add, Sub sub, Mul mul, Div div);

impl<const W: usize> Neg for Lanes<W> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self::apply(Op::Neg, &self, &self, &self)
    }
}

impl<const W: usize> Field for Lanes<W> {
    #[inline(always)]
    fn lift(self, constant: f64) -> Self {
        Self([constant; W])
    }

    #[inline(always)]
    fn times_plus(self, factor: Self, term: Self) -> Self {
        Self::apply(Op::MulAdd, &self, &factor, &term)
    }
}

/// The memory that a tape works in, each part `width` numbers to an entry.
pub struct Memory<'a> {
    pub slots: &'a mut [f64],
    pub factors: &'a mut [f64],
    /// Three entries for each state of the largest system.
    pub scratch: &'a mut [f64],
}

pub const WIDTHS: [usize; 3] = [64, 8, 1];

/// The widest vector unit of this processor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Simd {
    /// Whatever the target always has, such as NEON.
    Baseline,
    Avx2,
    Avx512,
}

impl Simd {
    pub fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            return if is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512dq") {
                Self::Avx512
            } else {
                Self::Avx2
            };
        }
        Self::Baseline
    }

    /// The widest that the processor has, up to any limit.
    pub fn within(limit: Option<Self>) -> Self {
        limit.map_or(Self::detect(), |limit| limit.min(Self::detect()))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Baseline => "baseline SIMD",
            Self::Avx2 => "AVX2",
            Self::Avx512 => "AVX-512",
        }
    }
}

pub fn interpret(simd: Simd, width: usize, tape: &Tape, steps: Range<usize>, memory: Memory) {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx2,fma")]
        fn with_avx2(width: usize, tape: &Tape, steps: Range<usize>, memory: Memory) {
            at_width(width, tape, steps, memory);
        }

        #[target_feature(enable = "avx2,fma,avx512f,avx512dq")]
        fn with_avx512(width: usize, tape: &Tape, steps: Range<usize>, memory: Memory) {
            at_width(width, tape, steps, memory);
        }

        // SAFETY: no function is chosen beyond what the processor is detected to have.
        #[allow(unsafe_code)]
        match simd.min(Simd::detect()) {
            Simd::Avx512 => return unsafe { with_avx512(width, tape, steps, memory) },
            Simd::Avx2 => return unsafe { with_avx2(width, tape, steps, memory) },
            Simd::Baseline => {}
        }
    }
    let _ = simd;
    at_width(width, tape, steps, memory);
}

#[inline(always)]
fn at_width(width: usize, tape: &Tape, steps: Range<usize>, memory: Memory) {
    match width {
        64 => run::<64>(tape, steps, memory),
        8 => run::<8>(tape, steps, memory),
        _ => run::<1>(tape, steps, memory),
    }
}

#[inline(always)]
fn run<const W: usize>(tape: &Tape, steps: Range<usize>, memory: Memory) {
    let [slots, factors, scratch] = [memory.slots, memory.factors, memory.scratch].map(cast_slice_mut::<f64, Lanes<W>>);
    for step in &tape.steps[steps] {
        let [a, b, c] = step.operands.map(|slot| slot as usize);
        match step.op {
            Op::Require => {
                let (less, more) = (slots[a], slots[b]);
                for (lane, vouched) in slots[VOUCHED as usize].0.iter_mut().enumerate() {
                    *vouched = if less.0[lane] <= more.0[lane] { *vouched } else { 0.0 };
                }
            }
            Op::Factor | Op::Solve | Op::SolveTransposed => {
                run_system(step.op, &tape.systems[step.target as usize], slots, factors, scratch);
            }
            op => {
                with_fixed_op!(op, OP => slots[step.target as usize] = Lanes::apply(OP, &slots[a], &slots[b], &slots[c]))
            }
        }
    }
}

#[inline(always)]
fn run_system<F: Field>(op: Op, system: &System, slots: &mut [F], factors: &mut [F], scratch: &mut [F]) {
    let pattern = &*system.pattern;
    let factors = &mut factors[system.offset..][..pattern.entries()];
    let (items, scratch) = scratch.split_at_mut(pattern.size());
    for (place, &slot) in if op == Op::Factor { &mut *factors } else { &mut *items }.iter_mut().zip(&system.given) {
        *place = slots[slot as usize];
    }
    match op {
        Op::Factor => lu::factor(pattern, factors, items, scratch),
        Op::Solve => lu::solve(pattern, factors, items),
        _ => lu::solve_transposed(pattern, factors, items),
    }
    for (&item, &slot) in items.iter().zip(&system.items) {
        slots[slot as usize] = item;
    }
}
