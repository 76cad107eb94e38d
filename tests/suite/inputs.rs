//! Sweep files and points files as people really write them.

use exsweep::{ErrorKind, Options, Sweep};

use crate::random_models::Dice;
use crate::support::{Folder, assert_mentions, files_in};

tests! {
    encodings_read_alike,
    plain_meanings_are_accepted,
    mistakes_are_placed_and_explained,
    limits_are_named,
    models_are_overridden_name_by_name,
    reverse_jumps_reach_states_too,
    points_files_read_as_spreadsheets_save_them,
    bad_points_files_name_the_row,
    an_unlabelled_sum_is_kept_with_a_warning,
    suspect_labels_and_headers_are_warned_of,
    a_long_points_file_is_the_slowest_axis,
    damaged_sweep_files_never_panic,
}

const CLEAN: &str = r#"# café
transition = [{ from = "a", to = "b", rate = "k*log(2 - -1)", back = 0.5, current = { q = -1 } }]
[parameters]
k = [0.5, 2]
[excursion]
A = ["a"]
[outputs]
m = "var(T)*steady(at('b'))"
"#;

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

fn table_of(sweep: impl AsRef<[u8]>) -> String {
    Folder::with(sweep).run("").succeeds().out
}

fn encodings_read_alike() {
    let marked = format!("\u{feff}{CLEAN}");
    let latin1 = CLEAN.chars().map(|c| c as u8).collect();
    let texts = [
        marked.clone(),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('-', "−"),
        CLEAN.replace(" = ", "\u{a0}= "),
    ];
    let wide =
        [utf16(&marked, u16::to_le_bytes), utf16(&marked, u16::to_be_bytes), utf16(CLEAN, u16::to_le_bytes), latin1];
    for variant in texts.map(String::into_bytes).into_iter().chain(wide) {
        assert_eq!(table_of(variant), table_of(CLEAN));
    }
    let in_a_name: Vec<u8> = CLEAN.replace("\"b\"", "\"é\"").chars().map(|c| c as u8).collect();
    Folder::with(in_a_name).run("").fails(2, &["sweep.toml:2", "UTF-8"]);
}

fn plain_meanings_are_accepted() {
    let changes = [
        ("0.5", ".5"),
        ("log", "ln"),
        ("\"a\"", "“a”"),
        ("'b'", "‘b’"),
        ("\"a\"", "a"),
        ("[\"a\"]", "\"a\""),
        ("\"k*log(2 - -1)\"", "k*log(2 - -1)"),
        ("\"var(T)*steady(at('b'))\"", "var(T)*steady(at(\"b\"))"),
        ("0.5", "\"2**-1\""),
    ];
    for (clean, typed) in changes {
        assert_eq!(table_of(CLEAN.replace(clean, typed)), table_of(CLEAN), "{typed}");
    }
    assert_eq!(
        table_of(CLEAN.replace("k*", "Γ_c*").replace("k = [", "Γ_c = [")),
        table_of(CLEAN).replacen('k', "Γ_c", 1)
    );
}

fn refusal(text: &str, overrides: &[&str]) -> String {
    let error = Sweep::parse(text, overrides)
        .and_then(|sweep| sweep.run(&Options::default()))
        .err()
        .unwrap_or_else(|| panic!("accepted: {text:.300}"));
    assert_eq!(error.kind(), ErrorKind::Input, "{error}");
    error.to_string()
}

