//! What excursions gather, given that they last longer and longer.
//!
//! Let each count `e^(θT)` times. As θ nears the slowest rate of decay, all the weight moves to ever longer ones, so the
//! limit is the same (Abel). That holds for any ties between the decays of classes, which eigenvectors would not survive.

use super::attainable::{SIGNS, has_gaining_cycle};
use super::excursion::Excursion;
use super::resolvent::Resolvent;
use super::units::INFINITE;
use super::window::Window;
use super::{Answer, Planned, Planner, Truncation};
use crate::graph::{Id, Op, Round, Value};
use crate::model::{Topology, members};
use crate::spec::statistic::Observable;

/// A θ just short of the slowest decay.
#[derive(Clone, Copy)]
struct Growth<'g> {
    rate: Value<'g>,
    /// By what part it is short.
    shortfall: Value<'g>,
}

impl<'g> Planner<'g> {
    /// Two, of which the second is twice as far short. That takes a sixth of the bits, which leaves room for a mean
    /// that cancels, and for its derivatives.
    fn growths(&self, excursion: &Excursion<'g>, order: usize) -> [Growth<'g>; 2] {
        let g = self.g;
        let decay = self.slowest_decay(&excursion.passage.inside, |_| true, order);
        // Only an iteration is told how fine the numbers are that it runs in.
        let at_once =
            |_: &[Value<'g>], resolution| Round { next: vec![resolution], is_found: g.one(), is_hopeless: g.zero() };
        let resolution = g.iterate(vec![g.zero()], at_once)[0];
        let shortfall = resolution.apply(Op::Sqrt).trial();
        [shortfall, shortfall + shortfall].map(|shortfall| Growth { rate: decay * (g.one() - shortfall), shortfall })
    }

    fn limit(&self, [nearer, further]: [Value<'g>; 2]) -> Value<'g> {
        if nearer == further { nearer } else { nearer.with(Op::Limit, further) }
    }

    /// Of what the jumps and the states add, with each excursion counted as a growth says.
    fn weighted_mean(
        &self,
        excursion: &Excursion<'g>,
        growth: Growth<'g>,
        per_jump: impl Fn(usize) -> Value<'g>,
        per_time: impl Fn(usize) -> Value<'g>,
    ) -> Value<'g> {
        let g = self.g;
        let Excursion { passage, entries, .. } = excursion;
        let size = passage.inside.len();
        let rates: Vec<_> = self.jumps().map(|(index, jump)| (jump.from, jump.to, self.rates[index])).collect();
        let leaks: Vec<_> = members(&passage.inside).map(|state| (state, -growth.rate)).collect();
        let resolvent = Resolvent::new(g, &passage.inside, &rates, &leaks);
        let endings =
            rates.iter().filter(|&&(_, to, _)| passage.ends[to]).map(|&(from, _, rate)| (from, g.one(), rate));
        let ahead = resolvent.still_to_come(&self.by_state(size, endings));
        let ahead = |state: usize| if passage.inside[state] { ahead[state] } else { g.one() };
        let entering = self.by_state(size, entries.iter().map(|entry| (entry.to, entry.weight, entry.rate)));
        let time = resolvent.time_spent(&entering);

        let mut terms: Vec<_> =
            members(&passage.inside).map(|state| (time[state] * ahead(state), per_time(state))).collect();
        for entry in entries {
            terms.extend(entry.jump.map(|jump| (entry.weight * entry.rate * ahead(entry.to), per_jump(jump))));
        }
        for (index, jump) in self.jumps().filter(|(_, jump)| passage.continues(jump)) {
            terms.push((time[jump.from] * self.rates[index] * ahead(jump.to), per_jump(index)));
        }
        g.dot(terms) / g.dot(members(&passage.inside).map(|state| (entering[state], ahead(state))))
    }

    pub(super) fn mean_given_for_ever(&self, excursion: &Excursion<'g>, x: Observable, order: usize) -> Value<'g> {
        let mean =
            |growth| self.weighted_mean(excursion, growth, |jump| self.weight(x, jump), |state| self.dwell(x, state));
        self.limit(self.growths(excursion, order).map(mean))
    }

    /// A count that goes both ways without bound leaves every window, and is then independent of those that do not.
    pub(super) fn probability_for_ever(
        &self,
        excursion: &Excursion<'g>,
        windows: Vec<Window>,
        is_known: Id,
        order: usize,
    ) -> Planned<Answer> {
        let g = self.g;
        let growths = self.growths(excursion, order);
        let (straying, staying): (Vec<_>, Vec<_>) =
            windows.into_iter().partition(|window| self.strays(&excursion.passage.inside, window));
        let has_infinite_jump = straying.iter().any(|window| window.multiples.contains(&INFINITE));
        if !straying.is_empty() && (has_infinite_jump || !self.is_one_class(&excursion.passage.inside)) {
            return Ok(self.undefined().into());
        }
        let chain = self.expand(excursion, &staying)?;
        let [nearer, further] = growths.map(|growth| {
            let weights = self.outcome_weights(excursion, &chain, growth.rate);
            self.share_of_outcomes(&staying, &chain.outcomes, &weights, g.sum(weights.iter().copied()), is_known)
        });
        let mut value = self.limit([nearer, further].map(|answer| g.value(answer.value)));
        let mut drifts = Vec::new();
        for window in &straying {
            let drift = self.sign_of_drift(excursion, growths, window);
            // Without a drift, it is as likely to be far out on one side as on the other.
            let [above, below] = [f64::MAX, f64::MIN].map(|far| g.given(self.holds(window, far)));
            value = value * (above * (g.one() + drift) + below * (g.one() - drift)) * g.constant(0.5);
            drifts.push(drift * drift);
        }
        // Two such counts would depend on each other.
        let pairs = (0..drifts.len()).flat_map(|second| (0..second).map(move |first| (first, second)));
        let if_infinite =
            self.undefined_unless_finite(pairs.map(|(first, second)| g.one() / (drifts[first] + drifts[second])));
        let truncation = nearer.truncation.map(|truncation| Truncation { is_exhaustive: false, ..truncation });
        Ok(Answer { if_infinite, truncation, ..value.into() })
    }

    /// 1, −1 or 0. A drift makes the mean grow as one over the shortfall, and so outweighs the root of that.
    fn sign_of_drift(&self, excursion: &Excursion<'g>, growths: [Growth<'g>; 2], window: &Window) -> Value<'g> {
        let g = self.g;
        self.limit(growths.map(|growth| {
            let mean =
                self.weighted_mean(excursion, growth, |jump| g.constant(window.multiples[jump] as f64), |_| g.zero());
            mean / (mean * mean + g.one() / growth.shortfall).apply(Op::Sqrt)
        }))
    }

    /// Whether some cycle among these states raises a count, and some other lowers it.
    fn strays(&self, states: &[bool], window: &Window) -> bool {
        let inner = self.jumps().filter(|(_, jump)| states[jump.from] && states[jump.to]);
        let jumps: Vec<usize> =
            inner.map(|(index, _)| index).filter(|&jump| window.multiples[jump] != INFINITE).collect();
        SIGNS.into_iter().all(|sign| has_gaining_cycle(self.model, &jumps, |jump| sign * window.multiples[jump] as f64))
    }

    fn is_one_class(&self, states: &[bool]) -> bool {
        let is_inner = |index: usize, from: usize, to: usize| self.regime.alive[index] && states[from] && states[to];
        let labels = Topology::of(self.model, |index, jump| is_inner(index, jump.from, jump.to)).components();
        members(states).filter(|&state| labels[state] == state).count() == 1
    }
}
