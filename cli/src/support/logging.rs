//! Notes, warnings and errors from all crates, as plain lines on standard error.

use std::fmt;

use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::util::SubscriberInitExt;

pub fn start_logging() {
    tracing_subscriber::fmt()
        .with_writer(std::io::stderr)
        // A failure to write there can be reported nowhere.
        .log_internal_errors(false)
        .event_format(PlainLines)
        .finish()
        // It logs every call that fails, and a replica says by itself what an operator needs.
        .with(Targets::new().with_default(Level::INFO).with_target("openraft", LevelFilter::OFF))
        .init();
}

/// No times or module paths: a person reads these, and a supervisor adds its own.
struct PlainLines;

impl<S, N> FormatEvent<S, N> for PlainLines
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut line: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        line.write_str(match *event.metadata().level() {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            _ => "",
        })?;
        context.format_fields(line.by_ref(), event)?;
        writeln!(line)
    }
}
