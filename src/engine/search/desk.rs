//! Runs the searches of many points side by side.
//!
//! Each point's search is a plain `async` function that awaits its trials. A round takes every search as far as its next
//! trial, and then computes all those trials together on the kernels. No search sees another, so its result does not
//! depend on how the points are cut into batches. A search that ends makes room for the next, so a hard one holds up nothing.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use crate::compile::Precision;
use crate::engine::{Batch, Care, Engine, Source};
use crate::math::Extended;
use crate::support::cancel::checkpoint;
use crate::support::error::Result;

const CARES: [Care; 5] = [Care::Device, Care::Kernel, Care::Promised, Care::Exact, Care::Reference];

/// The problems of [`Searches`](crate::spec::search::Searches).
#[derive(Clone, Copy)]
pub enum Question {
    Residual,
    Height,
    Terrain,
}

/// A number, which is not a number if the trial has none, and a bound on its error.
#[derive(Clone, Copy)]
pub struct Reading {
    pub value: Extended,
    pub error: Extended,
}

pub struct Desk<'a> {
    /// By question, and then by care.
    queues: Vec<RefCell<Queue<'a>>>,
    /// The least care that any trial gets.
    floor: Care,
    /// Whether some trial has been beyond a limit.
    pub has_given_up: Cell<bool>,
}

/// The trials of one question at one care.
struct Queue<'a> {
    engine: Option<&'a Engine>,
    /// Their points, one after another.
    points: Vec<f64>,
    /// Those of the last round, by trial and then by number.
    readings: Vec<Reading>,
    batch: Batch,
}

/// One point's place at the desk.
pub struct Seeker<'a> {
    desk: &'a Desk<'a>,
    /// The given inputs, and the searched ones as they are being tried.
    pub point: Vec<f64>,
}

impl<'a> Desk<'a> {
    /// `engines` are by question.
    pub fn new(engines: [Option<&'a Engine>; 3], floor: Care) -> Self {
        let queue =
            |engine| RefCell::new(Queue { engine, points: Vec::new(), readings: Vec::new(), batch: Batch::default() });
        let queues = engines.into_iter().flat_map(|engine| CARES.map(|_| queue(engine))).collect();
        Self { queues, floor, has_given_up: Cell::new(false) }
    }

    pub fn seeker(&'a self, point: Vec<f64>) -> Seeker<'a> {
        Seeker { desk: self, point }
    }

    /// Runs the searches, up to `seats` at a time, and hands each result to `take` with the index of its search.
    pub fn run<F: Future>(
        &self,
        searches: impl Iterator<Item = F>,
        seats: usize,
        mut take: impl FnMut(usize, F::Output),
    ) -> Result<()> {
        let mut waiting = searches.enumerate();
        let mut seated: Vec<(usize, Pin<Box<F>>)> =
            waiting.by_ref().take(seats).map(|(index, search)| (index, Box::pin(search))).collect();
        let mut context = Context::from_waker(Waker::noop());
        while !seated.is_empty() {
            checkpoint();
            seated.retain_mut(|(index, search)| {
                while let Poll::Ready(result) = search.as_mut().poll(&mut context) {
                    take(*index, result);
                    let Some((next_index, next)) = waiting.next() else { return false };
                    *index = next_index;
                    search.set(next);
                }
                true
            });
            for (queue, care) in self.queues.iter().zip(CARES.into_iter().cycle()) {
                let has_given_up = queue.borrow_mut().answer(care)?;
                self.has_given_up.update(|before| before || has_given_up);
            }
        }
        Ok(())
    }

    fn queue(&self, question: Question, care: Care) -> &RefCell<Queue<'a>> {
        &self.queues[question as usize * CARES.len() + care as usize]
    }
}

impl Queue<'_> {
    /// Returns whether any trial was beyond a limit.
    fn answer(&mut self, care: Care) -> Result<bool> {
        let Some(engine) = self.engine.filter(|_| !self.points.is_empty()) else { return Ok(false) };
        let Self { points, readings, batch, .. } = self;
        let outputs = &engine.problem.outputs;
        let inputs = outputs.inputs.len();
        let trials = points.len() / inputs;
        engine.load(batch, 0..trials as u64, |input, values| {
            for (value, point) in values.iter_mut().zip(points.chunks_exact(inputs)) {
                *value = point[input];
            }
        });
        points.clear();
        let errors = outputs.errors.expect("a search's questions have errors");
        for statistic in (0..outputs.statistics.len()).filter(|&index| outputs.statistics[index].is_wanted) {
            batch.values.column_mut(errors.first + statistic).fill(0.0);
        }
        let relative = if care == Care::Promised { Precision::F64.tolerance() } else { Precision::F64.epsilon() };
        batch.values.column_mut(errors.relative).fill(relative);
        batch.care = care;
        engine.evaluate(batch)?;

        let numbers = outputs.columns.len() / 2;
        readings.resize(trials * numbers, Reading::NONE);
        for (index, (source, column)) in engine.sources().zip(engine.outputs(batch)).enumerate() {
            let (out_of_range, place) = match source {
                Source::Value(place) => (&batch.out_of_range, place),
                Source::Computed(place) => (&batch.computed_out_of_range, place),
            };
            for (trial, (&value, readings)) in column.iter().zip(readings.chunks_exact_mut(numbers)).enumerate() {
                let in_full = if value.is_normal() { None } else { out_of_range.get(&(trial, place)).copied() };
                let reading = &mut readings[index % numbers];
                *(if index < numbers { &mut reading.value } else { &mut reading.error }) =
                    in_full.unwrap_or(value.into());
            }
        }
        Ok(!batch.abandoned.is_empty())
    }
}

