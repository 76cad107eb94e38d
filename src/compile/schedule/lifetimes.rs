//! Orders tasks so that few values are alive at once. A value lives from the first task that touches it to the last.
//!
//! The best order is too hard to find, so this tries random moves and keeps those that do no harm. They are seeded, and
//! the order is the same on every machine.

use std::ops::RangeInclusive;

use crate::math::random::Random;
use crate::support::cancel::checkpoint;

/// A pass tries as many moves as there are tasks. The first few bring nearly all the gain.
const USUAL_PASSES: usize = 8;
const MOST_PASSES: usize = 40;
/// Before pass n, what is still to be gained is below this many limits over n.
const HOPED_GAIN: usize = 6;
/// In places. Short moves are cheap, and are tried more often.
const LONGEST_MOVE: usize = 512;

#[derive(Default)]
pub struct Task {
    /// The tasks that it must follow.
    pub after: Vec<usize>,
    /// The values that it reads or writes.
    pub touches: Vec<usize>,
    /// How many values of its own it has while it runs, and how many of those are still there as its results.
    pub scratch: usize,
    pub results: usize,
    /// Whether it also needs its operands all that time.
    pub holds_operands: bool,
}

#[derive(Clone, Copy, Default)]
struct Value {
    is_there_at_start: bool,
    stays_to_the_end: bool,
}

/// They are listed in a possible order.
#[derive(Default)]
pub struct Tasks {
    tasks: Vec<Task>,
    values: Vec<Value>,
}

impl Tasks {
    pub fn new_value(&mut self) -> usize {
        self.values.push(Value::default());
        self.values.len() - 1
    }

    pub fn new_value_at_start(&mut self) -> usize {
        let value = self.new_value();
        self.values[value].is_there_at_start = true;
        value
    }

    pub fn keep_to_the_end(&mut self, value: usize) {
        self.values[value].stays_to_the_end = true;
    }

    pub fn push(&mut self, mut task: Task) -> usize {
        task.touches.sort_unstable();
        task.touches.dedup();
        self.tasks.push(task);
        self.tasks.len() - 1
    }

    pub fn new_result(&mut self, task: usize) -> usize {
        let value = self.new_value();
        self.tasks[task].touches.push(value);
        self.tasks[task].results += 1;
        value
    }

    /// An order, and the most values that it has alive. The search ends early if those are so few that fewer would not
    /// matter, or if they will never be within the `limit`.
    pub fn ordered(&self, few: usize, limit: usize) -> (Vec<usize>, usize) {
        let mut search = Search::new(self);
        let mut random = Random::new(0, "schedule");
        for pass in 1..=MOST_PASSES {
            let peak = search.peak();
            let is_good_enough = peak <= few || (peak <= limit && pass > USUAL_PASSES);
            if is_good_enough || peak > limit + HOPED_GAIN * limit / pass {
                break;
            }
            checkpoint();
            for _ in &self.tasks {
                search.try_a_move(&mut random);
            }
        }
        let peak = search.peak();
        (search.order, peak)
    }
}

/// The places of the first and the last task that touch a value.
#[derive(Clone, Copy)]
struct Life {
    first: isize,
    last: isize,
}

/// The values alive at one place of an order.
#[derive(Clone, Copy)]
struct Load {
    during: usize,
    after: usize,
}

struct Search<'a> {
    tasks: &'a [Task],
    order: Vec<usize>,
    /// By place.
    loads: Vec<Load>,
    alive_at_start: usize,
    /// By value: in the order, and in the move that is being tried.
    lives: Vec<Life>,
    trial_lives: Vec<Life>,
    /// By task, the number of the last move that took it along.
    taken_by: Vec<usize>,
    moves: usize,
}

impl<'a> Search<'a> {
    fn new(Tasks { tasks, values }: &'a Tasks) -> Self {
        let life = |value: &Value| Life {
            first: if value.is_there_at_start { -1 } else { 0 },
            last: if value.stays_to_the_end { isize::MAX } else { 0 },
        };
        let lives: Vec<Life> = values.iter().map(life).collect();
        let mut search = Self {
            tasks,
            order: (0..tasks.len()).collect(),
            loads: vec![Load { during: 0, after: 0 }; tasks.len()],
            alive_at_start: values.iter().filter(|value| value.is_there_at_start).count(),
            trial_lives: lives.clone(),
            lives,
            taken_by: vec![0; tasks.len()],
            moves: 0,
        };
        let listed = search.order.clone();
        let loads = search.loads_of(0, &listed);
        search.adopt(0, &listed, &loads);
        search
    }

    fn peak(&self) -> usize {
        self.loads.iter().map(|load| load.during).max().unwrap_or(0)
    }

