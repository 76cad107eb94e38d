//! Assigns registers in one pass. When none is free, the value that is needed latest gives way (Belady's rule).

use rustc_hash::FxHashMap;

use super::encode::{self, Assembler, Operand, Register};
use crate::backend::cpu::Simd;
use crate::compile::{Slot, Step, VOUCHED};
use crate::graph::Op;

/// What the first lines of the spill area hold: the sign bit, and all the others.
pub const MASKS: [u64; 2] = [1 << 63, u64::MAX >> 1];
const LINE: u32 = 64;

#[derive(Default)]
struct Value {
    register: Option<Register>,
    /// Where it is in memory, if it is.
    home: Option<Operand>,
    /// The steps that will read it, the soonest last.
    uses: Vec<u32>,
}

struct Allocator {
    assembler: Assembler,
    values: Vec<Value>,
    holders: Vec<Option<usize>>,
    free_spills: Vec<u32>,
    spill_lines: u32,
}

/// The machine code, and how many lines of the spill area it needs.
pub fn compile(simd: Simd, width: usize, steps: &[Step], end: usize) -> (Vec<u8>, usize) {
    let place = |slot: Slot| Operand::Slot(slot * 8 * width as u32);
    // Value `i` is the result of step `i`; those that come from earlier segments follow.
    let mut values: Vec<Value> = steps.iter().map(|_| Value::default()).collect();
    let (mut in_slot, mut operands) = (FxHashMap::default(), Vec::new());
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
    values.iter_mut().for_each(|value| value.uses.reverse());

    let assembler = Assembler::new(simd, place(VOUCHED));
    let holders = vec![None; assembler.registers()];
    let mut allocator =
        Allocator { assembler, values, holders, free_spills: Vec::new(), spill_lines: MASKS.len() as u32 };
    for (index, (step, operands)) in steps.iter().zip(operands).enumerate() {
        if let Some(register) = allocator.operation(step.op, &operands[..step.operands().len()]) {
            if step.needed_until as usize >= end {
                allocator.assembler.emit(encode::STORE, register, 0, place(step.target));
                allocator.values[index].home = Some(place(step.target));
            }
            allocator.hold(index, register);
            allocator.release_if_dead(index);
        }
    }
    (allocator.assembler.finish(place(VOUCHED)), allocator.spill_lines as usize)
}

impl Allocator {
    /// Emits one step, and returns the register of its result.
    fn operation(&mut self, op: Op, operands: &[usize]) -> Option<Register> {
        let (mut a, mut b) = (operands[0], operands[operands.len().min(2) - 1]);
        // Only the second source may be in memory.
        if self.values[a].register.is_none() && !matches!(op, Op::Sub | Op::Div | Op::Require) {
            (a, b) = (b, a);
        }
        let first = self.load(a, operands);
        let term = operands.get(2).map(|&term| self.copy_unless_last_use(term, operands));
        let second = match op {
            Op::Neg => Operand::Spill(0),
            Op::Abs => Operand::Spill(LINE),
            _ => self.location(b),
        };
        let is_last_in_register =
            |&value: &usize| self.is_last_use(value, operands) && self.values[value].register.is_some();
        let reused = operands.iter().copied().find(is_last_in_register).and_then(|value| self.values[value].register);
        let target = (op != Op::Require).then(|| term.or(reused).unwrap_or_else(|| self.free_register(operands)));
        let opcode = match op {
            Op::Neg => encode::XOR,
            Op::Abs => encode::AND,
            Op::Sqrt => encode::SQRT,
            Op::Add => encode::ADD,
            Op::Sub => encode::SUB,
            Op::Mul => encode::MUL,
            Op::MulAdd => encode::MUL_ADD,
            Op::MulSub => encode::MUL_SUB,
            Op::NegMulAdd => encode::NEG_MUL_ADD,
            _ => encode::DIV,
        };
        match target {
            Some(target) => self.assembler.emit(opcode, target, if op == Op::Sqrt { 0 } else { first }, second),
            None => self.assembler.require(first, second),
        }
        for &value in operands {
            self.values[value].uses.pop();
            self.release_if_dead(value);
        }
        target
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

    fn free_register(&mut self, in_use: &[usize]) -> Register {
        let urgency = |holder: Option<usize>| match holder {
            None => i64::MIN,
            Some(value) if in_use.contains(&value) => 0,
            Some(value) => -i64::from(self.values[value].uses.last().copied().unwrap_or(u32::MAX)) - 1,
        };
        let register = (0..self.holders.len()).min_by_key(|&register| urgency(self.holders[register])).unwrap_or(0);
        if let Some(value) = self.holders[register].take() {
            self.values[value].register = None;
            if self.values[value].home.is_none() {
                let line = self.free_spills.pop().unwrap_or(self.spill_lines * LINE);
                self.spill_lines = self.spill_lines.max(line / LINE + 1);
                self.values[value].home = Some(Operand::Spill(line));
                self.assembler.emit(encode::STORE, register as Register, 0, Operand::Spill(line));
            }
        }
        register as Register
    }

    fn hold(&mut self, value: usize, register: Register) {
        self.values[value].register = Some(register);
        self.holders[register as usize] = Some(value);
    }

    fn release_if_dead(&mut self, value: usize) {
        let Value { register, home, uses } = &mut self.values[value];
        if uses.is_empty() {
            register.take().into_iter().for_each(|register| self.holders[register as usize] = None);
            self.free_spills.extend(if let Some(Operand::Spill(line)) = home.take() { Some(line) } else { None });
        }
    }
}
