//! The solves of one point, for any pattern and at any precision.
//!
//! In f64 a pattern's method is followed. Wide numbers are too slow for a large elimination, so they refine a solution
//! in f64 where they can: one by iteration, or else one by elimination.

use std::sync::Arc;

use super::factors::MOST_WIDE_WORK;
use super::fused::QuickFactors;
use super::krylov::Krylov;
use super::refinement::{Matrix, Rough, refined};
use super::{Factors, Method, Pattern, Purpose, Side};
use crate::math::{Extended, Real};
use crate::support::simd::Simd;

/// With less work than this for each entry, eliminating in wide numbers is as quick as refining.
const LEAST_WORK_TO_REFINE: u64 = 100;
/// Entries that are all zero have no order to go by.
const LEAST_UNIT: i64 = -1 << 55;

pub struct Solver<R> {
    pattern: Arc<Pattern>,
    simd: Simd,
    /// Both are laid out by the pattern, and are empty once the factors have all that is needed.
    entries: Vec<R>,
    rates: Vec<f64>,
    quick: QuickFactors,
    has_quick: bool,
    has_iteration_failed: bool,
    /// `Some(None)` if they are beyond the limits.
    exact: Option<Option<Factors<R>>>,
    pivots: Vec<R>,
    /// The power of two that the entries are kept in units of, so that f64 holds the largest.
    unit: i64,
    /// Of an elimination in wide numbers, in multiplications of words.
    pub most_work: f64,
}

/// What a solution is worth.
pub enum Accuracy {
    /// As much as the arithmetic allows.
    Full,
    /// Each entry is within its bound.
    Within(Vec<Extended>),
    /// No method has succeeded within its limits.
    None,
}

impl<R: Real> Solver<R> {
    const IS_F64: bool = R::BITS == <f64 as Real>::BITS;

    /// It has no matrix until it is given one.
    pub fn new(pattern: Arc<Pattern>, simd: Simd) -> Self {
        let (entries, rates, quick, pivots) = Default::default();
        Self {
            pattern,
            simd,
            entries,
            rates,
            quick,
            has_quick: false,
            has_iteration_failed: false,
            exact: None,
            pivots,
            unit: 0,
            most_work: MOST_WIDE_WORK,
        }
    }

    /// Takes the matrix with these entries. False if its pivots are wanted, and beyond the limits.
    pub fn factor(&mut self, mut entries: Vec<R>) -> bool {
        let pattern = &*self.pattern;
        let is_light = || pattern.work() < LEAST_WORK_TO_REFINE * pattern.entries() as u64;
        let is_exact = match pattern.method {
            Method::Rows | Method::Beyond { .. } => true,
            Method::Panels(_) => !Self::IS_F64 && (pattern.purpose == Purpose::Pivots || is_light()),
            Method::Iteration(_) => false,
        };
        self.has_quick = false;
        self.has_iteration_failed = false;
        self.exact = None;
        self.rates.clear();
        if is_exact {
            let factors = self.exact.insert(Factors::within(self.most_work, pattern, entries));
            let unknown = || vec![f64::NAN.into(); pattern.size()];
            self.pivots = factors.as_mut().map_or_else(unknown, |factors| std::mem::take(&mut factors.pivots));
            return factors.is_some();
        }
        if !Self::IS_F64 {
            self.unit = entries.iter().map(|entry| entry.order()).max().unwrap_or(0).max(LEAST_UNIT);
            for entry in &mut entries {
                *entry = entry.times_power_of_two(-self.unit);
            }
        }
        self.rates.extend(entries.iter().map(|entry| entry.to_f64()));
        self.entries = entries;
        let pivots = match Self::IS_F64 && self.prepare_elimination_of_panels() {
            true => self.quick.pivots.clone(),
            false => self.pattern.totals(&self.rates),
        };
        self.pivots = pivots.into_iter().map(R::from).collect();
        true
    }

    /// Where nothing has been eliminated, the diagonal stands in for them.
    pub fn pivots(&self) -> &[R] {
        &self.pivots
    }

    /// Replaces `x` by the solution, or by what is not a number if there is none.
    pub fn solve(&mut self, side: Side, x: &mut [R]) -> Accuracy {
        for entry in x.iter_mut().filter(|_| self.unit != 0) {
            *entry = entry.times_power_of_two(-self.unit);
        }
        let accuracy = self.try_to_solve(side, x);
        if matches!(accuracy, Accuracy::None) {
            x.fill(f64::NAN.into());
        }
        accuracy
    }

    /// The solution, and whether there is one. In f64 any bounds follow it, and wide numbers carry theirs with them.
    pub fn solved(&mut self, side: Side, mut x: Vec<R>) -> (Vec<R>, bool) {
        // The last digits must not depend on which other solves an evaluation has had to repeat.
        self.has_iteration_failed = false;
        let accuracy = self.solve(side, &mut x);
        match &accuracy {
            Accuracy::Within(bounds) if Self::IS_F64 => x.extend(bounds.iter().map(|bound| R::from(bound.to_f64()))),
            Accuracy::Within(bounds) => {
                for (entry, bound) in x.iter_mut().zip(bounds) {
                    *entry = bound.order().map_or(*entry, |order| entry.blurred_by(order));
                }
            }
            Accuracy::Full | Accuracy::None => {}
        }
        x.resize(self.pattern.results_of_solve(), f64::NAN.into());
        (x, !matches!(accuracy, Accuracy::None))
    }

