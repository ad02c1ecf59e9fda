//! The second form: items ranked by the sum of a column, with each node holding some of the rows.

use std::sync::Arc;

use arrow_array::ArrayRef;

use super::columns::{BoundColumns, Columns, Rows};
use super::node::{Links, Node};
use super::scale::{Magnitudes, Scale};
use super::subject::{Commit, Division, Subject, Task};
use super::survey::{Survey, with_own_rows};
use super::value::Value;
use super::{Job, Sites};
use crate::Result;
use crate::table::Table;
use crate::tput::list::{Lists, MOST_LISTS};
use crate::tput::report::Report;
use crate::tput::wire::Writer;

/// The items with the highest sums.
#[derive(Debug)]
pub struct TopItems {
    /// Best first, and in ascending order among equal sums.
    pub items: ArrayRef,
    /// Their sums.
    pub scores: Vec<f64>,
    /// How they were found.
    pub report: Report,
}

/// The unit of the scores and, if they are floating point, the span that it was chosen for.
#[derive(Clone, Copy)]
struct Unit {
    scale: Scale,
    magnitudes: Option<Magnitudes>,
}

impl Unit {
    fn of(layout: &BoundColumns, measure: impl FnOnce() -> Result<Magnitudes>) -> Result<Self> {
        match layout.scale {
            Some(scale) => Ok(Self { scale, magnitudes: None }),
            None => measure().map(|magnitudes| Self { scale: magnitudes.scale(), magnitudes: Some(magnitudes) }),
        }
    }
}

impl Job<'_> {
    /// The values of the column `item` with the highest sums of the column `score`.
    pub fn top_items(&self, item: &str, score: &str) -> Result<TopItems> {
        let columns = Columns { item: item.to_owned(), score: score.to_owned() };
        match self.node {
            Some(node) => self.top_items_in_cluster(node, &columns),
            None => self.top_items_in_process(&columns),
        }
    }

    fn top_items_in_cluster(&self, node: &Node, columns: &Columns) -> Result<TopItems> {
        let (links, table) = (node.links(self.cancel)?, node.table(self.table)?);
        let mut survey = Survey { job: self, links: &links, rounds: Vec::new() };
        let division = survey.divide(columns)?;
        let unit = Unit::of(&columns.find(self.snapshot.schema())?, || survey.magnitudes(&division))?;
        let lists = lists(&table, &division, unit.scale, &links);
        let mut top = self.rank_items(&Sites::Cluster(links.clone()), &division, unit, &lists)?;
        top.report.survey = survey.rounds;
        Ok(top)
    }

    /// Each shard stands for a node.
    fn top_items_in_process(&self, columns: &Columns) -> Result<TopItems> {
        let (snapshot, cancel) = (self.snapshot.as_ref(), self.cancel);
        let layout = columns.find(snapshot.schema())?;
        let holding = (snapshot.shard_count() as usize).clamp(1, MOST_LISTS);
        let unit = Unit::of(&layout, || layout.magnitudes(&Rows { snapshot, has_shard: &|_| true, cancel }))?;
        let holders: Vec<_> = (0..holding).collect();
        let lists = Lists::new(holders.clone(), |list| {
            let rows = Rows { snapshot, has_shard: &|shard| shard as usize % holding == list, cancel };
            layout.sums(&rows, unit.scale).map(Arc::new)
        });
        let division =
            Division { columns: columns.clone(), tables: vec![(Commit::of(snapshot), holders.clone())], holders };
        self.rank_items(&Sites::InProcess { holding }, &division, unit, &lists)
    }

    fn rank_items(&self, sites: &Sites, division: &Division, unit: Unit, lists: &Lists<Value>) -> Result<TopItems> {
        let layout = division.columns.find(self.snapshot.schema())?;
        let task = Task::Items { division: division.clone(), scale: unit.scale };
        let (ranking, run) = self.run(sites, &Subject { table: self.table.to_owned(), task }, lists, None)?;
        if let (Some(magnitudes), Some((_, least))) = (unit.magnitudes, ranking.last()) {
            magnitudes.check_precision(*least)?;
        }
        let scores: Vec<f64> = ranking.iter().map(|(_, sum)| unit.scale.value(*sum)).collect();
        if !scores.iter().all(|sum| sum.is_finite()) {
            return Err(layout.too_large());
        }
        let report = Report {
            options: self.options,
            survey: Vec::new(),
            run,
            coordinator: sites.coordinator(),
            site_names: sites.names(),
            list_names: vec![format!("sums of {:?}", division.columns.score); lists.holders.len()],
            unit: unit.scale.value(1),
        };
        Ok(TopItems { items: layout.items.column(ranking.iter().map(|(item, _)| item))?, scores, report })
    }
}

/// The lists as a node sees them: it can read only its own.
pub(super) fn lists<'a>(table: &'a Table, division: &'a Division, scale: Scale, links: &'a Links) -> Lists<'a, Value> {
    Lists::new(division.holders.clone(), move |_| {
        let mut key = Writer::default();
        division.write(&mut key);
        scale.write(&mut key);
        let read = || with_own_rows(table, division, links, |layout, rows| layout.sums(rows, scale));
        links.node.cache.get_or_read(key.0, read)
    })
}
