//! Taily's question, answered for rows that hold any of the query's terms.
//!
//! A row's score is a sum with one part for each term, and the part is 0 where the row lacks the term. Such a sum is
//! lumpy: its tail is a few rows with one or two rare terms, which no Gamma curve follows. So the distribution is
//! computed instead of fitted. In each shard a term's part takes five values: 0, the shard's maximum (which exactly one
//! row is known to have), and three that match the mean and variance of the other rows. Taking terms to be independent
//! within a shard, as Taily does, the sum's tail is the convolution of the parts, here on a grid of 32 scores.
//!
//! The cut-off is where the shards' tails add up to `n_c`. All tails are on one grid, so finding it takes a few sums and
//! no special function.

use super::summary::{ShardSummaries, Summary};
use crate::simd;

/// A page of results.
pub(super) const DEFAULT_N_C: f64 = 10.0;

const STEPS: usize = 32;
/// The grid reaches this many times the best score of any one term, ...
const REACH_IN_MAXIMA: f32 = 2.5;
/// ... or this many standard deviations above a shard's mean score if that is more, as it is for long queries.
const REACH_IN_DEVIATIONS: f32 = 6.0;

/// Each shard's share of the table's best `n_c` rows.
pub(super) fn estimates(terms: &[ShardSummaries], sizes: &[u64], n_c: f64) -> Vec<f64> {
    let row_chances: Vec<f32> = sizes.iter().map(|&rows| (rows.max(1) as f32).recip()).collect();
    let steps_a_point = (STEPS - 1) as f32 / grid_top(terms, &row_chances).max(f32::MIN_POSITIVE * 64.0);
    let mut tails = vec![Tail::default(); sizes.len()];
    simd::accelerated(
        #[inline(always)]
        || {
            for summary in terms.iter().flatten() {
                let shard = summary.shard as usize;
                tails[shard].add(&summary.scaled(steps_a_point), row_chances[shard]);
            }
        },
    );
    let rows_from = |step: usize| tails.iter().zip(sizes).map(move |(tail, &rows)| tail.at(step) * rows as f64);
    let total_from = |step: usize| rows_from(step).sum::<f64>();
    let step =
        std::array::from_fn::<_, STEPS, _>(|step| step).partition_point(|&step| total_from(step) >= n_c).max(1) - 1;
    // The cut-off lies between this step and the next, and takes the same part of the step from every shard.
    let (with, without) = (total_from(step), total_from(step + 1));
    let part = if with > without { ((n_c - without) / (with - without)).clamp(0.0, 1.0) } else { 1.0 };
    let between = rows_from(step).zip(rows_from(step + 1)).map(|(with, without)| without + part * (with - without));
    super::scaled_to(n_c, between.collect())
}

/// The score of the grid's last step: above the cut-off, and no higher than need be, so that the steps are fine.
fn grid_top(terms: &[ShardSummaries], row_chances: &[f32]) -> f32 {
    #[derive(Clone, Default)]
    struct Sums {
        mean: f32,
        variance: f32,
        max: f32,
    }
    let mut shards = vec![Sums::default(); row_chances.len()];
    let mut best_term = 0f32;
    for summary in terms.iter().flatten() {
        let sums = &mut shards[summary.shard as usize];
        let held = summary.count as f32 * row_chances[summary.shard as usize];
        sums.mean += held * summary.mean;
        sums.variance += held * (summary.variance + (1.0 - held).max(0.0) * summary.mean * summary.mean);
        sums.max += summary.max;
        best_term = best_term.max(summary.max);
    }
    let reach = |sums: &Sums| (sums.mean + REACH_IN_DEVIATIONS * sums.variance.sqrt()).max(REACH_IN_MAXIMA * best_term);
    shards.iter().map(|sums| reach(sums).min(sums.max)).fold(0.0, f32::max)
}

/// The distribution of one shard's scores over the terms added so far.
#[derive(Clone)]
struct Tail {
    /// `reaching[STEPS + step]` is the chance that a row scores `step` or more. The first half stands for negative
    /// scores and is all ones, so that shifting the second half needs no branch.
    reaching: [f32; 2 * STEPS],
    /// The chance that a row holds any term.
    matching: f32,
}

impl Default for Tail {
    fn default() -> Self {
        Self { reaching: std::array::from_fn(|place| f32::from(place <= STEPS)), matching: 0.0 }
    }
}

