//! A table's synonyms. Only queries go through them, so changing them rebuilds nothing.

use std::str::FromStr;
use std::sync::{Arc, Mutex};

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::{Analyzer, Forms, Part};
use crate::{Error, Result, limits, lock};

/// Rules such as `tv, television` and `nyc => new york`, between semicolons or line breaks.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Synonyms(Arc<Rules>);

#[derive(Default)]
struct Rules {
    text: String,
    rules: Vec<Rule>,
    /// Made when a query first needs one.
    tables: Mutex<Vec<(Analyzer, Arc<SynonymTable>)>>,
}

/// Each of `from` also finds each of `to`.
struct Rule {
    from: Vec<String>,
    to: Arc<[String]>,
}

/// The rules under one analyzer.
#[derive(Default)]
pub(crate) struct SynonymTable {
    by_terms: HashMap<Vec<String>, Vec<Arc<[String]>>>,
    most_terms: usize,
}

impl Synonyms {
    /// The rules as they were written.
    pub fn text(&self) -> &str {
        &self.0.text
    }

    /// Whether there is no rule.
    pub fn is_empty(&self) -> bool {
        self.0.rules.is_empty()
    }

    /// The rules as `analyzer` reads them, if there are any.
    pub(crate) fn table(&self, analyzer: &Analyzer) -> Option<Arc<SynonymTable>> {
        let mut tables = (!self.is_empty()).then(|| lock(&self.0.tables))?;
        let place = tables.iter().position(|(own, _)| own == analyzer).unwrap_or_else(|| {
            let mut table = SynonymTable::default();
            for (from, to) in self.0.rules.iter().flat_map(|rule| rule.from.iter().map(|from| (from, &rule.to))) {
                let terms = terms_of(analyzer, from);
                table.most_terms = table.most_terms.max(terms.len());
                table.by_terms.entry(terms).or_default().push(Arc::clone(to));
            }
            tables.push((analyzer.clone(), Arc::new(table)));
            tables.len() - 1
        });
        Some(Arc::clone(&tables[place].1))
    }
}

impl SynonymTable {
    /// How many of the first `terms` the longest rule covers, and the texts of their other names.
    pub fn longest(&self, analyzer: &Analyzer, terms: &[String]) -> Option<(usize, Vec<&str>)> {
        (1..=self.most_terms.min(terms.len())).rev().find_map(|count| {
            let (typed, mut seen) = (&terms[..count], foldhash::HashSet::default());
            let names = self.by_terms.get(typed)?.iter().flat_map(|to| to.iter().map(String::as_str));
            let is_other =
                |name: &&str| Some(terms_of(analyzer, name)).is_some_and(|it| it != typed && seen.insert(it));
            Some((count, names.filter(is_other).collect()))
        })
    }
}

/// The terms that a query of `text` is compared by.
fn terms_of(analyzer: &Analyzer, text: &str) -> Vec<String> {
    let (mut terms, mut forms) = (Vec::new(), Forms::default());
    analyzer.query_tokens(text, |_, token| {
        analyzer.occurrences(token, &mut forms, |it| {
            terms.extend((it.part == Part::Segment).then(|| it.forms.term.clone()))
        });
    });
    terms
}

impl FromStr for Synonyms {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        limits::SYNONYM_BYTES.check(text.len())?;
        let lines = text.lines().filter(|line| !line.trim_start().starts_with('#'));
        let rules = lines.flat_map(|line| split(line, ";")).filter(|rule| !rule.is_empty()).map(parse_rule);
        Ok(Self(Arc::new(Rules { text: text.to_owned(), rules: rules.collect::<Result<_>>()?, ..Rules::default() })))
    }
}

fn parse_rule(rule: &str) -> Result<Rule> {
    let bad = |problem: &str| {
        let (shown, forms) = (&rule[..rule.floor_char_boundary(80)], "write 'tv, television' or 'nyc => new york'");
        Error::Invalid(format!("the synonym rule '{}' {problem}: {forms}", shown.escape_debug()))
    };
    let name = |name: &str| {
        limits::SYNONYM_WORDS.check(name.split_whitespace().count())?;
        let plain = name.replace("\\,", ",").replace("\\;", ";").replace("\\=>", "=>");
        if plain.is_empty() { Err(bad("has an empty name")) } else { Ok(plain) }
    };
    let names = |side: &str| {
        let names = split(side, ",");
        limits::SYNONYM_NAMES.check(names.len())?;
        names.into_iter().map(name).collect::<Result<Vec<_>>>()
    };
    match split(rule, "=>")[..] {
        [from, to] => Ok(Rule { from: names(from)?, to: names(to)?.into() }),
        [all] => match names(all)? {
            all if all.len() > 1 => Ok(Rule { to: all.as_slice().into(), from: all }),
            _ => Err(bad("has only one name")),
        },
        _ => Err(bad("has more than one =>")),
    }
}

/// The trimmed pieces of `text` between the separators that no backslash comes before.
fn split<'t>(text: &'t str, separator: &str) -> Vec<&'t str> {
    let ends = text.match_indices(separator).map(|(at, _)| at).filter(|&at| !text[..at].ends_with('\\'));
    let mut start = 0;
    ends.chain([text.len()]).map(|end| text[std::mem::replace(&mut start, end + separator.len())..end].trim()).collect()
}

impl TryFrom<String> for Synonyms {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Synonyms> for String {
    fn from(synonyms: Synonyms) -> Self {
        synonyms.text().to_owned()
    }
}

impl PartialEq for Synonyms {
    fn eq(&self, other: &Self) -> bool {
        self.text() == other.text()
    }
}

impl std::fmt::Debug for Synonyms {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.text().fmt(formatter)
    }
}
