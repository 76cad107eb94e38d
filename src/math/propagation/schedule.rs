//! How long a step is, how many terms a series takes, and by which way a time is reached.
//!
//! All of it follows from the wiring, the kind of number and the count of steps, and so is the same in any batch.

use std::f64::consts::LN_2;
use std::ops::Range;
use std::sync::Arc;

use super::Wiring;
use super::rows::TILE;
use crate::math::Real;

/// Up to this many components, the matrices of a set of SIMD lanes fit the fastest caches.
pub const MOST_IN_LANES: usize = 20;
/// More steps than this could not be counted in an f64.
pub const MOST_STEPS: f64 = 1e306;
/// A walk in f64 gains up to a rounding for each unit of `Λ t`, and so goes no further than this.
const MOST_WALKED: f64 = 1e6;
/// In f64, a series over many states leaves out the paths that are less likely than this power of one half.
pub const TRUNCATION_FLOOR_BITS: i64 = 665;
/// From this many components on, no square would fit, and the terms of a series are added up without being kept.
pub(super) const LEAST_STREAMED: usize = 20_000;
/// For the squares of one ladder, or for the terms of one series.
const MOST_BYTES: f64 = 2e9;

/// What is asked of a kind of number, and what it costs.
#[derive(Clone, Copy)]
pub struct Effort {
    /// A series leaves out at most this power of one half, relative to each component.
    bits: i64,
    /// The same in absolute terms, and the size from which that is enough.
    floor_bits: i64,
    least_floored_size: usize,
    /// How much quicker a multiplication is in the square of a large matrix than in a walk.
    dense_advantage: f64,
    /// Multiplications of a walk that take about a minute.
    most_work: f64,
    /// Of `Λ t`.
    most_walked: f64,
    longest_step: f64,
    /// By which a sum may be scaled up, and still leave the range for the amounts in it.
    most_bits_of_scale: u32,
    bytes: usize,
}

impl Effort {
    pub const KERNEL: Self = Self { dense_advantage: 24.0, ..Self::F64 };
    const F64: Self = Self {
        bits: 48,
        floor_bits: TRUNCATION_FLOOR_BITS,
        least_floored_size: MOST_IN_LANES + 1,
        dense_advantage: 2.0,
        most_work: 5e10,
        most_walked: MOST_WALKED,
        // A series grows by its exponential.
        longest_step: 128.0,
        most_bits_of_scale: 500,
        bytes: size_of::<f64>(),
    };

    /// For single numbers of so many bits and bytes.
    pub fn of(bits: i64, bytes: usize) -> Self {
        if bytes == size_of::<f64>() {
            return Self::F64;
        }
        let words = (bits / 64) as f64;
        Self {
            bits,
            // At 128 bits this is below every f64, and a result that needs more gets it with the next precision.
            floor_bits: 10 * bits,
            least_floored_size: 2000,
            dense_advantage: 1.0,
            most_work: 1e10 / (1.0 + words * words / 4.0),
            most_walked: f64::INFINITY,
            longest_step: 512.0,
            most_bits_of_scale: u32::MAX,
            bytes,
        }
    }
}

/// How the whole steps of a time are taken.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Way {
    /// By the first so many squares.
    Squares(usize),
    /// One by one, each a series on the vector. That suits a large sparse system at a short time.
    Walk(usize),
}

pub struct Schedule {
    pub wiring: Arc<Wiring>,
    pub(super) size: usize,
    /// The length of a padded row.
    pub stride: usize,
    /// The same for a term of a series, which has one entry more.
    pub(super) term_stride: usize,
    pub(super) rows: Vec<Row>,
    /// For each entry of the sparse matrix, where the row of its column begins in a dense one.
    pub(super) starts: Vec<usize>,
    /// For each column of the sparse matrix, the row and the index of each entry.
    pub(super) columns: Vec<Vec<(u32, u32)>>,
    /// `Λ` times the length of a step: a power of two.
    pub step: f64,
    /// The highest power in the series of a vector over a step.
    pub(super) vector_terms: u32,
    /// The matrix of a step is that of a part of it, squared so many times. The series of that part has so many terms.
    pub(super) halvings: u32,
    pub(super) matrix_terms: u32,
    /// If the series leave out whole paths, the power of one half that those weigh at most in each step.
    pub floor_bits: Option<i64>,
    effort: Effort,
}

