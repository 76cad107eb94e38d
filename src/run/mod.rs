//! Runs a sweep: batches go through the engine, verification, the output formulas and the encoder on every thread,
//! and are written in order.

mod destination;
mod examples;
pub mod options;
pub mod simulate;
mod verify;

use std::ops::Range;
use std::sync::atomic::Ordering;
use std::time::Instant;

use indicatif::{ProgressBar, ProgressStyle};

use crate::backend::cpu::Formulas;
use crate::engine::{Batch, Engine};
use crate::graph::Op;
use crate::input::Sweep;
use crate::input::grid::Values;
use crate::run::options::{Backend, Options, Shard};
use crate::spec::formula::Expr;
use crate::spec::scope::Meaning;
use crate::support::columns::Columns;
use crate::support::error::{Error, Result};
use crate::support::pipeline;
use crate::support::source::{Placed, Span};
use crate::support::status::Status;
use crate::table::{Encoder, Flagged, Rows, Summary, Tally};
pub use destination::{Table, rehearse, stream};
use verify::Sample;

/// A batch and its text should stay in the second-level cache.
const CPU_BATCH_VALUES: usize = 24_000;
const GPU_BATCH_VALUES: usize = 200_000;
/// Multiplications in a batch of a large model, which keeps threads evenly loaded and signals promptly answered.
const BATCH_WORK: u64 = 100_000_000;
/// Threads beyond the cores, so that some batches are on the GPU while others are being printed.
const EXTRA_GPU_WORKERS: usize = 2;

pub struct Run<'a> {
    pub engine: Engine<'a>,
    options: &'a Options,
    /// The points of this shard.
    pub range: Range<u64>,
    started: Instant,
    /// The outputs that are more than a statistic or a parameter.
    formulas: Formulas,
    filter: Option<Formulas>,
}

#[derive(Default)]
struct Scratch {
    batch: Batch,
    outputs: Columns,
}

/// A finished batch.
#[derive(Default)]
struct Piece {
    bytes: Vec<u8>,
    tally: Tally,
}

impl<'a> Run<'a> {
    pub fn new(sweep: &'a Sweep, options: &'a Options) -> Result<Self> {
        let (started, outputs) = (Instant::now(), &sweep.outputs);
        if outputs.columns.is_empty() {
            let error = Error::input(format!("{} has no outputs", sweep.name));
            return Err(error.help("add an [outputs] table, with lines such as `mean_T = \"mean(T)\"`"));
        }
        let filter = |text: &String| {
            let (graph, condition) =
                outputs.condition(Expr::parse(text, &Span::whole("--where", text))?, &sweep.scope)?;
            Ok(Formulas::of(&graph, &[condition]))
        };
        let filter = options.filter.as_ref().map(filter).transpose()?;
        let computed: Vec<_> = outputs
            .columns
            .iter()
            .map(|output| output.node)
            .filter(|&node| outputs.graph.op(node) != Op::Input)
            .collect();
        let (formulas, range) =
            (Formulas::of(&outputs.graph, &computed), options.shard.unwrap_or(Shard::WHOLE).range(sweep.points()));
        Ok(Self { engine: Engine::new(sweep, options)?, options, range, started, formulas, filter })
    }

    fn workers(&self) -> usize {
        self.options.thread_count() + if self.engine.backend() == Backend::Gpu { EXTRA_GPU_WORKERS } else { 0 }
    }

    fn batch_size(&self) -> Result<u64> {
        let sweep = self.engine.sweep;
        let width = sweep.columns().len().max(sweep.outputs.statistics.len());
        let by_memory =
            (if self.engine.backend() == Backend::Gpu { GPU_BATCH_VALUES } else { CPU_BATCH_VALUES } / width) as u64;
        let by_threads = (self.range.end - self.range.start).div_ceil(2 * self.workers() as u64);
        let size = by_memory.min(BATCH_WORK / self.engine.first_structure()?.work()).min(by_threads);
        Ok(self.options.batch.map_or(if size > 64 { size / 64 * 64 } else { size }, |size| size as u64).max(1))
    }

    /// Goes on from what `tally` has counted. `write` gets each piece of the table with the tally up to its end.
    pub fn execute(
        &self,
        encoder: &Encoder,
        mut tally: Tally,
        mut write: impl FnMut(&[u8], &Tally) -> Result<()> + Send,
    ) -> Result<Summary> {
        let (size, resumed) = (self.batch_size()?, tally.points);
        let (first, sample) =
            (self.range.start + resumed, Sample::new(&self.engine, self.options.verify, &self.range, size)?);
        let bar = self.progress_bar(resumed);
        let produce = |index: u64, scratch: &mut Scratch, piece: &mut Piece| {
            if self.options.signal.load(Ordering::Relaxed) != 0 {
                return Err(Error::machine("interrupted"));
            }
            let start = first + index * size;
            self.produce(start..self.range.end.min(start + size), &sample, encoder, scratch, piece)
        };
        let consume = |piece: &Piece| {
            tally.add(&piece.tally);
            bar.set_position(tally.points);
            write(&piece.bytes, &tally)
        };
        let outcome = pipeline::ordered((self.range.end - first).div_ceil(size), self.workers(), produce, consume);
        bar.finish_and_clear();
        outcome?;
        self.summary(tally, resumed)
    }

