//! The numbers of the factors. Each is one chain of multiply-adds, whatever the vector unit.

use super::{Mask, Panels, Source, Supernode, WIDTH, lanes_in};
use crate::math::Field;
use crate::math::lu::Pattern;
use crate::support::cancel::checkpoint;

/// So many columns of a panel stay in the fastest cache while its own rows act on them.
const CACHED_COLUMNS: usize = 64;

/// One number for each row of a panel.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Column<F>([F; WIDTH]);

impl<F: Field> Column<F> {
    #[inline(always)]
    fn add(&mut self, column: &Self, factor: F) {
        // This emits nothing. It keeps the compiler from vectorising a loop over columns, which it would do by gathers.
        std::hint::black_box(());
        for (sum, entry) in self.0.iter_mut().zip(column.0) {
            *sum = entry.times_plus(factor, *sum);
        }
    }
}

struct Elimination<'a, F> {
    panels: &'a Panels,
    factors: &'a mut [F],
    zero: Column<F>,
    /// By row, once it is eliminated.
    leaks: Vec<F>,
    pivots: &'a mut [F],
    /// The panel at hand, by column, and its leaks.
    panel: Vec<Column<F>>,
    leak: Column<F>,
    /// By row of the source at hand.
    multipliers: [Column<F>; WIDTH],
}

impl Panels {
    /// `given` is laid out by the pattern. `COLUMNS` are updated at once; with none, idle lanes are passed over instead.
    ///
    /// # Panics
    /// If a slice does not fit.
    #[inline(always)]
    pub fn factor<F: Field, const COLUMNS: usize>(
        &self,
        pattern: &Pattern,
        given: &[F],
        factors: &mut [F],
        pivots: &mut [F],
    ) {
        assert_eq!((given.len(), factors.len(), pivots.len()), (pattern.entries(), self.entries, self.size));
        let Some(zero) = given.first().map(|entry| Column([entry.lift(0.0); WIDTH])) else { return };
        let mut elimination = Elimination {
            panels: self,
            factors,
            zero,
            leaks: pivots.to_vec(),
            pivots,
            panel: vec![zero; self.size],
            leak: zero,
            multipliers: [zero; WIDTH],
        };
        for (number, first) in (0..self.size).step_by(WIDTH).enumerate() {
            checkpoint();
            elimination.load(pattern, given, first);
            let sources = self.sources_of(number);
            let supernode = |source: &Source| &self.supernodes[source.supernode as usize];
            let (earlier, own) = sources.split_at(sources.partition_point(|it| supernode(it).steps().start < first));
            for source in earlier {
                elimination.apply::<COLUMNS>(source, supernode(source));
                elimination.keep_multipliers(source, supernode(source));
            }
            for source in own {
                elimination.eliminate(supernode(source));
                elimination.keep_multipliers(source, supernode(source));
            }
            for source in own {
                for &column in self.beyond(supernode(source)) {
                    elimination.panel[column as usize] = zero;
                }
            }
        }
    }
}

