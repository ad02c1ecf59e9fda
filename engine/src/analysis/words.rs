//! Cutting text into words.
//!
//! No word spans white space, so a text is cut there into ASCII stretches, which take the fast path, and the
//! stretches around other characters, which take the general one.

use unicode_segmentation::UnicodeSegmentation;

use super::ascii;

/// Calls `each` with the pieces of `text` between white space.
#[inline]
pub(super) fn between_spaces<'t>(mut text: &'t str, each: &mut impl FnMut(&'t str)) {
    while !text.is_empty() {
        let (plain, other, rest) = next_stretches(text);
        ascii::between_spaces(plain, each);
        other.split_whitespace().for_each(&mut *each);
        text = rest;
    }
}

/// Calls `each` with the words of `text`, by the rules of Unicode's annex 29 and [`always_ends_a_word`].
#[inline]
pub(super) fn by_unicode_rules<'t>(mut text: &'t str, each: &mut impl FnMut(&'t str)) {
    while !text.is_empty() {
        let (plain, other, rest) = next_stretches(text);
        ascii::by_unicode_rules(plain, each);
        other.split(always_ends_a_word).for_each(|piece| in_any_script(piece, each));
        text = rest;
    }
}

/// Splits off the ASCII words at the start of `text`, and then the stretch up to the next white space.
fn next_stretches(text: &str) -> (&str, &str, &str) {
    let bytes = text.as_bytes();
    let checked = 32 * bytes.as_chunks::<32>().0.iter().take_while(|block| block.is_ascii()).count();
    let Some(found) = bytes[checked..].iter().position(|byte| !byte.is_ascii()) else {
        return (text, "", "");
    };
    let found = checked + found;
    let start = bytes[..found].iter().rposition(u8::is_ascii_whitespace).map_or(0, |space| space + 1);
    let end = bytes[found..].iter().position(u8::is_ascii_whitespace).map_or(bytes.len(), |space| found + space);
    (&text[..start], &text[start..end], &text[end..])
}

/// The general path. A run of an unspaced script gives its first character, the first pair, the second character,
/// and so on: the same text then has the same distances wherever a run starts, which phrases rely on.
fn in_any_script<'t>(text: &'t str, each: &mut dyn FnMut(&'t str)) {
    let mut last_character = None;
    for (start, segment) in text.split_word_bound_indices() {
        let end = start + segment.len();
        let mut pending = start;
        if segment.chars().any(is_unspaced) {
            for (offset, character) in segment.grapheme_indices(true).filter(|(_, it)| it.starts_with(is_unspaced)) {
                let (from, to) = (start + offset, start + offset + character.len());
                if_word(&text[pending..from], each);
                if let Some((last_from, last_to)) = last_character.replace((from, to))
                    && last_to == from
                {
                    each(&text[last_from..to]);
                }
                each(character);
                pending = to;
            }
        }
        if_word(&text[pending..end], each);
    }
}

fn if_word<'t>(segment: &'t str, each: &mut dyn FnMut(&'t str)) {
    if segment.chars().any(char::is_alphanumeric) {
        // A stray vowel sign clings to the space before it.
        each(segment.trim_start());
    }
}

/// Characters that annex 29 keeps inside a word, where they would hide it from a search: the colon of `error:timeout`
/// in any of its forms, and the narrow no-break space that French puts before `?` and `»`.
fn always_ends_a_word(character: char) -> bool {
    matches!(character, ':' | '\u{FE13}' | '\u{FE55}' | '\u{FF1A}' | '\u{202F}')
}

/// Whether a letter is of a script in which spaces do not set words apart from each other or from their particles.
fn is_unspaced(character: char) -> bool {
    matches!(character,
        '\u{0E00}'..='\u{0EFF}' // Thai, Lao
        | '\u{1000}'..='\u{109F}' // Myanmar
        | '\u{1100}'..='\u{11FF}' // Hangul jamo
        | '\u{1780}'..='\u{17FF}' // Khmer
        | '\u{3005}'..='\u{3007}' // ideographic repeat mark and zero
        | '\u{3040}'..='\u{31FF}' // kana, bopomofo, more jamo
        | '\u{3400}'..='\u{9FFF}' // Han
        | '\u{AC00}'..='\u{D7FF}' // Hangul
        | '\u{F900}'..='\u{FAFF}' // Han, compatibility forms
        | '\u{FF66}'..='\u{FFDC}' // half-width kana and jamo
        | '\u{20000}'..='\u{3FFFF}' // Han, rare
    ) && character.is_alphabetic()
}
