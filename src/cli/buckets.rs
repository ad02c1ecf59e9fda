//! The flags for tables in buckets, and `broadhead vacuum`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::failure::{Failure, Outcome};
use super::{terminal, units};
use crate::bucket::{self, tables};

#[derive(Args)]
#[command(next_help_heading = "Buckets (s3://, gs://, az://)")]
pub(super) struct BucketFlags {
    /// Where to keep what is fetched [default: ~/.cache/broadhead/buckets]
    #[arg(long, global = true, value_name = "FOLDER", value_hint = clap::ValueHint::DirPath)]
    cache_dir: Option<String>,
    /// How much to keep there [default: 10GB]
    #[arg(long, global = true, value_name = "SIZE")]
    cache_size: Option<String>,
    /// Let a query miss others' commits of the last so long, such as 5s, and so skip asking for them [default: 0]
    #[arg(long, global = true, value_name = "TIME")]
    max_staleness: Option<String>,
    /// Keep files that a write has replaced for this long, for running queries [default: 1h]
    #[arg(long, global = true, value_name = "TIME")]
    retention: Option<String>,
}

impl BucketFlags {
    /// Those that were given, by their names as options.
    pub fn given(&self) -> Vec<(&'static str, &str)> {
        let Self { cache_dir, cache_size, max_staleness, retention } = self;
        let all = [
            ("cache_dir", cache_dir),
            ("cache_size", cache_size),
            ("max_staleness", max_staleness),
            ("retention", retention),
        ];
        all.into_iter().filter_map(|(name, value)| Some((name, value.as_deref()?))).collect()
    }

    pub fn apply(&self) -> Outcome {
        let given = self.given();
        if given.is_empty() { Ok(()) } else { Ok(crate::configure_buckets("", given)?) }
    }
}

/// Remove the files in a bucket that no table has needed for the time of --retention
#[derive(Args)]
#[command(
    after_help = "Writes do this as they go. Run it now and then for tables that were dropped, or are no longer \
                        written to.\n\nExample:\n  broadhead vacuum s3://library/db"
)]
pub(super) struct Vacuum {
    /// A table, or a database
    #[arg(value_name = "URL")]
    place: PathBuf,
}

impl Vacuum {
    pub fn run(self) -> Outcome {
        if !bucket::is_url(&self.place) {
            return Err(Failure::new("only a bucket needs this: a folder's unused files go with its next write"));
        }
        let place = bucket::absolute(&self.place)?;
        let below = bucket::folders_in(&place)?.1.into_iter().map(|name| place.join(name));
        let removed = below.chain([place.clone()]).map(|table| vacuum(&table)).sum::<Outcome<u64>>()?;
        terminal::say(format_args!("Removed {} from {}.", units::count(removed, "file", "files"), place.display()));
        Ok(())
    }
}

/// Gives the number of files that have gone.
fn vacuum(table: &Path) -> Outcome<u64> {
    let Some(bucket) = tables::bucket_at(table)? else { return Ok(0) };
    let before = bucket.file_names()?;
    if bucket.is_due_for_sweep()? {
        match tables::open(table)?.touch() {
            // The commit that came first was the sweep.
            Err(broadhead_engine::Error::Busy(_)) => {}
            outcome => outcome?,
        }
    }
    bucket.clear_dropped()?;
    let after: std::collections::HashSet<String> = bucket.file_names()?.into_iter().collect();
    Ok(before.iter().filter(|name| !after.contains(*name)).count() as u64)
}
