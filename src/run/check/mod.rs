//! What a sweep means, without running it.

mod graphviz;

use super::engine_for;
use super::options::Options;
use crate::engine::Remarks;
use crate::graph::ByNode;
use crate::graph::Id;
use crate::input::grid::Values;
use crate::input::{Axis, Sweep};
use crate::math::{Extended, text};
use crate::model::{Jump, Model, members};
use crate::spec::Name;
use crate::spec::formula::Kind;
use crate::spec::parameters::{Origin, Search};
use crate::spec::statistic::{BUILT_IN_OBSERVABLES, Observable};
use crate::support::error::{Result, counted, grouped, printable};

/// Longer lists are cut short, unless all of each is asked for.
const LISTED: usize = 200;
/// Even then, and in the graph, there are no more states or jumps than this.
const MOST_LISTED: usize = 200_000;
/// The typical length of a printed double and its comma.
const CSV_BYTES_PER_NUMBER: u64 = 20;

/// What [`Sweep::check`] finds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The states, jumps, axes, outputs and back end, with long lists cut short.
    pub text: String,
    /// The same, with up to 200,000 items in each list.
    pub full_text: String,
    /// The graph of states and jumps, for Graphviz. With more than 200,000 jumps it only says so.
    pub dot: String,
    /// What is legal, but more likely a slip.
    pub warnings: Vec<String>,
}

/// The model at the first point, with all the user's observables.
struct Inspection<'a> {
    sweep: &'a Sweep,
    first: Vec<f64>,
    model: Model,
    values: ByNode<Extended>,
    own_observables: Vec<Observable>,
    most_listed: usize,
}

impl Sweep {
    /// Says what the sweep means and how it would be computed, as `exsweep check` does.
    pub fn check(&self, options: &Options) -> Result<Report> {
        let engine = engine_for(self, options, None)?;
        options.cancel.watch(|| {
            let mut backend = vec![format!("{}, {}", engine.device_name(), engine.precision().name())];
            backend.extend(engine.describe_kernels()?);
            let Remarks { notes, warnings } = engine.remarks();
            backend.extend(notes);
            let inspection = Inspection::new(self, engine.first_point())?;
            Ok(Report {
                text: inspection.text(&backend),
                dot: printable(&inspection.dot()),
                warnings: inspection.warnings().iter().chain(&warnings).map(|warning| printable(warning)).collect(),
                full_text: Inspection { most_listed: MOST_LISTED, ..inspection }.text(&backend),
            })
        })
    }
}

impl<'a> Inspection<'a> {
    fn new(sweep: &'a Sweep, first: &[f64]) -> Result<Self> {
        let own_observables: Vec<_> = (BUILT_IN_OBSERVABLES.len()..sweep.problem.observables().len()).collect();
        let model = Model::with_observables(&sweep.problem, first, &own_observables)?;
        Ok(Self {
            sweep,
            first: first.to_vec(),
            values: model.graph.evaluate(first),
            model,
            own_observables,
            most_listed: LISTED,
        })
    }

    fn text(&self, backend: &[String]) -> String {
        let mut lines = Vec::new();
        for (label, section) in [self.process(), self.table(), vec![("back end", backend.to_vec())]].concat() {
            for (index, line) in section.iter().enumerate() {
                lines.push(format!("{:13}{line}", if index == 0 { label } else { "" }));
            }
        }
        printable(&lines.join("\n"))
    }

    fn listed(&self, items: impl Iterator<Item = String>) -> Vec<String> {
        self.listed_as(items, |item| item)
    }

    /// Only the items that are shown are written out.
    fn listed_as<T>(&self, mut items: impl Iterator<Item = T>, written: impl Fn(T) -> String) -> Vec<String> {
        let mut lines: Vec<String> = items.by_ref().take(self.most_listed).map(written).collect();
        let more = items.count() as u64;
        let can_list_all = lines.len() + more as usize <= MOST_LISTED;
        let advice = if can_list_all { ", which `--all` lists" } else { "" };
        lines.extend((more > 0).then(|| format!("and {} more{advice}", grouped(more))));
        lines
    }

