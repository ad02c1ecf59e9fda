//! Steps of matching a whole list of ascending rows at once.

use crate::postings::{Cursor, Positions, Starts};

/// A phrase is matched in this many rows at a time, so that their starts stay in the processor's cache.
const ROWS_AT_ONCE: usize = 2048;

/// Keeps the `rows` in which the `terms` stand at just their offsets. Each has a cursor, opened with positions.
pub(super) fn retain_phrase(terms: &[(u32, String)], cursors: &[Cursor], rows: &mut Vec<u32>, starts: &mut Starts) {
    let offsets = terms.iter().map(|(offset, _)| offset - terms[0].0);
    let mut lists: Vec<(u32, Positions)> = offsets.zip(cursors.iter().map(Cursor::all_positions)).collect();
    lists.sort_by_key(|(_, list)| list.postings());
    let Some(((offset, rarest), others)) = lists.split_first() else { return rows.clear() };
    let mut matching = Vec::new();
    for rows in rows.chunks(ROWS_AT_ONCE) {
        rarest.list_starts(rows, *offset, starts);
        others.iter().for_each(|(offset, list)| list.retain_starts(*offset, starts));
        matching.extend_from_slice(starts.rows());
    }
    matching.dedup();
    *rows = matching;
}

/// Takes `some` of the `rows` out of them.
pub(super) fn subtract(rows: &mut Vec<u32>, some: &[u32]) {
    let mut some = some.iter().peekable();
    rows.retain(|row| some.next_if_eq(&row).is_none());
}
