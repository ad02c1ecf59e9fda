//! A table's options, and the one parser of them for SQL and for flags.

use std::borrow::Cow;

use arrow_schema::{DataType, Schema};
use serde::{Deserialize, Serialize};

use super::columns::{check_names, find_column, is_string, is_text, no_such_column};
use super::text_column::{TextColumn, field_named};
use super::{Field, WHOLE_TEXT};
use crate::analysis::{Analyzer, Synonyms};
use crate::{Error, Result, limits};

/// The key of a table that names none.
pub const DEFAULT_KEY: &str = "_id";

const OPTION_NAMES: &str =
    "text, key, analyzer, stop_words, synonyms, decompound, k1, b, positions, score_order, shards and shard_by";

/// The value of `stop_words` that leaves the analyzer its own.
const OWN_STOP_WORDS: &str = "default";

/// How rows are dealt to shards.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Sharding {
    /// One shard.
    None,
    /// This many shards, by topic.
    Topical(u32),
    /// One shard for each value of a column.
    ByColumn(String),
}

/// A table's key and shards, and the definition of its own text index.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TableOptions {
    /// The columns searched as one text. A table with none matches no query.
    pub text: Vec<TextColumn>,
    /// The unique column.
    pub key: String,
    /// Whether the table numbers rows that come without a key.
    pub generated_key: bool,
    /// Turns text into terms.
    pub analyzer: Analyzer,
    /// Other names that a query's words are also looked for by.
    #[serde(default, skip_serializing_if = "Synonyms::is_empty")]
    pub synonyms: Synonyms,
    /// Whether a query's words are also looked for inside longer ones.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub decompound: bool,
    /// BM25's saturation of repeated terms.
    pub k1: f32,
    /// BM25's weight of a row's length.
    pub b: f32,
    /// Whether positions are kept, for phrases.
    pub positions: bool,
    /// Whether long lists are also kept in order of score.
    pub score_order: bool,
    /// How rows are dealt to shards.
    pub sharding: Sharding,
    /// The table's `fts` indexes, each as the options of a table whose text is that one column. They follow from the
    /// indexes' definitions, and are not stored.
    #[serde(skip)]
    pub column_indexes: Vec<TableOptions>,
}

impl TableOptions {
    /// The options of a new table of `source`'s columns: the defaults, changed by `pairs` of name and value.
    pub fn resolve(pairs: &[(String, String)], source: &Schema) -> Result<Self> {
        check_names(source)?;
        let mut options = Self {
            text: Vec::new(),
            key: DEFAULT_KEY.to_owned(),
            generated_key: source.index_of(DEFAULT_KEY).is_err(),
            analyzer: Analyzer::default(),
            synonyms: Synonyms::default(),
            decompound: false,
            k1: 1.2,
            b: 0.75,
            positions: true,
            score_order: true,
            sharding: Sharding::None,
            column_indexes: Vec::new(),
        };
        options.set_all(pairs, source)?;
        if pairs.iter().all(|(name, _)| !name.eq_ignore_ascii_case("text")) {
            options.text = default_text(source, &options.key);
        }
        options.check_columns(source)?;
        Ok(options)
    }

    /// Refuses `pairs` that would change the options of an existing table, whose columns are `schema`.
    pub fn confirm(&self, pairs: &[(String, String)], schema: &Schema) -> Result<()> {
        let asked = self.with(pairs, schema)?;
        match self.all_pairs().into_iter().zip(asked.all_pairs()).find(|(has, wants)| has != wants) {
            None => Ok(()),
            Some(((name, has), (asked_name, wants))) => Err(Error::Invalid(format!(
                "the table has {name} = '{has}', not {asked_name} = '{wants}': leave this option out, change it \
                 with ALTER TABLE ... SET, or replace the table"
            ))),
        }
    }

    /// These options, changed by `pairs`, for a table whose columns are `schema`.
    pub(crate) fn with(&self, pairs: &[(String, String)], schema: &Schema) -> Result<Self> {
        let mut changed = self.clone();
        changed.set_all(pairs, schema)?;
        Ok(changed)
    }

    /// Whether a text index that was built under `other` serves these options too, given the same text columns.
    pub(crate) fn indexes_alike(&self, other: &Self) -> bool {
        let stored = |options: &Self| Self {
            text: Vec::new(),
            key: String::new(),
            synonyms: Synonyms::default(),
            decompound: false,
            column_indexes: Vec::new(),
            ..options.clone()
        };
        stored(self) == stored(other)
    }

