//! Prints CSV. This costs more than the physics, so each value of an axis is printed only once.

use super::Rows;
use crate::input::grid::Grid;
use crate::support::status::Status;

/// Room for the longest double and its comma, rounded up so that copying it is one instruction.
const CELL: usize = 32;
/// Rows whose digits are all made before any are copied. Reading digits just written stalls the processor.
const GROUP: usize = 16;

pub fn header(names: &[&str]) -> Vec<u8> {
    let mut writer = ::csv::WriterBuilder::new().terminator(::csv::Terminator::Any(b'\n')).from_writer(Vec::new());
    let _into_memory = writer.write_record(names.iter().chain(&["status"]));
    writer.into_inner().unwrap_or_default()
}

/// Text as a cell that no spreadsheet will run.
pub fn text_cell(text: &str) -> String {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']) && text.parse::<f64>().is_err();
    let text = if is_formula { format!("'{text}") } else { text.into() };
    if text.contains([',', '"', '\n', '\r']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}

/// The shortest digits that read back as `value`. Whole numbers keep their `.0`, or readers would guess an integer column.
#[inline(always)]
pub fn number(value: f64, buffer: &mut zmij::Buffer) -> &str {
    match value {
        _ if value.is_finite() => buffer.format_finite(value + 0.0),
        f64::INFINITY => "inf",
        f64::NEG_INFINITY => "-inf",
        _ => "nan",
    }
}

/// A cell and its comma; the last byte is their length.
#[derive(Clone, Copy)]
struct Printed([u8; CELL]);

impl Printed {
    fn new(text: &str, end: u8) -> Self {
        let mut bytes = [end; CELL];
        bytes[..text.len()].copy_from_slice(text.as_bytes());
        bytes[CELL - 1] = text.len() as u8 + 1;
        Self(bytes)
    }

    #[inline(always)]
    fn append(&self, bytes: &mut [u8], length: &mut usize) {
        bytes[*length..][..CELL].copy_from_slice(&self.0);
        *length += usize::from(self.0[CELL - 1]);
    }
}

struct PrintedAxis {
    stride: u64,
    values: Vec<Printed>,
}

#[derive(Default)]
pub struct Printer {
    /// By column, where its values are few and recur.
    axes: Vec<Option<PrintedAxis>>,
}

impl Printer {
    pub fn new(grid: &Grid) -> Self {
        let print = |&value: &f64| Printed::new(number(value, &mut zmij::Buffer::new()), b',');
        let axis = |swept: &crate::input::grid::Swept| {
            let table = swept.table().filter(|table| (table.len() as u64) < grid.points())?;
            Some(PrintedAxis { stride: grid.stride(swept.dimension), values: table.iter().map(print).collect() })
        };
        Self { axes: grid.swept.iter().map(axis).collect() }
    }

    pub fn print(&self, rows: &Rows, bytes: &mut Vec<u8>) {
        let statuses = Status::ALL.map(|status| Printed::new(status.name(), b'\n'));
        let cursor = |column: usize| Cursor::new(self.axes.get(column)?.as_ref()?, rows);
        let mut cursors: Vec<_> = (0..rows.columns.len()).map(cursor).collect();
        let unprinted: Vec<_> = rows
            .columns
            .iter()
            .zip(&cursors)
            .filter(|(_, cursor)| cursor.is_none())
            .map(|(values, _)| values)
            .collect();
        let mut digits: Vec<_> = (0..GROUP * unprinted.len()).map(|_| zmij::Buffer::new()).collect();
        // There is room here to overshoot every cell.
        let mut text = vec![0; GROUP * CELL * (rows.columns.len() + 1)];
        bytes.clear();
        for group in rows.indices().collect::<Vec<_>>().chunks(GROUP) {
            let mut numbers = Vec::with_capacity(digits.len());
            let mut buffers = digits.iter_mut();
            for &row in group {
                numbers.extend(unprinted.iter().zip(&mut buffers).map(|(values, buffer)| number(values[row], buffer)));
            }
            let mut numbers = numbers.into_iter();
            let mut length = 0;
            for &row in group {
                for cursor in &mut cursors {
                    match cursor {
                        Some(cursor) => cursor.advance().append(&mut text, &mut length),
                        None => append(numbers.next().unwrap_or_default().as_bytes(), &mut text, &mut length),
                    }
                }
                statuses[rows.statuses[row] as usize].append(&mut text, &mut length);
            }
            bytes.extend_from_slice(&text[..length]);
        }
    }
}

#[inline(always)]
fn append(number: &[u8], text: &mut [u8], length: &mut usize) {
    let cell = &mut text[*length..][..CELL];
    // Most numbers take two overlapping copies of a fixed size, which need no call.
    match (number.first_chunk::<16>(), number.last_chunk::<16>()) {
        (Some(first), Some(last)) => {
            cell[..16].copy_from_slice(first);
            cell[number.len() - 16..number.len()].copy_from_slice(last);
        }
        _ => cell[..number.len()].copy_from_slice(number),
    }
    cell[number.len()] = b',';
    *length += number.len() + 1;
}

/// Steps through an axis as successive rows do.
struct Cursor<'a> {
    axis: &'a PrintedAxis,
    position: usize,
    rows_left: u64,
}

impl<'a> Cursor<'a> {
    fn new(axis: &'a PrintedAxis, rows: &Rows) -> Option<Self> {
        let position = (rows.first_point / axis.stride % axis.values.len() as u64) as usize;
        rows.kept.is_none().then_some(Self { axis, position, rows_left: axis.stride - rows.first_point % axis.stride })
    }

    #[inline(always)]
    fn advance(&mut self) -> &'a Printed {
        let printed = &self.axis.values[self.position];
        self.rows_left -= 1;
        if self.rows_left == 0 {
            self.position = if self.position + 1 == self.axis.values.len() { 0 } else { self.position + 1 };
            self.rows_left = self.axis.stride;
        }
        printed
    }
}
