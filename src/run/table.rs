//! A table in memory, as it was computed or as it is read back.

use std::path::Path;

use crate::engine::Results;
use crate::input::Sweep;
use crate::support::cancel::checkpoint;
use crate::support::error::Result;
use crate::support::status::Status;
use crate::table::record::{self, Spacing};
use crate::table::{Block, Reader, Summary, Tally, infer_axes};

/// A sweep's results, in memory.
#[derive(Clone, Debug)]
pub struct Table {
    rows: Results,
    dimensions: Vec<Dimension>,
    summary: Summary,
}

/// One direction of a grid. The last varies fastest.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dimension {
    /// The points along it.
    pub length: u64,
    /// The parameters that vary along it.
    pub parameters: Vec<String>,
    /// Whether those are random or from `points`, rather than one axis.
    pub is_scattered: bool,
}

impl Table {
    /// Reads a whole `.csv`, `.parquet` or `.npy` table.
    ///
    /// The dimensions and the summary come from its record. Without one, or if the table has changed since, they are
    /// what the rows themselves show.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let mut reader = Reader::open(path)?;
        let mut rows = Results::new(reader.names.iter().cloned().collect());
        let mut block = Block::default();
        while reader.read(&mut block, |_| true)? {
            checkpoint();
            rows.append((0..block.values.count()).map(|column| block.values.column(column)), &block.statuses)?;
        }
        let record = reader.record();
        let recorded = record.as_ref().map(|record| record.job.description.clone()).or_else(|| reader.description());
        let is_filtered = recorded.as_ref().is_some_and(|description| description.filter.is_some());
        let axes = recorded.map_or_else(|| infer_axes(path), |description| Ok(description.axes))?;
        let mut summary = match record.and_then(|record| Summary::of_all(record.runs)) {
            Some(summary) => summary,
            None => Summary::unrecorded(Tally::of(rows.statuses())),
        };
        summary.remarks.warnings.extend(reader.warnings(Some(rows.statuses().len() as u64)));
        Ok(Self::new(rows, &axes, is_filtered, summary))
    }

    /// The values of a swept parameter or an output, in sweep order.
    pub fn column(&self, name: &str) -> Option<&[f64]> {
        self.rows.column(name)
    }

    /// The status of each row.
    pub fn statuses(&self) -> &[Status] {
        self.rows.statuses()
    }

    /// How the run went.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The grid that the rows fill. Rows that fill none, as after a filter, lie along a single scattered dimension.
    pub fn dimensions(&self) -> &[Dimension] {
        &self.dimensions
    }

    /// The swept parameters, the outputs and the statuses.
    pub fn into_results(self) -> Results {
        self.rows
    }

    /// A table that `is_cut` by a filter or a shard is flat, even if it has kept every row.
    pub(super) fn new(rows: Results, axes: &[record::Dimension], is_cut: bool, summary: Summary) -> Self {
        let mut dimensions: Vec<Dimension> = axes.iter().map(Dimension::new).collect();
        if is_cut || !fills(&rows, &dimensions) {
            let parameters = dimensions.into_iter().flat_map(|dimension| dimension.parameters).collect();
            dimensions = vec![Dimension { length: rows.statuses().len() as u64, parameters, is_scattered: true }];
        }
        Self { rows, dimensions, summary }
    }
}

impl Sweep {
    /// The grid that it spans.
    pub fn dimensions(&self) -> Vec<Dimension> {
        record::Dimension::all(&self.grid).iter().map(Dimension::new).collect()
    }
}

impl Dimension {
    fn new(axis: &record::Dimension) -> Self {
        Self {
            length: axis.length,
            parameters: axis.parameters.iter().map(|parameter| parameter.name.clone()).collect(),
            is_scattered: axis.parameters.iter().any(|parameter| matches!(parameter.spacing, Spacing::Scattered)),
        }
    }
}

/// Whether every parameter varies along its own dimension alone. Another program may have sorted the rows.
fn fills(rows: &Results, dimensions: &[Dimension]) -> bool {
    let points = dimensions.iter().try_fold(1u64, |points, dimension| points.checked_mul(dimension.length));
    let mut stride = rows.statuses().len();
    if points != Some(stride as u64) || stride == 0 {
        return false;
    }
    dimensions.iter().all(|dimension| {
        let period = stride;
        stride /= dimension.length as usize;
        dimension.parameters.iter().all(|name| {
            let Some(column) = rows.column(name) else { return false };
            let bits: &[u64] = bytemuck::cast_slice(column);
            let repeats = bits[period..] == bits[..bits.len() - period];
            repeats && bits[..period].chunks(stride).all(|run| run.iter().all(|&value| value == run[0]))
        })
    })
}
