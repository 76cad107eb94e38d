//! The statistics of the whole process under the Lindblad equation.

use super::lindblad::{Lindblad, MOST_UNKNOWNS};
use super::regime::Extent;
use super::system::System;
use super::{Answer, Obstacle, Planned, Planner, Proviso};
use crate::graph::{Id, Op, Value};
use crate::math::binomial;
use crate::spec::statistic::{Observable, OfProcess, StateFormula};

/// The generator, factored with its first equation replaced by the trace, and the steady state.
struct Stationary<'a, 'g> {
    planner: &'a Planner<'g>,
    generator: &'a Lindblad<'g>,
    factor: Value<'g>,
    state: Vec<Value<'g>>,
}

impl<'g> Planner<'g> {
    pub(super) fn quantum(&self, statistic: &OfProcess) -> Planned<Answer> {
        let limit =
            || Obstacle::Limit(format!("needs more elements of the density matrix than the limit of {MOST_UNKNOWNS}"));
        let generator = self.lindblad().ok_or_else(limit)?;
        let with_steady_state = |value: &dyn Fn(&Stationary<'_, 'g>) -> Value<'g>| {
            let stationary = Stationary::new(self, generator);
            Answer { proviso: Some(Proviso::Regular(stationary.factor.id)), ..value(&stationary).into() }
        };
        let fluctuation = |answer: Answer, observables: [Observable; 2]| {
            let stationary = Stationary::new(self, generator);
            let currents = observables.into_iter().map(|x| stationary.perturbed(x, 1).0[1]);
            Answer { if_infinite: self.undefined_unless_finite(currents), ..answer }
        };
        let steady = |formula| with_steady_state(&|stationary| self.average_of(formula, &stationary.state));
        Ok(match *statistic {
            OfProcess::Transient(formula, time) => match self.extent_of_time(time) {
                Extent::Ordinary => self.quantum_transient(generator, formula, time).into(),
                Extent::Last => steady(formula),
                Extent::Negative | Extent::First | Extent::Undefined => self.undefined().into(),
            },
            OfProcess::Steady(formula) => steady(formula),
            OfProcess::Current(x) => with_steady_state(&|stationary| stationary.perturbed(x, 1).0[1]),
            OfProcess::Noise(x, y) => fluctuation(with_steady_state(&|stationary| stationary.noise(x, y)), [x, y]),
            OfProcess::Spectrum(x, frequency) => {
                fluctuation(with_steady_state(&|stationary| stationary.spectrum(x, frequency)), [x, x])
            }
            OfProcess::ScaledCumulant(x, order) => {
                fluctuation(with_steady_state(&|stationary| stationary.perturbed(x, order).0[order]), [x, x])
            }
        })
    }

    fn quantum_transient(&self, generator: &Lindblad<'g>, formula: StateFormula, time: Id) -> Value<'g> {
        let g = self.g;
        let size = generator.elements.len();
        let (own, others): (Vec<_>, Vec<_>) =
            generator.terms.iter().map(|term| (term.from, term.to, term.value)).partition(|term| term.0 == term.1);
        let decay = self.by_state(size, own.into_iter().map(|(unknown, _, value)| (unknown, g.one(), -value)));
        let mut initial = self.initial_distribution();
        initial.resize(size, g.zero());
        let system = System { oscillates: true, ..System::of_one_layer(others, decay, initial) };
        self.average_of(formula, &system.at(g, g.given(time)))
    }
}

impl<'a, 'g> Stationary<'a, 'g> {
    fn new(planner: &'a Planner<'g>, generator: &'a Lindblad<'g>) -> Self {
        let g = planner.g;
        let size = generator.elements.len();
        let terms = generator
            .terms
            .iter()
            .filter(|term| term.to > 0)
            .map(|term| (term.to * size + term.from, g.one(), term.value));
        let mut matrix = planner.by_state(size * size, terms);
        matrix[..planner.model.states.len()].fill(g.one());
        let factor = g.node(Op::PivotedFactor, matrix, 0);
        let mut unit_trace = vec![g.zero(); size];
        unit_trace[0] = g.one();
        Self { planner, generator, factor, state: g.solve(Op::PivotedSolve, factor, &unit_trace) }
    }

