//! The options that filter by fields, and that add details to answers.

use std::ops::BitOr;

use clap::Args;
use nearflow_model::{Details, Filter, Selector};
use nearflow_replay::Inputs;
use nearflow_workloads::read::ReadOptions;
use nearflow_workloads::write::{DetailColumns, Format};

use super::failure::{Failure, Result};

#[derive(Args, Clone)]
#[command(next_help_heading = "Fields")]
pub struct FieldArgs {
    /// Only objects that pass, as in "type = 'van' AND battery > 30", for a query with no filter of its own
    #[arg(long = "where", value_name = "FILTER", allow_hyphen_values = true)]
    pub filter: Option<Filter>,
    /// Add columns for each neighbour: any of position, kind, reported and fields
    #[arg(long, value_name = "DETAIL,...", value_delimiter = ',', value_parser = Details::named)]
    with: Vec<Details>,
}

impl FieldArgs {
    pub fn details(&self) -> Details {
        self.with.iter().copied().fold(Details::NONE, Details::bitor)
    }

    /// What a snapshot query must ask for. Its batch asks for positions, which is faster.
    pub fn snapshot_details(&self) -> Details {
        self.details().without(Details::POSITION)
    }

    pub fn selector(&self) -> Selector<'_> {
        let filter = self.filter.as_ref().map_or("", Filter::as_str).as_bytes();
        Selector { filter, details: self.details(), ..Selector::default() }
    }

    /// The options of a file whose queries ask for these `details`.
    pub fn applied_to(&self, options: ReadOptions, details: Details) -> ReadOptions {
        ReadOptions { filter: self.filter.clone(), details, ..options }
    }

    /// Checks the filters against the fields of the `inputs`, and returns the columns of the output.
    pub fn columns(&self, inputs: &mut Inputs, format: Format) -> Result<DetailColumns> {
        inputs.check_filters(self.filter.as_ref())?;
        self.unchecked_columns(inputs, format)
    }

    pub fn unchecked_columns(&self, inputs: &Inputs, format: Format) -> Result<DetailColumns> {
        let (details, is_json) =
            (self.details(), matches!(format, Format::Jsonl | Format::Geojson));
        match &inputs.field_names {
            None if details.has(Details::FIELDS) && !is_json => Err(Failure::Usage(
                "no updates show which fields there are; name their columns with --fields, or add --format jsonl".to_owned(),
            )),
            names => Ok(DetailColumns {
                details,
                space: inputs.space.unwrap_or_default(),
                times: inputs.time_spelling(),
                field_names: names.clone().unwrap_or_default(),
            }),
        }
    }
}
