//! The kinds of term that share a dictionary.
//!
//! No analyzer leaves a tab or a line break in a word, so one of those at the start of a term marks its kind.
//!
//! Patterns are matched against words as they were written. A word that differs from its stem is therefore indexed a
//! second time, as a *variant*. A word that is its own stem needs no second term: its occurrences are those of the
//! stem less those of the stem's variants.
//!
//! A variant's term reads as its stem and as its word, so one walk of the dictionary finds it by either. It is
//! [`VARIANT`], the beginning that the two share, [`FORK`], the rest of the stem, [`FORK`], the rest of the folded word,
//! and, if the word had accents, [`FORK`] and the word with them. With `|` for a fork, "happy" is `happ|i|y`.

use std::fmt::Write;

use super::words::{is_emoji, is_unspaced};

/// The longest term. A longer word is cut short and ends in a checksum of the whole, so it is still found.
pub const MAX_TERM_BYTES: usize = 255;

/// Marks a word that differs from its stem.
pub const VARIANT: char = '\t';
/// Marks a stop word.
pub const STOP: char = '\n';
/// Marks a term that no dictionary holds, and that stands for several words.
pub const PATTERN: char = '\x0b';
/// Separates the parts of a variant's term.
pub const FORK: char = '\x0c';
/// The term at the position of each part of a `camelCase` word.
pub const SUBWORD: &str = "\r";

/// Longer words are not stemmed, which bounds the length of a variant's term.
pub(super) const LONGEST_STEMMED: usize = 120;
/// A word with a digit that is this long is taken for a hash or a serial number.
const SHORTEST_HASH: usize = 16;

/// A word of a text, as patterns see it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Word<'a> {
    /// Its stem, or its marked term if it is a stop word.
    pub term: &'a str,
    /// In lower case and without accents.
    pub folded: &'a str,
    /// In lower case.
    pub written: &'a str,
}

impl<'a> Word<'a> {
    /// The word that is written just as `term` is.
    pub fn of_term(term: &'a str) -> Self {
        let word = term.strip_prefix(STOP).unwrap_or(term);
        Self { term, folded: word, written: word }
    }

    /// The word of any term of a dictionary. A variant's is put together in `buffer`.
    pub(crate) fn read(term: &'a str, buffer: &'a mut String) -> Self {
        let Some(variant) = term.strip_prefix(VARIANT) else { return Self::of_term(term) };
        let mut parts = variant.split(FORK);
        let [shared, of_stem, of_word] = [(); 3].map(|()| parts.next().unwrap_or(""));
        buffer.clear();
        buffer.extend([shared, of_stem, shared, of_word]);
        let (term, folded) = buffer.split_at(shared.len() + of_stem.len());
        Self { term, folded, written: parts.next().unwrap_or(folded) }
    }

    /// Writes the term of the variant to `out`.
    pub(super) fn write_variant(&self, out: &mut String) {
        let same = self.term.bytes().zip(self.folded.bytes()).take_while(|(left, right)| left == right).count();
        let (shared, of_stem) = self.term.split_at(self.term.floor_char_boundary(same));
        out.clear();
        let accented = (self.written != self.folded).then_some((FORK, self.written));
        let parts = [(VARIANT, shared), (FORK, of_stem), (FORK, &self.folded[shared.len()..])];
        for (mark, part) in parts.into_iter().chain(accented) {
            out.push(mark);
            out.push_str(part);
        }
    }
}

/// Whether a term has no mark: it is a stem, or a word that is kept as it is.
pub fn is_ordinary(term: &[u8]) -> bool {
    !matches!(term.first(), Some(b'\t'..=b'\r'))
}

/// Whether a folded word is indexed as it is, with no stem: a compound, a hash, or a word that no stemmer knows.
pub fn is_verbatim(word: &str) -> bool {
    let is_special = |character: char| match character {
        '0'..='9' => word.len() >= SHORTEST_HASH,
        _ if character.is_ascii() => !character.is_ascii_alphabetic() && character != '\'',
        _ => is_unspaced(character) || is_emoji(character),
    };
    word.len() > LONGEST_STEMMED || word.chars().any(is_special)
}

/// Brings a term down to [`MAX_TERM_BYTES`].
#[cold]
pub(super) fn shorten(term: &mut String) {
    let checksum = crc32fast::hash(term.as_bytes());
    term.truncate(term.floor_char_boundary(MAX_TERM_BYTES - "#00000000".len()));
    write!(term, "#{checksum:08x}").expect("a string accepts any write");
}
