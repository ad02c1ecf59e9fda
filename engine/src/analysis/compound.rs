//! Compound tokens: names, paths, addresses and versions, and the parts that they are also found by.
//!
//! `src/myFile.rs` is one token. Its words are `src` and `myFile.rs`, the segments of the second are `myFile` and
//! `rs`, and the subwords of `myFile` are `my` and `File`.

use unicode_normalization::UnicodeNormalization;
use unicode_segmentation::UnicodeSegmentation;

use super::words::{self, is_emoji, is_unspaced, range_in};

/// A longer compound is found by its parts alone.
const LONGEST_WHOLE: usize = 200;
/// The shortest text that is taken for Base64.
const SHORTEST_ENCODED: usize = 24;

/// What a stretch of a token is. A token gives its wholes, then each word followed by what is within it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// Several words or segments together. It takes no position.
    Whole,
    /// A word by Unicode's rules. It counts towards the row's length, and is a term through what follows it.
    Word,
    /// What stands between dots and underscores. It takes a position.
    Segment,
    /// A part of the segment before it. It takes a position, which phrases may pass over.
    Subword,
}

/// Calls `each` with the tokens of `text`: its words, joined where punctuation alone stands between them.
#[inline]
pub(super) fn tokens<'t>(text: &'t str, each: &mut impl FnMut(&'t str)) {
    let mut held = 0..0;
    words::with_symbols(text, &mut |word| {
        let next = range_in(text, word);
        let gap = text.as_bytes().get(held.end..next.start).unwrap_or_default();
        let connects = matches!(gap, [b'.' | b'/' | b'\\' | b'@' | b':' | b'-' | b'+'] | b"::" | b"://" | b":\\");
        if connects && !held.is_empty() && !stands_alone(word) && !stands_alone(&text[held.clone()]) {
            held.end = next.end;
        } else {
            let done = std::mem::replace(&mut held, next);
            if !done.is_empty() {
                each(&text[done]);
            }
        }
    });
    if !held.is_empty() {
        each(&text[held]);
    }
}

fn stands_alone(word: &str) -> bool {
    word.starts_with(|first: char| !first.is_ascii() && (is_unspaced(first) || is_emoji(first)))
}

/// Calls `each` with the parts of a token.
pub(super) fn parts<'t>(token: &'t str, each: &mut dyn FnMut(Part, &'t str)) {
    let is_plain = token.starts_with(char::is_alphanumeric)
        && token.chars().skip(1).all(|it| it.is_alphabetic() && !it.is_uppercase());
    if is_plain || stands_alone(token) || is_encoded(token) {
        each(Part::Word, token);
        return each(Part::Segment, token);
    }
    if let Some(encoded) = token.split(['.', ':', '\\', '@']).map(without_folders).find(|stretch| is_encoded(stretch)) {
        return around_encoded(token, encoded, each);
    }
    let mut all = Vec::new();
    words::with_symbols(token, &mut |word| all.push(word));
    let is_name = all.len() > 1 && !is_prose(token, &all);
    if is_name && token.len() <= LONGEST_WHOLE {
        each(Part::Whole, token);
        // The host of an address, or the file of a path.
        for name in token.split(['/', '\\', '@', ':']) {
            let is_new = name.len() < token.len() && !all.contains(&name);
            if is_new && name.contains(['.', '_']) {
                each(Part::Whole, name);
            }
        }
    }
    all.into_iter().for_each(|word| parts_of_word(word, is_name, each));
}

/// The parts of a token that holds Base64, from the `first` such stretch on: an address, a key or a JSON web token.
fn around_encoded<'t>(token: &'t str, first: &'t str, each: &mut dyn FnMut(Part, &'t str)) {
    let others = token[range_in(token, first).end..].split(['.', ':', '\\', '@']).map(without_folders);
    let mut done = 0;
    for encoded in
        [first].into_iter().chain(others.filter(|stretch| is_encoded(stretch))).chain([&token[token.len()..]])
    {
        let place = range_in(token, encoded);
        let between = token[done..place.start].trim_matches(['.', ':', '\\', '@', '/']);
        [between, encoded].into_iter().filter(|part| !part.is_empty()).for_each(|part| parts(part, each));
        done = place.end;
    }
}

/// `stretch` without the names in lower case that slashes end at its start.
fn without_folders(stretch: &str) -> &str {
    let lower = stretch.find(|it: char| !it.is_ascii_lowercase() && it != '/').unwrap_or(0);
    stretch[..lower].rfind('/').map_or(stretch, |slash| &stretch[slash + 1..])
}

