//! Turns a dependency's panic into an error. wgpu panics on some failures of a driver, and parquet on some damaged files.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::support::error::{Error, Result};

thread_local!(static IS_CATCHING: Cell<bool> = const { Cell::new(false) });

/// Leaves out the report of any panic that is about to become an error. This sets the hook of the whole program.
pub fn quiet_caught_panics() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !IS_CATCHING.get() {
            report(panic);
        }
    }));
}

pub fn caught<T>(work: impl FnOnce() -> Result<T>, error: impl FnOnce(&str) -> Error) -> Result<T> {
    let outer = IS_CATCHING.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    IS_CATCHING.set(outer);
    outcome.unwrap_or_else(|panic| {
        let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(error(message.unwrap_or("no cause was given")))
    })
}
