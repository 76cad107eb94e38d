//! Sweep files: TOML as people type it, read into a [`SweepSpec`](crate::spec::SweepSpec).

mod document;
mod lenient;
mod load;
mod parameters;
mod rules;

use document::Table;
pub use load::{Loaded, from_file, from_text};

use crate::spec::{NamedFormula, SweepSpec};
use crate::support::error::Result;

impl Loaded {
    /// `name` is what messages are to call the sweep.
    pub fn spec(&self, name: String) -> Result<SweepSpec> {
        Ok(SweepSpec {
            definitions: formulas(&self.document, "definitions")?,
            outputs: formulas(&self.document, "outputs")?,
            rules: rules::read(&self.document, &name)?,
            parameters: parameters::read(self)?,
            sampling: parameters::sampling(self)?,
            name,
        })
    }

    /// The sweep as one document, with its models and overrides merged in.
    pub fn to_json(&self) -> serde_json::Value {
        self.document.to_json()
    }
}

fn formulas(table: &Table, section: &str) -> Result<Vec<NamedFormula>> {
    let mut formulas = Vec::new();
    for (name, item) in table.section(section)? {
        formulas.push((name.clone(), item.formula()?));
    }
    Ok(formulas)
}
