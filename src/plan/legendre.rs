//! The largest `s j − λ(s)`, for a current j that the process can keep up with room to spare.

use super::bracket::{Bracket, Finding};
use super::eigenvalue::{Balance, Link, Mode, Tilted};
use crate::graph::{Op, Round, Value};

/// The generator under any field of one observable. In `unit`, the field is 1.
pub struct Family<'g> {
    pub unit: Tilted<'g>,
}

/// The derivatives of the eigenvalue by the field.
struct Slopes<'g> {
    first: Value<'g>,
    /// What the first would be if nothing in it cancelled.
    size: Value<'g>,
    second: Value<'g>,
}

impl<'g> Family<'g> {
    pub fn at(&self, field: Value<'g>) -> Tilted<'g> {
        let Tilted { g, links, gains } = &self.unit;
        let links = links.iter().map(|link| Link { exponent: link.exponent * field, ..*link }).collect();
        Tilted { g, links, gains: gains.iter().map(|&gain| gain * field).collect() }
    }

    /// They are the current and the noise of the process in which the tilt is typical (Doob).
    fn slopes(&self, balance: &Balance<'g>) -> Slopes<'g> {
        let Tilted { g, links, gains } = &self.unit;
        let Balance { left, right, overlap, .. } = balance;
        let onward: Vec<_> = links.iter().zip(&balance.rates).map(|(link, &rate)| rate * right[link.to]).collect();
        let gathered = |of: fn(Value<'g>) -> Value<'g>| {
            let mut terms: Vec<_> = gains.iter().zip(right).map(|(&gain, &right)| vec![(of(gain), right)]).collect();
            for (link, &onward) in links.iter().zip(&onward) {
                terms[link.from].push((of(link.exponent), onward));
            }
            Vec::from_iter(terms.into_iter().map(|terms| g.dot(terms)))
        };
        let average = |values: &[Value<'g>]| g.dot(left.iter().copied().zip(values.iter().copied())) / *overlap;
        let gain = gathered(|weight| weight);
        let first = average(&gain);
        let excess: Vec<_> = gain.into_iter().zip(right).map(|(gain, &right)| gain - first * right).collect();
        let ahead = balance.resolvent.still_to_come(&excess).into_iter().zip(right);
        let ahead: Vec<_> = ahead.map(|(ahead, &right)| ahead / right).collect();
        let surprises = links.iter().zip(onward.iter()).map(|(link, &onward)| {
            (left[link.from] * onward, (link.exponent + (ahead[link.to] - ahead[link.from])).powi(2))
        });
        Slopes { first, size: average(&gathered(Value::abs)), second: g.dot(surprises) / *overlap }
    }

    /// A field at which the tilt is no longer weak.
    fn unit_field(&self) -> Value<'g> {
        let Tilted { g, links, gains } = &self.unit;
        let largest = |values: Vec<Value<'g>>| values.into_iter().map(Value::abs).fold(g.zero(), Value::max);
        let fastest = largest(links.iter().map(|link| link.rate).collect());
        g.one() / (largest(links.iter().map(|link| link.exponent).collect()) + largest(gains.clone()) / fastest)
    }

    /// Newton's method for the field that makes the current typical. It is sought by its distance from zero, which at most
    /// doubles until it is too far. Returns it with its mode.
    fn search(&self, target: &Target<'g>) -> (Value<'g>, Mode<'g>) {
        let g = self.unit.g;
        let direction = target.current.is_below(target.typical).choose(-g.one(), g.one());
        let unit = self.unit_field();
        let bracket = Bracket::new(g.zero(), -unit, unit);
        let flat = Mode::flat(g, self.unit.gains.len(), target.root);
        let first = bracket.parts().into_iter().chain([g.zero()]).chain(flat.parts());

        let last = g.iterate(first.collect(), |state, resolution| {
            let (mut bracket, rest) = Bracket::from_state(state);
            let has_overshot = rest[0];
            let distance = bracket.trial;
            let field = direction * distance;
            let tilted = self.at(field);
            let mut mode = tilted.search(&Mode::from_parts(&rest[1..]));
            let slopes = self.slopes(&tilted.balance(&tilted.pinned(&mode), mode.value));

            let shortfall = direction * (target.current - slopes.first);
            let step = shortfall / slopes.second;
            let size = distance.abs() * slopes.size + mode.value.abs();
            let is_level = shortfall.abs().is_at_most(resolution * slopes.size);
            let is_found = is_level.and((shortfall * step).is_at_most(resolution.powi(3) * size));
            let is_too_high = shortfall.is_below(g.zero());
            bracket.high = has_overshot.choose(bracket.high, distance + g.constant(2.0) * (distance.abs() + unit));
            let finding = Finding { is_too_high, has_step: g.one(), step, is_near: g.zero() };
            let (mut bracket, has_no_room) = bracket.narrowed(finding, resolution);
            bracket.trial = is_found.choose(distance, bracket.trial);

            mode.value = mode.value + slopes.first * direction * (bracket.trial - distance);
            let next = bracket.parts().into_iter().chain([has_overshot.or(is_too_high)]).chain(mode.parts()).collect();
            Round { next, is_found, is_hopeless: has_no_room.or(target.is_within_reach.is_false()) }
        });
        (direction * last[0], Mode::from_parts(&last[Bracket::PARTS + 1..]))
    }

    /// To be differentiated up to this order. At the top, an error in the field enters only by its square.
    pub fn transform(&self, target: &Target<'g>, order: usize) -> Value<'g> {
        let (field, mode) = self.search(target);
        let pinned = self.at(field).pinned(&mode).trial();
        let mut field = field.trial();
        let mut value = mode.value.trial();
        for _ in 0..usize::BITS - order.leading_zeros() {
            let tilted = self.at(field);
            value = tilted.balance(&pinned, value).improved(value);
            let slopes = self.slopes(&tilted.balance(&pinned, value));
            let step = (target.current - slopes.first) / slopes.second;
            field = field + step;
            value = value + slopes.first * step;
        }
        let balance = self.at(field).balance(&pinned, value);
        let slopes = self.slopes(&balance);
        let still_to_gain = (target.current - slopes.first).powi(2) / slopes.second;
        (field * target.current - balance.improved(value)).with(Op::Within, still_to_gain)
    }
}

/// The current that is asked about, and what helps a search for it.
pub struct Target<'g> {
    pub current: Value<'g>,
    /// The steady one.
    pub typical: Value<'g>,
    /// A search would hold up its neighbours in vain at a point of another regime.
    pub is_within_reach: Value<'g>,
    /// A state that is common without a tilt.
    pub root: usize,
}
