//! Successive excursions where A has several states.

use exsweep::{Backend, Options, Sweep};

use crate::random_models::Model;
use crate::support::{
    assert_close, assert_mentions, assert_values, columns, moderate, project, refusal_of, seeds, verified,
};

tests! {
    the_four_terms_add_up_to_the_noise,
    the_correlations_add_up_to_the_fourth_term,
    their_derivatives_agree,
    statuses_agree_when_rates_vanish,
    cycles_that_alternate_are_averaged,
    every_lag_has_a_value,
    a_single_gateway_leaves_no_correlation,
    a_large_region_takes_its_lags_by_steps,
    the_terms_are_of_all_excursions,
}

/// The same model, whose `q` and `n` gather nothing inside A.
fn quiet_in_a(model: &Model, outputs: &str) -> String {
    let in_a =
        |line: &str, key: &str| (0..model.states_in_a).any(|state| line.contains(&format!("{key} = \"s{state}\"")));
    let quiet = |line: &str| match line.split_once(", current") {
        Some((jump, _)) if in_a(line, "from") && in_a(line, "to") => format!("{jump}, count = {{ q = 0, n = 0 }} }},"),
        _ => line.into(),
    };
    moderate(&model.sweep(8, outputs)).lines().map(quiet).collect::<Vec<_>>().join("\n")
}

/// The plan sums the correlations, and never sees the noise.
fn the_four_terms_add_up_to_the_noise() {
    let mut options = Options::default();
    options.backend = Backend::Cpu;
    let mut correlated = 0;
    for seed in seeds(30) {
        let x = ["q", "n", "d"][seed as usize % 3];
        let outputs = format!("D = 'D({x})'\na = 'D_var({x})'\nb = 'D_mean({x})'\nc = 'D_cov({x})'\ne = 'D_corr({x})'");
        let table = Sweep::parse(&quiet_in_a(&Model::draw(seed, 5), &outputs), &[]).unwrap().run(&options).unwrap();
        for [noise, terms @ ..] in columns(&table, ["D", "a", "b", "c", "e"]) {
            let size: f64 = terms.iter().map(|term| term.abs()).sum();
            assert!((terms.iter().sum::<f64>() - noise).abs() <= 1e-9 * size, "seed {seed}: {terms:?} and {noise}");
            correlated += usize::from(terms[3].abs() > 1e-3 * size);
        }
    }
    assert!(correlated >= 40, "{correlated}");
}

/// Without a current, Y is X itself.
fn the_correlations_add_up_to_the_fourth_term() {
    let text = "transition = [
          { from = 'a', to = 'x', rate = 1, back = 2, current = { q = 1 } },
          { from = 'b', to = 'x', rate = 3, back = 1 },
          { from = 'b', to = 'y', rate = 1, back = 2, current = { q = 2 } },
          { from = 'c', to = 'y', rate = 2, back = 5 },
          { from = 'a', to = 'b', rate = 0.5, back = 3 },
        ]
        excursion.A = ['a', 'b', 'c']
        parameters.k = { from = 1, to = 200, step = 1 }
        outputs = { lagged = 'lag_cov(q, q, k)', term = 'D_corr(q)*cycle_mean()/2', current = 'J(q)' }";
    let table = verified(text, &[]);
    let [term, current] = columns(&table, ["term", "current"])[0];
    assert_eq!(current, 0.0);
    assert_close(table.column("lagged").unwrap().iter().sum(), term, 1e-9);
}

fn their_derivatives_agree() {
    let outputs = "a = 'diff(D_corr(q), f0)'\nb = 'diff(lag_cov(n, T, 3), b1) + diff(diff(cycle_var(), f0), f1)'";
    for seed in seeds(6) {
        verified(&moderate(&Model::draw(seed + 3, 4).sweep(2, outputs)), &[]);
    }
}

