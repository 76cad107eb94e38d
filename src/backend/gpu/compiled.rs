//! Makes a plan a shader, of the form that suits it. That needs no device yet.

use super::device::Abilities;
use super::propagation::{self, MOST_COMPONENTS};
use super::tables::Tables;
use super::unrolled;
use super::workgroup::{MOST_STATES, Program};
use crate::compile::{Exponents, Layout, Lowered, Precision, Schedule, Style, Tape, Target};
use crate::graph::{Graph, Id};
use crate::plan::Plan;
use crate::support::error::{Error, Result};

/// AMD and NVIDIA give an invocation 256 registers of 32 bits at most, of which addresses and functions take some.
/// Every adapter is held to this, so that a software one runs the shaders that hardware would.
const REGISTERS: usize = 224;
/// Longer straight-line code takes seconds to compile.
const MOST_UNROLLED_STEPS: usize = 6000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Unrolled,
    Workgroup,
}

pub struct Compiled {
    pub source: String,
    pub(super) program: Option<Program>,
    pub(super) tables: Tables,
    /// By statistic, its value if that is a constant. It may be one that a shader must not see.
    pub(super) constants: Vec<Option<f64>>,
    pub work: u64,
}

/// Whether a shader has all that a plan of classical statistics needs, at its size.
pub fn can_run(plan: &Plan) -> bool {
    Compiled::check_size(plan).is_ok() && plan.wirings().iter().all(|wiring| wiring.size() <= MOST_COMPONENTS)
}

pub(super) fn lower(plan: &Plan, layout: &Layout, precision: Precision, style: Style) -> Lowered {
    let pivoting = &|_: &Graph, _| panic!("a plan that needs pivots is not sent to a GPU");
    Lowered::new(plan, Target { precision, exponents: Exponents::Bounded, is_gpu: true, style, layout, pivoting })
}

/// Returns whether its values then fit the registers of an invocation.
pub(super) fn fit_to_registers(schedule: &mut Schedule, graph: &Graph, precision: Precision) -> bool {
    let limit = most_alive(precision);
    schedule.length() <= MOST_UNROLLED_STEPS && schedule.make_frugal(graph, &propagation::room, limit) <= limit
}

fn most_alive(precision: Precision) -> usize {
    REGISTERS * size_of::<u32>() / precision.bytes()
}

/// Whether it is worth trying to unroll a plan.
fn is_small(plan: &Plan, precision: Precision) -> bool {
    let length: u64 = plan.nodes().into_iter().map(|id| plan.graph.length_of(id)).sum();
    length <= MOST_UNROLLED_STEPS as u64
        && plan.wirings().into_iter().all(|wiring| propagation::room(wiring) <= most_alive(precision))
}

impl Compiled {
    /// `form` is `None` to unroll whatever fits in registers.
    pub fn new(plan: &Plan, layout: &Layout, abilities: Abilities, form: Option<Form>) -> Result<Self> {
        Self::check_size(plan)?;
        let precision = abilities.precision;
        if form.map_or_else(|| is_small(plan, precision), |form| form == Form::Unrolled) {
            let mut lowered = lower(plan, layout, precision, Style::Straight);
            let constants = take_constants(&mut lowered);
            let mut schedule = lowered.point_schedule();
            if fit_to_registers(&mut schedule, &lowered.graph, precision) || form.is_some() {
                let tape = Tape::scheduled(&lowered.graph, &schedule);
                let (mut tables, sources) = Tables::new(&lowered, tape.leaves.iter().map(|&(id, _)| id), precision);
                let source = unrolled::kernel(&tape, &sources, precision, |value| tables.admit(value));
                return Ok(Self { source, program: None, tables, constants, work: tape.operations() });
            }
        }
        let mut lowered = lower(plan, layout, precision, Style::Workgroup);
        let constants = take_constants(&mut lowered);
        let is_leaf = |id| lowered.is_leaf(id);
        let nodes = lowered.graph.needed(lowered.results.iter().copied().chain(lowered.point_checks()), is_leaf);
        let (mut tables, sources) = Tables::new(&lowered, nodes.iter().copied().filter(|&id| is_leaf(id)), precision);
        let tabulated = tables.tabulated.len();
        let program = Program::new(&lowered.graph, &nodes, &sources, &lowered.results, tabulated, abilities);
        for &constant in &program.constants {
            let admitted = tables.admit(constant);
            tables.tabulated.push(admitted);
        }
        let work = plan.work() + nodes.len() as u64;
        Ok(Self { source: program.shader(), program: Some(program), tables, constants, work })
    }

    pub fn check_size(plan: &Plan) -> Result<()> {
        match plan.largest_system() {
            ..=MOST_STATES => Ok(()),
            states => Err(Error::machine(format!(
                "the model does not fit the GPU: it has {states} states to eliminate, and the limit there is {MOST_STATES}"
            ))),
        }
    }

    pub fn describe(&self) -> String {
        match &self.program {
            None => "a shader with one invocation to a point".into(),
            Some(program) => format!("a shader with {}", program.team.describe()),
        }
    }
}

/// Replaces the results that are constants by zero, and returns them.
fn take_constants(lowered: &mut Lowered) -> Vec<Option<f64>> {
    let take = |result: &mut Id| lowered.graph.as_constant(*result).inspect(|_| *result = Id::ZERO);
    lowered.results.iter_mut().map(take).collect()
}
