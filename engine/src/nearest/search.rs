//! A search for the nearest rows: a scan of some segments, and the lists of the others.

use super::collector::Collector;
use super::request::{Nearest, Neighbours, VectorSearch, Work};
use super::{lists, scan};
use crate::storage::Prefetch;
use crate::{Error, Result, limits};

impl VectorSearch {
    /// The nearest rows, with their true distances. Equal distances go by row number.
    pub fn nearest(&self, request: &Nearest) -> Result<Neighbours> {
        limits::THREADS.check(request.threads.unwrap_or(1))?;
        if !(request.recall > 0.0 && request.recall <= 1.0) {
            return Err(Error::Invalid(format!("recall must be above 0 and at most 1, not {}", request.recall)));
        }
        let mut best = Collector::new(request.k, request.keep_ties);
        if request.k == 0 {
            return Ok(Neighbours { rows: Vec::new(), exact: true, work: Work::default() });
        }
        let plan = self.plan(request);
        if self.snapshot.is_remote() {
            let mut wanted = Prefetch::default();
            self.snapshot.want_page_tables(&mut wanted);
            plan.indexed.iter().for_each(|(_, index)| index.want_centroids(&mut wanted));
            wanted.run()?;
        }
        let mut work = scan::run(self, request, &plan.scanned, &mut best)?;
        if let Some(target) = &plan.target {
            work += lists::run(self, request, target, &plan.indexed, &mut best)?;
        }
        Ok(Neighbours { rows: best.finish(), exact: plan.target.is_none(), work })
    }
}
