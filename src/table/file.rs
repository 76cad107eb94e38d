//! A table that is being written.
//!
//! Rows go to `TABLE.partial`, which is locked, and `TABLE.resume` says how much of that is good. A partial table that
//! does not match the checksum there, as after a power cut, is started afresh.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crc32fast::Hasher;
use serde::{Deserialize, Serialize};

use super::record::{Contents, Job, Record, Shard, read_json, to_json};
use super::{Block, Format, csv, npy, parquet};
use super::{Summary, Tally};
use crate::compile::Precision;
use crate::engine::Backend;
use crate::support::cancel::Cancel;
use crate::support::disk::{self, Durability, beside};
use crate::support::error::{Error, Result};

/// Between these limits, the wait for the next checkpoint is half the time so far. A short run then loses little, and
/// a long one spares a shared file system.
const LEAST_CHECKPOINT_WAIT: Duration = Duration::from_millis(250);
const MOST_CHECKPOINT_WAIT: Duration = Duration::from_secs(30);

#[derive(Clone, Serialize, Deserialize)]
struct Checkpoint {
    #[serde(flatten)]
    job: Job,
    /// Of the rows, which follow the header.
    bytes: u64,
    crc32: u32,
    tally: Tally,
}

pub struct TableFile {
    path: PathBuf,
    format: Format,
    partial: File,
    /// Up to the last piece that was written whole.
    state: Checkpoint,
    /// Up to the last piece that the file system has confirmed.
    confirmed: Checkpoint,
    opened: Instant,
    next_checkpoint: Instant,
    /// Whether the rows stand for more work than the time since opening shows.
    holds_earlier_work: bool,
    /// The first failure to save a checkpoint.
    unsaved: Option<io::Error>,
}

fn partial_path(table: &Path) -> PathBuf {
    beside(table, ".partial")
}

fn checkpoint_path(table: &Path) -> PathBuf {
    beside(table, ".resume")
}

impl TableFile {
    /// Every file that writing this table can touch.
    pub fn paths(table: &Path) -> Vec<PathBuf> {
        let kept = [table.into(), Record::path(table), checkpoint_path(table)];
        kept.iter().map(|path| beside(path, ".tmp")).chain([partial_path(table)]).chain(kept.clone()).collect()
    }

    /// Fails if no table could have this name.
    pub fn check_place(table: &Path) -> Result<()> {
        match [table.into(), Record::path(table)].into_iter().find(|path| path.is_dir()) {
            Some(folder) => Err(Error::unwritable(&folder, io::Error::other("it is a folder"))),
            None => disk::check_folder(table),
        }
    }

    /// Also returns what an earlier run has done, if it is resumed.
    pub fn open(path: &Path, format: Format, job: Job, resumes: bool) -> Result<(Self, Tally)> {
        let failed = |cause| Error::unwritable(path, cause);
        Self::check_place(path)?;
        let state = Checkpoint { job, bytes: 0, crc32: 0, tally: Tally::default() };
        let mut table = Self {
            path: path.into(),
            format,
            partial: disk::lock(&partial_path(path), path)?,
            confirmed: state.clone(),
            state,
            opened: Instant::now(),
            next_checkpoint: Instant::now(),
            holds_earlier_work: false,
            unsaved: None,
        };
        let header = table.header();
        let has_rows = table.partial.metadata().map_err(failed)?.len() > 0;
        if resumes && has_rows && checkpoint_path(path).exists() {
            table.adopt(header.len() as u64)?;
        }
        // The checkpoint goes first: it should never describe rows that are gone.
        table.save();
        let tally = table.state.tally.clone();
        match table.rewrite_header(&header) {
            Ok(()) => Ok((table, tally)),
            Err(cause) => Err(table.suspend(failed(cause))),
        }
    }

    /// The job of an interrupted run, if there is one. Whatever is wrong with it is for [`Self::open`] to find.
    pub fn interrupted(table: &Path) -> Option<Job> {
        read_json::<Checkpoint>(&checkpoint_path(table)).ok().map(|earlier| earlier.job)
    }

    /// Gives up every row, with those of any earlier run.
    pub fn restart_on_cpu(&mut self) -> Result<()> {
        let mut job = self.state.job.clone();
        job.description.set_backend(Backend::Cpu, Precision::F64);
        job.began_on_software_adapter = false;
        self.state = Checkpoint { job, bytes: 0, crc32: 0, tally: Tally::default() };
        self.confirmed = self.state.clone();
        self.save();
        self.rewrite_header(&self.header()).map_err(|cause| Error::unwritable(&self.path, cause))
    }

    /// Has the table synced, however quickly it is written.
    pub fn treat_as_costly(&mut self) {
        self.holds_earlier_work = true;
    }

