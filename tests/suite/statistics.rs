//! Closed forms at the edges of the statistics' definitions.

use exsweep::{Options, Status, Sweep};

use crate::support::{assert_close, assert_values, columns, refusal_of, verified};

tests! {
    formulas_mean_what_the_manual_says,
    self_jumps_and_jumps_inside_a_count,
    the_generating_function_is_infinite_where_it_diverges,
    tiny_probabilities_and_stiff_tails_keep_their_digits,
    probabilities_of_two_unbounded_currents,
    counts_that_go_far_and_come_back,
    a_probability_beyond_the_limit_spares_its_neighbours,
    timed_statistics_hold_at_any_stiffness,
    weights_and_thresholds_may_be_swept,
    statistics_may_be_arguments,
    a_statistic_as_an_argument_needs_no_repair,
    a_statistic_may_be_an_unusual_argument,
    equilibrium_is_exactly_zero,
    a_jump_that_never_happens_contributes_nothing,
    an_end_that_is_never_reached,
    a_dark_state_leaves_no_single_steady_state,
    a_queue_that_fills_up,
    a_duration_without_density_conditions_nothing,
    each_statistic_stands_alone,
}

/// An excursion is one exponential wait of rate `b`.
fn dot(parameters: &str, outputs: &str) -> String {
    format!(
        "transition = [{{ from = '0', to = '1', rate = 'a' }}, {{ from = '1', to = '0', rate = 'b', count.n = 1 }}]\n\
         excursion.A = ['0']\n[parameters]\n{parameters}\n[outputs]\n{outputs}"
    )
}

fn formulas_mean_what_the_manual_says() {
    let formulas = [
        ("-b^2 + 2^3^2", 508.0),
        ("mod(-1, 5) + floor(-0.5)", 3.0),
        ("min(3, b, 7) + max(1, b)", 4.0),
        ("log10(1000)", 3.0),
        ("bose(log(b)) + fermi(0)", 1.5),
        ("if(b > 1 and not b == 3, 5, 0/0)", 5.0),
        ("(b < 1 or b >= 2) + (b != 2)", 1.0),
        ("sqrt(8*b)*cos(pi) + abs(-b)", -2.0),
        ("expm1(1e-20*b) + log1p(1e-20)", 3e-20),
        ("cosh(b) - sinh(b) - exp(-b) + tanh(99)", 1.0),
    ];
    for (formula, expected) in formulas {
        assert_close(
            verified(&dot("a = 1\nb = [2]", &format!("x = '{formula}'")), &[]).column("x").unwrap()[0],
            expected,
            1e-14,
        );
    }
    let missing = verified(&dot("a = 1\nb = [-1]", "cools = 'J(n) > 0'\nknown = '2*b'"), &[]);
    assert!(missing.column("cools").unwrap()[0].is_nan());
    assert_eq!((missing.column("known").unwrap(), missing.statuses()), (&[-2.0][..], &[Status::BadRate][..]));
}

fn self_jumps_and_jumps_inside_a_count() {
    let clicks = "[{ from = '0', to = '0', rate = 5, count.c = 1 }, { from = '1', to = '1', rate = 5, count.c = 1 }, {";
    let text =
        dot("a = 1\nb = 2", "J = 'J(c)'\nD = 'D(c)'\nk = 'scaled_cumulant(c, 7)'\nm = 'mean(c)'\np = 'P(c == 1)'")
            .replacen("[{", clicks, 1);
    let got = columns(&verified(&text, &[]), ["J", "D", "k", "m", "p"])[0];
    for (got, exact) in got.into_iter().zip([5.0, 5.0, 5.0, 2.5, 10.0 / 49.0]) {
        assert_close(got, exact, 1e-12);
    }
}

fn the_generating_function_is_infinite_where_it_diverges() {
    let table = verified(&dot("a = 1\nb = 2\ns = [-2, 1, 2, 3]", "g = 'mgf(T, s)'"), &[]);
    assert_eq!(table.column("g").unwrap(), [0.5, 2.0, f64::INFINITY, f64::INFINITY]);
    assert_eq!(table.statuses()[1..3], [Status::Ok, Status::NotFinite]);
}

