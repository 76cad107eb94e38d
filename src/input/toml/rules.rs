//! Reads the keys that describe the jump process.

use super::document::{Data, Item, Table};
use super::formulas;
use super::matrix::{self, Matrix};
use crate::spec::Name;
use crate::spec::formula::{self, Expr, Kind};
use crate::spec::rules::{
    Assignment, Counting, Element, Excursion, Index, Initial, Path, Region, Rules, Transition, Variable, Weight,
    wrong_path,
};
use crate::support::error::{Error, Result};
use crate::support::source::Placed;

const TRANSITION_KEYS: [&str; 11] =
    ["for", "from", "to", "when", "set", "rate", "back", "current", "count", "count_back", "coherent"];
const COUNTINGS: [(&str, Counting); 3] =
    [("current", Counting::Current), ("count", Counting::Forward), ("count_back", Counting::Backward)];

/// Under a PRISM model, the variables and transitions are still to be added.
pub fn read(document: &Table, file: &str) -> Result<Rules<Name>> {
    let variables = variables(document)?;
    let prism = document.get("prism");
    let has_variables = !variables.is_empty() || prism.is_some();
    let Matrix { states, transitions, diagonal } = match document.get("matrix") {
        _ if prism.is_some() => match ["transition", "variables", "matrix"].map(|key| document.get(key)) {
            [None, None, None] => Matrix::default(),
            [Some(item), ..] | [_, Some(item), _] | [.., Some(item)] => {
                return Err(item
                    .span
                    .error("a PRISM model has its own variables and transitions, and takes no others"));
            }
        },
        Some(item) => match ["transition", "variables"].into_iter().find(|key| document.get(key).is_some()) {
            Some(key) => return Err(item.span.error(format!("a model with a [matrix] cannot have `{key}` too"))),
            None => matrix::read(item)?,
        },
        None => {
            let transitions = transition_items(document, file)?.iter().map(|item| transition(item, &variables));
            Matrix { states: Vec::new(), transitions: transitions.collect::<Result<_>>()?, diagonal: Vec::new() }
        }
    };
    let initial = match document.get("initial") {
        None => Initial::Named(None),
        Some(item) if !has_variables => Initial::Named(Some(item.state_name()?)),
        Some(item) => Initial::Variables(assignments(&item.table()?.0, &[])?),
    };
    Ok(Rules {
        dwell: formulas(document, "dwell")?,
        excursion: document.get("excursion").map(|item| excursion(item, &transitions)).transpose()?,
        initial_weights: document.get("initial_weights").map(Item::formula).transpose()?,
        energy: document.get("energy").map(Item::formula).transpose()?,
        variables,
        states,
        transitions,
        diagonal,
        initial,
    })
}

fn variables(document: &Table) -> Result<Vec<Variable>> {
    let mut variables = Vec::new();
    for (name, item) in document.section("variables")? {
        let range = item.table().map_err(|error| error.help("write the range as `{ min = 0, max = 1 }`"))?;
        range.allow_only(&["min", "max", "size"], "a variable")?;
        let end = |key| item.required(key, "variable")?.formula();
        let size = range.get("size").map(Item::formula).transpose()?;
        variables.push(Variable { name: name.clone(), min: end("min")?, max: end("max")?, size });
    }
    Ok(variables)
}

fn transition_items<'a>(document: &'a Table, file: &str) -> Result<&'a [Item]> {
    let Some(item) = document.get("transition") else {
        let advice = "add a `[[transition]]`, or name a `model`; a `transition = [...]` list goes above every [table]";
        return Err(Error::input(format!("{file} has no transitions")).help(advice));
    };
    match &item.data {
        Data::List(items) if !items.is_empty() => Ok(items),
        Data::Table(_) => {
            Err(item.expected("a list of transitions").help("start each with `[[transition]]`, in double brackets"))
        }
        _ => Err(item.span.error("expected a list of at least one transition")),
    }
}

