//! Models of many thousand states: iteration, supernodal elimination, and their verification.

use exsweep::Status;

use crate::random_models::Dice;
use crate::support::{Folder, assert_close, assert_mentions, assert_values, columns, project, seeds, verified};

tests! {
    iteration_and_elimination_have_the_closed_forms,
    every_statistic_agrees_with_the_references_own_elimination,
    random_lattices_agree_with_the_reference,
    a_point_far_from_the_trials_finds_its_own_root,
    a_rare_passage_keeps_its_digits,
    iteration_takes_any_unit_of_time,
    a_solve_that_cancels_raises_no_false_alarm,
    statuses_are_those_of_a_small_model,
    the_summary_says_that_residuals_verified_and_they_catch_a_fault,
    bytes_do_not_depend_on_threads_or_vector_units,
    a_threshold_of_a_thousand_works,
    two_one_way_counts_go_by_levels,
    a_long_chain_has_its_laws_in_time,
    a_search_runs_on_a_large_model,
    an_iteration_that_only_just_converges_gives_way,
    memory_limits_the_threads,
    factors_beyond_the_limit_are_refused,
}

/// Independent sites, of which the i-th is full with the chance k/(k + i + 1). Its factors fill in the most.
const SITES: &str = "variables.n = { size = 'L', min = 0, max = 1 }
    parameters = { L = 12, k = [0.5, 2] }
    transition = [
      { for.i = { from = 0, to = 'L - 1' }, when = 'n[i] == 0', set = { 'n[i]' = 1 }, rate = 'k', back = 'i + 1', count.filled = 1 },
    ]\n";

/// Molecules arrive, change their form, and leave. Far from the bounds x and y are Poisson, with the means k and 2k.
const FORMS: &str = "variables = { x = { min = 0, max = 'N' }, y = { min = 0, max = 'N' } }
    parameters = { N = 69, k = 3 }
    transition = [
      { when = 'x < N', set.x = 'x + 1', rate = 'k', count.arrived = 1 },
      { when = 'x > 0 and y < N', set = { x = 'x - 1', y = 'y + 1' }, rate = 'x', count.changed = 1 },
      { when = 'y > 0', set.y = 'y - 1', rate = 'y/2', count.left = 1 },
    ]\n";

fn poisson(mean: f64, count: u32) -> f64 {
    (1..=count).fold((-mean).exp(), |chance, next| chance * mean / f64::from(next))
}

fn method_of(sweep: &str) -> String {
    Folder::with(sweep).exsweep("check sweep.toml").succeeds().out
}

fn iteration_and_elimination_have_the_closed_forms() {
    let sweep = format!("{SITES}outputs = {{ last = 'steady(n[L - 1])', J = 'J(filled)' }}");
    assert_mentions(&method_of(&sweep), &["4,096", "by iteration"]);
    let table = verified(&sweep, &[]);
    assert_eq!(table.summary().repaired(), 0);
    for [k, last, current] in columns(&table, ["k", "last", "J"]) {
        assert_close(last, k / (k + 12.0), 1e-12);
        assert_close(current, (1..=12).map(|site| k * f64::from(site) / (k + f64::from(site))).sum(), 1e-12);
    }

    // No iteration can vouch for so small a probability.
    let sweep = format!("{FORMS}outputs = {{ rare = 'steady(x == 30 and y == 1)', D = 'D(left)' }}");
    assert_mentions(&method_of(&sweep), &["4,900", "by supernodal elimination"]);
    let table = verified(&sweep, &[]);
    assert_eq!(table.summary().repaired(), 0);
    assert_close(table.column("rare").unwrap()[0], poisson(3.0, 30) * poisson(6.0, 1), 1e-11);
    assert_close(table.column("D").unwrap()[0], 3.0, 1e-11);
}

fn every_statistic_agrees_with_the_references_own_elimination() {
    let statistics = [
        "scaled_cumulant(changed, 3)",
        "D(arrived, left)",
        "var(T)",
        "cov(changed, T)",
        "C()",
        "mgf(T, -0.5, left, 0.1)",
        "cdf(0.1)",
        "mean_until(left, 0.1)",
        "transient(y, inf)",
        "lag_cov(left, T, 2)",
        "D_corr(changed)",
        "spectrum(changed, 1)",
        "diff(mean(T), k)",
        "P(changed >= 3)",
    ];
    let outputs: String =
        statistics.iter().zip(0..).map(|(it, index)| format!("outputs.s{index} = '{it}'\n")).collect();
    let table = verified(&format!("{FORMS}excursion.A = 'x <= 1'\n{outputs}"), &["N=59"]);
    assert_eq!(table.statuses(), [Status::Ok]);
}

