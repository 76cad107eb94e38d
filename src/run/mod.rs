//! Runs a sweep from end to end: on every thread, batches of the grid go through the engine, verification and the
//! filter, and reach a sink in order.

mod check;
mod compile;
mod destination;
pub mod forecast;
pub mod options;
mod shard;
pub mod simulate;
mod sink;
mod table;

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Instant;

use crate::backend::cpu::Formulas;
use crate::engine::{Batch, Engine, Filter, Forecast, Sample};
use crate::input::Sweep;
use crate::spec::Problem;
use crate::spec::formula::Expr;
use crate::support::columns::Columns;
use crate::support::error::{Error, ErrorKind, Result};
use crate::support::pipeline;
use crate::support::source::Span;
use crate::support::status::Status;
use crate::table::{Rows, Summary, Tally};
pub use check::Report;
pub use destination::{rehearse, stream};
use options::Options;
use shard::Part;
use sink::Sink;
pub use table::{Dimension, Table};

/// Larger batches would only take memory.
pub const MOST_BATCH: usize = 1 << 24;
/// Each takes a trip to the GPU of its own.
const MOST_VERIFIED_AHEAD: u64 = 256;

struct Run<'a> {
    sweep: &'a Sweep,
    options: &'a Options,
    engine: Engine,
    /// The points of this shard.
    range: Range<u64>,
    part: Part,
    started: Instant,
    filter: Option<Formulas>,
}

/// A finished batch.
#[derive(Default)]
struct Piece<T> {
    rows: T,
    tally: Tally,
}

/// An engine that is ready for this sweep's grid.
pub fn engine_for(sweep: &Sweep, options: &Options, filter: Option<&Filter>) -> Result<Engine> {
    options.cancel.watch(|| {
        let forecast = Forecast { largest: forecast::check_structures(sweep)?, ..forecast::of(sweep) };
        let mut engine = Engine::new(sweep.problem.clone(), forecast, options.settings())?;
        if let Some(filter) = filter.filter(|_| !options.forcing.reads_all) {
            engine.screen_for(filter)?;
        }
        engine.settle(&|input, first, values| sweep.grid.fill(input, first, values), &options.cancel)?;
        Ok(engine)
    })
}

fn require_outputs(problem: &Problem) -> Result<()> {
    if problem.outputs.columns.is_empty() {
        let error = Error::input(format!("{} has no outputs", problem.name));
        return Err(error.help("add an [outputs] table, with lines such as `mean_T = \"mean(T)\"`"));
    }
    Ok(())
}

impl<'a> Run<'a> {
    fn new(sweep: &'a Sweep, options: &'a Options, part: Part) -> Result<Self> {
        let started = Instant::now();
        let problem = &sweep.problem;
        require_outputs(problem)?;
        let filter = |text: &String| {
            let formula = Expr::parse(text, &Span::whole("--where", text))?;
            let (graph, condition) = problem.outputs.condition(formula, &problem.scope)?;
            Ok(Filter { graph, condition })
        };
        let filter = options.filter.as_ref().map(filter).transpose()?;
        let range = part.shard.range(sweep.points());
        let engine = engine_for(sweep, options, filter.as_ref())?;
        let filter = filter.map(|Filter { graph, condition }| Formulas::new(graph, vec![condition]));
        Ok(Self { sweep, options, engine, range, part, started, filter })
    }

    /// Goes on from what `tally` has counted. Under `auto`, the CPU does again what a GPU has got wrong.
    fn execute<S: Sink>(&self, form: &S::Form, sink: &mut S, mut tally: Tally) -> Result<Summary> {
        let engine = &self.engine;
        let mut resumed = tally.points;
        let can_overrule_gpu = engine.can_overrule_gpu();
        let forewarning = if can_overrule_gpu && !S::CAN_RESTART { self.verify_ahead() } else { Ok(()) };
        match forewarning.and_then(|()| self.go_on(form, sink, &mut tally)) {
            Err(mismatch) if mismatch.kind() == ErrorKind::Verification && can_overrule_gpu => {
                if S::CAN_RESTART {
                    sink.restart()?;
                    tally = Tally::default();
                    resumed = 0;
                } else if tally.verified < tally.points {
                    return Err(mismatch.note("the CPU cannot do the work again, since rows have been printed"));
                }
                engine.overrule_gpu(&mismatch, tally.points > 0);
                self.go_on(form, sink, &mut tally)?;
            }
            outcome => outcome?,
        }
        self.options.cancel.watch(|| self.summary(tally, resumed))
    }

    fn batch_size(&self) -> u64 {
        let best = || self.engine.batch_size(self.range.end - self.range.start, self.engine.workers());
        self.options.batch.map_or_else(best, |size| size.clamp(1, MOST_BATCH) as u64)
    }

    fn sample(&self, size: u64) -> Sample {
        Sample::new(size, &self.range, self.batch_size(), |most| self.sweep.grid.corners(most))
    }

    fn sample_size(&self) -> u64 {
        self.engine.sample_size(self.range.end - self.range.start)
    }

    /// Verifies the sample, or a smaller one, before any row is given out that could not be taken back.
    fn verify_ahead(&self) -> Result<()> {
        let sample = self.sample(self.sample_size().min(MOST_VERIFIED_AHEAD));
        let points = sample.within(self.range.clone());
        let verify = |index: u64, batch: &mut Batch, (): &mut ()| {
            let point = points[index as usize];
            self.compute(point..point + 1, batch, &sample)?;
            self.produce(batch, &sample, &mut |_| {}).map(drop)
        };
        pipeline::ordered(points.len() as u64, self.engine.workers(), &self.options.cancel, verify, |()| Ok(()))
    }

