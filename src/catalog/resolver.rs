//! Finds the table that a function such as `search('docs', ...)` names.

use broadhead_udfs::{TableRef, TableResolver};
use datafusion::catalog::Session;
use datafusion::common::{Result, TableReference, plan_err};
use futures::FutureExt;

use super::{CATALOG, FILES, Files};
use crate::table::BroadheadTable;

/// Looks in the session's catalogs, whoever made them.
#[derive(Debug)]
pub(crate) struct CatalogResolver;

impl TableResolver for CatalogResolver {
    /// Tries the name as it is written, then as SQL reads it (`Docs`, `schema.docs`), then as a table's path.
    fn resolve(&self, session: &dyn Session, name: &str) -> Result<TableRef> {
        let defaults = &session.config_options().catalog;
        for candidate in [TableReference::bare(name), TableReference::parse_str(name)] {
            let full = candidate.resolve(&defaults.default_catalog, &defaults.default_schema);
            let schema = session.catalog_list().catalog(&full.catalog).and_then(|catalog| catalog.schema(&full.schema));
            // Functions are planned without waiting. Schemas that hold Broadhead tables answer at once.
            let found = schema.as_ref().and_then(|schema| schema.table(&full.table).now_or_never());
            if let Some(provider) = found.transpose()?.flatten() {
                return match provider.downcast_ref::<BroadheadTable>() {
                    Some(table) => Ok(table.table().clone()),
                    None => {
                        plan_err!("'{name}' is not a Broadhead table: make one of it with CREATE TABLE ... AS SELECT")
                    }
                };
            }
        }
        let files = session.catalog_list().catalog(CATALOG).and_then(|catalog| catalog.schema(FILES));
        let files = files.as_ref().and_then(|schema| schema.downcast_ref::<Files>());
        match files.map(|files| files.stored_table(name)).transpose()?.flatten() {
            Some(table) => Ok(table.table().clone()),
            None => plan_err!("table '{name}' not found{}", known_tables(session)),
        }
    }
}

/// The tables of the session's default schema.
pub(crate) fn table_names(session: &dyn Session) -> Vec<String> {
    let defaults = &session.config_options().catalog;
    let catalog = session.catalog_list().catalog(&defaults.default_catalog);
    let names = catalog.and_then(|catalog| catalog.schema(&defaults.default_schema)).map(|schema| schema.table_names());
    names.unwrap_or_default()
}

/// The end of a message about a missing table.
pub(crate) fn known_tables(session: &dyn Session) -> String {
    match table_names(session) {
        names if (1..=20).contains(&names.len()) => format!(": the tables are {}", names.join(", ")),
        _ => String::new(),
    }
}
