//! The steady state, and the statistics of the whole process.

use super::flow::{Expansion, Flow, Gain, Move};
use super::{Answer, Planned, Planner};
use crate::graph::Value;
use crate::math::binomial;
use crate::model::members;
use crate::spec::statistic::{Observable, OfProcess};
use crate::support::status::Status;

impl<'g> Planner<'g> {
    pub(super) fn of_process(&self, statistic: &OfProcess) -> Planned<Answer> {
        Ok(Answer::from(match *statistic {
            OfProcess::Transient(formula, time) => self.transient(formula, time),
            OfProcess::Steady(formula) => {
                let flow = self.steady()?;
                let values = self.model.state_values[formula].iter().map(|&value| self.g.given(value));
                self.g.dot(flow.time.iter().copied().zip(values)) / flow.total
            }
            OfProcess::Current(x) => self.mean(self.steady()?, x),
            OfProcess::Noise(x, y) => {
                let flow = self.steady()?;
                return Ok(self.fluctuation(flow, self.covariance(flow, x, y), [x, y]));
            }
            OfProcess::Spectrum(x, frequency) => return Ok(self.spectrum(self.steady()?, x, frequency)),
            OfProcess::ScaledCumulant(x, order) => {
                let flow = self.steady()?;
                return Ok(self.fluctuation(flow, self.scaled_cumulant(flow, x, order), [x, x]));
            }
        }))
    }

    /// The time in each state per unit time in one root state, which is that of the excursions from the root.
    pub(super) fn steady(&self) -> Result<&Flow<'g>, Status> {
        let new = || {
            let closed = self.topology.closed_class()?;
            let shared = self.model.regions.as_ref().and_then(|regions| regions.only_state_of_a());
            let root = self
                .tuning
                .root
                .into_iter()
                .chain(shared)
                .chain(members(&closed))
                .find(|&state| closed[state])
                .unwrap_or(0);
            let mut inside = closed.clone();
            inside[root] = false;

            let resolvent = self.resolvent(&inside);
            let leaving = self.jumps().filter(|(_, jump)| jump.from == root);
            let entries =
                self.by_state(inside.len(), leaving.map(|(index, jump)| (jump.to, self.g.one(), self.rates[index])));
            let mut time = resolvent.time_spent(&entries);
            time[root] = self.g.one();
            let moves = self.jumps().filter(|(_, jump)| closed[jump.from]).map(|(index, jump)| {
                let rate = self.rates[index];
                let flux = time[jump.from] * rate;
                Move { jump: Some(index), from: jump.from, to: jump.to, rate, flux, is_entry: false }
            });
            let moves = moves.collect();
            let total = self.g.sum(time.iter().copied());
            Ok(Flow {
                resolvent,
                inside,
                moves,
                time,
                total,
                is_steady: true,
                chance: None,
                amounts: Default::default(),
            })
        };
        self.steady.get_or_init(new).as_ref().map_err(|&status| status)
    }

    /// Perturbation theory for the leading eigenvalue of the tilted generator. With surprises for weights and the
    /// current taken off the dwell rates, the first order vanishes and takes its cancellations with it.
    fn scaled_cumulant(&self, flow: &Flow<'g>, observable: Observable, order: usize) -> Value<'g> {
        let g = self.g;
        let amounts = self.amounts(flow, observable);
        let Some(Expansion { per_move, known: mut vectors }) = self.expansion(flow, &amounts) else {
            return g.constant(f64::NAN);
        };
        let current = self.first_gain(flow, &amounts).average;
        let per_time: Vec<_> = amounts.per_time.iter().map(|&amount| amount - current).collect();
        let first = vectors.len();
        let mut cumulants = vec![g.zero(); first];
        for n in first..=order {
            let earlier = |state: usize| {
                g.dot((first..n).map(|k| (cumulants[k] * g.constant(binomial(n, k)), vectors[n - k][state])))
            };
            let gained = self.gain(flow, &per_move, &per_time, &vectors).by_state;
            let by_state: Vec<_> =
                gained.into_iter().enumerate().map(|(state, gained)| gained - earlier(state)).collect();
            let average = g.dot(flow.time.iter().copied().zip(by_state.iter().copied())) / flow.total;
            vectors.push(flow.ahead(&Gain { by_state, average }));
            cumulants.push(average);
        }
        amounts.scale.powi(order) * cumulants[order]
    }
}
