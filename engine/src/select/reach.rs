//! Which shards could hold a match, judging by the terms that they hold.

use foldhash::HashMap;

use super::summary::ShardSummaries;
use crate::query::{Field, Query, scoring_terms};
use crate::search::{Search, Shape};

/// For each shard, false only if none of its rows can match. `spreads` has one entry for each of the search's terms.
pub(super) fn possible_shards(search: &Search, spreads: &[ShardSummaries]) -> Vec<bool> {
    let shards = search.snapshot().shard_count() as usize;
    if search.shape == Shape::AnyTerm {
        return holding(spreads.iter(), shards);
    }
    let names = search.terms().iter().map(|term| (term.field, &*term.text));
    Reach { spreads: names.zip(spreads).collect(), shards }.of(search.query())
}

fn holding<'a>(spreads: impl Iterator<Item = &'a ShardSummaries>, shards: usize) -> Vec<bool> {
    let mut holds = vec![false; shards];
    spreads.flatten().for_each(|summary| holds[summary.shard as usize] = true);
    holds
}

struct Reach<'a> {
    spreads: HashMap<(Field, &'a str), &'a ShardSummaries>,
    shards: usize,
}

impl Reach<'_> {
    fn of(&self, query: &Query) -> Vec<bool> {
        match query {
            Query::Term { field, term, .. } => self.of_term(*field, term),
            Query::Phrase { field, terms, .. } => self.at_least(
                scoring_terms(terms).count() as f64,
                scoring_terms(terms).map(|term| (self.of_term(*field, term), 1.0)),
            ),
            Query::Bool { must, should, min_should, .. } => {
                let enough = self.at_least(*min_should as f64, should.iter().map(|clause| (self.of(clause), 1.0)));
                let required = must.iter().map(|clause| self.of(clause)).chain([enough]);
                self.at_least(must.len() as f64 + 1.0, required.map(|shards| (shards, 1.0)))
            }
            Query::Wand { clauses, threshold } => {
                self.at_least(*threshold, clauses.iter().map(|(clause, weight)| (self.of(clause), *weight)))
            }
            Query::Prefix { .. } | Query::Fuzzy { .. } | Query::Alternatives { .. } => vec![true; self.shards],
        }
    }

    fn of_term(&self, field: Field, term: &str) -> Vec<bool> {
        holding(self.spreads.get(&(field, term)).copied().into_iter(), self.shards)
    }

    /// The shards where the weights of the possible clauses reach `threshold`, erring towards yes.
    fn at_least(&self, threshold: f64, clauses: impl Iterator<Item = (Vec<bool>, f64)>) -> Vec<bool> {
        let mut sums = vec![0.0; self.shards];
        for (possible, weight) in clauses {
            sums.iter_mut().zip(possible).for_each(|(sum, possible)| *sum += weight * f64::from(possible));
        }
        sums.into_iter().map(|sum| sum >= threshold * (1.0 - 1e-6)).collect()
    }
}
