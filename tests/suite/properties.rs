//! What must hold for any model. `EXSWEEP_MODELS` sets how many are drawn.

use exsweep::{Backend, Options, Precision, Status, Sweep, Verify};

use crate::random_models::{Dice, LONG_RUN, MOMENTS, Model};
use crate::support::{Floor, assert_close, columns, seeds, verified};

tests! {
    the_cpu_agrees_with_the_reference,
    the_cpu_kernel_agrees_unaided,
    the_gpu_agrees_in_f64: GpuWithF64,
    the_gpu_agrees_in_f32: Gpu,
    the_long_run_agrees_on_the_cpu,
    the_long_run_agrees_in_f64: GpuWithF64,
    the_long_run_agrees_in_f32: Gpu,
    higher_statistics_agree,
    laws_of_counts_and_durations_agree,
    quantum_statistics_agree,
    statuses_agree_when_rates_vanish,
    infinities_agree_when_rates_vanish,
    variances_are_never_negative,
    the_three_terms_add_up_to_the_noise,
    scaling_the_rates_scales_the_results,
    names_and_order_change_nothing,
}

/// Restricts some models to one start and one end.
fn with_ends(model: &Model, seed: u64, text: &str) -> String {
    let ends = format!("start = [\"s0\"]\nend = [\"s{}\"]\n[outputs]", model.states_in_a - 1);
    if seed.is_multiple_of(3) { text.replace("[outputs]", &ends) } else { text.into() }
}

fn the_cpu_agrees_with_the_reference() {
    for seed in seeds(40) {
        let model = Model::draw(seed, 3);
        verified(&with_ends(&model, seed, &model.sweep(200, MOMENTS)), &[]);
    }
}

/// One statistic at a time, so that no other can send a point to repair and hide a kernel's mistake.
///
/// `least_share` is how many of the points the kernel must have vouched for itself.
fn the_kernel_agrees(backend: Backend, precision: Precision, least_share: f64) {
    const SAMPLES: u64 = 400;
    let mut options = Options::default();
    options.backend = backend;
    options.precision = Some(precision);
    options.verify = Verify::All;
    let statistics: Vec<&str> = MOMENTS.trim().lines().collect();
    let mut overall = Floor::default();
    let mut by_statistic = vec![Floor::default(); statistics.len()];
    for seed in seeds(if backend == Backend::Cpu { 96 } else { 24 }) {
        let model = Model::draw(seed, 3);
        let which = seed as usize % statistics.len();
        let text = with_ends(&model, seed, &model.sweep(SAMPLES, statistics[which]));
        let table = Sweep::parse(&text, &[]).unwrap().run(&options).unwrap_or_else(|error| panic!("{error}\n{text}"));
        overall.add(&table);
        by_statistic[which].add(&table);
    }
    overall.require(least_share);
    if backend == Backend::Cpu {
        for floor in by_statistic {
            floor.require(0.5);
        }
    }
}

fn the_cpu_kernel_agrees_unaided() {
    the_kernel_agrees(Backend::Cpu, Precision::F64, 0.6);
}

fn the_gpu_agrees_in_f64() {
    the_kernel_agrees(Backend::Gpu, Precision::F64, 0.6);
}

fn the_gpu_agrees_in_f32() {
    the_kernel_agrees(Backend::Gpu, Precision::F32, 0.25);
}

/// The same for successive cycles, spectra and large deviations.
fn the_long_run_agrees(backend: Backend, precision: Precision, least_share: f64) {
    const SAMPLES: u64 = 16;
    let mut options = Options::default();
    options.backend = backend;
    options.precision = Some(precision);
    options.verify = Verify::All;
    let statistics: Vec<&str> = LONG_RUN.trim().lines().collect();
    let mut floors = vec![Floor::default(); statistics.len()];
    for seed in seeds(if backend == Backend::Cpu { 45 } else { 18 }) {
        let which = seed as usize % statistics.len();
        let text = Model::draw(seed, 4).timed_sweep(SAMPLES, statistics[which]);
        let table = Sweep::parse(&text, &[]).unwrap().run(&options).unwrap_or_else(|error| panic!("{error}\n{text}"));
        assert_eq!(table.summary().verified(), SAMPLES, "{text}");
        floors[which].add(&table);
    }
    for floor in floors {
        floor.require(least_share);
    }
}

fn the_long_run_agrees_on_the_cpu() {
    the_long_run_agrees(Backend::Cpu, Precision::F64, 0.3);
}

