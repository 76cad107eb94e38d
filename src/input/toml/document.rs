//! A TOML document in which every key and value knows its place.

use std::borrow::Cow;
use std::sync::Arc;

use toml::de::{DeTable, DeValue};

use super::lenient::to_strict_toml;
use crate::input::grid::TABULATED;
use crate::spec::formula::{Expr, Kind};
use crate::support::error::{Error, Result};
use crate::support::source::{Placed, Span};

#[derive(Clone, Debug)]
pub struct Item {
    pub data: Data,
    pub span: Span,
    /// Whether the value is written with a leading `+`, which parsing drops.
    pub has_plus_sign: bool,
}

#[derive(Clone, Debug)]
pub enum Data {
    Text(String),
    Integer(i128),
    Float(f64),
    Boolean(bool),
    List(Vec<Item>),
    /// A list of numbers that came from a program.
    Numbers(Arc<[f64]>),
    Table(Table),
}

#[derive(Clone, Debug, Default)]
pub struct Table(pub Vec<(Placed<String>, Item)>);

/// Parses the text of the file called `name`.
pub fn parse(name: &str, text: &str) -> Result<Table> {
    let file = Span::whole(name, to_strict_toml(text));
    let table = DeTable::parse(file.text()).map_err(|error| syntax_error(&file, &error))?;
    convert_table(table.get_ref(), &file)
}

fn syntax_error(file: &Span, error: &toml::de::Error) -> Error {
    let place = error.span().unwrap_or(0..0);
    let before = file.part(0..place.start);
    let after = file.part(place.start..file.text().len());
    let before = before.text().rsplit('\n').next().unwrap_or("");
    let after = after.text().lines().next().unwrap_or("");
    let line = format!("{before}{after}");
    let has_decimal_comma =
        line.as_bytes().windows(3).any(|w| w[0].is_ascii_digit() && w[1] == b',' && w[2].is_ascii_digit());
    let error = file.part(place).error(format!("this is not TOML: {}", error.message()));
    match () {
        () if line.contains(char::REPLACEMENT_CHARACTER) => error.help(NOT_UNICODE),
        () if line.contains("(\"") && !line.contains('\'') => {
            error.help("put a formula with quotes in it between single quotes")
        }
        () if line.trim() == "[transition]" => {
            error.help("start each transition with `[[transition]]`, in double brackets")
        }
        () if after.starts_with('[') && before.ends_with(char::is_alphanumeric) => {
            error.help("put a key with an index in quotes: `\"n[i]\" = 1`")
        }
        () if has_decimal_comma => error.help("decimals take a point, not a comma: `0.5`"),
        () => error,
    }
}

/// TOML puts these into whichever table they follow.
const TOP_LEVEL_VALUES: [&str; 8] =
    ["model", "prism", "transition", "initial", "initial_weights", "energy", "samples", "seed"];
const NOT_UNICODE: &str = "this line has bytes that are not UTF-8; save the file as UTF-8";

fn convert_table(table: &DeTable, file: &Span) -> Result<Table> {
    let mut entries = Vec::new();
    for (key, value) in table {
        let name = Placed { value: key.get_ref().to_string(), span: file.part(key.span()) };
        entries.push((key.span().start, (name, convert(value.get_ref(), file.part(value.span()), file)?)));
    }
    entries.sort_by_key(|(start, _)| *start);
    Ok(Table(entries.into_iter().map(|(_, entry)| entry).collect()))
}

fn convert(value: &DeValue, mut span: Span, file: &Span) -> Result<Item> {
    let data = match value {
        DeValue::String(text) if text.contains(char::REPLACEMENT_CHARACTER) => return Err(span.error(NOT_UNICODE)),
        DeValue::String(text) => {
            // Point inside the quotes, so that places in a formula are places in the file.
            let length = span.text().len();
            let quote = if span.text().starts_with("\"\"\"") || span.text().starts_with("'''") { 3 } else { 1 };
            span = span.part(quote..length.saturating_sub(quote).max(quote));
            Data::Text(text.to_string())
        }
        DeValue::Integer(integer) => match i128::from_str_radix(integer.as_str(), integer.radix()) {
            Ok(integer) => Data::Integer(integer),
            Err(_) => return Err(span.error("this integer is too large").help("write it with an exponent, as `1e40`")),
        },
        // A formula can hold what a double cannot.
        DeValue::Float(float) if crate::math::underflow(float.as_str()).is_some() => Data::Text(float.as_str().into()),
        DeValue::Float(float) => match float.as_str().parse::<f64>() {
            Ok(number) if number.is_finite() || !float.as_str().contains(|c: char| c.is_ascii_digit()) => {
                Data::Float(number)
            }
            _ => return Err(span.error("this number is too large for a double")),
        },
        DeValue::Boolean(truth) => Data::Boolean(*truth),
        DeValue::Datetime(_) => return Err(span.error("a date has no meaning here")),
        DeValue::Array(items) => Data::List(
            items.iter().map(|item| convert(item.get_ref(), file.part(item.span()), file)).collect::<Result<_>>()?,
        ),
        DeValue::Table(table) => Data::Table(convert_table(table, file)?),
    };
    Ok(Item::new(data, span))
}

