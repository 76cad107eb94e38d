//! Colour scales, and the colours of curves.

use super::scale::{Extent, Scale};
use crate::support::error::Result;

pub type Rgb = [u8; 3];

/// Neither colour map comes near it.
pub const FLAGGED: Rgb = [128, 128, 128];

/// Okabe and Ito's palette, which colour-blind readers can tell apart.
pub const CURVES: [Rgb; 8] = [
    [0, 114, 178],
    [213, 94, 0],
    [0, 158, 115],
    [204, 121, 167],
    [230, 159, 0],
    [86, 180, 233],
    [0, 0, 0],
    [148, 103, 189],
];

pub struct ColourScale {
    pub scale: Scale,
    /// Whether the values have both signs, so that the map is centred on zero.
    pub is_signed: bool,
}

impl ColourScale {
    pub fn new(extent: &Extent, name: &str, limits: Option<[f64; 2]>) -> Result<Self> {
        let scale = extent.scale(name, limits, 0.0)?;
        Ok(Self { is_signed: !scale.warp.is_log && scale.low < 0.0 && scale.high > 0.0, scale })
    }

    pub fn colour(&self, value: f64) -> Rgb {
        if !self.is_signed {
            return sequential(self.scale.fraction(value));
        }
        // Each side has the whole of its hue, so that a weak phase still shows, up to a gain that keeps noise pale.
        const MOST_GAIN: f64 = 20.0;
        let low = self.scale.low;
        let high = self.scale.high;
        let reach = if value < 0.0 { (-low).max(high / MOST_GAIN) } else { high.max(-low / MOST_GAIN) };
        colorous::RED_BLUE.eval_continuous(0.5 - 0.5 * value.clamp(low, high) / reach).as_array()
    }
}

pub fn sequential(fraction: f64) -> Rgb {
    colorous::VIRIDIS.eval_continuous(fraction.clamp(0.0, 1.0)).as_array()
}

pub fn css([red, green, blue]: Rgb) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}