/// Three counters with random moves, whose rates span up to eight decades and follow the state.
fn random_lattices_agree_with_the_reference() {
    for seed in seeds(3) {
        let mut dice = Dice::new(seed);
        let mut transitions = String::new();
        for (from, to) in [("x", "y"), ("y", "z"), ("z", "x")] {
            let mut rate = || format!("{:e}", 10f64.powi(dice.below(2 + 3 * (seed as usize % 3)) as i32) * 0.37);
            let [birth, death, change] = [rate(), rate(), rate()];
            transitions += &format!(
                "{{ when = '{to} < 14', set.{to} = '{to} + 1', rate = {birth}, back = '{death}*({to} + 1)', current.q = 1 }},
                 {{ when = '{from} > 0 and {to} < 14', set = {{ {from} = '{from} - 1', {to} = '{to} + 1' }}, rate = '{change}*{from}', count.c = 1 }},"
            );
        }
        let sweep = format!(
            "variables = {{ x = {{ min = 0, max = 14 }}, y = {{ min = 0, max = 14 }}, z = {{ min = 0, max = 14 }} }}
            transition = [{transitions}]
            excursion.A = 'x + y + z <= {}'
            outputs = {{ y = 'steady(y)', J = 'J(c)', D = 'D(c)', T = 'mean(T)' }}",
            5 + dice.below(30)
        );
        assert_eq!(verified(&sweep, &[]).statuses(), [Status::Ok], "{sweep}");
    }
}

fn a_point_far_from_the_trials_finds_its_own_root() {
    let sweep = "variables = { x = { min = 0, max = 69 }, y = { min = 0, max = 69 } }
        parameters.k = [1e-6, 1e-3, 1e6]
        transition = [
          { when = 'x < 69', set.x = 'x + 1', rate = 'k', back = 1 },
          { when = 'y < 69', set.y = 'y + 1', rate = 1, back = 'k' },
        ]
        outputs = { x = 'steady(x)', y = 'steady(y)' }";
    let table = verified(sweep, &[]);
    assert_eq!(table.summary().repaired(), 1);
    for [k, x, y] in columns(&table, ["k", "x", "y"]) {
        let ratio = k.min(1.0 / k);
        let [low, high] = if k < 1.0 { [x, y] } else { [y, x] };
        assert_close(low, ratio / (1.0 - ratio), 1e-12);
        assert_close(high, 69.0 - ratio / (1.0 - ratio), 1e-12);
    }
}

/// It takes more jumps than a residual in f64 could resolve.
fn a_rare_passage_keeps_its_digits() {
    let sweep = format!("{FORMS}excursion = {{ A = 'x == 40', start = 'x + y == 0' }}\noutputs.T = 'mean(T)'");
    let up_to = |count| (0..=count).map(|count| poisson(3.0, count)).sum::<f64>();
    let exact: f64 = (0..40).map(|count| up_to(count) / (3.0 * poisson(3.0, count))).sum();
    assert!(exact > 1e28);
    assert_close(verified(&sweep, &["N=79"]).column("T").unwrap()[0], exact, 1e-10);
}

fn iteration_takes_any_unit_of_time() {
    let sweep = SITES.replace("rate = 'k', back = 'i + 1'", "rate = 'exp(k)', back = 'exp(k)*(i + 1)'");
    let table = verified(&format!("{sweep}outputs.second = 'steady(n[1])'"), &["k=-2000,-400,0,400,2000"]);
    for &second in table.column("second").unwrap() {
        assert_close(second, 1.0 / 3.0, 1e-11);
    }
}

/// A tree, whose many leaves are deep traps.
fn a_solve_that_cancels_raises_no_false_alarm() {
    let sweep = "variables.x = { min = 1, max = 2047 }
        parameters.k = [1e4, 1e5, 1e8]
        transition = [
          { when = 'x < 1024', set.x = '2*x', rate = 'k', back = 3, count.left = 1 },
          { when = 'x < 1024', set.x = '2*x + 1', rate = '1.3*k', back = 3 },
        ]
        outputs.D = 'D(left)'";
    assert_eq!(verified(sweep, &[]).statuses(), [Status::Ok; 3]);
}

fn statuses_are_those_of_a_small_model() {
    let sweep = SITES.replace("back = 'i + 1'", "back = 'if(i == 3, k, 1)'") + "outputs.first = 'steady(n[0])'";
    let table = verified(&sweep, &["k=1,0,-1"]);
    assert_eq!(table.statuses(), [Status::Ok, Status::NoSteadyState, Status::BadRate]);
    assert_close(table.column("first").unwrap()[0], 0.5, 1e-12);
}

fn the_summary_says_that_residuals_verified_and_they_catch_a_fault() {
    let folder = Folder::with(format!("{SITES}outputs.J = 'J(filled)'"));
    assert_mentions(
        &folder.run("-o t.csv --verify all").succeeds().err,
        &["at 2 points it bounded its solves by their residuals"],
    );
    assert_eq!(folder.json("t.csv.json")["runs"][0]["verified_by_residuals"], 2);
    folder.run("--verify all --inject corrupt@1").fails(3, &["verification failed at point 1"]);
}

