//! Parquet and GeoParquet, a batch of rows at a time, and only the columns that are needed.

mod file;
mod leaves;
mod pages;
mod strings;
mod values;

pub(crate) use file::ParquetFile;
