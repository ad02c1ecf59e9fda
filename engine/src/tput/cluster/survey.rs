//! Before the second form runs, the nodes settle who counts which rows, and in what unit.
//!
//! Nodes that see the same table divide its shards. A node with a table of its own under that name
//! counts all of it. Every row thus counts once, and every node must answer: its rows may be nowhere else.

use std::collections::BTreeMap;

use super::Job;
use super::columns::{BoundColumns, Columns, Rows};
use super::node::Links;
use super::scale::Magnitudes;
use super::subject::{Commit, Division, Subject, Task};
use crate::placement::shard_owner;
use crate::table::{Snapshot, Table};
use crate::tput::list::Site;
use crate::tput::message::Traffic;
use crate::tput::site::{Transport, in_parallel};
use crate::tput::wire::{Reader, Writer};
use crate::{Error, Result, limits};

/// What a node has under the table's name.
struct Found {
    table_id: u64,
    commit: Commit,
    shards: u32,
    kinds: String,
}

impl Found {
    fn of(snapshot: &Snapshot, columns: &Columns) -> Result<Self> {
        let kinds = columns.find(snapshot.schema())?.kinds();
        Ok(Self { table_id: snapshot.table_id(), commit: Commit::of(snapshot), shards: snapshot.shard_count(), kinds })
    }

    fn read(input: &mut Reader) -> Result<Self> {
        let (table_id, commit) = (input.id()?, Commit::read(input)?);
        Ok(Self { table_id, commit, shards: input.index(limits::SHARDS.most + 1)? as u32, kinds: input.text()? })
    }
}

pub(super) fn answer(snapshot: &Snapshot, columns: &Columns) -> Result<Vec<u8>> {
    let Found { table_id, commit, shards, kinds } = Found::of(snapshot, columns)?;
    let mut reply = Writer::default();
    reply.id(table_id);
    commit.write(&mut reply);
    reply.number(shards);
    reply.bytes(kinds.as_bytes());
    Ok(reply.0)
}

pub(super) fn answer_magnitudes(table: &Table, division: &Division, links: &Links) -> Result<Vec<u8>> {
    let mut reply = Writer::default();
    with_own_rows(table, division, links, |layout, rows| layout.magnitudes(rows))?.write(&mut reply);
    Ok(reply.0)
}

/// The coordinator's side. It keeps account of each round of messages.
pub(super) struct Survey<'a> {
    pub job: &'a Job<'a>,
    pub links: &'a Links<'a>,
    pub rounds: Vec<Vec<Traffic>>,
}

impl Survey<'_> {
    pub fn divide(&mut self, columns: &Columns) -> Result<Division> {
        let own = Found::of(self.job.snapshot, columns)?;
        let everyone: Vec<Site> = (0..self.links.nodes.len()).collect();
        let mut by_table = BTreeMap::<u64, Vec<(Site, Found)>>::new();
        let here = |table: &Table| answer(&*table.snapshot()?, columns);
        for (site, found) in
            everyone.iter().zip(self.ask(&everyone, Task::Survey(columns.clone()), here, Found::read)?)
        {
            self.check(*site, &found, &own)?;
            by_table.entry(found.table_id).or_default().push((*site, found));
        }
        let mut division = Division { columns: columns.clone(), tables: Vec::new(), holders: Vec::new() };
        for (table_id, sharers) in &by_table {
            let latest = sharers.iter().map(|(_, found)| found).max_by_key(|found| found.commit.version);
            let chosen = latest.filter(|_| *table_id != own.table_id).unwrap_or(&own);
            let sites: Vec<Site> = sharers.iter().map(|(site, _)| *site).collect();
            let names = self.links.names(&sites);
            let owners = (0..chosen.shards).filter_map(|shard| shard_owner(shard, &names));
            division.holders.extend(owners.map(|owner| sites[owner]));
            division.tables.push((chosen.commit, sites));
        }
        division.holders.sort_unstable();
        division.holders.dedup();
        Ok(division)
    }

    pub fn magnitudes(&mut self, division: &Division) -> Result<Magnitudes> {
        let links = self.links;
        let here = |table: &Table| answer_magnitudes(table, division, links);
        let all = self.ask(&division.holders, Task::Magnitudes(division.clone()), here, Magnitudes::read)?;
        Ok(all.into_iter().fold(Magnitudes::NONE, Magnitudes::union))
    }

    fn check(&self, site: Site, found: &Found, own: &Found) -> Result<()> {
        let (node, table) = (&self.links.nodes[site], self.job.table);
        if found.kinds != own.kinds {
            let (theirs, ours) = (&found.kinds, &own.kinds);
            return Err(Error::Invalid(format!("node {node}: {table:?} has {theirs} there, but {ours} here")));
        }
        // A copy of a folder has the same identity, and rows that were added to it alone would be missed.
        if found.table_id == own.table_id && found.commit != own.commit {
            let latest = self.links.node.table(table)?.snapshot()?;
            if found.commit.version <= own.commit.version || latest.version() < found.commit.version {
                return Err(Error::Invalid(format!(
                    "node {node}: {table:?} is a copy of the table here, and they differ: \
                     share one folder, or create the table on each node"
                )));
            }
        }
        Ok(())
    }

    /// Puts a task to some sites. `here` gives this site's own reply.
    fn ask<T: Send>(
        &mut self,
        sites: &[Site],
        task: Task,
        here: impl Fn(&Table) -> Result<Vec<u8>> + Sync,
        read: fn(&mut Reader) -> Result<T>,
    ) -> Result<Vec<T>> {
        let (links, table) = (self.links, self.job.table);
        let mut request = Writer::default();
        request.bytes(&Subject { table: table.to_owned(), task }.encode(links.roster()));
        let replies = in_parallel(sites, |&site| {
            let local = site == links.local;
            let reply = if local { here(&*links.node.table(table)?) } else { links.call(site, request.0.clone()) }?;
            let bytes = if local { 0 } else { (request.0.len() + reply.len()) as u64 };
            Ok((read(&mut Reader(&reply))?, Traffic { rows: 0, bytes }))
        })?;
        let (values, traffic) = replies.into_iter().unzip();
        self.rounds.push(traffic);
        Ok(values)
    }
}

/// Calls `read` on the rows that `division` gives this node.
pub(super) fn with_own_rows<T>(
    table: &Table,
    division: &Division,
    links: &Links,
    read: impl FnOnce(&BoundColumns, &Rows) -> Result<T>,
) -> Result<T> {
    let (commit, sharers) = division.table_at(links.local)?;
    let (snapshot, names) = (commit.open(table)?, links.names(sharers));
    let has_shard = |shard| shard_owner(shard, &names).is_some_and(|owner| sharers[owner] == links.local);
    read(
        &division.columns.find(snapshot.schema())?,
        &Rows { snapshot: &snapshot, has_shard: &has_shard, cancel: links.cancel },
    )
}
