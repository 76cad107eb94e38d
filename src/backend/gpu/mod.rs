//! The GPU kernel: a plan in WGSL, in f32 or f64.
//!
//! The host sends tables of what depends on one side of the grid alone. Rates, factorisations, solves and contractions
//! all run on the device: unrolled, one invocation to a point, for small models, and one workgroup to a point otherwise.

mod adapter;
mod buffers;
mod device;
mod kernel;
mod shader;
mod steps;
mod workgroup;

pub use adapter::{Adapter, choose, list};

pub use device::Device;
pub use kernel::{Compiled, Form, Kernel};

/// No shader moves a system on in time.
pub fn can_run(plan: &crate::plan::Plan) -> bool {
    plan.wirings().is_empty() && Compiled::check_size(plan).is_ok()
}
