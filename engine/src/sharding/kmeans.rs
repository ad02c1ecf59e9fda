//! Balanced spherical k-means (Dhillon and Modha, 2001) with k-means++ seeds (Arthur and Vassilvitskii, 2007).
//!
//! Rows are tf-idf unit vectors and go to the centroid of the greatest cosine. Three changes suit it to sharding:
//!
//! - A centroid holds the square roots of its rows' sums. Rare terms then count for more, and they are the ones that
//!   decide a query's best rows.
//! - A term keeps only the shards where it weighs most, less the weight of the best shard left out. Taking the same
//!   amount from every shard changes no comparison, and a row costs the same however many shards there are.
//! - A shard that draws too many rows gets a handicap, so that it sheds those that fit it least.

use rand::Rng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::centroids::{Centroids, ShardWeight};
use super::sample::Sample;

const ROUNDS: usize = 24;
const SHARDS_A_TERM: usize = 12;
/// Turns a weight, which is at most the greatest idf, into a `u16`.
const WEIGHT_SCALE: f32 = 4096.0;
/// Handicaps aim at this multiple of the mean size, which leaves room for sampling error below the limit of 2.
const LARGEST_SHARE: f32 = 1.85;
const HANDICAP_STEPS: usize = 4;
const LEAST_HANDICAP: f32 = 0.25;
/// Small samples are clustered several times, within this many (row, term) and (row, shard) pairs in all.
const RESTART_PAIRS: usize = 1 << 19;
const MOST_RESTARTS: usize = 32;
const SEED_TRIALS: usize = 4;
/// Seeds are drawn from about this many rows.
const SEED_POOL: usize = 1 << 14;
const TERMS_A_TASK: usize = 512;

/// What k-means found.
pub(super) struct Clustering {
    pub centroids: Centroids,
    /// Multiplies a row's likeness to each shard; at most 1.
    pub handicaps: Vec<f32>,
    /// The sample's rows in each shard.
    pub sizes: Vec<usize>,
}

/// Clusters the sample into `shards` groups.
pub(super) fn cluster(sample: &Sample, shards: usize, random: &mut ChaCha8Rng) -> Clustering {
    let restarts = (RESTART_PAIRS / (sample.rows.items() + sample.rows.len() * shards + 1)).clamp(1, MOST_RESTARTS);
    let mut best = Run::converged(sample, shards, Seeding::ByRarity, random);
    for restart in 1..restarts {
        let seeding = if restart + 1 == restarts { Seeding::Evenly } else { Seeding::ByRarity };
        let run = Run::converged(sample, shards, seeding, random);
        if run.fit > best.fit {
            best = run;
        }
    }
    Clustering { centroids: best.centroids(sample.terms.len()), sizes: best.sizes(), handicaps: best.handicaps }
}

/// How terms are weighed while seeds are chosen.
#[derive(Clone, Copy)]
enum Seeding {
    ByRarity,
    /// A seed's rare word draws in the rows of other topics that hold it, and the rounds do not undo that. Every start
    /// by rarity can fall into this trap, so one start counts all terms alike.
    Evenly,
}

/// A row's three nearest shards, each with its likeness, best first.
type Nearest = [(u16, u32); 3];

struct Run<'a> {
    sample: &'a Sample,
    /// Each row's shard; none while it shares no term with any centroid.
    homes: Vec<Option<u16>>,
    handicaps: Vec<f32>,
    /// The sum of the rows' cosines with their nearest centroids.
    fit: f64,
}

impl<'a> Run<'a> {
    fn converged(sample: &'a Sample, shards: usize, seeding: Seeding, random: &mut ChaCha8Rng) -> Self {
        let homes = seed(sample, shards, seeding, random);
        let mut run = Self { sample, homes, handicaps: vec![1.0; shards], fit: 0.0 };
        for _ in 0..ROUNDS {
            let before = run.homes.clone();
            let nearest = run.nearest(&run.centroids(sample.shared_terms));
            run.fit = nearest.iter().zip(&sample.scale).map(|(near, &scale)| f64::from(near[0].1 as f32 * scale)).sum();
            let balanced = run.settle(&nearest);
            run.fill_empty_shards();
            if balanced && run.homes == before {
                break;
            }
        }
        run
    }

