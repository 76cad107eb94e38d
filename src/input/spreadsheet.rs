//! Streams rows of numbers from a CSV file as spreadsheets save it.
//!
//! What the file marks (its encoding, its separator) is detected. What it leaves ambiguous is refused by line.

use std::borrow::Cow;
use std::fs::File;
use std::io::{BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::spec::formula::is_name;
use crate::support::error::{Error, Result};

/// The header must lie within this many bytes of the start.
const PREAMBLE: u64 = 1 << 20;
const SEPARATORS: [u8; 5] = *b",;\t| ";

#[derive(Clone, Copy, PartialEq)]
pub enum Content {
    Nothing,
    Number,
    /// Such as the name of a sample, or a date.
    Text,
}

pub struct Spreadsheet {
    pub names: Vec<String>,
    path: PathBuf,
    reader: csv::Reader<Box<dyn Read>>,
    record: csv::ByteRecord,
    separator: u8,
    /// The cell that each name's values are in. Spreadsheets leave empty columns, and pandas an unnamed index.
    cells: Vec<usize>,
    /// The lines before the one that the CSV reader takes for its first.
    lines_before: u64,
    line: u64,
    /// Whether the current row has only been looked at, and is still to come.
    is_peeked: bool,
    marks: DecimalMarks,
}

impl Spreadsheet {
    pub fn open(path: &Path, is_wanted: &dyn Fn(&str) -> bool) -> Result<Self> {
        let unreadable = |cause| Error::unreadable(path, cause);
        let mut file = BufReader::new(File::open(path).map_err(unreadable)?);
        let encoding = crate::input::encoding::unmarked_utf16(file.fill_buf().map_err(unreadable)?);
        let decoded = DecodeReaderBytesBuilder::new().encoding(encoding).bom_override(true).strip_bom(true).build(file);
        let mut text = UnixLines { inner: decoded, after_return: false };
        let mut preamble = Vec::new();
        text.by_ref().take(PREAMBLE).read_to_end(&mut preamble).map_err(unreadable)?;

        let header = Header::find(&preamble, is_wanted)
            .ok_or_else(|| Error::input(format!("{} has no header row of names above its numbers", path.display())))?;
        let mut rest = Cursor::new(preamble);
        rest.set_position(header.end as u64);
        let mut sheet = Self {
            names: Vec::new(),
            path: path.into(),
            reader: reader(header.separator, Box::new(rest.chain(text).chain(&b"\n"[..]))),
            record: csv::ByteRecord::new(),
            separator: header.separator,
            cells: Vec::new(),
            lines_before: header.line,
            line: header.line,
            is_peeked: false,
            marks: DecimalMarks::default(),
        };
        for (cell, name) in header.cells.into_iter().enumerate().filter(|(_, name)| !name.is_empty()) {
            if is_legible(&name) && sheet.names.contains(&name) {
                return Err(sheet.row_error(format!("there are two columns called `{name}`")));
            }
            sheet.names.push(name);
            sheet.cells.push(cell);
        }
        Ok(sheet)
    }

    pub fn row_error(&self, cause: impl std::fmt::Display) -> Error {
        Error::input(format!("{}, row {}: {cause}", self.path.display(), self.line))
    }

    /// An error about a cell of the current row.
    pub fn error(&self, column: usize, cause: &str) -> Error {
        match self.cell(column) {
            cell if cell.is_empty() => self.row_error(format!("column `{}` is empty", self.names[column])),
            cell => self.row_error(format!("`{cell}` in column `{}` {cause}", self.names[column])),
        }
    }

    /// The line of the file that the current row ends on.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// Fails if the name is in a legacy code page, which matters only for a column that is read.
    pub fn check_name(&self, column: usize) -> Result<()> {
        if is_legible(&self.names[column]) {
            return Ok(());
        }
        let cause =
            format!("{}, row {}: the header has bytes that are not UTF-8", self.path.display(), self.lines_before);
        Err(Error::input(cause).help("save the file as UTF-8"))
    }

    /// Looks at the first row, which is still to come after this.
    pub fn peek(&mut self) -> Result<()> {
        self.is_peeked = self.next_row()?;
        Ok(())
    }

    /// What a cell of the current row holds.
    pub fn content(&self, column: usize) -> Content {
        let cell = self.cell(column);
        // A number with its digits grouped, or a percentage, is a number that cannot be read, and no label.
        let bare = cell.replace(['.', ',', '\'', '%', ' ', '\u{a0}', '\u{202f}'], "").replace(['−', '–'], "-");
        if cell.is_empty() {
            Content::Nothing
        } else if bare.parse::<f64>().is_ok() {
            Content::Number
        } else {
            Content::Text
        }
    }

    /// The cells of the current row that are in none of these sorted columns, unnamed ones included.
    pub fn cells_beside<'a>(&'a self, columns: &'a [usize]) -> impl Iterator<Item = Cow<'a, str>> {
        let is_beside = |cell: &usize| columns.binary_search_by_key(cell, |&column| self.cells[column]).is_err();
        (0..self.record.len()).filter(is_beside).map(|cell| self.text(cell))
    }

    /// Moves to the next row that is not blank, or returns false at the end.
    pub fn next_row(&mut self) -> Result<bool> {
        if std::mem::take(&mut self.is_peeked) {
            return Ok(true);
        }
        while self.reader.read_byte_record(&mut self.record).map_err(|cause| Error::unreadable(&self.path, cause))? {
            // The reader stands just past the row's line ending, and every row has one.
            self.line = self.lines_before + self.reader.position().line() - 1;
            if self.separator == b' ' {
                self.record = self.record.iter().filter(|cell| !cell.is_empty()).collect();
            }
            let mut filled = (0..self.record.len()).filter(|&cell| !self.text(cell).is_empty());
            // `#N/A` is a spreadsheet's error, and no comment.
            let is_comment = |first: usize| first == 0 && self.text(0).split(' ').next() == Some("#");
            if filled.next().is_none_or(is_comment) {
                continue;
            }
            let unnamed = (self.cells[0]..self.record.len()).filter(|cell| self.cells.binary_search(cell).is_err());
            if let Some(stray) = unnamed.map(|cell| self.text(cell)).find(|text| !text.is_empty()) {
                let error = self.row_error(format!("`{stray}` is in a column that has no name"));
                return Err(error.help("decimal commas need semicolons or tabs between the columns"));
            }
            return Ok(true);
        }
        match self.marks.ambiguous.take().filter(|_| !self.marks.is_proven) {
            Some((line, cell)) => {
                self.line = line;
                let error = self.row_error(format!("`{cell}` could have a decimal mark or a thousands separator"));
                Err(error.help("save numbers without thousands separators, as plain CSV with decimal points"))
            }
            None => Ok(false),
        }
    }

    fn text(&self, cell: usize) -> Cow<'_, str> {
        text_of(&self.record, cell)
    }

    pub fn cell(&self, column: usize) -> Cow<'_, str> {
        self.text(self.cells[column])
    }

    /// `None` for an empty cell.
    pub fn number(&mut self, column: usize) -> Result<Option<f64>> {
        let cell = text_of(&self.record, self.cells[column]);
        let read = (!cell.is_empty()).then(|| self.marks.read(&cell, self.line, self.separator));
        read.transpose().map_err(|cause| self.error(column, &cause))
    }
}

