//! What the shaders need to move a system on in time.

use std::fmt::Write;

use crate::compile::Precision;
use crate::math::propagation::Wiring;

/// A product of larger matrices would be too long for one step of a workgroup.
pub const MOST_COMPONENTS: usize = 96;
/// That reaches times of 10¹⁴ over the fastest rate. Later ones are left to the host.
pub const MOST_SQUARINGS: u32 = 48;
/// So is a quantile that takes more propagations than this.
pub const MOST_TRIALS: u32 = 24;

/// With half a jump expected, more of them than this are rarer than a few roundings.
pub fn series_terms(precision: Precision) -> u32 {
    match precision {
        Precision::F64 => 14,
        Precision::F32 => 8,
    }
}

pub fn prelude(precision: Precision) -> String {
    let halving = include_str!("../../../shaders/halving.wgsl");
    format!(
        "const SERIES_TERMS = {}u;\nconst MOST_SQUARINGS = {MOST_SQUARINGS}u;\nconst MOST_TRIALS = {MOST_TRIALS}u;\n{halving}\n",
        series_terms(precision)
    )
}

/// The most numbers that an invocation holds while it moves a system on: the matrix, with its rates or its square.
pub fn room(wiring: &Wiring) -> usize {
    let entries = Entries::of(wiring);
    let varying = entries.places.iter().filter(|&&(row, _)| !entries.is_absorbing(row)).count();
    let rates = wiring.couplings.len() + wiring.size();
    // The last column of a square takes the place of old entries, and a term of the series adds one column at a time.
    varying + varying.saturating_sub(wiring.size()).max(rates + wiring.size())
}

/// `propagate_unrolled.wgsl` for the system of this number, with the functions that it calls.
pub fn unrolled(wiring: &Wiring, number: usize) -> String {
    let entries = Entries::of(wiring);
    let size = wiring.size();
    let couplings = wiring.couplings.len();
    let mut source = String::new();
    let counts = [
        ("OPERANDS", wiring.operands()),
        ("RATES", couplings + size),
        ("ENTRIES", entries.places.len()),
        ("COMPONENTS", size),
    ];
    for (name, count) in counts {
        let _ = writeln!(source, "const {name}_N = {count}u;");
    }
    source += include_str!("../../../shaders/propagate_unrolled.wgsl");
    let decay = wiring.layers[0].clone().map(|row| format!("operands_N[{}]", couplings + row));
    let fastest = decay.reduce(|most, next| format!("max({most}, {next})")).expect("a system has components");
    let _ = writeln!(source, "fn fastest_decay_N() -> real {{ return {fastest}; }}");
    let functions = [
        ("begin_N(fastest: real, time: real, part: real)", entries.begin()),
        ("add_term_N(coefficient: real)", entries.add_term()),
        ("square_N()", entries.square()),
        ("normalise_N()", entries.normalise()),
        ("apply_N()", entries.apply()),
    ];
    for (signature, statements) in functions {
        let _ = writeln!(source, "fn {signature} {{\n    {}\n}}", statements.join("\n    "));
    }
    source.replace("_N", &format!("_{number}"))
}

/// `quantile_unrolled.wgsl` for the system of this number, which must be in the shader too, as must `hunt.wgsl`.
pub fn quantile(wiring: &Wiring, number: usize) -> String {
    let last = wiring.size() - 1;
    let left = sum((0..last).map(|state| format!("vector_N[{state}]")));
    let endings = wiring.couplings.iter().enumerate().filter(|&(_, &(_, to))| to as usize == last);
    let density = sum(endings.map(|(index, (from, _))| format!("vector_N[{from}] * operands_N[{index}]")));
    let search = include_str!("../../../shaders/quantile_unrolled.wgsl");
    let source =
        format!("{search}fn left_N() -> real {{ return {left}; }}\nfn density_N() -> real {{ return {density}; }}\n");
    source.replace("_N", &format!("_{number}"))
}

/// The entries of a system's exponential that can be other than zero.
struct Entries<'a> {
    wiring: &'a Wiring,
    /// Rows and columns, in order.
    places: Vec<(usize, usize)>,
}

