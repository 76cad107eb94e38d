//! What all searches share: any statistic, the same bytes, and what is refused. `tests/cases/search` has exact ones.

use exsweep::{Backend, Options, Status, Sweep, Table, Verify};

use crate::support::{Folder, assert_close, assert_mentions, columns, project, verified};

tests! {
    any_statistic_can_be_solved_for,
    intervals_follow_other_parameters,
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
pub fn ring(parameters: &str) -> String {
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
pub fn found(search: &str) -> f64 {
    verified(&ring(&format!("x = {{ {search} }}")), &[]).column("x").unwrap()[0]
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
