//! The requests that are made of one bucket.
//!
//! `object_store` is told never to repeat one. It would repeat a conditional put after an error that leaves its
//! outcome open, and then report a plain failed condition. So requests are repeated here, where that is safe.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use broadhead_engine::{Error, Result};
use datafusion::arrow::buffer::Buffer;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::multipart::MultipartStore;
use object_store::path::Path as Key;
use object_store::{GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, PutPayload, RetryConfig};
use tokio::sync::Semaphore;

use super::failure::{Failure, scrub};
use super::runtime::wait_for;
use super::settings::{Pairs, is_secret, variables};
use super::url::{Provider, Url};

/// A request is sent this often at most, with pauses of some seconds in all, and not again after this long.
const ATTEMPTS: u32 = 9;
const PATIENCE: Duration = Duration::from_secs(60);
/// Requests at once: of one read, and of the whole process. Each takes a connection.
const READS_AT_ONCE: usize = 128;
const MOST_AT_ONCE: usize = 256;
/// A larger file is uploaded in parts of this size, or of more if it would have too many.
const PART_BYTES: u64 = 8 << 20;
const MOST_PARTS: u64 = 10_000;
const PARTS_AT_ONCE: usize = 4;

pub(super) type Answer<T> = Result<T, Failure>;

pub(super) trait Store: ObjectStore + MultipartStore {}
impl<T: ObjectStore + MultipartStore> Store for T {}

/// An object, as a listing gives it.
#[derive(Clone, Debug)]
pub(crate) struct Object {
    /// From the prefix that was listed on.
    pub name: String,
    pub bytes: u64,
    /// In seconds since 1970.
    pub modified: i64,
    pub e_tag: String,
}

impl Object {
    pub(super) fn new(meta: ObjectMeta, prefix: &Key) -> Self {
        let name = meta.location.as_ref().strip_prefix(prefix.as_ref()).unwrap_or_default().trim_start_matches('/');
        let e_tag = meta.e_tag.unwrap_or_default().trim_matches('"').to_owned();
        Self { name: name.to_owned(), bytes: meta.size, modified: meta.last_modified.timestamp(), e_tag }
    }
}

/// The connections to one bucket.
pub(super) struct Client {
    pub store: Box<dyn Store>,
    secrets: Vec<String>,
    room: Semaphore,
}

