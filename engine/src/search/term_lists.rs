//! Reading a field's terms and postings as they are, for the tables `terms` and `postings`.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use fst::Automaton;
use fst::automaton::Str;

use super::{Occurrences, statistics};
use crate::Result;
use crate::analysis::term::is_ordinary;
use crate::postings::Decoder;
use crate::query::Field;
use crate::scoring::{TermScorer, unit_for};
use crate::table::Snapshot;

/// The dictionaries are read this many terms at a time.
const TERMS_AT_ONCE: usize = 1024;

/// The terms of a field that live rows hold, in order. Stop words and variants are not among them.
pub struct TermLists {
    snapshot: Arc<Snapshot>,
    field: Field,
    waiting: VecDeque<String>,
    /// A prefix whose terms have not all been read, and the last of them that has.
    unread: Option<(String, Option<String>)>,
}

impl TermLists {
    /// Those that start with `prefix`.
    pub fn with_prefix(snapshot: Arc<Snapshot>, field: Field, prefix: &str) -> Self {
        Self { snapshot, field, waiting: VecDeque::new(), unread: Some((prefix.to_owned(), None)) }
    }

    /// Those among `terms`.
    pub fn among(snapshot: Arc<Snapshot>, field: Field, terms: impl IntoIterator<Item = String>) -> Self {
        let terms = terms.into_iter().filter(|term| is_ordinary(term.as_bytes()));
        Self { snapshot, field, waiting: BTreeSet::from_iter(terms).into_iter().collect(), unread: None }
    }

    /// The next term, if any is left.
    pub fn next_term(&mut self) -> Result<Option<TermList>> {
        loop {
            if self.waiting.is_empty() {
                self.read_terms()?;
            }
            let Some(term) = self.waiting.pop_front() else { return Ok(None) };
            let (snapshot, field) = (&self.snapshot, self.field);
            let occurrences = Occurrences::find(snapshot, field, &term)?;
            if occurrences.df > 0 {
                let weight = occurrences.weight(snapshot);
                let unit = unit_for(weight);
                let scorer = TermScorer::new(weight, unit, statistics::norm(snapshot, field));
                let snapshot = Arc::clone(snapshot);
                return Ok(Some(TermList { term, snapshot, field, occurrences, scorer, unit, next_block: (0, 0) }));
            }
        }
    }

    fn read_terms(&mut self) -> Result<()> {
        let Some((prefix, after)) = self.unread.take() else { return Ok(()) };
        let mut terms = BTreeSet::new();
        for segment in self.snapshot.segments() {
            let mut count = 0;
            segment.index().field(self.field).find(Str::new(&prefix).starts_with(), after.as_deref(), |term, _| {
                if is_ordinary(term.as_bytes()) {
                    terms.insert(term.to_owned());
                    count += 1;
                }
                Ok(count < TERMS_AT_ONCE)
            })?;
        }
        self.waiting.extend(terms.into_iter().take(TERMS_AT_ONCE));
        self.unread = self.waiting.back().map(|last| (prefix, Some(last.clone())));
        Ok(())
    }
}

/// Postings as columns.
#[derive(Debug, Default)]
pub struct TermPostings {
    /// Live rows of the snapshot.
    pub rows: Vec<u32>,
    /// How often each holds the term.
    pub tfs: Vec<u32>,
    /// What a search for the term alone scores each.
    pub scores: Vec<f64>,
}

/// One term, and a place in its postings.
pub struct TermList {
    /// The term.
    pub term: String,
    snapshot: Arc<Snapshot>,
    field: Field,
    occurrences: Occurrences,
    scorer: TermScorer,
    unit: f64,
    /// A segment and a block of its list.
    next_block: (usize, usize),
}

impl TermList {
    /// The live rows that hold the term.
    pub fn df(&self) -> u64 {
        self.occurrences.df
    }

    /// The term's best score in a live row. It reads the tiers in score order until none can do better.
    pub fn max_score(&self) -> Result<f64> {
        let mut best = 0;
        for (segment, live) in self.snapshot.segments().iter().enumerate() {
            let Some(list) = self.occurrences.list(&self.snapshot, self.field, segment)? else { continue };
            let drift = statistics::drift(&self.snapshot, self.field, segment);
            let lengths = live.index().field(self.field).lengths()?;
            for tier in list.tiers()? {
                if self.scorer.ceiling(tier.level(), drift) > best {
                    tier.for_each_block(|rows, tfs| {
                        let alive = rows.iter().zip(tfs).filter(|&(&row, _)| live.is_live(row));
                        best = alive.map(|(&row, &tf)| self.scorer.score(tf, lengths.get(row))).fold(best, u32::max);
                    });
                }
            }
        }
        Ok(f64::from(best) * self.unit)
    }

    /// Appends whole blocks of postings, in row order, until `out` holds `enough` or the term has no more.
    /// Says whether it may have more.
    pub fn read(&mut self, enough: usize, out: &mut TermPostings) -> Result<bool> {
        let mut decoder = Decoder::default();
        while let Some(live) = self.snapshot.segments().get(self.next_block.0) {
            if let Some(list) = self.occurrences.list(&self.snapshot, self.field, self.next_block.0)? {
                let (blocks, lengths) = (list.blocks(), live.index().field(self.field).lengths()?);
                while self.next_block.1 < blocks.skips().len() {
                    if out.rows.len() >= enough {
                        return Ok(true);
                    }
                    let (rows, tfs) = decoder.decode(blocks.block(self.next_block.1));
                    for (&row, &tf) in rows.iter().zip(tfs) {
                        if live.is_live(row) {
                            out.rows.push(live.base() + row);
                            out.tfs.push(tf);
                            out.scores.push(f64::from(self.scorer.score(tf, lengths.get(row))) * self.unit);
                        }
                    }
                    self.next_block.1 += 1;
                }
            }
            self.next_block = (self.next_block.0 + 1, 0);
        }
        Ok(false)
    }
}
