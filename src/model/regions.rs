//! The region A, where excursions start and end, and which statistics that allows.

use super::build::Reader;
use super::{Model, initial, members};
use crate::graph::Id;
use crate::spec::formula::Expr;
use crate::spec::rules::{Excursion, Region};
use crate::spec::statistic::{Kind, Statistic};
use crate::spec::{Needs, Problem};
use crate::support::error::{Error, Result};
use crate::support::source::Placed;

pub struct Regions {
    pub in_a: Vec<bool>,
    /// Inside A, or for a first passage wholly outside.
    pub start: Subregion,
    pub end: Subregion,
}

pub struct Subregion {
    pub contains: Vec<bool>,
    /// Whether the file names it, rather than leaving it all of A.
    pub is_given: bool,
    /// If the file gives them, and some statistic's excursions start here.
    pub weights: Option<StartWeights>,
}

pub struct StartWeights {
    /// Not normalised, and zero outside. At a point where they make no distribution, none is a number.
    pub by_state: Vec<Id>,
    /// Not a number at such a point, and otherwise 0.
    pub validity: Id,
}

impl Subregion {
    fn all_of(in_a: &[bool]) -> Self {
        Self { contains: in_a.to_vec(), is_given: false, weights: None }
    }

    pub fn only_state(&self) -> Option<usize> {
        only(&self.contains)
    }

    /// Whether it takes the steady state to weight the excursions that start here.
    pub fn needs_steady_state(&self) -> bool {
        self.weights.is_none() && self.only_state().is_none()
    }
}

impl Regions {
    pub fn only_state_of_a(&self) -> Option<usize> {
        only(&self.in_a)
    }

    /// Those of all excursions, whatever the file selects.
    pub fn whole(&self) -> Self {
        Self { in_a: self.in_a.clone(), start: Subregion::all_of(&self.in_a), end: Subregion::all_of(&self.in_a) }
    }

    /// Where excursions start and end.
    pub fn ends(&self, reversed: bool) -> (&Subregion, &Subregion) {
        if reversed { (&self.end, &self.start) } else { (&self.start, &self.end) }
    }

    /// Whether the file picks or weights among the excursions.
    pub fn is_selective(&self) -> bool {
        self.start.is_given || self.end.is_given || self.start.weights.is_some()
    }

    /// Whether excursions begin outside A, with no jump.
    pub fn is_first_passage(&self) -> bool {
        members(&self.start.contains).any(|state| !self.in_a[state])
    }
}

fn only(mask: &[bool]) -> Option<usize> {
    let mut members = members(mask);
    members.next().filter(|_| members.next().is_none())
}

