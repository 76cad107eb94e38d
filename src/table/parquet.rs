//! Parquet: a double for each column, the status as a string, and the description of the sweep in the metadata.

use std::fs::File;
use std::sync::Arc;

use parquet::basic::{Compression, LogicalType, Repetition, Type as Physical};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{ByteArray, ByteArrayType, DataType, DoubleType};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::writer::{SerializedFileWriter, SerializedRowGroupWriter};
use parquet::schema::types::{ColumnPath, Type};

use super::Block;
use super::record::Description;
use crate::support::status::Status;

const METADATA_KEY: &str = "exsweep";

/// Few enough to hold in memory, and enough for the metadata of a billion rows to stay small.
pub fn rows_per_group(columns: usize) -> usize {
    (2_000_000 / (columns + 2)).max(1024)
}

pub struct Writer<'a>(SerializedFileWriter<&'a mut File>);

impl<'a> Writer<'a> {
    pub fn new(file: &'a mut File, description: &Description) -> Result<Self> {
        let field = |name, kind, logical| {
            Type::primitive_type_builder(name, kind)
                .with_repetition(Repetition::REQUIRED)
                .with_logical_type(logical)
                .build()
                .map(Arc::new)
        };
        let numbers = description.columns.iter().map(|name| field(name, Physical::DOUBLE, None));
        let fields =
            numbers.chain([field("status", Physical::BYTE_ARRAY, Some(LogicalType::String))]).collect::<Result<_>>()?;
        let record = serde_json::to_string(description).map_err(|cause| ParquetError::General(cause.to_string()))?;
        let mut properties = WriterProperties::builder()
            .set_key_value_metadata(Some(vec![KeyValue::new(METADATA_KEY.into(), record)]))
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_offset_index_disabled(true)
            .set_dictionary_enabled(false);
        // Axes and statuses repeat; the digits of statistics do not compress.
        let repeating =
            description.axes.iter().flat_map(|axis| &axis.parameters).map(|parameter| parameter.name.as_str());
        for path in repeating.chain(["status"]).map(|name| ColumnPath::new(vec![name.into()])) {
            properties = properties
                .set_column_dictionary_enabled(path.clone(), true)
                .set_column_compression(path, Compression::SNAPPY);
        }
        let schema = Type::group_type_builder("sweep").with_fields(fields).build()?;
        SerializedFileWriter::new(file, Arc::new(schema), Arc::new(properties.build())).map(Self)
    }

    pub fn write_group(&mut self, block: &Block) -> Result<()> {
        let mut group = self.0.next_row_group()?;
        for column in 0..block.values.count() {
            write_column::<DoubleType>(&mut group, block.values.column(column))?;
        }
        let names = Status::ALL.map(|status| ByteArray::from(status.name()));
        write_column::<ByteArrayType>(
            &mut group,
            &block.statuses.iter().map(|&status| names[status as usize].clone()).collect::<Vec<_>>(),
        )?;
        group.close().map(drop)
    }

    pub fn finish(self) -> Result<()> {
        self.0.close().map(drop)
    }
}

fn write_column<T: DataType>(group: &mut SerializedRowGroupWriter<&mut File>, values: &[T::T]) -> Result<()> {
    let mut column =
        group.next_column()?.ok_or_else(|| ParquetError::General("a row group has too few columns".into()))?;
    column.typed::<T>().write_batch(values, None, None)?;
    column.close()
}

pub struct Reader {
    file: SerializedFileReader<File>,
    next_group: usize,
    numbers: Vec<ColumnReaderImpl<DoubleType>>,
    status: Option<ColumnReaderImpl<ByteArrayType>>,
    rows_left: usize,
}

impl Reader {
    pub fn new(file: File) -> Result<Self> {
        Ok(Self {
            file: SerializedFileReader::new(file)?,
            next_group: 0,
            numbers: Vec::new(),
            status: None,
            rows_left: 0,
        })
    }

    /// Those of the columns of doubles.
    pub fn names(&self) -> Vec<String> {
        let columns = self.file.metadata().file_metadata().schema_descr().columns().iter();
        columns.filter(|column| column.physical_type() == Physical::DOUBLE).map(|column| column.name().into()).collect()
    }

    /// Those of the columns that are neither doubles nor the status, nor the index that pandas adds.
    pub fn other_names(&self) -> Vec<String> {
        let columns = self.file.metadata().file_metadata().schema_descr().columns().iter();
        let others = columns.filter(|column| column.physical_type() != Physical::DOUBLE).map(|column| column.name());
        others.filter(|name| *name != "status" && !name.starts_with("__index")).map(Into::into).collect()
    }

    pub fn description(&self) -> Option<Description> {
        let pairs = self.file.metadata().file_metadata().key_value_metadata()?;
        serde_json::from_str(pairs.iter().find(|pair| pair.key == METADATA_KEY)?.value.as_ref()?).ok()
    }

    /// Reads up to `most` rows, and none only at the end.
    pub fn read(&mut self, most: usize, block: &mut Block) -> Result<()> {
        while self.rows_left == 0 && self.next_group < self.file.num_row_groups() {
            let group = self.file.get_row_group(self.next_group)?;
            (self.next_group, self.rows_left, self.numbers) =
                (self.next_group + 1, group.metadata().num_rows() as usize, Vec::new());
            for index in 0..group.num_columns() {
                match group.get_column_reader(index)? {
                    ColumnReader::DoubleColumnReader(reader) => self.numbers.push(reader),
                    ColumnReader::ByteArrayColumnReader(reader)
                        if group.metadata().column(index).column_descr().name() == "status" =>
                    {
                        self.status = Some(reader)
                    }
                    _ => {}
                }
            }
        }
        let rows = most.min(self.rows_left);
        self.rows_left -= rows;
        block.values.reshape(self.numbers.len(), rows);
        for (index, reader) in self.numbers.iter_mut().enumerate() {
            let values = read_column(reader, rows)?.into_iter().map(|value| value.unwrap_or(f64::NAN));
            for (place, value) in block.values.column_mut(index).iter_mut().zip(values) {
                *place = value;
            }
        }
        let status = |name: Option<ByteArray>| Status::named(name?.data());
        block.statuses = match &mut self.status {
            Some(reader) => read_column(reader, rows)?
                .into_iter()
                .map(status)
                .collect::<Option<_>>()
                .ok_or_else(|| ParquetError::General("a row has an unknown status".into()))?,
            None => vec![Status::Ok; rows],
        };
        Ok(())
    }
}

/// pandas saves not-a-number as a null.
fn read_column<T: DataType>(reader: &mut ColumnReaderImpl<T>, rows: usize) -> Result<Vec<Option<T::T>>> {
    let (mut levels, mut values) = (Vec::new(), Vec::new());
    if reader.read_records(rows, Some(&mut levels), None, &mut values)?.0 != rows {
        return Err(ParquetError::EOF("a column is shorter than its row group".into()));
    }
    let mut values = values.into_iter();
    Ok((0..rows).map(|row| if levels.get(row) == Some(&0) { None } else { values.next() }).collect())
}
