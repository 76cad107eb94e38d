//! A model's graph in the language of Graphviz.

use super::{Inspection, MOST_LISTED};
use crate::model::Jump;

impl Inspection<'_> {
    /// The states of A are grey, as in the paper.
    pub(super) fn dot(&self) -> String {
        if self.model.jumps.len() > MOST_LISTED {
            return format!("digraph model {{\n  label=\"{} jumps are too many to draw\";\n}}", self.model.jumps.len());
        }
        let quoted = |label: &str| {
            format!(
                "\"{}\"",
                label.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;").replace('\n', "\\n")
            )
        };
        let in_a = |state: usize| self.model.regions.as_ref().is_some_and(|regions| regions.in_a[state]);
        let node = |(state, name): (usize, String)| {
            format!(
                "  s{state} [label={}{}];",
                quoted(&name),
                if in_a(state) { ", style=filled, fillcolor=lightgrey" } else { "" }
            )
        };
        let edge = |(index, jump): (usize, &Jump)| {
            let label = std::iter::once(self.rate(jump)).chain(self.weights(index)).collect::<Vec<_>>().join("\n");
            format!("  s{} -> s{} [label={}];", jump.from, jump.to, quoted(&label))
        };
        let body = self.model.states.names().enumerate().map(node).chain(self.model.jumps.iter().enumerate().map(edge));
        format!("digraph model {{\n  rankdir=LR;\n{}\n}}", body.collect::<Vec<_>>().join("\n"))
    }
}
