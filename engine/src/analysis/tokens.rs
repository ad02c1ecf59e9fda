//! From a text to its tokens, and from each to all the terms that it is indexed under.

use super::analyzer::Kind;
use super::compound::{self, Part};
use super::term::{LONGEST_STEMMED, STOP, SUBWORD, Word, is_verbatim, shorten};
use super::{Analyzer, MAX_TERM_BYTES, fold, words};

/// One part of a token that has a term.
#[derive(Clone, Copy, Debug)]
pub struct Occurrence<'a, 't> {
    /// Its forms.
    pub forms: &'a Forms,
    /// What it is to the token. Never [`Part::Word`].
    pub part: Part,
    /// Its stretch of the token.
    pub text: &'t str,
    /// Its position, from the token's first.
    pub offset: u32,
}

impl<'a> Occurrence<'a, '_> {
    /// The terms that an index keeps for it, with their [marks](super::term).
    pub fn indexed_terms(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let subword = if self.part == Part::Subword { SUBWORD } else { "" };
        [&self.forms.term, &self.forms.variant, subword].into_iter().filter(|term| !term.is_empty())
    }
}

/// What a token takes up in its row.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Extent {
    /// Positions.
    pub positions: u32,
    /// Its share of the row's length: its words, less the stop words.
    pub length: u32,
}

/// The forms of one word. Reusing it spares allocations.
#[derive(Debug, Default)]
pub struct Forms {
    /// The term that queries look for. It is empty if nothing is left of the word.
    pub term: String,
    /// In lower case, with its accents.
    pub written: String,
    /// Without them.
    pub folded: String,
    /// The term of the word as it was written, if that is indexed too.
    variant: String,
}

impl Forms {
    /// Whether the word is a stop word. At revision 1 such a word has no term.
    pub fn is_stop_word(&self) -> bool {
        self.term.starts_with(STOP)
    }

    /// The word as an index knows it.
    pub fn word(&self) -> Word<'_> {
        let Self { term, written, folded, variant } = self;
        if variant.is_empty() { Word::of_term(term) } else { Word { term, folded, written } }
    }
}

impl Analyzer {
    /// Calls `each` with the tokens of `text`, as slices of it, in order.
    ///
    /// Scripts written without spaces give each character and each pair of neighbours, so slices may overlap.
    #[inline]
    pub fn tokens<'t>(&self, text: &'t str, mut each: impl FnMut(&'t str)) {
        match self.kind {
            Kind::Whitespace => words::between_spaces(text, &mut each),
            _ if self.revision == 1 => words::by_unicode_rules(text, false, &mut each),
            _ => compound::tokens(text, &mut each),
        }
    }

    /// Calls `each` with the words of `text` as a reader would count them, stop words included.
    pub fn words<'t>(&self, text: &'t str, mut each: impl FnMut(&'t str)) {
        self.tokens(text, |token| {
            self.parts(token, &mut |part, word| {
                if part == Part::Word {
                    each(word);
                }
            });
        });
    }

    /// The ordinary terms of `text`, each after its position.
    pub fn terms(&self, text: &str) -> Vec<(u32, String)> {
        let (mut terms, mut position, mut forms) = (Vec::new(), 0, Forms::default());
        self.tokens(text, |token| {
            let extent = self.occurrences(token, &mut forms, |Occurrence { forms, offset, .. }| {
                terms.extend((!forms.is_stop_word()).then(|| (position + offset, forms.term.clone())));
            });
            position += extent.positions;
        });
        terms
    }

    /// The forms of one word.
    pub fn forms(&self, word: &str) -> Forms {
        let mut forms = Forms::default();
        self.read(word, &mut forms);
        forms
    }

    /// The term of one word, unless it is a stop word.
    pub fn term_of(&self, word: &str) -> Option<String> {
        Some(self.forms(word)).filter(|forms| !forms.term.is_empty() && !forms.is_stop_word()).map(|forms| forms.term)
    }

