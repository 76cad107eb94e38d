//! The three places that a table can go: memory, a stream, a file.

use std::path::Path;

use super::options::Options;
use super::sink::Stream;
use super::{Run, Table, shard};
use crate::backend::gpu;
use crate::engine::{AdapterKind, Backend, Results};
use crate::input::Sweep;
use crate::support::error::{ErrorKind, Result};
use crate::table::record::{Description, Dimension, Job};
use crate::table::{Encoder, Format, Summary, TableFile, Tally, csv, protect_inputs};

impl Sweep {
    /// Computes and verifies the whole table in memory.
    pub fn run(&self, options: &Options) -> Result<Table> {
        let mut rows = Results::new(self.columns().into_iter().map(Into::into).collect());
        let run = Run::new(self, options, shard::resolve(options.shard.as_deref(), None)?)?;
        if options.filter.is_none() {
            rows.reserve_all(run.range.end - run.range.start)?;
        }
        let summary = run.execute(&(), &mut rows, Tally::default())?;
        let is_cut = options.filter.is_some() || options.shard.is_some();
        Ok(Table::new(rows, &Dimension::all(&self.grid), is_cut, summary))
    }

    /// Computes, verifies and writes the table, in bounded memory, and its record beside it.
    ///
    /// The ending of `path` picks the format: `.csv`, `.parquet` or `.npy`. A failed run leaves no file of that name,
    /// or leaves the one that was there.
    pub fn write(&self, path: impl AsRef<Path>, options: &Options) -> Result<Summary> {
        write(self, path.as_ref(), options)
    }
}

fn write(sweep: &Sweep, named: &Path, options: &Options) -> Result<Summary> {
    let part = shard::resolve(options.shard.as_deref(), Some(named))?;
    let path = &part.table.clone().expect("a table was named");
    let format = check_destination(sweep, path)?;
    let is_automatic = options.backend == Backend::Auto;
    let earlier = (options.resume && is_automatic).then(|| TableFile::interrupted(path)).flatten();
    let kept = earlier.as_ref().map_or_else(|| options.clone(), |earlier| keeping(earlier, options));
    let run = Run::new(sweep, &kept, part)?;
    let mut description = Description::new(sweep, options.filter.clone(), run.engine.backend(), run.engine.precision());
    let mut began_on_software_adapter = run.engine.is_on_software_adapter();
    // Where the GPU is gone, the CPU keeps its promise.
    if let Some(earlier) = earlier.as_ref().filter(|_| run.engine.backend() == Backend::Cpu) {
        description.backend.clone_from(&earlier.description.backend);
        description.precision.clone_from(&earlier.description.precision);
        began_on_software_adapter = earlier.began_on_software_adapter;
    }
    let job =
        Job { description, shard: run.part.shard, backend_was_automatic: is_automatic, began_on_software_adapter };
    let (mut file, tally) = TableFile::open(path, format, job, options.resume)?;
    if earlier.is_some() && tally.points == 0 {
        // Nothing of the earlier run is left, so its choice does not bind.
        file.clean_up();
        drop(file);
        return write(sweep, named, &Options { resume: false, ..options.clone() });
    }
    let encoder = if format == Format::Csv { Encoder::Text(csv::Printer::new(&sweep.grid)) } else { Encoder::Binary };
    let outcome = run.execute(&encoder, &mut file, tally);
    match outcome {
        Ok(mut summary) => {
            summary.remarks.warnings.extend(file.warnings());
            file.finish(vec![summary.clone()], &options.cancel).map(|()| summary)
        }
        Err(error) if matches!(error.kind(), ErrorKind::Machine | ErrorKind::Cancelled) => Err(file.suspend(error)),
        Err(error) => Err(file.discard(error)),
    }
}

/// The options with which `auto` goes on from an earlier run.
fn keeping(earlier: &Job, options: &Options) -> Options {
    let kind = if earlier.began_on_software_adapter { AdapterKind::Software } else { AdapterKind::Hardware };
    match earlier.description.computed_with() {
        Some((Backend::Gpu, precision)) => {
            Options { began_on: Some(kind), precision: options.precision.or(Some(precision)), ..options.clone() }
        }
        Some((backend, _)) => Options { backend, ..options.clone() },
        None => options.clone(),
    }
}

fn check_destination(sweep: &Sweep, path: &Path) -> Result<Format> {
    let format = Format::of(path)?;
    protect_inputs(&TableFile::paths(path), &sweep.files)?;
    TableFile::check_place(path)?;
    Ok(format)
}

/// Finds what would stop a run at its start on any machine. The GPU may well be on another.
/// Returns any warning about the shard.
pub fn rehearse(sweep: &Sweep, table: Option<&Path>, options: &Options) -> Result<Option<String>> {
    let part = shard::resolve(options.shard.as_deref(), table)?;
    part.table.as_ref().map(|path| check_destination(sweep, path)).transpose()?;
    let on_cpu = Options { backend: Backend::Cpu, ..options.clone() };
    let run = Run::new(sweep, &on_cpu, part)?;
    for (structure, _) in run.engine.structures_of_a_point()?.iter().filter(|_| options.backend == Backend::Gpu) {
        structure.gpu_plans().try_for_each(gpu::Compiled::check_size)?;
    }
    Ok(run.part.warning)
}

/// Hands the table to `write` as CSV.
pub fn stream(sweep: &Sweep, options: &Options, mut write: impl FnMut(&[u8]) -> Result<()> + Send) -> Result<Summary> {
    let run = Run::new(sweep, options, shard::resolve(options.shard.as_deref(), None)?)?;
    // The header waits for the first rows, so that a run that fails at once prints nothing.
    let mut header = csv::header(&sweep.columns());
    let mut write = |piece: &[u8]| write(&std::mem::take(&mut header)).and_then(|()| write(piece));
    let encoder = Encoder::Text(csv::Printer::new(&sweep.grid));
    let summary = run.execute(&encoder, &mut Stream(&mut write), Tally::default())?;
    write(&[]).map(|()| summary)
}
