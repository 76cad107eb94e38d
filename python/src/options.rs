//! The options of a call, as `_options.py` hands them over.

use exsweep::{Backend, Cancel, Precision, Verify};
use pyo3::prelude::*;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Options {
    backend: String,
    precision: String,
    adapter: Option<String>,
    threads: Option<usize>,
    memory: Option<u64>,
    verify: Option<Count>,
    #[pyo3(item("where"))]
    filter: Option<String>,
    shard: Option<String>,
    batch: Option<usize>,
    resume: bool,
    expected_points: Option<u64>,
    pub progress: Option<bool>,
}

#[derive(FromPyObject)]
enum Count {
    Number(u64),
    Word(String),
}

impl Options {
    pub fn with(self, cancel: &Cancel) -> exsweep::Options {
        let mut options = exsweep::Options::default();
        options.backend = match self.backend.as_str() {
            "auto" => Backend::Auto,
            "gpu" => Backend::Gpu,
            "cpu" => Backend::Cpu,
            "reference" => Backend::Reference,
            other => unreachable!("the back end `{other}` was not refused"),
        };
        options.precision = match self.precision.as_str() {
            "auto" => None,
            "f64" => Some(Precision::F64),
            "f32" => Some(Precision::F32),
            other => unreachable!("the precision `{other}` was not refused"),
        };
        options.verify = match self.verify {
            None => Verify::Sample,
            Some(Count::Number(points)) => Verify::Points(points),
            Some(Count::Word(word)) if word == "all" => Verify::All,
            Some(Count::Word(other)) => unreachable!("`verify={other}` was not refused"),
        };
        options.adapter = self.adapter;
        options.threads = self.threads;
        options.memory = self.memory;
        options.filter = self.filter;
        options.shard = self.shard;
        options.batch = self.batch;
        options.resume = self.resume;
        options.expected_points = self.expected_points;
        options.cancel = cancel.clone();
        options
    }
}