    fn progress_bar(&self, resumed: u64) -> ProgressBar {
        let template = ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} points, {eta} left");
        match template.ok().filter(|_| self.options.shows_progress) {
            Some(style) => ProgressBar::new(self.range.end - self.range.start).with_style(style).with_position(resumed),
            None => ProgressBar::hidden(),
        }
    }

    fn compute(&self, points: Range<u64>, scratch: &mut Scratch) -> Result<()> {
        scratch.batch.reset(self.engine.sweep, points);
        self.engine.sweep.grid.check_reads()?;
        self.engine.compute(&mut scratch.batch)?;
        self.formulas.run_on(&scratch.batch.values, &mut scratch.outputs);
        Ok(())
    }

    fn output_columns<'s>(&self, scratch: &'s Scratch) -> Vec<&'s [f64]> {
        let (outputs, mut computed) = (&self.engine.sweep.outputs, (0..).map(|index| scratch.outputs.column(index)));
        let column = |node| {
            if outputs.graph.op(node) == Op::Input {
                Some(scratch.batch.values.column(outputs.graph.detail(node)))
            } else {
                computed.next()
            }
        };
        outputs.columns.iter().map(|output| output.node).filter_map(column).collect()
    }

    fn produce(
        &self,
        points: Range<u64>,
        sample: &Sample,
        encoder: &Encoder,
        scratch: &mut Scratch,
        piece: &mut Piece,
    ) -> Result<()> {
        self.compute(points.clone(), scratch)?;
        let repaired = scratch.batch.is_repaired.iter().filter(|&&is_repaired| is_repaired).count() as u64;
        piece.tally = Tally { points: points.end - points.start, repaired, ..Tally::default() };
        for point in sample.within(points.clone()) {
            verify::verify(&self.engine, self.options.verify, &scratch.batch, point, &mut piece.tally)?;
        }
        let mut statuses = std::mem::take(&mut scratch.batch.statuses);
        let outputs = self.output_columns(scratch);
        // Folding without an early exit lets the common case vectorise.
        for column in outputs.iter().filter(|column| column.iter().fold(false, |any, value| any | !value.is_finite())) {
            statuses
                .iter_mut()
                .zip(*column)
                .filter(|(_, value)| !value.is_finite())
                .for_each(|(status, _)| *status = Status::NotFinite.min(*status));
        }
        if statuses.iter().fold(false, |any, &status| any | (status != Status::Ok)) {
            statuses.iter().zip(points.clone()).for_each(|(&status, point)| piece.tally.flag(status, point));
        }
        let kept = self.filter.as_ref().map(|filter| kept_rows(filter, &scratch.batch.values, &statuses));
        let swept = (0..self.engine.sweep.grid.swept.len()).map(|index| scratch.batch.values.column(index));
        let rows = Rows {
            columns: swept.chain(outputs).collect(),
            statuses: &statuses,
            first_point: points.start,
            kept: kept.as_deref(),
        };
        piece.tally.rows = rows.count() as u64;
        encoder.encode(&rows, &mut piece.bytes);
        scratch.batch.statuses = statuses;
        Ok(())
    }

    fn summary(&self, tally: Tally, resumed: u64) -> Result<Summary> {
        let example =
            |(&status, flagged): (&Status, &Flagged)| Ok((status, self.example(status, flagged.first_point)?));
        let examples = tally.flagged.iter().map(example).collect::<Result<_>>()?;
        let mut remarks = self.engine.remarks();
        let sweep = self.engine.sweep;
        let is_deliberate = |(name, meaning): &(&Placed<String>, Meaning)| match *meaning {
            Meaning::Swept(index) => matches!(sweep.grid.swept[index].values, Values::Axis(_)),
            _ => name.span.source_name() == "--set",
        };
        let unused = sweep.unused_parameters().into_iter().filter(is_deliberate);
        remarks.warnings.extend(unused.map(|(name, _)| format!("nothing depends on the parameter `{}`", name.value)));
        remarks.warnings.extend(self.engine.first_structure()?.model.suspicions(sweep));
        remarks.warnings.extend(sweep.grid.points_file().and_then(|file| file.warning.clone()));
        Ok(Summary {
            device: self.engine.device_name(),
            precision: self.engine.precision().name().into(),
            threads: self.options.thread_count(),
            seconds: self.started.elapsed().as_secs_f64(),
            resumed,
            tally,
            examples,
            remarks,
        })
    }
}

/// The filter's last input is the status.
fn kept_rows(filter: &Formulas, values: &Columns, statuses: &[Status]) -> Vec<usize> {
    let feed = |input: usize, first: usize, out: &mut [f64]| match input < values.count() {
        true => out.copy_from_slice(&values.column(input)[first..][..out.len()]),
        false => out.iter_mut().zip(&statuses[first..]).for_each(|(code, &status)| *code = f64::from(status as u8)),
    };
    let mut truths = Columns::default();
    filter.run(statuses.len(), feed, &mut truths);
    truths.column(0).iter().enumerate().filter(|(_, truth)| truth.abs() > 0.0).map(|(row, _)| row).collect()
}
