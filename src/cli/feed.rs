//! `nearflow feed`.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::Args;
use nearflow_model::{EventTime, UpdateRows};
use nearflow_replay::log_warnings;
use nearflow_server::{JsonReply, ServiceClient, write_query, write_update};
use nearflow_spatial::{Shape, Space};
use nearflow_workloads::read::{Cursor, InputFile, LabelledQueries, Purpose};
use nearflow_workloads::write::{ANSWERS_HEADER, PageWriter};

use super::serve::JSON_ADDRESS;
use super::support::{Failure, OutputArgs, Progress, ReadArgs, Result, parse_k, secret, stop};

/// Send position and query files to a running service, and print the answers
#[derive(Args)]
#[command(
    after_help = "Example:\n  nearflow feed --updates vessels.csv --queries piers.csv --pace 60"
)]
pub struct Feed {
    /// The service's JSON-lines address
    #[arg(long, value_name = "ADDRESS", default_value = JSON_ADDRESS)]
    to: String,
    /// Position reports, or - for a live stream; may be several files
    #[arg(long, value_name = "FILE", num_args = 1.., required_unless_present = "queries")]
    updates: Vec<PathBuf>,
    /// Queries, each sent after the updates up to its time
    #[arg(long, value_name = "FILE")]
    queries: Option<PathBuf>,
    /// Neighbours for a query that has no k [default: 10, and all for a radius or a box]
    #[arg(short, value_name = "N", value_parser = parse_k)]
    k: Option<usize>,
    /// Keep to the files' own times, sped up by this factor [default: full speed]
    #[arg(long, value_name = "FACTOR", num_args = 0..=1, default_missing_value = "1", value_parser = parse_pace)]
    pace: Option<f64>,
    /// Send each report's own time, where the service would date it on arrival
    #[arg(long)]
    keep_times: bool,
    /// The service's secret [default: the variable NEARFLOW_SECRET]
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// Connect over TLS, trusting the PEM certificates in this file
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    #[command(flatten)]
    read: ReadArgs,
    #[command(flatten)]
    output: OutputArgs,
}

fn parse_pace(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|pace: &f64| pace.is_finite() && *pace > 0.0)
        .ok_or("the pace must be a number above zero")
}

/// What a reply is to.
enum Sent {
    Update,
    Query { time: String, id: String, is_box: bool },
}

impl Feed {
    pub fn run(self) -> Result<()> {
        if self.output.format()?.has_geometry() {
            return Err(Failure::Usage(
                "a service's answers have no positions, and so no GeoJSON or GeoParquet form"
                    .to_owned(),
            ));
        }
        let sink = self.output.open(self.updates.iter().chain(&self.queries))?;
        let queries =
            self.queries.as_deref().map(|path| (path, self.read.options(Purpose::Queries, self.k)));
        let inputs = self.read.open(&self.updates, queries, None)?;
        let space = inputs.space.unwrap_or(Space::Sphere);
        let (files, style) = (inputs.announce(space), self.output.style(space)?);
        let progress = Progress::of_files(files.clone(), self.output.is_standard_output());
        let (mut client, replies) = ServiceClient::connect(
            &self.to,
            self.tls_ca.as_deref(),
            secret(self.secret_file.as_deref())?,
        )?;
        let header = if self.queries.is_some() { ANSWERS_HEADER } else { "" };
        let (mut output, mut out) = (PageWriter::start(sink, style, header)?, Vec::new());
        let printer = std::thread::spawn(move || {
            let print = |heard: Option<(Sent, JsonReply<'_>)>| -> Result<()> {
                match heard {
                    Some((Sent::Query { time, id, is_box }, reply)) => {
                        for answer in reply.to_answer(is_box).iter() {
                            style.answer(&mut out, time.as_bytes(), id.as_bytes(), answer);
                        }
                    }
                    Some((Sent::Update, _)) => {}
                    None => output.put(&std::mem::take(&mut out))?,
                }
                Ok(())
            };
            // The sender may be waiting for live input, or for a service that no longer reads.
            replies.each(print).inspect_err(|failure| stop(failure.clone())).map(|()| output)
        });
        let queries = inputs
            .queries
            .map_or_else(|| Ok(Cursor::of(Vec::new())), |file| file.queries(space))?;
        let outcome =
            self.send(InputFile::updates(inputs.updates, space)?, queries, space, &mut client);
        client.close();
        let sink = printer.join().expect("a panic ends the process")?.finish()?;
        outcome?;
        drop(progress);
        log_warnings(&files);
        Ok(sink.commit()?)
    }

    fn send(
        &self,
        mut updates: Cursor<UpdateRows>,
        mut queries: Cursor<LabelledQueries>,
        space: Space,
        client: &mut ServiceClient<Sent>,
    ) -> Result<()> {
        let mut origin = None;
        let mut keep_pace = |time: EventTime, client: &mut ServiceClient<Sent>| {
            let Some(pace) = self.pace.filter(|_| time.is_given()) else { return };
            let (first, start) = *origin.get_or_insert((time, Instant::now()));
            let due = Duration::try_from_secs_f64(
                (time.as_nanos() - first.as_nanos()).max(0) as f64 / 1e9 / pace,
            )
            .unwrap_or(Duration::MAX);
            if due > start.elapsed() {
                client.flush();
                std::thread::sleep(due.saturating_sub(start.elapsed()));
            }
        };
        loop {
            let next = queries.peek()?;
            while let Some((batch, rows)) = updates.take_until(next.unwrap_or(EventTime::END))? {
                if !batch.corners.is_empty() {
                    return Err(Failure::Usage("the service takes no rectangles".to_owned()));
                }
                for row in rows {
                    keep_pace(batch.rows[row].time, client);
                    client.send(Sent::Update, |line| {
                        write_update(line, &batch, row, space, self.keep_times)
                    });
                }
                client.flush();
            }
            let Some(now) = next else { return Ok(()) };
            keep_pace(now, client);
            let (batch, rows) = queries.take_ready(|rows, row| rows.labels[row].time <= now);
            for (query, label) in batch.queries[rows.clone()].iter().zip(&batch.labels[rows]) {
                let [time, id] =
                    [label.stamp, label.id].map(|name| batch.arena.str(&name).to_owned());
                let is_box = matches!(query.shape(), Shape::Box(_));
                client.send(Sent::Query { time, id, is_box }, |line| {
                    write_query(line, query, &batch.arena, space)
                });
            }
            client.flush();
        }
    }
}
