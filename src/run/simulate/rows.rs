//! The two places that sampled excursions can go: CSV, and memory.

use super::{Row, Simulation, SimulationOptions};
use crate::input::Sweep;
use crate::support::error::{Error, Result};
use crate::table::csv;

/// Sampled excursions, a row for each.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Excursions {
    /// The names of the model's states.
    pub states: Vec<String>,
    /// Where each started, among the states.
    pub starts: Vec<usize>,
    /// Where each ended.
    pub ends: Vec<usize>,
    /// Each observable, and what every excursion gathered of it.
    pub totals: Vec<(String, Vec<f64>)>,
    /// In a trajectory, the time in A after each. Otherwise it is empty.
    pub rests: Vec<f64>,
    /// The sample's means and variances beside the exact ones.
    pub summary: String,
    /// What the user should know.
    pub warnings: Vec<String>,
}

#[derive(Default)]
struct Piece {
    starts: Vec<usize>,
    ends: Vec<usize>,
    /// By row, and then by observable.
    totals: Vec<f64>,
    rests: Vec<f64>,
}

impl Sweep {
    /// Samples excursions at one point by Gillespie's method, as `exsweep simulate` does.
    pub fn simulate(&self, options: &SimulationOptions) -> Result<Excursions> {
        options.cancel.watch(|| Simulation::new(self, options))?.in_memory()
    }
}

impl Simulation<'_> {
    /// Hands the CSV to `write`, and returns the summary.
    pub fn to_csv(&self, mut write: impl FnMut(&[u8]) -> Result<()> + Send) -> Result<String> {
        let states: Vec<_> = self.walker.model.states.names().map(|name| csv::text_cell(&name)).collect();
        let add = |text: &mut String, row: &Row| {
            text.extend([&states[row.start], ",", &states[row.end]]);
            for &total in row.totals.iter().chain(&row.rest) {
                text.extend([",", csv::number(total, &mut zmij::Buffer::new())]);
            }
            text.push('\n');
        };
        // The header waits for the first rows, so that a simulation that fails at once prints nothing.
        let rest = self.options.trajectory.then(|| self.name_of_rest());
        let mut header = format!("start,end,{}\n", self.names().chain(rest.as_deref()).collect::<Vec<_>>().join(","));
        self.run(add, |text| write(std::mem::take(&mut header).as_bytes()).and_then(|()| write(text.as_bytes())))
    }

    /// An observable of that name keeps it.
    fn name_of_rest(&self) -> String {
        let mut name = String::from("rest");
        while self.names().any(|taken| taken == name) {
            name.push_str("_time");
        }
        name
    }

    fn in_memory(&self) -> Result<Excursions> {
        let rows = self.options.excursions;
        let mut all = Excursions {
            states: self.walker.model.states.names().collect(),
            starts: with_room(rows)?,
            ends: with_room(rows)?,
            totals: self.names().map(|name| Ok((name.into(), with_room(rows)?))).collect::<Result<_>>()?,
            rests: with_room(if self.options.trajectory { rows } else { 0 })?,
            summary: String::new(),
            warnings: self.note.iter().cloned().collect(),
        };
        let add = |piece: &mut Piece, row: &Row| {
            piece.starts.push(row.start);
            piece.ends.push(row.end);
            piece.totals.extend(&row.totals);
            piece.rests.extend(row.rest);
        };
        let accept = |piece: &Piece| {
            all.starts.extend(&piece.starts);
            all.ends.extend(&piece.ends);
            all.rests.extend(&piece.rests);
            for (index, (_, column)) in all.totals.iter_mut().enumerate() {
                column.extend(piece.totals.iter().skip(index).step_by(self.observables.len()));
            }
            Ok(())
        };
        all.summary = self.run(add, accept)?;
        Ok(all)
    }
}

fn with_room<T>(rows: u64) -> Result<Vec<T>> {
    let mut column = Vec::new();
    let reserved = column.try_reserve_exact(rows.try_into().unwrap_or(usize::MAX));
    reserved.map(|()| column).map_err(|_| Error::machine("so many excursions do not fit in memory"))
}