fn the_long_run_agrees_in_f64() {
    the_long_run_agrees(Backend::Gpu, Precision::F64, 0.2);
}

fn the_long_run_agrees_in_f32() {
    the_long_run_agrees(Backend::Gpu, Precision::F32, 0.03);
}

fn higher_statistics_agree() {
    let statistics = [
        "moment(q, 4)",
        "cumulant(n, 5)",
        "cumulant(T, 8)",
        "scaled_cumulant(q, 4)",
        "scaled_cumulant(d, 3)",
        "D(q, d)",
        "mgf(q, 1e-3, T, -0.1)",
        "mgf(entropy, -0.5)",
        "cf_re(q, 0.3, d, 2) + cf_im(entropy, 0.1)",
        "reversed(mean(q)) + C()",
        "P_end() + cycle_mean()",
    ];
    let mut floor = Floor::default();
    for seed in seeds(33) {
        let model = Model::draw(seed, 3);
        let output = format!("x = \"{}\"", statistics[seed as usize % statistics.len()]);
        floor.add(&verified(&with_ends(&model, seed, &model.sweep(60, &output)), &[]));
    }
    floor.require(0.4);
}

fn laws_of_counts_and_durations_agree() {
    let stiff = [
        "pdf(0.5) + cdf(1e-3)",
        "P(n == 2) + P(n > 3 and activity <= 9)",
        "mean_given_T(q, 0.01)",
        "transient(at('s1'), 30)",
    ];
    // An unbounded current needs a window as wide as its spread, so its rates are kept moderate.
    let moderate = ["P(q == 1) + P(q < -2)", "P_given_T(q >= 1, 0.7)", "P(q != 0 and n < 3)"];
    let mut floor = Floor::default();
    for seed in seeds(21) {
        let model = Model::draw(seed, 2);
        let which = seed as usize % 7;
        let text = model.sweep(3, &format!("x = \"{}\"", stiff.get(which).unwrap_or_else(|| &moderate[which - 4])));
        floor.add(&verified(
            &with_ends(&model, seed, &if which < 4 { text } else { text.replace("1e-6, 1e6", "0.5, 2") }),
            &[],
        ));
    }
    floor.require(0.4);
}

fn quantum_statistics_agree() {
    let statistics = [
        "J(q)",
        "D(q, n)",
        "scaled_cumulant(n, 3)",
        "steady(at('s1')) + D(d)",
        "transient(at('s1'), 0.3)",
        "J(entropy)",
    ];
    let mut floor = Floor::default();
    for seed in seeds(18) {
        let text = Model::draw(seed, 1)
            .sweep(12, &format!("x = \"quantum({})\"", statistics[seed as usize % statistics.len()]));
        let coherent = text
            .replace("back = \"scale*b0\"", "back = 1, coherent = \"b0\"")
            .replace("back = \"scale*b3\"", "back = 1, coherent = \"b3\"");
        floor.add(&verified(&format!("energy = \"f0*at('s1')\"\n{coherent}"), &[]));
    }
    floor.require(0.1);
}

fn statuses_agree_when_rates_vanish() {
    let mut seen = Vec::new();
    for seed in seeds(40) {
        let model = Model::draw(seed, 3);
        let mut dice = Dice::new(seed);
        let mut rate = || format!("{}{}=0,1e-4,3", ["f", "b"][dice.below(2)], dice.below(model.edges.len()));
        let overrides = [rate(), rate(), rate(), rate(), "scale=-1,1".into()];
        let text = with_ends(
            &model,
            seed,
            &model.sweep(1, &format!("{MOMENTS}C = \"C()\"\np = \"P_end()\"\nm = \"mgf(entropy, -1)\"")),
        );
        seen.extend_from_slice(verified(&text, &overrides.each_ref().map(String::as_str)).statuses());
    }
    for status in
        [Status::BadRate, Status::NoSteadyState, Status::NoExcursion, Status::NoReturn, Status::NotFinite, Status::Ok]
    {
        assert!(seen.contains(&status), "{status} never occurred");
    }
}

