//! Full counting statistics: derivatives of the leading eigenvalue of the tilted generator.

use super::blocks::{Blocks, plain};
use super::chain::Chain;
use super::exponential::{Entry, evolve, is_for_ever};
use super::inverse::Inverse;
use super::reach::Course;
use super::resolvent::Resolvent;
use super::vectors::{add_scaled, scaled, total, unit, weighted};
use super::{Attempt, Counted, Point, Vector, zeros};
use crate::math::{Complex, Field, Real, Wide, binomial};
use crate::spec::statistic::OfProcess;
use crate::support::status::Status;

/// Measured from a state that is more bits rarer than the commonest, the noise would cancel by as many.
const MOST_RARITY: i64 = 16;

/// A generator with one steady state, classical or quantum.
pub trait Stationary<const N: usize> {
    fn state(&self) -> &Vector<N>;
    fn trace(&self, v: &Vector<N>) -> Wide<N>;
    /// The k-th derivative of the tilted generator, applied to `v`.
    fn tilt(&self, x: &Counted<N>, k: usize, v: &Vector<N>) -> Vector<N>;
    /// The traceless `u` with `−𝕎 u = v`, for a traceless `v`.
    fn relax(&self, v: Vector<N>) -> Vector<N>;
    /// The real part of the `u` with `(iω − 𝕎) u = v`, for a traceless `v`.
    fn respond(&self, v: Vector<N>, frequency: Wide<N>) -> Vector<N>;
}

/// The shot noise, and the transform of the correlation between a count and a later one.
fn spectrum<const N: usize>(generator: &dyn Stationary<N>, x: &Counted<N>, frequency: Wide<N>) -> Wide<N> {
    let p = generator.state();
    let mut after_count = generator.tilt(x, 1, p);
    let current = generator.trace(&after_count);
    let shot_noise = generator.trace(&generator.tilt(x, 2, p));
    if !current.is_finite() || frequency.to_f64().is_nan() {
        return Wide::NAN;
    } else if !frequency.is_finite() {
        return shot_noise;
    }
    add_scaled(&mut after_count, p, -current);
    let correlation = generator.trace(&generator.tilt(x, 1, &generator.respond(after_count, frequency)));
    shot_noise + correlation + correlation
}

/// Differentiates `𝕎(s) p(s) = λ(s) p(s)` again and again.
pub(super) fn scaled_cumulant<const N: usize>(generator: &dyn Stationary<N>, x: &Counted<N>, order: usize) -> Wide<N> {
    let size = generator.state().len();
    let mut lambda = vec![Wide::ZERO];
    let mut p = vec![generator.state().clone()];
    for n in 1..=order {
        let mut pushed = zeros(size);
        for k in 1..=n {
            add_scaled(&mut pushed, &generator.tilt(x, k, &p[n - k]), binomial(n, k).into());
        }
        lambda.push(generator.trace(&pushed));
        if n < order && !lambda[1].is_finite() {
            return Wide::NAN;
        } else if n < order {
            for k in 1..=n {
                add_scaled(&mut pushed, &p[n - k], -lambda[k] * binomial(n, k).into());
            }
            p.push(generator.relax(pushed));
        }
    }
    lambda[order]
}

/// With one recurrent state for A, the steady state is `p_B = M W_BA p_A`.
pub struct Steady<const N: usize> {
    pub p: Vector<N>,
    blocks: Blocks<N>,
    m: Inverse<N>,
}

