//! Sorts nodes into levels, within which any order will do.

use crate::graph::{ByNode, Graph, Id, Op};

pub struct Levels {
    /// The leaves are level 0.
    pub nodes: Vec<Vec<Id>>,
    /// The last level that reads each node.
    last_read: ByNode<usize>,
}

impl Levels {
    /// The nodes that are `kept` are still read after the last level.
    pub fn new(graph: &Graph, nodes: &[Id], is_leaf: impl Fn(Id) -> bool, kept: &[Id]) -> Self {
        let mut levels = Self { nodes: vec![Vec::new()], last_read: graph.table(0) };
        let mut level_of = graph.table(0);
        for &id in nodes {
            if !is_leaf(id) && graph.op(id) != Op::Const {
                let operands = graph.operands(id);
                let latest = operands.iter().map(|&operand| level_of[operand]).max().unwrap_or(0);
                // An item is only a name for a cell of its system.
                level_of[id] = latest + usize::from(graph.op(id) != Op::Item);
                for &operand in operands {
                    levels.last_read[operand] = levels.last_read[operand].max(level_of[id]);
                }
            }
            if level_of[id] == levels.nodes.len() {
                levels.nodes.push(Vec::new());
            }
            levels.nodes[level_of[id]].push(id);
        }
        for &id in kept {
            levels.last_read[id] = usize::MAX;
        }
        levels
    }

    /// The single values that nothing needs after this level.
    pub fn last_read_at(&self, graph: &Graph, level: usize) -> Vec<Id> {
        let operands = self.nodes[level].iter().flat_map(|&id| graph.operands(id)).copied();
        operands.filter(|&id| self.last_read[id] == level && !graph.op(id).has_items()).collect()
    }
}
