//! The first order of a graph's nodes, which the others improve on.

use super::is_arithmetic;
use crate::graph::{ByNode, Graph, Id, Op};
use crate::support::cancel::checkpoint;

/// Depth first from the results, except that a node goes at once if it is the last to need one of its operands.
pub struct Scheduler<'a> {
    graph: &'a Graph,
    /// The users of a node are `users[first_user[node]..][..user_count[node]]`.
    users: Vec<Id>,
    first_user: ByNode<u32>,
    user_count: ByNode<u32>,
    uses_left: ByNode<u32>,
    operands_missing: ByNode<u32>,
    is_pending: ByNode<bool>,
    order: Vec<Id>,
}

impl<'a> Scheduler<'a> {
    pub fn new(graph: &'a Graph, computed: &[Id]) -> Self {
        let mut is_pending = graph.table(false);
        let mut uses_left = graph.table(0);
        let mut operands_missing = graph.table(0);
        for &id in computed.iter() {
            is_pending[id] = true;
        }
        let edges = || {
            computed
                .iter()
                .flat_map(|&user| graph.operands(user).iter().map(move |&id| (id, user)))
                .filter(|&(id, _)| is_pending[id])
        };
        for (operand, user) in edges() {
            uses_left[operand] += 1;
            operands_missing[user] += 1;
        }
        let mut first_user = graph.table(0);
        let mut total = 0;
        for &id in computed.iter() {
            (first_user[id], total) = (total, total + uses_left[id]);
        }
        let mut users = vec![Id::ZERO; total as usize];
        let mut user_count = graph.table(0);
        for (operand, user) in edges() {
            users[(first_user[operand] + user_count[operand]) as usize] = user;
            user_count[operand] += 1;
        }
        Self { graph, users, first_user, user_count, uses_left, operands_missing, is_pending, order: Vec::new() }
    }

    pub fn run(mut self, first: impl Iterator<Item = Id>, roots: impl Iterator<Item = Id>) -> Vec<Id> {
        let mut path = Vec::new();
        for (root, is_eager) in first.map(|id| (id, false)).chain(roots.map(|id| (id, true))) {
            path.push((root, 0));
            while let Some((id, next)) = path.pop() {
                match self.graph.operands(id).get(next) {
                    _ if !self.is_pending[id] => {}
                    Some(&operand) => path.extend([(id, next + 1), (operand, 0)]),
                    None => self.place(id, is_eager),
                }
            }
        }
        self.order
    }

    fn users(&self, id: Id) -> std::ops::Range<usize> {
        self.first_user[id] as usize..(self.first_user[id] + self.user_count[id]) as usize
    }

    fn place(&mut self, id: Id, is_eager: bool) {
        checkpoint();
        let mut candidates = Vec::new();
        self.append(id, &mut candidates);
        while let Some(id) = candidates.pop().filter(|_| is_eager) {
            let op = self.graph.op(id);
            let operands = self.graph.operands(id);
            let ends_a_life = |operand: &Id| {
                self.uses_left[*operand] as usize == operands.iter().filter(|&other| other == operand).count()
            };
            if self.is_pending[id]
                && self.operands_missing[id] == 0
                && is_arithmetic(op)
                && (op == Op::Require || operands.iter().any(ends_a_life))
            {
                self.append(id, &mut candidates);
            }
        }
    }

    fn append(&mut self, id: Id, candidates: &mut Vec<Id>) {
        self.is_pending[id] = false;
        self.order.push(id);
        for &operand in self.graph.operands(id) {
            self.uses_left[operand] = self.uses_left[operand].saturating_sub(1);
            if self.uses_left[operand] == 1 {
                candidates.extend(&self.users[self.users(operand)]);
            }
        }
        for at in self.users(id) {
            let user = self.users[at];
            self.operands_missing[user] -= 1;
            // The results of a system are given their slots as it runs.
            if self.graph.op(user) == Op::Item { self.append(user, candidates) } else { candidates.push(user) }
        }
    }
}
