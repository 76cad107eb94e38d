//! The parameter sets of the key `points`: the rows of a file, or columns that were given as such.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use xxhash_rust::xxh3::Xxh3;

use super::spool::{Spool, Spooler};
use super::totals::{Finding, Label, Totals};
use crate::input::spreadsheet::{Content, Spreadsheet};
use crate::math::underflow;
use crate::spec::Name;
use crate::support::cancel::checkpoint;
use crate::support::error::{Error, Result, counted, grouped};
use crate::support::source::Span;

pub struct ListedPoints {
    pub names: Vec<String>,
    pub rows: u64,
    /// Of the names and numbers, so that saving the same table another way does not change the sweep.
    pub digest: u128,
    pub warnings: Vec<String>,
    store: Store,
    failure: OnceLock<String>,
}

enum Store {
    File(Spool),
    Memory(Vec<Arc<[f64]>>),
}

/// The names that the columns of a points file may have.
pub struct Wanted<'a> {
    /// Every parameter, and every name in a formula.
    pub known: BTreeSet<&'a str>,
    /// Those of them that can be nothing but parameters.
    pub parameters: BTreeSet<&'a str>,
}

impl<'a> Wanted<'a> {
    /// The parameters that a header could stand for, were it in another letter case.
    fn fitting(&self, header: &str) -> Vec<&'a str> {
        let header = header.to_lowercase();
        self.parameters.iter().copied().filter(|name| name.to_lowercase() == header).collect()
    }

    /// The parameter in a column of a sheet that is at its first row.
    fn parameter_in(&self, sheet: &Spreadsheet, column: usize) -> Option<&'a str> {
        let header = &sheet.names[column];
        if let Some(exact) = self.known.get(header.as_str()) {
            return Some(exact);
        }
        let [only] = self.fitting(header)[..] else { return None };
        let rivals = sheet.names.iter().filter(|other| other.to_lowercase() == header.to_lowercase());
        (rivals.count() == 1 && sheet.content(column) == Content::Number).then_some(only)
    }

    /// A column of numbers that nothing uses is most likely a misspelt parameter.
    fn refusal(&self, table: impl Display, header: &str) -> Error {
        let error = Error::input(format!("the column `{header}` of {table} is not a parameter"));
        let error = match self.fitting(header)[..] {
            [first, second, ..] => error.help(format!("in another letter case it could be `{first}` or `{second}`")),
            _ => error.suggest(header, self.parameters.iter().copied()),
        };
        error.note("to carry a column of numbers along unused, declare it under [parameters]")
    }
}

impl ListedPoints {
    pub fn read(path: &Path, wanted: &Wanted) -> Result<Self> {
        let is_wanted = |header: &str| wanted.known.contains(header) || !wanted.fitting(header).is_empty();
        let mut sheet = Spreadsheet::open(path, &is_wanted)?;
        sheet.peek()?;
        let mut columns = Vec::new();
        let mut names = Vec::new();
        // The first cell that is not empty says whether one of these holds labels.
        let mut unknown = Vec::new();
        for column in 0..sheet.names.len() {
            match wanted.parameter_in(&sheet, column) {
                Some(name) => {
                    columns.push(column);
                    names.push(name.to_string());
                }
                None => unknown.push(column),
            }
        }

        let mut warnings = Vec::new();
        for header in unknown.iter().map(|&column| &sheet.names[column]) {
            if let [name] = wanted.fitting(header)[..]
                && !names.iter().any(|taken| taken == name)
            {
                let path = path.display();
                warnings.push(format!(
                    "{path}: the column `{header}` does not start with a number, and so does not set `{name}`"
                ));
            }
        }

        let no_room = |cause| Error::unwritable(&std::env::temp_dir(), cause);
        let mut spooler = Spooler::new(names.len()).map_err(no_room)?;
        let mut hasher = Xxh3::new();
        hasher.update(names.join(",").as_bytes());
        let mut totals = Totals::default();
        let mut row = vec![0.0; names.len()];
        while sheet.next_row()? {
            checkpoint();
            if let Some(&column) = unknown.iter().find(|&&column| sheet.content(column) == Content::Number) {
                sheet.check_name(column)?;
                return Err(wanted.refusal(path.display(), &sheet.names[column]));
            }
            unknown.retain(|&column| sheet.content(column) == Content::Nothing);
            for (&column, value) in columns.iter().zip(&mut row) {
                let number = sheet.number(column)?.filter(|number| number.is_finite());
                *value = number.ok_or_else(|| sheet.error(column, "is not a finite number"))? + 0.0;
                if *value == 0.0 && underflow(&sheet.cell(column).replace(',', ".")).is_some() {
                    return Err(sheet.error(column, "is too small for a double").help("give its logarithm instead"));
                }
            }
            hasher.update(bytemuck::cast_slice(&row));
            totals.add(sheet.line(), Label::of(sheet.cells_beside(&columns)), &row);
            spooler.push(&row).map_err(no_room)?;
        }
        if spooler.rows == 0 {
            return Err(Error::input(format!("{} has a header but no rows", path.display())));
        } else if names.is_empty() {
            return Err(Error::input(format!("{} has no column of numbers", path.display())));
        }
        Ok(Self {
            warnings: warnings.into_iter().chain(judge_totals(path, &totals)?).collect(),
            names,
            rows: spooler.rows as u64,
            digest: hasher.digest128(),
            store: Store::File(spooler.finish().map_err(no_room)?),
            failure: OnceLock::new(),
        })
    }

