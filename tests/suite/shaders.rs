//! What the shaders are like on a real GPU, as far as that can be told without one, and what they can vouch for.

use crate::gpus::assert_tables_agree;
use crate::needs::python;
use crate::random_models::{FLUCTUATIONS, Model};
use crate::support::{BINARY, Exsweep, Floor, Folder, assert_mentions, exsweep, project, seeds};

tests! {
    no_shipped_sweep_spills_a_register: AmdCompiler,
    a_shader_that_spills_fails_the_report: AmdCompiler,
    what_fits_in_registers_is_unrolled: GpuWithF64,
    matrices_are_factored_in_workgroup_memory: GpuWithF64,
    a_point_does_not_depend_on_its_workgroup: Gpu,
    searches_too_large_to_unroll_stay_on_the_device: GpuWithF64,
    dense_models_are_vouched_for_in_f32: Gpu,
    random_dense_models_keep_the_promise_of_f32: Gpu,
    a_formula_that_cancels_on_the_device_is_not_believed: GpuWithF64,
}

fn report(arguments: &str) -> Exsweep {
    let mut command = python();
    command.arg("benches/amd/report.py").env("EXSWEEP", BINARY).current_dir(project(""));
    Exsweep(command).and(arguments)
}

fn no_shipped_sweep_spills_a_register() {
    let table = report("--quick").succeeds().out;
    assert_mentions(
        &table,
        &["| fridge | f64 |", "| timed | f32 |", "| dense64 | f64 |", "| fridge_phase, filtered |"],
    );
    // Each of its structures has shaders of its own, and in f32 some only just fit.
    report("sweeps/fixation.toml --set mutants=1:49:13 --verify 0").succeeds();
}

fn a_shader_that_spills_fails_the_report() {
    report("sweeps/queue_busy_period.toml --kernel unrolled --shard 999/1000").fails(1, &["spill"]);
}

fn kernels_of(sweep: &str, flags: &str) -> String {
    exsweep(["check"]).arg(project(sweep)).and("--backend gpu").and(flags).succeeds().out
}

fn what_fits_in_registers_is_unrolled() {
    for sweep in ["benches/fridge.toml", "benches/timed.toml"] {
        assert_mentions(&kernels_of(sweep, ""), &["one invocation to a point"]);
    }
    assert_mentions(&kernels_of("sweeps/queue_busy_period.toml", "--precision f32"), &["one invocation to a point"]);
    assert_mentions(&kernels_of("sweeps/queue_busy_period.toml", "--precision f64"), &["lanes to a point"]);
}

fn matrices_are_factored_in_workgroup_memory() {
    for (model, points) in [("dense16", "4 points"), ("dense32", "1 point"), ("dense64", "1 point")] {
        let kernels = kernels_of(&format!("tests/cases/large/{model}.toml"), "");
        assert_mentions(&kernels, &[&format!("{points} to a workgroup, factoring in workgroup memory")]);
    }
}

/// Teams that share a workgroup wait for each other's searches, and the last workgroup of a batch has idle ones.
fn a_point_does_not_depend_on_its_workgroup() {
    let folder = Folder::with(
        r#"model = "fridge5"
        parameters = { x = [-3, -0.5, 1e-4, 0.2, 1, 4, 30], n_c = [0, 0.01, 0.2] }
        outputs = { growth = "scgf(cold, x)", rate = "rate_function(cold, x/20)", time = "quantile(fermi(x))" }"#,
    );
    let run =
        |batch| folder.run("--backend gpu --precision f32 --kernel workgroup --verify 0 --batch").arg(batch).succeeds();
    let together = run("21");
    assert!(!together.err.contains("recomputed  21 points"), "{}", together.err);
    assert_eq!(together.out, run("2").out);
}

fn searches_too_large_to_unroll_stay_on_the_device() {
    let folder = Folder::with(
        r#"transition = [{ set = { x = "mod(x + 1, n)" }, rate = "f*(2 + sin(x))", back = 1, current = { q = 1 } }]
        variables.x = { min = 0, max = "n - 1" }
        parameters = { n = 20, f = [0.5, 2] }
        excursion.A = "x == 0"
        outputs = { growth = "scgf(q, 0.3)", rate = "rate_function(q, 0.5)", time = "quantile(0.9)" }"#,
    );
    let [gpu, cpu] = ["gpu", "cpu"].map(|backend| folder.run("--backend").arg(backend).succeeds());
    assert!(gpu.err.contains("recomputed  0 points") && !gpu.err.contains("on the CPU"), "{}", gpu.err);
    for column in ["growth", "rate", "time"] {
        assert_tables_agree(&gpu.csv(), &cpu.csv(), column, 1e-9);
    }
}

fn dense_models_are_vouched_for_in_f32() {
    let folder = Folder::with(
        std::fs::read_to_string(project("tests/cases/large/dense32.toml")).unwrap()
            + "var_q = 'var(q)'\nvar_S = 'var(entropy)'",
    );
    let run = |flags| folder.run("--set f=0.5,3 --set b=0.05:1:200").and(flags).succeeds();
    let gpu = run("--backend gpu --precision f32");
    assert_mentions(&gpu.err, &["recomputed  0 points"]);
    let cpu = run("--backend cpu");
    for column in ["D", "var_q", "var_S", "var_T"] {
        assert_tables_agree(&gpu.csv(), &cpu.csv(), column, 1e-4);
    }
}

fn random_dense_models_keep_the_promise_of_f32() {
    let mut options = exsweep::Options::default();
    options.backend = exsweep::Backend::Gpu;
    options.precision = Some(exsweep::Precision::F32);
    options.verify = exsweep::Verify::All;
    let mut floor = Floor::default();
    for (seed, line) in seeds(10).zip(FLUCTUATIONS.trim().lines().cycle()) {
        let range = ["0.1, 10", "1e-3, 1e3"][seed as usize % 2];
        let text = Model::dense(seed).sweep(6, line).replace("1e-6, 1e6", range);
        floor.add(&exsweep::Sweep::parse(&text, &[]).unwrap().run(&options).unwrap_or_else(|error| panic!("{error}")));
    }
    floor.require(0.4);
}

/// Each `a - b` is lost in rounding, and so are the differences of exponentials, which are tiny as well.
fn a_formula_that_cancels_on_the_device_is_not_believed() {
    let rates = [
        ("f32", "if((a - b)*a > 0, 1, 2)"),
        ("f32", "1 + 1e9*a*(a - b)"),
        ("f32", "1 + 100*sqrt(abs(a - b))"),
        ("f64", "1e60*abs(exp(-100*a*b) - exp(-100*a*a))"),
    ];
    for (precision, rate) in rates {
        let folder = Folder::with(format!(
            "transition = [{{ from = '0', to = '1', rate = '{rate}', back = 1e7 }}]
            parameters = {{ a = [1.0000000001, 1.0000000002], b = {{ from = 1, to = 1.000000001, points = 200 }} }}
            outputs.p = \"steady(at('1'))\""
        ));
        folder.run("--backend gpu --verify all --precision").arg(precision).succeeds();
    }
}
