//! Moments and transforms of one excursion, from `G = C ⟨y| W_AB M W_BA |x⟩` with tilted rates.

use std::cell::Cell;
use std::fmt::Debug;

use super::blocks::{Blocks, plain};
use super::chain::Chain;
use super::counts::Among;
use super::exponential::is_for_ever;
use super::inverse::Inverse;
use super::laws::Laws;
use super::reach::Course;
use super::resolvent::Resolvent;
use super::vectors::{add_scaled, scaled, total, weighted};
use super::{Attempt, Counted, Point, Vector, zeros};
use crate::math::{Complex, Field, Real, Wide, binomial};
use crate::model::Regions;
use crate::spec::statistic::{DURATION, Observable, PerExcursion, Transform};
use crate::support::status::Status;

pub struct Excursion<const N: usize> {
    pub course: Course,
    /// `|x⟩` is one state, the file's weights, or the steady state on several.
    pub blocks: Blocks<N>,
    pub m: Inverse<N>,
    /// `M W_BA |x⟩`
    time: Vector<N>,
    /// `C`
    pub normalisation: Wide<N>,
    pub most_work: f64,
    /// The latest time that the laws were taken at.
    pub latest: Cell<Option<(Wide<N>, Laws<N>)>>,
}

impl<const N: usize> Point<'_, N> {
    pub(super) fn per_excursion(&self, statistic: &PerExcursion, reversed: bool) -> Attempt<(Wide<N>, Status)> {
        let regions = self.model.regions.as_ref().ok_or(Status::NoExcursion)?;
        let one = Wide::from(1.0);
        let start = regions.ends(reversed).0;
        let weight_of_start = match (statistic, start.only_state()) {
            (PerExcursion::Normalisation, Some(state)) if !start.is_given && start.weights.is_none() => {
                self.steady()?.p[state]
            }
            _ => one,
        };
        let excursion = self.excursion(regions, reversed)?;
        if !excursion.course.inside.contains(&true) {
            return Ok((
                if *statistic == PerExcursion::EndProbability { Wide::ZERO } else { Wide::NAN },
                Status::NoExcursion,
            ));
        }

        let mean = |x| excursion.cumulant(&self.counted(x), 1);
        let escape = match regions.is_first_passage() {
            true => total(excursion.blocks.start.as_slice()),
            false => self.departures(regions, &excursion.blocks.start),
        };
        let value = match *statistic {
            PerExcursion::Moment(x, order) => {
                let moments = excursion.moments(&self.counted(x), order);
                // Excursions with an infinite amount outweigh all the others.
                if moments[1].is_finite() { moments[order] } else { moments[1].powi(order as u64) }
            }
            PerExcursion::Cumulant(x, order) => excursion.cumulant(&self.counted(x), order),
            PerExcursion::Covariance(x, y) => self.polarised(x, y, &|sum| excursion.cumulant(sum, 2)),
            PerExcursion::Normalisation => excursion.normalisation / weight_of_start,
            PerExcursion::EndProbability => one / (excursion.normalisation * escape),
            PerExcursion::Density(time) => excursion.laws(self.number(time))?.density,
            PerExcursion::Distribution(time) => excursion.laws(self.number(time))?.distribution,
            PerExcursion::Survival(time) => excursion.laws(self.number(time))?.survival,
            PerExcursion::Quantile(share) => excursion.quantile(self.number(share), mean(DURATION))?,
            PerExcursion::MeanGivenDuration(x, time) if is_for_ever(self.number(time)) => {
                self.mean_given_for_ever(excursion, &self.counted(x))?
            }
            PerExcursion::MeanGivenDuration(x, time) => {
                excursion.mean_given_duration(&self.counted(x), self.number(time))?
            }
            PerExcursion::Probability(ref condition) | PerExcursion::ProbabilityGivenDuration(ref condition, _)
                if condition.iter().any(|comparison| self.has_unknown_weight(excursion, comparison.observable)) =>
            {
                Wide::NAN
            }
            PerExcursion::Probability(ref condition) => {
                self.probability(excursion, &mut self.trackers(excursion, condition)?, Among::Weighted(Wide::ZERO))?
            }
            PerExcursion::ProbabilityGivenDuration(ref condition, time) if is_for_ever(self.number(time)) => {
                self.probability_for_ever(excursion, condition)?
            }
            PerExcursion::ProbabilityGivenDuration(ref condition, time) => self.probability(
                excursion,
                &mut self.trackers(excursion, condition)?,
                Among::EndingAt(self.number(time)),
            )?,
            PerExcursion::Transform(transform, ref fields) => {
                self.require_band(&excursion.blocks.chain)?;
                let sum = self.combined(fields);
                let mut is_defined = true;
                for &(x, field) in fields {
                    let leaks = excursion.blocks.at_places(&self.counted(x).per_time);
                    let is_finite = |&leak: &Wide<N>| (leak * self.number(field)).is_finite();
                    is_defined &= !self.argument(field).is_nan() && (x == DURATION || leaks.iter().all(is_finite));
                    is_defined &= !self.has_unknown_weight(excursion, x);
                }
                match transform {
                    _ if !is_defined => Wide::NAN,
                    Transform::Generating => excursion.generating(&sum, self.is_decisive),
                    Transform::CharacteristicReal => excursion.characteristic(&sum).re,
                    Transform::CharacteristicImaginary => excursion.characteristic(&sum).im,
                }
            }
        };
        Ok((value, Status::Ok))
    }

    fn has_unknown_weight(&self, excursion: &Excursion<N>, x: Observable) -> bool {
        let weights = excursion.blocks.chain.hops().filter_map(|hop| self.model.weights[x].per_jump.get(hop.jump));
        weights.into_iter().any(|&weight| self.argument(weight).is_nan())
    }

    fn excursion(&self, regions: &Regions, reversed: bool) -> Result<&Excursion<N>, Status> {
        let new = || self.new_excursion(regions, reversed);
        self.excursions[usize::from(reversed)].get_or_init(new).as_ref().map_err(|&status| status)
    }

    pub(super) fn new_excursion(&self, regions: &Regions, reversed: bool) -> Result<Excursion<N>, Status> {
        let course = self.ways.course(regions, reversed, self.values)?;
        let part = regions.ends(reversed).0;
        let mut start = zeros(course.starts.len());
        for state in (0..start.len()).filter(|&state| course.starts[state]) {
            start[state] = match &part.weights {
                Some(weights) => self.number(weights.by_state[state]),
                None if part.only_state().is_some() => 1.0.into(),
                None => self.steady()?.p[state],
            };
        }
        if part.weights.is_some() {
            start = scaled(&start, Wide::from(1.0) / total(start.as_slice()));
        }
        let blocks = Blocks { chain: Chain::plain(self.ways, &course), rates: self.rates.clone(), start };
        let m = self.inverse(&blocks);
        let mut time = blocks.enter(&plain);
        m.apply(time.as_mut_slice());
        let normalisation = Wide::from(1.0) / blocks.leave(&plain, time.as_slice());
        Ok(Excursion { course, blocks, m, time, normalisation, most_work: self.most_work, latest: Cell::new(None) })
    }

    /// `⟨1_B| W_BA |x⟩`
    pub(super) fn departures(&self, regions: &Regions, x: &Vector<N>) -> Wide<N> {
        let mut departures = Wide::ZERO;
        for (index, jump) in self.model.jumps.iter().enumerate() {
            if regions.in_a[jump.from] && !regions.in_a[jump.to] {
                departures += self.rates[index] * x[jump.from];
            }
        }
        departures
    }
}

