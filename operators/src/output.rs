//! Output: hands an epoch's answers, in the order asked, to the worker that asked.

use timely::dataflow::StreamVec;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::answers::Answers;
use crate::moment::Moment;
use crate::post::{Inbox, Mail, Stash, has_passed, last_round, moment};
use crate::records::{DESKS, Found};

/// Builds the operator, with a stream for each desk. A desk that took a batch of queries in an
/// epoch gets one [`Answers`] for all that it took.
pub fn output<'s>(found: Mail<'s, Found>) -> [StreamVec<'s, Moment, Answers>; DESKS] {
    let mut builder = OperatorBuilder::new("Output".to_owned(), found.scope());
    let mut found = Inbox::new(&mut builder, found);
    let [(snapshot, answers), (standing, standing_answers)] =
        [(); DESKS].map(|()| builder.new_output());
    let mut outputs = [snapshot, standing];
    let mut stash = Stash::<[Vec<Found>; DESKS], DESKS>::new();
    builder.build(move |_| {
        move |frontiers| {
            found
                .drain(|at, batch| stash.until(last_round(moment(at)), at)[batch.desk].push(batch));
            while let Some((capabilities, desks)) = stash.pop_if(|at, _| has_passed(frontiers, at))
            {
                for (desk, batches) in
                    desks.into_iter().enumerate().filter(|desk| !desk.1.is_empty())
                {
                    let mut answers = vec![Answers::assemble(batches)];
                    outputs[desk].activate().give(&capabilities[desk], &mut answers);
                }
            }
        }
    });
    [answers, standing_answers]
}