    fn sizes(&self) -> Vec<usize> {
        let mut sizes = vec![0; self.handicaps.len()];
        self.homes.iter().flatten().for_each(|&shard| sizes[usize::from(shard)] += 1);
        sizes
    }

    /// The centroids over the first `terms` terms, with each weight multiplied by the term's idf.
    fn centroids(&self, terms: usize) -> Centroids {
        let Sample { rows, idf, scale, .. } = self.sample;
        // The square length of a vector of square roots is the plain sum of what is under them.
        let mut totals = vec![0.0; self.handicaps.len()];
        for ((row, home), scale) in rows.iter().zip(&self.homes).zip(scale) {
            if let Some(shard) = *home {
                let counted = row.iter().filter(|&&term| (term as usize) < terms);
                totals[usize::from(shard)] += scale * counted.map(|&term| idf[term as usize]).sum::<f32>();
            }
        }
        let part = |task: usize| {
            let (mut part, mut sums) = (Centroids::default(), vec![0.0; totals.len()]);
            for term in task * TERMS_A_TASK..terms.min((task + 1) * TERMS_A_TASK) {
                part.push(self.pulls(term, &totals, &mut sums));
            }
            part
        };
        let parts: Vec<Centroids> = (0..terms.div_ceil(TERMS_A_TASK)).into_par_iter().map(part).collect();
        let mut centroids = Centroids::default();
        parts.into_iter().for_each(|part| centroids.append(part));
        centroids
    }

    /// One term's strongest weights. `sums` is scratch space, all zero before and after.
    fn pulls(&self, term: usize, totals: &[f32], sums: &mut [f32]) -> impl Iterator<Item = ShardWeight> + use<> {
        let mut weights: Vec<(u16, f32)> = Vec::new();
        for &row in self.sample.terms.get(term) {
            let Some(shard) = self.homes[row as usize] else { continue };
            if sums[usize::from(shard)] == 0.0 {
                weights.push((shard, 0.0));
            }
            sums[usize::from(shard)] += self.sample.scale[row as usize];
        }
        let idf = self.sample.idf[term];
        for (shard, weight) in &mut weights {
            let shard = usize::from(*shard);
            *weight = WEIGHT_SCALE * idf * (std::mem::take(&mut sums[shard]) * idf / totals[shard]).sqrt();
        }
        weights.sort_by(|a, b| b.1.total_cmp(&a.1));
        let left_out = weights.get(SHARDS_A_TERM).map_or(0.0, |pull| pull.1);
        weights.into_iter().take(SHARDS_A_TERM).map(move |(shard, weight)| (shard, (weight - left_out).ceil() as u16))
    }

    fn nearest(&self, centroids: &Centroids) -> Vec<Nearest> {
        let of_row = |likeness: &mut Vec<u32>, row: usize| {
            centroids.compare(self.sample.rows.get(row), likeness);
            let mut nearest = Nearest::default();
            for (shard, &like) in (0..).zip(likeness.iter()) {
                if like > nearest[2].1 {
                    let place = nearest.iter().take_while(|near| near.1 >= like).count();
                    nearest.copy_within(place..2, place + 1);
                    nearest[place] = (shard, like);
                }
            }
            nearest
        };
        (0..self.homes.len()).into_par_iter().map_init(|| vec![0; self.handicaps.len()], of_row).collect()
    }

    /// Moves each row to its nearest shard and adjusts the handicaps. Says whether no shard is too large.
    fn settle(&mut self, nearest: &[Nearest]) -> bool {
        let largest = (LARGEST_SHARE * nearest.len() as f32 / self.handicaps.len() as f32).max(1.0);
        self.move_rows(nearest);
        for _ in 0..HANDICAP_STEPS {
            for (size, handicap) in self.sizes().into_iter().zip(&mut self.handicaps) {
                *handicap = (*handicap * (largest / (size as f32).max(0.5)).powf(0.05)).clamp(LEAST_HANDICAP, 1.0);
            }
            self.move_rows(nearest);
        }
        self.sizes().into_iter().all(|size| size as f32 <= largest)
    }

