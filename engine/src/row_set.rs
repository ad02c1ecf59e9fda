//! A set of row numbers as a plain bitmap.

use std::ops::Range;

/// A set of rows, one bit each: row `r` is bit `r % 64` of word `r / 64`. Rows past the words are absent.
#[derive(Clone, Debug, Default)]
pub struct RowSet {
    words: Vec<u64>,
    len: usize,
}

impl RowSet {
    /// The set with these bits.
    pub fn from_words(words: Vec<u64>) -> Self {
        let len = words.iter().map(|word| word.count_ones() as usize).sum();
        Self { words, len }
    }

    /// The set's bits.
    pub fn words(&self) -> &[u64] {
        &self.words
    }

    /// How many rows the set holds.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether it holds none.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Adds a row, and says whether it was new.
    pub fn insert(&mut self, row: u32) -> bool {
        let (index, bit) = (row as usize / 64, 1 << (row % 64));
        if index >= self.words.len() {
            self.words.resize(index + 1, 0);
        }
        let new = self.words[index] & bit == 0;
        self.words[index] |= bit;
        self.len += usize::from(new);
        new
    }

    /// Whether the set holds `row`.
    #[inline]
    pub fn contains(&self, row: u32) -> bool {
        self.word(row as usize / 64) >> (row % 64) & 1 == 1
    }

    /// The bits of the 64 rows from `row` on.
    #[inline]
    pub fn bits_from(&self, row: u32) -> u64 {
        let index = row as usize / 64;
        ((u128::from(self.word(index + 1)) << 64 | u128::from(self.word(index))) >> (row % 64)) as u64
    }

    /// The first of `rows` that it holds.
    #[inline]
    pub fn first_in(&self, rows: Range<u32>) -> Option<u32> {
        let first_from = |row: u32| set_bits(self.bits_from(row)).next().map(|bit| row + bit);
        rows.clone().step_by(64).find_map(first_from).filter(|&row| row < rows.end)
    }

    /// How many of `rows` the set holds.
    #[inline(always)]
    pub fn count_in(&self, rows: Range<u32>) -> u32 {
        if self.is_empty() {
            return 0;
        }
        let (first, words) = self.words_over(&rows);
        let (Some(head), Some(tail)) = (words.first(), words.last()) else { return 0 };
        let past = (first + 64 * words.len() as u32).saturating_sub(rows.end);
        let outside = (head & !(!0 << (rows.start - first))).count_ones() + (tail & !(!0 >> past)).count_ones();
        words.iter().map(|word| word.count_ones()).sum::<u32>() - outside
    }

    /// Calls `each` with those of `rows` that it holds, ascending.
    #[inline(always)]
    pub(crate) fn for_each_in(&self, rows: Range<u32>, mut each: impl FnMut(u32)) {
        let (first, words) = self.words_over(&rows);
        for (first, words) in (first..).step_by(64 * 64).zip(words.chunks(64)) {
            let filled = words.iter().enumerate().fold(0, |all, (index, &word)| all | u64::from(word != 0) << index);
            for index in set_bits(filled) {
                let held = set_bits(words[index as usize]).map(|bit| first + index * 64 + bit);
                held.filter(|row| rows.contains(row)).for_each(&mut each);
            }
        }
    }

    /// The words that have bits for some of `rows`, after the row of their first bit.
    #[inline(always)]
    fn words_over(&self, rows: &Range<u32>) -> (u32, &[u64]) {
        let end = if rows.is_empty() { 0 } else { self.words.len().min(rows.end.div_ceil(64) as usize) };
        (rows.start / 64 * 64, self.words.get(rows.start as usize / 64..end).unwrap_or_default())
    }

    /// The rows, in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = u32> + '_ {
        (0u32..).zip(&self.words).flat_map(|(index, &word)| set_bits(word).map(move |bit| index * 64 + bit))
    }

    #[inline]
    fn word(&self, index: usize) -> u64 {
        self.words.get(index).copied().unwrap_or(0)
    }
}

impl Extend<u32> for RowSet {
    fn extend<I: IntoIterator<Item = u32>>(&mut self, rows: I) {
        for row in rows {
            self.insert(row);
        }
    }
}

impl FromIterator<u32> for RowSet {
    fn from_iter<I: IntoIterator<Item = u32>>(rows: I) -> Self {
        let mut set = Self::default();
        set.extend(rows);
        set
    }
}

/// The places of a word's set bits, lowest first.
#[inline]
pub(crate) fn set_bits(mut word: u64) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros())?;
        word &= word - 1;
        Some(bit)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holds_each_row_once_and_reads_across_words() {
        let set: RowSet = [70, 3, 63, 70, 64].into_iter().collect();
        assert_eq!(set.iter().collect::<Vec<_>>(), [3, 63, 64, 70]);
        assert_eq!(set.len(), 4);
        assert_eq!(set.bits_from(62), 0b1_0000_0110);
        assert_eq!([0..1000, 3..70, 4..63, 64..64].map(|rows| set.count_in(rows)), [4, 3, 0, 0]);
        for rows in [0..1000, 3..70, 4..63, 64..64, 63..65, 200..300] {
            let mut found = Vec::new();
            set.for_each_in(rows.clone(), |row| found.push(row));
            assert!(set.iter().filter(|row| rows.contains(row)).eq(found.iter().copied()), "{rows:?}");
            assert_eq!(set.count_in(rows) as usize, found.len());
        }
        assert!(!set.contains(1000));
        assert_eq!([0, 4, 65, 71, 1000].map(|row| set.first_in(row..2000)), [Some(3), Some(63), Some(70), None, None]);
        assert_eq!(set.first_in(4..63), None);
    }
}
