//! The one state in which a PRISM model starts.

use rustc_hash::FxHashMap;

use super::expression::number;
use super::syntax::Program;
use super::types::Types;
use crate::graph::Op;
use crate::spec::NamedFormula;
use crate::spec::formula::{Expr, Kind, Operator, Relation};
use crate::support::error::{Error, Result};
use crate::support::source::Span;

/// Every variable, with its first value.
pub fn values(program: &Program, types: &Types) -> Result<Vec<NamedFormula>> {
    let mut fixed = FxHashMap::default();
    if let Some(condition) = &program.initial {
        fix(condition, program, types, &mut fixed)?;
    }
    let mut values = Vec::new();
    for variable in program.variables() {
        let name = &variable.name;
        let value = match (&program.initial, &variable.initial, &variable.range) {
            (Some(_), Some(own), _) => {
                return Err(own.span.error("with `init ... endinit`, no variable has an `init`"));
            }
            (Some(condition), None, _) => fixed
                .remove(name.value.as_str())
                .ok_or_else(|| several_states(&condition.span).note(format!("`{}` is left open", name.value)))?,
            (None, Some(own), _) => own.clone(),
            (None, None, Some([least, _])) => least.clone(),
            (None, None, None) => number(0.0, &name.span),
        };
        values.push((name.clone(), value));
    }
    Ok(values)
}

/// Notes the value that each part of a conjunction gives to a variable.
fn fix(condition: &Expr, program: &Program, types: &Types, fixed: &mut FxHashMap<String, Expr>) -> Result<()> {
    let truth = |holds: f64| number(holds, &condition.span);
    let (variable, value) = match &condition.kind {
        Kind::Name(_) => (condition, truth(1.0)),
        Kind::Unary(Op::Not, operand) => (&**operand, truth(0.0)),
        Kind::Chain(first, rest) => match &rest[..] {
            [(Operator::Compare(Relation::Equal), value)] if types.facts(value)?.has_variable => {
                (value, (**first).clone())
            }
            [(Operator::Compare(Relation::Equal), value)] => (&**first, value.clone()),
            [.., (Operator::And, _)] => {
                let start = rest.iter().rposition(|(operator, _)| *operator != Operator::And).map_or(0, |at| at + 1);
                let head =
                    Expr { kind: Kind::Chain(first.clone(), rest[..start].to_vec()), span: condition.span.clone() };
                fix(if start == 0 { first } else { &head }, program, types, fixed)?;
                return rest[start..].iter().try_for_each(|(_, part)| fix(part, program, types, fixed));
            }
            _ => return Err(several_states(&condition.span)),
        },
        _ => return Err(several_states(&condition.span)),
    };
    let known = program.variables().find(|known| variable.as_name() == Some(&known.name.value));
    let is_constant = matches!(value.kind, Kind::Number(_)) || !types.facts(&value)?.has_variable;
    match known.filter(|_| is_constant) {
        Some(known) if fixed.insert(known.name.value.clone(), value).is_none() => Ok(()),
        Some(known) => Err(variable.span.error(format!("`{}` is given a first value twice", known.name.value))),
        None => Err(several_states(&condition.span)),
    }
}

fn several_states(place: &Span) -> Error {
    let error = place.error("`init ... endinit` may allow several initial states, which is not supported");
    error.help(
        "give each variable one value, as in `x=0 & y=2`; `initial_weights` in the sweep file can spread the start",
    )
}
