//! What has happened in a run so far. It is saved with every checkpoint.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::support::status::Status;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Tally {
    pub points: u64,
    /// Those that the filter kept.
    pub rows: u64,
    pub repaired: u64,
    pub verified: u64,
    /// Those of them at which the reference had its solves vouched for by residuals.
    #[serde(skip_serializing_if = "is_zero")]
    pub verified_by_residuals: u64,
    /// Points at which some statistic was too large for the reference.
    pub partly_verified: u64,
    pub worst_error: f64,
    #[serde(skip_serializing_if = "is_zero")]
    pub optima_at_an_end: u64,
    /// The statuses that occur, other than `ok`.
    pub flagged: BTreeMap<Status, Flagged>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Flagged {
    pub count: u64,
    pub first_point: u64,
}

impl Tally {
    /// All that rows say of themselves.
    pub fn of(statuses: &[Status]) -> Self {
        let rows = statuses.len() as u64;
        let mut tally = Self { points: rows, rows, ..Self::default() };
        for (&status, point) in statuses.iter().zip(0..) {
            tally.flag(status, point);
        }
        tally
    }

    pub fn flag(&mut self, status: Status, point: u64) {
        if status != Status::Ok {
            self.add_flagged(status, Flagged { count: 1, first_point: point });
        }
    }

    fn add_flagged(&mut self, status: Status, later: Flagged) {
        self.flagged.entry(status).or_insert(Flagged { count: 0, ..later }).count += later.count;
    }

    /// Adds the tally of later points.
    pub fn add(&mut self, later: &Self) {
        self.points += later.points;
        self.rows += later.rows;
        self.repaired += later.repaired;
        self.optima_at_an_end += later.optima_at_an_end;
        self.verified += later.verified;
        self.verified_by_residuals += later.verified_by_residuals;
        self.partly_verified += later.partly_verified;
        self.worst_error = self.worst_error.max(later.worst_error);
        for (&status, &later) in later.flagged.iter() {
            self.add_flagged(status, later);
        }
    }
}

pub(super) fn is_zero(count: &u64) -> bool {
    *count == 0
}
