//! Whether a row's positions hold a phrase.
//!
//! Give each term of the phrase one of its positions, no position twice. A term's *start* is its position minus its
//! offset in the phrase. The phrase matches when the starts can lie within `slop` of each other: one word put in
//! between costs 1, and swapping two neighbours costs 2, as in Lucene.
//!
//! The search keeps a floor under the starts, and gives each term its first position at or above the floor. A repeat
//! of a term takes a later position than the one before it, which loses nothing: swapping two crossed repeats never
//! widens the spread. No choice above that floor has a smaller greatest start, so if the spread is too wide, every
//! match has all its starts at or above `greatest - slop`, which is the next floor.

use crate::analysis::term::STOP;

/// Phrases up to this long are checked without allocating.
const SHORT: usize = 16;

/// The terms of a phrase that score: not its stop words, unless it has nothing else.
pub fn scoring_terms(terms: &[(u32, String)]) -> impl Iterator<Item = &str> {
    let has_others = terms.iter().any(|(_, term)| !term.starts_with(STOP));
    terms.iter().map(|(_, term)| term.as_str()).filter(move |term| !(has_others && term.starts_with(STOP)))
}

/// A way to read a text in which the parts of each `camelCase` word follow it, at positions of their own: as the
/// positions to pass over.
pub(super) struct Reading(Vec<u32>);

impl Reading {
    /// With those words whole and, if there are any, with them in parts. `subwords` are the positions of the parts.
    pub fn all(subwords: &[u32]) -> impl Iterator<Item = Self> {
        let wholes = subwords.chunk_by(|a, b| a.checked_add(1) == Some(*b)).map(|run| run[0].saturating_sub(1));
        [Self(subwords.to_vec())].into_iter().chain((!subwords.is_empty()).then(|| Self(wholes.collect())))
    }

    /// A position's place among those that are read, unless it is passed over.
    pub fn place(&self, position: u32) -> Option<u32> {
        self.0.binary_search(&position).err().map(|passed| position.saturating_sub(passed as u32))
    }

    pub fn places(&self, positions: &[&[u32]]) -> Vec<Vec<u32>> {
        positions.iter().map(|held| held.iter().filter_map(|&position| self.place(position)).collect()).collect()
    }
}

/// Whether a phrase [matches](phrase_matches) in either [`Reading`] of a text.
#[inline]
pub fn phrase_occurs(terms: &[(u32, String)], positions: &[&[u32]], slop: u32, subwords: &[u32]) -> bool {
    if subwords.is_empty() {
        return phrase_matches(terms, positions, slop);
    }
    Reading::all(subwords).any(|reading| {
        phrase_matches(terms, &reading.places(positions).iter().map(Vec::as_slice).collect::<Vec<_>>(), slop)
    })
}

/// Whether a phrase occurs. `positions[i]` are the ascending positions of `terms[i]` in one column of one row, and
/// the offsets in `terms` ascend.
pub(super) fn phrase_matches(terms: &[(u32, String)], positions: &[&[u32]], slop: u32) -> bool {
    debug_assert_eq!(terms.len(), positions.len());
    match (terms, positions) {
        ([], _) => false,
        ([(first, _), (second, _)], [left, right]) if slop == 0 => pair_matches(left, right, second - first),
        _ if slop == 0 => exact_matches(terms, positions),
        _ if terms.len() <= SHORT => sloppy_matches(terms, positions, slop, &mut [0; SHORT][..terms.len()]),
        _ => sloppy_matches(terms, positions, slop, &mut vec![0; terms.len()]),
    }
}

/// A merge that steps without branching on the positions.
fn pair_matches(left: &[u32], right: &[u32], distance: u32) -> bool {
    let (mut i, mut j) = (0, 0);
    while i < left.len() && j < right.len() {
        let (wanted, found) = (u64::from(left[i]) + u64::from(distance), u64::from(right[j]));
        if wanted == found {
            return true;
        }
        i += usize::from(wanted < found);
        j += usize::from(wanted > found);
    }
    false
}