    /// In lines of a readable length.
    fn states(&self, mask: &[bool]) -> Vec<String> {
        let names = self.listed_as(members(mask), |state| self.model.states.name(state));
        let widest = names.iter().take(self.most_listed).map(|name| name.chars().count()).max().unwrap_or(0);
        names.chunks((104 / (widest + 2)).max(1)).map(|line| line.join(", ")).collect()
    }

    /// `k*c = 0.5`, or just the number if that is how it was written.
    fn rate(&self, jump: &Jump) -> String {
        let value = short(self.values[jump.rate]);
        match Model::rate_formula(&self.sweep.problem, jump) {
            Some(formula) if matches!(formula.kind, Kind::Number(_)) => value,
            Some(formula) => format!("{} = {value}", formula.text()),
            None => format!(
                "none; coherent {}",
                jump.coherent.map_or_else(String::new, |strength| short(self.values[strength]))
            ),
        }
    }

    /// `cold +1`, for each observable that the jump changes.
    fn weights(&self, jump: usize) -> Vec<String> {
        let weights = self
            .own_observables
            .iter()
            .map(|&x| (&self.sweep.problem.observables()[x], self.values[self.model.weights[x].per_jump[jump]]));
        weights
            .filter(|&(_, weight)| weight != 0.0)
            .map(|(name, weight)| format!("{name} {}{}", if weight > 0.0 { "+" } else { "" }, short(weight)))
            .collect()
    }

    fn process(&self) -> Vec<(&'static str, Vec<String>)> {
        let model = &self.model;
        let sweep = self.sweep;
        let at_first = if sweep.points() > 1 || !sweep.problem.searches.is_empty() {
            format!(", at the first point ({})", sweep.problem.describe(&self.first))
        } else {
            String::new()
        };
        let mut sections = vec![(
            "states",
            [vec![grouped(model.states.len() as u64)], self.states(&vec![true; model.states.len()])].concat(),
        )];
        let may_start: Vec<bool> = model.initial_weights.iter().map(|&weight| weight != Id::ZERO).collect();
        sections.push(("initial", self.states(&may_start)));
        if let Some(regions) = &model.regions {
            sections.push(("region A", self.states(&regions.in_a)));
            sections.push(("region B", self.states(&regions.in_a.iter().map(|in_a| !in_a).collect::<Vec<_>>())));
            let given =
                [("start", &regions.start), ("end", &regions.end)].into_iter().filter(|(_, part)| part.is_given);
            sections.extend(given.map(|(label, part)| (label, self.states(&part.contains))));
            if let Some(weights) = &regions.start.weights {
                let weight = |state: usize| {
                    format!("{}: {}", model.states.name(state), short(self.values[weights.by_state[state]]))
                };
                sections.push(("weights", self.listed_as(members(&regions.start.contains), weight)));
            }
            if regions.is_first_passage() {
                sections.push(("excursion", vec!["a first passage from `start` to A, with no jump out".into()]));
            }
        }
        let width = model
            .jumps
            .iter()
            .take(MOST_LISTED)
            .map(|jump| model.describe(jump).chars().count())
            .max()
            .unwrap_or(0)
            .min(60);
        let line = |(index, jump): (usize, &Jump)| {
            format!("{:width$}  rate {:32} {}", model.describe(jump), self.rate(jump), self.weights(index).join(", "))
                .trim_end()
                .into()
        };
        let heading = format!("{}{at_first}", grouped(model.jumps.len() as u64));
        sections.push((
            "jumps",
            std::iter::once(heading).chain(self.listed_as(model.jumps.iter().enumerate(), line)).collect(),
        ));
        if let Some(offer) = &sweep.spec.offer {
            let offered = [("parameters", &offer.parameters), ("labels", &offer.labels), ("formulas", &offer.formulas)];
            sections.extend(
                offered
                    .map(|(label, names)| (label, Vec::from_iter(Some(names.join(", ")).filter(|it| !it.is_empty())))),
            );
        }
        sections.push(("observables", vec![sweep.problem.observables().join(", ")]));
        sections
    }

