//! Shards by topic: the trained model, and the assignment of rows to it.

use std::sync::OnceLock;

use arrow_array::RecordBatch;
use foldhash::HashMap;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::centroids::{Centroids, nearest};
use super::kmeans;
use super::reader::{TermReader, text_columns};
use super::sample::{Gatherer, Numbering};
use crate::Result;
use crate::schema::TableOptions;

/// The same rows always give the same shards.
const SEED: u64 = 0x7a11;
const SAMPLE_ROWS: u64 = 1 << 18;
/// A model trained on a whole small table is trained again when the table is this many times as large.
const GROWTH: u64 = 4;
const LEAST_ROWS_A_TASK: usize = 1024;

/// The most rows that a shard may hold: twice the mean.
pub(super) fn size_limit(rows: u64, shards: u32) -> u64 {
    (2 * rows / u64::from(shards.max(1))).max(1)
}

/// Seeded, ascending positions among `rows` rows to train on.
pub(super) fn sample_rows(rows: u64) -> Vec<u64> {
    let mut random = ChaCha8Rng::seed_from_u64(SEED);
    let drawn = rand::seq::index::sample(&mut random, rows as usize, rows.min(SAMPLE_ROWS) as usize);
    let mut positions: Vec<u64> = drawn.into_iter().map(|position| position as u64).collect();
    positions.sort_unstable();
    positions
}

/// Keeps each shard within twice the mean size during the pass that follows training.
#[derive(Clone, Debug)]
pub(crate) struct Quota {
    sizes: Vec<u64>,
    limit: u64,
}

impl Quota {
    fn has_room(&self, shard: usize) -> bool {
        self.sizes.get(shard).is_some_and(|&size| size < self.limit)
    }

    fn smallest(&self) -> usize {
        (0..self.sizes.len()).min_by_key(|&shard| self.sizes[shard]).unwrap_or(0)
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Topics {
    pub shards: u32,
    /// The size of the table at training.
    pub trained_rows: u64,
    terms: Vec<String>,
    centroids: Centroids,
    handicaps: Vec<f32>,
    /// Takes later rows that share no term with any centroid.
    pub smallest_shard: usize,
    #[serde(skip)]
    numbers: OnceLock<HashMap<String, u32>>,
}

impl Topics {
    pub fn untrained(shards: u32) -> Self {
        Self { shards, ..Self::default() }
    }

    pub fn wants_training(&self, rows: u64) -> bool {
        rows > 0 && self.trained_rows < SAMPLE_ROWS && rows >= GROWTH * self.trained_rows
    }

    pub fn train(
        &mut self,
        options: &TableOptions,
        rows: u64,
        batches: impl Iterator<Item = Result<RecordBatch>>,
    ) -> Result<Quota> {
        let (mut numbering, mut gatherer) = (Numbering::default(), Gatherer::default());
        let mut reader = TermReader::new(options.analyzer.clone(), |term: &str| numbering.number(term));
        for batch in batches {
            let batch = batch?;
            let columns = text_columns(options, &batch)?;
            (0..batch.num_rows()).for_each(|row| gatherer.offer(reader.read(&columns, row)));
        }
        drop(reader);
        let (sample, terms) = gatherer.finish(numbering);
        let shards = self.shards as usize;
        let found = kmeans::cluster(&sample, shards, &mut ChaCha8Rng::seed_from_u64(SEED));
        *self = Self {
            shards: self.shards,
            trained_rows: rows,
            terms,
            centroids: found.centroids,
            handicaps: found.handicaps,
            smallest_shard: (0..shards).min_by_key(|&shard| found.sizes[shard]).unwrap_or(0),
            numbers: OnceLock::new(),
        };
        Ok(Quota { sizes: vec![0; shards], limit: size_limit(rows, self.shards) })
    }

    pub fn assign(&self, options: &TableOptions, batch: &RecordBatch, quota: Option<&mut Quota>) -> Result<Vec<u32>> {
        let columns = text_columns(options, batch)?;
        let numbers = self.numbers.get_or_init(|| self.terms.iter().cloned().zip(0..).collect());
        let new_finder = || {
            let mut reader = TermReader::new(options.analyzer.clone(), |term: &str| numbers.get(term).copied());
            let (mut likeness, columns) = (vec![0; self.shards as usize], &columns);
            move |row: usize, quota: Option<&Quota>| {
                self.centroids.compare(reader.read(columns, row), &mut likeness);
                nearest(&likeness, &self.handicaps, |shard| quota.is_none_or(|quota| quota.has_room(shard)))
            }
        };
        let task_rows = (batch.num_rows() / rayon::current_num_threads()).max(LEAST_ROWS_A_TASK);
        let rows = (0..batch.num_rows()).into_par_iter().with_min_len(task_rows);
        let wishes: Vec<Option<usize>> = rows.map_init(new_finder, |find, row| find(row, quota.as_deref())).collect();
        let Some(quota) = quota else {
            return Ok(wishes.into_iter().map(|wish| wish.unwrap_or(self.smallest_shard) as u32).collect());
        };
        // Shards fill in row order, so the outcome does not depend on the threads or on the sizes of the batches.
        let mut find = new_finder();
        let grant = |(row, wish): (usize, Option<usize>)| {
            let shard = wish.and_then(|shard| if quota.has_room(shard) { wish } else { find(row, Some(quota)) });
            let shard = shard.unwrap_or_else(|| quota.smallest());
            quota.sizes[shard] += 1;
            shard as u32
        };
        Ok(wishes.into_iter().enumerate().map(grant).collect())
    }

    /// A quota that never binds, for tables that are not clustered.
    pub fn no_quota(shards: u32) -> Quota {
        Quota { sizes: vec![0; shards as usize], limit: u64::MAX }
    }
}
