//! `exsweep._native`: the library's calls, with the GIL released and with NumPy's arrays.
//!
//! It is private to the Python package, which converts and checks what users pass before it comes here.

#![forbid(unsafe_code)]

mod broadcast;
mod keys;
mod model;
mod options;
mod results;
mod sweep;
mod work;

use std::ffi::OsString;
use std::path::PathBuf;

use pyo3::prelude::*;

/// Reads a table of any format.
#[pyfunction]
fn read(py: Python, path: PathBuf) -> PyResult<results::Table> {
    work::released(py, None, |cancel| cancel.watch(|| exsweep::Table::read(path)))
        .map(|table| results::Table::new(py, table))
}

/// Runs the command line, and returns its exit status.
#[pyfunction]
fn command(py: Python, arguments: Vec<OsString>) -> u8 {
    // Here a panic is reported as the binary would report it.
    drop(std::panic::take_hook());
    py.detach(|| exsweep::command(arguments))
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    // Every panic becomes an exception, which carries its message. The hook is this library's own.
    std::panic::set_hook(Box::new(|_| {}));
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<sweep::Sweep>()?;
    module.add_class::<model::Model>()?;
    module.add_function(wrap_pyfunction!(read, module)?)?;
    module.add_function(wrap_pyfunction!(command, module)?)
}
