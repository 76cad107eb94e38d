//! The one table of statistics: what each is called, what it takes, what it needs, and where it runs.

use std::ops::RangeInclusive;

use super::statistic::{Comparison, Observable, OfProcess, OverInterval, PerExcursion, StateFormula, Term, Transform};
use crate::graph::Id;

#[derive(Debug)]
pub struct Entry {
    pub name: &'static str,
    pub arguments: &'static [Argument],
    pub needs: Needs,
    pub runs: Runs,
    pub help: &'static str,
    pub meaning: Meaning,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Argument {
    Observable,
    /// An observable that, if left out, is the same as the one before.
    SecondObservable,
    /// A small whole number.
    Order,
    Time,
    /// A probability.
    Share,
    StateFormula,
    /// Comparisons of counts, joined by `and`.
    Condition,
    /// All the rest: pairs of an observable and a number.
    Fields,
    /// A formula of statistics.
    Formula,
    /// The name of a parameter.
    Parameter,
}

/// What a model must have.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Needs {
    Nothing,
    RegionA,
    /// Excursions that begin in A, and so are no first passage.
    Returns,
    OneStateInA,
}

/// Where a statistic runs, unless its plan has something that only a slower way can do.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Runs {
    OnKernels,
    /// On a kernel apart from the others, which then neither grow nor share its doubts.
    Apart,
    /// On the kernels where the counts are few and bounded, and otherwise point by point.
    OnKernelsIfSmall,
}

#[derive(Clone, Copy, Debug)]
pub enum Meaning {
    Excursion(fn(Given) -> PerExcursion),
    Process(fn(Given) -> OfProcess),
    /// Its last argument is the length of the interval.
    Interval(fn(&Given) -> OverInterval),
    /// Its formula, with `start` and `end` swapped.
    Reversed,
    /// Its formula, under the Lindblad equation.
    Quantum,
    /// The derivative of its formula.
    Derivative,
}

/// The arguments of a call, sorted by kind.
#[derive(Default)]
pub struct Given {
    pub observables: Vec<Observable>,
    /// The time, the share, or the counting fields.
    pub numbers: Vec<Id>,
    pub order: usize,
    pub state_formulas: Vec<StateFormula>,
    pub comparisons: Vec<Comparison>,
}

impl Given {
    fn x(&self) -> Observable {
        self.observables[0]
    }

    pub fn time(&self) -> Id {
        self.numbers[0]
    }

    /// The first and the last observable, in an order that makes symmetric statistics equal.
    fn symmetric<T>(&self, make: fn(Observable, Observable) -> T) -> T {
        let y = self.observables[self.observables.len() - 1];
        make(self.x().min(y), self.x().max(y))
    }

    fn transform(self, transform: Transform) -> PerExcursion {
        PerExcursion::Transform(transform, self.observables.into_iter().zip(self.numbers).collect())
    }
}

pub const DERIVATIVE: &str = "diff";
pub const DISTRIBUTION: &str = "cdf";
pub const SURVIVAL: &str = "survival";

