//! Choices that leave a plan's exact value alone, but decide how many digits it keeps.

use super::{Planner, Regime, gauge};
use crate::graph::{Builder, Graph, Id, Op};
use crate::model::Model;

/// How many bits rarer than the commonest state the state of A may be, and still serve as the root.
const TOLERATED_RARITY: i64 = 6;
/// Each costs a kernel, and a pass over the points that the others could not vouch for.
const MOST_TUNINGS: usize = 5;

#[derive(Clone, Default)]
pub struct Tuning {
    /// The state that the steady state is measured from. The less often it is visited, the more the noise cancels.
    pub root: Option<usize>,
    /// All jumps, the busiest first.
    pub(super) busiest: Vec<usize>,
    /// Whether cumulants come from raw moments and not from surprises. Behind a deep trap the amounts still to come
    /// are vast and alike, so that their differences cancel far more than the moments do.
    pub(super) uses_raw_moments: bool,
    /// Whether a large system is solved by iteration, where its pivots are not needed.
    pub(super) iterates: bool,
    /// The inputs at a point that the tuning suits, for choosing pivots.
    pub sample: Vec<f64>,
}

/// The steady state at one point, in binary orders of magnitude.
pub struct Traffic {
    pub point: Vec<f64>,
    /// The occupation, relative to the commonest state's.
    pub by_state: Vec<i64>,
    /// The flux in the lesser direction.
    pub by_jump: Vec<i64>,
}

/// The graph from which a [`Traffic`] is read.
pub struct Probe {
    pub graph: Graph,
    /// By state, its time in the steady state.
    pub times: Vec<Id>,
    /// By jump.
    pub rates: Vec<Id>,
}

impl Probe {
    /// `None` if there is no single steady state.
    pub fn new(model: &Model, regime: &Regime) -> Option<Self> {
        let builder = Builder::new(model.graph.clone());
        let untuned = Tuning::default();
        let planner = Planner::new(&builder, model, regime, &untuned, 0);
        let times = planner.steady().ok()?.time.iter().map(|time| time.id).collect();
        let rates = planner.rates.iter().map(|rate| rate.id).collect();
        drop(planner);
        Some(Self { graph: builder.finish(), times, rates })
    }

    pub fn roots(&self) -> impl Iterator<Item = Id> {
        self.times.iter().chain(&self.rates).copied()
    }

    pub fn alive_rates(&self) -> impl Iterator<Item = Id> {
        self.rates.iter().copied().filter(|&rate| rate != Id::ZERO)
    }

    pub fn work(&self) -> u64 {
        let factors = self.graph.ids().filter(|&id| self.graph.op(id) == Op::Factor);
        factors.map(|id| self.graph.pattern(id).work()).sum()
    }
}

impl Tuning {
    /// For a model of whose traffic nothing is known.
    pub fn blind(model: &Model, sample: &[f64]) -> Self {
        Self { busiest: (0..model.jumps.len()).collect(), sample: sample.to_vec(), iterates: true, ..Self::default() }
    }

    pub fn varied(&self, root: Option<usize>, iterates: bool) -> Self {
        Self { root, iterates, ..self.clone() }
    }

    pub fn with_raw_moments(&self) -> Self {
        Self { uses_raw_moments: true, ..self.clone() }
    }

    /// The best compromise for all the trial points, and then the best for single ones where that differs.
    pub fn all(model: &Model, trials: &[Traffic]) -> Vec<Self> {
        let mut tunings = Vec::new();
        let mut seen = Vec::new();
        for trials in std::iter::once(trials).chain(trials.chunks(1)) {
            let tuning = Self::best_for(model, trials);
            let essence = (tuning.root, tuning.tree(model));
            if tunings.len() < MOST_TUNINGS && !seen.contains(&essence) {
                seen.push(essence);
                tunings.push(tuning);
            }
        }
        tunings
    }

    /// The pairs of states that the spanning tree of the busiest jumps joins, sorted.
    fn tree(&self, model: &Model) -> Vec<(usize, usize)> {
        let edges = self.busiest.iter().map(|&jump| (model.jumps[jump].from, model.jumps[jump].to));
        let branches = gauge::spanning_tree(model.states.len(), edges);
        let mut tree: Vec<_> = branches.into_iter().map(|(_, a, b)| (a.min(b), a.max(b))).collect();
        tree.sort_unstable();
        tree
    }

    pub fn best_for(model: &Model, trials: &[Traffic]) -> Self {
        let at_worst = |state: usize| trials.iter().map(|trial| trial.by_state[state]).min().unwrap_or(0);
        let commonest = (0..model.states.len()).rev().max_by_key(|&state| at_worst(state));
        // The state of A lets the steady state and the excursions share one factorisation.
        let shared = model.regions.as_ref().and_then(|regions| regions.only_state_of_a());
        let root = shared.filter(|&state| at_worst(state) + TOLERATED_RARITY >= commonest.map_or(0, at_worst));
        let mut busiest: Vec<usize> = (0..model.jumps.len()).collect();
        let mut idleness = Vec::new();
        // By the median, since the corners of a sweep are far from typical.
        busiest.sort_by_cached_key(|&jump| {
            idleness.clear();
            idleness.extend(trials.iter().map(|trial| -trial.by_jump[jump]));
            *idleness.select_nth_unstable(trials.len() / 2).1
        });
        Self {
            root: root.or(commonest),
            busiest,
            uses_raw_moments: false,
            iterates: true,
            sample: trials[0].point.clone(),
        }
    }
}
