//! Holding an operator's work until a frontier allows it.

use std::collections::BTreeMap;

use timely::dataflow::operators::{Capability, InputCapability};
use timely::progress::frontier::MutableAntichain;

use crate::moment::Moment;

/// The right to send at one moment, on each of an operator's `N` outputs. No frontier after the
/// operator passes that moment until these are dropped.
pub(crate) struct Capabilities<const N: usize>(pub(super) [Capability<Moment>; N]);

impl<const N: usize> Capabilities<N> {
    /// That of one output.
    pub fn port(&self, output: usize) -> &Capability<Moment> {
        &self.0[output]
    }

    pub fn epoch(&self) -> u64 {
        self.0[0].time().epoch
    }
}

/// Work that waits for a frontier, with a capability for each of the operator's `N` outputs.
pub(crate) struct Stash<W, const N: usize>(BTreeMap<Moment, (Capabilities<N>, W)>);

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
        let retain = || Capabilities(std::array::from_fn(|port| capability.delayed(&due, port)));
        &mut self.0.entry(due).or_insert_with(|| (retain(), W::default())).1
    }

    /// Takes the earliest work, if it is `ready`.
    pub fn pop_if(
        &mut self,
        ready: impl FnOnce(Moment, &W) -> bool,
    ) -> Option<(Capabilities<N>, W)> {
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
