//! Assigns registers in one pass. When none is free, the value that is needed latest gives way (Belady's rule).

use rustc_hash::FxHashMap;

use super::encode::{self, Assembler, Opcode, Operand, Register};
use crate::compile::{Slot, Step, VOUCHED};
use crate::graph::{Op, formulas_only, not_scalar, steering};
use crate::support::simd::Simd;

/// What the first lines of the spill area hold: the sign bit, and all the others.
pub const MASKS: [u64; 2] = [1 << 63, u64::MAX >> 1];
const SIGN_MASK: Operand = Operand::Spill(0);
const MAGNITUDE_MASK: Operand = Operand::Spill(LINE);
/// The bytes of a place in the spill area, which fit the widest register.
const LINE: u32 = 64;

/// The result of a step, or what a slot held when the code began. While it has uses, it has a register or a home.
#[derive(Default)]
struct Value {
    register: Option<Register>,
    /// Where it is in memory, if it is.
    home: Option<Operand>,
    /// The steps that will read it, the soonest last. A step that reads it twice is there twice.
    uses: Vec<u32>,
}

struct Allocator {
    assembler: Assembler,
    values: Vec<Value>,
    /// By register, the value in it. This and `Value::register` are inverses.
    holders: Vec<Option<usize>>,
    /// Offsets in the spill area that dead values have left.
    free_spills: Vec<u32>,
    spill_lines: u32,
}

pub struct Compiled {
    pub bytes: Vec<u8>,
    /// How much of the spill area the code addresses.
    pub spill_lines: usize,
}

/// `width` is the number of points in a slot, and `end` the index in their tape of the step after these.
///
/// # Panics
/// If a step is not arithmetic.
pub fn compile(simd: Simd, width: usize, steps: &[Step], end: usize) -> Compiled {
    let place = |slot: Slot| Operand::Slot(slot * (size_of::<f64>() * width) as u32);
    let (values, operands) = number_values(steps, place);
    let assembler = Assembler::new(simd, place(VOUCHED));
    let holders = vec![None; assembler.registers()];
    let mut allocator =
        Allocator { assembler, values, holders, free_spills: Vec::new(), spill_lines: MASKS.len() as u32 };
    for (index, (step, operands)) in steps.iter().zip(operands).enumerate() {
        let Some(register) = allocator.operation(step.op, &operands[..step.operands().len()]) else { continue };
        // What is read only within these steps never goes to its slot.
        if step.needed_until as usize >= end {
            allocator.assembler.emit(encode::STORE, register, 0, place(step.target));
            allocator.values[index].home = Some(place(step.target));
        }
        allocator.hold(index, register);
        allocator.release_if_dead(index);
    }
    assert!(allocator.holders.iter().all(Option::is_none), "a value has outlived its last use");
    Compiled { bytes: allocator.assembler.finish(place(VOUCHED)), spill_lines: allocator.spill_lines as usize }
}

/// The values, and by step those that it reads. Value `i` is the result of step `i`; those from earlier code follow.
fn number_values(steps: &[Step], place: impl Fn(Slot) -> Operand) -> (Vec<Value>, Vec<[usize; 3]>) {
    let mut values: Vec<Value> = steps.iter().map(|_| Value::default()).collect();
    // A slot is reused, so this changes from step to step.
    let mut in_slot = FxHashMap::default();
    let mut operands = Vec::new();
    for (index, step) in steps.iter().enumerate() {
        let mut read = [0; 3];
        for (value, &slot) in read.iter_mut().zip(step.operands()) {
            *value = *in_slot.entry(slot).or_insert_with(|| {
                values.push(Value { home: Some(place(slot)), ..Value::default() });
                values.len() - 1
            });
            values[*value].uses.push(index as u32);
        }
        operands.push(read);
        in_slot.insert(step.target, index);
    }
    for value in &mut values {
        value.uses.reverse();
    }
    (values, operands)
}

/// `None` for a check, which has no result.
fn opcode(op: Op) -> Option<Opcode> {
    Some(match op {
        Op::Require => return None,
        Op::Neg => encode::XOR,
        Op::Abs => encode::AND,
        Op::Sqrt => encode::SQRT,
        Op::Add => encode::ADD,
        Op::Sub => encode::SUB,
        Op::Mul => encode::MUL,
        Op::Div => encode::DIV,
        Op::MulAdd => encode::MUL_ADD,
        Op::MulSub => encode::MUL_SUB,
        Op::NegMulAdd => encode::NEG_MUL_ADD,
        Op::Given
        | Op::Rate
        | Op::Exp
        | Op::Expm1
        | Op::Log
        | Op::Sin
        | steering!()
        | formulas_only!()
        | not_scalar!() => {
            panic!("{op:?} has no instruction")
        }
    })
}

