//! However the times of a model share their work, and by whichever way they are reached, each has the one value.

use exsweep::{Backend, Options, Status, Sweep};

use crate::random_models::Dice;
use crate::support::{Folder, assert_close, assert_mentions, columns, project, verified};

tests! {
    the_order_of_the_points_changes_no_bit,
    larger_models_agree_with_the_reference,
    a_workgroup_agrees_on_a_larger_model: Gpu,
    an_epidemic_of_a_thousand_dies_out,
    a_slow_leak_does_not_pass_for_settled,
    a_long_chain_keeps_its_tails,
    a_time_beyond_the_limits_spares_its_neighbours,
    a_large_model_ends_however_late,
}

/// The busy period of a queue with room for `N`.
fn queue(parameters: &str, outputs: &str) -> String {
    format!("model = 'birth_death'\n[parameters]\nw_down = 1\n{parameters}\n[outputs]\n{outputs}")
}

fn on_the_cpu() -> Options {
    let mut options = Options::default();
    options.backend = Backend::Cpu;
    options
}

/// Small models take lanes or a ladder of their own, as their neighbours decide; larger ones walk or square.
fn the_order_of_the_points_changes_no_bit() {
    let outputs = "f = 'pdf(t)'\nS = 'survival(2*t)'\nq = 'quantile(t/(1 + t))'\nm = 'mean_until(served, t)'";
    let times = "t = { from = 0.01, to = 300, points = 37, scale = 'log' }";
    let rates = "w_up = { from = 0.9, to = 1.3, points = 9 }";
    for size in [2, 4, 8, 15, 120] {
        let sweep =
            |axes: [&str; 2]| Sweep::parse(&queue(&format!("N = {size}\n{}", axes.join("\n")), outputs), &[]).unwrap();
        let names = ["w_up", "t", "f", "S", "q", "m"];
        let sorted = |table: &exsweep::Table| {
            let mut rows: Vec<_> = columns(table, names).into_iter().map(|row| row.map(f64::to_bits)).collect();
            rows.sort_unstable();
            rows
        };
        let last = sweep([rates, times]).run(&on_the_cpu()).unwrap();
        assert_eq!(last.summary().repaired(), 0, "{size}");
        assert!(sorted(&last) == sorted(&sweep([times, rates]).run(&on_the_cpu()).unwrap()), "{size}");

        let model = sweep([rates, times]).compile(&["w_up", "t"], &on_the_cpu()).unwrap();
        let rows = columns(&last, names);
        let mut dice = Dice::new(size);
        // The last are all of one system.
        for (count, among) in [(1, rows.len()), (5, rows.len()), (100, rows.len()), (300, 37)] {
            let drawn: Vec<_> = (0..count).map(|_| rows[dice.below(among)]).collect();
            let [rates, times] = [0, 1].map(|input| drawn.iter().map(|row| row[input]).collect::<Vec<_>>());
            let results = model.evaluate(&[&rates, &times]).unwrap();
            for (column, name) in names.iter().enumerate().skip(2) {
                assert!(
                    results.column(name).unwrap().iter().eq(drawn.iter().map(|row| &row[column])),
                    "{size}, {name}"
                );
            }
        }
    }
}

fn larger_models_agree_with_the_reference() {
    let outputs = "f = 'pdf(t)'\nF = 'cdf(t)'\nfull = 'transient(x == N, t)'";
    let table = verified(&queue("N = 30\nw_up = [1.1, 2]\nt = [0.01, 7, 1e3]", outputs), &[]);
    assert_eq!(table.summary().repaired(), 0);
    let gathered = "m = 'mean_until(served, t)'\ng = 'mean_given_T(served, t)'";
    assert_eq!(verified(&queue("N = 22\nw_up = 1.5\nt = [3, 100]", gathered), &[]).summary().repaired(), 0);
}

fn a_workgroup_agrees_on_a_larger_model() {
    let folder = Folder::with(queue("N = 40\nw_up = 1.1\nt = [0.5, 20]", "f = 'pdf(t)'"));
    assert_mentions(&folder.exsweep("check sweep.toml --backend gpu").succeeds().out, &["lanes to a point"]);
    assert_mentions(
        &folder.run("--backend gpu --verify all").succeeds().err,
        &["recomputed  0 points", "verified  2 points"],
    );
}

