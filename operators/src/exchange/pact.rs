//! Sending whole batches to chosen workers.
//!
//! timely's own exchange hashes and copies each record. Our operators already know each record's
//! worker when they write it, so they fill one batch a worker, and the pact only delivers.

use nearflow_model::flat::Flat;
use timely::Accountable;
use timely::communication::Push;
use timely::dataflow::Stream;
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::dataflow::channels::{ContainerBytes, Message, Stamp};

use super::codec::WireCodec;
use crate::moment::Moment;

/// A stream of batches, each addressed to a worker.
pub type BatchStream<'scope, B> = Stream<'scope, Moment, Addressed<B>>;

/// What operators can send each other.
pub trait ExchangeBatch: Flat + Send + 'static {
    /// The records in it, as timely's logs should count them.
    fn records(&self) -> usize;
}

/// A batch and its worker.
#[derive(Clone)]
pub struct Addressed<B>(pub(super) Option<(usize, B)>);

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

pub(super) struct ByAddress;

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
