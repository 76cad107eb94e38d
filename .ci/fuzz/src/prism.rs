//! Any text as a PRISM model: it is read or refused, with no panic.
#![no_main]

use exsweep::{Sweep, Value};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let _read_or_refused = Sweep::from_keys(&[("prism".into(), Value::Text(text.into()))]);
});
