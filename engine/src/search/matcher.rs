//! Evaluating a query's tree on one row, one list of rows, or one window after another.

use std::ops::Range;

use super::Marks;
use super::bulk::{retain_phrase, subtract};
use super::expand::Patterns;
use crate::Result;
use crate::analysis::term::SUBWORD;
use crate::postings::{Cursor, List, Starts};
use crate::query::{Field, Query, WHOLE_TEXT, phrase_occurs};
use crate::table::Snapshot;

/// Tells which of a segment's rows match a query. It knows nothing of deleted rows.
pub struct Matcher<'a> {
    root: Node<'a>,
    moves: u64,
    probed: u64,
    starts: Starts,
}

impl<'a> Matcher<'a> {
    pub(super) fn new(
        snapshot: &'a Snapshot,
        query: &'a Query,
        patterns: &'a Patterns,
        segment: usize,
        holds_required_terms: bool,
    ) -> Result<Self> {
        let builder = Builder { snapshot, patterns, segment, fields: snapshot.options().field_count() };
        let mut root = builder.node(query)?;
        if let (Node::Bool { must, .. }, true) = (&mut root, holds_required_terms) {
            must.retain(|node| !matches!(node, Node::Term(_)));
        }
        Ok(Self { root, moves: 0, probed: 0, starts: Starts::default() })
    }

    /// Whether a row of the segment matches. Rows must not go backward.
    #[inline]
    pub fn matches(&mut self, row: u32) -> bool {
        self.root.matches(row, &mut self.moves)
    }

    /// Keeps those of the ascending `rows` that match, a clause at a time. Later calls must be about later rows.
    pub(crate) fn retain(&mut self, rows: &mut Vec<u32>) {
        self.probed += rows.len() as u64;
        self.root.retain(rows, &mut self.starts);
    }

    /// Which of some `rows` within one window match; the window's other bits mean nothing. Later calls of either
    /// kind must be about later rows.
    pub(crate) fn mark(&mut self, rows: &Range<u32>) -> Marks {
        self.root.mark(rows)
    }

    /// The postings in the blocks that its cursors have entered, and one for each row of a list.
    pub(crate) fn postings_decoded(&self) -> u64 {
        self.root.postings_decoded() + self.probed
    }

    /// How many times a cursor has moved.
    pub fn moves(&self) -> u64 {
        self.moves
    }
}

