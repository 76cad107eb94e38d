//! An elimination in any arithmetic, by whichever method its pattern has.

use super::{Method, Pattern, Side, factored, solve, solve_transposed};
use crate::math::{Complex, Field};

/// The limits of an elimination in wide numbers: about a minute's multiplications of words, and its memory.
pub const MOST_WIDE_WORK: f64 = 4e10;
const MOST_BYTES: usize = 4 << 30;

pub struct Factors<F> {
    entries: Vec<F>,
    pub pivots: Vec<F>,
}

impl<F: Field> Factors<F> {
    /// `None` if the pattern is not one for elimination, or that is beyond the limits for such numbers.
    pub fn new(pattern: &Pattern, given: Vec<F>) -> Option<Self> {
        Self::within(MOST_WIDE_WORK, pattern, given)
    }

    pub fn within(most_work: f64, pattern: &Pattern, mut given: Vec<F>) -> Option<Self> {
        let words = size_of::<F>().div_ceil(8) as f64;
        // A product takes the square of the words, of which the first few cost little beside the rest.
        let cost = words.max(words * words / 8.0);
        let is_affordable =
            || pattern.work() as f64 * cost <= most_work && pattern.numbers_kept() * size_of::<F>() <= MOST_BYTES;
        match &pattern.method {
            Method::Rows => Some(Self { pivots: factored(pattern, &mut given), entries: given }),
            Method::Panels(panels) if is_affordable() => {
                let mut entries = vec![given[0]; panels.entries];
                let mut pivots = given[..pattern.size()].to_vec();
                panels.factor::<F, 0>(pattern, &given, &mut entries, &mut pivots);
                Some(Self { entries, pivots })
            }
            Method::Panels(_) | Method::Iteration(_) | Method::Beyond { .. } => None,
        }
    }

    pub fn solve(&self, pattern: &Pattern, side: Side, x: &mut [F]) {
        match (&pattern.method, side) {
            (Method::Panels(panels), _) => panels.solve(side, &self.entries, x),
            (_, Side::Right) => solve(pattern, &self.entries, x),
            (_, Side::Left) => solve_transposed(pattern, &self.entries, x),
        }
    }
}

/// Factors and solves. `parts` are the entries and then the right-hand side, and like the result are pairs of real and
/// imaginary parts.
pub fn complex_solve<F: Field>(pattern: &Pattern, parts: &[F]) -> Option<Vec<F>> {
    let mut entries: Vec<_> = parts.chunks_exact(2).map(|part| Complex { re: part[0], im: part[1] }).collect();
    let mut x = entries.split_off(pattern.entries());
    Factors::new(pattern, entries)?.solve(pattern, Side::Right, &mut x);
    Some(x.iter().flat_map(|z| [z.re, z.im]).collect())
}
