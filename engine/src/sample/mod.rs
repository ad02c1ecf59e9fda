//! Uniform samples of a query's matches, and estimates of their number, without reading them all.
//!
//! After Anagnostopoulos, Broder and Carmel, "Sampling Search-Engine Results" (WWW 2005). Imagine that every match
//! has a random *key* between 0 and 1. A `Pass` at rate p finds just the matches whose keys are below p, and a
//! `Buffer` lowers p whenever it fills. The k smallest keys are then a uniform sample, and K matches found at rate
//! p estimate K / p in all.
//!
//! The paper starts at p = 1, and spends most of its time bringing p down. Here a small pilot guesses the number of
//! matches first. Its draws are thrown away, so it moves only the starting rate and biases nothing.

mod buffer;
mod count;
mod cover;
mod pass;
mod producer;
#[cfg(test)]
mod tests;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::search::{Scope, Search, Shape};
use buffer::{Buffer, Drawn, keep_smallest};
pub use count::Count;
use pass::Pass;

/// A smaller buffer than this would make the estimate too rough, whatever k is.
const SMALLEST_BUFFER: usize = 100;
/// The matches that a pilot hopes for, and the fewest that it trusts.
const PILOT_TARGET: f64 = 64.0;
const PILOT_ENOUGH: f64 = 40.0;
/// Above this rate, jumping from posting to posting costs more than a vectorised scan.
const SCAN_RATE: f64 = 1.0 / 16.0;
/// The same when a scan must test its rows one by one, against a filter or the query's tree.
const ROW_BY_ROW_SCAN_RATE: f64 = 1.0 / 3.0;
/// Rows scanned at a time.
const SCAN_ROWS: u32 = 1 << 16;

/// How to find the sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// Skip from a pilot's rate, or scan if that is cheaper.
    Auto,
    /// Skip from a rate of 1, as in the paper.
    Paper,
    /// Read every match.
    Scan,
}

impl std::str::FromStr for Method {
    type Err = crate::Error;

    fn from_str(name: &str) -> Result<Self> {
        match name.to_ascii_lowercase().as_str() {
            "auto" => Ok(Self::Auto),
            "paper" => Ok(Self::Paper),
            "scan" => Ok(Self::Scan),
            _ => Err(crate::Error::Invalid(format!("unknown method {name:?}: choose from 'auto', 'paper', 'scan'"))),
        }
    }
}

/// What to draw.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    /// How many rows.
    pub k: usize,
    /// The same seed gives the same sample of the same snapshot.
    pub seed: u64,
    /// How to find them.
    pub method: Method,
}

impl Request {
    /// `k` rows by the cheapest method.
    pub fn new(k: usize, seed: u64) -> Self {
        Self { k, seed, method: Method::Auto }
    }
}

/// A uniform sample: k different matches, or all of them if there are fewer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    /// The rows, ascending.
    pub rows: Vec<u32>,
    /// Their random keys. No match outside the sample has a smaller one.
    pub keys: Vec<f64>,
    /// How many rows match.
    pub count: Count,
    /// Steps, seeks and jumps of posting cursors. A scan counts one for each posting that it decodes.
    pub cursor_moves: u64,
    /// Whether every match was read by a scan.
    pub scanned: bool,
}

impl Sample {
    /// How many matches each row stands for.
    pub fn weight(&self) -> f64 {
        self.count.estimate / self.rows.len().max(1) as f64
    }

    /// One sample from samples of `k` drawn from different shards. The k smallest keys of all are among theirs.
    pub fn merge(parts: &[Self], k: usize) -> Self {
        let drawn = parts.iter().flat_map(|part| part.rows.iter().zip(&part.keys));
        Self {
            cursor_moves: parts.iter().map(|part| part.cursor_moves).sum(),
            scanned: parts.iter().all(|part| part.scanned),
            ..Self::smallest(
                drawn.map(|(&row, &key)| Drawn { row, key }).collect(),
                k,
                parts.iter().map(|part| part.count).sum(),
            )
        }
    }

