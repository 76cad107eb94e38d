//! What a row of a table says about itself.

use std::cmp::Ordering;
use std::fmt;

/// Why a row has values missing, or that it has none missing.
///
/// The order is that of precedence: where several apply, the row gets the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// A rate is negative, infinite or not a number.
    BadRate,
    /// An output needs the steady state, and there are several.
    NoSteadyState,
    /// No excursion starts, or none ends in `end`.
    NoExcursion,
    /// An excursion can stay away for ever.
    NoReturn,
    /// An output is infinite or undefined for another reason.
    NotFinite,
    /// Every output is a finite number.
    Ok,
    /// A search found no root, or no value anywhere. In precedence, it comes just before `NotFinite`.
    NoSolution,
}

impl Status {
    /// In the order of their discriminants.
    pub(crate) const ALL: [Self; 7] = [
        Self::BadRate,
        Self::NoSteadyState,
        Self::NoExcursion,
        Self::NoReturn,
        Self::NotFinite,
        Self::Ok,
        Self::NoSolution,
    ];

    /// What a filter compares. These rise with precedence, and the whole ones are released.
    pub(crate) fn code(self) -> f64 {
        if self == Self::NoSolution { Self::NotFinite.code() - 0.5 } else { f64::from(self as u8) }
    }

    /// The word in a table's `status` column.
    pub fn name(self) -> &'static str {
        match self {
            Self::BadRate => "bad_rate",
            Self::NoSteadyState => "no_steady_state",
            Self::NoExcursion => "no_excursion",
            Self::NoReturn => "no_return",
            Self::NoSolution => "no_solution",
            Self::NotFinite => "not_finite",
            Self::Ok => "ok",
        }
    }

    pub(crate) fn named(name: &[u8]) -> Option<Self> {
        Self::ALL.into_iter().rev().find(|status| status.name().as_bytes() == name)
    }
}

impl Ord for Status {
    fn cmp(&self, other: &Self) -> Ordering {
        self.code().total_cmp(&other.code())
    }
}

impl PartialOrd for Status {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
