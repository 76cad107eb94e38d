//! The parameter sets of a `points` file, parsed once into a temporary file so that any row can be had at once.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Mutex, OnceLock, PoisonError};

use xxhash_rust::xxh3::Xxh3;

use crate::disk::{self, Durability};
use crate::error::{Error, Result};
use crate::spreadsheet::Spreadsheet;

/// The temporary file is a series of blocks of this many rows, each stored column by column.
const BLOCK: usize = 4096;

pub struct PointsFile {
    pub names: Vec<String>,
    pub rows: u64,
    /// Of the names and numbers, so that saving the same table another way does not change the sweep.
    pub digest: u128,
    spool: Mutex<File>,
    failure: OnceLock<String>,
}

impl PointsFile {
    /// A column of numbers that is not `known` is refused, since it is most likely a misspelt parameter.
    pub fn read(path: &Path, known: &BTreeSet<&str>) -> Result<Self> {
        let mut sheet = Spreadsheet::open(path, &|name| known.contains(name))?;
        let labels = sheet.labels()?;
        let is_read = |column: &usize| !labels.contains(column) || known.contains(sheet.names[*column].as_str());
        let columns: Vec<usize> = (0..sheet.names.len()).filter(is_read).collect();
        let names: Vec<String> = columns.iter().map(|&column| sheet.names[column].clone()).collect();
        if names.is_empty() {
            return Err(Error::input(format!("{} has no column of numbers", path.display())));
        }
        if let Some(name) = names.iter().find(|name| !known.contains(name.as_str())) {
            let error = Error::input(format!("the column `{name}` of {} is not a parameter", path.display()))
                .suggest(name, known.iter().copied());
            return Err(error.note("to carry a column of numbers along unused, declare it under [parameters]"));
        }
        let no_room = |cause| Error::unwritable(&std::env::temp_dir(), cause);
        let (mut spool, mut hasher) = (tempfile::tempfile().map_err(no_room)?, Xxh3::new());
        hasher.update(names.join(",").as_bytes());
        let (mut block, mut row, mut rows) = (vec![0.0; BLOCK * names.len()], vec![0.0; names.len()], 0);
        while sheet.next_row()? {
            for (&column, value) in columns.iter().zip(&mut row) {
                let number = sheet.number(column)?.filter(|number| number.is_finite());
                *value = number.ok_or_else(|| sheet.error(column, "is not a finite number"))? + 0.0;
            }
            hasher.update(bytemuck::cast_slice(&row));
            row.iter().enumerate().for_each(|(column, &value)| block[column * BLOCK + rows % BLOCK] = value);
            rows += 1;
            if rows % BLOCK == 0 {
                spool.write_all(bytemuck::cast_slice(&block)).map_err(no_room)?;
            }
        }
        if rows == 0 {
            return Err(Error::input(format!("{} has a header but no rows", path.display())));
        }
        spool.write_all(bytemuck::cast_slice(&block)).map_err(no_room)?;
        disk::confirm(&mut spool, Durability::Accepted).map_err(no_room)?;
        Ok(Self {
            names,
            rows: rows as u64,
            digest: hasher.digest128(),
            spool: Mutex::new(spool),
            failure: OnceLock::new(),
        })
    }

    /// A failure is kept for [`Self::check_reads`], which spares every kernel an error path.
    pub fn fill(&self, column: usize, start: u64, out: &mut [f64]) {
        if let Err(cause) = self.read_column(column, start, out) {
            self.failure.get_or_init(|| cause.to_string());
            out.fill(f64::NAN);
        }
    }

    fn read_column(&self, column: usize, mut row: u64, mut out: &mut [f64]) -> io::Result<()> {
        let mut spool = self.spool.lock().unwrap_or_else(PoisonError::into_inner);
        while !out.is_empty() {
            let (block, within) = (row / BLOCK as u64, row % BLOCK as u64);
            let piece;
            (piece, out) = out.split_at_mut(out.len().min(BLOCK - within as usize));
            spool.seek(SeekFrom::Start(
                8 * ((block * self.names.len() as u64 + column as u64) * BLOCK as u64 + within),
            ))?;
            spool.read_exact(bytemuck::cast_slice_mut(piece))?;
            row += piece.len() as u64;
        }
        Ok(())
    }

    pub fn check_reads(&self) -> Result<()> {
        let failed = |cause| Err(Error::machine(format!("cannot read the temporary copy of the points: {cause}")));
        self.failure.get().map_or(Ok(()), failed)
    }
}
