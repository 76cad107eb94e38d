//! The account of a finished run.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::tally::{Tally, is_zero};
use crate::compile::Precision;
use crate::engine::Remarks;
use crate::support::error::{counted, grouped, printable};
use crate::support::status::Status;

const UNKNOWN: &str = "unknown";

/// How a run went. Its `Display` is the closing summary of `exsweep run`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Summary {
    pub(crate) device: String,
    pub(crate) precision: String,
    pub(crate) threads: usize,
    pub(crate) seconds: f64,
    /// Points that an earlier, interrupted run had done.
    pub(crate) resumed: u64,
    /// From a GPU, for the other points.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub(crate) bytes_read_back: u64,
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

    /// What computed the points.
    pub fn device(&self) -> &str {
        &self.device
    }

    /// How long that took.
    pub fn seconds(&self) -> f64 {
        self.seconds
    }

    /// Each status that occurs, other than `ok`, and at how many points.
    pub fn flagged(&self) -> Vec<(Status, u64)> {
        self.tally.flagged.iter().map(|(&status, flagged)| (status, flagged.count)).collect()
    }

    /// The points whose optimum is at an end of an interval, beyond which there may be a better one.
    pub fn optima_at_an_end(&self) -> u64 {
        self.tally.optima_at_an_end
    }

    /// What the user should know of the model or the run.
    pub fn warnings(&self) -> Vec<String> {
        let partly = (self.tally.partly_verified > 0).then(|| {
            format!(
                "at {}, a statistic was beyond a limit, and not compared; `--verify N` lets the reference try for longer",
                counted(self.tally.partly_verified, "sampled point")
            )
        });
        partly.iter().chain(&self.remarks.warnings).map(|warning| printable(warning)).collect()
    }

    /// The shards of a table as one run.
    pub(crate) fn of_all(runs: Vec<Self>) -> Option<Self> {
        runs.into_iter().reduce(|mut all, run| {
            all.seconds += run.seconds;
            all.resumed += run.resumed;
            all.bytes_read_back += run.bytes_read_back;
            all.tally.add(&run.tally);
            if !all.device.contains(&run.device) {
                all.device = format!("{}; {}", all.device, run.device);
            }
            if run.precision == Precision::F32.name() {
                all.precision = run.precision;
            }
            for (status, example) in run.examples {
                all.examples.entry(status).or_insert(example);
            }
            all.remarks.add(run.remarks);
            all
        })
    }

    /// For a table that has no record.
    pub(crate) fn unrecorded(tally: Tally) -> Self {
        Self {
            device: UNKNOWN.into(),
            precision: UNKNOWN.into(),
            threads: 0,
            seconds: 0.0,
            resumed: 0,
            bytes_read_back: 0,
            tally,
            examples: BTreeMap::new(),
            remarks: Remarks::default(),
        }
    }

    /// The labelled lines on computing and verifying.
    fn work(&self) -> Vec<(&'static str, String)> {
        let tally = &self.tally;
        if self.device == UNKNOWN {
            return vec![("read", format!("{}, with no record of how they were made", counted(tally.rows, "row")))];
        }
        let computed = tally.points.saturating_sub(self.resumed);
        let speed = grouped((computed as f64 / self.seconds.max(1e-6)) as u64);
        let mut pace = format!("{} in {:.2} s, {speed} points per second", counted(computed, "point"), self.seconds);
        if self.resumed > 0 {
            pace += &format!(", after {} in an earlier run", grouped(self.resumed));
        }
        let mut verified = counted(tally.verified, "point");
        if tally.verified > 0 {
            verified += &format!(" against the reference, worst relative error {:.1e}", tally.worst_error);
        }
        if tally.verified_by_residuals > 0 {
            let points = counted(tally.verified_by_residuals, "point");
            verified += &format!("; at {points} it bounded its solves by their residuals");
        }
        let device = format!("{}, {}, {}", self.device, self.precision, counted(self.threads as u64, "thread"));
        let mut lines = vec![("computed", pace), ("device", device)];
        lines.extend((tally.rows < tally.points).then(|| ("kept", counted(tally.rows, "row"))));
        if self.bytes_read_back > 0 {
            let each = self.bytes_read_back as f64 / computed.max(1) as f64;
            lines.push((
                "read back",
                format!("{} from the GPU, {each:.1} a point", counted(self.bytes_read_back, "byte")),
            ));
        }
        lines.push(("recomputed", format!("{} that a kernel could not vouch for", counted(tally.repaired, "point"))));
        lines.push(("verified", verified));
        lines
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = self.work();
        for (status, count) in self.flagged() {
            let example = self.examples.get(&status).map_or_else(String::new, |example| format!(", such as {example}"));
            lines.push(("flagged", format!("{} {status}{example}", counted(count, "row"))));
        }
        lines.extend(self.tally.flagged.is_empty().then(|| ("flagged", "no rows".into())));
        let at_an_end = counted(self.optima_at_an_end(), "row");
        lines.extend(
            (self.optima_at_an_end() > 0)
                .then(|| ("at an end", format!("{at_an_end} with the optimum at an end of its interval"))),
        );
        lines.extend(self.remarks.notes.iter().map(|note| ("note", note.clone())));
        lines.extend(self.warnings().into_iter().map(|warning| ("warning", warning)));
        let lines: Vec<String> =
            lines.into_iter().map(|(label, text)| format!("{label:>10}  {}", printable(&text))).collect();
        f.write_str(&lines.join("\n"))
    }
}
