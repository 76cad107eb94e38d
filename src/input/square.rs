//! Reads a square matrix from a CSV file as people save it: bare, under a header, beside labels, or both.
//!
//! Its shape tells those apart. Where it cannot, the file is refused.

use rustc_hash::FxHashSet;

use super::spreadsheet::{DecimalMarks, reader, tidy};
use crate::spec::formula::{Expr, Kind, is_name};
use crate::support::cancel::checkpoint;
use crate::support::error::{Error, Result, counted, grouped};
use crate::support::source::{Placed, Span};

/// Every cell is held in memory, the empty ones too.
pub const MOST_STATES: usize = 2000;
/// The first of these that the last line has is the separator.
const SEPARATORS: [u8; 5] = *b"\t;|, ";
/// How many lines and cells there may be beyond those of the largest matrix.
const MOST_BESIDE: usize = 1000;

pub type Cell = Placed<String>;
type Row = Vec<Cell>;

pub struct Square {
    pub states: Option<Row>,
    /// There is at least one. Numbers have decimal points.
    pub rows: Vec<Row>,
}

struct Reader<'a> {
    file: Span,
    /// Those that a formula can use.
    names: &'a FxHashSet<String>,
    /// How many states there are, if that is known.
    size: Option<usize>,
}

pub fn read(name: &str, text: &str, names: &FxHashSet<String>, size: Option<usize>) -> Result<Square> {
    let file = Span::whole(name, text.replace("\r\n", "\n").replace('\r', "\n"));
    let is_data = |line: &&str| !tidy(line).is_empty() && !is_comment(line);
    let last = file.text().lines().rfind(is_data).ok_or_else(|| Error::input(format!("{name} has no matrix")))?;
    let separator = SEPARATORS.into_iter().find(|&it| last.trim_matches(' ').contains(char::from(it))).unwrap_or(b',');
    let reader = Reader { file: file.clone(), names, size };
    let (comment, rows) = reader.lines(separator)?;
    let mut square = reader.square(rows)?;
    // NumPy writes its header as a comment.
    let are_words = |row: &Row| separator != b' ' && row.iter().all(|cell| is_name(&cell.value));
    let is_header = |row: &Row| row.len() == square.rows.len() && are_names(row) && are_words(row);
    square.states = square.states.take().or(comment.filter(is_header));
    give_points(&mut square.rows, separator, &file)?;
    Ok(square)
}

/// `#N/A` and `#REF!` are a spreadsheet's errors, and no comments.
fn is_comment(line: &str) -> bool {
    let is_error =
        |rest: &str| rest.bytes().take(2).filter(|byte| byte.is_ascii_uppercase() || *byte == b'/').count() == 2;
    line.strip_prefix('#').is_some_and(|rest| !is_error(rest))
}

fn is_blank(cell: &Cell) -> bool {
    cell.value.is_empty()
}

fn are_names(cells: &[Cell]) -> bool {
    let mut seen = FxHashSet::default();
    cells.iter().all(|cell| !is_blank(cell) && seen.insert(&cell.value))
}

fn is_number(text: &str) -> bool {
    text.replace(['−', '–'], "-").replace(',', ".").parse::<f64>().is_ok()
}

/// Such as `1,250.5` or `1 250`, which is no formula either.
fn is_grouped(text: &str) -> bool {
    is_number(&text.replace(['.', ',', '\'', ' ', '\u{a0}', '\u{202f}'], ""))
        && !text.contains("- ")
        && !text.contains("+ ")
}

/// As pandas and R number rows and columns.
fn are_counted(cells: &[Cell]) -> bool {
    (0..=1).any(|first| cells.iter().zip(first..).all(|(cell, number)| cell.value == number.to_string()))
}

