//! The four phases, as the site where a query starts drives them.

use std::time::Instant;

use super::list::{Score, ScoredList, kth_highest};
use super::message::{Request, Traffic};
use super::optimizer::{Problem, optimize};
use super::options::{Model, Options, Strategy};
use super::plan::Plan;
use super::report::Run;
use super::site::{Finished, Worker, by_holder, in_parallel};
use super::synopsis::{Profile, Synopsis};
use super::wire::{Item, Reader, Writer};
use crate::Result;

/// The best items with their sums, in order, and how they were found, if there was anything to do.
pub(super) type Answer<I> = (Vec<(I, Score)>, Option<Run>);

/// What phase 1 brings back.
pub(super) struct Exploration<I> {
    /// The best entries of each list.
    heads: Vec<ScoredList<I>>,
    profiles: Vec<Profile>,
    /// For each other site.
    traffic: Vec<Traffic>,
}

impl<I: Item> Worker<'_, I> {
    /// The `k` items with the highest sums. `rows_in_table` is given when items are rows.
    pub fn coordinate(&self, k: usize, options: &Options, rows_in_table: Option<u64>) -> Result<Answer<I>> {
        let holders = &self.lists.holders;
        if k == 0 || holders.is_empty() {
            return Ok((Vec::new(), None));
        }
        let explored = match options.strategy {
            Strategy::WholeLists => Exploration { heads: Vec::new(), profiles: Vec::new(), traffic: Vec::new() },
            Strategy::Tput => self.explore_all(k, None)?,
            _ => self.explore_all(k, Some(options.model))?,
        };
        let started = Instant::now();
        let (plan, forecast) = if matches!(options.strategy, Strategy::WholeLists | Strategy::Tput) {
            (Plan::flat(holders, explored.threshold(k), self.site), None)
        } else {
            let (plan, forecast) = optimize(&self.problem(&explored, k, options, rows_in_table), options.strategy);
            (plan, Some(forecast))
        };
        let planning = started.elapsed();
        let Finished { best, steps, lookups } = self.execute(k, &plan)?;
        Ok((best.into_ranking(), Some(Run { exploration: explored.traffic, planning, plan, forecast, steps, lookups })))
    }

    /// Phase 1.
    pub fn explore_all(&self, k: usize, model: Option<Model>) -> Result<Exploration<I>> {
        let holders = &self.lists.holders;
        let requests = by_holder(0..holders.len(), holders)?;
        let read_list = |input: &mut Reader| -> Result<_> {
            let head = ScoredList::read(input)?;
            let synopsis = model.filter(|_| head.items().len() == k).map(|model| Synopsis::read(model, input));
            Ok((Profile::new(&head, synopsis.transpose()?), head))
        };
        let replies = in_parallel(&requests, |(site, lists)| {
            let read = |input: &mut Reader| lists.iter().map(|&list| Ok((list, read_list(input)?))).collect();
            self.ask::<Vec<_>>(*site, &Request::Explore { k, model, lists: lists.clone() }, read)
        })?;
        let mut traffic = Vec::new();
        let mut found = Vec::new();
        for ((site, _), (lists, bytes)) in requests.iter().zip(replies) {
            if *site != self.site {
                traffic
                    .push(Traffic { rows: lists.iter().map(|(_, (_, head))| head.items().len() as u64).sum(), bytes });
            }
            found.extend(lists);
        }
        found.sort_by_key(|(list, _)| *list);
        let (profiles, heads) = found.into_iter().map(|(_, found)| found).unzip();
        Ok(Exploration { heads, profiles, traffic })
    }

    /// What phase 2 starts from.
    pub fn problem(
        &self,
        explored: &Exploration<I>,
        k: usize,
        options: &Options,
        rows_in_table: Option<u64>,
    ) -> Problem {
        let (mut items, mut scores) = (Writer::default(), Writer::default());
        for head in &explored.heads {
            items.ascending(head.items(), |item| item, |_, _| ());
            head.scores().iter().for_each(|&score| scores.number(score));
        }
        let entries = explored.heads.iter().map(|head| head.items().len()).sum::<usize>().max(1) as f64;
        Problem {
            profiles: explored.profiles.clone(),
            holders: self.lists.holders.clone(),
            coordinator: self.site,
            k,
            threshold: explored.threshold(k),
            rows_in_table: rows_in_table.map(|rows| rows.max(1) as f64),
            item_bytes: items.0.len() as f64 / entries,
            score_bytes: scores.0.len() as f64 / entries,
            subject_bytes: self.subject.len() as f64,
            network: options.network,
            objective: options.objective,
        }
    }

    /// Phases 3 and 4, which the root of the plan leads.
    pub fn execute(&self, k: usize, plan: &Plan) -> Result<Finished<I>> {
        let read = |input: &mut Reader| {
            let best = ScoredList::read(input)?;
            Ok(Finished { best, steps: Traffic::read_steps(plan, input)?, lookups: Traffic::read_all(input)? })
        };
        let (mut finished, bytes) = self.ask(plan.site, &Request::Finish { k, plan: plan.clone() }, read)?;
        if let Some(root) = finished.steps.last_mut() {
            root.bytes = bytes;
        }
        Ok(finished)
    }
}

impl<I: Item> Exploration<I> {
    /// The k-th highest sum over the entries seen. No item of the answer has less.
    fn threshold(&self, k: usize) -> Score {
        let seen = self.heads.iter().flat_map(ScoredList::entries).map(|(item, score)| (item.clone(), score));
        kth_highest(ScoredList::summing(seen.collect()).scores().iter().copied(), k)
    }
}
