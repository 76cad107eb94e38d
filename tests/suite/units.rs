//! Probabilities of observables whose totals are multiples of a unit other than 1.

use crate::random_models::Model;
use crate::support::{
    assert_close, assert_mentions, assert_values, columns, moderate, refusal_of, seeds, values_of, verified,
};

tests! {
    the_refrigerators_entropy_counts_its_cycles,
    a_common_factor_changes_no_probability,
    a_threshold_is_a_multiple_to_within_rounding,
    a_potential_does_not_count,
    an_infinite_entropy_is_above_any_threshold,
    a_derivative_holds_the_multiples_still,
    other_laws_are_refused_for_what_they_are,
    a_probability_steps_where_entropies_part,
}

/// Cooling produces entropy above n_c = 1/66, and consumes it below.
fn the_refrigerators_entropy_counts_its_cycles() {
    let text = "model = 'fridge8'
        parameters.n_c = [0.005, 0.1]
        [outputs]
        violation = 'P(entropy < 0)'
        against = 'if(n_c > 1/66, P(cold < 0), P(cold > 0))'
        one_cycle = 'P(entropy == abs(log(n_c*n_w*(n_h + 1)/((n_c + 1)*(n_w + 1)*n_h))))'
        along = 'if(n_c > 1/66, P(cold == 1), P(cold == -1))'";
    for [violation, against, one_cycle, along] in
        columns(&verified(text, &[]), ["violation", "against", "one_cycle", "along"])
    {
        assert_close(violation, against, 2e-9);
        assert_close(one_cycle, along, 2e-9);
    }
    assert_values("model = 'fridge8'\nparameters.n_c = '1/66'", "P(entropy == 0)", &[1.0]);
}

fn a_common_factor_changes_no_probability() {
    let outputs = "a = 'P(q >= 2*u)'\nb = 'P(q == -u and n < 3)'\nc = 'P_given_T(q > u/2, t)'";
    for seed in seeds(6) {
        let text = moderate(&Model::draw(seed, 2).timed_sweep(2, outputs)).replace("scale = 1\n", "scale = 1\nu = 1\n");
        let text = text.replace("{ q = ", "{ q = 'u*").replace(" }, count", "' }, count");
        let whole = columns(&verified(&text, &[]), ["a", "b", "c"]);
        for unit in ["u=0.1", "u=1e-20", "u=3.7e15"] {
            let scaled = columns(&verified(&text, &[unit]), ["a", "b", "c"]);
            for (&scaled, &whole) in scaled.as_flattened().iter().zip(whole.as_flattened()) {
                assert_close(scaled, whole, 2e-9);
            }
        }
    }
}

/// Each excursion takes a geometric number of turns.
fn turning(entry: &str, turn: &str, exit: &str) -> String {
    format!(
        "transition = [
          {{ from = 'a', to = 'b', rate = 1, count = {{ x = '{entry}' }} }},
          {{ from = 'b', to = 'b', rate = 1, count = {{ x = '{turn}' }} }},
          {{ from = 'b', to = 'a', rate = 'k', count = {{ x = '{exit}' }} }},
        ]
        excursion.A = ['a']
        parameters.k = 1\n"
    )
}

fn a_threshold_is_a_multiple_to_within_rounding() {
    let model = turning("0.3", "0.2", "0") + "parameters.y = [0.3, 0.7, 0.6, 0.7000001, 1e-30, inf, nan]";
    assert_values(&model, "P(x == y)", &[0.5, 0.125, 0.0, 0.0, 0.0, 0.0, f64::NAN]);
    assert_values(&model, "P(x < y)", &[0.0, 0.75, 0.75, 0.875, 0.0, 1.0, f64::NAN]);
    assert_values(&turning("0", "0.5", "0"), "P(x >= 1e-30)", &[0.5]);
}

fn a_potential_does_not_count() {
    let model = turning("sqrt(2)", "w", "-sqrt(2)") + "parameters.w = { from = -1, to = 1, points = 401 }";
    let exact: Vec<f64> = (0..401).map(|step| if step > 200 { 0.5 } else { 0.0 }).collect();
    assert_values(&model, "P(x > 0)", &exact);
}

fn an_infinite_entropy_is_above_any_threshold() {
    let model = "transition = [
          { from = 'a', to = 'b', rate = 1, back = 1 },
          { from = 'b', to = 'a', rate = 3, back = 'k' },
        ]
        excursion.A = ['a']
        parameters.k = [0, 1]";
    assert_values(model, "P(entropy > 100)", &[0.75, 0.0]);
    assert_values(model, "P(entropy < 0)", &[0.0, 0.125]);
    assert_values(model, "P(entropy == inf)", &[0.75, 0.0]);
    verified("model = 'fridge8'\nparameters.n_c = [0, 0.1]\noutputs.p = 'P(entropy > 0)'", &[]);
}

fn a_derivative_holds_the_multiples_still() {
    let model = turning("0", "0.5", "0") + "parameters.y = [0.5, 0.7]";
    assert_values(&model, "diff(P(x >= y), k)", &[-0.25, -0.25]);
    assert!(values_of(&model, "diff(P(x >= y), y)")[0].is_nan());
    let slopes = "model = 'fridge8'\noutputs = { a = 'diff(P(entropy < 0), n_c)', b = 'diff(P(cold < 0), n_c)' }";
    let [of_entropy, of_count] = columns(&verified(slopes, &[]), ["a", "b"])[0];
    assert_close(of_entropy, of_count, 2e-9);
}

fn other_laws_are_refused_for_what_they_are() {
    let discrete = refusal_of("model = 'kinesin'\nparameters.f = 'sqrt(2)'\noutputs.p = 'P(entropy < 0)'");
    assert_mentions(&discrete, &["steps of", "discrete", "cf_re"]);
    assert!(!discrete.contains("continuous"));
    assert_mentions(
        &refusal_of(&(turning("1", "sqrt(2)", "0") + "outputs.p = 'P(x < 2)'")),
        &["steps of 1.414", ", 1"],
    );
    let dwelling = turning("1", "1", "0") + "dwell.x = 1\noutputs.p = 'P(x < 2)'";
    assert_mentions(&refusal_of(&dwelling), &["gathers with time"]);
}

/// At k = 3 there is no entropy, and at k = 1 the third way gives as much as the second.
fn a_probability_steps_where_entropies_part() {
    let ways = |third: &str| {
        format!(
            "transition = [
              {{ from = 'a', to = 'b', rate = 'u', back = 1 }},
              {{ from = 'b', to = 'a', rate = 3, back = 'k*u' }},
              {third}
            ]
            excursion.A = ['a']
            parameters = {{ u = 1, k = [1, 3] }}"
        )
    };
    assert_values(&ways(""), "diff(P(entropy < 0), k)", &[1.0 / 16.0, f64::NAN]);
    assert_values(&ways(""), "diff(P(entropy < 0), u)", &[0.0, 0.0]);
    let third = ways("{ from = 'b', to = 'a', rate = 3, back = 'u' }");
    assert_values(&third, "diff(P(entropy == 0), k)", &[f64::NAN; 2]);
    assert_values(&third, "diff(P(entropy == 0), u)", &[0.0; 2]);
}