impl Care {
    /// The next that could tell more, if there is one.
    pub(super) fn more(self) -> Option<Self> {
        (self < Self::Exact).then(|| CARES[self as usize + 1])
    }
}

impl Reading {
    pub const NONE: Self = Self { value: Extended::NAN, error: Extended::ZERO };

    /// Whether more care could not change its sign, or give it a value.
    pub fn has_sure_sign(&self) -> bool {
        self.error < self.value.abs() || self.error == 0.0
    }
}

impl Seeker<'_> {
    /// The least care at which the errors of a question's readings can be believed.
    pub fn first_care(&self, question: Question) -> Care {
        let engine = self.desk.queue(question, Care::Exact).borrow().engine.expect("only what was posed is asked");
        engine.first_care().max(self.desk.floor)
    }

    /// Makes a trial at the point, and hands its readings to `read`.
    pub async fn ask_for<T>(&self, question: Question, care: Care, read: impl FnOnce(&[Reading]) -> T) -> T {
        let queue = self.desk.queue(question, care);
        let trial = queue.borrow().points.len() / self.point.len();
        queue.borrow_mut().points.extend_from_slice(&self.point);
        let mut has_waited = false;
        poll_fn(|_| if std::mem::replace(&mut has_waited, true) { Poll::Ready(()) } else { Poll::Pending }).await;
        let queue = queue.borrow();
        let numbers = queue.readings.len() / queue.batch.rows();
        read(&queue.readings[trial * numbers..][..numbers])
    }

    /// For a question that has one number.
    pub async fn ask(&self, question: Question, care: Care) -> Reading {
        self.ask_for(question, care, |readings| readings[0]).await
    }

    /// Asks with ever more care, until the reading is good enough or the best there is.
    pub async fn ask_until(&self, question: Question, mut care: Care, is_enough: impl Fn(&Reading) -> bool) -> Reading {
        loop {
            let reading = self.ask(question, care).await;
            // Only a formula can lose its value by a kernel's error, as by the root of a variance that is about zero.
            let is_missing = reading.value.is_nan() && care >= Care::Promised;
            match care.more() {
                Some(more) if !is_missing && !is_enough(&reading) => care = more,
                _ => return reading,
            }
        }
    }
}
