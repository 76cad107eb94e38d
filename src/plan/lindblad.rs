//! The Lindblad generator as a real matrix, on only those elements of the density matrix that populations reach.

use rustc_hash::FxHashMap;

use super::Planner;
use crate::graph::{Op, Value};
use crate::math::{Complex, Field};
use crate::support::numbering::Numbering;

pub const MOST_UNKNOWNS: usize = 400;

/// The unknowns are the populations, and then the real and imaginary parts of elements above the diagonal.
pub struct Lindblad<'g> {
    /// The element of the density matrix that each unknown is a part of.
    pub elements: Vec<(usize, usize)>,
    pub terms: Vec<Term<'g>>,
}

/// One contribution to the generator.
#[derive(Clone, Copy)]
pub struct Term<'g> {
    pub from: usize,
    pub to: usize,
    pub value: Value<'g>,
    /// For a term of `L ρ L†`, the jumps on its two sides.
    pub jumps: Option<(usize, usize)>,
}

/// An element whose rate of change has a term, the term's coefficient, and its jumps.
type Onward<'g> = ((usize, usize), Complex<Value<'g>>, Option<(usize, usize)>);

/// The parts of the equation `ρ' = −G ρ − ρ G† + Σ L ρ L†`, with `G = iH + ½ Σ L†L`, listed by source state.
struct Parts<'g> {
    /// `(jump operator, jump)`
    jumps: Vec<Vec<((usize, bool), usize)>>,
    /// The diagonal of `Σ L†L`.
    escape: Vec<Value<'g>>,
    /// `(row, entry)` off the diagonal of `G`.
    drift: Vec<Vec<(usize, Complex<Value<'g>>)>>,
}

impl<'g> Planner<'g> {
    /// `None` if there are too many unknowns.
    pub(super) fn lindblad(&self) -> Option<&Lindblad<'g>> {
        self.lindblad.get_or_init(|| self.reachable_generator()).as_ref()
    }

    fn amplitude(&self, a: usize, b: usize) -> Value<'g> {
        let (a, b) = (self.rates[a], self.rates[b]);
        if a == b { a } else { a.apply(Op::Sqrt) * b.apply(Op::Sqrt) }
    }

    pub(super) fn average(&self, a: Value<'g>, b: Value<'g>) -> Value<'g> {
        if a == b { a } else { (a + b) * self.g.constant(0.5) }
    }

    fn parts(&self) -> Parts<'g> {
        let g = self.g;
        let size = self.model.states.len();
        let mut parts =
            Parts { jumps: vec![Vec::new(); size], escape: vec![g.zero(); size], drift: vec![Vec::new(); size] };
        let mut arriving: FxHashMap<_, Vec<usize>> = FxHashMap::default();
        for (index, jump) in self.jumps().filter(|(_, jump)| jump.coherent.is_none()) {
            let operator = (jump.transition, jump.is_back);
            parts.jumps[jump.from].push((operator, index));
            parts.escape[jump.from] = parts.escape[jump.from] + self.rates[index];
            // An operator that takes two states to one also couples those two.
            let alike = arriving.entry((operator, jump.to)).or_default();
            for &other in &*alike {
                let entry = Complex::real(self.amplitude(index, other) * g.constant(0.5));
                let state = self.model.jumps[other].from;
                parts.drift[jump.from].push((state, entry));
                parts.drift[state].push((jump.from, entry));
            }
            alike.push(index);
        }
        for jump in self.model.jumps.iter().filter(|jump| !jump.is_back) {
            if let Some(strength) = jump.coherent {
                let entry = Complex { re: g.zero(), im: g.given(strength) };
                parts.drift[jump.from].push((jump.to, entry));
                parts.drift[jump.to].push((jump.from, entry));
            }
        }
        parts
    }

    /// The terms that the element `(c, d)` appears in.
    fn onward(&self, parts: &Parts<'g>, c: usize, d: usize) -> Vec<Onward<'g>> {
        let energy = |state: usize| self.g.given(self.model.energies[state]);
        let own = Complex { re: -self.average(parts.escape[c], parts.escape[d]), im: energy(d) - energy(c) };
        let mut onward = vec![((c, d), own, None)];
        onward.extend(parts.drift[c].iter().map(|&(a, entry)| ((a, d), -entry, None)));
        onward.extend(parts.drift[d].iter().map(|&(b, entry)| ((c, b), Complex { re: -entry.re, im: entry.im }, None)));
        for &(operator, left) in &parts.jumps[c] {
            for &(_, right) in parts.jumps[d].iter().filter(|(other, _)| *other == operator) {
                let target = (self.model.jumps[left].to, self.model.jumps[right].to);
                onward.push((target, Complex::real(self.amplitude(left, right)), Some((left, right))));
            }
        }
        onward.retain(|(_, coefficient, _)| !coefficient.is_nothing());
        onward
    }

    fn reachable_generator(&self) -> Option<Lindblad<'g>> {
        let g = self.g;
        let size = self.model.states.len();
        let parts = (size <= MOST_UNKNOWNS).then(|| self.parts())?;
        let mut coherences = Numbering::default();
        let mut terms = Vec::new();
        for source in 0.. {
            let (c, d, first) = match source < size {
                true => (source, source, source),
                false => match coherences.all.get(source - size) {
                    Some(&(c, d)) => (c, d, 2 * source - size),
                    None => break,
                },
            };
            // An element and its conjugate both act; of their targets, those on or above the diagonal suffice.
            let parts_of_source = [(c, d, first, Complex::real(g.one())), (d, c, first, Complex::real(g.one()))];
            let imaginary = [(c, d, 1.0), (d, c, -1.0)]
                .map(|(c, d, sign)| (c, d, first + 1, Complex { re: g.zero(), im: g.constant(sign) }));
            for (c, d, from, unit) in parts_of_source.into_iter().chain(imaginary).take(if c == d { 1 } else { 4 }) {
                for ((a, b), coefficient, jumps) in self.onward(&parts, c, d).into_iter().filter(|((a, b), ..)| a <= b)
                {
                    let to = if a == b { a } else { size + 2 * coherences.number((a, b)) };
                    let value = coefficient * unit;
                    terms.push(Term { from, to, value: value.re, jumps });
                    terms.extend((a != b).then_some(Term { from, to: to + 1, value: value.im, jumps }));
                }
            }
            if size + 2 * coherences.all.len() > MOST_UNKNOWNS {
                return None;
            }
        }
        terms.retain(|term| !term.value.is_nothing());
        let elements =
            (0..size).map(|state| (state, state)).chain(coherences.all.into_iter().flat_map(|element| [element; 2]));
        Some(Lindblad { elements: elements.collect(), terms })
    }
}