fn tiny_probabilities_and_stiff_tails_keep_their_digits() {
    for [t, pdf, cdf] in columns(
        &verified(&dot("a = 1\nb = 1\nt = [-1, 0, 1e-200, 600]", "f = 'pdf(t)'\nF = 'cdf(t)'"), &[]),
        ["t", "f", "F"],
    ) {
        assert_close(pdf, if t < 0.0 { 0.0 } else { (-t).exp() }, 1e-11);
        assert_close(cdf, -(-t.max(0.0)).exp_m1(), 1e-11);
    }
    // Two states that swap 1e12 times for each exit are left at half the exit rate.
    let stiff = "transition = [{ from = '0', to = '1', rate = 1 }, { from = '1', to = '2', rate = 1e12, back = 1e12 }, \
                 { from = '2', to = '0', rate = 1 }]\nexcursion.A = ['0']\noutputs.f = 'pdf(100)'";
    assert_close(verified(stiff, &[]).column("f").unwrap()[0], 0.5 * (-50f64).exp(), 1e-9);
    let rare =
        "model = 'birth_death'\nparameters = { w_up = 1e-20, w_down = 1, N = 12 }\noutputs.p = 'P(served == 11)'";
    assert_close(verified(rare, &[]).column("p").unwrap()[0], 16796e-200, 1e-11);
}

/// Two free walks run for an exponential time, so one of them alone has a two-sided geometric law.
fn probabilities_of_two_unbounded_currents() {
    let walks = "[{ from = '1', to = '1', rate = 1, back = 1, current.x = 1 }, { from = '1', to = '1', rate = 1, back = 1, current.y = 1 }, {";
    let outputs = "one = 'P(x == 3)'\nsplit = 'P(x == 3 and y > 0) + P(x == 3 and y <= 0)'\nnever = 'P(x == 0.5)'";
    let [one, split, never] =
        columns(&verified(&dot("a = 1\nb = 2.25", outputs).replacen("[{", walks, 1), &[]), ["one", "split", "never"])
            [0];
    assert_close(one, 0.6 / 64.0, 1e-10);
    assert_close(split, one, 1e-10);
    assert_eq!(never, 0.0);
}

/// The count first rises and then falls, each a geometric number of times.
fn counts_that_go_far_and_come_back() {
    let text = "transition = [{ from = 'a', to = 'b', rate = 1 }, { from = 'b', to = 'b', rate = 'r', count = { X = 'up', Y = 1 } }, \
                { from = 'b', to = 'c', rate = 1 }, { from = 'c', to = 'c', rate = 'r', count.X = '-down' }, { from = 'c', to = 'a', rate = 1 }]\n\
                parameters = { r = 1, up = 1, down = 1, k = [4, 5, 20] }\nexcursion.A = ['a']\noutputs.p = ";
    for [k, p] in columns(&verified(&format!("{text}'P(X == 0 and Y == k)'"), &[]), ["k", "p"]) {
        assert_close(p, 0.25f64.powf(k + 1.0), 1e-10);
    }
    // 11 i - 13 j is 0 at (0, 0) and 1 at (6, 5), and again every 24 jumps.
    let coprime = verified(&format!("{text}'P(X == k)'"), &["r=10", "up=11", "down=13", "k=0,1"]);
    let q = 10.0f64 / 11.0;
    for ([p], jumps) in columns(&coprime, ["p"]).into_iter().zip([0, 11]) {
        assert_close(p, q.powi(jumps) / 121.0 / (1.0 - q.powi(24)), 1e-10);
    }
}

fn a_probability_beyond_the_limit_spares_its_neighbours() {
    let clicks = dot("a = 1\nb = [1, 1e-9]\nk = [2, 1e8, inf]", "p = 'P(c < k)'").replacen(
        "[{",
        "[{ from = '1', to = '1', rate = 1, count.c = 1 }, {",
        1,
    );
    let table = Sweep::parse(&clicks, &[]).unwrap().run(&Options::default()).unwrap();
    let p = table.column("p").unwrap();
    for (row, exact) in [(0, 0.75), (1, 1.0), (2, 1.0), (3, 2e-9), (5, 1.0)] {
        assert_close(p[row], exact, 2e-9);
    }
    assert!(
        p[4].is_nan()
            && table.statuses()[4] == Status::NotFinite
            && table.summary().to_string().contains("limit of 500,000")
    );
}

