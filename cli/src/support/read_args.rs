//! The options that say how files are read.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use jiff::tz::TimeZone;
use nearflow_model::MAX_K;
use nearflow_replay::Inputs;
use nearflow_spatial::Space;
use nearflow_workloads::read::{
    Columns, FieldChoice, Purpose, ReadOptions, TimeUnit, parse_span, parse_zone,
};

use super::failure::Result;

pub fn parse_k(text: &str) -> Result<usize, String> {
    text.parse()
        .ok()
        .filter(|k| (1..=MAX_K).contains(k))
        .ok_or_else(|| format!("k must be from 1 to {MAX_K}"))
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Reading")]
pub struct ReadArgs {
    /// The updates' columns, by name or by number from 1, as in id=MMSI,lon=9
    #[arg(long, value_name = "ROLE=COLUMN,...", overrides_with = "columns")]
    columns: Option<Columns>,
    /// The queries' columns, in the same form
    #[arg(long, value_name = "ROLE=COLUMN,...", overrides_with = "query_columns")]
    pub query_columns: Option<Columns>,
    /// The columns that are fields, as in speed,type, or all that have no role [default: none]
    #[arg(long, value_name = "NAME,...|all", overrides_with = "fields")]
    pub fields: Option<FieldChoice>,
    /// Where the updates are inside JSON documents, as in data.bikes [default: the array with positions]
    #[arg(long, value_name = "PATH")]
    records: Option<String>,
    /// The same, for the queries
    #[arg(long, value_name = "PATH")]
    query_records: Option<String>,
    /// How dates are written, as in '%d/%m/%Y %H:%M:%S', or `spreadsheet` for its day numbers
    #[arg(long, value_name = "STRFTIME")]
    time_format: Option<String>,
    /// The unit of numeric times: s, ms, us or ns [default: by their size]
    #[arg(long, value_name = "UNIT")]
    time_unit: Option<TimeUnit>,
    /// The zone of times that have no offset, as in Europe/Oslo or +01:00 [default: UTC]
    #[arg(long, value_name = "ZONE", value_parser = parse_zone, allow_hyphen_values = true)]
    time_zone: Option<TimeZone>,
    /// Count bad rows and go on
    #[arg(long)]
    skip_bad: bool,
    /// How long standard input waits for rows that are out of order
    #[arg(long, value_name = "SPAN", default_value = "0", value_parser = parse_span)]
    lateness: Duration,
    #[arg(skip)]
    pub groups_by_kind: bool,
}

impl ReadArgs {
    pub fn options(&self, purpose: Purpose, k: Option<usize>) -> ReadOptions {
        let (columns, records) = match purpose {
            Purpose::Updates => (&self.columns, &self.records),
            _ => (&self.query_columns, &self.query_records),
        };
        ReadOptions {
            purpose,
            columns: columns.clone().unwrap_or_default(),
            time_format: self.time_format.clone(),
            time_unit: self.time_unit,
            time_zone: self.time_zone.clone(),
            skip_bad: self.skip_bad,
            lateness: self.lateness,
            k,
            records: records.clone(),
            fields: self.fields.clone().unwrap_or_default(),
            groups_by_kind: self.groups_by_kind,
            ..ReadOptions::default()
        }
    }

    /// Opens the files of updates, and that of the queries with its own options. `stored` is the
    /// space of a store that they are used with.
    pub fn open(
        &self,
        updates: &[PathBuf],
        queries: Option<(&Path, ReadOptions)>,
        stored: Option<Space>,
    ) -> Result<Inputs> {
        Ok(Inputs::open(updates, &self.options(Purpose::Updates, None), queries, stored)?)
    }
}
