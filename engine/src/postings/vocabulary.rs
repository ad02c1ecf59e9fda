//! Numbering the terms of a batch of text.

use foldhash::HashMap;

use crate::analysis::Analyzer;

/// The number of a word that the analyzer drops.
pub const DROPPED: u32 = u32::MAX;

/// Gives each term a number. It remembers words as written, so each is folded and stemmed only once.
pub struct Vocabulary<'t> {
    analyzer: Analyzer,
    /// Most words fit in a key, which spares a look at the text where they were first seen.
    short_words: HashMap<[u64; 2], u32>,
    long_words: HashMap<&'t str, u32>,
    /// The term of each word in the order first seen, so two words may have the same one.
    text: String,
    ends: Vec<usize>,
    term: String,
}

impl<'t> Vocabulary<'t> {
    pub fn new(analyzer: Analyzer) -> Self {
        let (short_words, long_words, text, term) = Default::default();
        Self { analyzer, short_words, long_words, text, ends: vec![0], term }
    }

    /// The number of a word, or [`DROPPED`].
    #[inline]
    pub fn number(&mut self, word: &'t str) -> u32 {
        let add = || {
            if !self.analyzer.term(word, &mut self.term) {
                return DROPPED;
            }
            self.text.push_str(&self.term);
            self.ends.push(self.text.len());
            self.ends.len() as u32 - 2
        };
        match short_key(word.as_bytes()) {
            Some(key) => *self.short_words.entry(key).or_insert_with(add),
            None => *self.long_words.entry(word).or_insert_with(add),
        }
    }

    /// Frees the words, and sorts the terms.
    pub fn into_sorted(self) -> SortedTerms {
        let Self { text, ends, .. } = self;
        let mut sorted = SortedTerms { rank_of: vec![0; ends.len() - 1], text, ends, by_rank: Vec::new() };
        let head = |term: &[u8]| u64::from_be_bytes(std::array::from_fn(|at| term.get(at).copied().unwrap_or(0)));
        let mut order: Vec<_> = (0..sorted.rank_of.len() as u32).map(|word| (head(sorted.of(word)), word)).collect();
        order.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| sorted.of(a.1).cmp(sorted.of(b.1))));
        for (_, word) in order {
            if sorted.by_rank.last().is_none_or(|&last| sorted.of(last) != sorted.of(word)) {
                sorted.by_rank.push(word);
            }
            sorted.rank_of[word as usize] = sorted.by_rank.len() as u32 - 1;
        }
        sorted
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
    /// For each word's number, the place of its term.
    pub rank_of: Vec<u32>,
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