    /// `place` is that of the whole table.
    pub fn of_columns(columns: &[(Name, Arc<[f64]>)], place: &Span, wanted: &Wanted) -> Result<Self> {
        let Some((first_name, first)) = columns.first().filter(|(_, column)| !column.is_empty()) else {
            return Err(place.error("`points` needs at least one column, and one point"));
        };
        let mut hasher = Xxh3::new();
        for (name, column) in columns {
            if !wanted.known.contains(name.value.as_str()) {
                return Err(wanted.refusal("`points`", &name.value));
            } else if column.len() != first.len() {
                let values = counted(column.len() as u64, "value");
                let expected = grouped(first.len() as u64);
                return Err(name.span.error(format!("this has {values}, but `{}` has {expected}", first_name.value)));
            }
            hasher.update(name.value.as_bytes());
            hasher.update(bytemuck::cast_slice(column));
        }
        Ok(Self {
            names: columns.iter().map(|(name, _)| name.value.clone()).collect(),
            rows: first.len() as u64,
            digest: hasher.digest128(),
            warnings: Vec::new(),
            store: Store::Memory(columns.iter().map(|(_, column)| column.clone()).collect()),
            failure: OnceLock::new(),
        })
    }

    /// A failure is kept for [`Self::check_reads`], which spares every kernel an error path.
    pub fn fill(&self, column: usize, start: u64, out: &mut [f64]) {
        match &self.store {
            Store::Memory(columns) => out.copy_from_slice(&columns[column][start as usize..][..out.len()]),
            Store::File(spool) => {
                if let Err(cause) = spool.read(column, start, out) {
                    self.failure.get_or_init(|| cause.to_string());
                    out.fill(f64::NAN);
                }
            }
        }
    }

    /// All the values, in memory.
    pub fn columns(&self) -> Result<Vec<(String, Arc<[f64]>)>> {
        let mut columns = Vec::new();
        for (index, name) in self.names.iter().enumerate() {
            let mut values = vec![0.0; self.rows as usize];
            self.fill(index, 0, &mut values);
            columns.push((name.clone(), values.into()));
        }
        self.check_reads().map(|()| columns)
    }

    pub fn check_reads(&self) -> Result<()> {
        let failed = |cause| Err(Error::machine(format!("cannot read the temporary copy of the points: {cause}")));
        self.failure.get().map_or(Ok(()), failed)
    }
}

/// Refuses a row of totals, and returns a warning about one that only might be.
fn judge_totals(path: &Path, totals: &Totals) -> Result<Option<String>> {
    let path = path.display();
    match totals.finding() {
        None => Ok(None),
        Some(Finding::Labelled(line)) => {
            Ok(Some(format!("{path}, row {line} is labelled like a row of totals or averages; delete it if it is one")))
        }
        Some(Finding::Sum(line)) => {
            Ok(Some(format!("{path}, row {line} is the sum of the rows above it; delete it if it is a row of totals")))
        }
        Some(Finding::Totals(line)) => {
            let error = Error::input(format!("{path}, row {line}: this looks like a row of totals or averages"));
            Err(error.help("delete it; or if it is a point, give it another label"))
        }
    }
}
