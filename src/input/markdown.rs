//! The title and the headings of Markdown, reStructuredText and plain text.

use super::document::{Document, Heading};

pub(super) fn parse(text: String, with_headings: bool) -> Document {
    let headings = if with_headings { headings(&text) } else { Vec::new() };
    Document { title: title(&text).map(str::to_owned), headings, text, ..Document::default() }
}

/// The front matter, and the text after it.
fn split_front(text: &str) -> (&str, &str) {
    text.strip_prefix("---\n").and_then(|rest| rest.split_once("\n---")).unwrap_or(("", text))
}

/// The `title:` of the front matter, or else the heading with which the text opens.
fn title(text: &str) -> Option<&str> {
    let (front, body) = split_front(text);
    if let Some(title) = front.lines().find_map(|line| line.strip_prefix("title:")) {
        return Some(title.trim().trim_matches(['"', '\'']));
    }
    let mut lines = body.lines().map(str::trim).skip_while(|line| line.is_empty());
    let first = lines.next()?;
    let underlined = lines.next().is_some_and(|next| next.starts_with("===") || next.starts_with("---"));
    let marked = first.starts_with('#').then(|| first.trim_start_matches('#').strip_prefix(' ')).flatten();
    marked.map(str::trim).or(underlined.then_some(first))
}

/// Lines after `#` and lone underlined lines, outside fenced code.
fn headings(text: &str) -> Vec<Heading> {
    let body = split_front(text).1;
    let mut start = text.len() - body.len();
    let mut lines = body.split_inclusive('\n').peekable();
    let mut headings = Vec::new();
    let mut fence: Option<&str> = None;
    // Where the present paragraph began, while it holds nothing but an overline.
    let mut opening = Some(start);
    while let Some(line) = lines.next() {
        let (trimmed, mut end) = (line.trim(), start + line.len());
        let mut opens_next = trimmed.is_empty();
        if let Some(open) = fence {
            fence = fence.filter(|_| !trimmed.starts_with(open) || !is_rule(trimmed));
            opens_next = fence.is_none();
        } else if let Some(opened) = fence_of(trimmed) {
            fence = Some(opened);
        } else if let Some(heading) = marked(line) {
            headings.push(Heading { start, end, text: heading.to_owned() });
            opens_next = true;
        } else if is_rule(trimmed) && opening.is_some() {
            start = end;
            continue;
        } else if let Some(first) = opening.filter(|_| !trimmed.is_empty())
            && let Some(underline) = lines.next_if(|next| is_underline(next, trimmed))
        {
            end += underline.len();
            headings.push(Heading { start: first, end, text: trimmed.to_owned() });
            opens_next = true;
        }
        start = end;
        opening = opens_next.then_some(start);
    }
    headings
}

/// The text of a line such as `## Owls`.
fn marked(line: &str) -> Option<&str> {
    let inner = line.trim_start_matches(' ');
    let text = inner.trim_start_matches('#');
    let is_marked = line.len() - inner.len() < 4 && (1..=6).contains(&(inner.len() - text.len()));
    let text = text.strip_prefix([' ', '\t']).filter(|_| is_marked)?.trim();
    let closed = text.trim_end_matches('#');
    Some(if closed.ends_with(' ') { closed.trim_end() } else { text }).filter(|text| !text.is_empty())
}

/// The marks with which a line opens a block of code.
fn fence_of(line: &str) -> Option<&str> {
    let mark = line.chars().next().filter(|mark| matches!(mark, '`' | '~'))?;
    let (fence, rest) = line.split_at(line.len() - line.trim_start_matches(mark).len());
    (fence.len() >= 3 && !rest.contains('`')).then_some(fence)
}

fn is_rule(line: &str) -> bool {
    line.len() >= 3 && "=-~^*#+\"`".chars().any(|mark| line.chars().all(|own| own == mark))
}

/// Marks other than `=` and `-` are reStructuredText's, which run the length of the heading.
fn is_underline(line: &str, heading: &str) -> bool {
    let line = line.trim_end();
    is_rule(line) && (line.starts_with(['=', '-']) || !line.starts_with('`') && line.len() >= heading.chars().count())
}
