//! Optima of the hard kinds, and what only looks like one.

use exsweep::{Options, Sweep};

use crate::random_models::Model;
use crate::searches::{found, ring};
use crate::support::{assert_close, columns, seeds, verified};

tests! {
    optima_of_every_shape_are_found,
    a_pole_is_no_optimum,
    a_climb_does_not_leap_into_a_corner,
    a_narrow_ridge_is_climbed_to_its_last_digits,
    eight_parameters_are_found_together,
    a_constraint_can_leave_an_edge,
    random_models_have_no_better_point_on_a_grid,
}

fn optima_of_every_shape_are_found() {
    let optima = [
        ("maximize = 'x*exp(-x)', within = [0, 100]", 1.0, 1e-12),
        ("maximize = 'x*exp(-1e7*x)', within = [1e-20, 1], scale = 'log'", 1e-7, 1e-12),
        ("minimize = 'cosh(x)', within = [-1, 2.3]", 0.0, 1e-12),
        ("minimize = '(x - 0.3)^4', within = [0, 1]", 0.3, 1e-8),
        ("minimize = 'abs(x - 0.3)', within = [0, 1]", 0.3, 1e-12),
        ("minimize = 'abs(x - 0.5)', within = [0, 1]", 0.5, 0.0),
        ("maximize = 'min(1 + 1e3*(x - 0.3), 1.3 - x)', within = [0, 1]", 0.3, 1e-11),
        ("maximize = 'x + sqrt(0.3 - x)*0', within = [0, 1]", 0.3, 1e-12),
        ("maximize = '-sqrt(x)', within = [0, 1]", 0.0, 0.0),
        ("maximize = 'J(n)', within = [0, 100]", 100.0, 0.0),
        ("maximize = '1/(1 + (1e6*(x - 0.3))^2)', within = [0, 1]", 0.3, 1e-12),
        // The narrow peak is the higher, although the first look sees little of it.
        ("maximize = 'exp(-(x - 3)^2) + 2*exp(-9*(x - 12.4)^2)', within = [0, 16]", 12.4, 1e-12),
    ];
    for (search, best, tolerance) in optima {
        let got = found(search);
        assert!((got - best).abs() <= tolerance * if best == 0.0 { 1.0 } else { best }, "{search}: {got}");
    }
    let pairs = [
        ("100*(y - x^2)^2 + (1 - x)^2", [1.0, 1.0], 1e-11),
        ("1e8*(y - x)^2 + (x + y - 1)^2", [0.5, 0.5], 1e-11),
        ("(x - 3)^2 + (y - x/2)^2", [2.0, 1.0], 1e-11),
        ("10*abs(y - x^2) + (1 - x)^2", [1.0, 1.0], 1e-5),
        ("x^2 - y^2 + y^4 + (y < 0)", [0.0, 0.5f64.sqrt()], 1e-11),
    ];
    for (formula, best, tolerance) in pairs {
        let search = format!("{{ minimize = '{formula}', within = [-2, 2] }}");
        let [got] = columns(&verified(&ring(&format!("x = {search}\ny = {search}")), &[]), ["x", "y"])[..] else {
            panic!()
        };
        assert!((got[0] - best[0]).abs().max((got[1] - best[1]).abs()) <= tolerance, "{formula}: {got:?}");
    }
}

fn a_pole_is_no_optimum() {
    for formula in ["1/(x - 0.3)", "1/J(n)", "-log(abs(x - 0.3))", "1/(J(n) - 0.1)^2"] {
        let best = found(&format!("maximize = '{formula}', within = [-1, 1.3]"));
        assert!(best.is_nan(), "{formula}: {best}");
    }
    for formula in
        ["-abs(x - 0.3)^0.2", "if(x > 0.3, -5, x)", "x - 5*(x > 0.3)", "if(x < 0.3, -1e6*x, 1e6 - x)*(x > 0)"]
    {
        assert_close(found(&format!("maximize = '{formula}', within = [-1, 1.3]")), 0.3, 1e-9);
    }
}

