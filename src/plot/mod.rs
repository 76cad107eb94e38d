//! Pictures of tables: heat maps, curves and scatter plots, as SVG or PNG, in memory that does not grow with the rows.

mod canvas;
mod choose;
mod colour;
mod curves;
mod heat;
mod scale;
mod scatter;

use std::cell::Cell;
use std::path::Path;

use crate::input::Sweep;
use crate::support::disk::{check_folder, write_bytes};
use crate::support::error::{Error, Result, counted};
use crate::support::status::Status;
use crate::table::record::Dimension;
use crate::table::{Block, Reader, ending, infer_axes, protect_inputs};
use canvas::Canvas;
use choose::{Choice, Kind};
use colour::ColourScale;
use scale::{Extent, Scale};

pub const EXAMPLES: &str = "\
Examples:
  exsweep plot fridge.csv -o current.png                     two axes: a heat map of the first output
  exsweep plot fridge.csv -o noise.svg --z D_cold --log-z
  exsweep plot fridge.csv -o cut.png --at g=5 --y J_cold,D_cold    one axis left: curves";

/// What to draw. Whatever is left out follows from the table's axes.
#[derive(Clone, Default, PartialEq, clap::Args)]
pub struct Request {
    /// The column along the horizontal axis [default: the first axis]
    #[arg(long, value_name = "COLUMN")]
    x: Option<String>,
    /// The column along the vertical axis; several, with commas between, give several curves
    #[arg(long, value_name = "COLUMN")]
    y: Vec<String>,
    /// The column shown by colour [default: the first output]
    #[arg(long, value_name = "COLUMN")]
    z: Option<String>,
    /// Slice an axis at the value nearest this one; several, with commas between, give a family of curves
    #[arg(long, value_name = "NAME=VALUE")]
    at: Vec<String>,
    /// A log scale for x; log axes of the sweep have one anyway
    #[arg(long)]
    log_x: bool,
    /// A log scale for y
    #[arg(long)]
    log_y: bool,
    /// A log scale for the colour
    #[arg(long)]
    log_z: bool,
    /// The limits of x
    #[arg(long, value_name = "LOW:HIGH", value_parser = parse_range, allow_hyphen_values = true)]
    x_range: Option<[f64; 2]>,
    /// The limits of y
    #[arg(long, value_name = "LOW:HIGH", value_parser = parse_range, allow_hyphen_values = true)]
    y_range: Option<[f64; 2]>,
    /// The limits of the colour
    #[arg(long, value_name = "LOW:HIGH", value_parser = parse_range, allow_hyphen_values = true)]
    z_range: Option<[f64; 2]>,
    /// The text along x [default: the column's name]
    #[arg(long, value_name = "TEXT")]
    x_label: Option<String>,
    /// The text along y
    #[arg(long, value_name = "TEXT")]
    y_label: Option<String>,
    /// The text along the colour bar
    #[arg(long, value_name = "TEXT")]
    z_label: Option<String>,
    /// A line of text above the picture
    #[arg(long, value_name = "TEXT")]
    title: Option<String>,
}

fn parse_range(text: &str) -> std::result::Result<[f64; 2], &'static str> {
    let number = |text: &str| text.trim().replace('−', "-").parse::<f64>().ok().filter(|number| number.is_finite());
    let range = text.split_once(':').and_then(|(low, high)| Some([number(low)?, number(high)?]));
    range.filter(|[low, high]| low < high).ok_or("expected two numbers, the lower first, as in -1:2.5")
}

/// Finds, before a sweep is run, what would stop it being drawn.
pub fn check(sweep: &Sweep, picture: &Path, request: &Request) -> Result<()> {
    is_png(picture)?;
    check_folder(picture)?;
    let names: Vec<String> = sweep.columns().into_iter().map(Into::into).collect();
    if sweep.problem.outputs.columns.is_empty() {
        Ok(())
    } else {
        Choice::new(&names, &Dimension::all(&sweep.grid), request).map(drop)
    }
}

fn is_png(picture: &Path) -> Result<bool> {
    match ending(picture).as_str() {
        "png" => Ok(true),
        "svg" => Ok(false),
        _ => Err(Error::input(format!("the name of the picture {} must end in .png or .svg", picture.display()))),
    }
}

