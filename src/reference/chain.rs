//! The jumps of an excursion, sorted into the blocks of the rate matrix. No number here has a precision.

use super::reach::{Course, Ways};
use super::resolvent::reach;
use crate::support::cancel::checkpoint;
use crate::support::numbering::Numbering;

/// The least and the most that a count can be.
pub type Bounds = [i64; 2];
/// A state of the model, with whatever counts are being followed.
pub type Place = (usize, Vec<Bounds>);

#[derive(Clone, Copy)]
pub struct Hop {
    pub jump: usize,
    pub from: usize,
    pub to: usize,
}

#[derive(Default)]
pub struct Chain {
    /// In breadth-first order, which keeps the matrix banded.
    pub places: Vec<Place>,
    /// `from` is a state of the model.
    pub entries: Vec<Hop>,
    pub inner: Vec<Hop>,
    /// Those that end as asked. `to` is an index into `outcomes`.
    pub exits: Vec<Hop>,
    /// Those that leave by another way.
    pub losses: Vec<Hop>,
    pub outcomes: Vec<Vec<Bounds>>,
}

impl Chain {
    pub fn plain(ways: &Ways, course: &Course) -> Self {
        Self::counting(ways, course, &|_, _| Vec::new(), usize::MAX).expect("there is no limit")
    }

    /// With a place for every state inside, even one that no excursion visits.
    pub fn everywhere(ways: &Ways, course: &Course) -> Self {
        let mut places = Numbering::default();
        for state in (0..course.inside.len()).filter(|&state| course.inside[state]) {
            places.number((state, Vec::new()));
        }
        Self::from_places(places, ways, course, &|_, _| Vec::new(), usize::MAX).expect("there is no limit")
    }

    /// Of the jumps among some states, and out of them.
    pub fn within(ways: &Ways, inside: Vec<bool>) -> Self {
        let nowhere = vec![false; inside.len()];
        Self::everywhere(ways, &Course { starts: nowhere.clone(), inside, ends: nowhere })
    }

    /// `count(counts, jump)` gives the counts after a jump, from none at first. `None` if there are over `most` places.
    pub fn counting(
        ways: &Ways,
        course: &Course,
        count: &dyn Fn(&[Bounds], usize) -> Vec<Bounds>,
        most: usize,
    ) -> Option<Self> {
        Self::from_places(Numbering::default(), ways, course, count, most)
    }

    fn from_places(
        mut places: Numbering<Place>,
        ways: &Ways,
        course: &Course,
        count: &dyn Fn(&[Bounds], usize) -> Vec<Bounds>,
        most: usize,
    ) -> Option<Self> {
        let mut chain = Self::default();
        let mut outcomes = Numbering::default();
        for from in (0..course.starts.len()).filter(|&state| course.starts[state]) {
            if course.inside[from] {
                chain.entries.push(Hop { jump: ways.standstill, from, to: from });
                continue;
            }
            let entering = ways.leaving[from].iter().filter(|&&(_, to)| course.inside[to]);
            chain.entries.extend(entering.map(|&(jump, to)| Hop { jump, from, to }));
        }
        chain.entries.sort_by_key(|hop| hop.jump);
        for hop in &mut chain.entries {
            hop.to = places.number((hop.to, count(&[], hop.jump)));
        }
        for from in 0..=most {
            checkpoint();
            let Some((state, counts)) = places.all.get(from).cloned() else {
                return Some(Self { places: places.all, outcomes: outcomes.all, ..chain });
            };
            for &(jump, target) in &ways.leaving[state] {
                if course.inside[target] {
                    chain.inner.push(Hop { jump, from, to: places.number((target, count(&counts, jump))) });
                } else if course.ends[target] {
                    chain.exits.push(Hop { jump, from, to: outcomes.number(count(&counts, jump)) });
                } else {
                    chain.losses.push(Hop { jump, from, to: 0 });
                }
            }
        }
        None
    }

    /// Those of the excursions that end as asked.
    pub fn hops(&self) -> impl Iterator<Item = &Hop> {
        self.entries.iter().chain(&self.inner).chain(&self.exits)
    }

    /// The hops between different places.
    pub fn moving(&self) -> impl Iterator<Item = &Hop> {
        self.inner.iter().filter(|hop| hop.from != hop.to)
    }

    /// Renumbers the places by whichever count narrows the band most, if any does.
    pub fn sort_by_count(&mut self) {
        let counts = self.places[0].1.len();
        let candidates = (0..counts).map(Some).chain([None]).map(|count| self.ranks_by(count));
        let band = |ranks: &Vec<usize>| reach(self.inner.iter().map(|hop| (ranks[hop.to], ranks[hop.from])));
        let ranks = candidates.min_by_key(band).expect("the present order is a candidate");
        for (place, &rank) in self.places.clone().into_iter().zip(&ranks) {
            self.places[rank] = place;
        }
        for hop in self.entries.iter_mut().chain(&mut self.inner) {
            hop.to = ranks[hop.to];
        }
        for hop in self.inner.iter_mut().chain(&mut self.exits).chain(&mut self.losses) {
            hop.from = ranks[hop.from];
        }
    }

    /// Where each place comes if they are sorted by one count.
    fn ranks_by(&self, count: Option<usize>) -> Vec<usize> {
        // Bounds that are open at both ends go in the middle.
        let nearer_end =
            |[least, most]: Bounds| if least == -most { 0 } else { std::cmp::min_by_key(least, most, |end| end.abs()) };
        let mut order: Vec<usize> = (0..self.places.len()).collect();
        order.sort_by_key(|&place| count.map(|count| nearer_end(self.places[place].1[count])));
        let mut ranks = vec![0; order.len()];
        for (rank, place) in order.into_iter().enumerate() {
            ranks[place] = rank;
        }
        ranks
    }
}
