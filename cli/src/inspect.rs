//! `nearflow inspect`.

use std::path::PathBuf;

use clap::Args;
use indicatif::HumanCount;
use nearflow_model::flat::Sparse;
use nearflow_model::{EventTime, UpdateRows};
use nearflow_replay::{FileSummary, log_warnings};
use nearflow_spatial::{Space, axis_names};
use nearflow_workloads::read::TimeStyle;
use nearflow_workloads::write::rfc3339;

use super::support::{Progress, ReadArgs, Result, show};

/// Show what would be read from a file of positions
#[derive(Args)]
#[command(
    after_help = "Example:\n  nearflow inspect vessels.csv",
    mut_arg("query_columns", |option| option.hide(true)),
    mut_arg("query_records", |option| option.hide(true))
)]
pub struct Inspect {
    /// The file, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    read: ReadArgs,
}

impl Inspect {
    pub fn run(self) -> Result<()> {
        let mut inputs = self.read.open(&[self.file], None, None)?;
        let (space, file) = (inputs.space.unwrap_or_default(), inputs.updates.remove(0));
        let line = |name: &str, value: String| show(format_args!("{name:<9}{value}"));
        // These come first, as they help to make sense of a bad row.
        line("format", file.format())?;
        line("roles", file.roles(space))?;
        let fields = Vec::from_iter(file.field_names().map(|name| name.escape_debug().to_string()));
        if !fields.is_empty() {
            line("fields", fields.join(", "))?;
        }
        line("space", space.to_string())?;
        file.suspicions().for_each(|suspicion| tracing::warn!("{suspicion}"));
        let (status, style) = (vec![file.status()], file.time_style());
        let progress = Progress::of_files(status.clone(), false);
        let FileSummary { first, updates, deletes, objects, span, bounds } =
            FileSummary::of(file, space)?;
        drop(progress);
        let of_which = if deletes > 0 {
            format!(", of which {} delete", HumanCount(deletes))
        } else {
            String::new()
        };
        line("rows", format!("{}{of_which}", HumanCount(updates)))?;
        line("objects", HumanCount(objects).to_string())?;
        let (none, [x, y]) = (|| "none".to_owned(), axis_names(space));
        line(
            "time",
            span.map_or_else(none, |span| span.map(|time| shown_time(time, style)).join(" to ")),
        )?;
        line(
            "bounds",
            bounds.map_or_else(none, |[min, max]| {
                format!("{x} {:?} to {:?}, {y} {:?} to {:?}", min.x, max.x, min.y, max.y)
            }),
        )?;
        show(format_args!("\n{}", first_rows(&first, space, style)))?;
        log_warnings(&status);
        Ok(())
    }
}

/// As a date, unless the file counts from some start of its own.
fn shown_time(time: EventTime, style: Option<TimeStyle>) -> String {
    const SECONDS_IN_THREE_YEARS: f64 = 1e8;
    let seconds = time.as_nanos() as f64 / 1e9;
    let is_date = style.is_some_and(TimeStyle::is_dated) || seconds.abs() > SECONDS_IN_THREE_YEARS;
    match rfc3339(time).filter(|_| is_date) {
        _ if !time.is_given() => String::new(),
        Some(date) => date,
        None => format!("{seconds} s"),
    }
}

/// A table with a column for each role that some row has.
fn first_rows(updates: &UpdateRows, space: Space, style: Option<TimeStyle>) -> String {
    let [x, y] = axis_names(space);
    let mut table = vec![["id", "time", x, y, "kind", "op"].map(String::from)];
    for (row, update) in updates.rows.iter().enumerate() {
        let text = |name| updates.arena.str(&name).escape_debug().to_string();
        let number =
            |value: f64| if update.at.exists() { format!("{value:?}") } else { String::new() };
        let op = if update.at.exists() { "" } else { "delete" }.to_owned();
        let (id, kind) = (text(update.id), text(updates.kinds.at(row)));
        table.push([
            id,
            shown_time(update.time, style),
            number(update.at.x),
            number(update.at.y),
            kind,
            op,
        ]);
    }
    let used = Vec::from_iter(
        (0..6).filter(|&column| table[1..].iter().any(|row| !row[column].is_empty())),
    );
    let width =
        |column: usize| table.iter().map(|row| row[column].chars().count() + 2).max().unwrap_or(0);
    let line = |row: &[String; 6]| {
        let cells = used.iter().map(|&column| format!("{:<1$}", row[column], width(column)));
        String::from_iter(cells).trim_end().to_owned()
    };
    Vec::from_iter(table.iter().map(line)).join("\n")
}
