//! `TABLE.json`, which says how a table was made.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Summary;
use super::file::checksum;
use crate::compile::Precision;
use crate::engine::Backend;
use crate::input::grid::{Grid, Swept, Values};
use crate::input::{Axis, Sweep};
use crate::support::disk::beside;
use crate::support::error::{Error, Result};

/// Of records, checkpoints and the metadata in Parquet files.
pub const FORMAT_VERSION: u32 = 1;

/// What decides the rows. It is the same for all shards and for any threads, so Parquet files can carry it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Description {
    pub format_version: u32,
    pub program_version: String,
    /// The sweep file, with its models and overrides merged in.
    pub sweep: serde_json::Value,
    /// Of the contents of the `points` file.
    pub points_digest: Option<String>,
    #[serde(rename = "where")]
    pub filter: Option<String>,
    pub backend: String,
    pub precision: String,
    pub columns: Vec<String>,
    pub axes: Vec<Dimension>,
    pub points: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Dimension {
    pub length: u64,
    pub parameters: Vec<Parameter>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Parameter {
    pub name: String,
    pub is_log: bool,
    pub spacing: Spacing,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Spacing {
    Even {
        first: f64,
        last: f64,
    },
    /// Without any values that JSON cannot hold.
    List(Vec<f64>),
    /// An array too long to repeat here.
    Unlisted,
    /// Random, or from a `points` file.
    Scattered,
}

/// One of `count` contiguous parts of a sweep.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    pub index: u64,
    pub count: u64,
}

impl Shard {
    pub const WHOLE: Self = Self { index: 0, count: 1 };

    pub fn range(self, points: u64) -> Range<u64> {
        let edge = |index: u64| (u128::from(points) * u128::from(index) / u128::from(self.count)) as u64;
        edge(self.index)..edge(self.index + 1)
    }
}

/// A description, and the part of the sweep that one table holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    #[serde(flatten)]
    pub description: Description,
    pub shard: Shard,
    /// Other shards of the sweep may then have had another.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub backend_was_automatic: bool,
    /// No other run is resumed on one.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub began_on_software_adapter: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Record {
    #[serde(flatten)]
    pub job: Job,
    pub table: Contents,
    /// Every kind that took part.
    pub device: String,
    pub verification: Verification,
    /// One for each shard that went into the table.
    pub runs: Vec<Summary>,
}

#[derive(Serialize, Deserialize)]
pub struct Contents {
    pub rows: u64,
    pub bytes: u64,
    pub crc32: u32,
}

#[derive(Serialize, Deserialize)]
pub struct Verification {
    /// `passed` or `skipped`. A run that fails leaves no table.
    pub result: String,
    pub points: u64,
    pub worst_error: f64,
}

impl Description {
    pub fn new(sweep: &Sweep, filter: Option<String>, backend: Backend, precision: Precision) -> Self {
        Self {
            format_version: FORMAT_VERSION,
            program_version: env!("CARGO_PKG_VERSION").into(),
            sweep: sweep.record(),
            points_digest: sweep.grid.listed_points().map(|file| format!("{:032x}", file.digest)),
            filter,
            backend: backend_name(backend),
            precision: precision.name().into(),
            columns: sweep.columns().into_iter().map(Into::into).collect(),
            axes: Dimension::all(&sweep.grid),
            points: sweep.points(),
        }
    }

    pub fn set_backend(&mut self, backend: Backend, precision: Precision) {
        self.backend = backend_name(backend);
        self.precision = precision.name().into();
    }

    /// `None` if a name is unknown.
    pub fn computed_with(&self) -> Option<(Backend, Precision)> {
        let backend =
            [Backend::Cpu, Backend::Gpu, Backend::Reference].into_iter().find(|&it| backend_name(it) == self.backend);
        backend.zip([Precision::F64, Precision::F32].into_iter().find(|it| it.name() == self.precision))
    }

    /// The first way in which the rows of the two would differ.
    pub fn difference(&self, other: &Self) -> Option<String> {
        let [own, others] = [self, other].map(|it| format!("{} {}", it.backend, it.precision));
        self.difference_of_sweeps(other)
            .or_else(|| (own != others).then(|| format!("the back end ({own}, against {others})")))
    }

