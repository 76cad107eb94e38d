//! The full Liouvillian, from Kronecker products of the Hamiltonian and the jump operators.
//!
//! `A ρ B` acts on the element `(c, d)` of `ρ` as `A[a, c] B[d, b]`. The real and imaginary parts of all n² elements
//! are the unknowns. The matrix splits into blocks, and the one that holds the populations is kept. Its entries are
//! products that are yet to be multiplied out, so nothing here has a precision.

use std::collections::BTreeMap;

use super::reach::Ways;
use crate::graph::Id;
use crate::model::Model;
use crate::support::cancel::checkpoint;
use crate::support::numbering::Numbering;

/// An entry of the identity, of the Hamiltonian, of a jump operator `L`, or of `L†L`.
#[derive(Clone, Copy)]
pub enum Amount {
    One,
    Formula(Id),
    /// The root of a jump's rate.
    Amplitude(usize),
    Amplitudes(usize, usize),
}

#[derive(Clone, Copy)]
struct Element {
    row: usize,
    column: usize,
    amount: Amount,
}

/// A part of an element of the density matrix.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Unknown {
    pub row: usize,
    pub column: usize,
    is_imaginary: bool,
}

/// `factor × left × right`, at a place in the matrix.
#[derive(Clone, Copy)]
pub struct Term<Place> {
    pub to: Place,
    pub from: Place,
    pub factor: f64,
    pub left: Amount,
    pub right: Amount,
}

pub struct Liouvillian {
    /// The populations come first.
    pub unknowns: Vec<Unknown>,
    pub terms: Vec<Term<usize>>,
}

impl Liouvillian {
    /// `ℒ ρ = −i [H, ρ] + Σ (L ρ L† − ½ {L†L, ρ})`
    pub fn new(model: &Model, ways: &Ways) -> Self {
        let diagonal = |state, amount| Element { row: state, column: state, amount };
        let states = 0..model.states.len();
        let identity: Vec<_> = states.clone().map(|state| diagonal(state, Amount::One)).collect();
        let mut hamiltonian: Vec<_> =
            states.map(|state| diagonal(state, Amount::Formula(model.energies[state]))).collect();
        let mut operators: BTreeMap<_, Vec<Element>> = BTreeMap::new();
        for (index, jump) in model.jumps.iter().enumerate() {
            let element = |amount| Element { row: jump.to, column: jump.from, amount };
            match jump.coherent {
                Some(strength) if jump.is_back || strength == Id::ZERO => {}
                Some(strength) => {
                    let amount = Amount::Formula(strength);
                    hamiltonian.extend([element(amount), Element { row: jump.from, column: jump.to, amount }]);
                }
                None if ways.leaving[jump.from].contains(&(index, jump.to)) => {
                    operators.entry((jump.instance, jump.is_back)).or_default().push(element(Amount::Amplitude(index)));
                }
                None => {}
            }
        }
        let mut terms = Vec::new();
        sandwich(&mut terms, &hamiltonian, &identity, -1.0, true);
        sandwich(&mut terms, &identity, &hamiltonian, 1.0, true);
        for operator in operators.values() {
            let product = adjoint_times_itself(operator);
            sandwich(&mut terms, operator, operator, 1.0, false);
            sandwich(&mut terms, &product, &identity, -0.5, false);
            sandwich(&mut terms, &identity, &product, -0.5, false);
        }
        Self::block_of_populations(folded(terms), model.states.len())
    }

    /// Terms that are zero at this point still link, so that both parts of an element belong to the block or neither.
    fn block_of_populations(mut all: Vec<Term<Unknown>>, populations: usize) -> Self {
        all.sort_by_key(|term| term.from);
        let mut unknowns = Numbering::default();
        for state in 0..populations {
            unknowns.number(Unknown { row: state, column: state, is_imaginary: false });
        }
        let mut terms = Vec::new();
        for from in 0.. {
            let Some(&source) = unknowns.all.get(from) else { break };
            let first = all.partition_point(|term| term.from < source);
            for &Term { to, factor, left, right, .. } in all[first..].iter().take_while(|term| term.from == source) {
                terms.push(Term { to: unknowns.number(to), from, factor, left, right });
            }
        }
        Self { unknowns: unknowns.all, terms }
    }
}

fn adjoint_times_itself(operator: &[Element]) -> Vec<Element> {
    let mut product = Vec::new();
    for a in operator {
        for b in operator.iter().filter(|b| a.row == b.row) {
            let (Amount::Amplitude(first), Amount::Amplitude(second)) = (a.amount, b.amount) else {
                unreachable!("a jump operator has amplitudes")
            };
            product.push(Element { row: a.column, column: b.column, amount: Amount::Amplitudes(first, second) });
        }
    }
    product
}

/// Adds `factor A ρ Bᵀ`, times i if `is_imaginary`.
fn sandwich(terms: &mut Vec<Term<Unknown>>, left: &[Element], right: &[Element], factor: f64, is_imaginary: bool) {
    for a in left {
        checkpoint();
        for b in right {
            for of_imaginary in [false, true] {
                terms.push(Term {
                    to: Unknown { row: a.row, column: b.row, is_imaginary: of_imaginary != is_imaginary },
                    from: Unknown { row: a.column, column: b.column, is_imaginary: of_imaginary },
                    factor: if of_imaginary && is_imaginary { -factor } else { factor },
                    left: a.amount,
                    right: b.amount,
                });
            }
        }
    }
}

/// `ρ` is Hermitian, so an element below the diagonal is folded onto its conjugate above.
fn folded(mut terms: Vec<Term<Unknown>>) -> Vec<Term<Unknown>> {
    terms.retain(|Term { to, .. }| to.row < to.column || to.row == to.column && !to.is_imaginary);
    for Term { from, factor, .. } in terms.iter_mut().filter(|term| term.from.row > term.from.column) {
        std::mem::swap(&mut from.row, &mut from.column);
        if from.is_imaginary {
            *factor = -*factor;
        }
    }
    terms
}
