//! Decides what kind of picture a table and a request call for.

use super::Request;
use super::scale::{Warp, label};
use crate::support::error::{Error, Result};
use crate::table::record::{Dimension, Spacing};

/// A second axis this short is drawn as a family of curves by default, and one up to the next limit on request.
const SHORT_AXIS: u64 = 8;
const MOST_CURVES: u64 = 24;

/// A regular axis of the sweep.
#[derive(Clone)]
pub struct Axis {
    pub column: usize,
    pub length: u64,
    pub is_log: bool,
    /// Sorted and distinct, for an axis that was a list.
    list: Vec<f64>,
    pub ends: [f64; 2],
}

pub struct Slice {
    pub column: usize,
    pub values: Vec<f64>,
    /// Halfway to the neighbours of each.
    bounds: Vec<[f64; 2]>,
}

pub struct Curves {
    /// The axis that each curve runs along.
    pub along: Axis,
    pub family: Option<Axis>,
    pub x: usize,
    pub ys: Vec<usize>,
}

pub enum Kind {
    Heat { x: Axis, y: Axis, z: usize },
    Curves(Curves),
    Scatter { x: usize, y: usize, z: Option<usize> },
}

pub struct Choice {
    pub kind: Kind,
    pub slices: Vec<Slice>,
    /// The swept columns that have a log scale of their own.
    pub log_columns: Vec<usize>,
}

impl Axis {
    fn new(column: usize, length: u64, is_log: bool, spacing: &Spacing) -> Option<Self> {
        let mut list = match *spacing {
            Spacing::Even { first, last } if first == last => vec![first],
            Spacing::Even { first, last } => {
                return Some(Self {
                    column,
                    length,
                    is_log,
                    list: Vec::new(),
                    ends: [first.min(last), first.max(last)],
                });
            }
            Spacing::List(ref values) => values.clone(),
            Spacing::Unlisted | Spacing::Scattered => return None,
        };
        list.sort_by(f64::total_cmp);
        list.dedup();
        let low = *list.first()?;
        let middle = list[list.len() / 2];
        let high = *list.last()?;
        // A list such as 0.01, 0.1, 1, 10 is a log axis in all but name.
        let is_log = list.len() > 2 && low > 0.0 && high >= 50.0 * low && middle < 0.25 * high;
        Some(Self { column, length: list.len() as u64, is_log, list, ends: [low, high] })
    }

    /// The values in rising order. Positions between whole numbers lie between them, and those beyond the ends beyond.
    pub fn value(&self, position: f64) -> f64 {
        let warp = Warp { is_log: self.is_log };
        let last = (self.length - 1).max(1) as f64;
        let (ends, fraction) = match self.list.len() {
            0 | 1 => (self.ends, position / last),
            _ => {
                let below = position.floor().clamp(0.0, last - 1.0);
                ([self.list[below as usize], self.list[below as usize + 1]], position - below)
            }
        };
        warp.undo(warp.apply(ends[0]) * (1.0 - fraction) + warp.apply(ends[1]) * fraction)
    }

    /// The position of the nearest value.
    pub fn position(&self, value: f64) -> u64 {
        let warp = Warp { is_log: self.is_log };
        let [low, high] = self.ends.map(|end| warp.apply(end));
        let position = match self.list.len() {
            0 => (warp.apply(value) - low) / (high - low) * (self.length - 1) as f64,
            _ => {
                let above = self.list.partition_point(|&known| known < value) as f64;
                if value < self.value(above - 0.5) { above - 1.0 } else { above }
            }
        };
        (position.round() as u64).min(self.length - 1)
    }
}

impl Kind {
    /// Those along x, along y, and in colour.
    pub fn columns(&self) -> [Vec<usize>; 3] {
        match self {
            Self::Heat { x, y, z } => [x.column, y.column, *z].map(|column| vec![column]),
            Self::Curves(curves) => [vec![curves.x], curves.ys.clone(), curves.ys.clone()],
            Self::Scatter { x, y, z } => [vec![*x], vec![*y], Vec::from_iter(*z)],
        }
    }
}

