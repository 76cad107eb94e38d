//! Roots and optima: the hard kinds, the same bytes, and what is refused. `tests/cases/search` has exact ones.

use std::f64::consts::PI;

use exsweep::{Backend, Options, Status, Sweep, Table, Verify};

use crate::random_models::Model;
use crate::support::{Folder, assert_close, assert_mentions, columns, project, seeds, verified};

tests! {
    the_lowest_root_is_found_to_its_last_digits,
    a_pole_or_a_jump_is_no_root,
    nor_is_a_residual_too_small_to_see,
    any_statistic_can_be_solved_for,
    cold_roots_are_not_lost_to_underflow,
    optima_of_every_shape_are_found,
    a_pole_is_no_optimum,
    a_climb_does_not_leap_into_a_corner,
    a_narrow_ridge_is_climbed_to_its_last_digits,
    eight_parameters_are_found_together,
    intervals_follow_other_parameters,
    a_constraint_can_leave_an_edge,
    random_models_stall_at_equilibrium,
    random_models_have_no_better_point_on_a_grid,
    rows_without_a_solution_are_counted_and_filtered,
    bytes_do_not_depend_on_how_the_work_is_cut,
    nor_do_they_on_a_gpu: Gpu,
    a_stray_result_is_caught,
    a_compiled_model_searches,
    other_commands_know_of_searches,
    mistakes_are_placed,
    the_shipped_searches_give_the_known_results,
}

/// A ring of three, whose current has the sign of `x`.
fn ring(parameters: &str) -> String {
    format!(
        "transition = [
          {{ from = 'a', to = 'b', rate = 'exp(x)', back = 1, current.n = 1 }},
          {{ from = 'b', to = 'c', rate = 2, back = 2 }},
          {{ from = 'c', to = 'a', rate = 3, back = 3 }},
        ]
        excursion.A = ['a']
        [parameters]\n{parameters}"
    )
}

