//! Says which rules are worth trying in a state, by the narrowest range that each confines one of its numbers to.

use rustc_hash::FxHashMap;

use super::rules::{Rule, Rulebook};
use crate::graph::{ByNode, Interval};
use crate::support::cancel::checkpoint;

/// So few are sooner tried than sorted.
const FEW_RULES: usize = 32;
/// A rule that allows up to so many values is filed under each.
const MOST_FILED_VALUES: f64 = 8.0;
/// Of the numbers that a rule reads, only the first so many are looked at.
const MOST_PLACES: usize = 4;

/// A rule can apply only where the number at this place is in this range.
#[derive(Clone, Copy)]
struct Confinement {
    place: usize,
    range: Interval,
}

#[derive(Default)]
pub struct Shortlist {
    /// By place, and by the value there.
    filed: FxHashMap<usize, FxHashMap<i64, Vec<usize>>>,
    others: Vec<(usize, Option<Confinement>)>,
}

/// Of the rules that may lead from a state, and of those that lead back and may lead to it.
#[derive(Default)]
pub struct Shortlists {
    pub forward: Shortlist,
    pub backward: Shortlist,
}

impl Shortlist {
    /// Replaces the `rules` by those of a state, in order.
    pub fn at(&self, state: &[f64], rules: &mut Vec<usize>) {
        let others = self.others.iter().filter(|(_, only)| only.is_none_or(|it| it.range.contains(state[it.place])));
        rules.clear();
        rules.extend(others.map(|&(rule, _)| rule));
        for (&place, by_value) in &self.filed {
            rules.extend(by_value.get(&(state[place] as i64)).into_iter().flatten());
        }
        rules.sort_unstable();
    }

    fn add(&mut self, rule: usize, only: Option<Confinement>) {
        match only {
            Some(Confinement { place, range }) if range.width() < MOST_FILED_VALUES => {
                for value in range.least as i64..=range.most as i64 {
                    self.filed.entry(place).or_default().entry(value).or_default().push(rule);
                }
            }
            _ => self.others.push((rule, only)),
        }
    }
}

impl Shortlists {
    pub fn new(book: &Rulebook) -> Self {
        let mut lists = Self::default();
        let mut narrower =
            Narrower { book, ranges: book.space.ranges.to_vec(), bounds: book.graph.table(Interval::at(0.0)) };
        for (number, rule) in book.rules.iter().enumerate() {
            checkpoint();
            let [source, target] = if book.rules.len() > FEW_RULES { narrower.confinements(rule) } else { [None; 2] };
            lists.forward.add(number, source);
            if rule.leads_back {
                lists.backward.add(number, target);
            }
        }
        lists
    }
}

struct Narrower<'a> {
    book: &'a Rulebook<'a>,
    /// By place. They are the variables' own between rules.
    ranges: Vec<Interval>,
    bounds: ByNode<Interval>,
}

impl Narrower<'_> {
    /// That of a rule's sources, and that of its targets.
    fn confinements(&mut self, rule: &Rule) -> [Option<Confinement>; 2] {
        let book = self.book;
        let whole = &book.space.ranges;
        let mut sources = Vec::new();
        for place in book.read_by(&rule.nodes[..rule.nodes_of_when]).take(MOST_PLACES) {
            let range = Interval::new(self.end(rule, place, 0), self.end(rule, place, 1));
            self.ranges[place] = range;
            sources.push(Confinement { place, range });
        }
        book.graph.enclose(&rule.nodes, &self.ranges, &mut self.bounds);
        let is_kept = |it: &Confinement| rule.set.iter().all(|&(place, _)| place != it.place);
        let set = rule.set.iter().map(|&(place, value)| {
            let Interval { least, most, .. } = self.bounds[value];
            Confinement {
                place,
                range: Interval::new(least.max(whole[place].least).ceil(), most.min(whole[place].most).floor()),
            }
        });
        let targets: Vec<_> = sources.iter().copied().filter(is_kept).chain(set).collect();
        for it in &sources {
            self.ranges[it.place] = whole[it.place];
        }
        let share = |it: &Confinement| (it.range.width() + 1.0) / (whole[it.place].width() + 1.0);
        [sources, targets].map(|all| all.into_iter().min_by(|a, b| share(a).total_cmp(&share(b))))
    }

    /// A value at this place beyond which `when` surely fails: below it for the side 0, and above it for 1.
    fn end(&mut self, rule: &Rule, place: usize, side: usize) -> f64 {
        let whole = self.ranges[place];
        let mut range = whole;
        while range.width() > 0.0 {
            let halves = range.halves();
            self.ranges[place] = halves[side];
            self.book.graph.enclose(&rule.nodes[..rule.nodes_of_when], &self.ranges, &mut self.bounds);
            let when = self.bounds[rule.when];
            range = halves[if when.may_hold() || when.may_be_nan { side } else { 1 - side }];
        }
        self.ranges[place] = whole;
        range.least
    }
}
