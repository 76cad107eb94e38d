//! A framed picture with axes, built as SVG. PNG is a rendering of that, with an embedded font.

use std::fmt::Write;

use base64::Engine;
use resvg::{tiny_skia, usvg};

use super::colour::{ColourScale, FLAGGED, Rgb, css};
use super::scale::Scale;
use crate::support::error::{Error, Result};

/// The inside of the frame.
pub const WIDTH: f64 = 600.0;
pub const HEIGHT: f64 = 450.0;
/// Pixels of a PNG to one unit.
pub const ZOOM: f64 = 2.0;

const FONT: &str = "DejaVu Sans";
const TICK_SIZE: f64 = 16.0;
const NAME_SIZE: f64 = 19.0;
const INK: &str = "#222222";
const LONGEST_LABEL: usize = 56;

/// The origin is the top left corner of the frame.
pub struct Canvas {
    pub x: Scale,
    pub y: Scale,
    /// What is clipped to the frame, and what lies over and around it.
    inside: String,
    outside: String,
    /// How far the picture reaches on each side: left, top, right, bottom.
    bounds: [f64; 4],
}

/// How a curve is drawn.
#[derive(Clone, Copy)]
pub struct Pen {
    pub colour: Rgb,
    pub dashes: &'static str,
    pub width: f64,
}

fn escaped(text: &str) -> String {
    let visible = text.chars().filter(|&c| !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}'));
    let mut text: String = visible.clone().take(LONGEST_LABEL).collect();
    text.extend(visible.skip(LONGEST_LABEL).take(1).map(|_| '…'));
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// An estimate that errs on the wide side.
fn text_width(text: &str, size: f64) -> f64 {
    0.64 * size * text.chars().count().min(LONGEST_LABEL + 1) as f64
}

fn image(area: [f64; 4], width: usize, pixels: &[Rgb]) -> Result<String> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, (pixels.len() / width) as u32);
    encoder.set_color(png::ColorType::Rgb);
    encoder.write_header().and_then(|mut writer| writer.write_image_data(pixels.as_flattened())).map_err(unrendered)?;
    let [x, y, width, height] = area;
    let data = base64::engine::general_purpose::STANDARD.encode(bytes);
    Ok(format!(
        r#"<image x="{x}" y="{y}" width="{width}" height="{height}" preserveAspectRatio="none" image-rendering="optimizeSpeed" xlink:href="data:image/png;base64,{data}"/>"#
    ))
}

fn unrendered(cause: impl std::fmt::Display) -> Error {
    Error::machine(format!("cannot render the picture: {cause}"))
}

impl Canvas {
    pub fn new(x: Scale, y: Scale, title: &str) -> Self {
        let mut canvas = Self {
            x,
            y,
            inside: String::new(),
            outside: String::new(),
            bounds: [0.0, -22.0, WIDTH + 36.0, HEIGHT + 72.0],
        };
        let (ticks, factor) = canvas.x.ticks();
        let widest = ticks.iter().map(|tick| text_width(&tick.label, TICK_SIZE)).fold(0.0, f64::max);
        let stride = (ticks.iter().filter(|tick| !tick.label.is_empty()).count() as f64 * widest / WIDTH)
            .ceil()
            .max(1.0) as usize;
        for tick in &ticks {
            canvas.line([WIDTH * tick.fraction, HEIGHT], [0.0, if tick.label.is_empty() { 3.5 } else { 6.0 }]);
        }
        for tick in ticks.iter().filter(|tick| !tick.label.is_empty()).step_by(stride) {
            canvas.text([WIDTH * tick.fraction, HEIGHT + 25.0], "middle", TICK_SIZE, &tick.label);
        }
        canvas.text([WIDTH / 2.0, HEIGHT + 55.0], "middle", NAME_SIZE, &format!("{}{factor}", canvas.x.name));
        canvas.bounds[0] = canvas.vertical_axis(&canvas.y.clone(), 0.0, -1.0);
        canvas.outline(0.0, WIDTH);
        if !title.is_empty() {
            canvas.text([WIDTH / 2.0, -16.0], "middle", NAME_SIZE, title);
            canvas.bounds[1] = -48.0;
        }
        canvas
    }

