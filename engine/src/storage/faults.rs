//! Makes chosen changes to the disk fail, for tests. Faults are set by folder, so tests can run side by side.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::disk::Step;

/// What goes wrong, counting a folder's steps from 0.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Fault {
    /// Nothing: the steps are only recorded.
    None,
    /// This one step fails.
    Once(usize),
    /// From this step on, whatever needs space fails.
    DiskFull(usize),
    /// From this step on nothing happens, not even cleaning up, as if the process had been killed.
    Crash(usize),
}

struct Watched {
    folder: PathBuf,
    fault: Fault,
    steps: Vec<(Step, PathBuf)>,
}

static WATCHED: Mutex<Vec<Watched>> = Mutex::new(Vec::new());

/// Runs `work` with a fault in `folder`. Returns its result and the steps that it tried.
pub(crate) fn with_fault<T>(folder: &Path, fault: Fault, work: impl FnOnce() -> T) -> (T, Vec<(Step, PathBuf)>) {
    WATCHED.lock().unwrap().push(Watched { folder: folder.to_owned(), fault, steps: Vec::new() });
    let result = work();
    let mut watched = WATCHED.lock().unwrap();
    let place = watched.iter().position(|entry| entry.folder == folder).unwrap();
    (result, watched.swap_remove(place).steps)
}

pub(crate) fn allow(step: Step, path: &Path) -> io::Result<()> {
    let mut watched = WATCHED.lock().unwrap();
    let Some(entry) = watched.iter_mut().find(|entry| path.starts_with(&entry.folder)) else { return Ok(()) };
    let number = entry.steps.len();
    entry.steps.push((step, path.to_owned()));
    match entry.fault {
        Fault::Once(at) if number == at => Err(io::Error::other("injected fault")),
        Fault::Crash(at) if number >= at => Err(io::Error::other("injected crash")),
        Fault::DiskFull(at) if number >= at && matches!(step, Step::Create | Step::Write) => {
            Err(io::ErrorKind::StorageFull.into())
        }
        _ => Ok(()),
    }
}
