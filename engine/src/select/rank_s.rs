//! Rank-S: "Shard Ranking and Cutoff Estimation for Topically Partitioned Collections" (Kulkarni, Tigelaar, Hiemstra
//! and Callan, CIKM 2012), with the settings of the Taily paper.
//!
//! The query runs on a small central sample of every shard. Each sampled row votes for its shard with its score,
//! divided by a power that grows with its rank.
//!
//! The sample's index is held in memory, and a term's list is copied into it from the table's on first use, so tables
//! that never use this method pay nothing for it.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::cache::{self, Posting, ShardCache};
use crate::Result;
use crate::postings::END;
use crate::search::Search;
use crate::table::Snapshot;

/// Shards with more votes than this are selected.
pub(super) const LEAST_VOTES: f64 = 0.0001;
const DECAY: f64 = 50.0;
/// Later votes are too small for a float.
const VOTERS: usize = 160;
/// One row in this many is sampled, ...
const SAMPLING: u64 = 50;
/// ... and at least this many from each shard that has them.
const LEAST_ROWS: u64 = 100;
const SEED: u64 = 0xc51;

/// Each shard's votes, and the number of sampled rows that hold any term.
pub(super) fn votes(search: &Search) -> Result<(Vec<f64>, u64)> {
    let snapshot = search.snapshot();
    let cache = snapshot.cache::<ShardCache>();
    let rows = cache.sample_rows.get_or_init(|| draw(snapshot));
    let mut units = vec![0u64; rows.len()];
    let mut matches = Vec::new();
    for (number, term) in search.terms().iter().enumerate() {
        for posting in cache.sample_index.get_or(term.field, &term.text, || sampled_list(search, number, rows))?.iter()
        {
            let sum = &mut units[posting.place as usize];
            if *sum == 0 {
                matches.push(posting.place as usize);
            }
            *sum += u64::from(term.scorer.score(posting.tf, posting.length)); // Never 0.
        }
    }
    let matched = matches.len() as u64;
    let best_first = |&place: &usize| (std::cmp::Reverse(units[place]), place);
    if matches.len() > VOTERS {
        matches.select_nth_unstable_by_key(VOTERS, best_first);
        matches.truncate(VOTERS);
    }
    matches.sort_unstable_by_key(best_first);
    let mut votes = vec![0.0; snapshot.shard_count() as usize];
    for (rank, place) in (1..).zip(matches) {
        votes[snapshot.shard_of(rows[place]) as usize] += units[place] as f64 * search.unit() * DECAY.powi(-rank);
    }
    Ok((votes, matched))
}

/// A seeded uniform sample of each shard's live rows, ascending.
fn draw(snapshot: &Snapshot) -> Vec<u32> {
    let mut random = ChaCha8Rng::seed_from_u64(SEED);
    let mut draw_places = |&size: &u64| {
        let wanted = (size / SAMPLING).max(LEAST_ROWS).min(size);
        let mut places = rand::seq::index::sample(&mut random, size as usize, wanted as usize).into_vec();
        places.sort_unstable();
        (0, places.into_iter().peekable())
    };
    let mut shards: Vec<_> = cache::sizes(snapshot).iter().map(&mut draw_places).collect();
    let mut rows = Vec::new();
    for segment in snapshot.segments() {
        for range in segment.shards() {
            let (seen, places) = &mut shards[range.shard as usize];
            for row in range.rows.clone().filter(|&row| segment.is_live(row)) {
                rows.extend(places.next_if_eq(seen).map(|_| segment.base() + row));
                *seen += 1;
            }
        }
    }
    rows
}

/// A term's postings among the sampled `rows`.
fn sampled_list(search: &Search, term: usize, rows: &[u32]) -> Result<Vec<Posting>> {
    let mut postings = Vec::new();
    for (number, segment) in search.snapshot().segments().iter().enumerate() {
        let Some(list) = search.list(term, number)? else { continue };
        let lengths = segment.index().field(search.terms()[term].field).lengths()?;
        let mut cursor = list.cursor();
        let mut place = 0;
        while cursor.row() != END {
            let row = segment.base() + cursor.row();
            place += rows[place..].partition_point(|&sampled| sampled < row);
            match rows.get(place) {
                Some(&sampled) if sampled == row => {
                    postings.push(Posting { place: place as u32, tf: cursor.tf(), length: lengths.get(cursor.row()) });
                    cursor.next();
                }
                Some(&sampled) if sampled - segment.base() < segment.rows() => {
                    cursor.seek(sampled - segment.base());
                }
                _ => break,
            }
        }
    }
    Ok(postings)
}
