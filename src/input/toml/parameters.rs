//! Reads `[parameters]`, `points`, `samples` and `seed`.

use super::Loaded;
use super::document::{Data, Item};
use crate::spec::formula;
use crate::spec::parameters::{Parameter, Sampling, Seed, Spacing, Values};
use crate::support::error::Result;

const AXIS_KEYS: [&str; 7] = ["from", "to", "points", "step", "scale", "uniform", "log_uniform"];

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
    Ok(Sampling {
        points: loaded.points.clone(),
        samples: loaded.document.get("samples").map(Item::formula).transpose()?,
        seed: loaded.document.get("seed").map(seed).transpose()?,
    })
}

fn values(item: &Item) -> Result<Values> {
    match &item.data {
        Data::List(items) => list(item, items),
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

fn list(list: &Item, items: &[Item]) -> Result<Values> {
    if items.is_empty() {
        return Err(list.span.error("an axis needs at least one value"));
    }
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
    Ok(Values::List(items.iter().map(Item::formula).collect::<Result<_>>()?))
}

fn random(ends: &Item, is_log: bool) -> Result<Values> {
    if let Data::List(items) = &ends.data
        && let [low, high] = &items[..]
    {
        return Ok(Values::Random { low: low.formula()?, high: high.formula()?, is_log, place: ends.span.clone() });
    }
    Err(ends.span.error("expected the two ends of the range, as `[0, 2]`"))
}

fn range(item: &Item) -> Result<Values> {
    let table = item.table()?;
    let is_log = match table.get("scale").map(|scale| (scale, scale.text())) {
        None | Some((_, Ok("linear"))) => false,
        Some((_, Ok("log"))) => true,
        Some((scale, name)) => return Err(scale.span.error("unknown scale").suggest(name?, ["linear", "log"])),
    };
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
