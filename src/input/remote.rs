//! A bucket as a source of files, where a prefix stands for a folder. No `.gitignore` counts there.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use broadhead_engine::Result;
use broadhead_engine::placement::stable_hash;
use broadhead_engine::storage::MANIFEST;

use super::file_error;
use super::filter::Filter;
use super::walk::{Found, Node, Stamp};
use crate::bucket::{self, Object, tables};

/// An object has no inode, and its entity tag takes that place.
fn stamp(object: &Object) -> Stamp {
    let modified = (object.modified as u64).wrapping_mul(1_000_000_000);
    Stamp { bytes: object.bytes, modified, changed: 0, inode: stable_hash(object.e_tag.as_bytes()) }
}

/// What is at a URL, if anything is, and the URL in one spelling.
pub(super) fn look_up(url: &Path) -> Result<Option<(Node, PathBuf)>> {
    let place = bucket::absolute(url)?;
    // Some stores show a prefix as an empty object.
    let object = bucket::find_object(&place)?;
    if let Some(object) = object.as_ref().filter(|object| object.bytes > 0) {
        return Ok(Some((Node::File(stamp(object)), place)));
    }
    let (objects, folders) = bucket::folders_in(&place)?;
    if objects.iter().any(|object| object.name == MANIFEST) && tables::find(&place)? {
        return Err(file_error(url, "this is a Broadhead table: copy it in SQL, with CREATE TABLE ... AS SELECT"));
    }
    let is_folder = !objects.is_empty() || !folders.is_empty();
    let node = if is_folder { Some(Node::Folder) } else { object.map(|object| Node::File(stamp(&object))) };
    Ok(node.map(|node| (node, place)))
}

/// A URL with wildcards as the prefix before the first of them, and the glob from there on.
pub(super) fn split_glob(url: &Path) -> Option<(PathBuf, String)> {
    let text = url.to_str()?;
    let (prefix, _) = text[..text.find(['*', '?', '[', '{'])?].rsplit_once('/')?;
    Some((prefix.into(), text[prefix.len() + 1..].trim_end_matches('/').to_owned()))
}

/// The objects under a prefix, in the order that a folder's files would have. Tables are passed over.
pub(super) fn files_in(prefix: &Path, filter: &Filter) -> Result<Vec<Found>> {
    let objects = bucket::objects_under(prefix)?;
    let paths = || objects.iter().map(|object| Path::new(&object.name));
    let tables: HashSet<&Path> = paths().filter(|path| path.ends_with(MANIFEST)).filter_map(Path::parent).collect();
    // A console makes a folder by putting an empty object there.
    let folders: HashSet<&Path> = paths().flat_map(|path| path.ancestors().skip(1)).collect();
    let is_wanted = |path: &Path| {
        let names: Vec<&OsStr> = path.iter().collect();
        let is_admitted = |depth: usize| {
            let above: PathBuf = names[..=depth].iter().collect();
            !tables.contains(&*above) && filter.admits(&above, names[depth], depth, depth + 1 < names.len())
        };
        !names.is_empty() && !folders.contains(path) && (0..names.len()).all(is_admitted)
    };
    let wanted = objects.iter().filter(|object| is_wanted(Path::new(&object.name)));
    let mut found: Vec<_> =
        wanted.map(|object| Found { relative: (&object.name).into(), stamp: stamp(object) }).collect();
    found.sort_unstable_by(|a, b| a.relative.cmp(&b.relative));
    Ok(found)
}
