//! Computes the points that the first pass left, with as much care as each needs.
//!
//! A point gets the plan of its own regime, on the graph without its zero rates, which also decides its status. That
//! plan is tried in f64 under each tuning, then with an unbounded exponent under each, and then at rising precision.
//! What happens to a point depends on that point alone, so tables do not depend on how points are batched.

mod large;

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::batch::Care;
use super::cache::Cache;
use super::precise::{self, Limit, Outcome, Question};
use super::route::Route;
use super::solver::Solver;
use super::{Engine, Structure};
use crate::backend::{Points, cpu};
use crate::compile::{ACCURATE, Guarded, Layout, NEGLIGIBLE};
use crate::math::Extended;
use crate::math::propagation::MOST_IN_LANES;
use crate::model::members;
use crate::plan::{Plan, Regime};
use crate::spec::statistic::Statistic;
use crate::support::cancel::{Once, checkpoint};
use crate::support::columns::Columns;
use crate::support::error::Result;
use crate::support::status::Status;
pub use large::prefers_elimination;

/// For fewer points than this, compiling more kernels costs more than wide numbers do.
const LEAST_POINTS_FOR_KERNELS: u64 = 200;

/// What a solver's repairs have compiled so far.
#[derive(Default)]
pub struct Plans {
    /// By regime, variant and widening.
    prepared: Cache<(Regime, Variant, u32), Result<Arc<Prepared>>>,
    /// By regime and column.
    alone: Cache<(Regime, usize), Result<Alone>>,
    usual_regime: Once<cpu::ExtendedProgram>,
}

/// One of the structure's tunings, with what a large model may change of it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Variant {
    tuning: usize,
    root: Option<usize>,
    iterates: bool,
}

/// The kernel of one statistic, and the nodes of its plan.
type Alone = (Arc<cpu::Kernel>, usize);

/// A plan, and whatever has been made of it so far.
struct Prepared {
    plan: Arc<Plan>,
    /// The solver's, unless this plan allows less.
    route: Route,
    kernel: Once<cpu::Kernel>,
    extended: Once<cpu::ExtendedProgram>,
    guarded: Once<Guarded>,
}

pub struct Repair<'a> {
    engine: &'a Engine,
    structure: &'a Structure,
    solver: &'a Solver,
    statistics: Vec<&'a Statistic>,
    inputs: &'a Columns,
    results: &'a mut Columns,
    statuses: &'a mut [Status],
    /// Whether the solver's own plan has already failed on these points in f64.
    has_tried_cpu: bool,
    /// Whether the promise is not enough, and every bit is wanted.
    is_exact: bool,
    /// By row, and then by column. Only the stages that settle one result at a time keep it.
    is_settled: Vec<bool>,
    remainder: Remainder,
}

/// What columns of f64 cannot say of the results, by row and column.
#[derive(Default)]
pub struct Remainder {
    /// Those that were beyond a limit.
    pub abandoned: Vec<(usize, usize)>,
    pub out_of_range: cpu::OutOfRange,
}

impl<'a> Repair<'a> {
    pub fn new(
        engine: &'a Engine,
        structure: &'a Structure,
        solver: &'a Solver,
        inputs: &'a Columns,
        results: &'a mut Columns,
        statuses: &'a mut [Status],
        has_tried_cpu: bool,
    ) -> Self {
        let statistics = solver.statistics(&engine.problem);
        let is_settled = vec![false; statuses.len() * statistics.len()];
        Self {
            engine,
            structure,
            solver,
            statistics,
            inputs,
            results,
            statuses,
            has_tried_cpu,
            is_exact: false,
            is_settled,
            remainder: Remainder::default(),
        }
    }

