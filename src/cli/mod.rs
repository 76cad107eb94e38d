//! The command line.

mod allocator;
mod check;
mod devices;
mod progress;
mod run;
mod selftest;
#[cfg(test)]
mod shader_tests;
mod simulate;
mod values;

use std::ffi::OsString;
use std::fmt::Display;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::input::{Sweep, shipped};
use crate::support::error::{Error, ErrorKind, Result, counted};
use crate::support::unwind::quiet_caught_panics;
pub use allocator::Allocator;

const EXAMPLES: &str = "\
Examples:
  exsweep examples fridge_phase > mine.toml      start from a shipped sweep
  exsweep check mine.toml                        see what it means
  exsweep run mine.toml -o mine.csv --plot mine.png
  exsweep plot mine.csv -o noise.png --z D_cold

Exit status: 0 done, 1 failure of the machine or of I/O, 2 bad input, 3 verification failed.";

/// Sweeps the excursion statistics of a Markov jump model over its parameters
#[derive(Parser)]
#[command(name = "exsweep", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Compute, verify and write a sweep's table
    Run(Box<run::Arguments>),
    /// Say what a sweep file means, without running it
    Check(check::Arguments),
    /// Sample excursions at one point, a CSV row each
    Simulate(simulate::Arguments),
    /// Draw a table as a heat map, curves or a scatter plot
    #[command(after_help = crate::plot::EXAMPLES)]
    Plot {
        /// A .csv, .parquet or .npy table
        table: PathBuf,
        /// The picture: .png or .svg
        #[arg(short, long, value_name = "PICTURE")]
        output: PathBuf,
        #[command(flatten)]
        request: crate::plot::Request,
    },
    /// Join the parts of a sharded run
    #[command(after_help = "Example:\n  exsweep merge scan.part-*.parquet -o scan.parquet")]
    Merge {
        /// The parts, in any order, each with its record beside it
        #[arg(required = true, value_name = "SHARD")]
        parts: Vec<PathBuf>,
        /// The whole table: .csv, .parquet or .npy
        #[arg(short, long, value_name = "TABLE")]
        output: PathBuf,
    },
    /// List the shipped sweeps, or print one
    #[command(after_help = "Example:\n  exsweep examples fridge_phase > mine.toml")]
    Examples {
        /// The sweep or model to print
        name: Option<String>,
    },
    /// List the GPU adapters, and say which would be used
    Devices,
    /// Test this machine's GPU against the reference
    Selftest {
        /// The GPU to test: its number in `exsweep devices`, or part of its name
        #[arg(long, value_name = "NAME")]
        adapter: Option<String>,
    },
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  exsweep completions bash > ~/.local/share/bash-completion/completions/exsweep")]
    Completions { shell: clap_complete::Shell },
}

/// A sweep file and its overrides.
#[derive(clap::Args)]
struct SweepArguments {
    /// The sweep file
    #[arg(value_hint = clap::ValueHint::FilePath)]
    file: PathBuf,
    /// Override a parameter with 0.1, 1,2,5, FROM:TO:POINTS or FROM:TO:POINTS:log
    #[arg(long, value_name = "NAME=VALUE")]
    set: Vec<String>,
}

impl SweepArguments {
    fn load(&self) -> Result<Sweep> {
        Sweep::load(&self.file, &self.set.iter().map(String::as_str).collect::<Vec<_>>())
    }
}

/// The whole program. It is public for the binary alone, and is no part of the library's interface.
pub fn main() -> ExitCode {
    // Mesa's layer for choosing a GPU looks for a desktop, and prints errors where there is none.
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: no other thread has been started, so none can be reading the environment.
        #[allow(unsafe_code)]
        unsafe {
            std::env::set_var("NODEVICE_SELECT", "1");
        }
    }
    command(std::env::args_os()).into()
}

/// The same for Python's `exsweep` command, which has arguments of its own. Returns the exit status.
pub fn command(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    quiet_caught_panics();
    match Cli::try_parse_from(arguments) {
        Ok(cli) => execute(cli.command).map_or_else(|error| report(&error), |()| 0),
        Err(usage) => {
            let _ = usage.print();
            usage.exit_code() as u8
        }
    }
}

/// Prints an error, and returns its exit status.
pub fn report(error: &Error) -> u8 {
    if error.kind() != ErrorKind::ClosedPipe {
        tell(format!("error: {error}"));
    }
    match error.kind() {
        ErrorKind::ClosedPipe => 0,
        ErrorKind::Machine | ErrorKind::Cancelled => 1,
        ErrorKind::Input => 2,
        ErrorKind::Verification => 3,
    }
}

fn execute(command: Command) -> Result<()> {
    match command {
        Command::Run(arguments) => run::run(*arguments),
        Command::Check(arguments) => check::check(&arguments),
        Command::Simulate(arguments) => simulate::simulate(&arguments),
        Command::Plot { table, output, request } => crate::plot::plot(&table, &output, &request).map(tell),
        Command::Merge { parts, output } => merge(&parts, &output),
        Command::Examples { name } => examples(name.as_deref()),
        Command::Devices => print(devices::devices()),
        Command::Selftest { adapter } => selftest::selftest(adapter),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "exsweep", &mut script);
            write_out(&script)
        }
    }
}

fn merge(parts: &[PathBuf], output: &Path) -> Result<()> {
    let merged = crate::table::merge(parts, output)?;
    tell(format!("merged {} into {}", counted(merged.rows, "row"), output.display()));
    for warning in merged.warnings {
        tell(format!("warning: {warning}"));
    }
    Ok(())
}

fn examples(name: Option<&str>) -> Result<()> {
    let Some(name) = name else {
        let line = |example: &shipped::Example| {
            format!("{:22} {}{}", example.name, if example.is_model() { "Model: " } else { "" }, example.title())
        };
        return print(shipped::all().map(line).collect::<Vec<_>>().join("\n"));
    };
    write_out(shipped::called(name)?.text.as_bytes())
}

// `println!` and `eprintln!` panic on a closed pipe.

fn write_out(bytes: &[u8]) -> Result<()> {
    crate::support::disk::to_standard_output(|write| write(bytes))
}

fn print(text: impl Display) -> Result<()> {
    write_out(format!("{}\n", crate::support::error::printable(&text.to_string())).as_bytes())
}

fn tell(message: impl Display) {
    let _ = writeln!(std::io::stderr(), "{}", crate::support::error::printable(&message.to_string()));
}

fn thread_count() -> impl clap::builder::TypedValueParser<Value = usize> {
    clap::builder::RangedU64ValueParser::<usize>::new().range(1..=4096)
}
