//! A fill-reducing elimination order, and the pattern of the factors that it leads to.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use crate::support::cancel::checkpoint;

/// Where the entries of `L` and `U` are, in elimination order.
///
/// Entries are stored by rows: those of `L`, the diagonal, then those of `U`.
#[derive(Debug, PartialEq, Eq)]
pub struct Pattern {
    /// The state eliminated at each step.
    pub order: Vec<usize>,
    pub columns: Vec<u32>,
    pub row_starts: Vec<u32>,
    pub diagonals: Vec<u32>,
}

impl Pattern {
    /// Orders `size` states joined by these `(from, to)` pairs, by Markowitz's rule: next comes the state whose
    /// elimination touches the fewest entries. Among equals, the highest-numbered goes first.
    pub fn new(size: usize, edges: impl Iterator<Item = (usize, usize)>) -> Self {
        let mut targets = vec![Vec::new(); size];
        let mut sources = vec![Vec::new(); size];
        for (from, to) in edges.filter(|(from, to)| from != to) {
            targets[from].push(to as u32);
            sources[to].push(from as u32);
        }
        for list in targets.iter_mut().chain(&mut sources) {
            list.sort_unstable();
            list.dedup();
        }
        let order = eliminate(&mut targets, &mut sources);
        let sparse_steps = order.len();
        Self::assemble(completed(order, size), sparse_steps, &targets, &sources)
    }

    /// `targets` and `sources` are each state's neighbours when it was eliminated. After `sparse_steps` all are joined.
    fn assemble(order: Vec<usize>, sparse_steps: usize, targets: &[Vec<u32>], sources: &[Vec<u32>]) -> Self {
        let size = order.len();
        let mut step_of = vec![0; size];
        for (step, &state) in order.iter().enumerate() {
            step_of[state] = step;
        }
        let mut rows = vec![Vec::new(); size];
        for (step, &state) in order[..sparse_steps].iter().enumerate() {
            for &source in sources[state].iter() {
                rows[step_of[source as usize]].push(step as u32);
            }
            rows[step].push(step as u32);
            rows[step].extend(targets[state].iter().map(|&target| step_of[target as usize] as u32));
        }
        let mut pattern = Self { order, columns: Vec::new(), row_starts: vec![0], diagonals: Vec::new() };
        for (step, mut row) in rows.into_iter().enumerate() {
            if step >= sparse_steps {
                row.extend(sparse_steps as u32..size as u32);
            }
            row.sort_unstable();
            pattern
                .diagonals
                .push((pattern.columns.len() + row.partition_point(|&column| column < step as u32)) as u32);
            pattern.columns.extend(row);
            pattern.row_starts.push(pattern.columns.len() as u32);
        }
        pattern
    }

    pub fn size(&self) -> usize {
        self.order.len()
    }

    pub fn entries(&self) -> usize {
        self.columns.len()
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> Range<usize> {
        self.row_starts[row] as usize..self.row_starts[row + 1] as usize
    }

    #[inline(always)]
    pub fn lower(&self, row: usize) -> Range<usize> {
        self.row_starts[row] as usize..self.diagonal(row)
    }

    #[inline(always)]
    pub fn diagonal(&self, row: usize) -> usize {
        self.diagonals[row] as usize
    }

    #[inline(always)]
    pub fn upper(&self, row: usize) -> Range<usize> {
        self.diagonal(row) + 1..self.row_starts[row + 1] as usize
    }

    /// The column of the entry at this place.
    pub fn column(&self, at: usize) -> usize {
        self.columns[at] as usize
    }

    /// The position of an entry that is in the pattern.
    pub fn position(&self, row: usize, column: usize) -> usize {
        let offset = self.columns[self.row(row)].binary_search(&(column as u32));
        self.row(row).start + offset.expect("the entry is in the pattern")
    }

    /// The multiplications that one factorisation takes.
    pub fn work(&self) -> u64 {
        let lower = (0..self.size()).flat_map(|row| &self.columns[self.lower(row)]);
        lower.map(|&k| self.upper(k as usize).len() as u64 + 2).sum::<u64>() + self.entries() as u64
    }
}

/// Eliminates until what is left is nearly dense, where order no longer matters.
fn eliminate(targets: &mut [Vec<u32>], sources: &mut [Vec<u32>]) -> Vec<usize> {
    let size = targets.len();
    let cost = |targets: &[Vec<u32>], sources: &[Vec<u32>], state: usize| targets[state].len() * sources[state].len();
    let mut queue: BinaryHeap<_> = (0..size).map(|state| (Reverse(cost(targets, sources, state)), state)).collect();
    let mut order = Vec::new();
    let mut gone = vec![false; size];
    while let Some((Reverse(queued_cost), state)) = queue.pop() {
        if gone[state] || queued_cost != cost(targets, sources, state) {
            continue;
        }
        let others = size - order.len() - 1;
        if others > 16 && 3 * queued_cost > 2 * others * others {
            break;
        }
        checkpoint();
        gone[state] = true;
        order.push(state);
        let onward = targets[state].clone();
        let inward = sources[state].clone();
        for &source in &inward {
            bypass(&mut targets[source as usize], source, state as u32, &onward);
        }
        for &target in &onward {
            bypass(&mut sources[target as usize], target, state as u32, &inward);
        }
        let touched = inward.iter().chain(&onward).map(|&other| other as usize);
        queue.extend(touched.map(|other| (Reverse(cost(targets, sources, other)), other)));
    }
    order
}

/// In `owner`'s sorted list of neighbours, replaces `gone` by its neighbours.
fn bypass(list: &mut Vec<u32>, owner: u32, gone: u32, beyond: &[u32]) {
    list.extend(beyond);
    // The stable sort merges two sorted runs in linear time.
    list.sort();
    list.dedup();
    list.retain(|&other| other != owner && other != gone);
}

fn completed(mut order: Vec<usize>, size: usize) -> Vec<usize> {
    let mut placed = vec![false; size];
    for &state in order.iter() {
        placed[state] = true;
    }
    order.extend((0..size).rev().filter(|&state| !placed[state]));
    order
}
