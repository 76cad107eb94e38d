//! Rewrites a guarded plan in the operations that a kernel has: contractions become chains of fused multiply-adds,
//! and small factorisations straight-line code in which every zero has vanished.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::graph::{Builder, ByNode, Graph, Id, Iteration, Op, Value};
use crate::math::Field;
use crate::math::lu::{self, pivoted::Pivoted};

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    /// Nothing but scalar operations.
    Straight,
    /// Factorisations and solves stay, for loops to run.
    Loops,
    /// So do the contractions of their results.
    Workgroup,
}

pub struct Unrolled {
    /// What has become of each node.
    pub nodes: ByNode<Id>,
    /// The rewritten nodes that involve no linear algebra.
    pub prepared: Vec<Id>,
}

enum Expansion<'g> {
    Items(Vec<Value<'g>>),
    Factors { entries: Vec<Value<'g>>, pivots: Vec<Value<'g>> },
    Pivoted(Pivoted<Value<'g>>),
}

/// Gives the rows to exchange in a `PivotedFactor`, which straight-line code must fix once and for all.
pub type Pivoting<'a> = &'a dyn Fn(&Graph, Id) -> Vec<usize>;

pub fn unroll(g: &Builder, roots: &[Id], style: Style, pivoting: Pivoting) -> Unrolled {
    rewrite(g, roots, style, pivoting, false)
}

/// Nothing is hoisted out of the round of an iteration, so all of one counts as linear algebra.
fn rewrite(g: &Builder, roots: &[Id], style: Style, pivoting: Pivoting, is_round: bool) -> Unrolled {
    let (needed, mut nodes, mut is_solved) = {
        let graph = g.graph();
        (graph.needed(roots.iter().copied(), |id| graph.is_boundary(id)), graph.table(Id::ZERO), graph.table(false))
    };
    let mut expansions = FxHashMap::default();
    for &id in &needed {
        let old = g.value(id);
        let detail = g.graph().detail(id);
        let op = old.op();
        let sources = old.operands();
        let operands: Vec<Value> = sources.iter().map(|source| g.value(nodes[source.id])).collect();
        is_solved[id] = is_round
            || matches!(op, Op::Factor | Op::PivotedFactor | Op::Propagator | Op::Iterate)
            || sources.iter().any(|source| is_solved[source.id]);
        let expansion = match op {
            Op::Factor if style == Style::Straight => {
                let pattern = g.graph().pattern(id).clone();
                let mut entries = operands.clone();
                Some(Expansion::Factors { pivots: lu::factored(&pattern, &mut entries), entries })
            }
            Op::PivotedFactor => {
                let exchanges = pivoting(&g.graph(), id);
                Some(Expansion::Pivoted(Pivoted::new(operands.clone(), |step, _| exchanges[step] - step)))
            }
            Op::Solve | Op::SolveTransposed | Op::PivotedSolve => expansions.get(&sources[0].id).map(|factors| {
                let mut given = operands[1..].to_vec();
                let pattern = || g.graph().pattern(sources[0].id).clone();
                match factors {
                    Expansion::Factors { entries, .. } if op == Op::Solve => lu::solve(&pattern(), entries, &mut given),
                    Expansion::Factors { entries, .. } => lu::solve_transposed(&pattern(), entries, &mut given),
                    Expansion::Pivoted(factors) => factors.solve(&mut given),
                    Expansion::Items(_) => unreachable!("a solve follows its factor"),
                }
                Expansion::Items(given)
            }),
            _ => None,
        };
        if let Some(expansion) = expansion {
            expansions.insert(id, expansion);
            continue;
        }
        let new = match (op, &operands[..], sources.first().and_then(|source| expansions.get(&source.id))) {
            (Op::Const, ..) => old,
            (Op::Given | Op::Rate, ..) => sources[0],
            (Op::Item, _, Some(Expansion::Items(items) | Expansion::Factors { pivots: items, .. })) => items[detail],
            (Op::Item, _, Some(Expansion::Pivoted(factors))) => factors.pivots[detail],
            (Op::Trial | Op::Within, ..) => operands[0],
            (Op::Branch, &[sign, a, b], _) => g.zero().is_below(sign).choose(a, b),
            (Op::Iterate, ..) => {
                let round = unrolled_round(g.graph().iteration(id), style, pivoting);
                let detail = g.edit().add_iteration(Arc::new(round));
                g.node(op, operands, detail)
            }
            (Op::Neg, &[x], _) => -x,
            (Op::Abs, &[x], _) => x.signed().1.apply(op),
            (Op::Add, &[a, b], _) => a + b,
            (Op::Sub, &[a, b], _) => a - b,
            (Op::Mul, &[a, b], _) => a * b,
            (Op::Dot, ..) if style == Style::Workgroup && is_solved[id] => shared_contraction(g, &operands),
            (Op::Dot, ..) => fused_contraction(g, &operands),
            _ => g.node(op, operands, detail),
        };
        nodes[id] = new.id;
    }
    let prepared = needed.into_iter().filter(|&id| !is_solved[id]).map(|id| nodes[id]).collect();
    Unrolled { nodes, prepared }
}

fn unrolled_round(iteration: &Iteration, style: Style, pivoting: Pivoting) -> Iteration {
    let g = Builder::new(iteration.graph.clone());
    let Unrolled { nodes, .. } = rewrite(&g, &iteration.results, style, pivoting, true);
    Iteration { results: iteration.results.iter().map(|&id| nodes[id]).collect(), graph: g.finish() }
}

/// Long sums get several accumulators, so that each addition need not wait for the last.
fn fused_contraction<'g>(g: &'g Builder, operands: &[Value<'g>]) -> Value<'g> {
    let mut sums = vec![g.zero(); (operands.len() / 24).clamp(1, 4)];
    for (index, pair) in operands.chunks(2).enumerate() {
        let sum = index % sums.len();
        sums[sum] = pair[0].times_plus(pair[1], sums[sum]);
    }
    sums.into_iter().fold(g.zero(), |total, sum| total + sum)
}

/// Long sums become a tree of short ones, so that the lanes of a workgroup share them.
fn shared_contraction<'g>(g: &'g Builder, operands: &[Value<'g>]) -> Value<'g> {
    const TERMS: usize = 16;
    if operands.len() <= 2 * TERMS {
        return g.dot(operands.chunks(2).map(|pair| (pair[0], pair[1])));
    }
    shared_contraction(
        g,
        &operands.chunks(2 * TERMS).flat_map(|part| [shared_contraction(g, part), g.one()]).collect::<Vec<_>>(),
    )
}
