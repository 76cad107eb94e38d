//! Shares out a workgroup's lanes and memory among points.

use crate::backend::gpu::device::Abilities;
use crate::backend::gpu::shader::LANES;
use crate::graph::{Graph, Id, Op};
use crate::support::error::counted;

/// A lane should have about so many entries to update, for each barrier that it waits at.
const UPDATES_PER_LANE: usize = 4;
/// A workgroup of small models then takes 16 kB in f64, which every device has, and several can be at work together.
const NUMBERS_PER_LANE: usize = 30;
/// For the doubts of the teams, and what they agree on.
const FLAG_BYTES: usize = 4 * (LANES as usize + 4);

/// The lanes that work on one point.
#[derive(Clone, Copy)]
pub struct Team {
    /// A power of two.
    pub lanes: usize,
    pub per_workgroup: usize,
    /// How many numbers each has in workgroup memory.
    matrix_room: usize,
    vector_room: usize,
    does_every_matrix_fit: bool,
}

/// What a plan asks of a team.
#[derive(Default)]
struct Needs {
    /// The entries of each factor.
    matrices: Vec<usize>,
    states: usize,
    /// The entries that change between two barriers, in the system where they are most.
    updates: usize,
}

impl Needs {
    fn add(&mut self, graph: &Graph, nodes: &[Id]) {
        for &id in nodes {
            match graph.op(id) {
                Op::Factor => {
                    let pattern = graph.pattern(id);
                    self.matrices.push(pattern.entries());
                    self.states = self.states.max(pattern.size());
                    self.updates = self.updates.max(pattern.work() as usize / pattern.size().max(1));
                }
                Op::Propagator => self.updates = self.updates.max(graph.wiring(id).size().pow(2)),
                Op::Iterate => self.add(&graph.iteration(id).graph, &graph.iteration(id).nodes()),
                _ => {}
            }
        }
    }
}

impl Team {
    /// As few lanes as the work keeps busy, unless workgroup memory would then not hold so many points.
    pub fn new(graph: &Graph, nodes: &[Id], abilities: Abilities) -> Self {
        let mut needs = Needs::default();
        needs.add(graph, nodes);
        let largest = needs.matrices.iter().copied().max().unwrap_or(0);
        let by_work = 1 << (needs.updates / UPDATES_PER_LANE).max(1).ilog2();
        let by_memory = (largest + needs.states).div_ceil(NUMBERS_PER_LANE).next_power_of_two();
        let lanes = by_memory.max(by_work).min(abilities.most_lanes);
        let per_workgroup = (LANES as usize / lanes).max(1);

        let vector_room = needs.states.max(tile_width(lanes));
        let numbers = (abilities.workgroup_bytes - FLAG_BYTES) / abilities.precision.bytes() / per_workgroup;
        let fitting = needs.matrices.iter().copied().filter(|entries| entries + vector_room <= numbers);
        // An array may not be empty.
        let matrix_room = fitting.max().unwrap_or(0).max(1);
        Self { lanes, per_workgroup, matrix_room, vector_room, does_every_matrix_fit: largest <= matrix_room }
    }

    /// The iterations of a loop in which the lanes share so many entries, with its last test.
    pub fn turns(self, entries: usize) -> usize {
        entries / self.lanes + 2
    }

    /// The same for a block of entries, which the lanes cover as a tile.
    pub fn turns_over(self, height: usize, width: usize) -> usize {
        let across = tile_width(self.lanes);
        (height / (self.lanes / across) + 2) * (width / across + 2)
    }

    pub fn constants(self) -> String {
        let sizes = [
            ("TEAM", self.lanes),
            ("TEAMS", self.per_workgroup),
            ("TILE_WIDTH", tile_width(self.lanes)),
            ("MATRIX_ROOM", self.matrix_room),
            ("VECTOR_ROOM", self.vector_room),
        ];
        let sizes = sizes.map(|(name, size)| format!("const {name} = {size}u;\n")).concat();
        format!("{sizes}const EVERY_MATRIX_FITS = {};\n", self.does_every_matrix_fit)
    }

    pub fn describe(self) -> String {
        let place = if self.does_every_matrix_fit { "workgroup memory" } else { "storage" };
        let lanes = counted(self.lanes as u64, "lane");
        let points = counted(self.per_workgroup as u64, "point");
        format!("{lanes} to a point and {points} to a workgroup, factoring in {place}")
    }
}

/// The tile is as near to a square as powers of two allow.
fn tile_width(lanes: usize) -> usize {
    1 << lanes.ilog2().div_ceil(2)
}
