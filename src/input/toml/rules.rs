//! Reads the keys that describe the jump process.

use super::document::{Data, Item, Table};
use super::formulas;
use crate::spec::rules::{Counting, Excursion, Initial, Path, Region, Rules, Transition, Variable, Weight, wrong_path};
use crate::spec::{Name, NamedFormula, formula};
use crate::support::error::{Error, Result};
use crate::support::source::Placed;

const TRANSITION_KEYS: [&str; 10] =
    ["from", "to", "when", "set", "rate", "back", "current", "count", "count_back", "coherent"];
const COUNTINGS: [(&str, Counting); 3] =
    [("current", Counting::Current), ("count", Counting::Forward), ("count_back", Counting::Backward)];

pub fn read(document: &Table, file: &str) -> Result<Rules<Name>> {
    let variables = variables(document)?;
    let mut transitions = Vec::new();
    for item in transition_items(document, file)? {
        transitions.push(transition(item, &variables)?);
    }
    let initial = match (&variables[..], document.get("initial")) {
        (_, None) => Initial::Named(None),
        ([], Some(item)) => Initial::Named(Some(item.state_name()?)),
        (_, Some(item)) => Initial::Variables(assignments(&item.table()?.0)?),
    };
    Ok(Rules {
        dwell: formulas(document, "dwell")?,
        excursion: document.get("excursion").map(|item| excursion(item, &transitions)).transpose()?,
        initial_weights: document.get("initial_weights").map(Item::formula).transpose()?,
        energy: document.get("energy").map(Item::formula).transpose()?,
        variables,
        transitions,
        initial,
    })
}

fn variables(document: &Table) -> Result<Vec<Variable>> {
    let mut variables = Vec::new();
    for (name, item) in document.section("variables")? {
        let range = item.table().map_err(|error| error.help("write the range as `{ min = 0, max = 1 }`"))?;
        range.allow_only(&["min", "max"], "a variable")?;
        let end = |key| item.required(key, "variable")?.formula();
        variables.push(Variable { name: name.clone(), min: end("min")?, max: end("max")? });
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
    let optional = |key| table.get(key).map(Item::formula).transpose();
    let path = if variables.is_empty() {
        let state = |key| item.required(key, "transition")?.state_name();
        Path::Named { from: state("from")?, to: state("to")? }
    } else {
        let set = table.section("set").map_err(|error| error.help("write `set = { x = \"x + 1\" }`"))?;
        Path::Rule { when: optional("when")?, set: assignments(set)? }
    };
    let mut weights = Vec::new();
    for (key, counting) in COUNTINGS {
        let entries = table.section(key).map_err(|error| error.help(format!("write `{key} = {{ name = 1 }}`")))?;
        for (name, amount) in entries {
            weights.push(Weight { counting, observable: name.clone(), amount: amount.formula()? });
        }
    }
    Ok(Transition {
        span: item.span.clone(),
        path,
        rate: optional("rate")?,
        back: optional("back")?,
        weights,
        coherent: optional("coherent")?,
    })
}

fn assignments(entries: &[(Name, Item)]) -> Result<Vec<NamedFormula>> {
    let mut assignments = Vec::new();
    for (name, value) in entries {
        if value.has_plus_sign {
            let error = value.span.error("this is the new value, not a change");
            return Err(error.help(format!("to add, write `\"{} + 1\"`", name.value)));
        }
        assignments.push((name.clone(), value.formula()?));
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
    let has_variables = matches!(transitions[0].path, Path::Rule { .. });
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
