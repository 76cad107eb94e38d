//! The values that one parameter takes.

use super::document::{Data, Item, Table};
use crate::math::random::Random;
use crate::math::{Real, Wide, elementary};
use crate::support::error::{Result, grouped};

pub const MAX_POINTS: u64 = 1_000_000_000_000;

/// Evaluates a number or a constant formula.
pub type Constants<'a> = &'a dyn Fn(&Item) -> Result<f64>;

pub enum Axis {
    List(Vec<f64>),
    /// Steps are kept at high precision, so that each value is the double nearest the decimal it stands for.
    Linear {
        first: Wide<2>,
        step: Wide<2>,
        last: f64,
        len: u64,
    },
    Log {
        first: Wide<2>,
        ratio: Wide<2>,
        len: u64,
    },
    /// Its length is the sweep's `samples`.
    Random {
        low: f64,
        high: f64,
        log: bool,
        stream: Random,
    },
}

impl Axis {
    /// Reads a list or a table; `stream` is what a random axis draws from.
    pub fn read(item: &Item, constant: Constants, stream: Random) -> Result<Self> {
        let table = match &item.data {
            Data::List(items) => return Self::list(item, items, constant),
            _ => item.table()?,
        };
        table.allow_only(&["from", "to", "points", "step", "scale", "uniform", "log_uniform"], "an axis")?;
        match table.get("uniform").or(table.get("log_uniform")) {
            Some(_) if table.0.len() > 1 => {
                Err(item.span.error("a random axis has one key: `uniform` or `log_uniform`"))
            }
            Some(ends) => Self::random(ends, table.get("uniform").is_none(), constant, stream),
            None => Self::range(item, table, constant),
        }
    }

    fn list(list: &Item, items: &[Item], constant: Constants) -> Result<Self> {
        if items.is_empty() {
            return Err(list.span.error("an axis needs at least one value"));
        }
        // In `[0,5, 1,5]` the spaces show that every other comma is a decimal comma.
        let is_tight = |pair: &[Item]| {
            let (a, b) = (&pair[0].span, &pair[1].span);
            a.to(b).text().len() == a.text().len() + b.text().len() + 1 && !a.to(b).text().contains(['.', 'e'])
        };
        let alternates = || items.windows(2).enumerate().all(|(i, pair)| is_tight(pair) == (i % 2 == 0));
        if items.len() >= 4 && items.len().is_multiple_of(2) && alternates() {
            return Err(list
                .span
                .error("these look like decimal commas")
                .help("write `0.5`, or put a space after every comma"));
        }
        Ok(Self::List(items.iter().map(constant).collect::<Result<_>>()?))
    }

    fn random(ends: &Item, log: bool, constant: Constants, stream: Random) -> Result<Self> {
        let (Data::List(items), true) = (&ends.data, matches!(&ends.data, Data::List(items) if items.len() == 2))
        else {
            return Err(ends.span.error("expected the two ends of the range, as `[0, 2]`"));
        };
        let (low, high) = (end(&items[0], log, constant)?, end(&items[1], log, constant)?);
        if low > high {
            return Err(ends.span.error("the lower end of the range must come first"));
        }
        Ok(Self::Random { low, high, log, stream })
    }

