//! The class behind `Index`: arguments in, arrays out, and one caller at a time.

use std::cell::Cell;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use nearflow_model::{FieldValue, Query, QueryRow};
use nearflow_spatial::Space;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::cells::CellColumn;
use crate::errors::{bad_row, refusal};
use crate::ids::{FoundIds, GivenIds};
use crate::live_index::LiveIndex;
use crate::reports::{ReportColumns, check_positions};
use crate::searches::{SearchArguments, SearchOptions};

type Array<'py, T> = Bound<'py, PyArray1<T>>;
type Positions<'py> = PyReadonlyArray2<'py, f64>;
/// An object's position, kind, time in nanoseconds, and fields.
type ObjectParts<'py> = ((f64, f64), Option<String>, Option<i64>, Bound<'py, PyDict>);

thread_local! {
    /// While a query lets Python's signal handlers run, and so holds its index.
    static IS_IN_HANDLER: Cell<bool> = const { Cell::new(false) };
}

#[pyclass(frozen, module = "nearflow._native")]
pub struct NativeIndex {
    /// None once it is closed.
    live: Mutex<Option<LiveIndex>>,
    /// A forked process has none of the engine's threads, and perhaps a lock that no one will release.
    process: u32,
}

fn pairs<'a>(positions: &'a Positions<'_>) -> PyResult<&'a [[f64; 2]]> {
    Ok(positions.as_slice()?.as_chunks().0)
}

fn hear_signals() -> PyResult<()> {
    IS_IN_HANDLER.set(true);
    let outcome = Python::attach(|py| py.check_signals());
    IS_IN_HANDLER.set(false);
    outcome
}

impl NativeIndex {
    fn is_forked(&self) -> bool {
        self.process != std::process::id()
    }

    fn locked<R: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut Option<LiveIndex>) -> PyResult<R> + Send,
    ) -> PyResult<R> {
        if self.is_forked() {
            return Err(PyRuntimeError::new_err(
                "an Index cannot be used after fork; make one in the child process",
            ));
        }
        if IS_IN_HANDLER.get() {
            return Err(PyRuntimeError::new_err(
                "an Index cannot be used by a signal handler that interrupts a query",
            ));
        }
        py.detach(|| work(&mut self.live.lock().unwrap_or_else(PoisonError::into_inner)))
    }

    fn with<R: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut LiveIndex) -> PyResult<R> + Send,
    ) -> PyResult<R> {
        self.locked(py, |live| work(live.as_mut().ok_or_else(|| refusal("the Index is closed"))?))
    }
}

impl Drop for NativeIndex {
    fn drop(&mut self) {
        if self.is_forked() {
            std::mem::forget(std::mem::take(&mut self.live));
        }
    }
}

#[pymethods]
impl NativeIndex {
    #[new]
    fn new(
        py: Python<'_>,
        is_sphere: bool,
        workers: Option<usize>,
        ttl_ns: Option<u64>,
    ) -> PyResult<Self> {
        let space = if is_sphere { Space::Sphere } else { Space::Plane };
        let live =
            py.detach(|| LiveIndex::start(space, workers, ttl_ns.map(Duration::from_nanos)))?;
        Ok(Self { live: Mutex::new(Some(live)), process: std::process::id() })
    }

    fn close(&self, py: Python<'_>) -> PyResult<()> {
        if self.is_forked() {
            return Ok(());
        }
        self.locked(py, |live| {
            *live = None;
            Ok(())
        })
    }

    fn update(
        &self,
        ids: &Bound<'_, PyAny>,
        positions: Option<Positions<'_>>,
        times: PyReadonlyArray1<'_, i64>,
        kinds: Option<&Bound<'_, PyAny>>,
        fields: Vec<(String, Bound<'_, PyAny>)>,
    ) -> PyResult<()> {
        let field = |(name, column): (String, Bound<'_, PyAny>)| {
            CellColumn::read(&column, &format!("the field {name:?}")).map(|column| (name, column))
        };
        let (py, ids) = (ids.py(), GivenIds::read(ids)?);
        let reports = ReportColumns {
            ids: ids.slice()?,
            positions: positions.as_ref().map(pairs).transpose()?,
            times: times.as_slice()?,
            kinds: kinds.map(|kinds| CellColumn::read(kinds, "kind")).transpose()?,
            fields: fields.into_iter().map(field).collect::<PyResult<_>>()?,
        };
        self.with(py, |live| live.update(&reports))
    }

    fn query<'py>(
        &self,
        py: Python<'py>,
        positions: Positions<'_>,
        options: SearchArguments,
    ) -> PyResult<(Array<'py, f64>, FoundIds)> {
        let positions = pairs(&positions)?;
        let (distances, ids) = self.with(py, |live| {
            live.query(positions, &SearchOptions::parse(options)?, hear_signals)
        })?;
        Ok((distances.into_pyarray(py), ids))
    }

    fn count(&self, py: Python<'_>) -> PyResult<usize> {
        self.with(py, LiveIndex::len)
    }

