//! The account of a finished run.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::tally::Tally;
use crate::engine::Remarks;
use crate::support::error::{counted, grouped, printable};
use crate::support::status::Status;

/// How a run went. Its `Display` is the closing summary of `exsweep run`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Summary {
    pub(crate) device: String,
    pub(crate) precision: String,
    pub(crate) threads: usize,
    pub(crate) seconds: f64,
    /// Points that an earlier, interrupted run had done.
    pub(crate) resumed: u64,
    #[serde(flatten)]
    pub(crate) tally: Tally,
    /// For each status that occurs, one point that has it, and why.
    pub(crate) examples: BTreeMap<Status, String>,
    #[serde(flatten)]
    pub(crate) remarks: Remarks,
}

impl Summary {
    /// The points that were computed, whether or not a filter kept them.
    pub fn points(&self) -> u64 {
        self.tally.points
    }

    /// The points that a kernel could not vouch for, and that were computed again with more care.
    pub fn repaired(&self) -> u64 {
        self.tally.repaired
    }

    /// The points that were compared with the reference.
    pub fn verified(&self) -> u64 {
        self.tally.verified
    }

    /// The largest relative error among those.
    pub fn worst_error(&self) -> f64 {
        self.tally.worst_error
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tally = &self.tally;
        let mut lines = Vec::new();
        let speed = ((tally.points - self.resumed) as f64 / self.seconds.max(1e-6)) as u64;
        let resumed = if self.resumed > 0 {
            format!(", after {} in an earlier run", grouped(self.resumed))
        } else {
            String::new()
        };
        lines.push((
            "computed",
            format!(
                "{} in {:.2} s, {} points per second{resumed}",
                counted(tally.points - self.resumed, "point"),
                self.seconds,
                grouped(speed)
            ),
        ));
        lines.push((
            "device",
            format!("{}, {}, {}", self.device, self.precision, counted(self.threads as u64, "thread")),
        ));
        lines.extend((tally.rows < tally.points).then(|| ("kept", counted(tally.rows, "row"))));
        lines.push(("recomputed", format!("{} that a kernel could not vouch for", counted(tally.repaired, "point"))));
        let verified = counted(tally.verified, "point");
        lines.push(match tally.verified {
            0 => ("verified", verified),
            _ => (
                "verified",
                format!("{verified} against the reference, worst relative error {:.1e}", tally.worst_error),
            ),
        });
        if tally.partly_verified > 0 {
            let points = counted(tally.partly_verified, "more point");
            lines.push((
                "warning",
                format!("at {points}, a statistic was beyond a limit, and not compared; `--verify N` lets the reference try for longer"),
            ));
        }
        for ((status, flagged), example) in tally.flagged.iter().zip(self.examples.values()) {
            lines.push(("flagged", format!("{} {status}, such as {example}", counted(flagged.count, "row"))));
        }
        lines.extend(self.examples.is_empty().then(|| ("flagged", "no rows".into())));
        lines.extend(self.remarks.notes.iter().map(|note| ("note", note.clone())));
        lines.extend(self.remarks.warnings.iter().map(|warning| ("warning", warning.clone())));
        let lines: Vec<String> =
            lines.into_iter().map(|(label, text)| format!("{label:>10}  {}", printable(&text))).collect();
        f.write_str(&lines.join("\n"))
    }
}
