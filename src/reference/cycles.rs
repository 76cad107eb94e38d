//! Successive excursions, by carrying the states' probabilities through B and through A in turn.

use super::blocks::{Blocks, Factor, plain};
use super::chain::Chain;
use super::excursion::Excursion;
use super::inverse::Inverse;
use super::process::scaled_cumulant;
use super::vectors::{add_scaled, from_columns, scaled, times, total, unit, weighted};
use super::{Attempt, Counted, Failure, Point, Vector, zeros};
use crate::math::{Real, Wide};
use crate::model::Regions;
use crate::spec::statistic::{DURATION, Observable, OfCycles, Term};
use crate::support::status::Status;

/// Beyond this, not every lag is a number of f64.
const LONGEST_LAG: f64 = 1e15;

/// Vectors are by place in A, unless they are said not to be.
struct Cycles<'a, const N: usize> {
    point: &'a Point<'a, N>,
    excursion: Excursion<N>,
    /// Of the states of A that the process comes back to.
    blocks_of_a: Blocks<N>,
    m_of_a: Inverse<N>,
    /// The steady time in each, for one excursion.
    resting: Vector<N>,
}

impl<const N: usize> Point<'_, N> {
    pub(super) fn of_cycles(&self, statistic: OfCycles) -> Attempt<Wide<N>> {
        let regions = self.model.regions.as_ref().ok_or(Status::NoExcursion)?;
        let cycles = Cycles::new(self, regions)?;
        Ok(match statistic {
            OfCycles::Mean => cycles.mean(),
            OfCycles::Variance => cycles.variance(),
            OfCycles::NoiseTerm(term, x) => cycles.noise_term(term, x)?,
            OfCycles::LagCovariance([x, y], lag) => match self.argument(lag).to_f64_off_zero() {
                lag if lag.fract() != 0.0 => Wide::NAN,
                0.0 => cycles.covariance(x, y),
                lag @ 0.0.. => cycles.lag_covariance(x, y, lag)?,
                lag => cycles.lag_covariance(y, x, -lag)?,
            },
        })
    }
}

impl<'a, const N: usize> Cycles<'a, N> {
    fn new(point: &'a Point<'a, N>, regions: &Regions) -> Result<Self, Status> {
        let excursion = point.new_excursion(&regions.whole(), false)?;
        let starts = &excursion.course.starts;
        let chain = Chain::within(point.ways, starts.clone());
        let blocks_of_a = Blocks { chain, rates: point.rates.clone(), start: zeros(starts.len()) };
        let resting = scaled(&blocks_of_a.at_places(&excursion.blocks.start), excursion.normalisation);
        Ok(Self { point, m_of_a: point.inverse(&blocks_of_a), excursion, blocks_of_a, resting })
    }

    /// `M_A v`: from where excursions land, the time in each state until the next begins.
    fn rest(&self, mut landed: Vector<N>) -> Vector<N> {
        self.m_of_a.apply(landed.as_mut_slice());
        landed
    }

    /// `W_BA v`, by place in B.
    fn enter(&self, factor: Factor<N>, resting: &Vector<N>) -> Vector<N> {
        let blocks = &self.excursion.blocks;
        let by_state = self.blocks_of_a.at_states(resting);
        let mut entered = zeros(blocks.size());
        for hop in &blocks.chain.entries {
            entered[hop.to] += blocks.rates[hop.jump] * factor(hop.jump) * by_state[hop.from];
        }
        entered
    }

    /// `W_AB v`, from a vector by place in B.
    fn land(&self, factor: Factor<N>, time: &Vector<N>) -> Vector<N> {
        let blocks = &self.excursion.blocks;
        let mut by_state = zeros(blocks.start.len());
        for hop in &blocks.chain.exits {
            by_state[self.point.model.jumps[hop.jump].to] += blocks.rates[hop.jump] * factor(hop.jump) * time[hop.from];
        }
        self.blocks_of_a.at_places(&by_state)
    }

    fn wander(&self, mut entered: Vector<N>) -> Vector<N> {
        self.excursion.m.apply(entered.as_mut_slice());
        entered
    }

    /// `W_AB M W_BA v`
    fn landed(&self, resting: &Vector<N>) -> Vector<N> {
        self.land(&plain, &self.wander(self.enter(&plain, resting)))
    }

    /// The derivative of that in a counting field.
    fn landed_with(&self, x: Observable, resting: &Vector<N>) -> Vector<N> {
        let blocks = &self.excursion.blocks;
        let x = self.point.counted(x);
        let one = Wide::from(1.0);
        let weight = |jump: usize| x.per_jump[jump];
        let time = self.wander(self.enter(&plain, resting));
        let mut source = self.enter(&weight, resting);
        add_scaled(&mut source, &blocks.hop(&weight, &time), one);
        add_scaled(&mut source, &weighted(&blocks.at_places(&x.per_time), &time), one);
        let mut landed = self.land(&weight, &time);
        add_scaled(&mut landed, &self.land(&plain, &self.wander(source)), one);
        landed
    }

