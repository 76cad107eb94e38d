//! Reads `[matrix]`, which stands for a transition for each rate that is not zero.

use std::path::{Path as FilePath, PathBuf};

use rustc_hash::FxHashSet;

use super::document::{Data, Item, Table};
use crate::input::square::{self, Cell, MOST_STATES, too_many_states};
use crate::spec::Name;
use crate::spec::formula::Expr;
use crate::spec::rules::{Counting, Diagonal, Path, Transition, Weight};
use crate::support::error::{Result, counted};
use crate::support::source::{Placed, Span};

/// A whole number below this is taken as exact, and not as rounded to its digits.
const LEAST_ROUNDED_WHOLE: f64 = 100.0;

#[derive(Default)]
pub struct Matrix {
    pub states: Vec<Name>,
    pub transitions: Vec<Transition<Name>>,
    pub diagonal: Vec<Diagonal<Name>>,
}

/// One that is not zero.
struct Entry {
    formula: Expr,
    /// If it is a plain number: that, and how far off it may be, going by its digits.
    number: Option<f64>,
    slack: f64,
}

/// By source, and then by target.
type Entries = Vec<Vec<Option<Entry>>>;

pub fn read(item: &Item) -> Result<Matrix> {
    let table = item.table()?;
    table.allow_only(&["rates", "rows", "states", "count"], "[matrix]")?;
    let are_rows_sources = are_rows_sources(item)?;
    let written = item.required("rates", "matrix")?;
    let rates = entries(written, are_rows_sources, None)?;
    let states = states(table.get("states"), rates.len(), &written.span)?;
    let mut counts = Vec::new();
    for (name, weights) in table.section("count")? {
        let weights = entries(weights, are_rows_sources, Some(rates.len()))?;
        check_weights(name, &weights, &rates)?;
        counts.push((name, weights));
    }

    let mut matrix = Matrix { states, transitions: Vec::new(), diagonal: Vec::new() };
    for (from, row) in rates.iter().enumerate() {
        for (to, Entry { formula, number, .. }) in
            row.iter().enumerate().filter_map(|(to, it)| Some((to, it.as_ref()?)))
        {
            if from == to {
                let slack = row.iter().flatten().map(|entry| entry.slack).sum();
                matrix.diagonal.push(Diagonal { state: matrix.states[from].clone(), entry: formula.clone(), slack });
                continue;
            } else if number.is_some_and(|rate| rate < 0.0) {
                return Err(formula
                    .span
                    .error("a rate cannot be negative")
                    .help("only the diagonal of a generator is"));
            }
            let weight = |(name, weights): &(&Name, Entries)| {
                let amount = weights[from][to].as_ref()?.formula.clone();
                Some(Weight { counting: Counting::Forward, observable: (*name).clone(), amount })
            };
            matrix.transitions.push(Transition {
                span: formula.span.clone(),
                indices: Vec::new(),
                path: Path::Named { from: matrix.states[from].clone(), to: matrix.states[to].clone() },
                rate: Some(formula.clone()),
                back: None,
                weights: counts.iter().filter_map(weight).collect(),
                coherent: None,
            });
        }
    }
    if matrix.transitions.is_empty() { Err(written.span.error("this matrix has no rates")) } else { Ok(matrix) }
}

fn are_rows_sources(matrix: &Item) -> Result<bool> {
    let advice = "with `rows = \"from\"` a row has the rates out of its state, and with `rows = \"to\"` those into it";
    let rows = matrix.required("rows", "matrix").map_err(|error| error.help(advice))?;
    match rows.text() {
        Ok("from") => Ok(true),
        Ok("to") => Ok(false),
        _ => Err(rows.span.error("`rows` is \"from\" or \"to\"").help(advice)),
    }
}

fn entries(item: &Item, are_rows_sources: bool, states: Option<usize>) -> Result<Entries> {
    let Data::List(rows) = &item.data else { return Err(item.expected("a list of rows, or the path of a CSV file")) };
    let size = states.unwrap_or(rows.len());
    if size > MOST_STATES {
        return Err(item.span.error(too_many_states()));
    } else if rows.len() != size {
        return Err(item.span.error(format!("this has {}, and `rates` has {size}", counted(rows.len() as u64, "row"))));
    }
    let mut entries: Entries = (0..size).map(|_| (0..size).map(|_| None).collect()).collect();
    for (row, written) in rows.iter().enumerate() {
        let cells = written.elements("a row, in brackets")?;
        if cells.len() != size {
            let [cells, rows] =
                [(cells.len(), "number"), (size, "row")].map(|(count, what)| counted(count as u64, what));
            return Err(written.span.error(format!("this row has {cells}, and the matrix has {rows}")));
        }
        for (column, cell) in cells.iter().enumerate() {
            let (from, to) = if are_rows_sources { (row, column) } else { (column, row) };
            entries[from][to] = entry(cell)?;
        }
    }
    Ok(entries)
}

fn entry(cell: &Item) -> Result<Option<Entry>> {
    // A file's own spelling keeps any zeros at the end.
    let digits = match &cell.data {
        Data::Text(text) => text.trim().replace(['−', '–'], "-"),
        Data::Float(number) if cell.span.text().parse() != Ok(*number) => format!("{number:?}"),
        _ => cell.span.text().into(),
    };
    let number = digits.parse::<f64>().ok().filter(|_| crate::math::underflow(&digits).is_none());
    if digits.is_empty() || number == Some(0.0) {
        return Ok(None);
    }
    Ok(Some(Entry { formula: cell.formula()?, number, slack: number.map_or(0.0, |number| slack(&digits, number)) }))
}

