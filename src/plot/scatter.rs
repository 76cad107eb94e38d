//! Scatter plots, for random points and those of a `points` file.

use super::Data;
use super::canvas::{Canvas, HEIGHT, WIDTH};
use super::colour::{self, FLAGGED};
use super::scale::Extent;
use crate::support::error::Result;

/// Of the points within one square of this side, only the last is drawn. It would hide the others, and no outlier is lost.
const GRAIN: f64 = 2.0;

pub fn draw(data: &Data, x: usize, y: usize, z: Option<usize>) -> Result<Canvas> {
    let request = data.request;
    let columns = [x, y, z.unwrap_or(x)];
    let wants_log = [request.log_x, request.log_y, request.log_z];
    let mut extents: [Extent; 3] =
        std::array::from_fn(|axis| Extent::new(wants_log[axis] || data.choice.log_columns.contains(&columns[axis])));
    data.for_each(&columns, |row, _| extents.iter_mut().zip(row).for_each(|(extent, &value)| extent.include(value)))?;
    let colours = z.map(|z| data.colours(&extents[2], z)).transpose()?;
    let across = extents[0].scale(&data.names[x], request.x_range, 0.03)?;
    let up = extents[1].scale(&data.names[y], request.y_range, 0.03)?;
    let mut canvas = data.canvas(across, up);

    let width = (WIDTH / GRAIN) as usize + 1;
    let mut has_flagged = false;
    let mut squares = vec![None; width * ((HEIGHT / GRAIN) as usize + 1)];
    data.for_each(&columns, |row, is_ok| {
        let [left, top] = canvas.place([row[0], row[1]]);
        if (0.0..=WIDTH).contains(&left) && (0.0..=HEIGHT).contains(&top) {
            let is_flagged = !is_ok || colours.is_some() && !extents[2].can_show(row[2]);
            has_flagged |= is_flagged;
            squares[(top / GRAIN) as usize * width + (left / GRAIN) as usize] =
                Some(([row[0], row[1]], (!is_flagged).then_some(row[2])));
        }
    })?;
    let radius = (150.0 / (squares.iter().flatten().count() as f64).sqrt()).clamp(1.6, 4.5);
    for &(point, value) in squares.iter().flatten() {
        let colour =
            value.map_or(FLAGGED, |value| colours.as_ref().map_or(colour::CURVES[0], |colours| colours.colour(value)));
        canvas.dot(point, radius, colour);
    }
    if has_flagged {
        canvas.flag_key("flagged");
    }
    colours.map_or(Ok(()), |colours| canvas.colour_bar(&colours)).map(|()| canvas)
}
