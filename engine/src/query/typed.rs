//! A stretch of a query, cut into tokens and their parts as a row's text would be.

use std::ops::Range;

use super::pattern::{Role, WordSet};
use crate::Result;
use crate::analysis::{Analyzer, Forms, Part, range_in};
use crate::limits::{PATTERN_BYTES, PATTERN_STARS, QUERY_TERMS};

/// Text of which some asterisks are wildcards.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Starred {
    pub text: String,
    /// The ascending places of those, no two side by side.
    pub stars: Vec<usize>,
}

/// One part of a token.
pub(super) struct Piece {
    pub forms: Forms,
    /// The folded text between its wildcards, if it has any.
    pub wildcard: Option<Vec<String>>,
}

/// A part that takes a place in a phrase.
pub(super) struct Segment {
    /// Its place, which counts segments alone.
    pub offset: u32,
    pub piece: Piece,
    /// The parts of a `camelCase` word, or the `c` of `c++`.
    pub subwords: Vec<Forms>,
}

#[derive(Default)]
pub(super) struct Token {
    /// All of a compound.
    pub whole: Option<Piece>,
    /// Compounds within it, such as the host of an address.
    pub inner: Vec<Forms>,
    pub segments: Vec<Segment>,
    /// Whether it has a wildcard that none of its segments has.
    pub has_loose_star: bool,
}

impl Piece {
    pub fn is_stop_word(&self) -> bool {
        self.wildcard.is_none() && self.forms.is_stop_word()
    }

    /// The term to look for.
    pub fn term(&self, analyzer: &Analyzer, role: Role) -> String {
        match &self.wildcard {
            Some(pieces) => WordSet::Wildcard(pieces.clone()).into_term(role),
            None => term_for(&self.forms, analyzer, role),
        }
    }
}

/// The term to look for a word by. Where accents decide a stem, the word is also looked for with other accents.
pub(super) fn term_for(forms: &Forms, analyzer: &Analyzer, role: Role) -> String {
    if !analyzer.stems_by_accents() || forms.is_stop_word() {
        return forms.term.clone();
    }
    let word = forms.word();
    WordSet::Accents { word: word.folded.into(), term: word.term.into(), bare: word.written == word.folded }
        .into_term(role)
}

/// The tokens of `text` that have any term. `stars` are as in [`Starred`].
pub(super) fn read(analyzer: &Analyzer, text: &str, stars: &[usize]) -> Result<Vec<Token>> {
    let masked = (!stars.is_empty()).then(|| mask(text, stars));
    let reader = Reader { analyzer, text, masked: masked.as_deref().unwrap_or(text), stars };
    let (mut tokens, mut offset, mut words) = (Vec::new(), 0, 0);
    analyzer.query_tokens(reader.masked, |left_out, token| {
        offset += left_out;
        if words <= QUERY_TERMS.most {
            let token = reader.token(token, &mut offset);
            words += token.segments.iter().filter(|segment| !segment.piece.is_stop_word()).count();
            tokens.extend((token.whole.is_some() || !token.segments.is_empty()).then_some(token));
        }
    });
    QUERY_TERMS.check(words)?;
    let pieces = tokens.iter().flat_map(|token| token.segments.iter().map(|it| &it.piece).chain(&token.whole));
    for wildcard in pieces.filter_map(|piece| piece.wildcard.as_ref()) {
        PATTERN_STARS.check(wildcard.len() - 1)?;
        PATTERN_BYTES.check(wildcard.iter().map(String::len).sum())?;
    }
    Ok(tokens)
}

/// A letter for each wildcard, so that its word stays whole. One that ends its word becomes a space, since a letter
/// there could change where the word ends, as in `c++*`.
fn mask(text: &str, stars: &[usize]) -> String {
    let mut masked = text.as_bytes().to_vec();
    for &star in stars {
        masked[star] = if text[star + 1..].starts_with(|next: char| !next.is_whitespace()) { b'x' } else { b' ' };
    }
    String::from_utf8(masked).expect("only ASCII was replaced")
}

struct Reader<'a> {
    analyzer: &'a Analyzer,
    text: &'a str,
    masked: &'a str,
    stars: &'a [usize],
}

impl Reader<'_> {
    fn token(&self, text: &str, offset: &mut u32) -> Token {
        let (mut token, mut loose, mut takes_subwords) = (Token::default(), self.stars_in(text).1.len(), false);
        self.analyzer.parts(text, &mut |part, own| match part {
            Part::Whole if own.len() == text.len() => token.whole = self.piece(own),
            Part::Whole if self.stars_in(own).1.is_empty() => token.inner.push(self.analyzer.forms(own)),
            Part::Segment => {
                let piece = self.piece(own);
                takes_subwords = piece.as_ref().is_some_and(|piece| piece.wildcard.is_none());
                loose -= if piece.is_some() { self.stars_in(own).1.len() } else { 0 };
                token.segments.extend(piece.map(|piece| Segment { offset: *offset, piece, subwords: Vec::new() }));
                *offset += 1;
            }
            Part::Subword if takes_subwords => {
                let forms = Some(self.analyzer.forms(own)).filter(|forms| !forms.term.is_empty());
                token.segments.last_mut().expect("it follows its segment").subwords.extend(forms);
            }
            _ => {}
        });
        Token { has_loose_star: loose > 0, ..token }
    }

    /// Where a slice of the masked text is, with the wildcard that ends it, and its wildcards.
    fn stars_in(&self, part: &str) -> (Range<usize>, &[usize]) {
        let mut range = range_in(self.masked, part);
        let is_ended = self.stars.binary_search(&range.end).is_ok() && self.masked.as_bytes()[range.end] == b' ';
        range.end += usize::from(is_ended);
        let [first, end] = [range.start, range.end].map(|at| self.stars.partition_point(|&star| star < at));
        (range, &self.stars[first..end])
    }

    /// A part, unless nothing is left of it, or only a wildcard.
    fn piece(&self, part: &str) -> Option<Piece> {
        let (Range { mut start, end }, stars) = self.stars_in(part);
        if stars.is_empty() {
            return Some(Piece { forms: self.analyzer.forms(part), wildcard: None })
                .filter(|it| !it.forms.term.is_empty());
        }
        let between = stars.iter().chain([&end]).map(|&star| &self.text[std::mem::replace(&mut start, star + 1)..star]);
        let pieces: Vec<_> = between.map(|piece| self.analyzer.fold(piece)).collect();
        pieces.iter().any(|piece| !piece.is_empty()).then(|| Piece { forms: Forms::default(), wildcard: Some(pieces) })
    }
}