impl<'a> Entries<'a> {
    fn of(wiring: &'a Wiring) -> Self {
        let mut places = Vec::new();
        for row in 0..wiring.size() {
            let mut is_reached = vec![false; wiring.size()];
            let mut pending = vec![row];
            while let Some(state) = pending.pop() {
                if !std::mem::replace(&mut is_reached[state], true) {
                    pending.extend(wiring.couplings[wiring.row(state)].iter().map(|&(_, to)| to as usize));
                }
            }
            places.extend((0..wiring.size()).filter(|&column| is_reached[column]).map(|column| (row, column)));
        }
        Self { wiring, places }
    }

    fn entry(&self, row: usize, column: usize) -> Option<String> {
        self.places.binary_search(&(row, column)).ok().map(|index| format!("matrix_N[{index}]"))
    }

    fn is_absorbing(&self, state: usize) -> bool {
        self.wiring.row(state).is_empty()
    }

    /// Statements that replace entries all at once. `new` gives `None` for one that stays. They go column by column, so
    /// that the old entries of a product's right factor are soon done with.
    fn replaced(&self, new: impl Fn(usize, usize) -> Option<String>) -> Vec<String> {
        let mut places: Vec<_> = self.places.iter().enumerate().collect();
        places.sort_by_key(|&(_, &(_, column))| column);
        let values = places.into_iter().filter_map(|(index, &(row, column))| Some((index, new(row, column)?)));
        let (computed, stored): (Vec<_>, Vec<_>) = values
            .map(|(index, value)| (format!("let new{index} = {value};"), format!("matrix_N[{index}] = new{index};")))
            .unzip();
        [computed, stored].concat()
    }

    fn begin(&self) -> Vec<String> {
        let couplings = self.wiring.couplings.len();
        let rate = |index: usize| match index < couplings {
            true => format!("rates_N[{index}] = operands_N[{index}] * time * part;"),
            false => format!("rates_N[{index}] = (fastest - operands_N[{index}]) * time * part;"),
        };
        let identity = self.replaced(|row, column| Some(format!("real({})", u8::from(row == column))));
        (0..couplings + self.wiring.size()).map(rate).chain(identity).collect()
    }

    fn add_term(&self) -> Vec<String> {
        let Wiring { couplings, .. } = self.wiring;
        self.replaced(|row, column| {
            let onward = self.wiring.row(row).map(|index| (index, couplings[index].1 as usize));
            let terms = onward.chain([(couplings.len() + row, row)]);
            let terms =
                terms.filter_map(|(rate, next)| Some(format!("rates_N[{rate}] * {}", self.entry(next, column)?)));
            Some(sum(terms.chain((row == column).then(|| "coefficient".into()))))
        })
    }

    fn square(&self) -> Vec<String> {
        self.replaced(|row, column| {
            let through = |state: usize| match self.is_absorbing(state) {
                true => self.entry(row, state).filter(|_| state == column),
                false => Some(format!("{} * {}", self.entry(row, state)?, self.entry(state, column)?)),
            };
            (!self.is_absorbing(row)).then(|| sum((0..self.wiring.size()).filter_map(through)))
        })
    }

    fn normalise(&self) -> Vec<String> {
        let scale = |row: usize| {
            let total = sum(self.wiring.layer_of(row).filter_map(|column| self.entry(row, column)));
            format!("let scale{row} = quotient(real(1), {total});")
        };
        let scaled = self.replaced(|row, column| match self.is_absorbing(row) {
            true => Some("real(1)".into()),
            false => Some(format!("{} * scale{row}", self.entry(row, column)?)),
        });
        (0..self.wiring.size()).filter(|&row| !self.is_absorbing(row)).map(scale).chain(scaled).collect()
    }

    fn apply(&self) -> Vec<String> {
        let size = self.wiring.size();
        let initial = self.wiring.operands() - size;
        let component = |column: usize| {
            let term = |row: usize| Some(format!("operands_N[{}] * {}", initial + row, self.entry(row, column)?));
            format!("vector_N[{column}] = {};", sum((0..size).filter_map(term)))
        };
        (0..size).map(component).collect()
    }
}

fn sum(terms: impl Iterator<Item = String>) -> String {
    terms.collect::<Vec<_>>().join(" + ")
}
