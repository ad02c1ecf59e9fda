//! The optimiser's input.

use crate::tput::cost::{Network, Objective};
use crate::tput::list::{Score, Site};
use crate::tput::synopsis::Profile;

/// All that the optimiser knows. There is at least one list.
#[derive(Debug)]
pub(in crate::tput) struct Problem {
    pub profiles: Vec<Profile>,
    pub holders: Vec<Site>,
    pub coordinator: Site,
    pub k: usize,
    /// The paper's min-k: at least k items reach it, unless it is 0.
    pub threshold: Score,
    /// How many row numbers there are, when items are rows.
    pub rows_in_table: Option<f64>,
    /// Mean sizes on the wire.
    pub item_bytes: f64,
    pub score_bytes: f64,
    pub subject_bytes: f64,
    pub network: Network,
    pub objective: Objective,
}
