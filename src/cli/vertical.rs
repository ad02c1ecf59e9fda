//! Rows as a line for each column, which suits wide rows.

use unicode_width::UnicodeWidthStr;

use super::terminal::{harmless, label, padding, wrap};

/// A longer name is cut.
const NAME_COLUMNS: usize = 32;
/// On a terminal no value is squeezed below this.
const LEAST_WIDTH: usize = 20;
const BETWEEN: &str = " │ ";

pub(super) struct Vertical {
    names: Vec<String>,
    /// The width of the terminal, to which values are wrapped.
    screen: Option<usize>,
    rows: u64,
}

impl Vertical {
    pub fn new<'a>(names: impl Iterator<Item = &'a String>, screen: Option<usize>) -> Self {
        Self { names: names.map(|name| label(name, NAME_COLUMNS)).collect(), screen, rows: 0 }
    }

    /// The lines of the next rows.
    pub fn lines(&mut self, rows: &[Vec<String>]) -> String {
        let margin = self.names.iter().map(|name| name.width()).max().unwrap_or(0);
        let room = |screen: usize| screen.saturating_sub(margin + BETWEEN.width()).max(LEAST_WIDTH);
        let (width, mut text) = (self.screen.map_or(usize::MAX, room), String::new());
        for row in rows {
            self.rows += 1;
            text += &format!("── row {} ──\n", self.rows);
            for (name, cell) in self.names.iter().zip(row) {
                let cell = harmless(cell).replace('\t', " ");
                for (index, piece) in cell.split('\n').flat_map(|line| wrap(line, width)).enumerate() {
                    let name = if index == 0 { name } else { "" };
                    text += format!("{name}{}{BETWEEN}{piece}", padding(name, margin)).trim_end();
                    text.push('\n');
                }
            }
        }
        text
    }
}
