//! What a manifest in a bucket remembers of earlier commits, in place of the lock that a folder has.

use serde::{Deserialize, Serialize};

/// The commits that a manifest names. A writer whose answer was lost finds its own among them.
pub(super) const ANCESTORS: usize = 128;

/// The past of one version.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct History {
    /// The ids of the commits before it, oldest first. Fewer than the most are all that there were.
    pub(super) ancestors: Vec<u64>,
    /// How many sweeps there have been.
    pub(super) sweeps: u64,
    /// When the last was, or else the first commit, in milliseconds since 1970.
    pub(super) swept_at: u64,
    /// The object that lists the files which were unused then. The next sweep removes them.
    pub(super) condemned: Option<String>,
    /// Files that may be on that list only because their commit was still to come.
    pub(super) spared: Vec<String>,
}
