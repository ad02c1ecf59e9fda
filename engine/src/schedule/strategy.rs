//! The ladder of strategies, and the choice of a rung for a budget (the paper's `Select`).

use std::fmt;

use super::Seconds;
use crate::topk::{Algorithm, Patience};

/// A way to find the best rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Strategy {
    /// The search as it was asked for.
    Exact,
    /// Reads the lists in score order, with this patience in postings.
    Sparta(u64),
    /// Scores only the rows of the shortest lists, taking lists until they hold this many postings.
    Continue(usize),
    /// Searches only the most promising of a table's topical shards.
    FewerShards,
}

/// The strategies, from the most exact to the least.
pub const LADDER: [Strategy; RUNGS] = [
    Strategy::Exact,
    Strategy::Sparta(10_000),
    Strategy::Continue(10_000),
    Strategy::Continue(5_000),
    Strategy::FewerShards,
    Strategy::Continue(2_000),
    Strategy::Continue(1_000),
];

pub(super) const RUNGS: usize = 7;
/// The rung of [`Strategy::Exact`].
pub(super) const EXACT: usize = 0;
/// The rung of [`Strategy::Sparta`].
pub(super) const SPARTA: usize = 1;
/// The rung of [`Strategy::FewerShards`].
pub(super) const FEWER_SHARDS: usize = 4;

impl Strategy {
    /// Its algorithm, unless that is the request's own.
    pub fn algorithm(self) -> Option<Algorithm> {
        match self {
            Self::Exact | Self::FewerShards => None,
            Self::Sparta(postings) => Some(Algorithm::Sparta { patience: Patience::Postings(postings) }),
            Self::Continue(accumulators) => Some(Algorithm::Continue { accumulators }),
        }
    }
}

impl fmt::Display for Strategy {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exact => write!(out, "exact"),
            Self::Sparta(_) => write!(out, "sparta"),
            Self::Continue(accumulators) => write!(out, "continue_{accumulators}"),
            Self::FewerShards => write!(out, "fewer_shards"),
        }
    }
}

/// One query's predicted time on each rung. The times need not fall down the ladder: exact search prunes well, and
/// is often the fastest of all for a short query. A rung that the query cannot use takes for ever.
#[derive(Clone, Copy, Debug)]
pub(super) struct Forecast(pub [Seconds; RUNGS]);

impl Forecast {
    /// The fastest rung; of equals, the most exact.
    pub fn fastest(&self) -> usize {
        (1..RUNGS).fold(EXACT, |best, rung| if self.0[rung] < self.0[best] { rung } else { best })
    }

    /// The time of the fastest rung.
    pub fn least(&self) -> Seconds {
        self.0[self.fastest()]
    }

    /// The most exact rung that fits, or else the fastest. Either way it is faster than every rung above it.
    pub fn within(&self, budget: Seconds) -> usize {
        self.0.iter().position(|&time| time <= budget).unwrap_or_else(|| self.fastest())
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn takes_the_most_exact_rung_that_fits() {
        let forecast = Forecast([50.0, 60.0, 20.0, 10.0, f64::INFINITY, 4.0, 2.0]);
        let rungs = [f64::INFINITY, 50.0, 49.0, 10.0, 9.0, 3.0, 1.0, -5.0].map(|budget| forecast.within(budget));
        assert_eq!(rungs, [0, 0, 2, 3, 5, 6, 6, 6]);
        assert!(matches!(LADDER[SPARTA], Strategy::Sparta(_)));
        assert_eq!([LADDER[EXACT], LADDER[FEWER_SHARDS]], [Strategy::Exact, Strategy::FewerShards]);
    }

    #[test]
    fn never_gives_up_exactness_for_nothing() {
        let mut random = StdRng::seed_from_u64(1);
        for _ in 0..2_000 {
            let forecast = Forecast(std::array::from_fn(|_| f64::from(random.random_range(1..6))));
            let rung = forecast.within(f64::from(random.random_range(-1..7)));
            assert!(forecast.0[..rung].iter().all(|&above| above > forecast.0[rung]), "{forecast:?} gave {rung}");
        }
    }
}
