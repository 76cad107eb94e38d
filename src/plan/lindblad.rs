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
    pub elements: Vec<Element>,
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

/// A row and a column of the density matrix.
type Element = (usize, usize);

/// A term in the rate of change of one element, in proportion to another.
struct Coupling<'g> {
    target: Element,
    coefficient: Complex<Value<'g>>,
    jumps: Option<(usize, usize)>,
}

/// The jumps of one transition in one direction make up one operator `L`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Operator {
    instance: usize,
    is_back: bool,
}

/// The parts of the equation `ρ' = −G ρ − ρ G† + Σ L ρ L†`, with `G = iH + ½ Σ L†L`, listed by source state.
struct Parts<'g> {
    jumps: Vec<Vec<(Operator, usize)>>,
    /// The diagonal of `Σ L†L`.
    escape: Vec<Value<'g>>,
    /// `(row, entry)` off the diagonal of `G`.
    drift: Vec<Vec<(usize, Complex<Value<'g>>)>>,
}

impl<'g> Parts<'g> {
    fn couple(&mut self, a: usize, b: usize, entry: Complex<Value<'g>>) {
        self.drift[a].push((b, entry));
        self.drift[b].push((a, entry));
    }
}

/// The generator so far. Elements above the diagonal are numbered as they are reached.
struct Assembly<'g> {
    populations: usize,
    coherences: Numbering<Element>,
    terms: Vec<Term<'g>>,
}

impl<'g> Assembly<'g> {
    fn unknowns(&self) -> usize {
        self.populations + 2 * self.coherences.all.len()
    }

    /// Adds what the unknown `from` does through an element, in which it appears with the factor `unit`.
    fn add(&mut self, from: usize, unit: Complex<Value<'g>>, couplings: &[Coupling<'g>]) {
        for &Coupling { target: (row, column), coefficient, jumps } in couplings {
            // What is below the diagonal is the conjugate of what is above.
            if row > column {
                continue;
            }
            let value = coefficient * unit;
            if row == column {
                self.terms.push(Term { from, to: row, value: value.re, jumps });
            } else {
                let to = self.populations + 2 * self.coherences.number((row, column));
                self.terms.push(Term { from, to, value: value.re, jumps });
                self.terms.push(Term { from, to: to + 1, value: value.im, jumps });
            }
        }
    }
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
        let mut arriving: FxHashMap<(Operator, usize), Vec<usize>> = FxHashMap::default();
        for (index, jump) in self.jumps().filter(|(_, jump)| jump.coherent.is_none()) {
            let operator = Operator { instance: jump.instance, is_back: jump.is_back };
            parts.jumps[jump.from].push((operator, index));
            parts.escape[jump.from] = parts.escape[jump.from] + self.rates[index];
            // An operator that takes two states to one also couples those two.
            let alike = arriving.entry((operator, jump.to)).or_default();
            for &other in &*alike {
                let entry = Complex::real(self.amplitude(index, other) * g.constant(0.5));
                parts.couple(jump.from, self.model.jumps[other].from, entry);
            }
            alike.push(index);
        }
        for jump in self.model.jumps.iter().filter(|jump| !jump.is_back) {
            if let Some(strength) = jump.coherent {
                parts.couple(jump.from, jump.to, Complex { re: g.zero(), im: g.given(strength) });
            }
        }
        parts
    }

    /// The terms that an element appears in.
    fn couplings(&self, parts: &Parts<'g>, (row, column): Element) -> Vec<Coupling<'g>> {
        let energy = |state: usize| self.g.given(self.model.energies[state]);
        let without_jump = |target, coefficient| Coupling { target, coefficient, jumps: None };
        let decay = self.average(parts.escape[row], parts.escape[column]);
        let own = Complex { re: -decay, im: energy(column) - energy(row) };
        let mut couplings = vec![without_jump((row, column), own)];
        // −G ρ
        for &(other, entry) in &parts.drift[row] {
            couplings.push(without_jump((other, column), -entry));
        }
        // −ρ G†
        for &(other, entry) in &parts.drift[column] {
            couplings.push(without_jump((row, other), Complex { re: -entry.re, im: entry.im }));
        }
        // L ρ L†
        for &(operator, left) in &parts.jumps[row] {
            for &(_, right) in parts.jumps[column].iter().filter(|(other, _)| *other == operator) {
                couplings.push(Coupling {
                    target: (self.model.jumps[left].to, self.model.jumps[right].to),
                    coefficient: Complex::real(self.amplitude(left, right)),
                    jumps: Some((left, right)),
                });
            }
        }
        couplings.retain(|coupling| !coupling.coefficient.is_nothing());
        couplings
    }

    fn reachable_generator(&self) -> Option<Lindblad<'g>> {
        let g = self.g;
        let populations = self.model.states.len();
        let parts = (populations <= MOST_UNKNOWNS).then(|| self.parts())?;
        let one = Complex::real(g.one());
        let i = Complex { re: g.zero(), im: g.one() };

        let mut assembly = Assembly { populations, coherences: Numbering::default(), terms: Vec::new() };
        for state in 0..populations {
            assembly.add(state, one, &self.couplings(&parts, (state, state)));
        }
        let mut done = 0;
        while let Some(&(row, column)) = assembly.coherences.all.get(done) {
            if assembly.unknowns() > MOST_UNKNOWNS {
                return None;
            }
            // The element is x + iy, and its mirror image x − iy.
            let x = populations + 2 * done;
            let y = x + 1;
            let element = (row, column);
            let mirrored = (column, row);
            for (from, unit, source) in [(x, one, element), (x, one, mirrored), (y, i, element), (y, -i, mirrored)] {
                assembly.add(from, unit, &self.couplings(&parts, source));
            }
            done += 1;
        }

        let Assembly { coherences, mut terms, .. } = assembly;
        terms.retain(|term| !term.value.is_nothing());
        let mut elements: Vec<Element> = (0..populations).map(|state| (state, state)).collect();
        elements.extend(coherences.all.into_iter().flat_map(|element| [element; 2]));
        Some(Lindblad { elements, terms })
    }
}