/// Two states swap at the rate `f`, and one leaks at `1/f`.
fn timed_statistics_hold_at_any_stiffness() {
    let text = "transition = [{ from = 'a', to = 'b', rate = 1 }, { from = 'b', to = 'c', rate = 'f', back = '0.7*f' }, { from = 'c', to = 'a', rate = '1/f' }]\n\
                parameters.f = 1\nexcursion.A = ['a']\noutputs.F = 'cdf(1.7*f)'";
    verified(text, &["f=30:3000:600:log"]);
    for [cdf] in columns(&verified(text, &["f=1e10,1e20,1e60,1e150"]), ["F"]) {
        assert_close(cdf, 1.0 - (-1f64).exp(), 1e-12);
    }
}

fn weights_and_thresholds_may_be_swept() {
    let moments = verified(&dot("a = 1\nb = 1\norder = [1, 4, 8]", "m = 'moment(T, order)'"), &[]);
    assert_eq!(moments.column("m").unwrap(), [1.0, 24.0, 40320.0]);
    let text =
        dot("a = 1\nb = 2\nw = [-2, 0, 3]\nk = [-2, 3]", "p = 'P(n == k)'").replace("count.n = 1", "count.n = 'w'");
    assert_eq!(verified(&text, &[]).column("p").unwrap(), [1.0, 0.0, 0.0, 0.0, 0.0, 1.0]);
}

fn statistics_may_be_arguments() {
    let outputs =
        "m = 'mean(T)'\nF = 'cdf(m)'\ng = 'mgf(T, -1/mean(T))'\nv = \"steady((at('1') - steady(at('1')))^2)\"";
    for [b, cdf, mgf, variance] in columns(&verified(&dot("a = 1\nb = [1, 3]", outputs), &[]), ["b", "F", "g", "v"]) {
        assert_close(cdf, 1.0 - (-1f64).exp(), 1e-12);
        assert_close(mgf, 0.5, 1e-12);
        assert_close(variance, b / (1.0 + b).powi(2), 1e-12);
    }
}

fn a_statistic_as_an_argument_needs_no_repair() {
    let formulas = [
        "cdf(mean(T))",
        "var_until(n, mean(T))",
        "quantile(steady(at('1')))",
        "spectrum(n, 1/mean(T))",
        "scgf(n, J(n))",
        "rate_function(n, J(n)/2)",
    ];
    for formula in formulas {
        let table = verified(&dot("a = 1\nb = [2, 3]", &format!("y = \"{formula}\"")), &[]);
        assert_eq!(table.summary().repaired(), 0, "{formula}");
    }
}

fn a_statistic_may_be_an_unusual_argument() {
    let model = "transition = [{ from = '0', to = '1', rate = 1, back = 1, count.n = 1 }]
        excursion.A = ['0']
        parameters.k = [-1, 0, 1]";
    assert_values(model, "survival(mean(T)/k)", &[1.0, 0.0, (-1f64).exp()]);
    assert_values(model, "quantile(k*mean(T))", &[f64::NAN, 0.0, f64::INFINITY]);
    assert_values(model, "rate_function(n, k*J(n)*4)", &[f64::INFINITY, 1.0, 4.0 * 4f64.ln() - 3.0]);
}

fn equilibrium_is_exactly_zero() {
    let text = "model = 'sensing_ring'\nparameters = { r_minus = [3, 4, 5], c = 0.7 }\noutputs = { J = 'J(steps)', S = 'J(entropy)', D = 'D(entropy)' }";
    let table = verified(text, &[]);
    assert_eq!(columns(&table, ["J", "S", "D"])[1], [0.0; 3]);
    assert_eq!((table.statuses(), table.summary().repaired()), (&[Status::Ok; 3][..], 1));
}

fn a_jump_that_never_happens_contributes_nothing() {
    let extra = "[{ from = '1', to = '0', rate = 'z', count.n = 'log(z)' }, {";
    let table = verified(&dot("a = 1\nb = 1\nz = [0, 1]", "J = 'J(n)'\nv = 'var(n)'").replacen("[{", extra, 1), &[]);
    assert_eq!(columns(&table, ["J", "v"])[0], [0.5, 0.0]);
}

