//! Splits the output formulas into the statistics that they need and the arithmetic on those.

use rustc_hash::FxHashMap;

use super::functions::{Function, check_arity};
use super::scope::{Lowering, Meaning, Scope, State};
use super::statistic::{self, Comparison, Kind, Observable, OfProcess, PerExcursion, Statistic, Term, Transform};
use crate::graph::{Graph, Id, Op};
use crate::spec::formula::{self, Expr, Operator};
use crate::support::error::Result;
use crate::support::source::Placed;
use crate::support::status::Status;

const MAX_ORDER: usize = 8;
const MAX_REBINDING: usize = 16;

pub struct Output {
    pub name: Placed<String>,
    pub formula: Expr,
    pub node: Id,
}

/// The inputs of `graph` are the swept parameters, and then the statistics.
#[derive(Default)]
pub struct Outputs {
    pub graph: Graph,
    pub swept: Vec<Id>,
    pub columns: Vec<Output>,
    pub statistics: Vec<Statistic>,
    /// The first arguments of `steady` and `transient`.
    pub state_formulas: Vec<Expr>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Context {
    reversed: bool,
    quantum: bool,
}

struct Binder<'a> {
    outputs: Outputs,
    scope: &'a Scope,
    observables: &'a [String],
    columns_by_name: FxHashMap<String, usize>,
    statistics_by_kind: FxHashMap<Kind, usize>,
    /// Each output's node and stages in the contexts that it has been read in.
    bound: FxHashMap<(usize, Context), (Id, usize)>,
    /// How many outputs the formula at hand may refer to.
    visible: usize,
    /// How many stages of statistics the formula at hand has needed so far.
    stages: usize,
    rebinding: usize,
}

impl Outputs {
    pub fn new(
        written: Vec<(Placed<String>, Expr)>,
        scope: &Scope,
        swept: usize,
        observables: &[String],
    ) -> Result<Self> {
        let mut outputs = Self::default();
        outputs.swept = (0..swept).map(|index| outputs.graph.input(index)).collect();
        let columns_by_name =
            written.iter().enumerate().map(|(index, (name, _))| (name.value.clone(), index)).collect();
        let (statistics_by_kind, bound) = Default::default();
        let mut binder = Binder {
            outputs,
            scope,
            observables,
            columns_by_name,
            statistics_by_kind,
            bound,
            visible: 0,
            stages: 0,
            rebinding: 0,
        };
        for (index, (name, formula)) in written.into_iter().enumerate() {
            check_column(&name, scope)?;
            binder.outputs.columns.push(Output { name, formula, node: Id::ZERO });
            binder.outputs.columns[index].node = binder.output(index, Context::default())?;
        }
        Ok(binder.outputs)
    }

    /// A formula of the columns, parameters and definitions, as a node of a copy of the graph.
    /// That has one more input: the number of the row's status.
    pub fn condition(&self, mut formula: Expr, scope: &Scope) -> Result<(Graph, Id)> {
        let mut graph = self.graph.clone();
        let status = graph.input(self.swept.len() + self.statistics.len());
        self.name_columns(&mut formula, scope, status)?;
        scope.check(&formula)?;
        let node = Lowering::new(scope, &self.swept, State::None).lower(&mut graph, &formula)?;
        Ok((graph, node))
    }

    fn name_columns(&self, formula: &mut Expr, scope: &Scope, status: Id) -> Result<()> {
        if let formula::Kind::Text(name) = &formula.kind {
            let unknown =
                || formula.span.error(format!("`{name}` is not a status")).suggest(name, Status::ALL.map(Status::name));
            formula.kind = formula::Kind::Number(f64::from(Status::named(name.as_bytes()).ok_or_else(unknown)? as u8));
        } else if formula.as_name() == Some("status") {
            formula.kind = formula::Kind::Node(status);
        } else if let Some(name) = formula.as_name() {
            let names: Vec<&str> = self.columns.iter().map(|output| output.name.value.as_str()).collect();
            match names.iter().position(|known| *known == name) {
                Some(index) => formula.kind = formula::Kind::Node(self.columns[index].node),
                None if scope.meaning(name).is_none() => return Err(scope.unknown_name(formula, name, &names)),
                None => {}
            }
        }
        formula.children_mut().into_iter().try_for_each(|child| self.name_columns(child, scope, status))
    }
}

