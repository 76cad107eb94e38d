//! Differentiates a plan's graph, node by node. So every statistic has its derivatives, and they nest.
//!
//! The derivative of a solve is another solve with the same factors, and that of a propagation is a propagation of twice
//! the size.

use rustc_hash::FxHashMap;

use super::regime::Extent;
use super::system::System;
use super::{Answer, IfInfinite, Planner, Proviso, Truncation};
use crate::graph::{Builder, Dependents, Differentiator, Id, Op, Value, Variable, formulas_only, steering};
use crate::math::lu::Pattern;
use crate::math::{Complex, Field};
use crate::spec::statistic::{Kind, PerExcursion, Statistic};

/// The derivatives by one variable that have been worked out so far.
pub struct Derivatives<'g> {
    g: &'g Builder,
    dependents: &'g Dependents,
    formulas: Differentiator,
    slopes: FxHashMap<Id, Value<'g>>,
    /// Of the nodes with several results.
    items: FxHashMap<Id, Vec<Value<'g>>>,
}

impl<'g> Planner<'g> {
    pub(super) fn differentiated(&self, plain: Answer, statistic: &Statistic) -> Answer {
        let g = self.g;
        let Statistic { kind, by, .. } = statistic;
        let slope = |id| by.iter().fold(g.value(id), |value, &variable| self.slope(value, variable)).id;
        let conditions = self.model.conditions_of_derivative(kind, by, |jump| self.regime.alive[jump]);
        let mut witnesses: Vec<Value> = conditions.into_iter().map(|condition| g.given(condition)).collect();
        witnesses.extend(self.entropy_keeps_its_multiples(statistic));
        witnesses.push(g.value(plain.value));
        witnesses.extend(plain.if_infinite.map(|IfInfinite { witness, .. }| g.value(witness)));
        // A limit that is finite only because a current is zero has no slope, if that current has one.
        let is_limit = kind.time().is_some_and(|time| self.regime.time(time) == Extent::Last);
        // Nor has a transform that is finite only because the field of an infinite weight is zero.
        let is_transform = matches!(kind, Kind::Excursion { of: PerExcursion::Transform(..), .. });
        witnesses.extend((is_limit || is_transform).then(|| g.value(slope(plain.value))));
        for fixed in self.fixed_at_an_edge(kind) {
            let slopes = by.iter().map(|&variable| self.slope(fixed, variable)).chain([g.value(slope(fixed.id))]);
            witnesses.extend(slopes.filter(|slope| !slope.is_nothing()).map(|slope| slope * g.constant(f64::INFINITY)));
        }
        let if_infinite = self.undefined_unless_finite(witnesses.into_iter());
        let truncated = |truncation: Truncation| Truncation {
            bound: slope(truncation.bound),
            underlying: Some([truncation.bound, plain.value]),
            ..truncation
        };
        let proviso = |proviso| match proviso {
            Proviso::Converges { factor, .. } => Proviso::Converges { factor, otherwise: f64::NAN },
            Proviso::Regular(_) => proviso,
        };
        // Of a probability and its complement, the smaller has the more accurate slope, and gets the more weight.
        let value = plain.complement.map_or(slope(plain.value), |complement| {
            let weighted = |weight: Id, of: Id| g.value(weight) * g.value(slope(of));
            (weighted(complement, plain.value) - weighted(plain.value, complement)).id
        });
        self.checked(Answer {
            value,
            complement: None,
            truncation: plain.truncation.map(truncated),
            proviso: plain.proviso.map(proviso),
            if_infinite,
            ..plain
        })
    }

