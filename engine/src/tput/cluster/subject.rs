//! The subject that opens every request between nodes. From it alone a node finds its lists.

use std::sync::Arc;

use super::columns::Columns;
use super::scale::Scale;
use crate::table::{Snapshot, Table};
use crate::tput::list::Site;
use crate::tput::wire::{Reader, Writer, malformed};
use crate::{Error, Result};

/// Raised whenever a message, or the way that lists are placed or scored, changes.
const PROTOCOL: u8 = 1;

pub(super) struct Subject {
    pub table: String,
    pub task: Task,
}

pub(super) enum Task {
    /// The lists are those of a query's terms.
    Terms(Terms),
    /// No lists yet: which table does the node have under this name?
    Survey(Columns),
    /// No lists yet: how large and how fine are the node's floating-point scores?
    Magnitudes(Division),
    /// The lists are each node's sums by item.
    Items { division: Division, scale: Scale },
}

pub(super) struct Terms {
    pub commit: Commit,
    pub query: String,
    /// For each term.
    pub holders: Vec<Site>,
}

/// Which rows each node counts.
#[derive(Clone)]
pub(super) struct Division {
    pub columns: Columns,
    /// The distinct tables, each with the nodes that divide its shards among them.
    pub tables: Vec<(Commit, Vec<Site>)>,
    /// The nodes that get any shard.
    pub holders: Vec<Site>,
}

/// One state of one table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Commit {
    pub version: u64,
    id: u64,
}

impl Commit {
    pub fn of(snapshot: &Snapshot) -> Self {
        Self { version: snapshot.version(), id: snapshot.commit_id() }
    }

    pub fn open(self, table: &Table) -> Result<Arc<Snapshot>> {
        let differs = |cause: String| {
            Error::Invalid(format!(
                "its table is not the one being queried ({cause}): nodes must share a table's folder, not copies of it"
            ))
        };
        let latest = table.snapshot()?;
        if latest.version() < self.version {
            return Err(differs(format!("it has version {}, before {}", latest.version(), self.version)));
        }
        let snapshot = if latest.version() == self.version { latest } else { table.snapshot_at(self.version)? };
        if Self::of(&snapshot) == self {
            Ok(snapshot)
        } else {
            Err(differs(format!("version {} differs", self.version)))
        }
    }

    pub fn write(self, out: &mut Writer) {
        out.number(self.version);
        out.id(self.id);
    }

    pub fn read(input: &mut Reader) -> Result<Self> {
        Ok(Self { version: input.number()?, id: input.id()? })
    }
}

impl Subject {
    pub fn encode(&self, roster: u32) -> Vec<u8> {
        let mut out = Writer::default();
        out.number(PROTOCOL);
        out.number(roster);
        out.bytes(self.table.as_bytes());
        match &self.task {
            Task::Terms(Terms { commit, query, holders }) => {
                out.count(0);
                commit.write(&mut out);
                out.bytes(query.as_bytes());
                write_sites(holders, &mut out);
            }
            Task::Survey(columns) => {
                out.count(1);
                columns.write(&mut out);
            }
            Task::Magnitudes(division) => {
                out.count(2);
                division.write(&mut out);
            }
            Task::Items { division, scale } => {
                out.count(3);
                division.write(&mut out);
                scale.write(&mut out);
            }
        }
        out.0
    }

    /// Refuses a subject from a node that counts the `nodes` otherwise than `roster` says.
    pub fn decode(encoded: &[u8], roster: u32, nodes: usize) -> Result<Self> {
        let mut input = Reader(encoded);
        if input.number::<u8>()? != PROTOCOL {
            return Err(malformed("it has another protocol: run the same release on every node"));
        }
        if input.number::<u32>()? != roster {
            return Err(Error::Invalid("it was given other peers: every node needs the same list of nodes".to_owned()));
        }
        let table = input.text()?;
        let task = match input.number::<u8>()? {
            0 => Task::Terms(Terms {
                commit: Commit::read(&mut input)?,
                query: input.text()?,
                holders: read_sites(&mut input, nodes)?,
            }),
            1 => Task::Survey(Columns::read(&mut input)?),
            2 => Task::Magnitudes(Division::read(&mut input, nodes)?),
            3 => Task::Items { division: Division::read(&mut input, nodes)?, scale: Scale::read(&mut input)? },
            _ => return Err(malformed("its subject is of no known kind")),
        };
        input.finish()?;
        Ok(Self { table, task })
    }
}

impl Division {
    /// The table that the node `site` has, and all the nodes that have it.
    pub fn table_at(&self, site: Site) -> Result<(Commit, &[Site])> {
        let table = self.tables.iter().find(|(_, sites)| sites.contains(&site));
        table.map(|(commit, sites)| (*commit, sites.as_slice())).ok_or_else(|| malformed("it gives this node no table"))
    }

    pub fn write(&self, out: &mut Writer) {
        self.columns.write(out);
        out.count(self.tables.len());
        for (commit, sites) in &self.tables {
            commit.write(out);
            write_sites(sites, out);
        }
        write_sites(&self.holders, out);
    }

    fn read(input: &mut Reader, nodes: usize) -> Result<Self> {
        Ok(Self {
            columns: Columns::read(input)?,
            tables: input.many(|input| Ok((Commit::read(input)?, read_sites(input, nodes)?)))?,
            holders: read_sites(input, nodes)?,
        })
    }
}

fn write_sites(sites: &[Site], out: &mut Writer) {
    out.count(sites.len());
    sites.iter().for_each(|&site| out.count(site));
}

fn read_sites(input: &mut Reader, nodes: usize) -> Result<Vec<Site>> {
    input.many(|input| input.index(nodes))
}