fn mistakes_are_placed_and_explained() {
    let mistakes: [(&str, &str, &[&str]); 22] = [
        ("k*log", "2 k*log", &[":2:", "`2*k`"]),
        ("back = 0.5", "back = 0,5", &[":2:", "decimals take a point"]),
        ("[0.5, 2]", "0,5", &[":4:", "`0.5`"]),
        ("[0.5, 2]", "[0,5, 1,5]", &[":4:", "decimal commas"]),
        ("[0.5, 2]", "[]", &[":4:", "at least one"]),
        ("[0.5, 2]", "{ from = 0, to = 1, step = -1 }", &[":4:", "step"]),
        ("[0.5, 2]", "{ from = 0, to = 1, points = 2.5 }", &[":4:", "whole number"]),
        ("[0.5, 2]", "{ uniform = [0, 1] }", &[":4:", "samples"]),
        ("[outputs]", "[output]", &[":7:", "did you mean `outputs`"]),
        ("back", "bakc", &[":2:", "did you mean `back`"]),
        ("k*log", "k(2)*log", &[":2:", "`k*(...)`"]),
        ("k*log", "mean(T)*log", &[":2:", "[outputs] only"]),
        ("q = -1", "entropy = 1", &[":2:", "built-in"]),
        ("var(T)", "vra(T)", &[":8:", "did you mean `var`"]),
        ("var(T)", "var(Q)", &[":8:", "did you mean `q`"]),
        ("var(T)", "q", &[":8:", "`mean(q)`"]),
        ("var(T)", "cov(T)", &[":8:", "2 arguments"]),
        ("var(T)", "moment(T, 9)", &[":8:", "8"]),
        ("var(T)", "P(T == 1 and q > 0)", &[":8:", "gathers with time", "`pdf`"]),
        ("var(T)", "quantum(var(T))", &[":8:", "excursion", "coherent"]),
        ("\nm =", "\n'=cmd()' =", &[":8:", "spreadsheet"]),
        ("\nm =", "\nk =", &[":8:", "already has a column"]),
    ];
    for (clean, typed, words) in mistakes {
        let message = refusal(&CLEAN.replace(clean, typed), &[]);
        assert_mentions(&message, words);
        assert_mentions(&message, &["^"]);
    }
    assert_mentions(
        &refusal(&CLEAN.replace("q = -1", "q = 'k/0'").replace("var(T)", "P(q == 1)"), &[]),
        &["weight inf"],
    );
    assert_mentions(
        &refusal(
            "model = 'fridge8'\nexcursion = { A = 'c == 0', end = 'c + h == 0' }\noutputs.v = 'lag_cov(T, T, 1)'",
            &[],
        ),
        &["must not be given"],
    );
    assert_mentions(&refusal("model = 'frige8'", &[]), &["did you mean `fridge8`"]);
    assert_mentions(&refusal("model = 'fridge8'\noutputs.m = 'mean(c)'", &[]), &["`steady(c)`"]);
    assert_mentions(&refusal("model = 'birth_death'\ntransition = [{ set.x = '+1', rate = 1 }]", &[]), &["x + 1"]);
    assert_mentions(&refusal(&CLEAN.replace("[0.5, 2]", "0:1:5"), &[]), &["from = 0"]);
    assert_mentions(&refusal(&CLEAN.replace("[outputs]", "initial = 'a'\n[outputs]"), &[]), &["above the first"]);
    assert_mentions(&refusal(CLEAN, &["K=1"]), &["did you mean `k`"]);
    assert_mentions(&refusal(CLEAN, &["k=1:2"]), &["FROM:TO:POINTS"]);
    assert_mentions(&refusal(CLEAN, &["k=0:2:5:log"]), &["positive"]);
}

fn limits_are_named() {
    let queue = "model = 'birth_death'\noutputs.m = 'mean(T)'\n";
    let rule = |step| format!("{{ set.x = 'mod(x + {step}, 100000)', rate = 1, back = 1 }},");
    let crowded = format!(
        "variables.x = {{ min = 0, max = 99999 }}\ntransition = [{}]\noutputs.j = 'J(activity)'",
        (1..52).map(rule).collect::<String>()
    );
    assert_mentions(&refusal(queue, &["N=1e6"]), &["limit of 1,000,000", "at least 1,000,001 states"]);
    assert_mentions(&refusal(queue, &["N=1:5e6:5e6"]), &["limit of 1,000,000", "allow 5,000,001 states"]);
    assert_mentions(&refusal(&crowded, &[]), &["limit of 10,000,000", "10,000,002 jumps"]);
    assert_mentions(&refusal(queue, &["w_up=0:1:1e7", "w_down=1:2:1e6"]), &["limit of 1,000,000,000,000"]);
    assert_mentions(&refusal(&format!("{queue}#{}", " ".repeat(16 << 20)), &[]), &["16 MiB"]);
    assert_mentions(&refusal(&format!("{queue}definitions.d = '{}1'", "-".repeat(201)), &[]), &["limit of 200"]);
    assert_mentions(&refusal("model = 'birth_death'\noutputs.j = 'quantum(J(served))'", &["N=500"]), &["limit of 400"]);

    let folder = Folder::with("model = '1.toml'");
    for link in 1..16 {
        folder.write(&format!("{link}.toml"), format!("model = '{}.toml'", link + 1));
    }
    folder.write("16.toml", CLEAN);
    folder.run("").succeeds();
    folder.write("16.toml", queue);
    folder.run("").fails(2, &["limit of 16"]);
}