pub(super) struct Row {
    pub couplings: Range<usize>,
    /// Among those of the sparse matrix: the diagonal, and then the couplings.
    pub entries: Range<usize>,
    pub layer: Range<usize>,
}

impl Schedule {
    pub fn new(wiring: Arc<Wiring>, effort: Effort) -> Self {
        let size = wiring.size();
        let step = match size {
            // Terms of both signs would cancel by the exponential of the step.
            _ if wiring.oscillates => 1.0,
            0..=MOST_IN_LANES => 1.0,
            // Long steps make the most of the terms that it takes to cross the system.
            100.. => ((size / 2).next_power_of_two() as f64).min(effort.longest_step),
            _ => 8.0,
        };
        // Any way between two components is a path without repeats, with loops hung on it.
        let for_loops = terms_until(step, effort.bits);
        let until_floor = terms_until(step, effort.floor_bits);
        let is_floored = size >= effort.least_floored_size && size as u32 + for_loops > until_floor;
        let vector_terms = if is_floored { until_floor } else { size as u32 - 1 + for_loops };
        let stride = size.next_multiple_of(TILE);
        let mut rows = Vec::new();
        let mut starts = Vec::new();
        let mut columns = vec![Vec::new(); size];
        for row in 0..size {
            let couplings = wiring.row(row);
            let first = starts.len();
            for column in
                std::iter::once(row).chain(wiring.couplings[couplings.clone()].iter().map(|&(_, to)| to as usize))
            {
                columns[column].push((row as u32, starts.len() as u32));
                starts.push(column * stride);
            }
            rows.push(Row { couplings, entries: first..starts.len(), layer: wiring.layer_of(row) });
        }
        let mut schedule = Self {
            wiring,
            size,
            stride,
            term_stride: (size + 1).next_multiple_of(TILE),
            rows,
            starts,
            columns,
            step,
            vector_terms,
            halvings: 0,
            matrix_terms: vector_terms,
            floor_bits: is_floored.then_some(effort.floor_bits),
            effort,
        };
        schedule.choose_halvings();
        schedule
    }

    /// Each halving costs a squaring, and saves terms.
    fn choose_halvings(&mut self) {
        const MOST_HALVINGS: u32 = 40;
        let path = f64::from(self.vector_terms.min(self.size as u32 - 1));
        let mut best = (self.first_square_work(), 0, self.matrix_terms);
        for halvings in 1..=MOST_HALVINGS {
            self.halvings = halvings;
            let is_enough =
                |terms: u32| log_truncation(path, self.step, halvings, terms) <= -self.effort.bits as f64 * LN_2;
            while self.matrix_terms > 1 && is_enough(self.matrix_terms - 1) {
                self.matrix_terms -= 1;
            }
            if self.first_square_work() < best.0 {
                best = (self.first_square_work(), halvings, self.matrix_terms);
            }
        }
        (_, self.halvings, self.matrix_terms) = best;
    }

    pub(super) fn streams(&self) -> bool {
        self.size >= LEAST_STREAMED
    }

    fn entries(&self) -> f64 {
        self.starts.len() as f64
    }

    /// In multiplications of a walk, like the next.
    fn squaring_work(&self) -> f64 {
        (self.size as f64).powi(3) / self.effort.dense_advantage
    }

    fn first_square_work(&self) -> f64 {
        // The series is summed times a factorial and a power of the number of parts. Where those are longer than a unit
        // of `Λ t`, that scales it down instead, and would bring underflow nearer.
        let bits_of_scale = self.matrix_terms * (self.halvings + self.matrix_terms.ilog2());
        if bits_of_scale > self.effort.most_bits_of_scale || f64::from(self.halvings) < self.step.log2() {
            return f64::INFINITY;
        }
        // A term runs on whole rows, but in a large system its speed is that of the memory.
        let advantage = self.effort.dense_advantage;
        let advantage = if self.size <= MOST_IN_LANES { advantage } else { advantage.sqrt() };
        let term = self.entries() * self.size as f64 / advantage;
        f64::from(self.matrix_terms) * term + f64::from(self.halvings) * self.squaring_work()
    }