enum Node<'a> {
    Never,
    Term(Box<Cursor<'a>>),
    Phrase { terms: &'a [(u32, String)], slop: u32, cursors: Vec<Cursor<'a>>, subwords: Option<Box<Cursor<'a>>> },
    Bool { must: Vec<Node<'a>>, should: Vec<Node<'a>>, must_not: Vec<Node<'a>>, min_should: usize },
    Wand { clauses: Vec<(Node<'a>, f64)>, threshold: f64 },
}

struct Builder<'a> {
    snapshot: &'a Snapshot,
    patterns: &'a Patterns,
    segment: usize,
    fields: usize,
}

impl<'a> Builder<'a> {
    fn node(&self, query: &'a Query) -> Result<Node<'a>> {
        Ok(match query {
            Query::Term { field, term, .. } => {
                self.list(*field, term)?.map_or(Node::Never, |list| Node::Term(Box::new(list.cursor())))
            }
            // The whole text of several columns has no positions, and a phrase does not span two columns.
            Query::Phrase { field: WHOLE_TEXT, terms, slop, .. } if self.fields > 1 => {
                let should = (1..self.fields).map(|field| self.phrase(field, terms, *slop)).collect::<Result<_>>()?;
                Node::Bool { must: Vec::new(), should, must_not: Vec::new(), min_should: 1 }
            }
            Query::Phrase { field, terms, slop, .. } => self.phrase(*field, terms, *slop)?,
            Query::Bool { must, should, must_not, min_should } => {
                let all = |clauses: &'a [Query]| clauses.iter().map(|clause| self.node(clause)).collect::<Result<_>>();
                let should = if *min_should > 0 { all(should)? } else { Vec::new() };
                Node::Bool { must: all(must)?, should, must_not: all(must_not)?, min_should: *min_should }
            }
            Query::Wand { clauses, threshold } => {
                let clauses = clauses.iter().map(|(clause, weight)| Ok((self.node(clause)?, *weight)));
                Node::Wand { clauses: clauses.collect::<Result<_>>()?, threshold: *threshold }
            }
            Query::Prefix { .. } | Query::Fuzzy { .. } | Query::Alternatives { .. } => {
                unreachable!("a search's query is expanded")
            }
        })
    }

    fn list(&self, field: Field, term: &str) -> Result<Option<List<'a>>> {
        self.patterns.list(self.snapshot, field, term, self.segment)
    }

    fn phrase(&self, field: Field, terms: &'a [(u32, String)], slop: u32) -> Result<Node<'a>> {
        let mut cursors = Vec::new();
        for (_, term) in terms {
            let Some(list) = self.list(field, term)? else { return Ok(Node::Never) };
            cursors.push(list.cursor_with_positions()?);
        }
        let subwords = self.list(field, SUBWORD)?.map(|list| list.cursor_with_positions().map(Box::new)).transpose()?;
        Ok(Node::Phrase { terms, slop, cursors, subwords })
    }
}

impl Node<'_> {
    fn mark(&mut self, rows: &Range<u32>) -> Marks {
        let of_cursor = |cursor: &mut Cursor| Marks::exactly(cursor.mark(rows.clone()));
        match self {
            Self::Never => Marks::NONE,
            Self::Term(cursor) => of_cursor(cursor),
            Self::Phrase { cursors, .. } => narrow(Marks::ALL, cursors.iter_mut().map(of_cursor)).in_doubt(),
            Self::Bool { must, should, must_not, min_should } => {
                let all = narrow(Marks::ALL, must.iter_mut().map(|node| node.mark(rows)));
                let wanted = *min_should;
                let enough = || Marks::at_least(wanted, should.iter_mut().map(|node| node.mark(rows)));
                let all = narrow(all, std::iter::once_with(enough).take(usize::from(wanted > 0)));
                narrow(all, must_not.iter_mut().map(|node| node.mark(rows).not()))
            }
            Self::Wand { clauses, .. } => {
                Marks::at_least(1, clauses.iter_mut().map(|(node, _)| node.mark(rows))).in_doubt()
            }
        }
    }

    fn retain(&mut self, rows: &mut Vec<u32>, starts: &mut Starts) {
        match self {
            _ if rows.is_empty() => {}
            Self::Never => rows.clear(),
            Self::Term(cursor) => cursor.blocks().retain(rows, true),
            Self::Phrase { terms, slop: 0, cursors, subwords: None } => retain_phrase(terms, cursors, rows, starts),
            // Only the rows that have parts of words can be read in two ways.
            Self::Phrase { terms, slop: 0, cursors, subwords: Some(subwords) } => {
                let mut with_parts = rows.clone();
                subwords.blocks().retain(&mut with_parts, true);
                subtract(rows, &with_parts);
                retain_phrase(terms, cursors, rows, starts);
                rows.extend(with_parts.into_iter().filter(|&row| self.matches(row, &mut 0)));
                rows.sort();
            }
            Self::Bool { must, should, must_not, min_should } => {
                must.iter_mut().for_each(|node| node.retain(rows, starts));
                match *min_should {
                    0 => {}
                    1 => {
                        let mut unmatched = rows.clone();
                        should.iter_mut().for_each(|node| node.remove(&mut unmatched, starts));
                        subtract(rows, &unmatched);
                    }
                    wanted => rows.retain(|&row| at_least(wanted, should, row, &mut 0)),
                }
                must_not.iter_mut().for_each(|node| node.remove(rows, starts));
            }
            Self::Phrase { .. } | Self::Wand { .. } => rows.retain(|&row| self.matches(row, &mut 0)),
        }
    }

    /// Drops those of the ascending `rows` that match.
    fn remove(&mut self, rows: &mut Vec<u32>, starts: &mut Starts) {
        match self {
            _ if rows.is_empty() => {}
            Self::Term(cursor) => cursor.blocks().retain(rows, false),
            _ => {
                let mut matching = rows.clone();
                self.retain(&mut matching, starts);
                subtract(rows, &matching);
            }
        }
    }

    fn postings_decoded(&self) -> u64 {
        match self {
            Self::Never => 0,
            Self::Term(cursor) => cursor.postings_decoded(),
            Self::Phrase { cursors, .. } => cursors.iter().map(Cursor::postings_decoded).sum(),
            Self::Bool { must, should, must_not, .. } => {
                must.iter().chain(should).chain(must_not).map(Self::postings_decoded).sum()
            }
            Self::Wand { clauses, .. } => clauses.iter().map(|(node, _)| node.postings_decoded()).sum(),
        }
    }

    fn matches(&mut self, row: u32, moves: &mut u64) -> bool {
        match self {
            Self::Never => false,
            Self::Term(cursor) => holds(cursor, row, moves),
            Self::Phrase { terms, slop, cursors, subwords } => {
                cursors.iter_mut().all(|cursor| holds(cursor, row, moves)) && {
                    let subwords = subwords.as_mut().and_then(|it| (it.seek(row) == row).then(|| it.positions()));
                    in_place(terms, *slop, cursors, subwords.unwrap_or_default())
                }
            }
            Self::Bool { must, should, must_not, min_should } => {
                must.iter_mut().all(|node| node.matches(row, moves))
                    && at_least(*min_should, should, row, moves)
                    && !must_not.iter_mut().any(|node| node.matches(row, moves))
            }
            Self::Wand { clauses, threshold } => {
                let mut sum = 0.0;
                clauses.iter_mut().any(|(node, weight)| {
                    sum += if node.matches(row, moves) { *weight } else { 0.0 };
                    sum >= *threshold
                })
            }
        }
    }
}

/// Intersects `marks` with `clauses`, and reads no more of them once nothing is left.
fn narrow(mut marks: Marks, mut clauses: impl Iterator<Item = Marks>) -> Marks {
    while !marks.is_empty()
        && let Some(clause) = clauses.next()
    {
        marks = marks.and(&clause);
    }
    marks
}

#[inline]
fn holds(cursor: &mut Cursor, row: u32, moves: &mut u64) -> bool {
    *moves += u64::from(cursor.row() < row);
    cursor.seek(row) == row
}

fn at_least(mut wanted: usize, mut nodes: &mut [Node], row: u32, moves: &mut u64) -> bool {
    while (1..=nodes.len()).contains(&wanted)
        && let Some(node) = nodes.split_off_first_mut()
    {
        wanted -= usize::from(node.matches(row, moves));
    }
    wanted == 0
}

/// Whether the terms, whose cursors are on one row, stand as the phrase wants them.
fn in_place(terms: &[(u32, String)], slop: u32, cursors: &mut [Cursor], subwords: &[u32]) -> bool {
    let mut few: [&[u32]; 8] = Default::default();
    match few.get_mut(..cursors.len()) {
        Some(positions) => {
            positions.iter_mut().zip(cursors).for_each(|(positions, cursor)| *positions = cursor.positions());
            phrase_occurs(terms, positions, slop, subwords)
        }
        None => phrase_occurs(terms, &cursors.iter_mut().map(Cursor::positions).collect::<Vec<_>>(), slop, subwords),
    }
}