impl Reader<'_> {
    /// The cells of the last comment above the matrix, and of every other line that has any.
    fn lines(&self, separator: u8) -> Result<(Option<Row>, Vec<Row>)> {
        let mut comment = None;
        let mut rows = Vec::new();
        let mut start = 0;
        for text in self.file.text().split('\n') {
            checkpoint();
            let line = self.file.part(start..start + text.len());
            start += text.len() + 1;
            if !is_comment(text) {
                rows.extend(Some(cells(&line, separator)?).filter(|row| row.len() > 1 || !row.iter().all(is_blank)));
            } else if rows.is_empty() {
                comment = cells(&line.part(1..text.len()), separator).ok();
            }
            if rows.len() > MOST_STATES + MOST_BESIDE {
                return Err(line.error(too_many_states()));
            }
        }
        Ok((comment, rows))
    }

    fn could_be_rate(&self, cell: &Cell) -> bool {
        let is_known = |part: &Expr| match &part.kind {
            Kind::Name(name) | Kind::Element(name, _) => self.names.contains(name),
            _ => true,
        };
        is_blank(cell)
            || is_number(&cell.value)
            || Expr::parse(&cell.value, &cell.span).is_ok_and(|it| it.parts().all(is_known))
    }

    /// An empty row or column may be a margin, or a state that nothing leaves or enters.
    fn square(&self, mut rows: Vec<Row>) -> Result<Square> {
        let is_bare = rows.iter().all(|row| row.len() == rows.len() && row.iter().all(|cell| self.could_be_rate(cell)));
        if is_bare && !self.has_both(&rows)? {
            let is_margin =
                |&state: &usize| rows[state].iter().all(is_blank) && rows.iter().all(|row| is_blank(&row[state]));
            return match (0..rows.len()).find(is_margin) {
                Some(state) => Err(margin_or_state(&rows[state])),
                None => Ok(Square { states: None, rows }),
            };
        }
        let had_margins = self.trim(&mut rows);
        let (empty, filled): (Vec<Row>, Vec<Row>) = rows.iter().cloned().partition(|row| row.iter().all(is_blank));
        match (self.by_shape(filled), empty.first()) {
            (Ok(Square { states: None, rows }), Some(empty)) if had_margins || are_counted(&rows[0]) => {
                Err(margin_or_state(empty))
            }
            (Err(error), Some(_)) => {
                // Under a header, there is a row for each name.
                while rows.len() > rows[0].len() + 1 && rows.pop_if(|row| row.iter().all(is_blank)).is_some() {}
                self.by_shape(rows).ok().filter(|square| square.states.is_some()).ok_or(error)
            }
            (outcome, _) => outcome,
        }
    }

    fn by_shape(&self, mut rows: Vec<Row>) -> Result<Square> {
        let Some(first) = rows.first() else { return Err(self.file.part(0..0).error("this file has no matrix")) };
        let height = rows.len();
        let width = rows.iter().map(Vec::len).max().unwrap_or(0);
        let labels: Row = rows.iter().map(|row| row[0].clone()).collect();
        let are_titles =
            |cells: &[Cell]| are_names(cells) && (are_counted(cells) || !cells.iter().all(|it| self.could_be_rate(it)));
        // R leaves out the corner.
        let lacks_corner = height == width && first.len() + 1 == width && are_titles(first);
        if lacks_corner {
            let corner = Cell { value: String::new(), span: first[0].span.clone() };
            rows[0].insert(0, corner);
        }
        let states = if height == width && (lacks_corner || self.has_both(&rows)?) {
            let header = rows.remove(0).split_off(1);
            Some(by_labels(&mut rows, header)?)
        } else if height == width + 1 && are_titles(&rows[0]) {
            Some(rows.remove(0))
        } else if height + 1 == width && are_titles(&labels) {
            Some(by_labels(&mut rows, labels)?)
        } else if height == width {
            None
        } else {
            let longest = rows.iter().find(|row| row.len() == width).expect("some row is the longest");
            let [cells, rows] = [(width, "cell"), (height, "row")].map(|(count, what)| counted(count as u64, what));
            let error = longest[width - 1]
                .span
                .error(format!("the matrix is not square: this row has {cells}, and there are {rows}"));
            return Err(error.help("decimal commas need semicolons or tabs between the columns"));
        };
        let size = rows.len();
        match rows.iter().chain(&states).find(|row| row.len() != size) {
            Some(short) => Err(short.last().map_or(&self.file, |cell| &cell.span).error(format!(
                "this row has {}, and the matrix has {size} columns",
                counted(short.len() as u64, "cell")
            ))),
            None if size == 0 => Err(self.file.part(0..0).error("this file has no matrix")),
            None => Ok(Square { states, rows }),
        }
    }

    /// Drops what is above the table, and the empty columns beside it. Returns whether there were any of those.
    fn trim(&self, rows: &mut Vec<Row>) -> bool {
        let is_above = |row: &&Row| {
            let mut filled = row.iter().filter(|cell| !is_blank(cell));
            filled.next().is_none_or(|cell| !self.could_be_rate(cell)) && filled.next().is_none()
        };
        let above = rows.iter().take_while(is_above).count();
        rows.drain(..above);
        let first = rows.iter().filter_map(|row| row.iter().position(|cell| !is_blank(cell))).min().unwrap_or(0);
        let last = rows.iter().filter_map(|row| row.iter().rposition(|cell| !is_blank(cell))).max().unwrap_or(0);
        let had_margins = first > 0 || rows.iter().any(|row| row.len() > last + 1);
        rows.retain(|row| row.len() > first);
        for row in rows {
            row.truncate(last + 1);
            row.drain(..first);
        }
        had_margins
    }

    /// Whether a table with as many rows as columns has a header and labels.
    fn has_both(&self, rows: &[Row]) -> Result<bool> {
        let Some((corner, header)) = rows.first().and_then(|row| row.split_first()) else { return Ok(false) };
        if !is_blank(corner) && self.could_be_rate(corner) || header.is_empty() || !are_names(header) {
            return Ok(false);
        } else if !is_blank(corner) || !header.iter().all(|cell| self.could_be_rate(cell)) {
            return Ok(true);
        }
        let labels: FxHashSet<&str> = rows[1..].iter().map(|row| row[0].value.as_str()).collect();
        let is_repeated = header.iter().all(|name| labels.contains(name.value.as_str()));
        let is_diagonal_empty = rows.iter().enumerate().all(|(state, row)| row.get(state).is_none_or(is_blank));
        match self.size {
            _ if !is_repeated || !is_diagonal_empty => Ok(is_repeated),
            Some(size) => Ok(size + 1 == rows.len()),
            None => {
                let error = header[0].span.error("the first row and column could be the names of states, or rates");
                Err(error.help("give `states` under [matrix], whose number then decides"))
            }
        }
    }
}