/// Half a unit of the last digit.
fn slack(digits: &str, number: f64) -> f64 {
    let (mantissa, exponent) = digits.split_once(['e', 'E']).unwrap_or((digits, "0"));
    let decimals = mantissa.split_once('.').map_or(0, |(_, decimals)| decimals.len());
    match exponent.parse::<f64>() {
        Ok(0.0) if decimals == 0 && number.abs() < LEAST_ROUNDED_WHOLE => 0.0,
        exponent => 0.5 * libm::exp10(exponent.unwrap_or(0.0) - decimals as f64),
    }
}

fn states(item: Option<&Item>, size: usize, rates: &Span) -> Result<Vec<Name>> {
    let Some(item) = item else {
        return Ok((0..size).map(|state| Placed { value: state.to_string(), span: rates.clone() }).collect());
    };
    let names: Vec<Name> = item.elements("a list of names")?.iter().map(Item::state_name).collect::<Result<_>>()?;
    let mut seen = FxHashSet::default();
    match names.iter().find(|name| !seen.insert(&name.value)) {
        Some(name) => Err(name.span.error(format!("two states are called `{}`", name.value))),
        None if names.len() == size => Ok(names),
        None => Err(item
            .span
            .error(format!("this names {}, and the matrix has {size}", counted(names.len() as u64, "state")))),
    }
}

fn check_weights(name: &Name, weights: &Entries, rates: &Entries) -> Result<()> {
    if let Some(entry) = weights.iter().enumerate().find_map(|(state, row)| row[state].as_ref()) {
        let error = entry.formula.span.error("the diagonal has no jumps to count");
        return Err(error.help("what gathers while a state is held goes under [dwell]"));
    }
    let mut pairs = weights.iter().flatten().zip(rates.iter().flatten());
    if pairs.any(|(weight, rate)| weight.is_some() && rate.is_some()) {
        return Ok(());
    }
    let error = name.span.error(format!("`{}` has no weight where there is a rate", name.value));
    Err(error.help("`rows` holds for its matrix too"))
}

/// Puts the rows of any CSV file in the place of its path, so that the document alone is the sweep. Returns the paths.
pub fn take_in_files(document: &mut Table, folder: &FilePath) -> Result<Vec<PathBuf>> {
    let sections = ["parameters", "definitions", "lists"].map(|section| document.section(section));
    let mut names = FxHashSet::default();
    for section in sections {
        names.extend(section?.iter().map(|(name, _)| name.value.clone()));
    }
    let Some(matrix) = document.section_mut("matrix") else { return Ok(Vec::new()) };
    let mut states = matrix.iter().find(|(key, _)| key.value == "states").map(|(_, item)| item.clone());
    let had_states = states.is_some();
    matrix.sort_by_key(|(key, _)| key.value != "rates");
    let mut paths = Vec::new();
    let mut header: Option<Vec<Cell>> = None;
    for (key, item) in matrix.iter_mut() {
        let matrices = match (key.value.as_str(), &mut item.data) {
            ("count", Data::Table(counts)) => counts.0.iter_mut().map(|(_, item)| item).collect(),
            ("rates", _) => vec![item],
            _ => Vec::new(),
        };
        for item in matrices {
            let Data::Text(name) = &item.data else { continue };
            let path = folder.join(name);
            let own = take_in(item, &path, &names, &mut states)?;
            match (&header, own) {
                (Some(first), Some(own)) => require_same(&own, first)?,
                (None, own) => header = own,
                (Some(_), None) => {}
            }
            paths.push(path);
        }
    }
    if let Some(states) = states.filter(|_| !had_states) {
        matrix.push((Placed { value: "states".into(), span: states.span.clone() }, states));
    }
    Ok(paths)
}

fn require_same(own: &[Cell], first: &[Cell]) -> Result<()> {
    match own.iter().zip(first).find(|(own, first)| own.value != first.value) {
        Some((own, first)) => {
            Err(own.span.error(format!("`{}` is here, where {} has `{}`", own.value, first.span.place(), first.value)))
        }
        None => Ok(()),
    }
}

/// Returns the file's own names, which become the `states` unless those are known.
fn take_in(
    item: &mut Item,
    path: &FilePath,
    names: &FxHashSet<String>,
    states: &mut Option<Item>,
) -> Result<Option<Vec<Cell>>> {
    let text =
        super::load::read(path).map_err(|cause| item.span.error(format!("cannot read {}: {cause}", path.display())))?;
    let known = states.as_ref().map(|item| item.elements("a list of names")).transpose()?;
    let known: Option<Vec<Name>> = known.map(|items| items.iter().map(Item::state_name).collect()).transpose()?;
    let square = square::read(&path.display().to_string(), &text, names, known.as_ref().map(Vec::len))?;
    let list = |cells: Vec<Cell>| {
        let span = cells[0].span.to(&cells[cells.len() - 1].span);
        Item::new(
            Data::List(cells.into_iter().map(|cell| Item::new(Data::Text(cell.value), cell.span)).collect()),
            span,
        )
    };
    match (square.states.clone(), known) {
        (Some(own), None) => *states = Some(list(own)),
        (Some(own), Some(known)) => {
            // Other names are a renaming, but the same ones in another order are a mistake.
            let is_misplaced = |(own, there): &(&Cell, &Name)| {
                own.value != there.value && known.iter().any(|it| it.value == own.value)
            };
            if let Some((own, there)) = own.iter().zip(&known).find(is_misplaced) {
                return Err(own.span.error(format!("`{}` is here, where `states` has `{}`", own.value, there.value)));
            }
        }
        (None, _) => {}
    }
    item.data = Data::List(square.rows.into_iter().map(list).collect());
    Ok(square.states)
}
