//! An operator's inputs and outputs. Each knows its own port, so no operator deals in port numbers.

use std::ops::Range;

use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::{DistributorPact, ParallelizationContract, Pipeline};
use timely::dataflow::channels::pushers::Output;
use timely::dataflow::operators::generic::InputHandleCore;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::operators::{CapabilityTrait, InputCapability};
use timely::progress::frontier::{Antichain, MutableAntichain};
use timely::progress::operate::FrontierInterest;

use super::pact::{Addressed, BatchStream, ByAddress, ExchangeBatch};
use super::stash::Capabilities;
use crate::moment::{Moment, MomentSummary};

type Receive<'a, B> = &'a mut dyn FnMut(&InputCapability<Moment>, B);

type Drain<B> = Box<dyn FnMut(Receive<'_, B>)>;

/// An operator's input, behind an exchange pact.
pub(crate) struct BatchInput<B> {
    port: usize,
    drain: Drain<B>,
}

impl<B: ExchangeBatch> BatchInput<B> {
    pub fn new<'s>(builder: &mut OperatorBuilder<'s, Moment>, stream: BatchStream<'s, B>) -> Self {
        let outputs = 0..builder.shape().outputs();
        Self::connected_to(builder, stream, outputs)
    }

    /// An input whose messages cause none on the outputs so far, which so do not wait for it.
    pub fn without_effect<'s>(
        builder: &mut OperatorBuilder<'s, Moment>,
        stream: BatchStream<'s, B>,
    ) -> Self {
        Self::connected_to(builder, stream, 0..0)
    }

    fn connected_to<'s>(
        builder: &mut OperatorBuilder<'s, Moment>,
        stream: BatchStream<'s, B>,
        outputs: Range<usize>,
    ) -> Self {
        let port = builder.shape().inputs();
        let paths = outputs.map(|output| (output, same_moment()));
        let mut input = builder.new_input_connection(stream, DistributorPact(|_| ByAddress), paths);
        // Operators wait for a frontier only while they hold work, and so a capability.
        builder.set_notify_for(port, FrontierInterest::IfCapability);
        let drain: Drain<B> = Box::new(move |receive| {
            input.for_each(|capability, addressed| {
                if let Some((_, batch)) = addressed.0.take() {
                    receive(&capability, batch);
                }
            });
        });
        Self { port, drain }
    }

    pub fn drain(&mut self, mut receive: impl FnMut(&InputCapability<Moment>, B)) {
        (self.drain)(&mut receive);
    }

    /// Its own frontier, among those of its operator.
    pub fn frontier<'f>(
        &self,
        frontiers: &'f [MutableAntichain<Moment>],
    ) -> &'f MutableAntichain<Moment> {
        &frontiers[self.port]
    }

    /// The path to an output that only this input's messages can cause.
    pub fn path(&self) -> [(usize, Antichain<MomentSummary>); 1] {
        [(self.port, same_moment())]
    }
}

/// An operator's output.
pub(crate) struct BatchOutput<B: ExchangeBatch> {
    port: usize,
    output: Output<Moment, Addressed<B>>,
}

impl<B: ExchangeBatch> BatchOutput<B> {
    pub fn new<'s>(builder: &mut OperatorBuilder<'s, Moment>) -> (Self, BatchStream<'s, B>) {
        let (port, (output, stream)) = (builder.shape().outputs(), builder.new_output());
        (Self { port, output }, stream)
    }

    pub fn send(&mut self, capability: &impl CapabilityTrait<Moment>, worker: usize, batch: B) {
        self.output.activate().give(capability, &mut Addressed(Some((worker, batch))));
    }

    /// Sends under its own capability, among those that a `Stash` kept for the operator.
    pub fn send_stashed<const N: usize>(
        &mut self,
        held: &Capabilities<N>,
        worker: usize,
        batch: B,
    ) {
        self.send(&held.0[self.port], worker, batch);
    }

    /// Sends each worker its own batch, unless that is empty.
    pub fn send_each<const N: usize>(&mut self, held: &Capabilities<N>, batches: Vec<B>) {
        for (worker, batch) in batches.into_iter().enumerate() {
            if batch.records() > 0 {
                self.send_stashed(held, worker, batch);
            }
        }
    }
}

/// The path from an input to an output that keeps a message's moment.
pub(crate) fn same_moment() -> Antichain<MomentSummary> {
    Antichain::from_elem(MomentSummary::default())
}

/// An input from the same worker, for an operator that acts on each message at once, and so need
/// not be woken when a frontier moves.
pub(crate) fn local_input<'s, T: 'static>(
    builder: &mut OperatorBuilder<'s, Moment>,
    stream: StreamVec<'s, Moment, T>,
) -> InputHandleCore<Moment, Vec<T>, <Pipeline as ParallelizationContract<Moment, Vec<T>>>::Puller>
{
    let (port, input) = (builder.shape().inputs(), builder.new_input(stream, Pipeline));
    builder.set_notify_for(port, FrontierInterest::Never);
    input
}

/// Delivers batches to the workers that they are addressed to, as a stream that any operator can
/// read.
pub(crate) fn gather<'s, B: ExchangeBatch>(
    batches: BatchStream<'s, B>,
) -> StreamVec<'s, Moment, B> {
    let mut builder = OperatorBuilder::new("Output".to_owned(), batches.scope());
    let mut input = BatchInput::new(&mut builder, batches);
    let (mut output, gathered) = builder.new_output();
    builder.build(move |_| {
        move |_| input.drain(|at, batch| output.activate().give(at, &mut vec![batch]))
    });
    gathered
}
