//! Approximate solves by iteration: BiCGStab, on the matrix divided by an incomplete factorisation.
//!
//! That factorisation changes only the diagonal, so one pass over the entries both multiplies and divides (Eisenstat).
//! Nothing here is trusted: a residual decides what a result is worth.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::advice::{Advice, MOST_ENTRIES, MOST_WORK, Part};
use super::links::Links;
use super::{Method, Pattern, Purpose, Side};
use crate::math::random::Random;
use crate::support::cancel::{Once, checkpoint};
use crate::support::simd::{Simd, Vectorised};

/// A multiplication here takes as long as so many in an elimination.
const SLOWNESS: u64 = 40;
/// So many passes over the matrix are granted without asking how long an elimination would take.
const FREE_PASSES: u64 = 120;
/// So many at most, for one solve with its bound.
const MOST_PASSES: u64 = 5000;
/// A diagonal entry of the incomplete factors keeps at least this part of the matrix's.
const LEAST_PIVOT_SHARE: f64 = 1e-6;
/// Sums have so many parts, which vectorises them with the same bits on every processor.
const PARTS: usize = 32;

/// What is the same at every point. Its methods take the pattern that it belongs to.
pub struct Iteration {
    advice: Arc<Advice>,
    /// Among those of the advice.
    states: Vec<usize>,
    /// For solves from the right, and from the left.
    sweeps: [Once<Sweeps>; 2],
    elimination: Once<Option<Pattern>>,
    /// That any solve has taken so far.
    most_passes: AtomicU64,
}

impl Iteration {
    /// Of a typical solve with its bound, in multiplications of an elimination.
    pub const USUAL_WORK_PER_ENTRY: u64 = 80 * SLOWNESS;
    /// About how many a solve with its bound holds at once.
    pub const VECTORS: usize = 20;

    pub(super) fn new(advice: Arc<Advice>, states: Vec<usize>) -> Self {
        Self {
            advice,
            states,
            sweeps: Default::default(),
            elimination: Once::default(),
            most_passes: AtomicU64::new(0),
        }
    }

    /// Whether so many passes are still quicker than an elimination.
    fn allows(&self, passes: u64) -> bool {
        let is_last_resort = || {
            let estimate = self.advice.estimate();
            estimate.work > MOST_WORK || estimate.entries > MOST_ENTRIES as u64
        };
        passes < FREE_PASSES
            || passes < MOST_PASSES && (passes * SLOWNESS < self.advice.work_per_entry() || is_last_resort())
    }

    /// Whether a solve that takes half as many passes again as any so far would be given up.
    pub fn is_near_its_limit(&self) -> bool {
        !self.allows(self.most_passes.load(Ordering::Relaxed) * 3 / 2)
    }

    /// The same matrix, for where iteration fails. Its states are the steps of `pattern`.
    pub(super) fn elimination(&self, pattern: &Pattern) -> Option<&Pattern> {
        let new = || {
            let links = Links::new(pattern.size(), pattern.places().map(|(row, column, _)| (row, column)));
            let eliminated = self.advice.eliminating(&Part { links, states: self.states.clone() }, Purpose::Solves);
            matches!(eliminated.method, Method::Panels(_)).then_some(eliminated)
        };
        self.elimination.get_or_init(new).as_ref()
    }
}

struct Sweeps {
    /// Of the entries before the diagonal, and of those after it.
    triangles: [Triangle; 2],
    /// The places of the entries before the diagonal that have an opposite, row by row.
    pairs: Vec<Pair>,
}

struct Pair {
    row: u32,
    place: u32,
    opposite: u32,
}

/// The entries on one side of the diagonal, by equation.
struct Triangle {
    starts: Vec<u32>,
    unknowns: Vec<u32>,
    /// In the pattern.
    places: Vec<u32>,
}

