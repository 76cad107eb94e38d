//! The three ways to run a plan: one point at a time, across SIMD lanes, and on a GPU.

pub mod cpu;
pub mod forcing;
pub mod gpu;
mod hoisted;
pub mod scalar;

pub use hoisted::{Points, Stretch};