    /// Each option's name and value, as a user would write them. Those about words are left out unless they are set.
    pub fn pairs(&self) -> Vec<(&'static str, String)> {
        let unset = [("stop_words", OWN_STOP_WORDS), ("synonyms", ""), ("decompound", "false")];
        self.all_pairs().into_iter().filter(|(name, value)| !unset.contains(&(name, value))).collect()
    }

    fn all_pairs(&self) -> Vec<(&'static str, String)> {
        let text: Vec<String> = self.text.iter().map(TextColumn::spelling).collect();
        vec![
            ("text", text.join(",")),
            ("key", self.key.clone()),
            ("analyzer", self.analyzer.name().to_owned()),
            ("stop_words", self.analyzer.stop_words().map_or(OWN_STOP_WORDS.to_owned(), |words| words.join(", "))),
            ("synonyms", self.synonyms.text().to_owned()),
            ("decompound", self.decompound.to_string()),
            ("k1", self.k1.to_string()),
            ("b", self.b.to_string()),
            ("positions", self.positions.to_string()),
            ("score_order", self.score_order.to_string()),
            match &self.sharding {
                Sharding::None => ("shards", "1".to_owned()),
                Sharding::Topical(count) => ("shards", count.to_string()),
                Sharding::ByColumn(column) => ("shard_by", column.clone()),
            },
        ]
    }

    /// How many fields the table's own text index has: the whole text, and each column unless it is the whole text.
    /// Each `fts` index adds one after these.
    pub fn field_count(&self) -> usize {
        match self.text[..] {
            [TextColumn { weight: 1, .. }] => 1,
            _ => 1 + self.text.len(),
        }
    }

    /// The field that holds one column on its own: that of its `fts` index, or else of the table's text index.
    /// Case counts only where it tells two columns apart.
    pub fn field_of(&self, column: &str) -> Option<Field> {
        let names = self.searchable_columns();
        let name: &str = &names[find_column(names.iter().map(|name| &**name), column)?];
        if let Some(place) = self.column_indexes.iter().position(|index| index.text[0].name == name) {
            return Some(self.field_count() + place);
        }
        let place = self.text.iter().position(|text| text.path() == name)?;
        Some(if self.field_count() == 1 { WHOLE_TEXT } else { place + 1 })
    }

