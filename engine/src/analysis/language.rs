//! The Snowball languages: what each strips, drops and stems.

use std::borrow::Cow;
use std::sync::OnceLock;

use foldhash::HashSet;
use rust_stemmers::{Algorithm, Stemmer};
use unicode_normalization::UnicodeNormalization;

use super::{MAX_TERM_BYTES, fold};

/// Each language's name, its ISO 639 code and its stemmer.
const LANGUAGES: [(&str, &str, Algorithm); 18] = [
    ("english", "en", Algorithm::English),
    ("arabic", "ar", Algorithm::Arabic),
    ("danish", "da", Algorithm::Danish),
    ("dutch", "nl", Algorithm::Dutch),
    ("finnish", "fi", Algorithm::Finnish),
    ("french", "fr", Algorithm::French),
    ("german", "de", Algorithm::German),
    ("greek", "el", Algorithm::Greek),
    ("hungarian", "hu", Algorithm::Hungarian),
    ("italian", "it", Algorithm::Italian),
    ("norwegian", "no", Algorithm::Norwegian),
    ("portuguese", "pt", Algorithm::Portuguese),
    ("romanian", "ro", Algorithm::Romanian),
    ("russian", "ru", Algorithm::Russian),
    ("spanish", "es", Algorithm::Spanish),
    ("swedish", "sv", Algorithm::Swedish),
    ("tamil", "ta", Algorithm::Tamil),
    ("turkish", "tr", Algorithm::Turkish),
];

/// The classic short list. Longer ones drop words that carry meaning, such as "who", "down" and "can".
const ENGLISH_STOP_WORDS: &str = "a an and are as at be but by for if in into is it no not of on or such that the \
    their then there these they this to was will with";

/// Words that lose their vowel and join the next with an apostrophe.
const FRENCH_ELISIONS: &str = "c d j l m n s t qu jusqu lorsqu puisqu quoiqu";
const ITALIAN_ELISIONS: &str = "c d l m s t v un gl all agl coll dall dagl dell degl nell negl sull sugl quest quell";

/// An index into [`LANGUAGES`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Language(usize);

impl Language {
    pub const ENGLISH: Self = Self(0);

    pub fn all() -> impl Iterator<Item = Self> {
        (0..LANGUAGES.len()).map(Self)
    }

    pub fn name(self) -> &'static str {
        LANGUAGES[self.0].0
    }

    fn algorithm(self) -> Algorithm {
        LANGUAGES[self.0].2
    }

    /// Writes the term of `word` to the empty `out`, or nothing for a stop word.
    pub fn term(self, word: &str, out: &mut String) {
        self.prepare(word, out);
        if self.stop_words().contains(out.as_str()) {
            return out.clear();
        }
        if out.len() <= MAX_TERM_BYTES
            && let Cow::Owned(stem) = Stemmer::create(self.algorithm()).stem(out)
            && !stem.is_empty()
        {
            out.clone_from(&stem);
        }
        fold::accents(out);
    }

    /// Writes `word` to the empty `out` as the stemmer expects it. Accents stay where its rules name them.
    pub fn prepare(self, word: &str, out: &mut String) {
        let algorithm = self.algorithm();
        if algorithm == Algorithm::Turkish {
            fold::case(&word.nfc().collect::<String>().replace('I', "ı").replace('İ', "i"), out);
        } else {
            fold::case(word, out);
        }
        if matches!(algorithm, Algorithm::English | Algorithm::Arabic | Algorithm::Greek | Algorithm::Russian) {
            fold::accents(out);
        }
        match algorithm {
            Algorithm::English if out.ends_with("'s") => out.truncate(out.len() - 2),
            Algorithm::French => strip_elision(out, FRENCH_ELISIONS),
            Algorithm::Italian => strip_elision(out, ITALIAN_ELISIONS),
            // What follows the apostrophe is the case ending of a name.
            Algorithm::Turkish => out.truncate(out.find('\'').unwrap_or(out.len())),
            // The stemmer knows only the older spelling, with cedillas.
            Algorithm::Romanian if !out.is_ascii() => *out = out.replace('ș', "ş").replace('ț', "ţ"),
            _ => {}
        }
    }

    fn stop_words(self) -> &'static HashSet<String> {
        static SETS: [OnceLock<HashSet<String>>; LANGUAGES.len()] = [const { OnceLock::new() }; LANGUAGES.len()];
        SETS[self.0].get_or_init(|| {
            let prepared = |word: &str| {
                let mut out = String::new();
                self.prepare(word, &mut out);
                out
            };
            match self {
                Self::ENGLISH => ENGLISH_STOP_WORDS.split(' ').map(prepared).collect(),
                _ => stop_words::get(LANGUAGES[self.0].1).iter().copied().map(prepared).collect(),
            }
        })
    }
}

fn strip_elision(word: &mut String, elisions: &str) {
    if let Some(apostrophe) = word.find('\'')
        && elisions.split(' ').any(|elision| elision == &word[..apostrophe])
    {
        word.drain(..=apostrophe);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A table stores only its analyzer's name. With other lists, its queries would no longer agree with its index.
    #[test]
    fn the_borrowed_stop_words_are_those_of_format_1() {
        let borrowing = Language::all().filter(|&language| language != Language::ENGLISH);
        let words: Vec<&str> =
            borrowing.flat_map(|language| stop_words::get(LANGUAGES[language.0].1)).copied().collect();
        assert_eq!((words.len(), crc32fast::hash(words.join("\n").as_bytes())), (3811, 0x1cb8_b604));
    }
}
