//! The steps of a tape that move a system on in time.
//!
//! Small systems that differ from point to point get a ladder with one of them in each lane. Any other has a ladder of
//! its own, which serves all its times. Both give the same bits, so the choice can depend on the neighbours.

mod bands;
mod dense;
mod few_states;
pub(super) mod numbers;
pub(super) mod question;
mod settling;
mod shelf;

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Arc, PoisonError, RwLock};

use bytemuck::{cast_slice, cast_slice_mut};

use crate::compile::{DISCARDED, Propagation, Slot, Tape};
use crate::graph::Op;
use crate::math::propagation::{Effort, Ladder, MOST_IN_LANES, Number, Schedule, Squarer};
use crate::support::simd::{Simd, Vectorised};
use bands::Bands;
use few_states::FewStates;
use numbers::{Pack, Single, Stored, Systems, Times, pieces};
use settling::Thinning;
use shelf::{Key, Shared, Shelf};

/// So many successive points with one small system repay a ladder of its own, or a band of times.
const SHORTEST_SHARING_RUN: usize = 8;
/// A system of less work is looked up only as part of a band.
const LEAST_SHELVED_WORK: u64 = 6000;

/// What all threads share of one of the tape's propagators.
pub struct Source {
    schedule: Arc<Schedule>,
    operands: Vec<Slot>,
    /// The same without constants or repeats.
    varying: Vec<Slot>,
    /// Those of them that can differ between the points of one frame.
    differing: Vec<Slot>,
    may_repeat: bool,
    is_small: bool,
    shelf: Option<Shelf>,
}

/// What a frame keeps of one.
#[derive(Default)]
pub struct Workspace {
    bands: Bands,
    operands_of_band: Vec<Systems>,
    latest: Option<(Key, Shared)>,
    values: Vec<Single>,
    items_of_systems: Vec<Systems>,
    items_of_times: Vec<Times>,
    items_of_single: Vec<Single>,
}

impl Source {
    pub fn all(tape: &Tape) -> Vec<Self> {
        let mut sources = Vec::new();
        for (index, propagator) in tape.propagators.iter().enumerate() {
            let wiring = &propagator.wiring;
            let is_small = wiring.size() <= MOST_IN_LANES;
            let users = tape.propagations.iter().filter(|user| user.propagator == index).count();
            let has_shelf = match is_small {
                true => propagator.may_repeat && wiring.work() >= LEAST_SHELVED_WORK,
                false => propagator.may_repeat || users > 1,
            };
            let mut varying = BTreeSet::from_iter(propagator.given.iter().copied());
            for (_, slot) in &tape.constants {
                varying.remove(slot);
            }
            sources.push(Self {
                schedule: Arc::new(Schedule::new(wiring.clone(), Effort::KERNEL)),
                operands: propagator.given.clone(),
                varying: varying.iter().copied().collect(),
                differing: varying.into_iter().collect(),
                may_repeat: propagator.may_repeat,
                is_small,
                shelf: has_shelf.then(|| Shelf::new(propagator.may_repeat)),
            });
        }
        sources
    }

    /// Takes it that these slots always hold one value for all the points of a frame.
    pub fn assume_uniform(&mut self, slots: &[Slot]) {
        let uniform = BTreeSet::from_iter(slots);
        self.differing.retain(|slot| !uniform.contains(slot));
    }
}

/// One step, at the first `points` of a frame.
pub struct Job<'a> {
    pub op: Op,
    pub propagation: &'a Propagation,
    pub source: &'a Source,
    pub simd: Simd,
    pub points: usize,
    /// The numbers to an entry of the slots.
    pub width: usize,
    pub slots: &'a mut [f64],
}

impl Vectorised for (Job<'_>, &mut Workspace) {
    #[inline(always)]
    fn run(self) {
        let (job, workspace) = self;
        job.run(workspace);
    }
}

