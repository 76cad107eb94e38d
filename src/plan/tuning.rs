//! Choices that leave a plan's exact value alone but decide how many digits it keeps, made from trial points.

use super::{Planner, Regime, gauge};
use crate::backend::scalar::Evaluation;
use crate::graph::{Builder, Op};
use crate::math::{Real, Wide};
use crate::model::Model;

/// Beyond this many multiplications, trial points cost more than they save.
const TRIAL_BUDGET: u64 = 4_000_000;
/// How many bits rarer than the commonest state the state of A may be, and still serve as the root.
const TOLERATED_RARITY: i64 = 6;
const MOST_TUNINGS: usize = 5;

#[derive(Clone, Default)]
pub struct Tuning {
    /// The state that the steady state is measured from. The less often it is visited, the more the noise cancels.
    pub(super) root: Option<usize>,
    /// All jumps, the busiest first.
    pub(super) busiest: Vec<usize>,
    /// The inputs at a point where the tuning is good, for choosing pivots.
    pub sample: Vec<f64>,
}

/// Logarithms of the steady state at one trial point.
struct Trial<'a> {
    inputs: &'a [f64],
    /// Relative to the commonest state.
    occupation: Vec<i64>,
    traffic: Vec<i64>,
}

impl Tuning {
    /// The best compromise for all the trial points, and then the best for single ones where that differs.
    pub fn all(model: &Model, regime: &Regime, points: &[Vec<f64>]) -> Vec<Self> {
        let trials = trials(model, regime, points);
        if trials.is_empty() {
            let sample = points.first().cloned().unwrap_or_default();
            return vec![Self { root: None, busiest: (0..model.jumps.len()).collect(), sample }];
        }
        let tree = |tuning: &Self| {
            let edges = tuning.busiest.iter().map(|&jump| (model.jumps[jump].from, model.jumps[jump].to));
            let mut tree: Vec<_> = gauge::spanning_tree(model.states.len(), edges)
                .into_iter()
                .map(|(_, a, b)| (a.min(b), a.max(b)))
                .collect();
            tree.sort_unstable();
            (tuning.root, tree)
        };
        let (mut tunings, mut seen) = (Vec::new(), Vec::new());
        for tuning in std::iter::once(&trials[..]).chain(trials.chunks(1)).map(|trials| Self::best_for(model, trials)) {
            if tunings.len() < MOST_TUNINGS && !seen.contains(&tree(&tuning)) {
                seen.push(tree(&tuning));
                tunings.push(tuning);
            }
        }
        tunings
    }

    fn best_for(model: &Model, trials: &[Trial]) -> Self {
        let at_worst = |state: usize| trials.iter().map(|trial| trial.occupation[state]).min().unwrap_or(0);
        // The state of A lets the steady state and the excursions share one factorisation.
        let shared = model.regions.as_ref().and_then(|regions| regions.only_state_of_a());
        let commonest = (0..model.states.len()).rev().max_by_key(|&state| at_worst(state));
        let root =
            shared.filter(|&state| at_worst(state) + TOLERATED_RARITY >= commonest.map_or(0, at_worst)).or(commonest);
        let mut busiest: Vec<usize> = (0..model.jumps.len()).collect();
        // By the median, since the corners of a sweep are far from typical.
        busiest.sort_by_cached_key(|&jump| {
            let mut traffic: Vec<i64> = trials.iter().map(|trial| -trial.traffic[jump]).collect();
            *traffic.select_nth_unstable(trials.len() / 2).1
        });
        Self { root, busiest, sample: trials[0].inputs.to_vec() }
    }
}

fn trials<'a>(model: &Model, regime: &Regime, points: &'a [Vec<f64>]) -> Vec<Trial<'a>> {
    if (model.jumps.len() * model.states.len()) as u64 > 10 * TRIAL_BUDGET {
        return Vec::new();
    }
    let (builder, no_tuning) = (Builder::new(model.graph.clone()), Tuning::default());
    let planner = Planner::new(&builder, model, regime, &no_tuning, 0);
    let Ok(flow) = planner.steady() else { return Vec::new() };
    let times: Vec<_> = flow.time.iter().map(|time| time.id).collect();
    let rates: Vec<_> = planner.rates.iter().map(|rate| rate.id).collect();
    let graph = builder.graph();
    let work: u64 = graph.ids().filter(|&id| graph.op(id) == Op::Factor).map(|id| graph.pattern(id).work()).sum();

    let mut evaluation = Evaluation::<Wide<1>>::new(&graph, times.iter().chain(&rates).copied());
    let trial = |inputs: &'a Vec<f64>| {
        evaluation.update(inputs);
        let order = |id| evaluation.value(id).order().max(-1 << 40);
        let is_typical =
            rates.iter().zip(&regime.alive).all(|(&rate, &alive)| !alive || evaluation.value(rate).is_positive());
        let most = times.iter().map(|&time| order(time)).max()?;
        let occupation: Vec<i64> = times.iter().map(|&time| order(time) - most).collect();
        // What cancels in a current is the lesser of the two directions.
        let flux = |jump: usize| occupation[model.jumps[jump].from] + order(rates[jump]);
        let traffic =
            (0..rates.len()).map(|jump| flux(jump).min(model.jumps[jump].reverse.map_or(i64::MAX, flux))).collect();
        is_typical.then_some(Trial { inputs, occupation, traffic })
    };
    let affordable = if work > 10 * TRIAL_BUDGET { 0 } else { (TRIAL_BUDGET / (work + 1)).max(1) };
    points.iter().take(affordable as usize).filter_map(trial).collect()
}
