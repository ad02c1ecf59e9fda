//! Ranks a table's shards for a query, by any of the methods.

use std::str::FromStr;

use super::summary::ShardSummaries;
use super::{any_term, cache, cori, gather, rank_s, reach, taily};
use crate::search::Search;
use crate::{Error, Result};

/// CORI has no threshold. This is the number of shards that the Taily paper gives it.
const CORI_SHARDS: usize = 3;

/// A way to rank shards.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Method {
    /// The Gamma tail of the rows that hold every term.
    #[default]
    Taily,
    /// The computed tail of the rows that hold any term.
    TailyAny,
    /// Each shard as one large document.
    Cori,
    /// Votes of the best rows in a central sample.
    RankS,
}

impl Method {
    /// Every method.
    pub const ALL: [Self; 4] = [Self::Taily, Self::TailyAny, Self::Cori, Self::RankS];

    /// Its name in SQL.
    pub fn name(self) -> &'static str {
        match self {
            Self::Taily => "taily",
            Self::TailyAny => "taily_any",
            Self::Cori => "cori",
            Self::RankS => "rank_s",
        }
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|method| method.name().eq_ignore_ascii_case(name)).ok_or_else(|| {
            let known = Self::ALL.map(Self::name).join(", ");
            Error::Invalid(format!("unknown method '{}': expected one of {known}", name.escape_debug()))
        })
    }
}

/// A method with its parameters.
#[derive(Clone, Copy, Debug)]
pub struct Selector {
    method: Method,
    /// How many of the table's best rows the Taily methods share out.
    n_c: f64,
    /// They select the shards expected to hold more of those rows than this.
    v: f64,
}

/// One shard's place in a [`ShardRanking`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RankedShard {
    /// The shard's number.
    pub shard: u32,
    /// Its share of the best `n_c` rows, or its CORI belief, or its Rank-S votes.
    pub estimate: f64,
    /// Whether the method would search it.
    pub selected: bool,
    /// False if its terms show that none of its rows matches.
    pub may_match: bool,
}

/// Every shard of a table, best first.
#[derive(Clone, Debug)]
pub struct ShardRanking {
    /// The shards. The selected ones come first, and those that cannot match last.
    pub shards: Vec<RankedShard>,
    /// The paper's cost of selecting, C_SEL: the number of shards, or of matching rows in the central sample.
    pub cost: u64,
}

impl Selector {
    /// A method with its default parameters: the paper's, or for `taily_any` those that suit a page of ten results.
    pub fn of(method: Method) -> Self {
        let (n_c, v) = if method == Method::TailyAny { (any_term::DEFAULT_N_C, 0.5) } else { (400.0, 50.0) };
        Self { method, n_c, v }
    }

    /// A method with the given parameters. The default `v` keeps its proportion to `n_c` only for `taily_any`.
    pub fn new(method: Method, n_c: Option<f64>, v: Option<f64>) -> Result<Self> {
        let default = Self::of(method);
        let n_c = n_c.unwrap_or(default.n_c);
        let v = v.unwrap_or(if method == Method::TailyAny { n_c * (default.v / default.n_c) } else { default.v });
        if !(n_c.is_finite() && n_c >= 1.0) {
            return Err(Error::Invalid(format!("n_c is a number of rows and must be 1 or more, not {n_c}")));
        }
        if !(v.is_finite() && v >= 0.0) {
            return Err(Error::Invalid(format!("v is a number of rows and must be 0 or more, not {v}")));
        }
        Ok(Self { method, n_c, v })
    }

    /// Ranks the shards of the search's table.
    pub fn rank(&self, search: &Search) -> Result<ShardRanking> {
        self.rank_from(search, gather::gather(search)?.live(search)?)
    }

    /// Ranks them, given the live summaries of each of the search's terms.
    pub(super) fn rank_from(&self, search: &Search, mut terms: Vec<ShardSummaries>) -> Result<ShardRanking> {
        let sizes = cache::sizes(search.snapshot());
        let mut possible = reach::possible_shards(search, &terms);
        possible.iter_mut().zip(sizes).for_each(|(possible, &size)| *possible &= size > 0);
        // A word that the table lacks says nothing about its shards.
        terms.retain(|spread| !spread.is_empty());
        let (estimates, cost) = self.estimates(search, &terms)?;
        let tie_breaks = self.tie_breaks(&terms, sizes, &estimates, &possible);
        let mut order: Vec<usize> = (0..sizes.len()).collect();
        order.sort_by(|&a, &b| {
            let by_estimate = estimates[b].total_cmp(&estimates[a]).then(tie_breaks[b].total_cmp(&tie_breaks[a]));
            possible[b].cmp(&possible[a]).then(by_estimate)
        });
        let ranked = |(place, shard): (usize, usize)| RankedShard {
            shard: shard as u32,
            estimate: estimates[shard],
            selected: possible[shard] && (place == 0 || self.selects(place, estimates[shard])),
            may_match: possible[shard],
        };
        Ok(ShardRanking { shards: order.into_iter().enumerate().map(ranked).collect(), cost })
    }

    fn estimates(&self, search: &Search, terms: &[ShardSummaries]) -> Result<(Vec<f64>, u64)> {
        let sizes = cache::sizes(search.snapshot());
        let estimates = match self.method {
            Method::Taily => taily::estimates(terms, sizes, self.n_c),
            Method::TailyAny => any_term::estimates(terms, sizes, self.n_c),
            Method::Cori => cori::beliefs(terms, cache::words(search.snapshot())?),
            Method::RankS => return rank_s::votes(search),
        };
        Ok((estimates, sizes.len() as u64))
    }

    /// Orders shards of equal estimate: by the sum of their terms' maxima, or, when the method has nothing to say about
    /// any shard, by the any-term model.
    fn tie_breaks(&self, terms: &[ShardSummaries], sizes: &[u64], estimates: &[f64], possible: &[bool]) -> Vec<f64> {
        if estimates.iter().zip(possible).all(|(&estimate, &possible)| estimate == 0.0 || !possible) {
            return any_term::estimates(terms, sizes, any_term::DEFAULT_N_C);
        }
        let mut sums = vec![0.0; sizes.len()];
        terms.iter().flatten().for_each(|summary| sums[summary.shard as usize] += f64::from(summary.max));
        sums
    }

    fn selects(&self, place: usize, estimate: f64) -> bool {
        match self.method {
            Method::Taily | Method::TailyAny => estimate > self.v,
            Method::Cori => place < CORI_SHARDS,
            Method::RankS => estimate > rank_s::LEAST_VOTES,
        }
    }
}
