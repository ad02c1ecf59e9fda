//! The passage of a text that best shows why it matched.
//!
//! A window slides over the matched words. The best holds the most different words of the query, then the most
//! matches, and comes first. It then grows to its full size, from the start of its sentence if that is near.

use std::cmp::Reverse;
use std::ops::Range;

use super::phrase::{Reading, phrase_matches};
use super::{Field, Query, TextMatcher, WHOLE_TEXT};
use crate::analysis::{Analyzer, range_in};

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
    /// Of the different leaves to mark.
    matcher: TextMatcher,
}

/// A matched word's place among the text's, and the number of the query's word that it matches.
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
        Self { matcher: TextMatcher::new(analyzer, Query::any(leaves)) }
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
        self.matcher.analyzer.words(text, |word| spans.push(range_in(text, word)));
        let size = if words == 0 { spans.len() } else { words.min(spans.len()) };
        let matched = self.matched(text);
        let mut marks: Vec<Mark> = matched.iter().map(|(bytes, word)| (place_of(bytes, &spans), *word)).collect();
        marks.sort_unstable();
        marks.dedup_by_key(|(at, _)| *at);
        let (best, words_matched) = best_window(&marks, size);
        let window = match best {
            [] => 0..size,
            [(first, _), ..] => widen(*first..best[best.len() - 1].0 + 1, size, &spans, text),
        };
        let shown = bytes_of(&window, &spans, text);
        let marked = matched.into_iter().filter(|(bytes, _)| window.contains(&place_of(bytes, &spans)));
        let marked = marked.map(|(bytes, _)| bytes.start..bytes.end.min(shown.end));
        Passage { pieces: pieces(text, shown.clone(), marked), words_matched }
    }

    /// The stretches of `text` that match, by their starts, each with the number of the query's word.
    fn matched(&self, text: &str) -> Vec<(Range<usize>, usize)> {
        let mut all = Vec::<Vec<(u32, Range<usize>)>>::new();
        let found = self.matcher.read(&[text], |term, position, word| {
            all.resize_with(all.len().max(term + 1), Vec::new);
            all[term].push((position, range_in(text, word)));
        });
        let of = |term: &str| self.matcher.number_of(term).and_then(|term| all.get(term)).into_iter().flatten();
        let (mut matched, mut words) = (Vec::new(), 0);
        self.matcher.query.for_each_leaf(false, &mut |leaf| match leaf {
            Query::Term { term, .. } => {
                matched.extend(of(term).map(|(_, bytes)| (bytes.clone(), words)));
                words += 1;
            }
            Query::Phrase { terms, slop, .. } if found.satisfy(leaf) => {
                for reading in Reading::all(&found.subwords) {
                    let places = reading.places(&found.of_phrase(terms));
                    let places: Vec<_> = places.iter().map(Vec::as_slice).collect();
                    for (slot, (_, term)) in terms.iter().enumerate() {
                        let inside = inside_phrase(terms, &places, *slop, slot);
                        let takes_part =
                            |at: u32| reading.place(at).is_some_and(|at| inside.binary_search(&at).is_ok());
                        matched.extend(of(term).filter(|it| takes_part(it.0)).map(|it| (it.1.clone(), words + slot)));
                    }
                }
                words += terms.len();
            }
            _ => {}
        });
        matched.sort_unstable_by_key(|(bytes, _)| bytes.start);
        matched
    }
}

/// The place among `words` of the one that some bytes are, or else start in.
fn place_of(bytes: &Range<usize>, words: &[Range<usize>]) -> usize {
    let same = words.binary_search_by_key(&(bytes.start, bytes.end), |word| (word.start, word.end));
    same.unwrap_or_else(|_| words.partition_point(|word| word.start <= bytes.start).saturating_sub(1))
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
            mark.end = mark.end.max(next.end);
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
