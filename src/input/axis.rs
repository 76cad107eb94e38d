//! The values that one parameter takes.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::math::random::Random;
use crate::math::{Real, Wide, elementary};
use crate::spec::formula::{Expr, Kind};
use crate::spec::parameters::{Origin, Parameter, Spacing, Values};
use crate::spec::scope::Scope;
use crate::support::error::{Error, Result, grouped};

pub const MAX_POINTS: u64 = 1_000_000_000_000;
/// In steps. It keeps the last point where the step is a rounded number, such as pi/10.
const STEP_SLACK: f64 = 1e-9;

pub enum Axis {
    List(Vec<f64>),
    /// A list that came from a program, and may be far longer than any in a file.
    Array(Arc<[f64]>),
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
    /// `None` for a value that is fixed or searched. `stream` is what a random axis draws from.
    pub fn new(values: &Values, constants: &Constants, stream: Random) -> Result<Option<Self>> {
        Ok(Some(match values {
            Values::Fixed(_) | Values::Searched(_) => return Ok(None),
            Values::List(formulas) => {
                // A formula could tell the two zeros apart, and a table has only one.
                Self::List(formulas.iter().map(|formula| Ok(constants.value(formula)? + 0.0)).collect::<Result<_>>()?)
            }
            Values::Numbers(numbers) => Self::Array(numbers.iter().map(|number| number + 0.0).collect()),
            Values::Range { from, to, spacing } => Self::range(from, to, spacing, constants)?,
            Values::Random { low, high, is_log, place } => {
                let low = constants.end(low, *is_log)?;
                let high = constants.end(high, *is_log)?;
                if low > high {
                    return Err(place.error("the lower end of the range must come first"));
                }
                Self::Random { low, high, log: *is_log, stream }
            }
        }))
    }

    fn range(from: &Expr, to: &Expr, spacing: &Spacing, constants: &Constants) -> Result<Self> {
        let is_log = matches!(spacing, Spacing::LogPoints(_));
        let first = decimal(constants.end(from, is_log)?);
        let last = decimal(constants.end(to, is_log)?);
        match spacing {
            Spacing::Points(points) | Spacing::LogPoints(points) => {
                let len = constants.count(points)?;
                if len == 1 && first != last {
                    let error = points.span.error("one point cannot include both ends");
                    return Err(error.help("write a single value, or a list"));
                }
                let steps = Wide::from((len - 1).max(1) as f64);
                Ok(match is_log {
                    true => Self::Log { first, ratio: ((last / first).log() / steps).exp(), len },
                    false => Self::Linear { first, step: (last - first) / steps, last: last.to_f64(), len },
                })
            }
            Spacing::Step(formula) => {
                let step = decimal(constants.end(formula, false)?);
                let steps = (((last - first) / step).to_f64() + STEP_SLACK).floor();
                if step == Wide::ZERO || steps < 0.0 {
                    return Err(formula.span.error("this step does not lead from `from` to `to`"));
                } else if steps >= MAX_POINTS as f64 {
                    return Err(formula.span.error(too_many()));
                }
                Ok(Self::Linear { first, step, last: (first + step * steps.into()).to_f64(), len: steps as u64 + 1 })
            }
        }
    }

    /// `None` for a random axis.
    pub fn len(&self) -> Option<u64> {
        match self {
            Self::List(values) => Some(values.len() as u64),
            Self::Array(values) => Some(values.len() as u64),
            Self::Linear { len, .. } | Self::Log { len, .. } => Some(*len),
            Self::Random { .. } => None,
        }
    }

    /// The values from the `start`-th on.
    pub fn fill(&self, start: u64, out: &mut [f64]) {
        match *self {
            Self::List(ref values) => out.copy_from_slice(&values[start as usize..][..out.len()]),
            Self::Array(ref values) => out.copy_from_slice(&values[start as usize..][..out.len()]),
            Self::Linear { first, step, last, len } => {
                // An end far smaller than the other would be lost in the sum.
                let value = |i: u64| if i + 1 == len { last } else { (first + step * (i as f64).into()).to_f64() };
                for (x, i) in out.iter_mut().zip(start..) {
                    *x = value(i);
                }
            }
            Self::Log { first, ratio, .. } => {
                let mut value = first * ratio.powi(start);
                for x in out.iter_mut() {
                    (*x, value) = (value.to_f64(), value * ratio);
                }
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

/// The fixed parameters, which are all that the formulas of an axis may use.
pub struct Constants(Scope);

impl Constants {
    /// They may use each other, in any order.
    pub fn new(parameters: &[&Parameter]) -> Result<Self> {
        let following = following_others(parameters);
        let standing = parameters.iter().filter(|parameter| !following.contains(parameter.name.value.as_str()));
        let fixed = standing.filter_map(|parameter| Some((parameter.name.clone(), parameter.fixed_formula()?.clone())));
        let mut scope = Scope::default();
        scope.define(fixed.collect(), &[]).map_err(only_constants)?;
        Ok(Self(scope))
    }

    pub fn value(&self, formula: &Expr) -> Result<f64> {
        if let Kind::Number(number) = formula.kind {
            return Ok(number);
        }
        self.0.check(formula).map_err(only_constants)?;
        let value = self.0.constants([formula], 0)?[0].expect("there are no inputs to depend on");
        if value.order().is_some() && (value.to_f64() == 0.0 || value.to_f64().is_infinite()) {
            let error = formula.span.error(format!("this is {value}, which is beyond what a table's column can hold"));
            return Err(error.help("sweep its logarithm, and write the value itself under [definitions]"));
        }
        Ok(value.to_f64())
    }

    /// A number of points.
    pub fn count(&self, formula: &Expr) -> Result<u64> {
        match self.value(formula)? {
            count if count > MAX_POINTS as f64 => Err(formula.span.error(too_many())),
            count if count >= 1.0 && count.fract() == 0.0 => Ok(count as u64),
            _ => Err(formula.span.error("a number of points must be a positive whole number")),
        }
    }

    fn end(&self, formula: &Expr, is_log: bool) -> Result<f64> {
        match self.value(formula)? {
            value if !value.is_finite() => Err(formula.span.error("this must be a finite number")),
            value if is_log && value <= 0.0 => Err(formula.span.error("the ends of a log axis must be positive")),
            value => Ok(value),
        }
    }
}

/// The constants of a PRISM model that are defined, in the end, from something that is not fixed.
fn following_others<'a>(parameters: &[&'a Parameter]) -> FxHashSet<&'a str> {
    let mut fixed = FxHashSet::default();
    let mut users: FxHashMap<&str, Vec<&str>> = FxHashMap::default();
    for parameter in parameters {
        let Some(formula) = parameter.fixed_formula() else { continue };
        fixed.insert(parameter.name.value.as_str());
        for used in formula.parts().filter_map(Expr::as_name).filter(|_| parameter.origin == Origin::Prism) {
            users.entry(used).or_default().push(&parameter.name.value);
        }
    }
    let mut pending: Vec<&str> = users.keys().copied().filter(|name| !fixed.contains(name)).collect();
    let mut following = FxHashSet::default();
    while let Some(name) = pending.pop() {
        pending.extend(users.get(name).into_iter().flatten().filter(|&&user| following.insert(user)));
    }
    following
}

fn only_constants(error: Error) -> Error {
    error.note("a parameter can use fixed parameters only; other formulas belong in [definitions]")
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
