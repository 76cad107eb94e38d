//! Reads `[parameters]`, `points`, `samples` and `seed`.

use std::path::Path;
use std::sync::Arc;

use super::Loaded;
use super::document::{Data, Item, Table};
use crate::spec::formula::{self, Expr};
use crate::spec::parameters::{Goal, Parameter, Points, Sampling, Search, Seed, Spacing, Values};
use crate::support::error::Result;
use crate::support::source::Placed;

const EMPTY_AXIS: &str = "an axis needs at least one value";
const AXIS_KEYS: [&str; 7] = ["from", "to", "points", "step", "scale", "uniform", "log_uniform"];
const SEARCH_KEYS: [&str; 6] = ["solve", "maximize", "minimize", "within", "scale", "points"];

pub fn read(loaded: &Loaded) -> Result<Vec<Parameter>> {
    let mut parameters = Vec::new();
    for (name, item) in loaded.document.section("parameters")? {
        parameters.push(Parameter { name: name.clone(), values: values(item)?, origin: loaded.origins[&name.value] });
    }
    Ok(parameters)
}

pub fn sampling(loaded: &Loaded) -> Result<Sampling> {
    let seed = |item: &Item| match item.data {
        Data::Integer(seed) if u64::try_from(seed).is_ok() => Ok(Seed::Exact(seed as u64)),
        _ => item.formula().map(Seed::Formula),
    };
    let written = loaded.document.get("points").zip(loaded.points.as_ref());
    Ok(Sampling {
        points: written.map(|(item, (folder, origin))| Ok((points(item, folder)?, *origin))).transpose()?,
        samples: loaded.document.get("samples").map(Item::formula).transpose()?,
        seed: loaded.document.get("seed").map(seed).transpose()?,
    })
}

fn points(item: &Item, folder: &Path) -> Result<Placed<Points>> {
    let value = match &item.data {
        Data::Text(path) => Points::File(folder.join(path)),
        Data::Table(table) => {
            let columns = table.0.iter().map(|(name, item)| Ok((name.clone(), column(item)?)));
            Points::Columns(columns.collect::<Result<_>>()?)
        }
        _ => {
            let error = item.expected("text in quotes, or a table of columns");
            return Err(error.help("`points` names a CSV file; `samples` counts random points"));
        }
    };
    Ok(Placed { value, span: item.span.clone() })
}

fn column(item: &Item) -> Result<Arc<[f64]>> {
    let number = |item: &Item| match item.data {
        Data::Integer(integer) => Ok(integer as f64),
        Data::Float(float) => Ok(float + 0.0),
        _ => Err(item.expected("a number")),
    };
    match &item.data {
        Data::Numbers(numbers) => Ok(numbers.iter().map(|number| number + 0.0).collect()),
        Data::List(items) => {
            refuse_decimal_commas(item, items)?;
            items.iter().map(number).collect()
        }
        _ => Err(item.expected("a list with a number for each point")),
    }
}

fn values(item: &Item) -> Result<Values> {
    match &item.data {
        Data::List(items) if items.is_empty() => Err(item.span.error(EMPTY_AXIS)),
        Data::Numbers(numbers) if numbers.is_empty() => Err(item.span.error(EMPTY_AXIS)),
        Data::Numbers(numbers) => Ok(Values::Numbers(numbers.clone())),
        Data::List(items) => {
            refuse_decimal_commas(item, items)?;
            Ok(Values::List(items.iter().map(Item::formula).collect::<Result<_>>()?))
        }
        Data::Table(table) if is_search(table) => search(item, table),
        Data::Table(table) => {
            table.allow_only(&AXIS_KEYS, "an axis")?;
            match table.get("uniform").or(table.get("log_uniform")) {
                Some(_) if table.0.len() > 1 => {
                    Err(item.span.error("a random axis has one key: `uniform` or `log_uniform`"))
                }
                Some(ends) => random(ends, table.get("uniform").is_none()),
                None => range(item),
            }
        }
        Data::Text(text) if is_foreign_axis(text) => {
            let error = item.span.error("this is no way to write an axis");
            Err(error.help("write `{ from = 0, to = 1, points = 11 }`, or a list"))
        }
        _ => item.formula().map(Values::Fixed),
    }
}

