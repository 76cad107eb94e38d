//! The statistics of one excursion.

use super::duration::Law;
use super::flow::{Expansion, Flow, Move};
use super::{Answer, IfInfinite, Planned, Planner};
use crate::graph::Value;
use crate::math::binomial;
use crate::model::{Jump, Passage, Regions, members};
use crate::spec::statistic::{DURATION, Observable, PerExcursion};
use crate::support::status::Status;

pub struct Excursion<'g> {
    pub reversed: bool,
    pub passage: Passage,
    /// Those that can end as asked.
    pub entries: Vec<Entry<'g>>,
    /// The rate at which excursions start, wherever they end.
    pub departures: Value<'g>,
    pub flow: Flow<'g>,
}

/// A way for an excursion to begin.
#[derive(Clone, Copy)]
pub struct Entry<'g> {
    /// A first passage has none. It is in its start state at once, as if by a rate of 1.
    pub jump: Option<usize>,
    pub from: usize,
    pub to: usize,
    /// That of the start state.
    pub weight: Value<'g>,
    pub rate: Value<'g>,
}

impl<'g> Planner<'g> {
    /// `order` is that of the derivative that will be taken.
    pub(super) fn per_excursion(&self, statistic: &PerExcursion, reversed: bool, order: usize) -> Planned<Answer> {
        let regions = self.model.regions.as_ref().ok_or(Status::NoExcursion)?;
        // A missing steady state takes precedence over whatever is wrong with the excursions.
        let start = regions.ends(reversed).0;
        let is_normalised = start.weights.is_some() || start.is_given && start.only_state().is_some();
        if *statistic == PerExcursion::Normalisation && !is_normalised {
            self.steady()?;
        }
        let excursion = self.excursion(regions, reversed)?;
        if !excursion.passage.is_possible() {
            let value = self.g.constant(if *statistic == PerExcursion::EndProbability { 0.0 } else { f64::NAN });
            return Ok(Answer { status: Status::NoExcursion, ..value.into() });
        }
        let g = self.g;
        let flow = &excursion.flow;
        Ok(Answer::from(match *statistic {
            PerExcursion::Moment(x, order) => {
                let rule = |mean: Value| IfInfinite { witness: mean.id, value: mean.powi(order).id };
                let value = self.moment(flow, x, order);
                return Ok(Answer { if_infinite: self.mean_if_risky(flow, x).map(rule), ..value.into() });
            }
            PerExcursion::Cumulant(x, order) => self.cumulant(flow, x, order),
            PerExcursion::Covariance(x, y) => {
                return Ok(self.fluctuation(flow, self.excursion_covariance(flow, x, y), [x, y]));
            }
            PerExcursion::Normalisation if is_normalised => g.one() / flow.total,
            PerExcursion::Normalisation => {
                let steady = self.steady()?;
                steady.total / (flow.total * start.only_state().map_or(g.one(), |state| steady.time[state]))
            }
            PerExcursion::EndProbability if excursion.passage.is_certain => g.one(),
            PerExcursion::EndProbability => flow.total / excursion.departures,
            PerExcursion::Density(time) => return Ok(self.law_of_duration(flow, Law::Density, time)),
            PerExcursion::Distribution(time) => return Ok(self.law_of_duration(flow, Law::Distribution, time)),
            PerExcursion::Survival(time) => return Ok(self.law_of_duration(flow, Law::Survival, time)),
            PerExcursion::Quantile(share) => self.quantile(flow, share),
            PerExcursion::MeanGivenDuration(x, time) => return Ok(self.mean_given_duration(excursion, x, time, order)),
            PerExcursion::Probability(ref condition) => return self.probability(excursion, condition, None, order),
            PerExcursion::ProbabilityGivenDuration(ref condition, time) => {
                return self.probability(excursion, condition, Some(time), order);
            }
            PerExcursion::Transform(transform, ref fields) => return Ok(self.transform(excursion, transform, fields)),
        }))
    }