    fn move_rows(&mut self, nearest: &[Nearest]) {
        for (home, nearest) in self.homes.iter_mut().zip(nearest) {
            let mut most = 0.0;
            for &(shard, like) in nearest {
                let like = like as f32 * self.handicaps[usize::from(shard)];
                if like > most {
                    (*home, most) = (Some(shard), like);
                }
            }
        }
    }

    /// Gives an empty shard half of the largest one, for the next rounds to pull apart.
    fn fill_empty_shards(&mut self) {
        let mut sizes = self.sizes();
        while let Some(empty) = sizes.iter().position(|&size| size == 0) {
            let Some(largest) = (0..sizes.len()).filter(|&shard| sizes[shard] > 1).max_by_key(|&shard| sizes[shard])
            else {
                return;
            };
            let moved = sizes[largest] / 2;
            let rows = self.homes.iter_mut().filter(|home| **home == Some(largest as u16));
            rows.take(moved).for_each(|home| *home = Some(empty as u16));
            (sizes[empty], sizes[largest]) = (moved, sizes[largest] - moved);
        }
    }
}

/// Greedy k-means++: each seed is the best of a few rows drawn far from the seeds so far. Returns the nearest seed of
/// each row in the pool that they were drawn from.
fn seed(sample: &Sample, shards: usize, seeding: Seeding, random: &mut ChaCha8Rng) -> Vec<Option<u16>> {
    let rows = sample.rows.len();
    let mut homes = vec![None; rows];
    let pool: Vec<usize> = (0..rows).step_by(rows.div_ceil(SEED_POOL).max(1)).collect();
    let mut places: Vec<Vec<u32>> = vec![Vec::new(); sample.terms.len()];
    for (place, &row) in (0..).zip(&pool) {
        sample.rows.get(row).iter().for_each(|&term| places[term as usize].push(place));
    }
    let square_weight = |term: u32| match seeding {
        Seeding::ByRarity => sample.idf[term as usize].powi(2),
        Seeding::Evenly => 1.0,
    };
    let scale = |row: usize| match seeding {
        Seeding::ByRarity => sample.scale[row],
        Seeding::Evenly => (sample.rows.get(row).len().max(1) as f32).sqrt().recip(),
    };
    let cosines_with = |seed: usize| {
        let mut cosines = vec![0.0; pool.len()];
        for &term in sample.rows.get(seed) {
            let weight = square_weight(term) * scale(seed);
            places[term as usize].iter().for_each(|&place| cosines[place as usize] += weight);
        }
        cosines.iter_mut().zip(&pool).for_each(|(cosine, &row)| *cosine *= scale(row));
        cosines
    };
    // A row without terms can seed nothing, so it counts as covered.
    let mut best: Vec<f32> = pool.iter().map(|&row| f32::from(sample.rows.get(row).is_empty())).collect();
    for shard in 0..shards.min(rows) {
        let gain = |cosines: &[f32]| cosines.iter().zip(&best).map(|(new, old)| (new - old).max(0.0)).sum::<f32>();
        let trials = (0..SEED_TRIALS).map(|_| cosines_with(pool[draw_far_row(&best, random)]));
        let winner = trials.map(|cosines| (gain(&cosines), cosines)).max_by(|a, b| a.0.total_cmp(&b.0));
        for ((cosine, best), &row) in winner.into_iter().flat_map(|winner| winner.1).zip(&mut best).zip(&pool) {
            if cosine > *best {
                (*best, homes[row]) = (cosine, Some(shard as u16));
            }
        }
    }
    homes
}

/// Draws a place with a chance that grows steeply as its cosine with the nearest seed falls.
fn draw_far_row(cosines: &[f32], random: &mut ChaCha8Rng) -> usize {
    let chance = |cosine: &f32| f64::from((1.0 - cosine).max(0.0).powi(4));
    let mut left = random.random::<f64>() * cosines.iter().map(chance).sum::<f64>();
    let drawn = cosines.iter().position(|cosine| {
        left -= chance(cosine);
        left < 0.0
    });
    drawn.unwrap_or(0)
}
