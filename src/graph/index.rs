//! Finds the node that equals a new one.
//!
//! A node is filed under the first of its operands that has room, and so beside what has just been looked at. In a graph
//! of millions of nodes, a hash table would miss the caches every time. It keeps only what finds no such place.

use rustc_hash::FxHashMap;

use super::{Graph, Id, Node, Op};
use crate::support::cancel::checkpoint;

/// The nodes that are filed under one.
const MOST_FILED: usize = 4;
/// The operands that are tried.
const MOST_TRIED: usize = 3;
/// It has no operands, and so is filed under none.
const NONE: Id = Id::ZERO;

#[derive(Clone, Default, PartialEq)]
pub struct Index {
    /// By node.
    files: Vec<File>,
    /// By node with several results, and by item.
    items: FxHashMap<Id, Vec<Id>>,
    /// The constants that count up from zero, as the numbers of a long chain's states do.
    counts: Vec<Id>,
    others: FxHashMap<Node, Id>,
    /// By the digest of their operands.
    other_lists: FxHashMap<(Op, Id, u128), Id>,
}

#[derive(Clone, Copy, PartialEq)]
struct File {
    /// The last node that was filed under this one, and the one that was filed in the same place before this one.
    last: Id,
    previous: Id,
}

impl Graph {
    /// For an operation with a list, only the last of the `words` counts.
    pub(super) fn intern(&mut self, op: Op, words: [Id; 3], operands: &[Id]) -> Id {
        // Whatever plans or compiles for long keeps coming through here.
        checkpoint();
        let new = Id(self.nodes.len() as u32);
        let mut node = Node { op, words };
        let mut file = File { last: NONE, previous: NONE };
        let found = match self.find_filed(node, operands) {
            Place::Taken(known) => known,
            Place::Under(operand) => {
                file.previous = std::mem::replace(&mut self.index.files[operand.0 as usize].last, new);
                new
            }
            Place::Elsewhere => self.index.find_elsewhere(node, operands, new),
        };
        if found == new {
            if op.arity().is_none() {
                node.words = [Id(self.lists.len() as u32), Id(operands.len() as u32), words[2]];
                self.lists.extend(operands);
            }
            self.nodes.push(node);
            self.index.files.push(file);
        }
        found
    }

    fn find_filed(&self, node: Node, operands: &[Id]) -> Place {
        let is_equal = |id: Id| match node.op.arity() {
            Some(_) => *self.node(id) == node,
            None => self.op(id) == node.op && self.node(id).words[2] == node.words[2] && self.operands(id) == operands,
        };
        for &operand in operands.iter().take(if node.op == Op::Item { 0 } else { MOST_TRIED }) {
            let mut filed = self.index.files[operand.0 as usize].last;
            for _ in 0..MOST_FILED {
                if filed == NONE {
                    return Place::Under(operand);
                } else if is_equal(filed) {
                    return Place::Taken(filed);
                }
                filed = self.index.files[filed.0 as usize].previous;
            }
        }
        Place::Elsewhere
    }
}

enum Place {
    Taken(Id),
    Under(Id),
    Elsewhere,
}

impl Index {
    /// The equal node, which is the `new` one if there is no other.
    fn find_elsewhere(&mut self, node: Node, operands: &[Id], new: Id) -> Id {
        let detail = node.words[2];
        let constant = f64::from_bits(u64::from(node.words[0].0) << 32 | u64::from(node.words[1].0));
        match node.op {
            Op::Const if constant == (constant as usize) as f64 && (constant as usize) < self.counts.len() => {
                self.counts[constant as usize]
            }
            Op::Const if constant == self.counts.len() as f64 => {
                let known = self.others.get(&node).copied().unwrap_or(new);
                self.counts.push(known);
                known
            }
            Op::Item => {
                let items = self.items.entry(operands[0]).or_default();
                items.resize(items.len().max(detail.0 as usize + 1), NONE);
                let item = &mut items[detail.0 as usize];
                *item = if *item == NONE { new } else { *item };
                *item
            }
            op if op.arity().is_some() => *self.others.entry(node).or_insert(new),
            op => {
                let digest = xxhash_rust::xxh3::xxh3_128(bytemuck::cast_slice(operands));
                *self.other_lists.entry((op, detail, digest)).or_insert(new)
            }
        }
    }
}
