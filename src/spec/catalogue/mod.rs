//! The one table of statistics: what each is called, what it takes, what it needs, and where it runs.

mod entries;

use std::ops::RangeInclusive;

use super::statistic::{
    Comparison, LargeDeviation, Observable, OfCycles, OfProcess, OverInterval, PerExcursion, StateFormula, Transform,
};
use crate::graph::Id;
pub use entries::ALL;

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
    /// A whole number of excursions.
    Lag,
    /// An angular one.
    Frequency,
    /// An amount per unit time.
    Current,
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
    /// All of them in turn, so that none is left out by `start`, `end` or `weights`.
    Succession,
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
    Cycles(fn(Given) -> OfCycles),
    Process(fn(Given) -> OfProcess),
    Deviation(fn(Given) -> LargeDeviation),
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
    /// The counting fields, or the one other number that it takes.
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

    fn fields(self) -> Vec<(Observable, Id)> {
        self.observables.into_iter().zip(self.numbers).collect()
    }

    fn transform(self, transform: Transform) -> PerExcursion {
        PerExcursion::Transform(transform, self.fields())
    }
}

pub const DERIVATIVE: &str = "diff";
pub const DISTRIBUTION: &str = "cdf";
pub const SURVIVAL: &str = "survival";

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
            Argument::Lag => "k",
            Argument::Current => "j",
            Argument::Frequency => "w",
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
        let statistics = include_str!("../../../docs/statistics.md");
        for entry in super::ALL {
            assert!(statistics.contains(&format!("`{}(", entry.name)), "{}", entry.name);
        }
        let (_, formulas) = include_str!("../../../docs/sweep-files.md").split_once("## Formulas").unwrap();
        for name in crate::spec::functions::names() {
            assert!(formulas.split(|c: char| !c.is_alphanumeric()).any(|word| word == name), "{name}");
        }
    }
}
