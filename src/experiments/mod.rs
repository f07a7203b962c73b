//! The papers' experiments: which [`catalogue`] lists, how one [`trial`] is measured, and the
//! [`plot`] of the results.

mod catalogue;
mod outcome;
mod plot;
mod stored;
mod trial;

use std::fmt::Write;

use crate::failure::Result;
pub(crate) use catalogue::{Scale, all};
use outcome::Outcome;
use trial::Trial;

/// One curve: its name, and a trial for each value.
struct Series {
    name: String,
    trials: Vec<(f64, Trial)>,
}

/// A figure from the papers.
pub struct Experiment {
    pub name: &'static str,
    pub about: &'static str,
    variable: &'static str,
    /// The column of [`Outcome::columns`] that is plotted.
    plotted: &'static str,
    series: Vec<Series>,
}

/// Each series' name, a value of the variable, and what was measured.
type Measurement<'a> = (&'a str, f64, Outcome);

/// An experiment's results, in three forms.
pub struct Findings {
    pub table: String,
    pub csv: String,
    pub svg: String,
}

impl Experiment {
    pub fn trials(&self) -> usize {
        self.series.iter().map(|series| series.trials.len()).sum()
    }

    /// `done` hears of each trial.
    pub fn run(&self, done: &dyn Fn()) -> Result<Findings> {
        let trials = self.series.iter().flat_map(|series| {
            series.trials.iter().map(|(value, trial)| (series.name.as_str(), *value, trial))
        });
        let rows = trials
            .map(|(name, value, trial)| Ok((name, value, trial.run().inspect(|_| done())?)))
            .collect::<Result<Vec<Measurement<'_>>>>()?;
        let (mut table, mut csv) = (
            format!("{}: {}\n{:<24}{:>9}", self.name, self.about, "", self.variable),
            format!("series,{}", self.variable),
        );
        // Columns that say nothing in this experiment are left out of the table.
        let shown: Vec<bool> = (0..Outcome::default().columns().len())
            .map(|column| rows.iter().any(|row| row.2.columns()[column].1 != 0.0))
            .collect();
        for ((name, _), _) in Outcome::default()
            .columns()
            .iter()
            .zip(&shown)
            .inspect(|((name, _), _)| csv.extend([",", name]))
            .filter(|column| *column.1)
        {
            let _ = write!(table, "{name:>11}");
        }
        for (name, value, outcome) in &rows {
            let _ = (write!(table, "\n{name:<24}{value:>9}"), write!(csv, "\n{name},{value}"));
            for ((_, figure), &is_shown) in outcome.columns().iter().zip(&shown) {
                let digits = if *figure >= 100.0 { 0 } else { 2 };
                let _ = (
                    write!(csv, ",{figure:.4}"),
                    if is_shown { write!(table, "{figure:>11.digits$}") } else { Ok(()) },
                );
            }
        }
        Ok(Findings { table, csv: csv + "\n", svg: plot::lines(self, &rows)? })
    }
}
