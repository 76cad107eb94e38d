//! Pairs one-way jumps with their reverses, which entropy needs.

use rustc_hash::FxHashMap;

use super::{Jump, Model};
use crate::graph::{Graph, Id, Op};
use crate::spec::Problem;
use crate::support::error::Result;

impl Model {
    /// Pairs the jumps of transitions without `back` that are each other's only reverse.
    pub(super) fn pair_one_way_jumps(&mut self, problem: &Problem) -> Result<()> {
        let is_one_way =
            |jump: &Jump| jump.reverse.is_none() && problem.rules.transitions[jump.transition].rate.is_some();
        let one_way: Vec<usize> = (0..self.jumps.len()).filter(|&index| is_one_way(&self.jumps[index])).collect();
        let mut between: FxHashMap<(usize, usize), Vec<usize>> = FxHashMap::default();
        for &index in &one_way {
            between.entry((self.jumps[index].from, self.jumps[index].to)).or_default().push(index);
        }
        let reverses = |index: usize, jumps: &[Jump]| -> Vec<usize> {
            let opposite = between.get(&(jumps[index].to, jumps[index].from)).into_iter().flatten();
            opposite.copied().filter(|&other| other != index).take(2).collect()
        };
        for index in one_way {
            let jump = self.jumps[index];
            let candidates = reverses(index, &self.jumps);
            let obstacle = match candidates[..] {
                [other] if reverses(other, &self.jumps) == [index] => {
                    self.jumps[index].reverse = Some(other);
                    continue;
                }
                _ if vanishes(&self.graph, jump.rate, 0) => continue,
                [] => "has no reverse",
                _ => "could pair with its reverse in more than one way",
            };
            let cause = format!("`entropy` needs the reverse of every jump, and {} {obstacle}", self.describe(&jump));
            return Err(problem.rules.transitions[jump.transition]
                .span
                .error(cause)
                .help("give the transition a `back` rate"));
        }
        Ok(())
    }
}

/// Whether a formula has a factor of zero, as `k*x` has in the state x = 0.
fn vanishes(graph: &Graph, formula: Id, depth: usize) -> bool {
    let factors = match graph.op(formula) {
        Op::Mul if depth < 12 => graph.operands(formula),
        Op::Div if depth < 12 => &graph.operands(formula)[..1],
        _ => &[],
    };
    formula == Id::ZERO || factors.iter().any(|&factor| vanishes(graph, factor, depth + 1))
}
