//! Arrays, `for`, `sum` and lists, and finding the states of a model.

use std::collections::BTreeSet;

use exsweep::{Options, Sweep};

use crate::random_models::Dice;
use crate::support::{assert_close, assert_mentions, assert_values, refusal_of, seeds, values_of, verified};

tests! {
    a_sum_works_in_any_formula,
    the_terms_of_a_sum_may_be_statistics,
    a_sum_may_follow_a_swept_parameter_or_the_state,
    a_parameter_that_is_a_sum_follows_an_input,
    indices_nest_in_the_order_written,
    a_for_repeats_named_transitions,
    each_value_of_an_index_has_its_own_jump_operator,
    bursts_have_their_mean_and_variance,
    an_index_is_in_error_only_where_it_is_used,
    a_list_is_read_by_a_parameter,
    an_element_may_be_picked_by_the_state,
    an_array_starts_where_it_is_told,
    mistakes_are_named,
    limits_are_named,
    ranges_cost_nothing,
    a_hundred_thousand_rules_are_refused,
    the_states_are_those_of_a_search_of_the_whole_box,
}

/// Its steady state is uniform on 0, 1, 2 and 3.
const WALK: &str = "variables.x = { min = 0, max = 3 }
    transition = [{ when = 'x < 3', set.x = 'x + 1', rate = 1, back = 1 }]";

/// Three independent sites, of which the i-th is full with the chance (i + 1)/(i + 2).
const SITES: &str = "variables.n = { size = 'L', min = 0, max = 1 }
    parameters.L = 3
    transition = [{ for.i = { from = 0, to = 'L - 1' }, when = 'n[i] == 0', set = { 'n[i]' = 1 }, rate = 'i + 1', back = 1 }]";

fn a_sum_works_in_any_formula() {
    let model = "parameters = { three = 'sum(i, i, 1, 2)', k = { from = 'sum(1, i, 1, 2)', to = 3, points = 2 } }
        definitions.twice = 'sum(k, j, 0, 1)'
        transition = [{ from = 'a', to = 'b', rate = 'sum(twice*i, i, 1, three)', back = 'sum(sum(1, j, 1, i), i, 1, 3)' }]";
    assert_values(model, "steady(at('b'))", &[24.0 / 30.0, 36.0 / 42.0]);
    assert_values(model, "sum(k, k, 1, 4) + sum(1, i, 5, 4) + k", &[12.0, 13.0]);
    assert_values(model, "sum(sum(i, i, 1, i), i, 1, 3)", &[10.0, 10.0]);
}

fn the_terms_of_a_sum_may_be_statistics() {
    let mean = 1.0 / 2.0 + 2.0 / 3.0 + 3.0 / 4.0;
    assert_values(SITES, "sum(steady(n[i]), i, 0, L - 1)", &[mean]);
    assert_values(SITES, "steady(sum(n[i], i, 0, L - 1))", &[mean]);
    assert_values(WALK, "sum(j*steady(x == j), j, 0, 3)", &[1.5]);
}

fn a_sum_may_follow_a_swept_parameter_or_the_state() {
    assert_values(&SITES.replace("L = 3", "L = [1, 2]"), "steady(sum(n[i], i, 0, L - 1))", &[0.5, 7.0 / 6.0]);
    let swept = format!("{WALK}\nparameters.M = [1, 3]\ndefinitions.total = 'sum(i, i, 1, M)'");
    assert_values(&swept, "steady(total*x)", &[1.5, 9.0]);
    assert_values(WALK, "steady(sum(j, j, 1, x))", &[2.5]);
    // 0 + 1 + 2 is the first sum that is not below 3.
    assert_values(&WALK.replace("'x < 3'", "'sum(j, j, 0, x) < 3'"), "steady(x)", &[1.0]);
    assert_mentions(&refusal_of(&format!("{swept}\noutputs.y = 'sum(i, i, 1, M)'")), &["the same at every point"]);
}

fn a_parameter_that_is_a_sum_follows_an_input() {
    let text = format!("{WALK}\nparameters = {{ M = 1, total = 'sum(i, i, 1, M)' }}\noutputs.y = 'steady(total*x)'");
    let model = Sweep::parse(&text, &[]).unwrap().compile(&["M"], &Options::default()).unwrap();
    assert_close(model.evaluate(&[&[3.0]]).unwrap().column("y").unwrap()[0], 9.0, 1e-12);
}