impl Client {
    pub fn new(url: &Url, given: &Pairs) -> Result<Self> {
        let inherited = variables(url.provider, given);
        let secrets = inherited.iter().chain(given).filter(|(name, value)| is_secret(name) && value.len() >= 6);
        let secrets: Vec<String> = secrets.map(|(_, value)| value.clone()).collect();
        let unknown = |name| Error::Invalid(format!("{url} has no option {name:?}"));
        macro_rules! build {
            ($builder:expr) => {{
                let mut builder = $builder.with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() });
                for (name, value) in &inherited {
                    builder = name.parse().into_iter().fold(builder, |builder, key| builder.with_config(key, value));
                }
                for (name, value) in given {
                    builder = builder.with_config(name.parse().map_err(|_| unknown(name))?, value);
                }
                builder.with_url(url.of_bucket()).build().map(|store| Box::new(store) as Box<dyn Store>)
            }};
        }
        let store = match url.provider {
            Provider::S3 => build!(AmazonS3Builder::new()),
            Provider::Google => build!(GoogleCloudStorageBuilder::new()),
            Provider::Azure => build!(
                std::env::var("IDENTITY_ENDPOINT")
                    .into_iter()
                    .fold(MicrosoftAzureBuilder::new(), MicrosoftAzureBuilder::with_msi_endpoint)
            ),
        };
        let bad = |cause| Error::Invalid(scrub(format!("the settings for {url} will not do: {cause}"), &secrets));
        Ok(Self { store: store.map_err(bad)?, secrets, room: Semaphore::new(MOST_AT_ONCE) })
    }

    /// Waits for `work`. Its failure is one to `action` the object at `url`.
    pub fn run<T: Send + 'static, F: Future<Output = Answer<T>> + Send + 'static>(
        self: &Arc<Self>,
        (action, url): (&'static str, &Url),
        work: impl FnOnce(Arc<Self>) -> F,
    ) -> Result<T> {
        let outcome = wait_for(work(Arc::clone(self))).and_then(|answer| Ok(answer?));
        outcome.map_err(|cause| Error::io(action, &url.path())(cause))
    }

    /// Sends a request once.
    pub async fn send<T>(&self, request: impl Future<Output = object_store::Result<T>>) -> Answer<T> {
        let _place = self.room.acquire().await;
        request.await.map_err(|error| Failure::new(&error, &self.secrets))
    }

    /// Sends a request that can be repeated, until it succeeds or there is little hope.
    pub async fn persist<T, F: Future<Output = object_store::Result<T>>>(&self, request: impl Fn() -> F) -> Answer<T> {
        let (started, mut attempt) = (Instant::now(), 1);
        loop {
            match self.send(request()).await {
                Err(failure) if failure.is_passing && attempt < ATTEMPTS && started.elapsed() < PATIENCE => {}
                answer => return answer,
            }
            tokio::time::sleep(Duration::from_millis(rand::random_range(0..10 << attempt))).await;
            attempt += 1;
        }
    }

    pub async fn get(&self, key: &Key, options: GetOptions) -> Answer<(Buffer, ObjectMeta)> {
        let request = || async {
            let answer = self.store.get_opts(key, options.clone()).await?;
            let meta = answer.meta.clone();
            Ok((answer.bytes().await?.into(), meta))
        };
        self.persist(request).await
    }

    /// Reads objects side by side: a range of each, or all of it.
    pub fn read(self: &Arc<Self>, wanted: Vec<(Url, Option<Range<u64>>)>) -> Result<Vec<(Buffer, ObjectMeta)>> {
        let Some(first) = wanted.first().map(|(url, _)| url.path()) else { return Ok(Vec::new()) };
        let client = Arc::clone(self);
        let read = move |(url, range): (Url, Option<Range<u64>>)| {
            let client = Arc::clone(&client);
            async move {
                let answer =
                    client.get(&url.key, GetOptions { range: range.map(Into::into), ..GetOptions::default() }).await;
                answer.map_err(|failure| Error::io("read", &url.path())(failure.into()))
            }
        };
        wait_for(stream::iter(wanted).map(read).buffered(READS_AT_ONCE).try_collect())
            .map_err(Error::io("read", &first))?
    }

    /// The objects directly under a prefix, and the names of the prefixes there.
    pub fn list(self: &Arc<Self>, url: &Url) -> Result<(Vec<Object>, Vec<String>)> {
        let prefix = url.key.clone();
        let listing = self.run(("list", url), |client| async move {
            client.persist(|| client.store.list_with_delimiter(Some(&prefix))).await
        })?;
        let folders = listing.common_prefixes.iter().filter_map(|prefix| Some(prefix.filename()?.to_owned())).collect();
        Ok((listing.objects.into_iter().map(|meta| Object::new(meta, &url.key)).collect(), folders))
    }

    /// Copies a local file to an object that nobody else writes.
    pub async fn upload(&self, file: PathBuf, key: Key) -> Answer<()> {
        let open = |file: &Path| File::open(file).and_then(|file| Ok((file.metadata()?.len(), file)));
        let (bytes, file) = open(&file).map_err(|cause| Failure::local(&cause))?;
        let part_bytes = PART_BYTES.max(bytes.div_ceil(MOST_PARTS));
        let mut parts = (0..bytes.div_ceil(part_bytes).max(1) as usize).map(move |number| {
            let mut part = Vec::with_capacity(part_bytes.min(bytes) as usize);
            let read = tokio::task::block_in_place(|| (&file).take(part_bytes).read_to_end(&mut part));
            read.map(|_| (number, PutPayload::from(part))).map_err(|cause: io::Error| Failure::local(&cause))
        });
        let key = &key;
        if parts.len() == 1 {
            let (_, whole) = parts.next().expect("there is one")?;
            return self.persist(|| self.store.put(key, whole.clone())).await.map(drop);
        }
        let id = &self.persist(|| self.store.create_multipart(key)).await?;
        let put = |part: Answer<(usize, PutPayload)>| async move {
            let (number, part) = part?;
            self.persist(|| self.store.put_part(key, id, number, part.clone())).await
        };
        let completed = match stream::iter(parts).map(put).buffered(PARTS_AT_ONCE).boxed().try_collect::<Vec<_>>().await
        {
            Ok(parts) => self.persist(|| self.store.complete_multipart(key, id, parts.clone())).await.map(drop),
            Err(failure) => Err(failure),
        };
        // If the answer to the last step was lost, repeating it finds no upload.
        if completed.is_ok() || self.persist(|| self.store.head(key)).await.is_ok_and(|meta| meta.size == bytes) {
            return Ok(());
        }
        self.send(self.store.abort_multipart(key, id)).await.ok();
        completed
    }
}
