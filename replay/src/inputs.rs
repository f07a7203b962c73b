//! A command's files, opened and checked against each other.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use nearflow_model::StoredIndex;
use nearflow_spatial::{Space, axis_names};
use nearflow_workloads::read::{InputFile, ReadOptions, ReadStatus};

use crate::error::{ReplayError, Result};

/// A command's files, opened.
pub struct Inputs {
    /// The files of updates, which make one stream.
    pub updates: Vec<InputFile>,
    /// The file of queries, on the process that asks.
    pub queries: Option<InputFile>,
    /// None if no file says.
    pub space: Option<Space>,
}

impl Inputs {
    /// Opens the files of updates, all with the same `options`, and that of the queries with its
    /// own.
    pub fn open(
        updates: &[PathBuf],
        options: &ReadOptions,
        queries: Option<(&Path, ReadOptions)>,
    ) -> Result<Self> {
        let paths =
            updates.iter().map(PathBuf::as_path).chain(queries.as_ref().map(|queries| queries.0));
        if paths.filter(|&path| path == Path::new("-")).count() > 1 {
            return Err(ReplayError::Refused("only one input can be standard input".to_owned()));
        }
        let updates = updates.iter().map(|path| InputFile::open(path, options.clone()));
        let updates = updates.collect::<Result<Vec<_>, _>>()?;
        let queries = queries.map(|(path, options)| InputFile::open(path, options)).transpose()?;
        let space = InputFile::common_space(updates.iter().chain(&queries))?;
        Ok(Self { updates, queries, space })
    }

    /// Takes the space from a store, if there is one, and refuses files in the other.
    pub fn beside(self, store: Option<&dyn StoredIndex>) -> Result<Self> {
        let Some(space) = store.map(StoredIndex::space) else { return Ok(self) };
        match self.space.filter(|&own| own != space) {
            None => Ok(Self { space: Some(space), ..self }),
            Some(own) => Err(ReplayError::Refused(format!(
                "the store has {}, but the queries have {}",
                axis_names(space).join(" and "),
                axis_names(own).join(" and ")
            ))),
        }
    }

    /// Says which columns were chosen, and returns what each file will have to report.
    pub fn announce(&self, space: Space) -> Vec<Arc<ReadStatus>> {
        let files = || self.updates.iter().chain(&self.queries);
        files().for_each(|file| tracing::info!("{}", file.describe(space)));
        let has_kinds = self.updates.iter().any(InputFile::has_kinds);
        if self.queries.as_ref().is_some_and(InputFile::has_kinds)
            && !has_kinds
            && !self.updates.is_empty()
        {
            tracing::warn!(
                "the queries have kinds, but the updates have none; --columns kind=COLUMN names their column",
            );
        }
        files().map(InputFile::status).collect()
    }
}

/// Says what was odd in the files.
pub fn log_warnings(files: &[Arc<ReadStatus>]) {
    files.iter().flat_map(|file| file.warnings()).for_each(|warning| tracing::warn!("{warning}"));
}
