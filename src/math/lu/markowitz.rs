//! The order for small or thin factors, by Markowitz's rule: next comes the state whose elimination touches the fewest
//! entries. Among equals, the highest-numbered goes first.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::links::{Links, steps_of};
use crate::support::cancel::checkpoint;

/// Up to this many entries, the factors of eight points stay in the caches, and rows are quicker than panels.
const FEW_ENTRIES: usize = 200_000;
/// Larger factors count as thin if they are at most so many times the matrix, and it has no more than so many to a row.
const MOST_GROWTH: usize = 2;
const MOST_ENTRIES_PER_ROW: usize = 16;
/// The length of all the lists that are merged, beyond a few for each entry. A hub with many neighbours exceeds that.
const MOST_EFFORT: usize = 40_000_000;

/// The order, and the links between its steps with their fill. `None` if the factors are neither small nor thin.
pub fn filled(links: &Links) -> Option<(Vec<usize>, Links)> {
    let size = links.size();
    let most_entries = FEW_ENTRIES.max((MOST_GROWTH * links.entries()).min(MOST_ENTRIES_PER_ROW * size));
    let lists = |links: &Links| (0..size).map(|state| links.of(state).to_vec()).collect();
    let mut neighbours =
        Neighbours { targets: lists(links), sources: lists(&links.reversed()), entries: links.entries(), effort: 0 };
    let sparse = neighbours.eliminate(most_entries)?;
    let sparse_steps = sparse.len();
    let order = completed(sparse, size);

    // Each state has kept the neighbours that it had when it was eliminated. Those that are left are all joined.
    let steps = steps_of(&order);
    let mut edges = Vec::new();
    for (step, &state) in order[..sparse_steps].iter().enumerate() {
        edges.extend(neighbours.sources[state].iter().map(|&source| (steps[source as usize], step)));
        edges.extend(neighbours.targets[state].iter().map(|&target| (step, steps[target as usize])));
    }
    let dense = (sparse_steps..size).flat_map(|row| (sparse_steps..size).map(move |column| (row, column)));
    Some((order, Links::new(size, edges.into_iter().chain(dense))))
}

struct Neighbours {
    targets: Vec<Vec<u32>>,
    sources: Vec<Vec<u32>>,
    /// Of the factors, with the fill so far.
    entries: usize,
    effort: usize,
}

impl Neighbours {
    fn cost(&self, state: usize) -> usize {
        self.targets[state].len() * self.sources[state].len()
    }

    /// Eliminates until what is left is nearly dense, where order no longer matters.
    fn eliminate(&mut self, most_entries: usize) -> Option<Vec<usize>> {
        let size = self.targets.len();
        let mut queue: BinaryHeap<_> = (0..size).map(|state| (Reverse(self.cost(state)), state)).collect();
        let mut order = Vec::new();
        let mut gone = vec![false; size];
        while let Some((Reverse(queued_cost), state)) = queue.pop().filter(|_| order.len() < size) {
            if gone[state] || queued_cost != self.cost(state) {
                continue;
            } else if self.entries > most_entries || self.effort > MOST_EFFORT + 4 * most_entries {
                return None;
            }
            let others = size - order.len() - 1;
            if others > 16 && 3 * queued_cost > 2 * others * others {
                break;
            }
            checkpoint();
            gone[state] = true;
            order.push(state);
            self.bypass(state);
            let touched = self.sources[state].iter().chain(&self.targets[state]).map(|&other| other as usize);
            queue.extend(touched.map(|other| (Reverse(self.cost(other)), other)));
        }
        Some(order)
    }

    /// Joins a state's sources to its targets.
    fn bypass(&mut self, state: usize) {
        let onward = std::mem::take(&mut self.targets[state]);
        let inward = std::mem::take(&mut self.sources[state]);
        for &source in &inward {
            let list = &mut self.targets[source as usize];
            let kept = list.len() - 1;
            replace(list, source, state as u32, &onward);
            self.entries += list.len() - kept;
            self.effort += list.len();
        }
        for &target in &onward {
            let list = &mut self.sources[target as usize];
            replace(list, target, state as u32, &inward);
            self.effort += list.len();
        }
        self.targets[state] = onward;
        self.sources[state] = inward;
    }
}

/// In `owner`'s sorted list of neighbours, replaces `gone` by its neighbours.
fn replace(list: &mut Vec<u32>, owner: u32, gone: u32, beyond: &[u32]) {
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
