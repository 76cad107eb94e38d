use std::sync::Arc;

use super::advice::Part;
use super::pivoted::{Pivoted, largest};
use super::refinement::{Matrix, Rough, refined};
use super::*;
use crate::math::random::Random;
use crate::math::{Real, Wide};
use crate::support::simd::Simd;

fn pattern_of(size: usize, edges: impl Iterator<Item = (usize, usize)>) -> Arc<Pattern> {
    Advice::new(Links::new(size, edges)).whole(Purpose::Pivots)
}

/// A process that leaks, with rates over so many decades.
struct Process {
    rates: Vec<(usize, usize, f64)>,
    leaks: Vec<f64>,
}

impl Process {
    /// A ring, on which other jumps of up to some length go one way or both.
    fn random(random: &mut Random, size: usize, reach: usize, decades: f64) -> Self {
        let mut edges: Vec<_> = (0..size).map(|state| (state, (state + 1) % size)).collect();
        for _ in 0..2 * size {
            let from = random.below(size as u64) as usize;
            let to = (from + size - random.below(reach as u64) as usize) % size;
            edges.push((from, to));
            edges.extend((random.unit() < 0.5).then_some((to, from)));
        }
        let mut rate = || 10f64.powf(decades * (random.unit() - 0.5));
        let rates = edges.into_iter().filter(|(from, to)| from != to).map(|(from, to)| (from, to, rate())).collect();
        Self { rates, leaks: (0..size).map(|state| if state % 50 == 0 { rate() } else { 0.0 }).collect() }
    }

    fn advice(&self) -> Arc<Advice> {
        Advice::new(Links::new(self.leaks.len(), self.rates.iter().map(|&(from, to, _)| (from, to))))
    }

    /// However few its entries are.
    fn by_panels(&self, purpose: Purpose) -> Arc<Pattern> {
        let advice = self.advice();
        let whole = Part { links: advice.links.clone(), states: (0..self.leaks.len()).collect() };
        let pattern = advice.eliminating(&whole, purpose);
        assert!(matches!(pattern.method, Method::Panels(_)));
        Arc::new(pattern)
    }

    fn entries<R: Real>(&self, pattern: &Pattern) -> Vec<R> {
        let steps = steps_of(&pattern.order);
        let mut entries = vec![R::from(0.0); pattern.entries()];
        let leaks = self.leaks.iter().enumerate().map(|(state, &leak)| (state, state, leak));
        for (from, to, rate) in self.rates.iter().copied().chain(leaks) {
            let entry = &mut entries[pattern.position(steps[from], steps[to])];
            *entry = *entry + rate.into();
        }
        entries
    }

    /// By state, the solution and any bounds.
    fn solved<R: Real>(&self, pattern: &Arc<Pattern>, simd: Simd, side: Side, given: &[f64]) -> (Vec<R>, Vec<R>) {
        let mut solver = Solver::new(pattern.clone(), simd);
        assert!(solver.factor(self.entries(pattern)));
        let mut x: Vec<R> = pattern.order.iter().map(|&state| given[state].into()).collect();
        let bounds = match solver.solve(side, &mut x) {
            Accuracy::Within(bounds) => bounds.into_iter().map(R::from_extended).collect(),
            Accuracy::Full => vec![R::from(0.0); x.len()],
            Accuracy::None => panic!("there is no solution"),
        };
        let by_state = |by_step: Vec<R>| steps_of(&pattern.order).into_iter().map(|step| by_step[step]).collect();
        (by_state(x), by_state(bounds))
    }
}

#[test]
fn solves_invert_the_matrix_from_either_side() {
    let mut random = Random::new(0, "lu");
    for (size, density) in [(1, 1.0), (2, 1.0), (9, 0.3), (17, 1.0), (18, 1.0), (40, 0.08), (40, 0.5)] {
        let pairs = (0..size).flat_map(|i| (0..size).map(move |j| (i, j)));
        let edges: Vec<_> = pairs.filter(|(i, j)| i != j && random.unit() < density).collect();
        let pattern = pattern_of(size, edges.iter().copied());
        let step = |state| pattern.order.iter().position(|&other| other == state).unwrap();

        let mut entries = vec![0.0; pattern.entries()];
        let mut matrix = vec![vec![0.0; size]; size];
        for (i, j) in edges.iter().map(|&(from, to)| (step(from), step(to))).chain((0..size).map(|i| (i, i))) {
            let rate = random.unit();
            entries[pattern.position(i, j)] = rate;
            matrix[i][j] -= if i == j { 0.0 } else { rate };
            matrix[i][i] += rate;
        }
        factor(&pattern, &mut entries, &mut vec![0.0; size], &mut vec![0.0; 2 * size]);

        let given: Vec<f64> = (0..size).map(|_| random.unit()).collect();
        let mut right = given.clone();
        let mut left = given.clone();
        let mut dense = given.clone();
        solve(&pattern, &entries, &mut right);
        solve_transposed(&pattern, &entries, &mut left);
        Pivoted::new(matrix.concat(), largest).solve(&mut dense);
        for i in 0..size {
            assert!(((0..size).map(|j| matrix[i][j] * right[j]).sum::<f64>() - given[i]).abs() < 1e-12);
            assert!(((0..size).map(|j| left[j] * matrix[j][i]).sum::<f64>() - given[i]).abs() < 1e-12);
            assert!((dense[i] / right[i] - 1.0).abs() < 1e-11);
        }
    }
}