    /// What the user should know about the writing so far.
    pub fn warnings(&self) -> Vec<String> {
        let unsaved = self.unsaved.as_ref().map(|cause| {
            let path = checkpoint_path(&self.path);
            format!(
                "the checkpoint {} could not always be saved, which does not harm the table: {cause}",
                path.display()
            )
        });
        let unusual = if self.format == Format::Npy { npy::advice(&self.header()) } else { None };
        unsaved.into_iter().chain(unusual).collect()
    }

    fn adopt(&mut self, header_bytes: u64) -> Result<()> {
        let afresh = "to start afresh, run without `--resume`";
        let path = checkpoint_path(&self.path);
        // A power cut can leave it empty or torn.
        if fs::read(&path).is_ok_and(|text| serde_json::from_slice::<serde_json::Value>(&text).is_err()) {
            return Ok(());
        }
        let earlier: Checkpoint = read_json(&path).map_err(|error| error.help(afresh))?;
        let other_shard = (earlier.job.shard != self.state.job.shard).then(|| "`--shard`".into());
        if let Some(difference) = self.state.job.description.difference(&earlier.job.description).or(other_shard) {
            return Err(Error::input(format!(
                "cannot resume {}: {difference} has changed since it was begun",
                self.path.display()
            ))
            .help(afresh));
        }
        let found = self
            .partial
            .seek(SeekFrom::Start(header_bytes))
            .and_then(|_| checksum((&self.partial).take(earlier.bytes)));
        let range = self.state.job.shard.range(self.state.job.description.points);
        // An interrupted merge has rows but has counted no points.
        let is_of_a_run = (earlier.tally.rows..=range.end - range.start).contains(&earlier.tally.points);
        if is_of_a_run && found.is_ok_and(|found| found == (earlier.bytes, earlier.crc32)) {
            self.state = Checkpoint { job: self.state.job.clone(), ..earlier };
            self.confirmed = self.state.clone();
            self.treat_as_costly();
        }
        Ok(())
    }

    fn header(&self) -> Vec<u8> {
        let Job { description, shard, .. } = &self.state.job;
        if self.format == Format::Csv {
            return csv::header(&description.columns.iter().map(String::as_str).collect::<Vec<_>>());
        }
        let grid: Vec<u64> = description.axes.iter().map(|axis| axis.length).collect();
        npy::header(
            &description.columns,
            &grid,
            self.state.tally.rows,
            *shard == Shard::WHOLE && description.filter.is_none(),
        )
    }

    /// Also drops anything after the good rows, and leaves the file positioned there.
    fn rewrite_header(&mut self, header: &[u8]) -> io::Result<()> {
        let end = header.len() as u64 + self.state.bytes;
        self.partial.rewind()?;
        self.partial.write_all(header)?;
        if self.partial.metadata()?.len() > end {
            self.partial.set_len(end)?;
        }
        self.partial.seek(SeekFrom::Start(end)).map(drop)
    }

    fn durability(&self) -> Durability {
        if self.holds_earlier_work { Durability::Synced } else { Durability::of_work(self.opened) }
    }

    /// After a late error nobody knows which rows are lost, so all since the last confirmation are given up.
    fn confirm(&mut self, durability: Durability) -> io::Result<()> {
        let outcome = disk::confirm(&mut self.partial, durability);
        match outcome {
            Ok(()) => self.confirmed.clone_from(&self.state),
            Err(_) => self.state.clone_from(&self.confirmed),
        }
        outcome
    }

    /// A failure is no reason to stop: the last checkpoint still holds, and the next may succeed.
    fn save(&mut self) {
        let path = checkpoint_path(&self.path);
        let temporary = beside(&path, ".tmp");
        let written = disk::create(&temporary, &to_json(&self.confirmed), self.durability());
        if let Err(cause) = written.and_then(|()| fs::rename(&temporary, &path)) {
            let _ = fs::remove_file(temporary);
            self.unsaved.get_or_insert(cause);
        }
        let wait = (self.opened.elapsed() / 2).clamp(LEAST_CHECKPOINT_WAIT, MOST_CHECKPOINT_WAIT);
        self.next_checkpoint = Instant::now() + wait;
    }

    /// `tally` counts everything up to the end of these bytes.
    pub fn append(&mut self, bytes: &[u8], tally: &Tally) -> Result<()> {
        let mut hasher = Hasher::new_with_initial(self.state.crc32);
        hasher.update(bytes);
        self.partial.write_all(bytes).map_err(|cause| Error::unwritable(&self.path, cause))?;
        (self.state.bytes, self.state.crc32) = (self.state.bytes + bytes.len() as u64, hasher.finalize());
        self.state.tally.clone_from(tally);
        if Instant::now() > self.next_checkpoint {
            self.confirm(self.durability()).map_err(|cause| Error::unwritable(&self.path, cause))?;
            self.save();
        }
        Ok(())
    }

