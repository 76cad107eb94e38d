//! Finds the states from which a rule leads to a given one, since its `back` leads to them.
//!
//! They differ from that state only in the numbers that the rule sets. The ranges of those are halved again and again,
//! and a half is given up as soon as bounds on the formulas show that it has none.

use rustc_hash::FxHashMap;

use super::found::Change;
use super::rules::Rulebook;
use crate::graph::{ByNode, Graph, Id, Interval, Op};
use crate::spec::rules::MAX_STATES;
use crate::support::cancel::checkpoint;
use crate::support::error::Result;

/// Bounds say little of a formula such as `mod(x^2, N)`. After a search of more boxes than this, it may pay to list
/// all that the rule does.
const FEW_BOXES: u64 = 256;
const MOST_LISTED: f64 = 1e6;
/// In all searches of more than a few boxes together, which is some seconds' worth.
const MOST_BOXES: u64 = 50_000_000;

/// The numbers at some places of a state.
type Numbers = Vec<i64>;

enum Memory {
    Boxes(u64),
    /// By what the rule sets, what it was before.
    Sources(FxHashMap<Numbers, Vec<Numbers>>),
}

pub struct Inverter {
    bounds: ByNode<Interval>,
    /// By rule, and by the numbers that it reads but does not set.
    memories: FxHashMap<(usize, Numbers), Memory>,
    boxes: u64,
    /// By rule: if it only adds whole numbers, those. It then has just one source to try.
    shifts: Vec<Option<Vec<f64>>>,
    changes: Vec<Change>,
}

/// A source and its target, at the places that the rule sets.
struct Pair {
    source: Numbers,
    target: Numbers,
}

fn numbers_at(places: &[usize], state: &[f64]) -> Numbers {
    places.iter().map(|&place| state[place] as i64).collect()
}

/// The whole number that an assignment adds to its own place, if that is all that it does.
fn shift(graph: &Graph, (place, value): (usize, Id)) -> Option<f64> {
    const LARGEST: f64 = 1e15;
    let is_own = |id| graph.op(id) == Op::Input && graph.detail(id) == place;
    let shift = match (graph.op(value), graph.operands(value)) {
        (Op::Add, &[own, step] | &[step, own]) if is_own(own) => graph.as_constant(step),
        (Op::Sub, &[own, step]) if is_own(own) => graph.as_constant(step).map(|step| -step),
        _ => None,
    };
    shift.filter(|shift| shift.fract() == 0.0 && shift.abs() < LARGEST)
}

impl Inverter {
    pub fn new(book: &Rulebook) -> Self {
        let shifts = book.rules.iter().map(|rule| rule.set.iter().map(|&set| shift(&book.graph, set)).collect());
        Self {
            bounds: book.graph.table(Interval::at(0.0)),
            memories: FxHashMap::default(),
            boxes: 0,
            shifts: shifts.collect(),
            changes: Vec::new(),
        }
    }

