//! Statistics given an infinite duration.

use crate::random_models::Model;
use crate::support::{Folder, assert_close, assert_values, columns, moderate, seeds, values_of, verified};

tests! {
    the_slowest_class_decides,
    a_class_counts_however_rarely_it_is_entered,
    a_limit_is_what_long_times_tend_to,
    a_wandering_count_ends_far_out,
    random_models_agree_with_the_reference,
    a_tie_between_classes_raises_no_false_alarm,
    a_count_that_only_dips_does_not_wander,
}

const INF: f64 = f64::INFINITY;

/// Two stages of rate 1, or one of the rate r, which is entered with the odds w.
const TWO_WAYS: &str = "transition = [
      { from = 'home', to = 'first', rate = 1 },
      { from = 'first', to = 'second', rate = 1, count = { stages = 1 } },
      { from = 'second', to = 'home', rate = 1, count = { stages = 1 } },
      { from = 'home', to = 'other', rate = 'w', count = { stages = 1 } },
      { from = 'other', to = 'home', rate = 'r' },
    ]
    dwell.early = \"at('first')\"
    excursion.A = ['home']\n";

/// At equal rates, two stages outlast one by a factor of t.
fn the_slowest_class_decides() {
    let model = format!("{TWO_WAYS}parameters = {{ w = 1, r = [0.999, 1, 4] }}");
    assert_values(&model, "mean_given_T(stages, inf)", &[1.0, 2.0, 2.0]);
    assert_values(&model, "mean_given_T(early, inf)", &[0.0, INF, INF]);
    assert_values(&model, "P_given_T(stages == 2, inf)", &[0.0, 1.0, 1.0]);
}

fn a_class_counts_however_rarely_it_is_entered() {
    assert_values(&format!("{TWO_WAYS}parameters = {{ w = 1e-60, r = 0.5 }}"), "mean_given_T(stages, inf)", &[1.0]);
}

const LOOP: &str = "transition = [
      { from = 'home', to = 'left', rate = 2 },
      { from = 'left', to = 'right', rate = 3, back = 2, current = { side = 1 }, count = { turns = 1 } },
      { from = 'right', to = 'home', rate = 'r' },
      { from = 'left', to = 'home', rate = 1 },
    ]
    excursion.A = ['home']
    parameters = { r = 0.5, t = [60, inf] }";

fn a_limit_is_what_long_times_tend_to() {
    for formula in ["mean_given_T(side, t)", "P_given_T(side == 1 and turns > 1, t)", "diff(mean_given_T(side, t), r)"]
    {
        let [late, limit] = values_of(LOOP, formula)[..] else { panic!("there are two times") };
        assert_close(limit, late, 2e-9);
    }
    assert_eq!(values_of(LOOP, "mean_given_T(turns, t)")[1], INF);
    assert_eq!(values_of(LOOP, "P_given_T(turns == 5, t)")[1], 0.0);
}

fn a_wandering_count_ends_far_out() {
    let model = "transition = [
          { from = 'a', to = 'b', rate = 1, back = 1 },
          { from = 'b', to = 'b', rate = 'k', back = 1, current = { x = 1 } },
          { from = 'b', to = 'b', rate = 1, back = 1, current = { y = 1 } },
        ]
        excursion.A = ['a']
        parameters.k = [0.5, 1, 3]";
    assert_values(model, "mean_given_T(x, inf)", &[-INF, 0.0, INF]);
    assert_values(model, "P_given_T(x > 2, inf)", &[0.0, 0.5, 1.0]);
    assert_values(model, "P_given_T(x > 2 and x < 9, inf)", &[0.0; 3]);
    assert_values(model, "P_given_T(x > 0 and y < 0 and activity > 5, inf)", &[0.0, f64::NAN, 0.5]);
}

fn random_models_agree_with_the_reference() {
    let outputs = "q = 'mean_given_T(q, inf)'\nn = 'P_given_T(n <= 1, inf)'\nahead = 'P_given_T(q > 0, inf)'";
    for seed in seeds(8) {
        let table = verified(&moderate(&Model::draw(seed, 3).sweep(1, outputs)), &[]);
        let [few] = columns(&table, ["n"])[0];
        assert!((0.0..=1.0).contains(&few));
    }
}

fn a_tie_between_classes_raises_no_false_alarm() {
    let folder = Folder::with(format!(
        "{TWO_WAYS}parameters = {{ w = 1, r = 1 }}\noutputs.y = 'diff(P_given_T(stages == 5, inf), r)'"
    ));
    assert_eq!(folder.run("--verify all").succeeds().csv().numbers("y"), [0.0]);
}

fn a_count_that_only_dips_does_not_wander() {
    let model = "transition = [
          { from = 'a', to = 'b', rate = 1, count.x = -1 },
          { from = 'b', to = 'c', rate = 3 },
          { from = 'c', to = 'c', rate = 1, count.x = 1 },
          { from = 'c', to = 'a', rate = 'r' },
        ]
        excursion.A = ['a']
        parameters.r = [1, 5]";
    // If b is the slower, the time in c is exponential with the rate r - 3, and the turns there geometric.
    assert_values(model, "P_given_T(x > 0, inf)", &[1.0, 1.0 / 9.0]);
}
