//! The sizes of the components of a propagation.
//!
//! In a jump process, a rounding acts like a change of one rate, since the rows are normalised. That moves a probability
//! `v` by about `|log v|` times as much, relatively, and never by more than `Λ t` times.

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
/// What a walk adds for each unit of `Λ t`, and what the squares of a rotation do.
const ROUNDINGS_OF_A_WALK: f64 = 2.0;
const ROUNDINGS_OF_A_ROTATION: f64 = 4.0;
/// The least number that a GPU holds in f32, with room for sums of lesser ones.
const UNDERFLOW_F32: f64 = 1e-36;

impl<'g> Guard<'g> {
    /// What is returned describes the items of the node.
    pub(super) fn analyse_propagation(&mut self, node: Value<'g>, propagator: Value<'g>, time: Value<'g>) -> Accuracy {
        let wiring = self.g.graph().wiring(propagator.id).clone();
        assert!(!self.has_cancelled(time), "a time is given, or is a trial");
        let sizes: Vec<_> = propagator.operands().into_iter().map(|operand| self.size(operand)).collect();
        let e_foldings = self.fastest(&wiring, &sizes) * time.apply(Op::Abs);
        let mut sizes = if wiring.oscillates {
            assert_eq!(wiring.layers.len(), 1, "a layer that a rotation drives has no error bound");
            // No element of a density matrix exceeds one, and each step adds to its errors.
            let size = e_foldings * self.in_sizes(ROUNDINGS_OF_A_ROTATION) + self.g.constant(ERRORS_OF_SQUARINGS);
            vec![size; wiring.size()]
        } else {
            self.sizes_in_layers(propagator, &sizes, time, e_foldings)
        };
        let longest_walk = if self.on_device.is_none() { Schedule::longest_walk(&wiring) } else { 0.0 };
        if longest_walk > 0.0 {
            // Its rows are not normalised, so it is exact for a process that leaks by a rounding of `Λ`.
            let drift = e_foldings.with(Op::Min, self.g.constant(longest_walk)) * self.in_sizes(ROUNDINGS_OF_A_WALK);
            for (size, item) in sizes.iter_mut().zip(node.items(wiring.size())) {
                *size = *size + item.apply(Op::Abs) * drift;
            }
        }
        self.item_sizes.insert(node.id, sizes);
        Accuracy { is_nonnegative: self.is_nonnegative(propagator) && !wiring.oscillates, size: None }
    }

    /// For jump processes. `sizes` are those of the propagator's operands.
    fn sizes_in_layers(
        &mut self,
        propagator: Value<'g>,
        sizes: &[Value<'g>],
        time: Value<'g>,
        e_foldings: Value<'g>,
    ) -> Vec<Value<'g>> {
        let wiring = self.g.graph().wiring(propagator.id).clone();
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
        let [couplings, _, initial] = wiring.parts(sizes);
        let totals = self.totals(&wiring, initial, &amounts);
        let floors = self.floors(&wiring, couplings, &totals, time, e_foldings);
        let mut sizes = Vec::new();
        for ((layer, total), floor) in wiring.layers.iter().zip(totals).zip(floors) {
            for &amount in &amounts[layer.clone()] {
                let of_decay = self.times_its_logarithm(amount, total, e_foldings, tangents);
                sizes.push((amount + of_decay) * self.g.constant(ERRORS_OF_SQUARINGS) + floor);
            }
        }
        sizes
    }

    /// So many roundings, in units of the error that any value is allowed.
    fn in_sizes(&self, roundings: f64) -> Value<'g> {
        self.g.constant(roundings * self.precision.epsilon()) / self.blur
    }

    /// `Λ`, from the sizes of a propagator's operands.
    fn fastest(&self, wiring: &Wiring, sizes: &[Value<'g>]) -> Value<'g> {
        let [couplings, decay, _] = wiring.parts(sizes);
        let rotation = |row: usize| couplings[wiring.row(row)].iter().copied().filter(|_| wiring.oscillates);
        let rows = if wiring.oscillates { 0..wiring.size() } else { wiring.layers[0].clone() };
        let norms = rows.map(|row| self.g.sum(rotation(row).chain([decay[row]])));
        norms.reduce(|most, norm| most.with(Op::Max, norm)).expect("a system has components")
    }

    /// By layer, from the components at the start and at the end. The first layer keeps its total.
    fn totals(&mut self, wiring: &Wiring, initial: &[Value<'g>], amounts: &[Value<'g>]) -> Vec<Value<'g>> {
        let mut totals = Vec::new();
        for layer in &wiring.layers {
            let components = if layer.start == 0 { initial } else { amounts };
            totals.push(self.g.sum(components[layer.clone()].iter().copied()));
        }
        self.require_not_large(self.g.sum(totals.iter().copied()), |range| range.most_solution);
        totals
    }

    /// At least an amount times the logarithm of its share in a total, or times the e-foldings if those are fewer.
    fn times_its_logarithm(
        &self,
        amount: Value<'g>,
        total: Value<'g>,
        e_foldings: Value<'g>,
        tangents: &[f64],
    ) -> Value<'g> {
        let g = self.g;
        if self.range.is_none() {
            // An amount of zero has no logarithm, and needs none.
            let logarithm = (amount / total).apply(Op::Log).apply(Op::Abs);
            return amount * g.node(Op::If, [amount, e_foldings.with(Op::Min, logarithm), g.zero()], 0);
        }
        let offset = |slope: f64| total * g.constant(exp(-slope - 1.0));
        let (&steepest, others) = tangents.split_last().expect("there are tangents");
        // Its offset is negligible within the range, so this one minimum serves all components.
        let least = amount * e_foldings.with(Op::Min, g.constant(steepest)) + offset(steepest);
        others.iter().fold(least, |least, &slope| least.with(Op::Min, amount * g.constant(slope) + offset(slope)))
    }

    /// By layer, the size of what underflow, or a series that leaves out long paths, may have taken from a component.
    fn floors(
        &self,
        wiring: &Wiring,
        couplings: &[Value<'g>],
        totals: &[Value<'g>],
        time: Value<'g>,
        e_foldings: Value<'g>,
    ) -> Vec<Value<'g>> {
        let g = self.g;
        let in_each_step = match self.precision {
            _ if self.range.is_none() => 0.0,
            Precision::F64 => libm::exp2(-TRUNCATION_FLOOR_BITS as f64),
            Precision::F32 => UNDERFLOW_F32,
        };
        let steps = e_foldings + g.constant(wiring.size() as f64);
        let own =
            steps * g.constant(in_each_step / self.precision.epsilon()) * (g.one() + g.sum(totals.iter().copied()));
        // What one layer has lost would have driven later ones too.
        let mut floors: Vec<Value> = Vec::new();
        for layer in &wiring.layers {
            let arriving =
                wiring.couplings.iter().zip(couplings).filter(|&(&(_, to), _)| layer.contains(&(to as usize)));
            let driving = arriving
                .filter_map(|(&(from, _), &rate)| Some((rate, *floors.get(wiring.layer_number(from as usize))?)));
            floors.push(own + g.dot(driving) * time.apply(Op::Abs));
        }
        floors
    }
}
