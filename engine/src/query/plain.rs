//! Plain text: a clause for each word, which its compound, its other names and its near spellings also satisfy.

use foldhash::HashMap;

use super::clause::{ClauseBuilder, pattern, segments};
use super::pattern::{Role, WordSet};
use super::tree::Blend;
use super::typed::{Piece, Segment, Token, term_for};
use super::{Field, MinMatch, ParseOptions, Query};
use crate::Result;
use crate::analysis::{Forms, is_unspaced};
use crate::limits::PATTERN_BYTES;
use crate::schema::TableOptions;

/// The letters that a word must have for one typo, and for two.
const LETTERS_FOR_TYPOS: [usize; 2] = [4, 8];
/// A longer word is not something that a person typed.
const LONGEST_MISTYPED: usize = 64;
/// An unfinished word's score is shared between the words that start with it and the word as it stands.
const UNFINISHED_SHARE: f64 = 0.5;

pub(super) fn parse(text: &str, options: &ParseOptions, table: &TableOptions) -> Result<Query> {
    let mut builder = ClauseBuilder::new(table, false);
    let tokens = builder.read(text, &[], options.field)?;
    builder.keeps_stop_words =
        tokens.iter().all(|token| token.whole.is_none() && token.segments.iter().all(|it| it.piece.is_stop_word()));
    let is_typing = options.prefix && !text.ends_with(char::is_whitespace);
    let counts = !matches!(options.min_match, None | Some(MinMatch::Count(1)));
    let mut reader = Reader { builder, field: options.field, typos: options.typos, counts, clauses: Vec::new() };
    let mut names = reader.other_names(&tokens, is_typing)?.into_iter();
    for (place, token) in tokens.iter().enumerate() {
        reader.token(token, &mut names, is_typing && place + 1 == tokens.len())?;
    }
    let analyzer = reader.builder.analyzer(options.field);
    let inner = tokens.iter().flat_map(|token| {
        let share = 1.0 / token.inner.len() as f64;
        token
            .inner
            .iter()
            .map(move |it| Query::term(options.field, term_for(it, analyzer, Role::Clause)).boosted(share))
    });
    if !counts {
        return Ok(Query::any(reader.clauses.into_iter().map(|(_, clause)| clause).chain(inner).collect()));
    }
    let (should, inner) = (one_clause_a_term(reader.clauses), inner.collect::<Vec<_>>());
    let min_should = options.min_match.map_or(1, |least| least.of(should.len())).max(1);
    let words = Query::Bool { must: Vec::new(), should, must_not: Vec::new(), min_should };
    Ok(match inner.is_empty() {
        true => words,
        false => Query::Bool { must: vec![words], should: inner, must_not: Vec::new(), min_should: 0 },
    })
}

struct Reader<'a, 't> {
    builder: ClauseBuilder<'a>,
    field: Field,
    typos: bool,
    /// Whether `min_match` counts the clauses, so that a part of a word must not satisfy one.
    counts: bool,
    /// Each after the term of its word.
    clauses: Vec<(&'t str, Query)>,
}

impl<'t> Reader<'_, 't> {
    /// For each segment, the clauses of its other names. The words of a longer name share them.
    fn other_names(&mut self, tokens: &[Token], is_typing: bool) -> Result<Vec<Vec<Query>>> {
        let synonyms = self.builder.synonyms(tokens, self.field)?;
        let all: Vec<_> = segments(if synonyms.is_empty() { &[] } else { tokens }).collect();
        let mut others = vec![Vec::new(); all.len()];
        for synonym in synonyms {
            let is_clause = |&place: &usize| !all[place].piece.is_stop_word() || (is_typing && place + 1 == all.len());
            let mut places: Vec<_> = synonym.segments.clone().filter(is_clause).collect();
            if places.is_empty() {
                places.extend(synonym.segments);
            }
            for name in synonym.names.iter().filter_map(|name| self.builder.in_order(name, 0, self.field)) {
                let share = name.boosted(1.0 / places.len() as f64);
                places.iter().for_each(|&place| others[place].push(share.clone()));
            }
        }
        Ok(others)
    }

