//! Cutting SQL text into statements, at the semicolons that are not inside quotes or comments.

use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer};

#[derive(Debug, PartialEq)]
pub(super) struct Statement {
    /// The line of the script on which it starts.
    pub line: u64,
    pub text: String,
}

/// Text that arrives piece by piece, and leaves statement by statement.
#[derive(Default)]
pub(super) struct Script {
    pending: String,
    lines_before: u64,
}

impl Script {
    pub fn push(&mut self, text: &str) {
        self.pending += text;
    }

    /// Whether no statement has been started.
    pub fn is_empty(&self) -> bool {
        self.pending.is_empty()
    }

    /// Takes the statements that a semicolon has ended.
    pub fn complete(&mut self) -> Vec<Statement> {
        let mut tokens = Vec::new();
        // The tokens before an open quote or comment are kept, and the rest waits for more text.
        let unfinished =
            Tokenizer::new(&GenericDialect, &self.pending).tokenize_with_location_into_buf(&mut tokens).is_err();
        let mut offsets = Offsets { text: &self.pending, at: Location::new(1, 1), offset: 0 };
        let (mut statements, mut start) = (Vec::new(), None);
        for token in &tokens {
            match token.token {
                Token::Whitespace(_) => {}
                Token::SemiColon => statements.extend(start.take().map(|(line, start)| Statement {
                    line: self.lines_before + line,
                    text: self.pending[start..offsets.of(token.span.start)].to_owned(),
                })),
                _ => _ = start.get_or_insert_with(|| (token.span.start.line, offsets.of(token.span.start))),
            }
        }
        let taken = match start {
            Some((_, start)) => start,
            None if unfinished => tokens.last().map_or(0, |token| offsets.of(token.span.end)),
            None => self.pending.len(),
        };
        self.lines_before += self.pending.drain(..taken).filter(|&character| character == '\n').count() as u64;
        statements
    }

    /// Takes every statement, since the last needs no semicolon.
    pub fn finish(mut self) -> Vec<Statement> {
        let mut statements = self.complete();
        if !self.is_empty() {
            statements.push(Statement { line: self.lines_before + 1, text: self.pending });
        }
        statements
    }
}

/// Turns the tokenizer's lines and columns, in ascending order, into bytes.
struct Offsets<'a> {
    text: &'a str,
    at: Location,
    offset: usize,
}

impl Offsets<'_> {
    fn of(&mut self, location: Location) -> usize {
        while let Some(character) = self.text[self.offset..].chars().next().filter(|_| self.at < location) {
            self.offset += character.len_utf8();
            let Location { line, column } = self.at;
            self.at = if character == '\n' { Location::new(line + 1, 1) } else { Location::new(line, column + 1) };
        }
        self.offset
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "-- a; b\nSELECT 'é;''\n;';; /* ;\n */ SELECT \"a;b\"\n, $$;$$; -- end\nSELECT 3";

    fn expected() -> [Statement; 3] {
        [(2, "SELECT 'é;''\n;'"), (4, "SELECT \"a;b\"\n, $$;$$"), (6, "SELECT 3")]
            .map(|(line, text)| Statement { line, text: text.to_owned() })
    }

    #[test]
    fn semicolons_in_quotes_and_comments_end_nothing() {
        let mut script = Script::default();
        script.push(TEXT);
        assert_eq!(script.finish(), expected());
    }

    #[test]
    fn a_line_at_a_time_gives_the_same_statements() {
        let (mut script, mut statements) = (Script::default(), Vec::new());
        for line in TEXT.split_inclusive('\n') {
            script.push(line);
            statements.extend(script.complete());
        }
        statements.extend(script.finish());
        assert_eq!(statements, expected());
    }
}
