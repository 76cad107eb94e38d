//! `diff`: on random models against the reference, and where it has no value. `tests/cases/search` has exact ones.

use exsweep::{Backend, Options, Precision, Status, Sweep, Verify};

use crate::random_models::{MOMENTS, Model};
use crate::support::{Floor, Folder, assert_close, assert_mentions, assert_values, columns, seeds, verified};

tests! {
    the_cpu_kernel_agrees_with_the_reference,
    the_gpu_agrees_in_f64: GpuWithF64,
    the_gpu_agrees_in_f32: Gpu,
    every_kind_of_statistic_agrees,
    they_agree_where_rates_vanish,
    scaling_the_rates_gives_eulers_identity,
    where_rates_vanish_it_is_the_limit_or_nan,
    kinks_steps_and_divergences_have_none,
    at_time_zero_it_looks_ahead,
    a_root_of_what_stays_zero_stands_still,
    what_is_left_of_a_decay_is_not_taken_for_zero,
    cold_models_have_derivatives,
    a_fixed_parameter_is_like_a_swept_one,
    mistakes_are_placed,
    a_transform_has_none_as_it_meets_an_infinite_weight,
}

/// One derivative at a time, so that no other can send a point to repair and hide a kernel's mistake.
fn the_kernel_agrees(backend: Backend, precision: Precision, least_share: f64) {
    let mut options = Options::default();
    options.backend = backend;
    options.precision = Some(precision);
    options.verify = Verify::All;
    let statistics: Vec<&str> = MOMENTS.trim().lines().map(|line| line.split('"').nth(1).unwrap()).collect();
    let mut floor = Floor::default();
    for seed in seeds(if backend == Backend::Cpu { 48 } else { 12 }) {
        let statistic = statistics[seed as usize % statistics.len()];
        let output = match seed / 12 % 2 {
            0 => format!("y = 'diff({statistic}, f0)'"),
            _ => format!("y = 'diff(diff({statistic}, b0), f1)'"),
        };
        let text = Model::draw(seed, 3).sweep(60, &output);
        floor.add(&Sweep::parse(&text, &[]).unwrap().run(&options).unwrap_or_else(|error| panic!("{error}\n{text}")));
    }
    floor.require(least_share);
}

fn the_cpu_kernel_agrees_with_the_reference() {
    the_kernel_agrees(Backend::Cpu, Precision::F64, 0.25);
}

fn the_gpu_agrees_in_f64() {
    the_kernel_agrees(Backend::Gpu, Precision::F64, 0.25);
}

fn the_gpu_agrees_in_f32() {
    the_kernel_agrees(Backend::Gpu, Precision::F32, 0.05);
}

fn every_kind_of_statistic_agrees() {
    let statistics = [
        "cumulant(q, 4)",
        "scaled_cumulant(q, 3)",
        "C() + cycle_mean()",
        "mgf(q, 1e-3*f0/(1 + f0), T, -0.1)",
        "cf_re(q, 0.4) + cf_im(d, f0)",
        "P(n <= 2)",
        "P(q == 1)",
        "pdf(0.7)",
        "cdf(mean(T))",
        "mean_given_T(q, 1/(1 + f0))",
        "P_given_T(n == 1, 0.5)",
        "transient(at(\"s1\"), 0.3)",
        "quantum(D(q))",
        "quantum(transient(at(\"s1\"), 0.3))",
    ];
    for seed in seeds(2 * statistics.len() as u64) {
        let output = format!("y = 'diff({}, f0)'", statistics[seed as usize % statistics.len()]);
        verified(&Model::draw(seed, 2).sweep(4, &output).replace("[1e-6, 1e6]", "[0.1, 10]"), &[]);
    }
}

/// Rates that are zero make statuses, infinite entropy and derivatives that do not exist.
fn they_agree_where_rates_vanish() {
    let statistics =
        ["mean(entropy)", "J(entropy)", "var(T)", "D(q)", "steady(at(\"s1\"))", "P_end()", "mgf(n, 0.1)", "cdf(1)"];
    let outputs: String =
        statistics.iter().enumerate().map(|(index, it)| format!("y{index} = 'diff({it}, f0)'\n")).collect();
    for seed in seeds(12) {
        let text = Model::draw(seed, 2).sweep(30, &outputs).replace("log_uniform = [1e-6, 1e6]", "uniform = [-1, 3]");
        let clipped = (0..40).fold(text, |text, index| {
            let text = text.replace(&format!("scale*f{index}\""), &format!("max(f{index}, 0)\""));
            text.replace(&format!("scale*b{index}\""), &format!("max(b{index}, 0)*exp(f0)\""))
        });
        verified(&clipped, &[]);
    }
}

