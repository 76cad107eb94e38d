//! What is legal in formulas, but more likely a slip or a misunderstanding.

use rustc_hash::FxHashSet;

use super::formula::{Expr, Kind, Operator};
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
        formulas.extend(self.searches.formulas());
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
            // `t*tau`, `5/k`, or `3*tau` beside a rate `1/tau` measure time in the model's own units.
            let factors = self.growing_with(&time.value);
            let is_all_in_model = factors.iter().all(|name| in_model.contains(name));
            for name in factors.into_iter().filter(|name| is_all_in_model || NAMES_OF_TIME.contains(name)) {
                let is_time = NAMES_OF_TIME.contains(&name);
                let uses_it = |formula: &&&Expr| {
                    self.scope.used_by([**formula]).contains(name) && (is_time || !is_over(formula, name))
                };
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

    /// The parameters in a formula, its definitions and the outputs that it names, except in divisors and statistics.
    fn growing_with<'a>(&'a self, formula: &'a Expr) -> Vec<&'a str> {
        let mut names = Vec::new();
        let mut seen = FxHashSet::default();
        let mut pending = vec![formula];
        while let Some(part) = pending.pop() {
            match &part.kind {
                Kind::Name(name) if !seen.insert(name) => {}
                Kind::Name(name) if self.parameters().any(|parameter| parameter.value == *name) => {
                    names.push(name.as_str())
                }
                Kind::Name(name) => {
                    let output = self.outputs.columns.iter().find(|output| output.name.value == *name);
                    pending.extend(self.scope.definition(name).or(output.map(|output| &output.formula)));
                }
                Kind::Call(name, _) if super::catalogue::named(name).is_some() => {}
                Kind::Chain(first, rest) => {
                    pending.push(first);
                    pending
                        .extend(rest.iter().filter(|(operator, _)| *operator != Operator::Div).map(|(_, next)| next));
                }
                _ => pending.extend(part.children()),
            }
        }
        names
    }
}

/// Whether a formula is something divided by this name.
fn is_over(formula: &Expr, name: &str) -> bool {
    let Kind::Chain(_, rest) = &formula.kind else { return false };
    rest.iter().any(|(operator, next)| *operator == Operator::Div && next.as_name() == Some(name))
}