/// Whether the punctuation between `words` is that of ordinary writing: `well-known`, `error:timeout`, `and/or`.
fn is_prose(token: &str, words: &[&str]) -> bool {
    let is_number = |word: &&str| word.starts_with(|first: char| first.is_ascii_digit());
    let has_name = token.contains(['.', '_']) && !words.iter().filter(|word| word.contains('.')).all(is_number);
    let gaps = words.windows(2).map(|pair| &token[range_in(token, pair[0]).end..range_in(token, pair[1]).start]);
    let mut slashes = 0;
    for gap in gaps {
        match gap {
            "-" | ":" | "+" => {}
            "/" => slashes += 1,
            _ => return false,
        }
    }
    slashes < 2 && !has_name && !token.contains('_') && token.matches('.').count() < 2
}

fn parts_of_word<'t>(word: &'t str, in_name: bool, each: &mut dyn FnMut(Part, &'t str)) {
    each(Part::Word, word);
    let bare = word.trim_end_matches(['+', '#']);
    if !word.contains(['.', '_']) || is_decimal(word) || is_initialism(word) {
        each(Part::Segment, word);
        return match around_number(word).filter(|_| in_name) {
            _ if bare.len() < word.len() => each(Part::Subword, bare),
            Some(cuts) => cuts.into_iter().for_each(|part| each(Part::Subword, part)),
            None => subwords(word, each),
        };
    }
    each(Part::Whole, word);
    let names = word.split('.').filter(|name| name.len() < word.len() && name.contains('_'));
    names.chain(versions(word)).for_each(|name| each(Part::Whole, name));
    for segment in bare.split(['.', '_']).filter(|segment| segment.chars().any(char::is_alphanumeric)) {
        each(Part::Segment, segment);
        let name = segment.trim_end_matches(|last: char| last.is_ascii_digit());
        let after = &word.as_bytes()[range_in(word, segment).end..];
        if matches!(after, [b'.', b'0'..=b'9', ..]) && (1..segment.len()).contains(&name.len()) {
            // The name before a version, as in `python3.11`.
            each(Part::Subword, name);
            each(Part::Subword, &segment[name.len()..]);
        } else if let Some(cuts) = around_number(segment) {
            cuts.into_iter().for_each(|part| each(Part::Subword, part));
        } else {
            subwords(segment, each);
        }
    }
}

/// The word and the number of `report2024` or `2024budget`. A short word, or one that may be hexadecimal, is none.
fn around_number(segment: &str) -> Option<[&str; 2]> {
    let starts_with_digit = segment.starts_with(|first: char| first.is_ascii_digit());
    let (head, tail) = segment.split_at(segment.find(|it: char| it.is_ascii_digit() != starts_with_digit)?);
    let (word, number) = if starts_with_digit { (tail, head) } else { (head, tail) };
    let is_word = letters(word) >= 4
        && !word.chars().skip(1).any(|it| it.is_uppercase() || it.is_ascii_digit())
        && !word.bytes().all(|byte| byte.is_ascii_hexdigit());
    (is_word && number.bytes().all(|byte| byte.is_ascii_digit())).then_some([head, tail])
}

/// The word after one or two letters and an apostrophe, as in `O'Brien` and `b'username'`.
pub(super) fn after_apostrophe(segment: &str) -> Option<&str> {
    let (head, tail) = segment.split_once(['\'', '’'])?;
    let is_word = letters(tail) >= 3 && !tail.chars().skip(1).any(char::is_uppercase);
    (is_word && (1..=2).contains(&letters(head))).then_some(tail)
}

/// `3.14` and `0.5mg`.
fn is_decimal(word: &str) -> bool {
    let whole = word.split('.').next().unwrap_or(word);
    whole.bytes().all(|byte| byte.is_ascii_digit() || byte == b',')
        && word.matches('.').count() == 1
        && !word.contains('_')
}

/// `e.g` and `U.S.A`.
fn is_initialism(word: &str) -> bool {
    let is_letter = |piece: &str| piece.starts_with(char::is_alphabetic) && letters(piece) == 1;
    !word.contains('_') && word.split('\'').next().unwrap_or(word).split('.').all(is_letter)
}