    fn mean_of(&self, x: Observable) -> Wide<N> {
        self.excursion.cumulant(&self.point.counted(x), 1)
    }

    fn covariance(&self, x: Observable, y: Observable) -> Wide<N> {
        self.point.polarised(x, y, &|sum| self.excursion.cumulant(sum, 2))
    }

    /// The time in each state during the rest after an excursion, weighted by how far X was from its mean.
    fn marked_rest(&self, x: Observable) -> Vector<N> {
        let mut marked = self.rest(self.landed_with(x, &self.resting));
        add_scaled(&mut marked, &self.resting, -self.mean_of(x));
        marked
    }

    /// Of X with the length of its cycle.
    fn covariance_with_length(&self, x: Observable) -> Wide<N> {
        self.covariance(x, DURATION) + total(self.marked_rest(x).as_slice())
    }

    fn mean(&self) -> Wide<N> {
        self.mean_of(DURATION) + total(self.resting.as_slice())
    }

    fn variance(&self) -> Wide<N> {
        let two = Wide::from(2.0);
        let of_rest = two * total(self.rest(self.resting.clone()).as_slice()) - total(self.resting.as_slice()).powi(2);
        self.covariance(DURATION, DURATION) + two * total(self.marked_rest(DURATION).as_slice()) + of_rest
    }

    fn noise_term(&self, term: Term, x: Observable) -> Attempt<Wide<N>> {
        let mu = self.mean();
        let mean = self.mean_of(x);
        Ok(match term {
            Term::Mean => self.variance() * mean.powi(2) / mu.powi(3),
            _ if !mean.is_finite() => Wide::NAN,
            Term::Variance => self.covariance(x, x) / mu,
            Term::Covariance => Wide::from(-2.0) * mean * self.covariance_with_length(x) / mu.powi(2),
            Term::Correlation if self.resting.len() == 1 => Wide::ZERO,
            // It is what the others leave of the noise.
            Term::Correlation => {
                let mut remainder = scaled_cumulant(&(self.point, self.point.steady()?), &self.in_excursions(x), 2);
                for other in [Term::Variance, Term::Mean, Term::Covariance] {
                    remainder -= self.noise_term(other, x)?;
                }
                remainder
            }
        })
    }

    /// An observable, without what it gathers in A.
    fn in_excursions(&self, x: Observable) -> Counted<N> {
        let blocks = &self.excursion.blocks;
        let all = self.point.counted(x);
        let mut per_jump = zeros(all.per_jump.len());
        for hop in blocks.chain.hops() {
            per_jump[hop.jump] = all.per_jump[hop.jump];
        }
        Counted { per_jump, per_time: blocks.at_states(&blocks.at_places(&all.per_time)) }
    }

    fn lag_covariance(&self, x: Observable, y: Observable, lag: f64) -> Attempt<Wide<N>> {
        if !self.mean_of(x).is_finite() || !self.mean_of(y).is_finite() {
            return Ok(Wide::NAN);
        } else if self.resting.len() == 1 {
            return Ok(Wide::ZERO);
        }
        let later = self.after_cycles(self.marked_rest(x), lag - 1.0)?;
        Ok(total(self.landed_with(y, &later).as_slice()).degraded(lag.order()))
    }

    /// One at a time, or by the squares of a cycle's matrix, whichever is less work.
    fn after_cycles(&self, mut resting: Vector<N>, count: f64) -> Attempt<Vector<N>> {
        let size = resting.len();
        let cycle = |resting: &Vector<N>| self.rest(self.landed(resting));
        let of_cycle = (self.point.model.states.len() + self.point.rates.len()) as f64;
        let by_squares = size as f64 * of_cycle + (count + 1.0).log2() * (size as f64).powi(3);
        if count > LONGEST_LAG || by_squares.min(count * of_cycle) * N as f64 > self.point.most_work {
            return Err(Failure::TooLarge);
        } else if count * of_cycle <= by_squares {
            return Ok((0..count as u64).fold(resting, |resting, _| cycle(&resting)));
        }
        let mut power = from_columns(size, &|column| cycle(&unit(size, column)));
        let mut left = count as u64;
        while left > 0 {
            if left % 2 == 1 {
                resting = times(&power, resting.as_slice());
            }
            left /= 2;
            power = from_columns(size, &|column| times(&power, power.column(column).as_slice()));
        }
        Ok(resting)
    }
}