    fn try_to_solve(&mut self, side: Side, x: &mut [R]) -> Accuracy {
        let pattern = self.pattern.clone();
        if self.rates.is_empty() {
            return self.solve_exactly(side, x);
        } else if Self::IS_F64 && self.has_quick {
            let mut solution: Vec<f64> = x.iter().map(|entry| entry.to_f64()).collect();
            self.quick.solve(self.simd, &pattern, side, &mut solution);
            for (entry, solved) in x.iter_mut().zip(solution) {
                *entry = solved.into();
            }
            return Accuracy::Full;
        }
        let Some((solution, bounds)) = self.by_iteration(side, x).or_else(|| self.by_quick_factors(side, x)) else {
            return if Self::IS_F64 { Accuracy::None } else { self.solve_exactly(side, x) };
        };
        x.copy_from_slice(&solution);
        Accuracy::Within(bounds)
    }

    fn by_iteration(&mut self, side: Side, given: &[R]) -> Option<(Vec<R>, Vec<Extended>)> {
        let (Method::Iteration(iteration), false) = (&self.pattern.method, self.has_iteration_failed) else {
            return None;
        };
        let krylov = Krylov::new(iteration, &self.pattern, &self.rates, side);
        let matrix = Matrix { pattern: &self.pattern, side, rates: &self.rates };
        let solved = refined(&matrix, &self.entries, given, &mut Iterating { krylov, is_patient: !Self::IS_F64 });
        self.has_iteration_failed = solved.is_none();
        solved
    }

    fn by_quick_factors(&mut self, side: Side, given: &[R]) -> Option<(Vec<R>, Vec<Extended>)> {
        let pattern = self.pattern.clone();
        let elimination = Elimination::of(&pattern).filter(|_| !Self::IS_F64)?;
        if !std::mem::replace(&mut self.has_quick, true) {
            self.quick.factor(self.simd, elimination.pattern, &elimination.entries(&self.rates));
        }
        let matrix = Matrix { pattern: &pattern, side, rates: &self.rates };
        let mut rough = Eliminating { elimination, factors: &self.quick, simd: self.simd, side };
        refined(&matrix, &self.entries, given, &mut rough)
    }

    fn prepare_elimination_of_panels(&mut self) -> bool {
        self.has_quick = matches!(self.pattern.method, Method::Panels(_));
        if self.has_quick {
            self.quick.factor(self.simd, &self.pattern, &self.rates);
        }
        self.has_quick
    }

    fn solve_exactly(&mut self, side: Side, x: &mut [R]) -> Accuracy {
        let Some(elimination) = Elimination::of(&self.pattern) else { return Accuracy::None };
        let new = || Factors::within(self.most_work, elimination.pattern, elimination.entries(&self.entries));
        let Some(factors) = self.exact.get_or_insert_with(new) else { return Accuracy::None };
        elimination.in_its_order(x, |x| factors.solve(elimination.pattern, side, x));
        Accuracy::Full
    }
}

/// The pattern by which another is eliminated, which may be that one itself.
#[derive(Clone, Copy)]
struct Elimination<'a> {
    pattern: &'a Pattern,
    other: Option<&'a Pattern>,
}

impl<'a> Elimination<'a> {
    fn of(pattern: &'a Pattern) -> Option<Self> {
        match &pattern.method {
            Method::Rows | Method::Panels(_) => Some(Self { pattern, other: None }),
            Method::Iteration(it) => Some(Self { pattern: it.elimination(pattern)?, other: Some(pattern) }),
            Method::Beyond { .. } => None,
        }
    }

    fn entries<R: Real>(self, entries: &[R]) -> Vec<R> {
        self.other.map_or_else(|| entries.to_vec(), |other| other.moved_to(self.pattern, entries))
    }

    fn in_its_order<T: Copy>(self, x: &mut [T], solve: impl FnOnce(&mut [T])) {
        if self.other.is_none() {
            return solve(x);
        }
        let mut moved: Vec<T> = self.pattern.order.iter().map(|&state| x[state]).collect();
        solve(&mut moved);
        for (&state, entry) in self.pattern.order.iter().zip(moved) {
            x[state] = entry;
        }
    }
}

struct Iterating<'a> {
    krylov: Krylov<'a>,
    /// Whether each round has all the passes to itself.
    is_patient: bool,
}

impl Rough for Iterating<'_> {
    fn solve(&mut self, x: &mut [f64], shrinking: f64) -> bool {
        if self.is_patient {
            self.krylov.renew();
        }
        self.krylov.solve(x, shrinking)
    }

    fn resolves_small_entries(&self) -> bool {
        false
    }
}

struct Eliminating<'a> {
    elimination: Elimination<'a>,
    factors: &'a QuickFactors,
    simd: Simd,
    side: Side,
}

impl Rough for Eliminating<'_> {
    fn solve(&mut self, x: &mut [f64], _: f64) -> bool {
        self.elimination.in_its_order(x, |x| self.factors.solve(self.simd, self.elimination.pattern, self.side, x));
        true
    }

    fn resolves_small_entries(&self) -> bool {
        true
    }
}
