//! The steps of a tape that move a system on in time.
//!
//! Small systems that differ from point to point get a ladder with one of them in each lane. Any other has a ladder of
//! its own, which serves all its times. Both give the same bits, so the choice can depend on the neighbours.

mod dense;
pub(super) mod numbers;
pub(super) mod question;
mod settling;
mod shelf;

use std::ops::Range;
use std::sync::{Arc, PoisonError, RwLock};

use bytemuck::{cast_slice, cast_slice_mut};

use super::simd::{Simd, Vectorised};
use crate::compile::{DISCARDED, Propagation, Tape};
use crate::graph::Op;
use crate::math::propagation::{Effort, Ladder, MOST_IN_LANES, Number, Schedule, Squarer};
use numbers::{Band, Pack, Single};
use settling::Thinning;
use shelf::{Key, Room, Shared, Shelf};

/// So many successive points with one small system repay a ladder of its own, or a band of times.
const SHORTEST_SHARING_RUN: usize = 6;
/// A system of less work is computed sooner than it is looked up.
const LEAST_SHELVED_WORK: u64 = 6000;
const ROOM_FOR_AN_AXIS: Room = Room { ladders: 4096, bytes: 1 << 30 };
/// For systems that come again only at the next step of the tape.
const ROOM_FOR_A_FRAME: Room = Room { ladders: 512, bytes: 1 << 28 };

/// What all threads share of one of the tape's propagators.
pub struct Source {
    schedule: Arc<Schedule>,
    offset: usize,
    may_repeat: bool,
    is_small: bool,
    shelf: Option<Shelf>,
}

/// What a frame keeps of one.
#[derive(Default)]
pub struct Workspace {
    /// For each band of the frame, the operands that it had last, and their ladder.
    bands: Vec<(Vec<Band>, RwLock<Ladder<Band>>)>,
    latest: Option<(Key, Shared)>,
    operands: Vec<Single>,
    items_of_band: Vec<Band>,
    items_of_single: Vec<Single>,
}

impl Source {
    pub fn all(tape: &Tape) -> Vec<Self> {
        let mut sources = Vec::new();
        for (index, propagator) in tape.propagators.iter().enumerate() {
            let wiring = &propagator.wiring;
            let is_small = wiring.size() <= MOST_IN_LANES;
            let users = tape.propagations.iter().filter(|user| user.propagator == index).count();
            let room = match propagator.may_repeat {
                true if wiring.work() >= LEAST_SHELVED_WORK || !is_small => Some(ROOM_FOR_AN_AXIS),
                _ => (users > 1 && !is_small).then_some(ROOM_FOR_A_FRAME),
            };
            sources.push(Self {
                schedule: Arc::new(Schedule::new(wiring.clone(), Effort::KERNEL)),
                offset: propagator.offset,
                may_repeat: propagator.may_repeat,
                is_small,
                shelf: room.map(Shelf::new),
            });
        }
        sources
    }
}

/// One step, at the first `points` of a frame.
pub struct Job<'a> {
    pub op: Op,
    pub propagation: &'a Propagation,
    pub source: &'a Source,
    pub workspace: &'a mut Workspace,
    pub simd: Simd,
    pub points: usize,
    /// The numbers to an entry of the slots and of the factors.
    pub width: usize,
    pub slots: &'a mut [f64],
    pub factors: &'a [f64],
}

impl Vectorised for Job<'_> {
    #[inline(always)]
    fn run(mut self) {
        let Source { is_small, shelf, .. } = self.source;
        let starts = self.starts_of_runs();
        let are_long = starts.count_ones() as usize * SHORTEST_SHARING_RUN <= self.points;
        if *is_small && !are_long && !shelf.as_ref().is_some_and(Shelf::is_paying) {
            return self.in_lanes();
        }
        let mut first = 0;
        while first < self.points {
            let length = (starts >> first >> 1).trailing_zeros() as usize + 1;
            let run = first..self.points.min(first + length);
            first = run.end;
            self.with_one_system(run, shelf.as_ref().filter(|_| !(*is_small && are_long)));
        }
    }
}

