//! Topical shards, and the choice of those worth searching.

mod any_term;
mod cache;
mod cori;
mod router;
mod summary;
mod taily;

pub use cache::ShardCache;
pub use router::{Quota, Router};

/// `shares`, multiplied so that they add up to `total`, unless all are 0.
fn scaled_to(total: f64, mut shares: Vec<f64>) -> Vec<f64> {
    let sum: f64 = shares.iter().sum();
    if sum > 0.0 {
        shares.iter_mut().for_each(|share| *share = *share / sum * total);
    }
    shares
}
