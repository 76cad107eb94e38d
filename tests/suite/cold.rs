//! Rates, and values on the way to them, beyond the range of f64.

use exsweep::{Backend, Options, Precision, Status, Sweep, Verify};

use crate::random_models::{MOMENTS, Model};
use crate::support::{assert_close, columns, verified};

tests! {
    a_half_cold_grid_has_its_closed_forms,
    so_it_has_on_a_gpu: Gpu,
    every_spelling_of_a_tiny_rate_is_positive,
    output_formulas_have_the_same_range,
    every_kind_of_statistic_survives_the_cold,
    formulas_get_statistics_in_full,
    times_and_thresholds_may_be_as_cold,
    functions_keep_their_digits_far_out,
    variances_behind_a_deep_trap,
    random_cold_models_agree_with_the_reference,
}

/// A level between two leads. From `kT` = 0.0028 down, some rates are below every f64.
pub const HALF_COLD_DOT: &str = "
transition = [
  { from = '0', to = '1', rate = 'fermi((E - V/2)/kT)', back = 'fermi((V/2 - E)/kT)', current.q = 1 },
  { from = '0', to = '1', rate = 'fermi((E + V/2)/kT)', back = 'fermi(-(E + V/2)/kT)' },
]
[parameters]
V = 4
kT = { from = 1e-6, to = 1, points = 13, scale = 'log' }
E = { from = -1, to = 1, points = 200 }
[outputs]
J = 'J(q)'
sigma = 'J(entropy)'
D = 'D(entropy)'
";

fn has_its_closed_forms(options: &Options, tolerance: f64) {
    let table = Sweep::parse(HALF_COLD_DOT, &[]).unwrap().run(options).unwrap();
    assert!(table.statuses().iter().all(|&status| status == Status::Ok));
    for [temperature, level, current, sigma] in columns(&table, ["kT", "E", "J", "sigma"]) {
        let fermi = |energy: f64| 1.0 / (1.0 + (energy / temperature).exp());
        let exact = (fermi(level - 2.0) - fermi(level + 2.0)) / 2.0;
        assert_close(current, exact, tolerance);
        assert_close(sigma, exact * 4.0 / temperature, tolerance);
    }
}

fn a_half_cold_grid_has_its_closed_forms() {
    let mut options = Options::default();
    options.verify = Verify::All;
    has_its_closed_forms(&options, 1e-9);
}

fn so_it_has_on_a_gpu() {
    let mut options = Options::default();
    options.backend = Backend::Gpu;
    options.precision = Some(Precision::F32);
    has_its_closed_forms(&options, 1e-4);
}

/// Each is about `exp(-x)`. The entropy of the cycle gives its logarithm away.
fn every_spelling_of_a_tiny_rate_is_positive() {
    let spellings = [
        "exp(-x)",
        "fermi(x)",
        "bose(x)",
        "1/(exp(x) + 1)",
        "1/expm1(x)",
        "exp(-x/2)^2",
        "sqrt(exp(-2*x))",
        "2^(-x/log(2))",
        "exp(x)*exp(-2*x)",
        "1/(2*cosh(x))",
        "1/(2*sinh(x))",
        "1/(x*exprel(x))",
        "log1p(exp(-x))",
        "tanh(exp(-x))",
        "min(1, exp(-x))",
        "if(exp(-x) > 0, exp(-x), 1)",
        "1e-400*exp(400*log(10) - x)",
    ];
    for spelling in spellings {
        for axis in ["2000", "{ from = 600, to = 3000, points = 300 }"] {
            let text = format!(
                "transition = [
                   {{ from = 'a', to = 'b', rate = 1, back = '{spelling}' }},
                   {{ from = 'b', to = 'a', rate = 1, back = 1 }},
                 ]
                 parameters.x = {axis}
                 outputs = {{ sigma = 'J(entropy)', same_x = 'x' }}"
            );
            for [sigma, x] in columns(&verified(&text, &[]), ["sigma", "same_x"]) {
                assert!((sigma * 3.0 / x - 1.0).abs() < 1e-9, "{spelling} at {x}: {sigma}");
            }
        }
    }
}

