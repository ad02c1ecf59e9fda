//! The two forms of the query on tables, in a cluster or in one process.

mod answer;
mod cache;
mod columns;
mod items;
mod loopback;
mod node;
mod scale;
mod subject;
mod survey;
mod terms;
mod value;

use std::sync::Arc;

pub use columns::item_type;
pub use items::TopItems;
pub use loopback::Loopback;
pub use node::{Node, Peers};
pub use terms::TopRows;

use super::coordinator::Answer;
use super::in_process::InProcess;
use super::list::{Lists, Site};
use super::options::Options;
use super::wire::Item;
use crate::table::Snapshot;
use crate::{Cancel, Result};
use node::Links;
use subject::Subject;

/// A query for the `k` highest sums, as it starts at its coordinator.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    /// The name by which every node knows the table.
    pub table: &'a str,
    /// The coordinator's table.
    pub snapshot: &'a Arc<Snapshot>,
    /// How many are wanted.
    pub k: usize,
    /// How to plan.
    pub options: Options,
    /// The coordinator's place in a cluster. Without one, every site is in this process.
    pub node: Option<&'a Node>,
    /// Stops the query.
    pub cancel: &'a Cancel,
}

/// Where the sites of a query are.
enum Sites<'a> {
    /// Those that hold lists, and after them the coordinator.
    InProcess {
        holding: usize,
    },
    Cluster(Links<'a>),
}

impl Sites<'_> {
    fn coordinator(&self) -> Site {
        match self {
            Self::InProcess { holding } => *holding,
            Self::Cluster(links) => links.local,
        }
    }

    fn names(&self) -> Vec<String> {
        match self {
            Self::InProcess { holding } => {
                (0..*holding).map(|site| format!("site {site}")).chain(["the coordinator".to_owned()]).collect()
            }
            Self::Cluster(links) => links.nodes.clone(),
        }
    }
}

impl Job<'_> {
    fn run<I: Item>(
        &self,
        sites: &Sites,
        subject: &Subject,
        lists: &Lists<I>,
        rows_in_table: Option<u64>,
    ) -> Result<Answer<I>> {
        match sites {
            Sites::InProcess { holding } => {
                let sites = InProcess { subject: &subject.encode(0), lists, cancel: self.cancel };
                sites.worker(*holding).coordinate(self.k, &self.options, rows_in_table)
            }
            Sites::Cluster(links) => {
                links.worker(&subject.encode(links.roster()), lists).coordinate(self.k, &self.options, rows_in_table)
            }
        }
    }
}
