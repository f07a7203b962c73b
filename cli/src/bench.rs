//! `nearflow bench`.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use clap::{Args, ValueEnum};
use nearflow_experiments::catalogue;
use nearflow_workloads::write::WriteError;

use super::support::{Failure, Progress, Result, open_sink, show};

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Scale {
    /// 5,000 objects, to see that it all runs
    Tiny,
    /// 100,000 objects
    Quick,
    /// 1,000,000 objects
    Full,
}

/// Run the papers' experiments: print a table, and write CSV and an SVG plot
#[derive(Args)]
#[command(after_help = "Example:\n  nearflow bench k workers --out plots")]
pub struct Bench {
    /// The experiments, or all; without any, they are listed
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    /// How large the experiments are
    #[arg(long, default_value = "quick")]
    scale: Scale,
    /// The folder for NAME.csv and NAME.svg
    #[arg(long, value_name = "DIR", default_value = "bench-results")]
    out: PathBuf,
}

impl Bench {
    pub fn run(self) -> Result<()> {
        let mut chosen = catalogue([5_000, 100_000, 1_000_000][self.scale as usize]);
        if self.names.is_empty() {
            return chosen.iter().try_for_each(|experiment| {
                show(format_args!("{:<16}{}", experiment.name, experiment.about))
            });
        }
        if let Some(unknown) = self
            .names
            .iter()
            .find(|name| *name != "all" && chosen.iter().all(|experiment| experiment.name != *name))
        {
            return Err(Failure::Usage(format!(
                "there is no experiment {unknown:?}; `nearflow bench` lists them"
            )));
        }
        chosen.retain(|experiment| {
            self.names.iter().any(|name| name == "all" || name == experiment.name)
        });
        std::fs::create_dir_all(&self.out)
            .map_err(|cause| WriteError::io(self.out.display(), cause))?;
        for experiment in chosen {
            let (done, all) = (Arc::new(AtomicU64::new(0)), experiment.trials() as u64);
            let seen = Arc::clone(&done);
            let progress = Progress::start(move || (seen.load(Ordering::Relaxed), all));
            let findings = experiment.run(&|| _ = done.fetch_add(1, Ordering::Relaxed))?;
            drop(progress);
            for (extension, content) in [("csv", findings.csv), ("svg", findings.svg)] {
                let mut sink =
                    open_sink(&self.out.join(experiment.name).with_extension(extension), [])?;
                sink.put(content.as_bytes())?;
                sink.commit()?;
            }
            show(findings.table + "\n")?;
        }
        Ok(())
    }
}
