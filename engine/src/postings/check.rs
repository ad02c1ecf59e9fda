//! Recomputing an index's statistics and bounds from its postings.

use super::index::{FieldIndex, SegmentIndex};
use super::record::{FIRST_FLOOR_RANK, floor_count};
use super::{Blocks, Lengths, List};
use crate::Result;
use crate::analysis::term::is_ordinary;
use crate::schema::TableOptions;
use crate::scoring::{Level, Norm, level_of};
use crate::sharding::ShardRange;

/// A row, its tf, and the level that they work out to.
type Posting = (u32, u32, Level);

/// What is wrong with a list.
type Verdict<T = ()> = std::result::Result<T, &'static str>;

fn require(holds: bool, problem: &'static str) -> Verdict {
    if holds { Ok(()) } else { Err(problem) }
}

impl SegmentIndex {
    /// Decodes every list, and fails if anything stored about it does not follow from its postings.
    pub fn check(&self, options: &TableOptions, shards: &[ShardRange]) -> Result<()> {
        self.fields.iter().try_for_each(|field| check_field(field, options, shards))
    }
}

fn check_field(field: &FieldIndex, options: &TableOptions, shards: &[ShardRange]) -> Result<()> {
    let norm = Norm::new(options.k1, options.b, field.mean_length());
    let checker = Checker { lengths: field.lengths()?, rows: field.summary.lengths.rows, norm };
    let mut lengths = vec![0u32; checker.rows as usize];
    field.terms("", |term, list| {
        let blame = |problem| field.lists.section.damaged(format!("the list of {term:?} has {problem}"));
        let postings = checker.decode(list.blocks()).map_err(blame)?;
        for &(row, tf, _) in postings.iter().filter(|_| is_ordinary(term.as_bytes())) {
            lengths[row as usize] = lengths[row as usize].saturating_add(tf);
        }
        check_floors(&list, &postings).map_err(blame)?;
        checker.check_tiers(&list.tiers()?, &postings).map_err(blame)?;
        if field.layout().positions {
            let mut ascending = true;
            list.cursor_with_positions()?
                .drain_until(checker.rows, |_, _, positions| ascending &= positions.is_sorted());
            require(ascending, "positions out of order").map_err(blame)?;
        }
        if field.layout().shard_stats {
            let stored = list.shard_stats()?.map(|stat| (stat.shard, stat.count as usize, Some(stat.level)));
            require(stored.eq(by_shard(&postings, shards)), "wrong shard statistics").map_err(blame)?;
        }
        Ok(())
    })?;
    // The parts of a compound are terms, and add nothing to its row's length.
    let is_exact = options.analyzer.has_one_term_a_word();
    let fits =
        |(row, terms): (u32, u32)| (if is_exact { terms } else { 0 }..=terms).contains(&checker.lengths.get(row));
    let total: u64 = (0..checker.rows).map(|row| u64::from(checker.lengths.get(row))).sum();
    if total != field.total_length() || !(0..).zip(lengths).all(fits) {
        return Err(field.lists.section.damaged("its postings do not add up to the rows' lengths"));
    }
    Ok(())
}

struct Checker<'a> {
    lengths: Lengths<'a>,
    rows: u32,
    norm: Norm,
}

impl Checker<'_> {
    /// The postings, if they agree with their skips.
    fn decode(&self, blocks: Blocks) -> Verdict<Vec<Posting>> {
        let mut postings = Vec::new();
        blocks.for_each_block(|rows, tfs| postings.extend(rows.iter().zip(tfs).map(|(&row, &tf)| (row, tf, 0))));
        require(postings.len() == blocks.len() as usize, "a wrong count")?;
        require(postings.is_sorted_by(|a, b| a.0 < b.0), "rows out of order")?;
        require(postings.last().is_some_and(|last| last.0 < self.rows), "a row past the segment")?;
        for (row, tf, level) in &mut postings {
            *level = level_of(self.norm.saturation(*tf, self.lengths.get(*row)));
        }
        for (index, &skip) in blocks.skips().iter().enumerate() {
            let block = &postings[blocks.postings_before(index) as usize..skip.postings as usize];
            require((block[0].0, block[block.len() - 1].0) == (skip.first, skip.last), "a wrong skip")?;
            require(highest(block) <= Some(skip.level.min(blocks.level())), "a score above its bound")?;
        }
        Ok(postings)
    }

    fn check_tiers(&self, tiers: &[Blocks], postings: &[Posting]) -> Verdict {
        require(tiers.is_sorted_by(|a, b| a.level() >= b.level()), "tiers out of order")?;
        let mut all = tiers.iter().map(|&tier| self.decode(tier)).collect::<Verdict<Vec<_>>>()?.concat();
        all.sort();
        require(all == postings, "other postings in score order than in row order")
    }
}

fn highest(postings: &[Posting]) -> Option<Level> {
    postings.iter().map(|posting| posting.2).max()
}

fn check_floors(list: &List, postings: &[Posting]) -> Verdict {
    (0..floor_count(list.len())).map(|doublings| (FIRST_FLOOR_RANK as usize) << doublings).try_for_each(|rank| {
        let floor = list.level_at_rank(rank);
        require(postings.iter().filter(|posting| Some(posting.2) >= floor).count() >= rank, "a floor too high")
    })
}

/// Each shard that holds any of the postings, with their count and their highest level.
fn by_shard(postings: &[Posting], shards: &[ShardRange]) -> impl Iterator<Item = (u32, usize, Option<Level>)> {
    let shard_of = |row| shards.get(shards.partition_point(|shard| shard.rows.end <= row)).map(|shard| shard.shard);
    let groups = postings.chunk_by(move |a, b| shard_of(a.0) == shard_of(b.0));
    groups.filter_map(move |group| Some((shard_of(group[0].0)?, group.len(), highest(group))))
}
