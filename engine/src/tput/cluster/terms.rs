//! The first form: rows ranked by a query, with each term's list on one node.
//!
//! Every node scores a term as [`Search`] does, on the same commit, and rows tie by their numbers. The
//! answer is therefore that of `search`, bit for bit.

use std::sync::Arc;

use super::subject::{Commit, Subject, Task, Terms};
use super::{Job, Sites};
use crate::placement::term_owner;
use crate::query::{ParseOptions, Query, display_term};
use crate::search::Search;
use crate::table::Snapshot;
use crate::tput::list::{Lists, MOST_LISTS, Score, ScoredList, Site};
use crate::tput::report::Report;
use crate::tput::site::by_holder;
use crate::tput::wire::malformed;
use crate::{Cancel, Result};

/// The best rows for a query.
#[derive(Debug)]
pub struct TopRows {
    /// Their numbers in the snapshot, best first.
    pub rows: Vec<u32>,
    /// Their scores.
    pub scores: Vec<f64>,
    /// How they were found.
    pub report: Report,
}

impl Job<'_> {
    /// The rows that score highest for the plain text `query`.
    pub fn top_rows(&self, query: &str) -> Result<TopRows> {
        let search = search(Arc::clone(self.snapshot), query)?;
        let (sites, holders) = self.place_terms(&search)?;
        let lists = lists(&search, &holders, self.cancel)?;
        let list_names = groups(&holders)?.iter().map(|(_, terms)| list_name(&search, terms)).collect();
        let task = Task::Terms(Terms { commit: Commit::of(self.snapshot), query: query.to_owned(), holders });
        let subject = Subject { table: self.table.to_owned(), task };
        let (ranking, run) = self.run(&sites, &subject, &lists, Some(u64::from(self.snapshot.row_span())))?;
        let unit = search.unit();
        let (rows, scores) = ranking.into_iter().map(|(row, units)| (row, units as f64 * unit)).unzip();
        let (coordinator, site_names) = (sites.coordinator(), sites.names());
        let report =
            Report { options: self.options, survey: Vec::new(), run, coordinator, site_names, list_names, unit };
        Ok(TopRows { rows, scores, report })
    }

    /// The sites, and which holds each term. In one process each term has its own, as in the paper.
    fn place_terms(&self, search: &Search) -> Result<(Sites<'_>, Vec<Site>)> {
        let terms = search.terms();
        let Some(node) = self.node else {
            let holding = terms.len().min(MOST_LISTS);
            return Ok((Sites::InProcess { holding }, (0..terms.len()).map(|term| term % MOST_LISTS).collect()));
        };
        let links = node.links(self.cancel)?;
        let live = links.live();
        let names = links.names(&live);
        let holders = terms.iter().map(|term| term_owner(&term.text, &names).map_or(links.local, |owner| live[owner]));
        let holders = holders.collect();
        Ok((Sites::Cluster(links), holders))
    }
}

pub(super) fn search(snapshot: Arc<Snapshot>, query: &str) -> Result<Search> {
    let query = Query::parse(query, &ParseOptions::default(), snapshot.options())?;
    Search::new(snapshot, &query)
}

/// The lists of a search whose terms are at `holders`.
pub(super) fn lists<'a>(search: &'a Search, holders: &[Site], cancel: &'a Cancel) -> Result<Lists<'a, u32>> {
    if holders.len() != search.terms().len() {
        return Err(malformed("it places other terms than its query has"));
    }
    let (holders, terms): (Vec<_>, Vec<_>) = groups(holders)?.into_iter().unzip();
    Ok(Lists::new(holders, move |list| {
        let mut entries = Vec::new();
        for &term in &terms[list] {
            cancel.check()?;
            read_postings(search, term, &mut entries)?;
        }
        Ok(Arc::new(ScoredList::summing(entries)))
    }))
}

/// The holder and the terms of each list. A list is one term's, unless there would be too many.
fn groups(holders: &[Site]) -> Result<Vec<(Site, Vec<usize>)>> {
    if holders.len() > MOST_LISTS {
        return by_holder(0..holders.len(), holders);
    }
    Ok(holders.iter().enumerate().map(|(term, &holder)| (holder, vec![term])).collect())
}

fn list_name(search: &Search, terms: &[usize]) -> String {
    match terms {
        [term] => format!("{:?}", display_term(&search.terms()[*term].text)),
        _ => format!("{} terms", terms.len()),
    }
}

fn read_postings(search: &Search, term: usize, entries: &mut Vec<(u32, Score)>) -> Result<()> {
    let (field, scorer) = (search.terms()[term].field, &search.terms()[term].scorer);
    for (number, segment) in search.snapshot().segments().iter().enumerate() {
        let Some(list) = search.list(term, number)? else { continue };
        let lengths = segment.index().field(field).lengths()?;
        entries.reserve(list.len() as usize);
        list.blocks().for_each_block(|rows, tfs| {
            let live = rows.iter().zip(tfs).filter(|&(&row, _)| segment.is_live(row));
            entries.extend(live.map(|(&row, &tf)| (segment.base() + row, scorer.score(tf, lengths.get(row)).into())));
        });
    }
    Ok(())
}