    fn slope(&self, value: Value<'g>, by: Variable) -> Value<'g> {
        let mut all = self.derivatives.borrow_mut();
        let derivatives = all.entry(by).or_insert_with(|| Derivatives {
            g: self.g,
            dependents: &self.model.dependents,
            formulas: Differentiator::new(by),
            slopes: FxHashMap::default(),
            items: FxHashMap::default(),
        });
        derivatives.of(value)
    }
}

impl<'g> Derivatives<'g> {
    fn of(&mut self, value: Value<'g>) -> Value<'g> {
        let pending = {
            let graph = self.g.graph();
            graph.still_needed([value.id], |id| self.slopes.contains_key(&id), |id| graph.is_trusted(id))
        };
        for id in pending {
            let slope = self.of_node(self.g.value(id));
            self.slopes.insert(id, slope);
        }
        self.known(value)
    }

    fn known(&self, value: Value<'g>) -> Value<'g> {
        self.slopes[&value.id]
    }

    fn all_known(&self, values: &[Value<'g>]) -> Vec<Value<'g>> {
        values.iter().map(|&value| self.known(value)).collect()
    }

    /// A node with several results gets a slope of zero, and leaves those of its results in `items`.
    fn of_node(&mut self, y: Value<'g>) -> Value<'g> {
        let g = self.g;
        let operands = y.operands();
        let a = operands.first().copied().unwrap_or(y);
        let b = operands.get(1).copied().unwrap_or(y);
        let items = match y.op() {
            Op::Const | Op::Factor | Op::PivotedFactor | Op::Propagator | Op::Trial => return g.zero(),
            Op::Given | Op::Rate => {
                let slope = self.formulas.slope(&mut g.edit(), self.dependents, a.id);
                return g.given(slope);
            }
            Op::Item => return self.items[&a.id][g.graph().detail(y.id)],
            Op::Limit => return self.known(a).with(Op::Limit, self.known(b)),
            Op::Within => return self.known(a),
            Op::Branch => return g.node(Op::Branch, [a, self.known(b), self.known(operands[2])], 0),
            Op::Neg => return -self.known(a),
            Op::Add => return self.known(a) + self.known(b),
            Op::Sub => return self.known(a) - self.known(b),
            Op::Mul if a == b => return g.constant(2.0) * a * self.known(a),
            Op::Mul | Op::Dot => {
                let terms = operands
                    .chunks(2)
                    .flat_map(|pair| [(self.known(pair[0]), pair[1]), (pair[0], self.known(pair[1]))]);
                return g.dot(terms);
            }
            Op::Div => return -(self.known(b) * y * y),
            Op::Sqrt => return self.known(a) * g.constant(0.5) / y,
            Op::Exp => return self.known(a) * y,
            Op::Expm1 => return self.known(a) * a.apply(Op::Exp),
            Op::Log => return self.logarithmic(a),
            Op::Sin => {
                let half_sine = (a * g.constant(0.5)).apply(Op::Sin);
                return self.known(a) * (g.one() - g.constant(2.0) * half_sine * half_sine);
            }
            Op::Solve | Op::SolveTransposed => self.of_solve(y, a, &operands[1..]),
            Op::PivotedSolve => self.of_pivoted_solve(y, a, &operands[1..]),
            Op::ComplexSolve => self.of_complex_solve(y, &operands),
            Op::Propagate => self.of_propagation(a, b),
            Op::Quantile => vec![self.of_quantile(y.items(1)[0], a, b)],
            op @ (Op::Input
            | Op::Iterate
            | Op::Carried
            | Op::Abs
            | steering!()
            | Op::Require
            | Op::MulAdd
            | Op::MulSub
            | Op::NegMulAdd
            | formulas_only!()) => panic!("{op:?} is in no plan"),
        };
        self.items.insert(y.id, items);
        g.zero()
    }

    /// The derivative of the logarithm. Taken factor by factor, that of a ratio of rates needs no product.
    fn logarithmic(&self, x: Value<'g>) -> Value<'g> {
        match (x.op(), &x.operands()[..]) {
            (Op::Mul, &[a, b]) => self.logarithmic(a) + self.logarithmic(b),
            (Op::Div, &[_, divisor]) => -self.logarithmic(divisor),
            _ => self.known(x) / x,
        }
    }

    fn of_solve(&self, solve: Value<'g>, factor: Value<'g>, given: &[Value<'g>]) -> Vec<Value<'g>> {
        let g = self.g;
        let pattern = g.graph().pattern(factor.id).clone();
        let entries = self.all_known(&factor.operands());
        let solution = solve.items(given.len());
        let mut terms: Vec<Vec<_>> = given.iter().map(|&given| vec![(self.known(given), g.one())]).collect();
        for (from, to, slope) in moves(&pattern, &entries) {
            match (solve.op(), to) {
                (_, None) => terms[from].push((-slope, solution[from])),
                (Op::Solve, Some(to)) => terms[from].push((slope, solution[to] - solution[from])),
                (_, Some(to)) => {
                    terms[from].push((-slope, solution[from]));
                    terms[to].push((slope, solution[from]));
                }
            }
        }
        g.solve(solve.op(), factor, &terms.into_iter().map(|terms| g.dot(terms)).collect::<Vec<_>>())
    }

    fn of_pivoted_solve(&self, solve: Value<'g>, factor: Value<'g>, given: &[Value<'g>]) -> Vec<Value<'g>> {
        let solution = solve.items(given.len());
        let entries = self.all_known(&factor.operands());
        let source = |(row, &given): (&[Value<'g>], &Value<'g>)| {
            self.known(given) - self.g.dot(row.iter().copied().zip(solution.iter().copied()))
        };
        let sources: Vec<_> = entries.chunks(given.len()).zip(given).map(source).collect();
        self.g.solve(Op::PivotedSolve, factor, &sources)
    }

    fn of_complex_solve(&self, solve: Value<'g>, operands: &[Value<'g>]) -> Vec<Value<'g>> {
        let g = self.g;
        let pattern = g.graph().pattern(solve.id).clone();
        let paired = |parts: &[Value<'g>]| parts.chunks(2).map(|z| Complex { re: z[0], im: z[1] }).collect::<Vec<_>>();
        let (entries, given) = operands.split_at(2 * pattern.entries());
        let solution = paired(&solve.items(given.len()));
        let mut sources = paired(&self.all_known(given));
        for (from, to, slope) in moves(&pattern, &paired(&self.all_known(entries))) {
            sources[from] = sources[from] + slope * to.map_or(-solution[from], |to| solution[to] - solution[from]);
        }
        let operands = entries.iter().copied().chain(sources.into_iter().flat_map(|z| [z.re, z.im]));
        let detail = g.graph().detail(solve.id);
        g.node(Op::ComplexSolve, operands, detail).items(given.len())
    }

    /// A later time adds `v A dt`.
    fn of_propagation(&self, propagator: Value<'g>, time: Value<'g>) -> Vec<Value<'g>> {
        let system = System::of_propagator(self.g, propagator);
        let change = system.change(self.g, &system.at(self.g, time));
        let at_fixed_time = self.at_fixed_time(&system, time).into_iter().zip(change);
        at_fixed_time.map(|(slope, change)| slope + change * self.known(time)).collect()
    }

    /// The time moves so that what has ended by then stays equal to the share.
    fn of_quantile(&self, time: Value<'g>, propagator: Value<'g>, share: Value<'g>) -> Value<'g> {
        let system = System::of_propagator(self.g, propagator);
        let density = system.change(self.g, &system.at(self.g, time))[system.size() - 1];
        (self.known(share) - System::excess(self.g, &self.at_fixed_time(&system, time), share)) / density
    }

    /// With `v' = v A`, the derivative `w` of `v` follows `w' = w A + v dA`.
    fn at_fixed_time(&self, system: &System<'g>, time: Value<'g>) -> Vec<Value<'g>> {
        let copy = system.size();
        let driving = system.couplings.iter().map(|&(from, to, rate)| (from, copy + to, self.known(rate)));
        let draining = (0..copy).map(|state| (state, copy + state, -self.known(system.decay[state])));
        let sources: Vec<_> = driving.chain(draining).filter(|(.., slope)| !slope.is_nothing()).collect();
        let slopes = System { initial: self.all_known(&system.initial), ..system.clone() };
        if sources.is_empty() {
            let stands_still = slopes.initial.iter().all(|slope| slope.is_nothing());
            return if stands_still { slopes.initial } else { slopes.at(self.g, time) };
        }
        let mut both = system.clone();
        both.append(slopes);
        both.couplings.extend(sources);
        both.at(self.g, time).split_off(copy)
    }
}

/// The entries of a factor that are not zero: the row, the column unless it is a leak, and the entry.
fn moves<'a, F: Field>(pattern: &'a Pattern, entries: &'a [F]) -> impl Iterator<Item = (usize, Option<usize>, F)> + 'a {
    let of_row = move |row: usize| {
        pattern.row(row).map(move |at| (row, Some(pattern.column(at)).filter(|&column| column != row), entries[at]))
    };
    (0..pattern.size()).flat_map(of_row).filter(|(.., entry)| !entry.is_nothing())
}
