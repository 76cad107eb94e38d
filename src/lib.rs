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
//! The manual, in `docs/`, describes sweep files and the statistics.

#![deny(unsafe_code)]
#![warn(missing_docs)]

mod cli;
mod columns;
mod cpu;
mod disk;
mod driver;
mod engine;
mod error;
mod evaluate;
mod fault;
mod formula;
mod gpu;
mod graph;
mod lu;
mod model;
mod number;
mod numbering;
mod options;
mod plan;
mod plot;
mod random;
mod reference;
mod simulate;
mod source;
mod spreadsheet;
mod status;
mod sweep;
mod table;
mod tape;
mod text;
mod unwind;

#[doc(hidden)]
pub use cli::main;
pub use driver::{Summary, Table};
pub use error::{Error, ErrorKind, Result};
pub use options::{Backend, Options, Verify};
pub use status::Status;
pub use sweep::Sweep;
pub use tape::Precision;
