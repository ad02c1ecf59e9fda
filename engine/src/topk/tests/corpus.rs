//! Seeded tables and queries that reach every kind of block and every path of a search.

use std::sync::Arc;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use crate::query::{Query, WHOLE_TEXT};
use crate::search::{RowFilter, Scope, Search, ShardVisit};
use crate::table::testing::TestTable;
use crate::topk::TopK;
use crate::{Result, RowSet};

const VOCABULARY: f64 = 600.0;

pub struct Corpus {
    pub table: TestTable,
    /// The text of id 1, 2, ...
    pub texts: Vec<String>,
    pub rng: StdRng,
}

/// A word by Zipf's law, so the first few are dense.
fn word(rng: &mut StdRng, topic: usize) -> String {
    match VOCABULARY.powf(rng.random()) as usize {
        rank @ 0..8 => format!("w{rank}"),
        rank => format!("w{}", rank + topic),
    }
}

impl Corpus {
    /// Segments of these sizes. Topics and lengths shift along the rows, and runs of equal rows make ties.
    pub fn new(seed: u64, options: &[(&str, &str)], segments: &[usize], deleted_share: f64) -> Self {
        let (mut rng, mut table, mut texts) =
            (StdRng::seed_from_u64(seed), TestTable::new(options), Vec::<String>::new());
        for &size in segments {
            let (start, longest) = (texts.len(), rng.random_range(3..30));
            for row in start..start + size {
                let length = if rng.random_bool(0.01) { longest * 10 } else { rng.random_range(0..longest) };
                let fresh = (0..length).map(|_| word(&mut rng, row / 3000 % 3 * 7)).collect::<Vec<_>>().join(" ");
                texts.push(texts.last().filter(|_| rng.random_bool(0.2)).map_or(fresh, String::clone));
            }
            table.insert(&texts[start..]);
        }
        table.delete(&(1..=texts.len() as i64).filter(|_| rng.random_bool(deleted_share)).collect::<Vec<_>>());
        Self { table, texts, rng }
    }

    /// One segment in which the words thin out and crowd in by turns, so that long stretches run into dense windows.
    pub fn bursty(seed: u64, rows: usize) -> Self {
        let (mut rng, mut table, mut texts) = (StdRng::seed_from_u64(seed), TestTable::new(&[]), Vec::new());
        while texts.len() < rows {
            let (run, share) = *[(30_000, 0.002), (20_000, 0.03), (5000, 0.9)].choose(&mut rng).unwrap();
            texts.extend((0..run).map(|_| {
                let length = if rng.random_bool(share) { rng.random_range(1..20) } else { 0 };
                (0..length).map(|_| word(&mut rng, 0)).collect::<Vec<_>>().join(" ")
            }));
        }
        table.insert(&texts);
        Self { table, texts, rng }
    }

    pub fn search(&self, query: &Query) -> Search {
        Search::new(self.table.snapshot(), query).unwrap()
    }

    pub fn words(&mut self, count: usize) -> Query {
        Query::any((0..count).map(|_| Query::term(WHOLE_TEXT, word(&mut self.rng, 0))).collect())
    }

    /// Mostly plain words, from 1 to 200; otherwise a Boolean tree.
    pub fn query(&mut self) -> Query {
        match *[1, 1, 2, 2, 3, 5, 9, 30, 200, 0, 0, 0, 0].choose(&mut self.rng).unwrap() {
            0 => self.tree(2),
            count @ 9.. if self.rng.random_bool(0.2) => {
                let Query::Bool { should, .. } = self.words(count) else { unreachable!() };
                Query::Bool { must: vec![], should, must_not: vec![], min_should: count / 4 }
            }
            count => self.words(count),
        }
    }

    fn tree(&mut self, depth: u32) -> Query {
        match self.rng.random_range(if depth == 2 { 4..9 } else { 0..5 + depth * 2 }) {
            0..4 => {
                Query::Term { field: WHOLE_TEXT, term: word(&mut self.rng, 0), boost: self.rng.random_range(0.1..3.0) }
            }
            4 => {
                let terms = (0..2).map(|offset| (offset, format!("w{}", self.rng.random_range(1..12)))).collect();
                Query::Phrase { field: WHOLE_TEXT, terms, slop: self.rng.random_range(0..3), boost: 1.0 }
            }
            _ => {
                let [must, should, must_not] = [3, 4, 2]
                    .map(|most| (0..self.rng.random_range(0..most)).map(|_| self.tree(depth - 1)).collect::<Vec<_>>());
                let min_should = self.rng.random_range(0..=should.len());
                Query::Bool { must, should, must_not, min_should }
            }
        }
    }

    pub fn scope(&mut self) -> Scope {
        let (snapshot, rng) = (self.table.snapshot(), &mut self.rng);
        let mut some_rows = || {
            let share = *[0.002, 0.1, 0.9].choose(rng).unwrap();
            rng.random_bool(0.2)
                .then(|| (0..snapshot.row_span()).filter(|_| rng.random_bool(share)).collect::<RowSet>())
        };
        let (rows, filter) = (some_rows().map(Arc::new), some_rows().map(|rows| Arc::new(InSet(rows)) as _));
        let shards = rng.random_bool(0.5).then(|| {
            let all: Vec<_> =
                (0..snapshot.shard_count()).map(|shard| ShardVisit { shard, bound: f64::INFINITY }).collect();
            let count = rng.random_range(1..=all.len());
            all.choose_multiple(rng, count).copied().collect()
        });
        Scope { rows, filter, shards, ..Scope::default() }
    }

    pub fn request(&mut self) -> TopK {
        TopK {
            k: *[1, 2, 10, 10, 100, 1000, 5000, usize::MAX].choose(&mut self.rng).unwrap(),
            floor: self.rng.random_bool(0.1).then(|| self.rng.random_range(-1.0..6.0)),
            keep_ties: self.rng.random_bool(0.2),
            threads: [1, 2, 8].choose(&mut self.rng).copied(),
            scope: self.scope(),
            ..TopK::default()
        }
    }
}

struct InSet(RowSet);

impl RowFilter for InSet {
    fn keep(&self, rows: &[u32]) -> Result<Vec<bool>> {
        assert!(rows.is_sorted());
        Ok(rows.iter().map(|&row| self.0.contains(row)).collect())
    }
}