fn margin_or_state(empty: &Row) -> Error {
    let error = empty[0].span.to(&empty[empty.len() - 1].span).error("this empty row could be a margin, or a state");
    error.help("take away the empty rows and columns around the matrix, and write 0 in those of a state")
}

fn cells(line: &Span, separator: u8) -> Result<Row> {
    let text = line.text();
    if text.bytes().filter(|&byte| byte == separator && byte != b' ').count() > MOST_STATES + MOST_BESIDE {
        return Err(line.error(too_many_states()));
    }
    let record = reader(separator, text.as_bytes()).into_records().next().transpose();
    let mut row = Vec::new();
    let mut end = 0;
    for field in record.map_err(|cause| line.error(cause))?.iter().flatten() {
        let value = tidy(field);
        let start = text[end..].find(value).map_or(end, |offset| end + offset);
        end = if text[start..].starts_with(value) { start + value.len() } else { start };
        let span = line.part(start..end);
        if value.contains(char::REPLACEMENT_CHARACTER) && !row.is_empty() {
            return Err(span.error("this cell has bytes that are not UTF-8").help("save the file as UTF-8"));
        }
        row.extend((separator != b' ' || !value.is_empty()).then(|| Cell { value: value.into(), span }));
    }
    Ok(row)
}

/// Takes the labels off the rows, and puts those in the order of the header, which it returns.
fn by_labels(rows: &mut Vec<Row>, header: Row) -> Result<Row> {
    let mut ordered: Vec<Option<Row>> = vec![None; header.len()];
    for mut row in rows.drain(..) {
        let label = row.remove(0);
        let place = header.iter().position(|name| name.value == label.value);
        let place =
            place.ok_or_else(|| label.span.error(format!("no column is called `{}`, as this row is", label.value)))?;
        if ordered[place].replace(row).is_some() {
            return Err(label.span.error(format!("two rows are called `{}`", label.value)));
        }
    }
    rows.extend(ordered.into_iter().flatten());
    Ok(header)
}

/// Rewrites the numbers with decimal points, once it is sure what the file's marks mean.
fn give_points(rows: &mut [Row], separator: u8, file: &Span) -> Result<()> {
    let mut marks = DecimalMarks::default();
    let mut first_doubtful = None;
    for row in rows {
        let line = row[0].span.line() as u64;
        for cell in row.iter_mut().filter(|cell| is_number(&cell.value) || is_grouped(&cell.value)) {
            marks
                .read(&cell.value, line, separator)
                .map_err(|cause| cell.span.error(format!("`{}` {cause}", cell.value)))?;
            first_doubtful = first_doubtful.or_else(|| marks.is_in_doubt().then(|| cell.span.clone()));
            cell.value = cell.value.replace(',', ".");
        }
    }
    if !marks.is_in_doubt() {
        return Ok(());
    }
    let error =
        first_doubtful.as_ref().unwrap_or(file).error("this could have a decimal mark or a thousands separator");
    Err(error.help("save numbers without thousands separators, as plain CSV with decimal points"))
}

pub fn too_many_states() -> String {
    format!(
        "the matrix has more states than the limit of {}; a larger model takes transitions",
        grouped(MOST_STATES as u64)
    )
}