    fn get<'py>(&self, id: &Bound<'py, PyAny>) -> PyResult<Option<ObjectParts<'py>>> {
        let (py, id) = (id.py(), GivenIds::read(id)?);
        let id = id.slice()?;
        let answers = self.with(py, |live| live.get(id))?;
        let Some(object) = answers.get(0).and_then(|answer| answer.iter().next()) else {
            return Ok(None);
        };
        let fields = PyDict::new(py);
        for (name, value) in object.fields() {
            let value = match value {
                FieldValue::Number(number) => number.into_py_any(py),
                FieldValue::Text(text) => text.into_py_any(py),
                other => (other == FieldValue::Bool(true)).into_py_any(py),
            };
            fields.set_item(name, value?)?;
        }
        let time = object.reported().map(|time| time.as_nanos() as i64);
        Ok(Some((
            object.position.unwrap_or_default(),
            object.kind().map(str::to_owned),
            time,
            fields,
        )))
    }

    /// Each query is from a position, or from an object. With neither, they end.
    fn watch(
        &self,
        ids: &Bound<'_, PyAny>,
        positions: Option<Positions<'_>>,
        of: Option<&Bound<'_, PyAny>>,
        options: SearchArguments,
    ) -> PyResult<()> {
        let (py, ids, of) = (ids.py(), GivenIds::read(ids)?, of.map(GivenIds::read).transpose()?);
        let (ids, of) = (ids.slice()?, of.as_ref().map(GivenIds::slice).transpose()?);
        let positions = positions.as_ref().map(pairs).transpose()?;
        self.with(py, |live| {
            let (options, space, mut digits) =
                (SearchOptions::parse(options)?, live.space, itoa::Buffer::new());
            check_positions(positions.unwrap_or_default(), space)?;
            let id_type = of.map_or(Ok(live.id_type), |of| of.joined_to(live.id_type))?;
            live.watch(ids, |row, commands| {
                let from = match (positions, of) {
                    (Some(positions), _) => Query::near(positions[row][0], positions[row][1]),
                    (_, Some(of)) => Query::of(of.get(row, &mut digits)),
                    _ => return Ok(QueryRow::END),
                };
                QueryRow::checked(options.query(Some(from))?, space, &mut commands.arena)
                    .map_err(|cause| bad_row(row, cause))
            })?;
            live.id_type = id_type;
            Ok(())
        })
    }

    /// Each change's query, object, direction and distance.
    fn changes<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<(FoundIds, FoundIds, Array<'py, bool>, Array<'py, f64>)> {
        let (queries, ids, entered, distances) = self.with(py, |live| {
            let mut columns = (
                FoundIds::new(live.watch_id_type),
                FoundIds::new(live.id_type),
                Vec::new(),
                Vec::new(),
            );
            for change in live.changes()?.changes.iter() {
                columns.0.push(change.query);
                columns.1.push(change.id);
                columns.2.push(change.entered);
                columns.3.push(change.distance.unwrap_or(f64::NAN));
            }
            Ok(columns)
        })?;
        Ok((queries, ids, entered.into_pyarray(py), distances.into_pyarray(py)))
    }

    /// `area` is a centre, the corners of a box, or nothing. Without `options`, the fence is removed.
    fn fence(
        &self,
        id: &Bound<'_, PyAny>,
        area: Vec<f64>,
        options: Option<SearchArguments>,
        dwell_ns: u64,
    ) -> PyResult<()> {
        let (py, id) = (id.py(), GivenIds::read(id)?);
        let id = id.slice()?;
        self.with(py, |live| {
            let (options, id_type) =
                (options.map(SearchOptions::parse).transpose()?, id.joined_to(live.fence_id_type)?);
            let from = match area[..] {
                [x, y] => Some(Query::near(x, y)),
                [min_x, min_y, max_x, max_y] => Some(Query::inside(min_x, min_y, max_x, max_y)),
                _ => None,
            };
            let area = options
                .as_ref()
                .map(|options| options.query(from))
                .transpose()?
                .map(|area| (area, dwell_ns));
            live.fence_commands
                .push_checked_fence(id.get(0, &mut itoa::Buffer::new()), area, live.space)
                .map_err(refusal)?;
            live.fence_id_type = id_type;
            Ok(())
        })
    }

    /// Each event's time, fence, object and direction. The least integer stands for no time.
    fn events<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<(Array<'py, i64>, FoundIds, FoundIds, Array<'py, bool>)> {
        let (times, fences, ids, entered) = self.with(py, |live| {
            let mut columns = (
                Vec::new(),
                FoundIds::new(live.fence_id_type),
                FoundIds::new(live.id_type),
                Vec::new(),
            );
            let events = live.events()?.events.unwrap_or_default();
            for row in events.rows.iter().filter(|row| row.kind.is_event()) {
                let time = if row.time.is_given() { row.time } else { row.clock };
                columns.0.push(time.as_nanos().try_into().unwrap_or(i64::MIN));
                columns.1.adopt(&row.fence, &events.arena);
                columns.2.adopt(&row.id, &events.arena);
                columns.3.push(row.kind.has_entered());
            }
            Ok(columns)
        })?;
        Ok((times.into_pyarray(py), fences, ids, entered.into_pyarray(py)))
    }
}
