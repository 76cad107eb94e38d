//! Which currents a process can keep up, and where a given one lies among them.
//!
//! If the weights add up to something positive round some cycle, there is no highest. Otherwise jumps can only lower a
//! current, and the highest is what the best state gathers per unit time. The same goes for the lowest.

use rustc_hash::FxHashMap;

use crate::graph::{ByNode, Id};
use crate::math::{Extended, Field, Real, Wide};
use crate::model::{Model, Topology, members};
use crate::spec::statistic::{ENTROPY, Observable};

/// Sums of weights are exact in these, and logarithms nearly so.
type Exact = Wide<4>;

/// The lower side and the upper.
pub const SIGNS: [f64; 2] = [-1.0, 1.0];
/// A cycle whose sum is this part of the largest weight owes nothing to rounding, and is likely to serve other points too.
const CLEAR_GAIN: f64 = 1e-9;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Attainable {
    /// As the [`SIGNS`] are.
    pub sides: [Side; 2],
    pub place: Place,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Side {
    /// By going round the cycle of these jumps ever faster.
    Endless(Vec<usize>),
    Bounded {
        /// By jump, whether it can be repeated at no cost to the current.
        is_free: Vec<bool>,
        /// Whether that is plain from the signs of the weights.
        is_plain: bool,
    },
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Place {
    Inside,
    /// At the bound of a side, which only these states keep up.
    Edge(usize, Vec<bool>),
    Beyond(usize),
}

impl Attainable {
    /// `None` without one steady state, or if a weight is not finite, or the current not a number.
    pub fn at(model: &Model, alive: &[bool], x: Observable, current: Id, values: &ByNode<Extended>) -> Option<Self> {
        let closed = Topology::of(model, |index, _| alive[index]).closed_class().ok()?;
        let jumps: Vec<usize> = members(alive).filter(|&index| closed[model.jumps[index].from]).collect();
        let weights = exact_weights(model, &jumps, x, values);
        let dwell = |state: usize| model.weights[x].per_time.get(state).map_or(Extended::ZERO, |&dwell| values[dwell]);
        let are_finite =
            weights.iter().all(|weight| weight.is_finite()) && members(&closed).all(|it| dwell(it).is_finite());
        if !are_finite || values[current].is_nan() {
            return None;
        }
        let sides =
            SIGNS.map(|sign| Side::new(model, &jumps, &Vec::from_iter(weights.iter().map(|&it| it * sign.into()))));

        let mut place = Place::Inside;
        for (side, sign) in SIGNS.map(Extended::from).into_iter().enumerate() {
            let asked = sign * values[current];
            let is_bounded = matches!(sides[side], Side::Bounded { .. });
            if asked == f64::INFINITY || is_bounded && members(&closed).all(|state| sign * dwell(state) < asked) {
                return Some(Self { sides, place: Place::Beyond(side) });
            } else if is_bounded && members(&closed).all(|state| sign * dwell(state) <= asked) {
                let keeps_up = |state: usize| closed[state] && dwell(state) == values[current];
                place = Place::Edge(side, (0..closed.len()).map(keeps_up).collect());
            }
        }
        Some(Self { sides, place })
    }

    /// The first that is inside, since that takes the most work, or else the first.
    pub fn usual(at_points: impl Iterator<Item = Option<Self>>) -> Option<Self> {
        let mut first = None;
        for attainable in at_points.flatten() {
            if attainable.place == Place::Inside {
                return Some(attainable);
            }
            first.get_or_insert(attainable);
        }
        first
    }
}

fn exact_weights(model: &Model, jumps: &[usize], x: Observable, values: &ByNode<Extended>) -> Vec<Exact> {
    if x != ENTROPY {
        return jumps.iter().map(|&jump| Exact::from_extended(values[model.weights[x].per_jump[jump]])).collect();
    }
    let mut logarithms = FxHashMap::default();
    let mut logarithm = |jump: Option<usize>| {
        let rate = jump.map_or(Id::ZERO, |jump| model.jumps[jump].rate);
        *logarithms.entry(rate).or_insert_with(|| Exact::from_extended(values[rate]).log())
    };
    jumps.iter().map(|&jump| logarithm(Some(jump)) - logarithm(model.jumps[jump].reverse)).collect()
}

impl Side {
    /// The upper one, with a weight for each of the `jumps`.
    fn new(model: &Model, jumps: &[usize], weights: &[Exact]) -> Self {
        let largest = weights.iter().max_by_key(|weight| weight.order()).map_or(Exact::ZERO, |weight| weight.abs());
        let heights = heights(model, jumps, weights, largest * CLEAR_GAIN.into());
        let heights = match heights.and_then(|_| self::heights(model, jumps, weights, Exact::ZERO)) {
            Ok(heights) => heights,
            Err(cycle) => return Self::Endless(cycle),
        };
        let mut is_free = vec![false; model.jumps.len()];
        for (&jump, &weight) in jumps.iter().zip(weights) {
            is_free[jump] = !(heights[model.jumps[jump].to] - heights[model.jumps[jump].from] - weight).is_positive();
        }
        Self::Bounded { is_free, is_plain: heights.iter().all(|height| height.is_nothing()) }
    }
}

/// Whether the weights add up to something positive round some cycle of these jumps.
pub fn has_gaining_cycle(model: &Model, jumps: &[usize], weight: impl Fn(usize) -> f64) -> bool {
    let weights: Vec<Exact> = jumps.iter().map(|&jump| weight(jump).into()).collect();
    heights(model, jumps, &weights, Exact::ZERO).is_err()
}

/// The most that any path gathers on its way to each state (Bellman and Ford), or a cycle that gathers without end.
/// Improvements up to `least_gain` are passed over.
fn heights(model: &Model, jumps: &[usize], weights: &[Exact], least_gain: Exact) -> Result<Vec<Exact>, Vec<usize>> {
    let mut heights = vec![Exact::ZERO; model.states.len()];
    let mut last_jumps = vec![None; heights.len()];
    loop {
        let mut raised = None;
        for (&index, &weight) in jumps.iter().zip(weights) {
            let jump = &model.jumps[index];
            let height = heights[jump.from] + weight;
            if (height - heights[jump.to] - least_gain).is_positive() {
                heights[jump.to] = height;
                last_jumps[jump.to] = Some(index);
                raised = Some(jump.to);
            }
        }
        let Some(mut state) = raised else { return Ok(heights) };
        // A way back that comes round to itself is such a cycle.
        let mut way_back = Vec::new();
        let mut places = vec![None; heights.len()];
        while let Some(jump) = last_jumps[state] {
            if let Some(place) = places[state].replace(way_back.len()) {
                let mut cycle = way_back.split_off(place);
                cycle.sort_unstable();
                return Err(cycle);
            }
            way_back.push(jump);
            state = model.jumps[jump].from;
        }
    }
}
