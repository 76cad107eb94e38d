//! The parts of a sweep file that describe the jump process.

use super::scope::{Meaning, Scope, check_name};
use super::statistic::{BUILT_IN_OBSERVABLES, Observable};
use crate::input::document::{Data, Item, Table};
use crate::spec::formula::Expr;
use crate::support::error::{Result, grouped};
use crate::support::numbering::Numbering;
use crate::support::source::{Placed, Span};

pub const MAX_STATES: usize = 2000;
const SET_FORM: &str = "write `set = { x = \"x + 1\" }`";

pub struct Rules {
    pub variables: Vec<Variable>,
    pub transitions: Vec<Transition>,
    pub observables: Vec<String>,
    pub dwell: Vec<(Observable, Expr)>,
    pub excursion: Option<Excursion>,
    pub initial: Initial,
    pub energy: Option<Expr>,
}

pub struct Variable {
    pub name: Placed<String>,
    pub min: Expr,
    pub max: Expr,
}

pub struct Transition {
    pub span: Span,
    pub path: Path,
    pub rate: Expr,
    pub back: Option<Expr>,
    pub weights: Vec<(Counting, Observable, Expr)>,
    pub coherent: Option<Expr>,
}

pub enum Path {
    Named { from: usize, to: usize },
    Rule { when: Option<Expr>, set: Vec<(usize, Expr)> },
}

#[derive(Clone, Copy, PartialEq)]
pub enum Counting {
    Current,
    Forward,
    Backward,
}

pub struct Excursion {
    pub a: Placed<Region>,
    pub start: Option<Placed<Region>>,
    pub end: Option<Placed<Region>>,
}

pub enum Region {
    States(Vec<usize>),
    Condition(Expr),
}

pub enum Initial {
    Named(usize),
    /// The variables that do not start at their `min`.
    Variables(Vec<(usize, Expr)>),
}

impl Rules {
    /// Adds the state variables and the named states to `scope`. Formulas are parsed, but their names not checked.
    pub fn read(document: &Table, scope: &mut Scope, file: &str) -> Result<Self> {
        let variables = read_variables(document, scope)?;
        let items = match document.get("transition") {
            Some(Item { data: Data::List(items), .. }) if !items.is_empty() => items,
            Some(other @ Item { data: Data::Table(_), .. }) => {
                return Err(other
                    .expected("a list of transitions")
                    .help("start each with `[[transition]]`, in double brackets"));
            }
            Some(other) => return Err(other.span.error("expected a list of at least one transition")),
            None => {
                let error = crate::Error::input(format!("{file} has no transitions"));
                return Err(error.help(
                    "add a `[[transition]]`, or name a `model`; a `transition = [...]` list goes above every [table]",
                ));
            }
        };
        let mut reader = Reader { scope, variables: &variables, observables: Numbering::default() };
        BUILT_IN_OBSERVABLES.into_iter().for_each(|name| _ = reader.observables.number(name.into()));
        let transitions = items.iter().map(|item| reader.transition(item)).collect::<Result<_>>()?;

        let dwell =
            document.section("dwell")?.iter().map(|(name, item)| Ok((reader.observable(name)?, item.formula()?)));
        Ok(Self {
            transitions,
            dwell: dwell.collect::<Result<_>>()?,
            excursion: document.get("excursion").map(|item| reader.excursion(item)).transpose()?,
            initial: reader.initial(document.get("initial"))?,
            energy: document.get("energy").map(Item::formula).transpose()?,
            observables: reader.observables.all,
            variables,
        })
    }

    /// The formulas that decide the states, the jumps and the regions.
    pub fn structural_formulas(&self) -> Vec<&Expr> {
        let mut formulas: Vec<&Expr> =
            self.variables.iter().flat_map(|variable| [&variable.min, &variable.max]).collect();
        for transition in &self.transitions {
            if let Path::Rule { when, set } = &transition.path {
                formulas.extend(when.iter().chain(set.iter().map(|(_, value)| value)));
            }
        }
        if let Some(excursion) = &self.excursion {
            for region in std::iter::once(&excursion.a).chain(&excursion.start).chain(&excursion.end) {
                formulas.extend(if let Region::Condition(condition) = &region.value { Some(condition) } else { None });
            }
        }
        if let Initial::Variables(values) = &self.initial {
            formulas.extend(values.iter().map(|(_, value)| value));
        }
        formulas
    }

    pub fn formulas(&self) -> Vec<&Expr> {
        let mut formulas = self.structural_formulas();
        for Transition { rate, back, weights, coherent, .. } in &self.transitions {
            formulas.extend(
                std::iter::once(rate).chain(back).chain(coherent).chain(weights.iter().map(|(.., weight)| weight)),
            );
        }
        formulas.extend(self.dwell.iter().map(|(_, formula)| formula).chain(&self.energy));
        formulas
    }
}

fn read_variables(document: &Table, scope: &mut Scope) -> Result<Vec<Variable>> {
    let mut variables = Vec::new();
    for (name, item) in document.section("variables")? {
        let range = item.table().map_err(|error| error.help("write the range as `{ min = 0, max = 1 }`"))?;
        range.allow_only(&["min", "max"], "a variable")?;
        let end =
            |key| range.get(key).ok_or_else(|| item.span.error(format!("this variable has no `{key}`")))?.formula();
        scope.declare(name, Meaning::Variable(variables.len()))?;
        variables.push(Variable { name: name.clone(), min: end("min")?, max: end("max")? });
    }
    Ok(variables)
}

