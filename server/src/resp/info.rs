//! The text of `INFO`.

use std::fmt::Write;

use super::reply::RedisReply;
use super::words::{Arguments, is};

/// The version whose GEO commands these are. Clients choose their commands by it.
pub const REDIS_VERSION: &str = "7.0.0";

/// The sections that were asked for, but for the lines of the keyspace.
pub struct InfoText {
    text: String,
    pub wants_keyspace: bool,
}

impl InfoText {
    pub fn new(sections: Arguments<'_>, clients: usize) -> Self {
        let names = |name: &str| sections.iter().any(|word| is(word, name));
        let wants_all =
            sections.is_empty() || ["default", "all", "everything"].into_iter().any(names);
        let (version, process) = (env!("CARGO_PKG_VERSION"), std::process::id());
        let server = format!(
            "redis_version:{REDIS_VERSION}\r\nredis_mode:standalone\r\narch_bits:{}\r\nprocess_id:{process}\r\nnearflow_version:{version}\r\n",
            usize::BITS
        );
        let all = [
            ("Server", &*server),
            ("Clients", &format!("connected_clients:{clients}\r\n")),
            ("Persistence", "loading:0\r\n"),
            ("Replication", "role:master\r\nconnected_slaves:0\r\n"),
            ("Cluster", "cluster_enabled:0\r\n"),
            ("Keyspace", ""),
        ];
        let wanted = all.iter().filter(|(name, _)| wants_all || names(name));
        let texts = Vec::from_iter(wanted.map(|(name, lines)| format!("# {name}\r\n{lines}")));
        Self { text: texts.join("\r\n"), wants_keyspace: wants_all || names("keyspace") }
    }

    /// Ends it with each database's count of keys, and of those that expire.
    pub fn finish(mut self, databases: impl IntoIterator<Item = (usize, usize)>) -> RedisReply {
        for (number, (keys, expires)) in databases.into_iter().enumerate() {
            if keys > 0 {
                let _ = write!(self.text, "db{number}:keys={keys},expires={expires},avg_ttl=0\r\n");
            }
        }
        RedisReply::text(self.text)
    }
}
