//! Writes a tape as the shader with one invocation for each point.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::propagation;
use super::shader::{MOST_ROUNDS, Source, Sources, expression, prelude, resolution};
use crate::compile::{DISCARDED, Loop, Precision, Slot, Step, Tape};
use crate::graph::{FOUND, Op};

/// `constant` gives the value to use for a literal.
pub fn kernel(tape: &Tape, sources: &Sources, precision: Precision, constant: impl FnMut(f64) -> f64) -> String {
    let mut source = prelude(precision) + include_str!("../../../shaders/unrolled.wgsl");
    source.extend((!tape.propagators.is_empty()).then(|| propagation::prelude(precision)));
    for (number, propagator) in tape.propagators.iter().enumerate() {
        source += &propagation::unrolled(&propagator.wiring, number);
    }
    let searches = tape.steps.iter().filter(|step| step.op == Op::Quantile);
    let searched: BTreeSet<usize> = searches.map(|step| tape.propagations[step.target as usize].propagator).collect();
    source.extend((!searched.is_empty()).then_some(include_str!("../../../shaders/hunt.wgsl")));
    source.extend(searched.into_iter().map(|number| propagation::quantile(&tape.propagators[number].wiring, number)));
    source + &compute(tape, sources, precision, constant)
}

/// The tape alone, as the function `compute`.
pub fn compute(tape: &Tape, sources: &Sources, precision: Precision, mut constant: impl FnMut(f64) -> f64) -> String {
    let mut body = Body::new(tape, "v".into(), precision, &mut constant);
    body.unloaded = tape.leaves.iter().map(|&(id, slot)| (slot, sources[&id])).collect();
    body.steps();
    body.report();
    format!("\nfn compute() {{\n{}}}\n", body.text())
}

struct Body<'a> {
    tape: &'a Tape,
    /// What the names of its values begin with.
    prefix: String,
    precision: Precision,
    constant: &'a mut dyn FnMut(f64) -> f64,
    lines: Vec<String>,
    /// By slot: the name of its value, and how many lines there were once that was known.
    names: Vec<String>,
    known_after: Vec<Option<usize>>,
    unloaded: FxHashMap<Slot, Source>,
}

impl<'a> Body<'a> {
    fn new(tape: &'a Tape, prefix: String, precision: Precision, constant: &'a mut dyn FnMut(f64) -> f64) -> Self {
        let mut names = vec![String::new(); tape.slots];
        for &(value, slot) in &tape.constants {
            names[slot as usize] = format!("literal({:e})", constant(value));
        }
        let known_after = vec![None; tape.slots];
        Self {
            tape,
            prefix,
            precision,
            constant,
            lines: Vec::new(),
            names,
            known_after,
            unloaded: FxHashMap::default(),
        }
    }

    fn steps(&mut self) {
        for (index, step) in self.tape.steps.iter().enumerate() {
            let name = format!("{}{index}", self.prefix);
            match step.op {
                Op::Propagator => self.keep_operands(step.target as usize),
                Op::Propagate => self.propagate(&name, step),
                Op::Quantile => self.quantile(name, step),
                Op::Iterate => self.iterate(&name, &self.tape.loops[step.target as usize]),
                _ => self.operate(name, step),
            }
        }
    }

    fn line(&mut self, statement: std::fmt::Arguments) {
        self.lines.push(format!("    {statement};\n"));
    }

    fn text(&self) -> String {
        self.lines.concat()
    }

    /// Each result is stored as soon as it is known, which frees its register.
    fn report(&mut self) {
        for (index, &slot) in self.tape.results.iter().enumerate() {
            let report = format!("    report({index}u, {});\n", self.name(slot));
            match self.known_after[slot as usize] {
                Some(lines) => self.lines[lines - 1] += &report,
                None => self.lines.push(report),
            }
        }
    }

    fn call(&mut self, slot: Slot, name: String) {
        self.names[slot as usize] = name;
        self.known_after[slot as usize] = Some(self.lines.len());
    }

    fn define(&mut self, slot: Slot, name: String, value: &str) {
        self.line(format_args!("let {name} = {value}"));
        self.call(slot, name);
    }

    /// A leaf is loaded where it is first needed, which keeps fewer values alive.
    fn name(&mut self, slot: Slot) -> String {
        if let Some(source) = self.unloaded.remove(&slot) {
            let load = match source {
                Source::Row(index) => format!("by_row({index}u)"),
                Source::Column(index) => format!("by_column({index}u)"),
                Source::Point(index) => format!("by_point({index}u)"),
                Source::Statistic(index) => format!("statistic({index}u)"),
            };
            self.define(slot, format!("given{slot}"), &load);
        }
        self.names[slot as usize].clone()
    }

    fn operate(&mut self, name: String, step: &Step) {
        let operands = step.operands.map(|slot| self.name(slot));
        let value = expression(step.op, operands.each_ref().map(String::as_str));
        match step.op {
            Op::Require => self.line(format_args!("{value}")),
            _ => self.define(step.target, name, &value),
        }
    }

    fn iterate(&mut self, name: &str, inner: &Loop) {
        let mut given: Vec<String> = inner.given.iter().map(|&slot| self.name(slot)).collect();
        given.push(format!("literal({:e})", resolution(self.precision)));
        let state: Vec<String> = (0..inner.items.len()).map(|part| format!("{name}_state{part}")).collect();
        let verdict = format!("{name}_verdict");
        for (variable, first) in state.iter().zip(&mut given) {
            self.line(format_args!("var {variable} = {first}"));
            first.clone_from(variable);
        }
        self.line(format_args!("var {verdict} = real(0)"));

        let mut round = Body::new(&inner.round, format!("{name}_"), self.precision, self.constant);
        for &(place, slot) in &inner.inputs {
            round.define(slot, format!("{name}_input{place}"), &given[place]);
        }
        round.steps();
        for (variable, &slot) in state.iter().chain([&verdict]).zip(&inner.round.results) {
            let result = round.name(slot);
            round.line(format_args!("{variable} = {result}"));
        }
        let goes_on = format!("(round < {MOST_ROUNDS}u) & ({verdict} == 0.0) & !doubtful");
        self.lines.push(format!("    for (var round = 0u; {goes_on}; round++) {{\n{}    }}\n", round.text()));
        self.line(format_args!("check({verdict} == {FOUND:?})"));
        for (variable, &slot) in state.into_iter().zip(&inner.items).filter(|&(_, &slot)| slot != DISCARDED) {
            self.call(slot, variable);
        }
    }

    fn keep_operands(&mut self, number: usize) {
        for (place, &slot) in self.tape.propagators[number].given.iter().enumerate() {
            let operand = self.name(slot);
            self.line(format_args!("operands_{number}[{place}] = {operand}"));
        }
    }

    fn quantile(&mut self, name: String, step: &Step) {
        let propagation = &self.tape.propagations[step.target as usize];
        let [share, mean] = [0, 1].map(|place| self.name(propagation.given[place]));
        let search = format!("quantile_{}({share}, {mean})", propagation.propagator);
        self.define(propagation.items[0], name, &search);
    }

    fn propagate(&mut self, name: &str, step: &Step) {
        let propagation = &self.tape.propagations[step.target as usize];
        let number = propagation.propagator;
        let time = self.name(propagation.given[0]);
        self.line(format_args!("propagate_{number}({time})"));
        for (component, &slot) in propagation.items.iter().enumerate().filter(|&(_, &slot)| slot != DISCARDED) {
            self.define(slot, format!("{name}_{component}"), &format!("vector_{number}[{component}]"));
        }
    }
}
