//! Reads a sweep file, once, into validated types.

mod axis;
pub mod document;
pub mod encoding;
pub mod grid;
mod lenient;
mod load;
mod parameters;
mod points;
pub mod shipped;
pub mod spreadsheet;
mod totals;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::spec::formula::Expr;
use crate::spec::outputs::Outputs;
use crate::spec::rules::Rules;
use crate::spec::scope::{Meaning, Scope};
use crate::support::error::Result;
pub use axis::Axis;
use document::Table;
use grid::Grid;
pub use load::canonical;
use points::{PointsFile, Wanted};

/// A model, the points at which to study it, and the outputs wanted there.
pub struct Sweep {
    pub(crate) name: String,
    /// Every file that the sweep was read from.
    pub(crate) files: Vec<PathBuf>,
    /// The sweep as one document, with its models and overrides merged in.
    document: Table,
    pub(crate) scope: Scope,
    pub(crate) grid: Grid,
    pub(crate) rules: Rules,
    pub(crate) outputs: Outputs,
    /// The swept parameters on which the states, jumps or regions depend.
    pub(crate) structural: Vec<usize>,
}

impl Sweep {
    /// Reads a sweep file. Each of `overrides` is a `NAME=VALUE`, as `--set` takes it.
    pub fn load(path: impl AsRef<Path>, overrides: &[&str]) -> Result<Self> {
        Self::new(path.as_ref().display().to_string(), load::from_file(path.as_ref())?, overrides)
    }

    /// Reads the text of a sweep file. Paths in it are relative to the working directory.
    pub fn parse(text: &str, overrides: &[&str]) -> Result<Self> {
        Self::new("<sweep>".into(), load::from_text("<sweep>", text)?, overrides)
    }

    /// The number of points.
    pub fn points(&self) -> u64 {
        self.grid.points()
    }

    /// The names of the table's numeric columns: the swept parameters, then the outputs.
    pub fn columns(&self) -> Vec<&str> {
        let swept = self.grid.swept.iter().map(|swept| swept.name.as_str());
        swept.chain(self.outputs.columns.iter().map(|output| output.name.value.as_str())).collect()
    }

    fn new(name: String, mut loaded: load::Loaded, overrides: &[&str]) -> Result<Self> {
        overrides.iter().try_for_each(|assignment| loaded.set(assignment))?;
        let load::Loaded { document, mut files, points } = loaded;
        let formulas = |section| {
            document.section(section)?.iter().map(|(name, item)| Ok((name.clone(), item.formula()?))).collect()
        };
        let (definitions, outputs): (Result<Vec<_>>, Result<Vec<_>>) = (formulas("definitions"), formulas("outputs"));
        let (definitions, outputs) = (definitions?, outputs?);

        let mut scope = Scope::default();
        let rules = Rules::read(&document, &mut scope, &name)?;
        files.extend(points.as_deref().map(canonical));
        let written =
            rules.formulas().into_iter().chain(definitions.iter().chain(&outputs).map(|(_, formula)| formula));
        let points = points.map(|path| read_points(&path, &document, &rules, written)).transpose()?;
        let grid = parameters::read(&document, points, &mut scope)?;
        scope.define(definitions)?;
        rules.formulas().into_iter().try_for_each(|formula| scope.check(formula))?;
        let outputs = Outputs::new(outputs, &scope, grid.swept.len(), &rules.observables)?;

        let structural_names = scope.used_by(rules.structural_formulas());
        let structural =
            (0..grid.swept.len()).filter(|&index| structural_names.contains(grid.swept[index].name.as_str())).collect();
        Ok(Self { name, files, document, scope, grid, rules, outputs, structural })
    }

    pub(crate) fn to_json(&self) -> serde_json::Value {
        self.document.to_json()
    }

    /// The parameters that no formula of the model or of the outputs uses.
    pub(crate) fn unused_parameters(&self) -> Vec<(&crate::support::source::Placed<String>, Meaning)> {
        let outputs = self.outputs.columns.iter().map(|output| &output.formula);
        let used = self.scope.used_by(self.rules.formulas().into_iter().chain(outputs));
        let unused = self.scope.names.iter().filter(|name| !used.contains(name.value.as_str()));
        let with_meaning = unused.filter_map(|name| Some((name, self.scope.meaning(&name.value)?)));
        with_meaning.filter(|(_, meaning)| matches!(meaning, Meaning::Fixed(_) | Meaning::Swept(_))).collect()
    }
}

/// Its columns may be parameters that are declared, or that formulas just use.
fn read_points<'a>(
    path: &Path,
    document: &'a Table,
    rules: &Rules,
    formulas: impl Iterator<Item = &'a Expr>,
) -> Result<PointsFile> {
    let names_in = |section| Ok(document.section(section)?.iter().map(|(name, _)| name.value.as_str()).collect());
    let declared: BTreeSet<&str> = names_in("parameters")?;
    let mut taken: BTreeSet<&str> = rules.observables.iter().map(String::as_str).collect();
    for section in ["definitions", "variables", "outputs"] {
        taken.append(&mut names_in(section)?);
    }
    let used: BTreeSet<&str> = formulas.flat_map(Expr::parts).filter_map(Expr::as_name).collect();
    let free = used.iter().filter(|name| !taken.contains(*name));
    PointsFile::read(path, &Wanted { parameters: free.chain(&declared).copied().collect(), known: &used | &declared })
}

#[cfg(test)]
mod tests;