impl Slice {
    pub fn contains(&self, value: f64) -> bool {
        self.bounds.iter().any(|[low, high]| (low..=high).contains(&&value))
    }
}

impl Choice {
    pub fn new(names: &[String], dimensions: &[Dimension], request: &Request) -> Result<Self> {
        let column = |name: &str| {
            let unknown = || {
                Error::input(format!("the table has no column `{name}`"))
                    .suggest(name, names.iter().map(String::as_str))
            };
            names.iter().position(|known| known == name).ok_or_else(unknown)
        };
        let mut axes = Vec::new();
        let mut scattered = Vec::new();
        let mut log_columns = Vec::new();
        let mut swept = 0;
        for (dimension, parameter) in dimensions
            .iter()
            .flat_map(|dimension| dimension.parameters.iter().map(move |parameter| (dimension, parameter)))
        {
            let index = column(&parameter.name)?;
            let axis = Axis::new(index, dimension.length.max(1), parameter.is_log, &parameter.spacing);
            log_columns.extend(axis.as_ref().map_or(parameter.is_log, |axis| axis.is_log).then_some(index));
            scattered.extend((axis.is_none() && dimension.length > 1).then_some(index));
            axes.extend(axis);
            swept += 1;
        }
        let slices = request.at.iter().map(|assignment| slice(assignment, names, &mut axes)).collect::<Result<_>>()?;
        axes.retain(|axis| axis.length > 1);

        let listed = request.y.iter().flat_map(|list| {
            if names.contains(list) { vec![list.as_str()] } else { list.split(',').map(str::trim).collect() }
        });
        let wish = Wish {
            names,
            x: request.x.as_deref().map(column).transpose()?,
            ys: listed.map(column).collect::<Result<_>>()?,
            z: request.z.as_deref().map(column).transpose()?,
            first_output: (swept < names.len())
                .then_some(swept)
                .ok_or_else(|| Error::input("the table has no outputs to draw"))?,
        };
        let kind = if scattered.is_empty() { wish.on_grid(axes)? } else { wish.scattered(&scattered, &axes)? };
        Ok(Self { kind, slices, log_columns })
    }
}

/// Narrows an axis down to the values nearest those given.
fn slice(assignment: &str, names: &[String], axes: &mut [Axis]) -> Result<Slice> {
    let numbers =
        |list: &str| list.split(',').map(|value| value.trim().parse::<f64>().ok()).collect::<Option<Vec<_>>>();
    let parsed = assignment.split_once('=').and_then(|(name, list)| Some((name.trim(), numbers(list)?)));
    let (name, wanted) =
        parsed.ok_or_else(|| Error::input(format!("cannot read `--at {assignment}`: expected NAME=VALUE")))?;
    let Some(index) = axes.iter().position(|axis| names[axis.column] == name) else {
        let known = axes.iter().map(|axis| names[axis.column].as_str());
        return Err(Error::input(format!("`{name}` is not an axis that can be sliced")).suggest(name, known));
    };
    let axis = &axes[index];
    let [low, high] = axes[index].ends;
    let around = |position: f64| [axis.value(position - 0.5), axis.value(position + 0.5)];
    let least = around(0.0)[0].min(low);
    let most = around(axis.length as f64 - 1.0)[1].max(high);
    if wanted.iter().any(|value| !(least..=most).contains(value)) {
        let range = format!("from {} to {}", label(low), label(high));
        return Err(Error::input(format!("`--at {assignment}` is outside the axis, which runs {range}"))
            .help("several values go in one `--at`, with commas between"));
    }
    let positions = wanted.into_iter().map(|value| axis.position(value) as f64);
    let (values, mut bounds): (Vec<_>, Vec<_>) =
        positions.map(|position| (axis.value(position), around(position))).unzip();
    if axis.length == 1 {
        bounds = vec![[f64::NEG_INFINITY, f64::INFINITY]];
    }
    let column = axis.column;
    let narrowed = Axis::new(axis.column, 0, false, &Spacing::List(values.clone()));
    axes[index] = narrowed.unwrap_or_else(|| axis.clone());
    Ok(Slice { column, values, bounds })
}

