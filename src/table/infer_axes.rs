//! Works out the axes of a table that has lost its record.

use std::collections::BTreeSet;
use std::path::Path;

use super::record::{Dimension, Parameter, Spacing};
use super::{Block, Reader};
use crate::support::cancel::checkpoint;
use crate::support::error::Result;

const MOST_AXES: usize = 8;
const MOST_VALUES: usize = 1 << 16;

/// The axes are the leading columns whose distinct values multiply to the number of rows. Failing that, the first
/// column is taken as scattered.
pub fn infer_axes(table: &Path) -> Result<Vec<Dimension>> {
    let mut reader = Reader::open(table)?;
    let mut block = Block::default();
    let mut rows = 0;
    let mut distinct = vec![BTreeSet::new(); reader.names.len().saturating_sub(1).min(MOST_AXES)];
    let candidates = distinct.len();
    while reader.read(&mut block, |column| column < candidates)? {
        checkpoint();
        rows += block.statuses.len() as u64;
        for (column, seen) in distinct.iter_mut().enumerate().filter(|(_, seen)| seen.len() <= MOST_VALUES) {
            seen.extend(
                block.values.column(column).iter().filter(|value| value.is_finite()).map(|value| value.to_bits()),
            );
        }
    }
    let mut axes = Vec::new();
    let mut points = 1u64;
    for (name, seen) in reader.names.iter().zip(&distinct).take_while(|(_, seen)| seen.len() <= MOST_VALUES) {
        let spacing = Spacing::List(seen.iter().map(|&bits| f64::from_bits(bits)).collect());
        axes.push(Dimension {
            length: seen.len() as u64,
            parameters: vec![Parameter { name: name.clone(), is_log: false, spacing }],
        });
        points = points.saturating_mul(seen.len() as u64);
        if points == rows {
            return Ok(axes);
        }
    }
    let scattered = |name: &String| Parameter { name: name.clone(), is_log: false, spacing: Spacing::Scattered };
    Ok(vec![Dimension { length: rows.max(2), parameters: reader.names.iter().take(1).map(scattered).collect() }])
}
