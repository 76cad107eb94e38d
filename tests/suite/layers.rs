//! The boundaries of the code map in `docs/architecture.md`, which this reads.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use crate::support::project;

tests! {
    the_map_lists_every_module,
    modules_import_only_what_the_map_allows,
    the_map_has_no_cycles,
    the_engine_knows_nothing_of_files_or_the_command_line,
    the_reference_does_its_own_graph_analysis,
}

/// The rows of the map, in order: a module, and those that it may import.
fn map() -> Vec<(String, BTreeSet<String>)> {
    let page = std::fs::read_to_string(project("docs/architecture.md")).unwrap();
    let rows = page.lines().skip_while(|line| !line.starts_with("| module |")).skip(2);
    let row = |line: &str| {
        let cells: Vec<&str> = line.split('|').map(str::trim).collect();
        (
            cells[1].trim_matches('`').into(),
            cells[3].split(", ").filter(|name| !name.is_empty()).map(Into::into).collect(),
        )
    };
    rows.take_while(|line| line.starts_with('|')).map(row).collect()
}

/// All the code under a path, without comments or files of tests.
fn code(path: &Path) -> String {
    if path.is_dir() {
        return std::fs::read_dir(path).unwrap().map(|entry| code(&entry.unwrap().path())).collect();
    } else if path.to_string_lossy().ends_with("tests.rs") {
        return String::new();
    }
    let text = std::fs::read_to_string(path).unwrap();
    text.lines().filter(|line| !line.trim_start().starts_with("//")).flat_map(|line| [line, "\n"]).collect()
}

fn modules() -> BTreeMap<String, String> {
    let entries: Vec<_> = std::fs::read_dir(project("src")).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(entries.len() <= 20, "src has {} entries", entries.len());
    let named = entries.iter().map(|path| (path.file_stem().unwrap().to_string_lossy().into_owned(), code(path)));
    named.filter(|(name, _)| name != "lib" && name != "main").collect()
}

fn the_map_lists_every_module() {
    let listed: BTreeSet<String> = map().into_iter().map(|(name, _)| name).collect();
    assert_eq!(listed, modules().into_keys().collect());
}

/// A name that `lib.rs` exports is no module, so a detour through it is caught too.
fn modules_import_only_what_the_map_allows() {
    let modules = modules();
    for (name, allowed) in map() {
        let first_word = |rest: &str| rest.chars().take_while(|c| c.is_alphanumeric()).collect::<String>();
        let mut imported: BTreeSet<String> = modules[&name].split("crate::").skip(1).map(first_word).collect();
        imported.remove(&name);
        assert_eq!(imported, allowed, "what `{name}` imports");
    }
}

fn the_map_has_no_cycles() {
    let mut earlier = BTreeSet::new();
    for (name, imports) in map() {
        assert!(imports.is_subset(&earlier), "`{name}` imports a module that is listed after it");
        earlier.insert(name);
    }
}

#[track_caller]
fn assert_lacks(module: &str, words: &[&str]) {
    let code = code(&project("src").join(module));
    for word in words {
        assert!(!code.contains(word), "`{module}` has `{word}`");
    }
}

fn the_engine_knows_nothing_of_files_or_the_command_line() {
    for module in ["math", "graph", "spec", "model", "plan", "reference", "compile", "backend", "engine"] {
        assert_lacks(module, &["std::fs", "disk::", "clap", "toml::", "println!"]);
    }
}

fn the_reference_does_its_own_graph_analysis() {
    assert_lacks("reference", &["Topology", "Passage"]);
    // One file takes candidates from the solver, and proves each by its residual.
    let uses_of_the_solver = |path: &str| code(&project(path)).matches("lu::").count();
    assert_eq!(uses_of_the_solver("src/reference"), uses_of_the_solver("src/reference/inverse.rs"));
}
