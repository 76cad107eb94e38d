//! A ladder for one point at any precision, with the bits that its results have lost.

use std::sync::Arc;

use crate::math::Real;
use crate::math::propagation::{Effort, Hunt, Ladder, Schedule, Way, Wiring, left_at};
use crate::math::refine::BELOW_EVERY_F64;

/// About how many roundings of a squaring, or of a unit of `Λ t` where errors compound, reach a result.
const ROUNDINGS: f64 = 16.0;

pub struct Propagator<R> {
    ladder: Ladder<R>,
    operands: Vec<R>,
    /// A power of two above the sum of the couplings.
    strongest: i64,
}

impl<R: Real> Propagator<R> {
    pub fn new(wiring: Arc<Wiring>) -> Self {
        let schedule = Schedule::new(wiring, Effort::of(R::BITS, size_of::<R>()));
        Self { ladder: Ladder::new(Arc::new(schedule)), operands: Vec::new(), strongest: 0 }
    }

    pub fn start(&mut self, operands: &[R]) {
        self.ladder.start(operands);
        self.operands = operands.to_vec();
        let [couplings, ..] = self.ladder.schedule.wiring.parts(operands);
        self.strongest = couplings.iter().fold(R::from(0.0), |sum, rate| sum + rate.abs()).order();
    }

    /// `None` if that is beyond a limit. The results are not a number unless the time is finite and not negative.
    pub fn at(&mut self, time: R) -> Option<Vec<R>> {
        let ladder = &mut self.ladder;
        let size = ladder.schedule.wiring.size();
        let steps = ladder.pace * time;
        if !steps.is_finite() || steps.to_extended() < 0.0 {
            return Some(vec![f64::NAN.into(); size]);
        } else if steps.is_noise() {
            return Some(vec![R::from(1.0) / steps; size]);
        }
        let whole = steps.whole_and_fraction().0.to_f64();
        let Some(way) = ladder.schedule.way(whole) else { return self.if_long_over(time) };
        ladder.prepare(way, None);
        let mut vector = Vec::new();
        ladder.at(way, steps, &mut vector);
        vector.truncate(size);
        if !steps.is_nothing() {
            for component in &mut vector {
                *component = self.with_its_errors(*component, way, whole + 1.0).degraded(time.lost());
            }
        }
        Some(vector)
    }

    /// The components, if all but one are sure to be below every f64.
    fn if_long_over(&self, time: R) -> Option<Vec<R>> {
        // Room for a rate or a weight to multiply them by.
        const SPARE_BITS: i64 = 1100;
        let wiring = &self.ladder.schedule.wiring;
        let [couplings, _, initial] = wiring.parts(&self.operands);
        let (sink, order) =
            left_at(wiring, couplings, time).filter(|&(_, order)| order < BELOW_EVERY_F64 - SPARE_BITS)?;
        let mut vector = vec![R::from(0.0).blurred_by(order); wiring.size()];
        vector[sink] = initial.iter().fold(vector[sink], |total, &share| total + share);
        Some(vector)
    }

    /// In one jump process, squares keep a component's error to that of its decay. Elsewhere errors grow with the time.
    fn with_its_errors(&self, component: R, way: Way, steps: f64) -> R {
        let Schedule { wiring, step, floor_bits, .. } = &*self.ladder.schedule;
        let e_foldings = steps * step;
        let growth = match way {
            Way::Squares(levels) if wiring.layers.len() == 1 && !wiring.oscillates => {
                (e_foldings.min(component.order().unsigned_abs() as f64) + wiring.size() as f64)
                    * (levels as f64 + 1.0).sqrt()
            }
            Way::Squares(_) | Way::Walk(_) => e_foldings,
        };
        let component = component.degraded(ROUNDINGS.order() + growth.order() - 1);
        floor_bits.map_or(component, |bits| component.blurred_by(steps.order() - bits + self.bits_of_gain(steps)))
    }

    /// By how much the layers can magnify what an earlier one has lost.
    fn bits_of_gain(&self, steps: f64) -> i64 {
        let layers = self.ladder.schedule.wiring.layers.len() as i64;
        (layers - 1) * (self.strongest + steps.order() - self.ladder.pace.order()).max(0)
    }

    pub fn quantile(&mut self, share: R, mean: R) -> Option<R> {
        let mut hunt = Hunt::new(share, mean.to_extended(), self.ladder.fastest().to_extended());
        while !hunt.is_over {
            let vector = self.at(hunt.time)?;
            hunt.observe(self.ladder.ending(&vector));
        }
        Some(hunt.time)
    }
}
