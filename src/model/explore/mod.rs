//! Finds the states that a model's rules reach, and the forward jumps between them.

use rustc_hash::FxHashMap;

use crate::graph::{ByNode, Graph, Id, Op, with_fixed_op};
use crate::math::{Extended, text};
use crate::spec::Problem;
use crate::spec::formula::Expr;
use crate::spec::lowering::{Lowering, State};
use crate::spec::rules::{Initial, MAX_STATES, Path, Transition, too_many_states};
use crate::support::cancel::checkpoint;
use crate::support::error::{Error, Result, grouped};

const MAX_COMBINATIONS: f64 = 1e7;
const MAX_JUMPS: usize = 200_000;
/// Combinations that are tried at once.
const BLOCK: usize = 128;

/// A forward jump.
#[derive(Clone, Copy)]
pub struct Arrow {
    pub from: usize,
    pub to: usize,
    pub transition: usize,
}

pub struct Explored {
    pub names: Vec<String>,
    /// The variables in each state.
    pub values: Vec<Vec<f64>>,
    pub initial: usize,
    pub arrows: Vec<Arrow>,
}

/// `point` has the inputs, of which only the structural ones matter.
pub fn explore(problem: &Problem, point: &[f64]) -> Result<Explored> {
    match &problem.rules.initial {
        Initial::Named(initial) => named(problem, initial.unwrap_or(0)),
        Initial::Variables(initial) => Explorer::new(problem, point)?.explore(initial),
    }
}

fn named(problem: &Problem, initial: usize) -> Result<Explored> {
    let mut arrows = Vec::new();
    let mut jumps = 0;
    for (transition, rule) in problem.rules.transitions.iter().enumerate() {
        if let Path::Named { from, to } = rule.path {
            count_jumps(&mut jumps, rule)?;
            arrows.push(Arrow { from, to, transition });
        }
    }
    Ok(Explored { names: problem.scope.states.all.clone(), values: Vec::new(), initial, arrows })
}

fn count_jumps(jumps: &mut usize, transition: &Transition) -> Result<()> {
    *jumps += 1 + usize::from(transition.back.is_some());
    match *jumps {
        ..=MAX_JUMPS => Ok(()),
        _ => Err(transition
            .span
            .error(format!("the model has more jumps than the limit of {}", grouped(MAX_JUMPS as u64)))),
    }
}

/// A combination of the variables, as one number in which each is a digit.
type Code = u32;

/// One variable's place in a [`Code`].
#[derive(Clone, Copy)]
struct Digit {
    min: f64,
    count: u32,
    unit: u32,
}

impl Digit {
    fn read(self, code: Code) -> f64 {
        self.min + f64::from(code / self.unit % self.count)
    }

    fn part_of(self, code: Code) -> Code {
        code / self.unit % self.count * self.unit
    }

    fn write(self, value: f64) -> Option<Code> {
        let digit = (value - self.min) as u32;
        (f64::from(digit) + self.min == value && digit < self.count).then(|| digit * self.unit)
    }
}

/// A transition's `when` and `set`, in a graph of their own whose inputs are the variables.
struct Rule<'a> {
    graph: Graph,
    when: Id,
    set: Vec<(usize, Id, &'a Expr)>,
    values: ByNode<Extended>,
    /// Sorted `(target, source)` pairs of the variables that the rule sets, for each value of those that it only reads.
    inverses: FxHashMap<Code, Vec<(Code, Code)>>,
}

struct Explorer<'a> {
    problem: &'a Problem,
    point: &'a [f64],
    digits: Vec<Digit>,
    codes: Vec<Code>,
    indices: FxHashMap<Code, usize>,
}

impl<'a> Explorer<'a> {
    fn new(problem: &'a Problem, point: &'a [f64]) -> Result<Self> {
        let mut explorer =
            Self { problem, point, digits: Vec::new(), codes: Vec::new(), indices: FxHashMap::default() };
        let mut combinations = 1.0;
        for variable in &problem.rules.variables {
            let min = explorer.whole_number(&variable.min)?;
            let max = explorer.whole_number(&variable.max)?;
            let unit = combinations as u32;
            combinations *= max - min + 1.0;
            if max < min {
                return Err(variable
                    .max
                    .span
                    .error(format!("the range of `{}`, {min} to {max}, is empty", variable.name.value)));
            } else if combinations > MAX_COMBINATIONS {
                let limit = grouped(MAX_COMBINATIONS as u64);
                return Err(variable
                    .name
                    .span
                    .error(format!("the state variables have more combinations than the limit of {limit}")));
            }
            explorer.digits.push(Digit { min, count: (max - min) as u32 + 1, unit });
        }
        Ok(explorer)
    }