fn models_are_overridden_name_by_name() {
    let folder = Folder::with(
        "model = 'models/base.toml'\ndefinitions.b = '10*d'\nparameters.d = 3\noutputs.sum = 'a + b + c + d'",
    );
    folder.write(
        "models/base.toml",
        "model = 'inner.toml'\nparameters = { a = [1, 2], b = 0 }\ndefinitions = { c = '100*a', d = 0 }",
    );
    folder.write("models/inner.toml", CLEAN.replace("[0.5, 2]", "1"));
    assert_eq!(folder.run("").succeeds().out, "a,sum,status\n1.0,134.0,ok\n2.0,235.0,ok\n");
}

fn reverse_jumps_reach_states_too() {
    // From x = 0 nothing leads anywhere but the reverse of the decay.
    let text = "variables.x = { min = 0, max = 3 }\ntransition = [{ when = 'x > 0', set.x = 'x - 1', rate = 1, back = 1 }]\noutputs.m = 'steady(x)'";
    assert_eq!(table_of(text), "m,status\n1.5,ok\n");
}

const POINTS_SWEEP: &str = "model = 'fridge8'\npoints = 'p.csv'\noutputs.J = 'J(cold)'";

fn with_points(points: impl AsRef<[u8]>) -> Folder {
    let folder = Folder::with(POINTS_SWEEP);
    folder.write("p.csv", points);
    folder
}

fn points_files_read_as_spreadsheets_save_them() {
    let clean = "n_c,g\n0.1,1.5\n0.25,1000\n";
    let texts = [
        "\u{feff}n_c,g\r\n0.1,1.5\r\n0.25,1000",
        "n_c;g\n0,1;1,5\n0,25;1000\n",
        "sep=;\nn_c;g\n0.1;1.5\n0.25;1E+03\n",
        "n_c\tg\n0,1\t1,5\n\t\n\n0,25\t1000\n",
        "Run of 3 May: g, by hand,\n,\n n_c , \"g\" \n 0.1 , 1.5 \n,\n\"0.25\",1000\n",
        ",n_c,g,\r0,0.1,1.5,\r1,0.25,1000,\r",
        "# n_c g\n0.1   1.5\n0.25 1000\n",
        "sample,n_c,g\nwild type,0.1,1.5\n7,0.25,1000\n",
        "n_c,note,g\n0.1,,1.5\n0.25,,1000\n",
        "n_c,g,note,day\n0.1,1.5,,2024-05-03\n0.25,1000,again,2024-05-04\n",
        "A title\nN_C,G\n0.1,1.5\n0.25,1000\n",
        "N_H,n_c,g\ntotal,0.1,1.5\nmean,0.25,1000\n",
    ];
    let expected = with_points(clean).run("").succeeds().out;
    assert!(expected.starts_with("n_c,g,J,status\n0.1,1.5,") && expected.contains("\n0.25,1000.0,"));
    for variant in texts
        .map(|text| text.as_bytes().to_vec())
        .into_iter()
        .chain([utf16(&format!("\u{feff}{}", texts[3]), u16::to_le_bytes)])
        .chain([b"Gr\xf6\xdfe,n_c,g,Ort\n\xef\xf0,0.1,1.5,\xfc\nb,0.25,1000,c\n".to_vec()])
    {
        assert_eq!(with_points(&variant).run("").succeeds().out, expected, "{}", String::from_utf8_lossy(&variant));
    }
}

