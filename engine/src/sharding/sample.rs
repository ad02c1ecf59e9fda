//! The training sample as a sparse matrix of tf-idf unit vectors, held in bounded memory.

use foldhash::HashMap;

/// Past this many (row, term) pairs the sample is thinned, so that long rows take no more memory than short ones.
const MOST_PAIRS: usize = 8 << 20;
/// Distinct terms that are counted; later ones are ignored.
const MOST_TERMS_SEEN: usize = 1 << 19;
/// The commonest terms that the model keeps.
const MOST_TERMS_KEPT: usize = 1 << 17;

/// Many lists of numbers in one allocation.
#[derive(Debug)]
pub(super) struct Lists {
    starts: Vec<u32>,
    items: Vec<u32>,
}

impl Default for Lists {
    fn default() -> Self {
        Self { starts: vec![0], items: Vec::new() }
    }
}

impl Lists {
    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// The total length of the lists.
    pub fn items(&self) -> usize {
        self.items.len()
    }

    pub fn get(&self, index: usize) -> &[u32] {
        &self.items[self.starts[index] as usize..self.starts[index + 1] as usize]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        (0..self.len()).map(|index| self.get(index))
    }

    fn push(&mut self, items: impl IntoIterator<Item = u32>) {
        self.items.extend(items);
        self.starts.push(self.items.len() as u32);
    }

    /// How often each number below `width` occurs.
    fn counts(&self, width: usize) -> Vec<u32> {
        let mut counts = vec![0; width];
        self.items.iter().for_each(|&item| counts[item as usize] += 1);
        counts
    }

    /// For each number below `width`, the lists that hold it, in ascending order.
    fn transposed(&self, width: usize) -> Self {
        let mut starts = vec![0];
        for count in self.counts(width) {
            starts.push(starts[starts.len() - 1] + count);
        }
        let (mut next, mut items) = (starts.clone(), vec![0; self.items.len()]);
        for (index, list) in (0..).zip(self.iter()) {
            for &item in list {
                items[next[item as usize] as usize] = index;
                next[item as usize] += 1;
            }
        }
        Self { starts, items }
    }
}

/// Numbers terms as they are first seen.
#[derive(Default)]
pub(super) struct Numbering(HashMap<String, u32>);

impl Numbering {
    pub fn number(&mut self, term: &str) -> Option<u32> {
        if let Some(&number) = self.0.get(term) {
            return Some(number);
        }
        let next = self.0.len() as u32;
        (self.0.len() < MOST_TERMS_SEEN).then(|| *self.0.entry(term.to_owned()).or_insert(next))
    }
}

/// Gathers evenly spaced rows of a stream.
#[derive(Default)]
pub(super) struct Gatherer {
    rows: Lists,
    offered: usize,
    /// One row in `2^halvings` is kept.
    halvings: u32,
}

impl Gatherer {
    /// Offers a row's distinct terms.
    pub fn offer(&mut self, terms: &[u32]) {
        if self.offered.trailing_zeros() >= self.halvings {
            self.rows.push(terms.iter().copied());
        }
        self.offered += 1;
        if self.rows.items() > MOST_PAIRS {
            let all = std::mem::take(&mut self.rows);
            all.iter().step_by(2).for_each(|row| self.rows.push(row.iter().copied()));
            self.halvings += 1;
        }
    }

    /// The sample, and the terms that its numbers stand for, commonest first.
    pub fn finish(self, numbering: Numbering) -> (Sample, Vec<String>) {
        let counts = self.rows.counts(numbering.0.len());
        let mut kept: Vec<(String, u32)> = numbering.0.into_iter().filter(|term| counts[term.1 as usize] > 0).collect();
        kept.sort_unstable_by_key(|&(_, number)| (std::cmp::Reverse(counts[number as usize]), number));
        kept.truncate(MOST_TERMS_KEPT);
        let mut renumbered = vec![None; counts.len()];
        (0..).zip(&kept).for_each(|(new, &(_, old))| renumbered[old as usize] = Some(new));
        let mut rows = Lists::default();
        self.rows.iter().for_each(|row| rows.push(row.iter().filter_map(|&term| renumbered[term as usize])));
        drop(self.rows);
        (Sample::new(rows, kept.len()), kept.into_iter().map(|(term, _)| term).collect())
    }
}

/// Rows as unit vectors: a row's weight for a term that it holds is `idf[term] * scale[row]`.
pub(super) struct Sample {
    /// Each row's terms.
    pub rows: Lists,
    /// Each term's rows.
    pub terms: Lists,
    pub idf: Vec<f32>,
    pub scale: Vec<f32>,
    /// Terms below this number are in two rows or more. The others say nothing about which rows are alike.
    pub shared_terms: usize,
}

impl Sample {
    fn new(rows: Lists, term_count: usize) -> Self {
        let terms = rows.transposed(term_count);
        let idf: Vec<f32> = terms.iter().map(|list| ((rows.len() + 1) as f32 / list.len() as f32).ln()).collect();
        let square_length = |row: &[u32]| row.iter().map(|&term| idf[term as usize].powi(2)).sum::<f32>();
        let scale = rows.iter().map(|row| square_length(row).max(1e-12).sqrt().recip()).collect();
        let shared_terms = terms.iter().take_while(|list| list.len() > 1).count();
        Self { rows, terms, idf, scale, shared_terms }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_rows_thin_the_sample_evenly() {
        let mut gatherer = Gatherer::default();
        let mut row = vec![0; MOST_PAIRS / 8];
        for number in 0..20 {
            row[0] = number;
            gatherer.offer(&row);
        }
        assert_eq!(gatherer.rows.iter().map(|row| row[0]).collect::<Vec<_>>(), [0, 4, 8, 12, 16]);
    }
}
