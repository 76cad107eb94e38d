//! Roots of the hard kinds, and what only looks like one.

use std::f64::consts::PI;

use exsweep::Status;

use crate::random_models::Model;
use crate::searches::found;
use crate::support::{assert_close, columns, seeds, verified};

tests! {
    the_lowest_root_is_found_to_its_last_digits,
    a_pole_or_a_jump_is_no_root,
    nor_is_a_residual_too_small_to_see,
    cold_roots_are_not_lost_to_underflow,
    random_models_stall_at_equilibrium,
}

fn the_lowest_root_is_found_to_its_last_digits() {
    let roots = [
        ("solve = 'sin(x)', within = [1, 20]", PI),
        ("solve = 'sin(100*x)', within = [0.01, 2], points = 200", PI / 100.0),
        ("solve = 'J(n)', within = [-1, 1.3]", 0.0),
        ("solve = 'J(n)', within = [0, 1]", 0.0),
        ("solve = 'x - 1', within = [0, 1]", 1.0),
        ("solve = '(x - 0.3)^3', within = [0, 1]", 0.3),
        ("solve = 'sign(x - 0.3)*abs(x - 0.3)^0.3', within = [0, 1]", 0.3),
        ("solve = 'tanh(1e6*(x - 0.3))', within = [0, 1]", 0.3),
        ("solve = 'x/(x + 1e-60) == 0.5', within = [0, 1]", 1e-60),
        ("solve = 'log(x) == -200', within = [1e-300, 1], scale = 'log'", (-200f64).exp()),
        ("solve = 'log(x) == 0.1', within = [-3, 2]", 0.1f64.exp()),
        ("solve = '1/x == 20', within = [0, 1]", 0.05),
        ("solve = 'x^2/x == 0.01', within = [0, 1]", 0.01),
        ("solve = 'min(x - 0.3, 0)', within = [0, 1]", 0.3),
        ("solve = 'min(x - 0.29, 0) + max(x - 0.3, 0)', within = [0, 1]", 0.29),
        ("solve = 'max(x - 0.6, 0)', within = [0.1, 1]", 0.1),
    ];
    for (search, root) in roots {
        let got = found(search);
        assert!((got - root).abs() <= 1e-12 * root, "{search}: {got}");
    }
}

fn a_pole_or_a_jump_is_no_root() {
    for formula in
        ["1/(x - 0.3)", "1/J(n)", "if(x < 0.3, -1, 1)", "floor(x) - 0.5", "J(n) + if(x < 1e-3, -0.01, 0.01)", "x^2 + 1"]
    {
        let root = found(&format!("solve = '{formula}', within = [-1, 1.3]"));
        assert!(root.is_nan(), "{formula}: {root}");
    }
    assert_close(found("solve = 'tan(x)', within = [1, 4]"), PI, 1e-13);
    assert_close(found("solve = 'if(x < 0.3, -1, 0.9 - x)', within = [0, 1]"), 0.9, 1e-13);
}

/// The Fano factor of a cold dot with two levels is 1 less 1e-17 at the lower end.
fn nor_is_a_residual_too_small_to_see() {
    let text = "transition = [
          { from = 'empty', to = 'up', rate = 'fermi(-x)' },
          { from = 'up', to = 'empty', rate = 1, count.n = 1 },
          { from = 'empty', to = 'down', rate = '0.1*fermi(-x)^2' },
          { from = 'down', to = 'empty', rate = 0.1, count.n = 1 },
        ]
        parameters = { low = [-5, -36, -40, -400], x = { solve = 'D(n)/J(n) == 1', within = ['low', 10] } }";
    for [root] in columns(&verified(text, &[]), ["x"]) {
        assert_close(root, -0.329_042_313_950_322_6, 1e-12);
    }
    assert!(found("solve = 'steady(not at(\"a\")) == 1', within = [0, 100]").is_nan());
}

fn cold_roots_are_not_lost_to_underflow() {
    let text = "transition = [
          { from = 'empty', to = 'full', rate = 'fermi(x)', back = 'fermi(-x)', current.n = 1 },
          { from = 'empty', to = 'full', rate = 'fermi(e)', back = 'fermi(-e)' },
        ]
        parameters = { e = [10.1, 1001, 3003], x = { solve = 'J(n)', within = ['0.9*e', '1.3*e'] } }";
    for [level, root] in columns(&verified(text, &[]), ["e", "x"]) {
        assert_close(root, level, 1e-12);
    }
    let best =
        text.replace("solve = 'J(n)'", "maximize = '(x - e + 100)*(e - x + 100)*exp(x)*J(activity)/(1 + exp(x - e))'");
    assert!(verified(&best, &[]).statuses().iter().all(|&status| status == Status::Ok));
}

/// Every rate has a barrier and an energy of its own, and one has a force too.
fn random_models_stall_at_equilibrium() {
    for seed in seeds(20) {
        let model = Model::draw(seed, 1);
        let mut text = model.sweep(30, "");
        for (index, (from, to, _)) in model.edges.iter().enumerate() {
            let balanced = format!("back = \"f{index}*exp({})\"", 3 * (*to as i64 - *from as i64));
            text = text.replace(&format!("back = \"scale*b{index}\""), &balanced);
        }
        let (from, to, _) = model.edges[0];
        let driven = format!(
            "transition = [\n{{ from = 's{from}', to = 's{to}', rate = 'b0*force', back = 'b0', current.pumped = 1 }},"
        );
        let search = "force = { solve = 'J(pumped)', within = [1e-12, 1e12], scale = 'log' }\n[dwell]";
        let table = verified(&text.replace("transition = [", &driven).replace("[dwell]", search), &[]);
        for &force in table.column("force").unwrap() {
            assert_close(force, (3.0 * (from as f64 - to as f64)).exp(), 1e-11);
        }
    }
}