    /// What the places that the rule sets were before: in order, the last variable slowest. It may stop once there are
    /// more than a model can have. `target` is left as it was.
    pub fn sources(&mut self, book: &mut Rulebook, rule: usize, target: &mut [f64]) -> Result<Vec<Numbers>> {
        let set: Vec<usize> = book.rules[rule].places_set().collect();
        if let Some(shifts) = &self.shifts[rule] {
            let shift_by = |state: &mut [f64], sign: f64| {
                for (&place, shift) in set.iter().zip(shifts) {
                    state[place] += sign * shift;
                }
            };
            shift_by(target, -1.0);
            let is_state = set.iter().all(|&place| book.space.admits(place, target[place]));
            let applies = is_state && book.try_to_apply(rule, target, &mut self.changes) == Some(true);
            let source = applies.then(|| numbers_at(&set, target));
            shift_by(target, 1.0);
            return Ok(Vec::from_iter(source));
        }
        let context: Vec<usize> = book.read_by(&book.rules[rule].nodes).filter(|place| !set.contains(place)).collect();
        let key = (rule, numbers_at(&context, target));
        let combinations: f64 = set.iter().map(|&place| book.space.ranges[place].width() + 1.0).product();
        let is_worth_listing = |boxes: u64| boxes as f64 > combinations && combinations <= MOST_LISTED;
        if matches!(self.memories.get(&key), Some(&Memory::Boxes(boxes)) if is_worth_listing(boxes)) {
            let mut sources: FxHashMap<_, Vec<_>> = FxHashMap::default();
            for Pair { source, target } in self.search(book, rule, &set, target, false)?.0 {
                sources.entry(target).or_default().push(source);
            }
            self.memories.insert(key.clone(), Memory::Sources(sources));
        }
        let mut sources = match self.memories.get(&key) {
            Some(Memory::Sources(sources)) => sources.get(&numbers_at(&set, target)).cloned().unwrap_or_default(),
            _ => {
                let (pairs, boxes) = self.search(book, rule, &set, target, true)?;
                if boxes > FEW_BOXES
                    && let Memory::Boxes(spent) = self.memories.entry(key).or_insert(Memory::Boxes(0))
                {
                    *spent += boxes;
                }
                pairs.into_iter().map(|pair| pair.source).collect()
            }
        };
        sources.sort_unstable_by(|a, b| a.iter().rev().cmp(b.iter().rev()));
        Ok(sources)
    }

    /// The jumps among the states that agree with `state` outside the places `set`, and how many boxes that took.
    fn search(
        &mut self,
        book: &mut Rulebook,
        rule: usize,
        set: &[usize],
        state: &[f64],
        must_lead_there: bool,
    ) -> Result<(Vec<Pair>, u64)> {
        let mut ranges: Vec<Interval> = state.iter().map(|&value| Interval::at(value)).collect();
        let mut pending: Vec<Vec<Interval>> = vec![set.iter().map(|&place| book.space.ranges[place]).collect()];
        let mut pairs = Vec::new();
        let mut boxes = 0;
        while let Some(sides) = pending.pop().filter(|_| !must_lead_there || pairs.len() <= MAX_STATES) {
            boxes += 1;
            if boxes % FEW_BOXES == 0 {
                self.spend(book, rule)?;
            }
            for (&place, &side) in set.iter().zip(&sides) {
                ranges[place] = side;
            }
            let Some(widest) =
                (0..sides.len()).filter(|&it| sides[it].width() > 0.0).max_by_key(|&it| sides[it].width() as u64)
            else {
                let source: Vec<f64> = ranges.iter().map(|range| range.least).collect();
                let applies = book.try_to_apply(rule, &source, &mut self.changes) == Some(true);
                if applies && (!must_lead_there || self.changes.iter().all(|&(place, value)| state[place] == value)) {
                    let target = self.changes.iter().map(|&(_, value)| value as i64).collect();
                    pairs.push(Pair { source: numbers_at(set, &source), target });
                }
                continue;
            };
            let it = &book.rules[rule];
            book.graph.enclose(&it.nodes, &ranges, &mut self.bounds);
            let may_lead_there = || it.set.iter().all(|&(place, value)| self.bounds[value].contains(state[place]));
            if self.bounds[it.when].may_hold() && (!must_lead_there || may_lead_there()) {
                for half in sides[widest].halves() {
                    let mut smaller = sides.clone();
                    smaller[widest] = half;
                    pending.push(smaller);
                }
            }
        }
        Ok((pairs, boxes))
    }

    fn spend(&mut self, book: &Rulebook, rule: usize) -> Result<()> {
        checkpoint();
        self.boxes += FEW_BOXES;
        if self.boxes <= MOST_BOXES {
            return Ok(());
        }
        let error = book
            .transition(rule)
            .span
            .error("finding the states that `back` leads to takes more trials than the limit");
        Err(error
            .help("narrow the ranges of the variables that it sets, or give the reverse jump a transition of its own"))
    }
}
