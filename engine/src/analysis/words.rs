//! Cutting text into words.
//!
//! No word spans white space, so a text is cut there into ASCII stretches, which take the fast path, and the
//! stretches around other characters, which take the general one.

use std::ops::Range;

use unicode_segmentation::UnicodeSegmentation;

use super::ascii;

const ESCAPE: char = '\x1b';

/// Where `part`, a slice of `text`, lies in it.
#[inline]
pub(crate) fn range_in(text: &str, part: &str) -> Range<usize> {
    let start = part.as_ptr().addr() - text.as_ptr().addr();
    start..start + part.len()
}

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
pub(super) fn by_unicode_rules<'t>(mut text: &'t str, emoji: bool, each: &mut impl FnMut(&'t str)) {
    while !text.is_empty() {
        let (plain, other, rest) = next_stretches(text);
        ascii::by_unicode_rules(plain, each);
        other.split(always_ends_a_word).for_each(|piece| in_any_script(piece, emoji, each));
        text = rest;
    }
}

/// Like [`by_unicode_rules`], with emoji and the endings of `c++` and `c#`, and without a terminal's control codes.
#[inline]
pub(super) fn with_symbols<'t>(text: &'t str, each: &mut impl FnMut(&'t str)) {
    for (index, piece) in text.split(ESCAPE).enumerate() {
        let piece = if index == 0 { piece } else { after_control_code(piece) };
        by_unicode_rules(piece, true, &mut |word| {
            let Range { start, end } = range_in(piece, word);
            let is_last = |length: usize| {
                !piece[end + length..].starts_with(|next: char| next.is_alphabetic() && !is_unspaced(next))
            };
            let ending = match &piece.as_bytes()[end..] {
                [b'+', b'+', ..] if is_last(2) => 2,
                [b'#', ..] if word.len() == 1 && is_last(1) => 1,
                _ => return each(word),
            };
            let is_name = word.bytes().all(|byte| byte.is_ascii_alphabetic());
            each(if is_name { &piece[start..end + ending] } else { word });
        });
    }
}

/// What follows the control code of ECMA-48 that `text`, which comes after an escape character, starts with.
fn after_control_code(text: &str) -> &str {
    let (parameters, ends) = match text.as_bytes() {
        [b'[', ..] => (text[1..].trim_start_matches(|next| matches!(next, ' '..='?')), '@'..='~'),
        [b'(' | b')', ..] => (&text[1..], '0'..='B'),
        _ => return text,
    };
    parameters.strip_prefix(|last| ends.contains(&last)).unwrap_or(text)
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
fn in_any_script<'t>(text: &'t str, emoji: bool, each: &mut dyn FnMut(&'t str)) {
    let mut last_character = None;
    for (start, segment) in text.split_word_bound_indices() {
        let end = start + segment.len();
        let mut pending = start;
        if emoji && segment.starts_with(is_emoji) {
            each(segment);
            continue;
        }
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

/// Pictographs, dingbats and the letters of flags. Signs of ordinary writing, such as `©` and `→`, are not among them.
pub(super) fn is_emoji(character: char) -> bool {
    matches!(character,
        '\u{231A}' | '\u{231B}' | '\u{23E9}'..='\u{23FA}' | '\u{2600}'..='\u{2767}' | '\u{2795}'..='\u{2797}'
        | '\u{27A1}' | '\u{2B05}'..='\u{2B07}' | '\u{2B1B}' | '\u{2B1C}' | '\u{2B50}' | '\u{2B55}' | '\u{1F004}'
        | '\u{1F0CF}' | '\u{1F18E}'..='\u{1F19A}' | '\u{1F1E6}'..='\u{1F1FF}' | '\u{1F300}'..='\u{1FAFF}'
    )
}

/// Whether a letter is of a script in which spaces do not set words apart from each other or from their particles.
pub(crate) fn is_unspaced(character: char) -> bool {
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