    /// Like [`tokens`](Self::tokens), for a query. A character of an unspaced script is left out when a pair covers
    /// it: alone it would match every word that shares it. Each token comes after the number left out before it.
    pub fn query_tokens<'t>(&self, text: &'t str, mut each: impl FnMut(u32, &'t str)) {
        let mut left_out = 0;
        let mut held: Option<(u32, &'t str)> = None;
        self.tokens(text, |token| match held {
            Some((_, last)) if covers(last, token) => left_out += 1,
            Some((before, last)) if covers(token, last) => held = Some((before + 1, token)),
            _ => {
                let done = held.replace((std::mem::take(&mut left_out), token));
                done.into_iter().for_each(|(before, token)| each(before, token));
            }
        });
        held.into_iter().for_each(|(before, token)| each(before, token));
    }

    /// A word folded as its term would be, but neither stemmed nor dropped.
    pub fn fold(&self, word: &str) -> String {
        self.forms(word).folded
    }

    /// Calls `each` with the parts of one of a text's [tokens](Self::tokens), by ascending offset.
    pub fn occurrences<'t>(
        &self,
        token: &'t str,
        forms: &mut Forms,
        mut each: impl FnMut(Occurrence<'_, 't>),
    ) -> Extent {
        let (mut extent, mut word) = (Extent::default(), "");
        self.parts(token, &mut |part, text| {
            if part == Part::Word {
                return word = text;
            }
            self.read(text, forms);
            let has_term = !forms.term.is_empty();
            extent.length += u32::from(std::ptr::eq(text, word) && has_term && !forms.is_stop_word());
            if has_term {
                each(Occurrence { forms, part, text, offset: extent.positions });
            }
            extent.positions += u32::from(part != Part::Whole);
        });
        extent
    }

    /// Calls `each` with the parts of a token.
    pub fn parts<'t>(&self, token: &'t str, each: &mut dyn FnMut(Part, &'t str)) {
        if self.splits_compounds() {
            let keeps_apostrophes = self.language().is_none_or(|language| !language.has_clitics());
            return compound::parts(token, &mut |part, text| {
                each(part, text);
                if part == Part::Segment
                    && keeps_apostrophes
                    && let Some(tail) = compound::after_apostrophe(text)
                {
                    each(Part::Subword, tail);
                }
            });
        }
        each(Part::Word, token);
        each(Part::Segment, token);
    }

    /// Works out the forms of one part of a token.
    pub fn read(&self, word: &str, forms: &mut Forms) {
        let Forms { term, written, folded, variant } = forms;
        [&mut *term, written, folded, variant].into_iter().for_each(String::clear);
        match self.kind {
            Kind::Whitespace => written.push_str(word),
            Kind::Standard => fold::case(word, written),
            Kind::Stemmed(language) if self.revision == 1 => language.prepare(word, written),
            Kind::Stemmed(language) => language.write(word, written),
        }
        self.fold_written(written, folded);
        match self.kind {
            Kind::Stemmed(language) if self.revision == 1 => language.term(written, term),
            _ if self.revision == 1 || folded.is_empty() => term.push_str(folded),
            _ if self.write_stop_word(written, folded, term) => {}
            _ if written.len() > LONGEST_STEMMED || is_verbatim(folded) => term.push_str(folded),
            kind => {
                match kind {
                    Kind::Stemmed(language) => language.stem(written, folded, term),
                    _ => term.push_str(folded),
                }
                if !term.is_empty() && (term != written || term != folded) {
                    Word { term, folded, written }.write_variant(variant);
                }
            }
        }
        if term.len() > MAX_TERM_BYTES {
            shorten(term);
        }
    }

    fn fold_written(&self, written: &str, folded: &mut String) {
        folded.push_str(written);
        if self.kind != Kind::Whitespace && !written.is_ascii() {
            fold::accents(folded);
            if self.revision > 1 {
                fold::skin_tones(folded);
                self.language().into_iter().for_each(|language| language.fold(folded));
            }
        }
    }

    /// Writes the word's term if it is a stop word, and says whether it is.
    fn write_stop_word(&self, written: &str, folded: &str, term: &mut String) -> bool {
        let spelling = match (&self.stop_words, self.kind) {
            (Some(own), _) => own.folded.contains(folded).then_some(folded.into()),
            (None, Kind::Stemmed(language)) => language.stop_word(written, folded),
            (None, _) => None,
        };
        let Some(spelling) = spelling else { return false };
        term.push(STOP);
        term.push_str(&spelling);
        true
    }
}

/// Whether `inner` lies within `outer`, both being slices of one text.
fn covers(outer: &str, inner: &str) -> bool {
    let (outer, inner) = (outer.as_bytes().as_ptr_range(), inner.as_bytes().as_ptr_range());
    outer.start <= inner.start && inner.end <= outer.end
}
