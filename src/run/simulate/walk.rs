//! The process at one point, and its random walks.

use crate::graph::ByNode;
use crate::math::random::Random;
use crate::math::{Extended, elementary};
use crate::model::{Model, Regions, members};
use crate::reference;
use crate::spec::statistic::{ENTROPY, Observable};
use crate::support::cancel::checkpoint;
use crate::support::error::{Error, Result, counted};

/// Jumps between two looks for a cancellation.
const UNINTERRUPTED_JUMPS: u64 = 4096;

pub struct Walker {
    pub model: Model,
    /// The jumps that begin an excursion, or the states that begin a first passage.
    beginnings: Choice,
    is_first_passage: bool,
    /// By state.
    next_jumps: Vec<Choice>,
    /// By jump or by state, and then by observable.
    per_jump: Vec<Vec<f64>>,
    per_time: Vec<Vec<f64>>,
    /// The most jumps of one row.
    most_jumps: u64,
}

/// One excursion.
#[derive(Default)]
pub struct Row {
    pub start: usize,
    pub end: usize,
    /// By observable.
    pub totals: Vec<f64>,
    /// In a trajectory, the time until the next begins.
    pub rest: Option<f64>,
}

/// Where a trajectory has got to.
pub struct Trajectory {
    random: Random,
    /// The jump that begins the next excursion.
    departure: usize,
}

/// Of one row.
struct Jumps {
    taken: u64,
    most: u64,
}

/// Jumps, or states, to choose among by their rates.
struct Choice {
    /// Each after the sum of the rates up to its own. The sums are scaled, so that tiny rates do not all vanish.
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

impl Walker {
    /// The model must have regions. Fails with the cause.
    pub fn new(
        model: Model,
        inputs: &[f64],
        observables: &[Observable],
        most_jumps: u64,
    ) -> std::result::Result<Self, String> {
        let values = model.graph.evaluate(inputs);
        let regions = model.regions.as_ref().ok_or("it has no [excursion] table")?;
        if let Some(jump) = model.bad_jump(&values) {
            return Err(format!("the rate of {} is {}", model.describe(jump), values[jump.rate]));
        }
        let start: Vec<Extended> = match &regions.start.weights {
            Some(weights) if values[weights.validity].is_nan() => {
                return Err("a weight of a start state is negative or not finite, or all are zero".into());
            }
            Some(weights) => weights.by_state.iter().map(|&weight| values[weight]).collect(),
            None if regions.start.only_state().is_some() => vec![Extended::ONE; model.states.len()],
            None => reference::steady_state(&model, &values).map_err(|status| status.name())?,
        };
        let mut beginnings = Vec::new();
        let mut leaving = vec![Vec::new(); model.states.len()];
        for (index, jump) in model.jumps.iter().enumerate() {
            leaving[jump.from].push((index, values[jump.rate]));
            if regions.start.contains[jump.from] && !regions.in_a[jump.to] {
                beginnings.push((index, start[jump.from] * values[jump.rate]));
            }
        }
        if regions.is_first_passage() {
            beginnings = members(&regions.start.contains).map(|state| (state, start[state])).collect();
        }
        let beginnings = Choice::new(&beginnings);
        if beginnings.sums.is_empty() {
            return Err("no excursion starts".into());
        }
        let of_each = |amount: &dyn Fn(Observable) -> f64| observables.iter().map(|&x| amount(x)).collect();
        let dwell = |x: Observable, state: usize| {
            model.weights[x].per_time.get(state).map_or(0.0, |&formula| values[formula].to_f64())
        };
        Ok(Self {
            beginnings,
            is_first_passage: regions.is_first_passage(),
            next_jumps: leaving.iter().map(|rates| Choice::new(rates)).collect(),
            per_jump: (0..model.jumps.len()).map(|jump| of_each(&|x| weight(&model, &values, x, jump))).collect(),
            per_time: (0..model.states.len()).map(|state| of_each(&|x| dwell(x, state))).collect(),
            most_jumps,
            model,
        })
    }

