//! Noise spectra, classical and under the Lindblad equation.

use crate::random_models::Model;
use crate::support::{assert_close, assert_values, columns, moderate, seeds, verified};

tests! {
    a_spectrum_begins_at_the_noise,
    every_frequency_has_a_value,
    a_long_chain_has_one_too,
    derivatives_agree,
}

fn a_spectrum_begins_at_the_noise() {
    let outputs = "a = 'spectrum(q, 0)'\nb = 'D(q)'\nc = 'quantum(spectrum(n, 0))'\ne = 'quantum(D(n))'
        f = 'spectrum(entropy, t)'\ng = 'spectrum(entropy, -t)'\nh = 'quantum(spectrum(d, t)) + quantum(spectrum(q, t))'";
    for seed in seeds(8) {
        let text = moderate(&Model::draw(seed, 1).timed_sweep(3, outputs));
        let table = verified(&text.replace("back = \"scale*b0\"", "back = 1, coherent = 'b0'"), &[]);
        for row in columns(&table, ["a", "b", "c", "e", "f", "g"]) {
            for pair in row.chunks(2) {
                assert_close(pair[0], pair[1], 2e-9);
            }
        }
    }
}

/// Telegraph noise is a Lorentzian, and the net current is its derivative.
fn every_frequency_has_a_value() {
    let model = "transition = [{ from = 'a', to = 'b', rate = 1, back = 2, current = { q = 1 } }]
        dwell.full = \"at('b')\"
        parameters.w = [0, 1e-9, -4, 1e12, inf, -inf, nan]";
    let frequencies = [0.0, 1e-9, -4.0, 1e12, f64::INFINITY, f64::INFINITY, f64::NAN];
    for picture in ["", "quantum"] {
        assert_values(model, &format!("{picture}(spectrum(full, w))"), &frequencies.map(|w| 4.0 / 3.0 / (9.0 + w * w)));
        assert_values(
            model,
            &format!("{picture}(spectrum(q, w))"),
            &frequencies.map(|w| 4.0 / 3.0 / (1.0 + 9.0 / (w * w))),
        );
        assert_values(
            model,
            &format!("{picture}(spectrum(T, w))"),
            &frequencies.map(|w| if w.is_nan() { w } else { 0.0 }),
        );
    }
}

/// By Burke's theorem, the departures from a queue are a Poisson process.
fn a_long_chain_has_one_too() {
    let model = "model = 'birth_death'\nparameters = { N = 150, w_up = 1, w_down = 2, w = [0, 0.3, 50] }";
    assert_values(model, "spectrum(served, w)", &[1.0; 3]);
}

fn derivatives_agree() {
    let outputs = "a = 'diff(spectrum(q, t), t) + diff(spectrum(d, t), f0)'\nb = 'diff(quantum(spectrum(n, t)), t)'";
    for seed in seeds(4) {
        verified(&moderate(&Model::draw(seed, 1).timed_sweep(2, outputs)), &[]);
    }
}