impl Sweeps {
    fn new(pattern: &Pattern, side: Side) -> Self {
        let triangles = [std::cmp::Ordering::Less, std::cmp::Ordering::Greater].map(|wanted| {
            let entries = pattern.places().map(|(row, column, _)| side.turned(row, column));
            let entries = entries.filter(|(equation, unknown)| unknown.cmp(equation) == wanted);
            let links = Links::new(pattern.size(), entries);
            let entries = links.edges().map(|(equation, unknown)| side.turned(equation, unknown));
            let places = entries.map(|(row, column)| pattern.position(row, column) as u32).collect();
            Triangle { starts: links.starts, unknowns: links.targets, places }
        });
        let mut pairs = Vec::new();
        for (row, column, place) in pattern.places().filter(|(row, column, _)| column < row) {
            if let Ok(offset) = pattern.columns[pattern.row(column)].binary_search(&(row as u32)) {
                let opposite = (pattern.row(column).start + offset) as u32;
                pairs.push(Pair { row: row as u32, place: place as u32, opposite });
            }
        }
        Self { triangles, pairs }
    }
}

/// The matrix at one point, from one side, with each equation divided by its pivot in the incomplete factors.
pub struct Krylov<'a> {
    iteration: &'a Iteration,
    sweeps: &'a Sweeps,
    /// By triangle.
    shares: [Vec<f64>; 2],
    inverse_pivots: Vec<f64>,
    /// The diagonal, less two.
    excess: Vec<f64>,
    passes: u64,
}

impl<'a> Krylov<'a> {
    pub fn new(iteration: &'a Iteration, pattern: &Pattern, rates: &[f64], side: Side) -> Self {
        let sweeps = iteration.sweeps[side as usize].get_or_init(|| Sweeps::new(pattern, side));
        let totals = pattern.totals(rates);
        let mut pivots = totals.clone();
        for &Pair { row, place, opposite } in &sweeps.pairs {
            let row = row as usize;
            let returning = rates[opposite as usize] / pivots[pattern.column(place as usize)];
            pivots[row] = (pivots[row] - rates[place as usize] * returning).max(LEAST_PIVOT_SHARE * totals[row]);
        }
        let inverse_pivots: Vec<f64> = pivots.into_iter().map(|pivot| 1.0 / pivot).collect();
        let shares = sweeps.triangles.each_ref().map(|triangle| {
            let mut shares: Vec<f64> = triangle.places.iter().map(|&at| rates[at as usize]).collect();
            for (ends, inverse) in triangle.starts.windows(2).zip(&inverse_pivots) {
                for share in &mut shares[ends[0] as usize..ends[1] as usize] {
                    *share *= inverse;
                }
            }
            shares
        });
        let excess = totals.iter().zip(&inverse_pivots).map(|(total, inverse)| total * inverse - 2.0).collect();
        Self { iteration, sweeps, shares, inverse_pivots, excess, passes: 0 }
    }

    /// Replaces `x` by a solution whose residual has shrunk by about this factor. False if the passes have run out.
    pub fn solve(&mut self, x: &mut [f64], shrinking: f64) -> bool {
        Simd::detect().run(Solving { krylov: self, x, shrinking });
        self.iteration.most_passes.fetch_max(self.passes, Ordering::Relaxed);
        self.iteration.allows(self.passes)
    }

