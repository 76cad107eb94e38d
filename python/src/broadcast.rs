//! Reads an array as if it had been broadcast to a larger shape, without making that copy.

use numpy::{PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyTuple};

/// Arrays are in C order.
pub enum Input<'py> {
    Number(f64),
    Array(PyReadonlyArrayDyn<'py, f64>),
    /// `array[..., index]`, as one entry of a batch of matrices is.
    Entry(PyReadonlyArrayDyn<'py, f64>, usize),
}

pub enum Source<'a> {
    Number(f64),
    /// The steps are those of the larger shape, the fastest first. There is at least one.
    Strided {
        values: &'a [f64],
        steps: Vec<Step>,
    },
}

pub struct Step {
    length: usize,
    stride: usize,
}

impl<'py> Input<'py> {
    pub fn new(object: &Bound<'py, PyAny>) -> PyResult<Self> {
        if let Ok(number) = object.cast::<PyFloat>() {
            return Ok(Self::Number(number.value()));
        } else if object.is_instance_of::<PyTuple>() {
            let (array, index) = object.extract()?;
            return Ok(Self::Entry(array, index));
        }
        Ok(Self::Array(object.extract()?))
    }

    /// The input must broadcast to `shape`.
    pub fn source(&self, shape: &[usize]) -> PyResult<Source<'_>> {
        let (values, own_shape, mut stride) = match self {
            Self::Number(number) => return Ok(Source::Number(*number)),
            Self::Array(array) => (array.as_slice()?, array.shape(), 1),
            Self::Entry(array, index) => {
                let (&entries, batch) = array.shape().split_last().expect("an array with entries has an axis");
                (array.as_slice()?.get(*index..).unwrap_or_default(), batch, entries)
            }
        };
        let own_lengths = own_shape.iter().rev().chain(std::iter::repeat(&1));
        let mut steps = vec![Step { length: 1, stride }];
        for (&length, &own_length) in shape.iter().rev().zip(own_lengths) {
            let step = Step { length, stride: if own_length == 1 { 0 } else { stride } };
            stride *= own_length;
            // Axes that continue each other become one, so that runs are long.
            match steps.last_mut() {
                _ if length == 1 => {}
                Some(last) if last.length == 1 => *last = step,
                Some(last) if last.stride * last.length == step.stride => last.length *= length,
                _ => steps.push(step),
            }
        }
        Ok(Source::Strided { values, steps })
    }
}

impl Source<'_> {
    /// Gives the values from the `first` on, in C order of the larger shape.
    pub fn fill(&self, mut first: usize, mut out: &mut [f64]) {
        let (values, steps) = match self {
            Self::Number(number) => return out.fill(*number),
            Self::Strided { values, steps } => (values, steps),
        };
        let fastest = &steps[0];
        while !out.is_empty() {
            let mut offset = 0;
            let mut rest = first;
            for step in steps {
                offset += rest % step.length * step.stride;
                rest /= step.length;
            }
            let run;
            (run, out) = out.split_at_mut(out.len().min(fastest.length - first % fastest.length));
            match fastest.stride {
                0 => run.fill(values[offset]),
                1 => run.copy_from_slice(&values[offset..][..run.len()]),
                stride => {
                    for (index, value) in run.iter_mut().enumerate() {
                        *value = values[offset + index * stride];
                    }
                }
            }
            first += run.len();
        }
    }
}
