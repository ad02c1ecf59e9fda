//! Has `datafusion-distributed` use our connections: with the secret, and with errors that name the node.

use std::sync::Arc;

use async_trait::async_trait;
use broadhead_udfs::OrSql;
use datafusion::arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion_distributed::grpc::{BoxCloneSyncChannel, create_worker_client};
use datafusion_distributed::{
    ChannelResolver, CoordinatorToWorkerMsg, ExecuteTaskRequest, GetWorkerInfoRequest, GetWorkerInfoResponse,
    SetPlanRequest, WorkerChannel, WorkerResolver, WorkerToCoordinatorMsg,
};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, future, stream};
use tonic::Status;
use tonic::codegen::http::HeaderMap;
use tonic::transport::Channel;
use url::Url;

use super::peers::{Peer, Peers, is_loss, reason};
use crate::session::{cause, is_users_mistake, message};

/// Keeps the crate's own planner from spreading work: only [`scatter`](super::scatter) knows where shards are.
pub(super) struct OnlyHere(pub(super) Url);

impl WorkerResolver for OnlyHere {
    fn get_urls(&self) -> Result<Vec<Url>> {
        Ok(vec![self.0.clone()])
    }
}

pub(super) struct Channels(pub(super) Arc<Peers>);

#[async_trait]
impl ChannelResolver for Channels {
    async fn get_worker_client_for_url(&self, url: &Url) -> Result<Box<dyn WorkerChannel>> {
        let peer = Arc::clone(self.0.named(url.as_str()).or_sql()?);
        Ok(Box::new(PeerChannel { peer }))
    }
}

struct PeerChannel {
    peer: Arc<Peer>,
}

fn client(channel: &Channel) -> Box<dyn WorkerChannel> {
    create_worker_client(BoxCloneSyncChannel::new(channel.clone()))
}

impl PeerChannel {
    fn blame(&self) -> impl Fn(DataFusionError) -> DataFusionError + Send + 'static {
        let peer = Arc::clone(&self.peer);
        move |error| {
            let failure = match cause::<Status>(&error) {
                None if is_users_mistake(&error) => return error,
                None if matches!(error.find_root(), DataFusionError::ResourcesExhausted(_)) => return error,
                None => peer.failure(&message(&error)),
                Some(status) => peer.loss(&reason(status)),
            };
            DataFusionError::External(Box::new(failure))
        }
    }

    fn signed(&self, mut headers: HeaderMap) -> HeaderMap {
        headers.extend(self.peer.credentials().into_headers());
        headers
    }
}

#[async_trait]
impl WorkerChannel for PeerChannel {
    async fn coordinator_channel(
        &mut self,
        headers: HeaderMap,
        plan: SetPlanRequest,
        messages: BoxStream<'static, CoordinatorToWorkerMsg>,
        metrics: ExecutionPlanMetricsSet,
        context: &Arc<TaskContext>,
    ) -> Result<BoxStream<'static, Result<WorkerToCoordinatorMsg>>> {
        let (headers, mut worker) = (self.signed(headers), client(&self.peer.channel));
        let replies = worker.coordinator_channel(headers, plan, messages, metrics, context).await;
        let replies = stream::iter([replies]).try_flatten().map_err(self.blame());
        // A failure of this call is reported only after the query's last row. A node that owed rows has failed the call
        // for those, and one that is lost after giving them all has done no harm.
        let is_lost = |error: &DataFusionError| cause::<Status>(error).is_some_and(is_loss);
        Ok(Box::pin(replies.take_while(move |reply| future::ready(!reply.as_ref().is_err_and(is_lost)))))
    }

    async fn execute_task(
        &mut self,
        headers: HeaderMap,
        request: ExecuteTaskRequest,
        metrics: ExecutionPlanMetricsSet,
        context: &Arc<TaskContext>,
    ) -> Result<Vec<BoxStream<'static, Result<RecordBatch>>>> {
        let (headers, mut worker) = (self.signed(headers), client(&self.peer.rows_channel));
        let partitions = worker.execute_task(headers, request, metrics, context).await.map_err(self.blame())?;
        Ok(partitions.into_iter().map(|rows| Box::pin(rows.map_err(self.blame())) as _).collect())
    }

    async fn get_worker_info(&mut self, request: GetWorkerInfoRequest) -> Result<GetWorkerInfoResponse> {
        let mut worker = client(&self.peer.channel);
        worker.get_worker_info(request).await.map_err(self.blame())
    }
}
