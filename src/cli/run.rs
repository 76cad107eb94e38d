//! `exsweep run`.

use std::io::{IsTerminal, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use signal_hook::consts::{SIGINT, SIGTERM};

use super::{SweepArguments, report, tell, thread_count};
use crate::backend::forcing::{Forcing, Injection};
use crate::backend::gpu::Form;
use crate::compile::Precision;
use crate::engine::{Backend, Verify};
use crate::input::Sweep;
use crate::plot;
use crate::run::options::Options;
use crate::run::{MOST_BATCH, rehearse, stream};
use crate::support::cancel::Cancel;
use crate::support::disk::to_standard_output;
use crate::support::error::{Error, ErrorKind, Result};
use crate::support::simd::Simd;
use crate::table::Summary;
use crate::table::protect_inputs;

const EXAMPLES: &str = "\
Examples:
  exsweep run mine.toml -o mine.csv --plot mine.png
  exsweep run mine.toml --set g=10 --set n_c=0.001:0.1:5:log
  exsweep run scan.toml -o rare.parquet --where 'tur < 2.01' --resume
  exsweep run scan.toml -o part3.npy --shard 3/8";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    sweep: SweepArguments,
    /// The table: .csv, .parquet or .npy [default: CSV on standard output]
    #[arg(short, long, value_name = "TABLE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    device: DeviceArguments,
    /// How many threads to use [default: one for each core]
    #[arg(long, value_name = "N", value_parser = thread_count())]
    threads: Option<usize>,
    /// The gigabytes that the threads may take between them, which limits their number on a large model [default: 1]
    #[arg(long, value_name = "GB", value_parser = super::values::gigabytes)]
    memory: Option<u64>,
    /// How many points to compare with the reference [default: a few hundred, fewer for large models]
    #[arg(long, value_name = "N|all", value_parser = parse_verify)]
    verify: Option<Verify>,
    /// Keep only the rows for which this formula of the columns holds
    #[arg(long = "where", value_name = "FORMULA", allow_hyphen_values = true)]
    filter: Option<String>,
    /// Compute part I of N, counting from 0; `slurm/N` takes I from the job array and names the part, and `slurm` takes N too
    #[arg(long, value_name = "I/N|slurm/N|slurm")]
    shard: Option<String>,
    /// Go on from where an interrupted run stopped, if one did
    #[arg(long, requires = "output")]
    resume: bool,
    /// The points in a batch; the table does not depend on it [default: by the size of the model]
    #[arg(long, value_name = "N", value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(1..=MOST_BATCH as u64))]
    batch: Option<usize>,
    /// Check the file and the options, but open no GPU, compute nothing and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Also draw the table: .png or .svg
    #[arg(long, value_name = "PICTURE", conflicts_with = "shard")]
    plot: Option<PathBuf>,
    #[command(flatten, next_help_heading = "With --plot")]
    request: plot::Request,
}

#[derive(clap::Args)]
pub struct DeviceArguments {
    /// What computes the statistics
    #[arg(long, value_enum, default_value_t)]
    backend: Backend,
    /// The GPU's arithmetic; `auto` is f64, or under `--backend gpu` f32 if the device has no other
    #[arg(long, value_parser = ["auto", "f64", "f32"], default_value = "auto")]
    precision: String,
    /// The GPU to use: its number in `exsweep devices`, or part of its name
    #[arg(long, value_name = "NAME")]
    adapter: Option<String>,
    // The rest are for the tests, and no part of the stable interface.
    #[arg(long, hide = true)]
    kernel: Option<Form>,
    #[arg(long, hide = true)]
    simd: Option<Simd>,
    #[arg(long, hide = true)]
    interpret: bool,
    #[arg(long, hide = true)]
    read_all: bool,
    #[arg(long, hide = true, value_parser = super::values::injection)]
    inject: Option<Injection>,
}

impl DeviceArguments {
    pub fn options(&self) -> Options {
        let precision =
            [Precision::F64, Precision::F32].into_iter().find(|precision| precision.name() == self.precision);
        Options {
            backend: self.backend,
            precision,
            adapter: self.adapter.clone(),
            forcing: Forcing {
                form: self.kernel,
                simd: self.simd,
                interprets: self.interpret,
                reads_all: self.read_all,
                injection: self.inject,
            },
            ..Options::default()
        }
    }
}

