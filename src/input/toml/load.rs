//! Reads a sweep file and the models under it into one document, and applies `--set`.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::document::{self, Data, Item, Table};
use super::{keys, matrix};
use crate::input::{Value, prism, shipped};
use crate::spec::parameters::Origin;
use crate::support::disk::canonical;
use crate::support::error::{Error, Result};
use crate::support::source::{Placed, Span};

const MAX_FILE_BYTES: u64 = 16 << 20;
const MAX_MODEL_CHAIN: usize = 16;

const KEYS: [&str; 17] = [
    "model",
    "prism",
    "parameters",
    "definitions",
    "lists",
    "variables",
    "transition",
    "matrix",
    "dwell",
    "excursion",
    "initial",
    "initial_weights",
    "energy",
    "outputs",
    "points",
    "samples",
    "seed",
];
const MERGED_BY_NAME: [&str; 4] = ["parameters", "definitions", "lists", "dwell"];

#[derive(Clone, Default)]
pub struct Loaded {
    pub(super) document: Table,
    /// What the text under the key `prism` says.
    pub(super) prism: Option<Arc<prism::Program>>,
    /// Of each parameter.
    pub(super) origins: FxHashMap<String, Origin>,
    /// Every file that was read, by its canonical path.
    pub files: Vec<PathBuf>,
    /// Who has the key `points`, and the folder that a path there starts from.
    pub(super) points: Option<(PathBuf, Origin)>,
}

pub fn from_file(path: &Path) -> Result<Loaded> {
    let mut loaded = Loaded::default();
    let text = read(path).map_err(|cause| {
        let error = Error::unreadable(path, cause);
        match path.file_stem().and_then(|stem| shipped::find(stem.to_str()?)).filter(|_| !path.exists()) {
            Some(example) => {
                error.help(format!("`exsweep examples {0} > {0}.toml` writes the shipped sweep", example.name))
            }
            None => error,
        }
    })?;
    loaded.files.push(canonical(path));
    loaded.add(&path.display().to_string(), &text, path.parent().unwrap_or(Path::new("")), 0)?;
    Ok(loaded)
}

/// Paths in the text are relative to the working directory.
pub fn from_text(name: &str, text: &str) -> Result<Loaded> {
    let mut loaded = Loaded::default();
    let text = limited(text.as_bytes()).map_err(|cause| Error::unreadable(Path::new(name), cause))?;
    loaded.add(name, &text, Path::new(""), 0)?;
    Ok(loaded)
}

pub fn from_keys(entries: &[(String, Value)]) -> Result<Loaded> {
    let mut loaded = Loaded::default();
    loaded.merge(keys::table(entries, "", 0)?, Path::new(""), 0)?;
    Ok(loaded)
}

pub(super) fn read(path: &Path) -> std::io::Result<String> {
    limited(File::open(path)?)
}

fn limited(reader: impl Read) -> std::io::Result<String> {
    let mut bytes = Vec::new();
    if reader.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_BYTES {
        return Err(std::io::Error::other("it is larger than the limit of 16 MiB for a sweep file"));
    }
    Ok(crate::input::encoding::decode(&bytes))
}

impl Loaded {
    fn add(&mut self, name: &str, text: &str, folder: &Path, depth: usize) -> Result<()> {
        if !prism::is_file(name) {
            return self.merge(document::parse(name, text)?, folder, depth);
        }
        // The model itself goes into the document, and so into a table's record.
        let file = Span::whole(name, text);
        let key = Placed { value: "prism".into(), span: file.part(0..0) };
        self.merge(Table(vec![(key, Item::new(Data::Text(text.into()), file))]), folder, depth)
    }

    fn merge(&mut self, mut own: Table, folder: &Path, depth: usize) -> Result<()> {
        own.allow_only(&KEYS, "a sweep file")?;
        if let Some(model) = own.remove("model") {
            self.add_model(&model, folder, depth + 1)?;
        }
        if let Some(item) = own.get("prism") {
            // Escapes in a TOML string would shift the places.
            let text = item.text()?;
            let file = if item.span.text().ends_with(text) { item.span.clone() } else { Span::whole("prism", text) };
            self.prism = Some(Arc::new(prism::parse(&file)?));
        }
        if own.get("points").is_some() {
            self.points = Some((folder.into(), Origin::Layer(depth)));
        }
        for (name, _) in own.section("parameters")? {
            self.origins.insert(name.value.clone(), Origin::Layer(depth));
        }
        self.retire_redefined(&own)?;
        // A file that says where to start means that, and not its model's weights.
        if own.get("initial").is_some() {
            self.document.remove("initial_weights");
        }
        let has_matrix = own.get("matrix").is_some();
        if has_matrix || own.get("transition").is_some() {
            self.document.remove(if has_matrix { "transition" } else { "matrix" });
        }
        for (key, mut item) in own.0 {
            let inherited = self.document.remove(&key.value).filter(|_| MERGED_BY_NAME.contains(&key.value.as_str()));
            if let Some(inherited) = inherited {
                let mut entries = inherited.table()?.0.clone();
                let own = &item.table()?.0;
                let overridden: FxHashSet<&str> = own.iter().map(|(name, _)| name.value.as_str()).collect();
                entries.retain(|(name, _)| !overridden.contains(name.value.as_str()));
                entries.extend(own.iter().cloned());
                item.data = Data::Table(Table(entries));
            }
            self.document.0.push((key, item));
        }
        if has_matrix {
            self.files.extend(matrix::take_in_files(&mut self.document, folder)?.iter().map(|path| canonical(path)));
        }
        Ok(())
    }

