//! HTML as the text that a browser shows.

mod parser;

use encoding_rs::Encoding;
use scraper::Node;
use scraper::node::Element;

use super::document::{Document, Heading};
use parser::{LINE_ATTRIBUTE, line_breaks};

const UNSEEN: [&str; 12] = [
    "head", "title", "script", "style", "template", "noscript", "noembed", "noframes", "iframe", "datalist", "desc",
    "metadata",
];

/// The encoding that a page names in a `<meta>` or an XML declaration among its first bytes.
pub(super) fn declared_encoding(head: &[u8]) -> Option<&'static Encoding> {
    let head = String::from_utf8_lossy(head).to_ascii_lowercase();
    let tags = head.split('<').filter(|tag| tag.starts_with("meta") || tag.starts_with("?xml"));
    let label = |tag: &str| {
        let (_, value) = tag.split_once("charset").or_else(|| tag.split_once("encoding"))?;
        let value = value.trim_start().strip_prefix('=')?.trim_start_matches([' ', '"', '\'']);
        Encoding::for_label_no_replacement(value.split([' ', '"', '\'', ';', '/', '>']).next()?.as_bytes())
    };
    // A declaration that can be read as ASCII is not in UTF-16, whatever it says.
    tags.into_iter().find_map(label).map(Encoding::output_encoding)
}

pub(super) fn parse(source: &str) -> Result<Document, String> {
    let page = parser::parse(source)?;
    let mut layout = Layout { line: 1, ..Layout::default() };
    // A loop, and no recursion, since pages nest deeply.
    let mut next = page.tree.root().first_child();
    while let Some(mut node) = next {
        let shown = match node.value() {
            Node::Text(text) => {
                layout.write(text);
                false
            }
            Node::Element(element) => layout.open(element),
            _ => false,
        };
        next = node.first_child().filter(|_| shown);
        let mut is_open = shown;
        while next.is_none() {
            node.value().as_element().filter(|_| is_open).into_iter().for_each(|element| layout.close(element));
            next = node.next_sibling();
            let Some(parent) = node.parent().filter(|_| next.is_none()) else { break };
            (node, is_open) = (parent, true);
        }
    }
    let is_title = |element: &Element| element.name() == "title" && element.name.ns.ends_with("xhtml");
    let title = page.tree.nodes().find(|node| node.value().as_element().is_some_and(is_title));
    let title = title.and_then(|title| Some(one_line(title.first_child()?.value().as_text()?)));
    let mut document = layout.document;
    let first_heading = || document.headings.first().map(|heading| heading.text.clone());
    document.title = title.filter(|title| !title.is_empty()).or_else(first_heading);
    Ok(document)
}

fn one_line(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Lays text out as a browser does: runs of white space become one space, and blocks start lines.
#[derive(Default)]
struct Layout {
    document: Document,
    /// The line of the source that has been reached.
    line: u64,
    /// The line ends, or else the space, owed before the next word.
    breaks: usize,
    space: bool,
    /// How many elements that keep their white space are open.
    preformatted: usize,
    /// Where the open heading starts, and how many are open.
    heading: (usize, usize),
}

impl Layout {
    /// Says whether the element is shown.
    fn open(&mut self, element: &Element) -> bool {
        if is_hidden(element) {
            return false;
        }
        self.line = element.attr(LINE_ATTRIBUTE).and_then(|line| line.parse().ok()).unwrap_or(self.line);
        match element.name() {
            "br" => self.breaks = (self.breaks + 1).min(2),
            "pre" | "textarea" | "listing" | "xmp" | "plaintext" => self.preformatted += 1,
            name if is_heading(name) && self.heading.1 == 0 => self.heading = (self.document.text.len(), 1),
            name if is_heading(name) => self.heading.1 += 1,
            _ => {}
        }
        self.set_off(element.name());
        true
    }

    fn close(&mut self, element: &Element) {
        match element.name() {
            "pre" | "textarea" | "listing" | "xmp" | "plaintext" => self.preformatted -= 1,
            name if is_heading(name) => {
                self.heading.1 -= 1;
                let (start, end) = (self.heading.0, self.document.text.len());
                // Generators put a sign after each heading, as a link to it.
                let text = one_line(&self.document.text[start..]).trim_end_matches(['¶', '§', ' ']).to_owned();
                if self.heading.1 == 0 && !text.is_empty() {
                    self.document.headings.push(Heading { start, end, text });
                }
            }
            _ => {}
        }
        self.set_off(element.name());
    }

    fn set_off(&mut self, name: &str) {
        self.breaks = self.breaks.max(line_breaks(name));
        self.space |= matches!(name, "td" | "th" | "img" | "input" | "button" | "select" | "textarea" | "rt" | "text");
    }

    fn write(&mut self, text: &str) {
        // A soft hyphen shows only where a line breaks.
        for character in text.chars().filter(|&character| character != '\u{ad}') {
            if self.preformatted == 0 && character.is_whitespace() {
                self.space = true;
            } else {
                self.put(character);
            }
            self.line += u64::from(character == '\n');
        }
    }

    fn put(&mut self, character: char) {
        let Document { text, source_lines, .. } = &mut self.document;
        match (std::mem::take(&mut self.breaks), std::mem::take(&mut self.space)) {
            (0, false) => {}
            _ if text.is_empty() => {}
            (0, true) => text.push(' '),
            (breaks, _) => text.push_str(&"\n\n"[usize::from(text.ends_with('\n'))..breaks]),
        }
        if source_lines.last().is_none_or(|&(_, line)| line != self.line) {
            source_lines.push((text.len(), self.line));
        }
        text.push(character);
    }
}

fn is_heading(name: &str) -> bool {
    matches!(name.as_bytes(), [b'h', b'1'..=b'6'])
}

fn is_hidden(element: &Element) -> bool {
    let hides = |style: &str| {
        let style = style.replace(char::is_whitespace, "").to_ascii_lowercase();
        style.split(';').any(|rule| rule.starts_with("display:none") || rule.starts_with("visibility:hidden"))
    };
    UNSEEN.contains(&element.name())
        || element.attr("hidden").is_some_and(|state| state != "until-found")
        || element.attr("style").is_some_and(hides)
}