#[test]
fn chains_and_stars_have_no_fill_however_they_are_numbered() {
    let both_ways = |(a, b)| [(a, b), (b, a)];
    let shuffled = |i: usize| i * 377 % 1000;
    let chain = pattern_of(1000, (1..1000).map(|i| (shuffled(i - 1), shuffled(i))).flat_map(both_ways));
    let star = pattern_of(1000, (0..999).map(|i| (999, i)).flat_map(both_ways));
    assert_eq!((chain.entries(), star.entries()), (2998, 2998));
}

#[test]
fn a_lattice_stays_sparse() {
    let steps =
        (0..900).flat_map(|i| [(i, i + 1), (i, i + 30)]).filter(|&(i, j)| j < 900 && (j % 30 > 0 || j == i + 30));
    let banded = 900 * 61;
    assert!(pattern_of(900, steps.flat_map(|(a, b)| [(a, b), (b, a)])).entries() < banded / 2);
}

#[test]
fn pivoting_passes_a_zero_diagonal() {
    let mut x = [2.0, 3.0];
    Pivoted::new(vec![0.0, 1.0, 1.0, 0.0], largest).solve(&mut x);
    assert_eq!(x, [3.0, 2.0]);
}

#[test]
fn panels_agree_with_rows_in_every_entry_and_on_every_vector_unit() {
    let mut random = Random::new(0, "panels");
    for (size, reach) in [(1, 1), (2, 2), (15, 15), (16, 3), (17, 17), (100, 100), (333, 12), (400, 400)] {
        let process = Process::random(&mut random, size, reach, 30.0);
        let given: Vec<f64> = (0..size).map(|state| if state % 7 == 0 { random.unit() } else { 0.0 }).collect();
        let by_rows = process.advice().whole(Purpose::Pivots);
        let by_panels = process.by_panels(Purpose::Pivots);
        assert!(by_rows.is_by_rows());
        for side in [Side::Left, Side::Right] {
            let (exact, _) = process.solved::<Wide<2>>(&by_rows, Simd::Baseline, side, &given);
            let (wide, _) = process.solved::<Wide<2>>(&by_panels, Simd::Baseline, side, &given);
            let (quick, _) = process.solved::<f64>(&by_panels, Simd::Baseline, side, &given);
            for state in 0..size {
                assert!((wide[state] / exact[state] - 1.0.into()).order() < -110, "{size} states");
                assert!((quick[state] / exact[state].to_f64() - 1.0).abs() < 1e-13, "{size} states");
            }
            for simd in [Simd::Avx2, Simd::Avx512] {
                assert_eq!(process.solved::<f64>(&by_panels, simd, side, &given).0, quick);
            }
        }
    }
}

#[test]
fn the_bounds_of_an_iteration_and_of_a_refinement_hold_and_are_close() {
    let mut random = Random::new(0, "bounds");
    let process = Process::random(&mut random, 2500, 2500, 2.0);
    let iterating = process.advice().whole(Purpose::Iteration);
    let eliminating = process.advice().whole(Purpose::Solves);
    assert!(iterating.gives_bounds() && !eliminating.is_by_rows());
    let given: Vec<f64> = (0..2500).map(|_| random.unit() - 0.3).collect();
    for side in [Side::Left, Side::Right] {
        let (exact, _) = process.solved::<Wide<4>>(&eliminating, Simd::detect(), side, &given);
        let largest = exact.iter().map(|entry| entry.order()).max().unwrap();
        let (quick, quick_bounds) = process.solved::<f64>(&iterating, Simd::detect(), side, &given);
        let (wide, wide_bounds) = process.solved::<Wide<2>>(&iterating, Simd::detect(), side, &given);
        for state in 0..2500 {
            let error = (exact[state] - quick[state].into()).abs().to_f64();
            assert!(error <= quick_bounds[state] && quick_bounds[state].order() < largest - 33);
            // Its leading 53 bits, and the next 106, are exact in any precision.
            let mut rest = wide[state];
            let mut error = exact[state];
            for _ in 0..3 {
                let part = rest.as_exact().to_extended().to_f64();
                rest = (rest - part.into()).as_exact();
                error -= part.into();
            }
            assert!(error.abs().to_f64() <= wide_bounds[state].to_f64() && wide_bounds[state].order() < largest - 100);
        }
    }
}

#[test]
fn a_wrong_rough_solve_gets_no_bound() {
    /// It solves for a process that runs at another pace.
    struct Misled(Solver<f64>);

    impl Rough for Misled {
        fn solve(&mut self, x: &mut [f64], _: f64) -> bool {
            matches!(self.0.solve(Side::Left, x), Accuracy::Full)
        }

        fn resolves_small_entries(&self) -> bool {
            true
        }
    }

    let process = Process::random(&mut Random::new(0, "misled"), 60, 60, 1.0);
    let pattern = process.by_panels(Purpose::Solves);
    let rates: Vec<f64> = process.entries(&pattern);
    let is_bounded = |factor: f64| {
        let mut solver = Solver::new(pattern.clone(), Simd::detect());
        solver.factor(rates.iter().map(|rate| rate * factor).collect());
        let matrix = Matrix { pattern: &pattern, side: Side::Left, rates: &rates };
        refined(&matrix, &rates, &[1.0; 60], &mut Misled(solver)).is_some()
    };
    assert_eq!([1.0, 1.001, 0.3, 100.0].map(is_bounded), [true, true, false, false]);
}

#[test]
fn the_occupation_finds_a_state_that_is_beyond_f64_from_the_first() {
    let steps = (0..4999).flat_map(|state| [(state, state + 1, 3000.5), (state + 1, state, state as f64 + 1.0)]);
    let process = Process { rates: steps.collect(), leaks: vec![0.0; 5000] };
    let times = occupation(&process.advice(), &process.rates);
    assert_eq!((0..5000).max_by(|&a, &b| times[a].total_cmp(&times[b])), Some(3000));
}
