//! The interval of a search, whose ends are formulas of the other parameters.

use crate::graph::{Graph, Id};
use crate::math::{elementary, text};
use crate::spec::Problem;
use crate::spec::lowering::{Lowering, State};
use crate::spec::parameters::Search;
use crate::support::error::Result;

#[derive(Clone)]
pub struct Interval {
    graph: Graph,
    ends: [Id; 2],
    inputs: Vec<usize>,
    /// If it is the same at every point.
    constant: Option<Ends>,
    is_log: bool,
}

/// An interval at one point.
#[derive(Clone, Copy)]
pub struct Ends {
    pub low: f64,
    pub high: f64,
    pub is_log: bool,
    /// The difference of the ends, or of their logarithms.
    pub width: f64,
}

impl Interval {
    pub(super) fn new(problem: &Problem, search: &Search) -> Result<Self> {
        let mut graph = Graph::default();
        let inputs: Vec<Id> = (0..problem.inputs.len()).map(|index| graph.input(index)).collect();
        let mut lowering = Lowering::new(&problem.scope, &inputs, State::None);
        let mut ends = [Id::ZERO; 2];
        for (end, formula) in ends.iter_mut().zip(&search.within.value) {
            problem
                .scope
                .check(formula)
                .map_err(|error| error.note("the ends of `within` are formulas of parameters"))?;
            *end = lowering.lower(&mut graph, formula)?;
        }
        let mut interval = Self { inputs: graph.inputs_of(ends), graph, ends, constant: None, is_log: search.is_log };
        if interval.inputs.is_empty() {
            let ends = interval.at(&[]);
            if let Some(fault) = ends.fault() {
                return Err(search.within.span.error(fault));
            }
            interval.constant = Some(ends);
        }
        Ok(interval)
    }

    pub fn uses(&self, input: usize) -> bool {
        self.inputs.contains(&input)
    }

    pub fn at(&self, point: &[f64]) -> Ends {
        self.constant.unwrap_or_else(|| {
            let values = self.graph.evaluate(point);
            let [low, high] = self.ends.map(|end| values[end].to_cell());
            let width = if self.is_log { elementary::log(high) - elementary::log(low) } else { high - low };
            Ends { low, high, is_log: self.is_log, width }
        })
    }
}

impl Ends {
    /// Ends that meet still hold one value.
    pub fn holds_anything(&self) -> bool {
        (0.0..f64::INFINITY).contains(&self.width)
    }

    /// Why there is no room to search.
    pub fn fault(&self) -> Option<String> {
        let range = || format!("from {} to {}", text(self.low), text(self.high));
        match () {
            () if self.low == self.high => Some(format!("the interval {} has no width", range())),
            () if self.low > self.high => Some(format!("the interval {} is empty", range())),
            () if self.is_log && self.low <= 0.0 => {
                Some(format!("an interval on a log scale must be positive, not {}", range()))
            }
            () if !self.holds_anything() => Some(format!("an interval must be finite in width, not {}", range())),
            () => None,
        }
    }

    /// The value at a fraction of the way from one end to the other. It is measured from the nearer end.
    pub fn value(&self, fraction: f64) -> f64 {
        let (end, distance) = if fraction <= 0.5 { (self.low, fraction) } else { (self.high, fraction - 1.0) };
        let offset = distance * self.width;
        if self.is_log { end * elementary::exp(offset) } else { end + offset }
    }

    pub fn fraction(&self, value: f64) -> f64 {
        let offset = if self.is_log { elementary::log(value) - elementary::log(self.low) } else { value - self.low };
        if self.width > 0.0 { (offset / self.width).clamp(0.0, 1.0) } else { 0.0 }
    }

    /// One that leads back to the very same double, if any does. On the edge of a cliff, the next is far below.
    pub fn exact_fraction(&self, value: f64) -> f64 {
        let (mut low, mut high) = (0, 1f64.to_bits());
        while low < high {
            let middle = u64::midpoint(low, high);
            if self.value(f64::from_bits(middle)) < value {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        f64::from_bits(low)
    }
}
