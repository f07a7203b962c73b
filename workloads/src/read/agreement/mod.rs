//! Comparing a run's files with each other: they must agree on space and on time.

mod space;
mod times;

use nearflow_spatial::Space;

use super::error::ReadError;
use super::input_file::InputFile;

/// Settles what each file leaves open, and returns the one space of them all. `stored` is that of
/// a store that they are used with.
pub fn reconcile(
    files: &mut [&mut InputFile],
    stored: Option<Space>,
) -> Result<Option<Space>, ReadError> {
    let space = space::common_space(files, stored)?;
    times::reconcile_times(files)?;
    Ok(space)
}
