//! A sweep, and all that can be done with one.

use std::path::PathBuf;

use exsweep::SimulationOptions;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::keys;
use crate::model::Model;
use crate::options::Options;
use crate::results::{Dimension, Excursions, Report, Summary, Table};
use crate::work::released;

#[pyclass(frozen, module = "exsweep._native")]
pub struct Sweep(exsweep::Sweep);

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Sampling {
    excursions: u64,
    trajectory: bool,
    seed: u64,
    point: Option<u64>,
    max_jumps: u64,
    threads: Option<usize>,
    progress: Option<bool>,
}

impl Sweep {
    fn made_by(py: Python, make: impl FnOnce() -> exsweep::Result<exsweep::Sweep> + Send) -> PyResult<Self> {
        released(py, None, |cancel| cancel.watch(make)).map(Self)
    }
}

#[pymethods]
impl Sweep {
    #[staticmethod]
    fn load(py: Python, path: PathBuf) -> PyResult<Self> {
        Self::made_by(py, || exsweep::Sweep::load(path, &[]))
    }

    #[staticmethod]
    fn example(py: Python, name: &str) -> PyResult<Self> {
        Self::made_by(py, || exsweep::Sweep::example(name))
    }

    #[staticmethod]
    fn parse(py: Python, text: &str) -> PyResult<Self> {
        Self::made_by(py, || exsweep::Sweep::parse(text, &[]))
    }

    #[staticmethod]
    fn from_keys(py: Python, keys: &Bound<PyDict>) -> PyResult<Self> {
        let keys = keys::from_dict(keys)?;
        Self::made_by(py, || exsweep::Sweep::from_keys(&keys))
    }

    fn with_overrides(&self, py: Python, overrides: &Bound<PyDict>) -> PyResult<Self> {
        let overrides = keys::from_dict(overrides)?;
        Self::made_by(py, || self.0.with(&overrides))
    }

    fn keys<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        keys::to_dict(py, &released(py, None, |_| self.0.keys())?)
    }

    fn columns(&self) -> Vec<&str> {
        self.0.columns()
    }

    fn dimensions(&self) -> Vec<Dimension> {
        self.0.dimensions().into_iter().map(Into::into).collect()
    }

    fn run(&self, py: Python, options: Options) -> PyResult<Table> {
        released(py, options.progress, |cancel| self.0.run(&options.with(cancel))).map(|table| Table::new(py, table))
    }

    fn write(&self, py: Python, path: PathBuf, options: Options) -> PyResult<Summary> {
        let summary = released(py, options.progress, |cancel| self.0.write(path, &options.with(cancel)))?;
        Ok(Summary::from(&summary))
    }

    fn check(&self, py: Python, options: Options) -> PyResult<Report> {
        released(py, options.progress, |cancel| self.0.check(&options.with(cancel))).map(Into::into)
    }

    fn compile(&self, py: Python, inputs: Vec<String>, options: Options) -> PyResult<Model> {
        let inputs: Vec<&str> = inputs.iter().map(String::as_str).collect();
        let wants_bar = options.progress;
        let model = released(py, wants_bar, |cancel| self.0.compile(&inputs, &options.with(cancel)))?;
        Ok(Model::new(model, wants_bar))
    }

    fn simulate(&self, py: Python, sampling: Sampling) -> PyResult<Excursions> {
        let excursions = released(py, sampling.progress, |cancel| {
            let mut options = SimulationOptions::default();
            options.excursions = sampling.excursions;
            options.trajectory = sampling.trajectory;
            options.seed = sampling.seed;
            options.point = sampling.point;
            options.max_jumps = sampling.max_jumps;
            options.threads = sampling.threads;
            options.cancel = cancel.clone();
            self.0.simulate(&options)
        })?;
        Ok(Excursions::new(py, excursions))
    }
}
