//! Between a document and the keys that a program gives. Those have no file, so a value's place is its path of keys.

use rustc_hash::FxHashSet;

use super::document::{Data, Item, Table};
use crate::input::Value;
use crate::support::cancel::checkpoint;
use crate::support::error::{Error, Result};
use crate::support::source::{Placed, Span};

/// No sweep comes near it, and it bounds the recursion.
const MOST_DEPTH: usize = 16;
/// Of a list or a table, a message shows about this many bytes.
const SHOWN: usize = 100;

/// `path` is such as `transition[2].count`, and empty at the top.
pub fn table(entries: &[(String, Value)], path: &str, depth: usize) -> Result<Table> {
    let mut table = Table::default();
    let mut seen = FxHashSet::default();
    for (key, value) in entries {
        let path = if path.is_empty() { key.clone() } else { format!("{path}.{key}") };
        let name = Placed { value: key.clone(), span: Span::whole(&path, key) };
        if !seen.insert(key) {
            return Err(name.span.error("this key is given twice"));
        }
        table.0.push((name, item(value, &path, depth + 1)?));
    }
    Ok(table)
}

fn item(value: &Value, path: &str, depth: usize) -> Result<Item> {
    checkpoint();
    if depth > MOST_DEPTH {
        return Err(Error::input(format!("{path} nests deeper than the limit of {MOST_DEPTH}")));
    }
    let data = match value {
        Value::Text(text) => return Ok(Item::new(Data::Text(text.clone()), Span::whole(path, text))),
        Value::Integer(integer) => Data::Integer(*integer),
        Value::Float(float) => Data::Float(*float),
        Value::Boolean(truth) => Data::Boolean(*truth),
        Value::Numbers(numbers) => Data::Numbers(numbers.clone()),
        Value::Table(entries) => Data::Table(table(entries, path, depth)?),
        Value::List(values) => {
            let mut items = Vec::new();
            for (index, value) in values.iter().enumerate() {
                items.push(item(value, &format!("{path}[{index}]"), depth + 1)?);
            }
            Data::List(items)
        }
    };
    let shown = shown(&data);
    Ok(Item::new(data, Span::whole(path, shown)))
}

/// As a sweep file would have it.
fn shown(data: &Data) -> String {
    let inner = |item: &Item| match &item.data {
        Data::Text(_) => shown(&item.data),
        _ => item.span.text().into(),
    };
    match data {
        Data::Text(text) => format!("{text:?}"),
        Data::Integer(integer) => integer.to_string(),
        Data::Float(float) if float.fract() == 0.0 => format!("{float:?}"),
        Data::Float(float) => crate::math::text(*float),
        Data::Boolean(truth) => truth.to_string(),
        Data::Numbers(numbers) => format!("[{}]", first_few(numbers.iter().map(|&number| crate::math::text(number)))),
        Data::List(items) => format!("[{}]", first_few(items.iter().map(inner))),
        Data::Table(table) => {
            let entries = table.0.iter().map(|(key, item)| format!("{} = {}", key.value, inner(item)));
            format!("{{ {} }}", first_few(entries))
        }
    }
}

fn first_few(parts: impl Iterator<Item = String>) -> String {
    let mut text = String::new();
    for part in parts {
        if text.len() > SHOWN {
            return text + ", ...";
        }
        text += if text.is_empty() { "" } else { ", " };
        text += &part;
    }
    text
}

pub fn entries(table: &Table) -> Vec<(String, Value)> {
    table.0.iter().map(|(key, item)| (key.value.clone(), value(item))).collect()
}

fn value(item: &Item) -> Value {
    match &item.data {
        Data::Text(text) => Value::Text(text.clone()),
        Data::Integer(integer) => Value::Integer(*integer),
        Data::Float(float) => Value::Float(*float),
        Data::Boolean(truth) => Value::Boolean(*truth),
        Data::Numbers(numbers) => Value::Numbers(numbers.clone()),
        Data::List(items) => Value::List(items.iter().map(value).collect()),
        Data::Table(table) => Value::Table(entries(table)),
    }
}
