//! CORI: "Searching Distributed Collections with Inference Networks" (Callan, Lu and Croft, SIGIR 1995).
//!
//! Each shard is ranked as if it were one large document, in which a term occurs once for each row that holds it.

use super::summary::ShardSummaries;

/// The belief in a shard that lacks a term.
const DEFAULT_BELIEF: f64 = 0.4;

/// Each shard's mean belief over the terms, from 0.4 to 1. `words` is the total length of each shard's rows.
pub(super) fn beliefs(terms: &[ShardSummaries], words: &[u64]) -> Vec<f64> {
    let shards = words.len() as f64;
    let mean_words = (words.iter().sum::<u64>() as f64).max(1.0) / shards;
    let mut beliefs = vec![DEFAULT_BELIEF; words.len()];
    for spread in terms {
        let rarity = ((shards + 0.5) / spread.len() as f64).ln() / (shards + 1.0).ln();
        for summary in spread {
            let (shard, count) = (summary.shard as usize, f64::from(summary.count));
            let frequency = count / (count + 50.0 + 150.0 * words[shard] as f64 / mean_words);
            beliefs[shard] += (1.0 - DEFAULT_BELIEF) * frequency * rarity / terms.len() as f64;
        }
    }
    beliefs
}

#[cfg(test)]
mod tests {
    use super::super::summary::Summary;
    use super::*;

    #[test]
    fn beliefs_follow_the_formula() {
        let term = vec![Summary { count: 275, ..Summary::single(1, 1.0) }];
        let beliefs = beliefs(&[term], &[500, 1500, 1000]);
        // 0.4 + 0.6 * 275 / (275 + 50 + 150 * 1.5) * ln 3.5 / ln 4
        assert!((beliefs[1] - 0.671103).abs() < 1e-6, "{beliefs:?}");
        assert_eq!((beliefs[0], beliefs[2]), (0.4, 0.4));
    }
}
