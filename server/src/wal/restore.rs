//! Writing a data set into new folders, for any number of processes.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use nearflow_model::{Arrival, EventTime, SteadyTime, UpdateRows};
use nearflow_spatial::Space;

use super::commit::Stamp;
use super::contents::{FolderContents, common_stage, start_points};
use super::disk::{Disk, LockedFolder};
use super::event_copy::CopiedEvents;
use super::fence_recovery::{check_events_reach, later_commits, may_have_fences};
use super::files::{LOG, numbered};
use super::format_1;
use super::identity::Identity;
use super::log_file::LogFile;
use super::logged_state::{LoggedState, in_order};
use super::recovery::{folder_error, random_name};
use crate::error::{Result, ServiceError};

fn refusal(message: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidInput, message)
}

/// Refuses a folder that holds anything, so that no data is written over.
pub(crate) fn check_unused(target: &Path) -> Result<()> {
    let is_used = |entry: io::Result<std::fs::DirEntry>| {
        entry.is_ok_and(|entry| entry.file_name() != "lock" && entry.file_name() != "lost+found")
    };
    match std::fs::read_dir(target).map(|mut entries| entries.any(is_used)) {
        Ok(true) => Err(folder_error(target, &refusal("this folder is not empty"))),
        Err(cause) if cause.kind() != ErrorKind::NotFound => {
            Err(folder_error(target, &refusal(&cause.to_string())))
        }
        _ => Ok(()),
    }
}

/// Reads the folders of all a data set's processes, in any order, and writes one new folder for each
/// of the `targets`. Returns the number of objects. The sources are not changed.
pub fn restore(sources: &[PathBuf], targets: &[PathBuf]) -> Result<usize> {
    targets.iter().try_for_each(|target| check_unused(target))?;
    write_data_set(read_data_set(sources, u64::MAX)?, targets)
}

/// The objects of all processes, at one moment.
pub(crate) struct DataSet {
    space: Space,
    state: LoggedState,
    stamp: Stamp,
    /// With fences, the state is that of the stage where their events end, and these commits follow it.
    later: Vec<u8>,
    events: CopiedEvents,
    objects: usize,
}

/// Replays the folders of all processes, up to and including the stage `until`.
pub(crate) fn read_data_set(sources: &[PathBuf], until: u64) -> Result<DataSet> {
    let sources = open_sources(sources)?;
    replay(&sources, until)
}

/// Returns the number of objects.
pub(crate) fn write_data_set(
    DataSet { space, state, stamp, later, events, objects }: DataSet,
    targets: &[PathBuf],
) -> Result<usize> {
    let lock = |target: &PathBuf| {
        LockedFolder::for_writing(target).map_err(|cause| folder_error(target, &cause))
    };
    let disks = targets.iter().map(lock).collect::<Result<Vec<_>>>()?;
    let data_set = Some(random_name());
    for (process, (target, disk)) in targets.iter().zip(&disks).enumerate() {
        let process_of = (process, targets.len());
        let mut identity = Identity::new(space, process_of);
        (identity.data_set, identity.is_confirmed, identity.last_log) = (data_set, true, 1);
        // Until the identity is there, no service takes the folder.
        LogFile::create_with(disk, &numbered(LOG, 1), if process == 0 { &later } else { &[] })
            .and_then(|_| if process == 0 { events.write(disk) } else { Ok(()) })
            .and_then(|()| state.write_checkpoint(disk, 1, stamp, process_of))
            .and_then(|_| identity.save(disk))
            .map_err(|cause| folder_error(target, &cause))?;
    }
    Ok(objects)
}

/// Those that have not expired by `now`.
fn count_objects(updates: &UpdateRows, now: SteadyTime) -> usize {
    let has_expired =
        |row: usize| updates.deadlines.get(row).is_some_and(|end| end.has_passed(now));
    let is_object =
        |row: usize| updates.rows[row].at.exists() && updates.fence_command(row).is_none();
    (0..updates.rows.len()).filter(|&row| is_object(row) && !has_expired(row)).count()
}

struct SourceFolder<'a> {
    path: &'a Path,
    disk: LockedFolder,
    identity: Identity,
}

