//! What an operator can set.

/// What clients may ask for.
#[derive(Clone, Copy)]
pub struct Limits {
    /// The most clients on each port.
    pub connections: usize,
    /// The most neighbours in an answer.
    pub k: usize,
    /// The most watches of all this process's clients.
    pub watches: usize,
    /// The most neighbours in all the answers of one transaction.
    pub transaction_hits: usize,
    /// The most bytes that wait for all clients together.
    pub unsent_bytes: usize,
    /// How many of the latest events they can resume from.
    pub kept_events: usize,
}

/// The map's settings.
#[derive(Default)]
pub struct MapSettings {
    /// The names that the HTTP port goes by.
    pub hosts: Vec<String>,
    /// The address of a base map's tiles.
    pub tiles: Option<String>,
}
