//! Columns of results, gathered in memory.

use std::sync::Arc;

use super::Verified;
use crate::support::error::{Error, Result};
use crate::support::status::Status;

/// The outputs of a [`CompiledModel`](crate::CompiledModel) at some points, in the order that those were given.
#[derive(Clone, Debug)]
pub struct Results {
    names: Arc<[String]>,
    columns: Vec<Vec<f64>>,
    statuses: Vec<Status>,
    pub(super) repaired: u64,
    pub(super) verification: Verified,
}

impl Results {
    /// The values of an output.
    pub fn column(&self, name: &str) -> Option<&[f64]> {
        self.names.iter().position(|known| known == name).map(|index| &self.columns[index][..])
    }

    /// The values of every output, in the order of [`CompiledModel::outputs`](crate::CompiledModel::outputs).
    pub fn into_columns(self) -> Vec<Vec<f64>> {
        self.columns
    }

    /// The status of each point.
    pub fn statuses(&self) -> &[Status] {
        &self.statuses
    }

    /// The points that a kernel could not vouch for, and that were computed again with more care.
    pub fn repaired(&self) -> u64 {
        self.repaired
    }

    /// The points that were compared with the reference.
    pub fn verified(&self) -> u64 {
        self.verification.points
    }

    pub(crate) fn new(names: Arc<[String]>) -> Self {
        let columns = vec![Vec::new(); names.len()];
        Self { names, columns, statuses: Vec::new(), repaired: 0, verification: Verified::default() }
    }

    /// Makes room for so many more rows.
    pub(crate) fn reserve(&mut self, rows: usize) -> Result<()> {
        let reserved = self.columns.iter_mut().try_for_each(|column| column.try_reserve(rows));
        reserved.and(self.statuses.try_reserve(rows)).map_err(|_| Error::machine("the table does not fit in memory"))
    }

    pub(crate) fn append<'a>(
        &mut self,
        columns: impl IntoIterator<Item = &'a [f64]>,
        statuses: &[Status],
    ) -> Result<()> {
        self.reserve(statuses.len())?;
        self.statuses.extend_from_slice(statuses);
        for (column, values) in self.columns.iter_mut().zip(columns) {
            // One zero and one not-a-number, as in a table on disk.
            column.extend(values.iter().map(|&value| if value.is_nan() { f64::NAN } else { value + 0.0 }));
        }
        assert!(self.columns.iter().all(|column| column.len() == self.statuses.len()), "columns are of one length");
        Ok(())
    }
}