    fn range(item: &Item, table: &Table, constant: Constants) -> Result<Self> {
        let log = match table.get("scale").map(|scale| (scale, scale.text())) {
            None | Some((_, Ok("linear"))) => false,
            Some((_, Ok("log"))) => true,
            Some((scale, name)) => return Err(scale.span.error("unknown scale").suggest(name?, ["linear", "log"])),
        };
        let required = |key: &str| table.get(key).ok_or_else(|| item.span.error(format!("this axis has no `{key}`")));
        let first = decimal(end(required("from")?, log, constant)?);
        let last = decimal(end(required("to")?, log, constant)?);
        match (table.get("points"), table.get("step")) {
            (Some(points), None) => {
                let len = count(points, constant)?;
                if len == 1 && first != last {
                    return Err(points
                        .span
                        .error("one point cannot include both ends")
                        .help("write a single value, or a list"));
                }
                let steps = Wide::from((len - 1).max(1) as f64);
                Ok(match log {
                    true => Self::Log { first, ratio: ((last / first).log() / steps).exp(), len },
                    false => Self::Linear { first, step: (last - first) / steps, last: last.to_f64(), len },
                })
            }
            (None, Some(step)) if log => Err(step.span.error("a log axis takes `points`, not `step`")),
            (None, Some(item)) => {
                let step = decimal(end(item, false, constant)?);
                // The slack keeps the last point where the step is a rounded number, such as pi/10.
                let steps = (((last - first) / step).to_f64() + 1e-9).floor();
                if step == Wide::ZERO || steps < 0.0 {
                    return Err(item.span.error("this step does not lead from `from` to `to`"));
                } else if steps >= MAX_POINTS as f64 {
                    return Err(item.span.error(too_many()));
                }
                Ok(Self::Linear { first, step, last: (first + step * steps.into()).to_f64(), len: steps as u64 + 1 })
            }
            _ => Err(item.span.error("an axis with `from` and `to` needs either `points` or `step`")),
        }
    }

    /// `None` for a random axis.
    pub fn len(&self) -> Option<u64> {
        match self {
            Self::List(values) => Some(values.len() as u64),
            Self::Linear { len, .. } | Self::Log { len, .. } => Some(*len),
            Self::Random { .. } => None,
        }
    }

    /// The values from the `start`-th on.
    pub fn fill(&self, start: u64, out: &mut [f64]) {
        match *self {
            Self::List(ref values) => out.copy_from_slice(&values[start as usize..][..out.len()]),
            Self::Linear { first, step, last, len } => {
                // An end far smaller than the other would be lost in the sum.
                let value = |i: u64| if i + 1 == len { last } else { (first + step * (i as f64).into()).to_f64() };
                out.iter_mut().zip(start..).for_each(|(x, i)| *x = value(i));
            }
            Self::Log { first, ratio, .. } => {
                let mut value = first * ratio.powi(start);
                out.iter_mut().for_each(|x| (*x, value) = (value.to_f64(), value * ratio));
            }
            Self::Random { low, high, log, stream } => {
                let (a, b) = if log { (elementary::log(low), elementary::log(high)) } else { (low, high) };
                for (x, i) in out.iter_mut().zip(start..) {
                    let unit = stream.fork(i).unit();
                    let drawn = a * (1.0 - unit) + b * unit;
                    *x = if log { elementary::exp(drawn) } else { drawn }.clamp(low, high);
                }
            }
        }
    }
}

pub fn too_many() -> String {
    format!("the sweep has more points than the limit of {}", grouped(MAX_POINTS))
}

/// A number of points.
pub fn count(item: &Item, constant: Constants) -> Result<u64> {
    match constant(item)? {
        count if count > MAX_POINTS as f64 => Err(item.span.error(too_many())),
        count if count >= 1.0 && count.fract() == 0.0 => Ok(count as u64),
        _ => Err(item.span.error("a number of points must be a positive whole number")),
    }
}

fn end(item: &Item, log: bool, constant: Constants) -> Result<f64> {
    match constant(item)? {
        value if !value.is_finite() => Err(item.span.error("this must be a finite number")),
        value if log && value <= 0.0 => Err(item.span.error("the ends of a log axis must be positive")),
        value => Ok(value),
    }
}

/// The shortest decimal that reads as `x`, which is what the user typed.
fn decimal(x: f64) -> Wide<2> {
    let text = format!("{:e}", x.abs());
    let (digits, exponent) = text.split_once('e').unwrap_or((&text, "0"));
    let digits: Vec<f64> = digits.chars().filter_map(|c| c.to_digit(10)).map(f64::from).collect();
    let ten = Wide::from(10.0);
    let whole = digits.iter().fold(Wide::ZERO, |sum, &digit| sum * ten + digit.into());
    let exponent = exponent.parse::<i64>().unwrap_or(0) + 1 - digits.len() as i64;
    let scale = ten.powi(exponent.unsigned_abs());
    (if exponent < 0 { whole / scale } else { whole * scale }) * x.signum().into()
}