impl<const N: usize> Excursion<N> {
    pub(super) fn cumulant(&self, x: &Counted<N>, order: usize) -> Wide<N> {
        cumulants(&self.moments(x, order))[order]
    }

    /// `E(Xⁿ)` up to `order`, by Leibniz's rule: `v[n]` is the n-th derivative of `M W_BA |x⟩` in the counting field.
    fn moments(&self, x: &Counted<N>, order: usize) -> Vec<Wide<N>> {
        let blocks = &self.blocks;
        let dwell = blocks.at_places(&x.per_time);
        let power = |k: usize| move |jump: usize| x.per_jump[jump].powi(k as u64);
        let mut v = vec![self.time.clone()];
        let mut moments = vec![1.0.into()];
        for n in 1..=order {
            let mut source = blocks.enter(&power(n));
            add_scaled(&mut source, &weighted(&dwell, &v[n - 1]), (n as f64).into());
            for k in 1..=n {
                add_scaled(&mut source, &blocks.hop(&power(k), &v[n - k]), binomial(n, k).into());
            }
            self.m.apply(source.as_mut_slice());
            v.push(source);
            let mut moment = Wide::ZERO;
            for k in 0..=n {
                moment += Wide::from(binomial(n, k)) * blocks.leave(&power(k), v[n - k].as_slice());
            }
            moments.push(self.normalisation * moment);
        }
        moments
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
        let blocks = &self.blocks;
        let chain = &blocks.chain;
        let zero = real(Wide::ZERO);
        let factor = |jump: usize| tilt(x.per_jump[jump]).0;
        let tilted_rate = |jump: usize| real(blocks.rates[jump]) * factor(jump);
        let mut leaks = Vec::new();
        for (leak, &(state, _)) in blocks.leaks().into_iter().zip(&chain.places) {
            leaks.push(real(leak) - exponent(x.per_time[state]));
        }
        for hop in &chain.inner {
            let (_, excess) = tilt(x.per_jump[hop.jump]);
            leaks[hop.from] = leaks[hop.from] - real(blocks.rates[hop.jump]) * excess;
        }
        let mut time = vec![zero; leaks.len()];
        for hop in &chain.entries {
            time[hop.to] = time[hop.to] + real(blocks.entry_rate(hop)) * factor(hop.jump);
        }
        let m = Resolvent::new(chain, &tilted_rate, leaks, zero);
        m.apply(&mut time);
        let mut left = zero;
        for hop in &chain.exits {
            left = left + tilted_rate(hop.jump) * time[hop.from];
        }
        (left * real(self.normalisation), m.pivots)
    }
}

fn cumulants<const N: usize>(moments: &[Wide<N>]) -> Vec<Wide<N>> {
    let mut cumulants = vec![Wide::ZERO];
    for n in 1..moments.len() {
        let mut lower = Wide::ZERO;
        for k in 1..n {
            lower += Wide::from(binomial(n - 1, k - 1)) * cumulants[k] * moments[n - k];
        }
        cumulants.push(moments[n] - lower);
    }
    cumulants
}
