//! Adds Broadhead to a DataFusion session.

mod math;

use std::sync::Arc;

use broadhead_engine::Pool;
use broadhead_engine::schedule::Scheduler;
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
    provide::<Pool>(context);
    provide::<Scheduler>(context);
    // This must come before the rule that fixes a query's snapshots, since a write fixes its own under the lock.
    context.add_analyzer_rule(Arc::new(DeferWrites));
    crate::rule::install(context, Arc::new(CatalogResolver))
}

/// The sessions of a database come with what they share. Any other context gets its own.
fn provide<T: Default + Send + Sync + 'static>(context: &SessionContext) {
    let state = context.state_ref();
    let mut state = state.write();
    let own = state.config().get_extension::<T>().unwrap_or_default();
    state.config_mut().set_extension(own);
}
