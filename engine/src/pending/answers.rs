//! Answers on their way from the workers to the caller.

use std::sync::mpsc::{Receiver, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};

use nearflow_model::{AnswerTable, Error, FirstFailure};

/// Takes the answers, or None if the engine has failed. It runs on a worker, so it must be quick.
type Callback = Box<dyn FnOnce(Option<AnswerTable>) + Send>;

/// Gathers the shares of a batch's answers. Whoever lets go of it last passes them on, so the
/// caller is woken once.
#[derive(Clone)]
pub(crate) struct AnswerCollector(Arc<Mutex<AnswerShares>>);

struct AnswerShares {
    answers: Vec<Option<AnswerTable>>,
    callback: Option<Callback>,
}

/// Where one worker puts its share.
pub(crate) struct AnswerShare(AnswerCollector, usize);

impl AnswerCollector {
    pub fn new(callback: impl FnOnce(Option<AnswerTable>) + Send + 'static) -> Self {
        let shares = AnswerShares { answers: Vec::new(), callback: Some(Box::new(callback)) };
        Self(Arc::new(Mutex::new(shares)))
    }

    /// Room for the answers that come after those of all earlier shares.
    pub fn share(&self) -> AnswerShare {
        let answers = &mut self.0.lock().unwrap_or_else(PoisonError::into_inner).answers;
        answers.push(None);
        AnswerShare(self.clone(), answers.len() - 1)
    }
}

impl AnswerShare {
    pub fn fill(self, answers: AnswerTable) {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner).answers[self.1] = Some(answers);
    }
}

impl Drop for AnswerShares {
    fn drop(&mut self) {
        let whole = self.answers.drain(..).try_fold(AnswerTable::default(), |mut all, share| {
            all.append(share?);
            Some(all)
        });
        if let Some(callback) = self.callback.take() {
            callback(whole);
        }
    }
}

/// Answers that are being worked out.
#[must_use]
pub struct PendingAnswers {
    answers: Receiver<Option<AnswerTable>>,
    first_failure: Arc<FirstFailure>,
}

impl PendingAnswers {
    pub(crate) fn new(first_failure: &Arc<FirstFailure>) -> (Self, AnswerCollector) {
        let (sender, answers) = sync_channel(1);
        // A caller may have lost interest, so a failure to send is no fault.
        let collector = AnswerCollector::new(move |answers| drop(sender.send(answers)));
        (Self { answers, first_failure: Arc::clone(first_failure) }, collector)
    }

    /// Waits for the answers.
    pub fn wait(self) -> Result<AnswerTable, Error> {
        self.answers.recv().ok().flatten().ok_or_else(|| self.first_failure.cause())
    }
}