impl Reader<'_> {
    pub(super) fn regions(&mut self, excursion: &Excursion) -> Result<Regions> {
        let in_a = self.region(&excursion.a, "A")?;
        if in_a.iter().all(|&inside| inside) {
            let error = excursion.a.span.error("the region A holds every state, so an excursion has nowhere to go");
            return Err(self.with_hint_of_reach(error));
        }
        let mut start = self.subregion(excursion.start.as_ref(), "start", &in_a)?;
        let mut end = self.subregion(excursion.end.as_ref(), "end", &in_a)?;
        let on_side = |part: &Subregion, is_inside| members(&part.contains).find(|&state| in_a[state] == is_inside);
        if let (Some(written), Some(inside), Some(outside)) =
            (&excursion.start, on_side(&start, true), on_side(&start, false))
        {
            let [inside, outside] = [inside, outside].map(|state| self.states.name(state));
            let cause = format!("`start` has {inside} inside the region A, and {outside} outside");
            let help = "excursions start inside A; a first passage to A starts wholly outside";
            return Err(written.span.error(cause).help(help));
        } else if let (Some(written), Some(outside)) = (&excursion.end, on_side(&end, false)) {
            let cause = format!("`end` must lie inside the region A, and {} does not", self.states.name(outside));
            return Err(written.span.error(cause).help("A holds all the states where an excursion or a passage stops"));
        }
        if let Some(formula) = &excursion.weights {
            start.weights = Some(self.start_weights(formula, &start, "start")?);
            let is_first_passage = on_side(&start, false).is_some();
            if self.problem.outputs.statistics.iter().any(is_reversed) && !is_first_passage {
                end.weights = Some(self.start_weights(formula, &end, "end")?);
            }
        }
        Ok(Regions { in_a, start, end })
    }

    fn subregion(&mut self, region: Option<&Placed<Region>>, key: &str, in_a: &[bool]) -> Result<Subregion> {
        let Some(region) = region else { return Ok(Subregion::all_of(in_a)) };
        Ok(Subregion { contains: self.region(region, key)?, is_given: true, weights: None })
    }

    fn region(&mut self, region: &Placed<Region>, key: &str) -> Result<Vec<bool>> {
        let mut contains = vec![false; self.states.len()];
        match &region.value {
            Region::States(states) => {
                for &state in states {
                    contains[state] = true;
                }
            }
            Region::Condition(condition) => {
                for (state, truth) in self.everywhere(condition)?.into_iter().enumerate() {
                    let truth = self.graph.as_extended(truth).filter(|truth| !truth.is_nan());
                    contains[state] =
                        truth.ok_or_else(|| region.span.error("this condition is not a number in some state"))? != 0.0;
                }
            }
        }
        if contains.contains(&true) {
            return Ok(contains);
        }
        Err(self.with_hint_of_reach(region.span.error(format!("the region `{key}` holds none of the model's states"))))
    }

    /// A process that starts in an absorbing state has no others.
    fn with_hint_of_reach(&self, error: Error) -> Error {
        if self.problem.rules.variables.is_empty() { error } else { error.help(initial::REACH) }
    }

    fn start_weights(&mut self, formula: &Expr, part: &Subregion, key: &str) -> Result<StartWeights> {
        let mut values = vec![Id::ZERO; self.states.len()];
        for state in members(&part.contains) {
            values[state] = self.read(formula, state)?;
        }
        if values.iter().all(|&value| value == Id::ZERO) {
            let error = formula.span.error(format!("the weight of every state in `{key}` is zero"));
            return Err(error.help(match key {
                "start" => "`start` is all of A unless it is given; for a first passage, list the states to begin in",
                _ => "inside `reversed(...)`, excursions start in `end`",
            }));
        }
        let by_state = initial::checked(&mut self.graph, values, formula, self.states)?;
        Ok(StartWeights { validity: initial::zero_if_valid(&mut self.graph, &by_state), by_state })
    }
}

fn is_reversed(statistic: &Statistic) -> bool {
    matches!(statistic.kind, Kind::Excursion { reversed: true, .. })
}

impl Model {
    pub(super) fn check_statistics(&self, problem: &Problem) -> Result<()> {
        for statistic in problem.outputs.statistics.iter().filter(|statistic| statistic.entry.needs != Needs::Nothing) {
            let text = statistic.span.text();
            let refusal = |cause: &str| statistic.span.error(format!("`{text}` {cause}"));
            let Some(regions) = &self.regions else {
                let error = refusal("is a statistic of excursions, and the sweep has no region A");
                return Err(
                    error.help("add an [excursion] table with `A`, the states that excursions leave and return to")
                );
            };
            if regions.is_first_passage() && is_reversed(statistic) {
                let error = refusal("cannot be `reversed`, since `start` outside A makes this a first passage");
                return Err(error.help("for the way back, write a second sweep, with its own `A` and `start`"));
            } else if regions.is_first_passage() && statistic.entry.needs != Needs::RegionA {
                let error = refusal("needs excursions that leave A, and `start` outside A makes this a first passage");
                return Err(error.help("a first passage has `P_end()`, moments, probabilities and laws in time"));
            }
            if statistic.entry.needs == Needs::Succession && regions.is_selective() {
                let error = refusal("is of all excursions in turn, so `start`, `end` and `weights` must not be given");
                return Err(error.help("leave only `A` in [excursion]"));
            }
        }
        Ok(())
    }
}
