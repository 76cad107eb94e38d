//! Large deviations of the steady process: the scaled cumulant generating function, and the rate function.

use super::attainable::{Attainable, Place, SIGNS, Side};
use super::eigenvalue::{Link, Tilted};
use super::flow::Flow;
use super::legendre::{Family, Target};
use super::{Answer, Planned, Planner};
use crate::graph::{Id, Op, Value};
use crate::math::Field;
use crate::model::members;
use crate::spec::statistic::{ENTROPY, Kind, LargeDeviation, Observable};

/// Where the weights of a cycle add up to this part of their sizes, rounding has not given the sum its sign.
const CLEAR_OF_ROUNDING: f64 = 1e-12;

impl<'g> Planner<'g> {
    /// `order` is that of the derivative that will be taken.
    pub(super) fn large_deviation(&self, statistic: &LargeDeviation, order: usize) -> Planned<Answer> {
        let flow = self.steady()?;
        match *statistic {
            LargeDeviation::Generating(ref fields) => Ok(self.scaled_generating(flow, fields, order)),
            LargeDeviation::Rate(x, current) => Ok(self.rate_function(flow, x, current, order).into()),
        }
    }

    /// The steady flow's own states under these fields, and the number that its root has among them.
    fn tilted_flow(&self, flow: &Flow<'g>, fields: &[(Observable, Value<'g>)]) -> (Tilted<'g>, usize) {
        let g = self.g;
        let states: Vec<usize> = flow.states().collect();
        let number = |state: usize| states.partition_point(|&other| other < state);
        let amounts: Vec<_> = fields.iter().map(|&(x, field)| (self.amounts(flow, x), field)).collect();
        let mut links = Vec::new();
        for (index, step) in flow.moves.iter().enumerate() {
            let exponent =
                g.dot(amounts.iter().map(|(amounts, field)| (*field * amounts.scale, amounts.per_move[index])));
            links.push(Link { from: number(step.from), to: number(step.to), rate: step.rate, exponent });
        }
        let gain = |&state: &usize| g.dot(amounts.iter().map(|(amounts, field)| (*field, amounts.per_time[state])));
        (Tilted { g, links, gains: states.iter().map(gain).collect() }, number(flow.root()))
    }

    fn scaled_generating(&self, flow: &Flow<'g>, fields: &[(Observable, Id)], order: usize) -> Answer {
        let g = self.g;
        if fields.iter().any(|&(x, _)| !self.amounts(flow, x).is_finite) {
            return self.undefined().into();
        }
        for &(_, field) in fields {
            self.assume_finite(field);
        }
        let given: Vec<_> = fields.iter().map(|&(x, field)| (x, g.given(field))).collect();
        let (tilted, root) = self.tilted_flow(flow, &given);
        let risks = given.iter().flat_map(|&(x, field)| self.mean_if_risky(flow, x).into_iter().chain([field]));
        let has_field = fields.iter().fold(Id::ZERO, |any, &(_, field)| self.formula(Op::Or, &[any, field]));
        self.checked(Answer {
            presence: if order == 0 { g.given(has_field).id } else { Id::ONE },
            if_infinite: self.undefined_unless_finite(risks),
            ..tilted.eigenvalue(root, order).into()
        })
    }

    fn rate_function(&self, flow: &Flow<'g>, x: Observable, current: Id, order: usize) -> Value<'g> {
        let g = self.g;
        let Some(Attainable { sides, place }) = self.regime.attainable(x, current) else {
            self.leave_to_wide_numbers();
            return self.undefined();
        };
        // Taking the weights makes the plan assume that they are finite, even where the answer does not use them.
        self.amounts(flow, x);
        for (side, sign) in sides.iter().zip(SIGNS) {
            self.assume_side(flow, x, side, sign);
        }
        let lies_so = self.lies_at(flow, x, current, sides, place);
        self.assumptions.borrow_mut().push(lies_so);
        match place {
            Place::Inside => {
                let (unit, root) = self.tilted_flow(flow, &[(x, g.one())]);
                let typical = self.mean(flow, x);
                let target = Target { current: g.given(current), typical, is_within_reach: g.given(lies_so), root };
                Family { unit }.transform(&target, order)
            }
            Place::Edge(side, states) => {
                let Side::Bounded { is_free, .. } = &sides[*side] else {
                    unreachable!("only a bounded side has an edge")
                };
                self.slowest_decay(states, |jump| is_free[jump], order)
            }
            Place::Beyond(_) => g.constant(f64::INFINITY),
        }
    }

    /// A formula that is 1 where the current is at this place.
    fn lies_at(&self, flow: &Flow<'g>, x: Observable, current: Id, sides: &[Side; 2], place: &Place) -> Id {
        let dwell = |state: usize| self.model.weights[x].per_time.get(state).copied().unwrap_or(Id::ZERO);
        let signed = |side: usize, formula: Id| self.formula(Op::Mul, &[self.literal(SIGNS[side]), formula]);
        let bound = |side: usize| {
            let dwells = flow.states().map(|state| signed(side, dwell(state)));
            let larger = |most: Id, next: Id| if most == next { most } else { self.formula(Op::Max, &[most, next]) };
            match sides[side] {
                Side::Endless(_) => self.literal(f64::MAX),
                Side::Bounded { .. } => dwells.reduce(larger).expect("a flow has states"),
            }
        };
        let conditions: Vec<Id> = match place {
            Place::Inside => {
                let bounded = (0..2).filter(|&side| matches!(sides[side], Side::Bounded { .. }));
                let within = bounded.map(|side| self.formula(Op::Less, &[signed(side, current), bound(side)]));
                // Only a finite number times zero is zero.
                within.chain([self.formula(Op::Not, &[self.formula(Op::Mul, &[current, Id::ZERO])])]).collect()
            }
            Place::Edge(side, states) => {
                let relation = |state: usize| if states[state] { Op::Equal } else { Op::Less };
                let compared =
                    |state| self.formula(relation(state), &[signed(*side, dwell(state)), signed(*side, current)]);
                flow.states().map(compared).collect()
            }
            Place::Beyond(side) => vec![self.formula(Op::Less, &[bound(*side), signed(*side, current)])],
        };
        self.all_of(conditions)
    }

    /// Assumes enough for a side to be of this kind. Where the weights are constants, that folds to nothing.
    fn assume_side(&self, flow: &Flow<'g>, x: Observable, side: &Side, sign: f64) {
        let jumps = || flow.moves.iter().filter_map(|step| step.jump);
        let weights = &self.model.weights[x].per_jump;
        if x != ENTROPY && jumps().all(|jump| self.model.graph.as_constant(weights[jump]).is_some()) {
            return;
        }
        match side {
            Side::Endless(cycle) => {
                let terms: Vec<Id> = cycle.iter().flat_map(|&jump| self.terms_of_weight(x, jump)).collect();
                let add = |sum: Id, &term: &Id| self.formula(Op::Add, &[sum, term]);
                let sum = terms.iter().fold(Id::ZERO, add);
                let size = terms.iter().fold(Id::ZERO, |size, &term| add(size, &self.formula(Op::Abs, &[term])));
                // A current's cycle serves with either sign, since it can be gone round the other way.
                let gain = match cycle.iter().all(|&jump| self.is_current(x, jump)) {
                    true => self.formula(Op::Abs, &[sum]),
                    false => self.formula(Op::Mul, &[self.literal(sign), sum]),
                };
                self.assume(Op::Less, self.formula(Op::Mul, &[self.literal(CLEAR_OF_ROUNDING), size]), gain);
            }
            Side::Bounded { is_free, is_plain: true } if x != ENTROPY => {
                for jump in jumps() {
                    let weight = self.formula(Op::Mul, &[self.literal(sign), weights[jump]]);
                    self.assume(if is_free[jump] { Op::Equal } else { Op::Less }, weight, Id::ZERO);
                }
            }
            Side::Bounded { .. } => self.leave_to_wide_numbers(),
        }
    }

    /// Formulas that add up to a jump's weight.
    fn terms_of_weight(&self, x: Observable, jump: usize) -> Vec<Id> {
        if x != ENTROPY {
            return vec![self.model.weights[x].per_jump[jump]];
        }
        let logarithm = |jump: usize| self.formula(Op::Log, &[self.model.jumps[jump].rate]);
        let backward = self.model.jumps[jump].reverse.map(|reverse| self.formula(Op::Neg, &[logarithm(reverse)]));
        backward.into_iter().chain([logarithm(jump)]).collect()
    }

    /// What must stand still for a rate function at an edge to have a derivative, since it would otherwise leave the edge.
    pub(super) fn fixed_at_an_edge(&self, statistic: &Kind) -> Vec<Value<'g>> {
        let Kind::Deviation(LargeDeviation::Rate(x, current)) = *statistic else { return Vec::new() };
        let Some(Attainable { sides, place: Place::Edge(side, states) }) = self.regime.attainable(x, current) else {
            return Vec::new();
        };
        let mut fixed: Vec<_> = members(states).map(|state| self.g.given(current) - self.dwell(x, state)).collect();
        if let (Side::Bounded { is_free, .. }, false) = (&sides[*side], x == ENTROPY) {
            fixed.extend(members(is_free).map(|jump| self.weight(x, jump)));
        }
        fixed.retain(|value| !value.is_nothing());
        fixed
    }
}
