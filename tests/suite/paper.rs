//! What the paper claims, tested on the shipped sweeps.

use exsweep::{Options, Status, Sweep, Table};
use nalgebra::{Matrix2, Matrix3, Vector3};

use crate::support::{assert_close, columns, files_in, project, verified};

tests! {
    every_shipped_sweep_runs_clean,
    cooling_starts_at_the_edge_of_the_window,
    the_current_has_the_sign_of_the_window,
    the_five_state_current_follows_from_the_outcomes,
    the_leading_terms_of_the_noise,
    sensing_is_sub_poissonian_when_accurate,
    the_queue_has_its_closed_forms,
    monitored_jumps_follow_from_beta_and_gamma,
    the_fluctuation_theorem_holds,
    the_uncertainty_relations_hold,
    the_corrected_coupling_gives_the_lindblad_current,
}

fn shipped(name: &str, overrides: &[&str]) -> Table {
    Sweep::load(project(&format!("sweeps/{name}.toml")), overrides).unwrap().run(&Options::default()).unwrap()
}

fn every_shipped_sweep_runs_clean() {
    for file in files_in("sweeps", "toml")
        .into_iter()
        .filter(|file| std::fs::read_to_string(file).unwrap().contains("[outputs]"))
    {
        let table = Sweep::load(&file, &[]).unwrap().run(&Options::default()).unwrap();
        assert!(table.statuses().iter().all(|&status| status == Status::Ok), "{}\n{}", file.display(), table.summary());
        assert!(table.summary().verified() > 0);
    }
}

fn cooling_starts_at_the_edge_of_the_window() {
    for overrides in [&[][..], &["n_c=0.015151515,0.015151516"]] {
        for [n_c, balance] in columns(&shipped("cooling_probabilities", overrides), ["n_c", "balance"]) {
            assert_eq!(balance > 0.0, n_c > 1.0 / 66.0, "{n_c}");
        }
        // The covariance has a second zero inside the window, at the strongest coupling.
        for [coupling, n_c, covariance] in columns(&shipped("cooling_covariance", overrides), ["Gamma_c", "n_c", "cov"])
        {
            assert_eq!(covariance > 0.0, n_c > 1.0 / 66.0 && (coupling < 1.0 || n_c < 0.0297), "{coupling}, {n_c}");
        }
    }
    for [success, failure, disaster] in columns(&shipped("cooling_probabilities", &[]), ["P_suc", "P_fail", "P_dis"]) {
        assert_close(success + failure + disaster, 1.0, 1e-13);
        assert!(failure > success + disaster);
    }
}

fn the_current_has_the_sign_of_the_window() {
    let rows = columns(&shipped("cooling_window", &[]), ["J_cold", "margin"]);
    assert!(rows.iter().all(|[current, margin]| margin.abs() < 1e-12 || current * margin > 0.0));
    assert!(rows.iter().any(|row| row[0] > 0.0) && rows.iter().any(|row| row[0] < 0.0));
}

fn the_five_state_current_follows_from_the_outcomes() {
    for [success, disaster, mu, current] in
        columns(&shipped("fridge5_outcomes", &[]), ["P_suc", "P_dis", "mu", "J_cold"])
    {
        assert_close((success - disaster) / mu, current, 1e-10);
    }
}

fn the_leading_terms_of_the_noise() {
    let terms = |sweep| columns(&shipped(sweep, &[]), ["D_var", "D_mean", "D_cov"]);
    assert!(terms("noise_entropy").iter().all(|[variance, mean, covariance]| *variance > 10.0 * (mean - covariance)));
    // The mean's term leads, as claimed, but not at the weakest couplings.
    for [g, variance, mean, covariance] in columns(&shipped("noise_activity", &[]), ["g", "D_var", "D_mean", "D_cov"]) {
        assert_eq!(mean > variance.max(-covariance), g > 0.75, "g = {g}");
    }
    let [variance, mean, covariance] = terms("sensing_noise")[0];
    assert!(mean > 10.0 * (variance - covariance));
}

fn sensing_is_sub_poissonian_when_accurate() {
    let rows = columns(&shipped("sensing_durations", &[]), ["error", "var_T", "mean_T_squared"]);
    assert!(rows[0][1] < rows[0][2] && rows[399][1] > rows[399][2] && rows[0][0] < rows[399][0]);
    for (row, other) in rows.iter().zip(columns(&shipped("sensing_durations", &["c=7"]), ["var_T"])) {
        assert_close(other[0], row[1], 1e-12);
    }
}

/// How far, relatively, the moments of the sweeps' queue of 120 places may be from an endless one's. An excursion fills
/// it with a chance below `r^120`, and those that do weigh less than 1,600 times their share.
fn truncation(up: f64) -> f64 {
    1.6e3 * (up / 3.0).powi(120)
}

