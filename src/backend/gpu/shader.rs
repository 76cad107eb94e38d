//! Assembles shaders from the files in `shaders/` and from generated parts.
//!
//! Only numbers and the fixed names below are generated. No text of a user's reaches a shader.

use rustc_hash::FxHashMap;

use crate::compile::Precision;
use crate::graph::{Id, Op, not_scalar};

pub const LANES: u32 = 64;
/// A search that takes more is left to the host, and does not hold up its neighbours.
pub const MOST_ROUNDS: u32 = 40;

/// Declares the parameters of a dispatch for Rust and for WGSL at once.
macro_rules! batch {
    ($($(#[$doc:meta])* $field:ident),* $(,)?) => {
        #[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
        #[repr(C)]
        pub struct Batch {
            $($(#[$doc])* pub $field: u32),*
        }

        const BATCH: &str = concat!("struct Batch {", $(" ", stringify!($field), ": u32,",)* " }\n");
    };
}

batch! {
    points,
    stamp,
    /// The place of the first point in its row.
    first_column,
    row_length,
    values_per_row,
    /// Where the values of single points start, after those of the rows.
    points_start,
    /// Which of the kernels of a batch this is, and how many results the earlier ones have.
    kernel,
    first_result,
    cells_per_point,
    /// Where the steps start, and how many they are.
    first_word,
    steps,
    /// Counted from zero, for a program that takes several.
    dispatch,
    most_iterations,
}

/// Where a kernel finds a leaf of its plan: a table, and an index into it.
#[derive(Clone, Copy)]
pub enum Source {
    Row(usize),
    Column(usize),
    Point(usize),
    /// The results of the kernels before a screen.
    Statistic(usize),
}

pub type Sources = FxHashMap<Id, Source>;

/// What every shader starts with.
pub fn prelude(precision: Precision) -> String {
    let number = if precision == Precision::F64 {
        include_str!("../../../shaders/f64.wgsl")
    } else {
        include_str!("../../../shaders/f32.wgsl")
    };
    let arithmetic = include_str!("../../../shaders/arithmetic.wgsl");
    let batch = include_str!("../../../shaders/batch.wgsl");
    let elementary = include_str!("../../../shaders/elementary.wgsl");
    format!("{number}\nconst LANES = {LANES}u;\n{arithmetic}\n{BATCH}\n{batch}\n{elementary}\n")
}

/// What the rounds of a search are told of the arithmetic.
pub fn resolution(precision: Precision) -> f64 {
    let bits = if precision == Precision::F64 { f64::MANTISSA_DIGITS } else { f32::MANTISSA_DIGITS };
    libm::exp2(crate::graph::resolution(bits.into()) as f64)
}

/// A number as a device can hold it, or `None` if it is too near the ends of the range, or beyond them.
pub fn representable(value: f64, precision: Precision) -> Option<f64> {
    let range = if precision == Precision::F64 { 1e-300..=1e300 } else { 1e-36..=1e36 };
    (value == 0.0 || range.contains(&value.abs())).then_some(value)
}

pub fn expression(op: Op, [a, b, c]: [&str; 3]) -> String {
    let function = match op {
        Op::Given => return a.into(),
        Op::Neg => return format!("-{a}"),
        Op::Not => return format!("truth({a} == 0.0)"),
        Op::Add => return format!("{a} + {b}"),
        Op::Sub => return format!("{a} - {b}"),
        Op::Mul => return format!("{a} * {b}"),
        Op::Less => return format!("truth({a} < {b})"),
        Op::LessEq => return format!("truth({a} <= {b})"),
        Op::Equal => return format!("truth({a} == {b})"),
        Op::NotEqual => return format!("truth({a} != {b})"),
        Op::And => return format!("truth(({a} != 0.0) & ({b} != 0.0))"),
        Op::Or => return format!("truth(({a} != 0.0) | ({b} != 0.0))"),
        Op::If => return format!("select({c}, {b}, {a} != 0.0)"),
        // Drivers fuse these where they can; asking for `fma` is slow where they cannot.
        Op::MulAdd => return format!("{a} * {b} + {c}"),
        Op::MulSub => return format!("{a} * {b} - {c}"),
        Op::NegMulAdd => return format!("{c} - {a} * {b}"),
        Op::Abs => "abs",
        Op::Floor => "floor",
        Op::Min => "min",
        Op::Max => "max",
        Op::Div => "divide",
        Op::Require => "require_at_most",
        Op::Sqrt => "square_root",
        Op::Exp => "exponential",
        Op::Expm1 => "exponential_less_one",
        Op::Log => "logarithm",
        Op::Log1p => "logarithm_of_one_plus",
        Op::Log10 => "decimal_logarithm",
        Op::Pow => "power",
        Op::Sin => "sine",
        Op::Cos => "cosine",
        Op::Sinh => "hyperbolic_sine",
        Op::Cosh => "hyperbolic_cosine",
        Op::Tanh => "hyperbolic_tangent",
        Op::Mod => "floored_remainder",
        Op::Special(_) => panic!("{op:?} is for the host"),
        Op::Rate | not_scalar!() => panic!("{op:?} is not a scalar operation"),
    };
    format!("{function}({})", [a, b, c][..op.arity().unwrap_or(0)].join(", "))
}
