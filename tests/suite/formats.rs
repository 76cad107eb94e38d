//! The tables as the users' own tools read them.

use std::process::Command;

use crate::needs::{python, with_old_polars};
use crate::support::{Exsweep, FRIDGE, Folder, assert_mentions, project};

tests! {
    numpy_pandas_polars_and_pyarrow_read_the_same_table: Readers,
    so_does_an_old_polars: OldPolars,
    a_long_npy_header_comes_with_the_call_that_opens_it: Readers,
}

fn numpy_pandas_polars_and_pyarrow_read_the_same_table() {
    read_the_same_table(python());
}

fn so_does_an_old_polars() {
    read_the_same_table(with_old_polars());
}

fn a_long_npy_header_comes_with_the_call_that_opens_it() {
    let outputs = |count: usize| (0..count).map(|index| format!("column_{index:03} = {index}\n")).collect::<String>();
    let loads = |folder: &Folder, call: &str| {
        let mut script = python();
        script.args(["-c", &format!("import numpy; TABLE = 't.npy'; {call}")]).current_dir(folder.path(""));
        Exsweep(script).run().status == Some(0)
    };
    // These two lie on either side of NumPy's limit.
    let narrow = Folder::with(format!("model = 'fridge8'\n[outputs]\n{}", outputs(428)));
    assert!(!narrow.run("-o t.npy").succeeds().err.contains("header") && loads(&narrow, "numpy.load(TABLE)"));

    let wide = Folder::with(format!("model = 'fridge8'\n[outputs]\n{}", outputs(431)));
    let warning = wide.run("-o t.npy").succeeds().err;
    let call = warning.split('`').find(|part| part.starts_with("numpy.load")).unwrap();
    assert!(loads(&wide, call) && !loads(&wide, "numpy.load(TABLE)"));
    wide.run("-o t.csv").succeeds();
    assert_mentions(&wide.exsweep("merge t.csv -o merged.npy").succeeds().err, &["max_header_size"]);
}

fn read_the_same_table(mut python: Command) {
    let folder = Folder::with(format!("{FRIDGE}\"Σ, it's\" = 'J(entropy)'"));
    for ending in ["csv", "npy", "parquet"] {
        folder.run(&format!("-o whole.{ending}")).succeeds();
        folder.run(&format!("-o kept.{ending} --where g>19")).succeeds();
        folder.run(&format!("-o none.{ending} --where 0")).succeeds();
    }
    let output = python
        .arg(project("tests/read_tables.py"))
        .arg(project("docs/tables.md"))
        .current_dir(folder.path(""))
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    // The script has saved the table again with each library.
    for table in ["numpy.npy", "pandas.csv", "pandas.parquet"] {
        folder.exsweep("plot -o again.svg").arg(table).succeeds();
    }
}
