//! Full counting statistics: derivatives of the leading eigenvalue of the tilted generator.

use nalgebra::DVector;

use super::chain::{Chain, plain};
use super::exponential::evolve;
use super::resolvent::Resolvent;
use super::{Attempt, Counted, Point, Vector};
use crate::math::{Real, Wide, binomial};
use crate::model::{Passage, members};
use crate::spec::statistic::OfProcess;
use crate::support::status::Status;

/// A generator with one steady state, classical or quantum.
pub trait Stationary<const N: usize> {
    fn state(&self) -> &Vector<N>;
    fn trace(&self, v: &Vector<N>) -> Wide<N>;
    /// The k-th derivative of the tilted generator, applied to `v`.
    fn tilt(&self, x: &Counted<N>, k: usize, v: &Vector<N>) -> Vector<N>;
    /// The traceless `u` with `−𝕎 u = v`, for a traceless `v`.
    fn relax(&self, v: Vector<N>) -> Vector<N>;

    /// Differentiates `𝕎(s) p(s) = λ(s) p(s)` again and again.
    fn scaled_cumulant(&self, x: &Counted<N>, order: usize) -> Wide<N> {
        let (mut lambda, mut p) = (vec![Wide::ZERO], vec![self.state().clone()]);
        for n in 1..=order {
            let sum = |term: &dyn Fn(usize) -> Vector<N>| {
                (1..=n).fold(DVector::zeros(p[0].len()), |sum, k| sum + term(k) * Wide::from(binomial(n, k)))
            };
            let pushed = sum(&|k| self.tilt(x, k, &p[n - k]));
            lambda.push(self.trace(&pushed));
            if n < order {
                p.push(self.relax(pushed - sum(&|k| &p[n - k] * lambda[k])));
            }
        }
        lambda[order]
    }
}

/// With one state of the closed class for A, the steady state is `p_B = M W_BA p_A`.
pub struct Steady<const N: usize> {
    pub p: Vector<N>,
    chain: Chain<N>,
    m: Resolvent<Wide<N>>,
}

impl<const N: usize> Point<'_, N> {
    pub(super) fn of_process(&self, statistic: &OfProcess) -> Attempt<Wide<N>> {
        let classical = || self.steady().map(|steady| (self, steady));
        Ok(match *statistic {
            OfProcess::Steady(formula) => self.steady()?.p.dot(&self.vector(&self.model.state_values[formula])),
            OfProcess::Transient(formula, time) => {
                let moving = self.model.jumps.iter().zip(&self.rates).filter(|(jump, _)| jump.from != jump.to);
                let generator: Vec<_> = moving
                    .flat_map(|(jump, &rate)| [(jump.to, jump.from, rate), (jump.from, jump.from, -rate)])
                    .collect();
                let p = evolve(
                    &generator,
                    unit(self.model.states.len(), self.model.initial),
                    self.argument(time),
                    self.most_work,
                )?;
                p.dot(&self.vector(&self.model.state_values[formula]))
            }
            _ => self.counting(statistic, &classical()?),
        })
    }

    /// `J`, `D` or a higher scaled cumulant.
    pub(super) fn counting(&self, statistic: &OfProcess, generator: &impl Stationary<N>) -> Wide<N> {
        match *statistic {
            OfProcess::Current(x) => generator.scaled_cumulant(&self.counted(x), 1),
            OfProcess::Noise(x, y) => self.polarised(x, y, |sum| generator.scaled_cumulant(sum, 2)),
            OfProcess::ScaledCumulant(x, order) => generator.scaled_cumulant(&self.counted(x), order),
            OfProcess::Steady(_) | OfProcess::Transient(..) => unreachable!("these count nothing"),
        }
    }

    pub(super) fn steady(&self) -> Result<&Steady<N>, Status> {
        let new = || {
            let closed = self.topology.closed_class()?;
            let first = members(&closed).next().unwrap_or(0);
            let steady = self.steady_from(&closed, first);
            // Measured from a very rare state, the noise would cancel by as many bits.
            let commonest = members(&closed).max_by_key(|&state| steady.p[state].order()).unwrap_or(first);
            Ok(if steady.p[first].order() + 16 < steady.p[commonest].order() {
                self.steady_from(&closed, commonest)
            } else {
                steady
            })
        };
        self.steady.get_or_init(new).as_ref().map_err(|&status| status)
    }

    fn steady_from(&self, closed: &[bool], ground: usize) -> Steady<N> {
        let only: Vec<bool> = (0..closed.len()).map(|state| state == ground).collect();
        let inside = (0..closed.len()).map(|state| closed[state] && state != ground).collect();
        let mut p = unit(closed.len(), ground);
        let chain = self.plain_chain(&Passage { starts: only.clone(), inside, ends: only, is_certain: true }, &p);
        let m = chain.resolvent();
        chain.places.iter().zip(&m.apply(chain.enter(plain))).for_each(|(&(state, _), &time)| p[state] = time);
        Steady { p: &p * (Wide::from(1.0) / p.sum()), chain, m }
    }
}

impl<const N: usize> Stationary<N> for (&Point<'_, N>, &Steady<N>) {
    fn state(&self) -> &Vector<N> {
        &self.1.p
    }

    fn trace(&self, v: &Vector<N>) -> Wide<N> {
        v.sum()
    }

    fn tilt(&self, x: &Counted<N>, k: usize, v: &Vector<N>) -> Vector<N> {
        let mut tilted = if k == 1 { x.per_time.component_mul(v) } else { DVector::zeros(v.len()) };
        for (index, (jump, &rate)) in self.0.model.jumps.iter().zip(&self.0.rates).enumerate() {
            tilted[jump.to] += rate * x.per_jump[index].powi(k as u64) * v[jump.from];
        }
        tilted
    }

    fn relax(&self, v: Vector<N>) -> Vector<N> {
        let (Steady { p, chain, m }, mut u) = (self.1, DVector::zeros(v.len()));
        chain.places.iter().zip(&m.apply(chain.at_places(&v))).for_each(|(&(state, _), &value)| u[state] = value);
        &u - p * u.sum()
    }
}

pub fn unit<const N: usize>(size: usize, index: usize) -> Vector<N> {
    DVector::from_fn(size, |row, _| f64::from(u8::from(row == index)).into())
}
