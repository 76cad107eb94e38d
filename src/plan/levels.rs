//! Counts that move one way only, solved for one value after another.
//!
//! While the counts stand still, the process is the model's own, with the counted jumps as leaks. So all values share
//! one factor, and each takes one solve, fed by the jumps from lower values.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::Planner;
use super::excursion::Excursion;
use super::resolvent::Resolvent;
use super::units::INFINITE;
use super::window::{UNDECIDED, Window};
use crate::graph::Value;
use crate::math::lu::Purpose;
use crate::model::{Topology, members};
use crate::support::cancel::checkpoint;

/// With fewer combinations of state and counts, one chain of them all fits a kernel on any device.
const FEWEST_COMBINATIONS: usize = 256;
const MOST_COMBINATIONS: usize = 5_000_000;
/// Each value's solve adds about one rounding in step, as so many states of a chain do.
const SPAN_PER_VALUE: usize = 16;

/// The extent of the longest count in a plan.
#[derive(Clone, Copy, Default)]
pub struct Counted {
    pub combinations: usize,
    pub span: usize,
}

/// A state, and two factors of a rate at which excursions arrive there.
type Arrival<'g> = (usize, Value<'g>, Value<'g>);

/// Some counts, in an order in which no jump leads back.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Level {
    ranks: Vec<i64>,
    counts: Vec<i64>,
}

impl Level {
    fn new(counts: Vec<i64>) -> Self {
        let rank = |&count: &i64| match count {
            INFINITE => i64::MAX,
            UNDECIDED => i64::MAX - 1,
            _ => count.abs(),
        };
        Self { ranks: counts.iter().map(rank).collect(), counts }
    }
}

/// The process while the counts stand still.
struct Standing<'g> {
    resolvent: Resolvent<'g>,
    topology: Topology,
}

impl<'g> Planner<'g> {
    /// The final counts, and the rate of the excursions that end with each. `None` unless this method suits the windows.
    pub(super) fn outcomes_by_levels(
        &self,
        excursion: &Excursion<'g>,
        windows: &[Window],
    ) -> Option<(Vec<Vec<i64>>, Vec<Value<'g>>)> {
        let passage = &excursion.passage;
        let values = windows.iter().try_fold(1usize, |all, window| all.checked_mul(window.one_way_values()?))?;
        let combinations = values.checked_mul(members(&passage.inside).count())?;
        if !(FEWEST_COMBINATIONS + 1..=MOST_COMBINATIONS).contains(&combinations) {
            return None;
        }
        let known = self.counted.get();
        let span = known.span.max(SPAN_PER_VALUE * values);
        self.counted.set(Counted { combinations: known.combinations.max(combinations), span });

        // Jumps that add the same to every count are of one kind.
        let mut kinds: BTreeMap<Vec<i64>, Vec<usize>> = BTreeMap::new();
        for (index, _) in self.jumps().filter(|(_, jump)| passage.continues(jump)) {
            kinds.entry(windows.iter().map(|window| window.multiples[index]).collect()).or_default().push(index);
        }
        let kinds: Vec<Vec<usize>> = kinds.into_values().collect();
        let after = |counts: &[i64], jump: usize| -> Vec<i64> {
            windows.iter().zip(counts).map(|(window, &count)| window.after(count, jump)).collect()
        };

        let mut pending: BTreeMap<Level, Vec<Arrival>> = BTreeMap::new();
        for entry in &excursion.entries {
            let nothing = vec![0; windows.len()];
            let counts = entry.jump.map_or_else(|| nothing.clone(), |jump| after(&nothing, jump));
            pending.entry(Level::new(counts)).or_default().push((entry.to, entry.weight, entry.rate));
        }
        let mut standings = FxHashMap::default();
        let mut endings: BTreeMap<Vec<i64>, Vec<_>> = BTreeMap::new();
        while let Some((Level { counts, .. }, arrivals)) = pending.pop_first() {
            checkpoint();
            let next: Vec<Vec<i64>> = kinds.iter().map(|jumps| after(&counts, jumps[0])).collect();
            let stands: Vec<bool> = next.iter().map(|next| *next == counts).collect();
            let Standing { resolvent, topology } =
                standings.entry(stands.clone()).or_insert_with(|| self.standing(&passage.inside, &kinds, &stands));
            let is_reached = topology.reachable_from_any(arrivals.iter().map(|&(state, ..)| state));
            let time = resolvent.time_spent(&self.by_state(passage.inside.len(), arrivals));

            for ((jumps, next), stands) in kinds.iter().zip(next).zip(stands) {
                let mut ending = Vec::new();
                let mut arriving = Vec::new();
                for &index in jumps.iter().filter(|&&index| is_reached[self.model.jumps[index].from]) {
                    let jump = &self.model.jumps[index];
                    if passage.ends[jump.to] {
                        ending.push((time[jump.from], self.rates[index]));
                    } else if !stands {
                        arriving.push((jump.to, time[jump.from], self.rates[index]));
                    }
                }
                if !ending.is_empty() {
                    endings.entry(next.clone()).or_default().extend(ending);
                }
                if !arriving.is_empty() {
                    pending.entry(Level::new(next)).or_default().extend(arriving);
                }
            }
        }
        Some(endings.into_iter().map(|(counts, terms)| (counts, self.g.dot(terms))).unzip())
    }

    /// `stands` says which kinds of jump leave the counts as they are.
    fn standing(&self, inside: &[bool], kinds: &[Vec<usize>], stands: &[bool]) -> Standing<'g> {
        let mut is_leak = vec![false; self.rates.len()];
        for (jumps, _) in kinds.iter().zip(stands).filter(|(_, stands)| !**stands) {
            for &jump in jumps {
                is_leak[jump] = true;
            }
        }
        let mut rates = Vec::new();
        let mut leaks = Vec::new();
        for (index, jump) in self.jumps() {
            match is_leak[index] {
                true => leaks.push((jump.from, self.rates[index])),
                false => rates.push((jump.from, jump.to, self.rates[index])),
            }
        }
        let edges = rates.iter().map(|&(from, to, _)| (from, to)).filter(|&(_, to)| inside[to]);
        Standing {
            topology: Topology::new(inside.len(), edges),
            resolvent: Resolvent::for_purpose(self.g, inside, &rates, &leaks, Purpose::Solves, None),
        }
    }
}
