//! Models in the PRISM language.

use exsweep::{Options, Sweep, Value};

use crate::support::{Folder, assert_close, assert_mentions, files_in, project, verified};

tests! {
    the_benchmarks_have_their_published_values,
    expressions_follow_prisms_rules,
    synchronised_commands_multiply_their_rates_and_read_the_old_state,
    a_zero_rate_makes_no_jump,
    formulas_expand_before_renaming_which_can_swap,
    rewards_add_up_and_self_loops_earn_them,
    constants_follow_those_that_are_swept,
    names_yield_in_their_order,
    the_start_is_one_state,
    check_lists_what_a_model_offers,
    mistakes_are_shown_in_the_prism_file,
    a_record_holds_the_model,
    what_the_fuzzer_found_is_refused_or_runs,
}

/// Two states, of which `on` has the chance `up`/(`up` + 1).
const SWITCH: &str = "ctmc
const double up = 3;
module switch
  on : bool;
  [rise] !on -> up : (on' = true);
  [fall] on -> (on' = false);
endmodule
";

fn folder(model: &str, sweep: &str) -> Folder {
    let folder = Folder::with(format!("model = 'model.prism'\n{sweep}"));
    folder.write("model.prism", model);
    folder
}

/// Of a sweep of one point.
#[track_caller]
fn assert_outputs(model: &str, sweep: &str, outputs: &[(&str, f64)]) {
    let lines: String =
        outputs.iter().zip(0..).map(|((it, _), index)| format!("outputs.o{index} = '{it}'\n")).collect();
    let table = verified(&format!("prism = '''{model}'''\n{sweep}\n{lines}"), &[]);
    for (&(formula, exact), index) in outputs.iter().zip(0..) {
        let got = table.column(&format!("o{index}")).unwrap()[0];
        assert!((got - exact).abs() <= 1e-12 * exact.abs(), "{formula} is {got}, not {exact}");
    }
}

/// The values are those of the Quantitative Verification Benchmark Set (Hartmanns, Klauck, Parker, Quatmann and Ruijters)
/// for models of the same shapes and rates, or Storm's where that has no exact one.
fn the_benchmarks_have_their_published_values() {
    for (name, settings, exact) in [
        ("rounds5", ["walking=200", "service=1"], 0.14492709367584383),
        ("rounds10", ["walking=200", "service=1"], 0.14021328149867401),
        ("two_queues", ["room=5", "departure=4"], 5.679249959967679),
        ("two_queues", ["room=31", "departure=4"], 31.81500388515128),
        ("cards", ["cards=1", "supply=1"], 0.0925846346333826),
        ("cards", ["cards=2", "supply=1"], 0.1738717061778487),
        ("two_rooms", ["size=2", "machine_fails=0.002"], 0.9999615335623628),
        ("two_rooms", ["size=16", "machine_fails=0.002"], 0.999645088860319),
    ] {
        let sweep = Sweep::load(project(&format!("benches/large/{name}.toml")), &settings).unwrap();
        let table = sweep.run(&Options::default()).unwrap();
        assert_close(table.column(sweep.columns()[0]).unwrap()[0], exact, 1e-10);
        assert_eq!((table.summary().verified(), table.summary().warnings()), (1, vec![]), "{name}");
    }
}

fn expressions_follow_prisms_rules() {
    let expressions = [
        ("7/2", 3.5),
        ("-2^2", 4.0),
        ("2^3^2", 64.0),
        ("2^-1.0", 0.5),
        ("1 - 2 - 3 + 2*3^2/6", -1.0),
        ("mod(-1, 3) + 10*mod(-1, -3)", 22.0),
        ("round(-1.5) + 10*round(2.5)", 29.0),
        ("log(8, 2) + log(100, 10)", 5.0),
        ("floor(-0.5) + ceil(1.2) + pow(2, 3) + func(max, 1, 5, 2) + min(3, .5e1)", 17.0),
        ("!1 = 2 ? 1 : 0", 1.0),
        ("true | false & false ? 1 : 0", 1.0),
        ("false => false => false ? 1 : 0", 1.0),
        ("false <=> false | true ? 1 : 0", 0.0),
        ("1 < 2 = true ? 1 : 0", 1.0),
        ("false ? 1 : false ? 2 : 3", 3.0),
    ];
    let constants: String =
        expressions.iter().zip(0..).map(|((it, _), n)| format!("const double c{n} = {it};\n")).collect();
    let names: Vec<String> = (0..expressions.len()).map(|n| format!("c{n}")).collect();
    let outputs: Vec<_> = names.iter().zip(expressions).map(|(name, (_, exact))| (name.as_str(), exact)).collect();
    // The sweep's own formulas keep their rules.
    assert_outputs(&format!("{SWITCH}{constants}"), "", &[&outputs[..], &[("-2^2", -4.0)]].concat());
}

fn synchronised_commands_multiply_their_rates_and_read_the_old_state() {
    let model = "stochastic
        global spare : [0..1];
        module a x : [0..1] init 1; [swap] true -> 2 : (x' = y) + 3 : (x' = y); [] spare = 0 -> (spare' = 1); endmodule
        module b y : [0..1]; [swap] y = 0 -> 7 : (y' = x); [swap] y = 1 -> (y' = x); endmodule
        module c z : bool; [never] z -> true; endmodule
        module d w : bool; [never] true -> (w' = true); endmodule";
    let outputs = [("steady(x)", 0.125), ("steady(x + y)", 1.0), ("J(swap)", 8.75), ("steady(spare + w)", 1.0)];
    assert_outputs(model, "", &outputs);
}

fn a_zero_rate_makes_no_jump() {
    let model = |down: &str| {
        format!(
            "ctmc const int n = 3; const double k = 2; const double h = 2.5; const double off = 0; formula free = n - x;
            module m x : [0..9];
              [] true -> k * free / (1 + 0 * x) : (x' = x + 1) + {down} : (x' = x - 1) + off : (x' = 99);
            endmodule"
        )
    };
    for down in
        ["(x > 0 ? k * x / 2 : 0)", "k*x/4 + k*x/4", "k/2*min(x, 50.5)", "min(k*x/2, 99)", "k/2*pow(pow(x, h), 1/h)"]
    {
        // A parameter in a rate does not shape the states, and so has a derivative.
        assert_outputs(&model(down), "", &[("steady(x)", 2.0), ("diff(J(activity), k)", 2.0)]);
        assert_outputs(&model(down), "parameters.k = [2, 5]", &[("steady(x)", 2.0)]);
    }
    let switched_on = format!("{SWITCH}const double off = 0; module m y : bool; [] !y -> off : (y' = true); endmodule");
    assert_outputs(&switched_on, "", &[("steady(on)", 0.75), ("steady(y)", 0.0)]);
    // Without the jump this would be 0. As in any model, there is no derivative by a rate that is zero.
    let slope = verified(&format!("prism = '''{switched_on}'''\noutputs.slope = 'diff(transient(y, 2), off)'"), &[]);
    assert!(slope.column("slope").unwrap()[0].is_nan());
}

fn formulas_expand_before_renaming_which_can_swap() {
    let model = "ctmc const double fast = 4; const double slow = 2;
        formula is_alone = !theirs; formula may = is_alone & !mine;
        module one mine : bool; [enter] may -> fast : (mine' = true); [] mine -> (mine' = false); endmodule
        module two = one [mine = theirs, theirs = mine, fast = slow, enter = follow] endmodule";
    let outputs = [
        ("steady(mine)", 4.0 / 7.0),
        ("J(follow)", 2.0 / 7.0),
        ("steady(mine and theirs)", 0.0),
        ("steady(is_alone)", 5.0 / 7.0),
    ];
    assert_outputs(model, "", &outputs);

    let namesakes = "ctmc formula go = !x;
        module a x : bool; [go] go -> 2 : (x' = true); [back] x -> (x' = false); endmodule
        module b = a [x = y] endmodule";
    assert_outputs(namesakes, "", &[("steady(x and y)", 0.8)]);
}

fn rewards_add_up_and_self_loops_earn_them() {
    let model = SWITCH.replace("endmodule", "[] on -> 8 : true;\nendmodule")
        + "rewards true : 1; on : 2; [] true : 0.5; [rise] true : 10; [rise] !on : 30; endrewards
        rewards \"fall\" [fall] true : 2; endrewards
        rewards endrewards";
    let outputs = [
        ("J(reward)", 2.5 + 3.0 + 30.0),
        ("steady(reward)", 2.5),
        ("J(fall)", 1.5),
        ("J(rise)", 0.75),
        ("J(reward3)", 0.0),
    ];
    assert_outputs(&model, "", &outputs);
}

fn constants_follow_those_that_are_swept() {
    let model = SWITCH.replace("up = 3;", "up = twice + 1; const int n; formula twice = 2 * n;");
    let folder = folder(&model, "outputs.on = 'steady(on)'");
    let on = |flags: &str| folder.run(flags).succeeds().csv().numbers("on");
    assert_eq!(on("--set n=0,1"), [0.5, 0.75]);
    assert_eq!(on("--set n=1 --set up=7"), [0.875]);
    folder.run("").fails(2, &["no value to `n`", "model.prism:2", "--set n=2", "its observables are fall, rise"]);
    folder.run("--set m=1").fails(2, &["no parameter `m`"]);

    folder.write("points.csv", "n\n3\n");
    folder.write("sweep.toml", "model = 'model.prism'\npoints = 'points.csv'\noutputs.on = 'steady(on)'");
    assert_eq!(on(""), [0.875]);
}

fn names_yield_in_their_order() {
    let model = format!(
        "{SWITCH} formula lit = on ? 4 : 0; label \"lit\" = on; label \"dark\" = !on; label \"own\" = on; label \"up\" = on;
        rewards \"dark\" !on : 8; endrewards"
    );
    let outputs = [
        ("steady(lit)", 3.0),
        ("steady(dark)", 0.25),
        ("J(dark)", 2.0),
        ("own", 5.0),
        ("up", 3.0),
        ("steady(init)", 0.25),
    ];
    assert_outputs(&model, "parameters.own = 5", &outputs);
    assert_outputs(&model, "parameters.init = 6\ndefinitions.lit = 'on'", &[("init", 6.0), ("steady(lit)", 0.75)]);
    assert_outputs(&SWITCH.replace("rise", "T"), "excursion.A = 'on'", &[("mean(T)", 1.0 / 3.0)]);
}

fn the_start_is_one_state() {
    let model = "ctmc module m x : int; b : bool; c : bool; [] x < 4 -> (x' = x + 1); endmodule";
    let passage = "excursion = { A = 'x == 4', start = 'init' }";
    assert_outputs(model, passage, &[("mean(T)", 4.0)]);
    assert_outputs(
        &format!("{model} init -2 = x & (b & !c) endinit"),
        passage,
        &[("mean(T)", 6.0), ("transient(b - c, 0)", 1.0)],
    );
    assert_outputs(model, &format!("initial.x = 3\n{passage}"), &[("mean(T)", 1.0)]);
}

fn check_lists_what_a_model_offers() {
    let model = format!("{SWITCH}const int unused = 1; label \"lit\" = on; rewards \"light\" on : 1; endrewards");
    let folder = folder(&model, "");
    folder.write("old.sm", &model);
    for file in ["sweep.toml", "model.prism", "old.sm"] {
        let outcome = folder.exsweep("check").arg(file).succeeds();
        let lines =
            ["parameters   up, unused", "labels       init, lit", "formulas     light", "entropy, rise, fall, light"];
        assert_mentions(&outcome.out, &lines);
        assert!(!outcome.err.contains("unused"), "{}", outcome.err);
    }
    let partner = format!("{SWITCH}module other z : bool; [rise] true -> 1 + 1 : true; endmodule");
    folder.write("model.prism", partner);
    assert_mentions(&folder.exsweep("check sweep.toml").succeeds().out, &["rate up*(1 + 1) = 6"]);
}

fn mistakes_are_shown_in_the_prism_file() {
    let renamed = "endmodule\nmodule copy = switch";
    for (old, new, line, words) in [
        ("ctmc", "dtmc", 1, "`dtmc` is not supported"),
        ("ctmc", "", 2, "`mdp`, which is not supported"),
        ("ctmc", "ctmc system switch endsystem", 1, "`system ... endsystem` is not supported"),
        ("ctmc", "ctmc init true endinit", 1, "several initial states"),
        ("ctmc", "ctmc formula a = b; formula b = a;", 1, "defined from itself"),
        ("ctmc", "ctmc label \"a\" = 1;", 1, "expected true or false"),
        ("ctmc", "ctmc rewards [rose] true : 1; endrewards", 1, "did you mean `rise`"),
        ("ctmc", "ctmc rewards \"entropy\" true : 1; endrewards", 1, "built-in observable"),
        ("ctmc", "ctmc /* a note */", 1, "begins with `//`"),
        ("up = 3;", "up = 3", 2, "expected `;` after this"),
        ("double up = 3", "int up = 6/2", 2, "expected an integer"),
        ("up = 3", "up = on ? 1 : 2", 2, "must be constant"),
        ("up = 3", "up = exp(1)", 2, "PRISM has no function `exp`"),
        ("up = 3", "up = 1e999", 2, "too large"),
        ("on : bool", "on : clock", 4, "`clock` is not supported"),
        ("on : bool", "up : bool; on : bool", 4, "declared twice"),
        ("!on -> up", "!on -> upp", 5, "did you mean `up`"),
        ("!on -> up", "on == false -> up", 5, "only once"),
        ("(on' = true)", "(on' = 1)", 5, "expected true or false"),
        ("(on' = true)", "(up' = 1)", 5, "not a variable that this command can update"),
        ("(on' = true)", "(on' = true) & (on' = true)", 5, "updated twice"),
        ("on : bool;", "on : bool; x : [0..1]; [] true -> (x' = x + 1);", 4, "`x` would be 2"),
        ("endmodule", "", 6, "found the end of the file"),
        ("endmodule", &format!("{renamed} [up = down] endmodule"), 8, "must rename the variable `on`"),
        ("endmodule", &format!("{renamed} [on = a, on = b] endmodule"), 8, "renamed twice"),
        ("endmodule", &format!("{renamed} [on = a, up = typo] endmodule"), 8, "has no `typo`"),
        ("endmodule", &format!("{renamed}2 [on = a] endmodule"), 8, "did you mean `switch`"),
        ("3", &"(".repeat(300), 2, "limit of 200"),
    ] {
        let folder = folder(&SWITCH.replace(old, new), "outputs.on = 'steady(on)'");
        folder.run("").fails(2, &[&format!("model.prism:{line}:"), "^", words]);
    }
    folder(SWITCH, "variables.x = { min = 0, max = 1 }").run("").fails(2, &["sweep.toml:2", "takes no others"]);

    let module = |n| format!("module m{n} x{n} : bool; [a] true -> 1 : true + 2 : true; endmodule\n");
    let many: String = (0..40).map(module).collect();
    folder(&format!("ctmc\n{many}"), "").run("").fails(2, &["model.prism:2", "limit of 4,000,000"]);
}

fn a_record_holds_the_model() {
    let folder = folder(SWITCH, "parameters.up = [1, 3]\noutputs.on = 'steady(on)'");
    folder.run("-o part0.csv --shard 0/2").succeeds();
    folder.run("-o model.prism").fails(2, &["model.prism"]);
    let keys = Sweep::load(folder.path("sweep.toml"), &[]).unwrap().keys().unwrap();

    folder.write("model.prism", SWITCH.replace("on -> (", "on -> 2 : ("));
    folder.run("-o part1.csv --shard 1/2").succeeds();
    folder.exsweep("merge part0.csv part1.csv -o all.csv").fails(2, &["sweep"]);
    let table = Sweep::from_keys(&keys).unwrap().run(&Options::default()).unwrap();
    assert_eq!(table.column("on").unwrap(), [0.5, 0.75]);
}

/// The seeds of `tests/fuzz`, with each input that has ever made a parser panic or hang.
fn what_the_fuzzer_found_is_refused_or_runs() {
    let mut refused = 0;
    for (ending, text_of) in [("prism", as_model as fn(String) -> Vec<(String, Value)>), ("formula", as_output)] {
        for file in files_in(&format!("tests/fuzz/seeds/{ending}"), ending) {
            let text = String::from_utf8_lossy(&std::fs::read(&file).unwrap()).into_owned();
            let outcome = Sweep::from_keys(&text_of(text)).and_then(|sweep| sweep.check(&Options::default()));
            let is_good = file.file_name().unwrap().to_string_lossy().starts_with("good");
            assert_eq!(outcome.is_ok(), is_good, "{}: {outcome:?}", file.display());
            refused += usize::from(outcome.is_err_and(|error| error.to_string().contains('^')));
        }
    }
    assert!(refused > 0);
}

fn as_model(text: String) -> Vec<(String, Value)> {
    vec![("prism".into(), Value::Text(text))]
}

fn as_output(text: String) -> Vec<(String, Value)> {
    vec![
        ("model".into(), Value::Text("fridge8".into())),
        ("outputs".into(), Value::Table(vec![("o".into(), Value::Text(text))])),
    ]
}