fn transition(item: &Item, variables: &[Variable]) -> Result<Transition<Name>> {
    let table = item.table()?;
    table.allow_only(&TRANSITION_KEYS, "a transition")?;
    let foreign = if variables.is_empty() { ["when", "set"] } else { ["from", "to"] };
    if let Some(misplaced) = foreign.into_iter().find_map(|key| table.get(key)) {
        return Err(misplaced.span.error(wrong_path(variables)));
    }
    let indices = indices(table)?;
    let formula = |item: &Item| Ok::<_, Error>(with_indices(item.formula()?, &indices));
    let optional = |key| table.get(key).map(formula).transpose();
    let path = if variables.is_empty() {
        let state = |key| item.required(key, "transition")?.state_name();
        Path::Named { from: state("from")?, to: state("to")? }
    } else {
        let set = table.section("set").map_err(|error| error.help("write `set = { x = \"x + 1\" }`"))?;
        Path::Rule { when: optional("when")?, set: assignments(set, &indices)?, needs_rate: false }
    };
    let mut weights = Vec::new();
    for (key, counting) in COUNTINGS {
        let entries = table.section(key).map_err(|error| error.help(format!("write `{key} = {{ name = 1 }}`")))?;
        for (name, amount) in entries {
            weights.push(Weight { counting, observable: name.clone(), amount: formula(amount)? });
        }
    }
    Ok(Transition {
        span: item.span.clone(),
        path,
        rate: optional("rate")?,
        back: optional("back")?,
        weights,
        coherent: optional("coherent")?,
        indices,
    })
}

fn indices(transition: &Table) -> Result<Vec<Index>> {
    let usage = |error: Error| error.help("write `for = { i = { from = 0, to = \"L - 1\" } }`");
    let mut indices = Vec::new();
    for (name, item) in transition.section("for").map_err(usage)? {
        item.table().map_err(usage)?.allow_only(&["from", "to"], "an index")?;
        let end = |key| Ok::<_, Error>(with_indices(item.required(key, "index")?.formula()?, &indices));
        let index = Index { name: name.clone(), from: end("from")?, to: end("to")? };
        indices.push(index);
    }
    Ok(indices)
}

fn with_indices(mut formula: Expr, indices: &[Index]) -> Expr {
    for index in indices {
        formula.make_index(&index.name.value);
    }
    formula
}

/// The variable that a key of `set` or `initial` names, and its element if it names one.
fn assigned(key: &Name, indices: &[Index]) -> Result<(Name, Option<Element>)> {
    if !key.value.contains('[') {
        return Ok((key.clone(), None));
    }
    let start = key.span.text().find(&key.value);
    let span = start.map_or(key.span.clone(), |start| key.span.part(start..start + key.value.len()));
    let formula = with_indices(Expr::parse(&key.value, &span)?, indices);
    let Kind::Element(name, _) = &formula.kind else {
        return Err(span.error("expected a variable, or one element such as `n[i + 1]`"));
    };
    Ok((Name { value: name.clone(), span }, Some(Element(formula))))
}

fn assignments(entries: &[(Name, Item)], indices: &[Index]) -> Result<Vec<Assignment<Name>>> {
    let mut assignments = Vec::new();
    for (name, value) in entries {
        if value.has_plus_sign {
            let error = value.span.error("this is the new value, not a change");
            return Err(error.help(format!("to add, write `\"{} + 1\"`", name.value)));
        }
        let (variable, element) = assigned(name, indices)?;
        assignments.push(Assignment { variable, element, value: with_indices(value.formula()?, indices) });
    }
    Ok(assignments)
}

fn excursion(item: &Item, transitions: &[Transition<Name>]) -> Result<Excursion<Name>> {
    let table = item.table()?;
    table.allow_only(&["A", "start", "end", "weights"], "[excursion]")?;
    let optional = |key| table.get(key).map(|item| region(item, transitions)).transpose();
    let a = optional("A")?.ok_or_else(|| item.span.error("[excursion] needs the region `A`"))?;
    let weights = table.get("weights").map(Item::formula).transpose()?;
    Ok(Excursion { a, start: optional("start")?, end: optional("end")?, weights })
}

/// Among named states, one text is a state's name, unless no state has it and it is a formula with `at(...)`.
fn region(item: &Item, transitions: &[Transition<Name>]) -> Result<Placed<Region<Name>>> {
    let has_variables = transitions.first().is_none_or(|first| matches!(first.path, Path::Rule { .. }));
    let is_state = |text: &str| {
        let mut paths = transitions.iter().map(|transition| &transition.path);
        paths.any(|path| matches!(path, Path::Named { from, to } if from.value == text || to.value == text))
    };
    let value = match &item.data {
        Data::List(items) => Region::States(items.iter().map(Item::state_name).collect::<Result<_>>()?),
        Data::Text(text) if !is_state(text) && formula::calls(text, "at") => Region::Condition(item.formula()?),
        _ if has_variables => Region::Condition(item.formula()?),
        _ => Region::States(vec![item.state_name()?]),
    };
    Ok(Placed { value, span: item.span.clone() })
}