/// A jump without a reverse has infinite entropy, and a weight of `1/b0` is infinite too. What that makes
/// infinite, and what undefined, must be agreed on.
fn infinities_agree_when_rates_vanish() {
    let statistics = [
        "mean(X) + var(X) + cov(X, T) + cov(q, X)",
        "moment(X, 2) + moment(X, 3) + cumulant(X, 3)",
        "J(X) + D(X) + D(X, n) + scaled_cumulant(X, 3)",
        "mgf(X, 0.5) + mgf(X, -1) + mgf(X, 0) + mgf(X, -0.5, q, 0.1) + mgf(X, 1, X, -1) + mgf(T, -1/f0)",
        "cf_re(X, 1) + cf_im(X, 1) + cf_re(X, 0)",
        "D_var(X) + D_mean(X) + D_cov(X)",
        "mean_given_T(X, 1) + mean_given_T(X, 0) + reversed(mean(X))",
        "quantum(J(X) + D(X) + scaled_cumulant(X, 3) + steady(if(at('s1'), 1/b0, -1)))",
    ];
    for seed in seeds(96) {
        let statistic = statistics[seed as usize % statistics.len()];
        let model = Model::draw(seed, if statistic.starts_with("D_") { 1 } else { 3 });
        let mut dice = Dice::new(seed);
        let mut rate = || format!("{}{}=0,2", ["f", "b"][dice.below(2)], dice.below(model.edges.len()));
        let overrides = [rate(), rate(), "b0=0,1".into()];
        let observable = ["entropy", "n", "d"][seed as usize % 3];
        let text = model.sweep(1, &format!("x = \"{}\"", statistic.replace('X', observable)));
        let text = text.replace("{ n = 1 }", "{ n = '1/b0' }").replace("d = 'at(", "d = '1/b0^at(");
        verified(&text.replace("1e-6, 1e6", "0.5, 2"), &overrides.each_ref().map(String::as_str));
    }
}

fn variances_are_never_negative() {
    for seed in seeds(20) {
        let table =
            Sweep::parse(&Model::draw(seed, 3).sweep(1000, MOMENTS), &[]).unwrap().run(&Options::default()).unwrap();
        let variances = columns(&table, ["var_T", "var_q", "var_d", "D_q", "D_entropy", "D_n", "J_entropy"]);
        assert!(variances.as_flattened().iter().all(|&variance| variance >= 0.0), "seed {seed}");
    }
}

/// The terms can cancel, so the tolerance is a part of their size, as the reference has it.
fn the_three_terms_add_up_to_the_noise() {
    let outputs = "a = \"D_var(q)\"\nb = \"D_mean(q)\"\nc = \"D_cov(q)\"\nD = \"D(q)\"";
    let mut by_reference = Options::default();
    by_reference.backend = Backend::Reference;
    for seed in seeds(20) {
        let text = Model::draw(seed, 1).sweep(50, outputs);
        let exact = Sweep::parse(&text, &[]).unwrap().run(&by_reference).unwrap();
        let sizes = columns(&exact, ["a", "b", "c"]).into_iter().map(|[a, b, c]| a + b + c.abs());
        for ([a, b, c, noise], size) in columns(&verified(&text, &[]), ["a", "b", "c", "D"]).into_iter().zip(sizes) {
            assert!((a + b + c - noise).abs() <= 1e-9 * size, "seed {seed}: {a} + {b} + {c} is not {noise}");
        }
    }
}

fn scaling_the_rates_scales_the_results() {
    let names = ["mean_T", "var_T", "var_q", "cov_qT", "J_q", "D_entropy"];
    let powers = [-1, -2, 0, -1, 1, 1];
    for seed in seeds(12) {
        // A power of two, so that the scaled rates are exact.
        let rows = columns(&verified(&Model::draw(seed, 3).sweep(20, MOMENTS), &["scale=1,2^-200,2^90"]), names);
        for same_rates in rows.chunks(3) {
            for (scaled, scale) in same_rates[1..].iter().zip([2f64.powi(-200), 2f64.powi(90)]) {
                for i in 0..names.len() {
                    assert_close(scaled[i], same_rates[0][i] * scale.powi(powers[i]), 2e-9);
                }
            }
        }
    }
}

fn names_and_order_change_nothing() {
    let names = ["mean_T", "var_T", "mean_q", "var_q", "cov_qT", "var_d", "J_q", "D_q", "D_entropy"];
    for seed in seeds(12) {
        let model = Model::draw(seed, 3);
        let renamed = Model {
            names: (0..model.names.len()).map(|state| format!("état {}", 9 - state)).collect(),
            ..model.clone()
        };
        let reordered = renamed.sweep_in_order(30, MOMENTS, (0..model.edges.len()).rev());
        let [before, after] = [model.sweep(30, MOMENTS), reordered].map(|text| columns(&verified(&text, &[]), names));
        for (&before, &after) in before.as_flattened().iter().zip(after.as_flattened()) {
            assert_close(after, before, 2e-9);
        }
    }
}
