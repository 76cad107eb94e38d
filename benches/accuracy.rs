//! The worst error of each back end on 1,000 random stiff models: `cargo bench --bench accuracy`.

#[path = "../tests/suite/random_models.rs"]
mod random_models;

use exsweep::{Backend, ErrorKind, Options, Precision, Sweep, Verify};
use random_models::{FLUCTUATIONS, LAWS, LONG_RUN, MOMENTS, Model};

const GRAPHS: u64 = 100;
const RATES_PER_GRAPH: u64 = 10;

fn main() -> exsweep::Result<()> {
    let models = || (0..GRAPHS).map(|seed| Model::draw(seed, 3));
    let moments: Vec<_> = models().map(|model| model.sweep(RATES_PER_GRAPH, MOMENTS)).collect();
    // One at a time, since a law that has decayed beyond a kernel's range would have the others recomputed too.
    let singly = |outputs: &'static str| -> Vec<_> {
        let each = move |model: Model| outputs.trim().lines().map(move |line| model.timed_sweep(RATES_PER_GRAPH, line));
        models().flat_map(each).collect()
    };
    let dense = |seed: u64| {
        let decades = 1 + seed % 6;
        let range = format!("1e-{decades}, 1e{decades}");
        let line = FLUCTUATIONS.trim().lines().cycle().nth(seed as usize).expect("it has no end");
        Model::dense(seed).sweep(RATES_PER_GRAPH, line).replace("1e-6, 1e6", &range)
    };
    let groups = [
        ("Moments", moments),
        ("Laws in time", singly(LAWS)),
        ("The long run", singly(LONG_RUN)),
        ("Dense models", (0..GRAPHS).map(dense).collect()),
    ];
    // Words on the command line pick among them.
    let words: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let is_picked = |name: &str| words.is_empty() || words.iter().any(|word| name.contains(word));

    println!("| statistics | back end | promise | worst relative error | recomputed |\n|---|---|--:|--:|--:|");
    let settings = [
        ("CPU", Backend::Cpu, Precision::F64, "1e-9"),
        ("GPU kernel, f64", Backend::Gpu, Precision::F64, "1e-9"),
        ("GPU kernel, f32", Backend::Gpu, Precision::F32, "1e-4"),
    ];
    for (statistics, sweeps) in groups.into_iter().filter(|(name, _)| is_picked(name)) {
        for (name, backend, precision, promise) in settings {
            let mut options = Options::default();
            options.backend = backend;
            options.precision = Some(precision);
            options.verify = Verify::All;
            match measure(&sweeps, &options) {
                Ok((worst, share)) => {
                    println!("| {statistics} | {name} | {promise} | {worst:.1e} | {:.0}% |", 100.0 * share)
                }
                Err(error) if error.kind() == ErrorKind::Machine => eprintln!("{name} is skipped: {error}"),
                Err(error) => return Err(error),
            }
        }
    }
    Ok(())
}

/// The worst error, and the share of the points that were recomputed.
fn measure(sweeps: &[String], options: &Options) -> exsweep::Result<(f64, f64)> {
    let mut worst = 0f64;
    let mut repaired = 0;
    for text in sweeps {
        let table = Sweep::parse(text, &[])?.run(options)?;
        assert_eq!(table.summary().verified(), RATES_PER_GRAPH, "every point is compared:\n{text}");
        worst = worst.max(table.summary().worst_error());
        repaired += table.summary().repaired();
    }
    Ok((worst, repaired as f64 / (RATES_PER_GRAPH * sweeps.len() as u64) as f64))
}