fn check_column(name: &Placed<String>, scope: &Scope) -> Result<()> {
    let text = &name.value;
    if text == "status" || matches!(scope.meaning(text), Some(Meaning::Swept(_))) {
        Err(name.span.error(format!("the table already has a column `{text}`")))
    } else if text.trim_start().starts_with(['=', '+', '-', '@']) {
        Err(name.span.error("a spreadsheet would take this column name for a formula").help("start it with a letter"))
    } else if text.trim().is_empty() || text.contains(char::is_control) {
        Err(name.span.error("a column name must be visible text on one line"))
    } else if text.starts_with([' ', '"', '\'', '#']) || text.ends_with(' ') {
        Err(name.span.error("programs that read tables would drop the first or last character of this column name"))
    } else {
        Ok(())
    }
}

impl Binder<'_> {
    fn output(&mut self, index: usize, context: Context) -> Result<Id> {
        if !self.bound.contains_key(&(index, context)) {
            let formula = self.outputs.columns[index].formula.clone();
            if self.rebinding == MAX_REBINDING {
                return Err(formula.span.error(format!(
                    "outputs inside `reversed` or `quantum` nest deeper than the limit of {MAX_REBINDING}"
                )));
            }
            let outer = (self.visible, self.stages, self.rebinding);
            (self.visible, self.stages, self.rebinding) = (index, 0, self.rebinding + 1);
            let node = self.number(&formula, context)?;
            self.bound.insert((index, context), (node, self.stages));
            (self.visible, self.stages, self.rebinding) = outer;
        }
        let (node, stages) = self.bound[&(index, context)];
        self.stages = self.stages.max(stages);
        Ok(node)
    }

    /// The node of a formula that does not depend on the state.
    fn number(&mut self, formula: &Expr, context: Context) -> Result<Id> {
        let bound = self.bound_formula(formula, context, false)?;
        Lowering::new(self.scope, &self.outputs.swept, State::None).lower(&mut self.outputs.graph, &bound)
    }

    fn bound_formula(&mut self, formula: &Expr, context: Context, has_state: bool) -> Result<Expr> {
        let mut bound = formula.clone();
        self.bind(&mut bound, context, has_state)?;
        self.scope.check(&bound)?;
        Ok(bound)
    }

    /// Replaces statistics and earlier outputs by their nodes.
    fn bind(&mut self, formula: &mut Expr, context: Context, has_state: bool) -> Result<()> {
        let node = match &formula.kind {
            formula::Kind::Call(name, _) if name == "at" => return Ok(()),
            formula::Kind::Call(name, arguments) if statistic::NAMES.contains(&name.as_str()) => {
                self.call(formula, name, arguments, context)?
            }
            formula::Kind::Call(name, _) if Function::named(name).is_none() => {
                return Err(self.scope.unknown_function(formula, name));
            }
            formula::Kind::Name(name) => match (self.columns_by_name.get(name), self.scope.meaning(name)) {
                (_, Some(Meaning::Variable(_))) if has_state => return Ok(()),
                (Some(&index), _) if index < self.visible => self.output(index, context)?,
                (_, Some(_)) => return Ok(()),
                (later, None) => return Err(self.unknown_name(formula, name, later.is_some())),
            },
            _ => return formula.children_mut().into_iter().try_for_each(|child| self.bind(child, context, has_state)),
        };
        formula.kind = formula::Kind::Node(node);
        Ok(())
    }

    fn unknown_name(&self, place: &Expr, name: &str, is_later_output: bool) -> crate::Error {
        if self.observables.iter().any(|observable| observable == name) {
            let error = place.span.error(format!("`{name}` is an observable, which has no single value"));
            error.help(format!("take a statistic of it, such as `mean({name})` or `J({name})`"))
        } else if is_later_output {
            place.span.error(format!("the output `{name}` must come before the outputs that use it"))
        } else if statistic::NAMES.contains(&name) {
            place.span.error(format!("`{name}` is a statistic")).help(format!("call it, as `{name}(...)`"))
        } else {
            let earlier: Vec<&str> =
                self.outputs.columns[..self.visible].iter().map(|output| output.name.value.as_str()).collect();
            self.scope.unknown_name(place, name, &earlier)
        }
    }

    fn call(&mut self, call: &Expr, name: &str, arguments: &[Expr], context: Context) -> Result<Id> {
        let arity = match name {
            "C" | "P_end" | "cycle_mean" | "cycle_var" => 0..=0,
            "cov" | "moment" | "cumulant" | "mean_given_T" | "P_given_T" | "scaled_cumulant" | "transient" => 2..=2,
            "mgf" | "cf_re" | "cf_im" => 2..=usize::MAX,
            "D" => 1..=2,
            _ => 1..=1,
        };
        check_arity(name, arity, arguments.len(), &call.span)?;
        match name {
            "reversed" => return self.number(&arguments[0], Context { reversed: !context.reversed, ..context }),
            "quantum" => return self.number(&arguments[0], Context { quantum: true, ..context }),
            "moment" | "cumulant" | "scaled_cumulant" => {
                let order = self.number(&arguments[1], context)?;
                if self.outputs.graph.as_constant(order).is_none() {
                    return self.of_swept_order(call, name, &arguments[0], order, context);
                }
            }
            _ => {}
        }
        let outer_stages = std::mem::take(&mut self.stages);
        let kind = match self.of_process(name, arguments, context)? {
            Some(of) if context.quantum => Kind::Quantum(of),
            Some(of) => Kind::Process(of),
            None if context.quantum => {
                let error = call
                    .span
                    .error(format!("`{name}` is an excursion statistic, and has no meaning inside `quantum(...)`"));
                return Err(error.note("a coherent transition leaves and enters A with no jump to mark the moment"));
            }
            None => {
                Kind::Excursion { of: self.per_excursion(call, name, arguments, context)?, reversed: context.reversed }
            }
        };
        let statistics = &mut self.outputs.statistics;
        let index = *self.statistics_by_kind.entry(kind.clone()).or_insert_with(|| {
            statistics.push(Statistic { kind, span: call.span.clone(), stage: self.stages });
            statistics.len() - 1
        });
        self.stages = outer_stages.max(self.stages + 1);
        Ok(self.outputs.graph.input(self.outputs.swept.len() + index))
    }

    /// Computes every order, and picks one at each point.
    fn of_swept_order(
        &mut self,
        call: &Expr,
        name: &str,
        observable: &Expr,
        order: Id,
        context: Context,
    ) -> Result<Id> {
        (1..=MAX_ORDER).try_fold(self.outputs.graph.constant(f64::NAN), |otherwise, candidate| {
            let fixed = Expr { kind: formula::Kind::Number(candidate as f64), span: call.span.clone() };
            let (value, graph) =
                (self.call(call, name, &[observable.clone(), fixed], context)?, &mut self.outputs.graph);
            let candidate = graph.constant(candidate as f64);
            let is_wanted = graph.formula(Op::Equal, &[order, candidate]);
            Ok(graph.formula(Op::If, &[is_wanted, value, otherwise]))
        })
    }

    fn of_process(&mut self, name: &str, arguments: &[Expr], context: Context) -> Result<Option<OfProcess>> {
        Ok(Some(match name {
            "steady" => OfProcess::Steady(self.state_formula(&arguments[0], context)?),
            "transient" => {
                OfProcess::Transient(self.state_formula(&arguments[0], context)?, self.number(&arguments[1], context)?)
            }
            "J" => OfProcess::Current(self.observable(&arguments[0])?),
            "D" => {
                let (x, y) = (self.observable(&arguments[0])?, self.observable(&arguments[arguments.len() - 1])?);
                OfProcess::Noise(x.min(y), x.max(y))
            }
            "scaled_cumulant" => match (self.observable(&arguments[0])?, self.order(&arguments[1], context)?) {
                (x, 1) => OfProcess::Current(x),
                (x, 2) => OfProcess::Noise(x, x),
                (x, order) => OfProcess::ScaledCumulant(x, order),
            },
            _ => return Ok(None),
        }))
    }

    fn per_excursion(&mut self, call: &Expr, name: &str, arguments: &[Expr], context: Context) -> Result<PerExcursion> {
        use PerExcursion as Of;
        Ok(match name {
            "C" => Of::Normalisation,
            "P_end" => Of::EndProbability,
            "cycle_mean" => Of::CycleMean,
            "cycle_var" => Of::CycleVariance,
            "mean" => Of::Moment(self.observable(&arguments[0])?, 1),
            "var" | "cov" => {
                let (x, y) = (self.observable(&arguments[0])?, self.observable(&arguments[arguments.len() - 1])?);
                Of::Covariance(x.min(y), x.max(y))
            }
            "moment" | "cumulant" => match (self.observable(&arguments[0])?, self.order(&arguments[1], context)?) {
                (x, order) if name == "moment" || order == 1 => Of::Moment(x, order),
                (x, 2) => Of::Covariance(x, x),
                (x, order) => Of::Cumulant(x, order),
            },
            "D_var" => Of::NoiseTerm(Term::Variance, self.observable(&arguments[0])?),
            "D_mean" => Of::NoiseTerm(Term::Mean, self.observable(&arguments[0])?),
            "D_cov" => Of::NoiseTerm(Term::Covariance, self.observable(&arguments[0])?),
            "P" => Of::Probability(self.comparisons(&arguments[0], context)?),
            "pdf" => Of::Density(self.number(&arguments[0], context)?),
            "cdf" => Of::Distribution(self.number(&arguments[0], context)?),
            "mean_given_T" => {
                Of::MeanGivenDuration(self.observable(&arguments[0])?, self.number(&arguments[1], context)?)
            }
            "P_given_T" => Of::ProbabilityGivenDuration(
                self.comparisons(&arguments[0], context)?,
                self.number(&arguments[1], context)?,
            ),
            _ if arguments.len() % 2 == 1 => {
                return Err(call
                    .span
                    .error(format!("`{name}` takes pairs of an observable and a number: `{name}(X, s, Y, u)`")));
            }
            _ => {
                let fields =
                    arguments.chunks(2).map(|pair| Ok((self.observable(&pair[0])?, self.number(&pair[1], context)?)));
                let transform = match name {
                    "mgf" => Transform::Generating,
                    "cf_re" => Transform::CharacteristicReal,
                    _ => Transform::CharacteristicImaginary,
                };
                Of::Transform(transform, fields.collect::<Result<_>>()?)
            }
        })
    }

    fn observable(&self, argument: &Expr) -> Result<Observable> {
        let (formula::Kind::Name(name) | formula::Kind::Text(name)) = &argument.kind else {
            let error = argument.span.error("expected the name of an observable");
            return Err(error.help("for a combination, give it a name and weights of its own in the transitions"));
        };
        self.observables.iter().position(|known| known == name).ok_or_else(|| {
            let error = argument.span.error(format!("unknown observable `{name}`"));
            match self.scope.meaning(name) {
                Some(Meaning::Variable(_)) => error
                    .help(format!("`{name}` is a state variable: take `steady({name})`, or gather it under [dwell]")),
                _ => error.suggest(name, self.observables.iter().map(String::as_str)),
            }
        })
    }

    fn order(&mut self, argument: &Expr, context: Context) -> Result<usize> {
        let node = self.number(argument, context)?;
        match self.outputs.graph.as_constant(node) {
            Some(order) if order.fract() == 0.0 && (1.0..=MAX_ORDER as f64).contains(&order) => Ok(order as usize),
            _ => {
                Err(argument.span.error(format!("the order must be a whole number from 1 to the limit of {MAX_ORDER}")))
            }
        }
    }

    fn state_formula(&mut self, argument: &Expr, context: Context) -> Result<usize> {
        let bound = self.bound_formula(argument, context, true)?;
        let (formulas, text) = (&mut self.outputs.state_formulas, bound.to_string());
        Ok(formulas.iter().position(|known| known.to_string() == text).unwrap_or_else(|| {
            formulas.push(bound);
            formulas.len() - 1
        }))
    }

    fn comparisons(&mut self, condition: &Expr, context: Context) -> Result<Vec<Comparison>> {
        if let formula::Kind::Chain(left, rest) = &condition.kind {
            match rest[0] {
                (Operator::And, _) => {
                    let each = condition.children().into_iter().map(|part| self.comparisons(part, context));
                    return Ok(each.collect::<Result<Vec<_>>>()?.concat());
                }
                (Operator::Compare(relation), ref right) => {
                    let (observable, threshold) = (self.observable(left)?, self.number(right, context)?);
                    return Ok(vec![Comparison { observable, relation, threshold }]);
                }
                _ => {}
            }
        }
        Err(condition
            .span
            .error("expected comparisons of observables, joined by `and`")
            .help("for example `cold == 1 and hot < 0`"))
    }
}