fn output_formulas_have_the_same_range() {
    let text = "transition = [{ from = 'a', to = 'b', rate = 1, back = 1 }]
        parameters.x = [1, 5000]
        outputs = { a = 'log(exp(-x))', b = 'exp(x + 1)/exp(x)', c = 'log(factorial(x)) - lgamma(x + 1) + x' }";
    for [x, a, b, c] in columns(&verified(text, &[]), ["x", "a", "b", "c"]) {
        assert_close(a, -x, 1e-14);
        assert_close(b, std::f64::consts::E, 1e-14);
        assert_close(c, x, 1e-12);
    }
}

/// However rarely an excursion begins, it is two waits of rate 2, and then the steady state is that of `a` alone.
fn every_kind_of_statistic_survives_the_cold() {
    let outputs = [
        ("mean(T)", 1.0),
        ("cumulant(T, 3)", 0.5),
        ("pdf(1)", 4.0 * (-2f64).exp()),
        ("P(activity == 3)", 1.0),
        ("mgf(T, 1)", 4.0),
        ("cf_im(T, 2)", 0.5),
        ("mean_given_T(n, 2)", 1.0),
        ("steady(at('a'))", 1.0),
        ("transient(at('a'), 5)", 1.0),
        ("quantum(steady(at('a')))", 1.0),
    ];
    for (statistic, exact) in outputs {
        for axis in ["900", "{ from = 100, to = 1500, points = 200 }"] {
            let text = format!(
                "transition = [
                   {{ from = 'a', to = 'b', rate = 'exp(-x)' }},
                   {{ from = 'b', to = 'c', rate = 2 }},
                   {{ from = 'c', to = 'a', rate = 2, count.n = 1 }},
                 ]
                 excursion.A = ['a']
                 parameters.x = {axis}
                 outputs.y = \"{statistic}\""
            );
            for [value] in columns(&verified(&text, &[]), ["y"]) {
                assert!((value / exact - 1.0).abs() < 1e-9, "{statistic} is {value}");
            }
        }
    }
}

/// Deep in the blockade the current and its noise are below every f64, but their ratio is that of two Poisson streams.
fn formulas_get_statistics_in_full() {
    let text = "transition = [
          { from = 'a', to = 'b', rate = 'fermi(x)', back = 'fermi(-x)', current.q = 1 },
          { from = 'a', to = 'b', rate = 'fermi(x + 1)', back = 'fermi(-x - 1)' },
        ]
        excursion.A = ['a']
        parameters.x = 1
        outputs = { J = 'J(q)', fano = 'D(q)/J', log_cycle = 'log(cycle_mean()) - x' }";
    let e = std::f64::consts::E;
    for backend in [Backend::Cpu, Backend::Reference] {
        for axis in ["x=700,741,742,1000,1e5", "x=600:1599:1000"] {
            let mut options = Options::default();
            options.backend = backend;
            options.verify = Verify::All;
            options.filter = Some("fano > 2".into());
            let sweep = Sweep::parse(text, &[axis]).unwrap();
            let table = sweep.run(&options).unwrap();
            assert_eq!(table.statuses(), vec![Status::Ok; sweep.points() as usize]);
            for [x, current, fano, log_cycle] in columns(&table, ["x", "J", "fano", "log_cycle"]) {
                assert!(x < 746.0 || current == 0.0);
                assert_close(fano, (e + 1.0) / (e - 1.0), 1e-9);
                assert_close(log_cycle, -(1.0 + 1.0 / e).ln(), 1e-9);
            }
        }
    }
    let nested = Sweep::parse(&text.replace("log(cycle_mean()) - x", "mgf(T, -J(q)*exp(x))"), &["x=1,1000"]).unwrap();
    let table = nested.run(&Options::default()).unwrap();
    assert_eq!(table.statuses(), [Status::Ok, Status::NotFinite]);
    assert!(table.summary().to_string().contains("beyond the range of f64"));
}

fn dot(rate: &str, output: &str, x: f64) -> f64 {
    let text = format!(
        "transition = [{{ from = 'a', to = 'b', rate = 1 }}, {{ from = 'b', to = 'a', rate = '{rate}', count.never = 0 }}]
         excursion.A = ['a']
         parameters.x = [{x:e}]
         outputs.y = '{output}'"
    );
    verified(&text, &[]).column("y").unwrap()[0]
}

