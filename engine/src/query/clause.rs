//! The leaves of the query language, put through the table's analyzer.
//!
//! Each builder gives `None` for text with no terms, such as a stop word. The clause then drops out of the query.

use super::pattern::{Role, WordSet};
use super::tree::Blend;
use super::typed::{self, Piece, Segment, Starred, Token, term_for};
use super::{Field, Query};
use crate::analysis::{Analyzer, Forms};
use crate::limits::{LEADING_WILDCARDS, PATTERN_BYTES, PATTERNS, QUERY_TERMS, SYNONYM_PHRASES};
use crate::schema::TableOptions;
use crate::{Error, Result};

/// A shorter word is in too many others by chance to be looked for in compounds.
const SHORTEST_COMPOUND_PART: usize = 4;

/// Builds leaves, and refuses the one that takes the query past a limit.
pub(super) struct ClauseBuilder<'a> {
    pub table: &'a TableOptions,
    /// Whether a stop word on its own is a clause.
    pub keeps_stop_words: bool,
    terms: usize,
    patterns: usize,
    leading_wildcards: usize,
}

impl<'a> ClauseBuilder<'a> {
    pub fn new(table: &'a TableOptions, keeps_stop_words: bool) -> Self {
        Self { table, keeps_stop_words, terms: 0, patterns: 0, leading_wildcards: 0 }
    }

