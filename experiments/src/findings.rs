//! Running an experiment, and its results as a table, as CSV and as a plot.

use crate::error::Result;
use crate::experiment::{Experiment, Measurement};
use crate::outcome::Outcome;
use crate::plot::line_chart;

/// An experiment's results, in three forms.
pub struct Findings {
    /// For a terminal. It leaves out the columns that say nothing in this experiment.
    pub table: String,
    /// With every column.
    pub csv: String,
    /// A line chart.
    pub svg: String,
}

impl Experiment {
    /// Runs all its trials. `done` hears of each.
    pub fn run(&self, done: &dyn Fn()) -> Result<Findings> {
        let mut rows: Vec<Measurement<'_>> = Vec::new();
        for series in &self.series {
            for (value, trial) in &series.trials {
                rows.push((&series.name, *value, trial.run()?));
                done();
            }
        }
        Ok(Findings {
            table: self.table(&rows),
            csv: self.csv(&rows),
            svg: line_chart(self, &rows)?,
        })
    }

    fn table(&self, rows: &[Measurement<'_>]) -> String {
        let shown = |outcome: &Outcome| {
            let columns = outcome.columns().into_iter().enumerate();
            let is_used = |column: usize| rows.iter().any(|row| row.2.columns()[column].1 != 0.0);
            columns.filter(move |(column, _)| is_used(*column)).map(|(_, column)| column)
        };
        let mut table = format!("{}: {}\n{:<24}{:>9}", self.name, self.about, "", self.variable);
        table.extend(shown(&Outcome::default()).map(|(name, _)| format!("{name:>11}")));
        for (name, value, outcome) in rows {
            table += &format!("\n{name:<24}{value:>9}");
            for (_, figure) in shown(outcome) {
                let digits = if figure >= 100.0 { 0 } else { 2 };
                table += &format!("{figure:>11.digits$}");
            }
        }
        table
    }

    fn csv(&self, rows: &[Measurement<'_>]) -> String {
        let mut csv = format!("series,{}", self.variable);
        csv.extend(Outcome::default().columns().map(|(name, _)| format!(",{name}")));
        for (name, value, outcome) in rows {
            csv += &format!("\n{name},{value}");
            csv.extend(outcome.columns().map(|(_, figure)| format!(",{figure:.4}")));
        }
        csv + "\n"
    }
}
