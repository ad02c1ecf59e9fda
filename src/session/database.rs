//! A folder of tables, and the sessions on it.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use broadhead_engine::schedule::{self, Scheduler};
use datafusion::catalog::{CatalogProvider, MemoryCatalogProvider};
use datafusion::common::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::prelude::{SessionConfig, SessionContext};

use super::Session;
use super::guard::Permissions;
use super::planner::{Finishing, physical_rules};
use crate::catalog::{CATALOG, FILES, Files, Folder, SCHEMA, Tables};
use crate::job::{self, MeterCalls, SharedPool};

/// Adds to the state of each new session.
type Configure = Arc<dyn Fn(SessionStateBuilder) -> SessionStateBuilder + Send + Sync>;

/// What a server allows its clients.
#[derive(Clone, Copy, Default)]
pub(crate) struct Settings {
    pub(crate) read_only: bool,
    /// Whether SQL is kept from every file but the database's tables.
    pub(crate) confined: bool,
    /// The budget of the process's heap.
    pub(crate) memory_limit: Option<usize>,
    /// How searches with a deadline are queued.
    pub(crate) scheduling: schedule::Settings,
}

/// A folder of tables. Clones are cheap, and share the open tables, the threads that search them, and the queue of
/// searches with a deadline.
///
/// Any number of processes may have the same folder open: each query sees the last commit of each table.
#[derive(Clone)]
pub struct Database {
    folder: Arc<Folder>,
    runtime: Arc<RuntimeEnv>,
    pub(crate) scheduler: Arc<Scheduler>,
    settings: Settings,
    configure: Option<Configure>,
}

impl Database {
    /// Opens the database in `folder`. A folder that does not exist is made by the first `CREATE TABLE`.
    ///
    /// It may be a prefix in a bucket, as `s3://bucket/prefix`, `gs://...` or `az://...`. Keys and other settings then
    /// come from the environment, or from [`configure_buckets`](crate::configure_buckets).
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        Self::with_settings(folder, Settings::default())
    }

    pub(crate) fn with_settings(folder: impl AsRef<Path>, settings: Settings) -> Result<Self> {
        let mut runtime = RuntimeEnvBuilder::new();
        if let Some(bytes) = settings.memory_limit {
            runtime = SharedPool::install(runtime, bytes);
        }
        let folder = Arc::new(Folder::new(folder.as_ref(), !settings.confined)?);
        let scheduler = Arc::new(Scheduler::new(settings.scheduling));
        Ok(Self { folder, runtime: runtime.build_arc()?, scheduler, settings, configure: None })
    }

    /// A new session, with settings and views of its own.
    pub fn session(&self) -> Session {
        let config = SessionConfig::new()
            .with_extension(Arc::clone(self.folder.pool()))
            .with_extension(Arc::clone(&self.scheduler))
            .with_information_schema(true)
            .with_create_default_catalog_and_schema(false)
            .with_default_catalog_and_schema(CATALOG, SCHEMA);
        let config = self.settings.memory_limit.into_iter().fold(config, SharedPool::fit);
        let mut state = SessionStateBuilder::new_with_default_features()
            .with_config(config)
            .with_physical_optimizer_rules(physical_rules())
            .with_runtime_env(Arc::clone(&self.runtime));
        if let Some(configure) = &self.configure {
            state = configure(state);
        }
        let planner = state.query_planner().take();
        let context = SessionContext::new_with_state(state.with_query_planner(Arc::new(Finishing(planner))).build());
        let tables = Arc::new(Tables::new(Arc::clone(&self.folder)));
        self.equip(&context, &tables).expect("a new context in memory takes schemas, functions and rules");
        let permissions = Permissions { read_only: self.settings.read_only, confined: self.settings.confined };
        Session { context, tables, named: Arc::default(), permissions }
    }

    fn equip(&self, context: &SessionContext, tables: &Arc<Tables>) -> Result<()> {
        let catalog = MemoryCatalogProvider::new();
        catalog.register_schema(SCHEMA, Arc::clone(tables) as _)?;
        if !self.settings.confined {
            catalog.register_schema(FILES, Arc::new(Files(Arc::clone(&self.folder))))?;
        }
        context.register_catalog(CATALOG, Arc::new(catalog));
        crate::register(context)?;
        if self.settings.memory_limit.is_some() {
            context.add_analyzer_rule(Arc::new(MeterCalls));
            job::meter_functions(&mut context.state_ref().write())?;
        }
        Ok(())
    }
}

/// What a node of a cluster needs.
#[cfg(feature = "cluster")]
impl Database {
    pub(crate) fn folder(&self) -> &Arc<Folder> {
        &self.folder
    }

    pub(crate) fn is_read_only(&self) -> bool {
        self.settings.read_only
    }

    pub(crate) fn runtime(&self) -> &RuntimeEnv {
        &self.runtime
    }

    pub(crate) fn configure_sessions(
        &mut self,
        configure: impl Fn(SessionStateBuilder) -> SessionStateBuilder + Send + Sync + 'static,
    ) {
        self.configure = Some(Arc::new(configure));
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_tuple("Database").field(&self.folder.path()).finish()
    }
}
