//! The errors for names that mean nothing, with the likeliest cure.

use super::formula::Expr;
use super::scope::{Meaning, Scope};
use super::{catalogue, functions};
use crate::support::error::Error;

pub const NAMES_OF_TIME: [&str; 2] = ["t", "time"];

/// Other programs' words, and ours for the same.
const TRANSLATIONS: [(&[&str], &str); 15] = [
    (&["std", "sd", "stdev"], "sqrt(var(X))"),
    (&["variance"], "var(X)"),
    (&["avg", "average"], "mean(X)"),
    (&["covariance"], "cov(X, Y)"),
    (&["arcsin"], "asin(x)"),
    (&["arccos"], "acos(x)"),
    (&["arctan"], "atan(x)"),
    (&["arcsinh", "arsinh"], "asinh(x)"),
    (&["arccosh", "arcosh"], "acosh(x)"),
    (&["arctanh", "artanh"], "atanh(x)"),
    (&["cot"], "1/tan(x)"),
    (&["sech"], "1/cosh(x)"),
    (&["gammaln", "loggamma"], "lgamma(x)"),
    (&["comb", "choose", "nchoosek"], "binomial(n, k)"),
    (&["heaviside", "step"], "(x > 0)"),
];

/// Short names of functions are all close to each other, so only from this length on is one wrong letter a slip.
const LEAST_TELLING_LENGTH: usize = 6;

/// `others` are further names that would do here.
pub fn name(scope: &Scope, place: &Expr, name: &str, others: &[&str]) -> Error {
    let error = place.span.error(format!("unknown name `{name}`"));
    if name == "e" {
        return error.help("for the exponential, write `exp(x)`");
    } else if scope.states.find(name).is_some() {
        return error.help(format!("`{name}` is a state; `at(\"{name}\")` is 1 there and 0 elsewhere"));
    }
    let error = error.suggest(name, others.iter().copied().chain(scope.names.iter().map(|known| known.value.as_str())));
    if !NAMES_OF_TIME.contains(&name) {
        return error;
    }
    error
        .note("there is no running time: rates are constant in time, and a driven system cannot be modelled")
        .help(format!("for the time of a statistic, as in `transient(f, {name})`, declare `{name}` under [parameters]"))
}

/// `is_output` says whether statistics may be called here.
pub fn function(scope: &Scope, call: &Expr, name: &str, is_output: bool) -> Error {
    if catalogue::named(name).is_some() {
        return call.span.error(format!("the statistic `{name}` can be used in [outputs] only"));
    }
    let error = call.span.error(format!("unknown function `{name}`"));
    if matches!(scope.meaning(name), Some(Meaning::Array(_) | Meaning::List(_))) {
        return error.help(format!("for an element, write `{name}[...]`"));
    } else if scope.meaning(name).is_some() {
        return error.help(format!("to multiply, write `{name}*(...)`"));
    } else if let Some((_, ours)) =
        TRANSLATIONS.iter().find(|(theirs, _)| theirs.contains(&name.to_lowercase().as_str()))
    {
        return error.help(format!("write `{ours}`"));
    }
    let functions: Vec<&str> = functions::names().chain(["at", "sum"]).collect();
    let statistics: Vec<&str> = catalogue::ALL.iter().map(|entry| entry.name).filter(|_| is_output).collect();
    if let Some(meant) = statistics.iter().chain(&functions).find(|known| is_slip_for(name, known)) {
        return error.help(format!("did you mean `{meant}`?"));
    }
    let error = if is_output { error.help(format!("the statistics are {}", statistics.join(", "))) } else { error };
    error.help(format!("the functions are {}", functions.join(", ")))
}

/// Whether `typed` is `known` in another case, with letters swapped or doubled, or with one wrong in a long name.
fn is_slip_for(typed: &str, known: &str) -> bool {
    let typed: String = typed.to_lowercase().chars().take(64).collect();
    let known = known.to_lowercase();
    let letters = |word: &str| word.chars().collect::<std::collections::BTreeSet<_>>();
    strsim::osa_distance(&typed, &known) <= 1
        && (letters(&typed) == letters(&known) || known.len() >= LEAST_TELLING_LENGTH)
}
