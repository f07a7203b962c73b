//! Admit: splits the batches that enter a worker among the Entrances, by id.

use std::collections::BTreeMap;

use nearflow_model::{
    BatchSlice, EventTime, QueryForm, QueryOrigin, QueryRow, QueryRows, UpdateRows,
};
use nearflow_spatial::Point;
use timely::dataflow::StreamVec;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::exchange::{
    BatchOutput, BatchStream, LEAST_RUN, RUN, for_each_share, local_input, moment,
};
use crate::fields::QueryNeeds;
use crate::messages::{
    AdmittedQueries, AdmittedUpdates, QueryStream, SearchReplies, SharedQueries,
};
use crate::moment::Moment;

/// Enough `of` queries to tell what share of a batch one Entrance will get.
const FEW_FOLLOWERS: usize = 1024;
/// Fewer queries than this gain nothing by travelling as alike requests.
const LEAST_ALIKE: usize = 256;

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
                    for (worker, share) in split(&slice, workers, has_fences).enumerate() {
                        output.send(&capability, worker, AdmittedUpdates { order, ..share });
                    }
                }
            });
        }
    });
    shares
}

fn split(
    slice: &BatchSlice<UpdateRows>,
    workers: usize,
    has_fences: bool,
) -> impl Iterator<Item = AdmittedUpdates> {
    let (batch, even_share) = (&*slice.batch, slice.rows.len() / workers);
    let (is_later, room) = (!slice.versions.is_empty(), even_share + even_share / 8);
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
                    shares[worker].rows.extend(rows.iter().map(|&row| own[usize::from(row)]));
                    if has_fences {
                        let first = (first - slice.rows.start) as u32;
                        places[worker].extend(rows.iter().map(|&row| first + u32::from(row)));
                    }
                });
                latest = own.iter().map(|update| update.time).fold(latest, Ord::max);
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
    let (total, expected, clock) = (rows.len(), slice.expected / workers, slice.clock);
    let share = move |((updates, versions), places)| AdmittedUpdates {
        places,
        commands: commands.clone(),
        command_places: command_places.clone(),
        updates,
        is_later,
        versions,
        order: 0,
        total,
        expected,
        latest,
        clock,
    };
    shares.into_iter().zip(versions).zip(places).map(share)
}

/// Builds the operator for one query stream, which numbers its queries within each epoch.
///
/// - **In:** the batches that enter this worker.
/// - **Out:** the queries, for Entrance. An `of` query goes to the Entrance that knows its object,
///   one without a shape to all, and any other to this worker's. The second stream tells Output how many answers to expect.
/// - **Sharded** by where a batch enters.
pub fn admit_queries<'s>(
    queries: StreamVec<'s, Moment, BatchSlice<QueryRows>>,
    query_stream: QueryStream,
) -> (BatchStream<'s, AdmittedQueries>, BatchStream<'s, SearchReplies>) {
    let scope = queries.scope();
    let (here, workers) = (scope.index(), scope.peers());
    let mut builder = OperatorBuilder::new("Admit".to_owned(), scope);
    let mut input = local_input(&mut builder, queries);
    let (mut to_entrance, admitted_queries) = BatchOutput::new(&mut builder);
    let (mut to_output, counts) = BatchOutput::new(&mut builder);
    let query_stream = query_stream as u8;
    let mut issued: BTreeMap<u64, u32> = BTreeMap::new();
    builder.build(move |_| {
        move |frontiers| {
            input.for_each(|capability, slices| {
                for slice in slices.drain(..) {
                    let BatchSlice { batch, rows, .. } = &slice;
                    let number = issued.entry(moment(&capability).epoch).or_default();
                    let (worker, wants_positions) = (here as u16, batch.wants_positions.into());
                    let first =
                        QueryOrigin { worker, query_stream, wants_positions, number: *number };
                    *number += rows.len() as u32;
                    let count = SearchReplies {
                        query_stream: query_stream.into(),
                        expected: rows.len(),
                        ..SearchReplies::default()
                    };
                    to_output.send(&capability, here, count);
                    for (worker, admitted_queries) in issue(&slice, first, workers).enumerate() {
                        to_entrance.send(&capability, worker, admitted_queries);
                    }
                }
            });
            let open = frontiers[0].frontier().first().map_or(u64::MAX, |moment| moment.epoch);
            issued.retain(|&epoch, _| epoch >= open);
        }
    });
    (admitted_queries, counts)
}

/// Whether they are all the same circle with no selector, each around a point of its own.
fn differ_only_in_centres(rows: &[QueryRow]) -> bool {
    let rest = |query: &QueryRow| -> [u64; 9] {
        bytemuck::cast(QueryRow { at: Point::default(), ..*query })
    };
    let first @ QueryRow { form, of, selector, .. } = &rows[0];
    let pattern = rest(first);
    let is_alike = |query: &QueryRow| {
        rest(query).iter().zip(pattern).fold(0, |bits, (a, b)| bits | a ^ b) == 0
    };
    *form == QueryForm::CIRCLE && of.is_none() && selector.is_none() && rows.iter().all(is_alike)
}

fn issue(
    slice: &BatchSlice<QueryRows>,
    first: QueryOrigin,
    workers: usize,
) -> impl Iterator<Item = AdmittedQueries> {
    let (batch, rows) = (&*slice.batch, &slice.batch.rows[slice.rows.clone()]);
    let mut shares: Vec<AdmittedQueries> =
        std::iter::repeat_with(AdmittedQueries::default).take(workers).collect();
    let are_alike = rows.len() >= LEAST_ALIKE && differ_only_in_centres(rows);
    let (mut has_selectors, mut count) = (false, if are_alike { rows.len() } else { 0 });
    for (number, query) in (first.number..).zip(&rows[count..]) {
        has_selectors |= !query.selector.is_none();
        if !query.form.has_shape() {
            let only =
                (query.form == QueryForm::GET).then(|| batch.arena.shard(&query.of, workers));
            for share in &mut shares[only.map_or(0..workers, |worker| worker..worker + 1)] {
                share.shapeless.add(query, QueryOrigin { number, ..first }, &batch.arena);
            }
            continue;
        }
        if query.of.is_none() {
            count += 1;
            continue;
        }
        let followers = &mut shares[batch.arena.shard(&query.of, workers)].followers;
        if followers.rows.len() == FEW_FOLLOWERS {
            // Growing by steps would copy them all again. The rest are likely to go as these did.
            let seen = (number - first.number) as usize;
            followers.rows.reserve(rows.len() * (FEW_FOLLOWERS + FEW_FOLLOWERS / 8) / seen);
        }
        followers.add(query, QueryOrigin { number, ..first }, &batch.arena);
    }
    let needs = QueryNeeds::of(if has_selectors { rows } else { &[] }, &batch.arena);
    let shared = (count > 0).then(|| (slice.clone(), first));
    shares[usize::from(first.worker)].shared = SharedQueries { slice: shared, count, are_alike };
    let later = if slice.rows.start == 0 { &batch.later[..] } else { &[] };
    shares.into_iter().map(move |admitted_queries| AdmittedQueries {
        now: batch.now,
        later: later.to_vec(),
        needs: needs.clone(),
        is_standing: first.query_stream == QueryStream::Standing as u8,
        ..admitted_queries
    })
}
