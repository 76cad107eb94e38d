//! `exsweep check`.

use super::run::DeviceArguments;
use super::{SweepArguments, print, tell};
use crate::support::error::Result;

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  exsweep check mine.toml\n  exsweep check mine.toml --dot | dot -Tpng -o graph.png"
)]
pub struct Arguments {
    #[command(flatten)]
    sweep: SweepArguments,
    /// Print the graph of states and jumps for Graphviz instead
    #[arg(long)]
    dot: bool,
    /// List every state and jump, however many there are
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    device: DeviceArguments,
}

pub fn check(arguments: &Arguments) -> Result<()> {
    let report = arguments.sweep.load()?.check(&arguments.device.options())?;
    print(match arguments {
        Arguments { dot: true, .. } => report.dot,
        Arguments { all: true, .. } => report.full_text,
        _ => report.text,
    })?;
    for warning in report.warnings {
        tell(format!("warning: {warning}"));
    }
    Ok(())
}
