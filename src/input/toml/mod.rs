//! Sweep files: TOML as people type it, or the same keys from a program, read into a [`SweepSpec`](crate::spec::SweepSpec).

mod document;
mod keys;
mod lenient;
mod load;
mod matrix;
mod parameters;
mod rules;

use std::sync::Arc;

use document::{Data, Item, Table};
pub use load::{Loaded, from_file, from_keys, from_text};

use super::Value;
use crate::spec::{List, NamedFormula, SweepSpec};
use crate::support::error::Result;

impl Loaded {
    /// `name` is what messages are to call the sweep.
    pub fn spec(&self, name: String) -> Result<SweepSpec> {
        let mut spec = SweepSpec {
            definitions: formulas(&self.document, "definitions")?,
            lists: lists(&self.document)?,
            outputs: formulas(&self.document, "outputs")?,
            rules: rules::read(&self.document, &name)?,
            parameters: parameters::read(self)?,
            sampling: parameters::sampling(self)?,
            name,
            offer: None,
        };
        if let Some(program) = &self.prism {
            program.complete(&mut spec)?;
        }
        Ok(spec)
    }

    /// The sweep as one document, with its models and overrides merged in. Of columns of points it has only the names,
    /// since they may be many, and a digest stands for them.
    pub fn to_json(&self) -> serde_json::Value {
        let Some(Item { data: Data::Table(columns), .. }) = self.document.get("points") else {
            return self.document.to_json();
        };
        let mut rest = self.document.clone();
        rest.remove("points");
        let mut json = rest.to_json();
        json["points"] = columns.0.iter().map(|(name, _)| name.value.as_str()).collect();
        json
    }

    /// The same as keys that need no file. `points` are the columns that the key of that name came to.
    pub fn to_keys(&self, points: Vec<(String, Arc<[f64]>)>) -> Vec<(String, Value)> {
        let mut document = self.document.clone();
        // An axis of a model gives way to points, which it would not once the two are one document.
        for (name, item) in document.section_mut("parameters").into_iter().flatten() {
            if let Some((_, column)) = points.iter().find(|(listed, _)| item.is_axis() && *listed == name.value) {
                item.data = Data::Float(column[0]);
            }
        }
        let had_points = document.remove("points").is_some();
        let columns = points.into_iter().map(|(name, column)| (name, Value::Numbers(column)));
        let mut entries = keys::entries(&document);
        entries.extend(had_points.then(|| ("points".into(), Value::Table(columns.collect()))));
        entries
    }
}

fn formulas(table: &Table, section: &str) -> Result<Vec<NamedFormula>> {
    let mut formulas = Vec::new();
    for (name, item) in table.section(section)? {
        formulas.push((name.clone(), item.formula()?));
    }
    Ok(formulas)
}

fn lists(table: &Table) -> Result<Vec<List>> {
    let mut lists = Vec::new();
    for (name, item) in table.section("lists")? {
        let elements = item.elements("a list of numbers or formulas")?;
        if elements.is_empty() {
            return Err(item.span.error("this list is empty"));
        }
        lists.push((name.clone(), elements.iter().map(Item::formula).collect::<Result<_>>()?));
    }
    Ok(lists)
}
