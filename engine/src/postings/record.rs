//! Writing the record that a segment keeps for one term: postings, positions, tiers and shard statistics.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

use super::block::BLOCK;
use super::blocks::{Blocks, BlocksEncoder};
use super::buffers::move_to_end;
use super::shard_stats::ShardStatsEncoder;
use crate::bits::write_varint;
use crate::scoring::{Level, Norm, level_of};
use crate::sharding::ShardRange;
use crate::simd::{self, Lengths, SLACK};

/// A header is five varints at most.
pub const LONGEST_HEADER: usize = 48;

/// A list stores the level of its 16th best posting, its 32nd, and so on: a search starts from them.
pub const FIRST_FLOOR_RANK: u32 = 16;
const MOST_FLOORS: usize = 12;

/// Longer lists are also stored in score order.
pub const LONGEST_SINGLE_TIER: u32 = 256;

pub fn floor_count(len: u32) -> usize {
    (len / FIRST_FLOOR_RANK).checked_ilog2().map_or(0, |doublings| MOST_FLOORS.min(doublings as usize + 1))
}

/// Which optional parts a field's records have.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct RecordOptions {
    pub positions: bool,
    pub score_order: bool,
    pub shard_stats: bool,
}

impl RecordOptions {
    /// Whether a list of `len` postings has each of the four parts.
    pub fn parts(self, len: u32) -> [bool; 4] {
        [true, self.positions, self.score_order && len > LONGEST_SINGLE_TIER, self.shard_stats]
    }
}

/// The bytes spent on each of the four parts, their shares of the headers included.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct PartSizes(pub [u64; 4]);

impl AddAssign for PartSizes {
    fn add_assign(&mut self, other: Self) {
        self.0.iter_mut().zip(other.0).for_each(|(size, more)| *size += more);
    }
}

/// Encodes one term after another, reusing its buffers.
pub struct RecordEncoder<'a> {
    layout: RecordOptions,
    /// `None` in a draft, whose bounds nobody reads.
    norm: Option<Norm>,
    shards: &'a [ShardRange],
    shard_index: usize,
    blocks: BlocksEncoder,
    levels: Vec<Level>,
    stats: ShardStatsEncoder,
    tier_encoders: Vec<BlocksEncoder>,
    parts: [Vec<u8>; 4],
}

impl<'a> RecordEncoder<'a> {
    pub fn new(layout: RecordOptions, norm: Option<Norm>, shards: &'a [ShardRange]) -> Self {
        let (blocks, levels, stats, tier_encoders, parts) = Default::default();
        Self { layout, norm, shards, shard_index: 0, blocks, levels, stats, tier_encoders, parts }
    }

    /// Adds a posting, at a later row than the last. `positions` is empty in a field without them.
    #[inline]
    pub fn push(&mut self, row: u32, tf: u32, length: impl FnOnce() -> u32, positions: &[u32]) {
        let saturation = self.norm.map_or(1.0, |norm| norm.saturation(tf, length()));
        let level = level_of(saturation);
        self.blocks.push(row, tf, level, positions);
        self.levels.push(level);
        if self.layout.shard_stats {
            if row >= self.shards[self.shard_index].rows.end {
                self.shard_index = self.shards.partition_point(|shard| shard.rows.end <= row);
            }
            self.stats.push(&mut self.parts[3], self.shards[self.shard_index].shard, saturation);
        }
    }

    /// Adds the postings of a later window, in a field without positions. Either this is used for a list, or `push` is.
    pub fn push_window(&mut self, rows: &[u32], tfs: &[u32], lengths: Lengths) {
        let Some(norm) = self.norm.filter(|_| !self.layout.shard_stats) else {
            return rows.iter().zip(tfs).for_each(|(&row, &tf)| self.push(row, tf, || lengths.get(row), &[]));
        };
        let start = self.levels.len();
        self.levels.resize(start + rows.len(), 0);
        for ((rows, tfs), levels) in
            rows.chunks(BLOCK).zip(tfs.chunks(BLOCK)).zip(self.levels[start..].chunks_mut(BLOCK))
        {
            // With the lengths side by side, the divisions are vectorised.
            let mut own = [0; BLOCK];
            own.iter_mut().zip(rows).for_each(|(length, &row)| *length = lengths.get(row));
            simd::accelerated(
                #[inline(always)]
                || {
                    for ((level, &tf), &length) in levels.iter_mut().zip(tfs).zip(&own) {
                        *level = level_of(norm.saturation(tf, length));
                    }
                },
            );
        }
        self.blocks.push_window(rows, tfs, &self.levels[start..]);
    }