fn bytes_do_not_depend_on_threads_or_vector_units() {
    for (model, output) in [(SITES, "J(filled)"), (FORMS, "steady(x == 40)")] {
        let folder = Folder::with(format!("{model}outputs.value = '{output}'"));
        let table = |flags: &str| folder.run("--set k=0.5:4:9 --verify 0").and(flags).succeeds().out;
        let usual = table("--threads 1");
        assert_eq!(table("--threads 3 --batch 2"), usual);
        assert_eq!(table("--simd baseline"), usual);
    }
}

/// Its excursions end at the rate 1 wherever they are on a ring, and meanwhile count at the rates r and s.
const RING: &str = "variables = { x = { min = 0, max = 'N - 1' }, away = { min = 0, max = 1 } }
    transition = [
      { when = 'away == 0', set.away = 1, rate = 1 },
      { when = 'away == 1', set = { away = 0, x = 0 }, rate = 1 },
      { when = 'away == 1', set.x = 'mod(x + 1, N)', rate = 'r', count.up = 1 },
      { when = 'away == 1', set.x = 'mod(x + 7, N)', rate = 's', count.down = -2 },
      { when = 'away == 1', set.x = 'mod(x - 1, N)', rate = 'x + 1' },
    ]
    excursion.A = 'away == 0'\n";

fn a_threshold_of_a_thousand_works() {
    let sweep = format!(
        "{RING}parameters = {{ N = 600, r = 50, s = 1, n = [0, 1, 999, 1000] }}
        outputs = {{ beyond = 'P(up >= n)', at = 'P(up == n)' }}"
    );
    let table = Folder::with(sweep).run("").succeeds().csv();
    for ((n, beyond), at) in table.numbers("n").into_iter().zip(table.numbers("beyond")).zip(table.numbers("at")) {
        assert_close(beyond, (50f64 / 51.0).powf(n), 1e-11);
        assert_close(at, (50f64 / 51.0).powf(n) / 51.0, 1e-11);
    }
}

fn two_one_way_counts_go_by_levels() {
    let model = format!("{RING}parameters = {{ N = 30, r = 2, s = 3 }}");
    // Two counts of one kind and three of the other, in any of ten orders, and then the end.
    assert_values(&model, "P(up == 2 and down == -6)", &[10.0 * 4.0 * 27.0 / 6f64.powi(6)]);
    assert_values(&model, "P(down == -5)", &[0.0]);
    assert_values(&model, "P(down < -20)", &[0.75f64.powi(11)]);
    assert_values(&model, "diff(P(up > 20), r)", &[21.0 * (2f64 / 3.0).powi(20) / 9.0]);
}

fn a_long_chain_has_its_laws_in_time() {
    let sweep = "variables.x = { min = 0, max = 25000 }
        parameters.t = [0, 0.3, 200]
        transition = [{ when = 'x < 25000', set.x = 'x + 1', rate = 2, count.steps = 1 }]
        outputs = { at = 'transient(x == 40, t)', mean = 'mean_until(steps, t)' }";
    let table = Folder::with(sweep).run("").succeeds().csv();
    for ((t, at), mean) in table.numbers("t").into_iter().zip(table.numbers("at")).zip(table.numbers("mean")) {
        assert_close(at, poisson(2.0 * t, 40), 1e-10);
        assert_close(mean, 2.0 * t, 1e-11);
    }
}

fn a_search_runs_on_a_large_model() {
    let sweep = SITES.replace("k = [0.5, 2]", "k = { solve = 'steady(n[2]) == 0.25', within = [0.1, 5] }");
    assert_close(verified(&format!("{sweep}outputs.J = 'J(filled)'"), &[]).column("k").unwrap()[0], 1.0, 1e-9);
}

/// It would succeed at this sweep's typical point, and fail at half of the others.
fn an_iteration_that_only_just_converges_gives_way() {
    let model = std::fs::read_to_string(project("benches/large/two_queues.prism")).unwrap();
    let parameters = "{ room = 255, departure = { from = 4, to = 4.4, points = 64 } }";
    let sweep = format!("prism = '''{model}'''\nparameters = {parameters}\noutputs.jobs = 'J(jobs)'");
    assert_mentions(&method_of(&sweep), &["by supernodal elimination"]);
}

fn memory_limits_the_threads() {
    let folder = Folder::with(format!("{SITES}outputs.J = 'J(filled)'"));
    let summary = |memory: &str| folder.run("--set k=1:2:8 --threads 8 --verify 0").and(memory).succeeds().err;
    assert_mentions(&summary(""), &["8 threads"]);
    assert_mentions(&summary("--memory 0.001"), &["1 thread\n", "threads are limited to 1", "`--memory` is 1.00 MB"]);
    folder.run("--memory 0").fails(2, &["gigabytes above zero"]);
}

fn factors_beyond_the_limit_are_refused() {
    let folder = Folder::with(format!("{SITES}outputs.g = 'scgf(filled, 0.1)'"));
    folder.run("--set L=16").fails(2, &["`scgf(filled, 0.1)` needs the factors of 65,536 states", "250,000,000"]);
}