fn an_end_that_is_never_reached() {
    let text = "transition = [{ from = 'x', to = 'b', rate = 1, back = 1 }, { from = 'b', to = 'y', rate = 'k', back = 1 }]\n\
                parameters.k = [0, 3]\nexcursion = { A = ['x', 'y'], start = ['x'], end = ['y'] }\noutputs = { p = 'P_end()', m = 'mean(T)' }";
    let table = verified(text, &[]);
    assert_eq!(
        (table.column("p").unwrap(), table.statuses()),
        (&[0.0, 0.75][..], &[Status::NoExcursion, Status::Ok][..])
    );
}

/// Coupled equally to one lossy state, two others have a combination that never decays, and the loss goes to a trap.
fn a_dark_state_leaves_no_single_steady_state() {
    let text = "energy = \"e*at('a')\"\nparameters.e = [0, 1]\noutputs.p = \"quantum(steady(at('trap')))\"\ntransition = [\
                { from = 'a', to = 'c', rate = 1, back = 1, coherent = 0.3 }, { from = 'b', to = 'c', rate = 1, back = 1, coherent = 0.3 }, \
                { from = 'c', to = 'trap', rate = 1 }]";
    let table = verified(text, &[]);
    assert_eq!(table.statuses(), [Status::NoSteadyState, Status::Ok]);
    assert_close(table.column("p").unwrap()[1], 1.0, 1e-12);

    // Without damping, each eigenstate is steady, even though the two have the same populations.
    let undamped = "transition = [{ from = 'a', to = 'b', rate = 1, coherent = 1 }]\noutputs.p = 'quantum(steady(1))'";
    assert_eq!(verified(undamped, &[]).statuses(), [Status::NoSteadyState]);
}

/// The empty state ends up 1e-477 times as likely as the full one, which no f64 holds.
fn a_queue_that_fills_up() {
    let text = "model = 'birth_death'\nparameters = { w_up = [1, 9], N = 1000 }\noutputs = { J = 'J(served)', D = 'D(served)' }";
    for ([current, noise], slower) in columns(&verified(text, &[]), ["J", "D"]).into_iter().zip([1.0, 3.0]) {
        assert_close(current, slower, 1e-10);
        assert_close(noise, slower, 1e-10);
    }
}

/// An excursion takes two waits, so its density starts from zero.
fn a_duration_without_density_conditions_nothing() {
    for output in ["mean_given_T(activity, t)/3", "P_given_T(activity == 3, t)", "1 + mean_given_T(nothing, t)"] {
        let text = format!(
            "transition = [{{ from = 'a', to = 'b', rate = 1 }}, {{ from = 'b', to = 'c', rate = 1 }}, {{ from = 'c', to = 'a', rate = 1 }}]
             excursion.A = ['a']
             dwell.nothing = 0
             parameters.t = [0, 1e-200]
             outputs.x = '{output}'"
        );
        let table = verified(&text, &[]);
        assert_eq!(table.statuses(), [Status::NotFinite, Status::Ok], "{output}");
        assert_close(table.column("x").unwrap()[1], 1.0, 1e-12);
    }
}

/// With no other to bring along what it needs. The list is the one that a misspelt name is answered with.
fn each_statistic_stands_alone() {
    let model = "transition = [
          { from = 'a', to = 'b', rate = 'k', back = 2, count = { x = 1 } },
          { from = 'b', to = 'c', rate = 3, back = 1 },
          { from = 'c', to = 'a', rate = 1, back = 4 },
        ]
        parameters.k = 1";
    let hint = refusal_of(&format!("{model}\noutputs.y = 'nothing_like_it(x)'"));
    let names = hint.lines().find_map(|line| line.split_once("the statistics are ")).unwrap().1;
    let calls = ["", "x", "x, 1", "x, x", "x, x, 1", "0.5", "x > 1", "x > 1, 1", "at('b')", "at('b'), 1"];
    let calls = [&calls[..], &["at('b'), at('c'), 1", "J(x)", "J(x), k"]].concat();
    for name in names.split(", ") {
        for region in ["['a']", "['a', 'c']"] {
            let text = |arguments| format!("{model}\nexcursion.A = {region}\noutputs.y = \"{name}({arguments})\"");
            let valid = calls.iter().map(text).find(|text| Sweep::parse(text, &[]).is_ok());
            let table = verified(&valid.unwrap_or_else(|| panic!("no call suits {name}")), &[]);
            assert_eq!(table.statuses(), [Status::Ok], "{name}");
        }
    }
}
