//! What goes back to Python. Each column's memory is handed to NumPy as it is.

use exsweep::Status;
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

pub type Array<T> = Py<PyArray1<T>>;

pub fn array<T: numpy::Element>(py: Python, values: Vec<T>) -> Array<T> {
    values.into_pyarray(py).unbind()
}

/// The names of the statuses that occur, and each row's place among them.
#[derive(IntoPyObject)]
pub struct Flags(Vec<&'static str>, Array<u8>);

impl Flags {
    /// `None` if every row is `ok`.
    pub fn new(py: Python, statuses: &[Status]) -> Option<Self> {
        // Folding without an early exit lets the common case vectorise.
        if statuses.iter().fold(true, |all, &status| all & (status == Status::Ok)) {
            return None;
        }
        let mut occurring = Vec::new();
        let mut code = |status: &Status| {
            occurring.iter().position(|known| known == status).unwrap_or_else(|| {
                occurring.push(*status);
                occurring.len() - 1
            }) as u8
        };
        let codes = array(py, statuses.iter().map(&mut code).collect());
        Some(Self(occurring.into_iter().map(Status::name).collect(), codes))
    }
}

/// The length, the parameters, and whether they are scattered.
#[derive(IntoPyObject)]
pub struct Dimension(u64, Vec<String>, bool);

impl From<exsweep::Dimension> for Dimension {
    fn from(dimension: exsweep::Dimension) -> Self {
        Self(dimension.length, dimension.parameters, dimension.is_scattered)
    }
}

#[derive(IntoPyObject)]
pub struct Summary {
    points: u64,
    repaired: u64,
    verified: u64,
    worst_error: f64,
    flagged: Vec<(&'static str, u64)>,
    optima_at_an_end: u64,
    device: String,
    warnings: Vec<String>,
    text: String,
}

impl From<&exsweep::Summary> for Summary {
    fn from(summary: &exsweep::Summary) -> Self {
        Self {
            points: summary.points(),
            repaired: summary.repaired(),
            verified: summary.verified(),
            worst_error: summary.worst_error(),
            flagged: summary.flagged().into_iter().map(|(status, count)| (status.name(), count)).collect(),
            optima_at_an_end: summary.optima_at_an_end(),
            device: summary.device().into(),
            warnings: summary.warnings(),
            text: summary.to_string(),
        }
    }
}

#[derive(IntoPyObject)]
pub struct Table {
    names: Vec<String>,
    columns: Vec<Array<f64>>,
    flags: Option<Flags>,
    dimensions: Vec<Dimension>,
    summary: Summary,
}

impl Table {
    pub fn new(py: Python, table: exsweep::Table) -> Self {
        let summary = table.summary().into();
        let dimensions = table.dimensions().iter().cloned().map(Into::into).collect();
        let results = table.into_results();
        Self {
            names: results.names().to_vec(),
            flags: Flags::new(py, results.statuses()),
            columns: results.into_columns().into_iter().map(|column| array(py, column)).collect(),
            dimensions,
            summary,
        }
    }
}

#[derive(IntoPyObject)]
pub struct Excursions {
    states: Vec<String>,
    starts: Array<usize>,
    ends: Array<usize>,
    totals: Vec<(String, Array<f64>)>,
    rests: Array<f64>,
    summary: String,
    warnings: Vec<String>,
}

impl Excursions {
    pub fn new(py: Python, excursions: exsweep::Excursions) -> Self {
        Self {
            states: excursions.states,
            starts: array(py, excursions.starts),
            ends: array(py, excursions.ends),
            totals: excursions.totals.into_iter().map(|(name, column)| (name, array(py, column))).collect(),
            rests: array(py, excursions.rests),
            summary: excursions.summary,
            warnings: excursions.warnings,
        }
    }
}

#[derive(IntoPyObject)]
pub struct Report {
    text: String,
    full_text: String,
    dot: String,
    warnings: Vec<String>,
}

impl From<exsweep::Report> for Report {
    fn from(report: exsweep::Report) -> Self {
        Self { text: report.text, full_text: report.full_text, dot: report.dot, warnings: report.warnings }
    }
}
