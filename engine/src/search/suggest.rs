//! The words of a table as they were written: those that complete a prefix, and those that a typo was meant for.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use foldhash::HashMap;

use super::{Occurrences, Search};
use crate::analysis::term::STOP;
use crate::analysis::{Analyzer, Part, Word, range_in};
use crate::postings::{Guide, Summands};
use crate::query::{Field, ParseOptions, Query, WHOLE_TEXT, WordSet, typos_in};
use crate::table::Snapshot;
use crate::{Result, limits};

/// Only so many words of a query are corrected.
const MOST_CORRECTED: usize = 32;

/// Words with the number of live rows that hold each, the most first, and then in the order of their bytes.
///
/// The length of a word's lists bounds that number, so only the words that come near the top are counted.
pub struct Suggestions {
    snapshot: Arc<Snapshot>,
    field: Field,
    waiting: BinaryHeap<Candidate>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    rows: u64,
    written: Reverse<String>,
    /// Its segments and its lists there, each with whether that is a variant's. Empty once `rows` is exact.
    lists: Vec<(usize, u64, bool)>,
}

impl Suggestions {
    /// The words that complete the last word of `typed`, or all words if it has none. Stop words are left out.
    pub fn completing(snapshot: Arc<Snapshot>, field: Field, typed: &str) -> Result<Self> {
        limits::QUERY_BYTES.check(typed.len())?;
        let (analyzer, mut last) = (&snapshot.options().for_field(field).analyzer, None);
        analyzer.query_tokens(typed, |_, token| last = Some(token));
        let mut beginning = if typed.trim().is_empty() { Some("") } else { None };
        if let Some(token) = last {
            analyzer.parts(token, &mut |part, text| {
                if beginning != Some(token) && (part == Part::Segment || (part == Part::Whole && text == token)) {
                    beginning = Some(text);
                }
            });
        }
        match beginning.map(|beginning| WordSet::starting(&analyzer.fold(beginning))) {
            Some(words) => Self::among(snapshot, field, &words),
            None => Ok(Self { snapshot, field, waiting: BinaryHeap::new() }),
        }
    }

    fn among(snapshot: Arc<Snapshot>, field: Field, words: &WordSet) -> Result<Self> {
        let analyzer = &snapshot.options().for_field(field).analyzer;
        let (guides, mut found) = (words.guides(analyzer), HashMap::<String, (u64, Vec<_>)>::default());
        for (place, segment) in snapshot.segments().iter().enumerate() {
            let index = segment.index().field(field);
            index.words(&guides, |word, is_variant, address| {
                if !word.term.starts_with(STOP) && words.contains(analyzer, word) {
                    let (rows, lists) = found.entry(word.written.to_owned()).or_default();
                    *rows += u64::from(index.len_at(address)?);
                    lists.push((place, address, is_variant));
                }
                Ok(())
            })?;
        }
        let waiting = found.into_iter().map(|(word, (rows, lists))| Candidate { rows, written: Reverse(word), lists });
        Ok(Self { waiting: waiting.collect(), snapshot, field })
    }

    /// The next word and its rows, if any is left.
    pub fn next_word(&mut self) -> Result<Option<(String, u64)>> {
        while let Some(Candidate { rows, written, lists }) = self.waiting.pop() {
            if lists.is_empty() {
                return Ok(Some((written.0, rows)));
            }
            let rows = lists.chunk_by(|a, b| a.0 == b.0).map(|own| self.count(&written.0, own)).sum::<Result<u64>>()?;
            self.waiting.extend((rows > 0).then(|| Candidate { rows, written, lists: Vec::new() }));
        }
        Ok(None)
    }

    /// The live rows of one segment that hold a word. A stem's list also holds its variants, which are other words.
    fn count(&self, written: &str, lists: &[(usize, u64, bool)]) -> Result<u64> {
        let segment = &self.snapshot.segments()[lists[0].0];
        let index = segment.index().field(self.field);
        let mut summands = Summands { added: lists.iter().map(|list| list.1).collect(), ..Summands::default() };
        if lists.iter().any(|list| !list.2) {
            index.words(&[Guide::exactly(written)], |Word { term, .. }, is_variant, address| {
                summands.subtracted.extend((is_variant && term == written).then_some(address));
                Ok(())
            })?;
        }
        if let ([only], [], None) = (&summands.added[..], &summands.subtracted[..], segment.deleted()) {
            return index.len_at(*only).map(u64::from);
        }
        let mut rows = 0;
        index.sum_frequencies(&summands, |held, _| {
            rows += held.iter().filter(|&&row| segment.is_live(row)).count() as u64
        })?;
        Ok(rows)
    }
}

/// `text` with each word that no row holds replaced by the commonest of its nearest spellings, if any word has one.
/// What stands between the words is kept, so this serves the query language too.
pub fn did_you_mean(snapshot: &Arc<Snapshot>, text: &str) -> Result<Option<String>> {
    let (options, mut words) = (snapshot.options(), Vec::new());
    let analyzer: &Analyzer = &options.analyzer;
    analyzer.query_tokens(text, |_, token| {
        analyzer.parts(token, &mut |part, word| words.extend((part == Part::Segment).then_some(word)));
    });
    let (mut corrected, mut done) = (String::new(), 0);
    for typed in words.into_iter().take(MOST_CORRECTED) {
        let (forms, range) = (analyzer.forms(typed), range_in(text, typed));
        let is_syntax = text[range.end..].starts_with(['*', '~'])
            || text[..range.start].ends_with('*')
            || (text[range.end..].starts_with(':') && options.field_of(typed).is_some());
        if is_syntax || typos_in(&forms) == 0 || Occurrences::find(snapshot, WHOLE_TEXT, &forms.term)?.df > 0 {
            continue;
        }
        // It may still be found with other accents, or by another name.
        let alone =
            Search::new(Arc::clone(snapshot), &Query::parse(&forms.written, &ParseOptions::default(), options)?)?;
        if alone.terms().iter().any(|term| term.df > 0) {
            continue;
        }
        for edits in 1..=typos_in(&forms) {
            let near = WordSet::Fuzzy { word: forms.word().folded.to_owned(), edits: edits..=edits };
            if let Some((word, _)) = Suggestions::among(Arc::clone(snapshot), WHOLE_TEXT, &near)?.next_word()? {
                corrected.extend([&text[done..range.start], &word]);
                done = range.end;
                break;
            }
        }
    }
    Ok((done > 0).then(|| corrected + &text[done..]))
}