/// The beginnings of the version in a word: `1.2` and `1.2.3` for `v1.2.3`.
fn versions(word: &str) -> impl Iterator<Item = &str> {
    let numbers = word.split(|character: char| !character.is_ascii_digit() && character != '.');
    let version = numbers.map(|number| number.trim_matches('.')).find(|number| number.contains('.')).unwrap_or("");
    let ends = version.match_indices('.').map(|(at, _)| at).chain([version.len()]).skip(1).take(3);
    ends.map(move |end| &version[..end]).filter(move |start| start.len() < word.len())
}

/// The parts of a `camelCase` segment, unless there is only one, or they are too short to be words.
fn subwords<'t>(segment: &'t str, each: &mut dyn FnMut(Part, &'t str)) {
    if !segment.chars().skip(1).any(char::is_uppercase) {
        return;
    }
    let cuts = case_changes(segment);
    let (pieces, length) = (cuts.len() + digit_changes(segment) + 1, letters(segment));
    if cuts.is_empty() || length <= 2 || (pieces > 3 && 2 * length < 5 * pieces) || length > LONGEST_WHOLE {
        return;
    }
    let mut start = 0;
    for end in cuts.into_iter().chain([segment.len()]) {
        each(Part::Subword, &segment[start..end]);
        start = end;
    }
}

/// Where the parts of `parseHTTPHeader` and `base64Encode` start. The `s` of `URLs` starts none.
fn case_changes(text: &str) -> Vec<usize> {
    let shown: Vec<_> =
        characters(text).filter(|(_, it)| it.is_alphanumeric() || it.is_ascii() || *it == '’').collect();
    let is_lower = |index: usize| shown.get(index).is_some_and(|(_, it)| it.is_lowercase());
    let starts_part = |&index: &usize| {
        let (before, is_plural) = (shown[index - 1].1, shown.get(index + 1).is_some_and(|(_, it)| *it == 's'));
        let starts_word = is_lower(index + 1) && (!is_plural || is_lower(index + 2));
        shown[index].1.is_uppercase() && (before.is_lowercase() || (before.is_alphanumeric() && starts_word))
    };
    (1..shown.len()).filter(starts_part).map(|index| shown[index].0).collect()
}

fn digit_changes(text: &str) -> usize {
    text.as_bytes().windows(2).filter(|pair| pair[0].is_ascii_alphabetic() && pair[1].is_ascii_digit()).count()
}

fn letters(text: &str) -> usize {
    characters(text).filter(|(_, character)| character.is_alphanumeric()).count()
}

/// The characters of a text as a reader sees them, so that composing it changes nothing.
fn characters(text: &str) -> impl Iterator<Item = (usize, char)> {
    let (plain, other) = if text.is_ascii() { (text, "") } else { ("", text) };
    plain.char_indices().chain(other.grapheme_indices(true).filter_map(|(at, it)| Some((at, it.nfc().next()?))))
}

/// Whether a token is Base64 or the like: case and digits change far more often than in a name, and little of it
/// could be a word.
fn is_encoded(token: &str) -> bool {
    let bytes = token.as_bytes();
    if bytes.len() < SHORTEST_ENCODED
        || !bytes.iter().all(|byte| byte.is_ascii_alphanumeric() || b"+/-_".contains(byte))
    {
        return false;
    }
    let pairs = |fits: fn(&u8, &u8) -> bool| bytes.windows(2).filter(|pair| fits(&pair[0], &pair[1])).count();
    let humps = pairs(|left, right| left.is_ascii_lowercase() && right.is_ascii_uppercase());
    let digits = pairs(|left, right| left.is_ascii_digit() != right.is_ascii_digit());
    let capitals = pairs(|left, right| left.is_ascii_uppercase() && right.is_ascii_uppercase());
    let in_words: usize = bytes.split(|byte| !byte.is_ascii_lowercase()).map(<[u8]>::len).filter(|&run| run >= 3).sum();
    let changes_often = 20 * humps >= bytes.len() && 5 * (humps + digits) >= bytes.len();
    // One character in 32 of Base64 is a slash or the like, and few short ones have eight letters of one case in a row.
    let separators = bytes.iter().filter(|byte| b"/-_".contains(byte)).count();
    let longest = bytes.split(|byte| !byte.is_ascii_lowercase()).map(<[u8]>::len).max().unwrap_or(0);
    let is_name = separators >= 4.max(bytes.len() / 9) || longest >= 8 && bytes.len() < 2 * SHORTEST_ENCODED;
    !is_name && changes_often && digits > 0 && capitals > 0 && 2 * in_words < bytes.len()
}
