//! Reads `[parameters]`, `points`, `samples` and `seed` into fixed values and a grid.

use std::sync::Arc;

use super::axis::{self, Axis, MAX_POINTS};
use super::document::{Data, Item, Table};
use super::grid::{Grid, Values};
use super::points::PointsFile;
use crate::graph::Graph;
use crate::math::random::Random;
use crate::spec::scope::{Lowering, Meaning, Scope, State};
use crate::support::error::Result;
use crate::support::source::Placed;

type Entry = (Placed<String>, Item);
/// A length, and the parameters that vary along it.
type Dimension = (u64, Vec<(Placed<String>, Values)>);

/// Declares every parameter in `scope`.
pub fn read(document: &Table, points: Option<PointsFile>, scope: &mut Scope) -> Result<Grid> {
    let listed = points.as_ref().map_or(&[][..], |file| &file.names);
    let is_axis = |(_, item): &&Entry| matches!(item.data, Data::List(_) | Data::Table(_));
    let (mut axes, mut fixed): (Vec<&Entry>, Vec<&Entry>) = document.section("parameters")?.iter().partition(is_axis);
    let was_set = |(name, _): &&Entry| name.span.source_name() == "--set";
    // A model's axes give way to the points, but not those that are written beside them.
    let file_with_points = document.get("points").map(|item| item.span.source_name());
    let is_beside = |entry: &&Entry| was_set(entry) || Some(entry.0.span.source_name()) == file_with_points;
    let varied = axes.iter().copied().filter(is_beside).chain(fixed.iter().copied().filter(was_set));
    if let Some((name, _)) = varied.into_iter().find(|(name, _)| listed.contains(&name.value)) {
        return Err(name.span.error(format!("`{}` already takes its values from the `points` file", name.value)));
    }
    [&mut axes, &mut fixed].into_iter().for_each(|entries| entries.retain(|(name, _)| !listed.contains(&name.value)));
    let constants = fixed_values(fixed, scope)?;
    let constant = |item: &Item| evaluate(item, &constants);

    let seed = match document.get("seed") {
        None => 0,
        Some(&Item { data: Data::Integer(seed), .. }) if u64::try_from(seed).is_ok() => seed as u64,
        Some(item) => match constant(item)? {
            seed if seed.fract() == 0.0 && (0.0..=9e15).contains(&seed) => seed as u64,
            _ => return Err(item.span.error("the seed must be a whole number, 0 or more")),
        },
    };
    let mut dimensions = Vec::new();
    if let (Some(file), Some(item)) = (points.map(Arc::new), document.get("points")) {
        let column = |(index, name): (usize, &String)| {
            (Placed { value: name.clone(), span: item.span.clone() }, Values::Listed(file.clone(), index))
        };
        dimensions.push((file.rows, file.names.iter().enumerate().map(column).collect::<Vec<_>>()));
    }
    let (mut random, mut regular) = (Vec::new(), Vec::new());
    for (name, item) in axes {
        let axis = Axis::read(item, &constant, Random::new(seed, &name.value))?;
        match axis.len() {
            Some(len) => regular.push((len, vec![(name.clone(), Values::Axis(axis))])),
            None => random.push((name.clone(), Values::Axis(axis))),
        }
    }
    if let Some((name, _)) = random.first() {
        let missing =
            || name.span.error("a random parameter needs `samples`").help("put `samples = 1000` above every [table]");
        dimensions.push((axis::count(document.get("samples").ok_or_else(missing)?, &constant)?, random));
    }
    dimensions.extend(regular);
    assemble(dimensions, scope)
}

fn assemble(dimensions: Vec<Dimension>, scope: &mut Scope) -> Result<Grid> {
    let mut points = 1u64;
    for (len, parameters) in &dimensions {
        points = points.saturating_mul(*len);
        if points > MAX_POINTS {
            return Err(parameters[0].0.span.error(axis::too_many()));
        }
    }
    let mut grid = Grid::default();
    for (len, parameters) in dimensions {
        for (offset, (name, _)) in parameters.iter().enumerate() {
            if name.value == "status" {
                return Err(name.span.error("the table already has a column `status`"));
            }
            scope.declare(name, Meaning::Swept(grid.swept.len() + offset))?;
        }
        grid.add_dimension(len, parameters.into_iter().map(|(name, values)| (name.value, values)));
    }
    Ok(grid)
}

/// Declares the fixed parameters, and returns a scope of them alone. They may use each other, in any order.
fn fixed_values(entries: Vec<&Entry>, scope: &mut Scope) -> Result<Scope> {
    let mut formulas = Vec::new();
    for (name, item) in &entries {
        if item.span.text().contains(':')
            || ["linspace", "logspace", "range"].iter().any(|call| item.span.text().contains(&format!("{call}(")))
        {
            return Err(item
                .span
                .error("this is no way to write an axis")
                .help("write `{ from = 0, to = 1, points = 11 }`, or a list"));
        }
        formulas.push((name.clone(), item.formula()?));
    }
    let mut constants = Scope::default();
    constants.define(formulas).map_err(only_constants)?;
    let (mut graph, mut lowering) = (Graph::default(), Lowering::new(&constants, &[], State::None));
    for (name, item) in entries {
        let node = lowering.lower(&mut graph, &item.formula()?)?;
        scope.declare(name, Meaning::Fixed(graph.as_constant(node).unwrap_or(f64::NAN)))?;
    }
    Ok(constants)
}

fn evaluate(item: &Item, constants: &Scope) -> Result<f64> {
    let formula = item.formula()?;
    if let crate::spec::formula::Kind::Number(number) = formula.kind {
        return Ok(number);
    }
    constants.check(&formula).map_err(only_constants)?;
    let mut graph = Graph::default();
    let node = Lowering::new(constants, &[], State::None).lower(&mut graph, &formula)?;
    Ok(graph.as_constant(node).unwrap_or(f64::NAN))
}

fn only_constants(error: crate::Error) -> crate::Error {
    error.note("a parameter can use fixed parameters only; other formulas belong in [definitions]")
}