    fn smallest(mut drawn: Vec<Drawn>, k: usize, count: Count) -> Self {
        keep_smallest(&mut drawn, k);
        drawn.sort_unstable_by_key(|drawn| drawn.row);
        let (rows, keys) = drawn.iter().map(|drawn| (drawn.row, drawn.key)).unzip();
        Self { rows, keys, count, ..Self::default() }
    }
}

/// Draws a sample of the matches of `search` within `scope`.
pub fn draw(search: &Search, request: &Request, scope: &Scope) -> Result<Sample> {
    let mut sampler = Sampler::new(search, request, scope);
    let rate = match request.method {
        Method::Auto => sampler.starting_rate()?,
        Method::Paper => Some(1.0),
        Method::Scan => None,
    };
    let sample = match rate {
        Some(rate) => sampler.skip(rate)?,
        None => sampler.scan()?,
    };
    Ok(Sample { cursor_moves: sampler.pass.moves, scanned: rate.is_none(), ..sample })
}

struct Sampler<'a> {
    pass: Pass<'a>,
    k: usize,
    /// The paper's B.
    capacity: usize,
}

impl<'a> Sampler<'a> {
    fn new(search: &'a Search, request: &Request, scope: &'a Scope) -> Self {
        // Samples of different shards must be independent, though they share a seed.
        let mut shards: Vec<_> = scope.shards.iter().flatten().map(|visit| visit.shard).collect();
        shards.sort_unstable();
        let mix = |mut random: SmallRng, &shard| SmallRng::seed_from_u64(random.random::<u64>() ^ u64::from(shard));
        let random = shards.iter().fold(SmallRng::seed_from_u64(request.seed), mix);
        let capacity = request.k.saturating_mul(2).max(SMALLEST_BUFFER);
        Self { pass: Pass::new(search, scope, random), k: request.k, capacity }
    }

    /// The rate that should just fill the buffer, or `None` if a scan is cheaper.
    fn starting_rate(&mut self) -> Result<Option<f64>> {
        let vectorised = matches!(self.pass.search.shape, Shape::AnyTerm | Shape::RequiredTerms);
        let scan_rate = if vectorised && self.pass.scope.filter.is_none() { SCAN_RATE } else { ROW_BY_ROW_SCAN_RATE };
        let few = self.capacity as f64 / scan_rate;
        let mut at_most = self.pass.most_matches() as f64;
        let mut rate = PILOT_TARGET / at_most;
        while at_most > few && rate < scan_rate {
            let found = self.pass.run(Buffer::unbounded(rate))?.drawn.len() as f64;
            if found >= PILOT_ENOUGH {
                let guess = found / rate;
                return Ok((guess > few).then_some(self.capacity as f64 / guess));
            }
            // About two standard deviations up. If it is wrong, a scan is slower but no less right.
            at_most = (found + 2.0 * found.sqrt() + 3.0) / rate;
            rate *= (PILOT_TARGET / (found + 1.0)).min(16.0);
        }
        Ok(None)
    }

    fn skip(&mut self, rate: f64) -> Result<Sample> {
        let mut buffer = self.pass.run(Buffer::new(rate, self.capacity))?;
        while buffer.drawn.len() < self.k && buffer.rate < 1.0 {
            let more = self.pass.run(Buffer::unbounded(buffer.rate_of_next_layer()))?;
            buffer.add_layer(more);
        }
        let count = Count::sampled(buffer.drawn.len() as u64, buffer.rate);
        Ok(Sample::smallest(buffer.drawn, self.k, count))
    }

    fn scan(&mut self) -> Result<Sample> {
        let Pass { search, scope, random, moves, .. } = &mut self.pass;
        let (mut drawn, mut matches) = (Vec::new(), 0);
        let end = search.snapshot().row_span();
        for start in (0..end).step_by(SCAN_ROWS as usize) {
            scope.cancel.check()?;
            let (hits, work) = search.matches_in(start..end.min(start + SCAN_ROWS), scope, false)?;
            *moves += work.postings_decoded;
            matches += hits.len() as u64;
            drawn.extend(hits.iter().map(|hit| Drawn { row: hit.row, key: random.random() }));
            if drawn.len() > self.capacity {
                keep_smallest(&mut drawn, self.k);
            }
        }
        Ok(Sample::smallest(drawn, self.k, Count::sampled(matches, 1.0)))
    }
}
