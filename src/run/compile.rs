//! From a sweep to a model that is evaluated at the caller's own points.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::forecast;
use super::options::Options;
use crate::compile::Layout;
use crate::engine::{CompiledModel, Engine, Forecast};
use crate::input::Sweep;
use crate::spec::scope::Meaning;
use crate::spec::{Name, Problem};
use crate::support::error::{Error, Result};

/// How many points a compiled model is taken to be for by default: enough to repay any kernel, but not the start of a GPU.
const EXPECTED_POINTS: u64 = 10_000;

impl Sweep {
    /// Compiles the model and its outputs as a function of these parameters, which may be fixed or swept.
    ///
    /// Every swept parameter must be among them. The sweep's own values only serve to tune the plans, so they should be
    /// typical. Fixed parameters that are defined from an input follow it. [`Backend::Auto`](crate::Backend::Auto) takes
    /// a GPU only for a large model. [`CompiledModel`] has an example.
    pub fn compile(&self, inputs: &[&str], options: &Options) -> Result<CompiledModel> {
        if options.filter.is_some() || options.shard.is_some() {
            return Err(Error::input("a compiled model gives a row for every point, and takes no filter or shard"));
        }
        let names = self.parameters_called(inputs)?;
        options.cancel.watch(|| {
            let problem = Arc::new(Problem::new(&self.spec, &names)?);
            super::require_outputs(&problem)?;
            let mut trials: Vec<Vec<f64>> =
                forecast::trials(&self.grid).iter().map(|point| self.inputs_at(inputs, point)).collect();
            // A rate that a fixed zero switches off should still be in the usual plan, now that the zero can change.
            let first = self.inputs_at(inputs, &forecast::first(self));
            let is_fixed_zero = |name: &str| self.problem.fixed_value(name).is_some_and(|value| value == 0.0);
            if inputs.iter().any(|name| is_fixed_zero(name)) {
                trials.push(
                    inputs
                        .iter()
                        .zip(&first)
                        .map(|(name, &value)| if is_fixed_zero(name) { 1.0 } else { value })
                        .collect(),
                );
            }
            let points = options.expected_points.unwrap_or(EXPECTED_POINTS);
            let forecast = Forecast { first, largest: None, trials, points, layout: Layout::scattered() };
            CompiledModel::new(Engine::new(problem, forecast, options.settings())?, &options.cancel)
        })
    }

    fn parameters_called(&self, inputs: &[&str]) -> Result<Vec<Name>> {
        let Problem { inputs: all_inputs, given, .. } = &*self.problem;
        let parameters: FxHashMap<&str, &Name> =
            self.problem.parameters().map(|name| (name.value.as_str(), name)).collect();
        let mut names = Vec::new();
        let mut seen = FxHashSet::default();
        for &input in inputs {
            let Some(&name) = parameters.get(input) else {
                let error = Error::input(format!("{} has no parameter `{input}`", self.problem.name));
                return Err(error.suggest(input, self.problem.parameters().map(|name| name.value.as_str())));
            };
            if all_inputs[*given..].contains(&name.value) {
                let error = name.span.error(format!("`{input}` is searched, and so is a result and no input"));
                return Err(error.help("to make it an input, give it a value in place of the search"));
            } else if !seen.insert(input) {
                return Err(Error::input(format!("the input `{input}` is given twice")));
            }
            names.push(name.clone());
        }
        match self.grid.swept.iter().find(|swept| !seen.contains(swept.name.value.as_str())) {
            Some(swept) => Err(Problem::left_over(&swept.name)),
            None => Ok(names),
        }
    }

    /// The values of these parameters at a point of the grid.
    fn inputs_at(&self, inputs: &[&str], point: &[f64]) -> Vec<f64> {
        let value = |name: &&str| match self.problem.scope.meaning(name) {
            Some(Meaning::Input(index)) => point[index],
            _ => self.problem.fixed_value(name).expect("it is a parameter").to_f64(),
        };
        inputs.iter().map(value).collect()
    }
}
