//! Joins the parts of a sharded run into the table that one run would have written.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use super::Tally;
use super::record::{Description, Job, Record, read_json};
use super::{Block, Encoder, Format, Reader, Rows, TableFile, csv, protect_inputs};
use crate::compile::Precision;
use crate::support::cancel::Cancel;
use crate::support::error::{Error, Result};

struct Part<'a> {
    path: &'a Path,
    record: Record,
}

pub struct Merged {
    pub rows: u64,
    pub warnings: Vec<String>,
}

pub fn merge(paths: &[PathBuf], output: &Path) -> Result<Merged> {
    let format = Format::of(output)?;
    // A shell pattern that catches the parts often catches their records too.
    let is_record_of_part = |path: &&PathBuf| paths.iter().any(|other| Record::path(other) == **path);
    let mut parts: Vec<Part> =
        paths.iter().filter(|path| !is_record_of_part(path)).map(|path| Part::open(path)).collect::<Result<_>>()?;
    protect_inputs(&TableFile::paths(output), paths)?;
    check_belonging(&parts)?;
    parts.sort_by_key(|part| part.record.job.shard.index);
    check_completeness(&parts)?;
    parts.iter().try_for_each(Part::check_contents)?;

    // The table is described by its part with the weakest promise.
    let descriptions = parts.iter().map(|part| &part.record.job.description);
    let weakest = descriptions.min_by_key(|it| (it.precision != Precision::F32.name(), it.backend != "gpu"));
    let job = Job::new(weakest.expect("there are parts").clone(), None);
    let (mut file, mut tally) = TableFile::open(output, format, job, false)?;
    // The parts may be deleted as soon as the merge is done.
    file.treat_as_costly();
    for part in &parts {
        if let Err(error) = part.copy(format, &mut file, &mut tally) {
            return Err(file.discard(error));
        }
    }
    let merged = Merged { rows: tally.rows, warnings: file.warnings() };
    file.finish(parts.into_iter().flat_map(|part| part.record.runs).collect(), &Cancel::default())?;
    Ok(merged)
}

/// The odd one out is named, whichever place it was given in.
fn check_belonging(parts: &[Part]) -> Result<()> {
    let difference = |a: &Part, b: &Part| {
        let (a, b) = (&a.record.job, &b.record.job);
        // Each task of a job array holds its own trials, on its own machine.
        let may_mix = a.backend_was_automatic && b.backend_was_automatic;
        let difference = if may_mix { Description::difference_of_sweeps } else { Description::difference };
        difference(&a.description, &b.description)
            .or_else(|| (a.shard.count != b.shard.count).then(|| "the number of shards".into()))
    };
    let allies = |part: &&Part| parts.iter().filter(|other| difference(part, other).is_none()).count();
    let typical =
        parts.iter().take(5).rev().max_by_key(allies).ok_or_else(|| Error::input("there are no parts to merge"))?;
    match parts.iter().find_map(|part| Some((part, difference(part, typical)?))) {
        Some((foreign, what)) => Err(Error::input(format!(
            "{} is of another run than {}: they differ in {what}",
            foreign.path.display(),
            typical.path.display()
        ))),
        None => Ok(()),
    }
}

fn check_completeness(sorted: &[Part]) -> Result<()> {
    let index = |part: &Part| part.record.job.shard.index;
    let count = sorted[0].record.job.shard.count;
    if let Some([a, b]) = sorted.windows(2).find(|pair| index(&pair[0]) == index(&pair[1])) {
        return Err(Error::input(format!(
            "shard {}/{count} is repeated: {} and {}",
            index(a),
            a.path.display(),
            b.path.display()
        )));
    }
    let missing = (0..count).filter(|wanted| sorted.binary_search_by_key(wanted, index).is_err());
    match missing.take(20).map(|index| format!("{index}/{count}")).collect::<Vec<_>>()[..] {
        [] => Ok(()),
        ref missing => Err(Error::input(format!(
            "{} of the {count} parts are missing: shard {}",
            count.saturating_sub(sorted.len() as u64),
            missing.join(", ")
        ))),
    }
}

impl<'a> Part<'a> {
    fn open(path: &'a Path) -> Result<Self> {
        Format::of(path)?;
        File::open(path).map_err(|cause| Error::unreadable(path, cause))?;
        let record: Record = read_json(&Record::path(path))
            .map_err(|error| error.note("a part needs the record that was written beside it"))?;
        if record.job.shard.index >= record.job.shard.count {
            return Err(Error::unreadable(&Record::path(path), "its shard does not exist"));
        }
        Ok(Self { path, record })
    }

    fn check_contents(&self) -> Result<()> {
        if self.record.describes(self.path)? {
            return Ok(());
        }
        let error =
            Error::input(format!("{} is damaged: it is not the file that its record describes", self.path.display()));
        Err(error.help(format!("run shard {}/{} again", self.record.job.shard.index, self.record.job.shard.count)))
    }

    fn copy(&self, format: Format, file: &mut TableFile, tally: &mut Tally) -> Result<()> {
        if (Format::of(self.path)?, format) == (Format::Csv, Format::Csv) {
            tally.rows += self.record.table.rows;
            return self.copy_text(file, tally);
        }
        let encoder = if format == Format::Csv { Encoder::Text(csv::Printer::default()) } else { Encoder::Binary };
        let mut reader = Reader::open(self.path)?;
        let mut block = Block::default();
        let mut bytes = Vec::new();
        while reader.read(&mut block, |_| true)? {
            let columns = (0..block.values.count()).map(|column| block.values.column(column)).collect();
            encoder.encode(&Rows { columns, statuses: &block.statuses, first_point: 0, kept: None }, &mut bytes);
            tally.rows += block.statuses.len() as u64;
            file.append(&bytes, tally)?;
        }
        Ok(())
    }

    fn copy_text(&self, file: &mut TableFile, tally: &Tally) -> Result<()> {
        let unreadable = |cause| Error::unreadable(self.path, cause);
        let mut text = BufReader::with_capacity(1 << 18, File::open(self.path).map_err(unreadable)?);
        text.skip_until(b'\n').map_err(unreadable)?;
        while let bytes @ [_, ..] = text.fill_buf().map_err(unreadable)? {
            file.append(bytes, tally)?;
            let length = bytes.len();
            text.consume(length);
        }
        Ok(())
    }
}
