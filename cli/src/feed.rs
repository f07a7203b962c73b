//! `nearflow feed`.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::Args;
use nearflow_model::{EventTime, UpdateRows};
use nearflow_replay::log_warnings;
use nearflow_server::{
    JsonReply, ReplyReader, ServiceClient, restore_requests, write_query, write_update,
};
use nearflow_spatial::{Shape, Space};
use nearflow_workloads::read::{Cursor, InputFile, LabelledQueries, Purpose, check_filter_names};
use nearflow_workloads::write::{DetailColumns, OutputRows, PageWriter, TimeSpelling};

use super::serve::JSON_ADDRESS;
use super::support::{
    Failure, FieldArgs, OutputArgs, Progress, ReadArgs, Result, parse_k, secret, stop,
};

/// Above that of any object, with every field at its limit and every byte escaped.
const MOST_EXPORT_LINE_BYTES: u64 = 32 << 20;

/// Send position and query files to a running service, and print the answers
#[derive(Args)]
#[command(
    after_help = "Example:\n  nearflow feed --updates vessels.csv --queries piers.csv --pace 60"
)]
pub struct Feed {
    /// The service's JSON-lines address, or those of several replicas, with commas between
    #[arg(long, value_name = "ADDRESS", default_value = JSON_ADDRESS, value_delimiter = ',')]
    to: Vec<String>,
    /// Position reports, or - for a live stream; may be several files
    #[arg(long, value_name = "FILE", num_args = 1.., required_unless_present_any = ["queries", "restore"])]
    updates: Vec<PathBuf>,
    /// Queries, each sent after the updates up to its time
    #[arg(long, value_name = "FILE")]
    queries: Option<PathBuf>,
    /// Bring back what `nearflow export` wrote as JSON Lines, with its times, expiry and Redis keys
    #[arg(long, value_name = "FILE", conflicts_with_all = ["updates", "queries", "pace", "fields"])]
    restore: Option<PathBuf>,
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
    fields: FieldArgs,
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
    fn connect<T>(&self) -> Result<(ServiceClient<T>, ReplyReader<T>)> {
        Ok(ServiceClient::connect_any(
            &self.to,
            self.tls_ca.as_deref(),
            secret(self.secret_file.as_deref())?,
        )?)
    }

    fn restore(&self, path: &Path) -> Result<()> {
        let refuse = |cause: &dyn Display| Failure::Usage(format!("{}: {cause}", path.display()));
        let mut file: Box<dyn BufRead> = match path.to_str() {
            Some("-") => Box::new(io::stdin().lock()),
            _ => Box::new(BufReader::new(File::open(path).map_err(|cause| refuse(&cause))?)),
        };
        let (mut client, replies) = self.connect()?;
        let hearer = std::thread::spawn(|| {
            replies.each(|_| Ok(())).inspect_err(|failure: &Failure| stop(failure.clone()))
        });
        let (mut line, mut objects) = (Vec::new(), 0);
        for number in 1.. {
            line.clear();
            if (&mut file)
                .take(MOST_EXPORT_LINE_BYTES)
                .read_until(b'\n', &mut line)
                .map_err(|cause| refuse(&cause))?
                == 0
            {
                break;
            }
            if !line.trim_ascii().is_empty() {
                let requests = restore_requests(&line)
                    .map_err(|cause| refuse(&format!("line {number}: {cause}")))?;
                requests
                    .into_iter()
                    .for_each(|request| client.send((), |line| line.extend(request)));
                objects += 1;
            }
        }
        client.close();
        hearer.join().expect("a panic ends the process")?;
        tracing::info!("restored {objects} objects");
        Ok(())
    }

    pub fn run(self) -> Result<()> {
        if let Some(path) = &self.restore {
            return self.restore(path);
        }
        if self.output.format()?.has_geometry() {
            return Err(Failure::Usage(
                "a service's answers have no GeoJSON or GeoParquet form; --with position adds coordinates"
                    .to_owned(),
            ));
        }
        let sink = self.output.open(self.updates.iter().chain(&self.queries))?;
        let options = self
            .fields
            .applied_to(self.read.options(Purpose::Queries, self.k), self.fields.details());
        let mut inputs = self.read.open(
            &self.updates,
            self.queries.as_deref().map(|path| (path, options)),
            None,
        )?;
        let sent_fields = inputs.field_names.clone().unwrap_or_default();
        // The service may hold more fields than these files have.
        if let Some((filter, known)) = self.fields.filter.as_ref().zip(inputs.field_names.as_ref())
        {
            check_filter_names(filter, known)
                .unwrap_or_else(|doubt| tracing::warn!("going by these files, {doubt}"));
        }
        let columns = self.fields.unchecked_columns(&inputs, self.output.format()?)?;
        let space = *inputs.space.get_or_insert(Space::Sphere);
        let style = self.output.style(DetailColumns {
            space,
            times: TimeSpelling::default(),
            ..columns
        })?;
        let files = inputs.announce(space);
        let progress = Progress::of_files(files.clone(), self.output.is_standard_output());
        let (mut client, replies) = self.connect()?;
        let rows = if self.queries.is_some() { OutputRows::Answers } else { OutputRows::Nothing };
        let (mut output, mut out) = (PageWriter::start(sink, &style, rows)?, Vec::new());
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
        let outcome = self.send(
            InputFile::updates(inputs.updates, space)?,
            queries,
            (space, &sent_fields),
            &mut client,
        );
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
        (space, field_names): (Space, &[String]),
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
                        write_update(line, &batch, row, (space, field_names), self.keep_times)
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
