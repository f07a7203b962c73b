//! What a trial measures.

#[derive(Clone, Copy, Default)]
pub struct Outcome {
    pub build_ms: f64,
    pub upkeep_ms: f64,
    pub query_us: f64,
    pub splits: f64,
    pub merges: f64,
    pub rounds: f64,
    pub messages: f64,
    pub hops: f64,
    pub bytes: f64,
    pub busiest: f64,
    pub fullest: f64,
    pub cells: f64,
    pub rows: f64,
    pub points: f64,
}

impl Outcome {
    pub fn columns(&self) -> [(&'static str, f64); 14] {
        [
            ("build_ms", self.build_ms),
            ("upkeep_ms", self.upkeep_ms),
            ("query_us", self.query_us),
            ("splits", self.splits),
            ("merges", self.merges),
            ("rounds", self.rounds),
            ("messages", self.messages),
            ("hops", self.hops),
            ("bytes", self.bytes),
            ("busiest", self.busiest),
            ("fullest", self.fullest),
            ("cells", self.cells),
            ("rows", self.rows),
            ("points", self.points),
        ]
    }
}
