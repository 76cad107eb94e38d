//! `exsweep selftest`: embedded cases on the user's adapter, every point against the reference; then its speed.

use super::{devices, print};
use crate::backend::forcing::Forcing;
use crate::backend::gpu::{self, Form};
use crate::compile::Precision;
use crate::engine::{Backend, Verify};
use crate::input::Sweep;
use crate::run::engine_for;
use crate::run::options::Options;
use crate::support::error::{Error, Result, grouped};

pub(super) const CASES: [(&str, &str); 8] = [
    ("refrigerator", include_str!("../../sweeps/selftest/refrigerator.toml")),
    ("outcomes", include_str!("../../sweeps/selftest/outcomes.toml")),
    ("functions", include_str!("../../sweeps/selftest/functions.toml")),
    ("stiff", include_str!("../../sweeps/selftest/stiff.toml")),
    ("durations", include_str!("../../sweeps/selftest/durations.toml")),
    ("quantiles", include_str!("../../sweeps/selftest/quantiles.toml")),
    ("deviations", include_str!("../../sweeps/selftest/deviations.toml")),
    ("dense", include_str!("../../sweeps/selftest/dense.toml")),
];

/// What is timed: a name, a sweep, and the axes that make it a large one.
const JOBS: [(&str, &str, &[&str]); 3] = [
    ("small", include_str!("../../benches/fridge.toml"), &[]),
    ("dense", include_str!("../../sweeps/selftest/dense.toml"), &["f=0.5:3:1000000"]),
    ("timed", include_str!("../../benches/timed.toml"), &[]),
];

pub fn selftest(wanted: Option<String>) -> Result<()> {
    let version = env!("CARGO_PKG_VERSION");
    let os = std::env::consts::OS;
    let architecture = std::env::consts::ARCH;
    print(format!("exsweep {version} on {os} {architecture}\ncpu      {}", devices::cpu()))?;
    let adapter = gpu::choose(&gpu::list(), wanted.as_deref())?;
    let limits = adapter.limits();
    print(format!(
        "adapter  {}, vendor {:#06x}, device {:#06x}",
        devices::describe(&adapter),
        adapter.info.vendor,
        adapter.info.device
    ))?;
    print(format!(
        "limits   {} bytes a binding, {} workgroups a dispatch\n",
        limits.max_storage_buffer_binding_size, limits.max_compute_workgroups_per_dimension
    ))?;

    let mut failures = Vec::new();
    let mut passed = 0;
    for precision in [Precision::F32, Precision::F64].into_iter().take(1 + usize::from(adapter.has_f64())) {
        for (name, text) in CASES {
            // The dense model is too large to unroll.
            for form in [Form::Unrolled, Form::Workgroup].into_iter().skip(usize::from(name == "dense")) {
                let options = Options {
                    backend: Backend::Gpu,
                    precision: Some(precision),
                    adapter: wanted.clone(),
                    verify: Verify::All,
                    forcing: Forcing { form: Some(form), ..Forcing::default() },
                    ..Options::default()
                };
                let outcome = case(text, &options);
                let (verdict, details) = outcome
                    .as_ref()
                    .map_or_else(|error| ("FAILED", error.to_string()), |details| ("ok", details.clone()));
                print(format!(
                    "{verdict:6} {name:12} {} {:9}  {details}",
                    precision.name(),
                    format!("{form:?}").to_lowercase()
                ))?;
                passed += usize::from(outcome.is_ok());
                failures.extend(outcome.err());
            }
        }
    }
    if failures.is_empty() {
        print_speeds(&adapter, wanted)?;
    }
    print(format!("\n{passed} passed, {} failed", failures.len()))?;
    failures.into_iter().next().map_or(Ok(()), Err)
}

/// Those of evaluating batches on all threads, with the way to the GPU and back, and without compiling or writing.
fn print_speeds(adapter: &gpu::Adapter, wanted: Option<String>) -> Result<()> {
    let caveat = if adapter.is_software() { ", of a software adapter, which say nothing of a GPU's" } else { "" };
    print(format!("\npoints per second{caveat}\n{:8}{:>15}{:>15}{:>15}", "job", "cpu f64", "gpu f64", "gpu f32"))?;
    for (name, text, axes) in JOBS {
        let sweep = Sweep::parse(text, axes)?;
        let mut line = format!("{name:8}");
        for (backend, precision) in
            [(Backend::Cpu, Precision::F64), (Backend::Gpu, Precision::F64), (Backend::Gpu, Precision::F32)]
        {
            let options =
                Options { backend, precision: Some(precision), adapter: wanted.clone(), ..Options::default() };
            let is_possible = backend == Backend::Cpu || precision == Precision::F32 || adapter.has_f64();
            let speed = if is_possible { grouped(pace(&sweep, &options)? as u64) } else { "none".into() };
            line += &format!("{speed:>15}");
        }
        print(line)?;
    }
    Ok(())
}

fn pace(sweep: &Sweep, options: &Options) -> Result<f64> {
    engine_for(sweep, options, None)?
        .pace(&|input, first, values| sweep.grid.fill(input, first, values), &options.cancel)
}

fn case(text: &str, options: &Options) -> Result<String> {
    let summary = Sweep::parse(text, &[])?.run(options)?.summary().clone();
    let details = format!(
        "{} points, {} recomputed, worst error {:.1e}",
        summary.points(),
        summary.repaired(),
        summary.worst_error()
    );
    // Repaired points come from the CPU, and say nothing about the GPU.
    if summary.repaired() == summary.points() {
        Err(Error::verification(format!("the GPU vouched for no point: {details}")))
    } else {
        Ok(details)
    }
}
