//! The few x86-64 instructions that tapes need, in their VEX (AVX2) and EVEX (AVX-512) encodings.
//!
//! Generated functions take the slots in `rdi`, the spill area in `rsi` and the number of vectors in `rdx`.

use crate::support::simd::Simd;

pub type Register = u8;

#[derive(Clone, Copy, PartialEq)]
pub enum Operand {
    Register(Register),
    /// Byte offsets.
    Slot(u32),
    Spill(u32),
}

/// An opcode map (1 is `0F`, 2 is `0F 38`) and an opcode, all on packed doubles.
#[derive(Clone, Copy)]
pub struct Opcode(u8, u8);

pub const LOAD: Opcode = Opcode(1, 0x10);
pub const STORE: Opcode = Opcode(1, 0x11);
pub const SQRT: Opcode = Opcode(1, 0x51);
pub const AND: Opcode = Opcode(1, 0x54);
pub const XOR: Opcode = Opcode(1, 0x57);
pub const ADD: Opcode = Opcode(1, 0x58);
pub const MUL: Opcode = Opcode(1, 0x59);
pub const SUB: Opcode = Opcode(1, 0x5c);
pub const DIV: Opcode = Opcode(1, 0x5e);
const COMPARE: Opcode = Opcode(1, 0xc2);
/// The 231 forms, whose target is the term.
pub const MUL_ADD: Opcode = Opcode(2, 0xb8);
pub const MUL_SUB: Opcode = Opcode(2, 0xba);
pub const NEG_MUL_ADD: Opcode = Opcode(2, 0xbc);

/// Less or equal, and false for not-a-number.
const LESS_EQUAL: u8 = 0x12;
/// AVX2 has no mask registers, so its last two vector registers hold the checks and a comparison.
const CHECKS: Register = 15;
const COMPARISON: Register = 14;

const RSI: u8 = 6;
const RDI: u8 = 7;
/// Of AVX-512.
const VECTOR_BYTES: u32 = 64;
/// The W bit of a prefix.
const WIDE: u8 = 0x80;
/// The modes of the ModR/M byte.
const SHORT_OFFSET: u8 = 0x40;
const LONG_OFFSET: u8 = 0x80;
const DIRECT: u8 = 0xc0;

pub struct Assembler {
    bytes: Vec<u8>,
    is_evex: bool,
}

impl Assembler {
    /// Starts the loop over vectors. `vouched` is where the outcome of the checks is kept.
    pub fn new(simd: Simd, vouched: Operand) -> Self {
        let mut assembler = Self { bytes: Vec::new(), is_evex: simd == Simd::Avx512 };
        match assembler.is_evex {
            true => assembler.bytes.extend([0xc5, 0xfc, 0x46, 0xc8]), // kxnorw k1, k0, k0
            false => assembler.emit(LOAD, CHECKS, 0, vouched),
        }
        assembler
    }

    pub fn registers(&self) -> usize {
        if self.is_evex { 32 } else { COMPARISON as usize }
    }

    /// `target = first op second`. Instructions with one source take `first` as 0.
    pub fn emit(&mut self, opcode: Opcode, target: Register, first: Register, second: Operand) {
        self.emit_masked(opcode, target, first, second, 0);
    }

    /// `mask` is the EVEX field: the mask register, and 0x80 for zeroing.
    fn emit_masked(
        &mut self,
        Opcode(map, opcode): Opcode,
        target: Register,
        first: Register,
        second: Operand,
        mask: u8,
    ) {
        let (base, offset) = match second {
            Operand::Register(register) => (register, None),
            Operand::Slot(offset) => (RDI, Some(offset)),
            Operand::Spill(offset) => (RSI, Some(offset)),
        };
        let encodable = if self.is_evex { 32 } else { 16 };
        assert!(target.max(first).max(base) < encodable, "no such register");
        assert!(offset.is_none_or(|offset| offset.is_multiple_of(VECTOR_BYTES)), "not the start of a line");

        // Both prefixes hold the high bits of register numbers inverted.
        let inverted = |register: u8, bit: u8| !register >> bit & 1;
        let extensions = inverted(target, 3) << 7 | inverted(base, 4) << 6 | inverted(base, 3) << 5;
        // The last bits stand for the prefix 66, which means doubles; in VEX, the one before them for 256 bits.
        let source = (!first & 15) << 3 | 0b101;
        if self.is_evex {
            let bits_512 = 0x40 | inverted(first, 4) << 3 | mask;
            self.bytes.extend([0x62, extensions | inverted(target, 4) << 4 | map, WIDE | source, bits_512]);
        } else {
            // Only the fused instructions, of map 2, need it to tell doubles from floats.
            let wide = if map == 2 { WIDE } else { 0 };
            self.bytes.extend([0xc4, extensions | map, wide | source]);
        }

        let registers = (target & 7) << 3 | base & 7;
        match offset {
            None => self.bytes.extend([opcode, DIRECT | registers]),
            // EVEX counts a one-byte displacement in whole vectors.
            Some(offset) if self.is_evex && offset / VECTOR_BYTES <= i8::MAX as u32 => {
                self.bytes.extend([opcode, SHORT_OFFSET | registers, (offset / VECTOR_BYTES) as u8]);
            }
            Some(offset) => {
                self.bytes.extend([opcode, LONG_OFFSET | registers]);
                self.bytes.extend(offset.to_le_bytes());
            }
        }
    }

    pub fn require(&mut self, less: Register, more: Operand) {
        match self.is_evex {
            true => self.emit_masked(COMPARE, 1, less, more, 1),
            false => self.emit(COMPARE, COMPARISON, less, more),
        }
        self.bytes.push(LESS_EQUAL);
        if !self.is_evex {
            self.emit(AND, CHECKS, CHECKS, Operand::Register(COMPARISON));
        }
    }

    pub fn finish(mut self, vouched: Operand) -> Vec<u8> {
        if self.is_evex {
            self.emit_masked(LOAD, CHECKS, 0, vouched, 0x81);
        }
        self.emit(STORE, CHECKS, 0, vouched);
        self.bytes.extend([0x48, 0x83, 0xc7, if self.is_evex { 64 } else { 32 }]); // add rdi, one vector
        self.bytes.extend([0x48, 0xff, 0xca, 0x0f, 0x85]); // dec rdx; jnz to the start
        self.bytes.extend((-(self.bytes.len() as i32 + 4)).to_le_bytes());
        self.bytes.extend([0xc5, 0xf8, 0x77, 0xc3]); // vzeroupper; ret
        self.bytes
    }
}