    fn trace(&self, vector: &[Value<'g>]) -> Value<'g> {
        self.planner.g.sum(vector[..self.planner.model.states.len()].iter().copied())
    }

    /// The tilted generator, differentiated once for each of `observables`, applied to a vector.
    /// Tilting multiplies each entry of a jump operator by `exp(s w / 2)`.
    fn derivative(&self, observables: &[Observable], vector: &[Value<'g>]) -> Vec<Value<'g>> {
        let planner = self.planner;
        let jumping = self.generator.terms.iter().filter_map(|term| {
            let (left, right) = term.jumps?;
            let weights =
                observables.iter().map(|&x| planner.average(planner.weight(x, left), planner.weight(x, right)));
            Some((term.to, weights.fold(term.value, |product, weight| product * weight), vector[term.from]))
        });
        let waiting =
            self.generator.elements.iter().enumerate().filter(|_| observables.len() == 1).map(|(unknown, &(a, b))| {
                (
                    unknown,
                    planner.average(planner.dwell(observables[0], a), planner.dwell(observables[0], b)),
                    vector[unknown],
                )
            });
        planner.by_state(vector.len(), jumping.chain(waiting))
    }

    /// The derivatives up to `order` of the leading eigenvalue, and of its eigenvector at unit trace.
    fn perturbed(&self, observable: Observable, order: usize) -> (Vec<Value<'g>>, Vec<Vec<Value<'g>>>) {
        let g = self.planner.g;
        let mut cumulants = vec![g.zero()];
        let mut vectors = vec![self.state.clone()];
        for n in 1..=order {
            let weight = |k: usize| g.constant(binomial(n, k));
            let pushes: Vec<_> = (1..=n).map(|k| self.derivative(&vec![observable; k], &vectors[n - k])).collect();
            let push: Vec<_> =
                (0..self.state.len()).map(|i| g.dot((1..=n).map(|k| (weight(k), pushes[k - 1][i])))).collect();
            cumulants.push(self.trace(&push));
            let source = |i: usize| g.dot((1..=n).map(|k| (weight(k) * cumulants[k], vectors[n - k][i]))) - push[i];
            let traceless: Vec<_> = (0..push.len()).map(|i| if i == 0 { g.zero() } else { source(i) }).collect();
            vectors.push(g.solve(Op::PivotedSolve, self.factor, &traceless));
        }
        (cumulants, vectors)
    }

    fn noise(&self, x: Observable, y: Observable) -> Value<'g> {
        let response = |a, b| self.trace(&self.derivative(&[a], &self.perturbed(b, 1).1[1]));
        self.trace(&self.derivative(&[x, y], &self.state)) + (response(x, y) + response(y, x))
    }

    /// The shot noise, and twice the real part of the response to a count.
    fn spectrum(&self, x: Observable, frequency: Id) -> Value<'g> {
        let planner = self.planner;
        let response = match planner.extent_of_frequency(frequency) {
            Extent::Ordinary => self.trace(&self.derivative(&[x], &self.response(x, planner.g.given(frequency)))),
            Extent::Last => planner.g.zero(),
            Extent::Negative | Extent::First | Extent::Undefined => planner.undefined(),
        };
        self.trace(&self.derivative(&[x, x], &self.state)) + (response + response)
    }

    /// The real part of the traceless `u` with `(ℒ − iω) u = (J − ℒ′) ρ`. The imaginary part doubles the unknowns.
    fn response(&self, x: Observable, frequency: Value<'g>) -> Vec<Value<'g>> {
        let g = self.planner.g;
        let size = self.state.len();
        let push = self.derivative(&[x], &self.state);
        let current = self.trace(&push);
        let mut matrix = vec![g.zero(); 4 * size * size];
        let mut source = vec![g.zero(); 2 * size];
        for (row, entries) in self.factor.operands().chunks(size).enumerate() {
            let of_real = 2 * size * row;
            let of_imaginary = 2 * size * (size + row);
            matrix[of_real..][..size].copy_from_slice(entries);
            matrix[of_imaginary + size..][..size].copy_from_slice(entries);
            // The first row is the trace.
            if row > 0 {
                matrix[of_real + size + row] = frequency;
                matrix[of_imaginary + row] = -frequency;
                source[row] = current * self.state[row] - push[row];
            }
        }
        let mut both_parts = g.solve(Op::PivotedSolve, g.node(Op::PivotedFactor, matrix, 0), &source);
        both_parts.truncate(size);
        both_parts
    }
}