    pub fn analyzer(&self, field: Field) -> &'a Analyzer {
        &self.table.for_field(field).analyzer
    }

    /// A bare word. One that the analyzer splits, such as `wi-fi`, needs its parts side by side, or, in a table
    /// without positions, anywhere.
    pub fn word(&mut self, word: &Starred, field: Field) -> Result<Option<Query>> {
        let tokens = self.read(&word.text, &word.stars, field)?;
        match &tokens[..] {
            [Token { whole: None, segments, .. }] if let [only] = &segments[..] => {
                if only.piece.is_stop_word() && !self.keeps_stop_words && self.synonyms(&tokens, field)?.is_empty() {
                    return Ok(None);
                }
                let compounds = self.compounds(&only.piece.forms, field)?;
                let word = self.with_synonyms(&tokens, 0, field)?;
                Ok(word.map(|word| Query::blend(Blend::Spellings, word, compounds)))
            }
            _ => self.with_synonyms(&tokens, 0, field),
        }
    }

    /// Quoted words, which count even if they are stop words.
    pub fn phrase(&mut self, words: &Starred, slop: u32, field: Field) -> Result<Option<Query>> {
        // A table of stems has always taken an asterisk in a phrase for punctuation.
        let stars = if self.analyzer(field).keeps_written_words() { &words.stars[..] } else { &[] };
        let tokens = self.read(&words.text, stars, field)?;
        let count = segments(&tokens).count();
        if count > 1 && !self.table.for_field(field).positions && !matches!(&tokens[..], [Token { whole: Some(_), .. }])
        {
            return Err(Error::Invalid(
                "a phrase needs positions, and this table has none: use AND, or index it again with positions".into(),
            ));
        }
        if count > 1 && slop > 0 && segments(&tokens).any(|segment| segment.piece.wildcard.is_some()) {
            return Err(Error::Invalid("a phrase takes either '*' or slop, not both".into()));
        }
        self.with_synonyms(&tokens, slop, field)
    }

    /// `text~distance`.
    pub fn fuzzy(&mut self, text: &str, distance: u8, field: Field) -> Result<Option<Query>> {
        let tokens = self.read(text, &[], field)?;
        let mut near = |piece: &Piece| {
            let word = &piece.forms.folded;
            PATTERN_BYTES.check(word.len())?;
            self.count_pattern()?;
            let at = |edits| pattern(field, WordSet::Fuzzy { word: word.clone(), edits: edits..=edits });
            Ok(Query::blend(Blend::Spellings, at(0), (1..=distance).map(at)))
        };
        let has_others = segments(&tokens).any(|segment| !segment.piece.is_stop_word());
        let pieces = tokens.iter().flat_map(|token| match &token.whole {
            Some(whole) => vec![whole],
            None => token.segments.iter().map(|segment| &segment.piece).collect(),
        });
        let counted = pieces.filter(|piece| !(has_others && piece.is_stop_word()));
        Ok(Query::all(counted.map(&mut near).collect::<Result<_>>()?))
    }

    /// The tokens of some text, counted towards the query's limits.
    pub fn read(&mut self, text: &str, stars: &[usize], field: Field) -> Result<Vec<Token>> {
        let tokens = typed::read(self.analyzer(field), text, stars)?;
        self.count_terms(segments(&tokens).filter(|segment| !segment.piece.is_stop_word()).count())?;
        for token in &tokens {
            let pieces = token.segments.iter().map(|segment| &segment.piece).chain(&token.whole);
            let mut wildcards = pieces.filter_map(|piece| piece.wildcard.as_ref()).peekable();
            if wildcards.peek().is_some() {
                self.count_pattern()?;
                self.leading_wildcards += wildcards.filter(|pieces| pieces[0].is_empty()).count();
                LEADING_WILDCARDS.check(self.leading_wildcards)?;
            }
        }
        Ok(tokens)
    }

    pub fn count_terms(&mut self, terms: usize) -> Result<()> {
        self.terms += terms;
        QUERY_TERMS.check(self.terms)
    }

    pub fn count_pattern(&mut self) -> Result<()> {
        self.patterns += 1;
        PATTERNS.check(self.patterns)
    }

    /// The compounds that a word is part of, if the table asks for them.
    pub fn compounds(&mut self, forms: &Forms, field: Field) -> Result<Option<Query>> {
        let word = forms.word();
        let is_long = |part: &&str| part.chars().count() >= SHORTEST_COMPOUND_PART;
        let is_wanted = (self.table.decompound || self.table.for_field(field).decompound) && !forms.is_stop_word();
        let Some(part) = [word.term, word.folded].into_iter().find(is_long).filter(|_| is_wanted) else {
            return Ok(None);
        };
        self.count_pattern()?;
        Ok(Some(pattern(field, WordSet::Compound { part: part.into(), term: word.term.into() })))
    }

    /// The stretches of the segments of `tokens` that have other names, each with those names.
    pub fn synonyms(&mut self, tokens: &[Token], field: Field) -> Result<Vec<Synonym>> {
        let analyzer = self.analyzer(field);
        let own = self.table.for_field(field).synonyms.table(analyzer);
        let Some(table) = own.or_else(|| self.table.synonyms.table(analyzer)) else { return Ok(Vec::new()) };
        let terms: Vec<_> = segments(tokens).map(|segment| segment.piece.forms.term.clone()).collect();
        let (mut found, mut start) = (Vec::new(), 0);
        while start < terms.len() {
            let (count, names) = table.longest(analyzer, &terms[start..]).unwrap_or((1, Vec::new()));
            let names = names.into_iter().map(|name| self.read(name, &[], field)).collect::<Result<Vec<_>>>()?;
            found.extend((!names.is_empty()).then_some(Synonym { segments: start..start + count, names }));
            start += count;
        }
        Ok(found)
    }

    /// `tokens` side by side, or the same with other names in place of some.
    fn with_synonyms(&mut self, tokens: &[Token], slop: u32, field: Field) -> Result<Option<Query>> {
        let Some(typed) = self.in_order(tokens, slop, field) else { return Ok(None) };
        let (synonyms, all) = (self.synonyms(tokens, field)?, segments(tokens).collect::<Vec<_>>());
        if let [Synonym { segments, names }] = &synonyms[..]
            && segments.len() == all.len()
        {
            let others = names.iter().filter_map(|name| self.in_order(name, slop, field));
            return Ok(Some(Query::blend(Blend::Synonyms, typed, others)));
        }
        let count = synonyms.iter().fold(1usize, |count, synonym| count.saturating_mul(synonym.names.len() + 1));
        SYNONYM_PHRASES.check(count)?;
        let reworded = (1..count).filter_map(|choice| self.side_by_side(reword(&all, &synonyms, choice), slop, field));
        // The words that the phrases share would otherwise score once for each.
        let reworded = reworded.map(|phrase| phrase.boosted(1.0 / (count - 1) as f64));
        Ok(Some(Query::blend(Blend::Synonyms, typed, reworded)))
    }

    /// `tokens` side by side. A compound on its own is also found whole, and a `camelCase` word by its parts.
    pub fn in_order(&self, tokens: &[Token], slop: u32, field: Field) -> Option<Query> {
        let analyzer = self.analyzer(field);
        let whole = |token: &Token| Some(Query::term(field, token.whole.as_ref()?.term(analyzer, Role::Clause)));
        let parts = self.side_by_side(segments(tokens).map(|it| (it.offset, &it.piece)).collect(), slop, field);
        let [token] = tokens else {
            let should: Vec<_> = tokens.iter().filter_map(whole).collect();
            let with_wholes = |parts| Query::Bool { must: vec![parts], should, must_not: Vec::new(), min_should: 0 };
            return if tokens.iter().any(|token| token.whole.is_some()) { parts.map(with_wholes) } else { parts };
        };
        match (whole(token), parts, &token.segments[..]) {
            (Some(whole), Some(parts), all) if !token.has_loose_star => {
                Some(Query::any(vec![whole, parts.boosted(1.0 / all.len() as f64)]))
            }
            (Some(whole), ..) => Some(whole),
            (None, Some(word), [Segment { subwords, .. }]) if subwords.len() > 1 => {
                let terms =
                    (0..).zip(subwords).map(|(offset, forms)| (offset, term_for(forms, analyzer, Role::Phrase)));
                let parts = self.phrase_of(terms.collect(), 0, field)?.boosted(1.0 / subwords.len() as f64);
                Some(Query::any(vec![word, parts]))
            }
            (None, parts, _) => parts,
        }
    }

    fn side_by_side(&self, pieces: Vec<(u32, &Piece)>, slop: u32, field: Field) -> Option<Query> {
        let role = if pieces.len() > 1 && self.table.for_field(field).positions { Role::Phrase } else { Role::Clause };
        let terms = pieces.into_iter().map(|(offset, piece)| (offset, piece.term(self.analyzer(field), role)));
        self.phrase_of(terms.collect(), slop, field)
    }

    fn phrase_of(&self, mut terms: Vec<(u32, String)>, slop: u32, field: Field) -> Option<Query> {
        if terms.len() <= 1 || !self.table.for_field(field).positions {
            return Query::all(super::scoring_terms(&terms).map(|term| Query::term(field, term)).collect());
        }
        let first = terms[0].0;
        terms.iter_mut().for_each(|(offset, _)| *offset -= first);
        Some(Query::Phrase { field, terms, slop, boost: 1.0 })
    }
}

