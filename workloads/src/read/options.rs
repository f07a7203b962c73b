//! What the user has said about a file.

use std::fmt::Debug;
use std::str::FromStr;
use std::time::Duration;

use jiff::tz::TimeZone;
use nearflow_model::{Details, Filter};

use super::columns::{Columns, Role, for_a_shell};

/// What a file's rows are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Purpose {
    /// Position reports.
    #[default]
    Updates,
    /// Snapshot queries.
    Queries,
    /// Rows that start, replace and end standing queries.
    Watches,
    /// The left side of a join: queries whose times are ignored, and that may lack a position.
    JoinLeft,
    /// The parts of fences, which hold all the time.
    Fences,
}

impl Purpose {
    /// The option that names this file's columns.
    pub(super) fn option(self) -> &'static str {
        match self {
            Self::Updates => "--columns",
            Self::Fences => "--fence-columns",
            _ => "--query-columns",
        }
    }

    /// The option that says where this file's records are.
    pub(super) fn records_option(self) -> &'static str {
        match self {
            Self::Updates => "--records",
            Self::Fences => "--fence-records",
            _ => "--query-records",
        }
    }

    /// Whether such a file has any use for the role.
    pub(super) fn uses(self, role: Role) -> bool {
        match self {
            Self::Updates => {
                !matches!(role, Role::Of | Role::K | Role::Radius | Role::Where | Role::Within)
            }
            Self::Queries | Self::Watches => true,
            Self::JoinLeft | Self::Fences => !Role::TIME.contains(&role) && role != Role::Op,
        }
    }
}

/// The unit of a numeric time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct TimeUnit {
    /// The unit is 10 to this power of nanoseconds.
    pub exponent: u32,
}

impl FromStr for TimeUnit {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let exponent = match name {
            "s" | "seconds" => 9,
            "ms" | "milliseconds" => 6,
            "us" | "µs" | "microseconds" => 3,
            "ns" | "nanoseconds" => 0,
            _ => return Err("the unit must be s, ms, us or ns"),
        };
        Ok(Self { exponent })
    }
}

/// Which columns are fields.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum FieldChoice {
    /// None.
    #[default]
    None,
    /// Every column without a role.
    All,
    /// Those with these names.
    Named(Vec<String>),
}

impl FromStr for FieldChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let names = Vec::from_iter(text.split(',').map(|name| name.trim().to_owned()));
        match names
            .iter()
            .enumerate()
            .find(|(i, name)| name.is_empty() || names[..*i].contains(name))
        {
            _ if text == "all" => Ok(Self::All),
            None => Ok(Self::Named(names)),
            Some((_, name)) if name.is_empty() => {
                Err("give names, as in speed,type, or all".to_owned())
            }
            Some((_, name)) => Err(format!("{name:?} is given twice")),
        }
    }
}

/// How to read a file.
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    /// What the rows are.
    pub purpose: Purpose,
    /// Columns that were named.
    pub columns: Columns,
    /// The path of the array of records, in JSON documents.
    pub records: Option<String>,
    /// A strftime pattern for times, or `spreadsheet` for day numbers.
    pub time_format: Option<String>,
    /// The unit of numeric times, in place of a guess from their size.
    pub time_unit: Option<TimeUnit>,
    /// The zone of times that have no offset, in place of UTC.
    pub time_zone: Option<TimeZone>,
    /// Count bad rows and go on.
    pub skip_bad: bool,
    /// How long standard input waits for rows that are out of order.
    pub lateness: Duration,
    /// The k of a query that has none.
    pub k: Option<usize>,
    /// The radius of a query that has none.
    pub radius: Option<f64>,
    /// The columns that are fields. For queries, any choice makes a column `where` count.
    pub fields: FieldChoice,
    /// The filter of a query that has none.
    pub filter: Option<Filter>,
    /// What every query asks of its neighbours.
    pub details: Details,
    /// Whether rows without a kind have one in common, so that such a query finds only them.
    pub groups_by_kind: bool,
    /// How many rows are sorted in memory, in place of the default.
    pub sort_rows: Option<usize>,
}

impl ReadOptions {
    /// The option that gives roles these columns, and keeps what the user has said of the others.
    pub(super) fn hint(&self, pairs: &[(&str, String)]) -> String {
        format!("{} {}", self.purpose.option(), for_a_shell(&self.columns.with(pairs)))
    }
}
