//! The native half of the Python package, `nearflow._native`.
//!
//! The Python half, in `python/nearflow`, brings what callers give into a few plain forms. This half checks
//! each row, and works without the interpreter's lock.

mod answers;
mod cells;
mod clock;
mod errors;
mod ids;
mod index;
mod live_index;
mod purger;
mod replay;
mod reports;
mod searches;

use std::ffi::OsString;

use pyo3::prelude::*;

/// Runs the `nearflow` command with these arguments, and returns its exit status.
#[pyfunction]
fn run_command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| nearflow_cli::main(arguments))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    nearflow_cli::allocator::delay_purges();
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("MAX_WORKERS", nearflow_engine::MAX_WORKERS)?;
    module.add_class::<index::NativeIndex>()?;
    module.add_function(wrap_pyfunction!(replay::replay, module)?)?;
    module.add_function(wrap_pyfunction!(run_command, module)?)
}
