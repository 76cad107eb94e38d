//! From a point's index to the values of the swept parameters.

use std::ops::Range;
use std::sync::Arc;

use super::axis::Axis;
use super::points::ListedPoints;
use crate::math::random::Random;
use crate::spec::Name;
use crate::support::error::Result;

/// Where a swept parameter's values come from.
pub enum Values {
    Axis(Axis),
    /// A column of `points`.
    Listed(Arc<ListedPoints>, usize),
}

pub struct Swept {
    pub name: Name,
    pub values: Values,
    /// The index of its dimension. Random parameters share one, as do those of a `points` file.
    pub dimension: usize,
    /// All the values of a short axis, since computing them is slow next to a kernel.
    table: Option<Vec<f64>>,
}

/// The product of the dimensions; the last varies fastest.
#[derive(Default)]
pub struct Grid {
    pub swept: Vec<Swept>,
    pub lengths: Vec<u64>,
}

/// The longest dimension whose values are worth keeping.
pub const TABULATED: u64 = 1 << 16;

impl Grid {
    pub fn add_dimension(&mut self, len: u64, parameters: impl IntoIterator<Item = (Name, Values)>) {
        for (name, values) in parameters {
            let mut swept = Swept { name, values, dimension: self.lengths.len(), table: None };
            if len <= TABULATED {
                let mut table = vec![0.0; len as usize];
                swept.fill(0, &mut table);
                swept.table = Some(table);
            }
            self.swept.push(swept);
        }
        self.lengths.push(len);
    }

    pub fn points(&self) -> u64 {
        self.lengths.iter().product()
    }

    /// For how many successive points a dimension stands still.
    pub fn stride(&self, dimension: usize) -> u64 {
        self.lengths[dimension + 1..].iter().product()
    }

    /// Cuts `count` successive points into runs: the first position along the dimension, and the places in the run.
    /// The position advances within a run where the stride is 1, and stands still otherwise.
    fn runs(len: u64, stride: u64, first: u64, count: usize) -> impl Iterator<Item = (u64, Range<usize>)> {
        let mut done = 0;
        std::iter::from_fn(move || {
            let point = first + done as u64;
            let position = point / stride % len;
            let longest = if stride == 1 { len - position } else { stride - point % stride };
            let start = done;
            done += longest.min((count - done) as u64) as usize;
            (done > start).then_some((position, start..done))
        })
    }

    /// The values of one swept parameter at successive points.
    pub fn fill(&self, parameter: usize, first: u64, out: &mut [f64]) {
        let swept = &self.swept[parameter];
        let stride = self.stride(swept.dimension);
        for (position, run) in Self::runs(self.lengths[swept.dimension], stride, first, out.len()) {
            let run = &mut out[run];
            if stride == 1 {
                swept.fill(position, run);
            } else {
                swept.fill(position, &mut run[..1]);
                let value = run[0];
                run.fill(value);
            }
        }
    }

    /// The swept parameters at one point.
    pub fn point(&self, index: u64) -> Vec<f64> {
        let mut values = vec![0.0; self.swept.len()];
        for (parameter, value) in values.chunks_mut(1).enumerate() {
            self.fill(parameter, index, value);
        }
        values
    }

    /// Up to `most` points at which every dimension is at one of its ends, starting with the first and the last.
    pub fn corners(&self, most: usize) -> Vec<u64> {
        let long: Vec<usize> = (0..self.lengths.len()).filter(|&dimension| self.lengths[dimension] > 1).collect();
        let corner = |choice: u64| -> u64 {
            let at_far_end = long.iter().enumerate().filter(|(bit, _)| choice >> bit & 1 == 1);
            at_far_end.map(|(_, &dimension)| (self.lengths[dimension] - 1) * self.stride(dimension)).sum()
        };
        let all = (1u64 << long.len()) - 1;
        let mut random = Random::new(0, "corners");
        let between = (1..all).map(|choice| if all < most as u64 { choice } else { random.below(all) });
        [0].into_iter().chain((all > 0).then_some(all)).chain(between).take(most).map(corner).collect()
    }

    /// The point in the middle of every dimension.
    pub fn centre(&self) -> u64 {
        (0..self.lengths.len()).map(|dimension| self.lengths[dimension] / 2 * self.stride(dimension)).sum()
    }

    pub fn listed_points(&self) -> Option<&Arc<ListedPoints>> {
        self.swept.first().and_then(|swept| if let Values::Listed(file, _) = &swept.values { Some(file) } else { None })
    }

    /// Fails if any value handed out so far could not be read.
    pub fn check_reads(&self) -> Result<()> {
        self.listed_points().map_or(Ok(()), |points| points.check_reads())
    }
}

impl Swept {
    /// The values from the `start`-th along the dimension on.
    pub fn fill(&self, start: u64, out: &mut [f64]) {
        match (&self.table, &self.values) {
            (Some(table), _) => out.copy_from_slice(&table[start as usize..][..out.len()]),
            (_, Values::Axis(axis)) => axis.fill(start, out),
            (_, Values::Listed(file, column)) => file.fill(*column, start, out),
        }
    }

    pub fn table(&self) -> Option<&[f64]> {
        self.table.as_deref()
    }

    pub fn is_log(&self) -> bool {
        matches!(self.values, Values::Axis(Axis::Log { .. } | Axis::Random { log: true, .. }))
    }
}
