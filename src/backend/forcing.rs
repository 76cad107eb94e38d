//! What the tests force on the back ends through hidden flags, so that one machine can try every path and every fault.

use super::gpu::Form;
use crate::support::simd::Simd;

#[derive(Clone, Copy, Debug, Default)]
pub struct Forcing {
    /// The GPU's kernel, whatever the size of the model.
    pub form: Option<Form>,
    /// The widest vector unit that may be used.
    pub simd: Option<Simd>,
    /// Whether the CPU must do without machine code.
    pub interprets: bool,
    /// Whether every point must come back from the GPU, whatever the filter.
    pub reads_all: bool,
    pub injection: Option<Injection>,
}

impl Forcing {
    pub fn has(&self, fault: Fault) -> bool {
        self.injection.is_some_and(|(injected, _)| injected == fault)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// The device is destroyed.
    Lost,
    /// A buffer cannot be had.
    Allocation,
    Timeout,
    /// The dispatch is dropped, and the buffers keep whatever they held: zeros, or an earlier batch.
    Dropped,
    /// Only the first dispatch of each kernel is.
    Late,
    /// A result is a little off, and nothing says so.
    Corrupt,
    /// A result is not a number, and nothing says why.
    Blank,
    /// A searched parameter is a little off.
    Stray,
    /// A search finds nothing.
    Missed,
    /// The GPU's f64 quotients and roots have only so many bits.
    Rough,
    /// Its comparisons let NaN pass.
    Blind,
    /// A screen leaves out its last workgroup.
    Skipped,
    /// It returns a point that does not exist.
    Garbled,
    /// It drops what it should return.
    Inverted,
    /// `auto` holds its trials on any adapter, and one side does badly in them.
    SlowCpu,
    SlowGpu,
}

/// A fault, and the GPU batch (from 1) at which it starts or the point that it spoils.
pub type Injection = (Fault, u64);
