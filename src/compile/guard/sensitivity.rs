//! A closer bound on a result that rests on a solve with both signs.
//!
//! Sizes go forward, and assume that no two errors cancel. But in a model of n well-joined states, the amounts still to
//! come share an error of n jumps' worth, which drops out of their differences. So this goes backward from the result,
//! and weights each error by how much the result depends on it, signs included.

use rustc_hash::FxHashMap;

use super::Guard;
use crate::compile::Precision;
use crate::graph::{ByNode, Id, Op, Value};

/// With fewer entries of the factors than this to a state, forward sizes are close enough, and far cheaper.
const LEAST_ENTRIES_PER_STATE: usize = 8;

type Terms<'g> = Vec<(Value<'g>, Value<'g>)>;

struct Backward<'a, 'g> {
    guard: &'a Guard<'g>,
    /// By node, the terms of the result's derivative by it, as far as its users have been visited.
    slopes: FxHashMap<Id, Terms<'g>>,
    /// By solve, the derivatives by its items.
    item_slopes: FxHashMap<Id, Vec<Value<'g>>>,
    /// The terms of the size.
    size: Terms<'g>,
    /// Those that stand for one rounding only.
    roundings: Terms<'g>,
}

impl<'g> Guard<'g> {
    /// The size of a result. Only f32 has so little to spare under its promise that a closer one is worth its cost.
    pub(super) fn size_of_result(&self, result: Value<'g>) -> Value<'g> {
        let forward = self.size(result);
        if self.precision != Precision::F32 {
            return forward;
        }
        let is_traced = self.traced(result.id);
        if !is_traced[result.id] {
            return forward;
        }
        let g = self.g;
        let (slopes, item_slopes, size, roundings) = Default::default();
        let mut backward = Backward { guard: self, slopes, item_slopes, size, roundings };
        backward.pass(result, g.one(), g.one());
        let nodes = g.graph().needed([result.id], |id| !is_traced[id]);
        for id in nodes.into_iter().rev() {
            backward.visit(g.value(id), is_traced[id]);
        }
        let one_rounding = g.constant(self.precision.epsilon()) / self.blur;
        // The slopes are rounded too.
        let size = g.dot(backward.size) + one_rounding * g.dot(backward.roundings) + (self.blur + self.blur) * forward;
        size.min(forward)
    }

    /// The arithmetic between dense solves that cancel and the result.
    fn traced(&self, result: Id) -> ByNode<bool> {
        let graph = self.g.graph();
        let mut is_traced = graph.table(false);
        for id in graph.needed([result], |id| graph.is_trusted(id)) {
            let operands = graph.operands(id);
            is_traced[id] = match graph.op(id) {
                Op::Solve => {
                    let pattern = graph.pattern(operands[0]);
                    let is_dense = pattern.entries() >= LEAST_ENTRIES_PER_STATE * pattern.size();
                    is_dense && self.item_sizes.contains_key(&id) && !self.stresses.contains_key(&operands[0])
                }
                Op::Item | Op::Neg | Op::Add | Op::Sub | Op::Mul | Op::Dot => operands.iter().any(|&it| is_traced[it]),
                _ => false,
            };
        }
        is_traced
    }
}

impl<'g> Backward<'_, 'g> {
    /// Adds `a b` to the result's derivative by `node`.
    fn pass(&mut self, node: Value<'g>, a: Value<'g>, b: Value<'g>) {
        let is_exact = node.as_constant().is_some_and(|constant| f64::from(constant as f32) == constant);
        if !is_exact {
            self.slopes.entry(node.id).or_default().push((a, b));
        }
    }

    fn visit(&mut self, node: Value<'g>, is_traced: bool) {
        let guard = self.guard;
        let g = guard.g;
        if let Some(by_items) = self.item_slopes.remove(&node.id) {
            return self.through_solve(node, &by_items);
        }
        let Some(slope) = self.slopes.remove(&node.id).map(|terms| g.dot(terms)) else { return };
        let operands = node.operands();
        match node.op() {
            _ if !is_traced => self.size.push((slope.abs(), guard.size(node))),
            Op::Item => {
                let states = operands[0].operands().len() - 1;
                let by_items = self.item_slopes.entry(operands[0].id).or_insert_with(|| vec![g.zero(); states]);
                by_items[g.graph().detail(node.id)] = slope;
            }
            Op::Neg => self.pass(operands[0], slope, -g.one()),
            op @ (Op::Add | Op::Sub) => {
                self.pass(operands[0], slope, g.one());
                self.pass(operands[1], slope, g.one().negated_if(op == Op::Sub));
                self.roundings.push((slope.abs(), guard.magnitude(node)));
            }
            Op::Mul => {
                self.through_products(&operands, slope);
                self.roundings.push((slope.abs(), guard.magnitude(node)));
            }
            Op::Dot => {
                self.through_products(&operands, slope);
                let magnitudes = operands.chunks(2).map(|pair| (guard.magnitude(pair[0]), guard.magnitude(pair[1])));
                self.size.push((slope.abs(), g.dot(magnitudes)));
            }
            op => unreachable!("{op:?} is not traced"),
        }
    }

    /// `factors` come in pairs.
    fn through_products(&mut self, factors: &[Value<'g>], slope: Value<'g>) {
        let guard = self.guard;
        for &[a, b] in factors.as_chunks().0 {
            self.pass(a, slope, b);
            self.pass(b, slope, a);
            // The second order matters where both factors have cancelled to nothing.
            if guard.has_cancelled(a) && guard.has_cancelled(b) {
                self.size.push((slope.abs() * (guard.blur + guard.blur), guard.size(a) * guard.size(b)));
            }
        }
    }

    /// A solution's error is the inverse times its residual, and so the result's is the residual times one more solve.
    fn through_solve(&mut self, solve: Value<'g>, by_items: &[Value<'g>]) {
        let guard = self.guard;
        let g = guard.g;
        let operands = solve.operands();
        let (&factor, given) = operands.split_first().expect("a solve has a factor");
        let solution = solve.items(given.len());
        let pattern = g.graph().pattern(factor.id).clone();
        let entries = factor.operands();
        for (row, slope) in g.solve(Op::SolveTransposed, factor, by_items).into_iter().enumerate() {
            self.pass(given[row], slope, g.one());
            // Each rate acts on a difference, so what all the states share gives its error no hold.
            let change = |at| {
                if at == pattern.diagonal(row) { -solution[row] } else { solution[pattern.column(at)] - solution[row] }
            };
            let terms = || pattern.row(row).map(|at| (entries[at], change(at)));
            let residual = given[row] + g.dot(terms());
            let of_rates = g.dot(terms().map(|(rate, change)| (rate, change.abs())));
            self.size.push((slope.abs(), of_rates + residual.abs() / guard.blur));
        }
    }
}
