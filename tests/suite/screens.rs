//! `--where` on a GPU: the table is that of filtering every point on the host, and far less comes back.

use crate::support::{FRIDGE, Folder, assert_mentions, project};

tests! {
    a_screen_changes_no_table_in_f32: Gpu,
    a_screen_changes_no_table_in_f64: GpuWithF64,
    a_row_on_the_edge_is_decided_by_the_host: Gpu,
    several_kernels_of_either_form_share_a_screen: Gpu,
    inputs_that_differ_at_every_point_are_screened: Gpu,
    a_scan_reads_back_less_than_a_tenth: Gpu,
    what_cannot_be_screened_says_why: Gpu,
    a_faulty_screen_ends_a_gpu_run: Gpu,
    a_faulty_screen_sends_an_auto_run_to_the_cpu: GpuWithF64,
}

/// Returns the rows that are kept, and the share of the bytes that are read back.
#[track_caller]
fn compare(folder: &Folder, flags: &str, filter: &str) -> (u64, f64) {
    let run = |table: &str, more: &str| {
        folder.run("--backend gpu -o").arg(table).and(flags).and(more).arg("--where").arg(filter).succeeds();
        folder.json(&format!("{table}.json"))["runs"][0].clone()
    };
    let screened = run("screened.csv", "");
    let whole = run("whole.csv", "--read-all");
    assert!(folder.read("screened.csv") == folder.read("whole.csv"), "{filter}");
    for key in ["points", "rows", "repaired", "flagged", "examples", "verified"] {
        assert_eq!(screened[key], whole[key], "{key} under {filter}");
    }
    let bytes = |run: &serde_json::Value| run["bytes_read_back"].as_f64().unwrap();
    (screened["rows"].as_u64().unwrap(), bytes(&screened) / bytes(&whole))
}

/// The grid has zero rates, and the last output is not a number on part of it.
fn screens_change_no_table(precision: &str) {
    let folder = Folder::with(format!("{FRIDGE}ratio = 'D/J^2'\nroot = 'sqrt(1.5 - mean_T/5)*log(1e-4 + J)'"));
    let flags = format!("--precision {precision} --batch 1000 --verify 20");
    let filters = [
        "J > 0.012",
        "status != 'ok'",
        "if(g > 10, ratio < 300, J*g < 0.001) and n_c > 0.1",
        "mod(floor(1000*J), 7) == 3",
        "max(J, 0.012) > 0.0121",
        "0",
    ];
    for filter in filters {
        let (rows, share) = compare(&folder, &flags, filter);
        assert!(share < 0.8 && (rows > 0) == (filter != "0"), "{filter}: {rows} rows, {share}");
    }
}

fn a_screen_changes_no_table_in_f32() {
    screens_change_no_table("f32");
}

fn a_screen_changes_no_table_in_f64() {
    screens_change_no_table("f64");
}

/// No f32 lies between a value of the table and these thresholds, so the device cannot tell them apart.
fn a_row_on_the_edge_is_decided_by_the_host() {
    let folder = Folder::with(format!("{FRIDGE}ratio = 'D/J^2'"));
    let flags = "--precision f32 --verify 0";
    let value = folder.run("--backend gpu").and(flags).succeeds().csv().numbers("ratio")[2345];
    let [below, above] = [1.0 - 1e-13, 1.0 + 1e-13].map(|factor| value * factor);
    assert_eq!(compare(&folder, flags, &format!("ratio > {below:e} and ratio < {above:e}")).0, 1);
    assert_eq!(compare(&folder, flags, &format!("ratio == {value:e}")).0, 1);
    assert_eq!(compare(&folder, flags, &format!("(ratio - {below:e})*g > 0 and 1/({above:e} - ratio) > 0")).0, 1);
}

fn several_kernels_of_either_form_share_a_screen() {
    let folder = Folder::with(
        r#"model = "fridge5"
        parameters = { n_c = [0, 0.05, 0.2], g = { from = 1, to = 9, points = 70 } }
        outputs = { J = "J(cold)", done = "cdf(1)", sure = "cdf(inf)", growth = "scgf(cold, 0.5)" }"#,
    );
    for kernel in ["unrolled", "workgroup"] {
        let flags = format!("--precision f32 --verify 5 --kernel {kernel}");
        let (rows, share) = compare(&folder, &flags, "growth*done*sure > J/2 and g > 8");
        assert!(rows > 0 && share < 0.7, "{rows} rows, {share}");
    }
}

fn inputs_that_differ_at_every_point_are_screened() {
    let folder = Folder::with(
        r#"model = "fridge8"
        samples = 3000
        parameters = { n_c = { uniform = [0.02, 0.2] }, g = { log_uniform = [0.1, 20] } }
        outputs = { J = "J(cold)", scaled = "J*erf(g*n_c)" }"#,
    );
    let (rows, share) = compare(&folder, "--precision f32 --verify 9 --shard 1/2", "scaled > 0.01");
    assert!(rows > 0 && share < 0.8, "{rows} rows, {share}");
}

/// The billion-point scan of the benchmarks, on a coarser grid.
fn a_scan_reads_back_less_than_a_tenth() {
    let folder = Folder::with(std::fs::read(project("sweeps/fridge_phase.toml")).unwrap());
    let grid = "--set n_c=0.001:0.2:400 --set g=0.1:20:500";
    let (rows, share) = compare(&folder, grid, "tur < 2.01");
    assert!(rows > 5000 && share < 0.1, "{rows} rows, {share}");
    assert_mentions(
        &folder.run("--backend gpu --where 0").and(grid).succeeds().err,
        &["read back", "bytes from the GPU"],
    );
}

fn what_cannot_be_screened_says_why() {
    for (output, reason) in [("atan(J)", "only the CPU has"), ("cdf(mean_T)", "not all the work")] {
        let folder = Folder::with(format!("{FRIDGE}more = '{output}'"));
        let outcome = folder.run("--backend gpu --set g=1,2 --where J>0").succeeds();
        assert_mentions(&outcome.err, &["every point comes back", reason]);
    }
}

const FAULTS: [&str; 5] = ["skipped@2", "garbled@2", "dropped@1", "dropped@3", "lost@2"];
const FILTERED: &str = "-o t.csv --where J>0.012 --batch 1000 --threads 1 --inject";

fn a_faulty_screen_ends_a_gpu_run() {
    let folder = Folder::with(FRIDGE);
    for fault in FAULTS {
        folder.run(FILTERED).arg(fault).and("--backend gpu").fails(1, &["the GPU failed"]);
    }
    folder.run(FILTERED).and("inverted@1 --backend gpu").fails(3, &["would drop it", "passes the filter"]);
    // The last point is in the sample, and so comes back although it fails the filter.
    folder.run("-o t.csv --where J<0 --backend gpu --inject corrupt@4220").fails(3, &["point 4220"]);
    assert!(!folder.path("t.csv").exists());
}

fn a_faulty_screen_sends_an_auto_run_to_the_cpu() {
    let folder = Folder::with(FRIDGE);
    let exact = folder.run("--backend cpu --where J>0.012").succeeds().csv();
    for fault in FAULTS.into_iter().chain(["inverted@1"]) {
        assert_mentions(&folder.run(FILTERED).arg(fault).and("--adapter 0").succeeds().err, &["warning", "the CPU"]);
        crate::gpus::assert_tables_agree(&crate::support::Csv::parse(&folder.text("t.csv")), &exact, "J", 1e-9);
    }
}
