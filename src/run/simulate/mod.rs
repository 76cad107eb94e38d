//! Samples excursions by Gillespie's method: a third opinion that shares no algebra with the other two.

mod rows;
mod summary;
mod walk;

use std::sync::{Mutex, PoisonError};

use super::forecast;
use super::options::Options;
use crate::engine::{Backend, Batch, Engine, cores};
use crate::input::Sweep;
use crate::math::random::Random;
use crate::model::Model;
use crate::reference::{self, Verdict};
use crate::spec::Problem;
use crate::spec::statistic::{ENTROPY, Kind, Observable, PerExcursion};
use crate::support::cancel::Cancel;
use crate::support::error::{Error, Result, counted};
use crate::support::pipeline;
use crate::support::status::Status;
pub use rows::Excursions;
use walk::{Row, Walker};

/// Sums are taken over this many excursions at a time, so that they do not depend on the threads.
const CHUNK: u64 = 1024;

/// The settings of [`Sweep::simulate`]. Start from the default.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SimulationOptions {
    /// How many to sample.
    pub excursions: u64,
    /// The same seed gives the same rows, on any number of threads.
    pub seed: u64,
    /// Which point of the sweep, counting from 0. `None` takes the first, with a warning if there are others.
    pub point: Option<u64>,
    /// The most jumps of one row, attempts that ended elsewhere included.
    pub max_jumps: u64,
    /// Whether the rows are the successive excursions of one trajectory, and not independent ones.
    pub trajectory: bool,
    /// `None` takes every core.
    pub threads: Option<usize>,
    /// Follows or stops the sampling.
    pub cancel: Cancel,
}

impl Default for SimulationOptions {
    fn default() -> Self {
        Self {
            excursions: 10_000,
            seed: 0,
            point: None,
            max_jumps: 10_000_000,
            trajectory: false,
            threads: None,
            cancel: Cancel::default(),
        }
    }
}

pub struct Simulation<'a> {
    options: &'a SimulationOptions,
    /// What to tell a user who may not have meant this point.
    pub note: Option<String>,
    problem: &'a Problem,
    inputs: Vec<f64>,
    walker: Walker,
    observables: Vec<Observable>,
    /// The mean and the variance of each observable.
    exact: Vec<[f64; 2]>,
}

/// Some rows, and for each observable the sums of the first four powers of its distance from the first sample.
#[derive(Default)]
struct Chunk<P> {
    rows: P,
    sums: Vec<[f64; 4]>,
}

impl<'a> Simulation<'a> {
    pub fn new(sweep: &'a Sweep, options: &'a SimulationOptions) -> Result<Self> {
        let points = counted(sweep.points(), "point");
        let point = options.point.unwrap_or(0);
        if point >= sweep.points() {
            return Err(Error::input(format!("there is no point {point}: the sweep has {points}, counted from 0")));
        }
        let note = (sweep.points() > 1 && options.point.is_none())
            .then(|| format!("this is the first of the sweep's {points}; `--set` or `--point` picks another"));
        let problem = &*sweep.problem;
        problem.require_rates("a simulation")?;
        let inputs = with_searched(sweep, point)?;
        let mut observables: Vec<Observable> = (0..problem.observables().len()).collect();
        // Entropy is left out where it is undefined, unless the outputs ask for it.
        Model::new(problem, &inputs)?;
        let model = Model::with_observables(problem, &inputs, &observables).or_else(|_| {
            observables.remove(ENTROPY);
            Model::with_observables(problem, &inputs, &observables)
        })?;
        let here = problem.describe(&inputs);
        let impossible = |cause: String| Error::input(format!("cannot simulate {} at {here}: {cause}", problem.name));
        let walker = Walker::new(model, &inputs, &observables, options.max_jumps).map_err(impossible)?;
        if options.trajectory && walker.regions().is_selective() {
            let error = impossible("a trajectory has all excursions in turn, whatever their ends".into());
            return Err(error.help("leave out `start`, `end` and `weights`, and pick among the rows"));
        }

        let statistic = |of| Kind::Excursion { of, reversed: false };
        let wanted: Vec<_> = observables
            .iter()
            .flat_map(|&x| [PerExcursion::Moment(x, 1), PerExcursion::Covariance(x, x)])
            .map(statistic)
            .collect();
        let value = |verdict: Verdict| if let Verdict::Value(value, _) = verdict { value.to_f64() } else { f64::NAN };
        let request = |kind| reference::Request { kind, by: &[], wants_any_size: false, is_claimed_zero: false };
        let requests: Vec<_> = wanted.iter().map(request).collect();
        let exact = reference::evaluate(&walker.model, &requests, &inputs, reference::PATIENT)
            .chunks(2)
            .map(|pair| [value(pair[0]), value(pair[1])])
            .collect();
        Ok(Self { options, note, problem, inputs, walker, observables, exact })
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.observables.iter().map(|&x| self.problem.observables()[x].as_str())
    }

