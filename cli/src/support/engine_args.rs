//! The options that set up an engine.

use std::time::Duration;

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use nearflow_engine::{Config, EngineSettings};
use nearflow_spatial::{GorderSettings, Occupancy, Space};
use nearflow_topologies::{Routing, Topology, Tuning};
use nearflow_workloads::read::parse_span;

use super::failure::Result;

#[derive(Args, Clone)]
#[command(next_help_heading = "Engine")]
pub struct EngineArgs {
    /// Worker threads in this process [default: the cores]
    #[arg(short, long, value_name = "N")]
    workers: Option<usize>,
    /// How objects are divided among workers, and how queries visit them
    #[arg(long, value_name = "NAME", default_value = "dknn", value_parser = topologies())]
    topology: Topology,
    /// See an object only while its last report is at most this old, as in 90, 250ms, 5m, 2h or 1d
    #[arg(long, value_name = "SPAN", value_parser = parse_span)]
    pub ttl: Option<Duration>,
    /// θ: split a strip that holds more objects than this [default: follows the object count]
    #[arg(long, value_name = "N")]
    theta: Option<usize>,
    /// ξ: merge a strip that holds fewer objects than this [default: θ/4]
    #[arg(long, value_name = "N")]
    xi: Option<usize>,
    /// χ: objects that each candidate strip puts forward, in dknn-classic [default: 10]
    #[arg(long, value_name = "N", hide_short_help = true)]
    chi: Option<usize>,
    /// Send VIHCO's requests straight to their workers, and not round the overlay
    #[arg(long, hide_short_help = true)]
    direct: bool,
    /// Segments along the longest side of gorder's grid [default: follows the point count]
    #[arg(long, value_name = "N", hide_short_help = true)]
    segments: Option<usize>,
    /// Points in one of gorder's blocks [default: 512]
    #[arg(long, value_name = "N", hide_short_help = true)]
    block: Option<usize>,
    /// Points in one of gorder's sub-blocks [default: 16]
    #[arg(long, value_name = "N", hide_short_help = true)]
    sub_block: Option<usize>,
}

fn topologies() -> impl TypedValueParser<Value = Topology> {
    PossibleValuesParser::new(Topology::ALL.iter().map(|topology| topology.name()))
        .try_map(|name| name.parse::<Topology>())
}

impl EngineArgs {
    /// The checked settings.
    pub fn settings(&self, space: Space) -> Result<EngineSettings> {
        let mut settings = EngineSettings::of(Config::new(space).topology(self.topology));
        settings.workers = self.workers.unwrap_or(settings.workers);
        settings.dataflow.ttl = self.ttl;
        settings.dataflow.tuning = Tuning {
            occupancy: Occupancy { theta: self.theta, xi: self.xi },
            chi: self.chi,
            gorder: GorderSettings {
                segments: self.segments,
                block: self.block,
                sub_block: self.sub_block,
            },
            routing: if self.direct { Routing::Direct } else { Routing::Overlay },
        };
        settings.check()?;
        Ok(settings)
    }
}
