//! The spellings of the options that are one of a few words.

use clap::ValueEnum;
use clap::builder::PossibleValue;

use crate::backend::forcing::{Fault, Injection};
use crate::backend::gpu::Form;
use crate::engine::Backend;
use crate::run::options::Options;
use crate::support::simd::Simd;

macro_rules! spelt {
    ($Type:ident { $($variant:ident = $word:literal $(: $help:literal)?),* $(,)? }) => {
        impl ValueEnum for $Type {
            fn value_variants<'a>() -> &'a [Self] {
                &[$(Self::$variant),*]
            }

            fn to_possible_value(&self) -> Option<PossibleValue> {
                Some(match self {
                    $(Self::$variant => PossibleValue::new($word)$(.help($help))?),*
                })
            }
        }
    };
}

spelt!(Backend {
    Auto = "auto": "A hardware GPU where that is faster, and otherwise the CPU",
    Gpu = "gpu": "Any adapter, even a software one; it is an error if there is none",
    Cpu = "cpu": "SIMD on all cores, in f64",
    Reference = "reference": "The paper's matrix formulas at high precision; slow",
});
spelt!(Form { Unrolled = "unrolled", Workgroup = "workgroup" });
spelt!(Simd { Baseline = "baseline", Avx2 = "avx2", Avx512 = "avx512" });
spelt!(Fault {
    Lost = "lost",
    Allocation = "allocation",
    Timeout = "timeout",
    Dropped = "dropped",
    Late = "late",
    Corrupt = "corrupt",
    Blank = "blank",
    Stray = "stray",
    Missed = "missed",
    Rough = "rough",
    Blind = "blind",
    Skipped = "skipped",
    Garbled = "garbled",
    Inverted = "inverted",
    SlowCpu = "slow-cpu",
    SlowGpu = "slow-gpu",
});

impl Options {
    /// `--inject`, for the tests of the library. It is no part of the stable interface.
    #[doc(hidden)]
    pub fn inject(&mut self, fault: &str) {
        self.forcing.injection = Some(injection(fault).expect("a test names a fault"));
    }
}

/// Reads `FAULT@N`.
pub fn injection(text: &str) -> Result<Injection, String> {
    let (fault, at) = text.split_once('@').ok_or("expected FAULT@N")?;
    Ok((Fault::from_str(fault, true)?, at.parse().map_err(|_| "expected a number")?))
}

/// In bytes.
pub fn gigabytes(text: &str) -> Result<u64, String> {
    match text.parse::<f64>() {
        Ok(gigabytes) if gigabytes > 0.0 && gigabytes.is_finite() => Ok((gigabytes * 1e9) as u64),
        _ => Err("expected a number of gigabytes above zero, such as 8 or 0.5".into()),
    }
}
