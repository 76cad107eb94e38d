//! Decides whether a sweep runs on a GPU.

use super::{Engine, Structure, first_line};
use crate::backend::gpu;
use crate::compile::Precision;
use crate::run::options::{Backend, cores};
use crate::support::error::Result;

/// A plan's multiplications that one core gets through in a second.
const CORE_SPEED: f64 = 1.5e10;
/// Opening a GPU and compiling a shader take up to about this many seconds.
const GPU_START: f64 = 1.0;

pub fn device(engine: &Engine, structure: &Structure) -> Result<Option<gpu::Device>> {
    let options = engine.options;
    let device = match options.backend {
        Backend::Gpu => return open(engine, gpu::choose(&gpu::list(), options.adapter.as_deref())?).map(Some),
        Backend::Auto => automatic(engine, structure)?,
        _ => None,
    };
    if device.is_none() && options.precision == Some(Precision::F32) {
        engine.note("f32 is for GPUs; the CPU computes in f64".into());
    }
    Ok(device)
}

fn automatic(engine: &Engine, structure: &Structure) -> Result<Option<gpu::Device>> {
    let decline = |reason: &str| {
        engine.note(format!("`auto` takes the CPU: {reason}"));
        Ok(None)
    };
    let Some(plan) = structure.gpu_plan() else {
        return decline("none of these statistics runs on a GPU");
    };
    if let Err(misfit) = gpu::Compiled::check_size(plan) {
        return decline(&first_line(&misfit));
    }
    // The whole sweep counts, not the shard, so that all shards choose alike.
    let seconds = engine.sweep.points() as f64 * plan.work() as f64 / (CORE_SPEED * cores() as f64);
    let adapter = match engine.options.adapter.as_deref() {
        Some(wanted) => gpu::choose(&gpu::list(), Some(wanted))?,
        None if seconds < GPU_START => return decline("it will be done before a GPU could start"),
        None => match gpu::list().into_iter().find(|adapter| !adapter.is_software()) {
            Some(adapter) => adapter,
            None => return decline("there is no hardware GPU"),
        },
    };
    if engine.options.precision == Some(Precision::F64) && !adapter.has_f64() {
        return decline("the GPU has no f64");
    }
    open(engine, adapter).map(Some).or_else(|failure| engine.survive(failure).map(|()| None))
}

fn open(engine: &Engine, adapter: gpu::Adapter) -> Result<gpu::Device> {
    gpu::Device::open(adapter, engine.options.precision, engine.options.injection)
}
