//! Any text as an output's formula: it is read or refused, with no panic.
#![no_main]

use exsweep::{Sweep, Value};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let outputs = Value::Table(vec![("o".into(), Value::Text(text.into()))]);
    let _read_or_refused =
        Sweep::from_keys(&[("model".into(), Value::Text("fridge8".into())), ("outputs".into(), outputs)]);
});
