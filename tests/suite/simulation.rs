//! Sampled excursions as a third opinion.

use crate::random_models::Model;
use crate::support::{Csv, Folder, assert_mentions, exsweep, project};

tests! {
    samples_agree_with_the_exact_statistics,
    the_histogram_obeys_the_fluctuation_theorem,
    a_trajectory_has_the_correlations_and_the_cycles,
    a_trajectory_takes_all_excursions,
    first_passages_begin_by_their_weights,
    a_seed_fixes_the_rows_on_any_threads,
    an_endless_excursion_hits_the_limit,
}

/// Within five standard errors. `variance` is that of one sample, or a bound on it.
#[track_caller]
fn assert_average(samples: impl ExactSizeIterator<Item = f64>, exact: f64, variance: f64) {
    let count = samples.len() as f64;
    let mean = samples.sum::<f64>() / count;
    let error = (variance / count).sqrt();
    assert!((mean - exact).abs() <= 5.0 * error + 1e-9, "{mean} ± {error} is not {exact}");
}

/// The spread is the reference's and never the samples', so that wild samples cannot excuse themselves.
fn samples_agree_with_the_exact_statistics() {
    let outputs = "q = 'mean(q)'\nd = 'moment(d, 2)'\nS = 'mean(entropy)'\nP = 'P(q >= 1 and n < 4)'\nF = 'cdf(0.5)'\nc = 'cf_im(q, 1, T, 1)'
        var_q = 'var(q)'\nvar_d = 'moment(d, 4) - moment(d, 2)^2'\nvar_S = 'var(entropy)'\nvar_P = 'P*(1 - P)'
        var_F = 'F*(1 - F)'\nvar_c = '(1 - cf_re(q, 2, T, 2))/2 - c^2'";
    for seed in 0..8 {
        let text = Model::draw(seed, 3).sweep(1, outputs).replace("1e-6, 1e6", "0.5, 2");
        let folder =
            Folder::with(if seed % 2 == 0 { text.replace("[outputs]", "end = ['s0']\n[outputs]") } else { text });
        let exact = folder.run("--backend reference").succeeds().csv();
        let samples = folder.exsweep("simulate sweep.toml -n 40000").succeeds().csv();
        let [q, d, entropy, n, time] = ["q", "d", "entropy", "n", "T"].map(|name| samples.numbers(name));
        let check = |name: &str, sample: &dyn Fn(usize) -> f64| {
            assert_average(
                (0..q.len()).map(sample),
                exact.numbers(name)[0],
                exact.numbers(&format!("var_{name}"))[0].max(0.0),
            )
        };
        check("q", &|i| q[i]);
        check("d", &|i| d[i] * d[i]);
        check("S", &|i| entropy[i]);
        check("P", &|i| f64::from(u8::from(q[i] >= 1.0 && n[i] < 4.0)));
        check("F", &|i| f64::from(u8::from(time[i] <= 0.5)));
        check("c", &|i| (q[i] + time[i]).sin());
        assert!(seed % 2 == 1 || samples.texts("end").iter().all(|&end| end == "s0"));
    }
}

/// In each bin of σ, P(σ) forward is the sum of exp(σ) C/C_reversed over the reversed excursions that have −σ.
fn the_histogram_obeys_the_fluctuation_theorem() {
    let text =
        std::fs::read_to_string(project("sweeps/fluctuation_theorem.toml")).unwrap() + "ratio = 'C()/reversed(C())'";
    let reversed = text.replace("start = ", "START = ").replace("end = ", "start = ").replace("START = ", "end = ");
    let ratio = Folder::with(&text).run("--backend reference").succeeds().csv().numbers("ratio")[0];
    let entropies =
        |text: &str| Folder::with(text).exsweep("simulate sweep.toml -n 200000").succeeds().csv().numbers("entropy");
    let forward = entropies(&text);
    let backward = entropies(&reversed);
    // Each bin's lower edge, and roughly its probability, which sets the tolerance.
    let bins = [(-2.0, 0.006), (-1.0, 0.008), (0.0, 0.04), (1.0, 0.7), (2.0, 0.08), (3.0, 0.04), (4.0, 0.1)];
    for (low, chance) in bins {
        let in_bin = |sigma: f64| f64::from(u8::from((low..low + 1.0).contains(&sigma)));
        assert!(forward.iter().map(|&sigma| in_bin(sigma)).sum::<f64>() > 100.0, "the bin from {low} is nearly empty");
        let differences =
            forward.iter().zip(backward.iter().rev()).map(|(&a, &b)| in_bin(a) - in_bin(-b) * (-b).exp() * ratio);
        let largest_weight = (low + 1.0).exp() * ratio;
        assert_average(differences, 0.0, chance * (1.0 + largest_weight));
    }
}