fn indices_nest_in_the_order_written() {
    let model = "variables.x = { min = 0, max = 3 }
        [[transition]]
        for = { i = { from = 0, to = 3 }, j = { from = 'i + 1', to = 3 } }
        when = 'x == i'
        set.x = 'j'
        rate = 'j + 1'
        back = 'i + 1'
        count = { far = 'j - i' }
        [outputs]
        mean = 'steady(x)'
        far = 'J(far)'";
    // Detailed balance gives the weights 1, 2, 3 and 4.
    let table = verified(model, &[]);
    assert_close(table.column("mean").unwrap()[0], 2.0, 1e-12);
    assert_close(table.column("far").unwrap()[0], (2.0 + 6.0 + 12.0 + 6.0 + 16.0 + 12.0) / 10.0, 1e-12);
}

fn a_for_repeats_named_transitions() {
    let model = "lists.k = [1, 2, 4]
        transition = [{ for.i = { from = 0, to = 2 }, from = 'a', to = 'b', rate = 'k[i]', back = 1 }]";
    assert_values(model, "steady(at('b'))", &[0.7]);
}

/// One operator for all sites would keep coherences between them, and have dark states.
fn each_value_of_an_index_has_its_own_jump_operator() {
    assert_values(&SITES.replace("L = 3", "L = 2"), "quantum(steady(n[0]*n[1]))", &[1.0 / 3.0]);
}

/// Bursts of geometric size, with the mean b, come at the rate k.
fn bursts_have_their_mean_and_variance() {
    let model = "parameters = { k = 2, b = 0.5 }
        variables.n = { min = 0, max = 40 }
        transition = [
          { for.j = { from = 1, to = 40 }, when = 'n + j <= 40', set.n = 'n + j', rate = 'k*b^j/(1 + b)^(j + 1)' },
          { when = 'n > 0', set.n = 'n - 1', rate = 'n' },
        ]";
    assert_values(model, "steady(n)", &[1.0]);
    assert_values(model, "steady(n^2) - steady(n)^2", &[1.5]);
}

fn an_index_is_in_error_only_where_it_is_used() {
    let model = format!("lists.k = [5, 7]\ndefinitions = {{ own = 'k[x]', safe = 'if(x < 2, own, 0)' }}\n{WALK}");
    for formula in ["if(x < 2, k[x], 0)", "safe", "6*(x < 2 and k[x] > 0)", "4*(x > 1 or k[x] > 6)"] {
        assert_values(&model, &format!("steady({formula})"), &[3.0]);
    }
    assert_values(&model.replace("'x < 3'", "'x < 2 and k[x] > 0'"), "steady(x)", &[1.0]);
    for (used, written) in [("steady(own)", "x < 3"), ("steady(x)", "k[x] > 0"), ("k[2]", "x < 3")] {
        let text = format!("{}\noutputs.y = '{used}'", model.replace("'x < 3'", &format!("'{written}'")));
        assert_mentions(&refusal_of(&text), &["is 2", "`k` has 2 elements"]);
    }
}

fn a_list_is_read_by_a_parameter() {
    let model = |values: &str| {
        format!(
            "parameters = {{ j = {values}, a = 2 }}
            lists.k = [1, 'a^2', 'a + 7']
            transition = [{{ from = 'a', to = 'b', rate = 'k[j]', back = 1 }}]"
        )
    };
    assert_values(&model("[2, 0, 1]"), "steady(at('b'))", &[0.9, 0.5, 0.8]);
    assert_values(&model("[2, 0, 1]"), "k[2 - j]", &[1.0, 9.0, 4.0]);
    assert_values(&model("[1]"), "diff(steady(at('b')), a)", &[4.0 / 25.0]);
    assert_mentions(&refusal_of(&format!("{}\noutputs.y = 'J(activity)'", model("[0, 3]"))), &["is 3", "j = 3"]);
}

/// A head moves over a ring of four sites, and flips the one under it. Without bias all 64 states are alike.
fn an_element_may_be_picked_by_the_state() {
    let model = "variables = { head = { min = 0, max = 3 }, n = { size = 4, min = 0, max = 1 } }
        transition = [
          { set.head = 'mod(head + 1, 4)', rate = 1, back = 1 },
          { when = 'n[head] == 1', set = { 'n[head]' = 0 }, rate = 1, back = 'bias' },
        ]
        parameters.bias = [1, 3]";
    assert_values(model, "steady(sum(n[i], i, 0, 3))", &[2.0, 3.0]);
    assert_values(model, "steady(n[head]*n[mod(head + 2, 4)])", &[0.25, 0.5625]);
}