impl Tail {
    /// The chance that a row matches and scores `step` or more.
    fn at(&self, step: usize) -> f64 {
        f64::from(if step == 0 { self.matching } else { self.reaching.get(STEPS + step).copied().unwrap_or(0.0) })
    }

    /// Adds a term whose scores are in steps. `row_chance` is one over the shard's size.
    #[inline(always)]
    fn add(&mut self, term: &Summary, row_chance: f32) {
        let held = (term.count as f32 * row_chance).min(1.0);
        let mut next = [0.0; STEPS];
        self.mix_into(&mut next, 0.0, 1.0 - held);
        self.mix_into(&mut next, term.max, row_chance);
        if term.count > 1 {
            // Gauss-Hermite's three points, for the rows other than the best.
            let (mean, variance) = without_best(term);
            let (others, spread) = (held - row_chance, (3.0 * variance).sqrt());
            self.mix_into(&mut next, mean - spread, others / 6.0);
            self.mix_into(&mut next, mean, others * 4.0 / 6.0);
            self.mix_into(&mut next, (mean + spread).min(term.max), others / 6.0);
        }
        self.reaching[STEPS..].copy_from_slice(&next);
        self.matching += held * (1.0 - self.matching);
    }

    /// Adds this tail, moved up by `score` and weighted by `chance`, to `next`.
    #[inline(always)]
    fn mix_into(&self, next: &mut [f32; STEPS], score: f32, chance: f32) {
        let shift = usize::from((score + 0.5) as u8).min(STEPS);
        for (sum, reaching) in next.iter_mut().zip(&self.reaching[STEPS - shift..][..STEPS]) {
            *sum += chance * reaching;
        }
    }
}

/// The mean and variance of a term's scores without the greatest.
#[inline(always)]
fn without_best(term: &Summary) -> (f32, f32) {
    let per_other = ((term.count - 1) as f32).recip();
    let gap = term.max - term.mean;
    let variance = (1.0 + per_other) * (term.variance - gap * gap * per_other);
    (term.mean - gap * per_other, variance.max(0.0))
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    /// Rows drawn from the model's own assumptions are the oracle: count where their best ones lie.
    #[test]
    fn estimates_follow_the_best_rows_of_independent_terms() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let (rows, n_c) = (4000, 200);
        let mut terms = vec![ShardSummaries::new(); 4];
        let mut scores = Vec::new();
        for shard in 0..5 {
            let mut sums = vec![0.0; rows];
            for (weight, spread) in [2.0, 4.0, 6.0, 7.0].into_iter().zip(&mut terms) {
                let held = random.random_range(0.002..0.6 / f64::from(weight));
                let mut summary: Option<Summary> = None;
                for sum in &mut sums {
                    if random.random_bool(held) {
                        let one = Summary::single(shard, weight * random.random_range(0.5..1.5));
                        *sum += one.mean;
                        summary.iter_mut().for_each(|summary| summary.absorb(&one));
                        summary.get_or_insert(one);
                    }
                }
                spread.extend(summary);
            }
            scores.extend(sums.into_iter().map(|sum| (sum, shard as usize)));
        }
        scores.sort_by(|a, b| b.0.total_cmp(&a.0));
        for (shard, estimate) in estimates(&terms, &[rows as u64; 5], n_c as f64).into_iter().enumerate() {
            let counted = scores[..n_c].iter().filter(|row| row.1 == shard).count() as f64;
            assert!((estimate - counted).abs() < 2.0 + 2.5 * counted.sqrt(), "{estimate} for {counted}");
        }
    }

    #[test]
    fn one_outstanding_row_beats_many_fair_ones() {
        let fair = Summary { shard: 0, count: 500, mean: 5.0, variance: 0.1, max: 6.0 };
        assert_eq!(estimates(&[vec![fair, Summary::single(1, 9.0)]], &[1000, 1], 1.0), [0.0, 1.0]);
    }

    #[test]
    fn with_few_matches_every_one_counts() {
        let terms = [vec![Summary::single(0, 0.001)], vec![Summary::single(2, 9.0)]];
        assert_eq!(estimates(&terms, &[4, 0, 1], 400.0), [200.0, 0.0, 200.0]);
        assert_eq!(estimates(&[], &[4, 0, 1], 400.0), [0.0; 3]);
    }
}