    pub fn regions(&self) -> &Regions {
        self.model.regions.as_ref().expect("a walker has them")
    }

    /// Tries until an excursion ends in `end`.
    pub fn independent(&self, mut random: Random, row: &mut Row) -> Result<()> {
        let mut jumps = Jumps { taken: 0, most: self.most_jumps };
        loop {
            self.excursion(self.beginnings.draw(&mut random), &mut random, &mut jumps, row)?;
            if self.regions().end.contains[row.end] {
                return Ok(());
            }
        }
    }

    /// It begins as the excursions of the steady process do.
    pub fn trajectory(&self, mut random: Random) -> Trajectory {
        Trajectory { departure: self.beginnings.draw(&mut random), random }
    }

    /// The next excursion of a trajectory, and the rest after it.
    pub fn successive(&self, Trajectory { random, departure }: &mut Trajectory, row: &mut Row) -> Result<()> {
        let mut jumps = Jumps { taken: 0, most: self.most_jumps };
        self.excursion(*departure, random, &mut jumps, row)?;
        let mut state = row.end;
        let mut rest = 0.0;
        while self.regions().in_a[state] {
            let (wait, jump) = self.step(state, random, &mut jumps)?;
            rest += wait;
            *departure = jump;
            state = self.model.jumps[jump].to;
        }
        row.rest = Some(rest);
        Ok(())
    }

    /// From one of the beginnings until A is reached.
    fn excursion(&self, beginning: usize, random: &mut Random, jumps: &mut Jumps, row: &mut Row) -> Result<()> {
        let in_a = &self.regions().in_a;
        row.totals.clear();
        let mut state = if self.is_first_passage {
            row.start = beginning;
            row.totals.resize(self.per_time[beginning].len(), 0.0);
            beginning
        } else {
            row.start = self.model.jumps[beginning].from;
            // A sum from zero has no negative zero.
            row.totals.extend(self.per_jump[beginning].iter().map(|weight| 0.0 + weight));
            jumps.taken += 1;
            self.model.jumps[beginning].to
        };
        while !in_a[state] {
            let (wait, jump) = self.step(state, random, jumps)?;
            for ((total, rate), weight) in row.totals.iter_mut().zip(&self.per_time[state]).zip(&self.per_jump[jump]) {
                // A wait may be too long for an f64, and still add nothing to a count.
                *total += if *rate == 0.0 { 0.0 } else { rate * wait };
                *total += weight;
            }
            state = self.model.jumps[jump].to;
        }
        row.end = state;
        Ok(())
    }

    /// The wait in a state, and the jump that ends it.
    fn step(&self, state: usize, random: &mut Random, jumps: &mut Jumps) -> Result<(f64, usize)> {
        let choice = &self.next_jumps[state];
        if jumps.taken >= jumps.most || choice.sums.is_empty() {
            let what = if self.regions().in_a[state] { "a rest in A" } else { "an excursion" };
            let limit = counted(jumps.most, "jump");
            let cause = format!(
                "{what} did not end within the limit of {limit}; it was last in {}",
                self.model.states.name(state)
            );
            return Err(Error::input(cause)
                .help("`--max-jumps` raises the limit; `exsweep run` is exact however long excursions are"));
        } else if jumps.taken % UNINTERRUPTED_JUMPS <= 1 {
            checkpoint();
        }
        jumps.taken += 1;
        Ok((-elementary::log(random.unit()) / choice.total_rate, choice.draw(random)))
    }
}

fn weight(model: &Model, values: &ByNode<Extended>, observable: Observable, jump: usize) -> f64 {
    let rate = |jump: usize| values[model.jumps[jump].rate];
    let weight = match observable {
        ENTROPY => rate(jump).log() - model.jumps[jump].reverse.map_or(Extended::ZERO, rate).log(),
        _ => values[model.weights[observable].per_jump[jump]],
    };
    weight.to_f64()
}