pub const ALL: &[Entry] = &[
    Entry {
        name: "mean",
        arguments: &[Argument::Observable],
        needs: Needs::RegionA,
        runs: Runs::OnKernels,
        help: "the mean of the observable X over an excursion",
        meaning: Meaning::Excursion(|given| PerExcursion::Moment(given.x(), 1)),
    },
    Entry {
        name: "var",
        arguments: &[Argument::Observable],
        needs: Needs::RegionA,
        runs: Runs::OnKernels,
        help: "the variance of X over an excursion",
        meaning: Meaning::Excursion(|given| given.symmetric(PerExcursion::Covariance)),
    },
    Entry {
        name: "cov",
        arguments: &[Argument::Observable, Argument::Observable],
        needs: Needs::RegionA,
        runs: Runs::OnKernels,
        help: "the covariance of X and Y over an excursion",
        meaning: Meaning::Excursion(|given| given.symmetric(PerExcursion::Covariance)),
    },
    Entry {
        name: "moment",
        arguments: &[Argument::Observable, Argument::Order],
        needs: Needs::RegionA,
        runs: Runs::OnKernels,
        help: "the mean of the n-th power of X over an excursion",
        meaning: Meaning::Excursion(|given| PerExcursion::Moment(given.x(), given.order)),
    },
    Entry {
        name: "cumulant",
        arguments: &[Argument::Observable, Argument::Order],
        needs: Needs::RegionA,
        runs: Runs::OnKernels,
        help: "the n-th cumulant of X over an excursion",
        meaning: Meaning::Excursion(|given| match given.order {
            1 => PerExcursion::Moment(given.x(), 1),
            2 => given.symmetric(PerExcursion::Covariance),
            order => PerExcursion::Cumulant(given.x(), order),
        }),
    },
    Entry {
        name: "C",
        arguments: &[],
        needs: Needs::Returns,
        runs: Runs::OnKernels,
        help: "the normalisation of the excursions from `start` to `end`",
        meaning: Meaning::Excursion(|_| PerExcursion::Normalisation),
    },
    Entry {
        name: "P_end",
        arguments: &[],
        needs: Needs::RegionA,
        runs: Runs::OnKernels,
        help: "the probability that an excursion from `start` ends in `end`",
        meaning: Meaning::Excursion(|_| PerExcursion::EndProbability),
    },
    Entry {
        name: "cycle_mean",
        arguments: &[],
        needs: Needs::Returns,
        runs: Runs::OnKernels,
        help: "the mean time from the start of one excursion to the next",
        meaning: Meaning::Excursion(|_| PerExcursion::CycleMean),
    },
    Entry {
        name: "cycle_var",
        arguments: &[],
        needs: Needs::OneStateInA,
        runs: Runs::OnKernels,
        help: "the variance of the time from the start of one excursion to the next",
        meaning: Meaning::Excursion(|_| PerExcursion::CycleVariance),
    },
    Entry {
        name: "D_var",
        arguments: &[Argument::Observable],
        needs: Needs::OneStateInA,
        runs: Runs::OnKernels,
        help: "the part of the noise of X that comes from its variance",
        meaning: Meaning::Excursion(|given| PerExcursion::NoiseTerm(Term::Variance, given.x())),
    },
    Entry {
        name: "D_mean",
        arguments: &[Argument::Observable],
        needs: Needs::OneStateInA,
        runs: Runs::OnKernels,
        help: "the part of the noise of X that comes from the cycle's variance",
        meaning: Meaning::Excursion(|given| PerExcursion::NoiseTerm(Term::Mean, given.x())),
    },
    Entry {
        name: "D_cov",
        arguments: &[Argument::Observable],
        needs: Needs::OneStateInA,
        runs: Runs::OnKernels,
        help: "the part of the noise of X that comes from its covariance with T",
        meaning: Meaning::Excursion(|given| PerExcursion::NoiseTerm(Term::Covariance, given.x())),
    },
    Entry {
        name: "P",
        arguments: &[Argument::Condition],
        needs: Needs::RegionA,
        runs: Runs::OnKernelsIfSmall,
        help: "the probability that an excursion's counts meet the condition",
        meaning: Meaning::Excursion(|given| PerExcursion::Probability(given.comparisons)),
    },
    Entry {
        name: "pdf",
        arguments: &[Argument::Time],
        needs: Needs::RegionA,
        runs: Runs::Apart,
        help: "the density of an excursion's duration",
        meaning: Meaning::Excursion(|given| PerExcursion::Density(given.time())),
    },
    Entry {
        name: DISTRIBUTION,
        arguments: &[Argument::Time],
        needs: Needs::RegionA,
        runs: Runs::Apart,
        help: "the probability that an excursion lasts at most t",
        meaning: Meaning::Excursion(|given| PerExcursion::Distribution(given.time())),
    },
    Entry {
        name: SURVIVAL,
        arguments: &[Argument::Time],
        needs: Needs::RegionA,
        runs: Runs::Apart,
        help: "the probability that an excursion lasts longer than t",
        meaning: Meaning::Excursion(|given| PerExcursion::Survival(given.time())),
    },
    Entry {
        name: "quantile",
        arguments: &[Argument::Share],
        needs: Needs::RegionA,
        runs: Runs::Apart,
        help: "the time by which the share p of the excursions has ended",
        meaning: Meaning::Excursion(|given| PerExcursion::Quantile(given.numbers[0])),
    },
    Entry {
        name: "mean_given_T",
        arguments: &[Argument::Observable, Argument::Time],
        needs: Needs::RegionA,
        runs: Runs::Apart,
        help: "the mean of X over the excursions that last t",
        meaning: Meaning::Excursion(|given| PerExcursion::MeanGivenDuration(given.x(), given.time())),
    },
    Entry {
        name: "P_given_T",
        arguments: &[Argument::Condition, Argument::Time],
        needs: Needs::RegionA,
        runs: Runs::OnKernelsIfSmall,
        help: "the probability of the condition among the excursions that last t",
        meaning: Meaning::Excursion(|given| {
            PerExcursion::ProbabilityGivenDuration(given.comparisons, given.numbers[0])
        }),
    },
    Entry {
        name: "mgf",
        arguments: &[Argument::Fields],
        needs: Needs::RegionA,
        runs: Runs::OnKernels,
        help: "the mean of exp(s X + ...) over an excursion",
        meaning: Meaning::Excursion(|given| given.transform(Transform::Generating)),
    },
    Entry {
        name: "cf_re",
        arguments: &[Argument::Fields],
        needs: Needs::RegionA,
        runs: Runs::Apart,
        help: "the mean of cos(s X + ...) over an excursion",
        meaning: Meaning::Excursion(|given| given.transform(Transform::CharacteristicReal)),
    },
    Entry {
        name: "cf_im",
        arguments: &[Argument::Fields],
        needs: Needs::RegionA,
        runs: Runs::Apart,
        help: "the mean of sin(s X + ...) over an excursion",
        meaning: Meaning::Excursion(|given| given.transform(Transform::CharacteristicImaginary)),
    },
    Entry {
        name: "reversed",
        arguments: &[Argument::Formula],
        needs: Needs::Nothing,
        runs: Runs::OnKernels,
        help: "the formula f, with `start` and `end` swapped",
        meaning: Meaning::Reversed,
    },
    Entry {
        name: "steady",
        arguments: &[Argument::StateFormula],
        needs: Needs::Nothing,
        runs: Runs::OnKernels,
        help: "the steady average of a formula of the state",
        meaning: Meaning::Process(|given| OfProcess::Steady(given.state_formulas[0])),
    },
    Entry {
        name: "J",
        arguments: &[Argument::Observable],
        needs: Needs::Nothing,
        runs: Runs::OnKernels,
        help: "the mean of the observable X per unit time",
        meaning: Meaning::Process(|given| OfProcess::Current(given.x())),
    },
    Entry {
        name: "D",
        arguments: &[Argument::Observable, Argument::SecondObservable],
        needs: Needs::Nothing,
        runs: Runs::OnKernels,
        help: "the covariance of X and Y per unit time, or without Y the variance of X",
        meaning: Meaning::Process(|given| given.symmetric(OfProcess::Noise)),
    },
    Entry {
        name: "scaled_cumulant",
        arguments: &[Argument::Observable, Argument::Order],
        needs: Needs::Nothing,
        runs: Runs::OnKernels,
        help: "the n-th cumulant of X per unit time",
        meaning: Meaning::Process(|given| match given.order {
            1 => OfProcess::Current(given.x()),
            2 => given.symmetric(OfProcess::Noise),
            order => OfProcess::ScaledCumulant(given.x(), order),
        }),
    },
    Entry {
        name: "transient",
        arguments: &[Argument::StateFormula, Argument::Time],
        needs: Needs::Nothing,
        runs: Runs::Apart,
        help: "the average of a formula of the state at time t",
        meaning: Meaning::Process(|given| OfProcess::Transient(given.state_formulas[0], given.time())),
    },
    Entry {
        name: "mean_until",
        arguments: &[Argument::Observable, Argument::Time],
        needs: Needs::Nothing,
        runs: Runs::Apart,
        help: "the mean of what X gathers from time zero to t",
        meaning: Meaning::Interval(|given| OverInterval::Mean(given.x())),
    },
    Entry {
        name: "var_until",
        arguments: &[Argument::Observable, Argument::Time],
        needs: Needs::Nothing,
        runs: Runs::Apart,
        help: "the variance of what X gathers from time zero to t",
        meaning: Meaning::Interval(|given| OverInterval::Variance(given.x())),
    },
    Entry {
        name: "steady_cov",
        arguments: &[Argument::StateFormula, Argument::StateFormula, Argument::Time],
        needs: Needs::Nothing,
        runs: Runs::Apart,
        help: "the steady covariance of the formula f of the state, and of g a time t later",
        meaning: Meaning::Interval(|given| {
            OverInterval::SteadyCovariance([given.state_formulas[0], given.state_formulas[1]])
        }),
    },
    Entry {
        name: "quantum",
        arguments: &[Argument::Formula],
        needs: Needs::Nothing,
        runs: Runs::OnKernels,
        help: "the formula f under the Lindblad equation",
        meaning: Meaning::Quantum,
    },
    Entry {
        name: DERIVATIVE,
        arguments: &[Argument::Formula, Argument::Parameter],
        needs: Needs::Nothing,
        runs: Runs::OnKernels,
        help: "the exact derivative of the formula f by the parameter p",
        meaning: Meaning::Derivative,
    },
];

