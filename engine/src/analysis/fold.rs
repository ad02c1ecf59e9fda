//! Folding: one spelling for words that differ only in case, accents or Unicode form.

use unicode_normalization::UnicodeNormalization;

/// Appends `word` in lower case and in composed compatibility form, without invisible characters.
pub(super) fn case(word: &str, out: &mut String) {
    if word.is_ascii() {
        let start = out.len();
        out.push_str(word);
        out[start..].make_ascii_lowercase();
        return;
    }
    let visible = word.chars().filter(|&character| !is_invisible(character));
    for character in visible.nfkd().flat_map(char::to_lowercase).nfc() {
        match character {
            'ß' => out.push_str("ss"),
            'ς' => out.push('σ'),
            '\u{2018}' | '\u{2019}' | '\u{02BC}' => out.push('\''),
            _ => out.push(character),
        }
    }
}

/// Takes the accents off a word that has been through [`case`]. Marks that spell a different letter or a vowel
/// stay: those of Indic scripts, Thai and kana, and the breve of `й`.
pub(super) fn accents(word: &mut String) {
    if word.is_ascii() {
        return;
    }
    let mut bare = String::with_capacity(word.len());
    for character in word.nfd() {
        if let Some(letters) = plain_letters(character) {
            bare.push_str(letters);
        } else if !is_accent(character, bare.chars().next_back().unwrap_or(' ')) {
            bare.push(character);
        }
    }
    word.clear();
    word.extend(bare.nfc());
}

fn is_accent(mark: char, base: char) -> bool {
    match (base, mark) {
        ('е', '\u{0308}') | ('ا', '\u{0653}'..='\u{0655}') => true,
        ('г' | 'к', '\u{0301}') => false,
        // In Cyrillic only the stress marks are optional.
        ('\u{0400}'..='\u{052F}', _) => matches!(mark, '\u{0300}' | '\u{0301}'),
        _ => matches!(mark,
            '\u{0300}'..='\u{036F}' | '\u{1AB0}'..='\u{1AFF}' | '\u{1DC0}'..='\u{1DFF}'
            | '\u{20D0}'..='\u{20FF}' | '\u{FE20}'..='\u{FE2F}'
            // Hebrew and Arabic vowel points, which most writing leaves out.
            | '\u{0591}'..='\u{05BD}' | '\u{05BF}' | '\u{05C1}' | '\u{05C2}' | '\u{05C7}'
            | '\u{064B}'..='\u{0652}' | '\u{0670}'
        ),
    }
}

/// Latin letters that Unicode does not decompose, as people type them without the key.
fn plain_letters(letter: char) -> Option<&'static str> {
    Some(match letter {
        'æ' => "ae",
        'œ' => "oe",
        'þ' => "th",
        'ø' => "o",
        'đ' | 'ð' => "d",
        'ħ' => "h",
        'ı' => "i",
        'ł' => "l",
        'ŧ' => "t",
        _ => return None,
    })
}

/// Soft hyphens, Arabic stretching, joiners, direction marks and variation selectors.
fn is_invisible(character: char) -> bool {
    matches!(character,
        '\u{00AD}' | '\u{061C}' | '\u{0640}' | '\u{200B}'..='\u{200F}' | '\u{202A}'..='\u{202E}'
        | '\u{2060}'..='\u{206F}' | '\u{FE00}'..='\u{FE0F}' | '\u{FEFF}' | '\u{E0100}'..='\u{E01EF}'
    )
}

/// Takes the skin tones off an emoji.
pub(super) fn skin_tones(word: &mut String) {
    word.retain(|character| !matches!(character, '\u{1F3FB}'..='\u{1F3FF}'));
}
