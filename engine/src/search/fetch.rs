//! The lists of a query's terms, fetched together from a table in a bucket.

use crate::Result;
use crate::analysis::term::PATTERN;
use crate::query::{Field, Query};
use crate::storage::Prefetch;
use crate::table::Snapshot;

/// A leaf's field; and if it is just one term, that term and whether it is in a phrase.
type Leaf<'a> = (Field, Option<(&'a str, bool)>);

/// Takes two round trips at most: one for the dictionaries, and one for the lists. The words of a pattern are
/// neighbours in the file, and come by reading ahead.
pub(super) fn fetch_lists(snapshot: &Snapshot, query: &Query) -> Result<()> {
    let (mut leaves, mut wanted) = (Vec::new(), Prefetch::default());
    collect(query, &mut leaves);
    leaves.sort_unstable();
    leaves.dedup();
    let by_field = || leaves.chunk_by(|a, b| a.0 == b.0);
    for segment in snapshot.segments() {
        by_field().for_each(|leaves| segment.index().field(leaves[0].0).want_dictionary(&mut wanted));
    }
    snapshot.want_page_tables(&mut wanted);
    std::mem::take(&mut wanted).run()?;
    for segment in snapshot.segments() {
        for leaves in by_field() {
            let terms = leaves.iter().filter_map(|leaf| leaf.1);
            segment.index().field(leaves[0].0).want_records(terms, segment.shards().len(), &mut wanted)?;
        }
    }
    wanted.run()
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
