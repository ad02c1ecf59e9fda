//! Object storage: `s3://`, `gs://` and `az://`, wherever a path can stand.
//!
//! The engine knows how a table lives in a bucket, and this folder gives it the network, through `object_store`. A URL
//! travels through the rest of the crate as a `Path`, and [`tables`] sends each kind of path to its kind of home.

mod client;
mod failure;
mod prefix;
mod reader;
mod registry;
mod runtime;
mod settings;
mod statement;
pub(crate) mod tables;
mod url;

pub(crate) use client::Object;
pub(crate) use reader::{ObjectReader, RemoteFile, download};
#[cfg(all(feature = "cli", feature = "cluster"))]
pub(crate) use registry::cache_folder;
pub use registry::configure_buckets;
pub(crate) use registry::{find_object, folders_in, objects_under};
#[cfg(all(feature = "cli", feature = "server"))]
pub(crate) use runtime::yield_workers_while_waiting;
pub(crate) use statement::{as_one_statement, with_freshness};
pub(crate) use url::{absolute, is_url};