fn an_array_starts_where_it_is_told() {
    let start = |initial: &str| {
        let digits = "transient(sum(n[i]*10^i, i, 0, 2), 0)";
        values_of(&format!("{SITES}\ninitial = {initial}"), digits)[0]
    };
    assert_eq!(start("{ 'n[L - 1]' = 1 }"), 100.0);
    assert_eq!(start("{ 'n[1]' = 0, n = 1 }"), 101.0);
}

fn mistakes_are_named() {
    let sites = format!("{SITES}\noutputs.y = 'steady(n[0])'");
    for (right, wrong, words) in [
        ("steady(n[0])", "steady(n)", &["needs an index"][..]),
        ("steady(n[0])", "n[0]", &["there is no state here"]),
        ("steady(n[0])", "steady(n(0))", &["write `n[...]`"]),
        ("steady(n[0])", "steady(L[0])", &["has no elements"]),
        ("steady(n[0])", "steady(n[0.5])", &["is 0.5"]),
        ("steady(n[0])", "steady(n[-1])", &["is -1"]),
        ("steady(n[0])", "steady(n[0, 1])", &["one index"]),
        ("steady(n[0])", "steady(n[0)", &["`]`"]),
        ("steady(n[0])", "sum(i, 0, 3)", &["4 arguments"]),
        ("steady(n[0])", "sum(i, 2*i, 0, 3)", &["the name of an index"]),
        ("steady(n[0])", "sum(i, i, 0, 1.5)", &["whole number"]),
        ("steady(n[0])", "steady(i)", &["unknown name `i`"]),
        ("steady(n[0])", "steady(sum(n[i]*transient(n[0], i), i, 0, 1))", &["cannot enter a statistic"]),
        ("{ 'n[i]' = 1 }", "{ 'n[i + 1]' = 1 }", &["`n[i + 1]` is 3", "for i = 2", "n=[0,0,0]"]),
        ("{ 'n[i]' = 1 }", "{ 'n[i]' = 2 }", &["`n[i]` would be 2"]),
        ("{ 'n[i]' = 1 }", "{ 'n[i]' = 1, 'n[0]' = 0 }", &["`n[0]` is set twice"]),
        ("{ 'n[i]' = 1 }", "{ n[i] = 1 }", &["in quotes"]),
        ("for.i", "for.L", &["declared twice"]),
        ("to = 'L - 1'", "to = 'n[0]'", &["there is no state here"]),
        ("size = 'L'", "size = -1", &["the size of `n`"]),
        ("parameters.L = 3", "parameters.L = 3\nlists.k = []", &["empty"]),
        ("parameters.L = 3", "parameters.L = 3\nlists.k = ['d']\ndefinitions.d = 'k[0]'", &["cycle"]),
    ] {
        assert_mentions(&refusal_of(&sites.replace(right, wrong)), words);
    }
}

fn limits_are_named() {
    let sites = format!("{SITES}\noutputs.y = 'steady(n[0])'");
    for (right, wrong, words) in [
        ("L = 3", "L = 1e9", ["1,000,000,000 state variables", "limit of 10,000"]),
        ("to = 'L - 1'", "to = 1e12", ["1,000,000,000,001 transitions", "limit of 1,000,000"]),
        ("'i + 1'", "'sum(1, j, 1, 1e9)'", ["1,000,000,000 terms", "limit of 1,000,000"]),
        ("'i + 1'", "'sum(1, j, 1, 9e5)'", ["over all states", "limit of 10,000,000"]),
        ("steady(n[0])", "sum(transient(n[0], t), t, 1, 1e5)", ["statistics", "limit of 2,000"]),
    ] {
        assert_mentions(&refusal_of(&sites.replace(right, wrong)), &words);
    }
}

/// A box of 10⁴² states, which no search of it would ever get through.
fn ranges_cost_nothing() {
    let model =
        "variables = { a = { min = 0, max = 1e14 }, b = { min = -1e14, max = 1e14 }, c = { min = 0, max = 1e14 } }
        initial = { a = 0, b = 2, c = 77 }
        transition = [
          { when = 'a > 0 and b >= 0', set = { a = 'a - 1', b = 'b + 1' }, rate = 1, back = 1 },
          { when = 'c == 1e9', set.c = 77, rate = 1, back = 3 },
        ]";
    assert_values(model, "steady(a)", &[1.0]);
    assert_values(model, "steady(c > 77)", &[0.75]);
}