    pub fn run(mut self, rows: &[usize], care: Care) -> Result<Remainder> {
        self.is_exact = care == Care::Exact;
        for (regime, mut rows) in self.by_regime(rows)? {
            let prepared = self.prepared(&regime, self.variant(0), 0)?;
            for &row in &rows {
                self.statuses[row] = self.statuses[row].min(prepared.plan.status());
            }
            let has_kernel = prepared.route.has_kernel() && !self.is_exact;
            if has_kernel && prepared.plan.is_large() {
                rows.into_iter().try_for_each(|row| self.large_point(&regime, &prepared.plan, row))?;
                continue;
            } else if has_kernel {
                rows = self.by_kernels(&regime, rows)?;
            }
            if has_kernel && self.are_many() && cpu::may_extend(&prepared.plan) {
                rows = self.by_extended_kernels(&regime, rows)?;
            }
            let is_large = || prepared.plan.wirings().iter().any(|wiring| wiring.size() > MOST_IN_LANES);
            if has_kernel && !rows.is_empty() && self.statistics.len() > 1 && is_large() {
                rows = self.by_kernels_alone(&regime, rows)?;
            }
            self.point_by_point(&regime, self.variant(0), rows, has_kernel)?;
        }
        Ok(self.remainder)
    }

    /// A row with a bad rate has no regime, and is done with here.
    fn by_regime(&mut self, rows: &[usize]) -> Result<FxHashMap<Regime, Vec<usize>>> {
        let model = &self.structure.model;
        let mut groups: FxHashMap<Regime, Vec<usize>> = FxHashMap::default();
        let unusual = self.unusual(rows);
        if unusual.len() < rows.len() {
            let usual = rows.iter().copied().filter(|row| unusual.binary_search(row).is_err());
            groups.insert(self.solver.regime.clone(), usual.collect());
        }
        for row in unusual {
            checkpoint();
            let values = model.graph.evaluate(&self.inputs.row(row));
            if model.bad_jump(&values).is_none() {
                groups
                    .entry(Regime::at(&self.engine.problem, model, &self.statistics, &values)?)
                    .or_default()
                    .push(row);
                continue;
            }
            self.statuses[row] = Status::BadRate;
            for column in 0..self.statistics.len() {
                self.results.column_mut(column)[row] = f64::NAN;
            }
        }
        Ok(groups)
    }

    fn are_many(&self) -> bool {
        self.engine.forecast.points >= LEAST_POINTS_FOR_KERNELS
    }

    fn first_raw_tuning(&self) -> usize {
        self.structure.tunings.len() / 2
    }

    fn settled_mut(&mut self, row: usize) -> &mut [bool] {
        &mut self.is_settled[row * self.statistics.len()..][..self.statistics.len()]
    }

    fn open_columns(&self, row: usize) -> impl Iterator<Item = usize> {
        let count = self.statistics.len();
        (0..count).filter(move |column| !self.is_settled[row * count + column])
    }

    /// The rows that may not be in the solver's own regime. Where half a grid is cold, this quickly leaves none.
    fn unusual(&self, rows: &[usize]) -> Vec<usize> {
        if !self.are_many() || !self.solver.has_kernel() || self.solver.plan.is_large() {
            return rows.to_vec();
        }
        let compile = || cpu::regime_test(&self.solver.plan, &self.engine.settings.forcing);
        let test = self.solver.other_plans.usual_regime.get_or_init(compile);
        test.run(rows, &|input, row| self.inputs.column(input)[row].into(), &mut |_, _| {})
    }

    /// That of a tuning as it stands, with the solver's own method.
    fn variant(&self, tuning: usize) -> Variant {
        let eliminates = self.solver.plan.is_large() && !self.solver.plan.iterates();
        Variant { tuning, root: self.structure.tunings[tuning].root, iterates: !eliminates }
    }

    fn is_solvers_own(&self, regime: &Regime, variant: Variant) -> bool {
        variant == self.variant(0) && *regime == self.solver.regime
    }

    fn prepared(&self, regime: &Regime, variant: Variant, widening: u32) -> Result<Arc<Prepared>> {
        let prepare = || {
            let Structure { model, tunings, .. } = self.structure;
            let tuning = tunings[variant.tuning].varied(variant.root, variant.iterates);
            let plan = match widening == 0 && self.is_solvers_own(regime, variant) {
                true => self.solver.plan.clone(),
                false => Arc::new(Plan::new(model, &self.statistics, regime, &tuning, widening)?),
            };
            Ok(Arc::new(Prepared {
                route: self.solver.route.max(Route::quickest_for(&plan)),
                plan,
                kernel: Once::default(),
                extended: Once::default(),
                guarded: Once::default(),
            }))
        };
        let weight =
            |prepared: &Result<Arc<Prepared>>| prepared.as_ref().map_or(0, |prepared| prepared.plan.graph.len());
        self.solver.other_plans.prepared.get((regime.clone(), variant, widening), prepare, weight)
    }

