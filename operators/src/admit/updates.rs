//! Admit, for updates.

use nearflow_model::{BatchSlice, EventTime, UpdateRow, UpdateRows};
use nearflow_spatial::{StringArena, with_simd};
use prefetch_index::prefetch_index;
use timely::dataflow::StreamVec;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::exchange::{BatchOutput, BatchStream, LEAST_RUN, RUN, for_each_share, local_input};
use crate::messages::{AdmittedUpdates, SharedUpdates};
use crate::moment::Moment;

/// Builds the operator for updates.
///
/// - **In:** the batches that enter this worker.
/// - **Out:** one share of each batch for every Entrance, by the hash of the ids. Each has all the batch's
///   commands for fences, if the dataflow `has_fences`.
/// - **Sharded** by where a batch enters.
///
/// Among equal times in one version, a higher worker's update wins, and then a later batch's.
pub fn admit_updates<'s>(
    updates: StreamVec<'s, Moment, BatchSlice<UpdateRows>>,
    has_fences: bool,
) -> BatchStream<'s, AdmittedUpdates> {
    let scope = updates.scope();
    let (workers, mut order) = (scope.peers(), (scope.index() as u64) << 48);
    let mut builder = OperatorBuilder::new("Admit".to_owned(), scope);
    let mut input = local_input(&mut builder, updates);
    let (mut output, shares) = BatchOutput::new(&mut builder);
    builder.build(move |_| {
        move |_| {
            input.for_each(|capability, slices| {
                for slice in slices.drain(..) {
                    order += 1;
                    let (shares, latest) = match (slice.is_shared, &slice.alike) {
                        (true, Some(alike)) => {
                            list_shares(&slice, &alike.objects, alike.reader(), workers)
                        }
                        (true, None) => list_shares(&slice, &slice.batch.rows, |own| *own, workers),
                        (false, Some(alike)) => {
                            copy_shares(&alike.rows(slice.rows.clone()).into(), workers, has_fences)
                        }
                        (false, None) => copy_shares(&slice, workers, has_fences),
                    };
                    let (total, expected) = (slice.rows.len(), slice.expected / workers);
                    let (is_later, clock) = (!slice.versions.is_empty(), slice.clock);
                    for (worker, share) in shares.into_iter().enumerate() {
                        let share = AdmittedUpdates {
                            is_later,
                            order,
                            total,
                            expected,
                            latest,
                            clock,
                            ..share
                        };
                        output.send(&capability, worker, share);
                    }
                }
            });
        }
    });
    shares
}

/// A share seldom has more rows than this.
fn room(slice: &BatchSlice<UpdateRows>, workers: usize) -> usize {
    let even_share = slice.rows.len() / workers;
    even_share + even_share / 8
}

/// The later of `latest` and the times of a run.
#[inline(always)]
fn latest_with<T>(latest: EventTime, run: &[T], time: impl Fn(&T) -> EventTime) -> EventTime {
    // In a file's order, the last row settles it, and no comparison waits for another.
    let latest = run.last().map_or(latest, |last| latest.max(time(last)));
    match run.iter().any(|update| time(update) > latest) {
        true => run.iter().map(time).fold(latest, Ord::max),
        false => latest,
    }
}

/// The places of each Entrance's rows, and the latest time of all. `rows` are those of the whole batch, in
/// a form that `read` makes whole.
fn list_shares<T>(
    slice: &BatchSlice<UpdateRows>,
    rows: &[T],
    read: impl Fn(&T) -> UpdateRow,
    workers: usize,
) -> (Vec<AdmittedUpdates>, EventTime) {
    let share = |_| AdmittedUpdates {
        shared: SharedUpdates(Some(slice.clone())),
        places: Vec::with_capacity(room(slice, workers)),
        ..AdmittedUpdates::default()
    };
    let (mut shares, mut latest) = (Vec::from_iter((0..workers).map(share)), EventTime::START);
    // A plain batch has no long ids.
    let (arena, mut owners) = (&StringArena::default(), [0; RUN]);
    for (first, run) in (0..).step_by(RUN).zip(rows[slice.rows.clone()].chunks(RUN)) {
        with_simd!(|_simd| for (row, (owner, update)) in owners.iter_mut().zip(run).enumerate() {
            prefetch_index(run, row + RUN / 2);
            *owner = arena.shard(&read(update).id, workers) as u16;
        });
        for_each_share(
            owners[..run.len()].iter().map(|&own| own.into()),
            workers,
            |worker, rows| {
                shares[worker].places.extend(rows.iter().map(|&row| first + u32::from(row)));
            },
        );
        latest = latest_with(latest, run, |update| read(update).time);
    }
    (shares, latest)
}