impl<const N: usize> Point<'_, N> {
    pub(super) fn of_process(&self, statistic: &OfProcess) -> Attempt<Wide<N>> {
        let OfProcess::Transient(formula, time) = *statistic else {
            let steady = self.steady()?;
            if let OfProcess::Spectrum(..) = statistic {
                self.require_band(&steady.blocks.chain)?;
            }
            return Ok(self.of_steady_state(statistic, &(self, steady)));
        };
        let time = self.number(time);
        let Some(initial) = self.initial_state(self.model.states.len()) else { return Ok(Wide::NAN) };
        let present = match is_for_ever(time) {
            true => self.limits()?.project(&initial),
            false => evolve(&self.generator(), initial, time, self.most_work)?,
        };
        Ok(self.average(formula, &present))
    }

    /// `𝕎`
    pub(super) fn generator(&self) -> Vec<Entry<N>> {
        let mut generator = Vec::new();
        for (index, jump) in self.model.jumps.iter().enumerate().filter(|(_, jump)| jump.from != jump.to) {
            generator.push(Entry { row: jump.to, column: jump.from, value: self.rates[index] });
            generator.push(Entry { row: jump.from, column: jump.from, value: -self.rates[index] });
        }
        generator
    }

    /// The probabilities at time zero, followed by zeros up to `size`. `None` if the weights make no distribution.
    pub(super) fn initial_state(&self, size: usize) -> Option<Vector<N>> {
        let mut weights = self.vector(&self.model.initial_weights).as_slice().to_vec();
        let sum = total(&weights);
        weights.resize(size, Wide::ZERO);
        sum.is_finite().then(|| scaled(&weights.into(), Wide::from(1.0) / sum))
    }

    /// The k-th derivative of the tilted generator, applied to `v`.
    pub(super) fn tilted(&self, x: &Counted<N>, k: usize, v: &Vector<N>) -> Vector<N> {
        let mut tilted = if k == 1 { weighted(&x.per_time, v) } else { zeros(v.len()) };
        for (index, jump) in self.model.jumps.iter().enumerate() {
            tilted[jump.to] += self.rates[index] * x.per_jump[index].powi(k as u64) * v[jump.from];
        }
        tilted
    }

    /// The probabilities of the states come first in `p`.
    pub(super) fn average(&self, formula: usize, p: &Vector<N>) -> Wide<N> {
        let mut sum = Wide::ZERO;
        for (state, &value) in self.model.state_values[formula].iter().enumerate() {
            sum += self.number(value).times_decided(p[state], self.is_decisive);
        }
        sum
    }

    pub(super) fn of_steady_state(&self, statistic: &OfProcess, generator: &dyn Stationary<N>) -> Wide<N> {
        match *statistic {
            OfProcess::Steady(formula) => self.average(formula, generator.state()),
            OfProcess::Current(x) => scaled_cumulant(generator, &self.counted(x), 1),
            OfProcess::Noise(x, y) => self.polarised(x, y, &|sum| scaled_cumulant(generator, sum, 2)),
            OfProcess::ScaledCumulant(x, order) => scaled_cumulant(generator, &self.counted(x), order),
            OfProcess::Spectrum(x, frequency) => spectrum(generator, &self.counted(x), self.number(frequency)),
            OfProcess::Transient(..) => unreachable!("a transient needs no steady state"),
        }
    }

    pub(super) fn steady(&self) -> Result<&Steady<N>, Status> {
        let new = || {
            let recurrent = self.ways.recurrent()?;
            let first = self.likely_state(&recurrent);
            let steady = self.steady_from(&recurrent, first);
            let commonest = (0..recurrent.len()).max_by_key(|&state| steady.p[state].order()).unwrap_or(first);
            let is_rare = steady.p[first].order() + MOST_RARITY < steady.p[commonest].order();
            Ok(if is_rare { self.steady_from(&recurrent, commonest) } else { steady })
        };
        self.steady.get_or_init(new).as_ref().map_err(|&status| status)
    }

    /// Any that is recurrent would do, but a large model is solved far sooner from a common one.
    pub(super) fn likely_state(&self, recurrent: &[bool]) -> usize {
        let guessed = self.ways.likely_state.get_or_init(|| {
            let times = self.model.occupation(self.values, recurrent)?;
            (0..times.len()).max_by(|&a, &b| times[a].total_cmp(&times[b]))
        });
        guessed.or(recurrent.iter().position(|&is_recurrent| is_recurrent)).expect("a process ends up somewhere")
    }

    fn steady_from(&self, recurrent: &[bool], ground: usize) -> Steady<N> {
        let mut only = vec![false; recurrent.len()];
        only[ground] = true;
        let mut inside = recurrent.to_vec();
        inside[ground] = false;
        let chain = Chain::plain(self.ways, &Course { starts: only.clone(), inside, ends: only });
        let blocks = Blocks { chain, rates: self.rates.clone(), start: unit(recurrent.len(), ground) };
        let m = self.inverse(&blocks);
        let mut times = blocks.enter(&plain);
        m.apply(times.as_mut_slice());
        let mut p = blocks.at_states(&times);
        p[ground] = 1.0.into();
        Steady { p: scaled(&p, Wide::from(1.0) / total(p.as_slice())), blocks, m }
    }
}

impl<const N: usize> Stationary<N> for (&Point<'_, N>, &Steady<N>) {
    fn state(&self) -> &Vector<N> {
        &self.1.p
    }

    fn trace(&self, v: &Vector<N>) -> Wide<N> {
        total(v.as_slice())
    }

    fn tilt(&self, x: &Counted<N>, k: usize, v: &Vector<N>) -> Vector<N> {
        self.0.tilted(x, k, v)
    }

    fn relax(&self, v: Vector<N>) -> Vector<N> {
        let (_, Steady { p, blocks, m }) = self;
        let mut solved = blocks.at_places(&v);
        m.apply(solved.as_mut_slice());
        let mut u = blocks.at_states(&solved);
        let trace = total(u.as_slice());
        add_scaled(&mut u, p, -trace);
        u
    }

    /// The ground state's part of `u` follows from the trace.
    fn respond(&self, v: Vector<N>, frequency: Wide<N>) -> Vector<N> {
        let blocks = &self.1.blocks;
        let zero = Complex::real(Wide::ZERO);
        let leaks = blocks.leaks().into_iter().map(|re| Complex { re, im: frequency }).collect();
        let m = Resolvent::new(&blocks.chain, &|jump| Complex::real(blocks.rates[jump]), leaks, zero);
        let solved = |source: Vector<N>| {
            let mut solved: Vec<_> = source.iter().map(|&entry| Complex::real(entry)).collect();
            m.apply(&mut solved);
            (solved.iter().fold(zero, |sum, &entry| sum + entry), solved)
        };
        let (trace_of_own, own) = solved(blocks.at_places(&v));
        let (trace_of_fed, fed) = solved(blocks.enter(&plain));
        let ground = -trace_of_own / (trace_of_fed + zero.lift(1.0));
        let real_parts: Vec<_> = own.into_iter().zip(fed).map(|(own, fed)| (own + fed * ground).re).collect();
        let mut u = blocks.at_states(&real_parts.into());
        add_scaled(&mut u, &blocks.start, ground.re);
        u
    }
}
