//! Finds the work that is the same along a row or down a column, where the points can be read as a matrix.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::graph::{ByNode, Graph, Id, Op};
use crate::support::columns::Columns;

/// The most numbers in the table of what is the same in every row.
const MOST_TABULATED: u64 = 1 << 20;
/// Looking up more multiples of one value than this is slower than multiplying.
const MOST_MULTIPLES: usize = 8;

/// What a value changes with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Varies {
    Never,
    ByRow,
    ByColumn,
    ByPoint,
}

impl Varies {
    fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Never, only) | (only, Self::Never) => only,
            _ if self == other => self,
            _ => Self::ByPoint,
        }
    }
}

/// How the inputs repeat over successive points.
#[derive(Clone)]
pub struct Layout {
    pub row_length: u64,
    /// By input. Those beyond the end vary by point.
    inputs: Vec<Varies>,
    /// The values along any row of the inputs that vary by column.
    pub first_row: Arc<Columns>,
}

/// Successive points within one row.
pub struct Run {
    /// Which of the rows that the points touch this is.
    pub row: usize,
    pub first_column: usize,
    pub points: Range<usize>,
}

impl Layout {
    pub fn new(row_length: u64, inputs: Vec<Varies>, first_row: Columns) -> Self {
        assert!(!inputs.contains(&Varies::ByColumn) || first_row.rows() as u64 == row_length, "a whole row is given");
        Self { row_length, inputs, first_row: Arc::new(first_row) }
    }

    /// For points in no particular order: one endless row.
    pub fn scattered() -> Self {
        Self::new(u64::MAX, Vec::new(), Columns::default())
    }

    pub fn is_scattered(&self) -> bool {
        self.inputs.iter().all(|&varies| varies == Varies::ByPoint)
    }

    /// Cuts `count` points, from the one with the index `first`, at the ends of rows.
    pub fn runs(&self, first: u64, count: usize) -> Vec<Run> {
        let mut runs = Vec::new();
        let mut done = 0;
        while done < count {
            let column = (first + done as u64) % self.row_length;
            let length = (self.row_length - column).min((count - done) as u64) as usize;
            runs.push(Run { row: runs.len(), first_column: column as usize, points: done..done + length });
            done += length;
        }
        runs
    }

    /// Whether the inputs of the points from the `first` on really do repeat like this.
    pub fn holds(&self, points: &Columns, first: u64) -> bool {
        let same = |a: &[f64], b: &[f64]| bytemuck::cast_slice::<_, u64>(a) == bytemuck::cast_slice::<_, u64>(b);
        let holds_for = |run: &Run, input: usize| {
            let values = &points.column(input)[run.points.clone()];
            match self.inputs[input] {
                Varies::Never | Varies::ByRow => same(&values[1..], &values[..values.len() - 1]),
                Varies::ByColumn => same(values, &self.first_row.column(input)[run.first_column..][..values.len()]),
                Varies::ByPoint => true,
            }
        };
        self.runs(first, points.rows()).iter().all(|run| (0..self.inputs.len()).all(|input| holds_for(run, input)))
    }

    /// Gives up the table of columns if what `roots` need would not fit in it.
    pub(super) fn fitted(mut self, graph: &Graph, roots: &[Id], kept: &[Id]) -> Self {
        let varies = self.classify(graph, |id| kept.binary_search(&id).is_err());
        let leaves = graph.needed(roots.iter().copied(), |id| varies[id] != Varies::ByPoint);
        let columns = leaves.into_iter().filter(|&id| varies[id] == Varies::ByColumn).count() as u64;
        if columns.saturating_mul(self.row_length) > MOST_TABULATED {
            for varies in self.inputs.iter_mut().filter(|varies| **varies == Varies::ByColumn) {
                *varies = Varies::ByPoint;
            }
        }
        self
    }

    pub(super) fn classify(&self, graph: &Graph, may_hoist: impl Fn(Id) -> bool) -> ByNode<Varies> {
        let mut varies = graph.table(Varies::Never);
        for id in graph.ids() {
            varies[id] = match graph.op(id) {
                Op::Const => Varies::Never,
                Op::Input => self.inputs.get(graph.detail(id)).copied().unwrap_or(Varies::ByPoint),
                op if op.arity().is_none() && op != Op::Dot || !may_hoist(id) => Varies::ByPoint,
                _ => graph.operands(id).iter().fold(Varies::Never, |so_far, &operand| so_far.and(varies[operand])),
            };
        }
        varies
    }
}

/// The formulas that are better computed at every point than hoisted, in order.
pub(super) fn cheap_multiples(graph: &Graph) -> Vec<Id> {
    // Whatever is made from a kept formula is computed at every point too.
    let mut feeds_function = graph.table(false);
    for id in graph.ids().rev().filter(|&id| !graph.is_boundary(id)) {
        if feeds_function[id] || is_costly(graph.op(id)) {
            for &operand in graph.operands(id) {
                feeds_function[operand] = true;
            }
        }
    }
    let mut multiples: FxHashMap<Id, usize> = FxHashMap::default();
    let base = |id| {
        let (_, base) = graph.as_multiple(id)?;
        (graph.op(base) != Op::Const && !feeds_function[id]).then_some(base)
    };
    for base in graph.ids().filter_map(base) {
        *multiples.entry(base).or_default() += 1;
    }
    graph.ids().filter(|&id| base(id).is_some_and(|base| multiples[&base] > MOST_MULTIPLES)).collect()
}

fn is_costly(op: Op) -> bool {
    use Op::*;
    matches!(op, Exp | Expm1 | Log | Log1p | Log10 | Pow | Sin | Cos | Sinh | Cosh | Tanh | Special(_))
}
