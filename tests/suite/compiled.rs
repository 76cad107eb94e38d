//! A model that is compiled once, and evaluated at points of the caller's choosing.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use exsweep::{Backend, Cancel, CompiledModel, ErrorKind, Options, Status, Sweep, Verify};

use crate::support::{Exsweep, FRIDGE, assert_close, assert_mentions, columns, verified};

tests! {
    it_outlives_its_sweep_and_leaves_its_grid,
    it_leaves_its_grid_on_a_gpu: Gpu,
    parameters_follow_the_inputs_they_are_defined_from,
    an_input_may_change_the_states,
    a_missing_input_leaves_a_missing_value,
    threads_share_it,
    no_points_and_no_inputs,
    bad_calls_are_refused,
    a_small_call_starts_no_threads: Linux,
    progress_is_reported,
    evaluating_can_be_cancelled,
    repair_can_be_cancelled,
    verifying_can_be_cancelled,
    planning_can_be_cancelled,
}

const DOT: &str =
    "transition = [{ from = '0', to = '1', rate = 'a' }, { from = '1', to = '0', rate = 'b', count.n = 1 }]
parameters = { a = { from = 1, to = 2, points = 300 }, c = 0, b = '2*c + 1' }
outputs.J = 'J(n)'";

fn compiled(text: &str, inputs: &[&str], backend: Backend) -> CompiledModel {
    let mut options = Options::default();
    options.backend = backend;
    options.verify = Verify::All;
    Sweep::parse(text, &[]).unwrap().compile(inputs, &options).unwrap()
}

/// The points are far from the sweep's own, in another order of inputs, and some need repair.
fn leaves_its_grid(backend: Backend, tolerance: f64) {
    let model = compiled(FRIDGE, &["g", "n_c"], backend);
    assert_eq!(model.inputs(), ["g", "n_c"]);
    assert_eq!(model.outputs(), ["J", "D", "mean_T"]);
    let table = verified(FRIDGE, &["n_c=0,0.7,1e-200,30", "g=25:900:100"]);
    let results = model.evaluate(&["g", "n_c"].map(|name| table.column(name).unwrap())).unwrap();
    assert_eq!(results.statuses(), table.statuses());
    if backend != Backend::Reference {
        assert_eq!(results.verified(), 400);
        assert!((1..400).contains(&results.repaired()));
    }
    for (row, [current, duration]) in columns(&table, ["J", "mean_T"]).into_iter().enumerate() {
        assert_close(results.column("J").unwrap()[row], current, tolerance);
        assert_close(results.column("mean_T").unwrap()[row], duration, tolerance);
    }
}

fn it_outlives_its_sweep_and_leaves_its_grid() {
    leaves_its_grid(Backend::Cpu, 2e-9);
    leaves_its_grid(Backend::Reference, 2e-9);
}

fn it_leaves_its_grid_on_a_gpu() {
    leaves_its_grid(Backend::Gpu, 1e-4);
}

fn parameters_follow_the_inputs_they_are_defined_from() {
    let model = compiled(DOT, &["a", "c"], Backend::Cpu);
    let results = model.evaluate(&[&[3.0, 3.0, f64::NAN, 3.0], &[1.0, -0.5, 1.0, -1.0]]).unwrap();
    assert_eq!(results.statuses(), [Status::Ok, Status::Ok, Status::BadRate, Status::BadRate]);
    assert_eq!(results.into_columns()[0][..2], [1.5, 0.0]);
}

fn an_input_may_change_the_states() {
    let text = "model = 'birth_death'\nparameters = { w_up = 3, w_down = 3 }\noutputs.x = 'steady(x)'";
    let model = compiled(text, &["N"], Backend::Cpu);
    let sizes = [4.0, 30.0, 4.0, 7.0];
    for (mean, size) in model.evaluate(&[&sizes]).unwrap().column("x").unwrap().iter().zip(sizes) {
        assert_close(*mean, size / 2.0, 1e-9);
    }
    assert_eq!(model.evaluate(&[&[2.5]]).unwrap_err().kind(), ErrorKind::Input);
}

