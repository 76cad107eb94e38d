//! Chooses points to verify, and compares them with the reference.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::engine::{Batch, Engine};
use crate::input::Sweep;
use crate::math::random::Random;
use crate::math::text;
use crate::reference::{self, Verdict};
use crate::run::options::{Backend, Verify};
use crate::support::error::{Error, Result};
use crate::support::status::Status;
use crate::table::Tally;

const MOST_SAMPLED: u64 = 256;
/// Unless even so few would take many seconds.
const LEAST_SAMPLED: u64 = 4;
/// The plan's multiplications, over all sampled points, that any run can afford to have checked.
const AFFORDABLE_WORK: u64 = 400_000;
/// A point of the reference costs about as much as a thousand of a kernel, so this keeps its share small.
const POINTS_PER_SAMPLE: u64 = 4000;
/// A larger sample is every so-many-th point, and is not kept in memory.
const MOST_LISTED: u64 = 1 << 20;

pub enum Sample {
    Listed(BTreeSet<u64>),
    Every(u64),
}

impl Sample {
    /// The corners, the first and last points of batches spread over the range, and seeded random points.
    pub fn new(engine: &Engine, wanted: Verify, range: &Range<u64>, batch: u64) -> Result<Self> {
        let points = range.end - range.start;
        let count = match wanted {
            _ if engine.backend() == Backend::Reference => 0,
            Verify::Sample => {
                let affordable = AFFORDABLE_WORK as f64 / engine.first_structure()?.work() as f64;
                let least = ((40.0 * affordable) as u64).clamp(1, LEAST_SAMPLED);
                (affordable as u64).max(points / POINTS_PER_SAMPLE).clamp(least, MOST_SAMPLED)
            }
            Verify::Points(count) => count,
            Verify::All => points,
        };
        if count >= points || count > MOST_LISTED {
            return Ok(Self::Every((points / count.max(1)).max(1)));
        }
        let corners =
            engine.sweep.grid.corners((count as usize / 4).max(4)).into_iter().filter(|corner| range.contains(corner));
        let (batches, edged) = (points.div_ceil(batch), count / 4);
        let edges = (0..edged)
            .map(|i| range.start + i * batches / edged * batch)
            .flat_map(|first| [first, range.end.min(first + batch) - 1]);
        let mut random = Random::new(range.start, "verification");
        let mut chosen = BTreeSet::new();
        for point in [range.start, range.end - 1]
            .into_iter()
            .chain(corners)
            .chain(edges)
            .chain(std::iter::repeat_with(|| range.start + random.below(points)))
        {
            if chosen.len() as u64 == count {
                break;
            }
            chosen.insert(point);
        }
        Ok(Self::Listed(chosen))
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

/// Every statistic is held to the promised relative error, even near its zero: a kernel doubts the points where it
/// cannot keep that promise, and those have been repaired.
pub fn verify(engine: &Engine, wanted: Verify, batch: &Batch, point: u64, tally: &mut Tally) -> Result<()> {
    let (sweep, row) = (engine.sweep, (point - batch.first) as usize);
    let (inputs, statistics): (_, Vec<_>) = (batch.values.row(row), sweep.outputs.statistics.iter().collect());
    let (computed, tolerance) = (&inputs[sweep.grid.swept.len()..], engine.precision().tolerance());
    let most_work = if wanted == Verify::Sample { reference::HASTY } else { reference::PATIENT };
    let verdicts =
        reference::evaluate(&engine.structure(&inputs)?.model, &statistics, &inputs, Some(computed), most_work);
    let mismatch = |what: String| {
        let place = format!("verification failed at point {point} ({})", sweep.grid.describe(&inputs));
        Error::verification(format!("{place}: {what}")).note(format!(
            "the device was {}, in {}",
            engine.device_name(),
            engine.precision().name()
        ))
    };

    let (mut expected_status, mut is_complete) = (Status::Ok, true);
    for (index, (verdict, &got)) in verdicts.into_iter().zip(computed).enumerate() {
        // A statistic that was given up as too large is reported as missing, not as a wrong number.
        let is_limited = got.is_nan()
            && (!statistics[index].kind.comparisons().is_empty() || statistics[index].kind.time().is_some());
        let (Verdict::Value(exact, status), false) = (verdict, is_limited && batch.statuses[row] == Status::Ok) else {
            is_complete = false;
            continue;
        };
        expected_status = expected_status.min(status);
        let error = relative_error(got, exact);
        if error > tolerance {
            let (column, got, exact) = (describe(sweep, index), text(got), text(exact));
            return Err(mismatch(format!("{column} is {got}, but the reference gives {exact}")));
        }
        tally.worst_error = tally.worst_error.max(error);
    }
    if is_complete && !statistics.is_empty() && expected_status != batch.statuses[row] {
        return Err(mismatch(format!(
            "column `status` is {}, but the reference gives {expected_status}",
            batch.statuses[row]
        )));
    }
    *(if is_complete { &mut tally.verified } else { &mut tally.partly_verified }) += 1;
    Ok(())
}

fn relative_error(got: f64, exact: f64) -> f64 {
    match (got.is_finite(), exact.is_finite()) {
        // Subnormal numbers have too few digits for a relative error.
        (true, true) => (got - exact).abs() / exact.abs().max(f64::MIN_POSITIVE),
        (false, false) if got != -exact => 0.0,
        _ => f64::INFINITY,
    }
}

/// A statistic, and the first column that uses it.
fn describe(sweep: &Sweep, statistic: usize) -> String {
    let (outputs, input) = (&sweep.outputs, sweep.grid.swept.len() + statistic);
    let (text, user) = (
        outputs.statistics[statistic].span.text(),
        outputs.columns.iter().find(|column| outputs.graph.inputs_of([column.node]).contains(&input)),
    );
    user.map_or_else(|| format!("`{text}`"), |column| format!("`{text}` in column `{}`", column.name.value))
}
