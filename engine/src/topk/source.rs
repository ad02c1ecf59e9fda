//! Choosing where a stretch of rows gets its candidates, and how long the next stretch is.
//!
//! The sparser the source, the longer the stretch, so that each has enough candidates to pay for planning it.

use std::ops::Range;

use super::block_max_cursor::BlockMaxCursor;
use crate::postings::{WINDOW, window_of};

/// With more candidates than this in a window, a sweep is cheaper than probing for them.
const FEW_CANDIDATES: usize = 320;

/// The same for the rows of a scope, which start with no score to prune them by.
const FEW_IN_SCOPE: usize = 256;

/// A stretch is meant to have this many candidates. A longer one would have looser bounds.
const STRETCH_CANDIDATES: usize = 384;

/// A stretch that turns out to have more candidates than this is planned again, shorter.
const MOST_CANDIDATES: usize = 8 * STRETCH_CANDIDATES;

/// The most windows in a stretch.
const LONGEST_STRETCH: usize = 64;

/// Where a stretch's candidates come from.
#[derive(Clone, Copy)]
pub enum Source {
    /// The scope's rows, which are few.
    Scope,
    /// The rows of the required term at this place among the present cursors.
    Required(usize),
    /// The rows of the present cursors from this place on. Those before it are non-essential.
    Essential(usize),
    /// A sweep of one window.
    Sweep,
}

/// Some surveyed rows, in which the cursors' bounds add up to the threshold or more.
pub struct Stretch<'s, 'a> {
    pub cursors: &'s [BlockMaxCursor<'a>],
    /// The cursors with postings in `rows`, ascending.
    pub present: &'s [usize],
    /// Lists before this index are non-essential, here and in later rows: their bounds sum to less than the threshold.
    pub first_essential: usize,
    pub has_required: bool,
    pub rows: &'s Range<u32>,
    /// How many of the rows the scope allows, if it has few.
    pub in_scope: Option<usize>,
    pub threshold: u32,
}

impl Stretch<'_, '_> {
    /// The source, and the number of windows in the next stretch.
    /// No source means that this stretch is too long, and must be taken again.
    #[inline(always)]
    pub fn plan(&self) -> (Option<Source>, usize) {
        let windows = ((self.rows.end - window_of(self.rows.start)) as usize).div_ceil(WINDOW);
        let most = (FEW_CANDIDATES * windows).min(MOST_CANDIDATES);
        let (source, cost) = self.cheapest_lists(most);
        let next_stretch =
            |cost: usize| (windows * STRETCH_CANDIDATES / cost.max(1)).clamp(1, LONGEST_STRETCH.min(2 * windows));
        // A row of the scope must be looked up in several lists before it drops out, and most postings in none.
        let is_cheaper =
            |rows: &usize| cost > most.min(2 * rows) && *rows <= (FEW_IN_SCOPE * windows).min(MOST_CANDIDATES);
        if let Some(rows) = self.in_scope.filter(is_cheaper) {
            return (Some(Source::Scope), next_stretch(rows));
        }
        if cost <= most {
            return (Some(source), next_stretch(cost));
        }
        // A sweep needs every required term as a bitmap.
        let dense_source = || self.last_required(|cursor| !cursor.is_dense()).map_or(Source::Sweep, Source::Required);
        ((windows == 1).then(dense_source), 1)
    }

    /// The lists to take candidates from, and their cost in candidates, which is not counted far past `most`.
    #[inline(always)]
    fn cheapest_lists(&self, most: usize) -> (Source, usize) {
        let (mut first, mut optional_bound) = (0, 0);
        while let Some(&index) = self.present.get(first)
            && (index < self.first_essential || optional_bound + self.cursors[index].bound < self.threshold)
        {
            (first, optional_bound) = (first + 1, optional_bound + self.cursors[index].bound);
        }
        let postings = |place: usize| self.cursors[self.present[place]].postings_in(self.rows);
        if let Some(lead) = self.last_required(|_| true).filter(|&lead| lead >= first) {
            return (Source::Required(lead), postings(lead));
        }
        let mut cost = 1;
        for (merges, place) in (first..self.present.len()).enumerate() {
            // Passing through a further merge costs a posting a quarter as much again.
            cost += postings(place) * (4 + merges) / 4;
            if cost > most {
                break;
            }
        }
        (Source::Essential(first), cost)
    }

    /// The place of the heaviest required cursor that is `wanted`.
    #[inline(always)]
    fn last_required(&self, wanted: impl Fn(&BlockMaxCursor) -> bool) -> Option<usize> {
        let leads = |&index: &usize| self.cursors[index].required && wanted(&self.cursors[index]);
        self.has_required.then(|| self.present.iter().rposition(leads)).flatten()
    }
}