    /// Returns the rows that no kernel vouches for.
    fn by_kernels(&mut self, regime: &Regime, mut rows: Vec<usize>) -> Result<Vec<usize>> {
        let first = usize::from(self.has_tried_cpu && *regime == self.solver.regime);
        let end = if self.are_many() { self.first_raw_tuning() } else { 1 };
        for tuning in first..end {
            if rows.is_empty() {
                break;
            }
            rows = self.by_kernel(regime, self.variant(tuning), &rows)?;
        }
        Ok(rows)
    }

    fn by_kernel(&mut self, regime: &Regime, variant: Variant, rows: &[usize]) -> Result<Vec<usize>> {
        let prepared = self.prepared(regime, variant, 0)?;
        let sample = &self.structure.tunings[variant.tuning].sample;
        let compile = || cpu::Kernel::new(&prepared.plan, &Layout::scattered(), sample, &self.engine.settings.forcing);
        let mut results = Columns::default();
        let points = Points { inputs: &self.inputs.select(rows), first: 0 };
        let doubtful =
            prepared.kernel.get_or_init(compile).run_on_loan(&self.engine.shared.spare, points, &mut results);
        self.results.scatter(&results, rows);
        Ok(members(&doubtful).map(|index| rows[index]).collect())
    }

    /// Returns the rows that still have open columns.
    fn by_extended_kernels(&mut self, regime: &Regime, mut rows: Vec<usize>) -> Result<Vec<usize>> {
        let structure = self.structure;
        let mut warm = Vec::new();
        for (index, tuning) in structure.tunings.iter().enumerate() {
            if rows.is_empty() {
                break;
            }
            let prepared = self.prepared(regime, self.variant(index), 0)?;
            let compile = || cpu::extended_kernel(&prepared.plan, &tuning.sample, &self.engine.settings.forcing);
            let kernel = prepared.extended.get_or_init(compile);
            if !kernel.is_suited() {
                break;
            }
            self.settle_by(kernel, &rows);
            rows.retain(|&row| self.open_columns(row).next().is_some());
            if index == 0 {
                // A warm point that is still open fails by cancellation, for which 128 bits are the quickest cure.
                let depth = |row: usize| precise::depth_at(&structure.model, &self.statistics, &self.inputs.row(row));
                (rows, warm) = rows.into_iter().partition(|&row| depth(row).is_cold());
            }
        }
        for &row in &warm {
            self.settled_mut(row).fill(false);
        }
        Ok([rows, warm].concat())
    }

    fn settle_by(&mut self, kernel: &cpu::ExtendedProgram, rows: &[usize]) {
        let inputs = self.inputs;
        kernel.run(rows, &|input, row| inputs.column(input)[row].into(), &mut |row, results| {
            let (values, verdicts) = results.split_at(results.len() / 2);
            for (column, (&value, verdict)) in values.iter().zip(verdicts).enumerate() {
                let value = match verdict.to_f64() {
                    ACCURATE => value,
                    NEGLIGIBLE if !self.statistics[column].is_operand => Extended::ZERO,
                    _ => continue,
                };
                self.store(row, column, value);
                self.settled_mut(row)[column] = true;
            }
        });
    }

    fn store(&mut self, row: usize, column: usize, value: Extended) {
        self.results.column_mut(column)[row] = value.to_cell();
        if self.statistics[column].is_operand && value.is_out_of_range() {
            self.remainder.out_of_range.insert((row, column), value);
        }
    }

