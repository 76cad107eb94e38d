//! Computations as graphs of operations, in which equal nodes are one node.
//!
//! A graph has two layers. *Formulas* are what the user wrote, and mean what [`Extended`] arithmetic makes of them.
//! Above the `Given` and `Rate` nodes lie the *statistics*, which mean what exact arithmetic would make of them; they
//! are built with [`Value`].

mod derivative;
mod flatness;
mod formula;
mod index;
mod interval;
mod iteration;
mod op;
mod special;
mod value;
mod work;

use std::ops::{Index, IndexMut};
use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::math::Extended;
use crate::math::lu::Pattern;
use crate::math::propagation::Wiring;
pub use derivative::{Dependents, Differentiator, Variable};
pub use flatness::{Flatness, is_stepwise};
pub use formula::Formula;
pub use interval::Interval;
pub use iteration::{FOUND, Iteration, Round, resolution};
pub use op::Op;
pub(crate) use op::{formulas_only, not_scalar, steering, with_fixed_op, with_items};
pub use special::{Special, is_in_safe_range};
pub use value::{Builder, Value};
pub use work::USUAL_ROUNDS;

/// A node of a [`Graph`]. Operands always come before their users.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct Id(u32);

impl Id {
    pub const ZERO: Self = Self(0);
    pub const ONE: Self = Self(1);
}

/// The words hold operands or the place of a list of them; the last holds the detail of nodes that have one.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Node {
    op: Op,
    words: [Id; 3],
}

#[derive(Clone, PartialEq)]
pub struct Graph {
    nodes: Vec<Node>,
    lists: Vec<Id>,
    index: index::Index,
    patterns: Vec<Arc<Pattern>>,
    wirings: Vec<Arc<Wiring>>,
    iterations: Vec<Arc<Iteration>>,
}

impl Default for Graph {
    fn default() -> Self {
        let (nodes, lists, index, patterns, wirings, iterations) = Default::default();
        let mut graph = Self { nodes, lists, index, patterns, wirings, iterations };
        graph.constant(0.0);
        graph.constant(1.0);
        graph
    }
}