fn is_legible(name: &str) -> bool {
    !name.contains(char::REPLACEMENT_CHARACTER)
}

fn text_of(record: &csv::ByteRecord, cell: usize) -> Cow<'_, str> {
    match String::from_utf8_lossy(record.get(cell).unwrap_or_default()) {
        Cow::Borrowed(text) => tidy(text).into(),
        Cow::Owned(text) => tidy(&text).to_string().into(),
    }
}

pub(super) fn reader<R: Read>(separator: u8, text: R) -> csv::Reader<R> {
    csv::ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(text)
}

/// Drops the spaces, quotes and end-of-file marks around a cell. A last quote alone, as in `J'`, is part of a name.
pub(super) fn tidy(cell: &str) -> &str {
    let is_padding = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}');
    let cell = cell.trim_matches(is_padding);
    if cell.starts_with(['"', '\'']) { cell.trim_matches(|c| is_padding(c) || c == '"' || c == '\'') } else { cell }
}

struct Header {
    cells: Vec<String>,
    separator: u8,
    line: u64,
    /// The offset just past it.
    end: usize,
}

impl Header {
    /// Of the lines above the first row of numbers, the one with the most names that the sweep knows.
    fn find(preamble: &[u8], is_wanted: &dyn Fn(&str) -> bool) -> Option<Self> {
        let mut best = None;
        let mut end = 0;
        for (text, line) in preamble.split_inclusive(|&byte| byte == b'\n').zip(1..).take(1000) {
            end += text.len();
            if is_numeric(text) {
                break;
            }
            // NumPy writes its header as a comment.
            let text = text.strip_prefix(b"#").unwrap_or(text);
            for separator in SEPARATORS.into_iter().rev() {
                let record = reader(separator, text).into_byte_records().next().and_then(|record| record.ok());
                let texts = record.iter().flatten().map(|cell| tidy(&String::from_utf8_lossy(cell)).to_string());
                let cells: Vec<String> = texts.filter(|cell| separator != b' ' || !cell.is_empty()).collect();
                let names = || cells.iter().filter(|cell| !cell.is_empty());
                let are_names = names().all(|cell| is_name(cell));
                // A title split at its spaces is no header, even if it mentions a parameter.
                let is_title = separator == b' ' && !names().all(|cell| is_wanted(cell));
                let merit = (
                    if is_title { 0 } else { names().filter(|cell| is_wanted(cell)).count() },
                    are_names,
                    line,
                    names().count(),
                );
                if names().count() > 0 && best.as_ref().is_none_or(|(most, _)| merit >= *most) {
                    // A lone column has no separator, and a comma in it is part of a number.
                    let separator = if cells.len() == 1 { b'\t' } else { separator };
                    best = Some((merit, Self { cells, separator, line, end }));
                }
            }
        }
        best.map(|(_, header)| header)
    }
}

