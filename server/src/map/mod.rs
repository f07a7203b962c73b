//! The live map: its files, and the one route that feeds it.

mod outlines;

use std::str::FromStr;
use std::time::Duration;

use nearflow_engine::MetricsSnapshot;
use nearflow_model::{AnswerRef, Condition, Filter, Query, QueryRow};
use nearflow_operators::SampleRequest;
use nearflow_spatial::{Point, Rect, Space};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::time::Instant;

use crate::messages::{ReplyBatch, RequestBatch};
use crate::state::ServerState;

pub const PAGE: &str = include_str!("index.html");
pub const STYLE: &str = include_str!("map.css");
pub const SCRIPT: &str = include_str!("map.js");
pub const DRAWING: &str = include_str!("draw.js");
pub const FENCES: &str = include_str!("fences.js");
pub const PANEL: &str = include_str!("panel.js");

const MOST_OBJECTS: usize = 6000;
const MOST_QUERIES: usize = 64;
const MOST_K: usize = 100;
/// Between the frames of all viewers together, so that no number of them slows the answers.
const PAUSE: Duration = Duration::from_millis(100);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FrameRequest {
    /// West, south, east and north; or else everything.
    view: Option<[f64; 4]>,
    /// The filter of the objects that are drawn.
    #[serde(rename = "where")]
    filter: Option<String>,
    queries: Vec<MapQuery>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MapQuery {
    at: Option<[f64; 2]>,
    of: Option<String>,
    k: usize,
    kind: String,
    #[serde(rename = "where")]
    filter: Option<String>,
}

impl MapQuery {
    fn query<'a>(&'a self, filter: Option<&'a Filter>, most: usize) -> Result<Query<'a>, String> {
        let query = self.of.as_deref().map(Query::of).or(self.at.map(|[x, y]| Query::near(x, y)));
        let query = query
            .filter(|_| self.k <= most)
            .ok_or_else(|| format!("a query needs `at` or `of`, and a k of at most {most}"))?;
        Ok(filter.into_iter().fold(query.k(self.k).kind(&self.kind), Query::filter))
    }
}

/// All that the page shows, as of one snapshot.
pub(super) async fn frame(body: &[u8], server: &ServerState) -> Result<String, String> {
    let wish: FrameRequest =
        serde_json::from_slice(body).map_err(|cause| format!("bad request: {cause:.300}"))?;
    if wish.queries.len() > MOST_QUERIES {
        return Err(format!("a map takes at most {MOST_QUERIES} queries"));
    }
    let filters =
        wish.queries.iter().map(|asked| asked.filter.as_deref().map(Filter::from_str).transpose());
    let filters = filters.collect::<Result<Vec<_>, _>>().map_err(|cause| cause.to_string())?;
    let condition = wish
        .filter
        .as_deref()
        .map(Condition::parse)
        .transpose()
        .map_err(|cause| cause.to_string())?;
    let most_k = MOST_K.min(server.limits.k);
    let queries = wish
        .queries
        .iter()
        .zip(&filters)
        .map(|(asked, filter)| asked.query(filter.as_ref(), most_k));
    let mut batch = asking(queries, server.space)?;
    batch.events.queries.wants_positions = true;
    let view = wish.view.map_or(Rect::whole(server.space), |[west, south, east, north]| Rect {
        min: Point::new(west, south),
        max: Point::new(east, north),
    });

    let mut next_frame = server.next_frame.lock().await;
    tokio::time::sleep_until(next_frame.unwrap_or_else(Instant::now)).await;
    // An update is acknowledged before the workers have it, and the samples must not miss one.
    ask(asking([], server.space)?, server).await?;
    let request = SampleRequest { view, condition, most: MOST_OBJECTS / server.workers.len() };
    server.workers.iter().for_each(|worker| worker.map_sampler.request(request.clone()));
    *next_frame = Some(Instant::now() + PAUSE);
    let mut replies = ask(batch, server).await?;
    let samples: Vec<_> =
        server.workers.iter().map(|worker| worker.map_sampler.take_sample()).collect();
    drop(next_frame);

    let objects = samples
        .iter()
        .flat_map(|sample| &sample.objects)
        .map(|(id, at, kind)| json!([id, at.x, at.y, kind]));
    let frame = json!({
        "isSphere": server.space == Space::Sphere,
        "tiles": server.map.tiles,
        "objects": objects.collect::<Value>(),
        "inView": samples.iter().map(|sample| sample.estimate).sum::<usize>(),
        "strips": server.workers.iter().map(|worker| worker.map_sampler.strips()).collect::<Vec<_>>(),
        "answers": wish.queries.iter().map(|_| answer(replies.next_answer().unwrap_or_default())).collect::<Value>(),
        "fences": outlines::fences_in(view, server),
        "fenceCount": server.fences.len(),
        "events": outlines::latest_events(server),
        "figures": figures(&server.shared_metrics.snapshot()),
    });
    Ok(frame.to_string())
}

async fn ask(batch: RequestBatch, server: &ServerState) -> Result<ReplyBatch, String> {
    let replies = server.call(batch).await.filter(|replies| replies.answers.is_some());
    replies.ok_or_else(|| {
        server.why_not_ready().unwrap_or_else(|| "the service has not answered".to_owned())
    })
}

/// The queries, and one more so that every Entrance takes a snapshot even if there are none.
fn asking<'a>(
    queries: impl IntoIterator<Item = Result<Query<'a>, String>>,
    space: Space,
) -> Result<RequestBatch, String> {
    let mut batch = RequestBatch::default();
    for query in queries.into_iter().chain([Ok(Query::near(0.0, 0.0).k(1))]) {
        let query = QueryRow::checked(query?, space, &mut batch.events.queries.arena);
        batch.ask(query.map_err(|cause| cause.to_string())?);
    }
    Ok(batch)
}

fn answer(answer: AnswerRef<'_>) -> Value {
    let neighbors = answer
        .iter()
        .map(|near| json!({"id": near.id, "at": near.position, "distance": near.distance}));
    json!({"centre": answer.centre().map(|at| [at.x, at.y]), "neighbors": neighbors.collect::<Value>()})
}

fn figures(metrics: &MetricsSnapshot) -> Value {
    let total = |counter| metrics.each(counter).sum::<u64>();
    json!({
        "objects": metrics.each("objects").collect::<Value>(),
        "updates": total("updates"),
        "queries": total("queries"),
        "splits": total("splits"),
        "merges": total("merges"),
        "latencies": metrics.latencies().map(|(quantile, latency)| [quantile, latency.as_secs_f64()]),
        "operators": metrics.operators().into_iter().map(|(name, load)| (name, load.busy.as_secs_f64())).collect::<Value>(),
    })
}
