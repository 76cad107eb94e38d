//! Moments and transforms of one excursion, from `G = C ⟨y| W_AB M W_BA |x⟩` with tilted rates.

use std::fmt::Debug;

use nalgebra::DVector;

use super::chain::{Chain, plain};
use super::resolvent::Resolvent;
use super::{Attempt, Counted, Point, Vector};
use crate::math::{Complex, Field, Real, Wide, binomial};
use crate::model::{Passage, Regions};
use crate::spec::statistic::{DURATION, PerExcursion, Term, Transform};
use crate::support::status::Status;

pub struct Excursion<const N: usize> {
    pub passage: Passage,
    /// `|x⟩`: one state, or the steady state on several.
    pub start: Vector<N>,
    pub chain: Chain<N>,
    m: Resolvent<Wide<N>>,
    /// `M W_BA |x⟩`
    time: Vector<N>,
    /// `C`
    pub normalisation: Wide<N>,
    pub most_work: f64,
}

impl<const N: usize> Point<'_, N> {
    pub(super) fn per_excursion(&self, statistic: &PerExcursion, reversed: bool) -> Attempt<(Wide<N>, Status)> {
        let regions = self.model.regions.as_ref().ok_or(Status::NoExcursion)?;
        let (one, start) = (Wide::from(1.0), regions.ends(reversed).0);
        if *statistic == PerExcursion::CycleMean && regions.only_state_of_a().is_none() {
            let departures = self.departures(regions, &self.steady()?.p);
            return if departures.is_nothing() {
                Err(Status::NoExcursion.into())
            } else {
                Ok((one / departures, Status::Ok))
            };
        }
        let weight_of_start = match (statistic, start.only_state()) {
            (PerExcursion::Normalisation, Some(state)) if !start.is_given => self.steady()?.p[state],
            _ => one,
        };
        let excursion = self.excursion(regions, reversed)?;
        if !excursion.passage.is_possible() {
            return Ok((
                if *statistic == PerExcursion::EndProbability { Wide::ZERO } else { Wide::NAN },
                Status::NoExcursion,
            ));
        }

        let cumulant = |x: &Counted<N>, order| cumulants(&excursion.moments(x, order))[order];
        let mean = |x| cumulant(&self.counted(x), 1);
        let covariance = |x, y| self.polarised(x, y, |sum| cumulant(sum, 2));
        let escape = self.departures(regions, &excursion.start);
        let mu = || mean(DURATION) + one / escape;
        let delta_squared = || covariance(DURATION, DURATION) + one / (escape * escape);
        let value = match *statistic {
            PerExcursion::Moment(x, order) => excursion.moments(&self.counted(x), order)[order],
            PerExcursion::Cumulant(x, order) => cumulant(&self.counted(x), order),
            PerExcursion::Covariance(x, y) => covariance(x, y),
            PerExcursion::Normalisation => excursion.normalisation / weight_of_start,
            PerExcursion::EndProbability => one / (excursion.normalisation * escape),
            PerExcursion::CycleMean => mu(),
            PerExcursion::CycleVariance => delta_squared(),
            PerExcursion::NoiseTerm(Term::Variance, x) => covariance(x, x) / mu(),
            PerExcursion::NoiseTerm(Term::Mean, x) => delta_squared() * mean(x).powi(2) / mu().powi(3),
            PerExcursion::NoiseTerm(Term::Covariance, x) => {
                Wide::from(-2.0) * mean(x) * covariance(x, DURATION) / mu().powi(2)
            }
            PerExcursion::Density(time) => excursion.density(self.argument(time))?,
            PerExcursion::Distribution(time) => excursion.distribution(self.argument(time))?,
            PerExcursion::MeanGivenDuration(x, time) => {
                excursion.mean_given_duration(&self.counted(x), self.argument(time))?
            }
            PerExcursion::Probability(ref condition) => self.probability(excursion, condition, None)?,
            PerExcursion::ProbabilityGivenDuration(ref condition, time) => {
                self.probability(excursion, condition, Some(self.argument(time)))?
            }
            PerExcursion::Transform(transform, ref fields) => {
                let nothing = Counted {
                    per_jump: DVector::zeros(self.rates.len()),
                    per_time: DVector::zeros(excursion.start.len()),
                };
                let sum =
                    fields.iter().fold(nothing, |sum, &(x, field)| sum.plus(self.number(field), &self.counted(x)));
                match transform {
                    _ if fields.iter().any(|&(_, field)| self.argument(field).is_nan()) => Wide::NAN,
                    Transform::Generating => excursion.generating(&sum, self.is_decisive),
                    Transform::CharacteristicReal => excursion.characteristic(&sum).re,
                    Transform::CharacteristicImaginary => excursion.characteristic(&sum).im,
                }
            }
        };
        Ok((value, Status::Ok))
    }

    fn excursion(&self, regions: &Regions, reversed: bool) -> Result<&Excursion<N>, Status> {
        let new = || {
            let passage = self.topology.passage(regions, reversed)?;
            let mut start = DVector::from_iterator(
                passage.starts.len(),
                passage.starts.iter().map(|&starts| f64::from(u8::from(starts)).into()),
            );
            if regions.ends(reversed).0.only_state().is_none() {
                start.component_mul_assign(&self.steady()?.p);
            }
            let chain = self.plain_chain(&passage, &start);
            let m = chain.resolvent();
            let time = m.apply(chain.enter(plain));
            Ok(Excursion {
                normalisation: Wide::from(1.0) / chain.leave(plain, &time),
                passage,
                start,
                chain,
                m,
                time,
                most_work: self.most_work,
            })
        };
        self.excursions[usize::from(reversed)].get_or_init(new).as_ref().map_err(|&status| status)
    }

    /// `⟨1_B| W_BA |x⟩`
    fn departures(&self, regions: &Regions, x: &Vector<N>) -> Wide<N> {
        let jumps = self.model.jumps.iter().zip(&self.rates);
        jumps
            .filter(|(jump, _)| regions.in_a[jump.from] && !regions.in_a[jump.to])
            .map(|(jump, &rate)| rate * x[jump.from])
            .sum()
    }
}

