//! `[matrix]`, in a sweep file and in CSV files as people save them.

use crate::support::{Folder, assert_close, assert_mentions, assert_values, refusal_of};

tests! {
    rows_are_sources_or_targets,
    a_diagonal_may_be_left_out_or_rounded,
    a_wrong_diagonal_asks_about_rows,
    mistakes_are_named,
    files_are_read_as_they_are_saved,
    a_file_that_could_be_misread_is_refused,
    a_state_that_nothing_leaves_keeps_its_empty_row,
    names_must_agree_between_states_and_files,
    a_table_keeps_the_matrix_and_not_its_path,
    a_matrix_takes_the_place_of_a_models_transitions,
}

fn matrix(rows: &str, rates: &str) -> String {
    format!("matrix = {{ rows = '{rows}', rates = {rates} }}\nparameters.k = [1, 3]\n")
}

fn rows_are_sources_or_targets() {
    let rates = "[[0, 'k'], [1, 0]]";
    assert_values(&matrix("from", rates), "steady(at('1'))", &[0.5, 0.75]);
    assert_values(&matrix("to", rates), "steady(at('1'))", &[0.5, 0.25]);
    let cycle = "[[0, 2, 1], [1, 0, 2], [2, 1, 0]], count = { turns = [[0, 1, 0], [-1, 0, 0], [0, 0, 0]] }";
    for rows in ["from", "to"] {
        assert_values(&matrix(rows, cycle), "J(turns) + 0*k", &[1.0 / 3.0; 2]);
        assert_values(&matrix(rows, cycle), "J(entropy) + 0*k", &[2f64.ln(); 2]);
    }
}

fn a_diagonal_may_be_left_out_or_rounded() {
    for rates in ["[['', 'k'], [1, '']]", "[['-k', 'k'], [1, -1]]", "[[0, 'k'], [1.0004, -1.00]]"] {
        let back = if rates.contains("1.0004") { 1.0004 } else { 1.0 };
        assert_values(&matrix("from", rates), "steady(at('1'))", &[1.0 / (1.0 + back), 3.0 / (3.0 + back)]);
    }
    let thirds = "[[-0.667, 0.333, 0.333], [0.333, -0.667, 0.333], [0.333, 0.333, -0.667]]";
    assert_values(&matrix("from", thirds), "steady(at('2'))*k", &[1.0 / 3.0, 1.0]);
}

fn a_wrong_diagonal_asks_about_rows() {
    let wrong = [
        "[[-1, 2], [1, -2]]",
        // Their digits alone would excuse these.
        "[[-0.1, 0.2], [0.1, -0.2]]",
        "[[-1.00, 1.02], [1, -1]]",
        // It is right at the first point.
        "[[-1, 'k'], [1, -1]]",
        "[[1, 1], [1, 1]]",
    ];
    for rates in wrong {
        assert_mentions(&refusal_of(&(matrix("from", rates) + "outputs.y = 'J(activity)'")), &["diagonal", "`rows`"]);
    }
}

fn mistakes_are_named() {
    let text = matrix("from", "[[0, 1], [2, 0]]") + "outputs.y = 'J(activity)'";
    for (right, wrong, words) in [
        ("rows = 'from', ", "", "has no `rows`"),
        ("'from'", "'columns'", "is \"from\" or \"to\""),
        ("[2, 0]", "[2]", "this row has 1 number"),
        ("[2, 0]", "[-2, 0]", "negative"),
        ("[[0, 1], [2, 0]]", "[[0, 0], [0, 0]]", "no rates"),
        ("[[0, 1], [2, 0]]", "[]", "no rates"),
        ("[[0, 1], [2, 0]]", "'absent.csv'", "cannot read absent.csv"),
        ("]] }", "]], states = ['a'] }", "names 1 state"),
        ("]] }", "]], states = ['a', 'a'] }", "two states are called `a`"),
        ("]] }", "]], count.q = [[1, 1], [0, 0]] }", "[dwell]"),
        ("]] }", "]], count.q = [[0]] }", "has 1 row"),
        ("[2, 0]] }", "[0, 0]], count.q = [[0, 0], [1, 0]] }", "no weight where there is a rate"),
        ("parameters", "transition = [{ from = 'a', to = 'b', rate = 1 }]\nparameters", "cannot have `transition`"),
    ] {
        assert_mentions(&refusal_of(&text.replace(right, wrong)), &[words]);
    }
}

/// The cycle from the first state through the second and the third, at the rates 0.5, 1.5 and 3.
fn with_file(contents: impl AsRef<[u8]>, state: &str) -> Folder {
    let folder = Folder::with(format!(
        "parameters.k = 1.5\nmatrix = {{ rows = 'from', rates = 'q.csv' }}\noutputs.p = \"steady(at('{state}'))\""
    ));
    folder.write("q.csv", contents);
    folder
}

