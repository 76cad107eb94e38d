//! The checks of factorisations and solves.

use super::{Accuracy, Guard};
use crate::graph::{Op, Value};
use crate::math::Field;

/// The most that rounding may change the inverse of a matrix by, relatively, for a first-order bound to hold.
const MOST_CHANGE_OF_INVERSE: f64 = 1e-3;

impl<'g> Guard<'g> {
    /// What is returned describes the items of the node.
    pub(super) fn analyse_system(&mut self, node: Value<'g>, operands: &[Value<'g>]) -> Accuracy {
        let g = self.g;
        let is_plain = operands.iter().all(|&operand| self.is_positive_and_accurate(operand));
        let is_bounded = self.range.is_some();
        match node.op() {
            Op::Factor => self.analyse_factor(node, operands, is_plain),
            Op::Solve | Op::SolveTransposed if g.graph().pattern(operands[0].id).gives_bounds() => {
                self.analyse_iteration(node, operands, is_plain);
                return Accuracy::default();
            }
            Op::Solve | Op::SolveTransposed => {
                let solution = node.items(operands.len() - 1);
                let mut sizes: Vec<_> = operands[1..].iter().map(|&given| self.size(given)).collect();
                for ((size, &stress), x) in
                    sizes.iter_mut().zip(self.stresses.get(&operands[0].id).into_iter().flatten()).zip(&solution)
                {
                    *size = *size + stress * x.apply(Op::Abs);
                }
                let sizes = g.solve(node.op(), operands[0], &sizes);
                for &size in sizes.iter().filter(|_| is_bounded) {
                    self.require_not_large(size, |range| range.most_solution);
                }
                self.item_sizes.extend((!is_plain).then_some((node.id, sizes)));
            }
            Op::PivotedFactor => {
                let ones = vec![g.one(); operands.len().isqrt()];
                for pivot in node.items(ones.len()) {
                    self.require_not_small(pivot.apply(Op::Abs), |range| range.least_result);
                }
                self.require_well_conditioned(self.times_inverse_magnitudes(node, &self.times_sizes(operands, &ones)));
            }
            Op::PivotedSolve => self.analyse_pivoted_solve(node, operands[0], &operands[1..]),
            op => unreachable!("{op:?} is no system"),
        }
        Accuracy { is_nonnegative: is_plain && !matches!(node.op(), Op::PivotedFactor | Op::PivotedSolve), size: None }
    }

    fn analyse_factor(&mut self, factor: Value<'g>, entries: &[Value<'g>], is_plain: bool) {
        let g = self.g;
        let pattern = self.g.graph().pattern(factor.id).clone();
        for pivot in factor.items(pattern.size()) {
            self.require_not_small(pivot, |range| range.least_result);
        }
        if let Some(range) = self.range.filter(|_| !pattern.gives_bounds()) {
            for time in g.solve(Op::Solve, factor, &vec![g.one(); pattern.size()]) {
                self.require(time, g.constant(range.most_time));
            }
        }
        if !is_plain {
            let stress = |row| g.sum(entries[pattern.row(row)].iter().map(|&entry| self.size(entry)));
            let stresses: Vec<_> = (0..pattern.size()).map(stress).collect();
            self.require_well_conditioned(g.solve(Op::Solve, factor, &stresses));
            self.stresses.insert(factor.id, stresses);
        }
    }

    /// Its bounds cover its own errors, underflow too. Those of the rates and of the right-hand side come on top.
    fn analyse_iteration(&mut self, node: Value<'g>, operands: &[Value<'g>], is_plain: bool) {
        let g = self.g;
        assert!(!self.stresses.contains_key(&operands[0].id), "only a matrix of plain rates is iterated on");
        let states = operands.len() - 1;
        let own = node.items(2 * states);
        let amounts: Vec<_> = match is_plain {
            true => own[..states].iter().map(|amount| amount.apply(Op::Abs)).collect(),
            false => {
                let sizes = operands[1..].iter().map(|&given| self.size(given));
                let solved = g.node(node.op(), std::iter::once(operands[0]).chain(sizes), 0).items(2 * states);
                solved[..states].iter().zip(&solved[states..]).map(|(&amount, &bound)| amount + bound).collect()
            }
        };
        let per_error = g.one() / self.blur;
        let sizes = own[states..].iter().zip(amounts).map(|(&bound, amount)| bound.times_plus(per_error, amount));
        let sizes: Vec<_> = sizes.collect();
        self.require_not_large(g.sum(sizes.iter().copied()), |range| range.most_solution);
        self.item_sizes.insert(node.id, sizes);
    }

    /// `conditions` are the row sums of the inverse times the sizes of the matrix.
    fn require_well_conditioned(&mut self, conditions: Vec<Value<'g>>) {
        for condition in conditions {
            self.require(self.blur * condition, self.g.constant(MOST_CHANGE_OF_INVERSE));
        }
    }

    /// The error is the inverse times the residual, so this bound holds whichever pivots were taken.
    fn analyse_pivoted_solve(&mut self, node: Value<'g>, factor: Value<'g>, given: &[Value<'g>]) {
        let g = self.g;
        let matrix = factor.operands();
        let solution = node.items(given.len());
        let magnitudes: Vec<_> = solution.iter().map(|x| x.apply(Op::Abs)).collect();
        let rows = matrix.chunks(given.len()).zip(given).zip(self.times_sizes(&matrix, &magnitudes));
        let uncertainties = rows.map(|((row, &given), size)| {
            let residual = given - g.dot(row.iter().copied().zip(solution.iter().copied()));
            self.size(given) + size + residual.apply(Op::Abs) / self.blur
        });
        let sizes = self.times_inverse_magnitudes(factor, &uncertainties.collect::<Vec<_>>());
        self.item_sizes.insert(node.id, sizes);
    }

    fn times_sizes(&self, matrix: &[Value<'g>], vector: &[Value<'g>]) -> Vec<Value<'g>> {
        matrix
            .chunks(vector.len())
            .map(|row| self.g.dot(row.iter().map(|&entry| self.size(entry)).zip(vector.iter().copied())))
            .collect()
    }

    fn times_inverse_magnitudes(&self, factor: Value<'g>, vector: &[Value<'g>]) -> Vec<Value<'g>> {
        let g = self.g;
        let size = vector.len();
        let unit = |column| (0..size).map(|row| if row == column { g.one() } else { g.zero() }).collect::<Vec<_>>();
        let inverse: Vec<_> = (0..size).map(|column| g.solve(Op::PivotedSolve, factor, &unit(column))).collect();
        (0..size)
            .map(|row| g.dot(inverse.iter().map(|column| column[row].apply(Op::Abs)).zip(vector.iter().copied())))
            .collect()
    }
}