    /// Appends the record of the postings pushed since the last call, if there are any. The score order of a list
    /// that seldom `scores` is left empty.
    pub fn finish(&mut self, out: &mut Vec<u8>, scores: bool) -> Option<PartSizes> {
        let len = self.levels.len() as u32;
        if len == 0 {
            return None;
        }
        let present = self.layout.parts(len);
        let [postings, positions, tiers, stats] = &mut self.parts;
        let histogram = (floor_count(len) > 0).then(|| Histogram::of(&self.levels));
        postings.extend(histogram.iter().flat_map(Histogram::floors).take(floor_count(len)));
        self.blocks.finish(postings, positions);
        self.stats.flush(stats);
        if let Some(histogram) = histogram.filter(|_| present[2] && scores) {
            postings.extend([0; SLACK]);
            let blocks = Blocks::parse(&postings[floor_count(len)..], len).expect("they were just encoded");
            write_tiers(tiers, blocks, &self.levels, &histogram, &mut self.tier_encoders);
            postings.truncate(postings.len() - SLACK);
        }
        let (mut sizes, mut counted) = (PartSizes::default(), out.len());
        write_varint(out, len.into());
        for index in (0..present.len()).filter(|&index| present[index]) {
            write_varint(out, self.parts[index].len() as u64);
            sizes.0[index] = (out.len() - counted + self.parts[index].len()) as u64;
            counted = out.len();
        }
        self.parts.iter_mut().for_each(|part| move_to_end(out, part));
        self.levels.clear();
        self.shard_index = 0;
        Some(sizes)
    }
}

/// How many of a list's postings have each level.
struct Histogram([u32; 256]);

impl Histogram {
    fn of(levels: &[Level]) -> Self {
        let mut counts = [0; 256];
        levels.iter().for_each(|&level| counts[usize::from(level)] += 1);
        Self(counts)
    }

    /// The levels at [`FIRST_FLOOR_RANK`] and its doublings, as far as the list goes.
    fn floors(&self) -> impl Iterator<Item = Level> {
        let (mut level, mut reaching) = (self.0.len(), 0);
        (0..MOST_FLOORS).map_while(move |doublings| {
            while reaching < FIRST_FLOOR_RANK << doublings {
                level = level.checked_sub(1)?;
                reaching += self.0[level];
            }
            Some(level as Level)
        })
    }

    /// Groups the levels into tiers, best first, and gives each level's tier and each tier's size.
    /// Tiers grow with the depth, so a list has a few dozen at most and its head is finely ordered.
    fn tiers(&self) -> ([u8; 256], Vec<u32>) {
        let (mut tier_of, mut sizes, mut above) = ([0; 256], Vec::new(), 0);
        for level in (0..self.0.len()).rev().filter(|&level| self.0[level] > 0) {
            match sizes.last_mut() {
                Some(size) if *size < (BLOCK as u32 / 2).max(above / 3) => *size += self.0[level],
                _ => sizes.push(self.0[level]),
            }
            tier_of[level] = (sizes.len() - 1) as u8;
            above += self.0[level];
        }
        (tier_of, sizes)
    }
}

fn write_tiers(
    out: &mut Vec<u8>,
    list: Blocks,
    levels: &[Level],
    histogram: &Histogram,
    pool: &mut Vec<BlocksEncoder>,
) {
    let (tier_of, sizes) = histogram.tiers();
    pool.resize_with(pool.len().max(sizes.len()), BlocksEncoder::default);
    let mut levels = levels.iter();
    list.for_each_block(|rows, tfs| {
        for ((&row, &tf), &level) in rows.iter().zip(tfs).zip(&mut levels) {
            pool[usize::from(tier_of[usize::from(level)])].push(row, tf, level, &[]);
        }
    });
    let mut tier = Vec::new();
    for (encoder, size) in pool.iter_mut().zip(sizes) {
        encoder.finish(&mut tier, &mut Vec::new());
        write_varint(out, size.into());
        write_varint(out, tier.len() as u64);
        move_to_end(out, &mut tier);
    }
}
