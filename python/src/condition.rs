//! What must be known of a `where` before it goes into a statement.

use std::collections::HashMap;

use datafusion::error::DataFusionError;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer};
use pyo3::prelude::*;

use crate::errors::{self, InvalidInputError};

/// The condition with each `?` numbered, the number of its parameters, and whether it may hold a subquery.
///
/// Its brackets must pair up, so that it cannot reach beyond the pair that is put around it.
#[pyfunction]
pub fn read_condition(condition: &str) -> PyResult<(String, usize, bool)> {
    let mistake = |problem: &str| Err(InvalidInputError::new_err(format!("where: {problem}")));
    let tokens = Tokenizer::new(&GenericDialect, condition).tokenize_with_location();
    let tokens = tokens.map_err(|error| errors::to_python(DataFusionError::from(ParserError::from(error))))?;
    if tokens.iter().all(|token| matches!(token.token, Token::Whitespace(_))) {
        return mistake("the condition is empty");
    }
    let (mut anonymous, mut highest, mut depth, mut has_subquery) = (HashMap::new(), 0, 0_usize, false);
    for token in &tokens {
        match &token.token {
            Token::Placeholder(name) if name == "?" => _ = anonymous.insert(token.span.start, anonymous.len() + 1),
            Token::Placeholder(name) => match name.strip_prefix('$').and_then(|number| number.parse().ok()) {
                Some(number @ 1..) => highest = highest.max(number),
                _ => return mistake("write parameters as ? or as $1, $2, ..."),
            },
            Token::Word(word) => has_subquery |= matches!(word.keyword, Keyword::SELECT | Keyword::FROM),
            Token::LParen => depth += 1,
            Token::RParen if depth == 0 => return mistake("a bracket is closed that was never opened"),
            Token::RParen => depth -= 1,
            _ => {}
        }
    }
    if depth > 0 {
        return mistake("a bracket is never closed");
    }
    if highest > 0 && !anonymous.is_empty() {
        return mistake("write parameters as ? or as $1, $2, ..., but not both ways");
    }
    Ok((numbered(condition, &anonymous), anonymous.len().max(highest), has_subquery))
}

/// `text` with `$n` in place of the character at each of `places`. Printing the tokens would change their escapes.
fn numbered(text: &str, places: &HashMap<Location, usize>) -> String {
    let mut numbered = String::with_capacity(text.len());
    for (line, characters) in (1..).zip(text.split_inclusive('\n')) {
        for (column, character) in (1..).zip(characters.chars()) {
            match places.get(&Location { line, column }) {
                Some(number) => numbered += &format!(" ${number} "),
                None => numbered.push(character),
            }
        }
    }
    numbered
}
