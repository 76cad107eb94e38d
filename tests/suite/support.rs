//! Running the binary in a scratch folder, and reading what it prints.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use exsweep::{Options, Sweep, Table, Verify};

pub const BINARY: &str = env!("CARGO_BIN_EXE_exsweep");

/// A grid of refrigerators, `n_c` by `g`.
pub const FRIDGE: &str = r#"
model = "fridge8"
[parameters]
n_c = { from = 0, to = 0.2, points = 21 }
g = { from = 0, to = 20, points = 201 }
[outputs]
J = "J(cold)"
D = "D(entropy)"
mean_T = "mean(T)"
"#;

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The files of a folder of the project that have this ending, in order.
pub fn files_in(folder: &str, ending: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(project(folder)).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = entries.filter(|path| path.extension().is_some_and(|found| found == ending)).collect();
    files.sort();
    assert!(!files.is_empty(), "{folder} has no .{ending} files");
    files
}

pub struct Exsweep(pub Command);

pub struct Outcome {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

pub fn exsweep(arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Exsweep {
    let mut command = Command::new(BINARY);
    command.args(arguments);
    Exsweep(command)
}

impl Exsweep {
    /// Adds arguments that are separated by spaces.
    pub fn and(mut self, words: &str) -> Self {
        self.0.args(words.split_whitespace());
        self
    }

    /// Adds one argument, spaces and all.
    pub fn arg(mut self, argument: impl AsRef<OsStr>) -> Self {
        self.0.arg(argument);
        self
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.0.env(name, value);
        self
    }

    pub fn spawn(mut self) -> Child {
        self.0.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    }

    pub fn run(self) -> Outcome {
        let output = self.spawn().wait_with_output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Outcome { status: output.status.code(), out, err }
    }

    #[track_caller]
    pub fn succeeds(self) -> Outcome {
        let outcome = self.run();
        assert_eq!(outcome.status, Some(0), "{}", outcome.err);
        outcome
    }

    /// Expects this exit status, and a message with all these words.
    #[track_caller]
    pub fn fails(self, status: i32, words: &[&str]) -> Outcome {
        let outcome = self.run();
        assert_eq!(outcome.status, Some(status), "{}", outcome.err);
        assert_mentions(&outcome.err, words);
        outcome
    }
}

#[track_caller]
pub fn assert_mentions(text: &str, words: &[&str]) {
    for word in words {
        assert!(text.contains(word), "`{word}` is not in:\n{text}");
    }
}

#[track_caller]
pub fn assert_close(got: f64, exact: f64, tolerance: f64) {
    assert!((got - exact).abs() <= tolerance * exact.abs(), "{got:e} is not within {tolerance:e} of {exact:e}");
}

/// A scratch folder, in which `sweep.toml` is the file to run.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn with(sweep: impl AsRef<[u8]>) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("sweep.toml", sweep);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap_or_else(|cause| panic!("{name}: {cause}"))
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_slice(&self.read(name)).unwrap()
    }

    pub fn names(&self) -> Vec<String> {
        let mut names: Vec<_> = std::fs::read_dir(self.0.path())
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }

    pub fn exsweep(&self, words: &str) -> Exsweep {
        let mut command = exsweep(words.split_whitespace());
        command.0.current_dir(self.0.path());
        command
    }

    pub fn run(&self, words: &str) -> Exsweep {
        self.exsweep("run sweep.toml").and(words)
    }
}

pub struct Csv {
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl Csv {
    pub fn parse(text: &str) -> Self {
        let mut reader = csv::ReaderBuilder::new().has_headers(false).from_reader(text.as_bytes());
        let mut rows = reader.records().map(|record| record.unwrap().iter().map(String::from).collect());
        Self { header: rows.next().unwrap(), rows: rows.collect() }
    }

    pub fn texts(&self, name: &str) -> Vec<&str> {
        let index = self.header.iter().position(|known| known == name).unwrap_or_else(|| panic!("no column {name}"));
        self.rows.iter().map(|row| row[index].as_str()).collect()
    }

    pub fn numbers(&self, name: &str) -> Vec<f64> {
        self.texts(name).into_iter().map(|text| text.parse().unwrap()).collect()
    }
}

impl Outcome {
    pub fn csv(&self) -> Csv {
        Csv::parse(&self.out)
    }
}

/// Runs a sweep through the library, with every point compared with the reference.
#[track_caller]
pub fn verified(text: &str, overrides: &[&str]) -> Table {
    let mut options = Options::default();
    options.verify = Verify::All;
    let table = Sweep::parse(text, overrides)
        .and_then(|sweep| sweep.run(&options))
        .unwrap_or_else(|error| panic!("{error}\n{text}"));
    assert_eq!(table.summary().verified(), table.summary().points(), "{}\n{text}", table.summary());
    table
}

/// One formula of a model, verified.
#[track_caller]
pub fn values_of(model: &str, formula: &str) -> Vec<f64> {
    verified(&format!("{model}\noutputs.value = \"{formula}\""), &[]).column("value").unwrap().to_vec()
}

/// Zeros, infinities and values that are not a number must be just that.
#[track_caller]
pub fn assert_values(model: &str, formula: &str, exact: &[f64]) {
    let got = values_of(model, formula);
    let agree =
        |(got, exact): (&f64, &f64)| got == exact || got.is_nan() && exact.is_nan() || (got / exact - 1.0).abs() < 1e-9;
    assert!(got.len() == exact.len() && got.iter().zip(exact).all(agree), "{formula} is {got:?}, not {exact:?}");
}

/// The message with which a sweep is refused, when it is read or when it is run.
#[track_caller]
pub fn refusal_of(text: &str) -> String {
    Folder::with(text).run("").fails(2, &["^"]).err
}

/// The same random model with rates and times near 1.
pub fn moderate(text: &str) -> String {
    text.replace("1e-6, 1e6", "0.2, 5").replace("1e-7, 1e5", "0.1, 5")
}

/// The columns of a table, by name.
pub fn columns<'a, const N: usize>(table: &'a Table, names: [&str; N]) -> Vec<[f64; N]> {
    let columns: [&'a [f64]; N] = names.map(|name| table.column(name).unwrap_or_else(|| panic!("no column {name}")));
    (0..table.statuses().len()).map(|row| columns.map(|column| column[row])).collect()
}

/// `EXSWEEP_MODELS` sets how many models are drawn.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("EXSWEEP_MODELS").map_or(usual, |count| count.parse().unwrap())
}

/// Counts the points that needed no repair, which would otherwise hide a fault of the fast way.
#[derive(Clone, Default)]
pub struct Floor {
    points: u64,
    vouched: u64,
}

impl Floor {
    pub fn add(&mut self, table: &Table) {
        self.points += table.summary().points();
        self.vouched += table.summary().points() - table.summary().repaired();
    }

    #[track_caller]
    pub fn require(&self, share: f64) {
        let Self { points, vouched } = *self;
        assert!(vouched as f64 >= share * points as f64, "only {vouched} of {points} points were vouched for");
    }
}
