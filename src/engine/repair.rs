//! Computes the points that the first pass left, with as much care as each needs.
//!
//! A point gets the plan of its own regime, on the graph without its zero rates, which also decides its status. That
//! plan is tried in f64, under each tuning in turn, and then at rising precision. What happens to a point depends on
//! that point alone, so tables do not depend on how points are batched.

use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashMap;

use super::cache::Cache;
use super::precise::{self, Outcome};
use super::solver::{Route, Solver};
use super::{Engine, Structure};
use crate::backend::{Points, cpu};
use crate::compile::{Guarded, Layout};
use crate::model::members;
use crate::plan::{Plan, Regime};
use crate::spec::statistic::Statistic;
use crate::support::cancel::checkpoint;
use crate::support::columns::Columns;
use crate::support::error::Result;
use crate::support::status::Status;

/// For fewer points than this, compiling more kernels costs more than wide numbers do.
const LEAST_POINTS_FOR_TUNINGS: u64 = 200;

/// By regime, tuning and widening.
#[derive(Default)]
pub struct Plans(Cache<(Regime, usize, u32), Result<Arc<Prepared>>>);

/// A plan, and whatever has been made of it so far.
struct Prepared {
    plan: Plan,
    kernel: OnceLock<cpu::Kernel>,
    guarded: OnceLock<Guarded>,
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
    /// The row and the column of each result that was beyond a limit.
    abandoned: Vec<(usize, usize)>,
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
        Self { engine, structure, solver, statistics, inputs, results, statuses, has_tried_cpu, abandoned: Vec::new() }
    }

    /// Returns the row and the column of each result that was beyond a limit.
    pub fn run(mut self, rows: &[usize]) -> Result<Vec<(usize, usize)>> {
        for (regime, rows) in self.by_regime(rows)? {
            let prepared = self.prepared(&regime, 0, 0)?;
            for &row in &rows {
                self.statuses[row] = self.statuses[row].min(prepared.plan.status());
            }
            let has_kernel = self.solver.has_kernel() && prepared.plan.is_exact();
            let rows = if has_kernel { self.by_kernels(&regime, rows)? } else { rows };
            self.point_by_point(&regime, rows, has_kernel)?;
        }
        Ok(self.abandoned)
    }

    /// A row with a bad rate has no regime, and is done with here.
    fn by_regime(&mut self, rows: &[usize]) -> Result<FxHashMap<Regime, Vec<usize>>> {
        let model = &self.structure.model;
        let mut groups: FxHashMap<Regime, Vec<usize>> = FxHashMap::default();
        for &row in rows {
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

    fn prepared(&self, regime: &Regime, tuning: usize, widening: u32) -> Result<Arc<Prepared>> {
        let prepare = || {
            let Structure { model, tunings, .. } = self.structure;
            let plan = Plan::new(model, &self.statistics, regime, &tunings[tuning], widening)?;
            Ok(Arc::new(Prepared { plan, kernel: OnceLock::new(), guarded: OnceLock::new() }))
        };
        let weight =
            |prepared: &Result<Arc<Prepared>>| prepared.as_ref().map_or(0, |prepared| prepared.plan.graph.len());
        self.solver.other_plans.0.get((regime.clone(), tuning, widening), prepare, weight)
    }

    /// Returns the rows that no kernel vouches for.
    fn by_kernels(&mut self, regime: &Regime, mut rows: Vec<usize>) -> Result<Vec<usize>> {
        let are_many = self.engine.forecast.points >= LEAST_POINTS_FOR_TUNINGS;
        let tunings = if are_many { self.structure.tunings.len() } else { 1 };
        let first = usize::from(self.has_tried_cpu && *regime == self.solver.regime);
        for tuning in first..tunings {
            if rows.is_empty() {
                break;
            }
            let prepared = self.prepared(regime, tuning, 0)?;
            let sample = &self.structure.tunings[tuning].sample;
            let compile =
                || cpu::Kernel::new(&prepared.plan, &Layout::scattered(), sample, &self.engine.settings.forcing);
            let mut results = Columns::default();
            let points = Points { inputs: &self.inputs.select(&rows), first: 0 };
            let doubtful = prepared.kernel.get_or_init(compile).run(points, &mut results);
            self.results.scatter(&results, &rows);
            rows = members(&doubtful).map(|index| rows[index]).collect();
        }
        Ok(rows)
    }

    /// Widens the windows of unbounded counts until what they cut off no longer matters.
    fn point_by_point(&mut self, regime: &Regime, mut rows: Vec<usize>, has_tried_f64: bool) -> Result<()> {
        // Points that differ only in a time or a threshold then follow each other, and share their work.
        let inputs = self.inputs;
        let process =
            |row: usize| self.structure.inputs_of_process.iter().map(move |&input| inputs.column(input)[row].to_bits());
        rows.sort_by(|&a, &b| process(a).cmp(process(b)));
        // Of each row, the columns that no window so far has settled.
        let mut open: Vec<Vec<usize>> = vec![(0..self.statistics.len()).collect(); rows.len()];
        let mut widening = 0;
        while !rows.is_empty() {
            let prepared = self.prepared(regime, 0, widening)?;
            let points: Vec<Vec<f64>> = rows.iter().map(|&row| inputs.row(row)).collect();
            let outcomes = self.outcomes(&prepared, &points, has_tried_f64);
            for ((&row, columns), outcomes) in rows.iter().zip(&mut open).zip(outcomes) {
                columns.retain(|&column| !self.record(row, column, outcomes[column]));
            }
            (rows, open) = rows.into_iter().zip(open).filter(|(_, columns)| !columns.is_empty()).unzip();
            widening += 1;
        }
        Ok(())
    }

    /// By point, and then by statistic.
    fn outcomes(&self, prepared: &Prepared, points: &[Vec<f64>], has_tried_f64: bool) -> Vec<Vec<Outcome>> {
        let plan = &prepared.plan;
        let mut work = precise::Work::new(&self.structure.model, &self.statistics, plan, points);
        if self.solver.route == Route::Precise {
            work.try_single_word();
        } else if !has_tried_f64 {
            work.try_f64(prepared.guarded.get_or_init(|| Guarded::new(plan)));
        }
        work.finish()
    }

    /// Returns false if the result must wait for a wider window.
    fn record(&mut self, row: usize, column: usize, outcome: Outcome) -> bool {
        let place = &mut self.results.column_mut(column)[row];
        match outcome {
            Outcome::Value(value, status) => {
                *place = value;
                self.statuses[row] = self.statuses[row].min(status);
            }
            Outcome::Beyond(limit) => {
                *place = f64::NAN;
                self.abandoned.push((row, column));
                self.engine.warn(format!("at some points, `{}` {limit}", self.statistics[column].span.text()));
            }
            Outcome::TooNarrow => return false,
        }
        true
    }
}