    /// A file may turn its model's parameter into a definition, or the other way round.
    fn retire_redefined(&mut self, own: &Table) -> Result<()> {
        for (section, other) in [("parameters", "definitions"), ("definitions", "parameters")] {
            let taken: FxHashSet<&str> = own.section(other)?.iter().map(|(name, _)| name.value.as_str()).collect();
            if let Some(inherited) = self.document.section_mut(section) {
                inherited.retain(|(name, _)| !taken.contains(name.value.as_str()));
            }
        }
        Ok(())
    }

    fn add_model(&mut self, model: &Item, folder: &Path, depth: usize) -> Result<()> {
        let name = model.text()?;
        if depth > MAX_MODEL_CHAIN {
            return Err(model
                .span
                .error(format!("this chain of `model` keys is longer than the limit of {MAX_MODEL_CHAIN}")));
        }
        if !name.to_lowercase().ends_with(".toml") && !prism::is_file(name) {
            let known = shipped::all().map(|example| example.name);
            let unknown = || {
                model.span.error(format!(
                    "no built-in model is called `{name}`; a file's name ends in `.toml`, `.prism` or `.sm`"
                ))
            };
            let example = shipped::find(name).ok_or_else(|| unknown().suggest(name, known))?;
            return self.add(&format!("<built-in {name}>"), example.text, folder, depth);
        }
        let path = folder.join(name);
        if self.files.contains(&canonical(&path)) {
            return Err(model
                .span
                .error(format!("{} is its own model, directly or through other files", path.display())));
        }
        let text = read(&path).map_err(|cause| model.span.error(format!("cannot read {}: {cause}", path.display())))?;
        self.files.push(canonical(&path));
        self.add(&path.display().to_string(), &text, path.parent().unwrap_or(folder), depth)
    }

    /// Applies one `NAME=VALUE`.
    pub fn set(&mut self, assignment: &str) -> Result<()> {
        let whole = Span::whole("--set", assignment);
        let Some((name, value)) = assignment.split_once('=') else {
            return Err(whole.error("expected NAME=VALUE").help(SET_FORMS));
        };
        let key = name.trim();
        let value = setting(whole.part(name.len() + 1..name.len() + 1 + value.len()))?;
        let key = Placed { value: key.to_string(), span: whole.part(0..name.len()) };
        self.replace(key, value)
    }

    pub fn set_keys(&mut self, entries: &[(String, Value)]) -> Result<()> {
        keys::table(entries, "set", 0)?.0.into_iter().try_for_each(|(key, value)| self.replace(key, value))
    }

    /// An axis keeps its place among the axes, and a new axis comes last.
    fn replace(&mut self, key: Placed<String>, value: Item) -> Result<()> {
        let is_free = self.document.section("parameters")?.iter().all(|(name, _)| name.value != key.value)
            && self.prism.iter().flat_map(|program| program.parameters()).all(|name| name != key.value);
        if is_free && ["samples", "seed"].contains(&key.value.as_str()) {
            self.document.remove(&key.value);
            self.document.0.push((key, value));
            return Ok(());
        }
        if self.document.get("parameters").is_none() {
            let name = Placed { value: "parameters".into(), span: key.span.clone() };
            self.document.0.push((name, Item::new(Data::Table(Table::default()), key.span.clone())));
        }
        let mut of_prism: Vec<&str> = self.prism.iter().flat_map(|program| program.parameters()).collect();
        let definitions = self.document.section("definitions")?;
        of_prism.retain(|name| definitions.iter().all(|(defined, _)| defined.value != *name));
        let parameters = self.document.section_mut("parameters").expect("it has been read as a table");
        let at = parameters.iter().position(|(name, _)| name.value == key.value);
        if at.is_none() && !of_prism.contains(&key.value.as_str()) {
            let known = parameters.iter().map(|(name, _)| name.value.as_str()).chain(of_prism);
            return Err(key
                .span
                .error(format!("the sweep has no parameter `{}`", key.value))
                .suggest(&key.value, known));
        }
        self.origins.insert(key.value.clone(), Origin::Override);
        let place = at.filter(|&at| parameters.remove(at).1.is_axis());
        parameters.insert(place.unwrap_or(parameters.len()), (key, value));
        Ok(())
    }
}

const SET_FORMS: &str = "a value is `0.1`, `1,2,5`, `FROM:TO:POINTS` or `FROM:TO:POINTS:log`";

/// The value of a `--set`, as a sweep file would have it.
fn setting(span: Span) -> Result<Item> {
    let range = split(&span, ':');
    let data = match range.len() {
        1 => match split(&span, ',') {
            list if list.len() > 1 => Data::List(list),
            single => return Ok(single[0].clone()),
        },
        3 | 4 => {
            let key = |name: &str| Placed { value: name.into(), span: span.clone() };
            Data::Table(Table(["from", "to", "points", "scale"].map(key).into_iter().zip(range).collect()))
        }
        _ => return Err(span.error("cannot read this value").help(SET_FORMS)),
    };
    Ok(Item::new(data, span))
}

/// Splits outside round brackets.
fn split(span: &Span, separator: char) -> Vec<Item> {
    let (mut depth, mut start) = (0, 0);
    let pieces = span.text().split(|c| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        c == separator && depth == 0
    });
    let item = |piece: &str| {
        start += piece.len() + 1;
        let data = match (piece.trim().parse(), piece.trim().parse::<f64>()) {
            (Ok(integer), _) => Data::Integer(integer),
            (_, Ok(float)) if float.is_finite() && crate::math::underflow(piece.trim()).is_none() => Data::Float(float),
            _ => Data::Text(piece.into()),
        };
        Item::new(data, span.part(start - piece.len() - 1..start - 1))
    };
    pieces.map(item).collect()
}
