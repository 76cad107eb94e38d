//! The statistics that outputs can ask for.

use super::catalogue::Entry;
use crate::graph::{ByNode, Id, Variable};
use crate::math::Extended;
use crate::spec::formula::Relation;
use crate::support::source::Span;

/// An index into the sweep's observables, which start with the built-in ones.
pub type Observable = usize;
pub const DURATION: Observable = 0;
pub const ACTIVITY: Observable = 1;
pub const ENTROPY: Observable = 2;
pub const BUILT_IN_OBSERVABLES: [&str; 3] = ["T", "activity", "entropy"];

/// A total counts as a multiple of a unit if it is one to within this part of all the weights' magnitudes.
pub const UNIT_TOLERANCE: f64 = 1e-14;

/// An index into the sweep's formulas of the state.
pub type StateFormula = usize;

#[derive(Clone, Debug)]
pub struct Statistic {
    pub kind: Kind,
    /// The variables that it is differentiated by, sorted.
    pub by: Vec<Variable>,
    /// By what name and where it is first asked for.
    pub entry: &'static Entry,
    pub span: Span,
    /// One more than the latest stage among the statistics in its arguments, and 0 if there are none.
    pub stage: usize,
    /// Whether a formula computes with it, and so needs its digits even beyond the range of f64.
    pub is_operand: bool,
    /// It is not computed if only its derivatives are asked for.
    pub is_wanted: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Excursion { of: PerExcursion, reversed: bool },
    Cycles(OfCycles),
    Process(OfProcess),
    Deviation(LargeDeviation),
    Interval(OverInterval, Id),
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
    Probability(Vec<Comparison>),
    Density(Id),
    Distribution(Id),
    Survival(Id),
    Quantile(Id),
    MeanGivenDuration(Observable, Id),
    ProbabilityGivenDuration(Vec<Comparison>, Id),
    Transform(Transform, Vec<(Observable, Id)>),
}

