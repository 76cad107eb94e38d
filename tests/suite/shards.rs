//! Splitting a sweep, and joining the parts.

use crate::support::{Exsweep, FRIDGE, Folder, assert_mentions};

tests! {
    merged_parts_are_the_unsharded_table,
    wrong_parts_are_refused_by_name,
    a_job_array_names_its_parts,
    a_retried_task_computes_its_own_part_or_nothing,
}

fn merged_parts_are_the_unsharded_table() {
    let formats = [("csv", "csv"), ("npy", "npy"), ("parquet", "parquet"), ("csv", "parquet"), ("npy", "csv")];
    // With two points, one shard is empty.
    for ((parts, whole), flags) in
        formats.into_iter().flat_map(|pair| ["", "--where J>0", "--set n_c=0,1 --set g=1"].map(|flags| (pair, flags)))
    {
        let folder = Folder::with(FRIDGE);
        folder.run(&format!("-o whole.{whole} {flags}")).succeeds();
        for index in 0..3 {
            folder.run(&format!("-o {index}.{parts} --shard {index}/3 {flags}")).succeeds();
        }
        folder.exsweep(&format!("merge 2.{parts} 0.{parts} 0.{parts}.json 1.{parts} -o merged.{whole}")).succeeds();
        assert!(
            folder.read(&format!("merged.{whole}")) == folder.read(&format!("whole.{whole}")),
            "{parts} to {whole} {flags}"
        );
        assert_eq!(
            folder.json(&format!("merged.{whole}.json"))["table"],
            folder.json(&format!("whole.{whole}.json"))["table"]
        );
    }
}

fn wrong_parts_are_refused_by_name() {
    let folder = Folder::with(FRIDGE);
    let parts = [
        ("a", "0/3"),
        ("b", "1/3"),
        ("c", "2/3"),
        ("again", "1/3"),
        ("damaged", "1/3"),
        ("lone", "1/3"),
        ("foreign", "1/3 --set n_h=1"),
        ("half", "1/2"),
    ];
    for (name, shard) in parts {
        folder.run(&format!("-o {name}.csv --shard {shard}")).succeeds();
    }
    folder.write("damaged.csv", folder.text("damaged.csv").replacen("0.1,", "0.7,", 1));
    std::fs::remove_file(folder.path("lone.csv.json")).unwrap();

    let merge = |parts: &str| folder.exsweep("merge -o all.csv a.csv c.csv").and(parts);
    merge("").fails(2, &["missing", "1/3"]);
    merge("b.csv again.csv").fails(2, &["repeated", "b.csv", "again.csv"]);
    merge("damaged.csv").fails(2, &["damaged.csv is damaged"]);
    merge("lone.csv").fails(2, &["lone.csv.json"]);
    merge("foreign.csv").fails(2, &["foreign.csv is of another run", "parameters"]);
    merge("half.csv").fails(2, &["half.csv is of another run"]);
    folder.exsweep("merge a.csv b.csv c.csv -o b.csv").fails(2, &["is an input"]);
    folder.run("--shard 3/3").fails(2, &["count from 0"]);
    assert!(!folder.path("all.csv").exists());
}

/// The task's ID, and the array's COUNT, MIN, MAX and STEP.
fn as_task(command: Exsweep, values: [&str; 5]) -> Exsweep {
    let variables = ["ID", "COUNT", "MIN", "MAX", "STEP"].into_iter().zip(values);
    variables.fold(command, |command, (name, value)| command.env(&format!("SLURM_ARRAY_TASK_{name}"), value))
}

fn a_job_array_names_its_parts() {
    let folder = Folder::with(FRIDGE);
    let task = |values| as_task(folder.run("--shard slurm -o t.csv"), values);
    task(["7", "12", "1", "23", "2"]).succeeds();
    assert_eq!(folder.text("t.part-03-of-12.csv"), folder.run("--shard 3/12").succeeds().out);
    task(["1", "3", "1", "9", "1"]).fails(2, &["not an even range"]);
    task([""; 5]).fails(2, &["job array"]);
}

fn a_retried_task_computes_its_own_part_or_nothing() {
    let folder = Folder::with(FRIDGE);
    let task = |shard, values| as_task(folder.run("-o t.csv --shard").arg(shard), values);
    let only_5 = ["5", "1", "5", "5", "1"];
    task("slurm", only_5).fails(2, &["only task 5", "slurm/N"]);
    task("slurm/5", only_5).fails(2, &["no shard 5/5"]);
    task("slurm/8", only_5).succeeds();
    assert_eq!(folder.text("t.part-5-of-8.csv"), folder.run("--shard 5/8").succeeds().out);

    // These are whole arrays as far as Slurm can tell, and only the part that is there gives them away.
    let only_0 = ["0", "1", "0", "0", "1"];
    for retry in [only_0, ["3", "2", "3", "6", "3"]] {
        task("slurm", retry).fails(2, &["parts of 8", "slurm/N"]);
    }
    assert_mentions(&task("slurm", ["0", "2", "0", "1", "1"]).succeeds().err, &["warning", "parts of 8"]);
    as_task(folder.run("-o other.csv --shard slurm"), only_0).succeeds();
}
