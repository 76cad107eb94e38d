//! Rows of numbers in a temporary file, so that any of them can be had at once and none takes memory.

use std::fs::File;
use std::io::{self, Write};

use crate::support::disk::{self, Durability};

/// The file is a series of blocks of this many rows, each stored column by column.
const BLOCK: usize = 4096;

pub struct Spooler {
    file: File,
    block: Vec<f64>,
    pub rows: usize,
}

pub struct Spool {
    file: File,
    columns: usize,
}

impl Spooler {
    pub fn new(columns: usize) -> io::Result<Self> {
        Ok(Self { file: tempfile::tempfile()?, block: vec![0.0; BLOCK * columns], rows: 0 })
    }

    pub fn push(&mut self, row: &[f64]) -> io::Result<()> {
        for (column, &value) in row.iter().enumerate() {
            self.block[column * BLOCK + self.rows % BLOCK] = value;
        }
        self.rows += 1;
        if self.rows.is_multiple_of(BLOCK) { self.file.write_all(bytemuck::cast_slice(&self.block)) } else { Ok(()) }
    }

    pub fn finish(mut self) -> io::Result<Spool> {
        self.file.write_all(bytemuck::cast_slice(&self.block))?;
        disk::confirm(&mut self.file, Durability::Accepted)?;
        Ok(Spool { file: self.file, columns: self.block.len() / BLOCK })
    }
}

impl Spool {
    pub fn read(&self, column: usize, mut row: u64, mut out: &mut [f64]) -> io::Result<()> {
        while !out.is_empty() {
            let block = row / BLOCK as u64;
            let within = row % BLOCK as u64;
            let piece;
            (piece, out) = out.split_at_mut(out.len().min(BLOCK - within as usize));
            let first = (block * self.columns as u64 + column as u64) * BLOCK as u64 + within;
            read_at(&self.file, bytemuck::cast_slice_mut(piece), 8 * first)?;
            row += piece.len() as u64;
        }
        Ok(())
    }
}

/// Threads and forked processes share the file's position, so nothing may rely on it.
#[cfg(unix)]
fn read_at(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, bytes, offset)
}

#[cfg(windows)]
fn read_at(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<()> {
    let length = std::os::windows::fs::FileExt::seek_read(file, bytes, offset)?;
    if length == bytes.len() { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
}