    /// The columns that have a field of their own.
    pub fn searchable_columns(&self) -> Vec<Cow<'_, str>> {
        let indexed = self.column_indexes.iter().map(|index| &index.text[0]);
        let others = indexed.filter(|column| self.text.iter().all(|text| text.path() != column.path()));
        self.text.iter().chain(others).map(TextColumn::path).collect()
    }

    /// The options under which a field is indexed: its analyzer, and whether it has positions.
    pub fn for_field(&self, field: Field) -> &Self {
        field.checked_sub(self.field_count()).and_then(|place| self.column_indexes.get(place)).unwrap_or(self)
    }

    fn set_all(&mut self, pairs: &[(String, String)], source: &Schema) -> Result<()> {
        let mut seen = Vec::new();
        for (name, value) in pairs {
            let name = name.to_lowercase();
            if seen.contains(&name) {
                return Err(Error::Invalid(format!("the option {name} is given twice")));
            }
            self.set(&name, value.trim(), source)?;
            seen.push(name);
        }
        if ["shards", "shard_by"].iter().all(|name| seen.iter().any(|seen| seen == name)) {
            return Err(Error::Invalid("give shards or shard_by, not both".to_owned()));
        }
        Ok(())
    }

    fn set(&mut self, name: &str, value: &str, source: &Schema) -> Result<()> {
        let bad = |expected: &str| Error::Invalid(format!("the option {name} must be {expected}, not '{value}'"));
        let up_to = |most: f32| {
            let number = value.parse().ok().filter(|number| (0.0..=most).contains(number));
            number.ok_or_else(|| bad(&format!("a number from 0 to {most}")))
        };
        let switch = || match value.to_lowercase().as_str() {
            "true" | "on" | "yes" | "1" => Ok(true),
            "false" | "off" | "no" | "0" => Ok(false),
            _ => Err(bad("true or false")),
        };
        match name {
            "text" if value.is_empty() => self.text.clear(),
            "text" => self.text = TextColumn::parse_list(value, source)?,
            "key" if value == DEFAULT_KEY && self.generated_key => {}
            "key" => (self.key, self.generated_key) = (column_named(value, source, name)?, false),
            "analyzer" => {
                self.analyzer =
                    Analyzer::named(value)?.with_stop_words(self.analyzer.stop_words().map(<[_]>::to_vec))?;
            }
            "stop_words" => {
                let words = value.split(|it: char| it == ',' || it.is_whitespace()).filter(|word| !word.is_empty());
                let words = (!value.eq_ignore_ascii_case(OWN_STOP_WORDS)).then(|| words.map(str::to_owned).collect());
                self.analyzer = self.analyzer.clone().with_stop_words(words)?;
            }
            "synonyms" => self.synonyms = value.parse()?,
            "decompound" => self.decompound = switch()?,
            "k1" => self.k1 = up_to(100.0)?,
            "b" => self.b = up_to(1.0)?,
            "positions" => self.positions = switch()?,
            "score_order" => self.score_order = switch()?,
            "shards" => {
                let count = value.parse().ok().filter(|&count| count > 0).ok_or_else(|| bad("1 or more"))?;
                limits::SHARDS.check(count)?;
                self.sharding = if count == 1 { Sharding::None } else { Sharding::Topical(count as u32) };
            }
            "shard_by" => self.sharding = Sharding::ByColumn(column_named(value, source, name)?),
            _ => return Err(Error::Invalid(format!("unknown table option '{name}': the options are {OPTION_NAMES}"))),
        }
        Ok(())
    }

    /// Refuses stored numbers that no statement could have set.
    pub(super) fn check_numbers(&self) -> Result<()> {
        self.text.iter().try_for_each(|column| limits::COLUMN_WEIGHT.check(column.weight as usize))?;
        let shards = if let Sharding::Topical(count) = self.sharding { count as usize } else { 1 };
        limits::SHARDS.check(shards)?;
        let weighted = self.text.iter().all(|column| column.weight > 0);
        if weighted && shards > 0 && (0.0..=100.0).contains(&self.k1) && (0.0..=1.0).contains(&self.b) {
            return Ok(());
        }
        Err(Error::Invalid("a weight, k1, b or the number of shards is out of range".to_owned()))
    }

    /// Refuses columns that are missing from `source`, or whose type does not suit their part.
    pub(crate) fn check_columns(&self, source: &Schema) -> Result<()> {
        let require = |name: &str, option: &str, suits: fn(&DataType) -> bool, expected: &str| {
            let field = source.field_with_name(name).map_err(|_| no_such_column(name, source, option))?;
            let found = field.data_type();
            if suits(found) {
                return Ok(());
            }
            Err(Error::Invalid(format!("the {option} column '{name}' holds {found}, and must hold {expected}")))
        };
        for column in &self.text {
            let (path, found) = (column.path(), column.data_type(source)?);
            if !is_text(found) {
                let expected = "strings or lists of strings, or structs or maps with such in them";
                return Err(Error::Invalid(format!(
                    "the text column '{path}' holds {found}, and must hold {expected}"
                )));
            }
        }
        if !self.generated_key {
            require(&self.key, "key", is_key, "integers or strings")?;
        }
        match &self.sharding {
            Sharding::ByColumn(name) => require(name, "shard_by", is_category, "strings, integers, booleans or dates"),
            Sharding::Topical(_) if self.text.is_empty() => {
                Err(Error::Invalid("shards by topic need a text column, and the table has none".to_owned()))
            }
            _ => Ok(()),
        }
    }
}

fn is_key(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => is_key(values),
        other => other.is_integer() || is_string(other),
    }
}

fn is_category(data_type: &DataType) -> bool {
    is_key(data_type) || matches!(data_type, DataType::Boolean | DataType::Date32 | DataType::Date64)
}

/// Every column with text in it but the key.
fn default_text(source: &Schema, key: &str) -> Vec<TextColumn> {
    let fields = source.fields().iter().filter(|field| field.name() != key && is_text(field.data_type()));
    fields.map(|field| TextColumn::whole(field.name())).collect()
}

/// The source's own spelling of a column's name, which may come in double quotes.
fn column_named(name: &str, source: &Schema, option: &str) -> Result<String> {
    let field = field_named(source.fields(), name).ok_or_else(|| no_such_column(name, source, option))?;
    Ok(field.name().clone())
}
