//! The message for a file whose roles are in doubt. A hint is a promise, so it is tried first.

use nearflow_model::UpdateRows;

use super::error::ReadError;
use super::options::{Purpose, ReadOptions};
use super::queries::LabelledQueries;
use super::roles::{RoleChoice, choose_roles};
use super::rows::parse_chunk;
use super::schema::Schema;
use super::syntax::{FileStart, Syntax};

pub(super) fn refusal(start: &FileStart, options: &ReadOptions, choice: &RoleChoice) -> ReadError {
    let nested = start.records_path.as_ref().map(|path| format!("among the records at {path:?}, "));
    let problems = nested.unwrap_or_default() + &choice.problems.join("; ");
    let hint = options.hint(&choice.advice);
    let alternatives = match &choice.alternatives[..] {
        [] => String::new(),
        some => format!(" (or {})", some.join("; or ")),
    };
    match choice.has_whole_advice().then(|| try_advice(start, options, choice)) {
        Some(Err(fault)) => ReadError::new(format_args!(
            "{problems}; {hint}{alternatives} is not enough, as it leads to this: {fault}"
        )),
        _ => ReadError::new(format_args!("{problems}; add {hint}{alternatives}")),
    }
}

/// Reads the sampled rows as the advice would have them read.
fn try_advice(
    start: &FileStart,
    options: &ReadOptions,
    choice: &RoleChoice,
) -> Result<(), ReadError> {
    let columns = options.columns.with(&choice.advice).parse().map_err(ReadError::Input)?;
    let options = ReadOptions { columns, ..options.clone() };
    let again = choose_roles(start, &options)?;
    if let Some(problem) = again.problems.first() {
        return Err(ReadError::new(problem));
    }
    let (purpose, sample) = (options.purpose, start.sample_chunk());
    let mut schema = Schema::new(start, again.role_columns, options, false);
    schema.syntax = Syntax::Decoded(start.syntax.unit());
    let error = match purpose {
        Purpose::Updates => parse_chunk::<UpdateRows>(&schema, &sample).error,
        _ => parse_chunk::<LabelledQueries>(&schema, &sample).error,
    };
    error.map_or(Ok(()), Err)
}
