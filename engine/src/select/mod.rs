//! The choice of the shards that are worth searching.

mod any_term;
mod cache;
mod cori;
mod gather;
mod rank_s;
mod ranking;
mod reach;
mod route;
mod summary;
mod taily;
#[cfg(test)]
mod tests;

pub use ranking::{Method, RankedShard, Selector, ShardRanking};
pub use route::{Route, ShardChoice, route};

/// `shares`, multiplied so that they add up to `total`, unless all are 0.
fn scaled_to(total: f64, mut shares: Vec<f64>) -> Vec<f64> {
    let sum: f64 = shares.iter().sum();
    if sum > 0.0 {
        shares.iter_mut().for_each(|share| *share = *share / sum * total);
    }
    shares
}
