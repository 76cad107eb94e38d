//! GPUs that are small, odd, absent or failing.

use crate::needs::{SWIFTSHADER, radeon_driver};
use crate::support::{Csv, Exsweep, FRIDGE, Folder, assert_close, assert_mentions, exsweep, project};

tests! {
    the_selftest_passes: Gpu,
    an_adapter_without_f64_takes_f32: SwiftShader,
    auto_declines_a_software_adapter: SwiftShader,
    without_an_adapter_only_gpu_fails: SwiftShader,
    a_broken_adapter_is_survived_under_auto: BrokenGpu,
    faults_end_a_gpu_run_and_leave_no_table: Gpu,
    faults_send_an_auto_run_to_the_cpu: Gpu,
    faults_are_caught_between_the_dispatches_of_a_search: Gpu,
    a_workgroup_does_not_go_on_from_an_earlier_batch: Gpu,
    a_corrupted_result_is_caught: Gpu,
    more_points_than_one_dispatch_or_buffer_holds: Gpu,
    bytes_do_not_depend_on_threads_or_batches: Gpu,
    few_refrigerators_need_repair_in_f32: Gpu,
    a_swept_field_stays_on_the_device: Gpu,
    long_loops_are_split_between_dispatches: Gpu,
    a_model_that_does_not_fit_says_why: Gpu,
    rough_quotients_and_roots_are_refined: GpuWithF64,
    comparisons_that_miss_nan_are_replaced: GpuWithF64,
    arithmetic_beyond_remedy_is_refused: GpuWithF64,
    a_gpu_that_the_scheduler_withholds_is_left_alone: BrokenGpu,
}

const FAULTS: [&str; 5] = ["lost@2", "allocation@2", "timeout@2", "dropped@1", "dropped@5"];

pub fn on_broken_gpu(command: Exsweep) -> Exsweep {
    command.env("VK_ICD_FILENAMES", radeon_driver()).env("RADV_FORCE_FAMILY", "navi21")
}

/// Enough work for `auto` to look for a GPU, of which one shard is quick.
pub const LONG_SWEEP: &str = "--set n_c=0.1:0.2:100000000 --shard 0/10000000";

fn the_selftest_passes() {
    let report = exsweep(["selftest"]).succeeds().out;
    assert_mentions(&report, &["adapter", "driver", "ok     stiff", "unrolled", "workgroup", " 0 failed"]);
    assert_mentions(&report, &["points per second", "cpu f64", "gpu f32"]);
    for job in ["small", "dense", "timed"] {
        let line = report.lines().find(|line| line.starts_with(job)).unwrap();
        let speeds = line.split_whitespace().filter_map(|word| word.replace(',', "").parse::<u64>().ok());
        assert!(speeds.filter(|&speed| speed > 0).count() >= 2, "{line}");
    }
}

fn an_adapter_without_f64_takes_f32() {
    let folder = Folder::with(FRIDGE);
    let run = |flags| folder.run(flags).env("VK_ICD_FILENAMES", SWIFTSHADER);
    assert_mentions(&run("--backend gpu").succeeds().err, &["SwiftShader", "software adapter", "f32", "within 1e-4"]);
    run("--backend gpu --precision f64").fails(1, &["has no f64"]);
    exsweep(["selftest"]).env("VK_ICD_FILENAMES", SWIFTSHADER).succeeds();
}

fn auto_declines_a_software_adapter() {
    let outcome = Folder::with(FRIDGE).run(LONG_SWEEP).env("VK_ICD_FILENAMES", SWIFTSHADER).succeeds();
    assert_mentions(&outcome.err, &["device  CPU", "no hardware GPU"]);
}

fn without_an_adapter_only_gpu_fails() {
    let folder = Folder::with(FRIDGE);
    let without = |command: Exsweep| command.env("VK_ICD_FILENAMES", "/nonexistent");
    without(folder.run("--backend gpu")).fails(1, &["no GPU adapter"]);
    without(exsweep(["selftest"])).fails(1, &["no GPU adapter"]);
    without(folder.run(LONG_SWEEP)).succeeds();
    assert_mentions(&without(exsweep(["devices"])).succeeds().out, &["takes the CPU", "no adapter"]);
    folder.run("--backend gpu --adapter nonesuch").fails(1, &["nonesuch"]);
}

fn a_broken_adapter_is_survived_under_auto() {
    let folder = Folder::with(FRIDGE);
    on_broken_gpu(folder.run("--backend gpu")).fails(1, &["the GPU failed"]);
    assert_mentions(
        &on_broken_gpu(folder.run("-o t.csv").and(LONG_SWEEP)).succeeds().err,
        &["warning", "going on with the CPU"],
    );
    assert_mentions(&folder.json("t.csv.json")["runs"][0]["warnings"].to_string(), &["the GPU failed"]);
    assert_eq!(folder.text("t.csv"), folder.run("--backend cpu").and(LONG_SWEEP).succeeds().out);
}

