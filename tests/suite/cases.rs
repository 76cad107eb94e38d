//! The files of `tests/cases` on every back end. `tests/oracle` makes their exact tables.

use std::path::{Path, PathBuf};

use libtest_mimic::Trial;

use crate::needs::{Need, SWIFTSHADER, trial};
use crate::support::{Csv, assert_mentions, exsweep, files_in};

pub const GROUPS: [&str; 9] = ["core", "edges", "hard", "paper", "large", "passage", "quantum", "search", "timed"];

/// The oracle does not read arrays, lists or matrices.
const FROM_CLOSED_FORMS: &str = "models";
/// These are from closed forms too, and are beyond a GPU.
const BIG: &str = "big";

#[derive(Clone, Copy)]
struct Setting {
    name: &'static str,
    flags: &'static str,
    need: Option<Need>,
}

const SETTINGS: [Setting; 7] = [
    Setting { name: "cpu", flags: "--backend cpu", need: None },
    Setting { name: "reference", flags: "--backend reference", need: None },
    Setting { name: "gpu_f64", flags: "--backend gpu --precision f64", need: Some(Need::GpuWithF64) },
    Setting { name: "gpu_f32", flags: "--backend gpu --precision f32", need: Some(Need::Gpu) },
    Setting {
        name: "workgroup_f64",
        flags: "--backend gpu --kernel workgroup --precision f64",
        need: Some(Need::GpuWithF64),
    },
    Setting { name: "workgroup_f32", flags: "--backend gpu --kernel workgroup --precision f32", need: Some(Need::Gpu) },
    Setting { name: "swiftshader", flags: "--backend gpu --precision f32", need: Some(Need::SwiftShader) },
];

pub fn tests() -> Vec<Trial> {
    let name = |group: &str, case: &PathBuf| format!("cases::{group}::{}", case.file_stem().unwrap().display());
    let mut trials = Vec::new();
    for group in GROUPS.into_iter().chain([FROM_CLOSED_FORMS, BIG]) {
        for case in files_in(&format!("tests/cases/{group}"), "toml") {
            // The GPU's refusal of the longest queue has a test of its own.
            let applies =
                |setting: &Setting| setting.need.is_none() || group != BIG && !case.ends_with("long_queue.toml");
            for setting in SETTINGS.into_iter().filter(applies) {
                let name = format!("{}::{}", name(group, &case), setting.name);
                let case = case.clone();
                trials.push(trial(name, setting.need.as_slice(), move || matches_its_table(&case, setting)));
            }
        }
    }
    trials.extend(
        files_in("tests/cases/bad", "toml")
            .into_iter()
            .map(|case| trial(name("bad", &case), &[], move || is_refused(&case))),
    );
    trials
}

fn matches_its_table(case: &Path, setting: Setting) {
    let mut command = exsweep(["run"]).arg(case).and(setting.flags);
    if matches!(setting.need, Some(Need::SwiftShader)) {
        command = command.env("VK_ICD_FILENAMES", SWIFTSHADER);
    }
    let got = command.succeeds().csv();
    let exact = Csv::parse(&std::fs::read_to_string(case.with_extension("csv")).unwrap());
    let (relative, at_zero) = if setting.flags.ends_with("f32") { (1e-4, 1e-6) } else { (1e-9, 1e-12) };
    assert_eq!((&got.header, got.rows.len()), (&exact.header, exact.rows.len()));
    for (row, (got_row, exact_row)) in got.rows.iter().zip(&exact.rows).enumerate() {
        for ((column, got), exact) in exact.header.iter().zip(got_row).zip(exact_row) {
            let is_close = match (got.parse::<f64>(), exact.parse::<f64>()) {
                (Ok(got), Ok(0.0)) => got.abs() <= at_zero,
                (Ok(got), Ok(exact)) if exact.is_finite() => (got - exact).abs() <= relative * exact.abs(),
                _ => got == exact,
            };
            assert!(is_close, "row {row}, {column}: {got}, exact {exact}");
        }
    }
}

fn is_refused(case: &Path) {
    let text = std::fs::read_to_string(case).unwrap().to_lowercase();
    let words: Vec<&str> = text.lines().next().unwrap().strip_prefix("# expect:").unwrap().split_whitespace().collect();
    let outcome = exsweep(["run"]).arg(case).fails(2, &[&format!("{}:", case.file_name().unwrap().display()), "^"]);
    assert_mentions(&outcome.err.to_lowercase(), &words);
    assert_eq!(outcome.out, "");
}