/// Durations are of degree −1 in the rates, noises of degree 1, and counts of degree 0.
fn scaling_the_rates_gives_eulers_identity() {
    let outputs = "T2 = 'var(T)'\nD = 'D(q)'\ndT2 = 'diff(T2, scale)'\nddT2 = 'diff(dT2, scale)'\ndD = 'diff(D, scale)'
        dq = 'diff(var(q), scale)'";
    for seed in seeds(10) {
        let table = verified(&Model::draw(seed, 3).sweep(10, outputs), &[]);
        for [variance, noise, first, second, of_noise, of_count] in
            columns(&table, ["T2", "D", "dT2", "ddT2", "dD", "dq"])
        {
            assert_close(first, -2.0 * variance, 2e-9);
            assert_close(second, 6.0 * variance, 2e-9);
            assert_close(of_noise, noise, 2e-9);
            assert_eq!(of_count, 0.0);
        }
    }
}

fn dot(parameters: &str, output: &str) -> String {
    format!(
        "transition = [
          {{ from = 'a', to = 'b', rate = 'k', back = 2, current.n = 1 }},
          {{ from = 'b', to = 'c', rate = 'g^3*exp(u)', back = 'g^2 + leak' }},
        ]
        excursion.A = ['a']
        parameters = {{ {parameters} }}
        outputs.y = '''{output}'''"
    )
}

fn value(parameters: &str, output: &str) -> f64 {
    verified(&dot(parameters, output), &[]).column("y").unwrap()[0]
}

fn where_rates_vanish_it_is_the_limit_or_nan() {
    let in_b = "diff(steady(at('b')), k)";
    assert_close(value("k = 1, g = 0, u = 0, leak = 1", in_b), 2.0 / 9.0, 1e-12);
    assert_eq!(value("k = 1, g = 0, u = 0, leak = 1", "diff(steady(at('b')), u)"), 0.0);
    assert!(value("k = 0, g = 1, u = 0, leak = 1", in_b).is_nan());
    assert_close(value("k = 1e-30, g = 1, u = 0, leak = 1", in_b), 0.5, 1e-12);
    // Every rate has a derivative of zero here, but the time in c grows as g does.
    assert!(value("k = 1, g = 0, u = 0, leak = 0", "diff(mean(T), g)").is_nan());
    assert_close(value("k = 1, g = 1e-30, u = 0, leak = 0", "diff(mean(T), g)"), 0.5, 1e-12);
}

fn a_root_of_what_stays_zero_stands_still() {
    let hill = |rate: &str| {
        let text = format!(
            "parameters = {{ K = 2, h = [0.5, 1, 1.5] }}
            variables.x = {{ min = 0, max = 3 }}
            transition = [{{ when = 'x < 3', set.x = 'x + 1', rate = '{rate}', back = 'x + 1' }}]
            outputs = {{ first = 'diff(steady(x), K)', second = 'diff(first, K)', cross = 'diff(first, h)' }}"
        );
        columns(&verified(&text, &[]), ["first", "second", "cross"]).concat()
    };
    let plain = hill("K^h/(K^h + x^h)");
    assert_close(plain[0], 0.0270921037, 1e-8);
    for rate in ["1/(1 + (x/K)^h)", "1/(1 + sqrt(x/K)^(2*h))"] {
        for (got, &expected) in hill(rate).into_iter().zip(&plain) {
            assert_close(got, expected, 1e-12);
        }
    }
}

fn what_is_left_of_a_decay_is_not_taken_for_zero() {
    let tails = [
        ("diff(cdf(200), k)", 200.0 * (-200f64).exp()),
        ("diff(cdf(t), t)", (-600f64).exp()),
        ("diff(transient(at('b'), t/4), t)", (-300f64).exp() / 4.0),
        ("transient(at('a') - at('b'), 200)", (-400f64).exp()),
        ("diff(P(n < 300), k)", 150.0 * 0.5f64.powi(300)),
    ];
    for (formula, tail) in tails {
        let text = format!(
            "transition = [{{ from = 'a', to = 'b', rate = 1, back = 'k' }}, {{ from = 'b', to = 'b', rate = 1, count.n = 1 }}]
            excursion.A = ['a']
            initial = 'a'
            parameters = {{ k = 1, t = 600 }}
            outputs.y = \"{formula}\""
        );
        assert_close(verified(&text, &[]).column("y").unwrap()[0], tail, 1e-9);
    }
}

