//! What a grid lets an engine know in advance.

use crate::compile::{Layout, Varies};
use crate::engine::Forecast;
use crate::input::Sweep;
use crate::input::grid::{Grid, TABULATED};
use crate::math::random::Random;
use crate::model::Model;
use crate::support::columns::Columns;
use crate::support::error::Result;

/// Rows shorter than this would leave SIMD lanes idle.
const SHORTEST_ROW: u64 = 192;
/// Besides the centre, the trials are up to this many corners and as many random points.
const TRIALS_OF_EACH_KIND: usize = 8;
/// Up to this many structures are all checked before a run, and otherwise only the extreme ones.
const FEW_STRUCTURES: u64 = 256;
const FEW_STATES: usize = 2000;

/// It is of the whole sweep, never of a batch or a shard, since plans and therefore bytes depend on it.
pub fn of(sweep: &Sweep) -> Forecast {
    let grid = &sweep.grid;
    // Points are no longer successive once they have been sorted by structure.
    let layout = if sweep.problem.structural.is_empty() { layout(grid) } else { Layout::scattered() };
    Forecast { first: first(sweep), largest: None, trials: trials(grid), points: grid.points(), layout }
}

/// The first point, unless that is missing a value that the states need.
pub fn first(sweep: &Sweep) -> Vec<f64> {
    let mut points = (0..sweep.points().min(TABULATED)).map(|index| sweep.grid.point(index));
    points.find(|point| sweep.problem.has_model_at(point)).unwrap_or_else(|| sweep.grid.point(0))
}

pub fn trials(grid: &Grid) -> Vec<Vec<f64>> {
    let mut random = Random::new(0, "trials");
    let drawn = (0..TRIALS_OF_EACH_KIND).map(|_| random.below(grid.points()));
    let mut indices = vec![grid.centre()];
    for index in grid.corners(TRIALS_OF_EACH_KIND).into_iter().chain(drawn) {
        if !indices.contains(&index) {
            indices.push(index);
        }
    }
    indices.into_iter().map(|index| grid.point(index)).collect()
}

/// The last few dimensions make a row, and the others number the rows.
fn layout(grid: &Grid) -> Layout {
    let mut first_in_row = grid.lengths.len();
    let mut row_length = 1;
    while first_in_row > 0 && row_length < SHORTEST_ROW {
        first_in_row -= 1;
        row_length *= grid.lengths[first_in_row];
    }
    let rows_repeat = row_length <= TABULATED && row_length < grid.points();
    let mut first_row = Columns::default();
    first_row.reshape(grid.swept.len(), if rows_repeat { row_length as usize } else { 0 });
    let mut inputs = Vec::new();
    for (input, swept) in grid.swept.iter().enumerate() {
        if swept.dimension < first_in_row {
            inputs.push(Varies::ByRow);
        } else if rows_repeat {
            inputs.push(Varies::ByColumn);
            grid.fill(input, 0, first_row.column_mut(input));
        } else {
            inputs.push(Varies::ByPoint);
        }
    }
    Layout::new(row_length, inputs, first_row)
}

/// Builds the model at the sweep's other structures, so that errors come before any output. Returns a point of the
/// largest, if that is large enough to matter for time and memory.
pub fn check_structures(sweep: &Sweep) -> Result<Option<Vec<f64>>> {
    let grid = &sweep.grid;
    let mut dimensions: Vec<usize> =
        sweep.problem.structural.iter().map(|&input| grid.swept[input].dimension).collect();
    dimensions.dedup();
    let are_few = dimensions.iter().map(|&dimension| grid.lengths[dimension]).product::<u64>() <= FEW_STRUCTURES;
    let mut points = vec![0];
    for dimension in dimensions {
        let last = grid.lengths[dimension] - 1;
        let positions = (0..=last).rev().step_by(if are_few { 1 } else { last.max(1) as usize });
        points = positions
            .flat_map(|position| points.iter().map(move |point| point + position * grid.stride(dimension)))
            .take(FEW_STRUCTURES as usize)
            .collect();
    }
    let others = points.into_iter().filter(|&point| point > 0).map(|point| grid.point(point));
    let mut largest = None;
    let mut most_states = FEW_STATES;
    for point in others.filter(|point| sweep.problem.has_model_at(point)) {
        let states = Model::new(&sweep.problem, &point)?.states.len();
        if states > most_states {
            largest = Some(point);
            most_states = states;
        }
    }
    Ok(largest)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::{Batch, Engine};
    use crate::run::options::Options;

    #[test]
    fn points_that_belie_the_forecast_get_their_own_results() {
        let text = "transition = [{ from = 'a', to = 'b', rate = 'exp(x)', back = 'exp(y)' }]
            parameters = { x = [1, 2], y = { from = 0, to = 1, points = 500 } }
            outputs.odds = \"log(steady(at('b'))/steady(at('a')))\"";
        let sweep = Sweep::parse(text, &[]).unwrap();
        let engine = Engine::new(sweep.problem.clone(), of(&sweep), Options::default().settings()).unwrap();

        let mut batch = Batch::default();
        engine.load(&mut batch, 0..600, |input, values| {
            for (row, value) in values.iter_mut().enumerate() {
                *value = (row % 7 * (input + 1)) as f64;
            }
        });
        assert!(!of(&sweep).layout.holds(&batch.values, 0));
        engine.evaluate(&mut batch).unwrap();
        for (row, odds) in engine.outputs(&batch)[0].iter().enumerate() {
            assert!((odds + (row % 7) as f64).abs() < 1e-12, "row {row}: {odds}");
        }
    }
}
