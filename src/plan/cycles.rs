//! The cycles of a steady process: an excursion, and the rest in A after it.
//!
//! All that an excursion passes on to the future is the state where it *lands*. So whatever it is correlated with comes
//! down to a function of that state.

use std::rc::Rc;

use super::excursion::Excursion;
use super::flow::{Amounts, Flow, Move};
use super::resolvent::Resolvent;
use super::{Answer, Planned, Planner};
use crate::graph::Value;
use crate::math::Field;
use crate::model::{Regions, members};
use crate::spec::statistic::{DURATION, Observable, OfCycles, Term};
use crate::support::status::Status;

/// Vectors are by state.
pub struct Cycles<'g> {
    pub flow: Flow<'g>,
    /// Over the states of A that the process keeps coming back to.
    pub rest: Rc<Resolvent<'g>>,
    /// The states where excursions land. The likeliest is first, so that differences from it are rare events' own.
    pub landings: Vec<usize>,
    /// The share of the excursions that lands in each state.
    shares: Vec<Value<'g>>,
    /// The mean rest from each state.
    rests: Vec<Value<'g>>,
}

impl<'g> Cycles<'g> {
    pub fn entries(&self) -> impl Iterator<Item = (usize, &Move<'g>)> + Clone {
        self.flow.moves.iter().enumerate().filter(|(_, step)| step.is_entry)
    }

    pub fn exits(&self) -> impl Iterator<Item = (usize, &Move<'g>)> + Clone {
        self.flow.moves.iter().enumerate().filter(|(_, step)| !self.flow.inside[step.to])
    }

    /// Whether every excursion brings the same, whatever has gone before. Where a single state is the way into B, rounding
    /// would otherwise leave a correlation that only wide numbers can tell from zero.
    pub fn begin_alike(&self, amounts: &Amounts<'g>) -> bool {
        are_all_equal(self.entries().map(|(_, step)| step.from))
            || are_all_equal(self.entries().map(|(index, step)| (step.to, amounts.per_move[index])))
    }

    /// The same for the way out: whether what an excursion has gathered says nothing of where it lands.
    fn end_alike(&self, amounts: &Amounts<'g>) -> bool {
        self.landings.len() == 1
            || are_all_equal(self.exits().map(|(index, step)| (step.from, amounts.per_move[index])))
    }
}

fn are_all_equal<T: PartialEq>(mut items: impl Iterator<Item = T>) -> bool {
    let first = items.next();
    items.all(|item| Some(item) == first)
}

impl<'g> Planner<'g> {
    pub(super) fn of_cycles(&self, statistic: OfCycles) -> Planned<Answer> {
        let regions = self.model.regions.as_ref().ok_or(Status::NoExcursion)?;
        let mean = self.cycle_mean(regions)?;
        let cycles = || self.cycles(regions);
        Ok(match statistic {
            OfCycles::Mean => mean.into(),
            OfCycles::Variance => self.cycle_variance(cycles()?).into(),
            OfCycles::NoiseTerm(term, x) => self.noise_term(cycles()?, term, x, mean)?,
            OfCycles::LagCovariance(observables, lag) => self.lag_covariance(cycles()?, observables, lag)?,
        })
    }

