//! A row as a search result: a heading, and its best passage with the matched words marked.

use std::ops::Range;
use std::path::Path;

use broadhead_engine::postings::text_items;
use broadhead_engine::query::{Highlighter, Passage};
use broadhead_engine::schema::TextColumn;
use broadhead_engine::search::Search;
use console::{Style, style};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::util::display::array_value_to_string;

use super::failure::Outcome;
use super::terminal::{self, harmless, label, wrap};
use crate::input::{Format, LINE, PATH};

const HEADING_WORDS: usize = 16;
const PASSAGE_WORDS: usize = 36;
/// Longer lines are hard to read.
const MOST_COLUMNS: usize = 100;
/// No passage is longer, even one of a few enormous words.
const MOST_BYTES: usize = 1000;
const HEADING_NAMES: [&str; 5] = ["title", "name", "subject", "headline", "heading"];

pub(super) struct HitPrinter {
    columns: Vec<(TextColumn, Highlighter)>,
    /// Which of those are the heading: a title, and for a passage the heading that it stands under.
    headings: Vec<usize>,
    /// The columns `path` and `line`, if the table has them.
    path: Option<usize>,
    line: Option<usize>,
    key: Option<usize>,
    rank: usize,
    rank_width: usize,
    line_width: usize,
}

impl HitPrinter {
    /// For the hits that have these places in the ranking, counted from 0.
    pub fn new(search: &Search, ranks: Range<usize>) -> Self {
        let snapshot = search.snapshot();
        let (options, schema) = (snapshot.options(), snapshot.schema());
        let names = || options.text.iter().map(|column| column.members.last().unwrap_or(&column.name).as_str());
        let highlighter = |column: &TextColumn| {
            Highlighter::new(options.analyzer.clone(), search.query(), options.field_of(&column.path()))
        };
        let columns = options.text.iter().map(|column| (column.clone(), highlighter(column))).collect();
        let heading =
            HEADING_NAMES.iter().find_map(|wanted| names().position(|name| name.eq_ignore_ascii_case(wanted)));
        // A generated key means nothing to the reader, who may well know the rows by an `id` of their own.
        let own_id = schema.index_of("id").ok().filter(|_| options.generated_key);
        let key = own_id.or(Some(snapshot.key_column()).filter(|_| !options.generated_key || heading.is_none()));
        let path = schema.index_of(PATH).ok();
        let line =
            schema.index_of(LINE).ok().filter(|&line| path.is_some() && schema.field(line).data_type().is_integer());
        let section = names().position(|name| name == "heading").filter(|&at| line.is_some() && Some(at) != heading);
        let headings = heading.into_iter().chain(section).collect();
        let key = key.filter(|_| line.is_none() || !options.generated_key);
        let rank_width = ranks.end.to_string().len();
        let line_width = terminal::width().map_or(usize::MAX, |width| width.min(MOST_COLUMNS));
        Self { columns, headings, path, line, key, rank: ranks.start, rank_width, line_width }
    }

    /// The lines of the next hit.
    pub fn render(&mut self, rows: &RecordBatch, row: usize, score: f64) -> Outcome<String> {
        self.rank += 1;
        let texts = self.columns.iter().map(|(column, _)| one_line(rows, column, row)).collect::<Outcome<Vec<_>>>()?;
        let mut heading = Marked::default();
        let place = self.place(rows, row)?;
        if let Some(place) = &place {
            heading.add(place, Style::new().cyan());
            heading.add("  ", Style::new());
        }
        // A file's name is in its path already, and a first heading is often the title.
        let mut shown =
            vec!["", place.as_deref().and_then(|place| place.rsplit_once(':')?.0.rsplit('/').next()).unwrap_or("")];
        for &index in &self.headings {
            if !shown.contains(&texts[index].as_str()) {
                heading.add(if shown.len() > 2 { "› " } else { "" }, Style::new().dim());
                heading.add_passage(&self.columns[index].1.passage(&texts[index], HEADING_WORDS), &Style::new().bold());
                heading.add("  ", Style::new());
                shown.push(&texts[index]);
            }
        }
        let mut facts = format!("score {score:.2}");
        if let Some(key) = self.key.filter(|&key| place.is_none() || Some(key) != self.path) {
            let value = label(&array_value_to_string(rows.column(key), row)?, MOST_BYTES);
            facts = format!("{} {value}, {facts}", rows.schema_ref().field(key).name());
        }
        heading.add(&format!("({facts})"), Style::new().dim());

        let others = self.columns.iter().zip(&texts).enumerate().filter(|(index, _)| !self.headings.contains(index));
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

    /// `path:line`: the line on which a passage or an entry of a log starts, or the best line of source code.
    fn place(&self, rows: &RecordBatch, row: usize) -> Outcome<Option<String>> {
        let value = |column: usize| array_value_to_string(rows.column(column), row);
        let Some(path) = self.path.map(value).transpose()?.filter(|path| !path.is_empty()) else { return Ok(None) };
        let line = match self.line {
            Some(line) => Some(value(line)?).filter(|line| !line.is_empty()),
            None if Format::of_name(Path::new(&path)) == Some(Format::Code) => self.best_line(rows, row),
            None => None,
        };
        Ok(line.map(|line| format!("{}:{line}", path.replace(['\n', '\t'], " "))))
    }

    /// The line of the first matched word in the best passage of the column `text`.
    fn best_line(&self, rows: &RecordBatch, row: usize) -> Option<String> {
        let text = rows.schema_ref().index_of("text").ok()?;
        let (_, marker) = self.columns.iter().find(|(column, _)| column.path() == "text")?;
        let mut line = None;
        text_items(rows.column(text), row, |text| {
            let matched = marker.passage(text, PASSAGE_WORDS).pieces.into_iter().find(|&(_, matched)| matched);
            let start = matched.and_then(|(word, _)| text.as_bytes().element_offset(word.as_bytes().first()?));
            line = Some(1 + text[..start.unwrap_or(0)].matches('\n').count());
        });
        line.map(|line| line.to_string())
    }
}

/// A row's text in a column, with each run of white space as one space, and commas between the items of a list.
fn one_line(rows: &RecordBatch, column: &TextColumn, row: usize) -> Outcome<String> {
    let mut items = Vec::new();
    text_items(&column.values(rows)?, row, |item| items.push(item.split_whitespace().collect::<Vec<_>>().join(" ")));
    Ok(items.join(", "))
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
