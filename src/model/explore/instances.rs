//! Makes a transition with a `for` one for each value of its indices.

use super::space::Space;
use crate::math::text;
use crate::spec::Problem;
use crate::spec::rules::Transition;
use crate::support::cancel::checkpoint;
use crate::support::error::{Error, Result, grouped};

/// The values of all indices together, of outer ones too.
const MOST_INSTANCES: i64 = 1_000_000;

/// A transition, with a value for each of its indices.
#[derive(Clone)]
pub struct Instance {
    pub transition: usize,
    values: Vec<f64>,
}

impl Instance {
    pub fn transition<'a>(&self, problem: &'a Problem) -> &'a Transition {
        &problem.rules.transitions[self.transition]
    }

    pub fn indices<'a>(&'a self, problem: &'a Problem) -> impl Iterator<Item = (&'a str, f64)> {
        self.transition(problem).indices.iter().map(|index| index.name.value.as_str()).zip(self.values.iter().copied())
    }

    /// Says which one an error arose in.
    pub fn blame(&self, problem: &Problem, error: Error) -> Error {
        let values: Vec<String> =
            self.indices(problem).map(|(name, value)| format!("{name} = {}", text(value))).collect();
        if values.is_empty() { error } else { error.note(format!("for {}", values.join(", "))) }
    }
}

/// In the order written, the last index fastest.
pub fn all(space: &Space) -> Result<Vec<Instance>> {
    let mut all = Vec::new();
    let mut count = 0;
    for (transition, written) in space.problem.rules.transitions.iter().enumerate() {
        let mut instances = vec![Instance { transition, values: Vec::new() }];
        for index in &written.indices {
            let mut inner = Vec::new();
            for outer in instances {
                checkpoint();
                let end =
                    |end| space.whole_number(end, Some(&outer)).map_err(|error| outer.blame(space.problem, error));
                let values = end(&index.from)?..=end(&index.to)?;
                count += (values.end() - values.start() + 1).max(0);
                if count > MOST_INSTANCES {
                    let [count, limit] = [count, MOST_INSTANCES].map(|count| grouped(count as u64));
                    let cause = format!("`for` makes at least {count} transitions, more than the limit of {limit}");
                    return Err(index.name.span.error(cause));
                }
                inner.extend(
                    values.map(|value| Instance { transition, values: [&outer.values[..], &[value as f64]].concat() }),
                );
            }
            instances = inner;
        }
        all.extend(instances);
    }
    Ok(all)
}