/// Some segments of a query, and their other names.
pub(super) struct Synonym {
    pub segments: std::ops::Range<usize>,
    pub names: Vec<Vec<Token>>,
}

pub(super) fn segments(tokens: &[Token]) -> impl Iterator<Item = &Segment> {
    tokens.iter().flat_map(|token| &token.segments)
}

pub(super) fn pattern(field: Field, words: WordSet) -> Query {
    Query::term(field, words.into_term(Role::Clause))
}

/// The pieces of a phrase under one `choice` of names: a number with a digit for each synonym, 0 for no change.
fn reword<'t>(all: &[&'t Segment], synonyms: &'t [Synonym], mut choice: usize) -> Vec<(u32, &'t Piece)> {
    let (mut pieces, mut done, mut shift) = (Vec::new(), 0, 0u32);
    let keep = |kept: &[&'t Segment], shift: u32, pieces: &mut Vec<_>| {
        pieces.extend(kept.iter().map(|segment| (segment.offset.wrapping_add(shift), &segment.piece)));
    };
    for Synonym { segments: range, names } in synonyms {
        let digit = choice % (names.len() + 1);
        choice /= names.len() + 1;
        let name: Vec<_> = digit.checked_sub(1).map_or_else(Vec::new, |place| segments(&names[place]).collect());
        let (Some(first), Some(last)) = (name.first(), name.last()) else { continue };
        keep(&all[done..range.start], shift, &mut pieces);
        let own_shift = all[range.start].offset.wrapping_add(shift).wrapping_sub(first.offset);
        keep(&name, own_shift, &mut pieces);
        (done, shift) = (range.end, last.offset.wrapping_add(own_shift).wrapping_sub(all[range.end - 1].offset));
    }
    keep(&all[done..], shift, &mut pieces);
    pieces
}
