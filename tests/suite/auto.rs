//! How `--backend auto` chooses, and stands by its choice. The injected handicaps decide the trials, so nothing here
//! depends on a time.

use exsweep::{Options, Sweep, Verify};

use crate::gpus::LONG_SWEEP;
use crate::interruption::on_small_disk;
use crate::needs::SWIFTSHADER;
use crate::support::{FRIDGE, Folder, assert_mentions};

tests! {
    the_faster_back_end_is_taken: GpuWithF64,
    f32_is_taken_only_when_asked_for: SwiftShader,
    a_resumed_run_keeps_its_back_end: GpuWithF64,
    a_resumed_run_whose_gpu_is_gone_goes_on: Gpu,
    a_run_that_starts_afresh_chooses_afresh: Gpu,
    shards_that_chose_differently_are_merged: Gpu,
    the_cpu_writes_again_what_fails_verification: GpuWithF64,
    nothing_is_printed_that_fails_verification: GpuWithF64,
    the_library_does_again_what_fails_verification: GpuWithF64,
    a_compiled_model_holds_its_trials: GpuWithF64,
}

fn the_faster_back_end_is_taken() {
    let folder = Folder::with(FRIDGE);
    for (handicap, backend) in [("slow-cpu@1", "gpu"), ("slow-gpu@1", "cpu")] {
        for filter in ["", "--where J>0"] {
            let summary = folder.run("-o t.csv --inject").arg(handicap).and(filter).succeeds().err;
            assert_mentions(&summary, &[&format!("takes the {}", backend.to_uppercase()), "points a second"]);
            assert_eq!(summary.contains("read back"), backend == "gpu");
            assert_eq!(folder.json("t.csv.json")["backend"], backend);
            assert!(folder.text("t.csv") == folder.run("--backend").arg(backend).and(filter).succeeds().out);
        }
    }
}

fn f32_is_taken_only_when_asked_for() {
    let folder = Folder::with(FRIDGE);
    for choice in ["--adapter 0", "--inject slow-cpu@1"] {
        let run = |flags| folder.run(choice).and(flags).env("VK_ICD_FILENAMES", SWIFTSHADER).succeeds().err;
        assert_mentions(&run(LONG_SWEEP), &["device  CPU", "f64", "`--precision f32`"]);
        assert_mentions(&run("--precision f32"), &["SwiftShader", "f32"]);
    }
}

fn a_resumed_run_keeps_its_back_end() {
    let beginnings = [
        ("--inject slow-cpu@1", "--inject slow-gpu@1", "--backend gpu"),
        ("--inject slow-gpu@1", "--inject slow-cpu@1", "--backend cpu"),
        ("--backend gpu --precision f32", "", "--backend gpu --precision f32"),
    ];
    for (begun, resumed, whole) in beginnings {
        let folder = Folder::with(FRIDGE);
        on_small_disk(&folder, "t.csv").and(begun).fails(1, &["--resume"]);
        assert_mentions(&folder.run("--resume -o t.csv").and(resumed).succeeds().err, &["in an earlier run"]);
        assert!(folder.text("t.csv") == folder.run(whole).succeeds().out, "{begun}");
    }
}

fn a_resumed_run_whose_gpu_is_gone_goes_on() {
    let folder = Folder::with(FRIDGE);
    on_small_disk(&folder, "t.csv").and("--backend gpu --precision f32").fails(1, &["--resume"]);
    folder.run("--resume -o t.csv --backend cpu").fails(2, &["the back end"]);
    // As if it had begun on hardware, for which a software adapter is no substitute.
    folder.write("t.csv.resume", folder.text("t.csv.resume").replace("began_on_software_adapter", "ignored"));
    let summary = folder.run("--resume -o t.csv").env("CUDA_VISIBLE_DEVICES", "").succeeds().err;
    assert_mentions(&summary, &["in an earlier run", "begun on a GPU", "device  CPU"]);
    assert_eq!(folder.json("t.csv.json")["precision"], "f32");
}

fn a_run_that_starts_afresh_chooses_afresh() {
    let folder = Folder::with(FRIDGE);
    on_small_disk(&folder, "t.csv").and("--backend gpu --precision f32").fails(1, &["--resume"]);
    folder.write("t.csv.partial", &folder.read("t.csv.partial")[..500]);
    assert_mentions(&folder.run("--resume -o t.csv").succeeds().err, &["device  CPU"]);
    assert_eq!(folder.json("t.csv.json")["precision"], "f64");
}

