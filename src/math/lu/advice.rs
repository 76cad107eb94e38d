//! Chooses the method for a large graph, and an order that keeps its factors sparse.
//!
//! Orders are slow to find. So each is found only when it is needed, and then serves any large part of the graph too.

use std::sync::Arc;

use feral_amd::CscPattern;

use super::krylov::Iteration;
use super::links::Links;
use super::panels::Panels;
use super::pattern::{Method, Pattern, Purpose};
use crate::support::cancel::{Once, checkpoint};

/// The limits of an elimination: 2 GB in f64, and a minute or two.
pub const MOST_ENTRIES: usize = 250_000_000;
pub const MOST_WORK: u64 = 2_000_000_000_000;
/// With less work than this for each entry of the matrix, neither iteration nor nested dissection gains much.
const LIGHT_WORK_PER_ENTRY: u64 = 1000;
/// For a matrix with more entries, even the estimate of that work waits until an iteration turns out slow.
const MOST_ENTRIES_TO_ESTIMATE: usize = 300_000;
/// Minimum degree, on a graph made symmetric, seldom overstates the least work by more than this factor.
const MOST_OVERSTATEMENT: u64 = 30;

pub struct Advice {
    pub links: Links,
    /// `None` unless the whole graph goes by rows.
    by_rows: Once<Option<Arc<Pattern>>>,
    estimate: Once<Estimate>,
    /// `None` if no order keeps within the limits.
    best: Once<Option<Vec<usize>>>,
}

/// An elimination by approximate minimum degree, as if every link went both ways.
pub struct Estimate {
    order: Vec<usize>,
    pub entries: u64,
    pub work: u64,
}

/// Some of the states of a graph, with their links among each other.
pub struct Part {
    pub links: Links,
    /// In order, which of the graph's states each is.
    pub states: Vec<usize>,
}

impl Advice {
    pub fn new(links: Links) -> Arc<Self> {
        Arc::new(Self { links, by_rows: Once::default(), estimate: Once::default(), best: Once::default() })
    }

    /// Whether its factors are neither small nor thin.
    pub fn fills_in(&self) -> bool {
        self.by_rows().is_none()
    }

    fn by_rows(&self) -> Option<&Arc<Pattern>> {
        self.by_rows.get_or_init(|| Pattern::by_rows(&self.links).map(Arc::new)).as_ref()
    }

    pub fn whole(self: &Arc<Self>, purpose: Purpose) -> Arc<Pattern> {
        let all = || Part { links: self.links.clone(), states: (0..self.links.size()).collect() };
        self.by_rows().cloned().unwrap_or_else(|| Arc::new(self.for_filling(all(), purpose)))
    }

    /// A part that lacks more than a tenth of the states may be of quite another kind, and is looked at afresh.
    pub fn pattern(self: &Arc<Self>, part: Part, purpose: Purpose) -> Arc<Pattern> {
        if 10 * part.states.len() >= 9 * self.links.size() && self.fills_in() {
            return Arc::new(self.for_filling(part, purpose));
        }
        Self::new(part.links).whole(purpose)
    }

    fn for_filling(self: &Arc<Self>, part: Part, purpose: Purpose) -> Pattern {
        let is_light = || self.links.entries() <= MOST_ENTRIES_TO_ESTIMATE && self.is_light();
        if purpose != Purpose::Iteration || is_light() {
            return self.eliminating(&part, purpose);
        }
        let method = Method::Iteration(Box::new(Iteration::new(self.clone(), part.states)));
        Pattern::laid_out((0..part.links.size()).collect(), &part.links, purpose, method)
    }

    pub(super) fn eliminating(&self, part: &Part, purpose: Purpose) -> Pattern {
        let eliminated = self.best().and_then(|order| {
            let order: Vec<usize> = order.iter().filter_map(|state| part.states.binary_search(state).ok()).collect();
            let links = part.links.renumbered(&order);
            let panels = Panels::new(&links, MOST_ENTRIES, MOST_WORK)?;
            Some(Pattern::laid_out(order, &links, purpose, Method::Panels(panels)))
        });
        eliminated.unwrap_or_else(|| {
            let beyond = Method::Beyond { entries: self.estimate().entries, work: self.estimate().work };
            Pattern::laid_out((0..part.links.size()).collect(), &part.links, purpose, beyond)
        })
    }

    pub fn estimate(&self) -> &Estimate {
        self.estimate.get_or_init(|| {
            let (order, statistics) = self.ordered(feral_amd::amd_order_with_stats);
            let entries = 2 * statistics.ndiv + order.len() as u64;
            Estimate { order: as_states(order), entries, work: statistics.nms_lu }
        })
    }

    pub fn work_per_entry(&self) -> u64 {
        self.estimate().work / self.links.entries() as u64
    }

    fn is_light(&self) -> bool {
        self.work_per_entry() < LIGHT_WORK_PER_ENTRY
    }

    pub fn can_eliminate(&self) -> bool {
        self.best().is_some()
    }

    /// The better of minimum degree and nested dissection.
    fn best(&self) -> Option<&Vec<usize>> {
        let choose = || {
            let by_degree = &self.estimate().order;
            if self.is_light() {
                return Some(by_degree.clone());
            } else if self.estimate().work > MOST_OVERSTATEMENT * MOST_WORK {
                return None;
            }
            let work = |order, most| Some(Panels::new(&self.links.renumbered(order), MOST_ENTRIES, most)?.work);
            let dissected = as_states(self.ordered(feral_metis::metis_order));
            let least = work(&dissected, MOST_WORK);
            match work(by_degree, least.unwrap_or(MOST_WORK)) {
                Some(_) => Some(by_degree.clone()),
                None => least.map(|_| dissected.clone()),
            }
        };
        self.best.get_or_init(choose).as_ref()
    }

    fn ordered<T>(&self, order: impl FnOnce(&CscPattern) -> Result<T, feral_amd::OrderingError>) -> T {
        checkpoint();
        let neighbours = self.links.both_ways();
        let [starts, targets] = [&neighbours.starts, &neighbours.targets].map(|list| bytemuck::cast_slice(list));
        let matrix = CscPattern::new(neighbours.size(), starts, targets).expect("the lists fit each other");
        order(&matrix).expect("the graph is symmetric and sorted")
    }
}

fn as_states(order: Vec<i32>) -> Vec<usize> {
    order.into_iter().map(|state| state as usize).collect()
}
