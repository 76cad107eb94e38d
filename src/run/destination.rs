//! The three places that a table can go: memory, a stream, a file.

use std::path::Path;

use super::{Run, Summary, Tally};
use crate::input::Sweep;
use crate::run::options::{Backend, Options};
use crate::support::error::{Error, ErrorKind, Result};
use crate::support::status::Status;
use crate::table::record::{Description, Job};
use crate::table::{Block, Encoder, Format, TableFile, csv, npy, protect_inputs};

/// A sweep's results, in memory.
#[derive(Clone, Debug)]
pub struct Table {
    names: Vec<String>,
    block: Block,
    summary: Summary,
}

impl Table {
    /// The values of a swept parameter or an output, in sweep order.
    pub fn column(&self, name: &str) -> Option<&[f64]> {
        self.names.iter().position(|known| known == name).map(|index| self.block.values.column(index))
    }

    /// The status of each row.
    pub fn statuses(&self) -> &[Status] {
        &self.block.statuses
    }

    /// How the run went.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }
}

impl Sweep {
    /// Computes and verifies the whole table in memory.
    pub fn run(&self, options: &Options) -> Result<Table> {
        let (names, mut bytes): (Vec<String>, _) = (self.columns().into_iter().map(Into::into).collect(), Vec::new());
        let summary = Run::new(self, options)?.execute(&Encoder::Binary, Tally::default(), |piece, _| {
            bytes.try_reserve(piece.len()).map_err(|_| Error::machine("the table does not fit in memory"))?;
            bytes.extend_from_slice(piece);
            Ok(())
        })?;
        let mut block = Block::default();
        npy::decode(&bytes, names.len(), &mut block).map_err(Error::machine)?;
        Ok(Table { names, block, summary })
    }

    /// Computes, verifies and writes the table, in bounded memory, and its record beside it.
    ///
    /// The ending of `path` picks the format: `.csv`, `.parquet` or `.npy`. A failed run leaves no file of that name,
    /// or leaves the one that was there.
    pub fn write(&self, path: impl AsRef<Path>, options: &Options) -> Result<Summary> {
        let path = path.as_ref();
        let format = check_destination(self, path)?;
        let run = Run::new(self, options)?;
        let job = Job::new(Description::new(self, options, &run.engine), options.shard);
        let (mut file, tally) = TableFile::open(path, format, job, options.resume)?;
        let encoder =
            if format == Format::Csv { Encoder::Text(csv::Printer::new(&self.grid)) } else { Encoder::Binary };
        match run.execute(&encoder, tally, |piece, tally| file.append(piece, tally)) {
            Ok(mut summary) => {
                summary.remarks.warnings.extend(file.warnings());
                file.finish(vec![summary.clone()]).map(|()| summary)
            }
            Err(error) if error.kind() == ErrorKind::Machine => Err(file.suspend(error)),
            Err(error) => Err(file.discard(error)),
        }
    }
}

fn check_destination(sweep: &Sweep, path: &Path) -> Result<Format> {
    let format = Format::of(path)?;
    protect_inputs(&TableFile::paths(path), &sweep.files)?;
    TableFile::check_place(path)?;
    Ok(format)
}

/// Finds what would stop a run at its start on any machine. The GPU may well be on another.
pub fn rehearse(sweep: &Sweep, table: Option<&Path>, options: &Options) -> Result<()> {
    table.map(|path| check_destination(sweep, path)).transpose()?;
    let on_cpu = Options { backend: Backend::Cpu, ..options.clone() };
    let run = Run::new(sweep, &on_cpu)?;
    match run.engine.first_structure()?.gpu_plan() {
        Some(plan) if options.backend == Backend::Gpu => crate::backend::gpu::Compiled::check_size(plan),
        _ => Ok(()),
    }
}

/// Hands the table to `write` as CSV.
pub fn stream(sweep: &Sweep, options: &Options, mut write: impl FnMut(&[u8]) -> Result<()> + Send) -> Result<Summary> {
    let run = Run::new(sweep, options)?;
    // The header waits for the first rows, so that a run that fails at once prints nothing.
    let mut header = csv::header(&sweep.columns());
    let mut write = |piece: &[u8]| write(&std::mem::take(&mut header)).and_then(|()| write(piece));
    let summary =
        run.execute(&Encoder::Text(csv::Printer::new(&sweep.grid)), Tally::default(), |piece, _| write(piece))?;
    write(&[]).map(|()| summary)
}
