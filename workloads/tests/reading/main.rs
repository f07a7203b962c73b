//! The reader: what it makes of each kind of file, and of damaged ones.

mod archives;
mod columns;
mod damage;
mod feeds;
mod hints;
mod nested;
mod parquet;
mod plain;
mod reader;
