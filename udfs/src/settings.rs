//! What a session can set.

use std::time::{Duration, Instant};

use broadhead_engine::Cancel;
use datafusion::common::config::{ConfigExtension, ConfigOptions};
use datafusion::common::extensions_options;

extensions_options! {
    /// The `broadhead.*` settings.
    pub struct Settings {
        /// Whether limits, conditions and sums of scores are handed to the search operator.
        pub rank_aware: bool, default = true
        /// In a cluster, the rows that a sharded table must have for a search for each row to be spread over the nodes.
        pub spread_lateral_rows: u64, default = 20_000_000
    }
}

impl ConfigExtension for Settings {
    const PREFIX: &'static str = "broadhead";
}

impl Settings {
    /// Whether the rank-aware rule is on.
    pub fn is_rank_aware(options: &ConfigOptions) -> bool {
        options.extensions.get::<Self>().is_none_or(|settings| settings.rank_aware)
    }
}

/// When a request arrived, as an extension of its `SessionConfig`. A `deadline_ms` counts from then.
#[derive(Clone, Copy, Debug)]
pub struct Arrival(pub Instant);

/// As an extension of a `SessionConfig`: the plan is polled on a thread that may block, so table functions do all their
/// work there, until this flag is set.
#[derive(Clone, Debug)]
pub struct OnBlockingThread(pub Cancel);

/// As an extension of a `SessionConfig`: how long a top k may hold up the thread that polls it, which saves a change of
/// thread. One that is not done by then starts again on another thread, where dropping its stream stops it.
#[derive(Clone, Copy, Debug)]
pub struct MayBlock(pub Duration);
