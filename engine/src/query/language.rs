//! The query language, by recursive descent.
//!
//! ```text
//! sequence = { either }
//! either   = both { "OR" both }
//! both     = signed { "AND" signed }
//! signed   = { "+" | "-" | "NOT" } [ column ":" ] atom [ "^" number ]
//! atom     = word [ "~" [ number ] ] | phrase [ "~" number ] | "(" sequence ")"
//! ```
//!
//! A `*` is part of its word or phrase.
//!
//! Only parentheses recurse, so their limit bounds the stack here and in all that walks the tree.

use super::clause::ClauseBuilder;
use super::lexer::{Lexer, Token, TokenKind, syntax_error};
use super::typed::Starred;
use super::{Field, MinMatch, Query, stems};
use crate::limits::{PHRASE_SLOP, QUERY_DEPTH};
use crate::{Error, Result};

/// The largest boost of a term, with those of its groups multiplied in.
const MAX_BOOST: f64 = 1e6;
const MAX_EDITS: f64 = 2.0;

/// Clauses side by side. An optional clause that has no terms keeps its place, for its weight.
#[derive(Default)]
pub(super) struct Sequence {
    pub must: Vec<Query>,
    pub should: Vec<Option<Query>>,
    pub must_not: Vec<Query>,
}

impl Sequence {
    /// The clauses as one query, unless none has any terms.
    pub fn into_query(self, min_match: Option<MinMatch>) -> Option<Query> {
        let Self { mut must, should, must_not } = self;
        let mut should: Vec<_> = should.into_iter().flatten().collect();
        if must_not.is_empty() && must.len() + should.len() <= 1 && min_match.is_none() {
            return must.pop().or(should.pop());
        }
        let least = usize::from(must.is_empty() && (!should.is_empty() || must_not.is_empty()));
        let min_should = min_match.map_or(least, |wanted| wanted.of(should.len()).max(least));
        Some(Query::Bool { must, should, must_not, min_should })
    }

    /// Whether no clause has any terms.
    pub fn is_empty(&self) -> bool {
        self.must.is_empty() && self.must_not.is_empty() && self.should.iter().all(Option::is_none)
    }

