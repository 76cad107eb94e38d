//! The noise power of an observable's rate.
//!
//! With what is still to come discounted by `exp(−iωt)`, surprises are complex, and still uncorrelated. So the spectrum
//! is a sum of their squares, like the noise that it begins with.

use super::flow::Flow;
use super::regime::Extent;
use super::resolvent::ComplexResolvent;
use super::{Answer, Planner};
use crate::graph::{Id, Op, Value};
use crate::math::Complex;
use crate::model::members;
use crate::spec::statistic::Observable;

impl<'g> Planner<'g> {
    /// Where a frequency is in this regime, which the plan then assumes.
    pub(super) fn extent_of_frequency(&self, frequency: Id) -> Extent {
        let extent = self.regime.frequency(frequency);
        match extent {
            Extent::Ordinary => self.assume_finite(frequency),
            Extent::Last => self.assume(Op::Equal, self.formula(Op::Abs, &[frequency]), self.literal(f64::INFINITY)),
            Extent::Negative | Extent::First | Extent::Undefined => self.leave_to_wide_numbers(),
        }
        extent
    }

    /// The weights are as written: a shift by a potential would change the spectrum.
    pub(super) fn spectrum(&self, flow: &Flow<'g>, observable: Observable, frequency: Id) -> Answer {
        let g = self.g;
        let weights: Vec<_> = flow.moves.iter().map(|step| self.weight_if_any(observable, step.jump)).collect();
        let ahead = match self.extent_of_frequency(frequency) {
            _ if !self.amounts(flow, observable).is_finite => return self.undefined().into(),
            Extent::Ordinary => self.discounted(flow, observable, &weights, g.given(frequency)),
            Extent::Last => vec![Complex::real(g.zero()); flow.time.len()],
            Extent::Negative | Extent::First | Extent::Undefined => return self.undefined().into(),
        };
        let powers = flow.moves.iter().zip(weights).map(|(step, weight)| {
            let Complex { re, im } = Complex::real(weight) + (ahead[step.to] - ahead[step.from]);
            re * re + im * im
        });
        self.fluctuation(flow, self.per_unit(flow, powers), [observable; 2])
    }

    /// The excess still to come from each state. It is over whichever constant rate leaves the root with none.
    fn discounted(
        &self,
        flow: &Flow<'g>,
        observable: Observable,
        weights: &[Value<'g>],
        frequency: Value<'g>,
    ) -> Vec<Complex<Value<'g>>> {
        let g = self.g;
        let root = flow.root();
        let dwells = &self.amounts(flow, observable).per_time;
        let per_time: Vec<_> = dwells.iter().map(|&dwell| dwell - dwells[root]).collect();
        let gain = self.gain(flow, weights, &per_time, &[self.ones()]).by_state;

        let rates: Vec<_> = flow.moves.iter().map(|step| (step.from, step.to, Complex::real(step.rate))).collect();
        let leaks: Vec<_> =
            members(&flow.inside).map(|state| (state, Complex { re: g.zero(), im: frequency })).collect();
        let resolvent = ComplexResolvent::new(g, &flow.inside, &rates, &leaks);
        // From each state until the root, and from the root round to itself.
        let gathered = |per_time: Vec<Value<'g>>| {
            let per_time: Vec<_> = per_time.into_iter().map(Complex::real).collect();
            let until_root = resolvent.still_to_come(&per_time);
            let leaving = rates.iter().filter(|&&(from, ..)| from == root);
            (leaving.fold(per_time[root], |sum, &(_, to, rate)| sum + rate * until_root[to]), until_root)
        };
        let (all_amount, amounts) = gathered(gain);
        let (all_time, times) = gathered(self.ones());
        let rate = all_amount / all_time;
        amounts.into_iter().zip(times).map(|(amount, time)| amount - rate * time).collect()
    }
}
