//! File systems that report errors late, or hold files for a moment. `tests/faulty_disk.rs` plays them.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use crate::support::{BINARY, Exsweep, FRIDGE, Folder, assert_mentions, project};

tests! {
    a_late_error_spares_the_old_table_and_its_record: Preloading,
    a_late_error_spares_merges_pictures_and_samples: Preloading,
    a_late_error_on_standard_output_is_heard: Preloading,
    only_what_is_precious_is_synced: Preloading,
    a_held_file_does_not_end_a_run: Preloading,
    a_long_run_is_synced_and_saves_ever_less_often: Preloading,
}

static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let library = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("faulty_disk_{}.so", std::process::id()));
    let mut compiler = Command::new("rustc");
    compiler.args(["--edition=2024", "--crate-type=cdylib", "-Cstrip=symbols", "-o"]).arg(&library);
    Exsweep(compiler).arg(project("tests/faulty_disk.rs")).succeeds();
    library
});

fn on_faulty_disk(command: Exsweep, fault: &str, files: &str) -> Exsweep {
    command.env("LD_PRELOAD", &*LIBRARY).env(fault, files)
}

fn a_late_error_spares_the_old_table_and_its_record() {
    let losses = [
        ("t.csv", ".partial", "100000"),
        ("t.npy", ".partial", "100000"),
        ("t.parquet", ".partial", "100000"),
        ("t.parquet", ".parquet.tmp", "10000"),
        ("t.csv", ".json.tmp", "0"),
    ];
    for (table, lost, room) in losses {
        let folder = Folder::with(FRIDGE);
        let record = format!("{table}.json");
        let failing = || on_faulty_disk(folder.run("--batch 100 -o").arg(table), "LOSES", lost).env("AFTER", room);
        failing().fails(1, &["cannot write", table, "quota"]);
        assert!(!folder.path(table).exists() && !folder.path(&record).exists(), "{table}, {lost}");

        folder.run("--resume -o").arg(table).succeeds();
        let before = [folder.read(table), folder.read(&record)];
        failing().fails(1, &["cannot write", table, "quota"]);
        assert!([folder.read(table), folder.read(&record)] == before, "{table}, {lost}");

        folder.run("--resume -o").arg(table).succeeds();
        assert!(folder.read(table) == before[0], "{table}, {lost}");
    }
}

fn a_late_error_spares_merges_pictures_and_samples() {
    let folder = Folder::with(FRIDGE);
    folder.run("-o 0.npy --shard 0/2").succeeds();
    folder.run("-o 1.npy --shard 1/2").succeeds();
    let commands = [
        ("merge 0.npy 1.npy -o", "out.csv", ".partial"),
        ("merge 0.npy 1.npy -o", "out.parquet", ".tmp"),
        ("plot 0.npy -o", "out.png", ".tmp"),
        ("simulate sweep.toml --set n_c=0.1 -o", "out.csv", ".tmp"),
    ];
    for (command, output, lost) in commands {
        folder.write(output, "precious");
        on_faulty_disk(folder.exsweep(command).arg(output), "LOSES", lost).fails(1, &[output, "quota"]);
        assert_eq!(folder.text(output), "precious", "{command}");
    }
}

fn a_late_error_on_standard_output_is_heard() {
    let folder = Folder::with(FRIDGE);
    for command in ["run sweep.toml", "run sweep.toml --plot p.svg", "simulate sweep.toml", "examples fridge8"] {
        let mut shell = Command::new("sh");
        shell.args(["-c", "exec \"$@\" > out.txt", "sh", BINARY]).current_dir(folder.path(""));
        on_faulty_disk(Exsweep(shell).and(command), "LOSES", "out.txt").fails(1, &["standard output", "quota"]);
    }
}

/// Whether the rows were synced before the table got its name.
fn is_synced(log: &str, table: &str) -> bool {
    let (before, _) = log.split_once(&format!("rename {table}\n")).unwrap();
    before.contains(&format!("sync {table}.partial\n"))
}

fn only_what_is_precious_is_synced() {
    let folder = Folder::with("model = 'fridge8'\noutputs.J = 'J(cold)'");
    let log = |command| on_faulty_disk(folder.exsweep(command), "LOGS", "1").succeeds().err;
    assert!(!is_synced(&log("run sweep.toml -o t.csv"), "t.csv"));
    assert!(is_synced(&log("run sweep.toml -o t.csv"), "t.csv"));
    assert!(is_synced(&log("merge t.csv -o merged.npy"), "merged.npy"));
}

fn a_held_file_does_not_end_a_run() {
    let folder = Folder::with(FRIDGE);
    let whole = folder.run("").succeeds().out;
    let summary = on_faulty_disk(folder.run("-o t.csv"), "HOLDS", ".resume").succeeds().err;
    assert_mentions(&summary, &["warning  the checkpoint t.csv.resume could not always be saved"]);
    assert_mentions(&folder.json("t.csv.json")["runs"][0]["warnings"].to_string(), &["checkpoint"]);

    on_faulty_disk(folder.run("-o u.csv"), "HOLDS", "u.csv").succeeds();
    assert!(folder.text("t.csv") == whole && folder.text("u.csv") == whole);
    assert_eq!(folder.names(), ["sweep.toml", "t.csv", "t.csv.json", "u.csv", "u.csv.json"]);
}

/// A slower machine only makes fewer checkpoints in the time, so the bound holds on any.
fn a_long_run_is_synced_and_saves_ever_less_often() {
    let folder = Folder::with(FRIDGE);
    let endless = folder.run("-o t.npy --set n_c=0.1:0.2:1e9 --where 0 --backend cpu --threads 1");
    let started = Instant::now();
    let mut child = on_faulty_disk(endless, "LOGS", "1").spawn();
    let mut lines = std::io::BufRead::lines(std::io::BufReader::new(child.stderr.take().unwrap())).map(Result::unwrap);
    let is_unsynced = |line: &String| line != "sync t.npy.partial" && started.elapsed() < Duration::from_secs(120);
    let checkpoints = lines.by_ref().take_while(is_unsynced).filter(|line| line == "rename t.npy.resume").count();
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(started.elapsed() < Duration::from_secs(120), "the rows were never synced");
    // Four a second would be twelve by then.
    assert!((1..=8).contains(&checkpoints), "{checkpoints} checkpoints");
}