fn shards_that_chose_differently_are_merged() {
    let folder = Folder::with(FRIDGE);
    folder.run("-o 0.csv --shard 0/2 --precision f32 --inject slow-gpu@1").succeeds();
    folder.run("-o 1.csv --shard 1/2 --precision f32 --inject slow-cpu@1").succeeds();
    folder.exsweep("merge 0.csv 1.csv -o t.csv").succeeds();
    let record = folder.json("t.csv.json");
    assert_eq!([&record["backend"], &record["precision"]], ["gpu", "f32"]);

    folder.run("-o 1.csv --shard 1/2 --precision f32 --backend gpu").succeeds();
    folder.exsweep("merge 0.csv 1.csv -o t.csv").fails(2, &["the back end"]);
}

/// The last point is in every sample, and by then the others have been written.
const WRONG_AT_THE_END: &str = "--adapter 0 --batch 100 --inject corrupt@4220";

fn the_cpu_writes_again_what_fails_verification() {
    let folder = Folder::with(FRIDGE);
    for (table, precision) in [("t.csv", "f64"), ("t.npy", "f32"), ("t.parquet", "f32")] {
        folder.run("--backend cpu -o").arg(table).succeeds();
        let exact = folder.read(table);
        let summary =
            folder.run(WRONG_AT_THE_END).and("--precision").arg(precision).arg("-o").arg(table).succeeds().err;
        assert_mentions(&summary, &["warning", "done again on the CPU", "point 4220", "device  CPU"]);
        assert!(folder.read(table) == exact, "{table}");
    }
    // So are the rows of an earlier run.
    on_small_disk(&folder, "u.csv").and("--adapter 0").fails(1, &["--resume"]);
    folder.run(WRONG_AT_THE_END).and("--resume -o u.csv").succeeds();
    assert!(folder.read("u.csv") == folder.read("t.csv"));
    assert_eq!(folder.json("u.csv.json")["backend"], "cpu");
}

fn nothing_is_printed_that_fails_verification() {
    let folder = Folder::with(FRIDGE);
    let exact = folder.run("--backend cpu").succeeds();
    let outcome = folder.run(WRONG_AT_THE_END).succeeds();
    assert!(outcome.out == exact.out && outcome.err.contains("done again on the CPU"), "{}", outcome.err);

    // This point is not among those that are verified ahead. The rows before it stay only if they all were verified.
    let late = |flags| folder.run("--set g=1:2:40 --adapter 0 --batch 10 --threads 1 --inject corrupt@664").and(flags);
    let outcome = late("--verify all").succeeds();
    assert_mentions(&outcome.err, &["done again on the CPU", "then CPU"]);
    assert_eq!(outcome.csv().rows.len(), 840);
    late("--verify 800").fails(3, &["point 664", "rows have been printed"]);
}

fn the_library_does_again_what_fails_verification() {
    let sweep = Sweep::parse(FRIDGE, &["n_c=0.1", "g=1,2,3"]).unwrap();
    let exact = sweep.run(&Options::default()).unwrap();
    let mut options = Options::default();
    options.adapter = Some("0".into());
    options.verify = Verify::All;
    options.batch = Some(1);
    options.inject("corrupt@2");
    let table = sweep.run(&options).unwrap();
    assert_eq!(table.column("J"), exact.column("J"));
    assert_mentions(&table.summary().warnings().concat(), &["done again on the CPU"]);

    let model = sweep.compile(&["g"], &options).unwrap();
    model.evaluate(&[&[1.0, 2.0]]).unwrap();
    assert!(model.warnings().is_empty() && !model.device().starts_with("CPU"));
    assert_eq!(model.evaluate(&[&[1.0, 2.0, 3.0]]).unwrap().column("J"), exact.column("J"));
    assert_mentions(&model.warnings().concat(), &["done again on the CPU", "earlier calls"]);
    assert!(model.device().starts_with("CPU"));
}

fn a_compiled_model_holds_its_trials() {
    let sweep = Sweep::parse(FRIDGE, &[]).unwrap();
    for (handicap, takes_cpu) in [("slow-cpu@1", false), ("slow-gpu@1", true)] {
        let mut options = Options::default();
        options.inject(handicap);
        assert_eq!(sweep.compile(&["n_c", "g"], &options).unwrap().device().starts_with("CPU"), takes_cpu);
    }
}
