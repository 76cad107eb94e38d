//! What is legal in formulas, but more likely a slip or a misunderstanding.

use rustc_hash::FxHashSet;

use super::formula::{Expr, Kind, Operator};
use super::scope::Scope;
use super::unknown::NAMES_OF_TIME;
use super::{Name, Problem};

impl Problem {
    pub fn suspicions(&self) -> Vec<String> {
        let mut warnings = self.frozen_times();
        warnings.extend(self.call_of_a_value());
        warnings
    }

    /// The parameters that no formula of the model or of the outputs uses.
    pub fn unused_parameters(&self) -> Vec<&Name> {
        let used = self.scope.used_by(self.formulas());
        self.parameters().filter(|name| !used.contains(name.value.as_str())).collect()
    }

    fn formulas(&self) -> Vec<&Expr> {
        let mut formulas = self.rules.formulas();
        formulas.extend(self.outputs.columns.iter().map(|output| &output.formula));
        formulas
    }

    /// A model that uses the time of a statistic looks driven, and is not.
    fn frozen_times(&self) -> Vec<String> {
        if self.outputs.times.is_empty() {
            return Vec::new();
        }
        let formulas = self.rules.numeric_formulas();
        let in_model = self.scope.used_by(formulas.iter().copied());
        let mut warned = FxHashSet::default();
        let mut warnings = Vec::new();
        for time in &self.outputs.times {
            // `t*tau` or `5/k` measure time in the model's own units, which is no misunderstanding.
            let factors = growing_with(&time.value, &self.scope);
            let is_all_in_model = factors.iter().all(|name| in_model.contains(name));
            for name in factors.into_iter().filter(|name| is_all_in_model || NAMES_OF_TIME.contains(name)) {
                let uses_it = |formula: &&&Expr| self.scope.used_by([**formula]).contains(name);
                if in_model.contains(name) && warned.insert(name) {
                    warnings.extend(formulas.iter().find(uses_it).map(|formula| {
                        format!(
                            "`{}` ({}) depends on `{name}`, which also sets the time of `{}`; rates and weights are \
                             constant in time, so it keeps that one value from time zero on, and the system is not driven",
                            formula.span.text(),
                            formula.span.place(),
                            time.span.text()
                        )
                    }));
                }
            }
        }
        warnings
    }

    /// In `gamma(n + 1)`, someone with a parameter `gamma` has probably left out a `*`.
    fn call_of_a_value(&self) -> Option<String> {
        let formulas = self.rules.formulas().into_iter().chain(self.scope.defining_formulas());
        let mut parts = formulas.chain(self.outputs.columns.iter().map(|output| &output.formula)).flat_map(Expr::parts);
        parts.find_map(|part| match &part.kind {
            Kind::Call(name, arguments)
                if arguments.len() == 1
                    && super::functions::named(name).is_some()
                    && self.scope.meaning(name).is_some() =>
            {
                Some(format!(
                    "`{}` ({}) calls the function `{name}`; to multiply by your own `{name}`, write `{name}*(...)`",
                    part.span.text(),
                    part.span.place()
                ))
            }
            _ => None,
        })
    }
}

/// The parameters in a formula and its definitions, except in divisors.
fn growing_with<'a>(formula: &'a Expr, scope: &'a Scope) -> Vec<&'a str> {
    let mut names = Vec::new();
    let mut seen = FxHashSet::default();
    let mut pending = vec![formula];
    while let Some(part) = pending.pop() {
        match &part.kind {
            Kind::Name(name) if seen.insert(name) => match scope.definition(name) {
                Some(definition) => pending.push(definition),
                None => names.push(name.as_str()),
            },
            Kind::Chain(first, rest) => {
                pending.push(first);
                pending.extend(rest.iter().filter(|(operator, _)| *operator != Operator::Div).map(|(_, next)| next));
            }
            _ => pending.extend(part.children()),
        }
    }
    names
}
