//! One value of a record, as the file spells it.

use std::borrow::Cow;
use std::fmt;

use broadhead_engine::Result;
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use super::Place;

/// Takes a record's place and its cells, each under its name.
pub(super) type RecordSink<'a> = dyn FnMut(Place, &[(&str, Cell)]) -> Result<()> + 'a;

#[derive(Clone, Copy, Debug)]
pub(super) enum Cell<'a> {
    Null,
    /// Characters that may spell a number, a date or a truth value, or be text.
    Bare(&'a str),
    /// A spreadsheet's cell of text, which may spell a number or a date too.
    Text(&'a str),
    /// A JSON string with its quotes and escapes: text, whatever it spells.
    Quoted(&'a str),
    /// A JSON array.
    List(&'a str),
    /// A JSON object.
    Object(&'a str),
}

impl<'a> Cell<'a> {
    pub fn plain(text: &'a str) -> Self {
        if text.is_empty() { Self::Null } else { Self::Bare(text) }
    }

    pub fn json(value: &'a RawValue) -> Self {
        let text = value.get();
        match text.as_bytes().first() {
            Some(b'n') | None => Self::Null,
            Some(b'"') => Self::Quoted(text),
            Some(b'[') => Self::List(text),
            Some(b'{') => Self::Object(text),
            Some(_) => Self::Bare(text),
        }
    }

    /// The characters in the file.
    pub fn spelling(self) -> &'a str {
        match self {
            Self::Null => "",
            Self::Bare(text) | Self::Text(text) | Self::Quoted(text) | Self::List(text) | Self::Object(text) => text,
        }
    }

    /// The cell as text. An array or an object stays JSON.
    pub fn text(self) -> Result<Cow<'a, str>, String> {
        match self {
            Self::Quoted(text) if text.contains('\\') => serde_json::from_str::<String>(text)
                .map(Cow::Owned)
                .map_err(|_| "a \\u escape stands for half a character".to_owned()),
            Self::Quoted(text) => Ok(Cow::Borrowed(&text[1..text.len() - 1])),
            other => Ok(Cow::Borrowed(other.spelling())),
        }
    }

    /// The items, if the cell spells a JSON array.
    pub fn items(self) -> Option<impl Iterator<Item = Cell<'a>>> {
        Some(serde_json::from_str::<Vec<&RawValue>>(self.spelling()).ok()?.into_iter().map(Self::json))
    }

    /// The members, if the cell spells a JSON object.
    pub fn members(self) -> Option<Vec<(Cow<'a, str>, Cell<'a>)>> {
        Some(serde_json::from_str::<Members>(self.spelling()).ok()?.0)
    }
}

/// A JSON object whose values are left unparsed, so that a number that ends up as text keeps its digits.
pub(super) struct Members<'a>(pub Vec<(Cow<'a, str>, Cell<'a>)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        #[derive(Deserialize)]
        struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

        while let Some((Name(name), value)) = map.next_entry()? {
            self.0.push((name, Cell::json(value)));
        }
        Ok(self)
    }
}
