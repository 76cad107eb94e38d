//! From values to fractions of an axis, and the ticks along it.

use crate::support::error::{Error, Result};

/// What makes a scale even.
#[derive(Clone, Copy)]
pub struct Warp {
    pub is_log: bool,
}

impl Warp {
    pub fn apply(self, value: f64) -> f64 {
        if self.is_log { value.log10() } else { value }
    }

    pub fn undo(self, warped: f64) -> f64 {
        if self.is_log { 10f64.powf(warped) } else { warped }
    }
}

/// The range of the values that a scale can show.
#[derive(Clone, Copy)]
pub struct Extent {
    pub warp: Warp,
    pub low: f64,
    pub high: f64,
}

impl Extent {
    pub fn new(is_log: bool) -> Self {
        Self { warp: Warp { is_log }, low: f64::INFINITY, high: f64::NEG_INFINITY }
    }

    pub fn can_show(&self, value: f64) -> bool {
        value.is_finite() && (value > 0.0 || !self.warp.is_log)
    }

    pub fn include(&mut self, value: f64) {
        if self.can_show(value) {
            (self.low, self.high) = (self.low.min(value), self.high.max(value));
        }
    }

    /// `margin` is the part of the range left free at each end, unless `limits` are given.
    pub fn scale(&self, name: &str, limits: Option<[f64; 2]>, margin: f64) -> Result<Scale> {
        let [low, high] = limits.unwrap_or([self.low, self.high]).map(|end| self.warp.apply(end));
        if !(low.is_finite() && high.is_finite()) {
            let kind = if self.warp.is_log { "positive values, which a log scale needs" } else { "finite values" };
            return Err(Error::input(format!(
                "`{name}` has no {kind}{}",
                if limits.is_some() { ", at its limits" } else { "" }
            )));
        }
        let room = match high - low {
            _ if limits.is_some() => 0.0,
            // A constant, give or take rounding.
            span if span <= 1e-11 * high.abs() => {
                if high == 0.0 || self.warp.is_log {
                    1.0
                } else {
                    0.1 * high.abs()
                }
            }
            span => margin * span,
        };
        Ok(Scale { name: name.into(), warp: self.warp, low: low - room, high: high + room })
    }
}

#[derive(Clone)]
pub struct Scale {
    pub name: String,
    pub warp: Warp,
    /// Warped.
    pub low: f64,
    pub high: f64,
}

pub struct Tick {
    pub fraction: f64,
    /// Empty for a minor tick.
    pub label: String,
}

impl Scale {
    pub fn fraction(&self, value: f64) -> f64 {
        (self.warp.apply(value) - self.low) / (self.high - self.low)
    }

    pub fn value(&self, fraction: f64) -> f64 {
        self.warp.undo(self.low + fraction * (self.high - self.low))
    }

    /// The ticks, and any power of ten that has been taken out of their labels, as a suffix for the name.
    pub fn ticks(&self) -> (Vec<Tick>, String) {
        let (mut ticks, factor) = if self.warp.is_log && self.high - self.low >= 1.0 {
            (self.decades(), String::new())
        } else {
            self.round_numbers()
        };
        ticks.retain(|tick| (-1e-9..=1.0 + 1e-9).contains(&tick.fraction));
        (ticks, factor)
    }

    fn decades(&self) -> Vec<Tick> {
        let span = self.high - self.low;
        let mut ticks = Vec::new();
        let stride =
            [1, 2, 3, 5, 10, 20, 50].into_iter().find(|&stride| span <= 8.0 * f64::from(stride)).unwrap_or(100);
        for power in (self.low.floor() as i32..=self.high.ceil() as i32).filter(|power| power % stride == 0) {
            for digit in 1..if stride == 1 { 10 } else { 2 } {
                let value = f64::from(digit) * 10f64.powi(power);
                let label = match digit {
                    1 if self.low < -3.5 || self.high > 4.5 => format!("10{}", superscript(power)),
                    1 => label(value),
                    2 | 5 if span < 2.0 => label(value),
                    _ => String::new(),
                };
                ticks.push(Tick { fraction: self.fraction(value), label });
            }
        }
        ticks
    }

    fn round_numbers(&self) -> (Vec<Tick>, String) {
        let low = self.value(0.0);
        let high = self.value(1.0);
        let rough = (high - low) / 8.0;
        let unit = 10f64.powf(rough.log10().floor());
        let step = unit * [1.0, 2.0, 5.0].into_iter().find(|multiple| multiple * unit >= rough).unwrap_or(10.0);
        let magnitude = low.abs().max(high.abs()).log10().floor() as i32;
        let power = if (-2..=4).contains(&magnitude) { 0 } else { magnitude };
        let decimals = (f64::from(power) - (step.log10() + 1e-9).floor()).clamp(0.0, 15.0) as usize;
        let tick = |index: i32| {
            let value = ((low / step - 1e-9).ceil() + f64::from(index)) * step + 0.0;
            Tick {
                fraction: self.fraction(value),
                label: format!("{:.decimals$}", value / 10f64.powi(power)).replace('-', "−"),
            }
        };
        ((0..10).map(tick).collect(), if power == 0 { String::new() } else { format!("  (×10{})", superscript(power)) })
    }
}

fn superscript(power: i32) -> String {
    let raised = |c: char| c.to_digit(10).and_then(|digit| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(digit as usize)).unwrap_or('⁻');
    power.to_string().chars().map(raised).collect()
}

/// A number to four significant digits.
pub fn label(value: f64) -> String {
    let text = crate::math::text(format!("{value:.3e}").parse().unwrap_or(value));
    match text.split_once('e').and_then(|(digits, power)| Some((digits, power.parse().ok()?))) {
        Some((digits, power)) => format!("{digits}×10{}", superscript(power)),
        None => text,
    }
    .replace('-', "−")
}
