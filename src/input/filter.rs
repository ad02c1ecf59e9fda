//! Globs that choose among a folder's files: `--include`, `--exclude`, and a source such as `data/*.csv`.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use broadhead_engine::{Error, Result};
use globset::{Glob, GlobBuilder, GlobMatcher, GlobSet};

use super::options::ReadOptions;

pub(super) struct Filter {
    include: GlobSet,
    exclude: GlobSet,
    /// The glob of the source itself.
    source: GlobSet,
    /// Its parts before any `**`, so that folders in which nothing can match are not listed.
    levels: Vec<GlobMatcher>,
    /// The parts of globs that start with a dot, and so ask for hidden files.
    hidden: GlobSet,
}

/// A path with wildcards as the folder before the first of them, and the glob from there on.
pub(super) fn split_glob(path: &Path) -> Option<(PathBuf, String)> {
    let parts: Vec<_> = path.components().collect();
    let first = parts.iter().position(|part| part.as_os_str().to_string_lossy().contains(['*', '?', '[', '{']))?;
    let glob: Vec<_> = parts[first..].iter().map(|part| part.as_os_str().to_string_lossy()).collect();
    Some((parts[..first].iter().collect(), glob.join("/")))
}

impl Filter {
    /// For the folder that the user calls `folder`.
    pub fn new(folder: &Path, source: Option<&str>, options: &ReadOptions) -> Result<Self> {
        let spelt_out = |globs: &[String]| set(globs.iter().flat_map(|glob| readings(glob, folder)));
        let parts = source.into_iter().flat_map(|glob| glob.split('/'));
        let levels =
            parts.clone().take_while(|part| !part.contains("**")).map(|part| Ok(glob(part)?.compile_matcher()));
        let named = options.include.iter().flat_map(|glob| glob.split('/')).chain(parts);
        Ok(Self {
            include: spelt_out(&options.include)?,
            exclude: spelt_out(&options.exclude)?,
            source: set(source.into_iter().flat_map(and_below))?,
            levels: levels.collect::<Result<_>>()?,
            hidden: set(named.filter(|part| part.starts_with('.')).map(str::to_owned))?,
        })
    }

    /// Whether the user named the files to read.
    pub fn is_explicit(&self) -> bool {
        !self.include.is_empty() || !self.source.is_empty()
    }

    /// Whether to read the file or list the folder at `path`, which is `depth` folders down and ends in `name`.
    pub fn admits(&self, path: &Path, name: &OsStr, depth: usize, is_folder: bool) -> bool {
        let matches = |globs: &GlobSet| !globs.is_empty() && globs.is_match(path);
        let allows = |globs: &GlobSet| is_folder || globs.is_empty() || globs.is_match(path);
        (!name.as_encoded_bytes().starts_with(b".") || self.hidden.is_match(name))
            && self.levels.get(depth).is_none_or(|level| level.is_match(name))
            && !matches(&self.exclude)
            && allows(&self.include)
            && allows(&self.source)
    }
}

/// As in `.gitignore`, a glob without a slash matches a name at any depth. One with a slash starts at the folder,
/// whose own name may come first.
fn readings(glob: &str, folder: &Path) -> Vec<String> {
    let glob = glob.trim_end_matches('/');
    if !glob.contains('/') {
        return and_below(&format!("**/{glob}")).into();
    }
    let inner = Path::new(glob).strip_prefix(folder).ok().and_then(Path::to_str).filter(|inner| !inner.is_empty());
    [Some(glob.trim_start_matches("./").trim_start_matches('/')), inner]
        .into_iter()
        .flatten()
        .flat_map(and_below)
        .collect()
}

/// A glob that matches a folder matches all that is in it.
fn and_below(glob: &str) -> [String; 2] {
    [glob.to_owned(), format!("{glob}/**")]
}

fn glob(text: &str) -> Result<Glob> {
    let built = GlobBuilder::new(text).literal_separator(true).build();
    built.map_err(|cause| Error::Invalid(format!("bad glob '{}': {}", text.trim_start_matches("**/"), cause.kind())))
}

fn set(globs: impl Iterator<Item = String>) -> Result<GlobSet> {
    let globs = globs.map(|text| glob(&text)).collect::<Result<Vec<_>>>()?;
    GlobSet::new(globs).map_err(|cause| Error::Invalid(format!("bad globs: {cause}")))
}