/// The columns that were asked for.
struct Wish<'a> {
    names: &'a [String],
    x: Option<usize>,
    ys: Vec<usize>,
    z: Option<usize>,
    first_output: usize,
}

impl Wish<'_> {
    fn is_named(&self, axis: &Axis) -> bool {
        self.x == Some(axis.column) || self.ys.contains(&axis.column)
    }

    fn must_fix(&self, surplus: &[Axis]) -> Error {
        let names: Vec<&str> = surplus.iter().map(|axis| self.names[axis.column].as_str()).collect();
        let options =
            surplus.iter().zip(&names).map(|(axis, name)| format!("--at {name}={}", crate::math::text(axis.ends[0])));
        Error::input(format!("this picture has no room for every axis: fix `{}` at one value", names.join("` and `")))
            .help(format!("for example `{}`", options.collect::<Vec<_>>().join(" ")))
    }

    fn scattered(&self, scattered: &[usize], axes: &[Axis]) -> Result<Kind> {
        let surplus: Vec<Axis> =
            axes.iter().filter(|axis| !self.is_named(axis) && self.z != Some(axis.column)).cloned().collect();
        match (&self.ys[..], scattered) {
            _ if !surplus.is_empty() => Err(self.must_fix(&surplus)),
            ([], &[x, y]) if self.x.is_none() => Ok(Kind::Scatter { x, y, z: self.z.or(Some(self.first_output)) }),
            ([] | [_], _) => Ok(Kind::Scatter {
                x: self.x.unwrap_or(scattered[0]),
                y: self.ys.first().copied().unwrap_or(self.first_output),
                z: self.z,
            }),
            _ => Err(Error::input("a scatter plot takes one `--y`")),
        }
    }

    fn on_grid(&self, mut axes: Vec<Axis>) -> Result<Kind> {
        // The axis of x first, then that of y, then the long ones in the order of the sweep.
        axes.sort_by_key(|axis| (self.x != Some(axis.column), !self.is_named(axis), axis.length <= SHORT_AXIS));
        let is_axis = |column: &usize| axes.iter().any(|axis| axis.column == *column);
        let suits_heat = self.x.iter().chain(&self.ys).all(is_axis) && self.ys.len() <= 1;
        match &axes[..] {
            [] => Err(Error::input("there is a single point, and so nothing to draw")
                .help("sweep a parameter, for example with `--set NAME=0:1:100`")),
            [along] => Ok(self.curves(along, None)),
            [a, b] if suits_heat && (b.length > SHORT_AXIS || self.z.is_some() || !self.ys.is_empty()) => {
                let (x, y) = if self.x.is_none() && self.ys.contains(&a.column) { (b, a) } else { (a, b) };
                Ok(Kind::Heat { x: x.clone(), y: y.clone(), z: self.z.unwrap_or(self.first_output) })
            }
            [a, b] => {
                let (along, family) = if !self.is_named(a) && a.length < b.length { (b, a) } else { (a, b) };
                let too_many = || {
                    self.must_fix(std::slice::from_ref(family)).help(format!("up to {MOST_CURVES} values, as in `--at NAME=1,2,5`, give a family of curves; `--z COLUMN` gives a heat map"))
                };
                if family.length > MOST_CURVES { Err(too_many()) } else { Ok(self.curves(along, Some(family))) }
            }
            [_, _, surplus @ ..] => Err(self.must_fix(surplus)),
        }
    }

    fn curves(&self, along: &Axis, family: Option<&Axis>) -> Kind {
        let ys = if self.ys.is_empty() { vec![self.z.unwrap_or(self.first_output)] } else { self.ys.clone() };
        Kind::Curves(Curves { along: along.clone(), family: family.cloned(), x: self.x.unwrap_or(along.column), ys })
    }
}