impl Job<'_> {
    #[inline(always)]
    fn run(mut self, workspace: &mut Workspace) {
        let Source { is_small, shelf, .. } = self.source;
        let starts = self.starts_of_runs();
        let are_long = starts.count_ones() as usize * SHORTEST_SHARING_RUN <= self.points;
        if *is_small && !are_long && !shelf.as_ref().is_some_and(Shelf::is_worth_a_look) {
            return self.in_lanes(workspace);
        }
        let mut first = 0;
        while first < self.points {
            let length = (starts >> first >> 1).trailing_zeros() as usize + 1;
            let run = first..self.points.min(first + length);
            first = run.end;
            self.with_one_system(run, workspace, shelf.as_ref().filter(|_| !(*is_small && are_long)));
        }
    }

    #[inline(always)]
    fn entry(&self, slot: Slot) -> &[f64] {
        &self.slots[slot as usize * self.width..][..self.points]
    }

    /// A bit for each point whose system differs from the last one's.
    #[inline(always)]
    fn starts_of_runs(&self) -> u64 {
        if !self.source.may_repeat {
            return u64::MAX >> (64 - self.points);
        }
        let bits = |&slot: &Slot| cast_slice::<f64, u64>(self.entry(slot));
        let is_uniform = |bits: &[u64]| bits.iter().fold(0, |changes, other| changes | (other ^ bits[0])) == 0;
        let mut starts = 1;
        for bits in self.source.differing.iter().map(bits).filter(|bits| !is_uniform(bits)) {
            for (point, pair) in bits.windows(2).enumerate() {
                starts |= u64::from(pair[0] != pair[1]) << (point + 1);
            }
            if starts.count_ones() as usize == self.points {
                break;
            }
        }
        starts
    }

    #[inline(always)]
    fn in_lanes(&mut self, workspace: &mut Workspace) {
        let Source { schedule, operands, varying, may_repeat, .. } = self.source;
        for points in pieces(0..self.points, Systems::POINTS) {
            let key = may_repeat.then(|| bands::key(varying.iter().map(|&slot| &self.entry(slot)[points.clone()])));
            let (ladder, is_known) = workspace.bands.ladder(key, schedule);
            if !is_known {
                workspace.operands_of_band.clear();
                for &slot in operands {
                    workspace.operands_of_band.push(Systems::load(&self.entry(slot)[points.clone()]));
                }
                ladder.get_mut().unwrap_or_else(PoisonError::into_inner).start(&workspace.operands_of_band);
            }
            self.ask(ladder, points, None, &mut workspace.items_of_systems);
        }
    }

    #[inline(always)]
    fn with_one_system(&mut self, run: Range<usize>, workspace: &mut Workspace, shelf: Option<&Shelf>) {
        self.gather(&self.source.varying, run.start, &mut workspace.values);
        let key = xxhash_rust::xxh3::xxh3_128(cast_slice(&workspace.values));
        let ladder = self.ladder(key, run.start, workspace, shelf);
        let bytes = || ladder.read().unwrap_or_else(PoisonError::into_inner).bytes();

        if self.source.is_small && run.len() >= SHORTEST_SHARING_RUN {
            let Self { propagation, width, .. } = *self;
            let few = FewStates { ladder: &ladder, propagation, points: run.clone(), width, slots: self.slots };
            let is_done = self.op == Op::Propagate && few.run(&self.source.schedule.wiring);
            for points in pieces(run, Times::POINTS).filter(|_| !is_done) {
                self.ask(&ladder, points, None, &mut workspace.items_of_times);
            }
        } else {
            let Self { simd, source, .. } = *self;
            let squarer = |matrix: &[Single], square: &mut [Single], level: usize, is_settled: bool| {
                square_large(simd, &source.schedule, cast_slice(matrix), cast_slice_mut(square), level, is_settled)
            };
            let squarer: Squarer<Single> = if self.source.is_small { None } else { Some(&squarer) };
            for points in pieces(run, 1) {
                self.ask(&ladder, points, squarer, &mut workspace.items_of_single);
            }
        }
        if let Some(shelf) = shelf {
            shelf.weigh(key, bytes());
        }
        workspace.latest = Some((key, ladder));
    }

    #[inline(always)]
    fn gather(&self, slots: &[Slot], point: usize, values: &mut Vec<Single>) {
        values.clear();
        values.extend(slots.iter().map(|&slot| Single::from(self.entry(slot)[point])));
    }

    /// That of a point's system, which has this key.
    #[inline(always)]
    fn ladder(&self, key: Key, point: usize, workspace: &mut Workspace, shelf: Option<&Shelf>) -> Shared {
        let latest = match workspace.latest.take() {
            Some((latest, ladder)) if latest == key => return ladder,
            latest => latest.map(|(_, ladder)| ladder),
        };
        if let Some(found) = shelf.and_then(|shelf| shelf.find(key)) {
            return found;
        }
        let spare = latest.and_then(Arc::into_inner).and_then(|ladder| ladder.into_inner().ok());
        let mut ladder = spare.unwrap_or_else(|| Ladder::new(self.source.schedule.clone()));
        self.gather(&self.source.operands, point, &mut workspace.values);
        ladder.start(&workspace.values);
        let ladder = Arc::new(RwLock::new(ladder));
        shelf.map_or(ladder.clone(), |shelf| shelf.put(key, ladder))
    }

    #[inline(always)]
    fn ask<V, F>(&mut self, ladder: &RwLock<Ladder<F>>, points: Range<usize>, squarer: Squarer<F>, items: &mut Vec<V>)
    where
        V: Stored + From<F>,
        F: Number,
    {
        let mut given = [V::from(0.0); 2];
        for (given, &slot) in given.iter_mut().zip(&self.propagation.given) {
            *given = V::load(&self.entry(slot)[points.clone()]);
        }
        question::answer(self.op, ladder, &given, squarer, items);
        for (item, &slot) in items.iter().zip(&self.propagation.items).filter(|&(_, &slot)| slot != DISCARDED) {
            item.store(&mut self.slots[slot as usize * self.width..][points.clone()]);
        }
    }
}

/// As a [`Squarer`] does.
fn square_large(
    simd: Simd,
    schedule: &Schedule,
    matrix: &[f64],
    square: &mut [f64],
    level: usize,
    is_settled: bool,
) -> bool {
    match Thinning::new(schedule, matrix) {
        Some(thinning) if is_settled => {
            thinning.square(square);
            true
        }
        thinning => {
            simd.run(dense::Squaring { simd, stride: schedule.stride, matrix, square });
            thinning.is_some_and(|thinning| thinning.gives(square, level))
        }
    }
}
