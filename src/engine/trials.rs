//! Finds how busy each state and jump is at trial points, which is what plans are tuned by.

use crate::backend::scalar::Evaluation;
use crate::math::{Real, Wide};
use crate::model::Model;
use crate::plan::{Probe, Regime, Traffic, Tuning};

/// Beyond this many multiplications in all, further trial points cost more than they save.
const BUDGET: u64 = 4_000_000;
/// Beyond this many, even one does.
const MOST_WORK: u64 = 10 * BUDGET;
/// The order of a state or a jump that is never seen: below any other, and safe to add.
const NEVER: i64 = -1 << 58;

/// It has no probe if there is no steady state to go by, or that is too costly.
pub struct Trials(Option<Probe>);

impl Trials {
    pub fn new(model: &Model, regime: &Regime) -> Self {
        let is_hopeless = (model.jumps.len() * model.states.len()) as u64 > MOST_WORK;
        let probe = if is_hopeless { None } else { Probe::new(model, regime) };
        Self(probe.filter(|probe| probe.work() <= MOST_WORK))
    }

    /// The best compromise for all the points, and then the best for single ones where that differs.
    pub fn tunings(&self, model: &Model, points: &[Vec<f64>]) -> Vec<Tuning> {
        let mut traffic = Vec::new();
        if let Some(probe) = &self.0 {
            let affordable = (BUDGET / (probe.work() + 1)).max(1) as usize;
            let mut evaluation = Evaluation::new(&probe.graph, probe.roots());
            traffic.extend(
                points.iter().take(affordable).filter_map(|point| measure(probe, model, &mut evaluation, point)),
            );
        }
        if traffic.is_empty() { vec![Tuning::blind(model, &points[0])] } else { Tuning::all(model, &traffic) }
    }
}

/// `None` at a point where a jump of the regime cannot happen.
fn measure(probe: &Probe, model: &Model, evaluation: &mut Evaluation<Wide<1>>, point: &[f64]) -> Option<Traffic> {
    evaluation.update(point);
    let order = |id| evaluation.value(id).order().max(NEVER);
    if !probe.alive_rates().all(|rate| evaluation.value(rate).is_positive()) {
        return None;
    }
    let most = probe.times.iter().map(|&time| order(time)).max()?;
    let by_state: Vec<i64> = probe.times.iter().map(|&time| order(time) - most).collect();
    // What cancels in a current is the lesser of the two directions.
    let flux = |jump: usize| by_state[model.jumps[jump].from] + order(probe.rates[jump]);
    let lesser_flux = |jump: usize| flux(jump).min(model.jumps[jump].reverse.map_or(i64::MAX, flux));
    let by_jump = (0..model.jumps.len()).map(lesser_flux).collect();
    Some(Traffic { point: point.to_vec(), by_state, by_jump })
}