/// Batches so large that the device cannot be done when a wait of no time ends.
fn with_fault(folder: &Folder, fault: &str) -> Exsweep {
    folder.run("-o t.csv --set n_c=0.1:0.2:1000 --set g=1:9:200 --batch 20000 --threads 1 --inject").arg(fault)
}

fn faults_end_a_gpu_run_and_leave_no_table() {
    for fault in FAULTS {
        let folder = Folder::with(FRIDGE);
        let outcome = with_fault(&folder, fault).and("--backend gpu").fails(1, &["the GPU failed"]);
        assert!(!outcome.err.contains("panicked") && !folder.path("t.csv").exists(), "{fault}: {}", outcome.err);
    }
}

pub fn assert_tables_agree(got: &Csv, exact: &Csv, column: &str, tolerance: f64) {
    assert_eq!(got.texts("status"), exact.texts("status"));
    for (got, exact) in got.numbers(column).into_iter().zip(exact.numbers(column)) {
        assert_close(got, exact, tolerance);
    }
}

fn faults_send_an_auto_run_to_the_cpu() {
    let folder = Folder::with(FRIDGE);
    with_fault(&folder, "lost@1").and("--backend cpu").succeeds();
    let exact = Csv::parse(&folder.text("t.csv"));
    for fault in FAULTS {
        assert_mentions(&with_fault(&folder, fault).and("--adapter 0").succeeds().err, &["going on with the CPU"]);
        assert_mentions(&folder.json("t.csv.json")["runs"][0]["warnings"].to_string(), &["the GPU failed"]);
        assert_tables_agree(&Csv::parse(&folder.text("t.csv")), &exact, "J", 1e-4);
    }
}

/// A dispatch that is dropped counts no unfinished workgroups, and so looks like the last.
fn faults_are_caught_between_the_dispatches_of_a_search() {
    let folder = Folder::with("model = 'fridge5'\nparameters.p = [0.1, 0.5, 0.9]\noutputs.time = 'quantile(p)'");
    for fault in ["lost@2", "allocation@2", "dropped@1", "dropped@2"] {
        let run =
            folder.run("--backend gpu --precision f32 --kernel workgroup --batch 1 --threads 1 --inject").arg(fault);
        run.fails(1, &["the GPU failed"]);
    }
}

/// Without its first dispatch, a batch finds cells that say that all is done.
fn a_workgroup_does_not_go_on_from_an_earlier_batch() {
    let folder = Folder::with("model = 'fridge5'\nparameters.p = 0.5\noutputs.time = 'quantile(p)'");
    let flags = "--set p=0.1:0.9:12 --backend gpu --precision f32 --kernel workgroup --batch 1 --threads 1 --verify 0";
    assert_eq!(folder.run(flags).and("--inject late@5").succeeds().out, folder.run(flags).succeeds().out);
}

fn a_corrupted_result_is_caught() {
    let folder = Folder::with(FRIDGE);
    folder.run("-o t.csv --backend gpu --precision f32 --inject corrupt@4220").fails(3, &["point 4220", "column `J`"]);
    assert_eq!(folder.names(), ["sweep.toml"]);
}

/// A dispatch holds 65,535 workgroups of 64 points. The filter keeps any row that is not the closed form.
fn more_points_than_one_dispatch_or_buffer_holds() {
    let folder = Folder::with(
        r#"transition = [{ from = "0", to = "1", rate = "a", back = "b", count = { n = 1 } }]
        parameters = { a = { from = 1, to = 2, points = 4500 }, b = { from = 1, to = 2, points = 1001 } }
        outputs = { J = "J(n)" }"#,
    );
    for flags in ["--batch 5000000", "--kernel workgroup --set a=1:2:70 --batch 100000"] {
        let outcome = folder
            .run("--backend gpu --precision f32")
            .and(flags)
            .and("--where")
            .arg("not abs(J*(a + b)/(a*b) - 1) < 1e-5")
            .succeeds();
        assert_eq!(outcome.out, "a,b,J,status\n");
        assert_mentions(&outcome.err, &["recomputed  0 points", "flagged  no rows"]);
    }
}

fn bytes_do_not_depend_on_threads_or_batches() {
    let folder = Folder::with(FRIDGE);
    let table = |flags| folder.run("--backend gpu --precision f32").and(flags).succeeds().out;
    let usual = table("");
    assert!(["--threads 1 --batch 4221", "--threads 5 --batch 77"].into_iter().all(|flags| table(flags) == usual));
}

fn few_refrigerators_need_repair_in_f32() {
    let folder = Folder::with("");
    folder.exsweep("run -o t.npy --backend gpu --precision f32").arg(project("benches/fridge.toml")).succeeds();
    assert!(folder.json("t.npy.json")["runs"][0]["repaired"].as_u64().unwrap() < 50_000);
}

fn a_swept_field_stays_on_the_device() {
    let folder = Folder::with("");
    let sweep = project("sweeps/fluctuation_theorem.toml");
    folder.exsweep("run -o t.npy --backend gpu --precision f32").arg(sweep).succeeds();
    assert!(folder.json("t.npy.json")["runs"][0]["repaired"].as_u64().unwrap() <= 4);
}

