//! The GPU kernel: a plan in WGSL, in f32 or f64.
//!
//! The host sends tables of what depends on one side of the grid alone. Rates, factorisations, solves and contractions
//! all run on the device: unrolled, one invocation to a point, where that fits in registers, and otherwise with a team
//! of lanes to a point. A screen may then keep most points from ever coming back.

mod adapter;
mod buffers;
mod compiled;
mod device;
mod kernel;
mod probe;
mod propagation;
mod screen;
mod shader;
mod tables;
mod trip;
mod unrolled;
mod visibility;
mod workgroup;

pub use adapter::{Adapter, choose, list};
pub use compiled::{Compiled, Form, can_run};
pub use device::Device;
pub use kernel::Kernel;
pub use screen::{CompiledScreen, Conditions, Screen, Screened};
#[cfg(test)]
pub use {
    device::{Abilities, in_dialect},
    probe::{Remedies, source as probe_source},
};
