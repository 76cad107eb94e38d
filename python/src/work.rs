//! Work without the GIL, which still hears Ctrl-C, shows its progress, and fails with Python's exceptions.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use exsweep::{Cancel, ErrorKind, Progress};
use pyo3::prelude::*;

pyo3::import_exception!(exsweep._errors, InputError);
pyo3::import_exception!(exsweep._errors, MachineError);
pyo3::import_exception!(exsweep._errors, VerificationError);

/// Between two visits to the interpreter, each of which may have to wait for the GIL.
const INTERVAL: Duration = Duration::from_millis(100);

struct Watch {
    /// Only this thread can run Python's signal handlers, if any can.
    caller: ThreadId,
    /// `None` shows progress wherever somebody is looking.
    wants_bar: Option<bool>,
    state: Mutex<State>,
}

struct State {
    next_visit: Instant,
    bar: Option<Py<PyAny>>,
    /// What a signal handler or the bar has raised.
    raised: Option<PyErr>,
}

pub fn released<T: Send>(
    py: Python,
    wants_bar: Option<bool>,
    work: impl FnOnce(&Cancel) -> exsweep::Result<T> + Send,
) -> PyResult<T> {
    let state = State { next_visit: Instant::now() + INTERVAL, bar: None, raised: None };
    let watch = Arc::new(Watch { caller: thread::current().id(), wants_bar, state: Mutex::new(state) });
    let watcher = watch.clone();
    let cancel = Cancel::when(move |progress| watcher.should_stop(progress));
    let outcome = py.detach(|| catch_unwind(AssertUnwindSafe(|| work(&cancel))));

    let mut state = watch.state();
    let closed = state.bar.take().map(|bar| bar.call_method0(py, "close"));
    if let Some(raised) = state.raised.take() {
        // It may say how to resume. Before Python 3.11 there are no notes.
        if let Ok(Err(error)) = &outcome
            && error.to_string().contains('\n')
        {
            let _ = raised.value(py).call_method1("add_note", (error.to_string(),));
        }
        return Err(raised);
    }
    closed.transpose()?;
    outcome.map_err(internal_error)?.map_err(exception)
}

impl Watch {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn should_stop(&self, progress: Progress) -> bool {
        thread_local!(static THIS_THREAD: ThreadId = thread::current().id());
        if THIS_THREAD.with(|&id| id != self.caller) {
            return false;
        }
        let mut state = self.state();
        if Instant::now() >= state.next_visit {
            state.raised = Python::try_attach(|py| self.visit(py, &mut state, progress).err()).flatten();
            state.next_visit = Instant::now() + INTERVAL;
        }
        state.raised.is_some()
    }

    fn visit(&self, py: Python, state: &mut State, progress: Progress) -> PyResult<()> {
        py.check_signals()?;
        let bar = match &mut state.bar {
            Some(bar) => bar,
            none => none.insert(py.import("exsweep._progress")?.call_method1("Bar", (self.wants_bar,))?.unbind()),
        };
        bar.call_method1(py, "update", (progress.done, progress.total)).map(drop)
    }
}

fn exception(error: exsweep::Error) -> PyErr {
    match error.kind() {
        ErrorKind::Input => InputError::new_err(error.to_string()),
        ErrorKind::Verification => VerificationError::new_err(error.to_string()),
        _ => MachineError::new_err(error.to_string()),
    }
}

fn internal_error(panic: Box<dyn Any + Send>) -> PyErr {
    let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
    MachineError::new_err(format!("exsweep has a bug: {}", message.unwrap_or("no cause was given")))
}
