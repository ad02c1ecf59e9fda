//! Rows as aligned columns. The first rows set the widths, so that a result of any size streams.

use datafusion::arrow::datatypes::Schema;
use unicode_width::UnicodeWidthStr;

use super::terminal::{harmless, padding, wrap};
use super::vertical::Vertical;

const MEASURED_ROWS: usize = 1000;
/// Off a terminal a longer cell sticks out, instead of padding every other row.
const MOST_PADDING: usize = 200;
/// On a terminal no column is squeezed below this.
const LEAST_WIDTH: usize = 8;
const BETWEEN: &str = " │ ";

pub(super) struct Grid {
    numeric: Vec<bool>,
    /// The width of the terminal, to which cells are wrapped.
    screen: Option<usize>,
    /// The header and the first rows, until they have been measured.
    waiting: Vec<Vec<String>>,
    widths: Option<Vec<usize>>,
    /// Takes over if the columns cannot be made to fit the screen.
    vertical: Option<Vertical>,
}

impl Grid {
    pub fn new(schema: &Schema, screen: Option<usize>) -> Self {
        let numeric = schema.fields().iter().map(|field| field.data_type().is_numeric()).collect();
        let header = schema.fields().iter().map(|field| printable(field.name())).collect();
        Self { numeric, screen, waiting: vec![header], widths: None, vertical: None }
    }

    /// Takes rows, and returns the lines that are ready.
    pub fn add(&mut self, rows: Vec<Vec<String>>) -> String {
        self.waiting.extend(rows.iter().map(|row| row.iter().map(|cell| printable(cell)).collect()));
        if self.widths.is_none() && self.waiting.len() <= MEASURED_ROWS { String::new() } else { self.drain() }
    }

    /// The remaining lines.
    pub fn finish(mut self) -> String {
        self.drain()
    }

    fn drain(&mut self) -> String {
        let has_header = self.widths.is_none();
        let widths = self.widths.take().unwrap_or_else(|| self.measure());
        let total = widths.iter().map(|width| width + BETWEEN.width()).sum::<usize>();
        if has_header && self.waiting.len() > 1 && self.screen.is_some_and(|screen| total > screen + BETWEEN.width()) {
            self.vertical = Some(Vertical::new(self.waiting.remove(0).iter(), self.screen));
        }
        let mut text =
            self.vertical.as_mut().map(|own| own.lines(&std::mem::take(&mut self.waiting))).unwrap_or_default();
        for (index, row) in std::mem::take(&mut self.waiting).iter().enumerate() {
            text += &self.lines(row, &widths);
            if has_header && index == 0 {
                text += &widths.iter().map(|&width| "─".repeat(width)).collect::<Vec<_>>().join("─┼─");
                text.push('\n');
            }
        }
        self.widths = Some(widths);
        text
    }

    /// Each column's natural width, with the widest ones narrowed until all fit the screen.
    fn measure(&self) -> Vec<usize> {
        let natural = |column: usize| {
            self.waiting.iter().flat_map(|row| row[column].lines()).map(UnicodeWidthStr::width).max().unwrap_or(0)
        };
        let widths: Vec<usize> = (0..self.numeric.len()).map(natural).collect();
        let most = self.screen.map_or(MOST_PADDING, |screen| {
            let total = |most: usize| widths.iter().map(|&width| width.min(most) + BETWEEN.width()).sum::<usize>();
            (LEAST_WIDTH..=screen).rev().find(|&most| total(most) <= screen + BETWEEN.width()).unwrap_or(LEAST_WIDTH)
        });
        widths.into_iter().map(|width| width.min(most)).collect()
    }

    fn lines(&self, row: &[String], widths: &[usize]) -> String {
        let pieces = |column: usize| {
            let wraps = self.screen.is_some() && !self.numeric[column];
            let width = if wraps { widths[column].max(LEAST_WIDTH) } else { usize::MAX };
            row[column].lines().flat_map(|line| wrap(line, width)).collect::<Vec<_>>()
        };
        let cells: Vec<_> = (0..row.len()).map(pieces).collect();
        let line = |number: usize| {
            let aligned = |column: usize| {
                let piece = cells[column].get(number).copied().unwrap_or_default();
                let spaces = padding(piece, widths[column]);
                if self.numeric[column] { spaces + piece } else { format!("{piece}{spaces}") }
            };
            format!("{}\n", (0..row.len()).map(aligned).collect::<Vec<_>>().join(BETWEEN).trim_end())
        };
        (0..cells.iter().map(Vec::len).max().unwrap_or(0).max(1)).map(line).collect()
    }
}

fn printable(cell: &str) -> String {
    harmless(cell).replace('\t', " ")
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::datatypes::{DataType, Field};

    use super::*;

    #[test]
    fn the_widest_column_wraps_to_fit_the_screen() {
        let schema =
            Schema::new(vec![Field::new("id", DataType::Int64, true), Field::new("body", DataType::Utf8, true)]);
        let mut grid = Grid::new(&schema, Some(16));
        assert_eq!(grid.add(vec![vec!["7".into(), "an owl in an elm\n数据".into()]]), "");
        assert_eq!(grid.finish(), "id │ body\n───┼────────────\n 7 │ an owl in\n   │ an elm\n   │ 数据\n");
    }

    #[test]
    fn rows_that_cannot_fit_the_screen_are_shown_a_column_to_a_line() {
        let schema =
            Schema::new(["first", "second", "third"].map(|name| Field::new(name, DataType::Utf8, true)).to_vec());
        let mut grid = Grid::new(&schema, Some(29));
        grid.add(vec![["a barn owl in a wych elm", "a tawny owl", "a little\nowl"].map(str::to_owned).into()]);
        let lines = "── row 1 ──\nfirst  │ a barn owl in a\n       │ wych elm\nsecond │ a tawny owl\nthird  │ a little\n       │ owl\n";
        assert_eq!(grid.finish(), lines);
    }
}
