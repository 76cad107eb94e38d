//! Computes the points that the first pass left, with as much care as each needs.
//!
//! A point gets the plan of its own regime, on the graph without its zero rates, which also decides its status. That
//! plan is tried in f64, under each tuning in turn, and then at rising precision. What happens to a point depends on
//! that point alone, so tables do not depend on how points are batched.

use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashMap;

use super::cache::Cache;
use super::solver::{Route, Solver};
use super::{Engine, Structure};
use crate::backend::scalar::Evaluation;
use crate::backend::{Points, cpu};
use crate::compile::{Layout, Precision, guard};
use crate::graph::{Builder, Graph, Id};
use crate::math::refine::{Depth, Refinable, refine};
use crate::math::{Real, Wide};
use crate::plan::{Answer, Plan, Proviso, Regime, Truncation};
use crate::support::columns::Columns;
use crate::support::error::{Result, grouped};
use crate::support::status::Status;

/// In a smaller sweep, compiling more kernels costs more than wide numbers do.
const LEAST_POINTS_FOR_TUNINGS: u64 = 200;
/// The part of a probability that may be undecided.
const NEGLIGIBLE: f64 = 1e-10;
const MOST_WIDENINGS: u32 = 16;

/// By regime, tuning and widening.
#[derive(Default)]
pub struct Plans(Cache<(Regime, usize, u32), Result<Arc<Prepared>>>);

struct Prepared {
    plan: Plan,
    kernel: OnceLock<cpu::Kernel>,
    /// The plan's graph with its checks added.
    guarded: OnceLock<(Graph, Vec<Id>)>,
}

pub struct Repair<'a> {
    pub engine: &'a Engine<'a>,
    pub structure: &'a Structure,
    pub solver: &'a Solver,
    pub inputs: &'a Columns,
    pub results: &'a mut Columns,
    pub statuses: &'a mut [Status],
    /// Whether the solver's own plan has already failed on these points in f64.
    pub has_tried_cpu: bool,
    pub is_widened: bool,
}

impl Repair<'_> {
    pub fn run(mut self, rows: &[usize]) -> Result<()> {
        let (model, statistics) = (&self.structure.model, self.solver.statistics(self.engine.sweep));
        let mut by_regime: FxHashMap<Regime, Vec<usize>> = FxHashMap::default();
        for &row in rows {
            let values = model.graph.evaluate(&self.inputs.row(row));
            if model.bad_jump(&values).is_some() {
                (0..statistics.len()).for_each(|column| self.results.column_mut(column)[row] = f64::NAN);
                self.statuses[row] = Status::BadRate;
            } else {
                by_regime.entry(Regime::at(self.engine.sweep, model, &statistics, &values)?).or_default().push(row);
            }
        }
        for (regime, mut rows) in by_regime {
            // Points that differ only in a time or a threshold then follow each other, and share their work.
            let process = |row: usize| {
                self.structure.inputs_of_process.iter().map(move |&input| self.inputs.column(input)[row].to_bits())
            };
            rows.sort_by(|&a, &b| process(a).cmp(process(b)));
            self.widen(&regime, rows)?;
        }
        Ok(())
    }

    /// Widens the windows of unbounded counts until what is undecided no longer matters.
    fn widen(&mut self, regime: &Regime, mut rows: Vec<usize>) -> Result<()> {
        for widening in 0..=MOST_WIDENINGS {
            if rows.is_empty() {
                break;
            }
            let prepared = self.prepared(regime, 0, widening)?;
            for (answer, statistic) in prepared.plan.answers.iter().zip(self.solver.statistics(self.engine.sweep)) {
                if let Some(limit) = answer.exceeded {
                    let (text, limit) = (statistic.span.text(), grouped(limit as u64));
                    let warning = format!(
                        "at some points, `{text}` needs more combinations of state and counts than the limit of {limit}"
                    );
                    self.engine.remark(|remarks| &mut remarks.warnings, warning);
                }
            }
            self.is_widened = widening > 0;
            rows = self.compute(regime, &prepared, rows);
        }
        Ok(())
    }

    fn prepared(&self, regime: &Regime, tuning: usize, widening: u32) -> Result<Arc<Prepared>> {
        let prepare = || {
            let plan = Plan::new(
                &self.structure.model,
                &self.solver.statistics(self.engine.sweep),
                regime,
                &self.structure.tunings[tuning],
                widening,
            )?;
            Ok(Arc::new(Prepared { plan, kernel: OnceLock::new(), guarded: OnceLock::new() }))
        };
        let weight = |prepared: &Result<Arc<Prepared>>| {
            prepared.as_ref().map_or(0, |prepared| prepared.plan.graph.ids().count() + 1000)
        };
        self.solver.other_plans.0.get((regime.clone(), tuning, widening), prepare, weight)
    }

    /// Returns the rows whose windows are too narrow.
    fn compute(&mut self, regime: &Regime, prepared: &Prepared, mut rows: Vec<usize>) -> Vec<usize> {
        let (plan, mut too_narrow) = (&prepared.plan, Vec::new());
        rows.iter().for_each(|&row| self.statuses[row] = self.statuses[row].min(plan.status()));
        if self.solver.has_kernel() && plan.is_exact() {
            let tunings =
                if self.engine.sweep.points() < LEAST_POINTS_FOR_TUNINGS { 1 } else { self.structure.tunings.len() };
            for tuning in usize::from(self.has_tried_cpu && *regime == self.solver.regime)..tunings {
                if let Some(Ok(prepared)) = (!rows.is_empty()).then(|| self.prepared(regime, tuning, 0)) {
                    rows = self.by_kernel(&prepared, tuning, &rows);
                }
            }
        } else if self.solver.route != Route::Precise {
            rows = self.in_f64(prepared, &rows, &mut too_narrow);
        }
        let (model, statistics) = (&self.structure.model, self.solver.statistics(self.engine.sweep));
        let with_depth = |row: usize| (row, model.depth(&statistics, &model.graph.evaluate(&self.inputs.row(row))));
        let mut refinement =
            Refinement { pending: rows.into_iter().map(with_depth).collect(), repair: self, plan, too_narrow };
        let is_settled = refinement.pending.is_empty()
            || refinement.repair.solver.route == Route::Precise && refinement.attempt::<1>();
        if !is_settled {
            refine(&mut refinement);
        }
        refinement.too_narrow
    }

    /// Returns the rows that are still doubtful.
    fn by_kernel(&mut self, prepared: &Prepared, tuning: usize, rows: &[usize]) -> Vec<usize> {
        let compile = || {
            cpu::Kernel::new(
                &prepared.plan,
                &self.engine.sweep.grid,
                &Layout::scattered(),
                &self.structure.tunings[tuning].sample,
            )
        };
        let mut results = Columns::default();
        let doubtful = prepared
            .kernel
            .get_or_init(compile)
            .run(Points { inputs: &self.inputs.select(rows), first: 0 }, &mut results);
        for column in 0..results.count() {
            rows.iter()
                .zip(results.column(column))
                .for_each(|(&row, &value)| self.results.column_mut(column)[row] = value);
        }
        crate::model::members(&doubtful).map(|index| rows[index]).collect()
    }

    /// Returns the rows that fail a check.
    fn in_f64(&mut self, prepared: &Prepared, rows: &[usize], too_narrow: &mut Vec<usize>) -> Vec<usize> {
        let (graph, checks) = prepared.guarded.get_or_init(|| {
            let builder = Builder::new(prepared.plan.graph.clone());
            let checks = guard::checks(&builder, &prepared.plan, Precision::F64, None);
            (builder.finish(), checks)
        });
        let (mut evaluation, mut failed) =
            (Evaluation::<f64>::new(graph, prepared.plan.roots().chain(checks.iter().copied())), Vec::new());
        for &row in rows {
            evaluation.update(&self.inputs.row(row));
            if checks.iter().all(|&check| evaluation.value(check) == 1.0) {
                let (plan, value) = (&prepared.plan, |id| evaluation.value(id));
                too_narrow.extend(
                    self.record(plan, row, plan.answers.iter().map(|answer| value(answer.value)), value).then_some(row),
                );
            } else {
                failed.push(row);
            }
        }
        failed
    }

    /// Writes each value unless too much is undecided, and says whether that was so of any. A value that a narrower
    /// window has settled stays.
    fn record(
        &mut self,
        plan: &Plan,
        row: usize,
        values: impl Iterator<Item = f64>,
        bound: impl Fn(Id) -> f64,
    ) -> bool {
        let mut is_too_narrow = false;
        for (column, (answer, value)) in plan.answers.iter().zip(values).enumerate() {
            let place = &mut self.results.column_mut(column)[row];
            if !self.is_widened || place.is_nan() {
                let matters = |truncation: Truncation| {
                    bound(truncation.bound) > NEGLIGIBLE * value && !(value == 0.0 && truncation.is_exhaustive)
                };
                is_too_narrow |= answer.truncation.is_some_and(matters);
                *place = if answer.truncation.is_some_and(matters) { f64::NAN } else { value };
            }
        }
        is_too_narrow
    }
}

