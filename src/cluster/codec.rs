//! Our operators as bytes, and back.

use std::fmt;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use broadhead_engine::Error;
use broadhead_engine::storage::Freshness;
use broadhead_engine::table::{Snapshot, Table};
use broadhead_udfs::{Description, FunctionExec, OrSql};
use datafusion::common::{Result, internal_err};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::Expr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::bytes::Serializeable;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;

use super::stage::StageExec;
use crate::catalog::Folder;
use crate::table::{ScanExec, ScanSpec};

/// One commit of one table. It goes by name, since the nodes may mount the database at different paths.
#[derive(Serialize, Deserialize)]
struct Commit {
    table: String,
    version: u64,
    /// Tells it from the same version of another table, or of a copy.
    id: u64,
}

impl Commit {
    fn of(snapshot: &Snapshot) -> Self {
        let table = snapshot.path().file_name().unwrap_or_default().to_string_lossy().into_owned();
        Self { table, id: snapshot.commit_id(), version: snapshot.version() }
    }

    /// A node that has this commit open need not ask a bucket for the latest.
    fn open(&self, receiver: &Receiver) -> Result<(Arc<Table>, Arc<Snapshot>)> {
        let known = || {
            let table = receiver.folder.table(&self.table).ok()??.table().table().clone();
            let snapshot = table.snapshot().ok().filter(|snapshot| snapshot.commit_id() == self.id)?;
            Some((table, snapshot))
        };
        Freshness::Any.during(known).map_or_else(|| Freshness::new_answer().during(|| self.look_up(receiver)), Ok)
    }

    /// Failures here are the cluster's, not the user's, so they are I/O errors.
    fn look_up(&self, Receiver { folder, is_late, .. }: &Receiver) -> Result<(Arc<Table>, Arc<Snapshot>)> {
        let unshared = || {
            let advice = "it was just dropped or replaced, or the nodes do not share one database";
            io::Error::other(format!("its table '{}' is not the coordinator's: {advice}", self.table))
        };
        let table = folder.table(&self.table)?.ok_or_else(unshared)?.table().table().clone();
        let snapshot = match table.snapshot_at(self.version) {
            Err(Error::Busy(_)) => {
                let latest = table.snapshot().or_sql()?;
                if latest.version() < self.version {
                    return Err(unshared().into());
                }
                // The latest commit lets the rest of the plan be read. It is never run.
                is_late.store(true, Ordering::Relaxed);
                return Ok((table, latest));
            }
            other => other.or_sql()?,
        };
        if snapshot.commit_id() == self.id { Ok((table, snapshot)) } else { Err(unshared().into()) }
    }
}

#[derive(Serialize, Deserialize)]
enum Operator {
    Stage,
    Scan { commit: Commit, spec: ScanSpec },
    Function { commit: Commit, call: Description, conditions: Vec<Vec<u8>> },
}

/// What a node reads one plan with.
struct Receiver {
    folder: Arc<Folder>,
    runtime: Handle,
    /// Set by a leaf whose commit is gone. The stage above it is read afterwards.
    is_late: AtomicBool,
}

pub(super) struct Codec(Option<Receiver>);

impl Codec {
    pub(super) fn for_sending() -> Self {
        Self(None)
    }

    pub(super) fn for_receiving(folder: Arc<Folder>, runtime: Handle) -> Self {
        Self(Some(Receiver { folder, runtime, is_late: AtomicBool::new(false) }))
    }
}

impl fmt::Debug for Codec {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Codec")
    }
}

impl PhysicalExtensionCodec for Codec {
    fn try_encode(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        out: &mut Vec<u8>,
        _converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let operator = if plan.is::<StageExec>() {
            Operator::Stage
        } else if let Some(scan) = plan.downcast_ref::<ScanExec>() {
            Operator::Scan { commit: Commit::of(&scan.snapshot), spec: scan.spec.clone() }
        } else if let Some(function) = plan.downcast_ref::<FunctionExec>() {
            let (call, conditions) = function.describe();
            let conditions =
                conditions.iter().map(|condition| Ok(condition.to_bytes()?.to_vec())).collect::<Result<_>>()?;
            Operator::Function { commit: Commit::of(function.table().snapshot()?.as_ref()), call, conditions }
        } else {
            return internal_err!("{} cannot be sent to another node", plan.name());
        };
        Ok(serde_json::to_writer(out, &operator).map_err(io::Error::from)?)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        context: &TaskContext,
        _converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        match (serde_json::from_slice(bytes).map_err(io::Error::from)?, inputs, &self.0) {
            (Operator::Stage, [input], Some(Receiver { runtime, is_late, .. })) => {
                Ok(Arc::new(StageExec::received(Arc::clone(input), runtime.clone(), is_late.load(Ordering::Relaxed))))
            }
            (Operator::Scan { commit, spec }, [], Some(receiver)) => {
                Ok(Arc::new(ScanExec::new(commit.open(receiver)?.1, spec)?))
            }
            (Operator::Function { commit, call, conditions }, [], Some(receiver)) => {
                let conditions = conditions.iter().map(|bytes| Expr::from_bytes_with_ctx(bytes, context));
                let (table, snapshot) = commit.open(receiver)?;
                Ok(Arc::new(FunctionExec::from_description(call, conditions.collect::<Result<_>>()?, table, snapshot)?))
            }
            _ => internal_err!("an operator from another node has the wrong inputs"),
        }
    }
}
