//! The scenario of Gorawski and Gębczyk: fixed gas, water and electricity meters beside the roads,
//! and vehicles that each watch their nearest meters of one kind.

use std::io::{self, Write};

use nearflow_spatial::Point;

use super::scenario::{Scenario, TickCounts, write_row};

/// The kinds of meter.
pub const METER_KINDS: [&str; 3] = ["gas", "water", "electricity"];

impl Scenario {
    /// The id, position and kind of `count` meters, placed as the vehicles were.
    pub fn meters(&mut self, count: usize) -> Vec<(String, Point, &'static str)> {
        (0..count)
            .map(|meter| {
                (format!("m{meter}"), self.query(), METER_KINDS[meter % METER_KINDS.len()])
            })
            .collect()
    }

    /// Writes the meters, the vehicles and their ticks, and a standing query for each vehicle. The
    /// vehicles must have a kind.
    pub fn write_meters_csv(
        &mut self,
        meters: usize,
        ticks: TickCounts,
        updates: &mut dyn Write,
        queries: &mut dyn Write,
        done: &dyn Fn(),
    ) -> io::Result<()> {
        writeln!(queries, "id,of,kind")?;
        (0..self.objects()).try_for_each(|vehicle| {
            writeln!(queries, "v{vehicle},v{vehicle},{}", METER_KINDS[vehicle % METER_KINDS.len()])
        })?;
        self.write_header(updates)?;
        for (meter, (_, at, kind)) in self.meters(meters).into_iter().enumerate() {
            write_row(updates, ("m", meter), 0, at, kind)?;
        }
        self.write_ticks(TickCounts { queries: 0, ..ticks }, updates, &mut io::sink(), done)
    }
}
