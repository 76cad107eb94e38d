//! The paper's matrix `M = −𝕎_B⁻¹`, in factored form, for any set of states that the process leaks out of.

use std::rc::Rc;
use std::sync::Arc;

use super::Planner;
use crate::graph::{Builder, Op, Value};
use crate::math::Complex;
use crate::math::lu::{self, Pattern};
use crate::model::members;

/// Up to this much work, a complex elimination is spelt out in real arithmetic, which kernels can run and check.
const MOST_SPELT_OUT_WORK: u64 = 2000;
/// Along a longer chain, their bound on its errors grows too loose to vouch for most points.
const MOST_SPELT_OUT_STATES: usize = 32;

/// The place of some states, and of the rates between them, in an LU factorisation.
pub struct Layout {
    /// The state at each step of the elimination.
    pub states: Vec<usize>,
    steps: Vec<Option<usize>>,
    pub pattern: Arc<Pattern>,
}

impl Layout {
    pub fn new(inside: &[bool], edges: impl Iterator<Item = (usize, usize)>) -> Self {
        let members: Vec<usize> = members(inside).collect();
        let mut steps = vec![None; inside.len()];
        for (index, &state) in members.iter().enumerate() {
            steps[state] = Some(index);
        }
        let pattern = Pattern::new(members.len(), edges.filter_map(|(from, to)| Some((steps[from]?, steps[to]?))));
        let states: Vec<usize> = pattern.order.iter().map(|&index| members[index]).collect();
        for (step, &state) in states.iter().enumerate() {
            steps[state] = Some(step);
        }
        Self { states, steps, pattern: Arc::new(pattern) }
    }

    /// The entries to factor. Rates to states outside are leaks, and `extra_leaks` are added to those.
    pub fn entries<'g>(
        &self,
        g: &'g Builder,
        rates: impl Iterator<Item = (usize, usize, Value<'g>)>,
        extra_leaks: impl Iterator<Item = (usize, Value<'g>)>,
    ) -> Vec<Value<'g>> {
        let mut entries = vec![g.zero(); self.pattern.entries()];
        let moving = rates.filter(|(from, to, _)| from != to).map(|(from, to, rate)| (from, self.steps[to], rate));
        for (from, column, rate) in moving.chain(extra_leaks.map(|(state, leak)| (state, None, leak))) {
            if let Some(row) = self.steps[from] {
                let entry = &mut entries[self.pattern.position(row, column.unwrap_or(row))];
                *entry = *entry + rate;
            }
        }
        entries
    }

    /// Adds a node that is laid out by this pattern.
    pub fn node<'g>(&self, g: &'g Builder, op: Op, operands: impl IntoIterator<Item = Value<'g>>) -> Value<'g> {
        let pattern = g.edit().add_pattern(self.pattern.clone());
        g.node(op, operands, pattern)
    }

    pub fn gathered<T: Copy>(&self, by_state: &[T]) -> Vec<T> {
        self.states.iter().map(|&state| by_state[state]).collect()
    }

    pub fn scattered<T: Copy>(&self, by_step: &[T], outside: T) -> Vec<T> {
        self.steps.iter().map(|step| step.map_or(outside, |step| by_step[step])).collect()
    }
}

/// Vectors are indexed by state, and results are zero outside.
pub struct Resolvent<'g> {
    g: &'g Builder,
    layout: Layout,
    pub factor: Value<'g>,
}

impl<'g> Resolvent<'g> {
    pub fn new(
        g: &'g Builder,
        inside: &[bool],
        rates: &[(usize, usize, Value<'g>)],
        extra_leaks: &[(usize, Value<'g>)],
    ) -> Self {
        let layout = Layout::new(inside, rates.iter().map(|&(from, to, _)| (from, to)));
        let factor = layout.node(g, Op::Factor, layout.entries(g, rates.iter().copied(), extra_leaks.iter().copied()));
        Self { g, layout, factor }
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
        let layout = Layout::new(inside, rates.iter().map(|&(from, to, _)| (from, to)));
        let part = |of: fn(Complex<Value<'g>>) -> Value<'g>| {
            let rates = rates.iter().map(|&(from, to, rate)| (from, to, of(rate)));
            layout.entries(g, rates, extra_leaks.iter().map(|&(state, leak)| (state, of(leak))))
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
            true => lu::complex_solve(&layout.pattern, &operands.collect::<Vec<_>>()),
            false => layout.node(g, Op::ComplexSolve, operands).items(2 * layout.states.len()),
        };
        let by_step: Vec<_> = solved.chunks(2).map(|z| Complex { re: z[0], im: z[1] }).collect();
        layout.scattered(&by_step, Complex::real(g.zero()))
    }
}

impl<'g> Planner<'g> {
    pub(super) fn resolvent(&self, inside: &[bool]) -> Rc<Resolvent<'g>> {
        let new = || {
            let rates: Vec<_> = self.jumps().map(|(index, jump)| (jump.from, jump.to, self.rates[index])).collect();
            Rc::new(Resolvent::new(self.g, inside, &rates, &[]))
        };
        self.resolvents.borrow_mut().entry(inside.to_vec()).or_insert_with(new).clone()
    }

    /// Sums terms by the state that each belongs to.
    pub(super) fn by_state(
        &self,
        size: usize,
        terms: impl IntoIterator<Item = (usize, Value<'g>, Value<'g>)>,
    ) -> Vec<Value<'g>> {
        let mut products = vec![Vec::new(); size];
        for (state, a, b) in terms {
            products[state].push((a, b));
        }
        products.into_iter().map(|products| self.g.dot(products)).collect()
    }
}
