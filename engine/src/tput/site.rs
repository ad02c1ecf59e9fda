//! What a site does: it explores its lists, runs its part of a plan, and looks up scores.
//!
//! A site keeps nothing between requests. Each one names the lists, and holds all that is needed.

use std::collections::BTreeMap;

use super::list::{Lists, Score, ScoredList, Site, kth_highest, members};
use super::message::{Request, Traffic};
use super::options::Model;
use super::partial::{Entry, Partial};
use super::plan::Plan;
use super::synopsis::Synopsis;
use super::wire::{Item, Reader, Writer, malformed};
use crate::{Cancel, Error, Result};

/// Carries a request to a site other than the caller's, and waits for the reply.
pub(super) trait Transport: Sync {
    fn call(&self, site: Site, request: Vec<u8>) -> Result<Vec<u8>>;
}

/// A site, for the length of one request.
pub(super) struct Worker<'a, I> {
    pub site: Site,
    /// Opens every request, and tells its receiver what the lists are.
    pub subject: &'a [u8],
    pub lists: &'a Lists<'a, I>,
    pub transport: &'a dyn Transport,
    pub cancel: &'a Cancel,
}

/// The reply to [`Request::Finish`].
pub(super) struct Finished<I> {
    pub best: ScoredList<I>,
    /// For each step of the plan. The root's rows are the candidates that phase 4 completes.
    pub steps: Vec<Traffic>,
    /// For each other site asked in phase 4.
    pub lookups: Vec<Traffic>,
}

