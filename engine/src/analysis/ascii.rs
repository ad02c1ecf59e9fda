//! Word breaks in ASCII text, 64 bytes at a time.
//!
//! Bytes are classified eight to a machine word and gathered into a bitmap, whose edges are the starts and ends of
//! words. That spares the mispredicted branch that a byte-by-byte loop pays for each word.

use crate::row_set::set_bits;

const ONES: u64 = 0x0101_0101_0101_0101;
const HIGH_BITS: u64 = ONES * 0x80;

/// Calls `each` with the pieces of ASCII `text` between white space.
#[inline]
pub(super) fn between_spaces<'t>(text: &'t str, each: &mut impl FnMut(&'t str)) {
    let is_word = |bytes| !(within(bytes, b'\t', b'\r') | within(bytes, b' ', b' '));
    runs(text.as_bytes(), is_word, |start, end| each(&text[start..end]));
}

/// Calls `each` with the words of ASCII `text`, by the rules of Unicode's annex 29, except that a colon ends a word.
#[inline]
pub(super) fn by_unicode_rules<'t>(text: &'t str, each: &mut impl FnMut(&'t str)) {
    let bytes = text.as_bytes();
    let is_word =
        |bytes| within(bytes | (ONES * 0x20), b'a', b'z') | within(bytes, b'0', b'9') | within(bytes, b'_', b'_');
    let mut continued = None;
    runs(bytes, is_word, |start, end| {
        let start = continued.take().unwrap_or(start);
        if end + 1 < bytes.len() && joins(bytes[end - 1], bytes[end], bytes[end + 1]) {
            continued = Some(start);
        } else if bytes[start..end].iter().any(|&byte| byte != b'_') {
            each(&text[start..end]);
        }
    });
}

/// Whether a mark stays inside a word, as in `don't`, `e.g` and `1,000`.
#[inline]
fn joins(before: u8, mark: u8, after: u8) -> bool {
    let letters = || before.is_ascii_alphabetic() && after.is_ascii_alphabetic();
    let digits = || before.is_ascii_digit() && after.is_ascii_digit();
    match mark {
        b'.' | b'\'' => letters() || digits(),
        b',' | b';' => digits(),
        _ => false,
    }
}

/// Sets the high bit of each of eight ASCII bytes that is in `low..=high`. No sum carries, since each is below 256.
#[inline]
fn within(bytes: u64, low: u8, high: u8) -> u64 {
    (bytes + ONES * u64::from(0x80 - low)) & !(bytes + ONES * u64::from(0x7f - high))
}

/// Calls `each` with the bounds of each longest run of bytes whose high bit `is_word` sets. It must not take spaces.
#[inline]
fn runs(bytes: &[u8], is_word: impl Fn(u64) -> u64, mut each: impl FnMut(usize, usize)) {
    let (blocks, rest) = bytes.as_chunks::<64>();
    // The padding ends the last run.
    let mut last = [b' '; 64];
    last[..rest.len()].copy_from_slice(rest);
    let mut open = None;
    for (index, block) in blocks.iter().chain([&last]).enumerate() {
        let mut inside = 0;
        for (lane, eight) in block.as_chunks::<8>().0.iter().enumerate() {
            let flags = (is_word(u64::from_le_bytes(*eight)) & HIGH_BITS) >> 7;
            inside |= (flags.wrapping_mul(0x0102_0408_1020_4080) >> 56) << (8 * lane);
        }
        let edges = inside ^ (inside << 1 | u64::from(open.is_some()));
        for edge in set_bits(edges).map(|bit| index * 64 + bit as usize) {
            match open.take() {
                Some(start) => each(start, edge),
                None => open = Some(edge),
            }
        }
    }
}
