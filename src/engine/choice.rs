//! Decides whether to use a GPU.

use super::{Backend, Engine, cores};
use crate::backend::gpu;
use crate::compile::Precision;
use crate::support::error::Result;

/// A plan's multiplications that one core gets through in a second.
const CORE_SPEED: f64 = 1.5e10;
/// Opening a GPU and compiling a shader take up to about this many seconds.
const GPU_START: f64 = 1.0;

pub fn device(engine: &Engine) -> Result<Option<gpu::Device>> {
    let settings = &engine.settings;
    let device = match settings.backend {
        Backend::Gpu => return open(engine, gpu::choose(&gpu::list(), settings.adapter.as_deref())?).map(Some),
        Backend::Auto => automatic(engine)?,
        Backend::Cpu | Backend::Reference => None,
    };
    if device.is_none() && settings.precision == Some(Precision::F32) {
        engine.note("f32 is for GPUs; the CPU computes in f64".into());
    }
    Ok(device)
}

fn automatic(engine: &Engine) -> Result<Option<gpu::Device>> {
    let decline = |reason: &str| {
        engine.note(format!("`auto` takes the CPU: {reason}"));
        Ok(None)
    };
    let mut work = 0;
    for (structure, times) in engine.structures_of_a_point()? {
        for plan in structure.gpu_plans() {
            if let Err(misfit) = gpu::Compiled::check_size(plan) {
                return decline(&misfit.first_line());
            }
            work += times * plan.work().max(1);
        }
    }
    if work == 0 {
        return decline("none of these statistics runs on a GPU");
    }
    // The forecast is of a whole sweep, so all its shards choose alike.
    let seconds = engine.forecast.points as f64 * work as f64 / (CORE_SPEED * cores() as f64);
    let adapter = match engine.settings.adapter.as_deref() {
        Some(wanted) => gpu::choose(&gpu::list(), Some(wanted))?,
        None if seconds < GPU_START => return decline("it will be done before a GPU could start"),
        None => match gpu::list().into_iter().find(|adapter| !adapter.is_software()) {
            Some(adapter) => adapter,
            None => return decline("there is no hardware GPU"),
        },
    };
    if engine.settings.precision == Some(Precision::F64) && !adapter.has_f64() {
        return decline("the GPU has no f64");
    }
    open(engine, adapter).map(Some).or_else(|failure| engine.survive(failure).map(|()| None))
}

fn open(engine: &Engine, adapter: gpu::Adapter) -> Result<gpu::Device> {
    gpu::Device::open(adapter, engine.settings.precision, engine.settings.forcing.injection)
}
