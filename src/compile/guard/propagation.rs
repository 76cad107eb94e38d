//! The sizes of the components of a propagation.
//!
//! In a jump process, a rounding acts like a change of one rate, since the rows are normalised. That moves a probability
//! `v` by about `|log v|` times as much, relatively, and never by more than `Λ t` times.

use std::ops::Range;
use std::sync::Arc;

use super::{Accuracy, Guard};
use crate::compile::Precision;
use crate::graph::{Op, Value};
use crate::math::elementary::exp;
use crate::math::propagation::{Schedule, TRUNCATION_FLOOR_BITS, Wiring};

/// The errors of all squarings together, in units of those that any value is allowed.
const ERRORS_OF_SQUARINGS: f64 = 3.0;
/// For any of these `L`, `v |log v|` is below its tangent `L v + exp(-L - 1)`. That spares a kernel the logarithm.
const TANGENTS_F64: &[f64] = &[2.0, 8.0, 40.0, 360.0];
const TANGENTS_F32: &[f64] = &[1.0, 3.0, 8.0, 30.0];
/// What a walk adds for each unit of `Λ t`.
const ROUNDINGS_OF_A_WALK: f64 = 2.0;
/// The least number that a GPU holds in f32, with room for sums of lesser ones.
const UNDERFLOW_F32: f64 = 1e-36;

impl<'g> Guard<'g> {
    /// What is returned describes the items of the node.
    pub(super) fn analyse_propagation(&mut self, node: Value<'g>, propagator: Value<'g>, time: Value<'g>) -> Accuracy {
        let wiring = self.g.graph().wiring(propagator.id).clone();
        assert!(!self.has_cancelled(time), "a time is given, or is a trial");
        let sizes: Vec<_> = propagator.operands().into_iter().map(|operand| self.size(operand)).collect();
        let e_foldings = self.fastest(&wiring, &sizes) * time.apply(Op::Abs);
        let sizes = if wiring.oscillates {
            assert_eq!(wiring.layers.len(), 1, "a layer that a rotation drives has no error bound");
            // No element of a density matrix exceeds one, and each step adds to its errors.
            let size = (e_foldings + self.g.one()) * self.g.constant(ERRORS_OF_SQUARINGS);
            vec![size; wiring.size()]
        } else {
            let detail = self.g.graph().detail(propagator.id);
            let unsigned = self.g.node(Op::Propagator, sizes.iter().copied(), detail);
            let amounts = self.g.node(Op::Propagate, [unsigned, time], 0).items(wiring.size());
            let is_plain = self.is_nonnegative(propagator) && wiring.layers.len() == 1;
            let tangents = match self.precision {
                Precision::F32 => TANGENTS_F32,
                // Sums of probabilities seldom cancel, and f64 has room for the crudest bound.
                Precision::F64 if is_plain => &TANGENTS_F64[TANGENTS_F64.len() - 1..],
                Precision::F64 => TANGENTS_F64,
            };
            self.sizes_in_layers(&wiring, [wiring.parts(&sizes)[2], &amounts], e_foldings, tangents)
        };
        self.item_sizes.insert(node.id, sizes);
        Accuracy { is_nonnegative: self.is_nonnegative(propagator) && !wiring.oscillates, size: None }
    }

    /// `Λ`, from the sizes of a propagator's operands.
    fn fastest(&self, wiring: &Wiring, sizes: &[Value<'g>]) -> Value<'g> {
        let [couplings, decay, _] = wiring.parts(sizes);
        let rotation = |row: usize| couplings[wiring.row(row)].iter().copied().filter(|_| wiring.oscillates);
        let rows = if wiring.oscillates { 0..wiring.size() } else { wiring.layers[0].clone() };
        let norms = rows.map(|row| self.g.sum(rotation(row).chain([decay[row]])));
        norms.reduce(|most, norm| most.with(Op::Max, norm)).expect("a system has components")
    }

    /// It is given the components at the start and at the end, as they would be if nothing cancelled.
    fn sizes_in_layers(
        &mut self,
        wiring: &Arc<Wiring>,
        [initial, amounts]: [&[Value<'g>]; 2],
        e_foldings: Value<'g>,
        tangents: &[f64],
    ) -> Vec<Value<'g>> {
        let g = self.g;
        // The first layer keeps its total.
        let total = |layer: &Range<usize>| {
            g.sum(if layer.start == 0 { initial } else { amounts }[layer.clone()].iter().copied())
        };
        let totals: Vec<_> = wiring.layers.iter().map(total).collect();
        let all = g.sum(totals.iter().copied());
        self.require_not_large(all, |range| range.most_solution);
        let floor = self.floor(wiring.size(), e_foldings) * (g.one() + all);

        let mut at_least = g.constant(ERRORS_OF_SQUARINGS);
        let longest_walk = Schedule::longest_walk(wiring);
        if longest_walk > 0.0 && self.on_device.is_none() {
            let in_sizes = g.constant(ROUNDINGS_OF_A_WALK * self.precision.epsilon()) / self.blur;
            at_least = at_least + e_foldings.with(Op::Min, g.constant(longest_walk)) * in_sizes;
        }
        // Within a bounded range the steepest tangent's offset is negligible, so one minimum serves all components.
        let (slope, steepest, others) = match (tangents.split_last(), self.range) {
            (Some((&steepest, others)), Some(_)) => (e_foldings.with(Op::Min, g.constant(steepest)), steepest, others),
            _ => (e_foldings, f64::INFINITY, tangents),
        };
        let mut sizes = Vec::new();
        for (layer, &total) in wiring.layers.iter().zip(&totals) {
            let offset = |slope: f64| total * g.constant(exp(-slope - 1.0));
            for &amount in &amounts[layer.clone()] {
                let mut of_decay = amount * slope + offset(steepest);
                for &other in others {
                    of_decay = of_decay.with(Op::Min, amount * g.constant(other) + offset(other));
                }
                sizes.push(g.dot([(amount, at_least), (of_decay, g.constant(ERRORS_OF_SQUARINGS)), (floor, g.one())]));
            }
        }
        sizes
    }

    /// The size of what underflow, or a series that leaves out long paths, may have taken from a probability.
    fn floor(&self, components: usize, e_foldings: Value<'g>) -> Value<'g> {
        let in_each_step = match self.precision {
            _ if self.range.is_none() => 0.0,
            Precision::F64 => libm::exp2(-TRUNCATION_FLOOR_BITS as f64),
            Precision::F32 => UNDERFLOW_F32,
        };
        (e_foldings + self.g.constant(components as f64)) * self.g.constant(in_each_step / self.precision.epsilon())
    }
}
