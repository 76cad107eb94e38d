//! Reads a table of any format, a block of rows at a time.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use super::record::{Description, Record, read_json};
use super::{Block, Format, npy, parquet};
use crate::input::spreadsheet::{Content, Spreadsheet};
use crate::support::error::{Error, Result, counted, grouped};
use crate::support::status::Status;

const BLOCK_VALUES: usize = 1 << 16;

pub struct Reader {
    path: PathBuf,
    /// Of the numeric columns.
    pub names: Vec<String>,
    /// Of the others, but for the status.
    skipped: Vec<String>,
    source: Source,
}

enum Source {
    Csv { sheet: Box<Spreadsheet>, numbers: Vec<usize>, status: Option<usize> },
    Npy { file: BufReader<File>, rows_left: u64 },
    Parquet(Box<parquet::Reader>),
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let file = || File::open(path).map_err(|cause| Error::unreadable(path, cause));
        let mut skipped = Vec::new();
        let (names, source) = match Format::of(path)? {
            Format::Csv => {
                let mut sheet = Box::new(Spreadsheet::open(path, &|name| name == "status")?);
                let status = sheet.names.iter().position(|name| name == "status");
                sheet.peek()?;
                let is_numeric = |&column: &usize| Some(column) != status && sheet.content(column) != Content::Text;
                let numbers: Vec<usize> = (0..sheet.names.len()).filter(is_numeric).collect();
                let others = (0..sheet.names.len()).filter(|column| Some(*column) != status && !is_numeric(column));
                skipped.extend(others.map(|column| sheet.names[column].clone()));
                numbers.iter().try_for_each(|&column| sheet.check_name(column))?;
                (
                    numbers.iter().map(|&column| sheet.names[column].clone()).collect(),
                    Source::Csv { sheet, numbers, status },
                )
            }
            Format::Npy => {
                let mut file = BufReader::new(file()?);
                let (names, rows_left) = npy::read_header(&mut file).map_err(|cause| Error::unreadable(path, cause))?;
                (names, Source::Npy { file, rows_left })
            }
            Format::Parquet => {
                let file = file()?;
                let reader = with_parquet(path, || parquet::Reader::new(file))?;
                skipped = reader.other_names();
                (reader.names(), Source::Parquet(Box::new(reader)))
            }
        };
        Ok(Self { path: path.into(), names, skipped, source })
    }

    /// What the user should know of columns that are left out, and of rows that may have been lost.
    pub fn warnings(&self, rows: Option<u64>) -> Vec<String> {
        let path = self.path.display();
        let what =
            if matches!(self.source, Source::Parquet(_)) { "are not doubles" } else { "do not start with a number" };
        let skipped = format!("{path}: columns that {what} are left out: {}", self.skipped.join(", "));
        let mut warnings = Vec::from_iter((!self.skipped.is_empty()).then_some(skipped));
        if let Some(rows) = rows
            && let Ok(record) = read_json::<Record>(&Record::path(&self.path))
            && record.table.rows != rows
        {
            warnings.push(format!(
                "{path} has {}, but the record beside it says {}",
                counted(rows, "row"),
                grouped(record.table.rows)
            ));
        }
        warnings
    }

    /// The record beside the table, if it is of just these bytes.
    pub fn record(&self) -> Option<Record> {
        let record = read_json::<Record>(&Record::path(&self.path)).ok()?;
        (record.job.description.columns == self.names && record.describes(&self.path).ok()?).then_some(record)
    }

    /// How the table was made, if it says so itself or has a record of just these bytes.
    pub fn description(&self) -> Option<Description> {
        let embedded = if let Source::Parquet(reader) = &self.source { reader.description() } else { None };
        let recorded = || self.record().map(|record| record.job.description);
        embedded.or_else(recorded).filter(|description| description.columns == self.names)
    }

    /// Returns false at the end. Of the columns, only those for which `is_wanted` holds need be filled.
    pub fn read(&mut self, block: &mut Block, is_wanted: impl Fn(usize) -> bool) -> Result<bool> {
        let columns = self.names.len();
        let path = &self.path;
        let most = (BLOCK_VALUES / columns.max(1)).max(1);
        match &mut self.source {
            Source::Parquet(reader) => with_parquet(path, || reader.read(most, block))?,
            Source::Npy { file, rows_left } => {
                let rows = (*rows_left).min(most as u64);
                let mut bytes = vec![0; rows as usize * npy::row_bytes(columns)];
                *rows_left -= rows;
                file.read_exact(&mut bytes).map_err(|_| Error::unreadable(path, "it is cut short"))?;
                npy::decode(&bytes, columns, block).map_err(|cause| Error::unreadable(path, cause))?;
            }
            Source::Csv { sheet, numbers, status } => {
                block.values.reshape(columns, most);
                block.statuses.clear();
                while block.statuses.len() < most && sheet.next_row()? {
                    for (index, &column) in numbers.iter().enumerate().filter(|&(index, _)| is_wanted(index)) {
                        // pandas and spreadsheets save not-a-number as an empty cell.
                        block.values.column_mut(index)[block.statuses.len()] =
                            sheet.number(column)?.unwrap_or(f64::NAN);
                    }
                    let named = |column| {
                        Status::named(sheet.cell(column).as_bytes())
                            .ok_or_else(|| sheet.error(column, "is not a status"))
                    };
                    block.statuses.push(status.map_or(Ok(Status::Ok), named)?);
                }
                if block.statuses.len() < most {
                    block.values = block.values.select(&(0..block.statuses.len()).collect::<Vec<_>>());
                }
            }
        }
        Ok(!block.statuses.is_empty())
    }
}

fn with_parquet<T>(path: &Path, read: impl FnOnce() -> ::parquet::errors::Result<T>) -> Result<T> {
    crate::support::unwind::caught(
        || {
            read().map_err(|cause| match cause.to_string() {
                cause if cause.contains("Disabled feature") => {
                    Error::unreadable(path, "it has a compression that exsweep lacks")
                        .help("save it with `compression=\"snappy\"`, or as CSV")
                }
                cause => Error::unreadable(path, cause),
            })
        },
        |cause| Error::unreadable(path, cause),
    )
}
