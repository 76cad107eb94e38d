//! `M = −𝕎_B⁻¹` at any size: by the reference's own elimination, or else by solutions that their residuals prove.
//!
//! Beyond a band that it can afford, the reference takes candidates from the solver of the fast back ends. It does not
//! trust them. `M` has no negative entry, so a vector `y` for which `−𝕎_B y` is at least the residual, entry by entry,
//! bounds the error. Both the residual and that product are worked out here, from the jumps.

use std::cell::RefCell;

use super::blocks::Blocks;
use super::chain::{Chain, Hop};
use super::resolvent::{Resolvent, reach};
use super::{Attempt, Failure, Point};
use crate::math::lu::{Accuracy, Layout, Purpose, Side, Solver};
use crate::math::{Field, Real, Wide};
use crate::support::cancel::checkpoint;
use crate::support::simd::Simd;

/// A band is taken if it has few places, or takes few multiplications.
const FEW_PLACES: usize = 2000;
const LITTLE_WORK: f64 = 4e7;
/// The solver's elimination in wide numbers may take so many times the reference's own patience, being far quicker.
const PATIENCE_WITH_THE_SOLVER: f64 = 30.0;
/// A candidate that leaves more than this power of one half of the flows unbalanced is no solution, but a fault.
const LEAST_BALANCED_BITS: i64 = 20;
/// Covers the roundings in a residual, and that an order of magnitude is only within a factor of two.
const SPARE_BITS: i64 = 4;

pub enum Inverse<const N: usize> {
    Band(Resolvent<Wide<N>>),
    Proven(Box<Proven<N>>),
}

pub struct Proven<const N: usize> {
    /// Between different places, with their rates.
    hops: Vec<(usize, usize, Wide<N>)>,
    leaks: Vec<Wide<N>>,
    /// The place at each of the solver's steps.
    places: Vec<usize>,
    solver: RefCell<Solver<Wide<N>>>,
}

fn work_of_band(chain: &Chain) -> f64 {
    chain.places.len() as f64 * (reach(chain.inner.iter().map(|hop| (hop.to, hop.from))) as f64).powi(2)
}

impl<const N: usize> Point<'_, N> {
    pub(super) fn inverse(&self, blocks: &Blocks<N>) -> Inverse<N> {
        if blocks.size() <= FEW_PLACES || work_of_band(&blocks.chain) <= LITTLE_WORK {
            return Inverse::Band(blocks.resolvent_with(Wide::ZERO));
        }
        self.ways.has_taken_residuals.set(true);
        let hops: Vec<_> =
            blocks.chain.moving().map(|&Hop { jump, from, to }| (from, to, blocks.rates[jump])).collect();
        let leaks = blocks.leaks();
        // Where the places are states, they are numbered as those, for which the model has advice.
        let are_states = blocks.chain.places.iter().all(|(_, counts)| counts.is_empty());
        let number = |place: usize| if are_states { blocks.chain.places[place].0 } else { place };
        let mut places = vec![None; if are_states { self.model.states.len() } else { blocks.size() }];
        for place in 0..blocks.size() {
            places[number(place)] = Some(place);
        }

        let inside: Vec<bool> = places.iter().map(Option::is_some).collect();
        let rates = || hops.iter().map(|&(from, to, rate)| (number(from), number(to), rate));
        let edges = rates().map(|(from, to, _)| (from, to));
        let layout = Layout::new(&inside, edges, Purpose::Iteration, self.model.advice().filter(|_| are_states));
        let mut solver = Solver::new(layout.pattern.clone(), Simd::detect());
        solver.most_work = solver.most_work.min(PATIENCE_WITH_THE_SOLVER * self.most_work);
        solver.factor(layout.entries(Wide::ZERO, rates(), leaks.iter().enumerate().map(|(at, &it)| (number(at), it))));
        let places = layout.gathered(&places).into_iter().flatten().collect();
        Inverse::Proven(Box::new(Proven { hops, leaks, places, solver: RefCell::new(solver) }))
    }

    /// For what needs pivots or complex numbers, which no residual vouches for.
    pub(super) fn require_band(&self, chain: &Chain) -> Attempt<()> {
        let is_affordable = chain.places.len() <= FEW_PLACES || work_of_band(chain) <= self.most_work;
        if is_affordable { Ok(()) } else { Err(Failure::TooLarge) }
    }
}

impl<const N: usize> Inverse<N> {
    /// Replaces `v` by `M v`.
    pub fn apply(&self, v: &mut [Wide<N>]) {
        match self {
            Self::Band(band) => band.apply(v),
            Self::Proven(_) if v.iter().all(|entry| entry.is_nothing()) => {}
            Self::Proven(proven) => match proven.solution(v) {
                Ok(solution) => v.copy_from_slice(&solution),
                Err(instead) => v.fill(instead),
            },
        }
    }
}