    /// The most `Λ t`, within a factor of two, over which this system is ever walked in f64.
    pub fn longest_walk(wiring: &Arc<Wiring>) -> f64 {
        // Kernels square more quickly, and so walk less.
        let schedule = Self::new(wiring.clone(), Effort::F64);
        let lengths = (0..=MOST_WALKED.log2() as u32).map(|power| f64::from(1 << power));
        let is_walked = |&steps: &f64| !matches!(schedule.way(steps), Some(Way::Squares(_)));
        lengths.filter(is_walked).map(|steps| (2.0 * steps * schedule.step).min(MOST_WALKED)).fold(0.0, f64::max)
    }

    /// The quickest way to take so many whole steps, or `None` if each is beyond a limit of time or memory.
    #[inline]
    pub fn way(&self, steps: f64) -> Option<Way> {
        if !(0.0..=MOST_STEPS).contains(&steps) {
            return None;
        }
        let levels = steps.order().max(0) as usize;
        if self.size <= MOST_IN_LANES { Some(Way::Squares(levels)) } else { self.way_for_many_states(steps, levels) }
    }

    fn way_for_many_states(&self, steps: f64, levels: usize) -> Option<Way> {
        let row_bytes = (self.stride * self.effort.bytes) as f64;
        if self.streams() {
            let work = (steps + 1.0) * f64::from(self.vector_terms) * self.entries();
            let fits = steps * row_bytes <= MOST_BYTES && steps * self.step <= self.effort.most_walked;
            return (fits && work <= self.effort.most_work).then_some(Way::Walk(steps as usize));
        } else if f64::from(self.vector_terms) * row_bytes > MOST_BYTES {
            return None;
        } else if levels == 0 {
            return Some(Way::Squares(0));
        }
        let fits = (levels * self.size) as f64 * row_bytes <= MOST_BYTES;
        let by_squares = self.first_square_work() + (levels - 1) as f64 * self.squaring_work();
        let by_squares = if fits { by_squares } else { f64::INFINITY };
        let by_walk = steps * f64::from(self.vector_terms) * self.entries();
        let by_walk = if steps * self.step <= self.effort.most_walked { by_walk } else { f64::INFINITY };
        let way = if by_walk < by_squares { Way::Walk(steps as usize) } else { Way::Squares(levels) };
        (by_walk.min(by_squares) <= self.effort.most_work).then_some(way)
    }
}

/// The highest power that the series of `exp(x)` needs, for the rest to be below so many bits of the sum.
fn terms_until(x: f64, bits: i64) -> u32 {
    let mut log_term = 1.0 - x;
    for power in 1.. {
        log_term += libm::log(x / f64::from(power));
        // The rest is below a geometric series.
        let ratio = x / f64::from(power + 1);
        if ratio < 1.0 && log_term - libm::log1p(-ratio) <= -bits as f64 * LN_2 {
            return power - 1;
        }
    }
    unreachable!("a factorial outgrows any power")
}

/// The logarithm of a bound on the relative error of any entry, where each of `2^halvings` parts of a step is a series
/// of so many terms.
///
/// A way of `path` jumps and a Poisson number of others is lost if too many of them fall into one part. The mean number
/// of such sets of jumps is a coefficient of `(1 + x)^path exp(step x)`, which Cauchy's bound gives at the best `x`.
fn log_truncation(path: f64, step: f64, halvings: u32, terms: u32) -> f64 {
    let too_many = f64::from(terms + 1);
    let excess = path + step - too_many;
    let x = (libm::sqrt(excess * excess + 4.0 * step * too_many) - excess) / (2.0 * step);
    path * libm::log1p(x) + step * x - too_many * libm::log(x) - f64::from(halvings * terms) * LN_2
}