/// A copy of each Entrance's rows, and the latest time of all.
fn copy_shares(
    slice: &BatchSlice<UpdateRows>,
    workers: usize,
    has_fences: bool,
) -> (Vec<AdmittedUpdates>, EventTime) {
    let (batch, room) = (&*slice.batch, room(slice, workers));
    let sized = || UpdateRows { rows: Vec::with_capacity(room), ..UpdateRows::default() };
    let mut shares: Vec<UpdateRows> = std::iter::repeat_with(sized).take(workers).collect();
    let (rows, plain, mut latest) =
        (&batch.rows[slice.rows.clone()], batch.is_plain(), EventTime::START);
    let (mut start, has_only_strings) = (slice.rows.start, batch.is_plain_but_for_strings());
    if !batch.fields.is_empty() {
        let bytes = batch.arena.0.len().div_ceil(batch.rows.len().max(1)) * room;
        for share in &mut shares {
            share.fields.reserve(room);
            share.arena.0.reserve(bytes);
        }
    }
    let mut places =
        Vec::from_iter((0..workers).map(|_| Vec::with_capacity(if has_fences { room } else { 0 })));
    let (mut commands, mut command_places) = (UpdateRows::default(), Vec::new());
    while start < slice.rows.end {
        let (arrived, end) = batch.run_from(start);
        let run = std::mem::replace(&mut start, end)..end.min(slice.rows.end);
        shares.iter_mut().for_each(|share| share.start_run(share.rows.len(), arrived));
        if plain && run.len() >= LEAST_RUN {
            for (first, own) in run.clone().step_by(RUN).zip(batch.rows[run].chunks(RUN)) {
                let owners = own.iter().map(|update| batch.arena.shard(&update.id, workers));
                for_each_share(owners, workers, |worker, rows| {
                    shares[worker].rows.extend(rows.iter().map(|&row| {
                        // The next run loads while this one is copied.
                        prefetch_index(own, usize::from(row) + RUN);
                        own[usize::from(row)]
                    }));
                    if has_fences {
                        let first = (first - slice.rows.start) as u32;
                        places[worker].extend(rows.iter().map(|&row| first + u32::from(row)));
                    }
                });
                latest = latest_with(latest, own, |update| update.time);
            }
            continue;
        }
        for (row, update) in run.clone().zip(&batch.rows[run]) {
            let worker = batch.arena.shard(&update.id, workers);
            if has_fences {
                let place = (row - slice.rows.start) as u32;
                if batch.fence_command(row).is_some() {
                    commands.copy(batch, row);
                    command_places.push(place);
                    continue;
                }
                places[worker].push(place);
            }
            let share = &mut shares[worker];
            if plain {
                share.rows.push(*update);
            } else if has_only_strings {
                share.copy_with_strings(batch, row);
            } else {
                share.copy(batch, row);
            }
            latest = latest.max(update.time);
        }
    }
    // A loop of their own, so that updates without versions pay nothing for them.
    let mut versions = vec![Vec::new(); workers];
    for (update, &version) in rows.iter().zip(&slice.versions) {
        versions[batch.arena.shard(&update.id, workers)].push(version);
    }
    let share = |((updates, versions), places)| AdmittedUpdates {
        updates,
        versions,
        places,
        commands: commands.clone(),
        command_places: command_places.clone(),
        ..AdmittedUpdates::default()
    };
    (shares.into_iter().zip(versions).zip(places).map(share).collect(), latest)
}
