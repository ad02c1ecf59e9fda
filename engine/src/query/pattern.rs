//! Patterns: sets of words, as they were written, that a query takes for one term.
//!
//! A pattern stands in a query's tree as a term that spells it out, so whatever works on terms works on patterns.
//! Whether a word is in the set depends on that word alone, which lets raw text agree with an index.

use std::borrow::Cow;
use std::ops::RangeInclusive;
use std::sync::OnceLock;

use levenshtein_automata::LevenshteinAutomatonBuilder;
use serde::{Deserialize, Serialize};

use crate::analysis::term::{PATTERN, STOP};
use crate::analysis::{Analyzer, Word};
use crate::postings::Guide;

/// The start of a word may have a typo once it has this many letters. A shorter one would match too many words.
const SHORTEST_MISTYPED_START: usize = 5;
/// What is left at either end of a compound word has this many letters, or it is no word.
const SHORTEST_PART: usize = 2;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pattern {
    pub words: WordSet,
    pub role: Role,
}

/// All text in a set is folded.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum WordSet {
    /// Words that are these pieces with anything between them.
    Wildcard(Vec<String>),
    /// Words that are so many edits from one.
    Fuzzy { word: String, edits: RangeInclusive<u8> },
    /// Words that one may be a slip for, but for those that it finds anyway. Two edits leave the first letter alone,
    /// and so does the edit of an unfinished word's start.
    Typo { word: String, term: String, edits: u8, unfinished: bool },
    /// Words with a term, and those that differ from `word` in accents alone. Only a word that is `bare` of accents
    /// can be meant for a stop word.
    Accents { word: String, term: String, bare: bool },
    /// Compounds with `part` in them, but for words with the term.
    Compound { part: String, term: String },
}

/// What a pattern is to its query.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Role {
    /// A clause.
    Clause,
    /// The part of a clause that scores, which has no stop word.
    Scoring,
    /// A place in a phrase.
    Phrase,
}

impl WordSet {
    pub fn starting(beginning: &str) -> Self {
        Self::Wildcard(vec![beginning.to_owned(), String::new()])
    }

    /// Whether it is all the words that have some beginning.
    pub fn is_prefix(&self) -> bool {
        matches!(self, Self::Wildcard(pieces) if matches!(&pieces[..], [start, end] if !start.is_empty() && end.is_empty()))
    }

    /// Whether that beginning is of two characters at most. A search box meets these few sets in every word.
    pub fn is_short_prefix(&self) -> bool {
        self.is_prefix() && matches!(self, Self::Wildcard(pieces) if pieces[0].chars().count() <= 2)
    }

    /// The term that stands for the set.
    pub fn into_term(self, role: Role) -> String {
        format!("{PATTERN}{}", serde_json::to_string(&Pattern { words: self, role }).expect("it has no map"))
    }

    pub fn contains(&self, analyzer: &Analyzer, candidate: Word) -> bool {
        let folded = candidate.folded;
        match self {
            Self::Wildcard(pieces) => {
                fits(pieces, folded) || analyzer.other_spelling(candidate).is_some_and(|other| fits(pieces, &other))
            }
            Self::Fuzzy { word, edits } => edits_between(word, folded).is_some_and(|found| edits.contains(&found)),
            Self::Typo { word, term, edits, unfinished } => {
                let is_found_anyway = candidate.term == term || (*unfinished && folded.starts_with(word));
                !is_found_anyway && slips(word, folded, *unfinished) == Some(*edits)
            }
            Self::Accents { word, term, bare } => {
                candidate.term == term || (folded == word && (*bare || !candidate.term.starts_with(STOP)))
            }
            Self::Compound { part, term } => {
                let is_part = |at: usize| at == 0 || folded[..at].chars().count() >= SHORTEST_PART;
                candidate.term != term && folded.match_indices(part.as_str()).any(|(at, _)| is_part(at))
            }
        }
    }