    /// One state in A needs no steady state, and several need no more than that.
    fn cycle_mean(&self, regions: &Regions) -> Result<Value<'g>, Status> {
        if let Some(state) = regions.only_state_of_a() {
            let cycles = self.cycles(regions)?;
            return Ok(self.mean(&cycles.flow, DURATION) + cycles.rests[state]);
        }
        let steady = self.steady()?;
        let departures = self.departures(regions, &steady.time);
        if departures.is_nothing() { Err(Status::NoExcursion) } else { Ok(steady.total / departures) }
    }

    fn cycles(&self, regions: &Regions) -> Result<&Cycles<'g>, Status> {
        let new = || {
            let g = self.g;
            let Excursion { passage, flow, .. } = self.new_excursion(&regions.whole(), false)?;
            let exits = || flow.moves.iter().filter(|step| !flow.inside[step.to]);
            let mut shares = self.by_state(flow.inside.len(), exits().map(|step| (step.to, step.flux, g.one())));
            let is_landing: Vec<bool> = shares.iter().map(|share| !share.is_nothing()).collect();
            let mut landings: Vec<usize> = members(&is_landing).collect();
            let mut busiest = self.tuning.busiest.iter().map(|&jump| &self.model.jumps[jump]);
            let likeliest = busiest.find(|jump| flow.inside[jump.from] && is_landing[jump.to]).map(|jump| jump.to);
            landings.sort_by_key(|&state| Some(state) != likeliest);
            for &state in &landings {
                shares[state] = if landings.len() == 1 { g.one() } else { shares[state] / flow.total };
            }
            let rest = self.resolvent(&passage.starts);
            Ok(Cycles { rests: rest.still_to_come(&self.ones()), flow, rest, landings, shares })
        };
        self.cycles.get_or_init(new).as_ref().map_err(|&status| status)
    }

    fn mean_on_landing(&self, cycles: &Cycles<'g>, values: &[Value<'g>]) -> Value<'g> {
        self.g.dot(cycles.landings.iter().map(|&state| (cycles.shares[state], values[state])))
    }

    /// A function of the states of A, less its mean over the landings.
    fn centred(&self, cycles: &Cycles<'g>, values: &[Value<'g>]) -> Vec<Value<'g>> {
        let differences: Vec<_> = values.iter().map(|&value| value - values[cycles.landings[0]]).collect();
        let mean = self.mean_on_landing(cycles, &differences);
        differences.into_iter().map(|difference| difference - mean).collect()
    }

    /// Of what an excursion gathers, and a function of the state where it lands.
    ///
    /// Both the function and the chances of the landings may differ only slightly. Each is found on its own, so that the
    /// digits that they lose do not add up.
    pub(super) fn covariance_with_landing(
        &self,
        cycles: &Cycles<'g>,
        x: Observable,
        values: &[Value<'g>],
    ) -> Value<'g> {
        let flow = &cycles.flow;
        let amounts = self.amounts(flow, x);
        if cycles.end_alike(&amounts) {
            return self.g.zero();
        }
        let jumping = flow.moves.iter().zip(&amounts.per_move).map(|(step, &weight)| (step.to, step.flux, weight));
        let waiting = members(&flow.inside).map(|state| (state, flow.time[state], amounts.per_time[state]));
        let gathered = self.by_state(values.len(), jumping.chain(waiting));
        let carried = flow.resolvent.time_spent(&gathered);
        let landed =
            self.by_state(values.len(), cycles.exits().map(|(_, step)| (step.to, carried[step.from], step.rate)));

        let mean = self.first_gain(flow, &amounts).average;
        let with_state = |state: usize| (gathered[state] + landed[state]) / flow.total - mean * cycles.shares[state];
        let (&first, others) = cycles.landings.split_first().expect("excursions land");
        amounts.scale * self.g.dot(others.iter().map(|&state| (with_state(state), values[state] - values[first])))
    }

    /// A rest has a phase-type law, so that its variance is as safe a difference as an excursion's.
    fn cycle_variance(&self, cycles: &Cycles<'g>) -> Value<'g> {
        let two = self.g.constant(2.0);
        let square = two * self.mean_on_landing(cycles, &cycles.rest.still_to_come(&cycles.rests));
        let of_rest = square - self.mean_on_landing(cycles, &cycles.rests).powi(2);
        let of_both = two * self.covariance_with_landing(cycles, DURATION, &cycles.rests);
        self.excursion_covariance(&cycles.flow, DURATION, DURATION) + of_both + of_rest
    }

    fn noise_term(&self, cycles: &Cycles<'g>, term: Term, x: Observable, cycle_mean: Value<'g>) -> Planned<Answer> {
        let flow = &cycles.flow;
        let two = self.g.constant(2.0);
        let current = self.mean(flow, x) / cycle_mean;
        let per_cycle = match term {
            Term::Mean => return Ok((current * current * self.cycle_variance(cycles) / cycle_mean).into()),
            _ if !self.amounts(flow, x).is_finite => self.undefined(),
            Term::Variance => self.covariance(flow, x, x),
            Term::Covariance => {
                let with_rest = self.covariance_with_landing(cycles, x, &cycles.rests);
                -two * current * (self.covariance(flow, DURATION, x) + with_rest)
            }
            Term::Correlation => two * self.correlation_with_later_cycles(cycles, x, current)?,
        };
        Ok(self.fluctuation(flow, per_cycle / cycle_mean, [x, x]))
    }

    /// The sum over k of `cov(Y₀, Yₖ)`, for `Y = X − current × length`.
    ///
    /// All the later cycles together are the excess that is still to come in the steady flow, so nothing is summed.
    fn correlation_with_later_cycles(
        &self,
        cycles: &Cycles<'g>,
        x: Observable,
        current: Value<'g>,
    ) -> Result<Value<'g>, Status> {
        let flow = &cycles.flow;
        let amounts = self.amounts(flow, x);
        if cycles.begin_alike(&amounts) {
            return Ok(self.g.zero());
        }
        let steady = self.steady()?;
        let mut weights = vec![self.g.zero(); self.rates.len()];
        for (step, &weight) in flow.moves.iter().zip(&amounts.per_move) {
            weights[step.jump.expect("a cycle begins with a jump")] = weight;
        }
        let per_move: Vec<_> = steady.moves.iter().filter_map(|step| step.jump).map(|jump| weights[jump]).collect();
        let gain = self.gain(steady, &per_move, &amounts.per_time, &[self.ones()]);
        // The present rest takes the current off too, and is no part of the later cycles.
        let without_rest = |(excess, &rest): (Value<'g>, &Value<'g>)| amounts.scale * (excess + gain.average * rest);
        let later: Vec<_> = steady.ahead(&gain).into_iter().zip(&cycles.rests).map(without_rest).collect();

        let resting = steady.time.iter().zip(self.centred(cycles, &later)).zip(&flow.inside);
        let with_rest = self.g.dot(resting.filter(|(_, inside)| !**inside).map(|((&time, later), _)| (time, later)));
        let with_length = self.covariance_with_landing(cycles, DURATION, &later) + with_rest / flow.total;
        Ok(self.covariance_with_landing(cycles, x, &later) - current * with_length)
    }
}
