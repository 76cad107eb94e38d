//! Every way of running a CPU kernel gives the same bytes.

use crate::random_models::{MOMENTS, Model};
use crate::support::{FRIDGE, Folder, assert_mentions};

tests! {
    the_avx2_interpreter_agrees: Avx2,
    the_avx512_interpreter_agrees: Avx512,
    avx2_machine_code_agrees: Avx2,
    avx512_machine_code_agrees: Avx512,
    hoisting_changes_nothing,
}

/// A grid, random rates with and without machine code between solves, a grid with a cold half, and laws in time of a
/// small model and of a large one.
fn sweeps() -> Vec<String> {
    let random = (0..4).map(|seed| Model::draw(seed, 3).sweep(500, MOMENTS));
    let queue = "model = 'birth_death'\nparameters = { N = 45, t = [1, 1e3, 1e6] }\noutputs.F = 'cdf(t)'";
    let timed = [Model::draw(1, 2).timed_sweep(200, "F = 'cdf(t)'\nt_p = 'quantile(p)'"), queue.into()];
    random.chain([FRIDGE.into(), crate::cold::HALF_COLD_DOT.into()]).chain(timed).collect()
}

/// The table, and how many of its points the kernel did not vouch for.
fn run(folder: &Folder, flags: &str) -> (Vec<u8>, u64) {
    folder.run("-o t.npy --backend cpu --verify 0").and(flags).succeeds();
    (folder.read("t.npy"), folder.json("t.npy.json")["runs"][0]["repaired"].as_u64().unwrap())
}

/// `how` is what `check` must say of the kernel, so that a test cannot pass on some lesser path.
fn agrees_with_the_baseline(flags: &str, how: &str) {
    let mut repaired = 0;
    for text in sweeps() {
        let folder = Folder::with(&text);
        assert_mentions(&folder.exsweep("check sweep.toml --backend cpu").and(flags).succeeds().out, &[how]);
        let plain = run(&folder, "--simd baseline");
        assert!(run(&folder, flags) == plain, "{text}");
        repaired += plain.1;
    }
    assert!(repaired > 0, "the checks were never put to the test");
}

fn the_avx2_interpreter_agrees() {
    agrees_with_the_baseline("--simd avx2 --interpret", "AVX2 code, interpreted");
}

fn the_avx512_interpreter_agrees() {
    agrees_with_the_baseline("--simd avx512 --interpret", "AVX-512 code, interpreted");
}

fn avx2_machine_code_agrees() {
    agrees_with_the_baseline("--simd avx2", "AVX2 code, compiled");
}

fn avx512_machine_code_agrees() {
    agrees_with_the_baseline("--simd avx512", "AVX-512 code, compiled");
}

/// A compiled model knows of no rows or columns, and so hoists nothing.
fn hoisting_changes_nothing() {
    let options = exsweep::Options::default();
    let sweep = exsweep::Sweep::parse(FRIDGE, &[]).unwrap();
    let table = sweep.run(&options).unwrap();
    let inputs = ["n_c", "g"].map(|name| table.column(name).unwrap());
    let results = sweep.compile(&["n_c", "g"], &options).unwrap().evaluate(&inputs).unwrap();
    for name in ["J", "D", "mean_T"] {
        let bits = |column: Option<&[f64]>| column.unwrap().iter().map(|value| value.to_bits()).collect::<Vec<_>>();
        assert!(bits(results.column(name)) == bits(table.column(name)), "{name}");
    }
    assert_eq!(results.statuses(), table.statuses());
}
