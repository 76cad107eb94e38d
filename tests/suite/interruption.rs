//! Killing real runs, and resuming them.

use std::process::{Child, Command};
use std::time::{Duration, Instant};

use crate::random_models::Dice;
use crate::support::{BINARY, Exsweep, FRIDGE, Folder, assert_mentions};

tests! {
    a_killed_run_resumes_to_the_same_bytes: Unix,
    a_full_disk_is_an_error_that_can_be_resumed: Unix,
    a_changed_sweep_is_not_resumed: Unix,
    a_damaged_partial_table_starts_afresh: Unix,
    a_damaged_checkpoint_starts_afresh: Unix,
    two_runs_cannot_write_one_table: Unix,
}

/// The reference is slow enough to be caught at work, without a large table.
const SLOW: &str = "--backend reference --set n_c=0:0.2:150 --batch 64 --threads 1";

fn signal(child: &Child, name: &str) {
    Command::new("kill").arg(format!("-{name}")).arg(child.id().to_string()).status().unwrap();
}

/// Returns once the partial table has this many bytes, or the run has ended.
fn wait_for_bytes(folder: &Folder, table: &str, child: &mut Child, bytes: u64) {
    let partial = folder.path(&format!("{table}.partial"));
    let start = Instant::now();
    while partial.metadata().map_or(0, |file| file.len()) < bytes && child.try_wait().unwrap().is_none() {
        assert!(start.elapsed() < Duration::from_secs(300), "the run makes no progress");
        std::thread::sleep(Duration::from_millis(2));
    }
}

fn a_killed_run_resumes_to_the_same_bytes() {
    let mut dice = Dice::new(0);
    for (ending, filter) in [("csv", ""), ("npy", ""), ("parquet", ""), ("npy", "--where g>5")] {
        let folder = Folder::with(FRIDGE);
        let table = format!("t.{ending}");
        folder.run(SLOW).and(filter).and(&format!("-o whole.{ending}")).succeeds();
        let run = || folder.run(SLOW).and(filter).and("--resume -o").arg(&table);
        let mut bytes = 0;
        for name in ["KILL", "INT", "KILL", "TERM", "KILL"] {
            let mut child = run().spawn();
            bytes += 1000 + dice.below(100_000) as u64;
            wait_for_bytes(&folder, &table, &mut child, bytes);
            signal(&child, name);
            assert!(!child.wait().unwrap().success() && !folder.path(&table).exists(), "{table} after {name}");
        }
        assert_mentions(&run().succeeds().err, &["in an earlier run"]);
        assert!(folder.read(&table) == folder.read(&format!("whole.{ending}")), "{table}");
        assert_eq!(
            folder.json(&format!("{table}.json"))["runs"][0]["flagged"],
            folder.json(&format!("whole.{ending}.json"))["runs"][0]["flagged"]
        );
        assert_eq!(folder.names().len(), 5, "{:?}", folder.names());
    }
}

/// A limit on the size of files fails a write halfway, as a full disk does.
pub fn on_small_disk(folder: &Folder, table: &str) -> Exsweep {
    let mut command = Command::new("sh");
    command.args(["-c", "ulimit -f 100 && exec \"$@\"", "sh", BINARY]).current_dir(folder.path(""));
    Exsweep(command).and("run sweep.toml --batch 100 -o").arg(table)
}

fn a_full_disk_is_an_error_that_can_be_resumed() {
    for table in ["t.csv", "t.npy", "t.parquet"] {
        let folder = Folder::with(FRIDGE);
        folder.run("--resume -o").arg(table).succeeds();
        let whole = folder.read(table);
        folder.write(table, "precious");
        on_small_disk(&folder, table).fails(1, &["cannot write", table, "--resume"]);
        assert_eq!(folder.text(table), "precious");
        assert_mentions(&folder.run("--resume -o").arg(table).succeeds().err, &["in an earlier run"]);
        assert!(folder.read(table) == whole);
    }
}

fn a_changed_sweep_is_not_resumed() {
    let folder = Folder::with(FRIDGE);
    on_small_disk(&folder, "t.csv").fails(1, &[]);
    let partial = folder.read("t.csv.partial");
    for (change, named) in [
        ("--set n_h=0.01", "parameters"),
        ("--where g>1", "--where"),
        ("--shard 0/2", "--shard"),
        ("--backend reference", "back end"),
    ] {
        folder.run("-o t.csv --resume").and(change).fails(2, &["cannot resume", named]);
    }
    assert!(folder.read("t.csv.partial") == partial);
    folder.write("sweep.toml", format!("# A comment is no change.\n{FRIDGE}"));
    assert_mentions(&folder.run("-o t.csv --resume --threads 3").succeeds().err, &["in an earlier run"]);
}

fn a_damaged_partial_table_starts_afresh() {
    let folder = Folder::with(FRIDGE);
    on_small_disk(&folder, "t.csv").fails(1, &[]);
    folder.write("t.csv.partial", folder.text("t.csv.partial").replacen("0.1,", "0.7,", 1));
    folder.run("-o t.csv --resume").succeeds();
    assert!(folder.text("t.csv") == folder.run("").succeeds().out);
}

fn a_damaged_checkpoint_starts_afresh() {
    let folder = Folder::with(FRIDGE);
    let whole = folder.run("").succeeds().out;
    for is_empty in [true, false] {
        on_small_disk(&folder, "t.csv").fails(1, &[]);
        // Rows without points are what an interrupted merge leaves.
        let mut checkpoint = folder.json("t.csv.resume");
        checkpoint["tally"]["points"] = 0.into();
        folder.write("t.csv.resume", if is_empty { String::new() } else { checkpoint.to_string() });
        folder.run("-o t.csv --resume").succeeds();
        assert!(folder.text("t.csv") == whole);
    }
}

fn two_runs_cannot_write_one_table() {
    let folder = Folder::with(FRIDGE);
    let mut first = folder.run(SLOW).and("-o t.csv").spawn();
    wait_for_bytes(&folder, "t.csv", &mut first, 1000);
    signal(&first, "STOP");
    let second = folder.run("-o t.csv").run();
    signal(&first, "CONT");
    assert!(first.wait().unwrap().success() && second.status == Some(1));
    assert_mentions(&second.err, &["another run"]);
    assert_eq!(folder.text("t.csv").lines().count(), 1 + 150 * 201);

    let taken = std::fs::File::create(folder.path("s.csv.tmp")).unwrap();
    taken.lock().unwrap();
    folder.exsweep("simulate sweep.toml --set g=1 --set n_c=0.1 -o s.csv").fails(1, &["another run"]);
}
