//! NumPy's format: a structured array with a little-endian double for each column, and the status as bytes.

use std::io::Read;

use super::{Block, Rows};
use crate::support::status::Status;

const MAGIC: &[u8] = b"\x93NUMPY";
const STATUS_BYTES: usize = 16;
const STATUS_FIELD: &str = "('status', '|S16')]";
/// NumPy 1 allows no more dimensions.
const MOST_DIMENSIONS: usize = 32;

/// `numpy.load` refuses a longer header, unless it is told otherwise.
const LONGEST_USUAL_HEADER: usize = 10_000;

/// What a user must know to open a file with this header, if anything.
pub fn advice(header: &[u8]) -> Option<String> {
    // NumPy does not count the magic, the version and the length, which take 10 bytes or more.
    (header.len() > LONGEST_USUAL_HEADER + 10).then(|| {
        let length = header.len();
        format!("the NPY header has {length} bytes, which NumPy refuses by default: use `numpy.load(TABLE, max_header_size={length})`")
    })
}

pub fn row_bytes(columns: usize) -> usize {
    8 * columns + STATUS_BYTES
}

/// Its length does not depend on `rows`, so it can be rewritten when they have been counted.
/// `grid` gives the shape if the rows fill it.
pub fn header(names: &[String], grid: &[u64], rows: u64, is_whole: bool) -> Vec<u8> {
    let escaped = |c: char| {
        if c.is_ascii_graphic() && !matches!(c, '\'' | '\\') || c == ' ' {
            c.into()
        } else {
            format!("\\U{:08x}", c as u32)
        }
    };
    let fields: String =
        names.iter().map(|name| format!("('{}', '<f8'), ", name.chars().map(escaped).collect::<String>())).collect();
    let shape = if is_whole && (1..=MOST_DIMENSIONS).contains(&grid.len()) { grid } else { &[rows] };
    let shape: String = shape.iter().map(|length| format!("{length},")).collect();
    let start = format!("{{'descr': [{fields}{STATUS_FIELD}, 'fortran_order': False, 'shape': (");
    let total = (start.len() + 21 * grid.len().max(1) + 16).next_multiple_of(64);

    let mut bytes = MAGIC.to_vec();
    match u16::try_from(total - 10) {
        Ok(length) => bytes.extend([1, 0].into_iter().chain(length.to_le_bytes())),
        Err(_) => bytes.extend([2, 0].into_iter().chain((total as u32 - 12).to_le_bytes())),
    }
    bytes.extend(format!("{start}{shape})}}").bytes());
    bytes.resize(total - 1, b' ');
    bytes.push(b'\n');
    bytes
}

/// Reads a header, and returns the names of the numeric columns and the number of rows.
pub fn read_header(file: &mut impl Read) -> Result<(Vec<String>, u64), String> {
    let mut start = [0; 8];
    let mut length = [0; 4];
    let mut text = Vec::new();
    if file.read_exact(&mut start).is_err() || !start.starts_with(MAGIC) {
        return Err("it is not an NPY file".into());
    }
    let read = file.read_exact(&mut length[..if start[6] == 1 { 2 } else { 4 }]);
    read.and_then(|()| file.take(u32::from_le_bytes(length).into()).read_to_end(&mut text))
        .map_err(|cause| cause.to_string())?;
    // NumPy saves names in Latin-1 if it can, and otherwise in UTF-8 as version 3.
    let text = if start[6] < 3 {
        text.into_iter().map(char::from).collect()
    } else {
        String::from_utf8_lossy(&text).into_owned()
    };
    parse_header(&text).ok_or_else(|| "it is not an array of doubles with a status, as exsweep writes them".into())
}

fn parse_header(text: &str) -> Option<(Vec<String>, u64)> {
    let (fields, rest) = text.strip_prefix("{'descr': [")?.split_once(STATUS_FIELD)?;
    let shape = rest.strip_prefix(", 'fortran_order': False, 'shape': (")?.split_once(')')?.0;
    let mut lengths = shape.split(',').map(str::trim).filter(|length| !length.is_empty());
    let rows = lengths.try_fold(1u64, |rows, length| rows.checked_mul(length.parse().ok()?))?;
    let name = |field: &str| {
        let mut pieces = field.strip_prefix("('").filter(|name| !name.contains('\''))?.split("\\U");
        let first = pieces.next()?.to_string();
        pieces.try_fold(first, |name, piece| {
            Some(format!("{name}{}{}", char::from_u32(u32::from_str_radix(piece.get(..8)?, 16).ok()?)?, &piece[8..]))
        })
    };
    Some((fields.split_terminator("', '<f8'), ").map(name).collect::<Option<_>>()?, rows))
}

pub fn encode(rows: &Rows, bytes: &mut Vec<u8>) {
    let width = row_bytes(rows.columns.len());
    let statuses = Status::ALL.map(|status| {
        std::array::from_fn::<u8, STATUS_BYTES, _>(|at| status.name().as_bytes().get(at).copied().unwrap_or(0))
    });
    bytes.resize(width * rows.count(), 0);
    for (record, row) in bytes.chunks_exact_mut(width).zip(rows.indices()) {
        let (numbers, status) = record.split_at_mut(width - STATUS_BYTES);
        for (number, column) in numbers.chunks_exact_mut(8).zip(&rows.columns) {
            // One zero and one not-a-number, as in CSV.
            number.copy_from_slice(&if column[row].is_nan() { f64::NAN } else { column[row] + 0.0 }.to_le_bytes());
        }
        status.copy_from_slice(&statuses[rows.statuses[row] as usize]);
    }
}

pub fn decode(bytes: &[u8], columns: usize, block: &mut Block) -> Result<(), String> {
    let records = || bytes.chunks_exact(row_bytes(columns));
    block.values.reshape(columns, records().len());
    for column in 0..columns {
        let values = records().map(|record| f64::from_le_bytes(std::array::from_fn(|at| record[8 * column + at])));
        for (place, value) in block.values.column_mut(column).iter_mut().zip(values) {
            *place = value;
        }
    }
    let status = |record: &[u8]| record[8 * columns..].split(|&byte| byte == 0).next().and_then(Status::named);
    block.statuses = records().map(status).collect::<Option<_>>().ok_or("a row has an unknown status")?;
    Ok(())
}