fn files_are_read_as_they_are_saved() {
    let files = [
        ("0,0.5,0\n0,0,1.5\n3,0,0\n", "1"),
        (",0.5,\n,,1.5\n3,,", "1"),
        ("-5.000e-01 5.000e-01 0.0\n  0.0  -1.5 1.5\n3.0 0.0 -3.0\n", "1"),
        ("# a,b,c\n0,0.5,0\n0,0,1.5\n3,0,0\n", "b"),
        ("a,b,c\r\n-0.5,0.5,0\r\n0,-k,k\r\n3,0,-3\r\n\r\n", "b"),
        ("0,1,2\n0,0.5,0\n0,0,1.5\n3,0,0\n", "1"),
        (",0,1,2\n0,0,0.5,0\n1,0,0,1.5\n2,3,0,0\n", "1"),
        ("\u{feff}sep=;\nRates in 1/s;;;\n;;;\nfrom\\to;a;b;c;\na;;0,5;;\nb;;−1,5;1,5;\nc;3;;;\n;;;\n", "b"),
        ("\"a\" \"b b\" \"c\"\n\"a\" 0 0.5 0\n\"b b\" 0 0 1.5\n\"c\" 3 0 0\n", "b b"),
        ("\t\t\t\t\n\t\ta\tb\tc\n\tc\t3\t\t\n\ta\t\t0.5\t\n\tb\t\t\t1.5\n", "b"),
        ("# Columns: to, rows: from, in 1/s\n0,0.5,0\n0,0,1.5\n#note\n3,0,0\n", "1"),
        (",0,1,2\n2,3,0,0\n0,0,0.5,0\n1,0,0,1.5\n", "1"),
        ("a,0,0.5,0\nb,0,0,1.5\nc,3,0,0\n", "b"),
    ];
    let utf16: Vec<u8> =
        "\u{feff}α\tβ\tγ\n0\t0.5\t0\n0\t0\t1.5\n3\t0\t0".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (contents, state) in files.map(|(text, state)| (text.as_bytes(), state)).into_iter().chain([(&utf16[..], "β")])
    {
        assert_close(with_file(contents, state).run("").succeeds().csv().numbers("p")[0], 2.0 / 9.0, 1e-12);
    }
}

fn a_file_that_could_be_misread_is_refused() {
    for (contents, words) in [
        ("", "has no matrix"),
        ("0,0,5,0\n0,0,1,5\n3,0,0\n", "not square"),
        ("0,0.5,0\n0,0,1.5\n", "not square"),
        ("0,0.5,0\n0,0\n3,0,0\n", "this row has 2 cells"),
        ("0\t1,500\t0\n0\t0\t1\n3\t0\t0\n", "thousands separator"),
        ("0;0,5;0\n0;0;1.5\n3;0;0\n", "only one can be the decimal mark"),
        ("0;1 250;0\n0;0;1\n3;0;0\n", "`1 250` is not a plain number"),
        ("0,1,2\n,,\n5,,1\n1,2,\n", "a margin, or a state"),
        (",,\n,0,1\n,2,0\n", "a margin, or a state"),
        ("Rates\n,1,\n,,2\n,,\n", "a margin, or a state"),
        (",1,2\n1,,3\n2,3,\n", "could be the names of states"),
        (",a,b\na,0,1\nc,1,0\n", "no column is called `c`"),
        ("0,0.5,0\n0,0,#N/A\n3,0,0\n", "q.csv:2"),
    ] {
        with_file(contents, "1").run("").fails(2, &[words]);
    }
    let folder = with_file("a,b\n0,1\n2,0\n", "a");
    folder.write("sweep.toml", folder.text("sweep.toml").replace("rows =", "states = ['b', 'a'], rows ="));
    folder.run("").fails(2, &["where `states` has `b`"]);
}

fn a_state_that_nothing_leaves_keeps_its_empty_row() {
    for contents in ["a,b,c\n,1,\n1,,2\n,,\n,,\n", "a,c,b\n,,1\n,,\n1,2,\n"] {
        assert_eq!(with_file(contents, "c").run("").succeeds().csv().numbers("p"), [1.0]);
    }
}

fn names_must_agree_between_states_and_files() {
    let with_keys = |contents: &str, keys: &str| {
        let folder = with_file(contents, "x");
        folder.write("sweep.toml", folder.text("sweep.toml").replace("rows =", &format!("{keys}, rows =")));
        folder.write("count.csv", "b,a\n0,1\n0,0\n");
        folder
    };
    with_keys("a,b\n0,1\n2,0\n", "states = ['x', 'y']").run("").succeeds();
    with_keys(",1,2\n1,,3\n2,3,\n", "states = ['x', 'y']").run("").succeeds();
    with_keys("a,b\n0,1\n2,0\n", "states = ['x', 'y'], count.q = 'count.csv'").run("").fails(2, &["q.csv:1 has `a`"]);
    with_keys("0,5,7\n5,0,3\n7,3,0\n", "states = ['x', 'y']").run("").fails(2, &["names 2 states"]);
}

fn a_table_keeps_the_matrix_and_not_its_path() {
    let folder = with_file("0,1\n2,0\n", "1");
    folder.run("--set k=1,2 --shard 0/2 -o a.csv").succeeds();
    folder.run("-o q.csv").fails(2, &["is an input"]);
    folder.write("q.csv", "0,1\n3,0\n");
    folder.run("--set k=1,2 --shard 1/2 -o b.csv").succeeds();
    folder.exsweep("merge a.csv b.csv -o t.csv").fails(2, &["`matrix` of the sweep"]);
}

fn a_matrix_takes_the_place_of_a_models_transitions() {
    let folder = Folder::with("model = 'sub/base.toml'\nlists.other = [1]");
    folder.write("sub/base.toml", "model = 'inner.toml'\nmatrix = { rows = 'to', rates = 'q.csv' }");
    folder.write(
        "sub/inner.toml",
        "transition = [{ from = 'x', to = 'y', rate = 1 }]\nlists.k = [4]\noutputs.j = 'J(activity)'",
    );
    folder.write("sub/q.csv", "0,k[0]\n4,0");
    assert_close(folder.run("").succeeds().csv().numbers("j")[0], 4.0, 1e-12);
}
