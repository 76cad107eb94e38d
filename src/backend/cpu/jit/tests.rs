//! The encoder, as a disassembler reads it. Nothing is run, so this holds on any processor.

use iced_x86::{Decoder, DecoderOptions, Formatter, IntelFormatter};

use super::encode::{self, Assembler, Operand};
use crate::support::simd::Simd;

const VOUCHED: Operand = Operand::Slot(0);

fn disassembled(bytes: &[u8]) -> Vec<String> {
    let mut formatter = IntelFormatter::new();
    formatter.options_mut().set_number_base(iced_x86::NumberBase::Decimal);
    formatter.options_mut().set_use_pseudo_ops(true);
    let line = |instruction| {
        let mut text = String::new();
        formatter.format(&instruction, &mut text);
        text
    };
    Decoder::new(64, bytes, DecoderOptions::NONE).into_iter().map(line).collect()
}

#[test]
fn every_instruction_is_what_it_is_meant_to_be_with_every_register() {
    let binary = [
        (encode::AND, "vandpd"),
        (encode::XOR, "vxorpd"),
        (encode::ADD, "vaddpd"),
        (encode::SUB, "vsubpd"),
        (encode::MUL, "vmulpd"),
        (encode::DIV, "vdivpd"),
        (encode::MUL_ADD, "vfmadd231pd"),
        (encode::MUL_SUB, "vfmsub231pd"),
        (encode::NEG_MUL_ADD, "vfnmadd231pd"),
    ];
    for (simd, bank, count) in [(Simd::Avx2, "ymm", 16), (Simd::Avx512, "zmm", 32)] {
        let mut sources: Vec<_> = (0..count).map(|at| (Operand::Register(at), format!("{bank}{at}"))).collect();
        // On both sides of where the short displacement ends.
        for offset in [64, 127 * 64, 128 * 64, 1 << 30] {
            sources.push((Operand::Slot(offset), format!("[rdi+{offset}]")));
            sources.push((Operand::Spill(offset), format!("[rsi+{offset}]")));
        }
        for target in 0..count {
            let mut assembler = Assembler::new(simd, VOUCHED);
            let mut expected = Vec::new();
            for (source, name) in &sources {
                for (first, (opcode, mnemonic)) in (0..count).flat_map(|first| binary.map(|op| (first, op))) {
                    assembler.emit(opcode, target, first, *source);
                    expected.push(format!("{mnemonic} {bank}{target},{bank}{first},{name}"));
                }
                for opcode in [encode::LOAD, encode::SQRT, encode::STORE] {
                    assembler.emit(opcode, target, 0, *source);
                }
                expected.push(format!("vmovupd {bank}{target},{name}"));
                expected.push(format!("vsqrtpd {bank}{target},{name}"));
                expected.push(format!("vmovupd {name},{bank}{target}"));
            }
            let lines = disassembled(&assembler.finish(VOUCHED));
            for (index, expected) in expected.iter().enumerate() {
                assert_eq!(&lines[1 + index], expected);
            }
        }
    }
}

#[test]
fn checks_gather_in_a_loop_over_the_vectors() {
    let with_one_check = |simd| {
        let mut assembler = Assembler::new(simd, VOUCHED);
        assembler.require(3, Operand::Register(9));
        disassembled(&assembler.finish(VOUCHED)).join("; ")
    };
    assert_eq!(
        with_one_check(Simd::Avx2),
        "vmovupd ymm15,[rdi]; vcmple_oqpd ymm14,ymm3,ymm9; vandpd ymm15,ymm15,ymm14; vmovupd [rdi],ymm15; \
         add rdi,32; dec rdx; jne 0; vzeroupper; ret"
    );
    assert_eq!(
        with_one_check(Simd::Avx512),
        "kxnorw k1,k0,k0; vcmple_oqpd k1{k1},zmm3,zmm9; vmovupd zmm15{k1}{z},[rdi]; vmovupd [rdi],zmm15; \
         add rdi,64; dec rdx; jne 0; vzeroupper; ret"
    );
}