pub fn named(name: &str) -> Option<&'static Entry> {
    ALL.iter().find(|entry| entry.name == name)
}

impl Entry {
    pub fn arity(&self) -> RangeInclusive<usize> {
        let count = self.arguments.len();
        match self.arguments.last() {
            Some(Argument::SecondObservable) => count - 1..=count,
            Some(Argument::Fields) => count + 1..=usize::MAX,
            _ => count..=count,
        }
    }

    /// How it is called, and what it gives.
    pub fn usage(&self) -> String {
        let placeholder = |(index, argument): (usize, &Argument)| match argument {
            Argument::Observable if index == 0 => "X",
            Argument::Observable | Argument::SecondObservable => "Y",
            Argument::Order => "n",
            Argument::Time => "t",
            Argument::StateFormula if index > 0 => "g",
            Argument::StateFormula | Argument::Formula => "f",
            Argument::Parameter | Argument::Share => "p",
            Argument::Condition => "condition",
            Argument::Fields => "X, s, ...",
        };
        let arguments: Vec<&str> = self.arguments.iter().enumerate().map(placeholder).collect();
        format!("`{}({})` is {}", self.name, arguments.join(", "), self.help)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_manual_has_every_statistic_and_function() {
        let statistics = include_str!("../../docs/statistics.md");
        for entry in super::ALL {
            assert!(statistics.contains(&format!("`{}(", entry.name)), "{}", entry.name);
        }
        let (_, formulas) = include_str!("../../docs/sweep-files.md").split_once("## Formulas").unwrap();
        for name in crate::spec::functions::names() {
            assert!(formulas.split(|c: char| !c.is_alphanumeric()).any(|word| word == name), "{name}");
        }
    }
}