impl<const N: usize> Excursion<N> {
    /// `E(Xⁿ)` up to `order`, by Leibniz's rule: `v[n]` is the n-th derivative of `M W_BA |x⟩` in the counting field.
    fn moments(&self, x: &Counted<N>, order: usize) -> Vec<Wide<N>> {
        let (chain, dwell) = (&self.chain, self.chain.at_places(&x.per_time));
        let power = |k: usize| move |jump: usize| x.per_jump[jump].powi(k as u64);
        let mut v = vec![self.time.clone()];
        for n in 1..=order {
            let mut source = chain.enter(power(n)) + dwell.component_mul(&v[n - 1]) * Wide::from(n as f64);
            for k in 1..=n {
                source += chain.hop(power(k), &v[n - k]) * Wide::from(binomial(n, k));
            }
            v.push(self.m.apply(source));
        }
        let moment =
            |n: usize| (0..=n).map(|k| Wide::from(binomial(n, k)) * chain.leave(power(k), &v[n - k])).sum::<Wide<N>>();
        (0..=order).map(|n| self.normalisation * moment(n)).collect()
    }

    fn generating(&self, x: &Counted<N>, is_decisive: bool) -> Wide<N> {
        let (value, pivots) =
            self.tilted(x, |real| real, |exponent| exponent, |exponent| (exponent.exp(), exponent.expm1()));
        // The sum over paths converges exactly when the tilted matrix is still an M-matrix.
        match pivots.into_iter().find(|pivot| !pivot.is_positive()) {
            Some(pivot) if pivot.is_noise() && !is_decisive => Wide::UNKNOWN,
            Some(_) => f64::INFINITY.into(),
            None => value,
        }
    }

    fn characteristic(&self, x: &Counted<N>) -> Complex<Wide<N>> {
        let phase = |angle: Wide<N>| {
            let less_one = Complex { re: angle.over(2).sin().powi(2) * (-2.0).into(), im: angle.sin() };
            (less_one + less_one.lift(1.0), less_one)
        };
        self.tilted(x, Complex::real, |im| Complex { re: Wide::ZERO, im }, phase).0
    }

    /// `G`, and the pivots of the tilted `M`. `tilt` gives the factor of a jump with some weight, and that less one.
    fn tilted<F: Field + PartialEq + Debug + 'static>(
        &self,
        x: &Counted<N>,
        real: impl Fn(Wide<N>) -> F,
        exponent: impl Fn(Wide<N>) -> F,
        tilt: impl Fn(Wide<N>) -> (F, F),
    ) -> (F, Vec<F>) {
        let (chain, zero) = (&self.chain, real(Wide::ZERO));
        let tilted_rate = |hop: &super::chain::Hop<N>| real(hop.rate) * tilt(x.per_jump[hop.jump]).0;
        let dwell = chain.at_places(&x.per_time);
        let mut leaks: Vec<F> =
            chain.leaks().into_iter().zip(&dwell).map(|(leak, &dwell)| real(leak) - exponent(dwell)).collect();
        chain
            .inner
            .iter()
            .for_each(|hop| leaks[hop.from] = leaks[hop.from] - real(hop.rate) * tilt(x.per_jump[hop.jump]).1);
        let rates: Vec<_> = chain
            .inner
            .iter()
            .filter(|hop| hop.from != hop.to)
            .map(|hop| (hop.to, hop.from, tilted_rate(hop)))
            .collect();
        let mut entered = DVector::from_element(leaks.len(), zero);
        chain.entries.iter().for_each(|hop| entered[hop.to] = entered[hop.to] + tilted_rate(hop));

        let m = Resolvent::new(&rates, leaks, zero);
        let time = m.apply(entered);
        (
            chain.exits.iter().fold(zero, |sum, hop| sum + tilted_rate(hop) * time[hop.from])
                * real(self.normalisation),
            m.pivots,
        )
    }
}

fn cumulants<const N: usize>(moments: &[Wide<N>]) -> Vec<Wide<N>> {
    let mut cumulants = vec![Wide::ZERO];
    for n in 1..moments.len() {
        let lower: Wide<N> = (1..n).map(|k| Wide::from(binomial(n - 1, k - 1)) * cumulants[k] * moments[n - k]).sum();
        cumulants.push(moments[n] - lower);
    }
    cumulants
}
