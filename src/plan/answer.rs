//! What a plan says of one statistic: its node, and what else decides its value.

use crate::graph::{Id, Value};
use crate::support::status::Status;

#[derive(Clone, Copy)]
pub struct Answer {
    pub value: Id,
    /// What the graph of the jumps says about this statistic.
    pub status: Status,
    /// Zero where the value is zero by construction, and so needs no guarding against underflow.
    pub presence: Id,
    pub truncation: Option<Truncation>,
    pub exceeded: Option<Excess>,
    pub proviso: Option<Proviso>,
    pub if_infinite: Option<IfInfinite>,
    /// For a probability, one less it, if that is known as accurately.
    pub complement: Option<Id>,
    /// For a statistic given the duration, the density that it is divided by.
    pub density: Option<Id>,
}

/// What an answer is where the `witness` is infinite or undefined, as under an infinite weight. The usual formula would
/// give its value there by accident. No check in fixed precision passes there, so only wide numbers look at this.
#[derive(Clone, Copy)]
pub struct IfInfinite {
    pub witness: Id,
    pub value: Id,
}

impl Answer {
    /// The nodes that it is read from.
    pub fn roots(&self) -> impl Iterator<Item = Id> + use<> {
        let factor = self.proviso.map(|(Proviso::Converges { factor, .. } | Proviso::Regular(factor))| factor);
        let bound = self.truncation.into_iter().flat_map(|it| it.underlying.into_iter().flatten().chain([it.bound]));
        let if_infinite = self.if_infinite.into_iter().flat_map(|rule| [rule.witness, rule.value]);
        std::iter::once(self.value).chain(bound).chain(factor).chain(if_infinite).chain(self.density)
    }
}

/// What a probability may be missing, because its counts were not followed all the way.
#[derive(Clone, Copy)]
pub struct Truncation {
    pub bound: Id,
    /// Whether a probability of zero is final, whatever the bound.
    pub is_exhaustive: bool,
    /// If the answer and the bound are derivatives, the bound and the probability that they are taken of.
    pub underlying: Option<[Id; 2]>,
}

/// A condition on the pivots of a factor.
#[derive(Clone, Copy)]
pub enum Proviso {
    /// Unless they are all positive, a sum over paths diverges.
    Converges { factor: Id, otherwise: f64 },
    /// There is no single steady state if one is zero.
    Regular(Id),
}

impl From<Value<'_>> for Answer {
    fn from(value: Value) -> Self {
        Self {
            value: value.id,
            status: Status::Ok,
            presence: Id::ONE,
            truncation: None,
            exceeded: None,
            proviso: None,
            if_infinite: None,
            complement: None,
            density: None,
        }
    }
}

/// The limit that has left a statistic without a value at some points.
#[derive(Clone, Copy)]
pub enum Excess {
    /// It needs more states with counts than this.
    Combinations(usize),
    Lag,
}
