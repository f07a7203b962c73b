//! A command's files, opened and checked against each other.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use nearflow_model::{Filter, StoredIndex};
use nearflow_spatial::{Space, axis_names};
use nearflow_workloads::read::{
    FieldChoice, InputFile, ReadOptions, ReadStatus, check_filter_names, reconcile,
};
use nearflow_workloads::write::TimeSpelling;

use crate::error::{ReplayError, Result};
use crate::ticks::spelling_of;

/// A command's files, opened.
pub struct Inputs {
    /// The files of updates, which make one stream.
    pub updates: Vec<InputFile>,
    /// The file of queries, on the process that asks.
    pub queries: Option<InputFile>,
    /// None if no file says.
    pub space: Option<Space>,
    /// The names of the fields, unless only another process or a service can know them.
    pub field_names: Option<Vec<String>>,
    /// Whether [`announce`](Self::announce) has nothing new to say, as the files were opened before.
    pub is_reopened: bool,
}

impl Inputs {
    /// Opens the files of updates, all with the same `options`, and that of the queries with its
    /// own. `stored` is the space of a store that they are used with.
    pub fn open(
        updates: &[PathBuf],
        options: &ReadOptions,
        queries: Option<(&Path, ReadOptions)>,
        stored: Option<Space>,
    ) -> Result<Self> {
        let paths =
            updates.iter().map(PathBuf::as_path).chain(queries.as_ref().map(|queries| queries.0));
        if paths.filter(|&path| path == Path::new("-")).count() > 1 {
            return Err(ReplayError::Refused("only one input can be standard input".to_owned()));
        }
        let updates = updates.iter().map(|path| InputFile::open(path, options.clone()));
        let updates = updates.collect::<Result<Vec<_>, _>>()?;
        let queries = queries.map(|(path, options)| InputFile::open(path, options)).transpose()?;
        Self::of(updates, queries, &options.fields, stored)
    }

    /// The same, for files that are open. `fields` is the choice that the updates were opened with.
    pub fn of(
        mut updates: Vec<InputFile>,
        mut queries: Option<InputFile>,
        fields: &FieldChoice,
        stored: Option<Space>,
    ) -> Result<Self> {
        let space = reconcile(&mut Vec::from_iter(updates.iter_mut().chain(&mut queries)), stored)?;
        let field_names = field_names(&updates, fields)?;
        Ok(Self { updates, queries, space, field_names, is_reopened: false })
    }

    /// Refuses this filter, and those of the queries, if they name a field that there is not.
    pub fn check_filters(&mut self, filter: Option<&Filter>) -> Result<()> {
        let Some(known) = &self.field_names else { return Ok(()) };
        self.queries.iter_mut().for_each(|file| file.expect_fields(known));
        filter
            .map_or(Ok(()), |filter| check_filter_names(filter, known))
            .map_err(ReplayError::Refused)
    }

    /// How the updates write their times. Without any, that is as dates.
    pub fn time_spelling(&self) -> TimeSpelling {
        let style = self.updates.iter().find_map(InputFile::time_style);
        style.map_or_else(TimeSpelling::default, |style| spelling_of(Some(style)))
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

    /// Refuses a file whose times could be told only by another's, as the other processes of a
    /// cluster may have no such other file.
    pub fn check_for_cluster(&self) -> Result<()> {
        let inferred = self
            .updates
            .iter()
            .find_map(|file| Some((file.name(), file.inferred_time_format.as_ref()?)));
        inferred.map_or(Ok(()), |(name, hint)| {
            Err(ReplayError::Refused(format!(
                "{name}: its times are dates written as numbers; add {hint} on every process"
            )))
        })
    }

    /// As [`InputFile::presume_order`], for each file.
    pub fn presume_order(&mut self) {
        self.updates.iter_mut().chain(&mut self.queries).for_each(InputFile::presume_order);
    }

    fn files(&self) -> impl Iterator<Item = &InputFile> {
        self.updates.iter().chain(&self.queries)
    }

    /// What the user should be warned of before any row is read.
    pub fn suspicions(&self) -> Vec<String> {
        let lacks_kinds =
            !self.updates.is_empty() && !self.updates.iter().any(InputFile::has_kinds);
        let warning = "the queries have kinds, but the updates have none; --columns kind=COLUMN names their column";
        let of_kinds = self.queries.as_ref().is_some_and(InputFile::has_kinds) && lacks_kinds;
        self.files()
            .flat_map(InputFile::suspicions)
            .chain(of_kinds.then(|| warning.to_owned()))
            .collect()
    }

    /// What each file will have to report.
    pub fn statuses(&self) -> Vec<Arc<ReadStatus>> {
        self.files().map(InputFile::status).collect()
    }

    /// Says which columns were chosen, and returns the [`statuses`](Self::statuses).
    pub fn announce(&self, space: Space) -> Vec<Arc<ReadStatus>> {
        if !self.is_reopened {
            self.files().for_each(|file| tracing::info!("{}: {}", file.name(), file.roles(space)));
            self.suspicions().iter().for_each(|line| tracing::warn!("{line}"));
        }
        self.statuses()
    }
}

/// Each once, in the order of the option, or else of the columns.
fn field_names(files: &[InputFile], choice: &FieldChoice) -> Result<Option<Vec<String>>> {
    let mut found: Vec<String> = Vec::new();
    for name in files.iter().flat_map(InputFile::field_names) {
        found.extend(found.iter().all(|own| own != name).then(|| name.to_owned()));
    }
    let FieldChoice::Named(names) = choice else { return Ok((!files.is_empty()).then_some(found)) };
    match names.iter().find(|name| !found.contains(name) && !files.is_empty()) {
        None => Ok(Some(names.clone())),
        Some(name) => {
            Err(ReplayError::Refused(format!("--fields: the updates have no column {name:?}")))
        }
    }
}

/// Says what was odd in the files.
pub fn log_warnings(files: &[Arc<ReadStatus>]) {
    files.iter().flat_map(|file| file.warnings()).for_each(|warning| tracing::warn!("{warning}"));
}
