//! Chooses the points to verify.

use std::collections::BTreeSet;
use std::ops::Range;

use super::{Backend, Engine, Verify};
use crate::math::random::Random;

const MOST_SAMPLED: u64 = 256;
/// Unless even so few would take many seconds.
const LEAST_SAMPLED: u64 = 4;
/// The plan's multiplications, over all sampled points, that any run can afford to have checked.
const AFFORDABLE_WORK: f64 = 400_000.0;
/// The same, for the few points that even a large model should have checked.
const TOLERABLE_WORK: f64 = 40.0 * AFFORDABLE_WORK;
/// A point of the reference costs about as much as a thousand of a kernel, so this keeps its share small.
const POINTS_PER_SAMPLE: u64 = 4000;
/// A larger sample is every so-many-th point, and is not kept in memory.
const MOST_LISTED: u64 = 1 << 20;

pub enum Sample {
    Listed(BTreeSet<u64>),
    Every(u64),
}

impl Engine {
    /// How many of so many points are to be verified.
    pub fn sample_size(&self, points: u64) -> u64 {
        match self.settings.verify {
            _ if self.backend() == Backend::Reference => 0,
            Verify::Sample => {
                let affordable = (AFFORDABLE_WORK / self.work as f64) as u64;
                let least = ((TOLERABLE_WORK / self.work as f64) as u64).clamp(1, LEAST_SAMPLED);
                affordable.max(points / POINTS_PER_SAMPLE).clamp(least, MOST_SAMPLED)
            }
            Verify::Points(count) => count,
            Verify::All => points,
        }
    }
}

impl Sample {
    pub fn none() -> Self {
        Self::Listed(BTreeSet::new())
    }

    /// The ends of the range, up to so many `extremes`, the edges of batches spread over it, and seeded random points.
    pub fn new(count: u64, range: &Range<u64>, batch: u64, extremes: impl FnOnce(usize) -> Vec<u64>) -> Self {
        let points = range.end - range.start;
        if count >= points || count > MOST_LISTED {
            return Self::Every((points / count.max(1)).max(1));
        }
        let quarter = count / 4;
        let mut candidates = vec![range.start, range.end - 1];
        candidates.extend(extremes(quarter.max(4) as usize).into_iter().filter(|point| range.contains(point)));
        for step in 0..quarter {
            let first = range.start + step * points.div_ceil(batch) / quarter * batch;
            candidates.extend([first, range.end.min(first + batch) - 1]);
        }
        let mut candidates = candidates.into_iter();
        let mut random = Random::new(range.start, "verification");
        let mut chosen = BTreeSet::new();
        while (chosen.len() as u64) < count {
            chosen.insert(candidates.next().unwrap_or_else(|| range.start + random.below(points)));
        }
        Self::Listed(chosen)
    }

    pub fn within(&self, points: Range<u64>) -> Vec<u64> {
        match self {
            Self::Listed(chosen) => chosen.range(points).copied().collect(),
            Self::Every(stride) => {
                (points.start.next_multiple_of(*stride)..points.end).step_by(*stride as usize).collect()
            }
        }
    }
}
