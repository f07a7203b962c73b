//! `nearflow run`, on two tables in memory.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use nearflow_engine::{Config, Controller, EngineSettings};
use nearflow_model::Error;
use nearflow_replay::{Inputs, PendingBatch, Replay, ReplayError};
use nearflow_spatial::InlineStr;
use nearflow_workloads::read::{
    InputFile, MemoryTable, Purpose, ReadError, ReadOptions, TableColumn, parse_zone,
};
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::exceptions::{PyOSError, PyRuntimeError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyString};

use crate::cells::text_of;
use crate::errors::{engine_error, refusal};
use crate::ids::{FoundIds, IdType};
use crate::purger::Purger;

/// How often Ctrl-C is listened for.
const PATIENCE: Duration = Duration::from_millis(50);

/// The process whose threads parse tables. A forked one has lost them.
static PARSING_PROCESS: OnceLock<u32> = OnceLock::new();

/// A column's name, its form as `_frames.py` names it, and its values.
type GivenColumn<'py> = (String, String, Bound<'py, PyAny>);

/// The command's options, by their names there.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct ReplayOptions {
    k: Option<usize>,
    ttl_ns: Option<u64>,
    workers: Option<usize>,
    columns: Option<String>,
    query_columns: Option<String>,
    fields: Option<String>,
    time_format: Option<String>,
    time_unit: Option<String>,
    time_zone: Option<String>,
}

/// The first four have a row for each query, and the others one for each neighbour.
struct ReplayColumns {
    queries: FoundIds,
    stamps: FoundIds,
    times: Vec<i64>,
    counts: Vec<i64>,
    ids: FoundIds,
    distances: Vec<f64>,
    /// The number of the queries' column of times.
    time_column: Option<usize>,
    warnings: Vec<String>,
}

fn read_table(
    name: &str,
    columns: Vec<GivenColumn<'_>>,
    is_cancelled: &Arc<AtomicBool>,
) -> PyResult<MemoryTable> {
    let column = |(name, form, values): GivenColumn<'_>| -> PyResult<(String, TableColumn)> {
        let integers = || -> PyResult<Vec<i64>> {
            Ok(values.extract::<PyReadonlyArray1<'_, i64>>()?.as_slice()?.to_vec())
        };
        let column = match form.as_str() {
            "floats" => TableColumn::Floats(
                values.extract::<PyReadonlyArray1<'_, f64>>()?.as_slice()?.to_vec(),
            ),
            "integers" => TableColumn::Integers(integers()?),
            "utc" | "local" => {
                TableColumn::Times { nanoseconds: integers()?, is_utc: form == "utc" }
            }
            _ => {
                let (mut text, mut ends) = (String::new(), Vec::new());
                for (row, value) in values.cast::<PyList>()?.iter().enumerate() {
                    if !value.is_none() {
                        text += &text_of(
                            row,
                            &value.cast::<PyString>().cloned().or_else(|_| value.str())?,
                        )?;
                    }
                    ends.push(text.len());
                }
                TableColumn::Texts { text, ends }
            }
        };
        Ok((name, column))
    };
    let columns = columns.into_iter().map(column).collect::<PyResult<_>>()?;
    Ok(MemoryTable { name: name.to_owned(), columns, is_cancelled: Arc::clone(is_cancelled) })
}

impl ReplayOptions {
    fn reading(&self, purpose: Purpose) -> Result<ReadOptions, String> {
        let columns = if purpose == Purpose::Updates { &self.columns } else { &self.query_columns };
        Ok(ReadOptions {
            purpose,
            columns: columns.as_deref().map(str::parse).transpose()?.unwrap_or_default(),
            fields: self.fields.as_deref().map(str::parse).transpose()?.unwrap_or_default(),
            time_format: self.time_format.clone(),
            time_unit: self.time_unit.as_deref().map(str::parse).transpose()?,
            time_zone: self.time_zone.as_deref().map(parse_zone).transpose()?,
            k: self.k.filter(|_| purpose == Purpose::Queries),
            ..ReadOptions::default()
        })
    }
}

impl ReplayColumns {
    fn take(&mut self, batch: PendingBatch) -> Result<(), ReplayError> {
        let (answers, labels, _) = batch.wait()?;
        let labels = labels.iter().flat_map(|(rows, taken)| {
            rows.labels[taken.clone()].iter().map(|label| (label, &rows.arena))
        });
        for ((label, names), answer) in labels.zip(answers.iter()) {
            let ((hits, arena), has_distances) = (answer.hits(), answer.centre().is_some());
            self.queries.adopt(&label.id, names);
            self.stamps
                .adopt(if label.time.is_given() { &label.stamp } else { &InlineStr::NONE }, names);
            self.times.push(label.time.as_nanos().try_into().unwrap_or(i64::MIN));
            self.counts.push(hits.len() as i64);
            hits.iter().for_each(|hit| self.ids.adopt(&hit.id, arena));
            self.distances
                .extend(hits.iter().map(|hit| if has_distances { hit.distance } else { f64::NAN }));
        }
        Ok(())
    }
}

