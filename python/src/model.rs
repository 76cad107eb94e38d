//! A compiled model. A fit calls it many thousands of times, so a call does as little as it can.

use std::sync::atomic::{AtomicUsize, Ordering};

use exsweep::CompiledModel;
use pyo3::prelude::*;
use pyo3::types::PyList;

use crate::broadcast::Input;
use crate::results::{Flags, array};
use crate::work::released;

#[pyclass(frozen, module = "exsweep._native")]
pub struct Model {
    /// Absent only while it is being dropped.
    model: Option<CompiledModel>,
    /// The process that compiled it.
    owner: u32,
    wants_bar: Option<bool>,
    /// How many of its warnings have been handed over.
    told: AtomicUsize,
}

/// The outputs, the statuses, the new warnings, and the counts for a summary.
#[derive(IntoPyObject)]
pub struct Call<'py>(Bound<'py, PyList>, Option<Flags>, Vec<String>, (u64, u64, f64, u64));

impl Model {
    pub fn new(model: CompiledModel, wants_bar: Option<bool>) -> Self {
        Self { model: Some(model), owner: std::process::id(), wants_bar, told: AtomicUsize::new(0) }
    }

    fn model(&self) -> &CompiledModel {
        self.model.as_ref().expect("it has not been dropped")
    }
}

#[pymethods]
impl Model {
    fn outputs(&self) -> &[String] {
        self.model().outputs()
    }

    fn device(&self) -> String {
        self.model().device()
    }

    fn new_warnings(&self) -> Vec<String> {
        let mut warnings = self.model().warnings();
        let told = self.told.fetch_max(warnings.len(), Ordering::Relaxed);
        warnings.split_off(told.min(warnings.len()))
    }

    /// Each output is a flat array, or a number if the shape is empty.
    fn evaluate<'py>(&self, py: Python<'py>, inputs: &Bound<'py, PyList>, shape: Vec<usize>) -> PyResult<Call<'py>> {
        let inputs = inputs.iter().map(|input| Input::new(&input)).collect::<PyResult<Vec<_>>>()?;
        let sources = inputs.iter().map(|input| input.source(&shape)).collect::<PyResult<Vec<_>>>()?;
        let points = shape.iter().fold(1u64, |points, &length| points.saturating_mul(length as u64));
        let fill = |input: usize, first: u64, values: &mut [f64]| sources[input].fill(first as usize, values);
        let results = released(py, self.wants_bar, |cancel| self.model().evaluate_with(points, &fill, cancel))?;

        let flags = Flags::new(py, results.statuses());
        let counts = (results.repaired(), results.verified(), results.worst_error(), results.optima_at_an_end());
        let columns = results.into_columns().into_iter();
        let outputs = match shape[..] {
            [] => PyList::new(py, columns.map(|column| column[0]))?,
            _ => PyList::new(py, columns.map(|column| array(py, column)))?,
        };
        Ok(Call(outputs, flags, self.new_warnings(), counts))
    }
}

impl Drop for Model {
    fn drop(&mut self) {
        // A forked child has none of a GPU driver's threads, and would wait for them for ever.
        if self.owner != std::process::id() {
            std::mem::forget(self.model.take());
        }
    }
}