/// As MATLAB or NumPy would have it.
fn is_foreign_axis(text: &str) -> bool {
    text.contains(':') || ["linspace", "logspace", "range", "arange"].iter().any(|name| formula::calls(text, name))
}

fn refuse_decimal_commas(list: &Item, items: &[Item]) -> Result<()> {
    // In `[0,5, 1,5]` the spaces show that every other comma is a decimal comma.
    let is_tight = |pair: &[Item]| {
        let both = pair[0].span.to(&pair[1].span);
        let has_no_space = both.text().len() == pair[0].span.text().len() + pair[1].span.text().len() + 1;
        has_no_space && !both.text().contains(['.', 'e'])
    };
    let alternates = || items.windows(2).enumerate().all(|(i, pair)| is_tight(pair) == (i % 2 == 0));
    if items.len() >= 4 && items.len().is_multiple_of(2) && alternates() {
        let error = list.span.error("these look like decimal commas");
        return Err(error.help("write `0.5`, or put a space after every comma"));
    }
    Ok(())
}

fn random(range: &Item, is_log: bool) -> Result<Values> {
    let [low, high] = ends(range)?;
    Ok(Values::Random { low, high, is_log, place: range.span.clone() })
}

fn ends(range: &Item) -> Result<[Expr; 2]> {
    if let Data::List(items) = &range.data
        && let [low, high] = &items[..]
    {
        return Ok([low.formula()?, high.formula()?]);
    }
    Err(range.span.error("expected the two ends of the range, as `[0, 2]`"))
}

fn is_search(table: &Table) -> bool {
    table.get("within").is_some() || Goal::ALL.iter().any(|goal| table.get(goal.key()).is_some())
}

fn search(item: &Item, table: &Table) -> Result<Values> {
    table.allow_only(&SEARCH_KEYS, "a search")?;
    let goals: Vec<_> = Goal::ALL.into_iter().filter_map(|goal| Some((goal, table.get(goal.key())?))).collect();
    let [(goal, formula)] = goals[..] else {
        return Err(item.span.error("a search has just one of `solve`, `maximize` and `minimize`"));
    };
    let within = item.required("within", "search").map_err(|error| error.help("add `within = [low, high]`"))?;
    Ok(Values::Searched(Box::new(Search {
        goal,
        formula: formula.formula()?,
        within: Placed { value: ends(within)?, span: within.span.clone() },
        is_log: is_log(table)?,
        points: table.get("points").map(Item::formula).transpose()?,
    })))
}

fn is_log(table: &Table) -> Result<bool> {
    match table.get("scale").map(|scale| (scale, scale.text())) {
        None | Some((_, Ok("linear"))) => Ok(false),
        Some((_, Ok("log"))) => Ok(true),
        Some((scale, name)) => Err(scale.span.error("unknown scale").suggest(name?, ["linear", "log"])),
    }
}

fn range(item: &Item) -> Result<Values> {
    let table = item.table()?;
    let is_log = is_log(table)?;
    let from = item.required("from", "axis")?.formula()?;
    let to = item.required("to", "axis")?.formula()?;
    let spacing = match (table.get("points"), table.get("step")) {
        (Some(points), None) if is_log => Spacing::LogPoints(points.formula()?),
        (Some(points), None) => Spacing::Points(points.formula()?),
        (None, Some(step)) if is_log => return Err(step.span.error("a log axis takes `points`, not `step`")),
        (None, Some(step)) => Spacing::Step(step.formula()?),
        _ => return Err(item.span.error("an axis with `from` and `to` needs either `points` or `step`")),
    };
    Ok(Values::Range { from, to, spacing })
}
