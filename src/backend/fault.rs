//! Faults that the tests bring about through the hidden `--inject`, to show that the real program catches them.

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Fault {
    /// The device is destroyed.
    Lost,
    /// A buffer cannot be had.
    Allocation,
    Timeout,
    /// The dispatch is dropped, and the buffers keep whatever they held: zeros, or an earlier batch.
    Dropped,
    /// A kernel's result is a little off, and not marked as doubtful.
    Corrupt,
}

/// A fault, and the GPU submission (from 1) at which it starts or the point that it corrupts.
pub type Injection = (Fault, u64);

/// Reads `FAULT@N`.
pub fn parse(text: &str) -> Result<Injection, String> {
    let (fault, at) = text.split_once('@').ok_or("expected FAULT@N")?;
    Ok((clap::ValueEnum::from_str(fault, true)?, at.parse().map_err(|_| "expected a number")?))
}
