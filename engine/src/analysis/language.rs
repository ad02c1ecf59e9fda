//! The Snowball languages: what each strips, drops and stems.

use std::borrow::Cow;
use std::sync::OnceLock;

use foldhash::HashSet;
use rust_stemmers::{Algorithm, Stemmer};
use unicode_normalization::UnicodeNormalization;

use super::{MAX_TERM_BYTES, arabic, fold};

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

    /// Writes the term of a [prepared](Self::prepare) word at revision 1 to the empty `out`, or nothing for a stop word.
    pub fn term(self, prepared: &str, out: &mut String) {
        if !self.stop_words().contains(prepared) {
            out.push_str(prepared);
            self.snowball(out);
        }
    }

    /// Writes the stem of a word, which is given with and without its accents, to the empty `out`.
    pub fn stem(self, written: &str, folded: &str, out: &mut String) {
        match self.algorithm() {
            Algorithm::Arabic => return out.push_str(arabic::stem(folded)),
            Algorithm::English | Algorithm::Greek | Algorithm::Russian => out.push_str(folded),
            Algorithm::German => out.push_str(&with_umlauts(written, false)),
            Algorithm::Romanian => self.prepare(written, out),
            _ => out.push_str(self.with_accented_ending(written).as_deref().unwrap_or(written)),
        }
        self.snowball(out);
        match self.algorithm() {
            Algorithm::German => {
                *out = with_umlauts(out, true);
                fold::accents(out);
            }
            // `å` and `ø` written out.
            Algorithm::Danish | Algorithm::Norwegian => *out = out.replace("aa", "a").replace("oe", "o"),
            _ => {}
        }
    }

    /// The one folded spelling of a stop word, if the word is one.
    pub fn stop_word<'w>(self, written: &str, folded: &'w str) -> Option<Cow<'w, str>> {
        if self.is_stop_word(written, folded) {
            return Some(folded.into());
        }
        let mut word = (self.algorithm() == Algorithm::German).then(|| with_umlauts(written, true))?;
        self.stop_words().contains(&word).then(|| {
            fold::accents(&mut word);
            word.into()
        })
    }

    fn is_stop_word(self, written: &str, folded: &str) -> bool {
        static ARABIC: OnceLock<HashSet<String>> = OnceLock::new();
        let (words, mut prepared) = (self.stop_words(), String::new());
        match self.algorithm() {
            Algorithm::Arabic => {
                let fold = |mut word: String| {
                    arabic::fold(&mut word);
                    word
                };
                ARABIC.get_or_init(|| words.iter().cloned().map(fold).collect()).contains(folded)
            }
            Algorithm::English | Algorithm::Greek | Algorithm::Russian => words.contains(folded),

            Algorithm::Romanian => {
                self.prepare(written, &mut prepared);
                words.contains(&prepared)
            }
            _ => words.contains(written),
        }
    }

    /// Folds what is left to fold once a word has lost its accents.
    pub fn fold(self, word: &mut String) {
        if self.algorithm() == Algorithm::Arabic {
            arabic::fold(word);
        }
    }

    /// Another way in which people start to type the word.
    pub fn other_spelling(self, written: &str, folded: &str) -> Option<String> {
        let mut other = match self.algorithm() {
            _ if written.is_ascii() => return None,
            Algorithm::Arabic => return Some(arabic::without_article(folded).to_owned()).filter(|it| it != folded),
            Algorithm::German => written.replace('ä', "ae").replace('ö', "oe").replace('ü', "ue"),
            Algorithm::Danish | Algorithm::Norwegian => written.replace('å', "aa").replace('ø', "oe"),
            _ => return None,
        };
        fold::accents(&mut other);
        (other != folded).then_some(other)
    }

    /// How the folded words start whose [other spelling](Self::other_spelling) starts with `beginning`.
    pub fn other_beginnings(self, beginning: &str) -> Vec<String> {
        let before_first_of = |pairs: &[&str]| {
            let first = pairs.iter().filter_map(|pair| beginning.find(pair)).min();
            first.map(|at| beginning[..=at].to_owned()).into_iter().collect()
        };
        match self.algorithm() {
            Algorithm::Arabic => arabic::ARTICLES.iter().map(|article| format!("{article}{beginning}")).collect(),
            Algorithm::German => before_first_of(&["ae", "oe", "ue"]),
            Algorithm::Danish | Algorithm::Norwegian => before_first_of(&["aa", "oe"]),
            _ => Vec::new(),
        }
    }

    pub fn stems_by_accents(self) -> bool {
        use Algorithm::{Arabic, English, German, Greek, Russian, Tamil};
        !matches!(self.algorithm(), Arabic | English | German | Greek | Russian | Tamil)
    }

    /// The word with the accent that its ending must have, if it was typed without. The stemmer needs it.
    fn with_accented_ending(self, word: &str) -> Option<String> {
        let endings: &[_] = match self.algorithm() {
            Algorithm::Spanish => &[
                ("cion", "ción"),
                ("sion", "sión"),
                // The stemmer knows these as they are.
                ("ncia", "ncia"),
                ("ncias", "ncias"),
                ("ia", "ía"),
                ("ias", "ías"),
            ],
            Algorithm::Portuguese => &[
                ("cao", "ção"),
                ("coes", "ções"),
                ("avel", "ável"),
                ("ivel", "ível"),
                ("encia", "ência"),
                ("encias", "ências"),
                ("ancia", "ância"),
            ],
            Algorithm::French => {
                &[("ee", "ée"), ("ees", "ées"), ("iere", "ière"), ("ieres", "ières"), ("ite", "ité"), ("ites", "ités")]
            }
            _ => &[],
        };
        endings.iter().find_map(|(bare, accented)| Some(format!("{}{accented}", word.strip_suffix(bare)?)))
    }

    /// Whether it drops what an apostrophe joins to a word, at either end.
    pub fn has_clitics(self) -> bool {
        matches!(self.algorithm(), Algorithm::French | Algorithm::Italian | Algorithm::Turkish)
    }

    fn snowball(self, out: &mut String) {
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
        self.lower(word, out);
        if matches!(self.algorithm(), Algorithm::English | Algorithm::Arabic | Algorithm::Greek | Algorithm::Russian) {
            fold::accents(out);
        }
        self.strip_clitics(out);
        // The stemmer knows only the older spelling, with cedillas.
        if self.algorithm() == Algorithm::Romanian && !out.is_ascii() {
            *out = out.replace('ș', "ş").replace('ț', "ţ");
        }
    }

    /// Writes `word` to the empty `out` in lower case, with its accents, and without what an apostrophe joins to it.
    pub fn write(self, word: &str, out: &mut String) {
        self.lower(word, out);
        self.strip_clitics(out);
    }

    fn lower(self, word: &str, out: &mut String) {
        if self.algorithm() == Algorithm::Turkish {
            fold::case(&word.nfc().collect::<String>().replace('I', "ı").replace('İ', "i"), out);
        } else {
            fold::case(word, out);
        }
    }

    fn strip_clitics(self, word: &mut String) {
        match self.algorithm() {
            Algorithm::English if word.ends_with("'s") => word.truncate(word.len() - 2),
            Algorithm::French => strip_elision(word, FRENCH_ELISIONS),
            Algorithm::Italian => strip_elision(word, ITALIAN_ELISIONS),
            // What follows the apostrophe is the case ending of a name.
            Algorithm::Turkish => word.truncate(word.find('\'').unwrap_or(word.len())),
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

/// Reads `ae`, `oe` and `ue` as umlauts, but not in `neue` and `Quelle`. Near the end of a word the `e` may start an
/// ending, as in `Statuen`, so there they wait until the word `is_stemmed`.
fn with_umlauts(word: &str, is_stemmed: bool) -> String {
    let mut out = String::with_capacity(word.len());
    for (at, letter) in word.char_indices() {
        let umlaut = match out.as_bytes() {
            _ if letter != 'e' || (!is_stemmed && matches!(&word[at + 1..], "" | "n" | "s" | "r" | "m")) => None,
            [.., b'a' | b'e' | b'q', b'u'] => None,
            [.., b'u'] if out.ends_with("äu") => None,
            [.., b'a'] => Some('ä'),
            [.., b'o'] => Some('ö'),
            [.., b'u'] => Some('ü'),
            _ => None,
        };
        out.truncate(out.len() - usize::from(umlaut.is_some()));
        out.push(umlaut.unwrap_or(letter));
    }
    out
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