/// A ring is most regular when its rates are all equal, and has no statistics where they vanish.
fn a_climb_does_not_leap_into_a_corner() {
    let text = "transition = [
          { from = 0, to = 1, rate = 'a' }, { from = 1, to = 2, rate = 'b' }, { from = 2, to = 0, rate = 1, count.n = 1 },
        ]
        [parameters]
        top = { from = 3, to = 1e11, points = 40, scale = 'log' }
        a = { minimize = 'D(n)/J(n)', within = [0, 'top'] }
        b = { minimize = 'D(n)/J(n)', within = [0, 'top'] }";
    for rate in columns(&verified(text, &[]), ["a", "b"]).concat() {
        assert_close(rate, 1.0, 1e-10);
    }
}

/// A dot between nearly equal temperatures gives power only at tiny voltages. The level is from mpmath.
fn a_narrow_ridge_is_climbed_to_its_last_digits() {
    let text = "transition = [
          { from = 'empty', to = 'full', rate = 'fermi(e)', back = 'fermi(-e)', current.n = 1 },
          { from = 'empty', to = 'full', rate = 'fermi((e - V)/0.999)', back = 'fermi((V - e)/0.999)' },
        ]
        [parameters]
        top = { from = 3, to = 300, points = 60, scale = 'log' }
        e = { maximize = 'V*J(n)', within = [0, 'top'] }
        V = { maximize = 'V*J(n)', within = [0, 'top'] }";
    for [level] in columns(&verified(text, &[]), ["e"]) {
        assert_close(level, 2.398_757_241_154_36, 1e-10);
    }
}

/// Round a ring, the current for a given sum of rates is largest where they are all equal.
fn eight_parameters_are_found_together() {
    let each = |line: &dyn Fn(usize) -> String| (0..8).map(line).collect::<String>();
    let jumps = each(&|i| format!("{{ from = {i}, to = {}, rate = 'k{i}' }},", (i + 1) % 8));
    let rates = each(&|i| format!("k{i} = {{ maximize = 'gain', within = [0.01, {}], scale = 'log' }}\n", 10 + i));
    let cost = each(&|i| format!(" - k{i}^2/32"));
    let table =
        verified(&format!("transition = [{jumps}]\n[parameters]\n{rates}[outputs]\ngain = 'J(activity){cost}'"), &[]);
    for index in 0..8 {
        assert_close(table.column(&format!("k{index}")).unwrap()[0], 2.0, 1e-11);
    }
}

fn a_constraint_can_leave_an_edge() {
    let circle = |low: f64| {
        let parameters = format!(
            "x = {{ maximize = 'x + y', within = [0, 2] }}\ny = {{ solve = 'x^2 + y^2 == 1', within = [{low}, 2] }}"
        );
        verified(&ring(&parameters), &[]).column("x").unwrap()[0]
    };
    assert_close(circle(0.0), 0.5f64.sqrt(), 1e-11);
    assert_close(circle(0.8), 0.6, 1e-10);
}

fn random_models_have_no_better_point_on_a_grid() {
    for seed in seeds(12) {
        let text = Model::draw(seed, 1)
            .sweep(8, "y = 'J(activity)^2/D(activity)/(1 + f0)'")
            .replace("[1e-6, 1e6]", "[1e-2, 1e2]");
        let with =
            |f0: &str| text.replace("f0 = { log_uniform = [1e-2, 1e2] }", &format!("f0 = {{ {f0}, scale = 'log' }}"));
        let best = verified(&with("maximize = 'y', within = [1e-3, 1e3]"), &[]);
        let grid =
            Sweep::parse(&with("from = 1e-3, to = 1e3, points = 300"), &[]).unwrap().run(&Options::default()).unwrap();
        for (best, others) in best.column("y").unwrap().iter().zip(grid.column("y").unwrap().chunks(300)) {
            assert!(others.iter().all(|other| *other <= best * (1.0 + 1e-8)), "{text}");
        }
    }
}
