//! Curves along one axis, with a short second axis as a family of them.

use super::Data;
use super::canvas::{Canvas, Pen};
use super::choose::Curves;
use super::colour::{self, FLAGGED, Rgb};
use super::scale::{Extent, label};
use crate::support::error::Result;

/// A longer curve keeps the lowest and the highest point of each of this many stretches, so that no spike is lost.
const STRETCHES: u64 = 2400;
/// A curve with no more points than this shows each of them.
const FEW_POINTS: u64 = 45;
const DASHES: [&str; 4] = ["none", "9 7", "0.5 6", "11 6 0.5 6"];

/// A point's position along the axis, and its x and y.
type Point = (u64, [f64; 2]);

#[derive(Clone, Copy, Default)]
struct Stretch {
    extremes: Option<[Point; 2]>,
    /// The x of a flagged row.
    flagged: Option<f64>,
}

pub fn draw(data: &Data, curves: &Curves) -> Result<Canvas> {
    let Curves { along, family, x, ys } = curves;
    let request = data.request;
    let is_log = |column: &usize| data.choice.log_columns.contains(column);
    let mut across = Extent::new(request.log_x || is_log(x));
    let mut up = Extent::new(request.log_y || request.log_z || ys.iter().all(is_log));
    let members = family.as_ref().map_or(1, |family| family.length as usize);
    let per_stretch = along.length.div_ceil(STRETCHES);
    let mut lines = vec![vec![Stretch::default(); along.length.div_ceil(per_stretch) as usize]; members * ys.len()];
    let columns = [&[along.column, family.as_ref().map_or(along.column, |family| family.column), *x], &ys[..]].concat();
    data.for_each(&columns, |row, is_ok| {
        if !(row[0].is_finite() && row[1].is_finite()) {
            return;
        }
        let position = along.position(row[0]);
        let member = family.as_ref().map_or(0, |family| family.position(row[1]) as usize);
        across.include(row[2]);
        for (index, &y) in row[3..].iter().enumerate() {
            let stretch = &mut lines[index * members + member][(position / per_stretch) as usize];
            let point = (position, [row[2], y]);
            stretch.flagged =
                stretch.flagged.or((!(is_ok && y.is_finite()) && across.can_show(row[2])).then_some(row[2]));
            if across.can_show(row[2]) && up.can_show(y) {
                let [low, high] = stretch.extremes.unwrap_or([point; 2]);
                stretch.extremes =
                    Some([if y < low.1[1] { point } else { low }, if y > high.1[1] { point } else { high }]);
                request.x_range.is_none_or(|[low, high]| (low..=high).contains(&row[2])).then(|| up.include(y));
            }
        }
    })?;
    let x_scale = across.scale(
        &data.names[*x],
        request.x_range,
        if along.length <= FEW_POINTS || *x != along.column { 0.03 } else { 0.0 },
    )?;
    let mut canvas = data.canvas(x_scale, up.scale(&data.joined(ys), request.y_range.or(request.z_range), 0.05)?);
    if up.low < 0.0 && up.high > 0.0 {
        let zero = [0.0, 1.0].map(|end| [canvas.x.value(end), 0.0]);
        canvas.stroke([&zero[..]].into_iter(), Pen { colour: [170; 3], dashes: "none", width: 1.0 });
    }

    // Colour tells the members of a family apart, and otherwise the columns; dashes tell the columns apart.
    let pen = |column: usize, colour: Rgb| match column {
        // Broad and pale, so that a dashed curve of the same colour shows on top of it.
        0 if members > 1 && ys.len() > 1 => {
            Pen { colour: colour.map(|part| 140 + part / 9 * 4), dashes: DASHES[0], width: 6.0 }
        }
        _ => Pen { colour, dashes: DASHES[column % DASHES.len()], width: 2.5 },
    };
    let colour = |column: usize, member: usize| {
        if members > 1 { member_colour(member, members) } else { colour::CURVES[column % colour::CURVES.len()] }
    };
    for (index, line) in lines.iter().enumerate() {
        let column = index / members;
        draw_line(&mut canvas, line, pen(column, colour(column, index % members)), along.length <= FEW_POINTS);
    }
    let mut legend = Vec::new();
    if let Some(family) = family {
        let name = |member: usize| format!("{} = {}", data.names[family.column], label(family.value(member as f64)));
        legend.extend(
            (0..members).map(|member| (Pen { colour: colour(0, member), dashes: DASHES[0], width: 2.5 }, name(member))),
        );
    }
    if ys.len() > 1 {
        let key = |column: usize| pen(column, if members > 1 { [60; 3] } else { colour(column, 0) });
        legend.extend(ys.iter().enumerate().map(|(column, &y)| (key(column), data.names[y].clone())));
    }
    canvas.legend(&legend);
    if lines.iter().flatten().any(|stretch| stretch.flagged.is_some()) {
        canvas.flag_key("flagged");
    }
    Ok(canvas)
}

fn member_colour(member: usize, members: usize) -> Rgb {
    // The palest end of the map is hard to see on white.
    if members <= 4 { colour::CURVES[member] } else { colour::sequential(0.9 * member as f64 / (members - 1) as f64) }
}

fn draw_line(canvas: &mut Canvas, line: &[Stretch], pen: Pen, shows_points: bool) {
    let in_order = |stretch: &Stretch| {
        let ends = stretch
            .extremes
            .into_iter()
            .flat_map(|[a, b]| if a.0 <= b.0 { [Some(a), (a.0 != b.0).then_some(b)] } else { [Some(b), Some(a)] });
        ends.flatten().map(|(_, point)| point)
    };
    let runs: Vec<Vec<[f64; 2]>> =
        line.split(|stretch| stretch.extremes.is_none()).map(|run| run.iter().flat_map(in_order).collect()).collect();
    canvas.stroke(runs.iter().map(Vec::as_slice), pen);
    // Only the first column has dots, so that a dashed one that coincides with it can still be seen.
    for run in runs.iter().filter(|run| run.len() == 1 || shows_points && pen.dashes == DASHES[0]) {
        for &point in run.iter() {
            canvas.dot(point, 3.6, pen.colour);
        }
    }
    for x in line.iter().filter_map(|stretch| stretch.flagged) {
        canvas.stroke(
            [&[0.0, 0.035].map(|up| [x, canvas.y.value(up)])[..]].into_iter(),
            Pen { colour: FLAGGED, dashes: DASHES[0], width: 4.0 },
        );
    }
}