    /// Moves that change nothing are taken too, since they lead to others that help.
    fn try_a_move(&mut self, random: &mut Random) {
        self.moves += 1;
        let place = random.below(self.order.len() as u64) as usize;
        let scale = 2 << random.below(LONGEST_MOVE.ilog2().into());
        let distance = 1 + random.below(scale) as usize;
        self.taken_by[self.order[place]] = self.moves;
        let (start, stretch) = match random.below(2) {
            0 => self.brought_forward(place.saturating_sub(distance)..=place),
            _ => self.put_off(place..=(place + distance).min(self.order.len() - 1)),
        };
        let loads = self.loads_of(start, &stretch);
        if cost(&loads) <= cost(&self.loads[start..][..loads.len()]) {
            self.adopt(start, &stretch, &loads);
        }
    }

    /// The last task of these places goes before the others, with those that it needs. Also returns the first place.
    fn brought_forward(&mut self, places: RangeInclusive<usize>) -> (usize, Vec<usize>) {
        for &task in self.order[places.clone()].iter().rev() {
            if self.is_taken(task) {
                for &earlier in &self.tasks[task].after {
                    self.taken_by[earlier] = self.moves;
                }
            }
        }
        (*places.start(), self.partitioned(places, true))
    }

    /// The first goes after the others, with those that need it.
    fn put_off(&mut self, places: RangeInclusive<usize>) -> (usize, Vec<usize>) {
        for &task in &self.order[places.clone()] {
            if self.tasks[task].after.iter().any(|&earlier| self.is_taken(earlier)) {
                self.taken_by[task] = self.moves;
            }
        }
        (*places.start(), self.partitioned(places, false))
    }

    fn is_taken(&self, task: usize) -> bool {
        self.taken_by[task] == self.moves
    }

    fn partitioned(&self, places: RangeInclusive<usize>, taken_lead: bool) -> Vec<usize> {
        let tasks = &self.order[places];
        let mut stretch = Vec::with_capacity(tasks.len());
        for are_taken in [taken_lead, !taken_lead] {
            stretch.extend(tasks.iter().filter(|&&task| self.is_taken(task) == are_taken));
        }
        stretch
    }

    /// Those that the tasks from the place `start` on would have in the order of `stretch`.
    fn loads_of(&mut self, start: usize, stretch: &[usize]) -> Vec<Load> {
        let places = start as isize..(start + stretch.len()) as isize;
        let placed = || stretch.iter().map(|&task| &self.tasks[task]).zip(places.clone());
        for (task, place) in placed() {
            for &value in &task.touches {
                let last = self.lives[value].last;
                self.trial_lives[value].last = if last < places.end { place } else { last };
            }
        }
        for (task, place) in placed().rev() {
            for &value in &task.touches {
                let first = self.lives[value].first;
                self.trial_lives[value].first = if first >= places.start { place } else { first };
            }
        }
        let mut alive = start.checked_sub(1).map_or(self.alive_at_start, |last| self.loads[last].after);
        let mut loads = Vec::with_capacity(stretch.len());
        for (task, place) in placed() {
            let mut born = 0;
            let mut dead = 0;
            for &value in &task.touches {
                born += usize::from(self.trial_lives[value].first == place);
                dead += usize::from(self.trial_lives[value].last == place);
            }
            let after = alive + born - dead;
            let held = if task.holds_operands { alive + born } else { after };
            loads.push(Load { during: (held + task.scratch).saturating_sub(task.results).max(after), after });
            alive = after;
        }
        loads
    }

    fn adopt(&mut self, start: usize, stretch: &[usize], loads: &[Load]) {
        self.order[start..][..stretch.len()].copy_from_slice(stretch);
        self.loads[start..][..loads.len()].copy_from_slice(loads);
        for &value in stretch.iter().flat_map(|&task| &self.tasks[task].touches) {
            self.lives[value] = self.trial_lives[value];
        }
    }
}

/// A high power makes the peak count most, and still rewards gains beside it.
fn cost(loads: &[Load]) -> u128 {
    loads.iter().map(|load| u128::from((load.during as u64).saturating_pow(4))).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Forty terms are listed before the sum that takes them up, although two values at a time would do.
    #[test]
    fn terms_move_to_where_they_are_needed() {
        let mut tasks = Tasks::default();
        let mut add = |operands: &[usize]| {
            let touches = [operands, &[tasks.new_value()]].concat();
            tasks.push(Task { after: operands.to_vec(), touches, ..Task::default() })
        };
        let terms: Vec<usize> = (0..40).map(|_| add(&[])).collect();
        terms.into_iter().reduce(|sum, term| add(&[sum, term]));
        assert_eq!(Search::new(&tasks).peak(), 40);

        let (order, peak) = tasks.ordered(0, 12);
        assert!(peak <= 12, "{peak}");
        for (place, &task) in order.iter().enumerate() {
            assert!(tasks.tasks[task].after.iter().all(|earlier| order[..place].contains(earlier)));
        }
        assert_eq!(order.len(), tasks.tasks.len());
    }
}