impl Table {
    pub fn get(&self, key: &str) -> Option<&Item> {
        self.0.iter().find(|(name, _)| name.value == key).map(|(_, item)| item)
    }

    pub fn remove(&mut self, key: &str) -> Option<Item> {
        let at = self.0.iter().position(|(name, _)| name.value == key)?;
        Some(self.0.remove(at).1)
    }

    /// The entries of the table under `key`; none if there is no such key.
    pub fn section(&self, key: &str) -> Result<&[(Placed<String>, Item)]> {
        self.get(key).map_or(Ok(&[]), |item| Ok(&item.table()?.0))
    }

    pub fn section_mut(&mut self, key: &str) -> Option<&mut Vec<(Placed<String>, Item)>> {
        match self.0.iter_mut().find(|(name, _)| name.value == key)? {
            (_, Item { data: Data::Table(table), .. }) => Some(&mut table.0),
            _ => None,
        }
    }

    pub fn allow_only(&self, known: &[&str], place: &str) -> Result<()> {
        match self.0.iter().find(|(key, _)| !known.contains(&key.value.as_str())) {
            Some((key, _)) if TOP_LEVEL_VALUES.contains(&key.value.as_str()) => Err(key
                .span
                .error(format!("unknown key `{}` in {place}", key.value))
                .help("move it above the first [table]")),
            Some((key, _)) => Err(key
                .span
                .error(format!("unknown key `{}` in {place}", key.value))
                .suggest(&key.value, known.iter().copied())),
            None => Ok(()),
        }
    }

    pub fn to_json(&self) -> serde_json::Value {
        self.0.iter().map(|(key, item)| (key.value.clone(), item.to_json())).collect()
    }
}

impl Item {
    pub fn new(data: Data, span: Span) -> Self {
        Self { has_plus_sign: span.text().trim_start().starts_with('+'), data, span }
    }

    /// A key that this table, which is a `what`, must have.
    pub fn required(&self, key: &str, what: &str) -> Result<&Item> {
        self.table()?.get(key).ok_or_else(|| self.span.error(format!("this {what} has no `{key}`")))
    }

    pub fn expected(&self, what: &str) -> Error {
        let found = match self.data {
            Data::Text(_) => "text",
            Data::Integer(_) | Data::Float(_) => "a number",
            Data::Boolean(_) => "true or false",
            Data::List(_) => "a list",
            Data::Numbers(_) => "an array",
            Data::Table(_) => "a table",
        };
        self.span.error(format!("expected {what}, found {found}"))
    }

    pub fn table(&self) -> Result<&Table> {
        if let Data::Table(table) = &self.data { Ok(table) } else { Err(self.expected("a table")) }
    }

    /// Those of a list or of a program's array. `what` is what was expected.
    pub fn elements(&self, what: &str) -> Result<Cow<'_, [Item]>> {
        match &self.data {
            Data::List(items) => Ok(items.into()),
            Data::Numbers(numbers) => {
                Ok(numbers.iter().map(|&it| Self::new(Data::Float(it), self.span.clone())).collect())
            }
            _ => Err(self.expected(what)),
        }
    }

    pub fn text(&self) -> Result<&str> {
        if let Data::Text(text) = &self.data { Ok(text) } else { Err(self.expected("text in quotes")) }
    }

    pub fn state_name(&self) -> Result<Placed<String>> {
        let value = match &self.data {
            Data::Text(text) if text.is_empty() => return Err(self.span.error("a state needs a name")),
            Data::Text(text) => text.clone(),
            Data::Integer(integer) => integer.to_string(),
            _ => return Err(self.expected("the name of a state")),
        };
        Ok(Placed { value, span: self.span.clone() })
    }

    pub fn formula(&self) -> Result<Expr> {
        let number = match self.data {
            Data::Text(ref text) => return Expr::parse(text, &self.span),
            Data::Integer(integer) => integer as f64,
            Data::Float(float) => float,
            Data::Boolean(truth) => f64::from(u8::from(truth)),
            _ => return Err(self.expected("a number or a formula")),
        };
        Ok(Expr { kind: Kind::Number(number), span: self.span.clone() })
    }

    pub fn is_axis(&self) -> bool {
        matches!(self.data, Data::List(_) | Data::Numbers(_) | Data::Table(_))
    }

    fn to_json(&self) -> serde_json::Value {
        let number = |&number: &f64| -> serde_json::Value {
            if number.is_finite() { number.into() } else { crate::math::text(number).into() }
        };
        match &self.data {
            Data::Text(text) => text.as_str().into(),
            Data::Integer(integer) => {
                serde_json::Number::from_i128(*integer).map_or((*integer as f64).into(), Into::into)
            }
            Data::Float(float) => number(float),
            // A record is written again with each checkpoint.
            Data::Numbers(numbers) if numbers.len() as u64 > TABULATED => {
                let digest = xxhash_rust::xxh3::xxh3_128(bytemuck::cast_slice(numbers));
                serde_json::json!({ "values": numbers.len(), "digest": format!("{digest:032x}") })
            }
            Data::Numbers(numbers) => numbers.iter().map(number).collect(),
            Data::Boolean(truth) => (*truth).into(),
            Data::List(items) => items.iter().map(Self::to_json).collect(),
            Data::Table(table) => table.to_json(),
        }
    }
}
