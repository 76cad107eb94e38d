//! A model and its outputs as a function of some inputs, with every name checked.

use super::outputs::Outputs;
use super::parameters::Parameter;
use super::rules::Rules;
use super::scope::{Meaning, Scope};
use super::statistic::Kind;
use super::{Name, NamedFormula, SweepSpec};
use crate::math::text;
use crate::support::error::{Error, Result};

pub struct Problem {
    pub name: String,
    /// The parameters that differ from point to point.
    pub inputs: Vec<String>,
    /// Those of them on which the states, jumps or regions depend.
    pub structural: Vec<usize>,
    pub scope: Scope,
    pub rules: Rules,
    pub outputs: Outputs,
}

impl Problem {
    /// Whatever values `spec` gives the `inputs` are ignored. Its other parameters must be fixed.
    pub fn new(spec: &SweepSpec, inputs: &[Name]) -> Result<Self> {
        let mut scope = Scope::default();
        let rules = spec.rules.resolve(&mut scope)?;
        let mut definitions = declare_parameters(&spec.parameters, inputs, &mut scope)?;
        definitions.extend_from_slice(&spec.definitions);
        scope.define(definitions)?;
        for formula in rules.formulas() {
            scope.check(formula)?;
        }
        let outputs = Outputs::new(&spec.outputs, &scope, inputs.len())?;

        let inputs: Vec<String> = inputs.iter().map(|name| name.value.clone()).collect();
        let structural_names = scope.used_by(rules.structural_formulas());
        let structural = (0..inputs.len()).filter(|&index| structural_names.contains(inputs[index].as_str())).collect();
        let problem = Self { name: spec.name.clone(), inputs, structural, scope, rules, outputs };
        if let Some(classical) = problem.outputs.statistics.iter().find(|statistic| !statistic.kind.is_quantum()) {
            problem.require_rates(&format!("`{}`", classical.span.text()))?;
        }
        Ok(problem)
    }

    /// Fails unless the model is a classical jump process, as `user` needs.
    pub fn require_rates(&self, user: &str) -> Result<()> {
        let Some(transition) = self.rules.transitions.iter().find(|transition| transition.rate.is_none()) else {
            return Ok(());
        };
        let error = transition.span.error(format!("this transition has no `rate`, which {user} needs"));
        Err(error.help("`coherent` acts only inside `quantum(...)`: ask there, or give a classical `rate` too"))
    }

    /// Whether coherent transitions act as such, in both directions, rather than only as jumps.
    pub fn is_quantum(&self) -> bool {
        let mut kinds = self.outputs.statistics.iter().map(|statistic| &statistic.kind);
        kinds.any(Kind::is_quantum) || self.rules.transitions.iter().any(|transition| transition.rate.is_none())
    }

    /// The error for a swept parameter that is not among the inputs.
    pub fn left_over(name: &Name) -> Error {
        let error = name.span.error(format!("the axis `{}` is left over", name.value));
        error.help("make it one of the inputs, or give it a single value")
    }

    /// The inputs and the fixed parameters.
    pub fn parameters(&self) -> impl Iterator<Item = &Name> {
        let is_parameter =
            |name: &&Name| matches!(self.scope.meaning(&name.value), Some(Meaning::Fixed(_) | Meaning::Input(_)));
        self.scope.names.iter().filter(is_parameter)
    }

    pub fn observables(&self) -> &[String] {
        &self.scope.observables.all
    }

    pub fn output_names(&self) -> impl Iterator<Item = &str> {
        self.outputs.columns.iter().map(|output| output.name.value.as_str())
    }

    /// `n_c = 0.1, g = 10`.
    pub fn describe(&self, point: &[f64]) -> String {
        if self.inputs.is_empty() {
            return "the only point".into();
        }
        let parts = self.inputs.iter().zip(point).map(|(name, &value)| format!("{name} = {}", text(value)));
        parts.collect::<Vec<_>>().join(", ")
    }
}

/// Declares the inputs and the constants. The fixed parameters that follow an input are returned, as definitions.
fn declare_parameters(parameters: &[Parameter], inputs: &[Name], scope: &mut Scope) -> Result<Vec<NamedFormula>> {
    let mut among_themselves = Scope::default();
    for (index, name) in inputs.iter().enumerate() {
        among_themselves.declare(name, Meaning::Input(index))?;
    }
    let mut fixed = Vec::new();
    for parameter in parameters {
        let name = &parameter.name;
        match (among_themselves.meaning(&name.value), parameter.fixed_formula()) {
            (Some(Meaning::Input(_)), _) => {}
            (_, Some(formula)) => fixed.push((name.clone(), formula.clone())),
            (_, None) => return Err(Problem::left_over(name)),
        }
    }
    among_themselves.define(fixed.clone())?;

    let values = among_themselves.constants(fixed.iter().map(|(_, formula)| formula), inputs.len())?;
    let mut followers = Vec::new();
    for ((name, formula), value) in fixed.into_iter().zip(values) {
        match value {
            Some(value) => scope.declare(&name, Meaning::Fixed(value))?,
            None => followers.push((name, formula)),
        }
    }
    for (index, name) in inputs.iter().enumerate() {
        scope.declare(name, Meaning::Input(index))?;
    }
    Ok(followers)
}
