//! Works out the structure of the factors, row by row.
//!
//! A row reaches the rows that it has entries for, and whatever those reach. Once a row has been seen both to reach a
//! supernode and to be reached by it, the supernode's later columns need not be followed again (Eisenstat and Liu).

use super::{Mask, Panels, Source, Supernode, WIDTH};
use crate::math::lu::links::Links;
use crate::support::cancel::checkpoint;

/// A supernode takes in a row with other columns, while at most one of so many of its entries is then a stored zero.
const ENTRIES_PER_ZERO: usize = 8;
const NO_ROW: u32 = u32::MAX;

/// What is known of a supernode while the rows after it are analysed.
#[derive(Clone, Copy)]
struct Use {
    /// How many of its columns must be followed.
    followed: u32,
    last_user: u32,
    /// These two are of the panel at hand.
    lanes: Mask,
    skipped: u16,
}

struct Analysis {
    panels: Panels,
    uses: Vec<Use>,
    supernode_of_row: Vec<u32>,
    /// By column, the last row that had it.
    last_rows: Vec<u32>,
    /// The stored zeros of the last supernode, which may still grow.
    zeros: usize,
    /// Of the row at hand: columns still to be looked at, its columns in `U`, and the supernodes that lead back to it.
    pending: Vec<u32>,
    upper: Vec<u32>,
    returning: Vec<(usize, u32)>,
    /// The supernodes that act on the panel at hand.
    acting: Vec<u32>,
}

impl Panels {
    /// The states are in the order of their elimination. `None` if the entries or the work would be more than the most.
    pub fn new(links: &Links, most_entries: usize, most_work: u64) -> Option<Self> {
        assert!(most_entries < u32::MAX as usize / 2, "offsets have 32 bits");
        let size = links.size();
        let mut analysis = Analysis {
            panels: Self { size, ..Self::default() },
            uses: Vec::new(),
            supernode_of_row: Vec::with_capacity(size),
            last_rows: vec![NO_ROW; size],
            zeros: 0,
            pending: Vec::new(),
            upper: Vec::new(),
            returning: Vec::new(),
            acting: Vec::new(),
        };
        for first in (0..size).step_by(WIDTH) {
            checkpoint();
            for row in first..size.min(first + WIDTH) {
                analysis.reach(row as u32, links.of(row));
                analysis.place(row as u32);
            }
            analysis.close_panel(first);
            if analysis.panels.entries > most_entries || analysis.panels.work > most_work {
                return None;
            }
        }
        Some(analysis.panels)
    }
}

impl Analysis {
    fn reach(&mut self, row: u32, given: &[u32]) {
        self.upper.clear();
        self.returning.clear();
        self.pending.extend(given);
        while let Some(column) = self.pending.pop() {
            if std::mem::replace(&mut self.last_rows[column as usize], row) == row {
                continue;
            } else if column > row {
                self.upper.push(column);
            } else if column < row {
                self.visit(row, column);
            }
        }
    }

    fn visit(&mut self, row: u32, earlier: u32) {
        let number = self.supernode_of_row[earlier as usize];
        let supernode = &self.panels.supernodes[number as usize];
        let usage = &mut self.uses[number as usize];
        usage.skipped = usage.skipped.min((earlier - supernode.first) as u16);
        if std::mem::replace(&mut usage.last_user, row) == row {
            return;
        } else if usage.lanes == 0 {
            self.acting.push(number);
        }
        usage.lanes |= 1 << (row as usize % WIDTH);
        let columns = self.panels.beyond(supernode);
        let columns = &columns[..columns.len().min(usage.followed as usize)];
        self.pending.extend(columns);
        self.returning.extend(columns.binary_search(&row).map(|at| (number as usize, at as u32 + 1)));
    }

    /// Adds the row to the last supernode, or begins a new one.
    fn place(&mut self, row: u32) {
        let is_joined = !(row as usize).is_multiple_of(WIDTH) && self.try_to_join(row);
        let Panels { supernodes, columns, .. } = &mut self.panels;
        if !is_joined {
            self.upper.sort_unstable();
            let start = columns.len() as u32;
            columns.extend(&self.upper);
            self.acting.push(supernodes.len() as u32);
            supernodes.push(Supernode { first: row, rows: 1, beyond: start..columns.len() as u32, offset: 0 });
            self.uses.push(Use { followed: u32::MAX, last_user: NO_ROW, lanes: 0, skipped: 0 });
            self.zeros = 0;
        }
        let own = supernodes.len() - 1;
        self.supernode_of_row.push(own as u32);
        for &(number, followed) in self.returning.iter().filter(|&&(number, _)| number != own) {
            self.uses[number].followed = followed;
        }
    }

    fn try_to_join(&mut self, row: u32) -> bool {
        let last = self.panels.supernodes.last().expect("the panel has an earlier row");
        let rows = last.rows as usize;
        let Some((_, known)) = self.panels.beyond(last).split_first().filter(|(next, _)| **next == row) else {
            return false;
        };
        let shared = known.iter().filter(|&&column| self.last_rows[column as usize] == row).count();
        let added = self.upper.len() - shared;
        let zeros = self.zeros + added * rows + known.len() - shared;
        if zeros * ENTRIES_PER_ZERO > (rows + 1) * (rows + known.len() + added) {
            return false;
        }
        self.zeros = zeros;
        self.upper.retain(|column| added > 0 && known.binary_search(column).is_err());

        let Panels { supernodes, columns, .. } = &mut self.panels;
        let last = supernodes.last_mut().expect("it has been looked at");
        columns.extend(&self.upper);
        last.rows += 1;
        last.beyond = last.beyond.start + 1..columns.len() as u32;
        if added > 0 {
            columns[last.beyond.start as usize..].sort();
        }
        true
    }

    fn close_panel(&mut self, first: usize) {
        let panels = &mut self.panels;
        self.acting.sort_unstable();
        self.acting.dedup();
        for number in self.acting.drain(..) {
            let supernode = &mut panels.supernodes[number as usize];
            let usage = &mut self.uses[number as usize];
            if supernode.first as usize >= first {
                supernode.offset = panels.entries as u32;
                panels.entries += supernode.block().len();
            }
            let source =
                Source { supernode: number, offset: panels.entries as u32, skipped: usage.skipped, lanes: usage.lanes };
            panels.entries += source.multipliers(supernode).len();
            let rows = supernode.rows as usize - usize::from(source.skipped);
            panels.work += (WIDTH * rows * (rows.div_ceil(2) + supernode.beyond.len())) as u64;
            panels.sources.push(source);
            usage.lanes = 0;
            usage.skipped = u16::MAX;
        }
        panels.source_ends.push(panels.sources.len() as u32);
    }
}