    /// Keeps what there is for `--resume`, and passes on the reason for stopping.
    pub fn suspend(mut self, reason: Error) -> Error {
        // If this fails, what was confirmed earlier still holds.
        let _ = self.confirm(Durability::Accepted);
        if self.state.tally.points == 0 {
            return self.discard(reason);
        }
        // Cutting off a torn piece first makes room on a full disk.
        let _ = self.rewrite_header(&self.header());
        self.save();
        reason.help(format!("`--resume` goes on from what is in {}", partial_path(&self.path).display()))
    }

    pub fn discard(self, reason: Error) -> Error {
        self.clean_up();
        reason
    }

    pub fn clean_up(&self) {
        let _ = fs::remove_file(checkpoint_path(&self.path));
        let _ = fs::remove_file(partial_path(&self.path));
    }

    /// Gives the table its name and its record.
    pub fn finish(mut self, runs: Vec<Summary>, cancel: &Cancel) -> Result<()> {
        let record_path = Record::path(&self.path);
        let new_record = beside(&record_path, ".tmp");
        let converted = beside(&self.path, ".tmp");
        let is_converted = self.format == Format::Parquet;
        let complete = if is_converted { converted.clone() } else { partial_path(&self.path) };
        let durability = self.durability().taking(&self.path);
        let contents =
            if is_converted { self.convert(&converted, durability, cancel) } else { self.complete(durability) };
        let named = contents.and_then(|contents| {
            disk::create(&new_record, &to_json(&Record::new(self.state.job.clone(), contents, runs)), durability)?;
            disk::rename(&complete, &self.path, Durability::Accepted)
        });
        if let Err(cause) = named {
            let _ = fs::remove_file(converted);
            let _ = fs::remove_file(new_record);
            let error = cancel.check().err().unwrap_or_else(|| Error::unwritable(&self.path, cause));
            return Err(self.suspend(error));
        }
        let _ = fs::remove_file(checkpoint_path(&self.path));
        // A partial table that has been renamed is no longer ours to remove: the name may be another run's by now.
        if is_converted {
            let _ = fs::remove_file(partial_path(&self.path));
        }
        disk::rename(&new_record, &record_path, durability).map_err(|cause| {
            let error = Error::unwritable(&record_path, cause);
            error.note(format!("the table is complete, and its record is in {}", new_record.display()))
        })
    }

    fn complete(&mut self, durability: Durability) -> io::Result<Contents> {
        let header = self.header();
        self.rewrite_header(&header)?;
        self.confirm(durability)?;
        let mut hasher = Hasher::new();
        hasher.update(&header);
        hasher.combine(&Hasher::new_with_initial_len(self.state.crc32, self.state.bytes));
        let bytes = header.len() as u64 + self.state.bytes;
        Ok(Contents { rows: self.state.tally.rows, bytes, crc32: hasher.finalize() })
    }

    /// A Parquet file cannot be continued once it is cut off, so it is made from the finished rows.
    fn convert(&mut self, path: &Path, durability: Durability, cancel: &Cancel) -> io::Result<Contents> {
        self.confirm(Durability::Accepted)?;
        self.save();
        self.partial.seek(SeekFrom::Start(self.header().len() as u64))?;
        let mut target = File::create(path)?;
        self.write_parquet(&mut target, cancel)?;
        disk::confirm(&mut target, durability)?;
        let (bytes, crc32) = checksum(File::open(path)?)?;
        Ok(Contents { rows: self.state.tally.rows, bytes, crc32 })
    }

    fn write_parquet(&self, target: &mut File, cancel: &Cancel) -> io::Result<()> {
        let description = &self.state.job.description;
        let columns = description.columns.len();
        let group_bytes = (parquet::rows_per_group(columns) * npy::row_bytes(columns)) as u64;
        let mut rows = (&self.partial).take(self.state.bytes);
        let mut writer = parquet::Writer::new(target, description)?;
        let mut bytes = Vec::with_capacity(group_bytes.min(self.state.bytes) as usize);
        let mut block = Block::default();
        let mut hasher = Hasher::new();
        while rows.by_ref().take(group_bytes).read_to_end(&mut bytes)? > 0 {
            cancel.check().map_err(io::Error::other)?;
            hasher.update(&bytes);
            npy::decode(&bytes, columns, &mut block).map_err(io::Error::other)?;
            writer.write_group(&block)?;
            bytes.clear();
        }
        if hasher.finalize() != self.state.crc32 {
            return Err(io::Error::other("the rows read back from the disk are not those that were written"));
        }
        Ok(writer.finish()?)
    }
}

/// The length and the CRC-32.
pub fn checksum(mut reader: impl Read) -> io::Result<(u64, u32)> {
    let mut hasher = Hasher::new();
    let mut buffer = vec![0; 1 << 18];
    let mut length = 0;
    loop {
        match reader.read(&mut buffer)? {
            0 => return Ok((length, hasher.finalize())),
            read => {
                hasher.update(&buffer[..read]);
                length += read as u64;
            }
        }
    }
}
