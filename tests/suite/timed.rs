//! The laws in time on random models, against the reference. `tests/cases/timed` has exact ones.

use exsweep::{Backend, Options, Precision, Status, Sweep, Verify};

use crate::random_models::{Dice, LAWS, Model};
use crate::support::{Floor, Folder, assert_close, assert_mentions, columns, moderate, seeds, verified};

tests! {
    the_cpu_kernel_agrees_unaided,
    the_gpu_agrees_in_f64: GpuWithF64,
    the_gpu_agrees_in_f32: Gpu,
    transforms_and_coherent_transients_run_on_the_kernels,
    their_derivatives_agree,
    limits_agree_when_rates_vanish,
    the_laws_fit_together,
    no_probability_leaves_its_range,
    every_argument_has_a_value,
    a_comparison_of_the_duration_is_its_law,
    initial_weights_may_be_swept,
    nothing_is_defined_without_a_start,
    a_vast_weight_on_what_underflows_still_counts,
    the_same_holds_in_f32: Gpu,
    a_peak_is_found_from_far_out_in_its_tail,
    what_is_infinite_at_once_has_no_slope_at_time_zero,
    a_density_beyond_every_number_is_reported,
    one_state_stays_as_it_is,
    mistakes_are_placed,
}

/// One law at a time, so that no other can send a point to repair and hide a kernel's mistake.
fn the_kernel_agrees(backend: Backend, precision: Precision, least_share: f64) {
    let mut options = Options::default();
    options.backend = backend;
    options.precision = Some(precision);
    options.verify = Verify::All;
    let laws: Vec<&str> = LAWS.trim().lines().collect();
    let mut floors = vec![Floor::default(); laws.len()];
    for seed in seeds(if backend == Backend::Cpu { 45 } else { 18 }) {
        let which = seed as usize % laws.len();
        let model = Model::draw(seed, 3);
        let ends = format!("start = ['s0']\nend = ['s{}']\n[outputs]", model.states_in_a - 1);
        let text =
            model.timed_sweep(24, laws[which]).replace("[outputs]", if seed % 4 == 0 { &ends } else { "[outputs]" });
        let table = Sweep::parse(&text, &[]).unwrap().run(&options).unwrap_or_else(|error| panic!("{error}\n{text}"));
        assert_eq!(table.summary().verified(), 24, "{text}");
        floors[which].add(&table);
    }
    for floor in floors {
        floor.require(least_share);
    }
}

fn the_cpu_kernel_agrees_unaided() {
    the_kernel_agrees(Backend::Cpu, Precision::F64, 0.3);
}

fn the_gpu_agrees_in_f64() {
    the_kernel_agrees(Backend::Gpu, Precision::F64, 0.2);
}

fn the_gpu_agrees_in_f32() {
    the_kernel_agrees(Backend::Gpu, Precision::F32, 0.04);
}

fn transforms_and_coherent_transients_run_on_the_kernels() {
    for statistic in ["cf_re(q, t)", "cf_im(n, p, T, t)", "quantum(transient(at('s1'), t))"] {
        let mut floor = Floor::default();
        for seed in seeds(6) {
            let text = moderate(&Model::draw(seed, 2).timed_sweep(10, &format!("x = \"{statistic}\"")));
            let table = verified(&text.replace("back = \"scale*b0\"", "back = 1, coherent = 'b0'"), &[]);
            assert!(!table.summary().to_string().contains("point by point"), "{text}");
            floor.add(&table);
        }
        floor.require(0.7);
    }
}

fn their_derivatives_agree() {
    let laws: Vec<&str> = LAWS.trim().lines().map(|line| line.split('"').nth(1).unwrap()).collect();
    let mut floor = Floor::default();
    for seed in seeds(27) {
        let law = laws[seed as usize % laws.len()];
        let argument = if law.starts_with("quantile") { "p" } else { "t" };
        let output = match seed as usize / laws.len() % 3 {
            0 => format!("diff({law}, f0)"),
            1 => format!("diff({law}, {argument})"),
            _ => format!("diff(diff({law}, b0), {argument})"),
        };
        let text = Model::draw(seed, 3).timed_sweep(2, &format!("x = \"{output}\""));
        floor.add(&verified(&moderate(&text), &[]));
    }
    floor.require(0.4);
}

