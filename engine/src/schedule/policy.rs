//! How much time the query at the head of the queue may take (the paper's `Bound`).

use std::fmt;
use std::str::FromStr;

use super::Seconds;
use crate::{Error, Result};

/// How time is shared among queued queries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Policy {
    /// Always the exact strategy, however late.
    Perfectionist,
    /// Always the fastest strategy, however idle the machine.
    Manic,
    /// A query may use all the time to its own deadline.
    Selfish,
    /// A query gets an equal share of the time that the whole queue can spare.
    #[default]
    Altruistic,
}

/// The queue as its head finds it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Load {
    /// Waiting queries, the head among them: the paper's n.
    pub queries: usize,
    /// Time to the head's deadline: Δ₁.
    pub head_left: Seconds,
    /// The head's time under its fastest strategy: e(q₁).
    pub head_least: Seconds,
    /// Worker time free before the last deadline, less every waiting query's time under its fastest strategy.
    pub slack: Seconds,
    /// The least such slack at any query's deadline, counting the queries up to that one.
    pub tightest_slack: Seconds,
}

impl Policy {
    /// Every policy.
    pub const ALL: [Self; 4] = [Self::Perfectionist, Self::Manic, Self::Selfish, Self::Altruistic];

    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Perfectionist => "perfectionist",
            Self::Manic => "manic",
            Self::Selfish => "selfish",
            Self::Altruistic => "altruistic",
        }
    }

    /// The head's budget. One that no strategy fits, such as zero, selects the fastest.
    pub(super) fn budget(self, load: Load) -> Seconds {
        match self {
            Self::Perfectionist => Seconds::INFINITY,
            Self::Manic => 0.0,
            Self::Selfish => load.head_left,
            Self::Altruistic if load.slack <= 0.0 => 0.0,
            Self::Altruistic => {
                // The paper guards only the head's deadline and the last. This also guards those between.
                let share = (load.slack / load.queries as f64).min(load.tightest_slack);
                load.head_left.min(load.head_least + share)
            }
        }
    }

    /// Whether deadlines bear on the choice of strategy.
    pub(super) fn watches_the_clock(self) -> bool {
        matches!(self, Self::Selfish | Self::Altruistic)
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

impl FromStr for Policy {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|policy| policy.name().eq_ignore_ascii_case(name)).ok_or_else(|| {
            Error::Invalid(format!("unknown policy {name:?}: use altruistic, selfish, manic or perfectionist"))
        })
    }
}
