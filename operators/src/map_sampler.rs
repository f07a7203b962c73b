//! One worker's objects and strips, as the live map asks for them. Nothing here takes part in an
//! answer.

use std::fmt::Debug;
use std::sync::{Mutex, MutexGuard, PoisonError};

use nearflow_model::{Condition, Id};
use nearflow_spatial::{Point, Rect};

/// An object's id, position and kind.
pub type SampledObject = (Id, Point, Id);

/// What the map wants to show.
#[derive(Clone, Debug)]
pub struct SampleRequest {
    /// Where the objects must be.
    pub view: Rect,
    /// What they must pass.
    pub condition: Option<Condition>,
    /// The most that are wanted of one worker.
    pub most: usize,
}

/// Some of the objects in a view.
#[derive(Debug, Default)]
pub struct MapSample {
    /// They are the same from one look to the next, unless they leave.
    pub objects: Vec<SampledObject>,
    /// About how many there are in all.
    pub estimate: usize,
}

#[derive(Debug, Default)]
struct SamplerState {
    wanted: Option<SampleRequest>,
    sample: MapSample,
    strips: Vec<f64>,
}

/// Shared between a worker and whoever draws it.
#[derive(Debug, Default)]
pub struct MapSampler(Mutex<SamplerState>);

impl MapSampler {
    fn state(&self) -> MutexGuard<'_, SamplerState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Has Entrance note some of its objects at its next epoch.
    pub fn request(&self, request: SampleRequest) {
        self.state().wanted = Some(request);
    }

    /// What was requested, once a later query has been answered.
    pub fn take_sample(&self) -> MapSample {
        std::mem::take(&mut self.state().sample)
    }

    /// The x of each edge of the worker's strips, if it has strips.
    pub fn strips(&self) -> Vec<f64> {
        self.state().strips.clone()
    }

    pub(crate) fn serve(&self, sample: impl FnOnce(SampleRequest) -> MapSample) {
        let mut state = self.state();
        if let Some(request) = state.wanted.take() {
            state.sample = sample(request);
        }
    }

    pub(crate) fn show_strips(&self, strips: Vec<f64>) {
        self.state().strips = strips;
    }
}