    fn table(&self) -> Vec<(&'static str, Vec<String>)> {
        let sweep = self.sweep;
        let grid = &self.sweep.grid;
        let fixed = sweep.problem.fixed.iter().map(|(name, value)| format!("{} = {value}", name.value));
        let last = grid.point(grid.points() - 1);
        let axes = grid.swept.iter().zip(grid.point(0)).zip(last).map(|((swept, first), last)| {
            let count = counted(grid.lengths[swept.dimension], "value");
            let scale = if swept.is_log() { ", log" } else { "" };
            match swept.values {
                Values::Axis(Axis::Random { low, high, .. }) => {
                    format!("{}: {count}, random between {} and {}{scale}", swept.name.value, text(low), text(high))
                }
                Values::Listed(..) => format!("{}: {count}, from `points`", swept.name.value),
                _ => format!("{}: {count}, from {} to {}{scale}", swept.name.value, text(first), text(last)),
            }
        });
        let outputs = sweep
            .problem
            .outputs
            .columns
            .iter()
            .skip(sweep.problem.searches.unknowns().count())
            .map(|output| format!("{} = {}", output.name.value, output.formula.span.text()));
        let searched = sweep.problem.searches.unknowns().map(|unknown| {
            let Search { goal, formula, within, is_log, .. } = &unknown.written;
            let [low, high] = within.value.each_ref().map(|end| end.span.text());
            let scale = if *is_log { ", log" } else { "" };
            let looks = format!("first at {} from {low} to {high}{scale}", counted(unknown.points as u64, "value"));
            format!("{}: {} {}, {looks}", unknown.name.value, goal.key(), formula.span.text())
        });
        let points = sweep.points();
        let columns = sweep.columns().len() as u64;
        let size = |row_bytes: u64| indicatif::DecimalBytes(points.saturating_mul(row_bytes));
        let table = format!(
            "{} of {}: about {} as CSV, {} as NPY",
            counted(points, "row"),
            counted(columns + 1, "column"),
            size(CSV_BYTES_PER_NUMBER * columns + 3),
            size(crate::table::npy::row_bytes(columns as usize) as u64)
        );
        let fixed = Some(self.listed(fixed).join(", ")).filter(|line| !line.is_empty());
        vec![
            ("fixed", Vec::from_iter(fixed)),
            ("swept", self.listed(axes)),
            ("searched", self.listed(searched)),
            ("outputs", self.listed(outputs)),
            ("points", vec![grouped(points)]),
            ("table", vec![table]),
        ]
    }

    fn warnings(&self) -> Vec<String> {
        let sweep = self.sweep;
        let model = &self.model;
        // A PRISM model has constants for properties that this sweep may not ask about.
        let is_own = |name: &&Name| {
            sweep.spec.parameters.iter().all(|it| it.name.value != name.value || it.origin != Origin::Prism)
        };
        let unused = sweep.problem.unused_parameters().into_iter().filter(is_own);
        let mut warnings: Vec<String> =
            unused.map(|name| format!("the parameter `{}` is unused ({})", name.value, name.span.place())).collect();
        warnings.extend(model.suspicions(&sweep.problem));
        warnings.extend(sweep.suspicions());
        if let Some(jump) = model.bad_jump(&self.values) {
            warnings.push(format!(
                "at the first point the rate of {} is {}",
                model.describe(jump),
                self.values[jump.rate]
            ));
        }
        let is_first_passage = model.regions.as_ref().is_some_and(|regions| regions.is_first_passage());
        let several_ends = model.several_ends(&model.links(&sweep.problem)).filter(|_| !is_first_passage);
        warnings.extend(several_ends.map(|cause| format!("{cause}, so it has no single steady state")));
        warnings.extend(
            sweep
                .problem
                .outputs
                .columns
                .is_empty()
                .then(|| "there are no [outputs], so this is a model and not yet a sweep".into()),
        );
        warnings
    }
}

/// To six significant digits.
fn short(value: Extended) -> String {
    match format!("{:.5e}", value.to_f64()).parse() {
        Ok(rounded) if value.fits_f64() => text(rounded),
        _ => value.to_string(),
    }
}
