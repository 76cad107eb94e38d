//! The only readers of a user's sweep: its file, its models and its points. They end in a [`Sweep`].

mod axis;
mod dimensions;
pub mod encoding;
pub mod grid;
mod points;
mod prism;
pub mod shipped;
mod spool;
pub mod spreadsheet;
mod square;
mod toml;
mod totals;
mod value;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::spec::parameters::{Origin, Points};
use crate::spec::{Name, Problem, SweepSpec};
use crate::support::disk::canonical;
use crate::support::error::Result;
pub use axis::Axis;
use grid::{Grid, Values};
use points::ListedPoints;
pub use value::Value;

/// A model, the points at which to study it, and the outputs wanted there.
pub struct Sweep {
    pub(crate) spec: SweepSpec,
    pub(crate) grid: Grid,
    /// Its inputs are the swept parameters.
    pub(crate) problem: Arc<Problem>,
    /// Every file that the sweep was read from.
    pub(crate) files: Vec<PathBuf>,
    /// The keys that it was made from.
    source: toml::Loaded,
}

impl Sweep {
    /// Reads a sweep file, or a PRISM model as a sweep without outputs. Each of `overrides` is a `NAME=VALUE`, as `--set` takes it.
    pub fn load(path: impl AsRef<Path>, overrides: &[&str]) -> Result<Self> {
        Self::from_toml(path.as_ref().display().to_string(), toml::from_file(path.as_ref())?, overrides)
    }

    /// Reads the text of a sweep file. Paths in it are relative to the working directory.
    pub fn parse(text: &str, overrides: &[&str]) -> Result<Self> {
        Self::from_toml("<sweep>".into(), toml::from_text("<sweep>", text)?, overrides)
    }

    /// One of the sweeps or models that `exsweep examples` lists.
    pub fn example(name: &str) -> Result<Self> {
        let shown = format!("<built-in {name}>");
        let loaded = toml::from_text(&shown, shipped::called(name)?.text)?;
        Self::from_toml(shown, loaded, &[])
    }

    /// Takes the keys of a sweep file from a program. Paths among them are relative to the working directory.
    ///
    /// ```
    /// use exsweep::{Sweep, Value};
    ///
    /// let only = |key: &str, value| Value::Table(vec![(key.into(), value)]);
    /// let sweep = Sweep::from_keys(&[
    ///     ("model".into(), Value::Text("fridge8".into())),
    ///     ("parameters".into(), only("g", Value::Numbers([1.0, 2.0, 5.0].into()))),
    ///     ("outputs".into(), only("J", Value::Text("J(cold)".into()))),
    /// ])?;
    /// assert_eq!((sweep.points(), sweep.columns()), (3, vec!["g", "J"]));
    /// # Ok::<(), exsweep::Error>(())
    /// ```
    pub fn from_keys(keys: &[(String, Value)]) -> Result<Self> {
        Self::from_toml("<sweep>".into(), toml::from_keys(keys)?, &[])
    }

    /// Keys that make the same sweep anywhere: its models, overrides and points are all in them.
    pub fn keys(&self) -> Result<Vec<(String, Value)>> {
        let points = self.grid.listed_points().map(|points| points.columns()).transpose()?;
        Ok(self.source.to_keys(points.unwrap_or_default()))
    }

    /// The same sweep with other values of some parameters, or of `samples` or `seed`, as `--set` makes it.
    pub fn with(&self, overrides: &[(String, Value)]) -> Result<Self> {
        let mut loaded = self.source.clone();
        loaded.set_keys(overrides)?;
        // The file of points may have changed, or the working directory.
        let points = self.grid.listed_points().cloned();
        Ok(Self { files: self.files.clone(), ..Self::new(loaded.spec(self.spec.name.clone())?, loaded, points)? })
    }

    /// The number of points.
    pub fn points(&self) -> u64 {
        self.grid.points()
    }

    /// The names of the table's numeric columns: the swept parameters, the searched ones, then the outputs.
    pub fn columns(&self) -> Vec<&str> {
        self.problem.given_inputs().iter().map(String::as_str).chain(self.problem.output_names()).collect()
    }

    fn from_toml(name: String, mut loaded: toml::Loaded, overrides: &[&str]) -> Result<Self> {
        for assignment in overrides {
            loaded.set(assignment)?;
        }
        Self::new(loaded.spec(name)?, loaded, None)
    }

    fn new(spec: SweepSpec, source: toml::Loaded, points: Option<Arc<ListedPoints>>) -> Result<Self> {
        let grid = dimensions::grid(&spec, points)?;
        let swept: Vec<Name> = grid.swept.iter().map(|swept| swept.name.clone()).collect();
        check_columns(&swept, &spec)?;
        let problem = Arc::new(Problem::new(&spec, &swept)?);
        let mut files = source.files.clone();
        if let Some((points, _)) = &spec.sampling.points
            && let Points::File(path) = &points.value
        {
            files.push(canonical(path));
        }
        Ok(Self { spec, grid, problem, files, source })
    }

    /// The sweep as a table's record has it. A run is resumed only if this is unchanged.
    pub(crate) fn record(&self) -> serde_json::Value {
        self.source.to_json()
    }

    /// What is legal in the formulas or the points, but more likely a slip.
    pub(crate) fn suspicions(&self) -> Vec<String> {
        let mut warnings = self.problem.suspicions();
        warnings.extend(self.grid.listed_points().into_iter().flat_map(|file| file.warnings.clone()));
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
    let searched = spec.parameters.iter().filter(|parameter| parameter.search().is_some());
    let parameters: Vec<&Name> = swept.iter().chain(searched.map(|parameter| &parameter.name)).collect();
    if let Some(name) = parameters.iter().find(|name| name.value == "status") {
        return Err(name.span.error("the table already has a column `status`"));
    }
    for (Name { value: text, span }, _) in &spec.outputs {
        if text == "status" || parameters.iter().any(|name| name.value == *text) {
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
