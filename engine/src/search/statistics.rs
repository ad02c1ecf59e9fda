//! BM25's statistics over the live rows of a whole snapshot.

use crate::Result;
use crate::postings::List;
use crate::query::Field;
use crate::scoring::{Drift, Norm, idf};
use crate::table::Snapshot;

/// Where a term is in a snapshot.
#[derive(Clone, Debug)]
pub(crate) struct Occurrences {
    /// The live rows that hold it.
    pub df: u64,
    /// Its list's address in each segment.
    addresses: Vec<Option<u64>>,
}

impl Occurrences {
    pub fn find(snapshot: &Snapshot, field: Field, term: &str) -> Result<Self> {
        let (mut df, mut addresses) = (0, Vec::with_capacity(snapshot.segments().len()));
        for segment in snapshot.segments() {
            let index = segment.index().field(field);
            let found = index.locate(term)?;
            if let Some((address, len)) = found {
                let dead = match segment.deleted() {
                    Some(deleted) => segment.dead_counts().of(field, &index.list_at(address)?, deleted),
                    None => 0,
                };
                df += u64::from(len - dead);
            }
            addresses.push(found.map(|(address, _)| address));
        }
        Ok(Self { df, addresses })
    }

    pub fn list<'a>(&self, snapshot: &'a Snapshot, field: Field, segment: usize) -> Result<Option<List<'a>>> {
        let index = snapshot.segments()[segment].index().field(field);
        self.addresses[segment].map(|address| index.list_at(address)).transpose()
    }

    /// `idf * (k1 + 1)`.
    pub fn weight(&self, snapshot: &Snapshot) -> f64 {
        idf(snapshot.live_rows(), self.df) * (f64::from(snapshot.options().k1) + 1.0)
    }
}

pub(super) fn norm(snapshot: &Snapshot, field: Field) -> Norm {
    Norm::new(snapshot.options().k1, snapshot.options().b, snapshot.mean_length(field))
}

#[inline]
pub(super) fn drift(snapshot: &Snapshot, field: Field, segment: usize) -> Drift {
    Drift::new(snapshot.segments()[segment].index().field(field).mean_length(), snapshot.mean_length(field))
}