/// With 200 states all joined, one lane does more iterations than lavapipe allows in one dispatch.
fn long_loops_are_split_between_dispatches() {
    let rule =
        |step| format!(r#"{{ set = {{ x = "mod(x + {step}, 200)" }}, rate = "k*(2 + sin(x*{step}))", back = 1 }},"#);
    let rules: String = (1..=100).map(rule).collect();
    let folder = Folder::with(format!(
        "transition = [{rules}]\nvariables.x = {{ min = 0, max = 199 }}\nparameters.k = [1, 2]\nexcursion.A = 'x == 0'\noutputs.m = 'moment(T, 3)'"
    ));
    let [gpu, cpu] = ["gpu", "cpu"].map(|backend| folder.run("--verify 0 --backend").arg(backend).succeeds());
    assert_mentions(&gpu.err, &["recomputed  0 points"]);
    let report = folder.exsweep("check sweep.toml --backend gpu --set k=1:2:1000").succeeds().out;
    assert_mentions(&report, &["factoring in storage"]);
    assert!(lanes_of_a_dispatch(&report) >= 8192, "{report}");
    assert_tables_agree(&gpu.csv(), &cpu.csv(), "m", 1e-4);
}

/// From what `check` says of a kernel.
fn lanes_of_a_dispatch(report: &str) -> u64 {
    let number_before = |words: &str| -> u64 {
        report.split(words).next().unwrap().rsplit(' ').next().unwrap().replace(',', "").parse().unwrap()
    };
    number_before(" lanes to a point") * number_before(" points a dispatch")
}

fn a_model_that_does_not_fit_says_why() {
    let run = || exsweep(["run"]).arg(project("tests/cases/large/long_queue.toml"));
    run().and("--backend gpu").fails(1, &["does not fit", "256"]);
    assert_mentions(&run().and("--adapter 0").succeeds().err, &["takes the CPU", "does not fit"]);
}

/// Its rates take quotients, roots and logarithms on the device, and its law in time normalises.
const ARITHMETIC: &str = r#"
transition = [
  { from = "0", to = "1", rate = "sqrt(a*b)", back = "a/b" },
  { from = "1", to = "2", rate = "log(2 + a*b)", back = "tanh(a*b)", count = { n = 1 } },
]
parameters = { a = { from = 0.5, to = 2, points = 2 }, b = { from = 1, to = 3, points = 200 } }
excursion.A = ["0"]
outputs = { J = "J(n)", done = "cdf(1)" }
"#;

/// With 22 bits, as in f32, no point would pass.
fn rough_quotients_and_roots_are_refined() {
    let folder = Folder::with(ARITHMETIC);
    for kernel in ["unrolled", "workgroup"] {
        let outcome = folder.run("--backend gpu --verify all --inject rough@22 --kernel").arg(kernel);
        assert_mentions(&outcome.succeeds().err, &["refine", "recomputed  0 points", "verified  400 points"]);
    }
}

/// The first rate is a product that overflows, times zero.
fn comparisons_that_miss_nan_are_replaced() {
    let folder = Folder::with(ARITHMETIC.replace("sqrt(a*b)", "if(exp(400*a*b)*0 < 1, a, b)"));
    let outcome = folder.run("--backend gpu --verify all --inject blind@1").succeeds();
    assert_mentions(&outcome.err, &["miss NaN", "verified  400 points"]);
    assert!(!folder.run("--backend gpu").succeeds().err.contains("the GPU's f64"));
}

fn arithmetic_beyond_remedy_is_refused() {
    let folder = Folder::with(ARITHMETIC);
    folder.run("--backend gpu --inject rough@4").fails(1, &["cannot divide", "--precision f32"]);
    assert_mentions(&folder.run("--adapter 0 --inject rough@4").succeeds().err, &["cannot divide", "device  CPU"]);
}

/// This GPU fails if it is opened, which shows whether it was.
fn a_gpu_that_the_scheduler_withholds_is_left_alone() {
    let folder = Folder::with(FRIDGE);
    let withholding = [("ROCR_VISIBLE_DEVICES", "1"), ("CUDA_VISIBLE_DEVICES", ""), ("SLURM_JOB_ID", "7")];
    for (variable, value) in withholding {
        let run = |flags: &str| on_broken_gpu(folder.run(flags)).env(variable, value);
        let summary = run(LONG_SWEEP).succeeds().err;
        assert!(summary.contains("is withheld") && !summary.contains("the GPU failed"), "{summary}");
        run("--backend gpu").fails(1, &["is withheld", "--adapter 0"]);
        run("--backend gpu --adapter 0").fails(1, &["the GPU failed"]);
        assert_mentions(&on_broken_gpu(exsweep(["devices"])).env(variable, value).succeeds().out, &["withheld"]);
    }
    let given = on_broken_gpu(folder.run("--backend gpu")).env("SLURM_JOB_ID", "7").env("ROCR_VISIBLE_DEVICES", "0");
    given.fails(1, &["the GPU failed"]);
}
