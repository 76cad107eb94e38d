//! The leading eigenvalue of a tilted generator, in which every state leads to every other.
//!
//! For a trial λ, the *balance* is the pivot that one state, the *root*, is left with when all the others have been
//! eliminated. It rises with λ, and is zero at the eigenvalue. An iteration finds that zero, and the plan then takes
//! Newton's steps from there, in which the checks see how well it is determined, and derivatives arise.
//!
//! Rates are scaled by a guess at the eigenvector, its *shape*. Leaks are then all near zero and pivots do not cancel,
//! however strong the tilt. A weak tilt keeps its relative accuracy, since only `e^x − 1` of it enters the leaks.

use super::bracket::{Bracket, Finding};
use super::resolvent::Resolvent;
use crate::graph::{Builder, Op, Round, Value};
use crate::math::Field;

/// A root gives way to a state that has so many times its weight in the eigenvector.
const GREED: f64 = 4.0;
/// The extra leak that stands in for taking the root out, over the root's own rates.
const PIN: f64 = 16.0;

/// A jump whose rate is multiplied by `e^exponent`.
#[derive(Clone, Copy)]
pub struct Link<'g> {
    pub from: usize,
    pub to: usize,
    pub rate: Value<'g>,
    pub exponent: Value<'g>,
}

/// Its states are numbered from zero.
pub struct Tilted<'g> {
    pub g: &'g Builder,
    pub links: Vec<Link<'g>>,
    /// What each state adds to its diagonal entry, beside its links.
    pub gains: Vec<Value<'g>>,
}

/// A guess at the eigenvalue and the eigenvector.
#[derive(Clone)]
pub struct Mode<'g> {
    pub value: Value<'g>,
    /// The number of a state.
    pub root: Value<'g>,
    pub shape: Vec<Value<'g>>,
}

/// A mode, as the checked part of a plan may take it.
pub struct Pinned<'g> {
    shape: Vec<Value<'g>>,
    /// Zero except at the root.
    pins: Vec<Value<'g>>,
}

/// The scaled matrix at a trial.
pub struct Balance<'g> {
    pub resolvent: Resolvent<'g>,
    /// By link.
    pub rates: Vec<Value<'g>>,
    /// The eigenvectors, if the trial is right. Both are 1 at the root.
    pub left: Vec<Value<'g>>,
    pub right: Vec<Value<'g>>,
    /// The pinned matrix's inverse, at the root.
    time_at_root: Value<'g>,
    miss: Value<'g>,
    /// The slope of the miss, which is the product of the eigenvectors.
    pub overlap: Value<'g>,
}

impl<'g> Mode<'g> {
    pub fn flat(g: &'g Builder, size: usize, root: usize) -> Self {
        Self { value: g.zero(), root: g.constant(root as f64), shape: vec![g.one(); size] }
    }

    pub fn parts(&self) -> impl Iterator<Item = Value<'g>> {
        [self.value, self.root].into_iter().chain(self.shape.iter().copied())
    }

    pub fn from_parts(parts: &[Value<'g>]) -> Self {
        Self { value: parts[0], root: parts[1], shape: parts[2..].to_vec() }
    }
}

impl<'g> Balance<'g> {
    /// Newton's step from this trial. The miss has a slope of at least 1, and so bounds what error is left.
    pub fn improved(&self, trial: Value<'g>) -> Value<'g> {
        (trial - self.miss / self.overlap).with(Op::Within, self.miss)
    }
}

impl<'g> Link<'g> {
    /// `e^x`, and the two coefficients with which `e^x h′ − h` is `a (h′ − h) + b (e^x h′ + h)`. That form cancels
    /// neither for a small x, nor where the shape makes up for a large one.
    fn factors(&self) -> [Value<'g>; 3] {
        let one = self.rate.lift(1.0);
        if self.exponent.is_nothing() {
            return [one, one, self.exponent];
        }
        let factor = self.exponent.apply(Op::Exp);
        [factor, (factor + factor) / (one + factor), self.exponent.apply(Op::Expm1) / (one + factor)]
    }
}

impl<'g> Tilted<'g> {
    /// To be differentiated up to this order. Each of Newton's steps doubles the orders that are right.
    pub fn eigenvalue(&self, root: usize, order: usize) -> Value<'g> {
        if self.links.iter().all(|link| link.exponent.is_nothing()) && self.gains.iter().all(|&it| it == self.gains[0])
        {
            return self.gains[0];
        }
        let mode = self.search(&Mode::flat(self.g, self.gains.len(), root));
        let pinned = self.pinned(&mode).trial();
        let steps = (order + 1).ilog2() + 1;
        (0..steps).fold(mode.value.trial(), |value, _| self.balance(&pinned, value).improved(value))
    }

