//! The manual's sweep files and commands, run as they are shown.

use std::path::PathBuf;
use std::process::Command;

use crate::needs::python;
use crate::support::{BINARY, Exsweep, Folder, assert_close, files_in, project, verified};

tests! {
    every_sweep_file_shown_runs,
    the_commands_shown_run: Unix,
    the_tutorial_reads_its_table_in_pandas: Readers,
    the_tutorial_motor_stalls_where_it_says,
    links_lead_somewhere,
}

fn pages() -> Vec<PathBuf> {
    [vec![project("README.md")], files_in("docs", "md")].concat()
}

fn blocks(page: &PathBuf, language: &str) -> Vec<String> {
    let text = std::fs::read_to_string(page).unwrap().replace("\r\n", "\n");
    text.split(&format!("```{language}\n")).skip(1).map(|rest| rest.split("```").next().unwrap().into()).collect()
}

fn every_sweep_file_shown_runs() {
    let files: Vec<String> = pages().iter().flat_map(|page| blocks(page, "toml")).collect();
    assert!(files.len() >= 5);
    for file in files {
        assert!(
            Folder::with(&file).run("").succeeds().csv().texts("status").iter().all(|&status| status == "ok"),
            "{file}"
        );
    }
}

fn tutorial_folder() -> Folder {
    let folder = Folder::with("");
    folder.write("motor.toml", &blocks(&project("docs/tutorial.md"), "toml")[0]);
    folder
}

fn the_commands_shown_run() {
    for page in ["docs/tutorial.md", "docs/large-runs.md"] {
        let folder = tutorial_folder();
        let script = blocks(&project(page), "sh").concat();
        let mut shell = Command::new("sh");
        shell.args(["-ec", &format!("exsweep() {{ \"$0\" \"$@\"; }}\n{script}"), BINARY]).current_dir(folder.path(""));
        Exsweep(shell).succeeds();
        assert!(folder.names().len() > 5, "{page}");
    }
}

fn the_tutorial_reads_its_table_in_pandas() {
    let folder = tutorial_folder();
    folder.exsweep("run motor.toml -o motor.csv").succeeds();
    let mut script = python();
    script.args(["-c", &blocks(&project("docs/tutorial.md"), "python")[0]]).current_dir(folder.path(""));
    assert!(Exsweep(script).succeeds().out.starts_with("(300, 300)"));
}

fn the_tutorial_motor_stalls_where_it_says() {
    let table = verified(&tutorial_folder().text("motor.toml"), &["mu=2", "load=1.999999,2.000001"]);
    let velocity = table.column("velocity").unwrap();
    assert!(velocity[0] > 0.0);
    assert_close(velocity[1], -velocity[0], 1e-4);
}

fn links_lead_somewhere() {
    for page in pages() {
        let text = std::fs::read_to_string(&page).unwrap();
        let links = ["](", "src=\""].into_iter().flat_map(|opener| text.split(opener).skip(1));
        for target in
            links.map(|rest| rest.split([')', '"', '#']).next().unwrap()).filter(|target| !target.contains("://"))
        {
            assert!(page.parent().unwrap().join(target).exists(), "{}: {target}", page.display());
        }
    }
}
