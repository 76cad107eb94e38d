//! Sweeps the stochastic excursion statistics of a small Markov jump model over millions of parameter values.
//!
//! A [`Sweep`] is read from a sweep file. [`Sweep::run`] computes its table in memory, and [`Sweep::write`] streams it
//! to a file. Either way the statistics come from a GPU or from SIMD code, points that need more care are repaired,
//! and a sample is verified against an independent reference.
//!
//! ```
//! use exsweep::{Options, Status, Sweep};
//!
//! let text = r#"
//!     transition = [
//!       { from = "empty", to = "full", rate = "k_in" },
//!       { from = "full", to = "empty", rate = 3, count = { out = 1 } },
//!     ]
//!     parameters = { k_in = [1, 6, -1] }
//!     outputs = { current = "J(out)" }
//! "#;
//! let table = Sweep::parse(text, &[])?.run(&Options::default())?;
//!
//! let current = table.column("current").unwrap();
//! assert!((current[0] - 0.75).abs() < 1e-12 && (current[1] - 2.0).abs() < 1e-12);
//! assert_eq!(table.statuses(), [Status::Ok, Status::Ok, Status::BadRate]);
//! # Ok::<(), exsweep::Error>(())
//! ```
//!
//! To evaluate a model at points of your own, many times, make it a [`CompiledModel`] with [`Sweep::compile`].
//!
//! The manual, in `docs/`, describes sweep files and the statistics.

#![deny(unsafe_code)]
#![warn(missing_docs)]

mod backend;
mod cli;
mod compile;
mod engine;
mod graph;
mod input;
mod math;
mod model;
mod plan;
mod plot;
mod reference;
mod run;
mod spec;
mod support;
mod table;

#[doc(hidden)]
pub use cli::{Allocator, command, main};
pub use compile::Precision;
pub use engine::{Backend, CompiledModel, Results, Verify};
pub use input::{Sweep, Value};
pub use run::options::Options;
pub use run::simulate::{Excursions, SimulationOptions};
pub use run::{Dimension, Report, Table};
pub use support::cancel::{Cancel, Progress};
pub use support::error::{Error, ErrorKind, Result};
pub use support::status::Status;
pub use table::Summary;
