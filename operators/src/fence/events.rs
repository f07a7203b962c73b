//! Events: puts all workers' crossings in one order, and lets each change wait out its dwell.

use std::collections::BTreeMap;
use std::rc::Rc;

use differential_dataflow::{AsCollection, VecCollection};
use nearflow_model::{CrossingKind, CrossingRow, Crossings, EventTime, Id, WatchCommands};
use timely::dataflow::StreamVec;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use super::dwell::DwellQueue;
use crate::context::{Context, FenceSettings};
use crate::exchange::{
    BatchInput, BatchOutput, BatchStream, Stash, has_passed, local_input, moment,
};
use crate::moment::Moment;

/// Each fence's id with the id of each of its members.
pub type Membership<'s> = VecCollection<'s, Moment, (Id, Id)>;

type MembershipChange = ((Id, Id), Moment, isize);

/// What Events sends, all on worker 0.
pub struct FenceEvents<'s> {
    /// One batch for each call, in order: the events, the commands, and what became of the changes that wait.
    pub events: StreamVec<'s, Moment, Crossings>,
    /// If counts are wanted from files, a change's round is the number of its row in that batch.
    pub members: Membership<'s>,
}

/// Builds the operator.
///
/// - **In:** every Fence's crossings, and the commands that ask for the events so far.
/// - **Out:** see [`FenceEvents`]. Both move only with those commands, so other epochs cost the operators after
///   it nothing.
/// - **Sharded** not at all, as events are numbered.
pub fn events<'s>(
    context: &Rc<Context>,
    crossings: BatchStream<'s, Crossings>,
    commands: StreamVec<'s, Moment, WatchCommands>,
) -> FenceEvents<'s> {
    let mut builder = OperatorBuilder::new("Events".to_owned(), crossings.scope());
    let mut calls = BatchInput::new(&mut builder, admit_calls(commands));
    let ((mut events_out, events), (mut members_out, members)) =
        (builder.new_output(), builder.new_output());
    let mut crossings = BatchInput::without_effect(&mut builder, crossings);
    let (mut stash, mut heard) =
        (Stash::<Vec<WatchCommands>, 2>::new(), BTreeMap::<u64, Vec<Crossings>>::new());
    let (mut state, settings) = (EventState::default(), context.fences);
    builder.build(move |_| {
        move |frontiers| {
            calls.drain(|at, call| stash.at(at).push(call));
            crossings.drain(|at, batch| heard.entry(moment(at).epoch).or_default().push(batch));
            while let Some((held, calls)) = stash.pop_if(|moment, _| has_passed(frontiers, moment))
            {
                let later = heard.split_off(&(held.epoch() + 1));
                let epochs = std::mem::replace(&mut heard, later).into_values();
                let (at, mut changes) = (Moment::start_of(held.epoch()), Vec::new());
                let out = match calls.iter().find_map(|call| call.restored.front()) {
                    Some(waiting) => state.restore(epochs, waiting, at, &mut changes),
                    None => state.order(epochs),
                };
                if !matches!(
                    settings,
                    Some(FenceSettings::Files { wants_counts: false } | FenceSettings::Indexed)
                ) {
                    let step = u32::from(matches!(settings, Some(FenceSettings::Files { .. })));
                    let rows = (0..).zip(&out.rows).filter(|(_, row)| row.kind.is_event());
                    changes.extend(rows.map(|(number, row)| {
                        membership_change(&out, row, Moment { round: step * number, ..at })
                    }));
                    members_out.activate().give(held.port(1), &mut changes);
                }
                events_out.activate().give(held.port(0), &mut vec![out]);
            }
        }
    });
    FenceEvents { events, members: members.as_collection() }
}

/// Sends the commands that ask for events to worker 0.
fn admit_calls(commands: StreamVec<'_, Moment, WatchCommands>) -> BatchStream<'_, WatchCommands> {
    let mut builder = OperatorBuilder::new("Admit".to_owned(), commands.scope());
    let mut input = local_input(&mut builder, commands);
    let (mut output, calls) = BatchOutput::new(&mut builder);
    builder.build(move |_| {
        move |_| {
            input.for_each(|capability, batches| {
                for WatchCommands { restored, .. } in
                    batches.drain(..).filter(|batch| batch.gives_events)
                {
                    output.send(
                        &capability,
                        0,
                        WatchCommands { restored, ..WatchCommands::default() },
                    );
                }
            });
        }
    });
    calls
}

fn membership_change(batch: &Crossings, row: &CrossingRow, at: Moment) -> MembershipChange {
    let member = (batch.arena.str(&row.fence).into(), batch.arena.str(&row.id).into());
    (member, at, if row.kind.has_entered() { 1 } else { -1 })
}

#[derive(Default)]
struct EventState {
    dwelling: DwellQueue,
    clock: EventTime,
}

impl EventState {
    fn order(&mut self, epochs: impl Iterator<Item = Vec<Crossings>>) -> Crossings {
        let mut out = Crossings::default();
        for batches in epochs {
            self.clock = batches.iter().map(|batch| batch.clock).fold(self.clock, Ord::max);
            if self.dwelling.passes_all(&batches) {
                Crossings::merge_plain(&batches, &mut out.rows);
                continue;
            }
            out.rows.reserve(batches.iter().map(|batch| batch.rows.len()).sum());
            Crossings::in_order(&batches)
                .for_each(|(batch, row)| self.dwelling.take(batch, row, &mut out));
        }
        self.dwelling.advance_to(self.clock, &mut out);
        Crossings { clock: self.clock, ..out }
    }

    /// After a restart, the crossings only say who is inside. All but those that were `waiting` have had their events.
    fn restore(
        &mut self,
        epochs: impl Iterator<Item = Vec<Crossings>>,
        waiting: &Crossings,
        at: Moment,
        changes: &mut Vec<MembershipChange>,
    ) -> Crossings {
        let mut out = Crossings::default();
        for batch in epochs.flatten() {
            self.clock = self.clock.max(batch.clock);
            for (number, row) in batch.rows.iter().enumerate() {
                match row.kind {
                    CrossingKind::COMMAND => _ = out.copy(&batch, number),
                    _ => changes.push(membership_change(&batch, row, at)),
                }
            }
        }
        self.dwelling.restore(waiting);
        let undone = waiting.rows.iter().map(|row| membership_change(waiting, row, at));
        changes.extend(undone.map(|(member, at, diff)| (member, at, -diff)));
        Crossings { clock: self.clock, ..out }
    }
}
