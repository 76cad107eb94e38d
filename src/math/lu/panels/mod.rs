//! The supernodal form of the elimination, for factors that fill in.
//!
//! Rows are eliminated a *panel* at a time, one in each SIMD lane, so that every entry of `U` that is read serves them
//! all. Within a panel, successive rows with the same columns are one *supernode*, and act on later panels together, as
//! a dense product. Nothing is assumed symmetric.

mod analysis;
mod factor;
mod solve;

use std::ops::Range;

/// The rows of a panel: two of the widest registers.
const WIDTH: usize = 16;

/// A bit for each row of a panel.
type Mask = u16;

/// Where the entries of the factors are. It is the same at every point.
#[derive(Debug, Default)]
pub struct Panels {
    size: usize,
    supernodes: Vec<Supernode>,
    /// The sorted lists that the supernodes refer to.
    columns: Vec<u32>,
    sources: Vec<Source>,
    /// By panel, where its sources end.
    source_ends: Vec<u32>,
    /// The numbers that the factors take.
    pub entries: usize,
    /// The multiplications of one factorisation, those of idle lanes included.
    pub work: u64,
}

/// Its part of `U` is stored by columns: its own, with the reciprocal pivots on the diagonal, and then those `beyond`.
#[derive(Clone, Debug)]
struct Supernode {
    first: u32,
    rows: u32,
    beyond: Range<u32>,
    offset: u32,
}

/// A supernode that acts on a panel, of which it may be a part. Each of its rows has a multiplier for each of the `lanes`.
#[derive(Clone, Copy, Debug)]
struct Source {
    supernode: u32,
    offset: u32,
    /// Its rows before this one play no part.
    skipped: u16,
    lanes: Mask,
}

impl Supernode {
    #[inline(always)]
    fn steps(&self) -> Range<usize> {
        self.first as usize..(self.first + self.rows) as usize
    }

    #[inline(always)]
    fn block(&self) -> Range<usize> {
        let start = self.offset as usize;
        start..start + self.rows as usize * (self.rows as usize + self.beyond.len())
    }
}

impl Source {
    #[inline(always)]
    fn multipliers(&self, supernode: &Supernode) -> Range<usize> {
        let start = self.offset as usize;
        start..start + (supernode.rows as usize - usize::from(self.skipped)) * self.lanes.count_ones() as usize
    }
}

impl Panels {
    /// The factors, and the panel at hand.
    pub fn numbers_kept(&self) -> usize {
        self.entries + WIDTH * self.size
    }

    #[inline(always)]
    fn beyond(&self, supernode: &Supernode) -> &[u32] {
        &self.columns[supernode.beyond.start as usize..supernode.beyond.end as usize]
    }

    /// In the order of their rows.
    #[inline(always)]
    fn sources_of(&self, panel: usize) -> &[Source] {
        let start = panel.checked_sub(1).map_or(0, |previous| self.source_ends[previous]);
        &self.sources[start as usize..self.source_ends[panel] as usize]
    }
}

/// The lanes in a mask, in order.
#[inline(always)]
fn lanes_in(mut mask: Mask) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize % WIDTH);
        mask &= mask.wrapping_sub(1);
        lane
    })
}