    fn push(&mut self, Clause { sign, query }: Clause) {
        match sign {
            Sign::Optional => self.should.push(query),
            Sign::Required => self.must.extend(query),
            Sign::Excluded => self.must_not.extend(query),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Sign {
    Optional,
    Required,
    Excluded,
}

struct Clause {
    sign: Sign,
    query: Option<Query>,
}

/// Parses a whole query into its outermost clauses.
pub(super) fn parse(text: &str, field: Field, builder: ClauseBuilder) -> Result<Sequence> {
    let mut lexer = Lexer::new(text);
    let mut parser = Parser { next: lexer.token()?, lexer, builder, depth: 0 };
    let sequence = parser.sequence(field)?;
    match parser.next.kind {
        TokenKind::End => Ok(sequence),
        _ => Err(syntax_error(parser.next.position, "this ')' closes nothing")),
    }
}

struct Parser<'a> {
    lexer: Lexer<'a>,
    next: Token,
    builder: ClauseBuilder<'a>,
    depth: usize,
}

impl Parser<'_> {
    fn sequence(&mut self, field: Field) -> Result<Sequence> {
        let mut sequence = Sequence::default();
        while !matches!(self.next.kind, TokenKind::Close | TokenKind::End) {
            sequence.push(self.either(field)?);
        }
        Ok(sequence)
    }

    fn either(&mut self, field: Field) -> Result<Clause> {
        self.joined(&TokenKind::Or, field, Self::both, |Clause { sign, query }| {
            let negate = |query| Query::Bool { must: vec![], should: vec![], must_not: vec![query], min_should: 0 };
            Clause { sign: Sign::Optional, query: if sign == Sign::Excluded { query.map(negate) } else { query } }
        })
    }

    fn both(&mut self, field: Field) -> Result<Clause> {
        self.joined(&TokenKind::And, field, Self::signed, |Clause { sign, query }| Clause {
            sign: if sign == Sign::Excluded { sign } else { Sign::Required },
            query,
        })
    }

    /// Operands with `operator` between them, each in the `role` that it gives them. A lone one keeps its sign.
    fn joined(
        &mut self,
        operator: &TokenKind,
        field: Field,
        operand: fn(&mut Self, Field) -> Result<Clause>,
        role: fn(Clause) -> Clause,
    ) -> Result<Clause> {
        let first = operand(self, field)?;
        if self.next.kind != *operator {
            return Ok(first);
        }
        let mut sequence = Sequence::default();
        sequence.push(role(first));
        while self.next.kind == *operator {
            self.advance()?;
            sequence.push(role(operand(self, field)?));
        }
        Ok(Clause { sign: Sign::Optional, query: sequence.into_query(None) })
    }

    fn signed(&mut self, mut field: Field) -> Result<Clause> {
        let mut sign = Sign::Optional;
        while matches!(self.next.kind, TokenKind::Plus | TokenKind::Minus | TokenKind::Not) {
            let negates = self.advance()?.kind != TokenKind::Plus;
            sign = if negates == (sign == Sign::Excluded) { Sign::Required } else { Sign::Excluded };
        }
        if let TokenKind::Column(name) = &self.next.kind {
            field = self.column(name)?;
            self.advance()?;
        }
        // An excluded stop word that dropped out would let in the very rows that it was to keep out.
        let keeps = self.builder.keeps_stop_words;
        self.builder.keeps_stop_words |= sign == Sign::Excluded && self.next.kind != TokenKind::Open;
        let mut query = self.atom(field)?;
        self.builder.keeps_stop_words = keeps;
        if let TokenKind::Boost(factor) = self.next.kind {
            let position = self.advance()?.position;
            if !query.as_mut().is_none_or(|query| boost(query, factor)) {
                return Err(syntax_error(position, format!("a boost must be above 0 and at most {MAX_BOOST}")));
            }
        }
        Ok(Clause { sign, query })
    }

    fn atom(&mut self, field: Field) -> Result<Option<Query>> {
        let Token { kind, position } = self.advance()?;
        match kind {
            TokenKind::Word(text) => self.word(&text, position, field),
            TokenKind::Phrase(text) => self.phrase(&text, position, field),
            TokenKind::Open => self.group(position, field),
            _ => Err(syntax_error(position, format!("expected a word, a phrase or '(', found {kind}"))),
        }
    }

    fn word(&mut self, word: &Starred, position: usize, field: Field) -> Result<Option<Query>> {
        let edits = self.tilde(MAX_EDITS, "a fuzzy word takes 0, 1 or 2 edits, as in owl~1")?.unwrap_or(0) as u8;
        let (builder, text) = (&mut self.builder, &word.text);
        let has_only_stems = !builder.analyzer(field).keeps_written_words();
        match (edits, &word.stars[..]) {
            (0, &[star]) if has_only_stems && star + 1 == text.len() => stems::prefix(builder, &text[..star], field),
            (0, _) => builder.word(word, field),
            (_, []) if has_only_stems => stems::fuzzy(builder, text, edits, field),
            (_, []) => builder.fuzzy(text, edits, field),
            _ => Err(syntax_error(position, "a word takes either '*' or '~', not both")),
        }
    }

    fn phrase(&mut self, text: &Starred, position: usize, field: Field) -> Result<Option<Query>> {
        let slop = self.tilde(f64::MAX, "slop must be a whole number, as in \"barn owl\"~2")?.unwrap_or(0);
        PHRASE_SLOP.check(slop as usize)?;
        self.builder.phrase(text, slop, field).map_err(|error| match error {
            Error::Invalid(problem) => syntax_error(position, problem),
            other => other,
        })
    }

    fn group(&mut self, opened: usize, field: Field) -> Result<Option<Query>> {
        self.depth += 1;
        QUERY_DEPTH.check(self.depth)?;
        let sequence = self.sequence(field)?;
        self.depth -= 1;
        match self.advance()?.kind {
            TokenKind::Close => Ok(sequence.into_query(None)),
            _ => Err(syntax_error(opened, "this '(' is never closed")),
        }
    }

    /// The whole number after a `~`, if one comes next. A bare `~` means 2.
    fn tilde(&mut self, most: f64, rule: &str) -> Result<Option<u32>> {
        let TokenKind::Tilde(number) = self.next.kind else { return Ok(None) };
        let (number, position) = (number.unwrap_or(MAX_EDITS), self.advance()?.position);
        if number.fract() == 0.0 && number <= most {
            Ok(Some(number as u32))
        } else {
            Err(syntax_error(position, rule))
        }
    }

    fn column(&self, name: &str) -> Result<Field> {
        let table = self.builder.table;
        table.field_of(name).ok_or_else(|| {
            let known = table.searchable_columns();
            let (name, known) = (name.escape_debug(), known.join(", "));
            let problem = format!("'{name}' is not a text column: expected one of {known}, or \\: for a plain colon");
            syntax_error(self.next.position, problem)
        })
    }

    fn advance(&mut self) -> Result<Token> {
        Ok(std::mem::replace(&mut self.next, self.lexer.token()?))
    }
}

/// Multiplies the boosts of the scoring terms, and says whether all stay in range.
fn boost(query: &mut Query, factor: f64) -> bool {
    let mut in_range = true;
    query.change_boosts(&mut |boost| {
        *boost *= factor;
        in_range &= *boost > 0.0 && *boost <= MAX_BOOST;
    });
    in_range
}