/// Rates of zero make traps, several closed classes and infinite entropy, and rates of one make currents vanish.
fn limits_agree_when_rates_vanish() {
    let statistics = [
        "transient(at('s1'), t) + mean_until(d, t)",
        "mean_until(q, t) + mean_until(entropy, t)",
        "var_until(n, t) + var_until(d, t)",
        "var_until(q, t) + var_until(entropy, t) + var_until(T, t)",
        "pdf(t) + cdf(t) + survival(t) + steady_cov(at('s0'), at('s1'), t)",
        "diff(transient(at('s1'), t), f1) + diff(mean_until(n, t), f1)",
    ];
    let mut seen = Vec::new();
    for seed in seeds(48) {
        let model = Model::draw(seed, 2);
        let mut dice = Dice::new(seed);
        let mut rate = || format!("{}{}=0,1", ["f", "b"][dice.below(2)], dice.below(model.edges.len()));
        let overrides = [rate(), rate(), rate(), "t=0.5,inf".into()];
        let text = model.timed_sweep(1, &format!("x = \"{}\"", statistics[seed as usize % statistics.len()]));
        let weights = if seed % 5 < 2 { "initial_weights = \"1 + at('s1')\"\n" } else { "" };
        let table = verified(&format!("{weights}{}", moderate(&text)), &overrides.each_ref().map(String::as_str));
        seen.extend(columns(&table, ["t", "x"]).into_iter().filter(|[t, _]| t.is_infinite()).map(|[_, x]| x));
    }
    assert!(
        seen.iter().any(|x| x.is_infinite()) && seen.iter().any(|x| x.is_nan()) && seen.iter().any(|x| x.is_normal())
    );
}

/// Each pair is computed by different plans.
fn the_laws_fit_together() {
    let outputs = "whole = 'cdf(t) + survival(t)'\nshare = 'cdf(quantile(p))'\n\
                   growth = 'diff(mean_until(n, 1e3*t), t)/1e3/J(n)'\nspread = 'diff(var_until(d, 1e3*t), t)/1e3/D(d)'\n\
                   rest = \"transient(at('s1'), inf)/steady(at('s1'))\"";
    for seed in seeds(6) {
        let text = moderate(&Model::draw(seed, 2).timed_sweep(5, outputs)).replace("[0.1, 5]", "[2, 5]");
        let table = Sweep::parse(&text, &[]).unwrap().run(&Options::default()).unwrap();
        for [p, whole, share, growth, spread, rest] in
            columns(&table, ["p", "whole", "share", "growth", "spread", "rest"])
        {
            for one in [whole, share / p, growth, spread, rest] {
                assert_close(one, 1.0, 4e-9);
            }
        }
    }
}

fn no_probability_leaves_its_range() {
    let outputs = "a = 'cdf(t)'\nb = 'survival(t)'\nc = \"transient(1 - at('s1'), t)\"\nd = 'P(activity > 0)'";
    for seed in seeds(12) {
        let text = Model::draw(seed, 3).timed_sweep(200, outputs);
        let table = Sweep::parse(&text, &[]).unwrap().run(&Options::default()).unwrap();
        assert!(columns(&table, ["a", "b", "c", "d"]).as_flattened().iter().all(|p| (0.0..=1.0).contains(p)), "{text}");
    }
}

const DOT: &str =
    "transition = [{ from = 'a', to = 'b', rate = 1, back = 2, count = { n = 1 } }]\nexcursion.A = ['a']\n";

