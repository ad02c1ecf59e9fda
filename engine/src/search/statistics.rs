//! BM25's statistics over the live rows of a whole snapshot.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::Result;
use crate::analysis::Word;
use crate::analysis::term::STOP;
use crate::postings::{List, Summands, Union};
use crate::query::{Field, Pattern, Role};
use crate::scoring::{Drift, Norm, idf};
use crate::table::Snapshot;

/// Where a term is in a snapshot.
#[derive(Clone, Debug)]
pub(crate) struct Occurrences {
    /// The live rows that hold it.
    pub df: u64,
    /// Its list's address in each segment.
    addresses: Vec<Option<u64>>,
    /// Or, for a pattern, its union in each.
    unions: Vec<Arc<Union>>,
}

impl Occurrences {
    pub fn find(snapshot: &Snapshot, field: Field, term: &str) -> Result<Self> {
        let (mut df, mut addresses) = (0, Vec::with_capacity(snapshot.segments().len()));
        for segment in snapshot.segments() {
            let index = segment.index().field(field);
            let found = index.locate(term)?;
            if let Some((address, len)) = found {
                let dead = match segment.deleted() {
                    Some(deleted) => segment.dead_counts().of(field, &index.list_at(address)?, deleted),
                    None => 0,
                };
                df += u64::from(len - dead);
            }
            addresses.push(found.map(|(address, _)| address));
        }
        Ok(Self { df, addresses, unions: Vec::new() })
    }

    /// Where the words of the pattern that `term` stands for are.
    pub fn of_pattern(snapshot: &Snapshot, field: Field, term: &str, pattern: &Pattern) -> Result<Self> {
        let options = snapshot.options().for_field(field);
        let (analyzer, mut df, mut unions) = (&options.analyzer, 0, Vec::new());
        let guides = std::cell::LazyCell::new(|| pattern.words.guides(analyzer));
        for segment in snapshot.segments() {
            let index = segment.index().field(field);
            let find = || {
                let mut summands = Summands::default();
                let sort = |word: Word, is_variant: bool, address| {
                    // A stem's list holds its variants, so only those that the pattern takes otherwise are read.
                    let with_stem = is_variant && pattern.matches(analyzer, Word::of_term(word.term));
                    match (pattern.matches(analyzer, word), with_stem) {
                        (true, false) => summands.added.push(address),
                        (false, true) => summands.subtracted.push(address),
                        _ if word.term.starts_with(STOP) && pattern.words.contains(analyzer, word) => {
                            summands.stop_words.push(word.term.to_owned());
                        }
                        _ => {}
                    }
                    Ok(())
                };
                match &guides[..] {
                    [guide] if pattern.words.is_prefix() => {
                        let stems = index.words_starting(guide, sort)?;
                        summands.added.extend(stems);
                    }
                    guides => index.words(guides, sort)?,
                }
                Ok(summands)
            };
            let union = index.union(
                term,
                (pattern.role == Role::Phrase, pattern.words.is_short_prefix()),
                (options, segment.shards()),
                find,
            )?;
            df += u64::from(index.live_rows_of(&union, segment.deleted())?);
            unions.push(union);
        }
        Ok(Self { df, addresses: Vec::new(), unions })
    }

    /// The stop words that a pattern's role left out of it.
    pub fn stop_words(&self) -> BTreeSet<String> {
        self.unions.iter().flat_map(|union| &union.stop_words).cloned().collect()
    }

    /// Whether a pattern has just the lists of a `term`.
    pub fn has_lists_of(&self, term: &Self) -> bool {
        self.unions.iter().zip(&term.addresses).all(|(union, &address)| union.is_just(address))
    }

    pub fn list<'a>(&'a self, snapshot: &'a Snapshot, field: Field, segment: usize) -> Result<Option<List<'a>>> {
        let index = snapshot.segments()[segment].index().field(field);
        match self.unions.get(segment) {
            Some(union) => index.list_of(union),
            None => self.addresses[segment].map(|address| index.list_at(address)).transpose(),
        }
    }

    /// Where its list is in a segment, unless it is a pattern.
    pub fn address(&self, segment: usize) -> Option<u64> {
        self.addresses.get(segment).copied().flatten()
    }

    /// `idf * (k1 + 1)`.
    pub fn weight(&self, snapshot: &Snapshot) -> f64 {
        idf(snapshot.live_rows(), self.df) * (f64::from(snapshot.options().k1) + 1.0)
    }
}

pub(super) fn norm(snapshot: &Snapshot, field: Field) -> Norm {
    Norm::new(snapshot.options().k1, snapshot.options().b, snapshot.mean_length(field))
}

#[inline]
pub(super) fn drift(snapshot: &Snapshot, field: Field, segment: usize) -> Drift {
    Drift::new(snapshot.segments()[segment].index().field(field).mean_length(), snapshot.mean_length(field))
}
