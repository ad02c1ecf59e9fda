//! The column that a function is bound to, and the searches in it.

use std::collections::HashMap;
use std::fmt::Debug;
use std::sync::{Arc, Mutex};

use broadhead_engine::lock;
use broadhead_engine::query::{Field, ParseOptions, Query, WHOLE_TEXT};
use broadhead_engine::search::Search;
use datafusion::error::Result;

use crate::error::{OrSql, invalid};
use crate::table::TableRef;

/// The searches kept for one use of a function, whose query may differ from row to row.
const CACHED_SEARCHES: usize = 256;

/// By the query's text, and how it is read.
type Searches = HashMap<(String, ParseOptions), Arc<Search>>;

/// The column of a table that a function's first argument comes from.
#[derive(Clone)]
pub struct SourceColumn {
    /// The table.
    pub(crate) table: TableRef,
    /// The column's name in it.
    pub(crate) name: String,
    searches: Arc<Mutex<Searches>>,
}

impl SourceColumn {
    /// The column `name` of `table`.
    pub fn new(table: TableRef, name: impl Into<String>) -> Self {
        Self { table, name: name.into(), searches: Arc::default() }
    }

    /// Whether it is its table's key.
    pub fn is_key(&self) -> bool {
        self.name == self.table.options().key
    }

    /// The field of the index that holds this column alone, if it is one of the table's text columns.
    pub(crate) fn field(&self) -> Option<Field> {
        self.table.options().field_of(&self.name)
    }

    /// Reads a query that is to look in this column alone.
    pub(crate) fn query(&self, text: &str, options: ParseOptions) -> Result<Query> {
        let field = self.field().unwrap_or(WHOLE_TEXT);
        let query = Query::parse(text, &ParseOptions { field, ..options }, self.table.options()).or_sql()?;
        if !query.looks_only_in(field) {
            return invalid(format!("the query names another column than {:?}: use search() for that", self.name));
        }
        Ok(query)
    }

    /// That query under the table's statistics.
    pub(crate) fn search(&self, text: &str, options: ParseOptions) -> Result<Arc<Search>> {
        let key = (text.to_owned(), options);
        if let Some(search) = lock(&self.searches).get(&key) {
            return Ok(Arc::clone(search));
        }
        let search = Arc::new(Search::new(self.table.snapshot()?, &self.query(text, options)?).or_sql()?);
        let mut searches = lock(&self.searches);
        if searches.len() == CACHED_SEARCHES {
            searches.clear();
        }
        searches.insert(key, Arc::clone(&search));
        Ok(search)
    }
}

impl PartialEq for SourceColumn {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && self.table.is_same_table(&other.table)
    }
}

impl Debug for SourceColumn {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}.{}", self.table.name(), self.name)
    }
}
