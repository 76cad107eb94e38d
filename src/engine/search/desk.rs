//! Runs the searches of many points side by side.
//!
//! Each point's search is a plain `async` function that awaits its trials. A round takes every search as far as its next
//! trial, and then computes all those trials together on the kernels. No search sees another, so its result does not
//! depend on how the points are cut into batches. A search that ends makes room for the next, so a hard one holds up nothing.

use std::cell::{Cell, Ref, RefCell};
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
    /// Of the trials that are waiting: their number, and a column for each input.
    waiting: usize,
    inputs: Vec<Vec<f64>>,
    /// Of those of the last round, by trial and then by number.
    readings: Vec<Reading>,
    numbers: usize,
    batch: Batch,
}

/// A trial that has joined its queue, and is answered after one round.
struct Ticket<'a> {
    queue: &'a RefCell<Queue<'a>>,
    trial: usize,
    has_waited: bool,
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
        let queues = engines.into_iter().flat_map(|engine| CARES.map(|_| RefCell::new(Queue::new(engine)))).collect();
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

impl<'a> Queue<'a> {
    fn new(engine: Option<&'a Engine>) -> Self {
        let outputs = engine.map(|engine| &engine.problem.outputs);
        Self {
            engine,
            waiting: 0,
            inputs: vec![Vec::new(); outputs.map_or(0, |outputs| outputs.inputs.len())],
            readings: Vec::new(),
            numbers: outputs.map_or(0, |outputs| outputs.columns.len() / 2),
            batch: Batch::default(),
        }
    }

    /// Returns whether any trial was beyond a limit.
    fn answer(&mut self, care: Care) -> Result<bool> {
        let Some(engine) = self.engine.filter(|_| self.waiting > 0) else { return Ok(false) };
        let trials = std::mem::take(&mut self.waiting);
        let Self { ref mut inputs, ref mut readings, ref mut batch, numbers, .. } = *self;
        let outputs = &engine.problem.outputs;
        engine.load(batch, 0..trials as u64, |input, values| values.copy_from_slice(&inputs[input]));
        inputs.iter_mut().for_each(Vec::clear);
        let errors = outputs.errors.expect("a search's questions have errors");
        for statistic in (0..outputs.statistics.len()).filter(|&index| outputs.statistics[index].is_wanted) {
            batch.values.column_mut(errors.first + statistic).fill(0.0);
        }
        let relative = if care == Care::Promised { Precision::F64.tolerance() } else { Precision::F64.epsilon() };
        batch.values.column_mut(errors.relative).fill(relative);
        batch.care = care;
        engine.evaluate(batch)?;

        readings.resize(trials * numbers, Reading::NONE);
        for (index, (source, column)) in engine.sources().zip(engine.outputs(batch)).enumerate() {
            let (out_of_range, place) = match source {
                Source::Value(place) => (&batch.out_of_range, place),
                Source::Computed(place) => (&batch.computed_out_of_range, place),
            };
            let number = index % numbers;
            for (trial, (&value, readings)) in column.iter().zip(readings.chunks_exact_mut(numbers)).enumerate() {
                let in_full = if value.is_normal() { None } else { out_of_range.get(&(trial, place)).copied() };
                let reading = &mut readings[number];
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
        self.value.outweighs(self.error) || self.error.mantissa == 0.0
    }

    pub fn is_lost_in_rounding(&self) -> bool {
        self.may_be_zero() && !self.has_sure_sign()
    }

    #[inline]
    pub fn may_be_zero(&self) -> bool {
        self.value.mantissa == 0.0 || !self.has_sure_sign() && self.error.is_finite() && self.value.abs() <= self.error
    }
}

impl<'a> Future for Ticket<'a> {
    type Output = Ref<'a, [Reading]>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, _: &mut Context) -> Poll<Self::Output> {
        if !std::mem::replace(&mut self.has_waited, true) {
            return Poll::Pending;
        }
        Poll::Ready(Ref::map(self.queue.borrow(), |queue| {
            &queue.readings[self.trial * queue.numbers..][..queue.numbers]
        }))
    }
}

impl<'a> Seeker<'a> {
    /// The least care at which the errors of a question's readings can be believed.
    pub fn first_care(&self, question: Question) -> Care {
        let engine = self.desk.queue(question, Care::Exact).borrow().engine.expect("only what was posed is asked");
        engine.first_care().max(self.desk.floor)
    }

    /// Makes a trial at the point. Its readings must be let go before the next is awaited.
    #[inline]
    pub fn ask(&self, question: Question, care: Care) -> impl Future<Output = Ref<'a, [Reading]>> + use<'a> {
        let queue = self.desk.queue(question, care);
        let Queue { waiting, inputs, .. } = &mut *queue.borrow_mut();
        for (column, &value) in inputs.iter_mut().zip(&self.point) {
            column.push(value);
        }
        *waiting += 1;
        Ticket { queue, trial: *waiting - 1, has_waited: false }
    }

    /// For a question that has one number, asks with ever more care, until the reading is good enough or the best there is.
    pub async fn ask_until(&self, question: Question, mut care: Care, is_enough: impl Fn(&Reading) -> bool) -> Reading {
        loop {
            let reading = self.ask(question, care).await[0];
            // Only a formula can lose its value by a kernel's error, as by the root of a variance that is about zero.
            let is_missing = reading.value.is_nan() && care >= Care::Promised;
            match care.more() {
                Some(more) if !is_missing && !is_enough(&reading) => care = more,
                _ => return reading,
            }
        }
    }
}
