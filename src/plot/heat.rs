//! Heat maps, with the contour at zero.

use super::Data;
use super::canvas::{Canvas, HEIGHT, Pen, WIDTH, ZOOM};
use super::choose::Axis;
use super::colour::FLAGGED;
use super::scale::{Extent, Scale};
use crate::support::error::Result;

/// The cells along one side: one for each value in view, or for each run of them where they outnumber the pixels.
struct Side<'a> {
    axis: &'a Axis,
    scale: Scale,
    first: u64,
    per_cell: u64,
    cells: usize,
}

impl<'a> Side<'a> {
    fn new(axis: &'a Axis, name: &str, wants_log: bool, limits: Option<[f64; 2]>, pixels: f64) -> Result<Self> {
        let mut extent = Extent::new(wants_log || axis.is_log);
        let last = (axis.length - 1) as f64;
        // The outer cells are as wide as the others, unless that would take them through zero on a log scale.
        for position in [-0.5, 0.0, 1.0, last, last + 0.5] {
            extent.include(axis.value(position));
        }
        if axis.length >= 100 && extent.can_show(axis.ends[0]) {
            [extent.low, extent.high] = axis.ends;
        }
        let scale = extent.scale(name, limits, 0.0)?;
        let [first, last] = [0.0, 1.0].map(|end| axis.position(scale.value(end)));
        let per_cell = (last - first + 1).div_ceil(pixels as u64);
        Ok(Self { axis, scale, first, per_cell, cells: (last - first + 1).div_ceil(per_cell) as usize })
    }

    fn cell(&self, value: f64) -> Option<usize> {
        let cell = self.axis.position(value).checked_sub(self.first)? / self.per_cell;
        Some(cell as usize).filter(|&cell| cell < self.cells && value.is_finite())
    }

    /// The value at the middle of a cell, or between those of two.
    fn centre(&self, cell: f64) -> f64 {
        self.axis.value(self.first as f64 + (cell + 0.5) * self.per_cell as f64 - 0.5)
    }

    fn cells_of_pixels(&self, pixels: usize) -> Vec<Option<usize>> {
        let low = self.axis.value(-0.5);
        let high = self.axis.value(self.axis.length as f64 - 0.5);
        let values = (0..pixels).map(|pixel| self.scale.value((pixel as f64 + 0.5) / pixels as f64));
        values.map(|value| self.cell(value).filter(|_| (low..=high).contains(&value))).collect()
    }
}

#[derive(Clone, Copy, Default)]
struct Cell {
    sum: f64,
    count: u32,
    is_flagged: bool,
}

impl Cell {
    fn mean(self) -> Option<f64> {
        (self.count > 0 && !self.is_flagged).then(|| self.sum / f64::from(self.count))
    }
}

pub fn draw(data: &Data, x: &Axis, y: &Axis, z: usize) -> Result<Canvas> {
    let request = data.request;
    let (width, height) = ((WIDTH * ZOOM) as usize, (HEIGHT * ZOOM) as usize);
    let across = Side::new(x, &data.names[x.column], request.log_x, request.x_range, width as f64)?;
    let up = Side::new(y, &data.names[y.column], request.log_y, request.y_range, 1000f64.max(height as f64))?;
    let mut cells = vec![Cell::default(); across.cells * up.cells];
    let mut extent = Extent::new(request.log_z);
    let mut has_nonpositive = false;
    data.for_each(&[x.column, y.column, z], |row, is_ok| {
        let (Some(i), Some(j)) = (across.cell(row[0]), up.cell(row[1])) else { return };
        let cell = &mut cells[j * across.cells + i];
        has_nonpositive |= is_ok && row[2] <= 0.0 && request.log_z;
        if is_ok && extent.can_show(row[2]) {
            extent.include(row[2]);
            (cell.sum, cell.count) = (cell.sum + row[2], cell.count.saturating_add(1));
        } else {
            cell.is_flagged = true;
        }
    })?;
    if extent.low > extent.high && !has_nonpositive {
        // Every point is flagged, which is worth seeing too.
        extent.include(1.0);
    }
    let colours = data.colours(&extent, z)?;
    let cell_colours: Vec<_> = cells
        .iter()
        .map(|cell| cell.mean().map_or(if cell.is_flagged { FLAGGED } else { [255; 3] }, |mean| colours.colour(mean)))
        .collect();
    let columns = across.cells_of_pixels(width);
    let rows = up.cells_of_pixels(height);
    let pixel =
        |i: Option<usize>, j: Option<usize>| i.zip(j).map_or([255; 3], |(i, j)| cell_colours[j * across.cells + i]);
    let pixels: Vec<_> =
        rows.iter().rev().flat_map(|&j| columns.iter().map(move |&i| (i, j))).map(|(i, j)| pixel(i, j)).collect();

    let mut canvas = data.canvas(across.scale.clone(), up.scale.clone());
    canvas.fill(width, &pixels)?;
    canvas.colour_bar(&colours)?;
    if extent.low < 0.0 && extent.high > 0.0 {
        let segments = zero_contour(&cells, across.cells)
            .into_iter()
            .map(|ends| ends.map(|[i, j]| [across.centre(i), up.centre(j)]));
        canvas.stroke(
            segments.collect::<Vec<_>>().iter().map(|ends| &ends[..]),
            Pen { colour: [0; 3], dashes: "none", width: 2.0 },
        );
    }
    if cells.iter().any(|cell| cell.is_flagged) {
        canvas.flag_key(if has_nonpositive { "flagged or not positive" } else { "flagged" });
    }
    Ok(canvas)
}

/// Marching squares between the centres of the cells. Places are in cells.
fn zero_contour(cells: &[Cell], width: usize) -> Vec<[[f64; 2]; 2]> {
    // More than this is the sign of noise flickering, and no boundary.
    const MOST_SEGMENTS: usize = 100_000;
    let mut segments = Vec::new();
    for (i, j) in (1..cells.len() / width).flat_map(|j| (1..width).map(move |i| (i, j))) {
        let corners = [(i - 1, j - 1), (i, j - 1), (i, j), (i - 1, j)];
        let [Some(a), Some(b), Some(c), Some(d)] = corners.map(|(i, j)| cells[j * width + i].mean()) else { continue };
        let values = [a, b, c, d];
        let crossing = |from: usize| {
            let to = (from + 1) % 4;
            let along = values[from] / (values[from] - values[to]);
            let between = |start: usize, end: usize| start as f64 + along * (end as f64 - start as f64);
            ((values[from] > 0.0) != (values[to] > 0.0))
                .then(|| [between(corners[from].0, corners[to].0), between(corners[from].1, corners[to].1)])
        };
        // Zeros mark a boundary only if there are negative values beyond them, unlike those along an edge of the grid.
        let mut nearby = (j.saturating_sub(2)..j + 2)
            .flat_map(|j| (i.saturating_sub(2)..width.min(i + 2)).map(move |i| j * width + i));
        let is_negative = |cell: usize| cells.get(cell).and_then(|cell| cell.mean()).is_some_and(|mean| mean < 0.0);
        if values.iter().any(|&value| value <= 0.0) && nearby.any(is_negative) {
            segments
                .extend((0..4).filter_map(crossing).collect::<Vec<_>>().chunks_exact(2).map(|ends| [ends[0], ends[1]]));
        }
    }
    if segments.len() > MOST_SEGMENTS { Vec::new() } else { segments }
}