fn run(tables: [MemoryTable; 2], options: &ReplayOptions) -> Result<ReplayColumns, ReplayError> {
    let [updates, queries] = tables.map(Arc::new);
    let open = |table: &Arc<MemoryTable>,
                purpose: Purpose|
     -> Result<(InputFile, ReadOptions), ReplayError> {
        let reading = options.reading(purpose).map_err(ReplayError::Refused)?;
        Ok((InputFile::of_table(Arc::clone(table), reading.clone())?, reading))
    };
    let (file, reading) = open(&updates, Purpose::Updates)?;
    let mut inputs =
        Inputs::of(vec![file], Some(open(&queries, Purpose::Queries)?.0), &reading.fields, None)?;
    inputs.check_filters(None)?;
    let (statuses, warnings) = (inputs.statuses(), inputs.suspicions());
    let query_file = inputs.queries.expect("it has been given");
    // Without a column, the ids are row numbers.
    let ids = |file: &InputFile, table: &MemoryTable| {
        let is_text =
            file.id_column().is_some_and(|column| !table.columns[column].1.has_integers());
        FoundIds::new(is_text.then_some(IdType::Text))
    };
    let mut out = ReplayColumns {
        queries: ids(&query_file, &queries),
        stamps: FoundIds::new(Some(IdType::Text)),
        times: Vec::new(),
        counts: Vec::new(),
        ids: ids(&inputs.updates[0], &updates),
        distances: Vec::new(),
        time_column: query_file.time_column(),
        warnings,
    };
    let config = options
        .workers
        .into_iter()
        .fold(Config::new(inputs.space.unwrap_or_default()), Config::workers);
    let config = options.ttl_ns.map(Duration::from_nanos).into_iter().fold(config, Config::ttl);
    let mut replay =
        Replay::new(Controller::start(EngineSettings::of(config))?, None, inputs.updates)?;
    let mut earlier = None;
    replay.answer_to(query_file, false, |batch| {
        if queries.is_cancelled.load(Ordering::Relaxed) {
            return Err(Error::Failed("it was cancelled".to_owned()).into());
        }
        earlier.replace(batch).map_or(Ok(()), |earlier| out.take(earlier))
    })?;
    earlier.map_or(Ok(()), |last| out.take(last))?;
    replay.finish()?;
    out.warnings.extend(statuses.iter().flat_map(|status| status.warnings()));
    Ok(out)
}

/// Returns the fields of [`ReplayColumns`], by name.
#[pyfunction]
pub fn replay<'py>(
    py: Python<'py>,
    updates: Vec<GivenColumn<'_>>,
    queries: Vec<GivenColumn<'_>>,
    options: ReplayOptions,
) -> PyResult<Bound<'py, PyDict>> {
    if *PARSING_PROCESS.get_or_init(std::process::id) != std::process::id() {
        return Err(PyRuntimeError::new_err(
            "replay cannot run after fork if it has run before; start the process by spawn",
        ));
    }
    let (is_cancelled, _purger) = (Arc::new(AtomicBool::new(false)), Purger::start());
    let tables = [
        read_table("updates", updates, &is_cancelled)?,
        read_table("queries", queries, &is_cancelled)?,
    ];
    let (sender, outcome) = channel();
    std::thread::Builder::new().spawn(move || drop(sender.send(run(tables, &options))))?;
    let out = py.detach(move || {
        loop {
            match outcome.recv_timeout(PATIENCE) {
                Ok(outcome) => return Ok(outcome),
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(PyRuntimeError::new_err("internal error, please report it"));
                }
                Err(RecvTimeoutError::Timeout) => Python::attach(|py| py.check_signals())
                    .inspect_err(|_| is_cancelled.store(true, Ordering::Relaxed))?,
            }
        }
    })?;
    let out = out.map_err(|error| match error {
        ReplayError::Engine(error) => engine_error(error),
        ReplayError::Read(ReadError::System(cause)) => PyOSError::new_err(cause),
        other => refusal(other),
    })?;
    let columns = PyDict::new(py);
    columns.set_item("queries", out.queries)?;
    columns.set_item("stamps", out.stamps)?;
    columns.set_item("times", out.times.into_pyarray(py))?;
    columns.set_item("counts", out.counts.into_pyarray(py))?;
    columns.set_item("ids", out.ids)?;
    columns.set_item("distances", out.distances.into_pyarray(py))?;
    columns.set_item("time_column", out.time_column)?;
    columns.set_item("warnings", out.warnings)?;
    Ok(columns)
}
