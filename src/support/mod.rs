//! Errors, places in users' text, and small helpers that know nothing of models.

pub mod cancel;
pub mod columns;
pub mod disk;
pub mod error;
pub mod memory;
pub mod numbering;
pub mod pipeline;
pub mod simd;
pub mod source;
pub mod status;
pub mod unwind;
