//! Files as tables: `FROM 'corpus.parquet'`.

use std::path::Path;
use std::sync::Arc;

use async_trait::async_trait;
use broadhead_udfs::{OrSql, TableRef};
use datafusion::catalog::{SchemaProvider, TableProvider};
use datafusion::common::Result;

use super::{FileCall, Folder};
use crate::bucket::tables;
use crate::input::{ReadOptions, table_provider};
use crate::table::BroadheadTable;

/// The name of the schema.
pub(crate) const FILES: &str = "files";

/// A schema in which every path is a table. A confined session has none.
pub(crate) struct Files(pub(crate) Arc<Folder>);

impl std::fmt::Debug for Files {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("Files")
    }
}

impl Files {
    /// The Broadhead table in the folder `path`, if there is one.
    pub(super) fn stored_table(&self, path: &str) -> Result<Option<BroadheadTable>> {
        if !tables::exists(Path::new(path)) {
            return Ok(None);
        }
        let table = tables::open_with(Path::new(path), Arc::clone(self.0.pool()))
            .and_then(|table| TableRef::new(path, table))
            .or_sql()?;
        Ok(Some(table.for_statement().into()))
    }
}

#[async_trait]
impl SchemaProvider for Files {
    fn table_names(&self) -> Vec<String> {
        Vec::new()
    }

    async fn table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        if let Some(call) = FileCall::named(name) {
            return call.provider(&self.0).await.map(Some);
        }
        match self.stored_table(name)? {
            Some(table) => Ok(Some(Arc::new(table))),
            None => table_provider(vec![name.into()], ReadOptions::default()).await.map(Some),
        }
    }

    fn table_exist(&self, name: &str) -> bool {
        Path::new(name).exists()
    }
}
