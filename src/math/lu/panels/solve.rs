//! Solves with the factors of an elimination by panels.

use super::{Mask, Panels, Source, WIDTH, lanes_in};
use crate::math::Field;
use crate::math::lu::Side;
use crate::support::cancel::checkpoint;

/// In supernodes.
const CHECKPOINT_SPACING: usize = 256;

impl Panels {
    /// Replaces `x` by the solution.
    #[inline(always)]
    pub fn solve<F: Field>(&self, side: Side, factors: &[F], x: &mut [F]) {
        assert_eq!((factors.len(), x.len()), (self.entries, self.size));
        let panels = 0..self.source_ends.len();
        let supernodes = 0..self.supernodes.len();
        match side {
            Side::Right => {
                for panel in panels {
                    checkpoint();
                    for source in self.sources_of(panel) {
                        self.gather_lower(source, panel * WIDTH, factors, x);
                    }
                }
                for number in supernodes.rev() {
                    self.gather_upper(number, factors, x);
                }
            }
            Side::Left => {
                for number in supernodes {
                    self.scatter_upper(number, factors, x);
                }
                for panel in panels.rev() {
                    checkpoint();
                    for source in self.sources_of(panel).iter().rev() {
                        self.scatter_lower(source, panel * WIDTH, factors, x);
                    }
                }
            }
        }
    }

    /// The rows of a source that play a part, each with its multipliers.
    #[inline(always)]
    fn rows_of<'a, F>(&self, source: &Source, factors: &'a [F]) -> impl DoubleEndedIterator<Item = (usize, &'a [F])> {
        let supernode = &self.supernodes[source.supernode as usize];
        let steps = supernode.steps().start + usize::from(source.skipped)..supernode.steps().end;
        steps.zip(factors[source.multipliers(supernode)].chunks_exact(source.lanes.count_ones().max(1) as usize))
    }

    #[inline(always)]
    fn gather_lower<F: Field>(&self, source: &Source, first: usize, factors: &[F], x: &mut [F]) {
        for (step, multipliers) in self.rows_of(source, factors) {
            let amount = x[step];
            if source.lanes == Mask::MAX {
                add_multiple(&mut x[first..][..WIDTH], multipliers, amount);
                continue;
            }
            for (multiplier, lane) in multipliers.iter().zip(lanes_in(source.lanes)) {
                x[first + lane] = multiplier.times_plus(amount, x[first + lane]);
            }
        }
    }

    #[inline(always)]
    fn scatter_lower<F: Field>(&self, source: &Source, first: usize, factors: &[F], x: &mut [F]) {
        for (step, multipliers) in self.rows_of(source, factors).rev() {
            let mut sum = x[step];
            if source.lanes == Mask::MAX {
                sum = plus_products(sum, multipliers, &x[first..][..WIDTH]);
            } else {
                for (multiplier, lane) in multipliers.iter().zip(lanes_in(source.lanes)) {
                    sum = multiplier.times_plus(x[first + lane], sum);
                }
            }
            x[step] = sum;
        }
    }

    #[inline(always)]
    fn gather_upper<F: Field>(&self, number: usize, factors: &[F], x: &mut [F]) {
        if number.is_multiple_of(CHECKPOINT_SPACING) {
            checkpoint();
        }
        let supernode = &self.supernodes[number];
        let rows = supernode.rows as usize;
        let (square, rest) = factors[supernode.block()].split_at(rows * rows);
        let mut own = [x[0]; WIDTH];
        let own = &mut own[..rows];
        own.copy_from_slice(&x[supernode.steps()]);
        for (&column, rates) in self.beyond(supernode).iter().zip(rest.chunks_exact(rows)) {
            add_multiple(own, rates, x[column as usize]);
        }
        for (row, rates) in square.chunks_exact(rows).enumerate().rev() {
            let amount = own[row] * rates[row];
            add_multiple(&mut own[..row], &rates[..row], amount);
            x[supernode.first as usize + row] = amount;
        }
    }

    #[inline(always)]
    fn scatter_upper<F: Field>(&self, number: usize, factors: &[F], x: &mut [F]) {
        if number.is_multiple_of(CHECKPOINT_SPACING) {
            checkpoint();
        }
        let supernode = &self.supernodes[number];
        let rows = supernode.rows as usize;
        let (square, rest) = factors[supernode.block()].split_at(rows * rows);
        let (own, later) = x[supernode.first as usize..].split_at_mut(rows);
        for (row, rates) in square.chunks_exact(rows).enumerate() {
            own[row] = plus_products(own[row], &rates[..row], &own[..row]) * rates[row];
        }
        for (&column, rates) in self.beyond(supernode).iter().zip(rest.chunks_exact(rows)) {
            let sum = &mut later[column as usize - supernode.steps().end];
            *sum = plus_products(*sum, rates, own);
        }
    }
}

#[inline(always)]
fn add_multiple<F: Field>(sums: &mut [F], terms: &[F], factor: F) {
    if let (Ok(sums), Ok(terms)) = (<&mut [F; WIDTH]>::try_from(&mut *sums), <&[F; WIDTH]>::try_from(terms)) {
        let mut added = *sums;
        for lane in 0..WIDTH {
            added[lane] = terms[lane].times_plus(factor, added[lane]);
        }
        *sums = added;
        return;
    }
    for (sum, term) in sums.iter_mut().zip(terms) {
        *sum = term.times_plus(factor, *sum);
    }
}

/// A whole panel's are added as a tree, which vectorises.
#[inline(always)]
fn plus_products<F: Field>(sum: F, a: &[F], b: &[F]) -> F {
    const PARTS: usize = 4;
    let (Ok(a), Ok(b)) = (<&[F; WIDTH]>::try_from(a), <&[F; WIDTH]>::try_from(b)) else {
        return a.iter().zip(b).fold(sum, |sum, (a, &b)| a.times_plus(b, sum));
    };
    let mut parts = [sum.lift(0.0); PARTS];
    for lane in 0..WIDTH {
        parts[lane % PARTS] = a[lane].times_plus(b[lane], parts[lane % PARTS]);
    }
    sum + ((parts[0] + parts[2]) + (parts[1] + parts[3]))
}
