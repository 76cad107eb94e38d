//! Tables on disk: their three formats, the record beside them, and writing them safely.

pub mod csv;
mod file;
mod infer_axes;
mod merge;
pub mod npy;
mod parquet;
mod read;
pub mod record;
mod summary;
mod tally;

use std::path::{Path, PathBuf};

use crate::support::columns::Columns;
use crate::support::disk::canonical;
use crate::support::error::{Error, Result};
use crate::support::status::Status;
pub use file::TableFile;
pub use infer_axes::infer_axes;
pub use merge::merge;
pub use read::Reader;
pub use summary::Summary;
pub use tally::Tally;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Csv,
    Parquet,
    Npy,
}

impl Format {
    pub fn of(path: &Path) -> Result<Self> {
        match ending(path).as_str() {
            "csv" => Ok(Self::Csv),
            "parquet" => Ok(Self::Parquet),
            "npy" => Ok(Self::Npy),
            _ => Err(Error::input(format!(
                "the name of the table {} must end in .csv, .parquet or .npy",
                path.display()
            ))),
        }
    }
}

pub fn ending(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// Rows on their way to a table.
pub struct Rows<'a> {
    pub columns: Vec<&'a [f64]>,
    pub statuses: &'a [Status],
    pub first_point: u64,
    /// The rows to write, if not all.
    pub kept: Option<&'a [usize]>,
}

impl Rows<'_> {
    pub fn count(&self) -> usize {
        self.kept.map_or(self.statuses.len(), <[usize]>::len)
    }

    pub fn copy_to(&self, block: &mut Block) {
        block.values.reshape(self.columns.len(), self.count());
        for (index, column) in self.columns.iter().enumerate() {
            for (place, row) in block.values.column_mut(index).iter_mut().zip(self.indices()) {
                *place = column[row];
            }
        }
        block.statuses.clear();
        block.statuses.extend(self.indices().map(|row| self.statuses[row]));
    }

    fn indices(&self) -> impl Iterator<Item = usize> {
        (0..self.count()).map(|index| self.kept.map_or(index, |kept| kept[index]))
    }
}

/// Rows read from a table.
#[derive(Clone, Debug, Default)]
pub struct Block {
    pub values: Columns,
    pub statuses: Vec<Status>,
}

pub enum Encoder {
    Text(csv::Printer),
    /// The records of an NPY file, in which Parquet tables also wait until they are complete.
    Binary,
}

impl Encoder {
    /// Replaces the contents of `bytes`.
    pub fn encode(&self, rows: &Rows, bytes: &mut Vec<u8>) {
        match self {
            Self::Text(printer) => printer.print(rows, bytes),
            Self::Binary => npy::encode(rows, bytes),
        }
    }
}

pub fn protect_inputs(outputs: &[PathBuf], inputs: &[PathBuf]) -> Result<()> {
    let inputs: Vec<PathBuf> = inputs.iter().map(|input| canonical(input)).collect();
    match outputs.iter().find(|output| inputs.contains(&canonical(output))) {
        Some(output) => Err(Error::input(format!("{} is an input, and would be overwritten", output.display()))),
        None => Ok(()),
    }
}