    #[inline(always)]
    fn iterate(&mut self, x: &mut [f64], shrinking: f64) {
        let size = x.len();
        let mut residual: Vec<f64> = x.iter().zip(&self.inverse_pivots).map(|(given, it)| given * it).collect();
        self.sweep(0, 0..size, &mut residual, |_, own| own);
        // Squares must neither overflow nor underflow, whatever the unit of time.
        let unit = residual.iter().fold(f64::MIN_POSITIVE, |largest, entry| largest.max(entry.abs()));
        for entry in &mut residual {
            *entry /= unit;
        }
        // A right-hand side with few entries would soon be orthogonal to everything.
        let mut random = Random::new(self.passes, "shadow");
        let shadow: Vec<f64> = (0..size).map(|_| random.unit() - 0.25).collect();
        let target = shrinking * shrinking * dot(&residual, &residual);
        let mut direction = residual.clone();
        let mut overlap = dot(&shadow, &residual);
        let [mut pushed, mut smoothed, mut scratch] = [(); 3].map(|()| vec![0.0; size]);
        x.fill(0.0);
        while dot(&residual, &residual) > target && self.iteration.allows(self.passes) {
            checkpoint();
            self.multiply(&direction, &mut pushed, &mut scratch);
            let alpha = overlap / dot(&shadow, &pushed);
            if !alpha.is_normal() {
                break;
            }
            add(x, alpha, &direction);
            add(&mut residual, -alpha, &pushed);

            self.multiply(&residual, &mut smoothed, &mut scratch);
            let omega = dot(&smoothed, &residual) / dot(&smoothed, &smoothed);
            if !omega.is_normal() {
                break;
            }
            add(x, omega, &residual);
            add(&mut residual, -omega, &smoothed);

            let previous = std::mem::replace(&mut overlap, dot(&shadow, &residual));
            let beta = overlap / previous * (alpha / omega);
            for ((direction, residual), pushed) in direction.iter_mut().zip(&residual).zip(&pushed) {
                *direction = residual + beta * (*direction - omega * pushed);
            }
        }
        self.sweep(1, (0..size).rev(), x, |_, own| own * unit);
    }

    /// Begins the count of passes again, for work that goes on only while it gains digits.
    pub fn renew(&mut self) {
        self.passes = 0;
    }

    #[inline(always)]
    fn multiply(&mut self, v: &[f64], product: &mut [f64], scratch: &mut [f64]) {
        self.passes += 1;
        self.sweep(1, (0..v.len()).rev(), scratch, |equation, _| v[equation]);
        self.sweep(0, 0..v.len(), product, |equation, _| v[equation] + self.excess[equation] * scratch[equation]);
        add(product, 1.0, scratch);
    }

    /// Solves with one of the triangles. `given` makes an equation's right-hand side from what is in its place.
    ///
    /// Its rows are too short for vectors, which only slow it down.
    #[inline(never)]
    fn sweep(
        &self,
        triangle: usize,
        equations: impl Iterator<Item = usize>,
        x: &mut [f64],
        given: impl Fn(usize, f64) -> f64,
    ) {
        let Triangle { starts, unknowns, .. } = &self.sweeps.triangles[triangle];
        let shares = &self.shares[triangle][..unknowns.len()];
        for equation in equations {
            let mut sum = given(equation, x[equation]);
            let entries = starts[equation] as usize..starts[equation + 1] as usize;
            for (share, &unknown) in shares[entries.clone()].iter().zip(&unknowns[entries]) {
                sum += share * x[unknown as usize];
            }
            x[equation] = sum;
        }
    }
}

struct Solving<'a, 'b> {
    krylov: &'a mut Krylov<'b>,
    x: &'a mut [f64],
    shrinking: f64,
}

impl Vectorised for Solving<'_, '_> {
    #[inline(always)]
    fn run(self) {
        self.krylov.iterate(self.x, self.shrinking);
    }
}

#[inline(always)]
fn add(sums: &mut [f64], factor: f64, terms: &[f64]) {
    for (sum, term) in sums.iter_mut().zip(terms) {
        *sum += factor * term;
    }
}

#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (a, rest_of_a) = a.as_chunks::<PARTS>();
    let (b, rest_of_b) = b.as_chunks::<PARTS>();
    let mut parts = [0.0; PARTS];
    for (a, b) in a.iter().zip(b) {
        for part in 0..PARTS {
            parts[part] += a[part] * b[part];
        }
    }
    parts.into_iter().chain(rest_of_a.iter().zip(rest_of_b).map(|(a, b)| a * b)).sum()
}
