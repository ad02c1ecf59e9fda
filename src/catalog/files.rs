//! Files as tables: `FROM 'corpus.parquet'`.

use std::path::Path;
use std::sync::Arc;

use async_trait::async_trait;
use broadhead_engine::table::Table;
use broadhead_udfs::OrSql;
use datafusion::catalog::{SchemaProvider, TableProvider};
use datafusion::common::Result;

use crate::table::BroadheadTable;

/// The name of the schema.
pub(crate) const FILES: &str = "files";

/// A schema in which every path is a table. A confined session has none.
#[derive(Debug)]
pub(crate) struct Files;

impl Files {
    /// The Broadhead table in the folder `path`, if there is one.
    pub(super) fn stored_table(path: &str) -> Result<Option<BroadheadTable>> {
        if !Table::exists(Path::new(path)) {
            return Ok(None);
        }
        Table::open(path).and_then(|table| BroadheadTable::new(path, table)).map(Some).or_sql()
    }
}

#[async_trait]
impl SchemaProvider for Files {
    fn table_names(&self) -> Vec<String> {
        Vec::new()
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        match Self::stored_table(name)? {
            Some(table) => Ok(Some(Arc::new(table))),
            None => crate::input::table_provider(Path::new(name)).await.map(Some),
        }
    }

    fn table_exist(&self, name: &str) -> bool {
        Path::new(name).exists()
    }
}
