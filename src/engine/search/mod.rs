//! Finds the searched parameters at each point of a batch.

mod ascent;
mod bracket;
mod confirm;
mod desk;
mod optimum;
mod root;
mod simplex;
mod terrain;

use std::sync::Arc;

use super::{Backend, Batch, Care, Engine, Forecast};
use crate::backend::forcing::Fault;
use crate::compile::Layout;
use crate::math::random::Random;
use crate::spec::Problem;
use crate::spec::search::{Searches, Unknown};
use crate::support::error::Result;
pub use confirm::Confirmation;
use desk::{Desk, Seeker};

/// About how many trials follow the first look, for a root and for an optimum.
const REFINING_TRIALS: u64 = 8;
const CLIMBING_TRIALS: u64 = 12;
/// So many searches at a time fill the kernels, and still fit the second-level cache.
const CPU_SEATS: usize = 256;
/// The most heights of first looks that are in memory at a time, on each thread.
const MOST_HEIGHTS: usize = 1 << 22;
/// The plans are tuned on at least this many points, which is what spreads them over the intervals.
const LEAST_TRIALS: usize = 9;

pub struct Searcher {
    searches: Searches,
    /// By question.
    engines: [Option<Engine>; 3],
}

#[derive(Clone, Copy, PartialEq)]
enum Found {
    Nothing,
    Inside,
    AtAnEnd,
}

/// Gives the points of a forecast values of the searched parameters: in the middle at first, and then all over.
pub fn completed(forecast: Forecast, problem: &Problem) -> Result<Forecast> {
    if problem.searches.is_empty() {
        return Ok(forecast);
    }
    let complete = |given: &[f64], fraction: &mut dyn FnMut() -> f64| {
        let mut point = given.to_vec();
        point.resize(problem.inputs.len(), f64::NAN);
        for unknown in problem.searches.unknowns() {
            point[unknown.input] = unknown.interval.at(&point).value(fraction());
        }
        point
    };
    let first = complete(&forecast.first, &mut || 0.5);
    let mut random = Random::new(0, "searches");
    let mut trials = vec![complete(&forecast.trials[0], &mut || 0.5)];
    for given in forecast.trials.iter().cycle().skip(1).take(forecast.trials.len().max(LEAST_TRIALS) - 1) {
        trials.push(complete(given, &mut || random.unit()));
    }
    for unknown in problem.searches.unknowns() {
        let fault = |point: &Vec<f64>| unknown.interval.at(point).fault();
        if let Some(first_fault) = fault(&first).filter(|_| trials.iter().all(|point| fault(point).is_some())) {
            let error = unknown.written.within.span.error(first_fault);
            return Err(error.note(format!("that is at {}", problem.describe(&forecast.first))));
        }
    }
    // Rows without a solution drop out of a batch, and hoisting would make the bits of the rest depend on that.
    Ok(Forecast { first, trials, layout: Layout::scattered(), ..forecast })
}

impl Engine {
    fn first_care(&self) -> Care {
        match self.backend() {
            Backend::Reference => Care::Exact,
            _ if self.problem.outputs.errors.is_some_and(|errors| !errors.are_smooth) => Care::Promised,
            Backend::Gpu => Care::Device,
            Backend::Auto | Backend::Cpu => Care::Kernel,
        }
    }
}

impl Searcher {
    /// `None` if nothing is searched.
    pub fn new(searches: &Searches, engine_for: impl Fn(&Arc<Problem>) -> Result<Engine>) -> Result<Option<Self>> {
        let Searches { root, optimum } = searches;
        let engines = [
            root.as_ref().map(|root| engine_for(&root.residual)).transpose()?,
            optimum.as_ref().map(|optimum| engine_for(&optimum.height)).transpose()?,
            optimum.as_ref().map(|optimum| engine_for(&optimum.terrain)).transpose()?,
        ];
        Ok((!searches.is_empty()).then(|| Self { searches: searches.clone(), engines }))
    }

    /// With about how many trials of each a point takes.
    pub fn engines(&self) -> impl Iterator<Item = (&Engine, u64)> {
        let heights = self.first_look() as u64 + CLIMBING_TRIALS;
        let roots = if self.constraint().is_some() { heights + CLIMBING_TRIALS } else { 1 };
        let residuals = self.searches.root.as_ref().map_or(0, |root| root.unknown.points as u64 / 2 + REFINING_TRIALS);
        let counts = [roots * residuals, heights, CLIMBING_TRIALS];
        self.engines.iter().zip(counts).filter_map(|(engine, count)| Some((engine.as_ref()?, count)))
    }

    /// Fills in the searched parameters, and returns the rows where they have no values, in order.
    pub fn run(&self, engine: &Engine, batch: &mut Batch) -> Result<Vec<usize>> {
        let problem = &engine.problem;
        let desk = self.desk(Care::Device);
        let given = std::mem::take(&mut batch.values);
        let seeker = |row: usize| {
            let value = |input: usize| if input < problem.given { given.column(input)[row] } else { f64::NAN };
            desk.seeker((0..problem.inputs.len()).map(value).collect())
        };
        let seats = if engine.backend() == Backend::Gpu { given.rows() } else { CPU_SEATS };
        let mut values = given.clone();
        let mut unsolved = Vec::new();
        let searches = (0..given.rows()).map(|row| self.search(seeker(row)));
        desk.run(searches, seats.min(MOST_HEIGHTS / self.first_look()), |row, (mut found, mut point)| {
            match engine.settings.forcing.injection.filter(|&(_, at)| at == batch.first + row as u64) {
                Some((Fault::Stray, _)) => point[problem.given] *= 1.01,
                Some((Fault::Missed, _)) => found = Found::Nothing,
                _ => {}
            }
            for (input, &value) in point.iter().enumerate().skip(problem.given) {
                values.column_mut(input)[row] = value;
            }
            batch.optima_at_an_end += u64::from(found == Found::AtAnEnd);
            unsolved.extend((found == Found::Nothing).then_some(row));
        })?;
        batch.values = values;
        unsolved.sort_unstable();
        Ok(unsolved)
    }

    async fn search(&self, mut seeker: Seeker<'_>) -> (Found, Vec<f64>) {
        let mut found = Found::Inside;
        if let Some(root) = self.searches.root.as_ref().filter(|root| !root.is_constraint)
            && !root::find(&mut seeker, &root.unknown).await
        {
            found = Found::Nothing;
        } else if let Some(optimum) = &self.searches.optimum {
            // A climb's state is large, and a root alone should not have to carry room for it.
            found = Box::pin(optimum::find(&mut seeker, optimum, self.constraint())).await;
        }
        (found, seeker.point)
    }

    fn desk(&self, floor: Care) -> Desk<'_> {
        Desk::new(self.engines.each_ref().map(Option::as_ref), floor)
    }

    fn constraint(&self) -> Option<&Unknown> {
        self.searches.root.as_ref().filter(|root| root.is_constraint).map(|root| &root.unknown)
    }

    /// How many places an optimum is first looked for at.
    fn first_look(&self) -> usize {
        self.searches.optimum.iter().flat_map(|optimum| &optimum.unknowns).map(|unknown| unknown.points).product()
    }
}
