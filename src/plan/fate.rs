//! The limits at infinite time, from the initial states, with any number of closed classes.
//!
//! An observable then grows at the current of the class that the process has ended up in. What it has gathered beyond
//! that is the `h` of the flows, here with a steady mean of zero in each class.

use std::rc::Rc;

use super::resolvent::Resolvent;
use super::{Answer, IfInfinite, Planner};
use crate::graph::Value;
use crate::math::Field;
use crate::spec::statistic::Observable;

/// Vectors are by state.
pub struct Fate<'g> {
    /// The states of each closed class that can be reached.
    classes: Vec<Vec<usize>>,
    /// Over those states without one root in each class, and over the states that are only passed through.
    circling: Rc<Resolvent<'g>>,
    passing: Rc<Resolvent<'g>>,
    initial: Vec<Value<'g>>,
    /// All the time that is spent in the states that are passed through.
    time: Vec<Value<'g>>,
    /// The steady state of each class on its own.
    steady: Vec<Value<'g>>,
    /// The probabilities in the end.
    pub limit: Vec<Value<'g>>,
}

/// From each state, an observable's mean tends to `drift t + ahead`.
struct Growth<'g> {
    drift: Vec<Value<'g>>,
    ahead: Vec<Value<'g>>,
    /// It is infinite or undefined just where a weight that counts is.
    witness: Value<'g>,
}

