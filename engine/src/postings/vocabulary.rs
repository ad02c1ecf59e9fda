//! Numbering the terms of a batch of text.

use std::ops::Range;

use foldhash::HashMap;

use crate::analysis::{Analyzer, Extent, Forms};

/// Gives each token a number. It remembers tokens as written, so each is split, folded and stemmed only once.
pub struct Vocabulary<'t> {
    analyzer: &'t Analyzer,
    /// Most tokens fit in a key, which spares a look at the text where they were first seen.
    short_tokens: HashMap<[u64; 2], u32>,
    long_tokens: HashMap<&'t str, u32>,
    tokens: Tokens,
    /// The terms of each token in the order first seen, so the same term may come again.
    text: String,
    ends: Vec<usize>,
    forms: Forms,
}

/// What each numbered token is indexed as.
#[derive(Default)]
pub struct Tokens {
    /// Each token's range of `terms`, and its extent.
    entries: Vec<(Range<u32>, Extent)>,
    /// A term's number, and its offset in its token.
    terms: Vec<(u32, u32)>,
}

impl Tokens {
    pub fn count(&self) -> usize {
        self.entries.len()
    }

    /// A token's terms, each as its rank and its offset, and its extent.
    #[inline]
    pub fn get(&self, token: u32) -> (&[(u32, u32)], Extent) {
        let (terms, extent) = &self.entries[token as usize];
        (&self.terms[terms.start as usize..terms.end as usize], *extent)
    }
}

impl<'t> Vocabulary<'t> {
    pub fn new(analyzer: &'t Analyzer) -> Self {
        let (short_tokens, long_tokens, tokens, text, forms) = Default::default();
        Self { analyzer, short_tokens, long_tokens, tokens, text, ends: vec![0], forms }
    }

    /// The number of a token.
    #[inline]
    pub fn number(&mut self, token: &'t str) -> u32 {
        let add = || {
            let Tokens { entries, terms } = &mut self.tokens;
            let start = terms.len() as u32;
            let extent = self.analyzer.occurrences(token, &mut self.forms, |occurrence| {
                for term in occurrence.indexed_terms() {
                    self.text.push_str(term);
                    self.ends.push(self.text.len());
                    terms.push((terms.len() as u32, occurrence.offset));
                }
            });
            entries.push((start..terms.len() as u32, extent));
            entries.len() as u32 - 1
        };
        match short_key(token.as_bytes()) {
            Some(key) => *self.short_tokens.entry(key).or_insert_with(add),
            None => *self.long_tokens.entry(token).or_insert_with(add),
        }
    }

    /// Frees the tokens' text, and sorts the terms.
    pub fn into_sorted(self) -> (Tokens, SortedTerms) {
        let Self { mut tokens, text, ends, .. } = self;
        let mut sorted = SortedTerms { text, ends, by_rank: Vec::new() };
        let head = |term: &[u8]| u64::from_be_bytes(std::array::from_fn(|at| term.get(at).copied().unwrap_or(0)));
        let mut order: Vec<_> = (0..tokens.terms.len() as u32).map(|word| (head(sorted.of(word)), word)).collect();
        order.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| sorted.of(a.1).cmp(sorted.of(b.1))));
        for (_, word) in order {
            if sorted.by_rank.last().is_none_or(|&last| sorted.of(last) != sorted.of(word)) {
                sorted.by_rank.push(word);
            }
            tokens.terms[word as usize].0 = sorted.by_rank.len() as u32 - 1;
        }
        (tokens, sorted)
    }
}

/// A key that only this word has, if it is of 15 bytes or fewer. The loads overlap, to avoid a loop.
#[inline]
fn short_key(word: &[u8]) -> Option<[u64; 2]> {
    let (len, tag) = (word.len(), (word.len() as u64) << 56);
    if let (Some(&head), Some(&tail)) = (word.first_chunk::<8>(), word.last_chunk::<8>()) {
        (len < 16).then(|| [u64::from_le_bytes(head), u64::from_le_bytes(tail) >> 8 | tag])
    } else if let (Some(&head), Some(&tail)) = (word.first_chunk::<4>(), word.last_chunk::<4>()) {
        Some([u32::from_le_bytes(head).into(), u64::from(u32::from_le_bytes(tail)) | tag])
    } else {
        let byte = |at: usize| u64::from(word.get(at).copied().unwrap_or(0));
        Some([byte(0) | byte(len / 2) << 8 | byte(len.saturating_sub(1)) << 16, tag])
    }
}

/// A vocabulary's distinct terms in order.
pub struct SortedTerms {
    by_rank: Vec<u32>,
    text: String,
    ends: Vec<usize>,
}

impl SortedTerms {
    pub fn count(&self) -> usize {
        self.by_rank.len()
    }

    pub fn term(&self, rank: usize) -> &[u8] {
        self.of(self.by_rank[rank])
    }

    fn of(&self, word: u32) -> &[u8] {
        &self.text.as_bytes()[self.ends[word as usize]..self.ends[word as usize + 1]]
    }
}