fn kinks_steps_and_divergences_have_none() {
    let parameters = "k = 1, g = 1, u = 0, leak = 1";
    let undefined = [
        "abs(u)",
        "max(u, 0)",
        "floor(u)",
        "round(u + 0.5)",
        "mod(u, 1)",
        "if(u, expm1(u)/u, 1)",
        "u*(u > 0)",
        "steady(abs(u))",
        "P(activity > 2 + u)",
        "mgf(T, 5 + u)",
        "log(u - mean(T))",
        "log1p(u - 2)",
        "log2(u - 1)",
        "atanh(u + 2)",
        "acosh(u - 2)",
    ];
    for formula in undefined {
        assert!(value(parameters, &format!("diff({formula}, u)")).is_nan(), "{formula}");
    }
    for (formula, slope) in
        [("abs(u - 1)", -1.0), ("max(0*u, 0) + u", 1.0), ("exprel(u)", 0.5), ("floor(u + 0.5)", 0.0)]
    {
        assert_eq!(value(parameters, &format!("diff({formula}, u)")), slope, "{formula}");
    }
    let [moving, still] =
        ["2.5 + u", "2"].map(|threshold| value(parameters, &format!("diff(P(activity > {threshold}), u)")));
    assert_close(moving, still, 1e-12);
}

fn at_time_zero_it_looks_ahead() {
    let parameters = "k = 3, g = 1, u = 0, leak = 1, t = 0";
    assert_close(value(parameters, "diff(cdf(t), t)"), 2.0, 1e-12);
    assert_close(value(parameters, "diff(cdf(-t), t)"), -2.0, 1e-12);
    assert_close(value(parameters, "diff(transient(at('b'), t), t)"), 3.0, 1e-12);
    assert_eq!(value(parameters, "diff(pdf(t - 1), t)"), 0.0);
}

fn cold_models_have_derivatives() {
    let text = "transition = [
          { from = 'empty', to = 'full', rate = 'fermi(x)', back = 'fermi(-x)', current.n = 1 },
          { from = 'full', to = 'empty', rate = 1 },
        ]
        parameters.x = [30, 800, 5000]
        outputs = { slope = 'diff(log(J(n)), x)', of_noise = 'diff(D(n), x)/D(n)' }";
    for [slope, of_noise] in columns(&verified(text, &[]), ["slope", "of_noise"]) {
        assert_close(slope, -1.0, 1e-9);
        assert_close(of_noise, -1.0, 1e-9);
    }
}

fn a_fixed_parameter_is_like_a_swept_one() {
    let text = dot("k = 0.7, g = 1, u = 0, leak = 'k^2'", "diff(diff(var(T), k), u)");
    let fixed = verified(&text, &[]);
    let model = Sweep::parse(&text, &[]).unwrap().compile(&["u", "k"], &Options::default()).unwrap();
    let called = model.evaluate(&[&[0.0], &[0.7]]).unwrap();
    assert_eq!(called.statuses(), [Status::Ok]);
    assert_close(called.column("y").unwrap()[0], fixed.column("y").unwrap()[0], 1e-12);
    assert_mentions(
        &Folder::with(&text).exsweep("check sweep.toml").succeeds().out,
        &["k = 0.7, g = 1, u = 0, leak = 0.4"],
    );
}

fn mistakes_are_placed() {
    let seventh = (0..7).fold("J(n)".to_string(), |formula, _| format!("diff({formula}, k)"));
    let mistakes = [
        ("diff(J(n))", "takes 2 arguments"),
        ("diff(J(n), 2*k)", "the name of a parameter"),
        ("diff(J(n), K)", "did you mean `k`"),
        ("diff(J(n), pi)", "not a parameter"),
        (&seventh, "limit of 6"),
    ];
    for (output, cause) in mistakes {
        Folder::with(dot("k = 1, g = 1, u = 0, leak = 1", output)).run("").fails(2, &["sweep.toml:7", cause]);
    }
    let queue = "model = 'birth_death'\nparameters = { half = 3, N = '2*half' }\noutputs.y = 'diff(mean(T), half)'";
    Folder::with(queue).run("").fails(2, &["sweep.toml:3", "`half` shapes the states"]);
}

fn a_transform_has_none_as_it_meets_an_infinite_weight() {
    let model =
        "transition = [{ from = 'a', to = 'b', rate = 1, back = 1 }, { from = 'b', to = 'a', rate = 3, back = 'k' }]
        excursion.A = ['a']
        parameters = { k = [0, 1], u = 0 }";
    for transform in ["cf_im", "mgf"] {
        assert_values(model, &format!("diff({transform}(entropy, u), u)"), &[f64::NAN, 3f64.ln() / 4.0]);
    }
}
