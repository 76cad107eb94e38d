//! Lays out the grid that a sweep's parameters, `points` file and random samples span.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::axis::{self, Axis, Constants, MAX_POINTS};
use super::grid::{Grid, Values};
use super::points::{ListedPoints, Wanted};
use crate::math::random::Random;
use crate::spec::formula::Expr;
use crate::spec::parameters::{Origin, Parameter, Points, Seed};
use crate::spec::statistic::BUILT_IN_OBSERVABLES;
use crate::spec::{Name, SweepSpec};
use crate::support::error::Result;
use crate::support::source::Placed;

/// The largest seed that a formula can give exactly.
const LARGEST_COMPUTED_SEED: f64 = 9e15;

struct Dimension {
    length: u64,
    /// The parameters that vary along it.
    parameters: Vec<(Name, Values)>,
}

/// `known` are its `points`, if they have been read already.
pub fn grid(spec: &SweepSpec, known: Option<Arc<ListedPoints>>) -> Result<Grid> {
    let listed = listed_dimension(spec, known)?;
    let listed_names: BTreeSet<&str> =
        listed.iter().flat_map(|dimension| &dimension.parameters).map(|(name, _)| name.value.as_str()).collect();
    require_values(spec, &listed_names)?;
    let own: Vec<&Parameter> =
        spec.parameters.iter().filter(|it| !listed_names.contains(it.name.value.as_str())).collect();
    let constants = Constants::new(&own)?;
    let seed = seed(spec.sampling.seed.as_ref(), &constants)?;

    let mut random = Vec::new();
    let mut regular = Vec::new();
    for Parameter { name, values, .. } in own {
        let Some(axis) = Axis::new(values, &constants, Random::new(seed, &name.value))? else { continue };
        match axis.len() {
            Some(length) => regular.push(Dimension { length, parameters: vec![(name.clone(), Values::Axis(axis))] }),
            None => random.push((name.clone(), Values::Axis(axis))),
        }
    }
    let mut dimensions = Vec::from_iter(listed);
    if let Some((name, _)) = random.first() {
        let Some(samples) = &spec.sampling.samples else {
            let error = name.span.error("a random parameter needs `samples`");
            return Err(error.help("put `samples = 1000` above every [table]"));
        };
        dimensions.push(Dimension { length: constants.count(samples)?, parameters: random });
    }
    dimensions.extend(regular);
    assemble(dimensions)
}

/// A PRISM model may leave constants open. With no model to show yet, the error says what it offers.
fn require_values(spec: &SweepSpec, listed: &BTreeSet<&str>) -> Result<()> {
    let Some(offer) = &spec.offer else { return Ok(()) };
    let open: Vec<&Name> = offer.without_value.iter().filter(|name| !listed.contains(name.value.as_str())).collect();
    let Some(first) = open.first() else { return Ok(()) };
    let names: Vec<String> = open.iter().map(|name| format!("`{}`", name.value)).collect();
    let mut error = first.span.error(format!("the model gives no value to {}", names.join(", ")));
    let observables = BTreeSet::from_iter(spec.rules.observables().map(|name| name.value.clone()));
    let offered =
        [("parameters", &offer.parameters), ("labels", &offer.labels), ("observables", &Vec::from_iter(observables))];
    for (what, names) in offered.into_iter().filter(|(_, names)| !names.is_empty()) {
        error = error.note(format!("its {what} are {}", names.join(", ")));
    }
    Err(error.help(format!("give one under [parameters], or as in `--set {}=2`", first.value)))
}

fn seed(written: Option<&Seed>, constants: &Constants) -> Result<u64> {
    match written {
        None => Ok(0),
        Some(Seed::Exact(seed)) => Ok(*seed),
        Some(Seed::Formula(formula)) => match constants.value(formula)? {
            seed if seed.fract() == 0.0 && (0.0..=LARGEST_COMPUTED_SEED).contains(&seed) => Ok(seed as u64),
            _ => Err(formula.span.error("the seed must be a whole number, 0 or more")),
        },
    }
}

/// The rows of `points`, if there are any.
fn listed_dimension(spec: &SweepSpec, known: Option<Arc<ListedPoints>>) -> Result<Option<Dimension>> {
    let Some((points, origin)) = &spec.sampling.points else { return Ok(None) };
    let wanted = wanted_columns(spec);
    let listed = match (known, &points.value) {
        (Some(known), _) => known,
        (None, Points::File(path)) => Arc::new(ListedPoints::read(path, &wanted)?),
        (None, Points::Columns(columns)) => Arc::new(ListedPoints::of_columns(columns, &points.span, &wanted)?),
    };
    let source = if matches!(points.value, Points::File(_)) { "the `points` file" } else { "`points`" };
    let names: BTreeSet<&String> = listed.names.iter().collect();
    for parameter in spec.parameters.iter().filter(|parameter| names.contains(&parameter.name.value)) {
        // Fixed values and a model's axes give way to the points, but not what was meant to vary beside them.
        let is_axis_beside = parameter.origin == *origin && parameter.fixed_formula().is_none();
        if is_axis_beside || parameter.origin == Origin::Override {
            let name = &parameter.name;
            return Err(name.span.error(format!("`{}` already takes its values from {source}", name.value)));
        }
    }
    let column = |(index, name): (usize, &String)| {
        (Placed { value: name.clone(), span: points.span.clone() }, Values::Listed(listed.clone(), index))
    };
    Ok(Some(Dimension { length: listed.rows, parameters: listed.names.iter().enumerate().map(column).collect() }))
}

/// A column may be a parameter that is declared, or that formulas just use.
fn wanted_columns(spec: &SweepSpec) -> Wanted<'_> {
    let open = spec.offer.iter().flat_map(|offer| &offer.without_value);
    let names = spec.parameters.iter().map(|parameter| &parameter.name).chain(open);
    let declared: BTreeSet<&str> = names.map(|name| name.value.as_str()).collect();
    let mut formulas = spec.rules.formulas();
    formulas.extend(spec.parameters.iter().filter_map(Parameter::search).flat_map(|search| search.formulas()));
    let mut taken = BTreeSet::from(BUILT_IN_OBSERVABLES);
    for (name, formula) in spec.definitions.iter().chain(&spec.outputs) {
        formulas.push(formula);
        taken.insert(&name.value);
    }
    taken.extend(spec.rules.observables().map(|name| name.value.as_str()));
    taken.extend(spec.lists.iter().map(|(name, _)| name.value.as_str()));
    taken.extend(spec.rules.variables.iter().map(|variable| variable.name.value.as_str()));
    let used: BTreeSet<&str> = formulas.into_iter().flat_map(Expr::parts).filter_map(Expr::as_name).collect();
    Wanted { parameters: &(&used - &taken) | &declared, known: &used | &declared }
}

fn assemble(dimensions: Vec<Dimension>) -> Result<Grid> {
    let mut points = 1u64;
    for Dimension { length, parameters } in &dimensions {
        points = points.saturating_mul(*length);
        if points > MAX_POINTS {
            return Err(parameters[0].0.span.error(axis::too_many()));
        }
    }
    let mut grid = Grid::default();
    for Dimension { length, parameters } in dimensions {
        grid.add_dimension(length, parameters);
    }
    Ok(grid)
}