fn bad_points_files_name_the_row() {
    let files: [(&str, &[&str]); 20] = [
        ("name,n_c,g\na,1,2\nb,2,3\nc,4,4\nMean,2.3,3\n", &["row 5", "averages"]),
        ("name,n_c,g\na,1,2\nb,3,4\nTotal (2 runs),4,6\nStd,1,1\n", &["row 4", "totals"]),
        ("name,n_c,g\na,1,2\nb,3,4\nTotal,4,6\n", &["row 4", "totals"]),
        ("name,n_c,g\na,1,2\nb,3,4\nSumme:,4,6\nc,1,1\n", &["row 4", "totals"]),
        ("name,n_c,g\nTOTAL,4,6\na,1,2\nb,3,4\n", &["row 2", "totals"]),
        (",n_c,g\n0,1,2\n1,3,4\nmean,2,3\n", &["row 4", "averages"]),
        ("n_c,gg\n1,\n2,3\n", &["`gg`", "not a parameter"]),
        ("n_c,gg\n1,5%\n", &["`gg`", "not a parameter"]),
        ("g,G\n1,2\n", &["`G`", "not a parameter"]),
        (",sample\n0,wild type\n", &["no column of numbers"]),
        ("n_c,g\n1,2\n# a comment\n#N/A,2\n", &["row 4", "#N/A"]),
        ("n_c,g\n0.1,1\n\n0.2,x\n", &["row 4", "`x`", "`g`"]),
        ("title\r\nn_c,g\r\n0.1,\r\n", &["row 3", "empty"]),
        ("n_c,g\n0,1,1,5", &["row 2", "decimal commas"]),
        ("n_c;g\n0,1;1.500\n", &["row 2", "decimal mark"]),
        ("n_c,g\n1,\"1,500\"\n", &["row 2", "thousands"]),
        ("n_c,n_c\n1,2\n", &["row 1", "two columns"]),
        ("nc,g\n1,2\n", &["`nc`", "did you mean `n_c`"]),
        ("n_c,g\n", &["no rows"]),
        ("0.1,2\n", &["no header"]),
    ];
    for (text, words) in files {
        assert_mentions(&with_points(text).run("").fails(2, words).err, &["p.csv"]);
    }
    with_points("g\n1\n").run("-o p.csv").fails(2, &["is an input"]);
    with_points(b"n_c,Gr\xf6\xdfe\n1,2\n").run("").fails(2, &["p.csv, row 1", "UTF-8"]);

    let twins = with_points("GAMMA_C\n1\n");
    twins.write("sweep.toml", format!("{POINTS_SWEEP}\nparameters.gamma_c = 1"));
    twins.run("").fails(2, &["`Gamma_c` or `gamma_c`"]);
}

fn an_unlabelled_sum_is_kept_with_a_warning() {
    let folder = with_points("n_c,g\n0.1,1\n0.2,5\n0.4,2\n0.7,8\n");
    let outcome = folder.run("").succeeds();
    assert_eq!(outcome.csv().numbers("g"), [1.0, 5.0, 2.0, 8.0]);
    for warnings in [outcome.err, folder.exsweep("check sweep.toml").succeeds().err] {
        assert_mentions(&warnings, &["p.csv, row 5 is the sum"]);
    }
}

fn suspect_labels_and_headers_are_warned_of() {
    let outcome = with_points("n_c,g,kind\n1,2,partial\n2,7,total\n").run("").succeeds();
    assert_eq!(outcome.csv().numbers("g"), [2.0, 7.0]);
    assert_mentions(&outcome.err, &["row 3 is labelled like a row of totals"]);
    assert_mentions(&with_points("n_c,G\n1,2 MHz\n").run("").succeeds().err, &["`G`", "does not set `g`"]);
}

fn a_long_points_file_is_the_slowest_axis() {
    let values: Vec<f64> = (1..=70_000).map(f64::from).collect();
    let folder = with_points(values.iter().fold("g\n".to_string(), |text, value| text + &format!("{value}\n")));
    folder.write("sweep.toml", POINTS_SWEEP.replace("fridge8", "noise_entropy"));
    let table = folder.run("--set n_c=0.1,0.2").succeeds().csv();
    assert_eq!(table.numbers("g"), values.iter().flat_map(|&value| [value; 2]).collect::<Vec<_>>());
}

fn damaged_sweep_files_never_panic() {
    let pieces = [
        "\"", "'", "[", "]", "{", "}", "=", ",", "\n", "(", ")", "-", "0", "1e308", "nan", "“", "é", "#", "\\", "x",
        ".", "*",
    ];
    let files = ["tests/cases/core", "tests/cases/hard", "tests/cases/quantum"]
        .into_iter()
        .flat_map(|folder| files_in(folder, "toml"));
    let rounds = std::env::var("EXSWEEP_MODELS").map_or(40, |count| count.parse().unwrap());
    let mut dice = Dice::new(0);
    let mut accepted = 0;
    for text in files.map(|file| std::fs::read_to_string(file).unwrap()) {
        for _ in 0..rounds {
            let mut damaged: Vec<char> = text.chars().collect();
            let at = dice.below(damaged.len() - 3);
            damaged.splice(at..at + dice.below(3), pieces[dice.below(pieces.len())].chars());
            match Sweep::parse(&damaged.iter().collect::<String>(), &[])
                .and_then(|sweep| sweep.run(&Options::default()))
            {
                Ok(_) => accepted += 1,
                Err(error) => {
                    assert_eq!(error.kind(), ErrorKind::Input, "{error}\n{}", damaged.iter().collect::<String>())
                }
            }
        }
    }
    assert!(accepted > 100);
}