impl<const N: usize> Proven<N> {
    /// It fails with what is unknown, so that more digits are tried, or with what is not a number, which fails verification.
    fn solution(&self, v: &[Wide<N>]) -> Result<Vec<Wide<N>>, Wide<N>> {
        let (x, has_cancelled) = self.candidate(v)?;
        if !v.iter().all(|entry| entry.is_finite()) {
            // An infinite weight makes its statistic infinite or undefined, whatever the other entries are.
            return Ok(x);
        }
        let (mut unbalanced, flows) = self.times_matrix(&x);
        let mut orders = Vec::new();
        for ((unbalanced, &given), flow) in unbalanced.iter_mut().zip(v).zip(&flows) {
            *unbalanced -= given;
            let doubt = if given.is_noise() { given.order() } else { given.order() + given.lost() - Wide::<N>::BITS };
            orders.push(unbalanced.order().max(flow.order() - Wide::<N>::BITS).max(doubt) + SPARE_BITS);
        }
        let largest = |vector: &[Wide<N>]| vector.iter().map(|entry| entry.order()).max().unwrap_or(0);
        let is_fault = |entry: &Wide<N>| {
            !entry.is_noise() && entry.order() + LEAST_BALANCED_BITS > largest(&flows).max(largest(v))
        };
        if unbalanced.iter().max_by_key(|entry| entry.order()).is_some_and(is_fault) {
            return Err(if has_cancelled { Wide::UNKNOWN } else { Wide::NAN });
        }

        // The candidate for a bound has errors of its own, which must not outweigh the least of these.
        let floor = orders.iter().max().unwrap_or(&0) - Wide::<N>::BITS / 2;
        let power_of_two = |order: i64| Wide::from(1.0).times_power_of_two(order);
        let wanted: Vec<_> = orders.iter().map(|&order| power_of_two(order.max(floor) + 1)).collect();
        let (bounds, _) = self.candidate(&wanted)?;
        let (reached, _) = self.times_matrix(&bounds);
        if !reached.into_iter().zip(orders).all(|(reached, order)| (reached - power_of_two(order)).is_positive()) {
            return Err(Wide::UNKNOWN);
        }
        Ok(x.into_iter().zip(bounds).map(|(entry, bound)| entry.blurred_by(bound.order())).collect())
    }

    /// Its digits count as exact, since it is their error that is bounded. The flag says whether the solver itself had
    /// lost most of some entry's.
    fn candidate(&self, v: &[Wide<N>]) -> Result<(Vec<Wide<N>>, bool), Wide<N>> {
        let mut by_step: Vec<_> = self.places.iter().map(|&place| v[place]).collect();
        if matches!(self.solver.borrow_mut().solve(Side::Left, &mut by_step), Accuracy::None) {
            return Err(Wide::UNKNOWN);
        }
        let has_cancelled = by_step.iter().any(|entry| entry.is_noise() || entry.lost() > Wide::<N>::BITS / 2);
        let mut x = by_step.clone();
        for (&place, entry) in self.places.iter().zip(by_step) {
            x[place] = if entry.to_extended() == 0.0 { Wide::ZERO } else { entry.as_exact() };
        }
        Ok((x, has_cancelled))
    }

    /// `−𝕎_B x`, and at each place the sum of all that is rounded on the way.
    fn times_matrix(&self, x: &[Wide<N>]) -> (Vec<Wide<N>>, Vec<Wide<N>>) {
        checkpoint();
        let mut product: Vec<_> = self.leaks.iter().zip(x).map(|(&leak, &time)| leak * time).collect();
        let mut rounded: Vec<_> = product.iter().map(|term| term.abs()).collect();
        for &(from, to, rate) in &self.hops {
            let flow = rate * x[from];
            for (place, term) in [(from, flow), (to, -flow)] {
                product[place] += term;
                rounded[place] += term.abs() + product[place].abs().as_exact();
            }
        }
        (product, rounded)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A walk from the first of three places to the last, where it leaks, with a solver that has another rate of hopping.
    fn times(rate_of_solver: f64) -> Vec<f64> {
        let hops = |rate: f64| vec![(0, 1, Wide::<2>::from(rate)), (1, 2, rate.into()), (1, 0, 1.0.into())];
        let leaks = vec![Wide::ZERO, Wide::ZERO, 4.0.into()];
        let layout = Layout::new(&[true; 3], [(0, 1), (1, 2), (1, 0)].into_iter(), Purpose::Solves, None);
        let mut solver = Solver::new(layout.pattern.clone(), Simd::detect());
        solver.factor(layout.entries(Wide::ZERO, hops(rate_of_solver).into_iter(), leaks.iter().copied().enumerate()));
        let proven = Proven { hops: hops(2.0), leaks, places: layout.states, solver: solver.into() };
        let mut times = vec![1.0.into(), Wide::ZERO, Wide::ZERO];
        Inverse::Proven(Box::new(proven)).apply(&mut times);
        // A comparison needs so many bits.
        times.into_iter().map(|time| if time.lost() > 68 { f64::INFINITY } else { time.to_f64() }).collect()
    }

    #[test]
    fn a_candidate_is_worth_what_its_residual_proves() {
        assert_eq!(times(2.0), [0.75, 0.5, 0.25]);
        assert_eq!(times(2.0 + 1e-12), [f64::INFINITY; 3]);
        assert!(times(2.001).into_iter().all(f64::is_nan));
    }
}
