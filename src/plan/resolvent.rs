//! The paper's matrix `M = −𝕎_B⁻¹`, in factored form, for any set of states that the process leaks out of.

use std::rc::Rc;
use std::sync::Arc;

use super::Planner;
use crate::graph::{Builder, Op, Value};
use crate::math::lu::{self, Advice, Layout, Purpose};
use crate::math::{Complex, Field};

/// Up to this much work, a complex elimination is spelt out in real arithmetic, which kernels can run and check.
const MOST_SPELT_OUT_WORK: u64 = 2000;
/// Along a longer chain, their bound on its errors grows too loose to vouch for most points.
const MOST_SPELT_OUT_STATES: usize = 32;

/// Adds a node that is laid out by a pattern.
fn node<'g>(g: &'g Builder, layout: &Layout, op: Op, operands: impl IntoIterator<Item = Value<'g>>) -> Value<'g> {
    let pattern = g.edit().add_pattern(layout.pattern.clone());
    g.node(op, operands, pattern)
}

/// Vectors are indexed by state, and results are zero outside.
pub struct Resolvent<'g> {
    g: &'g Builder,
    layout: Layout,
    pub factor: Value<'g>,
}

impl<'g> Resolvent<'g> {
    /// For entries of any sign.
    pub fn new(
        g: &'g Builder,
        inside: &[bool],
        rates: &[(usize, usize, Value<'g>)],
        extra_leaks: &[(usize, Value<'g>)],
    ) -> Self {
        Self::for_purpose(g, inside, rates, extra_leaks, Purpose::Pivots, None)
    }

    pub fn for_purpose(
        g: &'g Builder,
        inside: &[bool],
        rates: &[(usize, usize, Value<'g>)],
        extra_leaks: &[(usize, Value<'g>)],
        purpose: Purpose,
        advice: Option<&Arc<Advice>>,
    ) -> Self {
        let layout = Layout::new(inside, rates.iter().map(|&(from, to, _)| (from, to)), purpose, advice);
        let entries = layout.entries(g.zero(), rates.iter().copied(), extra_leaks.iter().copied());
        Self { g, factor: node(g, &layout, Op::Factor, entries), layout }
    }

    /// From an amount per unit time in each state, the amount expected from each state until the process leaves.
    pub fn still_to_come(&self, per_time: &[Value<'g>]) -> Vec<Value<'g>> {
        self.solve(Op::Solve, per_time)
    }

    /// From the entries into each state, the time spent in each until the process leaves.
    pub fn time_spent(&self, entries: &[Value<'g>]) -> Vec<Value<'g>> {
        self.solve(Op::SolveTransposed, entries)
    }

    /// Each after its state, in the order of the elimination.
    pub fn pivots(&self) -> impl DoubleEndedIterator<Item = (usize, Value<'g>)> {
        self.layout.states.iter().copied().zip(self.factor.items(self.layout.states.len()))
    }

    fn solve(&self, op: Op, given: &[Value<'g>]) -> Vec<Value<'g>> {
        self.layout.scattered(&self.g.solve(op, self.factor, &self.layout.gathered(given)), self.g.zero())
    }
}

/// The same with complex rates and leaks.
pub struct ComplexResolvent<'g> {
    g: &'g Builder,
    layout: Layout,
    entries: Vec<Complex<Value<'g>>>,
}

impl<'g> ComplexResolvent<'g> {
    pub fn new(
        g: &'g Builder,
        inside: &[bool],
        rates: &[(usize, usize, Complex<Value<'g>>)],
        extra_leaks: &[(usize, Complex<Value<'g>>)],
    ) -> Self {
        let layout = Layout::new(inside, rates.iter().map(|&(from, to, _)| (from, to)), Purpose::Pivots, None);
        let part = |of: fn(Complex<Value<'g>>) -> Value<'g>| {
            let rates = rates.iter().map(|&(from, to, rate)| (from, to, of(rate)));
            layout.entries(g.zero(), rates, extra_leaks.iter().map(|&(state, leak)| (state, of(leak))))
        };
        let entries = part(|z| z.re).into_iter().zip(part(|z| z.im)).map(|(re, im)| Complex { re, im }).collect();
        Self { g, layout, entries }
    }

    /// Equal nodes are one, so the solves that are spelt out share their factors.
    pub fn still_to_come(&self, per_time: &[Complex<Value<'g>>]) -> Vec<Complex<Value<'g>>> {
        let Self { g, layout, entries } = self;
        let operands = entries.iter().copied().chain(layout.gathered(per_time)).flat_map(|z| [z.re, z.im]);
        let is_small = layout.pattern.work() <= MOST_SPELT_OUT_WORK && layout.states.len() <= MOST_SPELT_OUT_STATES;
        let solved = match is_small {
            true => lu::complex_solve(&layout.pattern, &operands.collect::<Vec<_>>()).expect("it goes by rows"),
            false => node(g, layout, Op::ComplexSolve, operands).items(2 * layout.states.len()),
        };
        let by_step: Vec<_> = solved.chunks(2).map(|z| Complex { re: z[0], im: z[1] }).collect();
        layout.scattered(&by_step, Complex::real(g.zero()))
    }
}

impl<'g> Planner<'g> {
    pub(super) fn resolvent(&self, inside: &[bool]) -> Rc<Resolvent<'g>> {
        let new = || {
            let rates: Vec<_> = self.jumps().map(|(index, jump)| (jump.from, jump.to, self.rates[index])).collect();
            let purpose = if self.tuning.iterates { Purpose::Iteration } else { Purpose::Solves };
            Rc::new(Resolvent::for_purpose(self.g, inside, &rates, &[], purpose, self.model.advice()))
        };
        self.resolvents.borrow_mut().entry(inside.to_vec()).or_insert_with(new).clone()
    }

    /// Sums terms by the state that each belongs to.
    pub(super) fn by_state(
        &self,
        size: usize,
        terms: impl IntoIterator<Item = (usize, Value<'g>, Value<'g>)>,
    ) -> Vec<Value<'g>> {
        let terms = terms.into_iter().filter(|(_, a, b)| !a.is_nothing() && !b.is_nothing());
        let mut terms: Vec<_> = terms.map(|(state, a, b)| (state as u32, a.id, b.id)).collect();
        terms.sort_by_key(|&(state, ..)| state);
        let mut sums = vec![self.g.zero(); size];
        for terms in terms.chunk_by(|a, b| a.0 == b.0) {
            sums[terms[0].0 as usize] = self.g.dot(terms.iter().map(|&(_, a, b)| (self.g.value(a), self.g.value(b))));
        }
        sums
    }
}