impl<F: Field> Elimination<'_, F> {
    #[inline(always)]
    fn load(&mut self, pattern: &Pattern, given: &[F], first: usize) {
        self.leak = self.zero;
        for (lane, row) in (first..pattern.size()).take(WIDTH).enumerate() {
            // What gathers on the diagonal is a return to the same state, and is never read.
            for at in pattern.row(row) {
                self.panel[pattern.column(at)].0[lane] = given[at];
            }
            self.leak.0[lane] = given[pattern.diagonal(row)];
        }
    }

    /// Leads the panel's jumps into an earlier supernode on to where they go from there.
    #[inline(always)]
    fn apply<const COLUMNS: usize>(&mut self, source: &Source, supernode: &Supernode) {
        let rows = supernode.rows as usize;
        let skipped = usize::from(source.skipped);
        let (square, rest) = self.factors[supernode.block()].split_at(rows * rows);
        for row in skipped..rows {
            let step = supernode.first as usize + row;
            let column = &square[row * rows..][..=row];
            let mut sum = std::mem::replace(&mut self.panel[step], self.zero);
            for (multiplier, &rate) in self.multipliers[skipped..row].iter().zip(&column[skipped..]) {
                sum.add(multiplier, rate);
            }
            let mut multiplier = self.zero;
            multiplier.add(&sum, column[row]);
            self.leak.add(&multiplier, self.leaks[step]);
            self.multipliers[row] = multiplier;
        }

        let product = Product { multipliers: &self.multipliers[skipped..rows], rows };
        let columns = self.panels.beyond(supernode);
        if COLUMNS == 0 {
            return product.add_in_lanes(source.lanes, columns, rest, &mut self.panel);
        }
        let in_groups = columns.len() / COLUMNS * COLUMNS;
        product.add::<COLUMNS>(&columns[..in_groups], rest, &mut self.panel);
        product.add::<1>(&columns[in_groups..], &rest[in_groups * rows..], &mut self.panel);
    }

    /// Finishes the rows of one of the panel's own supernodes, and applies them to its later rows.
    #[inline(always)]
    fn eliminate(&mut self, supernode: &Supernode) {
        let steps = supernode.steps();
        let rows = steps.len();
        let first_lane = steps.start % WIDTH;
        let beyond = self.panels.beyond(supernode);
        let (square, rest) = self.factors[supernode.block()].split_at_mut(rows * rows);
        let one = self.zero.0[0].lift(1.0);
        // All that leaves the supernode counts as one column, until the multipliers are known.
        let mut outward = self.leak;
        for &column in beyond {
            outward.add(&self.panel[column as usize], one);
        }
        for (row, step) in steps.clone().enumerate() {
            let lane = first_lane + row;
            let later = &mut self.panel[step + 1..steps.end];
            let pivot = later.iter().fold(outward.0[lane], |sum, column| sum + column.0[lane]);
            self.pivots[step] = pivot;
            self.leaks[step] = self.leak.0[lane];
            square[row * rows + row] = one / pivot;

            let mut multiplier = self.zero;
            multiplier.add(&std::mem::replace(&mut self.panel[step], self.zero), square[row * rows + row]);
            multiplier.0[..=lane].copy_from_slice(&self.zero.0[..=lane]);
            self.leak.add(&multiplier, self.leaks[step]);
            outward.add(&multiplier, outward.0[lane]);
            for (index, column) in self.panel[step + 1..steps.end].iter_mut().enumerate() {
                square[(row + 1 + index) * rows + row] = column.0[lane];
                column.add(&multiplier, column.0[lane]);
            }
            self.multipliers[row] = multiplier;
        }

        for (columns, block) in beyond.chunks(CACHED_COLUMNS).zip(rest.chunks_mut(CACHED_COLUMNS * rows)) {
            for (row, multiplier) in self.multipliers[..rows].iter().enumerate() {
                for (&column, rates) in columns.iter().zip(block.chunks_exact_mut(rows)) {
                    let column = &mut self.panel[column as usize];
                    rates[row] = column.0[(first_lane + row) % WIDTH];
                    column.add(multiplier, rates[row]);
                }
            }
        }
    }

    #[inline(always)]
    fn keep_multipliers(&mut self, source: &Source, supernode: &Supernode) {
        let places = &mut self.factors[source.multipliers(supernode)];
        let multipliers = &self.multipliers[usize::from(source.skipped)..];
        if source.lanes == Mask::MAX {
            for (places, multiplier) in places.as_chunks_mut().0.iter_mut().zip(multipliers) {
                *places = multiplier.0;
            }
        } else if source.lanes != 0 {
            for (places, multiplier) in places.chunks_exact_mut(source.lanes.count_ones() as usize).zip(multipliers) {
                for (place, lane) in places.iter_mut().zip(lanes_in(source.lanes)) {
                    *place = multiplier.0[lane];
                }
            }
        }
    }
}

/// The multipliers of a supernode's last rows, times those rows. Nearly all the time goes here.
struct Product<'a, F> {
    multipliers: &'a [Column<F>],
    /// All that the supernode has.
    rows: usize,
}

impl<F: Field> Product<'_, F> {
    /// `COLUMNS` at a time, which stay in registers.
    #[inline(always)]
    fn add<const COLUMNS: usize>(&self, columns: &[u32], block: &[F], panel: &mut [Column<F>]) {
        let count = self.multipliers.len();
        for (columns, block) in columns.chunks_exact(COLUMNS).zip(block.chunks_exact(COLUMNS * self.rows)) {
            let mut sums = [self.multipliers[0]; COLUMNS];
            let mut rates = [&block[..count]; COLUMNS];
            for index in 0..COLUMNS {
                sums[index] = panel[columns[index] as usize];
                rates[index] = &block[(index + 1) * self.rows - count..][..count];
            }
            for (row, &multiplier) in self.multipliers.iter().enumerate() {
                for index in 0..COLUMNS {
                    for lane in 0..WIDTH {
                        sums[index].0[lane] = multiplier.0[lane].times_plus(rates[index][row], sums[index].0[lane]);
                    }
                }
            }
            for index in 0..COLUMNS {
                panel[columns[index] as usize] = sums[index];
            }
        }
    }

    fn add_in_lanes(&self, lanes: Mask, columns: &[u32], block: &[F], panel: &mut [Column<F>]) {
        checkpoint();
        for (&column, rates) in columns.iter().zip(block.chunks_exact(self.rows)) {
            let sums = &mut panel[column as usize].0;
            for (multiplier, &rate) in self.multipliers.iter().zip(&rates[self.rows - self.multipliers.len()..]) {
                for lane in lanes_in(lanes) {
                    sums[lane] = multiplier.0[lane].times_plus(rate, sums[lane]);
                }
            }
        }
    }
}
