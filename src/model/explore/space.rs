//! The numbers that make up a state, and their ranges.

use std::sync::Arc;

use super::Instance;
use crate::graph::{Graph, Id, Interval};
use crate::math::text;
use crate::model::states::{self, Packing};
use crate::spec::Problem;
use crate::spec::formula::Expr;
use crate::spec::lowering::{Lowering, Places, State, offset_in, whole_number};
use crate::spec::rules::Assignment;
use crate::support::error::{Result, grouped};

/// Of all variables together.
const MOST_ELEMENTS: i64 = 10_000;

pub struct Space<'a> {
    pub problem: &'a Problem,
    point: &'a [f64],
    pub places: Places,
    /// By place.
    pub ranges: Arc<[Interval]>,
    pub packing: Packing,
}

impl<'a> Space<'a> {
    pub fn new(problem: &'a Problem, point: &'a [f64]) -> Result<Self> {
        let packing = Packing::new(Vec::new(), &[]);
        let empty = Self { problem, point, places: Arc::default(), ranges: Arc::default(), packing };
        let mut places = Vec::new();
        let mut ranges = Vec::new();
        let mut variables = Vec::new();
        for variable in &problem.rules.variables {
            let name = &variable.name.value;
            let min = empty.whole_number(&variable.min, None)?;
            let max = empty.whole_number(&variable.max, None)?;
            if max < min {
                return Err(variable.max.span.error(format!("the range of `{name}`, {min} to {max}, is empty")));
            }
            let size = variable.size.as_ref().map_or(Ok(1), |size| empty.whole_number(size, None))?;
            let place = variable.size.as_ref().map_or(&variable.name.span, |size| &size.span);
            let elements = ranges.len() as i64 + size;
            if size < 0 {
                return Err(place.error(format!("the size of `{name}` is {size}")));
            } else if elements > MOST_ELEMENTS {
                let [elements, limit] = [elements, MOST_ELEMENTS].map(|count| grouped(count as u64));
                return Err(
                    place.error(format!("this makes {elements} state variables, more than the limit of {limit}"))
                );
            }
            let own = ranges.len()..elements as usize;
            places.push(own.clone());
            variables.push(states::Variable { name: name.clone(), places: own, is_array: variable.size.is_some() });
            ranges.resize(elements as usize, Interval::new(min as f64, max as f64));
        }
        Ok(Self { packing: Packing::new(variables, &ranges), places: places.into(), ranges: ranges.into(), ..empty })
    }

    /// The problem's inputs, as constants.
    pub fn inputs(&self, graph: &mut Graph) -> Vec<Id> {
        self.point.iter().map(|&value| graph.constant(value)).collect()
    }

    /// The node of a formula in a graph of its own, where it is a constant.
    fn lower(&self, formula: &Expr, instance: Option<&Instance>, state: Option<&[f64]>) -> Result<(Graph, Id)> {
        let mut graph = Graph::default();
        let inputs = self.inputs(&mut graph);
        let state =
            state.map_or(State::None, |values| State::Variables { values: values.into(), places: self.places.clone() });
        let mut lowering = Lowering::new(&self.problem.scope, &inputs, state);
        lowering.set_indices(instance.into_iter().flat_map(|instance| instance.indices(self.problem)));
        lowering.lower(&mut graph, formula).map(|node| (graph, node))
    }

    pub fn whole_number(&self, formula: &Expr, instance: Option<&Instance>) -> Result<i64> {
        let (graph, node) = self.lower(formula, instance, None)?;
        whole_number(&graph, formula, node)
    }

    /// Slowly, but with the place and the cause of any error.
    pub fn value(&self, formula: &Expr, instance: Option<&Instance>, state: Option<&[f64]>) -> Result<f64> {
        let (graph, node) = self.lower(formula, instance, state)?;
        Ok(graph.as_extended(node).map_or(f64::NAN, |value| value.to_f64()))
    }

    pub fn initial(&self, assignments: &[Assignment]) -> Result<Vec<f64>> {
        for Assignment { value, .. } in assignments {
            self.whole_number(value, None)?;
        }
        self.assigned(self.ranges.iter().map(|range| range.least).collect(), assignments, |it| {
            self.value(it, None, None)
        })
    }

    /// An element's own value goes before that for its whole array.
    pub fn assigned(
        &self,
        mut state: Vec<f64>,
        assignments: &[Assignment],
        value_of: impl Fn(&Expr) -> Result<f64>,
    ) -> Result<Vec<f64>> {
        let mut is_set = vec![false; state.len()];
        for Assignment { variable, element, value: formula } in whole_arrays_first(assignments) {
            let name = &self.problem.rules.variables[*variable].name.value;
            let mut places = self.places[*variable].clone();
            let value = value_of(formula)? + 0.0;
            if let Some(element) = element {
                let place = places.start + offset_in(places.len(), value_of(element.index())?, name, &element.0)?;
                if std::mem::replace(&mut is_set[place], true) && state[place] != value {
                    let [first, second] = [state[place], value].map(text);
                    let cause = format!("`{name}[{}]` is set twice, to {first} and to {second}", place - places.start);
                    return Err(element.0.span.error(cause));
                }
                places = place..place + 1;
            }
            for place in places {
                let Interval { least, most, .. } = self.ranges[place];
                if !self.admits(place, value) {
                    let name = element.as_ref().map_or(&name[..], |element| element.0.span.text());
                    let range = format!("its range of whole numbers from {least} to {most}");
                    return Err(formula.span.error(format!("`{name}` would be {}, outside {range}", text(value))));
                }
                state[place] = value;
            }
        }
        Ok(state)
    }

    pub fn admits(&self, place: usize, value: f64) -> bool {
        value.fract() == 0.0 && self.ranges[place].contains(value)
    }
}

pub fn whole_arrays_first(assignments: &[Assignment]) -> impl Iterator<Item = &Assignment> {
    let with = |has_element| assignments.iter().filter(move |it| it.element.is_some() == has_element);
    with(false).chain(with(true))
}
