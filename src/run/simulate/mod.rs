//! Samples independent excursions by Gillespie's method: a third opinion that shares no algebra with the other two.

mod rows;
mod summary;

use super::forecast;
use super::options::Options;
use crate::engine::{Backend, Batch, Engine, cores};
use crate::graph::ByNode;
use crate::input::Sweep;
use crate::math::Extended;
use crate::math::elementary;
use crate::math::random::Random;
use crate::model::{Model, Regions};
use crate::reference::{self, Verdict};
use crate::spec::Problem;
use crate::spec::statistic::{ENTROPY, Kind, Observable, PerExcursion};
use crate::support::cancel::{Cancel, checkpoint};
use crate::support::error::{Error, Result, counted};
use crate::support::pipeline;
use crate::support::status::Status;
pub use rows::Excursions;

/// Sums are taken over this many excursions at a time, so that they do not depend on the threads.
const CHUNK: u64 = 1024;
/// Jumps between two looks for a cancellation.
const UNINTERRUPTED_JUMPS: u64 = 4096;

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
            threads: None,
            cancel: Cancel::default(),
        }
    }
}

/// One excursion.
struct Row<'a> {
    start: usize,
    end: usize,
    totals: &'a [f64],
}

pub struct Simulation<'a> {
    options: &'a SimulationOptions,
    /// What to tell a user who may not have meant this point.
    pub note: Option<String>,
    problem: &'a Problem,
    inputs: Vec<f64>,
    model: Model,
    observables: Vec<Observable>,
    /// The jumps that begin an excursion, and those out of each state.
    first_jumps: Choice,
    next_jumps: Vec<Choice>,
    /// By jump or by state, and then by observable.
    per_jump: Vec<Vec<f64>>,
    per_time: Vec<Vec<f64>>,
    /// The mean and the variance of each observable.
    exact: Vec<[f64; 2]>,
}

/// Jumps to choose among by their rates.
struct Choice {
    /// Each jump after the sum of the rates up to its own. The sums are scaled, so that tiny rates do not all vanish.
    sums: Vec<(f64, usize)>,
    total_rate: f64,
}

impl Choice {
    fn new(rates: &[(usize, Extended)]) -> Self {
        let order = rates.iter().filter_map(|(_, rate)| rate.order()).max().unwrap_or(0);
        let mut sums = Vec::new();
        let mut sum = 0.0;
        for &(jump, rate) in rates.iter().filter(|(_, rate)| *rate > 0.0) {
            sum += (rate * Extended::scaled(1.0, -order)).to_f64();
            sums.push((sum, jump));
        }
        Self { sums, total_rate: Extended::scaled(sum, order).to_f64() }
    }

    fn draw(&self, random: &mut Random) -> usize {
        let last = self.sums.len() - 1;
        let target = random.unit() * self.sums[last].0;
        self.sums[self.sums.partition_point(|&(sum, _)| sum < target).min(last)].1
    }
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
        let values = model.graph.evaluate(&inputs);
        let here = problem.describe(&inputs);
        let impossible = |cause: String| Error::input(format!("cannot simulate {} at {here}: {cause}", problem.name));
        let Some(regions) = &model.regions else {
            return Err(impossible("it has no [excursion] table".into()));
        };
        if let Some(jump) = model.bad_jump(&values) {
            return Err(impossible(format!("the rate of {} is {}", model.describe(jump), values[jump.rate])));
        }
        let start = match regions.start.only_state() {
            Some(_) => vec![Extended::ONE; model.states.len()],
            None => reference::steady_state(&model, &values).map_err(|status| impossible(status.name().into()))?,
        };
        let mut entering = Vec::new();
        let mut leaving = vec![Vec::new(); model.states.len()];
        for (index, jump) in model.jumps.iter().enumerate() {
            leaving[jump.from].push((index, values[jump.rate]));
            if regions.start.contains[jump.from] && !regions.in_a[jump.to] {
                entering.push((index, start[jump.from] * values[jump.rate]));
            }
        }
        let first_jumps = Choice::new(&entering);
        let next_jumps = leaving.iter().map(|rates| Choice::new(rates)).collect();
        if first_jumps.sums.is_empty() {
            return Err(impossible("no excursion starts".into()));
        }
        let per_jump = (0..model.jumps.len())
            .map(|jump| observables.iter().map(|&x| weight(&model, &values, x, jump)).collect())
            .collect();
        let dwell = |x: Observable, state: usize| {
            model.weights[x].per_time.get(state).map_or(0.0, |&formula| values[formula].to_f64())
        };
        let per_time =
            (0..model.states.len()).map(|state| observables.iter().map(|&x| dwell(x, state)).collect()).collect();

