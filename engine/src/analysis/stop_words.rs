//! A user's own list of stop words.

use std::hash::{Hash, Hasher};

use foldhash::HashSet;

/// The words as they were given, and as the analyzer compares them.
pub(super) struct StopWords {
    pub given: Vec<String>,
    pub folded: HashSet<String>,
}

impl PartialEq for StopWords {
    fn eq(&self, other: &Self) -> bool {
        self.given == other.given
    }
}

impl Eq for StopWords {}

impl Hash for StopWords {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.given.hash(state);
    }
}
