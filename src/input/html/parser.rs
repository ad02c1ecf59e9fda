//! The HTML5 parser, with each block's line noted and the depth of the tree bounded.

use std::cell::Cell;

use html5ever::interface::Tracer;
use html5ever::tokenizer::{BufferQueue, TagKind, Token, TokenSink, TokenSinkResult, Tokenizer};
use html5ever::tree_builder::{TreeBuilder, TreeSink};
use html5ever::{Attribute, QualName, TokenizerResult, local_name, ns};
use scraper::{Html, HtmlTreeSink};

/// Holds the line of the source on which a block's tag ends.
pub(super) const LINE_ATTRIBUTE: &str = "broadhead-line";

/// The parser looks through the open elements at each tag. Past this many, further ones are not nested.
const MOST_OPEN: usize = 512;
/// The open elements are counted once in this many tags.
const COUNT_EVERY: usize = 64;
const MOST_NODES: usize = 2_000_000;
/// The content of these is not markup, so they are never dropped.
const RAW: [&str; 9] = ["script", "style", "title", "textarea", "xmp", "iframe", "noscript", "noembed", "noframes"];

type Handle = <HtmlTreeSink as TreeSink>::Handle;

/// The line ends before and after an element: two for a paragraph, one for a line, none for inline text.
pub(super) fn line_breaks(name: &str) -> usize {
    match name {
        "p" | "h1" | "h2" | "h3" | "h4" | "h5" | "h6" | "pre" | "blockquote" | "ul" | "ol" | "dl" | "table" | "hr"
        | "section" | "article" | "aside" | "header" | "footer" | "nav" | "main" | "figure" | "form" | "address"
        | "details" | "fieldset" | "menu" | "dialog" => 2,
        "div" | "li" | "tr" | "dt" | "dd" | "caption" | "figcaption" | "summary" | "legend" | "option" | "center"
        | "body" | "hgroup" | "search" => 1,
        _ => 0,
    }
}

pub(super) fn parse(source: &str) -> Result<Html, String> {
    let builder = TreeBuilder::new(HtmlTreeSink::new(Html::new_document()), Default::default());
    let sink = Bounded { builder, tags: Cell::new(0), too_deep: Cell::new(false) };
    let (tokenizer, input) = (Tokenizer::new(sink, Default::default()), BufferQueue::default());
    input.push_back(source.into());
    while !matches!(tokenizer.feed(&input), TokenizerResult::Done) {}
    if tokenizer.sink.is_full() {
        return Err(format!("the page is past the limit of {MOST_NODES} elements and texts"));
    }
    tokenizer.end();
    Ok(tokenizer.sink.builder.sink.finish())
}

/// Stands between the tokenizer and the builder of the tree.
struct Bounded {
    builder: TreeBuilder<Handle, HtmlTreeSink>,
    tags: Cell<usize>,
    too_deep: Cell<bool>,
}

impl Bounded {
    fn is_full(&self) -> bool {
        self.builder.sink.0.borrow().tree.values().len() > MOST_NODES
    }
}

impl TokenSink for Bounded {
    type Handle = Handle;

    fn process_token(&self, mut token: Token, line: u64) -> TokenSinkResult<Handle> {
        if self.is_full() {
            return TokenSinkResult::Continue;
        }
        if let Token::TagToken(tag) = &mut token
            && tag.kind == TagKind::StartTag
            && !RAW.contains(&&*tag.name)
        {
            if self.tags.replace(self.tags.get() + 1).is_multiple_of(COUNT_EVERY) {
                let open = Counter(Cell::new(0));
                self.builder.trace_handles(&open);
                self.too_deep.set(open.0.get() > MOST_OPEN);
            }
            let starts_line = line_breaks(&tag.name) > 0 || matches!(&*tag.name, "br" | "td" | "th");
            match (starts_line, self.too_deep.get()) {
                (false, true) => return TokenSinkResult::Continue,
                (true, true) => tag.name = local_name!("br"),
                _ => {}
            }
            if starts_line {
                let name = QualName::new(None, ns!(), LINE_ATTRIBUTE.into());
                tag.attrs.push(Attribute { name, value: line.to_string().into() });
            }
        }
        self.builder.process_token(token, line)
    }

    fn end(&self) {
        self.builder.end();
    }

    fn adjusted_current_node_present_but_not_in_html_namespace(&self) -> bool {
        self.builder.adjusted_current_node_present_but_not_in_html_namespace()
    }
}

struct Counter(Cell<usize>);

impl Tracer for Counter {
    type Handle = Handle;

    fn trace_handle(&self, _: &Handle) {
        self.0.update(|count| count + 1);
    }
}
