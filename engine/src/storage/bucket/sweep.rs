//! Removing the files that no version has needed for the time of the retention.
//!
//! A commit that comes that long after the last sweep is the next. It lists the files that its version does not use,
//! and removes those that the sweep before listed. A file so stays for the retention at least, whether it was
//! superseded or left by a dead writer, and the manifest does not grow with the number of such files.
//!
//! A live writer's files may be listed between their upload and their commit. That commit then sees that the count of
//! sweeps has grown, and spares them; if it has grown by two they may be gone, and it fails. So no clock decides
//! whether a committed file is kept.

use std::collections::HashSet;

use super::place::Place;
use crate::Result;
use crate::storage::history::History;
use crate::storage::names::is_owned;

/// One sweep, worked out before its commit.
#[derive(Debug, Default)]
pub(super) struct Sweep {
    /// To be removed once the commit stands.
    pub expired: Vec<String>,
    /// To be removed by the next sweep.
    pub condemned: Vec<String>,
}

impl Sweep {
    /// The sweep by a version of the files `used`, whose base has `history`.
    pub fn plan(place: &Place, history: &History, used: &[&str]) -> Result<Self> {
        let list = history.condemned.as_deref().map(|name| place.read(name)).transpose()?.flatten();
        let list = String::from_utf8_lossy(list.as_deref().unwrap_or_default());
        let mut listed: HashSet<&str> = list.lines().chain(history.condemned.as_deref()).collect();
        history.spared.iter().for_each(|name| _ = listed.remove(name.as_str()));
        let used: HashSet<&str> = used.iter().copied().collect();
        let unused = place.objects().list()?.into_iter().filter(|name| is_owned(name) && !used.contains(name.as_str()));
        let (expired, condemned) = unused.partition(|name| listed.contains(name.as_str()));
        Ok(Self { expired, condemned })
    }
}
