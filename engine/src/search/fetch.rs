//! The lists of a query's terms, fetched together from a table in a bucket.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::Result;
use crate::analysis::term::PATTERN;
use crate::postings::Excerpt;
use crate::query::{Field, Query};
use crate::storage::Prefetch;
use crate::table::Snapshot;

/// With more rows than this, their lengths alone take over one round trip, and one more to learn which shards are
/// searched adds little. Tests cannot afford so many.
const MOST_ROWS_FETCHED_WHOLE: u32 = if cfg!(test) { 50_000 } else { 1 << 24 };

/// What a search has of its lists, if not all from the start.
pub(super) enum Fetched {
    /// The heads, and whether the rest has come since.
    Heads(AtomicBool),
    /// For each term in each segment, the excerpt that stands for its list, if any does.
    Share(Vec<Vec<Option<Arc<Excerpt>>>>),
}

/// A leaf's field; and if it is just one term, that term and whether it is in a phrase.
type Leaf<'a> = (Field, Option<(&'a str, bool)>);

/// Takes two round trips at most: one for the dictionaries, and one for the lists. The words of a pattern are
/// neighbours in the file, and come by reading ahead.
///
/// Says whether it has left the lengths, and all but the heads of long lists, for when the shards are known.
pub(super) fn fetch_lists(snapshot: &Snapshot, query: &Query) -> Result<bool> {
    let (leaves, mut wanted) = (leaves_of(query), Prefetch::default());
    let only_heads = snapshot.shard_count() > 1
        && snapshot.row_span() > MOST_ROWS_FETCHED_WHOLE
        && leaves.iter().all(|leaf| matches!(leaf.1, Some((_, false))));
    want_dictionaries(snapshot, &leaves, !only_heads, &mut wanted);
    snapshot.want_page_tables(&mut wanted);
    std::mem::take(&mut wanted).run()?;
    want_records(snapshot, &leaves, only_heads, &mut wanted)?;
    wanted.run().map(|()| only_heads)
}

/// Fetches what that has left.
pub(super) fn fetch_rest(snapshot: &Snapshot, query: &Query) -> Result<()> {
    let (leaves, mut wanted) = (leaves_of(query), Prefetch::default());
    want_dictionaries(snapshot, &leaves, true, &mut wanted);
    want_records(snapshot, &leaves, false, &mut wanted)?;
    wanted.run()
}

fn want_dictionaries<'a>(snapshot: &'a Snapshot, leaves: &[Leaf], with_lengths: bool, wanted: &mut Prefetch<'a>) {
    for segment in snapshot.segments() {
        for field in leaves.chunk_by(|a, b| a.0 == b.0).map(|leaves| segment.index().field(leaves[0].0)) {
            field.want_dictionary(wanted);
            if with_lengths {
                field.want_lengths(0..u32::MAX, wanted);
            }
        }
    }
}

fn want_records<'a>(
    snapshot: &'a Snapshot,
    leaves: &[Leaf],
    only_heads: bool,
    wanted: &mut Prefetch<'a>,
) -> Result<()> {
    for segment in snapshot.segments() {
        // Counting a list's live rows reads all its postings.
        let only_heads = only_heads && segment.deleted().is_none();
        for leaves in leaves.chunk_by(|a, b| a.0 == b.0) {
            let terms = leaves.iter().filter_map(|leaf| leaf.1);
            segment.index().field(leaves[0].0).want_records(terms, segment.shards().len(), only_heads, wanted)?;
        }
    }
    Ok(())
}

/// They are distinct, and in the order of their fields.
fn leaves_of(query: &Query) -> Vec<Leaf<'_>> {
    let mut leaves = Vec::new();
    collect(query, &mut leaves);
    leaves.sort_unstable();
    leaves.dedup();
    leaves
}

fn collect<'a>(query: &'a Query, leaves: &mut Vec<Leaf<'a>>) {
    let plain = |term: &'a String, in_phrase| (!term.starts_with(PATTERN)).then_some((term.as_str(), in_phrase));
    match query {
        Query::Term { field, term, .. } => leaves.push((*field, plain(term, false))),
        Query::Phrase { field, terms, .. } => leaves.extend(terms.iter().map(|(_, term)| (*field, plain(term, true)))),
        Query::Prefix { field, .. } | Query::Fuzzy { field, .. } => leaves.push((*field, None)),
        Query::Alternatives { clauses, .. } => clauses.iter().for_each(|clause| collect(clause, leaves)),
        Query::Bool { must, should, must_not, .. } => {
            must.iter().chain(should).chain(must_not).for_each(|clause| collect(clause, leaves));
        }
        Query::Wand { clauses, .. } => clauses.iter().for_each(|(clause, _)| collect(clause, leaves)),
    }
}
