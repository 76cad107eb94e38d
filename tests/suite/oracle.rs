//! The exact tables of `tests/cases`, made again by the oracle.

use crate::needs::python;
use crate::support::{Csv, Exsweep, Folder, assert_close, files_in, project};

tests! {
    the_stored_tables_are_the_oracles: Mpmath,
    a_wrong_table_is_noticed: Mpmath,
    a_new_case_gets_its_table: Mpmath,
}

fn oracle() -> Exsweep {
    Exsweep(python()).arg(project("tests/oracle/oracle.py")).env("PYTHONDONTWRITEBYTECODE", "1")
}

fn the_stored_tables_are_the_oracles() {
    let cases = crate::cases::GROUPS.iter().flat_map(|group| files_in(&format!("tests/cases/{group}"), "toml"));
    cases.fold(oracle().arg("--check"), Exsweep::arg).succeeds();
}

const DOT: &str = "transition = [{ from = 'a', to = 'b', rate = 1 }, { from = 'b', to = 'a', rate = 3 }]
excursion.A = ['a']
outputs.mean = 'mean(T)'";

fn a_wrong_table_is_noticed() {
    let folder = Folder::with(DOT);
    for (mean, status) in [("0.3333333333333333", 0), ("0.333333333333", 1)] {
        folder.write("sweep.csv", format!("mean,status\n{mean},ok\n"));
        assert_eq!(oracle().arg("--check").arg(folder.path("sweep.toml")).run().status, Some(status));
    }
}

fn a_new_case_gets_its_table() {
    let folder = Folder::with(DOT);
    let table = Csv::parse(&oracle().arg(folder.path("sweep.toml")).succeeds().out);
    assert_close(table.numbers("mean")[0], 1.0 / 3.0, 1e-15);
}