impl<I: Item> Worker<'_, I> {
    pub fn answer(&self, request: &[u8]) -> Result<Vec<u8>> {
        self.cancel.check()?;
        let mut reply = Writer::default();
        match Request::decode(request)? {
            Request::Explore { k, model, lists } => self.explore(k, model, &lists, &mut reply)?,
            Request::Gather(plan) => {
                let (partial, steps) = self.run(&plan)?;
                partial.write(&mut reply);
                Traffic::write_all(&steps, &mut reply);
            }
            Request::Finish { k, plan } => {
                let finished = self.finish(k, &plan)?;
                finished.best.write(&mut reply);
                Traffic::write_all(&finished.steps, &mut reply);
                Traffic::write_all(&finished.lookups, &mut reply);
            }
            Request::Lookup(questions) => {
                for (list, items) in &questions {
                    items.iter().map(self.own_list(*list)?.prober()).for_each(|score| reply.number(score));
                }
            }
        }
        Ok(reply.0)
    }

    /// Has `site` answer a request, and gives what `read` makes of the reply, and the bytes sent.
    pub fn ask<T>(
        &self,
        site: Site,
        request: &Request<I>,
        read: impl FnOnce(&mut Reader) -> Result<T>,
    ) -> Result<(T, u64)> {
        self.cancel.check()?;
        let request = request.encode(self.subject);
        let request_bytes = request.len();
        let reply = if site == self.site { self.answer(&request)? } else { self.transport.call(site, request)? };
        let mut input = Reader(&reply);
        let value = read(&mut input)?;
        input.finish()?;
        Ok((value, if site == self.site { 0 } else { (request_bytes + reply.len()) as u64 }))
    }

    fn own_list(&self, number: usize) -> Result<&ScoredList<I>> {
        if self.lists.holders.get(number) != Some(&self.site) {
            return Err(malformed("it names a list that this site does not hold"));
        }
        self.lists.get(number)
    }

    fn explore(&self, k: usize, model: Option<Model>, lists: &[usize], reply: &mut Writer) -> Result<()> {
        for &number in lists {
            self.cancel.check()?;
            let list = self.own_list(number)?;
            let best = list.best(k);
            best.write(reply);
            // A list with fewer than k items has been sent whole, and needs no summary.
            if let Some(model) = model.filter(|_| best.items().len() == k) {
                Synopsis::of(list, model).write(reply);
            }
        }
        Ok(())
    }

    /// The result of `plan`, from whichever site it runs at.
    fn fetch(&self, plan: &Plan) -> Result<(Partial<I>, Vec<Traffic>)> {
        if plan.site == self.site {
            return self.run(plan);
        }
        let read = |input: &mut Reader| Ok((Partial::read(input)?, Traffic::read_steps(plan, input)?));
        let ((partial, mut steps), bytes) = self.ask(plan.site, &Request::Gather(plan.clone()), read)?;
        if let Some(last) = steps.last_mut() {
            last.bytes = bytes;
        }
        Ok((partial, steps))
    }

    /// Phase 3, for a plan whose top step is here.
    fn run(&self, plan: &Plan) -> Result<(Partial<I>, Vec<Traffic>)> {
        if plan.site != self.site {
            return Err(malformed("its plan is for another site"));
        }
        let (partial, mut steps) = match plan.scanned() {
            Some(number) => (Partial::scan(self.own_list(number)?, number, plan.threshold), Vec::new()),
            None => self.merge(plan)?,
        };
        steps.push(Traffic { rows: partial.entries.len() as u64, bytes: 0 });
        Ok((partial, steps))
    }

    fn merge(&self, plan: &Plan) -> Result<(Partial<I>, Vec<Traffic>)> {
        let (inputs, steps): (Vec<_>, Vec<_>) =
            in_parallel(&plan.inputs, |input| self.fetch(input))?.into_iter().unzip();
        self.cancel.check()?;
        let held_back: Vec<_> = inputs.iter().map(|input| input.held_back).collect();
        let mut merged = Partial::merge(inputs);
        // Scores in this site's own lists cost nothing to look up, and sharpen the pruning.
        for (input, held_back) in plan.inputs.iter().zip(held_back) {
            if let Some(number) = input.scanned().filter(|_| input.site == self.site) {
                merged.complete_from(self.own_list(number)?, held_back);
            }
        }
        merged.prune(plan.threshold, plan.lists);
        Ok((merged, steps.concat()))
    }

    fn finish(&self, k: usize, plan: &Plan) -> Result<Finished<I>> {
        let (mut candidates, mut steps) = self.run(plan)?;
        // Known sums are lower bounds, so the k-th of them is a threshold too, and often a higher one.
        candidates.prune(kth_highest(candidates.entries.iter().map(|entry| entry.known), k), plan.lists);
        if let Some(root) = steps.last_mut() {
            root.rows = candidates.entries.len() as u64;
        }
        let lookups = self.look_up(&mut candidates.entries)?;
        let sums = candidates.entries.into_iter().map(|entry| (entry.item, entry.known)).collect();
        Ok(Finished { best: ScoredList::summing(sums).best(k), steps, lookups })
    }

    /// Phase 4: makes every known sum the whole sum, with one request to each site.
    fn look_up(&self, entries: &mut [Entry<I>]) -> Result<Vec<Traffic>> {
        let lacking = entries.iter().fold(0, |lists, entry| lists | entry.gap.lists);
        let requests = by_holder(members(lacking), &self.lists.holders)?;
        let replies = in_parallel(&requests, |(site, lists)| {
            let lack = |list: usize| entries.iter().filter(move |entry| entry.gap.lists & (1 << list) != 0);
            let questions = lists.iter().map(|&list| (list, lack(list).map(|entry| entry.item.clone()).collect()));
            let read = |input: &mut Reader| {
                lists.iter().flat_map(|&list| lack(list)).map(|_| input.number()).collect::<Result<Vec<Score>>>()
            };
            self.ask(*site, &Request::Lookup(questions.collect()), read)
        })?;
        let mut traffic = Vec::new();
        for ((site, lists), (scores, bytes)) in requests.iter().zip(replies) {
            if *site != self.site {
                traffic.push(Traffic { rows: scores.len() as u64, bytes });
            }
            let mut scores = scores.into_iter();
            for list in lists {
                let lack = entries.iter_mut().filter(|entry| entry.gap.lists & (1 << list) != 0);
                lack.zip(&mut scores).for_each(|(entry, score)| entry.known = entry.known.saturating_add(score));
            }
        }
        Ok(traffic)
    }
}

/// Groups lists by the site that holds them.
pub(super) fn by_holder(lists: impl Iterator<Item = usize>, holders: &[Site]) -> Result<Vec<(Site, Vec<usize>)>> {
    let mut groups = BTreeMap::<Site, Vec<usize>>::new();
    for list in lists {
        groups.entry(*holders.get(list).ok_or_else(|| malformed("it names an unknown list"))?).or_default().push(list);
    }
    Ok(groups.into_iter().collect())
}

/// Runs jobs that mostly wait for other sites. Each gets a thread: in a pool, two sites that wait for
/// each other's replies could leave no thread to write them.
pub(super) fn in_parallel<J: Sync, T: Send>(jobs: &[J], run: impl Fn(&J) -> Result<T> + Sync) -> Result<Vec<T>> {
    let Some((first, others)) = jobs.split_first() else { return Ok(Vec::new()) };
    std::thread::scope(|scope| {
        let threads = others.iter().map(|job| std::thread::Builder::new().spawn_scoped(scope, || run(job)));
        let threads = threads.collect::<std::io::Result<Vec<_>>>();
        let threads = threads.map_err(|cause| Error::Busy(format!("cannot start a thread: {cause}")))?;
        let joined =
            threads.into_iter().map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        std::iter::once(run(first)).chain(joined).collect()
    })
}