    fn excursion(&self, regions: &Regions, reversed: bool) -> Result<&Excursion<'g>, Status> {
        let new = || self.new_excursion(regions, reversed);
        self.excursions[usize::from(reversed)].get_or_init(new).as_ref().map_err(|&status| status)
    }

    pub(super) fn new_excursion(&self, regions: &Regions, reversed: bool) -> Result<Excursion<'g>, Status> {
        let g = self.g;
        let passage = self.topology.passage(regions, reversed, |weight| self.regime.start_weights[&weight])?;
        let start = self.start_weights(regions, reversed, &passage)?;
        let mut entries = Vec::new();
        for (index, jump) in self.jumps().filter(|(_, jump)| passage.enters(jump)) {
            let Jump { from, to, .. } = *jump;
            entries.push(Entry { jump: Some(index), from, to, weight: start[from], rate: self.rates[index] });
        }
        for state in members(&passage.starts).filter(|&state| passage.inside[state]) {
            entries.push(Entry { jump: None, from: state, to: state, weight: start[state], rate: g.one() });
        }
        let departures = if regions.is_first_passage() { g.sum(start) } else { self.departures(regions, &start) };
        Ok(Excursion { reversed, departures, flow: self.excursion_flow(&passage, &entries), passage, entries })
    }

    /// By state: 1 if there is only one, the file's weights normalised, or else its time in the steady flow.
    fn start_weights(&self, regions: &Regions, reversed: bool, passage: &Passage) -> Result<Vec<Value<'g>>, Status> {
        let g = self.g;
        let start = regions.ends(reversed).0;
        let on_starts = |weight: &dyn Fn(usize) -> Value<'g>| -> Vec<_> {
            (0..passage.starts.len())
                .map(|state| if passage.starts[state] { weight(state) } else { g.zero() })
                .collect()
        };
        Ok(match &start.weights {
            Some(weights) => {
                let weights = on_starts(&|state| g.rate(weights.by_state[state]));
                let total = g.sum(members(&passage.starts).map(|state| weights[state]));
                on_starts(&|state| weights[state] / total)
            }
            None if start.only_state().is_some() => on_starts(&|_| g.one()),
            None => {
                let steady = self.steady()?;
                on_starts(&|state| steady.time[state])
            }
        })
    }

    pub(super) fn departures(&self, regions: &Regions, weights: &[Value<'g>]) -> Value<'g> {
        let leaving = self.jumps().filter(|(_, jump)| regions.in_a[jump.from] && !regions.in_a[jump.to]);
        self.g.dot(leaving.map(|(index, jump)| (weights[jump.from], self.rates[index])))
    }

    /// Conditioning on the end multiplies each rate by the chance after the jump over the chance before it (Doob).
    fn excursion_flow(&self, passage: &Passage, entries: &[Entry<'g>]) -> Flow<'g> {
        let g = self.g;
        let size = passage.inside.len();
        let resolvent = self.resolvent(&passage.inside);
        let chance = (!passage.is_certain).then(|| {
            let ending = self.jumps().filter(|(_, jump)| passage.ends[jump.to]);
            resolvent.still_to_come(
                &self.by_state(size, ending.map(|(index, jump)| (jump.from, g.one(), self.rates[index]))),
            )
        });
        let chance_at =
            |state: usize| chance.as_ref().filter(|_| passage.inside[state]).map_or(g.one(), |chance| chance[state]);
        let entering = self.by_state(size, entries.iter().map(|entry| (entry.to, entry.weight, entry.rate)));
        let unconditioned_time = resolvent.time_spent(&entering);

        let mut moves = Vec::new();
        for &Entry { jump, from, to, weight, rate } in entries {
            moves.push(Move { jump, from, to, rate: g.zero(), flux: weight * (rate * chance_at(to)), is_entry: true });
        }
        for (index, &Jump { from, to, .. }) in self.jumps().filter(|(_, jump)| passage.continues(jump)) {
            let onward = self.rates[index] * chance_at(to);
            let flux = unconditioned_time[from] * onward;
            moves.push(Move { jump: Some(index), from, to, rate: onward / chance_at(from), flux, is_entry: false });
        }
        moves.sort_by_key(|step| step.jump);
        let time = unconditioned_time.iter().enumerate().map(|(state, &time)| time * chance_at(state)).collect();
        let total = g.sum(moves.iter().filter(|step| step.is_entry).map(|step| step.flux));
        Flow {
            resolvent,
            inside: passage.inside.clone(),
            moves,
            time,
            total,
            is_steady: false,
            chance,
            amounts: Default::default(),
        }
    }

    /// The next `count` moments, given those of lower order from each state.
    fn moments(
        &self,
        flow: &Flow<'g>,
        per_move: &[Value<'g>],
        per_time: &[Value<'g>],
        mut lower: Vec<Vec<Value<'g>>>,
        count: usize,
    ) -> Vec<Value<'g>> {
        let next = |_| {
            let gain = self.gain(flow, per_move, per_time, &lower);
            lower.push(flow.ahead(&gain));
            gain.average
        };
        (0..count).map(next).collect()
    }

    fn moment(&self, flow: &Flow<'g>, observable: Observable, order: usize) -> Value<'g> {
        let amounts = self.amounts(flow, observable);
        amounts.scale.powi(order)
            * self.moments(flow, &amounts.per_move, &amounts.per_time, vec![self.ones()], order)[order - 1]
    }

    /// The duration's is the one variance that is safe as a difference: with n states in B it is at least `mean²/n`
    /// (Aldous and Shepp), whereas differences of the time to come lose their digits when leaving is slow.
    pub(super) fn excursion_covariance(&self, flow: &Flow<'g>, x: Observable, y: Observable) -> Value<'g> {
        match (x, y) {
            (DURATION, DURATION) => self.moment(flow, DURATION, 2) - self.moment(flow, DURATION, 1).powi(2),
            _ => self.covariance(flow, x, y),
        }
    }

    /// With surprises for weights, the moments are the central ones.
    fn cumulant(&self, flow: &Flow<'g>, observable: Observable, order: usize) -> Value<'g> {
        let g = self.g;
        let amounts = self.amounts(flow, observable);
        let Some(Expansion { per_move, known }) = self.expansion(flow, &amounts) else { return g.constant(f64::NAN) };
        let first = known.len();
        let mut moments = vec![g.zero(); first];
        moments.extend(self.moments(flow, &per_move, &amounts.per_time, known, order + 1 - first));
        let mut cumulants = vec![g.zero(); first];
        for n in first..=order {
            let product = |k: usize| (cumulants[k] * g.constant(binomial(n - 1, k - 1)), moments[n - k]);
            cumulants.push(moments[n] - g.dot((first..n).map(product)));
        }
        amounts.scale.powi(order) * cumulants[order]
    }
}