struct Refinement<'a, 'r> {
    repair: &'a mut Repair<'r>,
    plan: &'a Plan,
    pending: Vec<(usize, Depth)>,
    too_narrow: Vec<usize>,
}

impl Refinable for Refinement<'_, '_> {
    fn attempt<const N: usize>(&mut self) -> bool {
        let mut evaluation = Evaluation::<Wide<N>>::new(&self.plan.graph, self.plan.roots());
        self.pending.retain(|&(row, depth)| {
            evaluation.update(&self.repair.inputs.row(row));
            let settle = |answer| settled(&evaluation, answer, depth);
            let Some(outcomes) = self.plan.answers.iter().map(settle).collect::<Option<Vec<_>>>() else { return true };
            self.repair.statuses[row] =
                outcomes.iter().map(|&(_, status)| status).fold(self.repair.statuses[row], Status::min);
            let (values, bound) = (outcomes.into_iter().map(|(value, _)| value), |id| evaluation.value(id).to_f64());
            self.too_narrow.extend(self.repair.record(self.plan, row, values, bound).then_some(row));
            false
        });
        self.pending.is_empty()
    }
}

/// The value and the status, unless more precision is needed.
fn settled<const N: usize>(evaluation: &Evaluation<Wide<N>>, answer: &Answer, depth: Depth) -> Option<(f64, Status)> {
    let breach = match answer.proviso {
        Some(Proviso::Converges(factor)) => evaluation
            .items(factor)
            .iter()
            .find(|pivot| !pivot.is_positive())
            .map(|pivot| (pivot, f64::INFINITY, Status::Ok)),
        Some(Proviso::Regular(factor)) => {
            let is_zero = |pivot: &&Wide<N>| pivot.is_noise() || **pivot == Wide::ZERO;
            evaluation.items(factor).iter().find(is_zero).map(|pivot| (pivot, f64::NAN, Status::NoSteadyState))
        }
        None => None,
    };
    if let Some((pivot, value, status)) = breach {
        return (!pivot.is_noise() || depth.is_reached::<N>()).then_some((value, status));
    }

    Some((evaluation.value(answer.value).settled(depth)?, Status::Ok))
}
