//! The best rows by words and by a vector together.
//!
//! The candidates are the best rows by each. Every one then gets both its BM25 score and its distance, whichever list
//! found it, and the fusion ranks them.

use std::collections::BTreeMap;
use std::str::FromStr;
use std::sync::Arc;

use super::request::{Nearest, Neighbours, VectorSearch};
use crate::search::{Hit, RowFilter, Scope, Search};
use crate::topk::TopK;
use crate::{Error, Result};

/// The fewest candidates from each side. Up to this k, a row's score does not depend on k.
const FEWEST_CANDIDATES: usize = 100;
/// The constant of reciprocal rank fusion (Cormack, Clarke and Büttcher, 2009).
const RANK_OFFSET: f64 = 60.0;

/// How two rankings become one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Fusion {
    /// A weighted sum of both scores, each scaled so that the candidates' run from 0 to 1.
    #[default]
    Weighted,
    /// Reciprocal rank fusion: `1 / (60 + rank)` from each list that has the row.
    ReciprocalRank,
}

impl FromStr for Fusion {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name.to_ascii_lowercase().as_str() {
            "weighted" => Ok(Self::Weighted),
            "rrf" => Ok(Self::ReciprocalRank),
            _ => Err(Error::Invalid(format!("unknown fusion '{name}': expected weighted or rrf"))),
        }
    }
}

/// A request for the best rows by both.
#[derive(Debug)]
pub struct Hybrid {
    /// How many.
    pub k: usize,
    /// How the scores are put together.
    pub fusion: Fusion,
    /// The vector's share, from 0 to 1. The rest is that of the words.
    pub weight: f64,
}

/// A row of the answer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fused {
    /// The row's number.
    pub row: u32,
    /// What the fusion makes of the other two.
    pub score: f64,
    /// Its BM25 score, which is 0 if it does not match the query.
    pub text_score: f64,
    /// Its true distance. `None` only if the search has no vector.
    pub distance: Option<f64>,
}

/// Keeps the rows that have a vector and pass any other filter.
struct HasVector(VectorSearch, Option<Arc<dyn RowFilter>>);

impl RowFilter for HasVector {
    fn keep(&self, rows: &[u32]) -> Result<Vec<bool>> {
        let mut verdicts = self.1.as_ref().map_or_else(|| Ok(vec![true; rows.len()]), |filter| filter.keep(rows))?;
        let passing = rows.iter().zip(&verdicts).filter(|(_, passes)| **passes).map(|(row, _)| *row);
        let mut with_vector = Vec::new();
        self.0.snapshot.each_vector(self.0.column, &passing.collect::<Vec<_>>(), |row, _| {
            with_vector.push(row);
            Ok(())
        })?;
        verdicts.iter_mut().zip(rows).for_each(|(verdict, row)| *verdict = with_vector.binary_search(row).is_ok());
        Ok(verdicts)
    }
}

impl Hybrid {
    /// The weight at which neither side counts for more.
    pub const EVEN: f64 = 0.5;

    /// How many of the best rows by each side are candidates.
    pub fn depth(&self) -> usize {
        self.k.max(FEWEST_CANDIDATES)
    }

    /// The best rows, and what the search for vectors found. `scope` and `request` allow the same rows, and `request`
    /// is for [`depth`](Self::depth) of them. A row without a vector is never among them, unless the search has none.
    pub fn run(
        &self,
        (text, scope): (&Search, Scope),
        vectors: Option<(&VectorSearch, &Nearest)>,
    ) -> Result<(Vec<Fused>, Option<Neighbours>)> {
        if !(0.0..=1.0).contains(&self.weight) {
            return Err(Error::Invalid(format!("weight must be from 0 to 1, not {}", self.weight)));
        }
        let near = vectors.map(|(search, request)| search.nearest(request)).transpose()?;
        let mut by_words = TopK { scope, ..TopK::new(self.depth()) };
        let mut hits = text.top_k(&by_words)?.hits;
        let mut distances = BTreeMap::new();
        if let Some((search, _)) = vectors {
            let measure = |hits: &[Hit]| search.distances(&hits.iter().map(|hit| hit.row).collect::<Vec<_>>());
            let mut measured = measure(&hits)?;
            // Most tables have a vector in every row, and need no filter for that.
            if measured.len() < hits.len() {
                by_words.scope.filter = Some(Arc::new(HasVector(search.clone(), by_words.scope.filter.take())));
                hits = text.top_k(&by_words)?.hits;
                measured = measure(&hits)?;
            }
            let all = measured.iter().chain(near.iter().flat_map(|near| &near.rows));
            distances.extend(all.map(|neighbour| (neighbour.row, neighbour.distance)));
        }
        let rankings: [Vec<u32>; 2] = [
            hits.iter().map(|hit| hit.row).collect(),
            near.iter().flat_map(|near| &near.rows).map(|own| own.row).collect(),
        ];
        let mut rows = rankings.concat();
        rows.sort_unstable();
        rows.dedup();
        let candidate = |(&row, text_score): (&u32, Option<f64>)| Fused {
            row,
            score: 0.0,
            text_score: text_score.unwrap_or(0.0),
            distance: distances.get(&row).copied(),
        };
        let mut fused: Vec<Fused> = rows.iter().zip(text.score_rows(&rows)?).map(candidate).collect();
        match self.fusion {
            Fusion::Weighted => self.add_scaled(&mut fused),
            Fusion::ReciprocalRank => self.add_ranks(&mut fused, &rankings),
        }
        fused.sort_by(|a, b| b.score.total_cmp(&a.score));
        fused.truncate(self.k);
        Ok((fused, near))
    }

    fn add_scaled(&self, candidates: &mut [Fused]) {
        let best = candidates.iter().map(|own| own.text_score).fold(0.0, f64::max);
        let distances = || candidates.iter().filter_map(|own| own.distance).filter(|distance| distance.is_finite());
        let (nearest, furthest) =
            (distances().fold(f64::INFINITY, f64::min), distances().fold(f64::NEG_INFINITY, f64::max));
        let nearness = |distance: f64| match distance {
            _ if distance <= nearest => 1.0,
            _ if distance >= furthest => 0.0,
            _ => (furthest - distance) / (furthest - nearest),
        };
        for candidate in candidates {
            let relevance = if best > 0.0 { candidate.text_score / best } else { 0.0 };
            candidate.score = (1.0 - self.weight) * relevance + self.weight * candidate.distance.map_or(0.0, nearness);
        }
    }

    /// `candidates` are in the order of their rows. At an even weight each list counts once.
    fn add_ranks(&self, candidates: &mut [Fused], rankings: &[Vec<u32>; 2]) {
        for (ranking, weight) in rankings.iter().zip([1.0 - self.weight, self.weight]) {
            for (rank, row) in (1..).zip(ranking) {
                let place = candidates.partition_point(|candidate| candidate.row < *row);
                candidates[place].score += weight / Self::EVEN / (RANK_OFFSET + f64::from(rank));
            }
        }
    }
}
