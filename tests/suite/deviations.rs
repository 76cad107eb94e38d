//! The scaled cumulant generating function, and the rate function.

use exsweep::{Backend, Options, Sweep};

use crate::random_models::Model;
use crate::support::{
    Folder, assert_close, assert_mentions, assert_values, columns, moderate, refusal_of, seeds, values_of, verified,
};

tests! {
    entropy_has_the_symmetry_of_gallavotti_and_cohen,
    derivatives_at_zero_are_the_cumulants,
    the_two_functions_are_conjugate,
    a_poisson_process_has_its_closed_forms,
    the_edges_of_a_rate_function_have_their_limits,
    a_current_that_cannot_wind_has_no_other_rate,
    parameters_may_change_what_can_be_attained,
    strong_and_faint_fields_keep_their_digits,
    a_tilt_may_move_a_long_chain_to_its_other_end,
    values_agree_when_rates_vanish,
    a_point_does_not_depend_on_its_neighbours,
    the_searches_run_in_a_shader: Gpu,
    they_are_classical,
    a_strong_field_shares_a_slope_among_states_that_tie,
    a_faint_slope_is_not_taken_for_zero,
}

const NAN: f64 = f64::NAN;
const INF: f64 = f64::INFINITY;
const DOT: &str = "transition = [{ from = 'a', to = 'b', rate = 1, back = 4, count = { n = 1 }, current = { q = 1 } }]
    dwell.full = \"at('b')\"\n";

fn entropy_has_the_symmetry_of_gallavotti_and_cohen() {
    let outputs = "s = 'floor(64*p)/16 - 2.53125'\nforward = 'scgf(entropy, s)'\nbackward = 'scgf(entropy, -1 - s)'
        j = '1/t'\ndifference = 'rate_function(entropy, -j) - rate_function(entropy, j)'\nheight = 'rate_function(entropy, -j)'";
    for seed in seeds(8) {
        let stiff = Model::draw(seed, 1).timed_sweep(6, outputs.split("j = ").next().unwrap());
        for [forward, backward] in columns(&verified(&stiff, &[]), ["forward", "backward"]) {
            assert_close(forward, backward, 2e-9);
        }
        let table = verified(&moderate(&Model::draw(seed, 1).timed_sweep(2, outputs)), &[]);
        for [j, difference, height] in columns(&table, ["j", "difference", "height"]) {
            assert!((difference - j).abs() <= 2e-9 * height, "{difference} is not {j}");
        }
    }
}

fn derivatives_at_zero_are_the_cumulants() {
    let outputs = "first = 'diff(scgf(q, s, d, u), s)'\nsecond = 'diff(first, s)'\nmixed = 'diff(first, u)'\nthird = 'diff(second, s)'
        J = 'J(q)'\nD = 'D(q)'\nboth = 'D(q, d)'\nskew = 'scaled_cumulant(q, 3)'";
    for seed in seeds(6) {
        let text =
            moderate(&Model::draw(seed, 1).sweep(2, outputs)).replace("scale = 1\n", "scale = 1\ns = 0\nu = 0\n");
        for row in columns(&verified(&text, &[]), ["first", "J", "second", "D", "mixed", "both", "third", "skew"]) {
            for pair in row.chunks(2) {
                assert_close(pair[0], pair[1], 2e-9);
            }
        }
    }
}

fn the_two_functions_are_conjugate() {
    let text = "model = 'fridge5'
        parameters = { j = [-0.01, 0.003, 0.2], n_c = 0.1, s = 0.7 }
        [outputs]
        rate = 'rate_function(cold, j)'
        field = 'diff(rate, j)'
        legendre = 'field*j - scgf(cold, field)'
        by_rates = 'diff(rate, n_c)'
        bend = 'diff(field, j)'";
    for [j, rate, field, legendre, by_rates, bend] in
        columns(&verified(text, &[]), ["j", "rate", "field", "legendre", "by_rates", "bend"])
    {
        assert_close(rate, legendre, 1e-8);
        let at_field = format!("model = 'fridge5'\nparameters = {{ n_c = 0.1, s = {field:e} }}");
        let formulas = [
            ("diff(scgf(cold, s), s)", j),
            ("-diff(scgf(cold, s), n_c)", by_rates),
            ("1/diff(diff(scgf(cold, s), s), s)", bend),
        ];
        for (formula, exact) in formulas {
            assert_values(&at_field, formula, &[exact]);
        }
    }
}

