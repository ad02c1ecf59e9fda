//! What the process keeps for buckets: their settings, connections and caches, and what it knows of each table.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock, Mutex};

use broadhead_engine::storage::{Bucket, BucketOptions, Cache};
use broadhead_engine::{Result, lock};
use broadhead_udfs::OrSql;
use futures::TryStreamExt;
use object_store::ObjectStoreExt;

use super::client::{Client, Object};
use super::prefix::Prefix;
use super::settings::{Pairs, Settings};
use super::url::Url;

/// A server's clients can ask after any number of tables. Forgetting one costs a request.
const MOST_TABLES: usize = 4096;

static REGISTRY: LazyLock<Mutex<Registry>> = LazyLock::new(Mutex::default);

#[derive(Default)]
struct Registry {
    /// By prefix, which ends in a slash unless it is empty. So one comes before those within it.
    configured: BTreeMap<String, Pairs>,
    /// By bucket, and the longest configured prefix.
    stores: HashMap<(String, String), (Arc<Client>, BucketOptions)>,
    caches: HashMap<(PathBuf, u64), Arc<Cache>>,
    tables: HashMap<String, Bucket>,
}

impl Registry {
    fn store(&mut self, url: &Url) -> Result<(Arc<Client>, BucketOptions)> {
        let text = format!("{url}/");
        let matching = || self.configured.iter().filter(|(prefix, _)| text.starts_with(*prefix));
        let longest = matching().next_back().map(|(prefix, _)| prefix.clone()).unwrap_or_default();
        let key = (format!("{:?} {}", url.provider, url.bucket), longest);
        if let Some(known) = self.stores.get(&key) {
            return Ok(known.clone());
        }
        let Settings { cache_dir, cache_size, max_staleness, retention, store } =
            Settings::new(matching().flat_map(|(_, options)| options))?;
        let client = Arc::new(Client::new(url, &store)?);
        let cache = self.caches.entry((cache_dir.clone(), cache_size));
        let cache = Arc::clone(cache.or_insert_with(|| Arc::new(Cache::new(cache_dir, cache_size))));
        let options = BucketOptions { cache, retention, staleness: max_staleness };
        Ok(self.stores.entry(key).or_insert((client, options)).clone())
    }

    fn forget(&mut self, prefix: &str) {
        self.stores.retain(|(_, own), _| !own.starts_with(prefix));
        self.tables.retain(|url, _| !format!("{url}/").starts_with(prefix));
    }
}

/// Sets options for the URLs under `prefix`, or for all if that is empty, in place of those that were set for it.
///
/// They hold in the whole process, for tables that are opened afterwards, and outrank the environment's variables. They
/// are `cache_dir`, `cache_size`, `max_staleness` and `retention`, and those of the `object_store` crate.
///
/// ```
/// let options = [("endpoint", "https://127.0.0.1:9000"), ("access_key_id", "me"), ("secret_access_key", "hush")];
/// broadhead::configure_buckets("s3://library", options)?;
/// let database = broadhead::Database::open("s3://library/db")?;
/// # Ok::<(), broadhead::datafusion::error::DataFusionError>(())
/// ```
pub fn configure_buckets(
    prefix: &str,
    options: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>,
) -> datafusion::common::Result<()> {
    let options: Pairs = options.into_iter().map(|(name, value)| (name.into().to_lowercase(), value.into())).collect();
    let url = (!prefix.is_empty()).then(|| Url::parse(Path::new(prefix))).transpose().or_sql()?;
    let (prefix, mut registry) = (url.as_ref().map(|url| format!("{url}/")).unwrap_or_default(), lock(&REGISTRY));
    if registry.configured.get(&prefix) == Some(&options) {
        return Ok(());
    }
    Settings::new(options.iter()).or_sql()?;
    let before = registry.configured.insert(prefix.clone(), options);
    registry.forget(&prefix);
    url.map_or(Ok(()), |url| registry.store(&url).map(drop)).or_sql().inspect_err(|_| {
        registry.configured.remove(&prefix);
        registry.configured.extend(before.map(|options| (prefix, options)));
    })
}

/// The folder of the cache, where no prefix has one of its own.
#[cfg(all(feature = "cli", feature = "cluster"))]
pub(crate) fn cache_folder() -> Result<PathBuf> {
    Ok(Settings::new(lock(&REGISTRY).configured.get("").into_iter().flatten())?.cache_dir)
}

pub(super) fn client(url: &Url) -> Result<Arc<Client>> {
    Ok(lock(&REGISTRY).store(url)?.0)
}

/// The home of the table at a URL.
pub(super) fn bucket(path: &Path) -> Result<Bucket> {
    let (url, mut registry) = (Url::parse(path)?, lock(&REGISTRY));
    if let Some(known) = registry.tables.get(&url.to_string()) {
        return Ok(known.clone());
    }
    if registry.tables.len() == MOST_TABLES {
        registry.tables.clear();
    }
    let (client, options) = registry.store(&url)?;
    let new = registry.tables.entry(url.to_string());
    Ok(new.or_insert(Bucket::new(Box::new(Prefix::new(client, url)), options)).clone())
}

/// The objects directly under a URL, and the names of the prefixes there.
pub(crate) fn folders_in(path: &Path) -> Result<(Vec<Object>, Vec<String>)> {
    let url = Url::parse(path)?;
    client(&url)?.list(&url)
}

/// The objects under a URL at any depth.
pub(crate) fn objects_under(path: &Path) -> Result<Vec<Object>> {
    let url = Url::parse(path)?;
    let prefix = url.key.clone();
    client(&url)?.run(("list", &url), |client| async move {
        let list = || client.store.list(Some(&prefix)).map_ok(|meta| Object::new(meta, &prefix)).try_collect();
        client.persist(list).await
    })
}

/// The object at a URL, if there is one.
pub(crate) fn find_object(path: &Path) -> Result<Option<Object>> {
    let url = Url::parse(path)?;
    let key = url.key.clone();
    if key.as_ref().is_empty() {
        return Ok(None);
    }
    client(&url)?.run(("read", &url), |client| async move {
        match client.persist(|| client.store.head(&key)).await {
            Err(failure) if failure.is_missing() => Ok(None),
            answer => Ok(Some(Object::new(answer?, &key))),
        }
    })
}