fn an_epidemic_of_a_thousand_dies_out() {
    let table = Sweep::load(project("benches/extinction.toml"), &[]).unwrap().run(&on_the_cpu()).unwrap();
    let exact = [0.4756082823554407, 0.838734934566655, 0.8388347902797583, 0.9996905919663059];
    for (&got, exact) in table.column("extinct").unwrap().iter().zip(exact) {
        assert_close(got, exact, 1e-9);
    }
    assert_eq!(table.summary().repaired(), 0);
}

/// The process falls into one of two rings, which mix quickly, and leak at rates that a step's roundings would hide.
fn a_slow_leak_does_not_pass_for_settled() {
    let text = "variables = { ring = { min = 0, max = 3 }, x = { min = 0, max = 14 } }
        transition = [
          { when = 'ring == 0', set = { ring = 1 }, rate = 1 },
          { when = 'ring == 0', set = { ring = 2 }, rate = 1 },
          { when = 'ring == 1 or ring == 2', set = { x = 'mod(x + 1, 15)' }, rate = 1, back = 1 },
          { when = 'ring == 1', set = { ring = 2 }, rate = 'across' },
          { when = 'ring == 1 or ring == 2', set = { ring = 3, x = 0 }, rate = 'ring*1e-25' },
        ]
        parameters = { across = [0, 3e-25], t = [1e6, 1e25, 1e26] }
        outputs = { first = 'transient(ring == 1, t)', second = 'transient(ring == 2, t)' }";
    let table = Sweep::parse(text, &[]).unwrap().run(&on_the_cpu()).unwrap();
    for [across, t, first, second] in columns(&table, ["across", "t", "first", "second"]) {
        let [of_first, of_second] = [1e-25 + across, 2e-25].map(|leak| 0.5 * (-leak * t).exp());
        assert_close(first, of_first, 1e-9);
        assert_close(second, of_second + across / (across - 1e-25) * (of_second - of_first), 1e-9);
    }
}

/// A Poisson process, on so many states that short times walk. The last of these values is beyond a kernel's range.
fn a_long_chain_keeps_its_tails() {
    let text = "variables.n = { min = 0, max = 1500 }
        transition = [{ when = 'n < 1500', set = { n = 'n + 1' }, rate = 1 }]
        parameters = { t = [200, 2], k = [0, 50, 150] }
        outputs = { p = 'transient(n == k, t)', exact = 'exp(k*log(t) - t - lgamma(k + 1))' }";
    let table = Sweep::parse(text, &[]).unwrap().run(&on_the_cpu()).unwrap();
    for [p, exact] in columns(&table, ["p", "exact"]) {
        assert_close(p, exact, 1e-9);
    }
    assert_eq!(table.summary().repaired(), 1);
}

fn a_time_beyond_the_limits_spares_its_neighbours() {
    let text = queue("N = 1900\nw_up = 0.5\nt = [1, 1e300, inf]", "empty = 'transient(x == 0, t)'");
    let table = Sweep::parse(&text, &[]).unwrap().run(&on_the_cpu()).unwrap();
    assert_eq!(table.statuses(), [Status::Ok, Status::NotFinite, Status::Ok]);
    assert_close(table.column("empty").unwrap()[2], 0.5, 1e-9);
    assert_mentions(&table.summary().to_string(), &["so late a time", "`inf` gives the limit"]);
}

/// The second time leaves 1e-213, which takes wide numbers, for which the model is too large. The third leaves nothing.
fn a_large_model_ends_however_late() {
    let text = "variables.x = { min = 0, max = 900 }
        transition = [
          { when = 'x == 0', set = { x = 1 }, rate = 1 },
          { when = 'x > 0 and x < 900', set = { x = 'x + 1' }, rate = 1, back = 2 },
          { when = 'x > 0', set = { x = 0 }, rate = 1e-9 },
        ]
        excursion.A = 'x == 0'
        parameters.t = [1e9, 4.9e11, 1e300]
        outputs = { done = 'cdf(t)', left = 'survival(t)' }";
    let table = Sweep::parse(text, &[]).unwrap().run(&on_the_cpu()).unwrap();
    let [early, late, last] = columns(&table, ["done", "left"])[..] else { panic!("there are three rows") };
    assert_close(early[1], (-1f64).exp(), 1e-9);
    assert_close(late[0], 1.0, 1e-9);
    assert!(late[1].is_nan());
    assert_eq!(last, [1.0, 0.0]);
    assert_mentions(&table.summary().to_string(), &["`survival(t)` is at so late a time"]);
}
