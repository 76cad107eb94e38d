use super::pivoted::{Pivoted, largest};
use super::*;
use crate::math::random::Random;

#[test]
fn solves_invert_the_matrix_from_either_side() {
    let mut random = Random::new(0, "lu");
    for (size, density) in [(1, 1.0), (2, 1.0), (9, 0.3), (17, 1.0), (18, 1.0), (40, 0.08), (40, 0.5)] {
        let pairs = (0..size).flat_map(|i| (0..size).map(move |j| (i, j)));
        let edges: Vec<_> = pairs.filter(|(i, j)| i != j && random.unit() < density).collect();
        let pattern = Pattern::new(size, edges.iter().copied());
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
    let chain = Pattern::new(1000, (1..1000).map(|i| (shuffled(i - 1), shuffled(i))).flat_map(both_ways));
    let star = Pattern::new(1000, (0..999).map(|i| (999, i)).flat_map(both_ways));
    assert_eq!((chain.entries(), star.entries()), (2998, 2998));
}

#[test]
fn a_lattice_stays_sparse() {
    let steps =
        (0..900).flat_map(|i| [(i, i + 1), (i, i + 30)]).filter(|&(i, j)| j < 900 && (j % 30 > 0 || j == i + 30));
    let banded = 900 * 61;
    assert!(Pattern::new(900, steps.flat_map(|(a, b)| [(a, b), (b, a)])).entries() < banded / 2);
}

#[test]
fn pivoting_passes_a_zero_diagonal() {
    let mut x = [2.0, 3.0];
    Pivoted::new(vec![0.0, 1.0, 1.0, 0.0], largest).solve(&mut x);
    assert_eq!(x, [3.0, 2.0]);
}
