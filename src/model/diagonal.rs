//! Checks the diagonal of a rate matrix, which is how one that is the other way round gives itself away.

use super::Model;
use crate::graph::ByNode;
use crate::math::{Extended, text};
use crate::spec::Problem;
use crate::support::error::Result;

/// Relative to a diagonal entry, what the roundings of a sum in f64 can come to.
const ROUNDING: f64 = 1e-12;

impl Model {
    /// Given the values of the graph at a point. One with a bad rate has its status instead.
    pub fn check_diagonal(&self, problem: &Problem, values: &ByNode<Extended>) -> Result<()> {
        if self.diagonal.is_empty() || self.bad_jump(values).is_some() {
            return Ok(());
        }
        let mut out = vec![0.0; self.states.len()];
        let mut into = out.clone();
        for jump in &self.jumps {
            out[jump.from] += values[jump.rate].to_f64();
            into[jump.to] += values[jump.rate].to_f64();
        }
        let entries = problem.rules.diagonal.iter().zip(&self.diagonal).map(|(it, &node)| (it, values[node].to_f64()));
        let entries = entries.filter(|&(_, value)| value != 0.0);
        let is_near = |value: f64, sum: f64, slack: f64| (value + sum).abs() <= slack + ROUNDING * value.abs();
        // Few digits excuse nothing where the other way round needs no excuse. One entry alone could be chance.
        let is_other_way_exact =
            entries.clone().count() > 1 && entries.clone().all(|(it, value)| is_near(value, into[it.state], 0.0));
        for (it, value) in entries {
            if !is_near(value, out[it.state], if is_other_way_exact { 0.0 } else { it.slack }) {
                let [value, sum] = [value, out[it.state]].map(text);
                let state = self.states.name(it.state);
                let cause = format!("this diagonal entry is {value}, but the rates out of `{state}` add up to {sum}");
                return Err(it.entry.span.error(cause).help(match is_other_way_exact {
                    true => "the rates into each state do add up: is `rows` the wrong way round?",
                    false => "it must be zero, empty or minus that sum. Is `rows` right? With \"from\", a row has the rates out of its state",
                }));
            }
        }
        Ok(())
    }
}