fn a_poisson_process_has_its_closed_forms() {
    let model = |values: &str| {
        format!("transition = [{{ from = 'a', to = 'a', rate = 2, count = {{ n = 1 }} }}]\nparameters.x = {values}")
    };
    let fields = [-800.0, -1e-200, 0.0, 3.0, 700.0];
    assert_values(&model("[-800, -1e-200, 0, 3, 700]"), "scgf(n, x)", &fields.map(|s: f64| 2.0 * s.exp_m1()));
    assert_values(&model("[inf, nan]"), "scgf(n, x)", &[NAN; 2]);
    assert_values(&model("[1, inf]"), "scgf(T, x)", &[1.0, NAN]);
    let exact = |j: f64| j * (j / 2.0).ln() - j + 2.0;
    let currents = "[-inf, -1e-300, 0, 1e-30, 2, 2.5, 1e6, inf, nan]";
    assert_values(
        &model(currents),
        "rate_function(n, x)",
        &[INF, INF, 2.0, 2.0, 0.0, exact(2.5), exact(1e6), INF, NAN],
    );
    assert_values(&model("[0, 2, 5]"), "diff(rate_function(n, x), x)", &[NAN, 0.0, 2.5f64.ln()]);
}

/// The occupation's is Donsker and Varadhan's.
fn the_edges_of_a_rate_function_have_their_limits() {
    let occupation = |x: f64| ((1.0 - x).sqrt() - 2.0 * x.sqrt()).powi(2);
    let model = format!("{DOT}parameters.x = [-0.1, 0, 1e-9, 0.5, 1, 1.1]");
    assert_values(&model, "rate_function(full, x)", &[INF, 1.0, occupation(1e-9), occupation(0.5), 4.0, INF]);
    assert_values(&model, "rate_function(T, x)", &[INF, INF, INF, INF, 0.0, INF]);
    // Without a count, the process stays in whichever state it leaves more slowly.
    let stalled = format!("{}parameters.k = [1, 4, 9]", DOT.replace("rate = 1", "rate = 'k'"));
    assert_values(&stalled, "rate_function(n, 0)", &[1.0, 4.0, 4.0]);
    assert_values(&stalled, "diff(rate_function(n, 0), k)", &[1.0, NAN, 0.0]);
}

fn a_current_that_cannot_wind_has_no_other_rate() {
    for x in ["q", "entropy"] {
        let model = format!("{DOT}parameters.x = [-1, 0, 1e-20]");
        assert_values(&model, &format!("rate_function({x}, x)"), &[INF, 0.0, INF]);
        assert_values(&model, &format!("scgf({x}, x)"), &[0.0; 3]);
    }
}

fn parameters_may_change_what_can_be_attained() {
    let text = "transition = [
          { from = 'a', to = 'b', rate = 1, count = { x = 'w' } },
          { from = 'b', to = 'a', rate = 1, count = { x = 1 } },
        ]
        parameters = { w = { from = -2, to = 1, points = 301 }, j = [-1, 0, 1] }
        outputs.rate = 'rate_function(x, j)'";
    let table = Sweep::parse(text, &[]).unwrap().run(&Options::default()).unwrap();
    for [w, j, rate] in columns(&table, ["w", "j", "rate"]) {
        // All jumps together are a Poisson process.
        match 2.0 * j / (w + 1.0) {
            jumps if jumps.is_nan() => assert_eq!(rate, 0.0),
            0.0 => assert_eq!(rate, 1.0),
            jumps if jumps < 0.0 || jumps == INF => assert_eq!(rate, INF, "{w}, {j}"),
            jumps => assert!((rate - (jumps * jumps.ln() - jumps + 1.0)).abs() <= 1e-9 * rate + 1e-15, "{w}, {j}"),
        }
    }
}

fn strong_and_faint_fields_keep_their_digits() {
    let text = "model = 'kinesin'
        parameters.s = [-60, -20, -1e-9, 0, 1e-100, 5, 25, 60]
        outputs.y = 'scgf(step, s)'";
    assert_eq!(verified(text, &[]).summary().repaired(), 0);
    let cold = "transition = [{ from = 'a', to = 'b', rate = 'exp(-900)', back = 1, count = { n = 1 } }]\nparameters.s = [1, 900]";
    assert_values(cold, "scgf(n, s)/if(s == 1, exp(-900), 1)", &[1f64.exp_m1(), (5f64.sqrt() - 1.0) / 2.0]);
}

