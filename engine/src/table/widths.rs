//! Cutting reads by bytes, so that a batch of wide rows is as small as a batch of narrow ones.

use std::ops::Range;
use std::sync::OnceLock;

use super::Snapshot;
use crate::Result;

/// About the most that one column of a batch holds, unless one value is larger.
const COLUMN_BYTES: usize = 2 << 20;
/// Wide values that take no more than this together do not make a column wide.
const OUTLIER_BYTES: usize = 32 << 20;

/// The width of each column that has been asked for.
#[derive(Default)]
struct Widths(OnceLock<Vec<OnceLock<usize>>>);

impl Snapshot {
    /// How many of the first `rows` to [`take`](Self::take) at once: one at least, if there is one.
    pub fn rows_for_batch(&self, rows: &[u32], columns: &[usize]) -> Result<usize> {
        self.check_row(rows.iter().copied().max())?;
        if self.is_remote() {
            match self.successor()? {
                Some(successor) => return successor.rows_for_batch(rows, columns),
                None => self.fetch_offsets(rows, columns)?,
            }
        }
        let mut count = rows.len();
        for &column in columns {
            let (plain, mut room, mut done) = (self.shape.plain_type(column), COLUMN_BYTES, 0);
            while done < count {
                let segment = self.segment_of(rows[done]);
                let is_own = |row: &&u32| row.wrapping_sub(segment.base()) < segment.rows();
                let own = &rows[done..done + rows[done..count].iter().take_while(is_own).count()];
                let fitting = segment.stored.columns.rows_within(column, plain, own, segment.base(), &mut room)?;
                done += fitting;
                if fitting < own.len() {
                    count = done.max(1);
                    break;
                }
            }
        }
        Ok(count)
    }

    /// The start of `rows` to [`read`](Self::read) at once: one row at least, if there is one.
    pub fn range_for_batch(&self, mut rows: Range<u32>, columns: &[usize]) -> Result<Range<u32>> {
        self.check_row(rows.clone().next_back())?;
        for &column in columns {
            let (plain, mut room, mut next) = (self.shape.plain_type(column), COLUMN_BYTES, rows.start);
            while next < rows.end {
                let segment = self.segment_of(next);
                let own = next - segment.base()..segment.rows().min(rows.end - segment.base());
                let fitting = segment.stored.columns.range_within(column, plain, own.clone(), &mut room)?;
                next += fitting as u32;
                if fitting < own.len() {
                    rows.end = next.max(rows.start + 1);
                    break;
                }
            }
        }
        Ok(rows)
    }

    /// About the bytes of a row of these columns, in the stretches of the table where they are widest.
    pub fn row_width(&self, columns: &[usize]) -> Result<usize> {
        let widths = self.cache::<Widths>().0.get_or_init(|| vec![OnceLock::new(); self.schema().fields().len()]);
        let width = |&column: &usize| match widths[column].get() {
            Some(&width) => Ok(width),
            None => self.column_width(column).map(|width| *widths[column].get_or_init(|| width)),
        };
        columns.iter().map(width).sum()
    }

    fn column_width(&self, column: usize) -> Result<usize> {
        let mut pages = Vec::new();
        for segment in self.segments() {
            pages.extend(segment.stored.columns.widths(column, self.shape.plain_type(column))?);
        }
        pages.sort_unstable_by_key(|&(_, width)| std::cmp::Reverse(width));
        let mut seen = 0;
        let past_outliers = pages.iter().find(|(rows, width)| {
            seen += rows * width;
            seen > OUTLIER_BYTES
        });
        Ok(past_outliers.or(pages.last()).map_or(0, |&(_, width)| width))
    }
}

#[cfg(test)]
mod tests {
    use arrow_array::cast::AsArray;

    use super::*;
    use crate::table::testing::TestTable;

    #[test]
    fn batches_of_wide_rows_are_short_and_those_of_narrow_rows_are_not() {
        let text = |row: usize| if row % 40 == 7 { format!("{row}{}", " ".repeat(200_000)) } else { format!("w{row}") };
        let mut table = TestTable::of(&(0..6000).map(text).collect::<Vec<_>>());
        table.insert(&["elm"; 3000]);
        let snapshot = table.snapshot();
        let bytes = |rows: &[u32]| snapshot.take(rows, &[1]).unwrap().column(0).as_string::<i32>().values().len();

        let all: Vec<u32> = (0..9000).collect();
        let (wide, narrow): (Vec<u32>, Vec<u32>) = all.iter().rev().partition(|&&row| bytes(&[row]) > 1000);
        let count = snapshot.rows_for_batch(&wide, &[0, 1]).unwrap();
        assert!((COLUMN_BYTES / 4..3 * COLUMN_BYTES).contains(&bytes(&wide[..count])), "{count}");
        assert_eq!(snapshot.rows_for_batch(&narrow[..3000], &[0, 1]).unwrap(), 3000);
        assert_eq!(snapshot.range_for_batch(0..9000, &[0]).unwrap(), 0..9000);

        let (mut next, mut batches) = (0, 0);
        while next < 9000 {
            let rows = snapshot.range_for_batch(next..9000, &[0, 1]).unwrap();
            assert!(bytes(&rows.clone().collect::<Vec<_>>()) < 4 * COLUMN_BYTES, "{rows:?}");
            (next, batches) = (rows.end, batches + 1);
        }
        assert!(batches < 40, "{batches}");
    }
}
