//! Moments up to a time, and the steady correlation function.

use super::exponential::{Entry, evolve, is_for_ever};
use super::vectors::{total, weighted};
use super::{Attempt, Counted, Point};
use crate::math::{Real, Wide, binomial};
use crate::spec::statistic::{OverInterval, StateFormula};

impl<const N: usize> Point<'_, N> {
    pub(super) fn over_interval(&self, statistic: OverInterval, time: Wide<N>) -> Attempt<Wide<N>> {
        let (x, order) = match statistic {
            OverInterval::SteadyCovariance(formulas) => return self.steady_covariance(formulas, time),
            OverInterval::Mean(x) => (self.counted(x), 1),
            OverInterval::Variance(x) => (self.counted(x), 2),
        };
        if is_for_ever(time) {
            return self.cumulant_for_ever(&x, order);
        }
        let moments = self.moments_until(&x, order, time)?;
        Ok(if order == 1 { moments[1] } else { moments[2] - moments[1] * moments[1] })
    }

    /// Block `n` of one exponential is the n-th derivative of `exp(𝕎(s) t) p` in the counting field.
    fn moments_until(&self, x: &Counted<N>, order: usize, time: Wide<N>) -> Attempt<Vec<Wide<N>>> {
        let size = self.model.states.len();
        let Some(initial) = self.initial_state((order + 1) * size) else { return Ok(vec![Wide::NAN; order + 1]) };
        let mut matrix = Vec::new();
        for n in 0..=order {
            for entry in self.generator() {
                matrix.push(Entry { row: n * size + entry.row, column: n * size + entry.column, ..entry });
            }
            for k in 1..=n {
                let mut add = |to: usize, from: usize, value: Wide<N>| {
                    let value = value * binomial(n, k).into();
                    matrix.push(Entry { row: n * size + to, column: (n - k) * size + from, value });
                };
                for (index, jump) in self.model.jumps.iter().enumerate() {
                    add(jump.to, jump.from, self.rates[index] * x.per_jump[index].powi(k as u64));
                }
                for state in (0..size).filter(|_| k == 1) {
                    add(state, state, x.per_time[state]);
                }
            }
        }
        Ok(evolve(&matrix, initial, time, self.most_work)?.as_slice().chunks(size).map(total).collect())
    }

    fn steady_covariance(&self, [first, second]: [StateFormula; 2], lag: Wide<N>) -> Attempt<Wide<N>> {
        let p = &self.steady()?.p;
        let means = [first, second].map(|formula| self.average(formula, p));
        if !means[0].is_finite() || !means[1].is_finite() {
            return Ok(Wide::NAN);
        } else if is_for_ever(lag.abs()) {
            return Ok(Wide::ZERO);
        }
        let (earlier, later) = if (-lag).is_positive() { (second, first) } else { (first, second) };
        let marked = weighted(&self.vector(&self.model.state_values[earlier]), p);
        Ok(self.average(later, &evolve(&self.generator(), marked, lag.abs(), self.most_work)?) - means[0] * means[1])
    }
}