    /// Between them, these accept the folded form or the stem of every word in the set.
    pub fn guides(&self, analyzer: &Analyzer) -> Vec<Guide> {
        let first = |word: &str| word.chars().take(1).collect::<String>();
        let near = |beginning: String, dfa| Guide { near: Some(dfa), ..Guide::starting(beginning) };
        match self {
            Self::Wildcard(pieces) if pieces[0].is_empty() => vec![Guide::starting("")],
            Self::Wildcard(pieces) => analyzer
                .other_beginnings(&pieces[0])
                .into_iter()
                .chain([pieces[0].clone()])
                .map(Guide::starting)
                .collect(),
            Self::Fuzzy { word, edits } => match *edits.end() {
                0 => vec![Guide::exactly(word)],
                most => vec![near(String::new(), automata(most).build_dfa(word))],
            },
            Self::Typo { word, edits: 1, unfinished, .. } => {
                let start = may_be_mistyped_start(word, *unfinished).then(|| automata(1).build_prefix_dfa(word));
                let whole = near(String::new(), automata(1).build_dfa(word));
                start.map(|dfa| near(first(word), dfa)).into_iter().chain([whole]).collect()
            }
            Self::Typo { word, .. } => vec![near(first(word), automata(2).build_dfa(word))],
            Self::Accents { word, term, .. } => vec![Guide::exactly(word), Guide::exactly(term)],
            Self::Compound { .. } => vec![Guide::starting("")],
        }
    }
}

impl Pattern {
    /// The pattern that a term stands for, if it does.
    pub fn of(term: &str) -> Option<Self> {
        serde_json::from_str(term.strip_prefix(PATTERN)?).ok()
    }

    pub fn matches(&self, analyzer: &Analyzer, word: Word) -> bool {
        !(self.role == Role::Scoring && word.term.starts_with(STOP)) && self.words.contains(analyzer, word)
    }
}

/// A term of a query as a person would write it.
pub fn display_term(term: &str) -> Cow<'_, str> {
    match Pattern::of(term).map(|pattern| pattern.words) {
        None => term.strip_prefix(STOP).unwrap_or(term).into(),
        Some(WordSet::Wildcard(pieces)) => pieces.join("*").into(),
        Some(WordSet::Fuzzy { word, edits }) => format!("{word}~{}", edits.end()).into(),
        Some(WordSet::Typo { word, edits, .. }) => format!("{word}~{edits}").into(),
        Some(WordSet::Accents { word, .. }) => word.into(),
        Some(WordSet::Compound { part, .. }) => format!("*{part}*").into(),
    }
}

/// The maker of automata for 1 or 2 edits, of which swapping two neighbours is one.
pub(crate) fn automata(edits: u8) -> &'static LevenshteinAutomatonBuilder {
    static BUILDERS: [OnceLock<LevenshteinAutomatonBuilder>; 3] = [const { OnceLock::new() }; 3];
    BUILDERS[usize::from(edits)].get_or_init(|| LevenshteinAutomatonBuilder::new(edits, true))
}

/// Taking each piece at its first place leaves the most for the others, so nothing is tried twice.
fn fits(pieces: &[String], word: &str) -> bool {
    let [first, middle @ .., last] = pieces else { return false };
    let Some(inside) = word.strip_prefix(first.as_str()).and_then(|rest| rest.strip_suffix(last.as_str())) else {
        return false;
    };
    middle.iter().try_fold(inside, |rest, piece| Some(rest.split_once(piece.as_str())?.1)).is_some()
}

/// The edits from one word to the other, if they are two at most.
fn edits_between(left: &str, right: &str) -> Option<u8> {
    let is_close = left.chars().count().abs_diff(right.chars().count()) <= 2;
    is_close.then(|| strsim::osa_distance(left, right)).filter(|&edits| edits <= 2).map(|edits| edits as u8)
}

fn may_be_mistyped_start(typed: &str, unfinished: bool) -> bool {
    unfinished && typed.chars().count() >= SHORTEST_MISTYPED_START
}

/// How many slips turn `meant` into `typed`, by the rules of [`WordSet::Typo`].
fn slips(typed: &str, meant: &str, unfinished: bool) -> Option<u8> {
    let (edits, starts_alike) = (edits_between(typed, meant), typed.chars().next() == meant.chars().next());
    if edits.is_some_and(|edits| edits < 2) || !starts_alike {
        return edits.filter(|&edits| edits < 2);
    }
    let mut starts = meant.char_indices().skip(typed.chars().count() - 1).take(3).map(|(end, _)| &meant[..end]);
    let is_near =
        may_be_mistyped_start(typed, unfinished) && starts.any(|start| edits_between(typed, start) == Some(1));
    if is_near { Some(1) } else { edits }
}