fn statuses_agree_when_rates_vanish() {
    let outputs =
        "a = 'D_corr(q) + D_cov(n)'\nb = 'lag_cov(T, entropy, 2)'\nc = 'D_mean(entropy)'\ne = 'D_corr(entropy)'";
    for seed in seeds(12) {
        let text = moderate(&Model::draw(seed, 3).sweep(12, outputs));
        verified(&text.replace("scale*f", "floor(f").replace("\", back", ")\", back"), &[]);
    }
}

/// Long and short excursions take turns for ever.
const ALTERNATING: &str = "transition = [
      { from = 'a', to = 'x', rate = 1 },
      { from = 'x', to = 'b', rate = 1, count = { n = 2 } },
      { from = 'b', to = 'y', rate = 1 },
      { from = 'y', to = 'a', rate = 1 },
    ]
    excursion.A = ['a', 'b']\n";

fn cycles_that_alternate_are_averaged() {
    assert_values(
        &format!("{ALTERNATING}parameters.k = [0, 1, 2, -3, 1000001, 1e12]"),
        "lag_cov(n, n, k)",
        &[1.0, -1.0, 1.0, -1.0, -1.0, 1.0],
    );
    assert_values(ALTERNATING, "D_corr(n)", &[-0.5]);
    assert_values(ALTERNATING, "D_var(n) + D_mean(n) + D_cov(n) + D_corr(n) - D(n) + 1", &[1.0]);
}

fn every_lag_has_a_value() {
    let channel = std::fs::read_to_string(project("tests/cases/passage/successive_openings.toml")).unwrap();
    let outputs = "outputs = { ahead = 'lag_cov(bindings, T, lag)', behind = 'lag_cov(T, bindings, -lag)' }";
    let text = format!("{}{outputs}", channel.split("outputs =").next().unwrap());
    let table = verified(&text, &["c=1e-7", "lag=1,2,101,100000,0.5,inf"]);
    let rows = columns(&table, ["ahead", "behind"]);
    assert!(rows[..4].iter().all(|[ahead, behind]| ahead == behind));
    // With two gateways there is one mode.
    assert_close(rows[2][0], rows[0][0] * (rows[1][0] / rows[0][0]).powi(100), 1e-9);
    assert_eq!(rows[3][0], 0.0);
    assert!(rows[4..].as_flattened().iter().all(|value| value.is_nan()));
    assert_mentions(&refusal_of(&text.replace("-lag", "1.5")), &["whole number", "1.5"]);
}

fn a_single_gateway_leaves_no_correlation() {
    let text = "model = 'birth_death'
        excursion.A = 'x < 3'
        parameters = { N = 8, w_up = [0.5, 2], k = [1, 7] }
        outputs = { lagged = 'lag_cov(T, served, k)', term = 'D_corr(served)' }";
    let table = verified(text, &[]);
    assert_eq!((columns(&table, ["lagged", "term"]), table.summary().repaired()), (vec![[0.0; 2]; 4], 0));
}

fn a_large_region_takes_its_lags_by_steps() {
    let text = "variables = { x = { min = 0, max = 19 }, open = { min = 0, max = 1 } }
        transition = [
          { when = 'x < 19', set = { x = 'x + 1' }, rate = 1, back = 1 },
          { when = 'open == 0', set = { open = 1 }, rate = 3, back = '1 + x' },
        ]
        excursion.A = 'open == 0'
        parameters.k = [1, 2, 6, 3000]
        outputs.lagged = 'lag_cov(T, T, k)'";
    let all = verified(text, &[]).column("lagged").unwrap().to_vec();
    let few = verified(text, &["k=1,2,6"]).column("lagged").unwrap().to_vec();
    for (few, all) in few.into_iter().zip(&all) {
        assert_close(few, *all, 1e-9);
    }
    assert!(all.is_sorted_by(|earlier, later| earlier > later) && all[3] > 0.0);
}

fn the_terms_are_of_all_excursions() {
    let picked = ALTERNATING.replace("excursion.A = ['a', 'b']", "excursion = { A = ['a', 'b'], start = ['a'] }");
    assert_values(&picked, "D_var(n) + 10*var(n) + 100*cycle_var()", &[200.5]);
}
