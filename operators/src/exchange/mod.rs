//! How batches travel between operators: the pact that delivers them, their bytes between
//! processes, and the ports and the stash that an operator handles them with.

mod codec;
mod pact;
mod ports;
mod shares;
mod stash;

pub use codec::WireCodec;
pub use pact::BatchStream;
pub(crate) use pact::ExchangeBatch;
pub(crate) use ports::{BatchInput, BatchOutput, gather, local_input};
pub(crate) use shares::{LEAST_RUN, RUN, for_each_share};
pub(crate) use stash::{Stash, has_passed, last_round, moment};