fn every_argument_has_a_value() {
    const NAN: f64 = f64::NAN;
    const INF: f64 = f64::INFINITY;
    let decayed = 2.0 / 9.0 * (-3f64).exp();
    let arguments = "parameters.x = [-inf, -1, 0, 1, inf, nan]";
    for (statistic, exact) in [
        ("survival(x)", [1.0, 1.0, 1.0, (-2f64).exp(), 0.0, NAN]),
        ("quantile(x)", [NAN, NAN, 0.0, INF, NAN, NAN]),
        ("mean_until(T, x)", [NAN, NAN, 0.0, 1.0, INF, NAN]),
        ("var_until(T, x)", [NAN, NAN, 0.0, 0.0, 0.0, NAN]),
        ("steady_cov(at('b'), at('b'), x)", [0.0, decayed, 2.0 / 9.0, decayed, 0.0, NAN]),
        ("quantum(transient(at('b'), x))", [NAN, NAN, 0.0, (1.0 - (-3f64).exp()) / 3.0, 1.0 / 3.0, NAN]),
        ("mean_given_T(n, x)", [NAN, NAN, 1.0, 1.0, 1.0, NAN]),
        ("diff(quantile(x), x)", [NAN; 6]),
    ] {
        let table = verified(&format!("{DOT}{arguments}\noutputs.y = \"{statistic}\""), &[]);
        for (&got, exact) in table.column("y").unwrap().iter().zip(exact) {
            let is_close = got == exact || got.is_nan() && exact.is_nan() || (got / exact - 1.0).abs() < 1e-12;
            assert!(is_close, "{statistic} is {got}, not {exact}");
        }
    }
    for [p, time] in columns(
        &verified(&format!("{DOT}parameters.p = [1e-300, 0.5, 0.999999999999]\noutputs.t = 'quantile(p)'"), &[]),
        ["p", "t"],
    ) {
        assert_close(time, -(-p).ln_1p() / 2.0, 1e-12);
    }
}

fn a_comparison_of_the_duration_is_its_law() {
    let table = verified(&format!("{DOT}outputs = {{ late = 'P(T > 200)', early = 'P(1e-9 >= T)' }}"), &[]);
    let [late, early] = columns(&table, ["late", "early"])[0];
    assert_close(late, (-400f64).exp(), 1e-12);
    assert_close(early, -(-2e-9f64).exp_m1(), 1e-12);
}

fn initial_weights_may_be_swept() {
    let text = format!(
        "initial_weights = \"w*at('b') + abs(w*(w - 1))*at('a')\"\n{DOT}parameters.w = [-1, 0, 1, 3, inf]\n\
         outputs = {{ b = \"transient(at('b'), 0)\", q = \"quantum(transient(at('b'), 0))\", end = \"transient(at('b'), inf)\" }}"
    );
    let table = verified(&text, &[]);
    let [invalid, valid] = [Status::NotFinite, Status::Ok];
    assert_eq!(table.statuses(), [invalid, invalid, valid, valid, invalid]);
    for (row, exact) in columns(&table, ["b", "q", "end"])[2..4].iter().zip([1.0, 1.0 / 3.0]) {
        for (&got, exact) in row.iter().zip([exact, exact, 1.0 / 3.0]) {
            assert_close(got, exact, 1e-12);
        }
    }

    let folder = Folder::with("model = 'mixed.toml'\ninitial = 'b'\noutputs.b = \"transient(at('b'), 0)\"");
    folder.write("mixed.toml", format!("initial_weights = 1\n{DOT}"));
    assert_eq!(folder.run("").succeeds().csv().numbers("b"), [1.0]);
}

fn nothing_is_defined_without_a_start() {
    for statistic in
        ["transient(0, t)", "transient(at('b'), t)", "mean_until(n, t)", "var_until(n, t)", "quantum(transient(0, t))"]
    {
        let text = format!(
            "initial_weights = \"w*at('a')\"\nparameters = {{ w = [0, inf], k = [0, 1], t = [1, inf] }}\n\
             transition = [{{ from = 'a', to = 'b', rate = 'k', back = 1, count = {{ n = 0 }} }}]\noutputs.x = \"{statistic}\""
        );
        assert!(verified(&text, &[]).column("x").unwrap().iter().all(|x| x.is_nan()), "{statistic}");
    }
}

/// The far end of a chain of slow steps, which is rarer than the least number of a kernel, has a weight that
/// makes it count beside a nearer state.
fn rare_and_heavy([nearer, states]: [u32; 2], rate: f64, weight: f64, statistic: &str) -> Folder {
    Folder::with(format!(
        "variables.x = {{ min = 1, max = {states} }}\ndwell.Z = '{weight:e}*(x == {states}) + (x == {nearer})'\n\
         transition = [{{ when = 'x < {states}', set = {{ x = 'x + 1' }}, rate = {rate:e}, back = 1 }}]\n\
         outputs.y = '{statistic}(Z, 1000)'"
    ))
}