impl Graph {
    pub fn ids(&self) -> impl DoubleEndedIterator<Item = Id> + use<> {
        (0..self.nodes.len() as u32).map(Id)
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn op(&self, id: Id) -> Op {
        self.node(id).op
    }

    #[inline]
    pub fn operands(&self, id: Id) -> &[Id] {
        let Node { op, words } = self.node(id);
        match op.arity() {
            Some(arity) => &words[..arity],
            None => &self.lists[words[0].0 as usize..][..words[1].0 as usize],
        }
    }

    /// Which input or item this is, or which pattern it uses.
    pub fn detail(&self, id: Id) -> usize {
        self.node(id).words[2].0 as usize
    }

    pub fn as_constant(&self, id: Id) -> Option<f64> {
        let Node { op, words } = self.node(id);
        (*op == Op::Const).then(|| f64::from_bits(u64::from(words[0].0) << 32 | u64::from(words[1].0)))
    }

    /// The value of a constant, even of one that no f64 holds.
    pub fn as_extended(&self, id: Id) -> Option<Extended> {
        match (self.op(id), self.operands(id)) {
            (Op::Special(Special::Scale), &[mantissa, exponent]) => {
                Some(Extended::scaled(self.as_constant(mantissa)?, self.as_constant(exponent)? as i64))
            }
            _ => self.as_constant(id).map(Extended::from),
        }
    }

    /// The pattern of a `Factor` or a `ComplexSolve`.
    pub fn pattern(&self, id: Id) -> &Arc<Pattern> {
        &self.patterns[self.detail(id)]
    }

    pub fn patterns(&self) -> &[Arc<Pattern>] {
        &self.patterns
    }

    pub fn wiring(&self, propagator: Id) -> &Arc<Wiring> {
        &self.wirings[self.detail(propagator)]
    }

    pub fn iteration(&self, id: Id) -> &Arc<Iteration> {
        &self.iterations[self.detail(id)]
    }

    fn node(&self, id: Id) -> &Node {
        &self.nodes[id.0 as usize]
    }

    pub fn constant(&mut self, value: f64) -> Id {
        let bits = (value + 0.0).to_bits();
        self.intern(Op::Const, [Id((bits >> 32) as u32), Id(bits as u32), Id(0)], &[])
    }

    pub fn extended_constant(&mut self, value: Extended) -> Id {
        if value.fits_f64() {
            return self.constant(value.to_f64());
        }
        let parts = [value.mantissa, value.exponent as f64].map(|part| self.constant(part));
        self.add(Op::Special(Special::Scale), &parts, 0)
    }

    pub fn input(&mut self, index: usize) -> Id {
        self.add(Op::Input, &[], index)
    }

    /// Adds a node exactly as described.
    pub fn add(&mut self, op: Op, operands: &[Id], detail: usize) -> Id {
        assert!(op.arity().is_none_or(|arity| arity == operands.len()), "{op:?} with {} operands", operands.len());
        debug_assert!(
            operands.iter().all(|operand| (operand.0 as usize) < self.len()),
            "operands come before their users"
        );
        let mut words = [Id(0), Id(0), Id(detail as u32)];
        if op.arity().is_some() {
            words[..operands.len()].copy_from_slice(operands);
        }
        self.intern(op, words, operands)
    }

    /// The detail that stands for this pattern.
    pub fn add_pattern(&mut self, pattern: Arc<Pattern>) -> usize {
        index_of(&mut self.patterns, pattern)
    }

    pub fn add_wiring(&mut self, wiring: Wiring) -> usize {
        index_of(&mut self.wirings, Arc::new(wiring))
    }

    pub fn add_iteration(&mut self, iteration: Arc<Iteration>) -> usize {
        index_of(&mut self.iterations, iteration)
    }

    /// Adds an operation of a formula, simplified only in ways that its arithmetic cannot tell.
    pub fn formula(&mut self, op: Op, operands: &[Id]) -> Id {
        let known = [0, 1, 2].map(|i| operands.get(i).map_or(Some(Extended::ZERO), |&id| self.as_extended(id)));
        let is_small_power = |power: f64| power.fract() == 0.0 && (1.0..=8.0).contains(&power);
        match (op, operands, known) {
            (Op::Pow, &[base, _], [_, Some(power), _]) if is_small_power(power.to_f64()) => {
                (1..power.to_f64() as u32).fold(base, |product, _| self.formula(Op::Mul, &[product, base]))
            }
            (_, _, [Some(a), Some(b), Some(c)]) => self.extended_constant(apply(op, a, b, c)),
            (Op::If, &[_, _, otherwise], [Some(condition), ..]) if condition == 0.0 => otherwise,
            (Op::If, &[_, then, _], [Some(condition), ..]) if !condition.is_nan() => then,
            (Op::Neg, &[x], _) if self.op(x) == Op::Neg => self.operands(x)[0],
            (Op::Add | Op::Sub, &[x, Id::ZERO], _) | (Op::Add, &[Id::ZERO, x], _) => x,
            (Op::Mul | Op::Div, &[x, Id::ONE], _) | (Op::Mul, &[Id::ONE, x], _) => x,
            (Op::Sub, &[Id::ZERO, x], _) => self.formula(Op::Neg, &[x]),
            (Op::Add | Op::Mul, &[a, b], _) => self.add(op, &[a.min(b), a.max(b)], 0),
            _ => self.add(op, operands, 0),
        }
    }

    /// If the node is a constant times something else, those two.
    pub fn as_multiple(&self, id: Id) -> Option<(f64, Id)> {
        let (Op::Mul, &[a, b]) = (self.op(id), self.operands(id)) else { return None };
        self.as_constant(a).map(|factor| (factor, b)).or_else(|| self.as_constant(b).map(|factor| (factor, a)))
    }

    /// The nodes that `roots` need, in order. Operands of nodes for which `is_leaf` holds are not followed.
    pub fn needed(&self, roots: impl IntoIterator<Item = Id>, is_leaf: impl Fn(Id) -> bool) -> Vec<Id> {
        let mut is_needed = self.table(false);
        for root in roots {
            is_needed[root] = true;
        }
        for id in self.ids().rev() {
            if is_needed[id] && !is_leaf(id) {
                for &operand in self.operands(id).iter() {
                    is_needed[operand] = true;
                }
            }
        }
        self.ids().filter(|&id| is_needed[id]).collect()
    }

    /// Of the nodes that `roots` need, those that are not done yet, in order. It costs only as much as there are.
    pub fn still_needed(
        &self,
        roots: impl IntoIterator<Item = Id>,
        is_done: impl Fn(Id) -> bool,
        is_leaf: impl Fn(Id) -> bool,
    ) -> Vec<Id> {
        let mut found = FxHashSet::default();
        let mut pending = Vec::from_iter(roots);
        while let Some(id) = pending.pop() {
            if !is_done(id) && found.insert(id) && !is_leaf(id) {
                pending.extend(self.operands(id));
            }
        }
        let mut found = Vec::from_iter(found);
        found.sort_unstable();
        found
    }

    /// The inputs that `roots` depend on.
    pub fn inputs_of(&self, roots: impl IntoIterator<Item = Id>) -> Vec<usize> {
        let needed = self.needed(roots, |_| false);
        needed.into_iter().filter(|&id| self.op(id) == Op::Input).map(|id| self.detail(id)).collect()
    }

    /// Whether a node is where the statistics take over from the formulas.
    pub fn is_boundary(&self, id: Id) -> bool {
        matches!(self.op(id), Op::Given | Op::Rate)
    }

    /// Whether the statistics take a node as exact, however it came about.
    pub fn is_trusted(&self, id: Id) -> bool {
        self.is_boundary(id) || self.op(id) == Op::Trial
    }

    /// One `value` for each node.
    pub fn table<T: Clone>(&self, value: T) -> ByNode<T> {
        ByNode(vec![value; self.nodes.len()])
    }

    /// The values of a graph of formulas at one point. Inputs that are not given are not a number.
    pub fn evaluate(&self, inputs: &[f64]) -> ByNode<Extended> {
        let mut values = self.table(Extended::ZERO);
        for id in self.ids() {
            values[id] = self.formula_value(id, inputs, &values);
        }
        values
    }

    /// The value of one node of a formula, from those of its operands.
    #[inline]
    pub fn formula_value(&self, id: Id, inputs: &[f64], values: &ByNode<Extended>) -> Extended {
        let Node { op, words } = self.node(id);
        match self.as_constant(id) {
            Some(constant) => constant.into(),
            None if *op == Op::Input => inputs.get(self.detail(id)).copied().unwrap_or(f64::NAN).into(),
            None => apply(*op, values[words[0]], values[words[1]], values[words[2]]),
        }
    }
}

/// One copy for all scalar code, since the operation's own is always inlined.
#[inline(never)]
pub fn apply(op: Op, a: Extended, b: Extended, c: Extended) -> Extended {
    op.apply_extended(a, b, c)
}

fn index_of<T: PartialEq>(known: &mut Vec<T>, item: T) -> usize {
    known.iter().position(|other| *other == item).unwrap_or_else(|| {
        known.push(item);
        known.len() - 1
    })
}

/// Something for each node of a graph.
#[derive(Clone)]
pub struct ByNode<T>(Vec<T>);

impl<T> Index<Id> for ByNode<T> {
    type Output = T;

    #[inline]
    fn index(&self, id: Id) -> &T {
        &self.0[id.0 as usize]
    }
}

impl<T> IndexMut<Id> for ByNode<T> {
    #[inline]
    fn index_mut(&mut self, id: Id) -> &mut T {
        &mut self.0[id.0 as usize]
    }
}