fn times_and_thresholds_may_be_as_cold() {
    assert_close(dot("1e45", "cdf(exp(-x))", 760.0), 1e45 * (-380f64).exp() * (-380f64).exp(), 1e-12);
    for scale in [800.0, -800.0] {
        assert_close(dot("exp(-x)", "cdf(exp(x))", scale), 1.0 - (-1f64).exp(), 1e-12);
        assert_close(dot("exp(-x)", "cdf(100.3*exp(x))", scale), 1.0, 1e-12);
    }
    assert_eq!(dot("1", "pdf(-exp(-x))", 800.0), 0.0);
    assert_eq!(dot("1", "P(never >= exp(-x))", 800.0), 0.0);
    assert_eq!(dot("1", "P(never > -exp(-x))", 800.0), 1.0);
}

fn functions_keep_their_digits_far_out() {
    let formulas = [
        ("1 + erfc(x)", 1e16, 1.0),
        ("gamma(x + 1)/gamma(x)", 1e13, 1e13),
        ("gamma(x + 1)/gamma(x)", -500.25, -500.25),
        ("gamma(x)*gamma(1 - x)", 300.5, std::f64::consts::PI),
        ("factorial(x)/factorial(x - 1)", 171.0, 171.0),
        ("binomial(x, 0.5)*gamma(1.5)", 1e20, 1e10),
        ("binomial(x, 0.5)*gamma(1.5)", 1e200, 1e100),
        ("binomial(x, 1001)", -1.0, -1.0),
        ("binomial(x, 1)", 1e-20, 1e-20),
        ("binomial(x, x - 2)", 1e6, 499_999_500_000.0),
        ("binomial(2*x, x)/binomial(2*x, x - 1)", 1e9, 1.000_000_001),
        ("binomial(x, 2001)/binomial(x, 2000)", 0.5, -1999.5 / 2001.0),
        ("1 + binomial(x, x + 1)", 0.5, 1.0),
        ("1 + 0^exp(-x)", 800.0, 1.0),
        ("mod(7*exp(-x), 4*exp(-x))*exp(x)", 800.0, 3.0),
        ("(x + x)/x", 1e308, 2.0),
    ];
    for (formula, x, exact) in formulas {
        let value = dot("1", formula, x);
        assert!((value / exact - 1.0).abs() <= 4e-15, "{formula} at {x} is {value}");
    }
    assert_close(dot("log(x + x)", "1/mean(T)", 1e308), 1e308f64.ln() + std::f64::consts::LN_2, 1e-15);
}

/// An excursion rarely enters a ring that is rarely left. The turns made there are too many for an f64, but what they
/// add to a variance is not.
fn variances_behind_a_deep_trap() {
    for axis in ["30000", "{ from = 200, to = 30000, points = 200 }"] {
        let text = format!(
            "transition = [
               {{ from = 'a', to = 'b', rate = 1 }},
               {{ from = 'b', to = 'a', rate = 1 }},
               {{ from = 'b', to = 'c', rate = 'exp(-3*x)' }},
               {{ from = 'c', to = 'd', rate = 3, count.n = 1 }},
               {{ from = 'd', to = 'c', rate = 3 }},
               {{ from = 'd', to = 'a', rate = '3*exp(-1.5*x)' }},
             ]
             excursion.A = ['a']
             parameters.x = {axis}
             outputs = {{ variance = 'var(n)', covariance = 'cov(n, T)', noise = 'D(n)' }}"
        );
        // With the chance p of entering, the turns are geometric with the mean m, and p m² is 1.
        for [variance, covariance, noise] in columns(&verified(&text, &[]), ["variance", "covariance", "noise"]) {
            assert_close(variance, 2.0, 1e-9);
            assert_close(covariance, 4.0 / 3.0, 1e-9);
            assert_close(noise, 1.0, 1e-9);
        }
    }
}

fn random_cold_models_agree_with_the_reference() {
    let outputs = format!("{MOMENTS}third = 'cumulant(q, 3)'\nscaled = 'scaled_cumulant(q, 3)'\nmixed = 'D(q, d)'");
    for seed in [1, 2, 3, 8, 9, 16] {
        // Rates over a hundred decades, whose products leave the range of f64.
        let text = Model::draw(seed, 2).sweep(200, &outputs).replace("log_uniform = [1e-6, 1e6]", "uniform = [-1, 0]");
        verified(&text.replace("scale*", "scale^"), &["scale=1e100"]);
    }
}