fn the_queue_has_its_closed_forms() {
    let names = ["w_up", "m", "P", "mean_activity", "var_activity", "cut_off"];
    for [up, m, probability, mean, variance, cut_off] in columns(&shipped("queue_activity", &[]), names) {
        let r = up / 3.0;
        let catalan = (2..=m as u32).map(|k| (m + f64::from(k)) / f64::from(k)).product::<f64>();
        assert_close(probability, catalan * r.powf(m) / (1.0 + r).powf(2.0 * m + 1.0), 1e-11);
        assert_close(mean, 2.0 / (1.0 - r), 1e-11 + truncation(up));
        assert_close(variance, 4.0 * r * (1.0 + r) / (1.0 - r).powi(3), 1e-11 + truncation(up));
        assert!(cut_off < 1e-10);
    }
    for [up, t, density, mean, variance] in
        columns(&shipped("queue_busy_period", &[]), ["w_up", "t", "pdf", "mean_T", "var_T"])
    {
        // 2 I₁(z)/z, by its series in z²/4.
        let bessel = (1..80).rev().fold(1.0, |sum, k| 1.0 + sum * 3.0 * up * t * t / f64::from(k * (k + 1)));
        assert_close(density, 3.0 * (-(up + 3.0) * t).exp() * bessel, 1e-11);
        assert_close(mean, 1.0 / (3.0 - up), 1e-11 + truncation(up));
        assert_close(variance, (3.0 + up) / (3.0 - up).powi(3), 1e-11 + truncation(up));
    }
}

fn monitored_jumps_follow_from_beta_and_gamma() {
    // B is x, y, z. The monitored jumps are x -> y and y -> z.
    let m = Matrix3::new(4.6, -2.0, -0.2, -1.0, 4.7, -0.4, -0.6, -0.7, 4.6).try_inverse().unwrap();
    let left = Vector3::new(3.0, 2.0, 4.0).transpose() * m;
    let right = m * Vector3::new(1.0, 0.0, 0.5) / 1.5;
    let rates = [1.0f64, 0.7];
    let sources = [0, 1];
    let targets = [1, 2];
    let beta = Matrix2::from_fn(|j, i| (rates[i] * rates[j]).sqrt() * left[targets[i]] * right[sources[j]]);
    let gamma = Matrix2::from_fn(|i, j| (rates[i] * rates[j]).sqrt() * m[(sources[i], targets[j])]);
    let inverse = (Matrix2::identity() + gamma).try_inverse().unwrap();
    let (a, b) = (inverse * beta * inverse, gamma * inverse);

    let text = std::fs::read_to_string(project("tests/cases/paper/monitored_jumps.toml")).unwrap();
    for [n, single, total, only_first, exclusive] in
        columns(&verified(&text, &["n=0:5:6"]), ["n", "single", "total", "only_first", "first_not_second"])
    {
        assert_close(exclusive, a[0] / (1.0 - b[0]), 1e-12);
        if n == 0.0 {
            assert_close(single, 1.0 - beta[0] / (1.0 + gamma[0]), 1e-12);
            assert_close(total, 1.0 - (beta * inverse).trace(), 1e-12);
        } else {
            assert_close(single, beta[0] * gamma[0].powf(n - 1.0) / (1.0 + gamma[0]).powf(n + 1.0), 1e-12);
            assert_close(total, (beta * gamma.pow(n as u32 - 1) * inverse.pow(n as u32 + 1)).trace(), 1e-12);
            assert_close(only_first, a[0] * b[0].powf(n - 1.0), 1e-12);
        }
    }
}

fn the_fluctuation_theorem_holds() {
    let [of_transitions, of_matrices] =
        ["fluctuation_theorem", "fluctuation_matrix"].map(|name| columns(&shipped(name, &[]), ["forward", "backward"]));
    for ([forward, backward], [the_same, _]) in of_transitions.into_iter().zip(of_matrices) {
        assert_close(forward, backward, 1e-12);
        assert_close(the_same, forward, 1e-12);
    }
}

fn the_uncertainty_relations_hold() {
    assert!(
        columns(&shipped("uncertainty_relation", &[]), ["uncertainty", "bound"])
            .iter()
            .all(|[uncertainty, bound]| uncertainty >= bound)
    );
    assert!(
        shipped("kinesin_precision", &[]).column("efficiency").unwrap().iter().all(|&efficiency| efficiency <= 1.0)
    );
}

fn the_corrected_coupling_gives_the_lindblad_current() {
    let text = "model = 'fridge8'\nparameters = { n_c = [0.005, 0.3], g = [0.1, 3, 90], Gamma_h = [0.2, 50] }\n\
                outputs = { classical = 'J(cold)', lindblad = 'quantum(J(cold))' }\n";
    let corrected =
        format!("{text}definitions.g_eff = '4*g^2/(Gamma_c*(2*n_c + 1) + Gamma_h*(2*n_h + 1) + Gamma_w*(2*n_w + 1))'");
    let currents = |text: &str| columns(&verified(text, &[]), ["classical", "lindblad"]);
    for [classical, lindblad] in currents(&corrected) {
        assert_close(classical, lindblad, 1e-10);
    }
    assert!(currents(text).iter().any(|[classical, lindblad]| (classical / lindblad - 1.0).abs() > 0.1));
}
