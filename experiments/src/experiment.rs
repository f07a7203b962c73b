//! One figure of a paper: its curves, and the trials that make them.

use crate::outcome::Outcome;
use crate::trial::Trial;

/// One curve: its name, and a trial for each value.
pub(crate) struct Series {
    pub(crate) name: String,
    pub(crate) trials: Vec<(f64, Trial)>,
}

/// A figure from the papers.
pub struct Experiment {
    /// The name that `nearflow bench` takes.
    pub name: &'static str,
    /// What it measures, against what.
    pub about: &'static str,
    pub(crate) variable: &'static str,
    /// The column of [`Outcome::columns`] that is plotted.
    pub(crate) plotted: &'static str,
    pub(crate) series: Vec<Series>,
}

/// Each series' name, a value of the variable, and what was measured.
pub(crate) type Measurement<'a> = (&'a str, f64, Outcome);

impl Experiment {
    /// How many trials it has.
    pub fn trials(&self) -> usize {
        self.series.iter().map(|series| series.trials.len()).sum()
    }
}
