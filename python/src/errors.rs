//! The engine's errors as Python's.

use std::fmt::Display;

use nearflow_model::Error;
use pyo3::PyErr;
use pyo3::exceptions::{PyRuntimeError, PyValueError};

pub fn refusal(cause: impl Display) -> PyErr {
    PyValueError::new_err(cause.to_string())
}

/// Rows count from 0, as in an array.
pub fn bad_row(row: usize, cause: impl Display) -> PyErr {
    refusal(format_args!("row {row}: {cause}"))
}

pub fn engine_error(error: Error) -> PyErr {
    match error {
        Error::Failed(cause) => PyRuntimeError::new_err(cause),
        other => refusal(other),
    }
}