impl Allocator {
    /// Emits one step, and returns the register of its result.
    fn operation(&mut self, op: Op, operands: &[usize]) -> Option<Register> {
        let opcode = opcode(op);
        let mut a = operands[0];
        let mut b = operands.get(1).copied().unwrap_or(a);
        // Only the second source may be in memory.
        let commutes = matches!(op, Op::Add | Op::Mul | Op::MulAdd | Op::MulSub | Op::NegMulAdd);
        if commutes && self.values[a].register.is_none() {
            (a, b) = (b, a);
        }
        let first = self.load(a, operands);
        // A fused instruction overwrites its term.
        let term = operands.get(2).map(|&term| self.copy_unless_last_use(term, operands));
        let second = match op {
            Op::Neg => SIGN_MASK,
            Op::Abs => MAGNITUDE_MASK,
            _ => self.location(b),
        };
        let target = opcode.map(|opcode| {
            let target = term.or(self.dying_register(operands)).unwrap_or_else(|| self.free_register(operands));
            self.assembler.emit(opcode, target, if op == Op::Sqrt { 0 } else { first }, second);
            target
        });
        if target.is_none() {
            self.assembler.require(first, second);
        }
        for &value in operands {
            self.values[value].uses.pop().expect("every read was counted");
            self.release_if_dead(value);
        }
        target
    }

    /// The register of an operand that no later step reads.
    fn dying_register(&self, operands: &[usize]) -> Option<Register> {
        let mut dying = operands.iter().filter(|&&value| self.is_last_use(value, operands));
        dying.find_map(|&value| self.values[value].register)
    }

    fn is_last_use(&self, value: usize, operands: &[usize]) -> bool {
        self.values[value].uses.len() == operands.iter().filter(|&&other| other == value).count()
    }

    fn location(&self, value: usize) -> Operand {
        let Value { register, home, .. } = self.values[value];
        register.map(Operand::Register).or(home).expect("a value that is needed is somewhere")
    }

    fn load(&mut self, value: usize, in_use: &[usize]) -> Register {
        self.values[value].register.unwrap_or_else(|| {
            let register = self.copy(value, in_use);
            self.hold(value, register);
            register
        })
    }

    /// A register that may be overwritten, with the value in it.
    fn copy_unless_last_use(&mut self, value: usize, operands: &[usize]) -> Register {
        self.values[value]
            .register
            .filter(|_| self.is_last_use(value, operands))
            .unwrap_or_else(|| self.copy(value, operands))
    }

    fn copy(&mut self, value: usize, in_use: &[usize]) -> Register {
        let register = self.free_register(in_use);
        self.assembler.emit(encode::LOAD, register, 0, self.location(value));
        register
    }

    /// An empty register, or else the one whose value is needed latest. The values `in_use` stay.
    fn free_register(&mut self, in_use: &[usize]) -> Register {
        if let Some(empty) = self.holders.iter().position(Option::is_none) {
            return empty as Register;
        }
        let evictable = self.holders.iter().flatten().copied().filter(|value| !in_use.contains(value));
        let next_use = |&value: &usize| self.values[value].uses.last().expect("a dead value holds no register");
        let value = evictable.rev().max_by_key(next_use).expect("there are more registers than operands");
        self.evict(value)
    }

    /// Takes a value's register, having stored the value if it is nowhere else.
    fn evict(&mut self, value: usize) -> Register {
        let register = self.values[value].register.take().expect("a holder has its register");
        self.holders[register as usize] = None;
        if self.values[value].home.is_none() {
            let offset = self.free_spills.pop().unwrap_or(self.spill_lines * LINE);
            self.spill_lines = self.spill_lines.max(offset / LINE + 1);
            self.values[value].home = Some(Operand::Spill(offset));
            self.assembler.emit(encode::STORE, register, 0, Operand::Spill(offset));
        }
        register
    }

    fn hold(&mut self, value: usize, register: Register) {
        let displaced = self.holders[register as usize].replace(value);
        assert!(displaced.is_none(), "register {register} was overwritten while in use");
        self.values[value].register = Some(register);
    }

    fn release_if_dead(&mut self, value: usize) {
        let Value { register, home, uses } = &mut self.values[value];
        if !uses.is_empty() {
            return;
        }
        if let Some(register) = register.take() {
            self.holders[register as usize] = None;
        }
        if let Some(Operand::Spill(offset)) = home.take() {
            self.free_spills.push(offset);
        }
    }
}