const GATED: &str = "transition = [
      { from = 'a', to = 'x', rate = 2, back = 4, current = { q = 1 } },
      { from = 'b', to = 'y', rate = 1, back = 0.5 },
      { from = 'a', to = 'b', rate = 0.3, back = 0.2 },
      { from = 'x', to = 'y', rate = 0.4, back = 0.1, count = { rest = 1 } },
    ]
    excursion.A = ['a', 'b']\n";

/// Rows are correlated, so errors come from the means of long blocks.
fn a_trajectory_has_the_correlations_and_the_cycles() {
    const BLOCK: usize = 2000;
    let outputs = "[outputs]\nT = 'mean(T)'\nq = 'mean(q)'\nnext = 'lag_cov(q, T, 1)'\nthird = 'lag_cov(T, T, 3)'
        mu = 'cycle_mean()'\nspread = 'cycle_var()'";
    let folder = Folder::with(format!("{GATED}{outputs}"));
    let exact = folder.run("--backend cpu").succeeds().csv();
    let exact = |name: &str| exact.numbers(name)[0];
    let rows = folder.exsweep("simulate sweep.toml --trajectory -n 200003").succeeds().csv();
    let centred = |name: &str| Vec::from_iter(rows.numbers(name).into_iter().map(|value| value - exact(name)));
    let [time, q] = ["T", "q"].map(centred);
    let lengths: Vec<f64> =
        rows.numbers("rest_time").iter().zip(&time).map(|(rest, time)| rest + time + exact("T")).collect();
    let check = |name: &str, sample: &dyn Fn(usize) -> f64| {
        let blocks: Vec<f64> = (0..100)
            .map(|block| (block * BLOCK..(block + 1) * BLOCK).map(sample).sum::<f64>() / BLOCK as f64)
            .collect();
        let variance = blocks.iter().map(|mean| (mean - exact(name)).powi(2)).sum::<f64>() / 100.0;
        assert!(variance.sqrt() / 10.0 < 0.06 * exact(name).abs(), "{name} is lost in the noise");
        assert_average(blocks.into_iter(), exact(name), variance);
    };
    check("next", &|i| q[i] * time[i + 1]);
    check("third", &|i| time[i] * time[i + 3]);
    check("mu", &|i| lengths[i]);
    check("spread", &|i| (lengths[i] - exact("mu")).powi(2));
}

fn a_trajectory_takes_all_excursions() {
    let folder = Folder::with(GATED.replace("rest", "n"));
    let simulate = |flags: &str| folder.exsweep("simulate sweep.toml --trajectory -n 3000").and(flags);
    let first = simulate("--threads 1").succeeds().out;
    assert!(
        first.starts_with("start,end,T,activity,entropy,q,n,rest\n") && first == simulate("--threads 3").succeeds().out
    );
    folder.write("sweep.toml", format!("{GATED}excursion.end = ['a']"));
    simulate("").fails(2, &["all excursions in turn", "`end`"]);
}

fn first_passages_begin_by_their_weights() {
    let weights = "excursion.start = ['x', 'y']\nexcursion.end = ['b']\nexcursion.weights = \"1 + 2*at('x')\"";
    let outputs =
        "outputs = { T = 'mean(T)', var_T = 'var(T)', activity = 'mean(activity)', var_activity = 'var(activity)' }";
    let folder = Folder::with(format!("{GATED}{weights}\n{outputs}"));
    let exact = folder.run("").succeeds().csv();
    let rows = folder.exsweep("simulate sweep.toml -n 40000").succeeds().csv();
    for name in ["T", "activity"] {
        assert_average(
            rows.numbers(name).into_iter(),
            exact.numbers(name)[0],
            exact.numbers(&format!("var_{name}"))[0],
        );
    }
    assert!(rows.texts("start").iter().all(|start| ["x", "y"].contains(start)));
}

fn a_seed_fixes_the_rows_on_any_threads() {
    let simulate =
        |flags| exsweep(["simulate"]).arg(project("sweeps/fridge5.toml")).and("-n 3000").and(flags).succeeds();
    let first = simulate("--threads 1");
    assert!(simulate("--threads 5").out == first.out && simulate("--seed 1").out != first.out);
    let table = Csv::parse(&first.out);
    assert_eq!((table.header.join(","), table.rows.len()), ("start,end,T,activity,entropy,cold,work,hot".into(), 3000));
    let folder = Folder::with("model = 'fridge8'");
    folder.exsweep("simulate sweep.toml -o t.csv").succeeds();
    folder.exsweep("plot t.csv -o p.svg --x T --y activity").succeeds();
    assert_mentions(&first.err, &["3,000 excursions", "sample mean", "std error", "exact", "\ncold "]);
}

fn an_endless_excursion_hits_the_limit() {
    let folder = Folder::with(std::fs::read(project("tests/cases/hard/slow_exit.toml")).unwrap());
    folder
        .exsweep("simulate sweep.toml --set e=0 --max-jumps 5000 -o t.csv")
        .fails(2, &["limit of 5,000 jumps", "--max-jumps"]);
    assert_eq!(folder.names(), ["sweep.toml"]);
}
