//! Generating and characteristic functions, from the tilted generator.
//!
//! Tilting multiplies a rate by `e^x` and leaves the total rate out alone. In terms of leaks, that is a rate of
//! `r e^x` and an extra leak of `−r (e^x − 1)`, which stays accurate for small `x`.

use super::excursion::Excursion;
use super::resolvent::{ComplexResolvent, Resolvent};
use super::{Answer, Planner, Proviso};
use crate::graph::{Id, Op, Value};
use crate::math::{Complex, Field};
use crate::model::members;
use crate::spec::statistic::{DURATION, Observable, Transform};

/// The pieces of `⟨end| W_AB M W_BA |start⟩` under a tilt.
struct Tilted<F> {
    rates: Vec<(usize, usize, F)>,
    extra_leaks: Vec<(usize, F)>,
    entries: Vec<F>,
    exits: Vec<F>,
}

impl<'g> Planner<'g> {
    pub(super) fn transform(
        &self,
        excursion: &Excursion<'g>,
        transform: Transform,
        fields: &[(Observable, Id)],
    ) -> Answer {
        let answer = match transform {
            Transform::Generating => self.generating(excursion, fields),
            Transform::CharacteristicReal => self.characteristic(excursion, fields).re.into(),
            Transform::CharacteristicImaginary => self.characteristic(excursion, fields).im.into(),
        };
        // An elimination cannot pass over a state that leaks infinitely fast, unless all do, as with a field of time.
        let mut leaks = Vec::new();
        for &(x, field) in fields.iter().filter(|&&(x, _)| x != DURATION) {
            let dwells = members(&excursion.passage.inside).map(|state| self.dwell(x, state));
            leaks.extend(dwells.filter(|dwell| !dwell.is_nothing()).map(|dwell| dwell * self.g.given(field)));
        }
        // A pivot that is not a number is not positive either, and would pass for divergence.
        let weights = fields.iter().flat_map(|&(x, _)| self.weights_along(&excursion.passage, x));
        let risky = weights.filter(|_| !self.regime.has_finite_weights);
        leaks.push(self.g.given(self.all_known(fields.iter().map(|&(_, field)| field).chain(risky))));
        Answer { if_infinite: self.undefined_unless_finite(leaks.into_iter()), ..answer }
    }

    fn generating(&self, excursion: &Excursion<'g>, fields: &[(Observable, Id)]) -> Answer {
        let tilted = self.tilted(excursion, fields, |x| x, |x| x, |x| (x.apply(Op::Exp), x.apply(Op::Expm1)));
        let resolvent = Resolvent::new(self.g, &excursion.passage.inside, &tilted.rates, &tilted.extra_leaks);
        let value =
            self.g.dot(tilted.entries.into_iter().zip(resolvent.still_to_come(&tilted.exits))) / excursion.flow.total;
        Answer {
            proviso: Some(Proviso::Converges { factor: resolvent.factor.id, otherwise: f64::INFINITY }),
            ..value.into()
        }
    }

    fn characteristic(&self, excursion: &Excursion<'g>, fields: &[(Observable, Id)]) -> Complex<Value<'g>> {
        let g = self.g;
        let phase = |x: Value<'g>| {
            let (negative, angle) = x.signed();
            let sine = angle.apply(Op::Sin).negated_if(negative);
            let half_sine = (angle * g.constant(0.5)).apply(Op::Sin);
            let cosine_less_one = g.constant(-2.0) * half_sine * half_sine;
            (Complex { re: g.one() + cosine_less_one, im: sine }, Complex { re: cosine_less_one, im: sine })
        };
        let tilted = self.tilted(excursion, fields, Complex::real, |x| Complex { re: g.zero(), im: x }, phase);
        let resolvent = ComplexResolvent::new(g, &excursion.passage.inside, &tilted.rates, &tilted.extra_leaks);
        let terms = tilted.entries.into_iter().zip(resolvent.still_to_come(&tilted.exits));
        let sum = terms.fold(Complex::real(g.zero()), |sum, (entry, ahead)| sum + entry * ahead);
        Complex { re: sum.re / excursion.flow.total, im: sum.im / excursion.flow.total }
    }

    /// `real` embeds a rate, `exponent` a sum of fields times weights, and `tilt` gives `e^x` and `e^x − 1` of that.
    fn tilted<F: Field>(
        &self,
        excursion: &Excursion<'g>,
        fields: &[(Observable, Id)],
        real: impl Fn(Value<'g>) -> F,
        exponent: impl Fn(Value<'g>) -> F,
        tilt: impl Fn(Value<'g>) -> (F, F),
    ) -> Tilted<F> {
        let g = self.g;
        let passage = &excursion.passage;
        let field =
            |weight: &dyn Fn(Observable) -> Value<'g>| g.dot(fields.iter().map(|&(x, s)| (g.given(s), weight(x))));
        let zeros = vec![real(g.zero()); passage.inside.len()];
        let mut tilted = Tilted { rates: Vec::new(), extra_leaks: Vec::new(), entries: zeros.clone(), exits: zeros };
        for entry in &excursion.entries {
            let (factor, _) = tilt(field(&|x| self.weight_if_any(x, entry.jump)));
            tilted.entries[entry.to] = tilted.entries[entry.to] + real(entry.weight) * real(entry.rate) * factor;
        }
        for (index, jump) in self.jumps().filter(|(_, jump)| passage.inside[jump.from]) {
            let rate = real(self.rates[index]);
            let (factor, excess) = tilt(field(&|x| self.weight(x, index)));
            if passage.inside[jump.to] {
                tilted.rates.push((jump.from, jump.to, rate * factor));
                tilted.extra_leaks.push((jump.from, -(rate * excess)));
            } else {
                tilted.rates.push((jump.from, jump.to, rate));
                if passage.ends[jump.to] {
                    tilted.exits[jump.from] = tilted.exits[jump.from] + rate * factor;
                }
            }
        }
        let waiting = members(&passage.inside).map(|state| (state, -exponent(field(&|x| self.dwell(x, state)))));
        tilted.extra_leaks.extend(waiting);
        tilted
    }
}
