//! Reads output formulas, and puts an input of the graph in the place of each statistic.

use rustc_hash::FxHashMap;

use super::catalogue::{self, Argument, Entry, Given};
use super::formula::{self, Expr, Operator, Relation, Sum};
use super::functions::{self, check_arity};
use super::lowering::{Lowering, State, count_terms, range_of};
use super::outputs::Outputs;
use super::scope::{Meaning, Scope};
use super::statistic::{Comparison, DURATION, Kind, Observable, Statistic};
use super::{NamedFormula, unknown};
use crate::graph::{Id, Op, Variable};
use crate::support::error::{Error, Result, grouped};
use crate::support::source::Placed;

const MAX_ORDER: usize = 8;
const MAX_REBINDING: usize = 16;
const MOST_STATISTICS: usize = 2000;

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Context {
    reversed: bool,
    quantum: bool,
    /// Whether it is only the derivative of the formula that is asked for.
    is_differentiated: bool,
}

impl Context {
    pub fn differentiated(self) -> Self {
        Self { is_differentiated: true, ..self }
    }
}

pub struct Binder<'a> {
    pub outputs: Outputs,
    pub scope: &'a Scope,
    written: &'a [NamedFormula],
    columns_by_name: FxHashMap<String, usize>,
    statistics_by_kind: FxHashMap<(Kind, Vec<Variable>), usize>,
    /// Each output's node and stages in the contexts that it has been read in.
    bound: FxHashMap<(usize, Context), (Id, usize)>,
    /// How many outputs the formula at hand may refer to.
    visible: usize,
    /// How many stages of statistics the formula at hand has needed so far.
    stages: usize,
    rebinding: usize,
    /// Of all the sums outside statistics so far.
    terms: usize,
}

impl<'a> Binder<'a> {
    /// A formula that is read directly may refer to all the `written` outputs.
    pub fn new(written: &'a [NamedFormula], scope: &'a Scope, inputs: usize) -> Self {
        let mut outputs = Outputs::default();
        outputs.inputs = (0..inputs).map(|index| outputs.graph.input(index)).collect();
        Self {
            outputs,
            scope,
            written,
            columns_by_name: written.iter().enumerate().map(|(index, (name, _))| (name.value.clone(), index)).collect(),
            statistics_by_kind: FxHashMap::default(),
            bound: FxHashMap::default(),
            visible: written.len(),
            stages: 0,
            rebinding: 0,
            terms: 0,
        }
    }

    /// The index of a statistic, which is added unless it has been already.
    pub fn add(&mut self, statistic: Statistic) -> usize {
        let statistics = &mut self.outputs.statistics;
        let is_wanted = statistic.is_wanted;
        let index =
            *self.statistics_by_kind.entry((statistic.kind.clone(), statistic.by.clone())).or_insert_with(|| {
                statistics.push(statistic);
                statistics.len() - 1
            });
        statistics[index].is_wanted |= is_wanted;
        index
    }

    pub fn output(&mut self, index: usize, context: Context) -> Result<Id> {
        let key = (index, Context { is_differentiated: false, ..context });
        if !self.bound.contains_key(&key) {
            let (_, formula) = &self.written[index];
            if self.rebinding == MAX_REBINDING {
                return Err(formula.span.error(format!(
                    "outputs inside `reversed` or `quantum` nest deeper than the limit of {MAX_REBINDING}"
                )));
            }
            let outer = (self.visible, self.stages, self.rebinding);
            (self.visible, self.stages, self.rebinding) = (index, 0, self.rebinding + 1);
            let node = self.number(formula, context)?;
            self.bound.insert(key, (node, self.stages));
            (self.visible, self.stages, self.rebinding) = outer;
        }
        let (node, stages) = self.bound[&key];
        self.stages = self.stages.max(stages);
        Ok(node)
    }