impl<'g> Planner<'g> {
    pub(super) fn fate(&self) -> &Fate<'g> {
        self.fate.get_or_init(|| self.new_fate())
    }

    fn new_fate(&self) -> Fate<'g> {
        let g = self.g;
        let mut is_passed = self.reached();
        let size = is_passed.len();
        let mut roots: Vec<usize> =
            self.topology.closed_classes().into_iter().filter(|&root| is_passed[root]).collect();
        let mut classes = vec![Vec::new(); roots.len()];
        for (state, label) in self.topology.components().into_iter().enumerate() {
            if let Ok(class) = roots.binary_search(&label) {
                classes[class].push(state);
            }
        }
        for (root, class) in roots.iter_mut().zip(&classes) {
            *root = self.tuning.root.filter(|tuned| class.binary_search(tuned).is_ok()).unwrap_or(*root);
        }
        let mut is_root = vec![false; size];
        let mut is_circled = vec![false; size];
        for (class, &root) in classes.iter().zip(&roots) {
            is_root[root] = true;
            for &state in class {
                is_passed[state] = false;
                is_circled[state] = state != root;
            }
        }
        let inflows = |time: &[Value<'g>]| {
            self.by_state(size, self.jumps().map(|(index, jump)| (jump.to, time[jump.from], self.rates[index])))
        };

        let circling = self.resolvent(&is_circled);
        let at_roots: Vec<_> = is_root.iter().map(|&is_root| if is_root { g.one() } else { g.zero() }).collect();
        let circled = circling.time_spent(&inflows(&at_roots));
        let passing = self.resolvent(&is_passed);
        let initial = self.initial_distribution();
        let time = passing.time_spent(&initial);
        let arrivals = inflows(&time);
        let mut steady = vec![g.zero(); size];
        let mut limit = vec![g.zero(); size];
        for class in &classes {
            let cycle = g.sum(class.iter().map(|&state| at_roots[state] + circled[state]));
            let chance = match classes.len() {
                1 => g.one(),
                _ => g.sum(class.iter().flat_map(|&state| [initial[state], arrivals[state]])),
            };
            for &state in class {
                steady[state] = (at_roots[state] + circled[state]) / cycle;
                limit[state] = chance * steady[state];
            }
        }
        Fate { classes, circling, passing, initial, time, steady, limit }
    }

    fn growth(&self, observable: Observable) -> Growth<'g> {
        let g = self.g;
        let fate = self.fate();
        let size = fate.time.len();
        let counts = |state: usize| !(fate.time[state] + fate.steady[state]).is_nothing();
        let jumps = || self.jumps().filter(|(_, jump)| counts(jump.from));
        let jumping = jumps().map(|(index, jump)| (jump.from, self.rates[index], self.weight(observable, index)));
        let waiting =
            (0..size).filter(|&state| counts(state)).map(|state| (state, g.one(), self.dwell(observable, state)));
        let gain = self.by_state(size, jumping.chain(waiting));

        // In each class, the steady mean of a vector; and zero elsewhere.
        let class_means = |values: &[Value<'g>]| {
            let mut means = vec![g.zero(); size];
            for class in &fate.classes {
                let mean = g.dot(class.iter().map(|&state| (fate.steady[state], values[state])));
                for &state in class {
                    means[state] = mean;
                }
            }
            means
        };
        // Continues a vector that is known in the classes to the other states, where `source` adds to it.
        let continued = |known: Vec<Value<'g>>, source: &[Value<'g>]| {
            let onward = jumps().map(|(index, jump)| (jump.from, self.rates[index], known[jump.to]));
            let passed = fate.passing.still_to_come(&sums(&self.by_state(size, onward), source));
            sums(&known, &passed)
        };
        let drift = continued(class_means(&gain), &vec![g.zero(); size]);
        let excess = differences(&gain, &drift);
        let until_root = fate.circling.still_to_come(&excess);
        let ahead = continued(differences(&until_root, &class_means(&until_root)), &excess);
        let witness = g.dot(sums(&fate.time, &fate.limit).into_iter().zip(gain));
        Growth { drift, ahead, witness }
    }

    pub(super) fn mean_for_ever(&self, observable: Observable) -> Answer {
        let Growth { drift, ahead, witness } = self.growth(observable);
        let initial = &self.fate().initial;
        let value = self.weighted(initial, &ahead) + self.for_ever(self.weighted(initial, &drift));
        self.checked(Answer {
            if_infinite: Some(IfInfinite { witness: witness.id, value: witness.id }),
            ..value.into()
        })
    }

    /// It is finite only if all classes have one current, and no surprises.
    pub(super) fn variance_for_ever(&self, observable: Observable) -> Answer {
        let g = self.g;
        let Growth { drift, ahead, witness } = self.growth(observable);
        let Fate { initial, time, limit, .. } = self.fate();
        let spread = |weights: &[Value<'g>], values: &[Value<'g>]| {
            let mean = self.weighted(weights, values);
            g.dot(weights.iter().zip(values).map(|(&weight, &value)| (weight, (value - mean).powi(2))))
        };
        let surprises = |held: &[Value<'g>]| {
            g.dot(self.jumps().filter(|(_, jump)| !held[jump.from].is_nothing()).map(|(index, jump)| {
                let surprise = self.weight(observable, index) + (ahead[jump.to] - ahead[jump.from]);
                (held[jump.from] * self.rates[index], surprise * surprise)
            }))
        };
        let bounded = spread(initial, &ahead) + surprises(time) + spread(limit, &ahead);
        let value = bounded + self.for_ever(spread(limit, &drift) + surprises(limit));
        self.checked(Answer { if_infinite: self.undefined_unless_finite(std::iter::once(witness)), ..value.into() })
    }

    /// What a rate amounts to in infinite time, which is nothing if it has cancelled to a true zero.
    fn for_ever(&self, rate: Value<'g>) -> Value<'g> {
        rate * self.g.constant(f64::INFINITY)
    }

    fn weighted(&self, weights: &[Value<'g>], values: &[Value<'g>]) -> Value<'g> {
        self.g.dot(weights.iter().copied().zip(values.iter().copied()))
    }
}

fn sums<'g>(first: &[Value<'g>], second: &[Value<'g>]) -> Vec<Value<'g>> {
    first.iter().zip(second).map(|(&a, &b)| a + b).collect()
}

fn differences<'g>(first: &[Value<'g>], second: &[Value<'g>]) -> Vec<Value<'g>> {
    first.iter().zip(second).map(|(&a, &b)| a - b).collect()
}