    /// Computes the points that `tally` has not counted yet.
    fn go_on<S: Sink>(&self, form: &S::Form, sink: &mut S, tally: &mut Tally) -> Result<()> {
        let Self { engine, range, .. } = self;
        let points = range.end - range.start;
        let size = self.batch_size();
        let sample = self.sample(self.sample_size());
        let first = range.start + tally.points;
        let cancel = &self.options.cancel;
        cancel.report(tally.points, points);

        let produce = |index: u64, batch: &mut Batch, piece: &mut Piece<S::Piece>| {
            let start = first + index * size;
            self.compute(start..range.end.min(start + size), batch, &sample)?;
            piece.tally = self.produce(batch, &sample, &mut |rows| S::prepare(form, rows, &mut piece.rows))?;
            Ok(())
        };
        let consume = |piece: &Piece<S::Piece>| {
            tally.add(&piece.tally);
            cancel.report(tally.points, points);
            sink.accept(&piece.rows, tally)
        };
        pipeline::ordered((range.end - first).div_ceil(size), engine.workers(), cancel, produce, consume)
    }

    fn compute(&self, points: Range<u64>, batch: &mut Batch, sample: &Sample) -> Result<()> {
        let grid = &self.sweep.grid;
        let outcome = self.engine.scan(batch, points, &|input, first, values| grid.fill(input, first, values), sample);
        // Inputs that could not be read explain any other error.
        grid.check_reads().and(outcome)
    }

    /// Verifies and counts a computed batch, and hands the rows that are kept to `take`.
    fn produce(&self, batch: &Batch, sample: &Sample, take: &mut dyn FnMut(&Rows)) -> Result<Tally> {
        let verified = self.engine.verify(batch, sample)?;
        let kept = self.filter.as_ref().map(|filter| kept_rows(filter, batch));
        self.engine.verify_screen(batch, kept.as_deref().unwrap_or_default())?;
        let swept = (0..self.sweep.grid.swept.len()).map(|index| batch.values.column(index));
        let rows = Rows {
            columns: swept.chain(self.engine.outputs(batch)).collect(),
            statuses: &batch.statuses,
            first_point: batch.first,
            kept: kept.as_deref(),
        };
        take(&rows);
        let mut tally = Tally {
            points: batch.points().end - batch.first,
            rows: rows.count() as u64,
            repaired: batch.repaired(),
            verified: verified.points,
            verified_by_residuals: verified.by_residuals,
            partly_verified: verified.partly,
            worst_error: verified.worst_error,
            optima_at_an_end: batch.optima_at_an_end,
            flagged: BTreeMap::new(),
        };
        // Folding without an early exit lets the common case vectorise.
        if batch.statuses.iter().fold(false, |any, &status| any | (status != Status::Ok)) {
            for (row, &status) in batch.statuses.iter().enumerate() {
                tally.flag(status, batch.point_in(row));
            }
        }
        Ok(tally)
    }

    fn summary(&self, tally: Tally, resumed: u64) -> Result<Summary> {
        let Self { sweep, engine, .. } = self;
        let mut examples = BTreeMap::new();
        let mut batch = Batch::default();
        for (&status, flagged) in &tally.flagged {
            // The outputs may be slow to compute again, and only these explanations need them or a search.
            let point = flagged.first_point..flagged.first_point + 1;
            let needs_search = status != Status::NoSolution && !sweep.problem.searches.is_empty();
            match status {
                _ if status == Status::NotFinite || needs_search => {
                    self.compute(point, &mut batch, &Sample::Every(1))?
                }
                _ => engine.load(&mut batch, point, |input, value| sweep.grid.fill(input, flagged.first_point, value)),
            }
            examples.insert(status, engine.explain(&batch, 0, status)?);
        }
        let mut remarks = engine.remarks();
        for name in sweep.problem.unused_parameters().into_iter().filter(|name| sweep.varies_on_purpose(&name.value)) {
            remarks.warnings.push(format!("nothing depends on the parameter `{}`", name.value));
        }
        remarks.warnings.extend(engine.first_structure()?.model.suspicions(&sweep.problem));
        remarks.warnings.extend(sweep.suspicions());
        remarks.warnings.extend(self.part.warning.clone());
        Ok(Summary {
            device: engine.device_name(),
            precision: engine.precision().name().into(),
            threads: engine.settings.threads,
            seconds: self.started.elapsed().as_secs_f64(),
            resumed,
            bytes_read_back: engine.take_bytes_read(),
            tally,
            examples,
            remarks,
        })
    }
}

/// The filter's last input is the status.
fn kept_rows(filter: &Formulas, batch: &Batch) -> Vec<usize> {
    let feed = |input: usize, first: usize, out: &mut [f64]| {
        if input < batch.values.count() {
            return batch.values.copy_from(input, first, out);
        }
        for (code, &status) in out.iter_mut().zip(&batch.statuses[first..]) {
            *code = status.code();
        }
    };
    let mut truths = Columns::default();
    filter.run(batch.rows(), &feed, &batch.out_of_range, &mut truths);
    (0..batch.rows()).filter(|&row| truths.column(0)[row].abs() > 0.0).collect()
}
