//! Turns a row's text into the numbers of its distinct terms.

use arrow_array::{ArrayRef, RecordBatch};
use foldhash::HashMap;

use crate::analysis::{Analyzer, MAX_TERM_BYTES};
use crate::columns::text_items;
use crate::schema::TableOptions;
use crate::{Error, Result};

/// A row's topic is judged by this many of its first terms.
const MOST_TERMS: usize = 2048;
const MOST_REMEMBERED: usize = 1 << 16;

/// The column with this name.
pub(super) fn column<'a>(batch: &'a RecordBatch, name: &str) -> Result<&'a ArrayRef> {
    batch.column_by_name(name).ok_or_else(|| Error::Invalid(format!("the rows lack the column '{name}'")))
}

pub(super) fn text_columns(options: &TableOptions, batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
    options.text.iter().map(|text| text.values(batch)).collect()
}

/// Reads rows, numbering their terms with `number`; terms without a number are left out.
pub(super) struct TermReader<N> {
    analyzer: Analyzer,
    number: N,
    /// Spares most words their stemming.
    remembered: HashMap<Box<str>, Option<u32>>,

    terms: Vec<u32>,
}

impl<N: FnMut(&str) -> Option<u32>> TermReader<N> {
    pub fn new(analyzer: Analyzer, number: N) -> Self {
        Self { analyzer, number, remembered: HashMap::default(), terms: Vec::new() }
    }

    pub fn read(&mut self, columns: &[ArrayRef], row: usize) -> &[u32] {
        self.terms.clear();
        let analyzer = self.analyzer.clone();
        for column in columns {
            text_items(column.as_ref(), row, |text| analyzer.words(text, |word| self.add(word)));
        }
        self.terms.sort_unstable();
        self.terms.dedup();
        &self.terms
    }

    fn add(&mut self, word: &str) {
        if self.terms.len() < MOST_TERMS {
            let number = self.remembered.get(word).copied().unwrap_or_else(|| self.learn(word));
            self.terms.extend(number);
        }
    }

    fn learn(&mut self, word: &str) -> Option<u32> {
        let number = self.analyzer.term_of(word).and_then(|term| (self.number)(&term));
        if self.remembered.len() == MOST_REMEMBERED {
            self.remembered.clear();
        }
        if word.len() <= MAX_TERM_BYTES {
            self.remembered.insert(word.into(), number);
        }
        number
    }
}
