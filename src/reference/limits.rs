//! Limits at infinite time, from the resolvent's expansion `(z − 𝕎)⁻¹ = Π/z + Z − z Z² + ...` about zero.

use super::blocks::{Blocks, plain};
use super::chain::Chain;
use super::inverse::Inverse;
use super::reach::Course;
use super::vectors::{add_scaled, scaled, total, unit};
use super::{Attempt, Counted, Failure, Point, Vector, zeros};
use crate::math::{Field, Real, Wide};

/// Of the steady states of all classes together, each of which has an entry for every state.
const MOST_ENTRIES: f64 = 2e7;

/// One state of each closed class is its *ground*, which the process reaches from anywhere.
pub struct Limits<const N: usize> {
    /// Of all the other states.
    blocks: Blocks<N>,
    m: Inverse<N>,
    /// Each ground, and the steady state of its class.
    classes: Vec<(usize, Vector<N>)>,
    /// By jump.
    targets: Vec<usize>,
}

impl<const N: usize> Limits<N> {
    /// The time spent in each state until a ground is reached.
    fn until_ground(&self, v: &Vector<N>) -> Vector<N> {
        let mut time = self.blocks.at_places(v);
        self.m.apply(time.as_mut_slice());
        time
    }

    /// `Π v`
    pub fn project(&self, v: &Vector<N>) -> Vector<N> {
        let time = self.until_ground(v);
        let mut arrived = v.clone();
        for hop in &self.blocks.chain.exits {
            arrived[self.targets[hop.jump]] += self.blocks.rates[hop.jump] * time[hop.from];
        }
        let mut limit = zeros(v.len());
        for (ground, steady) in &self.classes {
            add_scaled(&mut limit, steady, arrived[*ground]);
        }
        limit
    }

    /// `Z v`, which is `(1 − Π) M (1 − Π) v`.
    fn deviation(&self, v: &Vector<N>) -> Vector<N> {
        let rest = |mut v: Vector<N>| {
            let limit = self.project(&v);
            add_scaled(&mut v, &limit, (-1.0).into());
            v
        };
        rest(self.blocks.at_states(&self.until_ground(&rest(v.clone()))))
    }
}

impl<const N: usize> Point<'_, N> {
    pub(super) fn limits(&self) -> Attempt<Limits<N>> {
        let size = self.model.states.len();
        let mut grounds = self.ways.grounds();
        if let Ok(recurrent) = self.ways.recurrent() {
            grounds.fill(false);
            grounds[self.likely_state(&recurrent)] = true;
        } else if (grounds.iter().filter(|&&is_ground| is_ground).count() * size) as f64
            > self.most_work.min(MOST_ENTRIES)
        {
            return Err(Failure::TooLarge);
        }
        let inside = grounds.iter().map(|is_ground| !is_ground).collect();
        let chain = Chain::everywhere(self.ways, &Course { starts: grounds.clone(), inside, ends: grounds.clone() });
        let mut blocks = Blocks { chain, rates: self.rates.clone(), start: zeros(size) };
        let m = self.inverse(&blocks);
        let mut classes = Vec::new();
        for ground in (0..size).filter(|&state| grounds[state]) {
            blocks.start = unit(size, ground);
            let mut time = blocks.enter(&plain);
            m.apply(time.as_mut_slice());
            let mut p = blocks.at_states(&time);
            p[ground] = 1.0.into();
            classes.push((ground, scaled(&p, Wide::from(1.0) / total(p.as_slice()))));
        }
        Ok(Limits { blocks, m, classes, targets: self.model.jumps.iter().map(|jump| jump.to).collect() })
    }

    /// The mean or the variance. Each moment tends to a polynomial in t, which its Laplace transform's pole at zero gives.
    pub(super) fn cumulant_for_ever(&self, x: &Counted<N>, order: usize) -> Attempt<Wide<N>> {
        let Some(p) = self.initial_state(self.model.states.len()) else { return Ok(Wide::NAN) };
        let limits = self.limits()?;
        let once = |v: &Vector<N>| self.tilted(x, 1, v);
        let gain = |v: &Vector<N>| total(once(v).as_slice());
        let limit = limits.project(&p);
        // An infinite weight outweighs all else, if its jump or its state can be reached.
        let mut visited = limits.blocks.at_states(&limits.until_ground(&p));
        add_scaled(&mut visited, &limit, 1.0.into());
        if !gain(&visited).is_finite() {
            return Ok(if order == 1 { gain(&visited) } else { Wide::NAN });
        }

        let deviation = limits.deviation(&p);
        let mean = [gain(&deviation), gain(&limit)];
        if order == 1 {
            return Ok(self.at_infinity(&mean));
        }
        let squares = |v: &Vector<N>| total(self.tilted(x, 2, v).as_slice());
        let soon = |v: &Vector<N>| gain(&limits.deviation(v));
        let late = |v: &Vector<N>| gain(&limits.project(v));
        let pairs = [
            soon(&once(&deviation))
                - late(&once(&limits.deviation(&deviation)))
                - soon(&limits.deviation(&once(&limit))),
            late(&once(&deviation)) + soon(&once(&limit)),
            late(&once(&limit)).over(2),
        ];
        let two = Wide::from(2.0);
        Ok(self.at_infinity(&[
            squares(&deviation) + two * pairs[0] - mean[0] * mean[0],
            squares(&limit) + two * pairs[1] - two * mean[0] * mean[1],
            two * pairs[2] - mean[1] * mean[1],
        ]))
    }

    /// Of the polynomial with these coefficients, the constant first.
    fn at_infinity(&self, coefficients: &[Wide<N>]) -> Wide<N> {
        for &coefficient in coefficients[1..].iter().rev() {
            let term = coefficient.times_decided(f64::INFINITY.into(), self.is_decisive);
            if !term.is_nothing() {
                return term;
            }
        }
        coefficients[0]
    }
}
