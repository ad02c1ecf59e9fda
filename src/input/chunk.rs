//! Cutting a document into passages.
//!
//! A heading starts a passage. Within a section, a passage takes as many words as it may, and then goes back to the
//! best place to end: after a paragraph, or else a sentence, a line or a word. No word is lost or repeated.

use std::ops::Range;

use super::document::Document;

/// A full stop after one of these ends no sentence.
const ABBREVIATIONS: [&str; 11] = ["mr", "mrs", "ms", "dr", "prof", "st", "vs", "e.g", "i.e", "cf", "fig"];

pub(super) struct Passage<'a> {
    /// The last heading at or before the passage's start.
    pub heading: Option<&'a str>,
    /// Its bytes in the document's text.
    pub range: Range<usize>,
}

/// What ends between two words, from the worst place to cut to the best.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Break {
    Word,
    Line,
    Sentence,
    Paragraph,
}

/// Passages of at most `most` words. An empty document gives one empty passage, so that its title is found.
pub(super) fn passages(document: &Document, most: usize, has_sentences: bool) -> Vec<Passage<'_>> {
    let text = document.text.as_str();
    let mut passages = Vec::new();
    let (mut start, mut body, mut heading) = (0, 0, None);
    for next in document.headings.iter().map(Some).chain([None]) {
        let end = next.map_or(text.len(), |next| next.start);
        // A heading with nothing under it joins the next one.
        if next.is_none() || !text[body.min(end)..end].trim().is_empty() {
            while let Some(range) = first_passage(&text[..end], start, body, most, has_sentences) {
                start = range.end;
                passages.push(Passage { heading, range });
            }
            start = end;
        }
        (body, heading) = next.map_or((end, None), |next| (next.end, Some(next.text.as_str())));
    }
    if passages.is_empty() {
        passages.push(Passage { heading: None, range: 0..0 });
    }
    passages
}

/// The passage that starts at the first word from `from` on. It does not end with the heading, which reaches to
/// `body`, if it can go further.
fn first_passage(text: &str, from: usize, body: usize, most: usize, has_sentences: bool) -> Option<Range<usize>> {
    let mut last = next_word(text, from)?;
    // A passage that starts a line keeps its indentation.
    let start = text[from..last.start].rfind('\n').map_or(if from == 0 { 0 } else { last.start }, |at| from + at + 1);
    let mut best = (Break::Word, last.end);
    for _ in 0..most {
        let Some(next) = next_word(text, last.end) else { return Some(start..last.end) };
        let here = match text[last.end..next.start].matches('\n').count() {
            _ if last.end <= body => Break::Word,
            2.. => Break::Paragraph,
            _ if has_sentences && ends_sentence(&text[last.clone()], &text[next.clone()]) => Break::Sentence,
            1 => Break::Line,
            0 => Break::Word,
        };
        if here >= best.0 {
            best = (here, last.end);
        }
        last = next;
    }
    Some(start..best.1)
}

/// A run of characters between spaces. In scripts without spaces each character counts, with the marks after it.
fn next_word(text: &str, from: usize) -> Option<Range<usize>> {
    let start = from + text[from..].find(|character: char| !character.is_whitespace())?;
    let mut characters = text[start..].char_indices();
    let stands_alone = characters.next().is_some_and(|(_, first)| is_unspaced(first));
    let ends = |character: char| {
        character.is_whitespace() || is_unspaced(character) || stands_alone && character.is_alphanumeric()
    };
    Some(start..characters.find(|&(_, character)| ends(character)).map_or(text.len(), |(length, _)| start + length))
}

/// Kana and Han.
fn is_unspaced(character: char) -> bool {
    matches!(character, '\u{3041}'..='\u{30ff}' | '\u{3400}'..='\u{9fff}' | '\u{20000}'..='\u{323af}')
}

fn ends_sentence(word: &str, next: &str) -> bool {
    let word = word.trim_end_matches(['"', '\'', ')', ']', '*', '_', '”', '’', '»', '」', '』']);
    match word.strip_suffix('.') {
        Some(stem) => {
            let is_initial = stem.chars().count() == 1 && stem.starts_with(char::is_uppercase);
            let is_short = is_initial || ABBREVIATIONS.iter().any(|short| stem.eq_ignore_ascii_case(short));
            !(is_short || stem == "etc" && next.starts_with(char::is_lowercase))
        }
        None => word.ends_with(['!', '?', '…', '。', '！', '？', '।', '؟']),
    }
}
