//! A model and its outputs as a function of some inputs, with every name checked.

use rustc_hash::FxHashSet;

use super::derivative::variables_in;
use super::formula::{self, Expr};
use super::outputs::Outputs;
use super::parameters::Parameter;
use super::rules::Rules;
use super::scope::{Meaning, Scope};
use super::search::Searches;
use super::statistic::Kind;
use super::{Name, NamedFormula, SweepSpec};
use crate::math::{Extended, text};
use crate::support::error::{Error, Result};

pub struct Problem {
    pub name: String,
    /// The parameters that differ from point to point: those that are given, and then those that are searched.
    pub inputs: Vec<String>,
    /// How many of them are given.
    pub given: usize,
    /// Those of them on which the states, jumps or regions depend, or the terms and elements of their formulas.
    pub structural: Vec<usize>,
    /// The parameters that are the same at every point, and their values.
    pub fixed: Vec<(Name, Extended)>,
    pub scope: Scope,
    pub rules: Rules,
    /// The searched parameters come first among the columns.
    pub outputs: Outputs,
    pub searches: Searches,
}

impl Problem {
    /// Whatever values `spec` gives the `inputs` are ignored. Its other parameters must be fixed or searched.
    pub fn new(spec: &SweepSpec, inputs: &[Name]) -> Result<Self> {
        let given = inputs.len();
        let searches = spec.parameters.iter().filter_map(|parameter| Some((&parameter.name, parameter.search()?)));
        let searched: Vec<_> =
            searches.filter(|(name, _)| inputs.iter().all(|input| input.value != name.value)).collect();
        let inputs = &inputs.iter().chain(searched.iter().map(|&(name, _)| name)).cloned().collect::<Vec<_>>();
        let itself = |name: &Name| Expr { kind: formula::Kind::Name(name.value.clone()), span: name.span.clone() };
        let mut columns: Vec<_> = inputs[given..].iter().map(|name| (name.clone(), itself(name))).collect();
        columns.extend_from_slice(&spec.outputs);

        let mut scope = Scope::default();
        let rules = spec.rules.resolve(&mut scope)?;
        let variables =
            variables_in(columns.iter().map(|(_, formula)| formula).chain(searched.iter().map(|(_, it)| &it.formula)));
        let held = variables.iter().map(|&(name, _)| name).collect();
        let Declared { fixed, mut definitions } = declare_parameters(&spec.parameters, inputs, &held, &mut scope)?;
        definitions.extend_from_slice(&spec.definitions);
        scope.define(definitions, &spec.lists)?;
        rules.check_indices(&scope)?;
        for formula in rules.formulas() {
            scope.check(formula)?;
        }
        let outputs = Outputs::new(&columns, &scope, inputs.len())?;
        let of_states = [rules.formulas(), outputs.state_formulas.iter().collect()].concat();
        let structural_names = scope.used_by([rules.structural_formulas(), scope.selectors(&of_states)].concat());
        if let Some((name, place)) = variables.iter().find(|(name, _)| structural_names.contains(name)) {
            return Err(place.error(format!("`{name}` shapes the states, so nothing has a derivative by it")));
        }

        let inputs: Vec<String> = inputs.iter().map(|name| name.value.clone()).collect();
        let structural = (0..inputs.len()).filter(|&index| structural_names.contains(inputs[index].as_str())).collect();
        let name = spec.name.clone();
        let mut problem =
            Self { name, inputs, given, structural, fixed, scope, rules, outputs, searches: Searches::default() };
        problem.check_rates()?;
        problem.searches = Searches::new(&problem, &searched, &columns)?;
        Ok(problem)
    }

    /// The same model, of which other things are asked, and all of whose inputs are given.
    pub(super) fn with_outputs(&self, outputs: Outputs) -> Result<Self> {
        let problem = Self {
            name: self.name.clone(),
            inputs: self.inputs.clone(),
            given: self.inputs.len(),
            structural: self.structural.clone(),
            fixed: self.fixed.clone(),
            scope: self.scope.clone(),
            rules: self.rules.clone(),
            outputs,
            searches: Searches::default(),
        };
        problem.check_rates().map(|()| problem)
    }

    /// A missing value costs its row alone, even where it should have shaped the states.
    pub fn has_model_at(&self, point: &[f64]) -> bool {
        !self.structural.iter().any(|&input| point[input].is_nan())
    }

    pub fn given_inputs(&self) -> &[String] {
        &self.inputs[..self.given]
    }

    /// The value of a formula of the fixed parameters, and `None` if it depends on an input.
    pub(super) fn constant(&self, formula: &Expr) -> Result<Option<f64>> {
        self.scope.check(formula)?;
        Ok(self.scope.constants([formula], self.inputs.len())?[0].map(Extended::to_f64))
    }

    fn check_rates(&self) -> Result<()> {
        match self.outputs.statistics.iter().find(|statistic| !statistic.kind.is_quantum()) {
            Some(classical) => self.require_rates(&format!("`{}`", classical.span.text())),
            None => Ok(()),
        }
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

    /// The fixed parameters and the inputs.
    pub fn parameters(&self) -> impl Iterator<Item = &Name> {
        let is_input = |name: &&Name| matches!(self.scope.meaning(&name.value), Some(Meaning::Input(_)));
        self.fixed.iter().map(|(name, _)| name).chain(self.scope.names.iter().filter(is_input))
    }

    pub fn fixed_value(&self, name: &str) -> Option<Extended> {
        self.fixed.iter().find(|(known, _)| known.value == name).map(|&(_, value)| value)
    }

    pub fn observables(&self) -> &[String] {
        &self.scope.observables.all
    }

    pub fn output_names(&self) -> impl Iterator<Item = &str> {
        self.outputs.columns.iter().map(|output| output.name.value.as_str())
    }

    /// `n_c = 0.1, g = 10`.
    pub fn describe(&self, point: &[f64]) -> String {
        if self.inputs.is_empty() || point.is_empty() {
            return "the only point".into();
        }
        let parts = self.inputs.iter().zip(point).map(|(name, &value)| format!("{name} = {}", text(value)));
        parts.collect::<Vec<_>>().join(", ")
    }
}

struct Declared {
    fixed: Vec<(Name, Extended)>,
    /// The parameters that are to stay formulas, and are not declared yet. They must be the first definitions.
    definitions: Vec<NamedFormula>,
}

/// Declares the inputs and the constants. A fixed parameter stays a formula if it follows an input, if it is `held` for
/// a derivative, or if it follows one that is.
fn declare_parameters(
    parameters: &[Parameter],
    inputs: &[Name],
    held: &FxHashSet<&str>,
    scope: &mut Scope,
) -> Result<Declared> {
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
    among_themselves.define(fixed.clone(), &[])?;

    let values = among_themselves.constants(fixed.iter().map(|(_, formula)| formula), inputs.len())?;
    let mut declared = Declared { fixed: Vec::new(), definitions: Vec::new() };
    for ((name, formula), value) in fixed.into_iter().zip(values) {
        let is_held = held.contains(name.value.as_str());
        let follows_held = !held.is_empty() && !among_themselves.used_by([&formula]).is_disjoint(held);
        declared.fixed.extend(value.map(|value| (name.clone(), value)));
        scope.held.extend(is_held.then_some(declared.definitions.len()));
        match value {
            Some(value) if !is_held && !follows_held => scope.declare(&name, Meaning::Fixed(value))?,
            _ => declared.definitions.push((name, formula)),
        }
    }
    for (index, name) in inputs.iter().enumerate() {
        scope.declare(name, Meaning::Input(index))?;
    }
    Ok(declared)
}