    fn by_state(&self, term: impl Fn(&Link<'g>) -> Vec<(Value<'g>, Value<'g>)>) -> Vec<Value<'g>> {
        let mut terms = vec![Vec::new(); self.gains.len()];
        for link in &self.links {
            terms[link.from].extend(term(link));
        }
        terms.into_iter().map(|terms| self.g.dot(terms)).collect()
    }

    /// By state, the rate out of it.
    fn escapes(&self) -> Vec<Value<'g>> {
        self.by_state(|link| vec![(link.rate, self.g.one())])
    }

    /// By state, how far it is tilted, as a rate.
    fn strains(&self) -> Vec<Value<'g>> {
        let of_links = self.by_state(|link| vec![(link.rate, link.factors()[2].abs())]);
        of_links.into_iter().zip(&self.gains).map(|(strain, gain)| strain + gain.abs()).collect()
    }

    /// The sums of the scaled matrix's rows. The eigenvalue lies between the least and the most (Collatz and Wielandt).
    fn scaled_gains(&self, shape: &[Value<'g>]) -> Vec<Value<'g>> {
        let excesses = self.by_state(|link| {
            let [factor, of_difference, of_sum] = link.factors();
            let [here, there] = [shape[link.from], shape[link.to]];
            vec![(link.rate * of_difference, there - here), (link.rate * of_sum, factor * there + here)]
        });
        excesses.into_iter().zip(shape).zip(&self.gains).map(|((excess, &here), &gain)| gain + excess / here).collect()
    }

    /// By state, whether it is the root.
    fn marks(&self, root: Value<'g>) -> Vec<Value<'g>> {
        (0..self.gains.len()).map(|state| root.with(Op::Equal, self.g.constant(state as f64))).collect()
    }

    /// The root is not taken out of the matrix but given a large leak, so that it can differ from point to point.
    pub fn pinned(&self, mode: &Mode<'g>) -> Pinned<'g> {
        let scales = self.escapes().into_iter().zip(self.strains()).map(|(escape, strain)| escape + strain);
        let marks = self.marks(mode.root);
        let pin = self.g.constant(PIN) * (self.g.dot(marks.iter().copied().zip(scales)) + mode.value.abs());
        Pinned { shape: mode.shape.clone(), pins: marks.into_iter().map(|mark| mark * pin).collect() }
    }

    pub fn balance(&self, Pinned { shape, pins }: &Pinned<'g>, trial: Value<'g>) -> Balance<'g> {
        let g = self.g;
        let dot = |a: &[Value<'g>], b: &[Value<'g>]| g.dot(a.iter().copied().zip(b.iter().copied()));
        let leaks: Vec<_> = self.scaled_gains(shape).into_iter().map(|gain| trial - gain).collect();
        let scaled = |link: &Link<'g>| link.rate * link.factors()[0] * shape[link.to] / shape[link.from];
        let rates: Vec<_> = self.links.iter().map(scaled).collect();
        let placed: Vec<_> = self.links.iter().zip(&rates).map(|(link, &rate)| (link.from, link.to, rate)).collect();
        let diagonal: Vec<_> = leaks.iter().zip(pins).map(|(&leak, &pin)| leak + pin).enumerate().collect();
        let resolvent = Resolvent::new(g, &vec![true; leaks.len()], &placed, &diagonal);

        let right = resolvent.still_to_come(pins);
        let pin = g.sum(pins.iter().copied());
        let at_root = dot(pins, &right) / pin;
        let normalised = |vector: Vec<Value<'g>>| Vec::from_iter(vector.into_iter().map(|entry| entry / at_root));
        let [left, right] = [resolvent.time_spent(pins), right].map(normalised);
        let miss = dot(&left, &leaks);
        Balance { overlap: dot(&left, &right), miss, time_at_root: at_root / pin, resolvent, rates, left, right }
    }

    /// It ends after two trials in a row that are near, of which the second is right to its rounding.
    pub fn search(&self, guess: &Mode<'g>) -> Mode<'g> {
        let g = self.g;
        let gains = self.scaled_gains(&guess.shape);
        let least = gains.iter().copied().reduce(Value::min).expect("it has states");
        let most = gains.iter().copied().reduce(Value::max).expect("it has states");
        let margin = least.abs() + most.abs();
        let bracket = Bracket::new(guess.value.max(least).min(most), least - margin, most + margin);
        let first = bracket.parts().into_iter().chain([g.zero()]).chain(guess.parts().skip(1));

        let last = g.iterate(first.collect(), |state, resolution| {
            let (bracket, rest) = Bracket::from_state(state);
            let was_near = rest[0];
            let mode = Mode { value: bracket.trial, ..Mode::from_parts(rest) };
            let balance = self.balance(&self.pinned(&mode), mode.value);
            let finding = self.finding(&mode, &balance, resolution);
            let Finding { is_near, has_step, .. } = finding;
            let (mut bracket, is_hopeless) = bracket.narrowed(finding, resolution);
            let is_found = is_near.and(was_near);
            bracket.trial = is_found.choose(mode.value, bracket.trial);
            let root = self.better_root(&mode, &balance, has_step);

            // Under a tilt this weak, the shape's own rounding would swamp the leaks.
            let is_tilted = (resolution * resolution * g.sum(self.escapes())).is_below(g.sum(self.strains()));
            let reshapes = has_step.and(is_tilted);
            let shape = mode.shape.iter().zip(balance.right).map(|(&old, change)| reshapes.choose(old * change, old));
            Round {
                next: bracket.parts().into_iter().chain([is_near, root]).chain(shape).collect(),
                is_found,
                is_hopeless,
            }
        });
        Mode { value: last[0], ..Mode::from_parts(&last[Bracket::PARTS..]) }
    }

    /// The step takes the balance for a line and one pole. That is exact for two states, and otherwise triples the digits.
    fn finding(&self, mode: &Mode<'g>, balance: &Balance<'g>, resolution: Value<'g>) -> Finding<'g> {
        let g = self.g;
        let Balance { miss, overlap, .. } = *balance;
        let signs = balance.resolvent.pivots().map(|(_, pivot)| g.zero().is_below(pivot));
        // Otherwise the trial is too low even without the root.
        let has_step = signs.reduce(Value::and).expect("it has states");

        let off_root = |vector: &[Value<'g>]| -> Vec<_> {
            vector.iter().zip(self.marks(mode.root)).map(|(&entry, mark)| entry * (g.one() - mark)).collect()
        };
        let [left, right] = [&balance.left, &balance.right].map(|vector| off_root(vector));
        let away = g.dot(left.iter().copied().zip(right.iter().copied())).abs();
        let further = g.dot(left.into_iter().zip(balance.resolvent.still_to_come(&right)));
        let bend = (further - away * away * balance.time_at_root).abs();
        // One over the distance to the pole.
        let nearness = bend / (away + resolution.powi(3));
        let pull = miss * nearness;
        let linear = g.one() + away + pull;
        let radical = ((pull + away - g.one()).powi(2) + g.constant(4.0) * away).apply(Op::Sqrt);
        // Of the two forms of a quadratic's larger zero, the one that does not cancel.
        let is_rising = g.zero().is_below(linear);
        let step = is_rising.choose(-(miss + miss), radical - linear)
            / is_rising.choose(linear + radical, nearness + nearness);

        let weights = balance.left.iter().zip(&balance.right).map(|(&left, &right)| left * right);
        let size = mode.value.abs() * overlap + g.dot(weights.zip(self.strains()));
        let is_short = miss.abs().is_at_most(resolution * size).and((step.abs() * nearness).is_at_most(resolution));
        Finding { is_too_high: has_step.and(g.zero().is_below(miss)), has_step, step, is_near: has_step.and(is_short) }
    }

    /// The heaviest state, or the first whose pivot has failed, since the eigenvector must have weight near that.
    fn better_root(&self, mode: &Mode<'g>, balance: &Balance<'g>, has_step: Value<'g>) -> Value<'g> {
        let g = self.g;
        let mut heaviest = mode.root;
        let mut most = g.constant(GREED);
        for (state, (&left, &right)) in balance.left.iter().zip(&balance.right).enumerate() {
            heaviest = most.is_below(left * right).choose(g.constant(state as f64), heaviest);
            most = most.max(left * right);
        }
        let earlier = |later, (state, pivot)| g.zero().is_below(pivot).choose(later, g.constant(state as f64));
        has_step.choose(heaviest, balance.resolvent.pivots().rev().fold(mode.root, earlier))
    }
}

impl Pinned<'_> {
    pub fn trial(self) -> Self {
        let [shape, pins] = [self.shape, self.pins].map(|values| values.into_iter().map(Value::trial).collect());
        Self { shape, pins }
    }
}