struct Reader<'a> {
    scope: &'a mut Scope,
    variables: &'a [Variable],
    observables: Numbering<String>,
}

impl Reader<'_> {
    fn transition(&mut self, item: &Item) -> Result<Transition> {
        let table = item.table()?;
        table.allow_only(
            &["from", "to", "when", "set", "rate", "back", "current", "count", "count_back", "coherent"],
            "a transition",
        )?;
        let required =
            |key: &str| table.get(key).ok_or_else(|| item.span.error(format!("this transition has no `{key}`")));
        let optional = |key: &str| table.get(key).map(Item::formula).transpose();
        let (foreign, reason) = match self.variables {
            [] => (["when", "set"], "`when` and `set` need [variables]; named states take `from` and `to`"),
            _ => (["from", "to"], "a model with [variables] takes `when` and `set`, not `from` and `to`"),
        };
        if let Some(misplaced) = foreign.into_iter().find_map(|key| table.get(key)) {
            return Err(misplaced.span.error(reason));
        } else if let (Some(weights), None) = (table.get("count_back"), table.get("back")) {
            return Err(weights.span.error("`count_back` counts reverse jumps, and this transition has no `back`"));
        }
        let path = match self.variables {
            [] => Path::Named { from: self.state(required("from")?)?, to: self.state(required("to")?)? },
            _ => Path::Rule {
                when: optional("when")?,
                set: self.assignments(table.section("set").map_err(|error| error.help(SET_FORM))?)?,
            },
        };
        let mut weights = Vec::new();
        for (key, counting) in
            [("current", Counting::Current), ("count", Counting::Forward), ("count_back", Counting::Backward)]
        {
            for (name, weight) in
                table.section(key).map_err(|error| error.help(format!("write `{key} = {{ name = 1 }}`")))?
            {
                weights.push((counting, self.observable(name)?, weight.formula()?));
            }
        }
        let rate = required("rate")?.formula()?;
        Ok(Transition {
            span: item.span.clone(),
            path,
            rate,
            back: optional("back")?,
            weights,
            coherent: optional("coherent")?,
        })
    }

    fn state(&mut self, item: &Item) -> Result<usize> {
        match self.scope.states.number(item.state_name()?.value) {
            MAX_STATES => Err(item.span.error(too_many_states())),
            index => Ok(index),
        }
    }

    fn observable(&mut self, name: &Placed<String>) -> Result<Observable> {
        check_name(name)?;
        if BUILT_IN_OBSERVABLES.contains(&name.value.as_str()) {
            return Err(name.span.error(format!("`{}` is a built-in observable; give yours another name", name.value)));
        }
        Ok(self.observables.number(name.value.clone()))
    }

    fn assignments(&self, entries: &[(Placed<String>, Item)]) -> Result<Vec<(usize, Expr)>> {
        let assignment = |(name, value): &(Placed<String>, Item)| match self.scope.meaning(&name.value) {
            Some(Meaning::Variable(_)) if value.span.text().trim_start().starts_with('+') => Err(value
                .span
                .error("this is the new value, not a change")
                .help(format!("to add, write `\"{} + 1\"`", name.value))),
            Some(Meaning::Variable(index)) => Ok((index, value.formula()?)),
            _ => {
                let known = self.variables.iter().map(|variable| variable.name.value.as_str());
                Err(name.span.error(format!("`{}` is not a state variable", name.value)).suggest(&name.value, known))
            }
        };
        entries.iter().map(assignment).collect()
    }

    fn excursion(&self, item: &Item) -> Result<Excursion> {
        let table = item.table()?;
        table.allow_only(&["A", "start", "end"], "[excursion]")?;
        let region = |key| {
            table.get(key).map(|item| Ok(Placed { value: self.region(item)?, span: item.span.clone() })).transpose()
        };
        let a = region("A")?.ok_or_else(|| item.span.error("[excursion] needs the region `A`"))?;
        Ok(Excursion { a, start: region("start")?, end: region("end")? })
    }

    fn region(&self, item: &Item) -> Result<Region> {
        let state = |item: &Item| self.scope.state(&item.state_name()?);
        match &item.data {
            Data::List(items) => Ok(Region::States(items.iter().map(state).collect::<Result<_>>()?)),
            _ if self.variables.is_empty() && item.span.text().contains("at(") => {
                Ok(Region::Condition(item.formula()?))
            }
            _ if self.variables.is_empty() => Ok(Region::States(vec![state(item)?])),
            _ => Ok(Region::Condition(item.formula()?)),
        }
    }

    fn initial(&self, item: Option<&Item>) -> Result<Initial> {
        Ok(match (self.variables, item) {
            ([], None) => Initial::Named(0),
            ([], Some(item)) => Initial::Named(self.scope.state(&item.state_name()?)?),
            (_, None) => Initial::Variables(Vec::new()),
            (_, Some(item)) => Initial::Variables(self.assignments(&item.table()?.0)?),
        })
    }
}

pub fn too_many_states() -> String {
    format!("the model has more states than the limit of {}", grouped(MAX_STATES as u64))
}
