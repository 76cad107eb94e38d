//! First passages, and the weights of start states. `tests/cases/passage` has exact tables.

use exsweep::Status;

use crate::random_models::Model;
use crate::support::{
    Folder, assert_close, assert_mentions, assert_values, columns, moderate, refusal_of, seeds, verified,
};

tests! {
    random_passages_agree_with_the_reference,
    a_passage_is_an_excursion_without_its_first_jump,
    weights_take_the_place_of_the_steady_state,
    weights_that_make_no_distribution_leave_no_value,
    a_start_without_weight_does_not_count,
    several_transient_starts_ask_for_weights,
    what_needs_a_return_is_refused,
    an_absorbing_state_raises_no_warning,
}

const WEAR: &str = "transition = [
      { from = 'new', to = 'worn', rate = 2, count = { steps = 1 } },
      { from = 'worn', to = 'down', rate = 4, count = { steps = 1 } },
    ]\n";

fn random_passages_agree_with_the_reference() {
    let outputs =
        "a = 'var(q) + cov(n, T)'\nb = 'P_end()'\nc = 'cumulant(entropy, 3)'\ne = 'mgf(q, 0.01) + cf_im(d, 1)'
        f = 'P(n >= 2)'\ng = 'pdf(t) + quantile(p) + mean_given_T(q, t)'\nh = 'diff(mean(T), p) + diff(mean(q), f0)'";
    for seed in seeds(12) {
        let model = Model::draw(seed, 2);
        let starts = &model.names[model.states_in_a..];
        let weights = if seed % 2 == 0 { format!("weights = \"p + at('{}')\"", starts[0]) } else { String::new() };
        let keys = format!("start = {starts:?}\nend = ['s0']\n{weights}\n[outputs]");
        verified(&moderate(&model.timed_sweep(3, outputs)).replace("[outputs]", &keys), &[]);
    }
}

fn a_passage_is_an_excursion_without_its_first_jump() {
    let outputs = "[outputs]\nT = 'moment(T, 3)'\njumps = 'mean(activity)'\nlaw = 'survival(2)'";
    let queue = |keys: &str| verified(&format!("model = 'birth_death'\nparameters.N = 9\n{keys}\n{outputs}"), &[]);
    let [busy, passage] = ["", "excursion = { A = 'x == 0', start = 'x == 1' }"]
        .map(|keys| columns(&queue(keys), ["T", "jumps", "law"])[0]);
    assert_close(passage[0], busy[0], 1e-12);
    assert_close(passage[1], busy[1] - 1.0, 1e-12);
    assert_close(passage[2], busy[2], 1e-12);
}

/// Like the steady state's, they are times: a state that is left twice as fast starts twice as many excursions.
fn weights_take_the_place_of_the_steady_state() {
    let model = "transition = [
          { from = 'a', to = 'x', rate = 1, back = 1 },
          { from = 'b', to = 'y', rate = 2, back = 0.25 },
        ]
        excursion = { A = ['a', 'b'], weights = \"3*at('a') + w*at('b')\" }
        parameters.w = [0, 3]";
    assert_values(model, "mean(T)", &[1.0, 3.0]);
    assert_values(model, "reversed(mean(T))", &[1.0, 3.0]);
    assert_values(model, "C()", &[1.0, 1.0 / 1.5]);
}

fn weights_that_make_no_distribution_leave_no_value() {
    let model = format!(
        "{WEAR}excursion = {{ A = ['down'], start = ['new', 'worn'], weights = \"w*at('new') + w*w*at('worn')\" }}
        parameters.w = [-1, 0, 1, inf, nan]"
    );
    for (formula, at_one) in [("mean(T)", 0.5), ("P_end()", 1.0), ("survival(-1)", 1.0), ("diff(mean(T), w)", -0.125)] {
        assert_values(&model, formula, &[f64::NAN, f64::NAN, at_one, f64::NAN, f64::NAN]);
    }
    assert_values(&model, "mgf(T, 9)", &[f64::NAN, f64::NAN, f64::INFINITY, f64::NAN, f64::NAN]);
    let constant =
        |weights: &str| refusal_of(&format!("{WEAR}excursion = {{ A = ['down'], {weights} }}\noutputs.m = 'mean(T)'"));
    assert_mentions(&constant("start = ['new'], weights = -1"), &["weight of the state new is -1"]);
    assert_mentions(&constant("weights = \"at('new')\""), &["every state in `start` is zero", "first passage"]);
}

fn a_start_without_weight_does_not_count() {
    let text = "transition = [{ from = 'a', to = 'end', rate = 2 }, { from = 'b', to = 'trap', rate = 1 }]
        excursion = { A = ['end'], start = ['a', 'b'], weights = \"at('a') + w*at('b')\" }
        parameters.w = [1, 0, 1e-300]
        outputs.m = 'mean(T)'";
    let table = verified(text, &[]);
    assert_eq!(table.statuses(), [Status::NoReturn, Status::Ok, Status::NoReturn]);
    assert_eq!(table.column("m").unwrap()[1], 0.5);
    assert!(verified(&text.replace("mean(T)", "diff(mean(T), w)"), &[]).column("m").unwrap()[1].is_nan());
}

fn several_transient_starts_ask_for_weights() {
    let folder =
        Folder::with(format!("{WEAR}excursion = {{ A = ['down'], start = ['new', 'worn'] }}\noutputs.m = 'mean(T)'"));
    assert_mentions(&folder.run("").succeeds().err, &["no_excursion", "`weights`"]);
}

fn what_needs_a_return_is_refused() {
    for formula in
        ["C()", "reversed(mean(T))", "lag_cov(T, T, 1)", "cycle_mean()", "cycle_var()", "D_var(T)", "D_corr(T)"]
    {
        let text = format!("{WEAR}excursion = {{ A = ['down'], start = ['new'] }}\noutputs.y = '{formula}'");
        assert_mentions(&refusal_of(&text), &["first passage"]);
    }
    let text = format!("{WEAR}excursion = {{ A = ['down'], start = ['new'], end = ['worn'] }}\noutputs.y = 'mean(T)'");
    assert_mentions(&refusal_of(&text), &["`end` must lie inside"]);
}

fn an_absorbing_state_raises_no_warning() {
    let folder =
        Folder::with(format!("{WEAR}excursion = {{ A = ['down'], start = ['new'] }}\noutputs.m = 'mean(steps)'"));
    let report = folder.exsweep("check sweep.toml").succeeds();
    assert_mentions(&report.out, &["a first passage"]);
    assert!(!report.err.contains("warning"), "{}", report.err);
}
