//! The words that the workgroup shader reads: tables, and then the steps that point to them.

use super::Team;

/// The loop iterations of one lane in a dispatch. Lavapipe silently ends loops after 65,535. Far fewer let far more
/// lanes be in a dispatch without alarming a watchdog.
const DISPATCH_ITERATIONS: usize = 8192;
/// Steps are cut to about this many, so that they fill dispatches evenly.
pub const STEP_ITERATIONS: usize = DISPATCH_ITERATIONS / 2;
/// A software driver runs the loops of the branches not taken once each, too.
const ITERATIONS_BESIDE_A_STEP: usize = 40;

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
    WORDS_PER_STEP = 6;
    // The kinds of step.
    LOAD = 0;
    EVALUATE = 1;
    CONTRACT = 2;
    FACTOR = 3;
    SOLVE = 4;
    PROPAGATE = 5;
    HUNT = 6;
    ENTER = 7;
    REPEAT = 8;
    PUBLISH = 9;
    // Where a leaf is loaded from.
    BY_ROW = 0;
    BY_COLUMN = 1;
    BY_POINT = 2;
    CONSTANT = 3;
    // The first cells of a point. Three remember how it stands between dispatches, and one takes what nothing reads.
    DOUBT = 0;
    NEXT_STEP = 1;
    OWNER = 2;
    DISCARDED = 3;
    RESERVED_CELLS = 4;
    // Stands for no entry, no cell or no system.
    ABSENT = u32::MAX;
}

pub struct Step {
    pub kind: u32,
    pub table: u32,
    pub arguments: [u32; 2],
    /// How many loop iterations it costs a lane, at most.
    pub iterations: usize,
}

/// A loop whose steps are being written.
struct Open {
    first_step: u32,
    /// The cell that counts its rounds down.
    counter: u32,
    most_rounds: u32,
}

/// How a program is cut up in time. Each workgroup goes on from where it was, until it has used up its iterations.
#[derive(Clone, Copy)]
pub struct Dispatches {
    /// Where the steps start, and how many they are.
    pub first_word: u32,
    pub steps: u32,
    /// Those that a lane has in one dispatch.
    pub most_iterations: u32,
    /// How many it takes if no search has a second round, and if all have as many as they may.
    pub least: u64,
    pub most: u64,
}

pub struct Steps {
    team: Team,
    steps: Vec<[u32; WORDS_PER_STEP as usize]>,
    tables: Vec<u32>,
    loops: Vec<Open>,
    /// The iterations of each step, and of all steps as often as they can run.
    costs: Vec<usize>,
    most_cost: u64,
    has_loops: bool,
}

impl Steps {
    pub fn new(team: Team) -> Self {
        let (steps, tables, loops, costs) = Default::default();
        Self { team, steps, tables, loops, costs, most_cost: 0, has_loops: false }
    }

    pub fn push(&mut self, Step { kind, table, arguments: [a, b], iterations }: Step) {
        let cost = iterations + ITERATIONS_BESIDE_A_STEP;
        let counter = self.loops.last().map_or(ABSENT, |open| open.counter);
        self.steps.push([kind, table, a, b, counter, cost as u32]);
        self.costs.push(cost);
        self.most_cost += cost as u64 * self.loops.iter().map(|open| u64::from(open.most_rounds)).product::<u64>();
    }

    /// Returns its place.
    pub fn table(&mut self, words: &[u32]) -> u32 {
        let start = self.tables.len();
        self.tables.extend(words);
        start as u32
    }

    /// Adds steps in which the lanes share these entries.
    pub fn share<const N: usize>(&mut self, kind: u32, entries: &[[u32; N]], iterations_each: usize) {
        for part in entries.chunks(STEP_ITERATIONS / iterations_each * self.team.lanes) {
            let table = self.table(part.as_flattened());
            let iterations = self.team.turns(part.len()) * iterations_each;
            self.push(Step { kind, table, arguments: [part.len() as u32, 0], iterations });
        }
    }

    /// The steps from here to [`Self::close_loop`] are a round. `counter` is a cell.
    pub fn open_loop(&mut self, counter: u32, most_rounds: u32) {
        self.push(Step { kind: ENTER, table: 0, arguments: [counter, most_rounds], iterations: 0 });
        self.loops.push(Open { first_step: self.steps.len() as u32, counter, most_rounds });
        self.has_loops = true;
    }

    /// `verdict` is a cell.
    pub fn close_loop(&mut self, verdict: u32) {
        let first_step = self.loops.last().expect("a loop is open").first_step;
        self.push(Step { kind: REPEAT, table: first_step, arguments: [verdict, 0], iterations: 0 });
        self.loops.pop();
    }

    /// All the words, and how they are run.
    pub fn finish(mut self) -> (Vec<u32>, Dispatches) {
        assert!(self.loops.is_empty(), "every loop is closed");
        let longest = self.costs.iter().copied().max().unwrap_or(0);
        let most_iterations = (self.most_cost.min(DISPATCH_ITERATIONS as u64) as usize).max(longest);
        let mut least = 1;
        let mut used = 0;
        for &cost in &self.costs {
            used += cost;
            if used > most_iterations {
                least += 1;
                used = cost;
            }
        }
        // Any two successive dispatches do more than one has room for.
        let most = if self.has_loops { 2 * self.most_cost.div_ceil(most_iterations as u64) } else { least };
        let steps = self.steps.len() as u32;
        let first_word = self.table(&self.steps.concat());
        (self.tables, Dispatches { first_word, steps, most_iterations: most_iterations as u32, least, most })
    }
}