    /// On any thread, `add` puts successive rows into a piece. `accept` gets the pieces in order. Returns the summary.
    fn run<P: Default + Send>(
        &self,
        add: impl Fn(&mut P, &Row) + Sync,
        mut accept: impl FnMut(&P) -> Result<()> + Send,
    ) -> Result<String> {
        let SimulationOptions { excursions, seed, trajectory, threads, ref cancel, .. } = *self.options;
        let random = Random::new(seed, "excursions");
        let mut first = Row::default();
        cancel.watch(|| self.walker.independent(random.fork(0), &mut first))?;
        let origin = first.totals;
        // A trajectory has one thread, which takes the chunks in order.
        let threads = if trajectory { 1 } else { threads.unwrap_or_else(cores) };
        let trajectory = trajectory.then(|| Mutex::new(self.walker.trajectory(random.fork(0))));
        let produce = |index: u64, row: &mut Row, chunk: &mut Chunk<P>| {
            *chunk = Chunk { rows: P::default(), sums: vec![[0.0; 4]; self.observables.len()] };
            let mut trajectory =
                trajectory.as_ref().map(|shared| shared.lock().unwrap_or_else(PoisonError::into_inner));
            for number in index * CHUNK..excursions.min((index + 1) * CHUNK) {
                match &mut trajectory {
                    Some(trajectory) => self.walker.successive(trajectory, row)?,
                    None => self.walker.independent(random.fork(number), row)?,
                }
                add(&mut chunk.rows, row);
                for ((&total, sums), origin) in row.totals.iter().zip(&mut chunk.sums).zip(&origin) {
                    for (sum, power) in sums.iter_mut().zip(1..) {
                        *sum += (total - origin).powi(power);
                    }
                }
            }
            Ok(())
        };
        let mut sums = vec![[0.0; 4]; self.observables.len()];
        let mut done = 0;
        let consume = |chunk: &Chunk<P>| {
            for (sum, part) in sums.as_flattened_mut().iter_mut().zip(chunk.sums.as_flattened()) {
                *sum += part;
            }
            done += CHUNK;
            cancel.report(done, excursions);
            accept(&chunk.rows)
        };
        pipeline::ordered(excursions.div_ceil(CHUNK), threads, cancel, produce, consume)?;
        Ok(self.summary(&origin, &sums))
    }
}

/// The inputs at a point of the grid.
fn with_searched(sweep: &Sweep, point: u64) -> Result<Vec<f64>> {
    if sweep.problem.searches.is_empty() {
        return Ok(sweep.grid.point(point));
    }
    let options = Options { backend: Backend::Cpu, ..Options::default() };
    let engine = Engine::new(sweep.problem.clone(), forecast::of(sweep), options.settings())?;
    let mut batch = Batch::default();
    engine.load(&mut batch, point..point + 1, |input, value| sweep.grid.fill(input, point, value));
    engine.evaluate(&mut batch)?;
    if batch.statuses[0] == Status::NoSolution {
        let cause = engine.explain(&batch, 0, Status::NoSolution)?;
        return Err(Error::input(format!("cannot simulate {} at {cause}", sweep.problem.name)));
    }
    Ok(batch.values.row(0)[..sweep.problem.inputs.len()].to_vec())
}
