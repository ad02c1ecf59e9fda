//! What the Python package needs beyond the public API. None of this is a promise: it may change in any release.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use broadhead_engine::Error as EngineError;
pub use broadhead_udfs::TableRef;
use broadhead_udfs::{MayBlock, TableResolver};
use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use tokio::runtime::Handle;

use crate::catalog::CatalogResolver;
pub use crate::cli::embed::{grid, harmless, run_command};
use crate::job::{self, Job, Wanted};
pub use crate::load::Progress;
pub use crate::session::load::LoadMode;
use crate::session::{Existing, Ingest};
use crate::{Prepared, Session, Synced};

/// Writes files to the table `name` in one commit. `options` are those of `CREATE TABLE` and of the reader.
pub async fn load_files(
    session: &Session,
    name: &str,
    paths: Vec<PathBuf>,
    mode: LoadMode,
    options: Vec<(String, String)>,
    progress: Progress,
) -> Result<Synced> {
    session.load_files(name, paths, mode, options, progress).await
}

/// Writes `rows` to the table `name` in one commit, and gives their number. `options` are those of `CREATE TABLE`.
pub async fn load_rows(
    session: &Session,
    name: &str,
    rows: SendableRecordBatchStream,
    mode: LoadMode,
    options: Vec<(String, String)>,
) -> Result<u64> {
    let existing = match mode {
        LoadMode::Create => Existing::Fail,
        LoadMode::Replace => Existing::Replace,
        LoadMode::Append => Existing::Append,
        LoadMode::Sync => return plan_err!("only files can be synced"),
    };
    session.ingest(name, rows, Ingest { create: mode != LoadMode::Append, existing, options }).await
}

/// The Broadhead table that is called exactly `name`, as it is now defined.
pub fn table(session: &Session, name: &str) -> Result<TableRef> {
    let table = CatalogResolver.resolve(&session.context().state(), name)?;
    if table.name() != name {
        return plan_err!("table '{name}' not found: did you mean '{}'?", table.name());
    }
    Ok(table)
}

/// Lets the session's top-k searches hold up the thread that polls them, for at most `time`.
pub fn allow_blocking(session: &Session, time: Duration) {
    session.context().state_ref().write().config_mut().set_extension(Arc::new(MayBlock(time)));
}

/// Does `work` on the present runtime's threads. Dropping the future stops it, even in the middle of an operator.
pub async fn stoppable<T: Send + 'static>(work: impl Future<Output = Result<T>> + Send + 'static) -> Result<T> {
    job::run(&Job::new(None), &Handle::current(), work).await?
}

/// As [`stoppable`], for a statement that `start` plans. Dropping its rows stops it too.
pub async fn stoppable_rows(
    start: impl Future<Output = Result<SendableRecordBatchStream>> + Send + 'static,
) -> Result<SendableRecordBatchStream> {
    let (job, runtime) = (Job::new(None), Handle::current());
    let rows = job::run(&job, &runtime, start).await??;
    Ok(Box::pin(RecordBatchStreamAdapter::new(rows.schema(), job::relay(Wanted::new(&job), &runtime, rows))))
}

/// Whether the statement only reads.
pub fn is_query(statement: &Prepared) -> bool {
    statement.is_query()
}

/// What went wrong, on one line.
pub fn message(error: &DataFusionError) -> String {
    crate::session::message(error)
}

/// The engine's error among `error`'s causes.
pub fn engine_error(error: &DataFusionError) -> Option<&EngineError> {
    crate::session::cause(error)
}

/// Whether the statement or its data was at fault, and not the machine or a table.
pub fn is_users_mistake(error: &DataFusionError) -> bool {
    crate::session::is_users_mistake(error)
}

/// The session's tables and views, in order.
pub fn table_names(session: &Session) -> Vec<String> {
    crate::catalog::table_names(&session.context().state())
}

/// Keeps the panics of file decoders, which become errors, off standard error.
pub fn silence_decoder_panics() {
    crate::input::silence_decoder_panics();
}