#[track_caller]
fn found(search: &str) -> f64 {
    verified(&ring(&format!("x = {{ {search} }}")), &[]).column("x").unwrap()[0]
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

fn any_statistic_can_be_solved_for() {
    let statistics =
        ["quantum(J(n))", "cdf(0.5)", "P(n == 1)", "cdf(mean(T))", "cf_im(n, 1)", "diff(J(n), x)", "max(J(n), 0.1)"];
    for statistic in statistics {
        let target = verified(&ring(&format!("x = 0.7\n[outputs]\ny = '{statistic}'")), &[]).column("y").unwrap()[0];
        assert_close(found(&format!("solve = '{statistic} == {target:e}', within = [0.6, 0.83]")), 0.7, 1e-9);
        let optimum = found(&format!("minimize = '({statistic} - {target:e})^2', within = [0.6, 0.83]"));
        assert_close(optimum, 0.7, 1e-9);
    }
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

fn intervals_follow_other_parameters() {
    // The best y lies on the end of its interval, which moves with x.
    let goal = "maximize = '-(x - 1)^2 - (y - 4)^2'";
    for scale in ["linear", "log"] {
        let parameters = format!(
            "y = {{ {goal}, within = [0.1, 'x*a'], scale = '{scale}' }}\nx = {{ {goal}, within = [0.5, 9] }}\na = [1, 2]"
        );
        let table = verified(&ring(&parameters), &[]);
        assert_eq!(table.summary().optima_at_an_end(), 2);
        for [a, x, y] in columns(&table, ["a", "x", "y"]) {
            assert_close(x, (1.0 + 4.0 * a) / (1.0 + a * a), 1e-11);
            assert_close(y, a * x, 1e-14);
        }
    }
    let up_to_a_root = "y = { maximize = 'y*(x - y)', within = [0, 'x'] }\nx = { solve = 'x^2 == 2', within = [0, 'a'] }\na = [-1, 1, 2]";
    let table = verified(&ring(up_to_a_root), &[]);
    assert_eq!(table.statuses(), [Status::NoSolution, Status::NoSolution, Status::Ok]);
    assert_close(table.column("y").unwrap()[2], 0.5f64.sqrt(), 1e-12);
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

const STALL: &str = "model = 'kinesin'
    [parameters]
    K = [1e11, 4.9e11]
    mu = { from = -4, to = 30, points = 200 }
    f = { solve = 'J(step)', within = [0, 40] }
    [outputs]
    noise = 'D(step)'
    twice = '2*mu'";

fn rows_without_a_solution_are_counted_and_filtered() {
    let folder = Folder::with(STALL);
    let all = folder.run("--set K=4.9e11").succeeds();
    assert_mentions(&all.err, &["24 rows no_solution, such as mu = -4: no `f` within [0, 40] solves `J(step)`"]);
    assert_eq!(all.csv().rows[0], ["-4.0", "nan", "nan", "nan", "no_solution"]);
    for (filter, rows) in
        [("status == 'no_solution'", 24), ("status < 'not_finite'", 24), ("status == 5", 176), ("f > 0", 176)]
    {
        assert_eq!(folder.run("--set K=4.9e11 --where").arg(filter).succeeds().csv().rows.len(), rows, "{filter}");
    }
    for table in ["t.npy", "t.parquet"] {
        folder.run("-o").arg(table).succeeds();
        assert_eq!(Table::read(folder.path(table)).unwrap().statuses()[0], Status::NoSolution);
    }
    assert!(Status::NoReturn < Status::NoSolution && Status::NoSolution < Status::NotFinite);
    assert_eq!((Status::NotFinite as u8, Status::Ok as u8), (4, 5));
    let at_an_end = folder.exsweep("run").arg(project("tests/cases/search/optimum_at_an_end.toml")).succeeds();
    assert_mentions(&at_an_end.err, &["1 row with the optimum at an end"]);
}

fn has_the_same_bytes(backend: &str) {
    let proofreading =
        std::fs::read_to_string(project("sweeps/proofreading.toml")).unwrap().replace("points = 100", "points = 5");
    for text in [STALL, &proofreading] {
        let folder = Folder::with(text);
        let whole = folder.run(backend).and("--verify 0").succeeds().out;
        assert!(folder.run(backend).and("--verify 0 --threads 3 --batch 7").succeeds().out == whole);
        for shard in 0..2 {
            folder.run(backend).and(&format!("--verify 0 --shard {shard}/2 -o part{shard}.csv")).succeeds();
        }
        folder.exsweep("merge part0.csv part1.csv -o merged.csv").succeeds();
        assert!(folder.text("merged.csv") == whole);
    }
}

fn bytes_do_not_depend_on_how_the_work_is_cut() {
    has_the_same_bytes("--backend cpu");
}

fn nor_do_they_on_a_gpu() {
    has_the_same_bytes("--backend gpu --precision f32");
}

fn a_stray_result_is_caught() {
    Folder::with(STALL).run("--verify all --inject stray@300").fails(3, &["point 300", "no root of `J(step)`"]);
    let folder = Folder::with(ring("x = { maximize = 'J(n) - x/10', within = [0, 9] }"));
    folder.run("--inject stray@0").fails(3, &["better at x = "]);
    let folder = Folder::with(ring("x = { solve = 'J(n) == 0.1', within = [0, 9] }"));
    folder.run("--inject missed@0").fails(3, &["no solution, but the reference finds x = "]);
}

fn a_compiled_model_searches() {
    let mut options = Options::default();
    options.backend = Backend::Cpu;
    options.verify = Verify::All;
    let sweep = Sweep::parse(STALL, &[]).unwrap();
    let model = sweep.compile(&["mu", "K"], &options).unwrap();
    assert_eq!(
        (model.inputs(), model.outputs()),
        (&["mu", "K"].map(String::from)[..], &["f", "noise", "twice"].map(String::from)[..])
    );
    let results = model.evaluate(&[&[30.0, f64::NAN], &[4.9e11; 2]]).unwrap();
    assert_close(results.column("f").unwrap()[0], 14.038653992308204, 1e-12);
    assert_eq!(results.statuses(), [Status::Ok, Status::NoSolution]);
    assert_mentions(&sweep.compile(&["mu", "K", "f"], &options).unwrap_err().to_string(), &["`f` is searched"]);
}

fn other_commands_know_of_searches() {
    let folder = Folder::with(STALL);
    assert_mentions(
        &folder.exsweep("check sweep.toml").succeeds().out,
        &["searched     f: solve J(step), first at 17 values"],
    );
    assert_mentions(&folder.run("--plot p.png").succeeds().err, &["f against mu"]);
    assert_mentions(&folder.run("--set K=1e11:1e12:9 --plot p.png").succeeds().err, &["a heat map of f"]);
    assert_eq!(folder.run("--set f=3").succeeds().csv().header, ["K", "mu", "noise", "twice", "status"]);
    let simulate = |mu: &str| folder.exsweep("simulate sweep.toml -n 10 --set K=4.9e11 --set").arg(mu);
    assert_mentions(&simulate("mu=30").succeeds().err, &["at f = 14.03865399"]);
    simulate("mu=-5").fails(2, &["cannot simulate", "no `f` within"]);
}

fn mistakes_are_placed() {
    let root = "x = { solve = 'J(n)', within = [-1, 1] }";
    let nine: String = (0..9).map(|i| format!("k{i} = {{ maximize = 'x', within = [0, 1] }}\n")).collect();
    let mistakes = [
        ("x = 1\nk = { solve = 'J(n)', within = [0, 1] }", "does not depend on `k`"),
        ("x = 1\nk = { maximize = 'y', within = [0, 1] }\n[outputs]\ny = 'J(n)'\nz = 'k'", "does not depend on `k`"),
        ("x = { solve = 'J(n)', within = [1, 1] }", "from 1 to 1 has no width"),
        ("a = [2, 3]\nx = { solve = 'J(n)', within = ['a', 1] }", "from 2 to 1 is empty"),
        ("x = { solve = 'J(n)', within = [0, 1], scale = 'log' }", "must be positive"),
        ("x = { solve = 'J(n)', within = [0, inf] }", "must be finite"),
        ("x = { solve = 'J(n)', within = [0, 'mean(T)'] }", "formulas of parameters"),
        ("x = { solve = 'J(n)', within = [0, 'x'] }", "in a circle: x -> x"),
        (
            "x = { maximize = 'x*y', within = [0, 'y'] }\ny = { maximize = 'x*y', within = [0, 'x'] }",
            "in a circle: x -> y -> x",
        ),
        (
            "x = { maximize = 'x*y', within = [0, 'y'] }\ny = { solve = 'x == y^2', within = [0, 1] }",
            "in a circle: x -> y -> x",
        ),
        (&format!("{root}\ny = {{ solve = 'y', within = [-1, 1] }}"), "at most one `solve`"),
        (
            "x = { maximize = 'x*y', within = [0, 1] }\ny = { minimize = 'x*y', within = [0, 1] }",
            "at most one objective",
        ),
        (&format!("x = 1\n{nine}"), "limit of 8"),
        ("x = { solve = 'J(n) > 0', within = [0, 1] }", "`a == b`"),
        ("x = { solve = 'J(m)', within = [0, 1] }", "unknown observable `m`"),
        ("x = { solve = 'J(n)' }", "no `within`"),
        ("x = { within = [0, 1] }", "just one of"),
        ("x = { maximise = 'J(n)', within = [0, 1] }", "did you mean `maximize`"),
        ("x = { solve = 'J(n)', within = [0, 1], points = 1e9 }", "limit of 100,000"),
        (&format!("{root}\n[outputs]\nx = 1"), "already has a column `x`"),
    ];
    for (parameters, cause) in mistakes {
        Folder::with(ring(parameters)).run("").fails(2, &["sweep.toml:", cause]);
    }
    let queue = "model = 'birth_death'\nparameters.N = { solve = 'mean(T) == 1', within = [1, 9] }";
    Folder::with(queue).run("").fails(2, &["`N` shapes the states"]);
}

fn the_shipped_searches_give_the_known_results() {
    let shipped = |name: &str| Sweep::example(name).unwrap().run(&Options::default()).unwrap();
    for [border, exact] in columns(&shipped("cooling_border"), ["n_c", "exact"]) {
        assert_close(border, exact, 1e-11);
    }
    // The next term of the series is about 0.078 times the cube.
    for [carnot, efficiency, series] in columns(&shipped("dot_maximum_power"), ["eta_C", "eta", "series"]) {
        assert!(carnot > 0.02 || (0.077..0.080).contains(&((efficiency - series) / carnot.powi(3))), "{carnot}");
    }
    for [mu, stall] in columns(&shipped("kinesin_stall"), ["mu", "f"]) {
        assert!(stall < mu && (mu > 5.0 || stall > 0.999 * mu) && (mu < 20.0 || (14.0..14.1).contains(&stall)), "{mu}");
    }
    let front = columns(&shipped("proofreading"), ["h", "speed"]);
    assert!(front.iter().zip(&front[3..]).all(|([h, speed], [same, faster])| h == same && speed < faster));
}