    /// The same, beyond their last digits.
    pub fn difference_of_sweeps(&self, other: &Self) -> Option<String> {
        let sections = [self, other]
            .into_iter()
            .filter_map(|description| description.sweep.as_object())
            .flat_map(|sweep| sweep.keys());
        let changed = sections.into_iter().find(|&key| self.sweep.get(key) != other.sweep.get(key));
        match changed {
            Some(key) => Some(format!("`{key}` of the sweep")),
            None if self.columns != other.columns => Some("the order of the columns".into()),
            None if self.points_digest != other.points_digest => Some("the contents of the points file".into()),
            None if self.filter != other.filter => Some("`--where`".into()),
            None => None,
        }
    }
}

fn backend_name(backend: Backend) -> String {
    format!("{backend:?}").to_lowercase()
}

impl Dimension {
    pub fn all(grid: &Grid) -> Vec<Self> {
        let dimension = |(index, &length): (usize, &u64)| {
            let swept = grid.swept.iter().filter(|swept| swept.dimension == index);
            Self { length, parameters: swept.map(|swept| Parameter::new(swept, length)).collect() }
        };
        grid.lengths.iter().enumerate().map(dimension).collect()
    }
}

impl Parameter {
    fn new(swept: &Swept, length: u64) -> Self {
        let at = |position: u64| {
            let mut value = [0.0];
            swept.fill(position, &mut value);
            value[0]
        };
        let listed = |values: &[f64]| Spacing::List(values.iter().copied().filter(|value| value.is_finite()).collect());
        let spacing = match &swept.values {
            Values::Axis(Axis::List(values)) => listed(values),
            Values::Axis(Axis::Array(_)) => swept.table().map_or(Spacing::Unlisted, listed),
            Values::Axis(Axis::Linear { .. } | Axis::Log { .. }) => {
                Spacing::Even { first: at(0), last: at(length - 1) }
            }
            _ => Spacing::Scattered,
        };
        Self { name: swept.name.value.clone(), is_log: swept.is_log(), spacing }
    }
}

impl Job {
    pub fn new(description: Description, shard: Option<Shard>) -> Self {
        Self {
            description,
            shard: shard.unwrap_or(Shard::WHOLE),
            backend_was_automatic: false,
            began_on_software_adapter: false,
        }
    }
}

impl Record {
    pub fn path(table: &Path) -> PathBuf {
        beside(table, ".json")
    }

    /// Whether the file is the one that this was written for.
    pub fn describes(&self, table: &Path) -> Result<bool> {
        let found = std::fs::File::open(table).and_then(checksum).map_err(|cause| Error::unreadable(table, cause))?;
        Ok(found == (self.table.bytes, self.table.crc32))
    }

    pub fn new(job: Job, table: Contents, runs: Vec<Summary>) -> Self {
        let points = runs.iter().map(Summary::verified).sum();
        let worst_error = runs.iter().map(Summary::worst_error).fold(0.0, f64::max);
        let result = if points > 0 { "passed" } else { "skipped" }.into();
        let devices: BTreeSet<&str> = runs.iter().map(|run| run.device.as_str()).collect();
        let device = Vec::from_iter(devices).join("; ");
        Self { job, table, device, verification: Verification { result, points, worst_error }, runs }
    }
}

pub fn to_json(value: &impl Serialize) -> Vec<u8> {
    let mut text = serde_json::to_vec_pretty(value).unwrap_or_default();
    text.push(b'\n');
    text
}

/// Reads a record or a checkpoint.
pub fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let text = crate::input::encoding::decode(&std::fs::read(path).map_err(|cause| Error::unreadable(path, cause))?);
    let value: serde_json::Value = serde_json::from_str(&text).map_err(|cause| Error::unreadable(path, cause))?;
    if value["format_version"].as_u64().is_some_and(|version| version > FORMAT_VERSION.into()) {
        return Err(Error::unreadable(path, "it was written by a later release of exsweep"));
    }
    serde_json::from_value(value).map_err(|cause| Error::unreadable(path, cause))
}
