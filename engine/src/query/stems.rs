//! Prefixes and fuzzy words in a table of revision 1, whose dictionary holds only stems.

use super::clause::ClauseBuilder;
use super::{Field, Query};
use crate::Result;
use crate::analysis::MAX_TERM_BYTES;

/// `text*`. `running*` also looks for `run`, which does not start with it.
pub(super) fn prefix(builder: &mut ClauseBuilder, text: &str, field: Field) -> Result<Option<Query>> {
    let analyzer = builder.analyzer(field);
    let words = words(builder, text, field)?;
    let Some((last, earlier)) = words.split_last() else { return Ok(None) };
    let mut parts: Vec<_> =
        earlier.iter().filter_map(|word| Some(Query::term(field, analyzer.term_of(word)?))).collect();
    let prefix = analyzer.fold(last);
    if !prefix.is_empty() {
        let stem = analyzer.term_of(last).filter(|stem| !stem.starts_with(&prefix));
        let starts = Query::Prefix { field, prefix, boost: 1.0 };
        parts.push(match stem {
            Some(stem) => Query::any(vec![starts, Query::term(field, stem)]),
            None => starts,
        });
    }
    Ok(Query::all(parts))
}

/// `text~distance`. A slip can mislead the stemmer, so both the stem and the word as typed are tried, each for half
/// the score.
pub(super) fn fuzzy(builder: &mut ClauseBuilder, text: &str, distance: u8, field: Field) -> Result<Option<Query>> {
    let analyzer = builder.analyzer(field);
    let near = |term, boost| Query::Fuzzy { field, term, distance, boost };
    let clause = |word| {
        let (stem, typed) = (analyzer.term_of(word)?, analyzer.fold(word));
        let misled = typed != stem && typed.len() <= MAX_TERM_BYTES;
        Some(if misled { Query::any(vec![near(stem, 0.5), near(typed, 0.5)]) } else { near(stem, 1.0) })
    };
    Ok(Query::all(words(builder, text, field)?.into_iter().filter_map(clause).collect()))
}

fn words<'t>(builder: &mut ClauseBuilder, text: &'t str, field: Field) -> Result<Vec<&'t str>> {
    let mut words = Vec::new();
    builder.analyzer(field).query_tokens(text, |_, word| words.push(word));
    builder.count_terms(words.len()).map(|()| words)
}
