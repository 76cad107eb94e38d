//! The GPU kernel: a plan in WGSL, in f32 or f64.
//!
//! The host sends tables of what depends on one side of the grid alone. Rates, factorisations, solves and contractions
//! all run on the device: unrolled, one invocation to a point, for small models, and one workgroup to a point otherwise.

mod adapter;
mod buffers;
mod device;
mod kernel;
mod propagation;
mod shader;
mod steps;
mod unrolled;
mod workgroup;

pub use adapter::{Adapter, choose, list};
pub use device::Device;
#[cfg(test)]
pub use device::in_dialect;
pub use kernel::{Compiled, Form, Kernel, can_run};
