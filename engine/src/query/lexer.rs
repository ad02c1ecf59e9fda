//! The tokens of the query language.

use std::fmt;

use super::typed::Starred;
use crate::{Error, Result};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum TokenKind {
    Word(Starred),
    Phrase(Starred),
    /// A word or a quoted name, with its colon.
    Column(String),
    /// `~`, with the number after it, if any.
    Tilde(Option<f64>),
    /// `^`, with the number after it.
    Boost(f64),
    Open,
    Close,
    Plus,
    Minus,
    And,
    Or,
    Not,
    End,
}

impl fmt::Display for TokenKind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Word(_) => "a word",

            Self::Phrase(_) => "a phrase",
            Self::Column(_) => "a column's name",
            Self::Tilde(_) => "'~'",
            Self::Boost(_) => "'^'",
            Self::Open => "'('",
            Self::Close => "')'",
            Self::Plus => "'+'",
            Self::Minus => "'-'",
            Self::And => "AND",
            Self::Or => "OR",
            Self::Not => "NOT",
            Self::End => "the end of the query",
        })
    }
}

pub(super) struct Token {
    pub kind: TokenKind,
    /// Where it starts, in characters from 1.
    pub position: usize,
}

pub(super) fn syntax_error(position: usize, problem: impl Into<String>) -> Error {
    Error::Syntax { position, problem: problem.into() }
}

pub(super) struct Lexer<'t> {
    rest: std::str::Chars<'t>,
    /// Of the next character.
    position: usize,
}

impl<'t> Lexer<'t> {
    pub fn new(text: &'t str) -> Self {
        Self { rest: text.chars(), position: 1 }
    }

    /// The next token, and [`TokenKind::End`] ever after the last.
    pub fn token(&mut self) -> Result<Token> {
        loop {
            while self.take_if(char::is_whitespace).is_some() {}
            let position = self.position;
            let kind = match self.take_if(|next| is_special(next) || matches!(next, '+' | '-')) {
                None if self.peek().is_none() => TokenKind::End,
                None => self.word()?,
                Some('(') => TokenKind::Open,
                Some(')') => TokenKind::Close,
                // A dash between spaces is punctuation, and must not exclude the next word.
                Some('+' | '-') if self.peek().is_some_and(char::is_whitespace) => continue,
                Some('+') => TokenKind::Plus,
                Some('-') => TokenKind::Minus,
                Some('~') => TokenKind::Tilde(self.number()?),
                Some('^') => TokenKind::Boost(
                    self.number()?.ok_or_else(|| syntax_error(position, "expected a number after '^'"))?,
                ),

                Some(':') => return Err(syntax_error(position, "':' must follow a column's name, as in title:owl")),
                Some(_quote) => self.quoted(position)?,
            };
            return Ok(Token { kind, position });
        }
    }

    fn word(&mut self) -> Result<TokenKind> {
        let start = self.position;
        let word = self.text_until(ends_word)?;
        if self.take_if(|next| next == ':').is_some() {
            return Ok(TokenKind::Column(word.text));
        }
        if word.stars.len() == word.text.len() {
            return Err(syntax_error(start, "'*' must be part of a word, as in owl* or *owl"));
        }
        let escaped = self.position - start > word.text.chars().count();
        Ok(match word.text.as_str() {
            "AND" if !escaped => TokenKind::And,
            "OR" if !escaped => TokenKind::Or,
            "NOT" if !escaped => TokenKind::Not,
            _ => TokenKind::Word(word),
        })
    }

    fn quoted(&mut self, opened: usize) -> Result<TokenKind> {
        let text = self.text_until(is_quote)?;
        self.take_if(is_quote).ok_or_else(|| syntax_error(opened, "this quotation mark is never closed"))?;
        Ok(if self.take_if(|next| next == ':').is_some() {
            TokenKind::Column(text.text)
        } else {
            TokenKind::Phrase(text)
        })
    }

    /// Reads up to a character that `ends` the text and has no backslash before it.
    fn text_until(&mut self, ends: fn(char) -> bool) -> Result<Starred> {
        let (mut text, mut stars) = (String::new(), Vec::new());
        while let Some(mut next) = self.take_if(|next| !ends(next)) {
            if next == '*' {
                while self.take_if(|next| next == '*').is_some() {}
                stars.push(text.len());
            } else if next == '\\' {
                let backslash = self.position - 1;
                next =
                    self.take_if(|_| true).ok_or_else(|| syntax_error(backslash, "nothing follows the backslash"))?;
            }
            text.push(next);
        }
        Ok(Starred { text, stars })
    }

    fn number(&mut self) -> Result<Option<f64>> {
        let start = self.position;
        let text = self.text_until(ends_word)?.text;
        if text.is_empty() {
            return Ok(None);
        }
        let number = text.parse().ok().filter(|_| text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.'));
        number.map(Some).ok_or_else(|| syntax_error(start, "expected a number such as 2"))
    }

    fn peek(&self) -> Option<char> {
        self.rest.clone().next()
    }

    fn take_if(&mut self, wanted: impl Fn(char) -> bool) -> Option<char> {
        self.peek().filter(|&next| wanted(next))?;
        self.position += 1;
        self.rest.next()
    }
}

/// Word processors and phones curl quotation marks unasked.
fn is_quote(character: char) -> bool {
    matches!(character, '"' | '“' | '”')
}

fn is_special(character: char) -> bool {
    matches!(character, '(' | ')' | '^' | '~' | ':') || is_quote(character)
}

fn ends_word(character: char) -> bool {
    character.is_whitespace() || is_special(character)
}