/// Draws the picture, and returns a line that says what it shows.
pub fn plot(table: &Path, picture: &Path, request: &Request) -> Result<String> {
    let is_png = is_png(picture)?;
    let reader = Reader::open(table)?;
    protect_inputs(&[picture.into()], &[table.into()])?;
    let axes = reader.description().map_or_else(|| infer_axes(table), |description| Ok(description.axes))?;
    let choice = Choice::new(&reader.names, &axes, request)?;
    let data = Data { table, names: &reader.names, choice: &choice, request, unshown: Cell::new(0) };
    let (canvas, shown) = match &choice.kind {
        Kind::Heat { x, y, z } => (heat::draw(&data, x, y, *z)?, format!("a heat map of {}", reader.names[*z])),
        Kind::Curves(curves) => {
            (curves::draw(&data, curves)?, format!("{} against {}", data.joined(&curves.ys), reader.names[curves.x]))
        }
        Kind::Scatter { x, y, z } => {
            (scatter::draw(&data, *x, *y, *z)?, format!("{} against {}", reader.names[*y], reader.names[*x]))
        }
    };
    write_bytes(picture, &if is_png { canvas.png()? } else { canvas.svg().into_bytes() })?;
    let unshown = Some(data.unshown.get())
        .filter(|&rows| rows > 0)
        .map(|rows| format!("{} not positive, so not on the log scale", counted(rows, "row")));
    let remarks: Vec<String> = [shown].into_iter().chain(data.places()).chain(unshown).collect();
    let warning: String =
        reader.warnings(None).iter().map(|warning| format!("\n{:>10}  {warning}", "warning")).collect();
    Ok(format!("{:>10}  {}: {}{warning}", "drew", picture.display(), remarks.join("; ")))
}

/// The slice of a table that is to be drawn.
struct Data<'a> {
    table: &'a Path,
    names: &'a [String],
    choice: &'a Choice,
    request: &'a Request,
    /// The rows that have a value of zero or less on a log scale.
    unshown: Cell<u64>,
}

impl Data<'_> {
    /// Goes through the rows. `visit` gets the values of `columns`, and whether they can be believed where they are
    /// finite. `not_finite` may be about another column.
    fn for_each(&self, columns: &[usize], mut visit: impl FnMut(&[f64], bool)) -> Result<()> {
        let mut reader = Reader::open(self.table)?;
        let mut block = Block::default();
        let mut values = vec![0.0; columns.len()];
        let mut is_empty = true;
        let slices = &self.choice.slices;
        let wants_log = [self.request.log_x, self.request.log_y, self.request.log_z];
        let on_log: Vec<usize> = self
            .choice
            .kind
            .columns()
            .into_iter()
            .zip(wants_log)
            .filter(|(_, is_log)| *is_log)
            .flat_map(|(columns, _)| columns)
            .collect();
        self.unshown.set(0);
        while reader
            .read(&mut block, |column| columns.contains(&column) || slices.iter().any(|slice| slice.column == column))?
        {
            let is_in_slice =
                |&row: &usize| slices.iter().all(|slice| slice.contains(block.values.column(slice.column)[row]));
            for row in (0..block.statuses.len()).filter(is_in_slice) {
                for (value, &column) in values.iter_mut().zip(columns) {
                    *value = block.values.column(column)[row];
                }
                visit(&values, block.statuses[row] >= Status::NotFinite);
                self.unshown.update(|rows| {
                    rows + u64::from(on_log.iter().any(|&column| block.values.column(column)[row] <= 0.0))
                });
                is_empty = false;
            }
        }
        if is_empty { Err(Error::input(format!("{} has no rows to draw", self.table.display()))) } else { Ok(()) }
    }

    fn joined(&self, columns: &[usize]) -> String {
        columns.iter().map(|&column| self.names[column].as_str()).collect::<Vec<_>>().join(", ")
    }

    /// Where the table has been sliced.
    fn places(&self) -> impl Iterator<Item = String> {
        let single = self.choice.slices.iter().filter(|slice| slice.values.len() == 1);
        single.map(|slice| format!("{} = {}", self.names[slice.column], scale::label(slice.values[0])))
    }

    /// A frame with these scales, and with the texts that were asked for.
    fn canvas(&self, x: Scale, y: Scale) -> Canvas {
        let named = |scale: Scale, label: &Option<String>| Scale { name: label.clone().unwrap_or(scale.name), ..scale };
        let title = self.request.title.clone().unwrap_or_else(|| self.places().collect::<Vec<_>>().join(", "));
        Canvas::new(named(x, &self.request.x_label), named(y, &self.request.y_label), &title)
    }

    fn colours(&self, extent: &Extent, column: usize) -> Result<ColourScale> {
        ColourScale::new(extent, self.request.z_label.as_ref().unwrap_or(&self.names[column]), self.request.z_range)
    }
}