/// Wherever it goes: into the states, a rate, a weight, a time, a field or a threshold.
fn a_missing_input_leaves_a_missing_value() {
    let outputs = [
        "mean_given_T(n, k)",
        "P(n == k)",
        "P_given_T(n == 1, k)",
        "mgf(n, -k)",
        "mgf(n, -1, T, -k)",
        "cf_re(n, k)",
        "cumulant(n, k + 1)",
        "k*scaled_cumulant(n, 3)",
        "k*quantum(D(n))",
    ];
    for (output, backend) in outputs.iter().flat_map(|output| [(output, Backend::Cpu), (output, Backend::Reference)]) {
        let text = format!(
            "variables.x = {{ min = 0, max = 'N' }}
            transition = [{{ when = 'x < N', set.x = 'x + 1', rate = 'a', back = 2, count.n = 'w' }}]
            excursion.A = 'x == 0'
            parameters = {{ N = 3, a = 1, w = 1, k = 2 }}
            outputs.y = '{output}'"
        );
        let missing_in = |row: usize, value: f64| (0..5).map(|at| if at == row { f64::NAN } else { value }).collect();
        let inputs: [Vec<f64>; 4] = [missing_in(0, 3.0), missing_in(1, 1.0), missing_in(2, 1.0), missing_in(3, 2.0)];
        let model = compiled(&text, &["N", "a", "w", "k"], backend);
        let results = model.evaluate(&inputs.each_ref().map(Vec::as_slice)).unwrap();
        let expected = [Status::BadRate, Status::BadRate, Status::NotFinite, Status::NotFinite, Status::Ok];
        assert_eq!(results.statuses(), expected, "{output} on {backend:?}");
        assert!(results.column("y").unwrap()[..4].iter().all(|value| value.is_nan()), "{output} on {backend:?}");
    }
}

fn threads_share_it() {
    let model = Arc::new(compiled(DOT, &["a"], Backend::Cpu));
    let call = |thread: i32| {
        let model = model.clone();
        std::thread::spawn(move || {
            for a in (0..200).map(|round| f64::from(round * thread)) {
                assert_close(model.evaluate(&[&[a]]).unwrap().column("J").unwrap()[0], a / (a + 1.0), 1e-14);
            }
        })
    };
    for thread in [1, 2, 3, 4].map(call) {
        thread.join().unwrap();
    }
}

fn no_points_and_no_inputs() {
    assert_eq!(compiled(DOT, &["a"], Backend::Cpu).evaluate(&[&[]]).unwrap().column("J"), Some(&[][..]));
    let constant = Sweep::parse(DOT, &["a=1"]).unwrap().compile(&[], &Options::default()).unwrap();
    assert_eq!(constant.evaluate(&[]).unwrap().column("J"), Some(&[0.5][..]));
}

fn bad_calls_are_refused() {
    let sweep = Sweep::parse(DOT, &[]).unwrap();
    let refusal = |inputs: &[&str]| sweep.compile(inputs, &Options::default()).unwrap_err().to_string();
    assert_mentions(&refusal(&["a", "speed"]), &["no parameter `speed`"]);
    assert_mentions(&refusal(&["a", "a"]), &["`a` is given twice"]);
    assert_mentions(&refusal(&["c"]), &["`a`"]);
    let model = compiled(DOT, &["a", "c"], Backend::Cpu);
    assert_mentions(&model.evaluate(&[&[1.0]]).unwrap_err().to_string(), &["2 columns (a, c), not 1"]);
    assert_mentions(&model.evaluate(&[&[1.0], &[]]).unwrap_err().to_string(), &["`c` has 0 values, but `a` has 1"]);
}

/// Linux keeps the page faults of threads that have ended in the count of their process, so any work on another
/// thread shows as a difference. That takes a process in which no other test runs.
fn a_small_call_starts_no_threads() {
    const ALONE: &str = "EXSWEEP_TEST_ALONE";
    if std::env::var_os(ALONE).is_none() {
        let this = Exsweep(std::process::Command::new(std::env::current_exe().unwrap()));
        this.and("--exact compiled::a_small_call_starts_no_threads --test-threads 1").env(ALONE, "1").succeeds();
        return;
    }
    let faults_of = |whom: &str| -> u64 {
        let stat = std::fs::read_to_string(format!("/proc/{whom}/stat")).unwrap();
        stat.rsplit(") ").next().unwrap().split(' ').nth(7).unwrap().parse().unwrap()
    };
    let faults_elsewhere = || (0..3).map(|_| faults_of("self").abs_diff(faults_of("thread-self"))).min().unwrap();
    let mut options = Options::default();
    options.threads = Some(8);
    options.backend = Backend::Cpu;
    let model = Sweep::parse(DOT, &[]).unwrap().compile(&["a"], &options).unwrap();
    let before = faults_elsewhere();
    model.evaluate(&[&[2.0; 1000]]).unwrap();
    assert_eq!(faults_elsewhere(), before);
    model.evaluate(&[&vec![2.0; 3_000_000]]).unwrap();
    assert!(faults_elsewhere() > before, "the threads of a large call went unseen");
}

/// Work that looked for a cancellation only between its batches or stages would ask far less often than this.
const MANY_QUESTIONS: u64 = 1000;

