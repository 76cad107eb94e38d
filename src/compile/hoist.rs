//! Finds the work that is the same along a row or down a column of the sweep.
//!
//! The sweep is read as a matrix: its last few dimensions make a row, and the others number the rows.

use rustc_hash::FxHashMap;

use crate::graph::{ByNode, Graph, Id, Op};
use crate::input::grid::{Grid, TABULATED};

/// Rows shorter than this would leave SIMD lanes idle.
const SHORTEST_ROW: u64 = 192;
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

#[derive(Clone)]
pub struct Layout {
    pub row_length: u64,
    /// By input. Those beyond the end vary by point.
    inputs: Vec<Varies>,
}

impl Layout {
    /// For points in no particular order: one endless row.
    pub fn scattered() -> Self {
        Self { row_length: u64::MAX, inputs: Vec::new() }
    }

    /// For successive points of the grid.
    pub fn of(grid: &Grid) -> Self {
        let (mut first_in_row, mut row_length) = (grid.lengths.len(), 1);
        while first_in_row > 0 && row_length < SHORTEST_ROW {
            first_in_row -= 1;
            row_length *= grid.lengths[first_in_row];
        }
        let in_row =
            if row_length <= TABULATED && row_length < grid.points() { Varies::ByColumn } else { Varies::ByPoint };
        let varies = |dimension: usize| if dimension < first_in_row { Varies::ByRow } else { in_row };
        Self { row_length, inputs: grid.swept.iter().map(|swept| varies(swept.dimension)).collect() }
    }

    /// Gives up the table of columns if what `roots` need would not fit in it.
    pub(super) fn fitted(mut self, graph: &Graph, roots: &[Id], kept: &[Id]) -> Self {
        let varies = self.classify(graph, |id| kept.binary_search(&id).is_err());
        let leaves = graph.needed(roots.iter().copied(), |id| varies[id] != Varies::ByPoint);
        let columns = leaves.into_iter().filter(|&id| varies[id] == Varies::ByColumn).count() as u64;
        if columns.saturating_mul(self.row_length) > MOST_TABULATED {
            self.inputs
                .iter_mut()
                .filter(|varies| **varies == Varies::ByColumn)
                .for_each(|varies| *varies = Varies::ByPoint);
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
    let mut multiples: FxHashMap<Id, usize> = FxHashMap::default();
    let base = |id| graph.as_multiple(id).map(|(_, base)| base).filter(|&base| graph.op(base) != Op::Const);
    graph.ids().filter_map(base).for_each(|base| *multiples.entry(base).or_default() += 1);
    graph.ids().filter(|&id| base(id).is_some_and(|base| multiples[&base] > MOST_MULTIPLES)).collect()
}