    /// The parts of a compound share the weight of one word, and each is satisfied by the whole.
    fn token(&mut self, token: &'t Token, names: &mut impl Iterator<Item = Vec<Query>>, is_last: bool) -> Result<()> {
        let start = self.clauses.len();
        for (place, segment) in token.segments.iter().enumerate() {
            let unfinished = is_last && place + 1 == token.segments.len();
            let clause = self.segment(segment, names.next().unwrap_or_default(), unfinished)?;
            self.clauses.extend(clause.map(|clause| (segment.piece.forms.term.as_str(), clause)));
        }
        let Some(whole) = &token.whole else { return Ok(()) };
        let (term, parts) = (whole.forms.term.as_str(), self.clauses.split_off(start));
        let Some(whole) = self.word(whole, Vec::new(), is_last)? else { return Ok(()) };
        let share = 1.0 / parts.len() as f64;
        self.clauses.extend(parts.is_empty().then(|| (term, whole.clone())));
        let either = |(term, part)| (term, Query::any(vec![whole.clone(), part]).boosted(share));
        self.clauses.extend(parts.into_iter().map(either));
        Ok(())
    }

    fn segment(&mut self, segment: &Segment, names: Vec<Query>, unfinished: bool) -> Result<Option<Query>> {
        let Segment { piece, subwords, .. } = segment;
        let Some(word) = self.word(piece, names, unfinished)? else { return Ok(None) };
        let others = self.other_spellings(&piece.forms, unfinished)?;
        let word = Query::blend(Blend::Spellings, word, others);
        let (analyzer, share) = (self.builder.analyzer(self.field), 1.0 / subwords.len().max(2) as f64);
        // A word with a letter stuck to it, as `iPhone` and `mRNA` are, is a name of its own and not a sum of words.
        let is_sum =
            subwords.len() == 1 || subwords.iter().filter(|forms| forms.folded.chars().count() > 1).count() > 1;
        let parts = subwords.iter().filter(|forms| is_sum && !forms.is_stop_word());
        let parts = parts.map(|forms| Query::term(self.field, term_for(forms, analyzer, Role::Clause)).boosted(share));
        let mut parts: Vec<_> = parts.collect();
        if self.counts {
            parts = Query::all(parts).filter(|_| subwords.len() > 1).into_iter().collect();
        }
        Ok(Some(if parts.is_empty() { word } else { Query::any([word].into_iter().chain(parts).collect()) }))
    }

    /// A word with its other `names`, unless it is a stop word that does not count.
    fn word(&mut self, piece: &Piece, names: Vec<Query>, unfinished: bool) -> Result<Option<Query>> {
        let counts = !piece.is_stop_word() || self.builder.keeps_stop_words || !names.is_empty();
        let word = counts.then(|| Query::term(self.field, piece.term(self.builder.analyzer(self.field), Role::Clause)));
        if !unfinished || piece.forms.folded.len() > PATTERN_BYTES.most {
            return Ok(word.map(|word| Query::blend(Blend::Synonyms, word, names)));
        }
        let starts = pattern(self.field, WordSet::starting(&piece.forms.folded));
        Ok(Some(Query::blend(Blend::Synonyms, starts, word.into_iter().chain(names)).boosted(UNFINISHED_SHARE)))
    }

    /// What else a word finds at a lower score, the nearest first.
    fn other_spellings(&mut self, forms: &Forms, unfinished: bool) -> Result<Vec<Query>> {
        let mut others = Vec::from_iter(self.builder.compounds(forms, self.field)?);
        let typos = if self.typos { typos_in(forms) } else { 0 };
        if typos > 0 {
            self.builder.count_pattern()?;
        }
        let (word, share) = (forms.word(), if unfinished { UNFINISHED_SHARE } else { 1.0 });
        let typo = |edits| WordSet::Typo { word: word.folded.into(), term: word.term.into(), edits, unfinished };
        others.extend((1..=typos).map(|edits| pattern(self.field, typo(edits)).boosted(share)));
        Ok(others)
    }
}

/// How many typos a word may have. Numbers and stop words have none.
pub(crate) fn typos_in(forms: &Forms) -> u8 {
    let letters = forms.folded.chars().filter(|&it| it.is_alphabetic() && !is_unspaced(it)).count();
    let is_typed = !forms.is_stop_word() && forms.folded.chars().count() <= LONGEST_MISTYPED;
    LETTERS_FOR_TYPOS.iter().filter(|&&least| is_typed && letters >= least).count() as u8
}

/// Gathers a term's repeats, so that they all score but count as one towards `min_match`.
fn one_clause_a_term(clauses: Vec<(&str, Query)>) -> Vec<Query> {
    let (mut places, mut repeats) = (HashMap::default(), Vec::<Vec<Query>>::new());
    for (term, clause) in clauses {
        let place = *places.entry(term).or_insert(repeats.len());
        repeats.resize_with(repeats.len().max(place + 1), Vec::new);
        repeats[place].push(clause);
    }
    repeats.into_iter().map(|mut all| if all.len() == 1 { all.remove(0) } else { Query::any(all) }).collect()
}
