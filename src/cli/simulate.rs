//! `exsweep simulate`.

use std::io::Write;
use std::path::PathBuf;

use super::{SweepArguments, tell, thread_count};
use crate::run::simulate::{Settings, Simulation};
use crate::support::disk::{beside, to_standard_output, write_whole};
use crate::support::error::{Error, Result, counted};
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
    #[arg(short = 'n', long, value_name = "N", default_value_t = 10_000, value_parser = clap::value_parser!(u64).range(1..=1 << 50))]
    excursions: u64,
    /// The same seed gives the same rows, on any number of threads
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Which point of the sweep, counting from 0 [default: the first]
    #[arg(long, value_name = "I")]
    point: Option<u64>,
    /// Give up on an excursion after this many jumps
    #[arg(long, value_name = "N", default_value_t = 10_000_000)]
    max_jumps: u64,
    /// How many threads to use [default: one for each core]
    #[arg(long, value_name = "N", value_parser = thread_count())]
    threads: Option<usize>,
}

pub fn simulate(arguments: &Arguments) -> Result<()> {
    let sweep = arguments.sweep.load()?;
    let threads = arguments.threads.unwrap_or_else(crate::engine::cores);
    let points = counted(sweep.points(), "point");
    if let Some(point) = arguments.point.filter(|&point| point >= sweep.points()) {
        return Err(Error::input(format!("there is no point {point}: the sweep has {points}, counted from 0")));
    }
    let simulation = Simulation::new(&sweep, arguments.point.unwrap_or(0))?;
    let settings =
        Settings { excursions: arguments.excursions, seed: arguments.seed, most_jumps: arguments.max_jumps, threads };
    tell(match &arguments.output {
        None => to_standard_output(|write| simulation.run(&settings, write))?,
        Some(path) if ending(path) != "csv" => {
            return Err(Error::input(format!("the name of {} must end in .csv", path.display())));
        }
        Some(path) => {
            protect_inputs(&[path.clone(), beside(path, ".tmp")], &sweep.files)?;
            write_whole(path, |file| {
                simulation.run(&settings, |bytes| file.write_all(bytes).map_err(|cause| Error::unwritable(path, cause)))
            })?
        }
    });
    if sweep.points() > 1 && arguments.point.is_none() {
        tell(format!("note: this is the first of the sweep's {points}; `--set` or `--point` picks another"));
    }
    Ok(())
}