/// Each state has a rule of its own. Trying all of them in every state would take 2 × 10⁸ trials.
fn a_hundred_thousand_rules_are_refused() {
    let model = "variables.x = { min = 0, max = 1e5 }
        variables.y = { min = 0, max = 10 }
        transition = [
          { for.i = { from = 0, to = 99999 }, when = 'x == i', set.x = 'i + 1', rate = 1, back = 1 },
          { when = 'y < 10', set.y = 'y + 1', rate = 1 },
        ]
        outputs.y = 'steady(x)'";
    assert_mentions(&refusal_of(model), &["more states than the limit"]);
}

/// A formula of x and y, as text and as a function.
type Formula = (String, Box<dyn Fn(i64, i64) -> i64>);

fn condition(dice: &mut Dice) -> Formula {
    let k = dice.below(300) as i64;
    match dice.below(5) {
        0 => (format!("x == {k}"), Box::new(move |x, _| (x == k).into())),
        1 => (
            format!("x > {k} and x < {k} + 12 and y != 1"),
            Box::new(move |x, y| (x > k && x < k + 12 && y != 1).into()),
        ),
        2 => (format!("x + 50*y == {k}"), Box::new(move |x, y| (x + 50 * y == k).into())),
        3 => (format!("abs(x - {k}) <= y"), Box::new(move |x, y| ((x - k).abs() <= y).into())),
        _ => {
            (format!("mod(x, 97) == mod({k}, 97) or x == 0"), Box::new(move |x, _| (x % 97 == k % 97 || x == 0).into()))
        }
    }
}

/// Of x, which stays below 300.
fn update(dice: &mut Dice) -> Formula {
    let k = dice.below(300) as i64;
    match dice.below(4) {
        0 => (format!("{k}"), Box::new(move |_, _| k)),
        1 => (format!("mod(x + {k} + y, 300)"), Box::new(move |x, y| (x + k + y) % 300)),
        2 => (format!("mod(x^2 + {k}, 300)"), Box::new(move |x, _| (x * x + k) % 300)),
        _ => ("floor(x/2)".into(), Box::new(|x, _| x / 2)),
    }
}

fn the_states_are_those_of_a_search_of_the_whole_box() {
    for seed in seeds(20) {
        let mut dice = Dice::new(seed);
        let mut text = String::new();
        let mut edges = Vec::new();
        for _ in 0..[4, 45][seed as usize % 2] {
            let (when, holds) = condition(&mut dice);
            let (set, next) = update(&mut dice);
            let [turn, has_back] = [dice.below(3) as i64, dice.below(2) as i64];
            let back = if has_back == 1 { ", back = 1" } else { "" };
            let of_y = if turn == 0 { String::new() } else { format!(", y = 'mod(y + {turn}, 3)'") };
            text += &format!("{{ when = '{when}', set = {{ x = '{set}'{of_y} }}, rate = 1{back} }},\n");
            for (x, y) in (0..300).flat_map(|x| (0..3).map(move |y| (x, y))).filter(|&(x, y)| holds(x, y) == 1) {
                let target = (next(x, y), (y + turn) % 3);
                edges.push(((x, y), target));
                edges.extend((has_back == 1).then_some((target, (x, y))));
            }
        }
        let mut reached = BTreeSet::from([(0, 0)]);
        while let new @ [_, ..] =
            &edges.iter().filter(|(from, to)| reached.contains(from) && !reached.contains(to)).collect::<Vec<_>>()[..]
        {
            reached.extend(new.iter().map(|(_, to)| to));
        }
        let jumps = edges.iter().filter(|(from, _)| reached.contains(from)).count();

        let text = format!(
            "variables = {{ x = {{ min = 0, max = 299 }}, y = {{ min = 0, max = 2 }} }}\ntransition = [\n{text}]"
        );
        let report = Sweep::parse(&text, &[]).unwrap().check(&Options::default()).unwrap().text;
        let count = |label: &str| -> usize {
            let line = report.lines().find_map(|line| line.strip_prefix(label)).unwrap();
            line.split_whitespace().next().unwrap().replace(',', "").parse().unwrap()
        };
        assert_eq!([count("states"), count("jumps")], [reached.len(), jumps], "{text}");
    }
}