/// How often `work` asks whether it is cancelled. Counting these, and not seconds, gives the same on any machine.
fn questions_of<T>(work: impl FnOnce(&Cancel) -> exsweep::Result<T>) -> u64 {
    let asked = Arc::new(AtomicU64::new(0));
    let counter = asked.clone();
    work(&Cancel::when(move |_| counter.fetch_add(1, Ordering::Relaxed) == u64::MAX)).unwrap();
    asked.load(Ordering::Relaxed)
}

#[track_caller]
fn assert_stops_after<T>(questions: u64, work: impl FnOnce(&Cancel) -> exsweep::Result<T>) {
    let asked = AtomicU64::new(0);
    let cancel = Cancel::when(move |_| asked.fetch_add(1, Ordering::Relaxed) == questions);
    assert_eq!(work(&cancel).err().map(|error| error.kind()), Some(ErrorKind::Cancelled));
}

fn progress_is_reported() {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let record = seen.clone();
    let mut options = Options::default();
    options.threads = Some(1);
    options.cancel = Cancel::when(move |progress| {
        record.lock().unwrap().push((progress.done, progress.total));
        false
    });
    Sweep::parse(DOT, &["a=1:2:100000"]).unwrap().run(&options).unwrap();
    let mut seen = seen.lock().unwrap();
    seen.dedup();
    assert!(seen.is_sorted() && seen.len() > 4, "{seen:?}");
    assert_eq!([seen[0], seen[1], seen[seen.len() - 1]], [(0, 0), (0, 100_000), (100_000, 100_000)]);
}

fn evaluating_can_be_cancelled() {
    let model = compiled(FRIDGE, &["g", "n_c"], Backend::Reference);
    let columns: [&[f64]; 2] = [&[1.0; 50_000], &[0.1; 50_000]];
    assert_stops_after(MANY_QUESTIONS, |cancel| model.evaluate_until(&columns, cancel));
    let thrown = Cancel::default();
    thrown.clone().cancel();
    assert_eq!(model.evaluate_until(&columns, &thrown).unwrap_err().kind(), ErrorKind::Cancelled);
    assert_eq!(model.evaluate(&[&[1.0], &[0.1]]).unwrap().statuses(), [Status::Ok]);
}

/// A single point, so that nothing can stop between batches. Its threshold takes a long chain of counts.
fn repair_can_be_cancelled() {
    let text = "model = 'birth_death'\nparameters = { N = 300, w_up = 2.9, k = 2, t = 1 }\noutputs.P = 'P_given_T(activity == k, t)'";
    let model = compiled(text, &["k", "t"], Backend::Cpu);
    let usual = || model.evaluate(&[&[4.0], &[1.0]]).unwrap().into_columns();
    let before = usual();
    assert_stops_after(MANY_QUESTIONS, |cancel| model.evaluate_until(&[&[2000.0], &[300.0]], cancel));
    assert_eq!(usual(), before);
}

/// One point, which is cancelled well after the same call without verification would have ended.
fn verifying_can_be_cancelled() {
    let text = "variables = { x = { min = 0, max = 20 }, y = { min = 0, max = 20 } }
        transition = [
          { when = 'x < 20', set.x = 'x + 1', rate = 1, back = '2 + y', current.q = 1 },
          { when = 'y < 20', set.y = 'y + 1', rate = 1, back = 2 },
        ]
        outputs.D = 'D(q)'";
    let mut options = Options::default();
    options.verify = Verify::Points(0);
    let unverified = Sweep::parse(text, &[]).unwrap().compile(&[], &options).unwrap();
    let of_computing = questions_of(|cancel| unverified.evaluate_until(&[], cancel));
    let model = compiled(text, &[], Backend::Cpu);
    assert_stops_after(of_computing + MANY_QUESTIONS, |cancel| model.evaluate_until(&[], cancel));
}

fn planning_can_be_cancelled() {
    // A cube of ten dimensions, whose factors fill in.
    let spin = |i| format!("variables.s{i} = {{ min = 0, max = 1 }}\n");
    let flip = |i| format!("{{ when = 's{i} == 0', set.s{i} = 1, rate = '1 + s{}', back = 2 }},", (i + 1) % 10);
    let spins: String = (0..10).map(spin).collect();
    let flips: String = (0..10).map(flip).collect();
    let compile = |output: &str, cancel: &Cancel| {
        let mut options = Options::default();
        options.cancel = cancel.clone();
        Sweep::parse(&format!("{spins}transition = [{flips}]\noutputs.x = '{output}'"), &[])?.compile(&[], &options)
    };
    let of_the_model_alone = questions_of(|cancel| compile("1", cancel));
    assert_stops_after(of_the_model_alone + MANY_QUESTIONS, |cancel| compile("D(activity)", cancel));
}
