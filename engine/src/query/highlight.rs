//! The passage of a text that best shows why it matched.
//!
//! A window slides over the matched words. The best holds the most different words of the query, then the most
//! matches, and comes first. It then grows to its full size, from the start of its sentence if that is near.

use std::cmp::Reverse;
use std::ops::Range;

use super::text_match::Occurrences;
use super::{Field, Query, TextMatcher, WHOLE_TEXT, phrase_matches};
use crate::analysis::Analyzer;

const ELLIPSIS: &str = "…";

/// How [`Highlighter::highlight`] writes a passage.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct HighlightOptions {
    /// Goes before a match.
    pub before: String,
    /// Goes after it.
    pub after: String,
    /// The most words in the passage; 0 keeps the whole text.
    pub words: usize,
    /// Whether to escape the text for HTML. By default it is escaped when a mark looks like a tag.
    pub escape: Option<bool>,
}

impl Default for HighlightOptions {
    fn default() -> Self {
        Self { before: "<b>".into(), after: "</b>".into(), words: 30, escape: None }
    }
}

/// A stretch of a text, with its matches.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Passage<'t> {
    /// The stretch in order, each piece with whether it is a match. An ellipsis stands where the text was cut.
    pub pieces: Vec<(&'t str, bool)>,
    /// How many of the query's different words it shows, for choosing among columns.
    pub words_matched: usize,
}

/// Marks a query's words in texts. Excluded words are not marked, and a phrase's only where it occurs.
#[derive(Clone, Debug)]
pub struct Highlighter {
    matcher: TextMatcher,
    /// The different leaves to mark.
    leaves: Vec<Query>,
}

/// A matched word's position, and the number of the query's word that it matches.
type Mark = (usize, usize);

impl Highlighter {
    /// For texts of the column with `field`, which leaves out clauses on other columns, or of any column.
    pub fn new(analyzer: Analyzer, query: &Query, field: Option<Field>) -> Self {
        let mut leaves = Vec::new();
        query.for_each_leaf(false, &mut |leaf| {
            let looks_here = field.is_none() || [field, Some(WHOLE_TEXT)].contains(&leaf.field());
            if looks_here && !leaves.contains(leaf) {
                leaves.push(leaf.clone());
            }
        });
        Self { matcher: TextMatcher::new(analyzer, Query::any(leaves.clone())), leaves }
    }

    /// The best passage of a string, or of any item of a list, marked and escaped. With no match it is the beginning.
    pub fn highlight(&self, items: &[&str], options: &HighlightOptions) -> String {
        let escape = options.escape.unwrap_or_else(|| is_tag(&options.before) || is_tag(&options.after));
        let passages = items.iter().map(|item| self.passage(item, options.words));
        let best = passages.min_by_key(|passage| Reverse(passage.words_matched)).unwrap_or_default();
        let mut out = String::new();
        for (piece, marked) in best.pieces {
            out.push_str(if marked { &options.before } else { "" });
            if escape {
                push_escaped(piece, &mut out)
            } else {
                out.push_str(piece)
            }
            out.push_str(if marked { &options.after } else { "" });
        }
        out
    }

    /// The best passage of at most `words` words (0: the whole text), for a caller that writes its own marks.
    pub fn passage<'t>(&self, text: &'t str, words: usize) -> Passage<'t> {
        let mut spans = Vec::new();
        self.matcher.analyzer.words(text, |word| {
            let start = word.as_ptr().addr() - text.as_ptr().addr();
            spans.push(start..start + word.len());
        });
        let size = if words == 0 { spans.len() } else { words.min(spans.len()) };
        let marks = self.marks(&self.matcher.read(&[text]));
        let (best, words_matched) = best_window(&marks, size);
        let window = match best {
            [] => 0..size,
            [(first, _), ..] => widen(*first..best[best.len() - 1].0 + 1, size, &spans, text),
        };
        let marked = marks.iter().filter(|(at, _)| window.contains(at)).map(|(at, _)| spans[*at].clone());
        Passage { pieces: pieces(text, bytes_of(&window, &spans, text), marked), words_matched }
    }

    fn marks(&self, found: &Occurrences) -> Vec<Mark> {
        let mut words: Vec<Vec<u32>> = Vec::new();
        for leaf in &self.leaves {
            match leaf {
                Query::Term { term, .. } => words.push(found.of(term).to_vec()),
                Query::Phrase { terms, slop, .. } if found.satisfy(leaf) => {
                    let positions = found.of_phrase(terms);
                    words.extend((0..terms.len()).map(|slot| inside_phrase(terms, &positions, *slop, slot)));
                }
                Query::Phrase { .. } => {}
                _ => words.push(found.of_pattern(leaf).flatten().copied().collect()),
            }
        }
        let numbered = words.iter().enumerate();
        let mut marks: Vec<_> = numbered.flat_map(|(word, at)| at.iter().map(move |&at| (at as usize, word))).collect();
        marks.sort_unstable();
        marks.dedup_by_key(|(at, _)| *at);
        marks
    }
}

