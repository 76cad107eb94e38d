//! Splits the output formulas into the statistics that they need and the arithmetic on those.

use super::binder::{Binder, Context};
use super::formula::{self, Expr};
use super::lowering::{Lowering, State};
use super::scope::Scope;
use super::statistic::Statistic;
use super::{Name, NamedFormula, unknown};
use crate::graph::{Dependents, Graph, Id, Op};
use crate::support::error::Result;
use crate::support::source::Placed;
use crate::support::status::Status;

pub struct Output {
    pub name: Name,
    pub formula: Expr,
    pub node: Id,
}

/// The inputs of `graph` are the problem's, and then the statistics.
#[derive(Default)]
pub struct Outputs {
    pub graph: Graph,
    /// The nodes of the problem's inputs.
    pub inputs: Vec<Id>,
    pub columns: Vec<Output>,
    pub statistics: Vec<Statistic>,
    /// The formulas of the state that statistics average.
    pub state_formulas: Vec<Expr>,
    /// The times at which statistics are taken, each placed at its call.
    pub times: Vec<Placed<Expr>>,
    /// Which statistic is the derivative of which.
    pub dependents: Dependents,
    /// Only the outputs of a search's trials have these.
    pub errors: Option<Errors>,
}

/// The inputs that follow the statistics, and bound their errors.
#[derive(Clone, Copy)]
pub struct Errors {
    /// From here on there is one for each statistic: its absolute error.
    pub first: usize,
    /// A relative error, which all the statistics have beside that.
    pub relative: usize,
    /// Whether large errors, too, reach the outputs as their derivatives say.
    pub are_smooth: bool,
}

impl Outputs {
    pub fn new(written: &[NamedFormula], scope: &Scope, inputs: usize) -> Result<Self> {
        let mut binder = Binder::new(written, scope, inputs);
        for (index, (name, formula)) in written.iter().cloned().enumerate() {
            let node = binder.output(index, Context::default())?;
            binder.outputs.columns.push(Output { name, formula, node });
        }
        Ok(binder.outputs.finished())
    }

    /// Once it has all its columns.
    pub(super) fn finished(mut self) -> Self {
        let mut pending = self.statistics_in(self.columns.iter().map(|output| output.node));
        pending.extend((0..self.statistics.len()).filter(|&index| self.statistics[index].is_wanted));
        let mut is_done = vec![false; self.statistics.len()];
        while let Some(index) = pending.pop() {
            if !std::mem::replace(&mut is_done[index], true) {
                self.statistics[index].is_wanted = true;
                pending.extend(self.needs(index));
            }
        }
        self.mark_operands();
        self
    }

    /// How many inputs the graph has.
    pub fn width(&self) -> usize {
        self.errors.map_or(self.inputs.len() + self.statistics.len(), |errors| errors.relative + 1)
    }

    /// The statistics that these nodes depend on directly.
    pub fn statistics_in(&self, nodes: impl IntoIterator<Item = Id>) -> Vec<usize> {
        let inputs = self.graph.inputs_of(nodes).into_iter().filter_map(|input| input.checked_sub(self.inputs.len()));
        inputs.filter(|&index| index < self.statistics.len()).collect()
    }

    /// The nodes in a statistic's arguments, thresholds and formula of the state.
    pub(super) fn nodes_within(&self, statistic: usize) -> Vec<Id> {
        let kind = &self.statistics[statistic].kind;
        let mut nodes = kind.arguments();
        nodes.extend(kind.comparisons().iter().map(|comparison| comparison.threshold));
        for part in kind.state_formulas().into_iter().flat_map(|formula| self.state_formulas[formula].parts()) {
            if let formula::Kind::Node(node) = part.kind {
                nodes.push(node);
            }
        }
        nodes
    }

    /// The statistics of earlier stages that go into one. A derivative takes their derivatives too.
    fn needs(&self, statistic: usize) -> Vec<usize> {
        let nodes = self.nodes_within(statistic);
        let mut needs = if nodes.is_empty() { Vec::new() } else { self.statistics_in(nodes) };
        for &by in &self.statistics[statistic].by {
            for at in 0..needs.len() {
                needs.push(self.dependents.0[&(self.inputs.len() + needs[at], by)] - self.inputs.len());
            }
        }
        needs
    }

    fn mark_operands(&mut self) {
        let formulas = self.columns.iter().map(|output| output.node).filter(|&node| self.graph.op(node) != Op::Input);
        let arguments = self.statistics.iter().flat_map(|statistic| statistic.kind.arguments());
        for index in self.statistics_in(formulas.chain(arguments)) {
            self.statistics[index].is_operand = true;
        }
    }

    /// A formula of the columns, parameters and definitions, as a node of a copy of the graph.
    /// That has one more input: the number of the row's status.
    pub fn condition(&self, mut formula: Expr, scope: &Scope) -> Result<(Graph, Id)> {
        let mut graph = self.graph.clone();
        let status = graph.input(self.inputs.len() + self.statistics.len());
        self.name_columns(&mut formula, scope, status)?;
        scope.check(&formula)?;
        let node = Lowering::new(scope, &self.inputs, State::None).lower(&mut graph, &formula)?;
        Ok((graph, node))
    }

    fn name_columns(&self, formula: &mut Expr, scope: &Scope, status: Id) -> Result<()> {
        if let formula::Kind::Text(name) = &formula.kind {
            let unknown =
                || formula.span.error(format!("`{name}` is not a status")).suggest(name, Status::ALL.map(Status::name));
            formula.kind = formula::Kind::Number(Status::named(name.as_bytes()).ok_or_else(unknown)?.code());
        } else if formula.as_name() == Some("status") {
            formula.kind = formula::Kind::Node(status);
        } else if let Some(name) = formula.as_name() {
            let names: Vec<&str> = self.columns.iter().map(|output| output.name.value.as_str()).collect();
            match names.iter().position(|known| *known == name) {
                Some(index) => formula.kind = formula::Kind::Node(self.columns[index].node),
                None if scope.meaning(name).is_none() => return Err(unknown::name(scope, formula, name, &names)),
                None => {}
            }
        }
        formula.children_mut().into_iter().try_for_each(|child| self.name_columns(child, scope, status))
    }
}