/// Tries each start that the rarest term allows.
fn exact_matches(terms: &[(u32, String)], positions: &[&[u32]]) -> bool {
    let placed = || terms.iter().map(|(offset, _)| *offset - terms[0].0).zip(positions);
    let Some((rare_offset, rare)) = placed().min_by_key(|(_, held)| held.len()) else { return false };
    rare.iter().filter_map(|position| position.checked_sub(rare_offset)).any(|start| {
        placed().all(|(offset, held)| start.checked_add(offset).is_some_and(|at| held.binary_search(&at).is_ok()))
    })
}

/// `chosen[i]` is the index of the position that term `i` has now. It only ever grows.
fn sloppy_matches(terms: &[(u32, String)], positions: &[&[u32]], slop: u32, chosen: &mut [usize]) -> bool {
    let mut floor = i64::MIN;
    loop {
        let (mut least, mut greatest) = (i64::MAX, i64::MIN);
        for (i, ((offset, _), held)) in terms.iter().zip(positions).enumerate() {
            // Two terms of a phrase share a position only if they are the same word.
            if let Some(repeat) =
                positions[..i].iter().rposition(|earlier| earlier.first() == held.first() && earlier == held)
            {
                chosen[i] = chosen[i].max(chosen[repeat] + 1);
            }
            let start = loop {
                match held.get(chosen[i]).map(|&position| i64::from(position) - i64::from(*offset)) {
                    None => return false,
                    Some(start) if start >= floor => break start,
                    Some(_) => chosen[i] += 1,
                }
            };
            (least, greatest) = (least.min(start), greatest.max(start));
        }
        floor = greatest - i64::from(slop);
        if least >= floor {
            return true;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    /// Tries every way to give the terms distinct positions.
    fn by_definition(terms: &[(u32, String)], positions: &[&[u32]], slop: u32, taken: &mut Vec<u32>) -> bool {
        let starts = || taken.iter().zip(terms).map(|(&at, (offset, _))| i64::from(at) - i64::from(*offset));
        if starts().max().unwrap_or(0) - starts().min().unwrap_or(0) > i64::from(slop) {
            return false;
        }
        let Some(held) = positions.get(taken.len()) else { return true };
        held.iter().any(|position| {
            let free = !taken.contains(position);
            taken.push(*position);
            let found = free && by_definition(terms, positions, slop, taken);
            taken.pop();
            found
        })
    }

    /// Each letter is a word, and `_` in the phrase is a stop word. Checks the answer against the definition.
    fn occurs(phrase: &str, text: &str, slop: u32) -> bool {
        let terms: Vec<_> = (0..).zip(phrase.chars().map(String::from)).filter(|(_, term)| term != "_").collect();
        let held = |term: &str| text.match_indices(term).map(|(at, _)| at as u32).collect::<Vec<_>>();
        let positions: Vec<_> = terms.iter().map(|(_, term)| held(term)).collect();
        let positions: Vec<_> = positions.iter().map(Vec::as_slice).collect();
        let found = phrase_matches(&terms, &positions, slop);
        assert_eq!(found, by_definition(&terms, &positions, slop, &mut Vec::new()), "{phrase} in {text} ~{slop}");
        found
    }

    #[test]
    fn slop_counts_moves() {
        assert!(occurs("ab", "cab", 0) && !occurs("ab", "acb", 0) && occurs("ab", "acb", 1));
        assert!(!occurs("ab", "ba", 1) && occurs("ab", "ba", 2));
        assert!(occurs("a_b", "acb", 0) && !occurs("a_b", "ab", 0) && occurs("a_b", "ab", 1));
        assert!(!occurs("aa", "ab", 9) && occurs("aa", "aba", 1));
        assert!(occurs("abcdefghijklmnopqr", "abcdefghijklmnopqxr", 1));
    }

    #[test]
    fn agrees_with_the_definition() {
        let mut random = StdRng::seed_from_u64(1);
        let mut found = 0;
        for _ in 0..10_000 {
            let mut letters = |from: &[char], most| -> String {
                (0..random.random_range(0..most)).map(|_| from.choose(&mut random).unwrap()).collect()
            };
            let (phrase, text) = (letters(&['a', 'b', 'c', '_'], 5) + "a", letters(&['a', 'b', 'c', 'd'], 16));
            found += usize::from(occurs(&phrase, &text, random.random_range(0..5)));
        }
        assert!((3000..7000).contains(&found), "{found}");
    }
}
