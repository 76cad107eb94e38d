//! `--shard`: which part of a sweep to compute, as written or from a Slurm job array.

use std::path::{Path, PathBuf};

use crate::support::error::{Error, Result};
use crate::table::record::Shard;

const HOW_TO_RETRY: &str = "to redo some parts of N, pass `--shard slurm/N`: the task's number is then the part's";

/// The part that a run computes.
pub struct Part {
    pub shard: Shard,
    /// Under Slurm, this is not the table that was named but its part.
    pub table: Option<PathBuf>,
    pub warning: Option<String>,
}

pub fn resolve(text: Option<&str>, table: Option<&Path>) -> Result<Part> {
    let as_named = |shard| Part { shard, table: table.map(Into::into), warning: None };
    let Some(text) = text else { return Ok(as_named(Shard::WHOLE)) };
    let unreadable = || {
        Error::input(format!("cannot read the shard `{text}`"))
            .help("write `I/N`, such as `0/8`, or `slurm/N`, or `slurm`")
    };
    let number = |text: &str| text.trim().parse::<u64>().map_err(|_| unreadable());
    let (shard, warning) = match text.split_once('/') {
        None if text == "slurm" => of_whole_array(table)?,
        None => return Err(unreadable()),
        Some(("slurm", count)) => (numbered(array_variable("ID")?, number(count)?)?, None),
        Some((index, count)) => return numbered(number(index)?, number(count)?).map(as_named),
    };
    Ok(Part { shard, table: table.map(|table| part_path(table, shard)), warning })
}

fn numbered(index: u64, count: u64) -> Result<Shard> {
    if index < count {
        return Ok(Shard { index, count });
    }
    Err(Error::input(format!("there is no shard {index}/{count}: shards count from 0, and stay below {count}")))
}

fn array_variable(name: &str) -> Result<u64> {
    let name = format!("SLURM_ARRAY_TASK_{name}");
    let value = std::env::var(&name).ok().and_then(|value| value.trim().parse::<u32>().ok());
    value.map(u64::from).ok_or_else(|| {
        Error::input(format!("`--shard slurm` needs a job array, and {name} is not a number"))
            .help("submit with `sbatch --array=0-7`")
    })
}

/// Takes the array to have one task for each part, with a warning if that is in doubt.
fn of_whole_array(table: Option<&Path>) -> Result<(Shard, Option<String>)> {
    let id = array_variable("ID")?;
    let count = array_variable("COUNT")?;
    let min = array_variable("MIN").unwrap_or(0);
    let step = array_variable("STEP").unwrap_or(1).max(1);
    let max = array_variable("MAX").unwrap_or(min + count.saturating_sub(1) * step);
    if count == 1 && id > 1 {
        let cause = format!("the job array has only task {id}, which would compute the whole sweep as part 0 of 1");
        return Err(Error::input(cause).help(HOW_TO_RETRY));
    }
    if count == 0 || !(min..=max).contains(&id) || max - min != (count - 1) * step || !(id - min).is_multiple_of(step) {
        let cause =
            format!("the job array's {count} tasks from {min} to {max}, of which this is {id}, are not an even range");
        return Err(Error::input(cause).help(HOW_TO_RETRY));
    }
    let mut warning = None;
    // Slurm does not say whether an array is a retry, but the parts of a larger one do.
    if let Some(earlier) = table.and_then(most_parts_beside).filter(|&earlier| earlier > count) {
        let cause =
            format!("the job array would cut the sweep in {count}, but the table already has parts of {earlier}");
        if count == 1 || min > 1 {
            return Err(Error::input(cause).help(HOW_TO_RETRY).help("to cut it anew, remove those parts"));
        }
        warning = Some(format!("{cause}; {HOW_TO_RETRY}"));
    }
    Ok((Shard { index: (id - min) / step, count }, warning))
}

/// `scan.csv` becomes `scan.part-03-of-16.csv`.
fn part_path(table: &Path, Shard { index, count }: Shard) -> PathBuf {
    let width = count.to_string().len();
    let mut name = table.file_stem().unwrap_or_default().to_owned();
    name.push(format!(".part-{index:0width$}-of-{count}."));
    name.push(table.extension().unwrap_or_default());
    table.with_file_name(name)
}

/// The largest N among the table's parts, finished or not.
fn most_parts_beside(table: &Path) -> Option<u64> {
    let prefix = format!("{}.part-", table.file_stem()?.display());
    let extension = table.extension()?.to_str()?;
    let count_in = |name: &str| {
        let (count, ending) = name.strip_prefix(&prefix)?.split_once("-of-")?.1.split_once('.')?;
        count.parse::<u64>().ok().filter(|_| ending.starts_with(extension))
    };
    let files = std::fs::read_dir(table.with_file_name(".")).ok()?.flatten();
    files.filter_map(|file| count_in(&file.file_name().to_string_lossy())).max()
}
