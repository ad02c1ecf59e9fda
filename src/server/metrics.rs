//! Prometheus metrics, the log line of each call, and the health check.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;
use std::time::Instant;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::middleware::map_response;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use broadhead_engine::schedule::{LADDER, Scheduler, StrategyStatistics};
use futures::{StreamExt, ready, stream};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use tonic::{Code, Status};

use super::listener::Listener;
use super::rows::Replies;

pub(super) struct Metrics {
    pub connections: Gauge,
    pub at_work: Gauge,
    pub unauthenticated: Counter,
    heap: Gauge,
    calls: Family<[(&'static str, String); 2], Counter>,
    seconds: Family<[(&'static str, &'static str); 1], Histogram>,
    registry: Registry,
    stopping: AtomicBool,
}

impl Metrics {
    pub fn new(scheduler: Arc<Scheduler>) -> Self {
        let mut metrics = Self {
            connections: Gauge::default(),
            at_work: Gauge::default(),
            unauthenticated: Counter::default(),
            heap: Gauge::default(),
            calls: Family::default(),
            seconds: Family::new_with_constructor(|| Histogram::new(exponential_buckets(0.000_25, 2.0, 18))),
            registry: Registry::with_prefix("broadhead"),
            stopping: AtomicBool::new(false),
        };
        let registry = &mut metrics.registry;
        registry.register("connections", "Open connections", metrics.connections.clone());
        registry.register("statements_at_work", "Statements yet to give their first rows", metrics.at_work.clone());
        registry.register("unauthenticated", "Calls without the right secret", metrics.unauthenticated.clone());
        registry.register("heap_bytes", "The memory that --memory bounds", metrics.heap.clone());
        registry.register("calls", "Finished calls", metrics.calls.clone());
        registry.register("call_seconds", "Time from a call's arrival to its last reply", metrics.seconds.clone());
        registry.register_collector(Box::new(Deadlines(scheduler)));
        metrics
    }

    pub fn watch(self: &Arc<Self>, method: &'static str) -> Watch {
        Watch { metrics: Arc::clone(self), method, start: Instant::now(), code: Code::Cancelled }
    }

    pub fn report_stopping(&self) {
        self.stopping.store(true, Ordering::Relaxed);
    }

    /// Answers `/metrics` and `/health` over plain HTTP.
    pub async fn serve(self: Arc<Self>, listener: Listener) {
        // No connection to this port proves a secret, so each would be closed soon anyway, perhaps in mid-scrape.
        let closing = |response: Response| async { ([(header::CONNECTION, "close")], response) };
        let routes = axum::Router::new().route("/metrics", get(exposition)).route("/health", get(health));
        if let Err(error) = axum::serve(listener, routes.layer(map_response(closing)).with_state(self)).await {
            tracing::error!(%error, "the metrics port failed");
        }
    }
}

async fn exposition(State(metrics): State<Arc<Metrics>>) -> Result<impl IntoResponse, StatusCode> {
    let mut body = String::new();
    metrics.heap.set(crate::job::heap_bytes() as i64);
    text::encode(&mut body, &metrics.registry).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok(([(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], body))
}

async fn health(State(metrics): State<Arc<Metrics>>) -> (StatusCode, &'static str) {
    match metrics.stopping.load(Ordering::Relaxed) {
        true => (StatusCode::SERVICE_UNAVAILABLE, "stopping\n"),
        false => (StatusCode::OK, "ok\n"),
    }
}

/// Records one call when dropped. A call dropped before its end was cancelled.
pub(super) struct Watch {
    metrics: Arc<Metrics>,
    method: &'static str,
    start: Instant,
    code: Code,
}

impl Watch {
    pub async fn call<T>(mut self, work: impl Future<Output = Result<T, Status>>) -> Result<T, Status> {
        let outcome = work.await;
        self.end(outcome.as_ref().err());
        outcome
    }

    /// For a call that lasts until its stream ends.
    pub async fn stream<T: 'static>(
        mut self,
        opening: impl Future<Output = Result<Replies<T>, Status>>,
    ) -> Result<Replies<T>, Status> {
        let mut replies = opening.await.inspect_err(|status| self.end(Some(status)))?;
        let mut failed = false;
        let watched = stream::poll_fn(move |task| {
            let reply = ready!(replies.poll_next_unpin(task));
            match &reply {
                Some(Err(status)) => {
                    failed = true;
                    self.end(Some(status));
                }
                None if !failed => self.end(None),
                _ => {}
            }
            Poll::Ready(reply)
        });
        Ok(watched.boxed())
    }

    fn end(&mut self, failure: Option<&Status>) {
        self.code = failure.map_or(Code::Ok, Status::code);
        let (method, problem) = (self.method, failure.map(Status::message));
        match self.code {
            Code::Internal | Code::DataLoss => tracing::error!(method, problem, "failed"),
            code => tracing::debug!(method, ?code, problem, time = ?self.start.elapsed(), "answered"),
        }
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let Metrics { calls, seconds, .. } = &*self.metrics;
        calls.get_or_create(&[("method", self.method.into()), ("code", format!("{:?}", self.code))]).inc();
        seconds.get_or_create(&[("method", self.method)]).observe(self.start.elapsed().as_secs_f64());
    }
}

/// Reads the scheduler's own counts at each scrape.
#[derive(Debug)]
struct Deadlines(Arc<Scheduler>);

impl Collector for Deadlines {
    fn encode(&self, mut out: DescriptorEncoder) -> fmt::Result {
        let statistics = self.0.statistics();
        let queue = out.encode_descriptor("deadline_queue", "Searches that wait", None, MetricType::Gauge)?;
        ConstGauge::new(statistics.waiting as i64).encode(queue)?;
        for (name, help, count) in [
            ("deadline_refused", "Searches refused by a full queue", statistics.refused),
            ("deadline_late", "Searches that ended after their deadline", statistics.late),
            ("deadline_cut_off", "Searches cut off, and answered by the fastest strategy", statistics.cut_off),
        ] {
            ConstCounter::new(count).encode(out.encode_descriptor(name, help, None, MetricType::Counter)?)?;
        }
        let mut by_strategy = |name, help, value: fn(&StrategyStatistics) -> f64| {
            let mut family = out.encode_descriptor(name, help, None, MetricType::Counter)?;
            LADDER.iter().zip(&statistics.strategies).try_for_each(|(strategy, totals)| {
                ConstCounter::new(value(totals)).encode(family.encode_family(&[("strategy", strategy.to_string())])?)
            })
        };
        by_strategy("strategy_searches", "Searches with a deadline", |totals| totals.searches as f64)?;
        by_strategy("strategy_seconds", "Their time", |totals| totals.seconds)?;
        by_strategy("strategy_error_seconds", "Absolute error of their predicted time", |totals| totals.error_seconds)
    }
}
