//! What `run` writes, and what it leaves alone when it fails.

use std::io::Read;

use crate::support::{Csv, FRIDGE, Folder, assert_mentions, project};

tests! {
    bytes_do_not_depend_on_threads_or_batches,
    the_record_says_how_the_table_was_made,
    the_summary_counts_and_explains_flagged_rows,
    few_refrigerators_need_repair,
    a_corrupted_result_is_caught_and_spares_the_old_table,
    a_filter_keeps_only_its_rows,
    column_names_are_quoted,
    bad_destinations_are_refused,
    a_closed_pipe_is_quiet,
}

fn bytes_do_not_depend_on_threads_or_batches() {
    let slow = "model = 'fridge8'\n[parameters]\nk = [-1, 0, 9]\nn_c = [0, 0.1]\nt = [0.1, 50]\n[outputs]\n\
                p = 'P(cold > k)'\nf = 'pdf(t)'\nc = 'cf_im(cold, t)'\nq = 'quantum(D(cold))'";
    let shaped = "model = 'sensing_ring'\nparameters = { r_minus = { from = 0, to = 8, points = 81 }, n = [2, 9, 40] }\noutputs.D = 'D(entropy)'";
    for (sweep, table) in
        [(FRIDGE, "t.csv"), (FRIDGE, "t.npy"), (FRIDGE, "t.parquet"), (slow, "t.csv"), (shaped, "t.csv")]
    {
        let folder = Folder::with(sweep);
        let bytes = |flags| (folder.run("-o").arg(table).and(flags).succeeds(), folder.read(table)).1;
        let usual = bytes("");
        assert!(
            ["--threads 1 --batch 100000", "--threads 7 --batch 1", "--batch 67"]
                .into_iter()
                .all(|flags| bytes(flags) == usual),
            "{sweep}"
        );
    }
}

fn the_record_says_how_the_table_was_made() {
    let folder = Folder::with(FRIDGE);
    folder.run("-o t.csv --set Gamma_h=7 --verify 33").succeeds();
    let record = folder.json("t.csv.json");
    assert_eq!((&record["format_version"], &record["program_version"]), (&1.into(), &env!("CARGO_PKG_VERSION").into()));
    assert_eq!(
        (&record["sweep"]["parameters"]["Gamma_h"], &record["sweep"]["transition"][3]["rate"]),
        (&7.into(), &"g_eff".into())
    );
    assert_eq!((&record["verification"]["result"], &record["verification"]["points"]), (&"passed".into(), &33.into()));
    assert_eq!(record["table"]["crc32"], crc32fast::hash(&folder.read("t.csv")));
    assert_mentions(&record["runs"][0]["device"].to_string(), &["CPU"]);
    assert_eq!(folder.names(), ["sweep.toml", "t.csv", "t.csv.json"]);
}

fn the_summary_counts_and_explains_flagged_rows() {
    let summary = Folder::with(FRIDGE).run("--set n_c=-0.5,0,0.1 --set g=1,2").succeeds().err;
    assert_mentions(
        &summary,
        &["6 points", "points per second", "f64", "recomputed  4 points", "worst relative error"],
    );
    assert_mentions(&summary, &["2 rows bad_rate, such as n_c = -0.5, g = 1: the rate `Gamma_c*n_c`", "is -0.05"]);
    assert_mentions(&summary, &["2 rows not_finite, such as n_c = 0, g = 1: `D` is nan"]);
}

fn few_refrigerators_need_repair() {
    let folder = Folder::with("");
    folder.exsweep("run -o t.npy --backend cpu").arg(project("benches/fridge.toml")).succeeds();
    assert!(folder.json("t.npy.json")["runs"][0]["repaired"].as_u64().unwrap() < 1000);
}

fn a_corrupted_result_is_caught_and_spares_the_old_table() {
    let folder = Folder::with(FRIDGE);
    folder.write("t.csv", "precious");
    let run = |flags| folder.run("-o t.csv --set n_c=0.1:0.2:21 --set g=1:3:201 --batch 1000").and(flags);
    // A corner, the first point of a batch, and the last.
    for point in [200, 2000, 2999] {
        let words =
            [&format!("point {point} (n_c = "), "`J(cold)` in column `J` is 0.00", "but the reference gives 0.00"];
        run("--inject").arg(format!("corrupt@{point}")).fails(3, &words);
    }
    // Only a statistic that was given up at a limit may be missing.
    run("--inject blank@200").fails(3, &["point 200", "is nan, but the reference gives 0.00"]);
    run("--inject corrupt@1234 --verify all").fails(3, &["point 1234"]);
    assert_eq!((folder.names(), folder.text("t.csv")), (vec!["sweep.toml".into(), "t.csv".into()], "precious".into()));
}

fn a_filter_keeps_only_its_rows() {
    let folder = Folder::with(FRIDGE);
    let all = folder.run("").succeeds().csv();
    let kept = folder.run("--where").arg("-J > 1e-5*Gamma_h/50 and g < 3 or D > 0.1").succeeds().csv();
    let [current, g, noise] = ["J", "g", "D"].map(|name| all.numbers(name));
    let expected: Vec<_> = (0..all.rows.len())
        .filter(|&i| -current[i] > 1e-5 && g[i] < 3.0 || noise[i] > 0.1)
        .map(|i| all.rows[i].clone())
        .collect();
    assert!(kept.rows == expected && !expected.is_empty());
    assert_eq!(folder.run("--where 0").succeeds().out, "n_c,g,J,D,mean_T,status\n");
    assert_eq!(
        folder.run("--where status!='ok'").succeeds().csv().rows.len(),
        all.texts("status").iter().filter(|&&status| status != "ok").count()
    );
    folder.run("--where mean_t>1").fails(2, &["--where", "did you mean `mean_T`"]);
}

fn column_names_are_quoted() {
    let table = Folder::with("model = 'fridge8'\noutputs.'J, in \"µW\"' = 1").run("").succeeds().out;
    assert_eq!(Csv::parse(&table).header, ["J, in \"µW\"", "status"]);
}

fn bad_destinations_are_refused() {
    let folder = Folder::with(FRIDGE);
    folder.write("folder.csv/file", "");
    folder.write("input.csv", FRIDGE);
    folder.write("t.csv.json", FRIDGE);
    folder.run("-o missing/t.csv").fails(1, &["missing", "does not exist"]);
    folder.run("-o folder.csv").fails(1, &["is a folder"]);
    folder.run("-o t.xlsx").fails(2, &[".csv, .parquet or .npy"]);
    folder.exsweep("run input.csv -o ./input.csv").fails(2, &["is an input"]);
    folder.exsweep("run t.csv.json -o t.csv").fails(2, &["is an input"]);
    assert_eq!(folder.names(), ["folder.csv", "input.csv", "sweep.toml", "t.csv.json"]);
}

fn a_closed_pipe_is_quiet() {
    let folder = Folder::with(FRIDGE);
    let mut child = folder.run("--set n_c=0.1:0.2:1000000").spawn();
    child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &b""[..]));
}
