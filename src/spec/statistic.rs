//! The statistics that outputs can ask for.

use super::catalogue::Entry;
use crate::graph::Id;
use crate::spec::formula::Relation;
use crate::support::source::Span;

/// An index into the sweep's observables, which start with the built-in ones.
pub type Observable = usize;
pub const DURATION: Observable = 0;
pub const ACTIVITY: Observable = 1;
pub const ENTROPY: Observable = 2;
pub const BUILT_IN_OBSERVABLES: [&str; 3] = ["T", "activity", "entropy"];

/// An index into the sweep's formulas of the state.
pub type StateFormula = usize;

#[derive(Clone, Debug)]
pub struct Statistic {
    pub kind: Kind,
    /// By what name and where it is first asked for.
    pub entry: &'static Entry,
    pub span: Span,
    /// One more than the latest stage among the statistics in its arguments, and 0 if there are none.
    pub stage: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Excursion { of: PerExcursion, reversed: bool },
    Process(OfProcess),
    Quantum(OfProcess),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum PerExcursion {
    Moment(Observable, usize),
    /// Of order 3 or more.
    Cumulant(Observable, usize),
    Covariance(Observable, Observable),
    Normalisation,
    EndProbability,
    CycleMean,
    CycleVariance,
    NoiseTerm(Term, Observable),
    Probability(Vec<Comparison>),
    Density(Id),
    Distribution(Id),
    MeanGivenDuration(Observable, Id),
    ProbabilityGivenDuration(Vec<Comparison>, Id),
    Transform(Transform, Vec<(Observable, Id)>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum OfProcess {
    Steady(StateFormula),
    Current(Observable),
    Noise(Observable, Observable),
    /// Of order 3 or more.
    ScaledCumulant(Observable, usize),
    Transient(StateFormula, Id),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Term {
    Variance,
    Mean,
    Covariance,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Transform {
    Generating,
    CharacteristicReal,
    CharacteristicImaginary,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Comparison {
    pub observable: Observable,
    pub relation: Relation,
    pub threshold: Id,
}

impl Kind {
    pub fn is_quantum(&self) -> bool {
        matches!(self, Self::Quantum(_))
    }

    /// The comparisons of a probability; none for other statistics.
    pub fn comparisons(&self) -> &[Comparison] {
        use PerExcursion::{Probability, ProbabilityGivenDuration};
        match self {
            Self::Excursion { of: Probability(all) | ProbabilityGivenDuration(all, _), .. } => all,
            _ => &[],
        }
    }

    pub fn observables(&self) -> Vec<Observable> {
        use {OfProcess::*, PerExcursion::*};
        match self {
            Self::Excursion { of, .. } => match of {
                Moment(x, _) | Cumulant(x, _) | MeanGivenDuration(x, _) => vec![*x],
                NoiseTerm(_, x) => vec![DURATION, *x],
                CycleMean | CycleVariance => vec![DURATION],
                Covariance(x, y) => vec![*x, *y],
                Transform(_, fields) => fields.iter().map(|(x, _)| *x).collect(),
                Probability(all) | ProbabilityGivenDuration(all, _) => {
                    all.iter().map(|comparison| comparison.observable).collect()
                }
                Normalisation | EndProbability | Density(_) | Distribution(_) => Vec::new(),
            },
            Self::Process(of) | Self::Quantum(of) => match of {
                Current(x) | ScaledCumulant(x, _) => vec![*x],
                Noise(x, y) => vec![*x, *y],
                Steady(_) | Transient(..) => Vec::new(),
            },
        }
    }

    /// Its time or its counting fields.
    pub fn arguments(&self) -> Vec<Id> {
        match self {
            Self::Excursion { of: PerExcursion::Transform(_, fields), .. } => {
                fields.iter().map(|&(_, field)| field).collect()
            }
            _ => self.time().into_iter().collect(),
        }
    }

    /// The time at which it is taken, if it has one.
    pub fn time(&self) -> Option<Id> {
        use PerExcursion::{Density, Distribution, MeanGivenDuration, ProbabilityGivenDuration};
        match self {
            Self::Excursion {
                of: Density(t) | Distribution(t) | MeanGivenDuration(_, t) | ProbabilityGivenDuration(_, t),
                ..
            }
            | Self::Process(OfProcess::Transient(_, t))
            | Self::Quantum(OfProcess::Transient(_, t)) => Some(*t),
            _ => None,
        }
    }
}
