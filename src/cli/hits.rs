//! A row as a search result: a heading, and its best passage with the matched words marked.

use std::ops::Range;

use broadhead_engine::postings::text_items;
use broadhead_engine::query::{Highlighter, Passage};
use broadhead_engine::search::Search;
use console::{Style, style};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::util::display::array_value_to_string;

use super::failure::Outcome;
use super::terminal::{self, harmless, label, wrap};

const HEADING_WORDS: usize = 16;
const PASSAGE_WORDS: usize = 36;
/// Longer lines are hard to read.
const MOST_COLUMNS: usize = 100;
/// No passage is longer, even one of a few enormous words.
const MOST_BYTES: usize = 1000;
const HEADING_NAMES: [&str; 5] = ["title", "name", "subject", "headline", "heading"];

pub(super) struct HitPrinter {
    /// Each text column's place in the table, and its highlighter.
    columns: Vec<(usize, Highlighter)>,
    /// Which of those is the heading.
    heading: Option<usize>,
    key: Option<usize>,
    rank: usize,
    rank_width: usize,
    line_width: usize,
}

impl HitPrinter {
    pub fn new(search: &Search, hits: usize) -> Self {
        let snapshot = search.snapshot();
        let (options, schema) = (snapshot.options(), snapshot.schema());
        let names = || options.text.iter().map(|column| column.name.as_str());
        let highlighter = |name| Highlighter::new(options.analyzer.clone(), search.query(), options.field_of(name));
        let columns = names().filter_map(|name| Some((schema.index_of(name).ok()?, highlighter(name)))).collect();
        let heading =
            HEADING_NAMES.iter().find_map(|wanted| names().position(|name| name.eq_ignore_ascii_case(wanted)));
        // A generated key means nothing to the reader, who may well know the rows by an `id` of their own.
        let own_id = schema.index_of("id").ok().filter(|_| options.generated_key);
        let key = own_id.or(Some(snapshot.key_column()).filter(|_| !options.generated_key || heading.is_none()));
        let rank_width = hits.to_string().len();
        let line_width = terminal::width().map_or(usize::MAX, |width| width.min(MOST_COLUMNS));
        Self { columns, heading, key, rank: 0, rank_width, line_width }
    }

    /// The lines of the next hit.
    pub fn render(&mut self, rows: &RecordBatch, row: usize, score: f64) -> Outcome<String> {
        self.rank += 1;
        let texts: Vec<String> = self.columns.iter().map(|(column, _)| one_line(rows, *column, row)).collect();
        let mut heading = Marked::default();
        if let Some(index) = self.heading.filter(|&index| !texts[index].is_empty()) {
            heading.add_passage(&self.columns[index].1.passage(&texts[index], HEADING_WORDS), &Style::new().bold());
            heading.add("  ", Style::new());
        }
        let mut facts = format!("score {score:.2}");
        if let Some(key) = self.key {
            let value = label(&array_value_to_string(rows.column(key), row)?, MOST_BYTES);
            facts = format!("{} {value}, {facts}", rows.schema_ref().field(key).name());
        }
        heading.add(&format!("({facts})"), Style::new().dim());

        let others = self.columns.iter().zip(&texts).enumerate().filter(|(index, _)| Some(*index) != self.heading);
        let passages = others.map(|(_, ((_, marker), text))| (marker.passage(text, PASSAGE_WORDS), text.len()));
        let mut body = Marked::default();
        if let Some((passage, _)) = passages.max_by_key(|(passage, length)| (passage.words_matched, *length)) {
            body.add_passage(&passage, &Style::new());
        }

        let width = self.line_width.saturating_sub(self.rank_width + 2);
        let lines = [heading.lines(width), body.lines(width)].concat();
        let indented = lines.join(&format!("\n{}", " ".repeat(self.rank_width + 2)));
        Ok(format!("{} {indented}\n", style(format!("{:>1$}.", self.rank, self.rank_width)).dim()))
    }
}

/// A row's text in a column, with each run of white space as one space, and commas between the items of a list.
fn one_line(rows: &RecordBatch, column: usize, row: usize) -> String {
    let mut items = Vec::new();
    text_items(rows.column(column), row, |item| items.push(item.split_whitespace().collect::<Vec<_>>().join(" ")));
    items.join(", ")
}

/// Harmless text, with the styles kept apart from it so that they take no room in a line.
#[derive(Default)]
struct Marked {
    text: String,
    styles: Vec<(Range<usize>, Style)>,
}

impl Marked {
    fn add(&mut self, text: &str, style: Style) {
        let start = self.text.len();
        self.text += &harmless(text);
        self.styles.push((start..self.text.len(), style));
    }

    fn add_passage(&mut self, passage: &Passage, plain: &Style) {
        let mut room = MOST_BYTES;
        for &(piece, matched) in &passage.pieces {
            let shown = &piece[..piece.floor_char_boundary(room)];
            self.add(shown, if matched { Style::new().bold().yellow() } else { plain.clone() });
            if shown.len() < piece.len() {
                return self.add("…", plain.clone());
            }
            room -= shown.len();
        }
    }

    fn lines(&self, width: usize) -> Vec<String> {
        let mut start = 0;
        let styled = |line: &str| {
            let shown = start..start + line.trim_end().len();
            start += line.len();
            let piece = |(range, style): &(Range<usize>, Style)| {
                let text = self.text.get(range.start.max(shown.start)..range.end.min(shown.end))?;
                (!text.is_empty()).then(|| style.apply_to(text).to_string())
            };
            self.styles.iter().filter_map(piece).collect()
        };
        wrap(&self.text, width).into_iter().filter(|line| !line.is_empty()).map(styled).collect()
    }
}
