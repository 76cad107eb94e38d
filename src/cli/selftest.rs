//! `exsweep selftest`: embedded cases on the user's adapter, every point against the reference.

use super::{devices, print};
use crate::backend::forcing::Forcing;
use crate::backend::gpu::{self, Form};
use crate::compile::Precision;
use crate::engine::{Backend, Verify};
use crate::input::Sweep;
use crate::run::options::Options;
use crate::support::error::{Error, Result};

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
    print(format!("\n{passed} passed, {} failed", failures.len()))?;
    failures.into_iter().next().map_or(Ok(()), Err)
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
