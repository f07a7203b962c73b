//! A column of kinds or of a field's values, in a form that needs no interpreter.

use nearflow_model::FieldValue;
use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;
use pyo3::types::{PyBool, PyFloat, PyList, PyString};

use crate::errors::bad_row;

/// A float holds every whole number up to this.
const LARGEST_EXACT: u64 = 1 << 53;

pub enum ScalarCell {
    Null,
    Bool(bool),
    Number(f64),
    Text(PyBackedStr),
}

/// A column of one value gives it to every row.
pub enum CellColumn {
    /// NaN is null.
    Numbers(Vec<f64>),
    Flags(Vec<bool>),
    Mixed(Vec<ScalarCell>),
}

pub fn wrong_type(row: usize, wanted: &str, value: &Bound<'_, PyAny>) -> PyErr {
    let name = value.get_type().name().map(|name| name.to_string()).unwrap_or_default();
    PyTypeError::new_err(format!("row {row}: {wanted}, and this is {name}"))
}

/// It fails for a string with a lone surrogate.
pub fn text_of(row: usize, text: &Bound<'_, PyString>) -> PyResult<PyBackedStr> {
    PyBackedStr::try_from(text.clone()).map_err(|cause| bad_row(row, cause))
}

fn cell_of(row: usize, value: &Bound<'_, PyAny>, name: &str) -> PyResult<ScalarCell> {
    Ok(if value.is_none() {
        ScalarCell::Null
    } else if let Ok(text) = value.cast::<PyString>() {
        ScalarCell::Text(text_of(row, text)?)
    } else if let Ok(flag) = value.cast::<PyBool>() {
        ScalarCell::Bool(flag.is_true())
    } else if let Ok(number) = value.cast::<PyFloat>() {
        ScalarCell::Number(number.value())
    } else if value.hasattr("__index__")? {
        let exact = value.extract::<i64>().ok().filter(|own| own.unsigned_abs() <= LARGEST_EXACT);
        let advice = || bad_row(row, format_args!("{name} is beyond 2**53; give it as text"));
        ScalarCell::Number(exact.ok_or_else(advice)? as f64)
    } else {
        let wrong =
            |_| wrong_type(row, &format!("{name} must be a number, text, a bool or None"), value);
        value
            .extract()
            .map(ScalarCell::Bool)
            .or_else(|_| value.extract().map(ScalarCell::Number))
            .map_err(wrong)?
    })
}

impl CellColumn {
    /// From an array of floats or of bools, or from a list.
    pub fn read(column: &Bound<'_, PyAny>, name: &str) -> PyResult<Self> {
        if let Ok(list) = column.cast::<PyList>() {
            let cells = list.iter().enumerate().map(|(row, value)| cell_of(row, &value, name));
            return cells.collect::<PyResult<_>>().map(Self::Mixed);
        }
        Ok(match column.extract::<PyReadonlyArray1<'_, bool>>() {
            Ok(flags) => Self::Flags(flags.as_slice()?.to_vec()),
            Err(_) => {
                Self::Numbers(column.extract::<PyReadonlyArray1<'_, f64>>()?.as_slice()?.to_vec())
            }
        })
    }

    pub fn get(&self, row: usize) -> FieldValue<'_> {
        fn at<T>(values: &[T], row: usize) -> &T {
            values.get(row).unwrap_or(&values[0])
        }
        let number = |own: f64| if own.is_nan() { FieldValue::Null } else { own.into() };
        match self {
            Self::Numbers(numbers) => number(*at(numbers, row)),
            Self::Flags(flags) => (*at(flags, row)).into(),
            Self::Mixed(cells) => match at(cells, row) {
                ScalarCell::Null => FieldValue::Null,
                ScalarCell::Bool(flag) => (*flag).into(),
                ScalarCell::Number(own) => number(*own),
                ScalarCell::Text(text) => FieldValue::Text(text),
            },
        }
    }
}
