//! Sending whole batches to chosen workers.
//!
//! timely's own exchange hashes and copies each record. Our operators already know each record's
//! worker when they write it, so they fill one batch a worker, and the pact only delivers.

use std::collections::BTreeMap;
use std::ops::Range;

use nearflow_model::flat::Flat;
use timely::Accountable;
use timely::communication::Push;
use timely::dataflow::Stream;
use timely::dataflow::channels::pact::DistributorPact;
use timely::dataflow::channels::pushers::Output;
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::dataflow::channels::{ContainerBytes, Message, Stamp};
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::operators::{Capability, CapabilityTrait, InputCapability};
use timely::progress::frontier::{Antichain, MutableAntichain};
use timely::progress::operate::FrontierInterest;

use super::codec::WireCodec;
use crate::moment::{Moment, MomentSummary};

/// A stream of batches, each addressed to a worker.
pub type BatchStream<'scope, B> = Stream<'scope, Moment, Addressed<B>>;

/// What can be posted.
pub trait ExchangeBatch: Flat + Send + 'static {
    /// The records in it, as timely's logs should count them.
    fn records(&self) -> usize;
}

/// A batch and its worker.
#[derive(Clone)]
pub struct Addressed<B>(Option<(usize, B)>);

impl<B> Default for Addressed<B> {
    fn default() -> Self {
        Self(None)
    }
}

impl<B: ExchangeBatch> Accountable for Addressed<B> {
    fn record_count(&self) -> i64 {
        // A batch without records still carries news, and timely drops what counts as empty.
        self.0.as_ref().map_or(0, |(_, batch)| batch.records().max(1) as i64)
    }
}

impl<B: ExchangeBatch> ContainerBytes for Addressed<B> {
    fn from_bytes(bytes: timely::bytes::arc::Bytes) -> Self {
        // timely gives no way to refuse a message. The engine reports the panic as a failure.
        let batch = B::read::<WireCodec>(&mut &bytes[..]).expect("a peer sent a damaged message");
        Self(Some((0, batch)))
    }

    fn length_in_bytes(&self) -> usize {
        self.0.as_ref().map_or(0, |(_, batch)| batch.size())
    }

    fn into_bytes<W: std::io::Write>(&self, writer: &mut W) {
        if let Some((_, batch)) = &self.0 {
            batch.write::<WireCodec>(writer).expect("timely reserves the length that it is told");
        }
    }
}

struct ByAddress;

impl<B: ExchangeBatch> Distributor<Addressed<B>> for ByAddress {
    fn partition<T: Clone, P: Push<Message<T, Addressed<B>>>>(
        &mut self,
        addressed: &mut Addressed<B>,
        stamp: &Stamp<T>,
        pushers: &mut [P],
    ) {
        if let Some((worker, _)) = addressed.0 {
            Message::push_at(addressed, stamp.clone(), &mut pushers[worker]);
        }
    }

    fn flush<T: Clone, P: Push<Message<T, Addressed<B>>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}

type Receive<'a, B> = &'a mut dyn FnMut(&InputCapability<Moment>, B);
type Drain<B> = Box<dyn FnMut(Receive<'_, B>)>;

/// An operator's input, behind an exchange pact.
pub(crate) struct BatchInput<B>(Drain<B>);

impl<B: ExchangeBatch> BatchInput<B> {
    pub fn new<'s>(builder: &mut OperatorBuilder<'s, Moment>, stream: BatchStream<'s, B>) -> Self {
        let outputs = 0..builder.shape().outputs();
        Self::reaching(builder, stream, outputs)
    }

    /// An input whose messages cause none on the outputs so far, which so do not wait for it.
    pub fn without_effect<'s>(
        builder: &mut OperatorBuilder<'s, Moment>,
        stream: BatchStream<'s, B>,
    ) -> Self {
        Self::reaching(builder, stream, 0..0)
    }

    fn reaching<'s>(
        builder: &mut OperatorBuilder<'s, Moment>,
        stream: BatchStream<'s, B>,
        outputs: Range<usize>,
    ) -> Self {
        let port = builder.shape().inputs();
        let paths = outputs.map(|output| (output, same_moment()));
        let mut input = builder.new_input_connection(stream, DistributorPact(|_| ByAddress), paths);
        // Operators wait for a frontier only while they hold work, and so a capability.
        builder.set_notify_for(port, FrontierInterest::IfCapability);
        Self(Box::new(move |receive| {
            input.for_each(|capability, addressed| {
                if let Some((_, batch)) = addressed.0.take() {
                    receive(&capability, batch);
                }
            });
        }))
    }

    pub fn drain(&mut self, mut receive: impl FnMut(&InputCapability<Moment>, B)) {
        (self.0)(&mut receive);
    }
}

/// An operator's output.
pub(crate) struct BatchOutput<B: ExchangeBatch>(Output<Moment, Addressed<B>>);

impl<B: ExchangeBatch> BatchOutput<B> {
    pub fn new<'s>(builder: &mut OperatorBuilder<'s, Moment>) -> (Self, BatchStream<'s, B>) {
        let (output, stream) = builder.new_output();
        (Self(output), stream)
    }

    pub fn send(&mut self, capability: &impl CapabilityTrait<Moment>, worker: usize, batch: B) {
        self.0.activate().give(capability, &mut Addressed(Some((worker, batch))));
    }
}

/// The path from an input to an output that keeps a message's moment.
pub(crate) fn same_moment() -> Antichain<MomentSummary> {
    Antichain::from_elem(MomentSummary::default())
}

/// The moment of a message.
pub(crate) fn moment(capability: &InputCapability<Moment>) -> Moment {
    *capability.least().expect("every message is sent under one capability")
}

/// Whether nothing more can arrive at or before `moment`.
pub(crate) fn has_passed(frontiers: &[MutableAntichain<Moment>], moment: Moment) -> bool {
    frontiers.iter().all(|frontier| !frontier.less_equal(&moment))
}

/// The last moment of the epoch that `moment` belongs to.
pub(crate) fn last_round(moment: Moment) -> Moment {
    Moment { round: u32::MAX, ..moment }
}

/// Work that waits for a frontier, with a capability for each of the operator's `N` outputs.
pub(crate) struct Stash<W, const N: usize>(BTreeMap<Moment, ([Capability<Moment>; N], W)>);

impl<W: Default, const N: usize> Stash<W, N> {
    pub fn new() -> Self {
        Self(BTreeMap::new())
    }

    /// The work of a message's own moment.
    pub fn at(&mut self, capability: &InputCapability<Moment>) -> &mut W {
        self.until(moment(capability), capability)
    }

    /// The work of a moment no earlier than a message's.
    pub fn until(&mut self, due: Moment, capability: &InputCapability<Moment>) -> &mut W {
        let retain = || std::array::from_fn(|port| capability.delayed(&due, port));
        &mut self.0.entry(due).or_insert_with(|| (retain(), W::default())).1
    }

    /// Takes the earliest work, if it is `ready`.
    pub fn pop_if(
        &mut self,
        ready: impl FnOnce(Moment, &W) -> bool,
    ) -> Option<([Capability<Moment>; N], W)> {
        let first = self.0.first_entry()?;
        ready(*first.key(), &first.get().1).then(|| first.remove())
    }

    pub fn first_mut(&mut self) -> Option<(Moment, &mut W)> {
        self.0.iter_mut().next().map(|(moment, (_, work))| (*moment, work))
    }

    pub fn earliest(&self) -> Option<Moment> {
        self.0.keys().next().copied()
    }
}
