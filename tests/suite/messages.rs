//! Warnings and hints where a file is likely to be misunderstood.

use crate::support::{Folder, assert_close, assert_mentions};

tests! {
    a_rate_that_looks_driven_is_warned_of,
    a_time_in_the_models_own_units_is_not,
    an_unknown_time_says_that_rates_are_constant,
    unknown_functions_get_sensible_hints,
    the_users_names_come_before_new_constants_and_functions,
    special_functions_at_known_values,
    a_coherent_link_needs_no_rate,
    two_absorbing_ends_are_named,
    the_advice_for_no_return_works,
}

fn dot(rate: &str, parameters: &str, output: &str) -> Folder {
    Folder::with(format!(
        "transition = [{{ from = 'a', to = 'b', rate = '{rate}', back = 1, current.q = 1 }}]
         definitions.drive = '2 + sin(t)'
         parameters = {{ {parameters} }}
         outputs.y = \"{output}\""
    ))
}

fn a_rate_that_looks_driven_is_warned_of() {
    for (rate, time) in [("2 + sin(t)", "t"), ("drive", "t"), ("drive", "2*t")] {
        for values in ["t = [1, 2]", "t = 1"] {
            let folder = dot(rate, values, &format!("transient(at('b'), {time})"));
            for command in ["run sweep.toml", "check sweep.toml"] {
                let outcome = folder.exsweep(command).succeeds();
                assert_mentions(&(outcome.out + &outcome.err), &[rate, "constant in time", "not driven"]);
            }
        }
    }
    let by_an_output = dot("drive", "t = 1", "2*t\"\noutputs.z = \"transient(at('b'), y)");
    assert_mentions(&by_an_output.run("").succeeds().err, &["not driven"]);
}

fn a_time_in_the_models_own_units_is_not() {
    for (rate, time) in [("k", "t"), ("k", "t/k"), ("k", "5/k"), ("1/k", "3*k"), ("2*pi", "2*pi/k")] {
        let outcome = dot(rate, "k = 2, t = [1, 2]", &format!("transient(at('b'), {time})")).run("").succeeds();
        assert!(!outcome.err.contains("driven"), "{}", outcome.err);
    }
}

fn an_unknown_time_says_that_rates_are_constant() {
    dot("drive", "k = 1", "J(q)").run("").fails(2, &["unknown name `t`", "rates are constant in time"]);
}

fn unknown_functions_get_sensible_hints() {
    let message = |output: &str| dot("1", "t = 1", output).run("").fails(2, &["unknown function"]).err;
    for output in ["entropy_rate(q, 1)", "atan2(1, 2)", "zeta(2)"] {
        let message = message(output);
        assert!(!message.contains("did you mean"), "{message}");
        assert_mentions(&message, &[" J,", " transient", " fermi", " erfc,"]);
    }
    for (output, hint) in [("maen(T)", "`mean`"), ("Sqrt(2)", "`sqrt`"), ("arctan(1)", "atan(x)"), ("t(1)", "t*(")] {
        assert_mentions(&message(output), &[hint]);
    }
}

fn the_users_names_come_before_new_constants_and_functions() {
    let folder = dot("gamma*sign", "t = 1, inf = 5, true = 7, gamma = 2, sign = 3", "inf + true + 7*steady(at('b'))");
    assert_close(folder.run("").succeeds().csv().numbers("y")[0], 18.0, 1e-14);
    let outcome = dot("gamma(t + 1)", "t = 1, gamma = 2", "J(q)").run("").succeeds();
    assert_mentions(&outcome.err, &["calls the function `gamma`", "gamma*("]);
}

fn special_functions_at_known_values() {
    use std::f64::consts::{FRAC_PI_4, LN_2, PI};
    let formulas = [
        ("round(2.5*t) - round(-0.5*t) + ceil(-1.5*t) + sign(-t) + sign(t - 1)", 2.0),
        ("atan(inf*t)/2", FRAC_PI_4),
        ("asin(t/2) + acos(t/2)", PI / 2.0),
        ("asinh(0.75*t) + acosh(1.25*t) + atanh(0.6*t)", 3.0 * LN_2),
        ("coth(log(2*t)) + log2(8*t)", 5.0 / 3.0 + 3.0),
        ("erf(t) + erfc(t) + true - false", 2.0),
        ("gamma(t/2)^2", PI),
        ("factorial(20*t)", 2_432_902_008_176_640_000.0),
        ("binomial(50*t, 25) + binomial(3*t, 4) + binomial(3*t, -1)", 126_410_606_437_752.0),
        ("exprel(t - 1) + exprel(1e-9*t)", 2.000_000_000_5),
    ];
    for (formula, exact) in formulas {
        // Folded as a constant, and computed by a kernel.
        for values in ["t = 1", "t = [1, 1]"] {
            assert_close(dot("1", values, formula).run("").succeeds().csv().numbers("y")[0], exact, 1e-15);
        }
    }
}

/// A driven two-level atom, whose excited state only the drive reaches.
fn a_coherent_link_needs_no_rate() {
    let atom =
        "transition = [{ from = 'g', to = 'e', coherent = 1 }, { from = 'e', to = 'g', rate = 2, count.n = 1 }]\n";
    let folder = Folder::with(format!("{atom}outputs.J = 'quantum(J(n))'"));
    let outcome = folder.run("").succeeds();
    assert_close(outcome.csv().numbers("J")[0], 2.0 / 3.0, 1e-12);
    let checked = folder.exsweep("check sweep.toml").succeeds();
    assert!(![outcome.err, checked.out, checked.err].concat().contains("warning"));

    Folder::with(format!("{atom}outputs.J = 'J(n)'")).run("").fails(2, &["rate", "quantum("]);
    Folder::with("transition = [{ from = 'g', to = 'e' }]\noutputs.x = '1'").run("").fails(2, &["rate"]);
}

const GAMBLE: &str = "transition = [
  { from = 'start', to = 'play', rate = 1 },
  { from = 'play', to = 'start', rate = 1 },
  { from = 'play', to = 'lost', rate = 3 },
";

fn two_absorbing_ends_are_named() {
    let text = format!("{GAMBLE}{{ from = 'play', to = 'won', rate = 1 }}]\noutputs.p = \"steady(at('won'))\"");
    let outcome = Folder::with(text).run("").succeeds();
    assert_eq!(outcome.csv().texts("status"), ["no_steady_state"]);
    assert_mentions(&outcome.err, &["2 sets of states that it can never leave", "lost", "won", "`transient`"]);
}

fn the_advice_for_no_return_works() {
    let run = |excursion: &str| {
        let outputs = "outputs = { duration = 'mean(T)', chance = 'P_end()' }";
        Folder::with(format!("{GAMBLE}]\n{outputs}\n[excursion]\n{excursion}")).run("").succeeds()
    };
    assert_mentions(&run("A = ['start']").err, &["no_return", "put the trap in A", "`end`"]);
    let table = run("A = ['start', 'lost']\nstart = ['start']\nend = ['start']").csv();
    assert_eq!([table.numbers("duration"), table.numbers("chance")], [[0.25], [0.25]]);
}
