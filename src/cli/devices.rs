//! `exsweep devices`.

use crate::backend::gpu::{self, Adapter};
use crate::support::error::counted;
use crate::support::simd::Simd;

pub fn devices() -> String {
    let adapters = gpu::list();
    let mut lines = vec![format!("cpu  {}", cpu())];
    lines.extend(adapters.iter().enumerate().map(|(number, adapter)| format!("{number:<4} {}", describe(adapter))));
    lines.push(String::new());
    let given = || adapters.iter().enumerate().filter(|(_, adapter)| adapter.objection.is_none());
    lines.push(match given().find(|(_, adapter)| !adapter.is_software() && adapter.has_f64()) {
        Some((number, _)) => {
            format!("`--backend auto` times adapter {number} against the CPU on long sweeps, and takes the faster.")
        }
        None if given().any(|(_, adapter)| !adapter.is_software()) => {
            "`--backend auto` takes the CPU, unless `--precision f32` allows a GPU without f64.".into()
        }
        None => "`--backend auto` takes the CPU, since there is no hardware GPU to use.".into(),
    });
    lines.push(match given().next() {
        Some((number, _)) => format!("`--backend gpu` takes adapter {number}."),
        None if adapters.is_empty() => "`--backend gpu` would fail: no adapter was found.".into(),
        None => "`--backend gpu` would fail: every adapter is withheld.".into(),
    });
    lines.join("\n")
}

pub fn cpu() -> String {
    format!("{}, {}, f64", counted(crate::engine::cores() as u64, "core"), Simd::detect().name())
}

pub fn describe(adapter: &Adapter) -> String {
    let precisions = if adapter.has_f64() { "f32 and f64" } else { "f32 only" };
    let driver = format!("driver {} {}", adapter.info.driver, adapter.info.driver_info);
    let withheld = adapter.objection.as_ref().map_or_else(String::new, |objection| format!("; withheld: {objection}"));
    format!("{adapter}, {precisions}, {}{withheld}", driver.trim_end())
}
