//! Arabic: one form for the letters that people type in several ways, and a light stemmer.
//!
//! Snowball's stemmer gives a word other stems with and without its article, and with `ة` and with `ه`. Stripping
//! affixes after the letters are folded, in the manner of Larkey's light stemmers, has neither fault.

/// The article, alone and after a conjunction or a preposition. The longest come first.
pub(super) const ARTICLES: [&str; 11] = ["وبال", "وكال", "فبال", "ولل", "فلل", "وال", "بال", "كال", "فال", "لل", "ال"];
/// Pronouns, with the `ت` that a final `ة` becomes before them, and then the endings of number and gender.
const SUFFIXES: [&str; 19] = [
    "تهما", "تها", "تهم", "تكم", "تنا", "هما", "ها", "هم", "كم", "نا", "ته", "تي", "تان", "ان", "ات", "ون", "ين", "ه",
    "ي",
];

/// Folds a word that has lost its vowel points, and the hamzas of its alefs.
pub(super) fn fold(word: &mut String) {
    let one_form = |letter| match letter {
        'ة' | 'ۀ' | 'ہ' => 'ه',
        'ى' | 'ی' | 'ئ' => 'ي',
        'ؤ' => 'و',
        'ٱ' => 'ا',
        'ک' => 'ك',
        '٠'..='٩' => char::from(b'0' + (u32::from(letter) - u32::from('٠')) as u8),
        '۰'..='۹' => char::from(b'0' + (u32::from(letter) - u32::from('۰')) as u8),
        other => other,
    };
    if !word.is_ascii() {
        *word = word.chars().map(one_form).collect();
    }
}

/// A folded word without its article.
pub(super) fn without_article(word: &str) -> &str {
    ARTICLES.iter().find_map(|article| keeping(2, word.strip_prefix(article))).unwrap_or(word)
}

/// The stem of a folded word.
pub(super) fn stem(word: &str) -> &str {
    let mut stem = without_article(word);
    for suffix in SUFFIXES {
        stem = keeping(3, stem.strip_suffix(suffix)).unwrap_or(stem);
    }
    // A clitic of one letter cannot be told from a word's own first letter, so both go, and the forms still agree.
    while let Some(rest) = keeping(3, stem.strip_prefix('و')).or(keeping(4, stem.strip_prefix(['ب', 'ل', 'ف', 'ك'])))
    {
        stem = rest;
    }
    stem
}

fn keeping(letters: usize, rest: Option<&str>) -> Option<&str> {
    rest.filter(|rest| rest.chars().count() >= letters)
}