        let statistic = |of| Kind::Excursion { of, reversed: false };
        let wanted: Vec<_> = observables
            .iter()
            .flat_map(|&x| [PerExcursion::Moment(x, 1), PerExcursion::Covariance(x, x)])
            .map(statistic)
            .collect();
        let value = |verdict: Verdict| if let Verdict::Value(value, _) = verdict { value.to_f64() } else { f64::NAN };
        let request = |kind| reference::Request { kind, by: &[], wants_any_size: false, is_claimed_zero: false };
        let requests: Vec<_> = wanted.iter().map(request).collect();
        let exact = reference::evaluate(&model, &requests, &inputs, reference::PATIENT)
            .chunks(2)
            .map(|pair| [value(pair[0]), value(pair[1])])
            .collect();
        Ok(Self {
            options,
            note,
            problem,
            inputs,
            model,
            observables,
            first_jumps,
            next_jumps,
            per_jump,
            per_time,
            exact,
        })
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.observables.iter().map(|&x| self.problem.observables()[x].as_str())
    }

    /// On any thread, `add` puts successive rows into a piece. `accept` gets the pieces in order. Returns the summary.
    fn run<P: Default + Send>(
        &self,
        add: impl Fn(&mut P, Row) + Sync,
        mut accept: impl FnMut(&P) -> Result<()> + Send,
    ) -> Result<String> {
        let SimulationOptions { excursions, seed, max_jumps, threads, ref cancel, .. } = *self.options;
        let regions = self.model.regions.as_ref().ok_or_else(|| Error::input("the sweep has no [excursion] table"))?;
        let random = Random::new(seed, "excursions");
        let mut origin = Vec::new();
        cancel.watch(|| self.excursion(regions, random.fork(0), max_jumps, &mut origin))?;
        let produce = |index: u64, totals: &mut Vec<f64>, chunk: &mut Chunk<P>| {
            *chunk = Chunk { rows: P::default(), sums: vec![[0.0; 4]; self.observables.len()] };
            for row in index * CHUNK..excursions.min((index + 1) * CHUNK) {
                let (start, end) = self.excursion(regions, random.fork(row), max_jumps, totals)?;
                add(&mut chunk.rows, Row { start, end, totals });
                for ((&total, sums), origin) in totals.iter().zip(&mut chunk.sums).zip(&origin) {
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
        pipeline::ordered(excursions.div_ceil(CHUNK), threads.unwrap_or_else(cores), cancel, produce, consume)?;
        Ok(self.summary(&origin, &sums))
    }

    /// Tries until an excursion ends in `end`. Returns where it started and ended, with its observables in `totals`.
    fn excursion(
        &self,
        regions: &Regions,
        mut random: Random,
        most_jumps: u64,
        totals: &mut Vec<f64>,
    ) -> Result<(usize, usize)> {
        let mut start = 0;
        let mut state = None;
        for jumps in 0..most_jumps {
            if jumps.is_multiple_of(UNINTERRUPTED_JUMPS) {
                checkpoint();
            }
            let jump = match state.map(|state: usize| (&self.next_jumps[state], &self.per_time[state])) {
                Some((choice, _)) if choice.sums.is_empty() => break,
                Some((choice, per_time)) => {
                    let wait = -elementary::log(random.unit()) / choice.total_rate;
                    // A wait may be too long for an f64, and still add nothing to a count.
                    for (total, rate) in totals.iter_mut().zip(per_time).filter(|(_, rate)| **rate != 0.0) {
                        *total += rate * wait;
                    }
                    choice.draw(&mut random)
                }
                None => {
                    *totals = vec![0.0; self.observables.len()];
                    let jump = self.first_jumps.draw(&mut random);
                    start = self.model.jumps[jump].from;
                    jump
                }
            };
            for (total, weight) in totals.iter_mut().zip(&self.per_jump[jump]) {
                *total += weight;
            }
            let to = self.model.jumps[jump].to;
            if regions.end.contains[to] {
                return Ok((start, to));
            }
            state = (!regions.in_a[to]).then_some(to);
        }
        let place = state.map_or_else(String::new, |state| format!("; it was last in {}", self.model.states[state]));
        let error = Error::input(format!(
            "an excursion did not end within the limit of {}{place}",
            counted(most_jumps, "jump")
        ));
        Err(error.help("`--max-jumps` raises the limit; `exsweep run` is exact however long excursions are"))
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

fn weight(model: &Model, values: &ByNode<Extended>, observable: Observable, jump: usize) -> f64 {
    let rate = |jump: usize| values[model.jumps[jump].rate];
    let weight = match observable {
        ENTROPY => rate(jump).log() - model.jumps[jump].reverse.map_or(Extended::ZERO, rate).log(),
        _ => values[model.weights[observable].per_jump[jump]],
    };
    weight.to_f64()
}