    fn lower(&self, graph: &mut Graph, formula: &Expr, state: State) -> Result<Id> {
        let inputs: Vec<Id> = self.point.iter().map(|&value| graph.constant(value)).collect();
        Lowering::new(&self.problem.scope, &inputs, state).lower(graph, formula)
    }

    fn whole_number(&self, formula: &Expr) -> Result<f64> {
        let mut graph = Graph::default();
        let node = self.lower(&mut graph, formula, State::None)?;
        match graph.as_constant(node).unwrap_or(f64::NAN) {
            value if value.fract() == 0.0 && value.abs() < 1e15 => Ok(value),
            value => Err(formula
                .span
                .error(format!("this must be a whole number within the limit of 1e15, and it is {}", text(value)))),
        }
    }

    fn rule(&self, transition: &'a Transition) -> Result<Rule<'a>> {
        let mut graph = Graph::default();
        let state = State::Variables((0..self.digits.len()).map(|index| graph.input(index)).collect());
        let mut when = Id::ONE;
        let mut set = Vec::new();
        if let Path::Rule { when: condition, set: assignments } = &transition.path {
            when = condition.as_ref().map_or(Ok(when), |condition| self.lower(&mut graph, condition, state.clone()))?;
            for (variable, value) in assignments {
                set.push((*variable, self.lower(&mut graph, value, state.clone())?, value));
            }
        }
        Ok(Rule { values: graph.table(Extended::ZERO), graph, when, set, inverses: FxHashMap::default() })
    }

    fn values(&self, code: Code) -> Vec<f64> {
        self.digits.iter().map(|digit| digit.read(code)).collect()
    }

    fn name(&self, code: Code) -> String {
        let parts = self.problem.rules.variables.iter().zip(self.values(code));
        parts.map(|(variable, value)| format!("{}={}", variable.name.value, text(value))).collect::<Vec<_>>().join(" ")
    }

    fn assigned(&self, code: Code, variable: usize, value: f64, formula: &Expr) -> Result<Code> {
        let digit = self.digits[variable];
        digit.write(value).map(|part| code - digit.part_of(code) + part).ok_or_else(|| {
            let name = &self.problem.rules.variables[variable].name.value;
            let max = digit.min + f64::from(digit.count - 1);
            formula.span.error(format!(
                "`{name}` would be {}, outside its range of whole numbers from {} to {max}",
                text(value),
                digit.min
            ))
        })
    }

    fn visit(&mut self, code: Code, transition: &Transition) -> Result<usize> {
        let next = self.codes.len();
        let index = *self.indices.entry(code).or_insert(next);
        if index == MAX_STATES {
            return Err(transition.span.error(too_many_states()));
        }
        self.codes.extend((index == next).then_some(code));
        Ok(index)
    }

    fn explore(mut self, initial: &[(usize, Expr)]) -> Result<Explored> {
        let transitions = &self.problem.rules.transitions;
        let mut rules: Vec<Rule> = transitions.iter().map(|transition| self.rule(transition)).collect::<Result<_>>()?;
        let assign =
            |code, (variable, value): &(usize, Expr)| self.assigned(code, *variable, self.whole_number(value)?, value);
        self.visit(initial.iter().try_fold(0, assign)?, &transitions[0])?;

        let is_quantum = self.problem.is_quantum();
        let leads_back =
            |transition: &Transition| transition.back.is_some() || is_quantum && transition.coherent.is_some();

        // Forward jumps first: they are cheap, and reach the limits soonest.
        let mut arrows = Vec::new();
        let mut jumps = 0;
        let mut forward_done = 0;
        let mut backward_done = 0;
        while backward_done < self.codes.len() {
            checkpoint();
            if forward_done < self.codes.len() {
                let from = forward_done;
                let code = self.codes[forward_done];
                let values = self.values(code);
                for (index, (rule, transition)) in rules.iter_mut().zip(transitions).enumerate() {
                    if let Some(target) = self.target(rule, transition, code, &values)? {
                        count_jumps(&mut jumps, transition)?;
                        arrows.push(Arrow { from, to: self.visit(target, transition)?, transition: index });
                    }
                }
                forward_done += 1;
            } else {
                for (rule, transition) in
                    rules.iter_mut().zip(transitions).filter(|(_, transition)| leads_back(transition))
                {
                    for source in self.sources(rule, self.codes[backward_done]) {
                        self.visit(source, transition)?;
                    }
                }
                backward_done += 1;
            }
        }
        let names = self.codes.iter().map(|&code| self.name(code)).collect();
        Ok(Explored { names, values: self.codes.iter().map(|&code| self.values(code)).collect(), initial: 0, arrows })
    }

    fn target(&self, rule: &mut Rule, transition: &Transition, code: Code, values: &[f64]) -> Result<Option<Code>> {
        for id in rule.graph.ids() {
            rule.values[id] = rule.graph.formula_value(id, values, &rule.values);
        }
        let in_state = |error: Error| error.note(format!("in the state {}", self.name(code)));
        match rule.values[rule.when].mantissa {
            0.0 => Ok(None),
            holds if holds.is_nan() => Err(in_state(transition.span.error("`when` is not a number"))),
            _ => {
                let assign = |code, &(variable, value, formula): &(usize, Id, &Expr)| {
                    self.assigned(code, variable, rule.values[value].to_f64(), formula)
                };
                let advice = "a `when` can keep the transition away from that state";
                rule.set.iter().try_fold(code, assign).map(Some).map_err(|error| in_state(error).help(advice))
            }
        }
    }

    /// The combinations from which the rule leads to `target`. They differ from it only in variables that it sets.
    fn sources(&self, rule: &mut Rule, target: Code) -> Vec<Code> {
        let part = |variable: usize| self.digits[variable].part_of(target);
        let changed: Code = rule.set.iter().map(|&(variable, ..)| part(variable)).sum();
        let read = rule.graph.inputs_of(rule.set.iter().map(|&(_, value, _)| value).chain([rule.when]));
        let context = read.into_iter().filter(|&variable| rule.set.iter().all(|set| set.0 != variable)).map(part).sum();
        if !rule.inverses.contains_key(&context) {
            rule.inverses.insert(context, self.invert(rule, context));
        }
        let pairs = &rule.inverses[&context];
        let found = pairs[pairs.partition_point(|pair| pair.0 < changed)..].iter().take_while(|pair| pair.0 == changed);
        found.take(MAX_STATES + 1).map(|&(_, source)| target - changed + source).collect()
    }

    /// Tries every combination of the variables that the rule sets, a block at a time, for there can be ten million.
    fn invert(&self, rule: &Rule, context: Code) -> Vec<(Code, Code)> {
        let set: Vec<Digit> = rule.set.iter().map(|&(variable, ..)| self.digits[variable]).collect();
        let total: usize = set.iter().map(|digit| digit.count as usize).product();
        let mut columns = rule.graph.table([0.0; BLOCK]);
        let mut pairs = Vec::new();
        for first in (0..total).step_by(BLOCK) {
            checkpoint();
            let sources: [Code; BLOCK] = std::array::from_fn(|lane| {
                let place = |(code, rest): (Code, u32), digit: &Digit| {
                    (code + rest % digit.count * digit.unit, rest / digit.count)
                };
                set.iter().fold((0, (first + lane) as u32), place).0
            });
            for id in rule.graph.ids() {
                let operand = |index: usize| &columns[rule.graph.operands(id).get(index).copied().unwrap_or(Id::ZERO)];
                let a = operand(0);
                let b = operand(1);
                let c = operand(2);
                columns[id] = match rule.graph.op(id) {
                    Op::Const => [rule.graph.as_constant(id).unwrap_or_default(); BLOCK],
                    Op::Input => sources.map(|source| self.digits[rule.graph.detail(id)].read(context + source)),
                    op => apply_to_block(op, a, b, c),
                };
            }
            for lane in (0..BLOCK.min(total - first)).filter(|&lane| columns[rule.when][lane].abs() > 0.0) {
                let parts = set.iter().zip(&rule.set).map(|(digit, &(_, value, _))| digit.write(columns[value][lane]));
                pairs.extend(parts.sum::<Option<Code>>().map(|target| (target, sources[lane])));
            }
        }
        pairs.sort_unstable();
        pairs
    }
}

fn apply_to_block(op: Op, a: &[f64; BLOCK], b: &[f64; BLOCK], c: &[f64; BLOCK]) -> [f64; BLOCK] {
    let mut results = [0.0; BLOCK];
    with_fixed_op!(op => for lane in 0..BLOCK {
        results[lane] = op.apply(a[lane], b[lane], c[lane]);
    });
    results
}