fn parse_verify(text: &str) -> std::result::Result<Verify, &'static str> {
    if text == "all" {
        Ok(Verify::All)
    } else {
        text.parse().map(Verify::Points).map_err(|_| "expected a number of points, or `all`")
    }
}

pub fn run(arguments: Arguments) -> Result<()> {
    let Arguments {
        sweep,
        output,
        device,
        threads,
        memory,
        verify,
        filter,
        shard,
        resume,
        batch,
        dry_run,
        plot,
        request,
    } = arguments;
    let shows_progress =
        std::io::stderr().is_terminal() && (output.is_some() || plot.is_some() || !std::io::stdout().is_terminal());
    let options = Options {
        threads,
        memory,
        verify: verify.unwrap_or_default(),
        filter,
        batch,
        shard,
        resume,
        cancel: if shows_progress { super::progress::with_bar() } else { Cancel::default() },
        ..device.options()
    };
    let sweep = sweep.load()?;
    // What can be wrong with the picture should not wait for the end of a long run.
    if let Some(picture) = &plot {
        protect_inputs(std::slice::from_ref(picture), &sweep.files)?;
        plot::check(&sweep, picture, &request)?;
    } else if request != plot::Request::default() {
        return Err(Error::input("the options for pictures need `--plot PICTURE`"));
    }
    if dry_run {
        let warning = rehearse(&sweep, output.as_deref(), &options)?;
        if let Some(warning) = warning {
            tell(format!("warning: {warning}"));
        }
        return Ok(());
    }
    let Some(picture) = plot else {
        let summary = match output {
            Some(path) => write(&sweep, &path, &options, None),
            None => to_standard_output(|write| stream(&sweep, &options, write)),
        };
        return summary.map(tell);
    };

    let draw = |table: &Path, summary: Summary| {
        tell(summary);
        plot::plot(table, &picture, &request).map(tell)
    };
    if let Some(table) = output {
        return draw(&table, write(&sweep, &table, &options, None)?);
    }
    let folder = tempfile::tempdir().map_err(|cause| Error::unwritable(&std::env::temp_dir(), cause))?;
    let table = folder.path().join("table.csv");
    let summary = write(&sweep, &table, &options, Some(folder.path()))?;
    // A million rows are of no use on a terminal, but a pipe or a file expects them.
    if !std::io::stdout().is_terminal() {
        match to_standard_output(|write| copy(&table, write)) {
            Err(error) if error.kind() != ErrorKind::ClosedPipe => return Err(error),
            _ => {}
        }
    }
    draw(&table, summary)
}

fn copy(table: &Path, write: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
    let failed = |cause| Error::machine(format!("cannot read {}: {cause}", table.display()));
    let mut file = std::fs::File::open(table).map_err(failed)?;
    let mut buffer = vec![0; 1 << 18];
    loop {
        match file.read(&mut buffer).map_err(failed)? {
            0 => return Ok(()),
            length => write(&buffer[..length])?,
        }
    }
}

/// The first Ctrl-C or SIGTERM stops at a safe point, and a second at once. `scratch` is a folder that must not
/// outlive the run.
fn write(sweep: &Sweep, table: &Path, options: &Options, scratch: Option<&Path>) -> Result<Summary> {
    let was_signalled = Arc::new(AtomicBool::new(false));
    let received = Arc::new(AtomicUsize::new(0));
    for signal in [SIGINT, SIGTERM] {
        // If a handler cannot be set, the signal kills the run, which can still be resumed.
        let _ = signal_hook::flag::register_conditional_default(signal, was_signalled.clone());
        let _ = signal_hook::flag::register(signal, was_signalled.clone());
        let _ = signal_hook::flag::register_usize(signal, received.clone(), signal as usize);
        let _ = signal_hook::flag::register(signal, options.cancel.switch());
    }
    // A quota on file sizes is then an error like a full disk, and no sudden death.
    #[cfg(unix)]
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default());
    let outcome = sweep.write(table, options);
    was_signalled.store(true, Ordering::Relaxed);
    if let (Err(error), signal @ 1..) = (&outcome, received.load(Ordering::Relaxed)) {
        match scratch {
            Some(folder) => _ = std::fs::remove_dir_all(folder),
            None => _ = report(error),
        }
        // Dying of the signal tells a shell's loop, or Slurm, what happened.
        let _ = signal_hook::low_level::emulate_default_handler(signal as i32);
    }
    outcome
}
