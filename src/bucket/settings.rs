//! The settings for one bucket: from the environment, and then from the program.

use std::env;
use std::path::PathBuf;
use std::time::Duration;

use broadhead_engine::{Error, Result};

use super::url::Provider;
use crate::units::{parse_duration, parse_size};

pub(super) type Pairs = Vec<(String, String)>;

/// Broadhead's own. Each is also a variable, as `BROADHEAD_CACHE_DIR`.
const OWN: [&str; 4] = ["cache_dir", "cache_size", "max_staleness", "retention"];

pub(super) struct Settings {
    pub cache_dir: PathBuf,
    pub cache_size: u64,
    pub max_staleness: Duration,
    pub retention: Duration,
    /// The rest, which are `object_store`'s.
    pub store: Pairs,
}

impl Settings {
    /// Of two `options` with one name, the later counts.
    pub fn new<'a>(options: impl Iterator<Item = &'a (String, String)>) -> Result<Self> {
        let mut settings = Self {
            cache_dir: default_cache_dir(),
            cache_size: 10 << 30,
            max_staleness: Duration::ZERO,
            retention: Duration::from_secs(3600),
            store: Vec::new(),
        };
        for name in OWN {
            let variable = format!("BROADHEAD_{}", name.to_uppercase());
            if let Some(value) = env::var(&variable).ok().filter(|value| !value.is_empty()) {
                settings.set(name, &value, &variable)?;
            }
        }
        for (name, value) in options {
            settings.set(name, value, name)?;
        }
        settings.cache_dir =
            std::path::absolute(&settings.cache_dir).map_err(Error::io("find", &settings.cache_dir))?;
        Ok(settings)
    }

    fn set(&mut self, name: &str, value: &str, called: &str) -> Result<()> {
        let bad = |expected: &str| Error::Invalid(format!("{called} must be {expected}, not {value:?}"));
        let time = || parse_duration(value).ok_or_else(|| bad("a time, such as 500ms, 30s or 2h"));
        match name {
            "cache_dir" => self.cache_dir = value.into(),
            "cache_size" => self.cache_size = parse_size(value).ok_or_else(|| bad("a size, such as 512MB or 2GB"))?,
            "max_staleness" => self.max_staleness = time()?,
            "retention" => self.retention = time()?,
            _ => self.store.push((name.to_owned(), value.to_owned())),
        }
        Ok(())
    }
}

/// The provider's usual variables, with their names in lower case, but for those that would undo one of `given`.
pub(super) fn variables(provider: Provider, given: &Pairs) -> Pairs {
    let prefix = match provider {
        Provider::S3 => "aws_",
        Provider::Google => "google_",
        Provider::Azure => "azure_",
    };
    // A session's token does not go with another key, and `AWS_ENDPOINT_URL_S3` would outrank any endpoint.
    let is_undone = |name: &str| {
        given
            .iter()
            .any(|(own, _)| is_secret(own) && is_secret(name) || own.contains("endpoint") && name.contains("endpoint"))
    };
    let all =
        env::vars_os().filter_map(|(name, value)| Some((name.to_str()?.to_lowercase(), value.into_string().ok()?)));
    all.filter(|(name, _)| name.starts_with(prefix) && !is_undone(name)).collect()
}

/// Whether the value of a store's option must never be shown.
pub(super) fn is_secret(name: &str) -> bool {
    ["key", "secret", "token", "sas"].iter().any(|part| name.contains(part)) && !name.contains("sse_")
        || name.contains("customer_key")
}

fn default_cache_dir() -> PathBuf {
    let named = ["XDG_CACHE_HOME", "LOCALAPPDATA"].into_iter().filter_map(env::var_os).map(PathBuf::from);
    let mut folders = named.chain(env::home_dir().map(|home| home.join(".cache")));
    folders.find(|folder| folder.is_absolute()).unwrap_or_else(env::temp_dir).join("broadhead").join("buckets")
}