fn a_vast_weight_on_what_underflows_still_counts() {
    let folder = rare_and_heavy([15, 25], 1e-9, 1e100, "mean_until");
    assert_mentions(&folder.run("--backend cpu --verify all").succeeds().err, &["verified  1 point"]);
}

fn the_same_holds_in_f32() {
    let folder = rare_and_heavy([3, 9], 3e-6, 1e17, "var_until");
    assert_mentions(&folder.run("--backend gpu --precision f32 --verify all").succeeds().err, &["verified  1 point"]);
}

fn a_peak_is_found_from_far_out_in_its_tail() {
    let text = "transition = [{ from = 'a', to = 'b', rate = 1 }, { from = 'b', to = 'c', rate = 1 }, { from = 'c', to = 'a', rate = 2 }]
        excursion.A = ['a']
        parameters.t = { maximize = 'pdf(t)', within = [0, 1e7] }
        outputs.peak = 'pdf(t)'";
    assert_close(verified(text, &[]).column("t").unwrap()[0], 2f64.ln(), 1e-9);
}

/// The jump without a reverse is not the first.
fn what_is_infinite_at_once_has_no_slope_at_time_zero() {
    let text = "transition = [
          { from = 'a', to = 'b', rate = 1, back = 2 },
          { from = 'b', to = 'c', rate = 1, back = 'r' },
        ]
        parameters = { r = [0, 1], t = 0 }
        [outputs]
        entropy = 'diff(mean_until(entropy, t), t)'
        average = \"diff(transient(if(at('c'), 1/r, at('b')), t), t)\"";
    let rows = columns(&verified(text, &[]), ["entropy", "average"]);
    assert!(rows[0].iter().all(|slope| slope.is_nan()));
    assert_close(rows[1][0], -2f64.ln(), 1e-12);
    assert_close(rows[1][1], 1.0, 1e-12);
}

fn a_density_beyond_every_number_is_reported() {
    let text = format!("{DOT}outputs = {{ mean = 'mean_given_T(n, 1e30)', never = 'P_given_T(n == 5, 1e30)' }}");
    let outcome = Folder::with(text).run("").succeeds();
    assert_eq!(outcome.csv().rows, [["nan", "nan", "not_finite"]]);
    assert_mentions(&outcome.err, &["`mean_given_T(n, 1e30)` is at so late a time"]);
}

/// Its rates cancel out of the Lindblad equation.
fn one_state_stays_as_it_is() {
    let text = "transition = [{ from = 'a', to = 'a', rate = 3, count = { n = 1 } }]
        parameters.t = [1e-300, 1, 1e9]
        outputs = { whole = 'quantum(transient(1, t))', count = 'mean_until(n, t)' }";
    for [t, whole, count] in columns(&verified(text, &[]), ["t", "whole", "count"]) {
        assert_close(whole, 1.0, 1e-9);
        assert_close(count, 3.0 * t, 1e-12);
    }
}

fn mistakes_are_placed() {
    for (key, output, words) in [
        ("initial_weights = \"1 - 2*at('b')\"", "transient(1, 1)", &[":1:", "state b is -1"][..]),
        ("initial_weights = 0", "transient(1, 1)", &[":1:", "every state is zero"]),
        ("initial_weights = 'wieght'", "transient(1, 1)", &[":1:", "wieght"]),
        ("", "quantum(mean_until(n, 1))", &[":4:", "`mean_until` is not available inside"]),
        ("", "P(T > 1 and n == 1)", &[":4:", "`P(T > t)` on its own"]),
        ("", "steady_cov(at('a'), 1)", &[":4:", "`steady_cov(f, g, t)`"]),
    ] {
        assert_mentions(
            &Folder::with(format!("{key}\n{DOT}outputs.x = \"{output}\"")).run("").fails(2, &[]).err,
            words,
        );
    }
}
