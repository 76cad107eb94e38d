//! What the host computes for a shader: the tables of its leaves, in the device's numbers.

use super::shader::{self, Batch, Source, Sources};
use crate::backend::cpu::Columnwise;
use crate::backend::hoisted::{Hoisted, Stretch};
use crate::compile::{Lowered, Precision};
use crate::graph::Id;
use crate::support::columns::Columns;

/// A shader counts in 32 bits. Of a longer row, all it needs to know is where the row ends.
const LONGEST_ROW: u32 = 1 << 30;

pub struct Tables {
    precision: Precision,
    hoisted: Hoisted,
    /// Gives the leaves that differ at every point: inputs, and the functions that only the host has.
    by_point: Columnwise,
    /// The table of columns, and any constants.
    pub tabulated: Vec<f64>,
    /// Whether a constant is out of the device's range, which makes every point doubtful.
    is_out_of_range: bool,
}

/// What a shader is sent for some points.
pub struct Upload {
    pub bytes: Vec<u8>,
    pub batch: Batch,
    /// The points that have already failed a check on the host.
    pub doubtful: Vec<bool>,
}

impl Tables {
    pub fn new(lowered: &Lowered, leaves: impl Iterator<Item = Id>, precision: Precision) -> (Self, Sources) {
        let mut hoisted = Hoisted::new(lowered, &leaves.collect::<Vec<_>>());
        let mut sources = Sources::default();
        sources.extend(hoisted.by_row.iter().copied().zip((0..).map(Source::Row)));
        sources.extend(hoisted.by_column.iter().copied().zip((0..).map(Source::Column)));
        sources.extend(hoisted.by_point.iter().copied().zip((0..).map(Source::Point)));
        let mut tabulated = Vec::new();
        if let Some(table) = &mut hoisted.columns {
            for index in 0..table.values.count() {
                append(&mut tabulated, table.values.column(index), precision, &mut table.doubtful);
            }
        }
        let by_point = Columnwise::new(&lowered.graph, &hoisted.by_point, &[]);
        (Self { precision, hoisted, by_point, tabulated, is_out_of_range: false }, sources)
    }

    /// The value that the device is to have for a constant.
    pub fn admit(&mut self, constant: f64) -> f64 {
        let admitted = shader::representable(constant, self.precision);
        self.is_out_of_range |= admitted.is_none();
        admitted.unwrap_or(1.0)
    }

    /// At worst a point brings a row of its own.
    pub fn most_numbers_per_point(&self) -> usize {
        self.hoisted.by_point.len() + self.hoisted.by_row.len()
    }

    pub fn tabulated_bytes(&self) -> Vec<u8> {
        self.bytes(&self.tabulated)
    }

    pub fn upload(&self, points: Stretch) -> Upload {
        let Self { hoisted, precision, .. } = self;
        let runs = hoisted.layout.runs(points.first, points.count);
        let mut doubtful = vec![self.is_out_of_range; points.count];
        let mut uploaded = Vec::new();
        let mut rows = hoisted.rows(points.feed, &runs);
        for (row, doubtful) in rows.doubtful.iter_mut().enumerate() {
            for value in rows.values.row(row).chunks(1) {
                append(&mut uploaded, value, *precision, std::slice::from_mut(doubtful));
            }
        }
        let points_start = uploaded.len() as u32;
        let mut by_point = Columns::default();
        self.by_point.run(points.count, points.feed, &mut by_point);
        for index in 0..by_point.count() {
            append(&mut uploaded, by_point.column(index), *precision, &mut doubtful);
        }
        hoisted.spread_doubt(&rows, &runs, &mut doubtful);

        let (row_length, first_column) = match u32::try_from(hoisted.layout.row_length) {
            Ok(length) if length <= LONGEST_ROW => (length, runs[0].first_column as u32),
            _ => (LONGEST_ROW, LONGEST_ROW - runs[0].points.len() as u32),
        };
        let batch = Batch {
            points: points.count as u32,
            first_column,
            row_length,
            values_per_row: hoisted.by_row.len() as u32,
            points_start,
            ..Batch::default()
        };
        Upload { bytes: self.bytes(&uploaded), batch, doubtful }
    }

    fn bytes(&self, values: &[f64]) -> Vec<u8> {
        match self.precision {
            Precision::F64 => bytemuck::cast_slice(values).to_vec(),
            Precision::F32 => values.iter().flat_map(|&value| (value as f32).to_ne_bytes()).collect(),
        }
    }
}

/// Appends values for a device. One that it cannot hold is replaced, and its place marked.
fn append(table: &mut Vec<f64>, values: &[f64], precision: Precision, doubtful: &mut [bool]) {
    table.extend(values.iter().zip(doubtful).map(|(&value, doubtful)| {
        let admitted = shader::representable(value, precision);
        *doubtful |= admitted.is_none();
        admitted.unwrap_or(1.0)
    }));
}

/// Reads a device's numbers.
pub fn widen(bytes: &[u8], precision: Precision, values: &mut [f64]) {
    match precision {
        Precision::F64 => bytemuck::cast_slice_mut(values).copy_from_slice(bytes),
        Precision::F32 => {
            for (wide, &narrow) in values.iter_mut().zip(bytemuck::cast_slice::<u8, f32>(bytes)) {
                *wide = narrow.into();
            }
        }
    }
}
