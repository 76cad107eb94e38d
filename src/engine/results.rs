//! Columns of results, gathered in memory.

use std::sync::Arc;

use super::Verified;
use crate::support::columns::prefer_huge_pages;
use crate::support::error::{Error, Result};
use crate::support::simd::vectorised;
use crate::support::status::Status;

/// So few fit on any machine, and gain nothing from huge pages.
const FEW_VALUES: usize = 1 << 19;

/// The outputs of a [`CompiledModel`](crate::CompiledModel) at some points, in the order that those were given.
#[derive(Clone, Debug)]
pub struct Results {
    names: Arc<[String]>,
    columns: Vec<Vec<f64>>,
    statuses: Vec<Status>,
    pub(super) repaired: u64,
    pub(super) optima_at_an_end: u64,
    pub(super) verification: Verified,
}

impl Results {
    /// The names of the columns.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The values of an output.
    pub fn column(&self, name: &str) -> Option<&[f64]> {
        self.names.iter().position(|known| known == name).map(|index| &self.columns[index][..])
    }

    /// The values of every output, in the order of [`Self::names`].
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

    /// The points whose optimum is at an end of an interval, beyond which there may be a better one.
    pub fn optima_at_an_end(&self) -> u64 {
        self.optima_at_an_end
    }

    /// The points that were compared with the reference.
    pub fn verified(&self) -> u64 {
        self.verification.points
    }

    /// The largest relative error among those.
    pub fn worst_error(&self) -> f64 {
        self.verification.worst_error
    }

    pub(crate) fn new(names: Arc<[String]>) -> Self {
        let columns = vec![Vec::new(); names.len()];
        Self {
            names,
            columns,
            statuses: Vec::new(),
            repaired: 0,
            optima_at_an_end: 0,
            verification: Verified::default(),
        }
    }

    /// Forgets the rows, and keeps their memory.
    pub(crate) fn clear(&mut self) {
        self.columns.iter_mut().for_each(Vec::clear);
        self.statuses.clear();
    }

    /// Makes room for all the rows that there will be.
    pub(crate) fn reserve_all(&mut self, rows: u64) -> Result<()> {
        let rows = usize::try_from(rows).map_err(|_| too_large())?;
        let values = rows.saturating_mul(self.columns.len());
        if values < FEW_VALUES {
            return self.reserve(rows);
        }
        // A system that overcommits would grant each column, and kill the process later. It does refuse their sum.
        let mut all = Vec::<f64>::new();
        all.try_reserve_exact(values).map_err(|_| too_large())?;
        drop(std::hint::black_box(all));
        self.reserve(rows)?;
        self.columns.iter_mut().for_each(prefer_huge_pages);
        Ok(())
    }

    fn reserve(&mut self, rows: usize) -> Result<()> {
        let reserved = self.columns.iter_mut().try_for_each(|column| column.try_reserve(rows));
        reserved.and(self.statuses.try_reserve(rows)).map_err(|_| too_large())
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
            let first = column.len();
            column.extend_from_slice(values);
            vectorised(|| {
                column[first..]
                    .iter_mut()
                    .for_each(|value| *value = if value.is_nan() { f64::NAN } else { *value + 0.0 })
            });
        }
        assert!(self.columns.iter().all(|column| column.len() == self.statuses.len()), "columns are of one length");
        Ok(())
    }
}

fn too_large() -> Error {
    Error::machine("the table does not fit in memory").help("write it to a file, or keep fewer rows")
}