    /// The node of a formula that does not depend on the state.
    pub fn number(&mut self, formula: &Expr, context: Context) -> Result<Id> {
        let bound = self.bound_formula(formula, context, false)?;
        Lowering::new(self.scope, &self.outputs.inputs, State::None).lower(&mut self.outputs.graph, &bound)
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
            formula::Kind::Call(name, arguments) if functions::named(name).is_none() => match catalogue::named(name) {
                Some(entry) => self.call(formula, entry, arguments, context)?,
                None => return Err(unknown::function(self.scope, formula, name, true)),
            },
            formula::Kind::Sum(sum) if !has_state => self.sum(sum, context)?,
            formula::Kind::Name(name) => match (self.columns_by_name.get(name), self.scope.meaning(name)) {
                (_, Some(Meaning::Variable(_))) if has_state => return Ok(()),
                (Some(&index), _) if index < self.visible => self.output(index, context)?,
                // A built-in constant yields to a later output, or to an observable, of its name.
                (later, Some(_)) if self.scope.declares(name) || self.is_only_a_constant(name, later) => return Ok(()),
                (later, _) => return Err(self.unknown_name(formula, name, later.is_some())),
            },
            _ => return formula.children_mut().into_iter().try_for_each(|child| self.bind(child, context, has_state)),
        };
        formula.kind = formula::Kind::Node(node);
        Ok(())
    }

    /// Each term may have statistics of its own.
    fn sum(&mut self, sum: &Sum, context: Context) -> Result<Id> {
        let from = self.number(&sum.from, context)?;
        let to = self.number(&sum.to, context)?;
        let values = range_of(&self.outputs.graph, sum, from, to)?;
        count_terms(&mut self.terms, sum, &values)?;
        let mut total = Id::ZERO;
        for value in values {
            let mut term = sum.term.clone();
            term.substitute(&sum.index, value as f64);
            let term = self.number(&term, context)?;
            total = self.outputs.graph.formula(Op::Add, &[total, term]);
            if self.outputs.statistics.len() > MOST_STATISTICS {
                let limit = grouped(MOST_STATISTICS as u64);
                return Err(sum.term.span.error(format!("this sum makes more statistics than the limit of {limit}")));
            }
        }
        Ok(total)
    }

    /// `pi` keeps its meaning beside a later output or an observable of that name, since released files may rely on that.
    fn is_only_a_constant(&self, name: &str, output: Option<&usize>) -> bool {
        matches!(name, "pi" | "π") || output.is_none() && self.scope.observables.find(name).is_none()
    }

    fn unknown_name(&self, place: &Expr, name: &str, is_later_output: bool) -> Error {
        if self.scope.observables.find(name).is_some() {
            let error = place.span.error(format!("`{name}` is an observable, which has no single value"));
            error.help(format!("take a statistic of it, such as `mean({name})` or `J({name})`"))
        } else if is_later_output {
            place.span.error(format!("the output `{name}` must come before the outputs that use it"))
        } else if let Some(entry) = catalogue::named(name) {
            place.span.error(format!("`{name}` is a statistic, and must be called")).help(entry.usage())
        } else {
            let earlier: Vec<&str> = self.written[..self.visible].iter().map(|(name, _)| name.value.as_str()).collect();
            unknown::name(self.scope, place, name, &earlier)
        }
    }

    fn call(&mut self, call: &Expr, entry: &'static Entry, arguments: &[Expr], context: Context) -> Result<Id> {
        check_arity(entry.name, entry.arity(), arguments.len(), &call.span)
            .map_err(|error| error.help(entry.usage()))?;
        if let Some(place) = entry.arguments.iter().position(|&argument| argument == Argument::Order) {
            let order = self.number(&arguments[place], context)?;
            if self.outputs.graph.as_constant(order).is_none() {
                return self.of_varying_order(call, entry, arguments, place, context);
            }
        }
        if let Some((law, time)) = self.as_law_of_duration(entry, arguments) {
            return self.call(call, law, std::slice::from_ref(time), context);
        }
        let Context { reversed, quantum, is_differentiated } = context;
        let outer_stages = self.stages;
        let kind = match entry.meaning {
            catalogue::Meaning::Reversed => {
                return self.number(&arguments[0], Context { reversed: !reversed, ..context });
            }
            catalogue::Meaning::Quantum => return self.number(&arguments[0], Context { quantum: true, ..context }),
            catalogue::Meaning::Derivative => return self.derivative(call, &arguments[0], &arguments[1], context),
            catalogue::Meaning::Process(make) if quantum => {
                Kind::Quantum(make(self.given(call, entry, arguments, context)?))
            }
            catalogue::Meaning::Process(make) => Kind::Process(make(self.given(call, entry, arguments, context)?)),
            catalogue::Meaning::Interval(_) | catalogue::Meaning::Deviation(_) if quantum => {
                let error = call.span.error(format!("`{}` is not available inside `quantum(...)`", entry.name));
                return Err(error.help("it takes `steady`, `J`, `D`, `scaled_cumulant`, `spectrum` and `transient`"));
            }
            catalogue::Meaning::Deviation(make) => Kind::Deviation(make(self.given(call, entry, arguments, context)?)),
            catalogue::Meaning::Interval(make) => {
                let given = self.given(call, entry, arguments, context)?;
                Kind::Interval(make(&given), given.time())
            }
            catalogue::Meaning::Excursion(_) | catalogue::Meaning::Cycles(_) if quantum => {
                let cause =
                    format!("`{}` is an excursion statistic, and has no meaning inside `quantum(...)`", entry.name);
                let reason = "a coherent transition leaves and enters A with no jump to mark the moment";
                return Err(call.span.error(cause).note(reason));
            }
            catalogue::Meaning::Excursion(make) => {
                Kind::Excursion { of: make(self.given(call, entry, arguments, context)?), reversed }
            }
            catalogue::Meaning::Cycles(make) => Kind::Cycles(make(self.given(call, entry, arguments, context)?)),
        };
        let index = self.add(Statistic {
            kind,
            by: Vec::new(),
            entry,
            span: call.span.clone(),
            stage: self.stages,
            is_operand: false,
            is_wanted: !is_differentiated,
        });
        self.stages = outer_stages.max(self.stages + 1);
        Ok(self.outputs.graph.input(self.outputs.inputs.len() + index))
    }

    /// `P(T > t)` is `survival(t)`, and `P(T <= t)` is `cdf(t)`. No single duration has a probability of its own.
    fn as_law_of_duration<'e>(&self, entry: &Entry, arguments: &'e [Expr]) -> Option<(&'static Entry, &'e Expr)> {
        let ([Argument::Condition], formula::Kind::Chain(left, rest)) = (entry.arguments, &arguments.first()?.kind)
        else {
            return None;
        };
        let [(Operator::Compare(relation), right)] = &rest[..] else { return None };
        let (time, is_flipped) = match [&**left, right].map(|side| self.observable(side).ok()) {
            [Some(DURATION), _] => (right, false),
            [None, Some(DURATION)] => (&**left, true),
            _ => return None,
        };
        let is_greater = match relation {
            Relation::Greater | Relation::GreaterEq => true,
            Relation::Less | Relation::LessEq => false,
            Relation::Equal | Relation::NotEqual => return None,
        };
        let law = if is_greater != is_flipped { catalogue::SURVIVAL } else { catalogue::DISTRIBUTION };
        Some((catalogue::named(law)?, time))
    }

    /// Computes every order, and picks one at each point. `place` is that of the order among the arguments.
    fn of_varying_order(
        &mut self,
        call: &Expr,
        entry: &'static Entry,
        arguments: &[Expr],
        place: usize,
        context: Context,
    ) -> Result<Id> {
        let order = self.number(&arguments[place], context)?;
        let mut arguments = arguments.to_vec();
        let mut picked = self.outputs.graph.constant(f64::NAN);
        for candidate in 1..=MAX_ORDER {
            arguments[place].kind = formula::Kind::Number(candidate as f64);
            let value = self.call(call, entry, &arguments, context)?;
            let graph = &mut self.outputs.graph;
            let candidate = graph.constant(candidate as f64);
            let is_wanted = graph.formula(Op::Equal, &[order, candidate]);
            picked = graph.formula(Op::If, &[is_wanted, value, picked]);
        }
        Ok(picked)
    }

    /// Reads the arguments of a statistic, and leaves in `stages` how many they need.
    fn given(&mut self, call: &Expr, entry: &Entry, arguments: &[Expr], context: Context) -> Result<Given> {
        self.stages = 0;
        let mut given = Given::default();
        for (place, (kind, argument)) in entry.arguments.iter().zip(arguments).enumerate() {
            match kind {
                Argument::Observable | Argument::SecondObservable => given.observables.push(self.observable(argument)?),
                Argument::Order => given.order = self.order(argument, context)?,
                Argument::StateFormula => given.state_formulas.push(self.state_formula(argument, context)?),
                Argument::Share | Argument::Frequency | Argument::Current => {
                    given.numbers.push(self.number(argument, context)?)
                }
                Argument::Lag => given.numbers.push(self.lag(argument, context)?),
                Argument::Condition => given.comparisons = self.comparisons(argument, context)?,
                Argument::Time => {
                    given.numbers.push(self.number(argument, context)?);
                    self.outputs.times.push(Placed { value: argument.clone(), span: call.span.clone() });
                }
                Argument::Fields => {
                    let (pairs, []) = arguments[place..].as_chunks() else {
                        let cause = format!("`{}` takes pairs of an observable and a number", entry.name);
                        return Err(call.span.error(cause).help(entry.usage()));
                    };
                    for [observable, field] in pairs {
                        given.observables.push(self.observable(observable)?);
                        given.numbers.push(self.number(field, context)?);
                    }
                }
                Argument::Formula | Argument::Parameter => unreachable!("`{}` is no statistic of its own", entry.name),
            }
        }
        Ok(given)
    }

    fn observable(&self, argument: &Expr) -> Result<Observable> {
        let (formula::Kind::Name(name) | formula::Kind::Text(name)) = &argument.kind else {
            let error = argument.span.error("expected the name of an observable");
            return Err(error.help("for a combination, give it a name and weights of its own in the transitions"));
        };
        self.scope.observables.find(name).ok_or_else(|| {
            let error = argument.span.error(format!("unknown observable `{name}`"));
            match self.scope.meaning(name) {
                Some(Meaning::Variable(_)) => error
                    .help(format!("`{name}` is a state variable: take `steady({name})`, or gather it under [dwell]")),
                _ => error.suggest(name, self.scope.observables.all.iter().map(String::as_str)),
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

    fn lag(&mut self, argument: &Expr, context: Context) -> Result<Id> {
        let node = self.number(argument, context)?;
        match self.outputs.graph.as_constant(node) {
            Some(lag) if lag.is_finite() && lag.fract() != 0.0 => {
                Err(argument.span.error(format!("the lag must be a whole number of excursions, and is {lag}")))
            }
            _ => Ok(node),
        }
    }

    fn state_formula(&mut self, argument: &Expr, context: Context) -> Result<usize> {
        let bound = self.bound_formula(argument, context, true)?;
        let formulas = &mut self.outputs.state_formulas;
        let text = bound.to_string();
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
                    let observable = self.observable(left)?;
                    let threshold = self.number(right, context)?;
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
