//! The only readers of a user's sweep: its file, its models and its points. They end in a [`Sweep`].

mod axis;
mod dimensions;
pub mod encoding;
pub mod grid;
mod points;
pub mod shipped;
pub mod spreadsheet;
mod toml;
mod totals;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::spec::parameters::Origin;
use crate::spec::{Name, Problem, SweepSpec};
use crate::support::disk::canonical;
use crate::support::error::Result;
pub use axis::Axis;
use grid::{Grid, Values};

/// A model, the points at which to study it, and the outputs wanted there.
pub struct Sweep {
    pub(crate) spec: SweepSpec,
    pub(crate) grid: Grid,
    /// Its inputs are the swept parameters.
    pub(crate) problem: Arc<Problem>,
    /// Every file that the sweep was read from.
    pub(crate) files: Vec<PathBuf>,
    /// The sweep as a table's record has it. A run is resumed only if this is unchanged.
    pub(crate) record: serde_json::Value,
}

impl Sweep {
    /// Reads a sweep file. Each of `overrides` is a `NAME=VALUE`, as `--set` takes it.
    pub fn load(path: impl AsRef<Path>, overrides: &[&str]) -> Result<Self> {
        Self::from_toml(path.as_ref().display().to_string(), toml::from_file(path.as_ref())?, overrides)
    }

    /// Reads the text of a sweep file. Paths in it are relative to the working directory.
    pub fn parse(text: &str, overrides: &[&str]) -> Result<Self> {
        Self::from_toml("<sweep>".into(), toml::from_text("<sweep>", text)?, overrides)
    }

    /// The number of points.
    pub fn points(&self) -> u64 {
        self.grid.points()
    }

    /// The names of the table's numeric columns: the swept parameters, then the outputs.
    pub fn columns(&self) -> Vec<&str> {
        self.problem.inputs.iter().map(String::as_str).chain(self.problem.output_names()).collect()
    }

    fn from_toml(name: String, mut loaded: toml::Loaded, overrides: &[&str]) -> Result<Self> {
        for assignment in overrides {
            loaded.set(assignment)?;
        }
        let mut sweep = Self::new(loaded.spec(name)?, loaded.to_json())?;
        sweep.files.extend(loaded.files);
        Ok(sweep)
    }

    pub(crate) fn new(spec: SweepSpec, record: serde_json::Value) -> Result<Self> {
        let grid = dimensions::grid(&spec)?;
        let swept: Vec<Name> = grid.swept.iter().map(|swept| swept.name.clone()).collect();
        check_columns(&swept, &spec)?;
        let problem = Arc::new(Problem::new(&spec, &swept)?);
        let files = spec.sampling.points.iter().map(|(path, _)| canonical(&path.value)).collect();
        Ok(Self { spec, grid, problem, files, record })
    }

    /// What is legal in the formulas or the points, but more likely a slip.
    pub(crate) fn suspicions(&self) -> Vec<String> {
        let mut warnings = self.problem.suspicions();
        warnings.extend(self.grid.points_file().into_iter().flat_map(|file| file.warnings.clone()));
        warnings
    }

    /// Whether the user has gone out of their way to vary a parameter, and so expects it to matter.
    pub(crate) fn varies_on_purpose(&self, name: &str) -> bool {
        match self.grid.swept.iter().find(|swept| swept.name.value == name) {
            Some(swept) => matches!(swept.values, Values::Axis(_)),
            None => {
                self.spec.parameters.iter().any(|known| known.name.value == name && known.origin == Origin::Override)
            }
        }
    }
}

/// Every column of the table needs a name of its own, and one that programs read back as it is.
fn check_columns(swept: &[Name], spec: &SweepSpec) -> Result<()> {
    if let Some(name) = swept.iter().find(|name| name.value == "status") {
        return Err(name.span.error("the table already has a column `status`"));
    }
    for (Name { value: text, span }, _) in &spec.outputs {
        if text == "status" || swept.iter().any(|name| name.value == *text) {
            return Err(span.error(format!("the table already has a column `{text}`")));
        } else if text.trim_start().starts_with(['=', '+', '-', '@']) {
            return Err(span
                .error("a spreadsheet would take this column name for a formula")
                .help("start it with a letter"));
        } else if text.trim().is_empty() || text.contains(char::is_control) {
            return Err(span.error("a column name must be visible text on one line"));
        } else if text.starts_with([' ', '"', '\'', '#']) || text.ends_with(' ') {
            return Err(
                span.error("programs that read tables would drop the first or last character of this column name")
            );
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests;