/// Of all the excursions of a steady process in turn. A cycle is one of them, and the rest in A after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum OfCycles {
    Mean,
    Variance,
    NoiseTerm(Term, Observable),
    /// Of the first observable over one excursion, and the second over one so many later.
    LagCovariance([Observable; 2], Id),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum OfProcess {
    Steady(StateFormula),
    Current(Observable),
    Noise(Observable, Observable),
    /// Of order 3 or more.
    ScaledCumulant(Observable, usize),
    Spectrum(Observable, Id),
    Transient(StateFormula, Id),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum LargeDeviation {
    /// The scaled cumulant generating function, at these counting fields.
    Generating(Vec<(Observable, Id)>),
    /// The rate function, at this value of the current.
    Rate(Observable, Id),
}

/// What happens between time zero and a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum OverInterval {
    Mean(Observable),
    Variance(Observable),
    /// In the steady state, of one formula at the start and another at the end.
    SteadyCovariance([StateFormula; 2]),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Term {
    Variance,
    Mean,
    Covariance,
    Correlation,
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

    /// The one place that says what each kind is made of.
    fn parts(&self) -> Parts<'_> {
        use {OfProcess::*, PerExcursion::*};
        let of = |observables: &[Observable]| Parts { observables: observables.to_vec(), ..Parts::default() };
        let averaging = |formulas: &[StateFormula]| Parts { state_formulas: formulas.to_vec(), ..Parts::default() };
        let at = |time: &Id, parts| Parts { time: Some(*time), ..parts };
        match self {
            Self::Excursion { of: statistic, .. } => match statistic {
                Moment(x, _) | Cumulant(x, _) => of(&[*x]),
                Covariance(x, y) => of(&[*x, *y]),
                Normalisation | EndProbability => of(&[]),
                Density(time) | Distribution(time) | Survival(time) => at(time, of(&[])),
                Quantile(share) => Parts { share: Some(*share), ..of(&[]) },
                MeanGivenDuration(x, time) => at(time, of(&[*x])),
                Probability(comparisons) => Parts::comparing(comparisons),
                ProbabilityGivenDuration(comparisons, time) => at(time, Parts::comparing(comparisons)),
                Transform(_, pairs) => Parts::pairing(pairs),
            },
            Self::Cycles(statistic) => match statistic {
                OfCycles::Mean | OfCycles::Variance => of(&[]),
                OfCycles::NoiseTerm(_, x) => of(&[*x]),
                OfCycles::LagCovariance(observables, lag) => Parts { lag: Some(*lag), ..of(observables) },
            },
            Self::Process(statistic) | Self::Quantum(statistic) => match statistic {
                Spectrum(x, frequency) => Parts { frequency: Some(*frequency), ..of(&[*x]) },
                Current(x) | ScaledCumulant(x, _) => of(&[*x]),
                Noise(x, y) => of(&[*x, *y]),
                Steady(formula) => averaging(&[*formula]),
                Transient(formula, time) => at(time, averaging(&[*formula])),
            },
            Self::Deviation(LargeDeviation::Generating(pairs)) => Parts::pairing(pairs),
            Self::Deviation(LargeDeviation::Rate(x, current)) => Parts::pairing(&[(*x, *current)]),
            Self::Interval(OverInterval::Mean(x) | OverInterval::Variance(x), time) => at(time, of(&[*x])),
            Self::Interval(OverInterval::SteadyCovariance(formulas), time) => at(time, averaging(formulas)),
        }
    }

    /// The comparisons of a probability; none for other statistics.
    pub fn comparisons(&self) -> &[Comparison] {
        self.parts().comparisons
    }

    pub fn observables(&self) -> Vec<Observable> {
        self.parts().observables
    }

    /// The numbers that it takes, other than thresholds.
    pub fn arguments(&self) -> Vec<Id> {
        let Parts { mut fields, time, share, lag, frequency, .. } = self.parts();
        fields.extend([time, share, lag, frequency].into_iter().flatten());
        fields
    }

    pub fn state_formulas(&self) -> Vec<StateFormula> {
        self.parts().state_formulas
    }

    /// Whether it depends on where the process is at time zero.
    pub fn begins_at_time_zero(&self) -> bool {
        match self {
            Self::Process(of) | Self::Quantum(of) => matches!(of, OfProcess::Transient(..)),
            Self::Interval(over, _) => matches!(over, OverInterval::Mean(_) | OverInterval::Variance(_)),
            Self::Excursion { .. } | Self::Cycles(_) | Self::Deviation(_) => false,
        }
    }

    /// The probability that a quantile is asked for.
    pub fn share(&self) -> Option<Id> {
        self.parts().share
    }

    /// Whether it is given the duration, and that is infinite at the point of these values.
    pub fn is_given_for_ever(&self, values: &ByNode<Extended>) -> bool {
        use PerExcursion::{MeanGivenDuration, ProbabilityGivenDuration};
        let Self::Excursion { of: MeanGivenDuration(_, time) | ProbabilityGivenDuration(_, time), .. } = self else {
            return false;
        };
        values[*time] == f64::INFINITY
    }

    pub fn lag(&self) -> Option<Id> {
        self.parts().lag
    }

    pub fn frequency(&self) -> Option<Id> {
        self.parts().frequency
    }

    /// The time at which it is taken, if it has one.
    pub fn time(&self) -> Option<Id> {
        self.parts().time
    }
}

#[derive(Default)]
struct Parts<'a> {
    observables: Vec<Observable>,
    comparisons: &'a [Comparison],
    fields: Vec<Id>,
    time: Option<Id>,
    share: Option<Id>,
    lag: Option<Id>,
    frequency: Option<Id>,
    state_formulas: Vec<StateFormula>,
}

impl<'a> Parts<'a> {
    fn pairing(pairs: &[(Observable, Id)]) -> Self {
        let (observables, fields) = pairs.iter().copied().unzip();
        Self { observables, fields, ..Self::default() }
    }

    fn comparing(comparisons: &'a [Comparison]) -> Self {
        let observables = comparisons.iter().map(|comparison| comparison.observable).collect();
        Self { observables, comparisons, ..Self::default() }
    }
}