/// The state that is commonest without the tilt then weighs less than any rounding.
fn a_tilt_may_move_a_long_chain_to_its_other_end() {
    let text = "model = 'birth_death'
        parameters = { N = 60, w_up = 1, w_down = 3, s = [-1, 1e-3, 0.02, 1] }
        dwell.length = 'x'
        outputs.y = 'scgf(length, s)'";
    let table = verified(text, &[]);
    assert!(table.column("y").unwrap()[3] > 57.0);
}

fn values_agree_when_rates_vanish() {
    let outputs = "a = 'scgf(q, 0.3, n, -1)'\nb = 'scgf(entropy, -0.3)'\nc = 'rate_function(q, floor(3*p) - 1)'\ne = 'rate_function(d, floor(3*p)/2)'";
    for seed in seeds(10) {
        let text = moderate(&Model::draw(seed, 3).timed_sweep(6, outputs));
        verified(&text.replace("scale*f", "floor(f").replace("\", back", ")\", back"), &[]);
    }
}

/// Lanes end after different numbers of rounds.
fn a_point_does_not_depend_on_its_neighbours() {
    let mut options = Options::default();
    options.backend = Backend::Cpu;
    let text = "model = 'fridge8'\nparameters.x = { from = -3, to = 3, points = 70 }
        outputs = { growth = 'scgf(cold, x^3)', rate = 'rate_function(cold, x/10)' }";
    let sweep = Sweep::parse(text, &[]).unwrap();
    let model = sweep.compile(&["x"], &options).unwrap();
    let table = sweep.run(&options).unwrap();
    assert_eq!(table.summary().repaired(), 0);
    for [x, growth, rate] in columns(&table, ["x", "growth", "rate"]) {
        let alone = model.evaluate(&[&[x]]).unwrap();
        assert_eq!(["growth", "rate"].map(|name| alone.column(name).unwrap()[0]), [growth, rate]);
    }
}

fn the_searches_run_in_a_shader() {
    let folder = Folder::with(
        "model = 'fridge5'\nparameters.x = [-1, 0.3, 2]\noutputs = { growth = 'scgf(cold, x)', rate = 'rate_function(cold, x/20)' }",
    );
    assert_mentions(&folder.exsweep("check sweep.toml --backend gpu").succeeds().out, &["a shader with"]);
    assert_mentions(
        &folder.run("--backend gpu --verify all").succeeds().err,
        &["recomputed  0 points", "verified  3 points"],
    );
}

fn they_are_classical() {
    assert_mentions(&refusal_of(&format!("{DOT}outputs.y = 'quantum(scgf(n, 1))'")), &["not available inside"]);
}

/// Without a count, the process keeps to s0, s1 or s3, whose rates out tie, and spends a third of its time in each.
fn a_strong_field_shares_a_slope_among_states_that_tie() {
    let model = "transition = [
          { from = 's0', to = 's1', rate = 1, count.n = 1 },
          { from = 's1', to = 's2', rate = 'k', back = 1, count.n = 2 },
          { from = 's2', to = 's3', rate = 'k', count.n = 1 },
          { from = 's3', to = 's0', rate = 1, count.n = 1 },
        ]
        parameters = { k = 1, s = { from = -100, to = -40, step = 5 } }";
    for slope in values_of(model, "diff(scgf(n, s), k)") {
        assert_close(slope, -1.0 / 3.0, 1e-4);
    }
}

/// The process keeps to s1, and feels k only by way of the whole cycle.
fn a_faint_slope_is_not_taken_for_zero() {
    let model = "transition = [
          { from = 's0', to = 's1', rate = 'k', count.n = 1 },
          { from = 's1', to = 's2', rate = 1, count.n = 1 },
          { from = 's2', to = 's3', rate = 'k', back = 1, count.n = 2 },
          { from = 's3', to = 's0', rate = 'k', back = 2 },
        ]
        parameters = { k = 2, s = [-50, -100, -150] }";
    let slopes = values_of(model, "diff(scgf(n, s), k)/exp(4*s)");
    assert_close(slopes[1], slopes[0], 2e-9);
    assert_close(slopes[2], slopes[0], 2e-9);
}