    /// Widens the windows of unbounded counts until what they cut off no longer matters.
    fn point_by_point(
        &mut self,
        regime: &Regime,
        variant: Variant,
        mut rows: Vec<usize>,
        has_tried_f64: bool,
    ) -> Result<()> {
        // Points that differ only in a time or a threshold then follow each other, and share their work.
        let inputs = self.inputs;
        let process =
            |row: usize| self.structure.inputs_of_process.iter().map(move |&input| inputs.column(input)[row].to_bits());
        rows.sort_by(|&a, &b| process(a).cmp(process(b)));
        let mut widening = 0;
        while !rows.is_empty() {
            let question =
                |&row: &usize| Question { point: inputs.row(row), columns: self.open_columns(row).collect() };
            let questions: Vec<Question> = rows.iter().map(question).collect();
            let outcomes = self.outcomes(&*self.prepared(regime, variant, widening)?, &questions, has_tried_f64);
            for ((&row, question), outcomes) in rows.iter().zip(questions).zip(outcomes) {
                for (&column, mut outcome) in question.columns.iter().zip(outcomes) {
                    if matches!(outcome, Outcome::Beyond(Limit::Precision)) {
                        let raw =
                            self.prepared(regime, Variant { tuning: self.first_raw_tuning(), ..variant }, widening)?;
                        let alone = Question { point: question.point.clone(), columns: vec![column] };
                        outcome = self.outcomes(&raw, &[alone], true)[0][0];
                    }
                    self.settled_mut(row)[column] = self.record(row, column, outcome);
                }
            }
            rows.retain(|&row| self.open_columns(row).next().is_some());
            widening += 1;
        }
        Ok(())
    }

    /// Wide numbers take long over a large system in time, or cannot hold it. So no statistic is left to them for a doubt
    /// that another has caused. Returns the rows that still have open columns.
    fn by_kernels_alone(&mut self, regime: &Regime, mut rows: Vec<usize>) -> Result<Vec<usize>> {
        let Structure { model, tunings, .. } = self.structure;
        let inputs = self.inputs.select(&rows);
        for column in 0..self.statistics.len() {
            let compile = || {
                let plan = Plan::new(model, &self.statistics[column..=column], regime, &tunings[0], 0)?;
                let forcing = &self.engine.settings.forcing;
                Ok((
                    Arc::new(cpu::Kernel::new(&plan, &Layout::scattered(), &tunings[0].sample, forcing)),
                    plan.graph.len(),
                ))
            };
            let weight = |compiled: &Result<(_, usize)>| compiled.as_ref().map_or(0, |&(_, nodes)| nodes);
            let (kernel, _) = self.solver.other_plans.alone.get((regime.clone(), column), compile, weight)?;
            let mut results = Columns::default();
            let doubtful =
                kernel.run_on_loan(&self.engine.shared.spare, Points { inputs: &inputs, first: 0 }, &mut results);
            for ((&row, &value), _) in
                rows.iter().zip(results.column(0)).zip(doubtful).filter(|(_, doubtful)| !doubtful)
            {
                self.store(row, column, value.into());
                self.settled_mut(row)[column] = true;
            }
        }
        rows.retain(|&row| self.open_columns(row).next().is_some());
        Ok(rows)
    }

    fn outcomes(&self, prepared: &Prepared, questions: &[Question], has_tried_f64: bool) -> Vec<Vec<Outcome>> {
        let plan = &*prepared.plan;
        let mut work = precise::Work::new(&self.structure.model, &self.statistics, plan, questions);
        if self.is_exact {
            work.want_every_bit();
        } else if prepared.route == Route::Precise {
            work.try_single_word();
        } else if !has_tried_f64 {
            work.try_f64(prepared.guarded.get_or_init(|| Guarded::new(plan)));
        }
        work.finish()
    }

    /// Returns false if the result must wait for a wider window.
    fn record(&mut self, row: usize, column: usize, outcome: Outcome) -> bool {
        match outcome {
            Outcome::Value(value, status) => {
                self.store(row, column, value);
                self.statuses[row] = self.statuses[row].min(status);
            }
            Outcome::Beyond(limit) => {
                self.store(row, column, f64::NAN.into());
                self.remainder.abandoned.push((row, column));
                self.engine.warn(format!("at some points, `{}` {limit}", self.statistics[column].span.text()));
            }
            Outcome::TooNarrow => return false,
        }
        true
    }
}
