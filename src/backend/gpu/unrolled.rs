//! Writes a tape as the shader with one invocation for each point.

use std::collections::BTreeSet;
use std::fmt::Write;

use rustc_hash::FxHashMap;

use super::propagation;
use super::shader::{Source, Sources, expression, prelude};
use crate::compile::{DISCARDED, Precision, Slot, Step, Tape};
use crate::graph::Op;

/// `constant` gives the value to use for a literal.
pub fn shader(tape: &Tape, sources: &Sources, precision: Precision, mut constant: impl FnMut(f64) -> f64) -> String {
    let unloaded = tape.leaves.iter().map(|&(id, slot)| (slot, sources[&id])).collect();
    let mut body = Body { tape, text: String::new(), names: vec![String::new(); tape.slots], unloaded };
    for &(value, slot) in &tape.constants {
        body.names[slot as usize] = format!("literal({:e})", constant(value));
    }
    for (index, step) in tape.steps.iter().enumerate() {
        match step.op {
            Op::Propagator => body.keep_operands(step.target as usize),
            Op::Propagate => body.propagate(index, step),
            Op::Quantile => body.quantile(index, step),
            _ => body.operate(index, step),
        }
    }
    for (index, &slot) in tape.results.iter().enumerate() {
        let result = body.name(slot);
        body.line(format_args!("report({index}u, {result})"));
    }

    let mut source = prelude(precision) + include_str!("../../../shaders/unrolled.wgsl");
    source.extend((!tape.propagators.is_empty()).then(|| propagation::prelude(precision)));
    for (number, propagator) in tape.propagators.iter().enumerate() {
        source += &propagation::unrolled(&propagator.wiring, number);
    }
    let searches = tape.steps.iter().filter(|step| step.op == Op::Quantile);
    let searched: BTreeSet<usize> = searches.map(|step| tape.propagations[step.target as usize].propagator).collect();
    source.extend((!searched.is_empty()).then_some(include_str!("../../../shaders/hunt.wgsl")));
    source.extend(searched.into_iter().map(|number| propagation::quantile(&tape.propagators[number].wiring, number)));
    format!("{source}\nfn compute() {{\n{}}}\n", body.text)
}

struct Body<'a> {
    tape: &'a Tape,
    text: String,
    /// By slot.
    names: Vec<String>,
    unloaded: FxHashMap<Slot, Source>,
}

impl Body<'_> {
    fn line(&mut self, statement: std::fmt::Arguments) {
        let _ = writeln!(self.text, "    {statement};");
    }

    fn define(&mut self, slot: Slot, name: String, value: &str) {
        self.line(format_args!("let {name} = {value}"));
        self.names[slot as usize] = name;
    }

    /// A leaf is loaded where it is first needed, which keeps fewer values alive.
    fn name(&mut self, slot: Slot) -> String {
        if let Some(source) = self.unloaded.remove(&slot) {
            let load = match source {
                Source::Row(index) => format!("by_row({index}u)"),
                Source::Column(index) => format!("by_column({index}u)"),
                Source::Point(index) => format!("by_point({index}u)"),
            };
            self.define(slot, format!("given{slot}"), &load);
        }
        self.names[slot as usize].clone()
    }

    fn operate(&mut self, index: usize, step: &Step) {
        let operands = step.operands.map(|slot| self.name(slot));
        let value = expression(step.op, operands.each_ref().map(String::as_str));
        match step.op {
            Op::Require => self.line(format_args!("{value}")),
            _ => self.define(step.target, format!("v{index}"), &value),
        }
    }

    fn keep_operands(&mut self, number: usize) {
        for (place, &slot) in self.tape.propagators[number].given.iter().enumerate() {
            let operand = self.name(slot);
            self.line(format_args!("operands_{number}[{place}] = {operand}"));
        }
    }

    fn quantile(&mut self, index: usize, step: &Step) {
        let propagation = &self.tape.propagations[step.target as usize];
        let [share, mean] = [0, 1].map(|place| self.name(propagation.given[place]));
        let search = format!("quantile_{}({share}, {mean})", propagation.propagator);
        self.define(propagation.items[0], format!("v{index}"), &search);
    }

    fn propagate(&mut self, index: usize, step: &Step) {
        let propagation = &self.tape.propagations[step.target as usize];
        let number = propagation.propagator;
        let time = self.name(propagation.given[0]);
        self.line(format_args!("propagate_{number}({time})"));
        for (component, &slot) in propagation.items.iter().enumerate().filter(|&(_, &slot)| slot != DISCARDED) {
            self.define(slot, format!("v{index}_{component}"), &format!("vector_{number}[{component}]"));
        }
    }
}
