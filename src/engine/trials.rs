//! Finds how busy each state and jump is at trial points, which is what plans are tuned by.

use crate::backend::scalar::Evaluation;
use crate::graph::ByNode;
use crate::math::{Extended, Real, Wide};
use crate::model::{Model, Topology};
use crate::plan::{Probe, Regime, Traffic, Tuning};

/// Beyond this many multiplications in all, further trial points cost more than they save.
const BUDGET: u64 = 4_000_000;
/// Beyond this many, even one does.
const MOST_WORK: u64 = 10 * BUDGET;
/// The order of a state or a jump that is never seen: below any other, and safe to add.
const NEVER: i64 = -1 << 58;
/// The jumps times the trial points at which a large model's occupation is guessed, and the most of those points.
const BUDGET_OF_GUESSES: usize = 1_000_000;
const MOST_GUESSES: usize = 5;

/// The best compromise for all the points, and then the best for single ones where that differs. `values` are the model's
/// at each, and most are in the `usual` regime.
pub fn tunings(model: &Model, usual: &Regime, points: &[Vec<f64>], values: &[ByNode<Extended>]) -> Vec<Tuning> {
    let is_hopeless = (model.jumps.len() * model.states.len()) as u64 > MOST_WORK || model.fills_in();
    let mut tunings = Vec::new();
    if is_hopeless {
        // The states of a large model are too far apart for any compromise.
        let affordable =
            if model.fills_in() { 1 } else { (BUDGET_OF_GUESSES / model.jumps.len()).clamp(1, MOST_GUESSES) };
        let guesses = points.iter().zip(values).take(affordable);
        for traffic in guesses.filter_map(|(point, values)| guess(model, point, values)) {
            let tuning = Tuning::best_for(model, &[traffic]);
            if tunings.iter().all(|known: &Tuning| known.root != tuning.root) {
                tunings.push(tuning);
            }
        }
    } else if let Some(probe) = Probe::new(model, usual).filter(|probe| probe.work() <= MOST_WORK) {
        let affordable = (BUDGET / (probe.work() + 1)).max(1) as usize;
        let mut evaluation = Evaluation::new(&probe.graph, probe.roots());
        let measure = |point: &Vec<f64>| measure(&probe, model, &mut evaluation, point);
        let traffic: Vec<Traffic> = points.iter().take(affordable).filter_map(measure).collect();
        tunings = if traffic.is_empty() { Vec::new() } else { Tuning::all(model, &traffic) };
    }
    if tunings.is_empty() { vec![Tuning::blind(model, &points[0])] } else { tunings }
}

/// By state, its occupation in binary orders below the commonest's. `None` without a single steady state, or for a small model.
pub fn rarities(model: &Model, values: &ByNode<Extended>) -> Option<Vec<i64>> {
    let closed = Topology::of(model, |_, jump| values[jump.rate] > 0.0).closed_class().ok()?;
    let order = |time: f64| time.order().max(NEVER);
    Some(relative_to_most(model.occupation(values, &closed)?.into_iter().map(order).collect()))
}

fn guess(model: &Model, point: &[f64], values: &ByNode<Extended>) -> Option<Traffic> {
    let of_rate = |jump: usize| values[model.jumps[jump].rate].order().unwrap_or(NEVER);
    Some(traffic(model, point, rarities(model, values)?, &of_rate))
}

fn relative_to_most(mut orders: Vec<i64>) -> Vec<i64> {
    let most = orders.iter().copied().max().unwrap_or(0);
    for order in &mut orders {
        *order -= most;
    }
    orders
}

/// `None` at a point where a jump of the regime cannot happen.
fn measure(probe: &Probe, model: &Model, evaluation: &mut Evaluation<Wide<1>>, point: &[f64]) -> Option<Traffic> {
    evaluation.update(point);
    let order = |id| evaluation.value(id).order().max(NEVER);
    if !probe.alive_rates().all(|rate| evaluation.value(rate).is_positive()) {
        return None;
    }
    let by_state = relative_to_most(probe.times.iter().map(|&time| order(time)).collect());
    Some(traffic(model, point, by_state, &|jump| order(probe.rates[jump])))
}

fn traffic(model: &Model, point: &[f64], by_state: Vec<i64>, order_of_rate: &dyn Fn(usize) -> i64) -> Traffic {
    // What cancels in a current is the lesser of the two directions.
    let flux = |jump: usize| by_state[model.jumps[jump].from] + order_of_rate(jump);
    let lesser_flux = |jump: usize| flux(jump).min(model.jumps[jump].reverse.map_or(i64::MAX, flux));
    let by_jump = (0..model.jumps.len()).map(lesser_flux).collect();
    Traffic { point: point.to_vec(), by_state, by_jump }
}
