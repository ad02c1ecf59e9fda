//! What `CREATE TABLE ... AS` changes or leaves behind, and says so.

use std::collections::HashSet;
use std::sync::Arc;

use broadhead_engine::schema::{RESERVED_COLUMNS, TableOptions};
use broadhead_engine::table::Snapshot;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};

use crate::input::{is_files, name_for_reserved};
use crate::table::Definition;

/// Renames a column such as `_score` if it comes from files, as `broadhead index` does. A search's own is refused.
pub(super) fn with_storable_names(rows: LogicalPlan) -> Result<LogicalPlan> {
    let schema = Arc::clone(rows.schema());
    let is_reserved = |name: &str| RESERVED_COLUMNS.contains(&name);
    let scans =
        |files: bool| rows.exists(|step| Ok(matches!(step, LogicalPlan::TableScan(scan) if is_files(scan) == files)));
    if !schema.fields().iter().any(|field| is_reserved(field.name())) || !scans(true)? || scans(false)? {
        return Ok(rows);
    }
    let mut taken: HashSet<_> = schema.fields().iter().map(|field| field.name().clone()).collect();
    let columns = schema.iter().map(|(table, field)| match (Expr::from((table, field)), field.name()) {
        (column, old) if is_reserved(old) => {
            let new = name_for_reserved(old, &mut taken);
            tracing::warn!("the column {old} is called {new}, since searches use its name");
            column.alias(new)
        }
        (column, _) => column,
    });
    LogicalPlanBuilder::from(rows).project(columns)?.build()
}

/// Names what was chosen for the table `old`, and is neither kept nor chosen anew by the one that replaces it.
pub(super) fn lost_choices(old: &Snapshot, new: &Definition) -> Option<String> {
    let (had, has) = (old.options(), TableOptions::resolve(&new.options, &new.columns).ok()?.pairs());
    let key: Vec<_> = (!had.generated_key).then(|| ("key".to_owned(), had.key.clone())).into_iter().collect();
    let mut defaults = TableOptions::resolve(&key, old.schema()).ok()?;
    defaults.key = broadhead_engine::schema::DEFAULT_KEY.to_owned();
    let topic = |name: &str| name.to_lowercase().replace("shard_by", "shards");
    let is_given = |name: &str| new.options.iter().any(|(given, _)| topic(given) == topic(name));
    let defaults = defaults.pairs();
    let options =
        had.pairs().into_iter().filter(|pair| !defaults.contains(pair) && !has.contains(pair) && !is_given(pair.0));
    let options = options.map(|(name, value)| format!("{name} = '{}'", value.replace('\'', "''")));
    let lost: Vec<_> = options.chain(old.indexes().iter().map(|index| format!("the index {}", index.name))).collect();
    (!lost.is_empty()).then(|| {
        let remedy = "repeat options in WITH (...), or change a table in place with ALTER TABLE";
        format!("the new table drops these of the old one: {}. To keep them, {remedy}", lost.join(", "))
    })
}
