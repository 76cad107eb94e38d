use super::*;
use crate::cli::SELFTEST_CASES;
use crate::engine::{Batch, Structure};
use crate::input::Sweep;

/// The bits of every result, and the doubts.
fn run(sweep: &Sweep, layout: &Layout, simd: Simd, compiles: bool) -> (Vec<u64>, Vec<bool>) {
    let (structure, mut batch, mut results) =
        (Structure::new(sweep, &sweep.grid.point(0)).unwrap(), Batch::default(), Columns::default());
    let kernel = Kernel::with(structure.gpu_plan().unwrap(), &sweep.grid, layout, &[], |tape| {
        Program::with(tape, simd, compiles)
    });
    batch.reset(sweep, 1..sweep.points());
    let doubtful = kernel.run(Points { inputs: &batch.values, first: 1 }, &mut results);
    ((0..results.count()).flat_map(|column| results.column(column)).map(|value| value.to_bits()).collect(), doubtful)
}

#[test]
fn machine_code_interpreter_and_hoisting_agree_bit_for_bit() {
    let mut doubts = 0;
    for (name, text) in SELFTEST_CASES {
        let sweep = Sweep::parse(text, &[]).unwrap();
        let plain = run(&sweep, &Layout::scattered(), Simd::Baseline, false);
        doubts += plain.1.iter().filter(|&&doubtful| doubtful).count();
        for simd in [Simd::Baseline, Simd::Avx2, Simd::Avx512] {
            for compiles in [false, true] {
                assert!(run(&sweep, &Layout::of(&sweep.grid), simd, compiles) == plain, "{name}, {simd:?}, {compiles}");
            }
        }
    }
    assert!(doubts > 0, "the checks were never put to the test");
}