    /// Ticks, labels and the name beside the line at `x`, on the side that `outward` points to. Returns how far they reach.
    fn vertical_axis(&mut self, scale: &Scale, x: f64, outward: f64) -> f64 {
        let (ticks, factor) = scale.ticks();
        for tick in &ticks {
            let y = HEIGHT * (1.0 - tick.fraction);
            self.line([x, y], [outward * if tick.label.is_empty() { 3.5 } else { 6.0 }, 0.0]);
            self.text(
                [x + outward * 10.0, y + 5.5],
                if outward < 0.0 { "end" } else { "start" },
                TICK_SIZE,
                &tick.label,
            );
        }
        let centre =
            x + outward * (30.0 + ticks.iter().map(|tick| text_width(&tick.label, TICK_SIZE)).fold(0.0, f64::max));
        let _ = write!(self.outside, r#"<g transform="translate({:.1} {}) rotate(-90)">"#, centre + 6.0, HEIGHT / 2.0);
        let name = format!("{}{factor}", scale.name);
        self.text([0.0, 0.0], "middle", NAME_SIZE * (HEIGHT / text_width(&name, NAME_SIZE)).min(1.0), &name);
        self.outside.push_str("</g>\n");
        centre + outward * 26.0
    }

    fn line(&mut self, [x, y]: [f64; 2], [dx, dy]: [f64; 2]) {
        let _ = writeln!(self.outside, r#"<path d="M{x:.2} {y:.2}l{dx} {dy}" stroke="{INK}" stroke-width="1.2"/>"#);
    }

    fn outline(&mut self, x: f64, width: f64) {
        let _ = writeln!(
            self.outside,
            r#"<rect x="{x}" width="{width}" height="{HEIGHT}" fill="none" stroke="{INK}" stroke-width="1.2"/>"#
        );
    }

    fn text(&mut self, [x, y]: [f64; 2], anchor: &str, size: f64, text: &str) {
        if !text.is_empty() {
            let _ = writeln!(
                self.outside,
                r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}" font-size="{size:.1}">{}</text>"#,
                escaped(text)
            );
        }
    }

    /// Where a pair of values lies. Far-off places are drawn in, since renderers overflow on them.
    pub fn place(&self, [x, y]: [f64; 2]) -> [f64; 2] {
        [WIDTH * self.x.fraction(x), HEIGHT * (1.0 - self.y.fraction(y))].map(|along| along.clamp(-1e5, 1e5))
    }

    /// Fills the frame with pixels, row by row from the top.
    pub fn fill(&mut self, width: usize, pixels: &[Rgb]) -> Result<()> {
        image([0.0, 0.0, WIDTH, HEIGHT], width, pixels).map(|image| self.inside.push_str(&image))
    }

    /// Draws lines through runs of pairs of values.
    pub fn stroke<'a>(&mut self, runs: impl Iterator<Item = &'a [[f64; 2]]>, Pen { colour, dashes, width }: Pen) {
        let mut path = String::new();
        for (index, &point) in runs.flat_map(|run| run.iter().enumerate()) {
            let [x, y] = self.place(point);
            let _ = write!(path, "{}{x:.2} {y:.2}", if index == 0 { 'M' } else { 'L' });
        }
        let style = format!(
            r#"fill="none" stroke="{}" stroke-width="{width}" stroke-dasharray="{dashes}" stroke-linecap="round" stroke-linejoin="round""#,
            css(colour)
        );
        let _ = writeln!(self.inside, r#"<path d="{path}" {style}/>"#);
    }

    pub fn dot(&mut self, point: [f64; 2], radius: f64, colour: Rgb) {
        let [x, y] = self.place(point);
        let _ = writeln!(self.inside, r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius:.1}" fill="{}"/>"#, css(colour));
    }

    pub fn colour_bar(&mut self, colours: &ColourScale) -> Result<()> {
        let left = WIDTH + 22.0;
        let width = 22.0;
        let steps = 450;
        let pixels: Vec<Rgb> = (0..steps)
            .map(|step| colours.colour(colours.scale.value(1.0 - (f64::from(step) + 0.5) / f64::from(steps))))
            .collect();
        self.outside.push_str(&image([left, 0.0, width, HEIGHT], 1, &pixels)?);
        self.outline(left, width);
        if colours.is_signed {
            self.line([left, HEIGHT * (1.0 - colours.scale.fraction(0.0))], [width, 0.0]);
        }
        self.bounds[2] = self.vertical_axis(&colours.scale, left + width, 1.0);
        Ok(())
    }

    /// Says, under the frame, what the grey means.
    pub fn flag_key(&mut self, meaning: &str) {
        let _ = writeln!(
            self.outside,
            r#"<rect x="0" y="{}" width="14" height="14" fill="{}"/>"#,
            HEIGHT + 42.0,
            css(FLAGGED)
        );
        self.text([20.0, HEIGHT + 54.0], "start", 14.0, meaning);
    }

    /// To the right of the frame, where it hides no data.
    pub fn legend(&mut self, entries: &[(Pen, String)]) {
        let spacing = (HEIGHT / entries.len() as f64).min(27.0);
        for (index, (Pen { colour, dashes, width }, label)) in entries.iter().enumerate() {
            let x = WIDTH + 20.0;
            let y = 12.0 + spacing * index as f64;
            let size = TICK_SIZE.min(0.9 * spacing);
            let _ = writeln!(
                self.outside,
                r#"<path d="M{x} {y:.1}h34" stroke="{}" stroke-width="{width}" stroke-dasharray="{dashes}" stroke-linecap="round"/>"#,
                css(*colour)
            );
            self.text([x + 44.0, y + 0.35 * size], "start", size, label);
            self.bounds[2] = self.bounds[2].max(x + 56.0 + text_width(label, size));
        }
    }

    pub fn svg(&self) -> String {
        let [left, top, right, bottom] = self.bounds.map(f64::round);
        let width = right - left;
        let height = bottom - top;
        let inside = &self.inside;
        let outside = &self.outside;
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" width="{width}" height="{height}" viewBox="{left} {top} {width} {height}" font-family="{FONT}, Verdana, sans-serif" fill="{INK}">
<rect x="{left}" y="{top}" width="{width}" height="{height}" fill="white"/>
<clipPath id="frame"><rect width="{WIDTH}" height="{HEIGHT}"/></clipPath>
<g clip-path="url(#frame)">
{inside}</g>
{outside}</svg>
"#
        )
    }

    pub fn png(&self) -> Result<Vec<u8>> {
        let mut fonts = usvg::fontdb::Database::new();
        fonts.load_font_data(dejavu::sans::regular().to_vec());
        let resolvers = usvg::Resolvers { font: &usvg::FontdbResolver::new(|| fonts), ..Default::default() };
        let tree = usvg::Tree::from_str(&self.svg(), &Default::default(), &resolvers).map_err(unrendered)?;
        let [width, height] =
            [tree.size().width(), tree.size().height()].map(|length| (f64::from(length) * ZOOM) as u32);
        let mut pixmap = tiny_skia::Pixmap::new(width, height).ok_or_else(|| unrendered("it has no size"))?;
        resvg::render(&tree, tiny_skia::Transform::from_scale(ZOOM as f32, ZOOM as f32), &mut pixmap.as_mut());
        pixmap.encode_png().map_err(unrendered)
    }
}