impl Job<'_> {
    #[inline(always)]
    fn operand_entries(&self) -> std::slice::ChunksExact<'_, f64> {
        let Source { schedule, offset, .. } = self.source;
        self.factors[offset * self.width..][..schedule.wiring.operands() * self.width].chunks_exact(self.width)
    }

    /// A bit for each point whose system differs from the last one's.
    #[inline(always)]
    fn starts_of_runs(&self) -> u64 {
        if !self.source.may_repeat {
            return u64::MAX >> (64 - self.points);
        }
        let mut changes = [0u64; 64];
        for entry in self.operand_entries() {
            let bits: &[u64] = cast_slice(&entry[..self.points]);
            for ((change, earlier), later) in changes[1..].iter_mut().zip(bits).zip(&bits[1..]) {
                *change |= earlier ^ later;
            }
        }
        (0..64).fold(1, |starts, point| starts | u64::from(changes[point] != 0) << point)
    }

    #[inline(always)]
    fn in_lanes(&mut self) {
        let mut workspace = std::mem::take(self.workspace);
        for (index, points) in pieces(0..self.points, Band::POINTS).enumerate() {
            if index == workspace.bands.len() {
                let unknown = vec![f64::NAN.into(); self.source.schedule.wiring.operands()];
                workspace.bands.push((unknown, RwLock::new(Ladder::new(self.source.schedule.clone()))));
            }
            let (operands, ladder) = &mut workspace.bands[index];
            let mut is_same = true;
            for (operand, entry) in operands.iter_mut().zip(self.operand_entries()) {
                let new: Band = packed(&entry[points.clone()]);
                is_same = is_same && (new - *operand).is_zero();
                *operand = new;
            }
            if !is_same {
                ladder.get_mut().unwrap_or_else(PoisonError::into_inner).start(operands);
            }
            self.ask(ladder, points, None, &mut workspace.items_of_band);
        }
        *self.workspace = workspace;
    }

    #[inline(always)]
    fn with_one_system(&mut self, run: Range<usize>, shelf: Option<&Shelf>) {
        let mut workspace = std::mem::take(self.workspace);
        workspace.operands.clear();
        workspace.operands.extend(self.operand_entries().map(|entry| Single::from(entry[run.start])));
        let key = xxhash_rust::xxh3::xxh3_128(cast_slice(&workspace.operands));
        let ladder = self.ladder(key, &mut workspace, shelf);
        let bytes = || ladder.read().unwrap_or_else(PoisonError::into_inner).bytes();

        if self.source.is_small && run.len() >= SHORTEST_SHARING_RUN {
            for points in pieces(run, Band::POINTS) {
                self.ask(&ladder, points, None, &mut workspace.items_of_band);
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
        *self.workspace = workspace;
    }

    /// That of the workspace's operands, which have this key.
    #[inline(always)]
    fn ladder(&self, key: Key, workspace: &mut Workspace, shelf: Option<&Shelf>) -> Shared {
        let latest = match workspace.latest.take() {
            Some((latest, ladder)) if latest == key => return ladder,
            latest => latest.map(|(_, ladder)| ladder),
        };
        if let Some(found) = shelf.and_then(|shelf| shelf.find(key)) {
            return found;
        }
        let spare = latest.and_then(Arc::into_inner).and_then(|ladder| ladder.into_inner().ok());
        let mut ladder = spare.unwrap_or_else(|| Ladder::new(self.source.schedule.clone()));
        ladder.start(&workspace.operands);
        let ladder = Arc::new(RwLock::new(ladder));
        shelf.map_or(ladder.clone(), |shelf| shelf.put(key, ladder))
    }

    #[inline(always)]
    fn ask<V, F>(&mut self, ladder: &RwLock<Ladder<F>>, points: Range<usize>, squarer: Squarer<F>, items: &mut Vec<V>)
    where
        V: Pack + From<F>,
        F: Number,
    {
        let mut given = [V::from(0.0); 2];
        for (given, &slot) in given.iter_mut().zip(&self.propagation.given) {
            *given = packed(&self.slots[slot as usize * self.width..][points.clone()]);
        }
        question::answer(self.op, ladder, &given, squarer, items);
        for (item, &slot) in items.iter().zip(&self.propagation.items).filter(|&(_, &slot)| slot != DISCARDED) {
            let values = &mut self.slots[slot as usize * self.width..][points.clone()];
            for (point, value) in values.iter_mut().enumerate().take(V::POINTS) {
                *value = item.get(point);
            }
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

/// Idle lanes repeat a point, which keeps them from making any work of their own.
#[inline(always)]
fn packed<V: Pack>(values: &[f64]) -> V {
    if values.len() == V::POINTS {
        V::from_fn(|point| values[point])
    } else {
        V::from_fn(|point| values[point.min(values.len() - 1)])
    }
}

fn pieces(points: Range<usize>, most: usize) -> impl Iterator<Item = Range<usize>> {
    points.clone().step_by(most).map(move |start| start..points.end.min(start + most))
}
