//! What a caller asks of a top-k search.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::search::{Hit, Scope, Search, Work};
use crate::{Error, Result, limits};

/// A request for a search's best rows.
#[derive(Clone, Debug, Default)]
pub struct TopK {
    /// How many. A huge number costs no more than the matches do.
    pub k: usize,
    /// Only rows that score this or more.
    pub floor: Option<f64>,
    /// Also return the rows that tie with the k-th.
    pub keep_ties: bool,
    /// How to find them.
    pub algorithm: Algorithm,
    /// The most threads to use. `None` leaves that to the query's cost and the idle cores.
    pub threads: Option<usize>,
    /// Which rows count.
    pub scope: Scope,
}

impl TopK {
    /// The best `k` rows of the whole snapshot, by the fastest exact method.
    pub fn new(k: usize) -> Self {
        Self { k, ..Self::default() }
    }

    pub(super) fn validate(&self, search: &Search) -> Result<()> {
        let refuse = |problem: &str| Err(Error::Invalid(problem.to_owned()));
        limits::THREADS.check(self.threads.unwrap_or(1))?;
        match self.algorithm {
            _ if self.threads == Some(0) => refuse("threads must be 1 or more"),
            Algorithm::BlockMaxWand { factor } if !(1.0..f64::INFINITY).contains(&factor) => {
                refuse("factor must be 1, which is exact, or more")
            }
            Algorithm::Sparta { .. } | Algorithm::Threshold { .. } if !search.snapshot().options().score_order => {
                refuse("this algorithm reads lists in score order, and the table was made with score_order = false")
            }
            _ => Ok(()),
        }
    }
}

/// A way to find the best rows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Algorithm {
    /// The exact method that should be fastest.
    #[default]
    Auto,
    /// Windowed block-max MaxScore. Exact.
    MaxScore,
    /// Scores every match. Exact, and the oracle of the others.
    Exhaustive,
    /// Sparta, over the lists in score order.
    Sparta {
        /// When to give up on a better row.
        patience: Patience,
    },
    /// Parallel block-max WAND.
    BlockMaxWand {
        /// Multiplies the threshold. 1 is exact; more is faster, and may miss rows.
        factor: f64,
    },
    /// The threshold algorithm with random access.
    Threshold {
        /// When to give up on a better row.
        patience: Patience,
    },
    /// Continue: only the rows of the shortest lists are ranked.
    Continue {
        /// How many postings those lists must add up to.
        accumulators: usize,
    },
}

impl Algorithm {
    /// Whether its answers are always exact.
    pub fn is_exact(self) -> bool {
        match self {
            Self::Auto | Self::MaxScore | Self::Exhaustive => true,
            Self::Sparta { patience } | Self::Threshold { patience } => patience == Patience::Exact,
            Self::BlockMaxWand { factor } => factor == 1.0,
            Self::Continue { .. } => false,
        }
    }
}

impl FromStr for Algorithm {
    type Err = Error;

    /// The exact form of the algorithm with this name.
    fn from_str(name: &str) -> Result<Self> {
        Ok(match name.to_ascii_lowercase().as_str() {
            "auto" => Self::Auto,
            "maxscore" => Self::MaxScore,
            "exhaustive" => Self::Exhaustive,
            "sparta" => Self::Sparta { patience: Patience::Exact },
            "bmw" => Self::BlockMaxWand { factor: 1.0 },
            "ta" => Self::Threshold { patience: Patience::Exact },
            _ => {
                let known = "auto, maxscore, sparta, bmw, ta or exhaustive";
                return Err(Error::Invalid(format!("unknown algorithm {name:?}: use {known}")));
            }
        })
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => write!(f, "auto"),
            Self::MaxScore => write!(f, "maxscore"),
            Self::Exhaustive => write!(f, "exhaustive"),
            Self::Sparta { patience } => write!(f, "sparta{patience}"),
            Self::BlockMaxWand { factor: 1.0 } => write!(f, "bmw"),
            Self::BlockMaxWand { factor } => write!(f, "bmw(factor={factor})"),
            Self::Threshold { patience } => write!(f, "ta{patience}"),
            Self::Continue { accumulators } => write!(f, "continue({accumulators})"),
        }
    }
}

/// How long a search in score order goes on while its best rows stay the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Patience {
    /// Until they are surely the best.
    #[default]
    Exact,
    /// For this long.
    Time(Duration),
    /// For this many postings.
    Postings(u64),
}

impl Patience {
    /// Whether it ends after a stretch of `postings` and `time`, in which the best rows had so many `changes`.
    pub(super) fn is_spent(self, postings: u64, time: Duration, changes: usize) -> bool {
        match self {
            Self::Exact => false,
            Self::Time(most) => time.div_f64(changes as f64 + 1.0) >= most,
            Self::Postings(most) => postings / (changes as u64 + 1) >= most,
        }
    }
}

impl fmt::Display for Patience {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exact => Ok(()),
            Self::Time(time) => write!(f, "(patience_ms={})", time.as_secs_f64() * 1e3),
            Self::Postings(postings) => write!(f, "(patience={postings})"),
        }
    }
}

/// What an algorithm gives back.
pub(super) struct Found {
    pub hits: Vec<Hit>,
    pub exact: bool,
    pub work: Work,
}

/// Whether the scope lists so few rows that they should drive the search. More of them are treated as deletes are.
pub(super) fn has_few_rows(search: &Search, scope: &Scope) -> bool {
    /// Beyond this share, a window has more of them than are worth probing for.
    const ROWS_FOR_ONE: usize = 16;
    scope.rows.as_ref().is_some_and(|rows| rows.len() <= search.snapshot().row_span() as usize / ROWS_FOR_ONE)
}