/// The positions at which the phrase's term number `slot` takes part in a match.
fn inside_phrase(terms: &[(u32, String)], positions: &[&[u32]], slop: u32, slot: usize) -> Vec<u32> {
    let reach = terms[terms.len() - 1].0 + slop;
    let takes_part = |at: &&u32| {
        let mut near: Vec<&[u32]> = positions.to_vec();
        for held in &mut near {
            *held = &held[held.partition_point(|&other| other < at.saturating_sub(reach))..];
            *held = &held[..held.partition_point(|&other| other <= at.saturating_add(reach))];
        }
        near[slot] = std::slice::from_ref(at);
        phrase_matches(terms, &near, slop)
    };
    positions[slot].iter().filter(takes_part).copied().collect()
}

/// The best run of marks that fits in `size` words, and how many different words it has.
fn best_window(marks: &[Mark], size: usize) -> (&[Mark], usize) {
    let mut counts = vec![0usize; marks.iter().map(|(_, word)| word + 1).max().unwrap_or(0)];
    let (mut first, mut different) = (0, 0);
    let mut best = (&marks[..0], 0);
    for (last, &(at, word)) in marks.iter().enumerate() {
        different += usize::from(counts[word] == 0);
        counts[word] += 1;
        while marks[first].0 + size <= at {
            counts[marks[first].1] -= 1;
            different -= usize::from(counts[marks[first].1] == 0);
            first += 1;
        }
        if (different, last + 1 - first) > (best.1, best.0.len()) {
            best = (&marks[first..=last], different);
        }
    }
    best
}

/// Grows a range of words to `size`.
fn widen(matched: Range<usize>, size: usize, spans: &[Range<usize>], text: &str) -> Range<usize> {
    let spare = size - matched.len();
    let starts_sentence = |&word: &usize| {
        // The mark may be in the gap before the word, or, with the whitespace analyzer, end the word before.
        let before = text[..spans[word].start].trim_end_matches([' ', '"', '“', '”', '(', ')']);
        word == 0 || before.ends_with(['.', '!', '?', '\n', '。', '！', '？'])
    };
    let sentence = (matched.start.saturating_sub(spare * 3 / 4)..=matched.start).rev().find(starts_sentence);
    let start = sentence.unwrap_or(matched.start.saturating_sub(spare / 3)).min(spans.len() - size);
    start..start + size
}

/// The bytes of a range of words. At the text's ends they take in its punctuation.
fn bytes_of(window: &Range<usize>, spans: &[Range<usize>], text: &str) -> Range<usize> {
    let start = if window.start == 0 { 0 } else { spans[window.start].start };
    start..if window.end == spans.len() { text.len() } else { spans[window.end - 1].end }
}

/// Cuts `shown` into pieces. Marks that touch or overlap, as those of Chinese do, become one.
fn pieces(text: &str, shown: Range<usize>, marks: impl Iterator<Item = Range<usize>>) -> Vec<(&str, bool)> {
    let mut pieces = Vec::from_iter((shown.start > 0).then_some((ELLIPSIS, false)));
    let (mut marks, mut done) = (marks.peekable(), shown.start);
    while let Some(mut mark) = marks.next() {
        while let Some(next) = marks.next_if(|next| next.start <= mark.end) {
            mark.end = next.end;
        }
        pieces.extend([(&text[done..mark.start], false), (&text[mark.clone()], true)]);
        done = mark.end;
    }
    pieces.push((&text[done..shown.end], false));
    pieces.extend((shown.end < text.len()).then_some((ELLIPSIS, false)));
    pieces.retain(|(piece, _)| !piece.is_empty());
    pieces
}

fn is_tag(mark: &str) -> bool {
    mark.split('<').skip(1).any(|rest| rest.trim_start_matches('/').starts_with(|c: char| c.is_ascii_alphabetic()))
}

fn push_escaped(text: &str, out: &mut String) {
    for character in text.chars() {
        match character {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' => out.push_str("&quot;"),
            '\'' => out.push_str("&#39;"),
            _ => out.push(character),
        }
    }
}
