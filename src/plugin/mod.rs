//! Adds Broadhead to a DataFusion session.

mod math;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::prelude::SessionContext;

use crate::catalog::CatalogResolver;
use crate::table::{DeferWrites, ExternalTables};

const FORMAT: &str = "BROADHEAD";

/// Adds `STORED AS BROADHEAD`, the search functions and the rank-aware rule to `context`.
///
/// The context keeps its own query planner, rules, functions and tables. A second call does nothing.
///
/// ```
/// use broadhead::datafusion::prelude::SessionContext;
///
/// let context = SessionContext::new();
/// broadhead::register(&context)?;
/// assert!(context.table_factory("BROADHEAD").is_some());
/// # Ok::<(), broadhead::datafusion::error::DataFusionError>(())
/// ```
pub fn register(context: &SessionContext) -> Result<()> {
    let known = context.state_ref().write().table_factories_mut().insert(FORMAT.to_owned(), Arc::new(ExternalTables));
    if known.is_some() {
        return Ok(());
    }
    math::make_sortable(context);
    // This must come before the rule that fixes a query's snapshots, since a write fixes its own under the lock.
    context.add_analyzer_rule(Arc::new(DeferWrites));
    crate::rule::install(context, Arc::new(CatalogResolver))
}
