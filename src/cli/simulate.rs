//! `exsweep simulate`.

use std::io::Write;
use std::path::PathBuf;

use super::{SweepArguments, tell, thread_count};
use crate::run::simulate::{Simulation, SimulationOptions};
use crate::support::disk::{beside, to_standard_output, write_whole};
use crate::support::error::{Error, Result};
use crate::table::{ending, protect_inputs};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  exsweep simulate mine.toml --set n_c=0.1 --set g=10 -n 1000000 -o excursions.csv")]
pub struct Arguments {
    #[command(flatten)]
    sweep: SweepArguments,
    /// The .csv file of excursions [default: standard output]
    #[arg(short, long, value_name = "TABLE")]
    output: Option<PathBuf>,
    /// How many excursions to sample
    #[arg(short = 'n', long, value_name = "N", default_value_t = SimulationOptions::default().excursions, value_parser = clap::value_parser!(u64).range(1..=1 << 50))]
    excursions: u64,
    /// The same seed gives the same rows, on any number of threads
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Which point of the sweep, counting from 0 [default: the first]
    #[arg(long, value_name = "I")]
    point: Option<u64>,
    /// Give up on an excursion after this many jumps
    #[arg(long, value_name = "N", default_value_t = SimulationOptions::default().max_jumps)]
    max_jumps: u64,
    /// Follow one trajectory, and add the rest in A after each excursion
    #[arg(long)]
    trajectory: bool,
    /// How many threads to use [default: one for each core]
    #[arg(long, value_name = "N", value_parser = thread_count())]
    threads: Option<usize>,
}

pub fn simulate(arguments: &Arguments) -> Result<()> {
    let sweep = arguments.sweep.load()?;
    let Arguments { excursions, seed, point, max_jumps, trajectory, threads, .. } = *arguments;
    let options =
        SimulationOptions { excursions, seed, point, max_jumps, trajectory, threads, ..SimulationOptions::default() };
    let simulation = Simulation::new(&sweep, &options)?;
    tell(match &arguments.output {
        None => to_standard_output(|write| simulation.to_csv(write))?,
        Some(path) if ending(path) != "csv" => {
            return Err(Error::input(format!("the name of {} must end in .csv", path.display())));
        }
        Some(path) => {
            protect_inputs(&[path.clone(), beside(path, ".tmp")], &sweep.files)?;
            write_whole(path, |file| {
                simulation.to_csv(|bytes| file.write_all(bytes).map_err(|cause| Error::unwritable(path, cause)))
            })?
        }
    });
    if let Some(note) = &simulation.note {
        tell(format!("note: {note}"));
    }
    Ok(())
}
