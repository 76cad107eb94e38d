//! Assembles shaders from the files in `shaders/` and from generated parts.
//!
//! Only numbers and the fixed names below are generated. No text of a user's reaches a shader.

use std::fmt::Write;

use rustc_hash::FxHashMap;

use crate::compile::{Precision, Tape};
use crate::graph::{Id, Op, not_scalar};

pub const LANES: u32 = 64;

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
    cells_per_point,
    /// The steps of this dispatch, and how many there are in all.
    first_step,
    last_step,
    steps,
}

impl Batch {
    /// Uniform bindings come in multiples of 16 bytes.
    pub const BYTES: u64 = (size_of::<Self>() as u64).next_multiple_of(16);
}

/// Where a kernel finds a leaf of its plan: a table, and an index into it.
#[derive(Clone, Copy)]
pub enum Source {
    Row(usize),
    Column(usize),
    Point(usize),
}

pub type Sources = FxHashMap<Id, Source>;

/// What both kinds of kernel start with.
pub fn prelude(precision: Precision) -> String {
    let number = if precision == Precision::F64 {
        include_str!("../../../shaders/f64.wgsl")
    } else {
        include_str!("../../../shaders/f32.wgsl")
    };
    let batch = include_str!("../../../shaders/batch.wgsl");
    let elementary = include_str!("../../../shaders/elementary.wgsl");
    format!("{number}\nconst LANES = {LANES}u;\n{BATCH}\n{batch}\n{elementary}\n")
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

/// The shader that runs a tape with one invocation for each point. `constant` gives the value to use for a literal.
pub fn unrolled(tape: &Tape, sources: &Sources, precision: Precision, mut constant: impl FnMut(f64) -> f64) -> String {
    let mut body = String::new();
    let mut names = vec![String::new(); tape.slots];
    for &(value, slot) in &tape.constants {
        names[slot as usize] = format!("literal({:e})", constant(value));
    }
    // A leaf is loaded where it is first needed, which keeps fewer values alive.
    let mut unloaded: FxHashMap<_, _> = tape.leaves.iter().map(|&(id, slot)| (slot, sources[&id])).collect();
    let mut load = |slot: u32, body: &mut String, names: &mut [String]| {
        let (table, index) = match unloaded.remove(&slot) {
            Some(Source::Row(index)) => ("by_row", index),
            Some(Source::Column(index)) => ("by_column", index),
            Some(Source::Point(index)) => ("by_point", index),
            None => return,
        };
        names[slot as usize] = format!("given{slot}");
        let _ = writeln!(body, "    let given{slot} = {table}({index}u);");
    };
    for (index, step) in tape.steps.iter().enumerate() {
        for &slot in step.operands().iter() {
            load(slot, &mut body, &mut names);
        }
        let expression = expression(step.op, step.operands.map(|slot| names[slot as usize].as_str()));
        let _ = if step.op == Op::Require {
            writeln!(body, "    {expression};")
        } else {
            writeln!(body, "    let v{index} = {expression};")
        };
        names[step.target as usize] = format!("v{index}");
    }
    for (index, &slot) in tape.results.iter().enumerate() {
        load(slot, &mut body, &mut names);
        let _ = writeln!(body, "    report({index}u, {});", names[slot as usize]);
    }
    format!("{}{}\nfn compute() {{\n{body}}}\n", prelude(precision), include_str!("../../../shaders/unrolled.wgsl"))
}
