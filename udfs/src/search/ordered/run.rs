//! Finding the first k rows: the best by each score first, which set a threshold, and then each piece that can beat it.

use std::sync::Arc;

use broadhead_engine::search::{Hit, Scope};
use broadhead_engine::topk::TopK;
use datafusion::error::Result;

use super::best::Best;
use super::keys::{Keys, Piece};
use super::source::Source;
use crate::error::OrSql;
use crate::function::call::{Batches, Call};
use crate::search::hits::{count_work, hit_columns};

/// The steps of the search for the greatest ceilings that lose. Each halves the share of the score that is in doubt.
const BISECTIONS: usize = 8;
/// A filter is told that this many rows are looked at for each one wanted.
const ROWS_FOR_ONE_WANTED: usize = 32;

pub(super) fn explain(call: &Call) -> Result<String> {
    let key = Keys::new(call, 0..1)?;
    Ok(pruning(&key, &key.pieces()?).1.to_owned())
}

/// Whether a higher score can make a better key, and what `EXPLAIN` says of that.
fn pruning(key: &Keys, pieces: &[Piece]) -> (bool, &'static str) {
    let at_best = |piece| key.best_case(piece, key.scores.iter().map(|score| score.search.most_score()));
    if pieces.iter().any(|piece| key.best_case(piece, std::iter::repeat(0.0)) < at_best(piece)) {
        (true, "pruned_by=score")
    } else if pieces.iter().any(|piece| at_best(piece).is_finite()) {
        (false, "pruned_by=zones")
    } else {
        (false, "pruned_by=nothing")
    }
}

pub(super) fn first_rows(call: &Arc<Call>, k: usize) -> Result<Batches> {
    if k == 0 {
        return Ok(Box::new(std::iter::empty()));
    }
    let key = Keys::new(call, 0..1)?;
    let pieces = key.pieces()?;
    let (rises_with_score, note) = pruning(&key, &pieces);
    call.note(note.to_owned());
    let source = Source::new(call, if rises_with_score { k.saturating_mul(ROWS_FOR_ONE_WANTED) } else { usize::MAX })?;
    let mut run = Run {
        call,
        source: &source,
        key: &key,
        best: Best::new(call, k, &key)?,
        ceilings: key.scores.iter().map(|score| score.search.most_score()).collect(),
        seeds: Vec::new(),
        whole_table: Scope { cancel: call.cancel().clone(), ..Scope::default() },
    };
    if rises_with_score {
        run.seed(k.saturating_mul(2).saturating_add(32))?;
    }
    let mut pieces: Vec<_> = pieces.into_iter().map(|piece| (run.best_case(&piece, 1.0), piece)).collect();
    pieces.sort_by(|a, b| b.0.total_cmp(&a.0));
    for (best_case, piece) in &pieces {
        if *best_case < run.best.threshold() {
            break;
        }
        call.cancel().check().or_sql()?;
        run.search(piece)?;
    }
    let (hits, is_exact) = source.hits(&run.best.finish())?;
    let (rows, extra) = hit_columns(call, &hits, is_exact);
    Ok(call.rows(rows, extra))
}

struct Run<'a> {
    call: &'a Call,
    source: &'a Source,
    key: &'a Keys,
    best: Best<'a>,
    /// For each score, the most that a row has which is not among the `seeds`.
    ceilings: Vec<f64>,
    /// The rows that were looked at first, ascending.
    seeds: Vec<u32>,
    whole_table: Scope,
}

impl Run<'_> {
    /// Looks at the best `depth` rows by each score.
    fn seed(&mut self, depth: usize) -> Result<()> {
        let mut found = Vec::new();
        for (score, ceiling) in self.key.scores.iter().zip(&mut self.ceilings) {
            let (scope, floor) = self.source.limits_of(&score.search).unwrap_or((&self.whole_table, 0.0));
            let (scope, threads) = (scope.clone(), self.call.arguments().threads()?);
            let ranking =
                score.search.top_k(&TopK { floor: Some(floor), scope, threads, ..TopK::new(depth) }).or_sql()?;
            count_work(self.call, &ranking.work);
            *ceiling = ranking.hits.get(depth - 1).map_or(0.0, |last| last.score);
            found.extend(ranking.hits);
        }
        self.seeds = self.offer(found)?;
        Ok(())
    }

    /// The greatest merit of a row of `piece` whose scores are all within this `share` of their ceilings.
    fn best_case(&self, piece: &Piece, share: f64) -> f64 {
        self.key.best_case(piece, self.ceilings.iter().map(|ceiling| ceiling * share))
    }

    fn search(&mut self, piece: &Piece) -> Result<()> {
        let loses = |share| self.best_case(piece, share) < self.best.threshold();
        if !loses(0.0) {
            let mut rows = self.source.rows_in(self.call, piece.rows.clone())?;
            rows.retain(|row| self.seeds.binary_search(row).is_err());
            self.call.count("rows_ordered", rows.len() as u64);
            return self.best.offer(&rows, None);
        }
        let (mut losing, mut winning) = (0.0, 1.0);
        for _ in 0..BISECTIONS {
            let middle = f64::midpoint(losing, winning);
            *(if loses(middle) { &mut losing } else { &mut winning }) = middle;
        }
        let mut found = Vec::new();
        for (score, ceiling) in self.key.scores.iter().zip(&self.ceilings).filter(|(_, ceiling)| **ceiling > 0.0) {
            let (scope, floor) = self.source.limits_of(&score.search).unwrap_or((&self.whole_table, 0.0));
            let floor = floor.max((ceiling * losing).next_up());
            let (hits, work) = score.search.matches_reaching(piece.rows.clone(), scope, floor).or_sql()?;
            count_work(self.call, &work);
            found.extend(hits);
        }
        self.offer(found).map(drop)
    }

    /// Offers what the searches by score have found. Gives the rows among those that are the source's.
    fn offer(&mut self, mut found: Vec<Hit>) -> Result<Vec<u32>> {
        found.retain(|hit| self.seeds.binary_search(&hit.row).is_err());
        found.sort_unstable_by_key(|hit| hit.row);
        found.dedup_by_key(|hit| hit.row);
        let (mut rows, scores): (Vec<u32>, Vec<f64>) = found.iter().map(|hit| (hit.row, hit.score)).unzip();
        let is_own = matches!(&self.key.scores[..], [only] if self.source.limits_of(&only.search).is_some());
        if !is_own {
            rows = self.source.among(rows)?;
        }
        self.call.count("rows_ordered", rows.len() as u64);
        self.best.offer(&rows, is_own.then_some(&scores))?;
        Ok(rows)
    }
}
