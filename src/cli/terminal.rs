//! Writing other people's text to a terminal.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, Write};

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// Whether a terminal would obey the character, or reorder the text around it, instead of showing it.
fn is_harmful(character: char) -> bool {
    let reorders = matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    reorders || character.is_control() && !matches!(character, '\n' | '\t')
}

/// `text` with its control characters spelt out, other than tabs and line ends. JSON stays valid.
pub(super) fn harmless(text: &str) -> Cow<'_, str> {
    if !text.contains(is_harmful) {
        return Cow::Borrowed(text);
    }
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if is_harmful(character) {
            safe += &format!("\\u{:04x}", u32::from(character));
        } else {
            safe.push(character);
        }
    }
    Cow::Owned(safe)
}

/// `text` made harmless, on one line, and cut to `width` columns.
pub(super) fn label(text: &str, width: usize) -> String {
    let line = harmless(&text.split_whitespace().collect::<Vec<_>>().join(" ")).into_owned();
    if line.width() <= width { line } else { format!("{}…", &line[..fitting(&line, width.saturating_sub(1))]) }
}

/// The bytes at the start of `text` that fit in `width` columns: one character at least.
fn fitting(text: &str, width: usize) -> usize {
    let mut used = 0;
    let overflows = |&(start, character): &(usize, char)| {
        used += character.width().unwrap_or(0);
        used > width && start > 0
    };
    text.char_indices().find(overflows).map_or(text.len(), |(start, _)| start)
}

/// A line cut into pieces of at most `width` columns, after spaces where it has them. No byte is left out.
pub(super) fn wrap(mut line: &str, width: usize) -> Vec<&str> {
    let mut pieces = Vec::new();
    loop {
        let fits = fitting(line, width);
        if fits == line.len() {
            pieces.push(line);
            return pieces;
        }
        let (piece, rest) = line.split_at(line[..fits].rfind(' ').map_or(fits, |space| space + 1));
        pieces.push(piece);
        line = rest;
    }
}

/// The spaces that fill `text` out to `width` columns.
pub(super) fn padding(text: &str, width: usize) -> String {
    " ".repeat(width.saturating_sub(text.width()))
}

/// The columns of standard output, if it is a terminal.
pub(super) fn width() -> Option<usize> {
    let terminal = console::Term::stdout();
    terminal.is_term().then(|| usize::from(terminal.size().1))
}

/// Writes a message to standard error. With nobody there to read it, there is nobody to tell of that either.
pub(super) fn say(message: impl Display) {
    _ = writeln!(io::stderr(), "{}", harmless(&message.to_string()));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_are_spelt_out() {
        assert_eq!(harmless("a\x1b[2J\u{9b}\r\u{202e}\tb\n"), "a\\u001b[2J\\u009b\\u000d\\u202e\tb\n");
    }

    #[test]
    fn wide_characters_count_twice() {
        assert_eq!(wrap("an owl 数据库数据库", 8), ["an owl ", "数据库数", "据库"]);
        assert_eq!(wrap("数据", 1), ["数", "据"]);
        assert_eq!(label("an\n owl 数据库", 10), "an owl 数…");
    }
}
