//! The words that the workgroup shader reads: its steps, and then the tables that they point to.

use std::ops::Range;

use super::shader::LANES;

/// Lavapipe silently ends loops after 65,535 iterations of one invocation, so a dispatch stays well below that.
pub const MOST_ITERATIONS: usize = 24_000;
/// Steps are cut to this many entries for each lane, so that any one fits a dispatch.
const MOST_ENTRIES_PER_LANE: usize = 256;
/// A software driver runs the loops of the branches not taken once each, too.
const ITERATIONS_PER_STEP: usize = 32;
const WORDS_PER_STEP: u32 = 4;

/// Declares constants for Rust and for WGSL at once.
macro_rules! shared {
    ($($name:ident = $value:expr;)*) => {
        $(pub const $name: u32 = $value;)*

        pub fn shared_constants() -> String {
            [$(format!("const {} = {}u;\n", stringify!($name), $name)),*].concat()
        }
    };
}

shared! {
    // The kinds of step.
    LOAD = 0;
    EVALUATE = 1;
    CONTRACT = 2;
    FACTOR = 3;
    SOLVE = 4;
    PROPAGATE = 5;
    PUBLISH = 6;
    // Where a leaf is loaded from.
    BY_ROW = 0;
    BY_COLUMN = 1;
    BY_POINT = 2;
    CONSTANT = 3;
    // The place of an entry that a factor does not have.
    ABSENT = u32::MAX;
}

pub struct Step {
    pub kind: u32,
    pub table: u32,
    pub arguments: [u32; 2],
    /// How many loop iterations it costs a lane, at most.
    pub iterations: usize,
}

/// Tables are placed from zero at first, and moved behind the steps at the end.
#[derive(Default)]
pub struct Steps {
    steps: Vec<Step>,
    tables: Vec<u32>,
    /// The words of `tables` that are places of tables, and so move too.
    offsets: Vec<usize>,
}

/// The iterations of a loop in which the lanes share so many entries, with its last test.
pub fn rounds(entries: usize) -> usize {
    entries / LANES as usize + 2
}

impl Steps {
    pub fn push(&mut self, step: Step) {
        assert!(step.iterations <= MOST_ITERATIONS, "a step fits a dispatch");
        self.steps.push(step);
    }

    /// Returns its place.
    pub fn table(&mut self, words: &[u32]) -> u32 {
        self.table_with_offsets(words, 0..0)
    }

    /// The words at `offsets` are themselves places of tables.
    pub fn table_with_offsets(&mut self, words: &[u32], offsets: Range<usize>) -> u32 {
        let start = self.tables.len();
        self.tables.extend(words);
        self.offsets.extend(offsets.map(|offset| start + offset));
        start as u32
    }

    /// Adds steps in which the lanes share these entries. The words of an entry at `offsets` are places of tables.
    pub fn share<const N: usize>(
        &mut self,
        kind: u32,
        entries: &[[u32; N]],
        iterations_each: usize,
        offsets: &[usize],
    ) {
        for part in entries.chunks(MOST_ENTRIES_PER_LANE * LANES as usize) {
            let table = self.table(part.as_flattened());
            for start in (table as usize..self.tables.len()).step_by(N) {
                self.offsets.extend(offsets.iter().map(|offset| start + offset));
            }
            let iterations = rounds(part.len()) * iterations_each;
            self.push(Step { kind, table, arguments: [part.len() as u32, 0], iterations });
        }
    }

    /// All the words, and the steps of each dispatch.
    pub fn finish(mut self) -> (Vec<u32>, Vec<Range<u32>>) {
        let room = WORDS_PER_STEP * self.steps.len() as u32;
        let mut words = Vec::new();
        for &Step { kind, table, arguments: [a, b], .. } in &self.steps {
            words.extend([kind, table + room, a, b]);
        }
        for &word in &self.offsets {
            self.tables[word] += room;
        }
        words.extend(&self.tables);
        (words, self.dispatches())
    }

    fn dispatches(&self) -> Vec<Range<u32>> {
        let mut dispatches: Vec<Range<u32>> = Vec::new();
        let mut iterations = 0;
        for (step, index) in self.steps.iter().zip(0..) {
            iterations += step.iterations + ITERATIONS_PER_STEP;
            match dispatches.last_mut() {
                Some(dispatch) if iterations <= MOST_ITERATIONS => dispatch.end += 1,
                _ => {
                    dispatches.push(index..index + 1);
                    iterations = step.iterations;
                }
            }
        }
        dispatches
    }
}
