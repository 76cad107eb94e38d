//! `exsweep devices`.

use crate::backend::cpu::Simd;
use crate::backend::gpu::{self, Adapter};
use crate::support::error::counted;

pub fn devices() -> String {
    let adapters = gpu::list();
    let mut lines = vec![format!("cpu  {}", cpu())];
    lines.extend(adapters.iter().enumerate().map(|(number, adapter)| format!("{number:<4} {}", describe(adapter))));
    lines.push(String::new());
    lines.push(match adapters.first() {
        Some(best) if !best.is_software() => {
            "`--backend auto` takes adapter 0 for sweeps long enough to repay starting it, and otherwise the CPU."
                .into()
        }
        _ => "`--backend auto` takes the CPU, since there is no hardware GPU.".into(),
    });
    lines.push(
        if adapters.is_empty() {
            "`--backend gpu` would fail: no adapter was found."
        } else {
            "`--backend gpu` takes adapter 0."
        }
        .into(),
    );
    lines.join("\n")
}

pub fn cpu() -> String {
    format!("{}, {}, f64", counted(crate::engine::cores() as u64, "core"), Simd::detect().name())
}

pub fn describe(adapter: &Adapter) -> String {
    let precisions = if adapter.has_f64() { "f32 and f64" } else { "f32 only" };
    format!("{adapter}, {precisions}, driver {} {}", adapter.info.driver, adapter.info.driver_info).trim_end().into()
}