/// In the order of their processes, of which none may be missing.
fn open_sources<'a>(paths: &'a [PathBuf]) -> Result<Vec<SourceFolder<'a>>> {
    let open = |path: &'a PathBuf| {
        let opened = LockedFolder::for_reading(path).and_then(|disk| {
            disk.list().map_err(|cause| refusal(&cause.to_string()))?;
            let identity =
                Identity::load(&disk)?.ok_or_else(|| refusal("this is not a data folder"))?;
            Ok(SourceFolder { path, disk, identity })
        });
        opened.map_err(|cause| folder_error(path, &cause))
    };
    let mut sources = paths.iter().map(open).collect::<Result<Vec<_>>>()?;
    sources.sort_by_key(|source| source.identity.process);
    let first = sources
        .first()
        .ok_or_else(|| ServiceError::Refused("no data folder is given".to_owned()))?;
    if let Some(other) =
        sources.iter().find(|other| other.identity.data_set != first.identity.data_set)
    {
        let (one, other) = (first.path.display(), other.path.display());
        return Err(ServiceError::Refused(format!(
            "{one} and {other} belong to different data sets"
        )));
    }
    let (processes, given) = (
        first.identity.processes,
        Vec::from_iter(sources.iter().map(|source| source.identity.process)),
    );
    if !given.iter().copied().eq(0..processes) {
        return Err(ServiceError::Refused(format!(
            "the data set has {processes} processes, and each is needed once, but these are the processes {given:?}"
        )));
    }
    Ok(sources)
}

/// The data set after the stage `until`.
fn replay(sources: &[SourceFolder<'_>], until: u64) -> Result<DataSet> {
    let mut starts = Vec::new();
    for SourceFolder { path, disk, identity } in sources {
        let mut own =
            start_points(disk, identity.last_log).map_err(|cause| folder_error(path, &cause))?;
        own.retain(|start| start.stage <= until);
        starts.push(own);
    }
    let failed = |cause: io::Error| ServiceError::Failed(cause.to_string());
    let stages = starts.iter().map(|own| own.iter().map(|start| start.stage).collect());
    let stage = common_stage(&Vec::from_iter(stages)).map_err(failed)?;
    let (mut shares, mut lasts) = (Vec::new(), Vec::new());
    for (SourceFolder { path, disk, identity }, own) in sources.iter().zip(starts) {
        let start =
            own.into_iter().rfind(|start| start.stage == stage).expect("the stage is common");
        let contents = FolderContents::read(disk, start, identity.last_log)
            .map_err(|cause| folder_error(path, &cause))?;
        lasts.extend(contents.last);
        shares.push(contents.commits);
    }
    let mut state = LoggedState::replay(&shares, until).map_err(failed)?;
    let mut stamp = lasts.into_iter().max_by_key(|last| last.now).unwrap_or_else(|| {
        // Only format 1 has updates without a stamp.
        let time_of_day = EventTime::now();
        format_1::heal(&mut state.updates, time_of_day);
        let arrival = Arrival { time_of_day: time_of_day.as_nanos() as i64, ..Arrival::UNDATED };
        Stamp { stage: 1, now: SteadyTime::nearest(time_of_day), arrival }
    });
    let (first, objects) =
        (&sources[0], count_objects(&state.updates, stamp.steady_at(EventTime::now())));
    let events =
        CopiedEvents::read(&first.disk, until).map_err(|cause| folder_error(first.path, &cause))?;
    let mut later = Vec::new();
    if shares.iter().any(|commits| may_have_fences(commits)) {
        let split = events.end.0.max(stage);
        later = later_commits(&shares, split, until).map_err(failed)?;
        if !later.is_empty() {
            state = LoggedState::replay(&shares, split).map_err(failed)?;
            let stamps = in_order(&shares).map_err(failed)?.into_iter().map(|commit| commit.0);
            stamp = stamps.take_while(|own| own.stage <= split).last().unwrap_or_default();
        }
        stamp.stage = split;
        check_events_reach(stage, events.end.0, &state.updates).map_err(failed)?;
    }
    let space = if first.identity.sphere { Space::Sphere } else { Space::Plane };
    Ok(DataSet { space, state, stamp, later, events, objects })
}