/// Whether a line starts with a number and is mostly numbers.
fn is_numeric(line: &[u8]) -> bool {
    let line = String::from_utf8_lossy(line);
    let cells = line.split(|c: char| c.is_ascii() && SEPARATORS.contains(&(c as u8))).map(tidy);
    let numbers: Vec<bool> =
        cells.filter(|cell| !cell.is_empty()).map(|cell| cell.replace('−', "-").parse::<f64>().is_ok()).collect();
    numbers.first() == Some(&true) && 2 * numbers.iter().filter(|&&is_number| is_number).count() >= numbers.len()
}

/// Which decimal mark a file uses. `1,234` alone proves nothing, but `0,5` elsewhere settles it.
#[derive(Default)]
pub(super) struct DecimalMarks {
    seen: Option<(char, u64)>,
    is_proven: bool,
    /// The first number that could be read both ways, and its line.
    ambiguous: Option<(u64, String)>,
}

impl DecimalMarks {
    pub fn is_in_doubt(&self) -> bool {
        self.ambiguous.is_some() && !self.is_proven
    }

    pub fn read(&mut self, cell: &str, line: u64, separator: u8) -> std::result::Result<f64, String> {
        let parsed = cell.parse::<f64>().or_else(|_| cell.replace(['−', '–'], "-").replace(',', ".").parse());
        let value = parsed.map_err(|_| "is not a plain number")?;
        let Some((at, mark)) = cell.char_indices().find(|(_, c)| matches!(c, '.' | ',')) else { return Ok(value) };
        let (first_mark, first_line) = *self.seen.get_or_insert((mark, line));
        if first_mark != mark {
            return Err(format!(
                "has `{mark}`, but a number in row {first_line} has `{first_mark}`: only one can be the decimal mark"
            ));
        }
        let whole = cell[..at].trim_start_matches(['+', '-', '−', '–']);
        let decimals = &cell[at + 1..];
        let could_group = (1..=3).contains(&whole.len())
            && !whole.starts_with('0')
            && decimals.len() == 3
            && !decimals.contains(['e', 'E']);
        // The usual pairs, commas with decimal points and semicolons with decimal commas, need no proof.
        let is_usual = (mark == ',') == (separator == b';');
        if !could_group || is_usual {
            self.is_proven = true;
        } else if self.ambiguous.is_none() {
            self.ambiguous = Some((line, cell.into()));
        }
        Ok(value)
    }
}

/// Turns CR and CRLF into LF, so that lines can be counted.
struct UnixLines<R> {
    inner: R,
    after_return: bool,
}

impl<R: Read> Read for UnixLines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        loop {
            let read = self.inner.read(buffer)?;
            let mut kept = 0;
            for at in 0..read {
                let byte = buffer[at];
                if !(self.after_return && byte == b'\n') {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
                self.after_return = byte == b'\r';
            }
            if kept > 0 || read == 0 {
                return Ok(kept);
            }
        }
    }
}
