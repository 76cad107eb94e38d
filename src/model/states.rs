//! The states of a model. Those that are made of variables are packed into bits, and named only on demand.

use std::ops::Range;

use crate::graph::Interval;
use crate::math::text;

pub enum States {
    Named(Vec<String>),
    /// One after another.
    Packed(Packing, Vec<u64>),
}

/// Where the numbers of a state are among its words.
#[derive(Clone)]
pub struct Packing {
    fields: Vec<Field>,
    variables: Vec<Variable>,
    /// At least one.
    pub words: usize,
}

#[derive(Clone)]
pub struct Variable {
    pub name: String,
    pub places: Range<usize>,
    pub is_array: bool,
}

#[derive(Clone, Copy)]
struct Field {
    word: usize,
    shift: u32,
    mask: u64,
    least: i64,
}

impl Packing {
    /// `ranges` are by place.
    pub fn new(variables: Vec<Variable>, ranges: &[Interval]) -> Self {
        let mut fields = Vec::new();
        let mut word = 0;
        let mut shift = 0;
        for range in ranges {
            let bits = (range.width() as u64).max(1).ilog2() + 1;
            if shift + bits > u64::BITS {
                word += 1;
                shift = 0;
            }
            fields.push(Field { word, shift, mask: (1 << bits) - 1, least: range.least as i64 });
            shift += bits;
        }
        Self { fields, variables, words: word + 1 }
    }

    /// The value must be a whole number within the range of its place.
    pub fn set(&self, state: &mut [u64], place: usize, value: f64) {
        let Field { word, shift, mask, least } = self.fields[place];
        state[word] = state[word] & !(mask << shift) | ((value as i64 - least) as u64) << shift;
    }

    pub fn unpack(&self, state: &[u64], values: &mut Vec<f64>) {
        values.clear();
        values.extend(self.fields.iter().map(|it| (it.least + (state[it.word] >> it.shift & it.mask) as i64) as f64));
    }

    /// `x=2 n=[0,1,1]`.
    pub fn name(&self, values: &[f64]) -> String {
        let mut parts = Vec::new();
        for Variable { name, places, is_array } in &self.variables {
            let values = values[places.clone()].iter().map(|&value| text(value)).collect::<Vec<_>>().join(",");
            parts.push(if *is_array { format!("{name}=[{values}]") } else { format!("{name}={values}") });
        }
        parts.join(" ")
    }
}

impl States {
    pub fn len(&self) -> usize {
        match self {
            Self::Named(names) => names.len(),
            Self::Packed(packing, words) => words.len() / packing.words,
        }
    }

    /// A named state has none.
    pub fn values(&self, state: usize, values: &mut Vec<f64>) {
        if let Self::Packed(packing, words) = self {
            packing.unpack(&words[state * packing.words..], values);
        }
    }

    pub fn name(&self, state: usize) -> String {
        match self {
            Self::Named(names) => names[state].clone(),
            Self::Packed(packing, _) => {
                let mut values = Vec::new();
                self.values(state, &mut values);
                packing.name(&values)
            }
        }
    }

    pub fn names(&self) -> impl Iterator<Item = String> {
        (0..self.len()).map(|state| self.name(state))
    }
}
