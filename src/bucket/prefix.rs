//! The objects of one table, as the engine asks for them.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use broadhead_engine::storage::{Fetched, Objects, Put, Tag};
use broadhead_engine::{Error, Result};
use datafusion::arrow::buffer::Buffer;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::{GetOptions, PutMode, PutPayload, UpdateVersion};

use super::client::Client;
use super::url::Url;

const UPLOADS_AT_ONCE: usize = 8;

pub(super) struct Prefix {
    client: Arc<Client>,
    url: Url,
    location: PathBuf,
}

impl Prefix {
    pub fn new(client: Arc<Client>, url: Url) -> Self {
        Self { client, location: url.path(), url }
    }
}

/// Not derived, since a store's own `Debug` shows its keys.
impl fmt::Debug for Prefix {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Prefix({})", self.url)
    }
}

impl Objects for Prefix {
    fn location(&self) -> &Path {
        &self.location
    }

    fn get(&self, name: &str, known: Option<&Tag>) -> Result<Fetched> {
        let url = self.url.join(name)?;
        let key = url.key.clone();
        let options = GetOptions { if_none_match: known.and_then(|tag| tag.e_tag.clone()), ..GetOptions::default() };
        self.client.run(("read", &url), |client| async move {
            match client.get(&key, options).await {
                Ok((bytes, meta)) => Ok(Fetched::Found(bytes, Tag { e_tag: meta.e_tag, version: meta.version })),
                Err(failure) if failure.status == Some(304) => Ok(Fetched::Unchanged),
                Err(failure) if failure.is_missing() => Ok(Fetched::Missing),
                Err(failure) => Err(failure),
            }
        })
    }

    fn get_ranges(&self, ranges: &[(&str, Range<u64>)]) -> Result<Vec<Buffer>> {
        let wanted = ranges.iter().map(|(name, range)| Ok((self.url.join(name)?, Some(range.clone()))));
        Ok(self.client.read(wanted.collect::<Result<_>>()?)?.into_iter().map(|(bytes, _)| bytes).collect())
    }

    fn put_if(&self, name: &str, bytes: &[u8], over: Option<&Tag>) -> Result<Put> {
        let (url, bytes) = (self.url.join(name)?, PutPayload::from(bytes.to_vec()));
        let update = |Tag { e_tag, version }| PutMode::Update(UpdateVersion { e_tag, version });
        let (key, mode) = (url.key.clone(), over.cloned().map_or(PutMode::Create, update));
        let answer = self.client.run(("write", &url), |client| async move {
            Ok(client.send(client.store.put_opts(&key, bytes, mode.into())).await)
        })?;
        match answer {
            Ok(done) => Ok(Put::Done(Tag { e_tag: done.e_tag, version: done.version })),
            // Stores differ in which of these they answer.
            Err(failure) if matches!(failure.status, Some(304 | 409 | 412)) || failure.is_missing() => Ok(Put::Refused),
            Err(failure) if failure.is_passing => Ok(Put::Unanswered(Error::io("write", &url.path())(failure.into()))),
            Err(failure) => Err(Error::io("write", &url.path())(failure.into())),
        }
    }

    fn upload(&self, folder: &Path, names: &[&str]) -> Result<()> {
        let files =
            names.iter().map(|name| Ok((folder.join(name), self.url.join(name)?))).collect::<Result<Vec<_>>>()?;
        self.client.run(("write to", &self.url), |client| async move {
            let upload = move |(file, url): (PathBuf, Url)| {
                let client = Arc::clone(&client);
                async move {
                    let uploaded = client.upload(file, url.key.clone()).await;
                    uploaded.map_err(|failure| Error::io("write", &url.path())(failure.into()))
                }
            };
            Ok(stream::iter(files).map(upload).buffer_unordered(UPLOADS_AT_ONCE).try_collect::<()>().await)
        })?
    }

    fn list(&self) -> Result<Vec<String>> {
        Ok(self.client.list(&self.url)?.0.into_iter().map(|object| object.name).collect())
    }

    fn delete(&self, names: &[String]) -> Result<()> {
        if names.is_empty() {
            return Ok(());
        }
        let keys = names.iter().map(|name| Ok(self.url.join(name)?.key)).collect::<Result<Vec<_>>>()?;
        self.client.run(("remove files of", &self.url), |client| async move {
            let request = || async {
                let mut outcomes = client.store.delete_stream(stream::iter(keys.clone()).map(Ok).boxed());
                while let Some(outcome) = outcomes.next().await {
                    if !matches!(outcome, Err(object_store::Error::NotFound { .. })) {
                        outcome?;
                    }
                }
                Ok(())
            };
            client.persist(request).await
        })
    }
}
