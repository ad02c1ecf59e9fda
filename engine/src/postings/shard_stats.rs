//! A term's statistics in each shard of a segment.

use crate::bits::{take_byte, take_u32, write_varint};
use crate::scoring::{Level, level_of};

const STEP: f32 = 1.0 / 255.0;

/// How a term's saturations, `tf / (tf + norm)`, are spread in one shard of one segment.
///
/// They are as the segment was written: under its own mean length, and with the rows deleted since.
/// The mean and the standard deviation are kept to 1/255.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ShardStat {
    /// The shard.
    pub shard: u32,
    /// Its rows that hold the term.
    pub count: u32,
    /// The mean over those rows.
    pub mean: f32,
    /// The variance over those rows.
    pub variance: f32,
    /// The maximum, rounded up.
    pub max: f32,
    /// The maximum as a level, which `TermScorer::ceiling` turns into a bound that is safe now.
    pub level: Level,
}

/// Reads what [`ShardStatsEncoder`] wrote.
pub fn decode(mut bytes: &[u8]) -> impl Iterator<Item = ShardStat> {
    std::iter::from_fn(move || {
        let (shard, count, level) = (take_small(&mut bytes)?, take_small(&mut bytes)?, take_byte(&mut bytes)?);
        let (mean, deviation) = match count {
            1 => (f32::from(level) - 0.5, 0.0),
            _ => (take_byte(&mut bytes)?.into(), f32::from(take_byte(&mut bytes)?) * STEP),
        };
        let max = f32::from(level) * STEP;
        Some(ShardStat { shard, count, mean: mean * STEP, variance: deviation * deviation, max, level })
    })
}

/// A varint that is nearly always one or two bytes long. Choosing shards reads a thousand of them.
#[inline(always)]
fn take_small(bytes: &mut &[u8]) -> Option<u32> {
    let (value, length) = match **bytes {
        [low @ 0..0x80, ..] => (u32::from(low), 1),
        [low, high @ 0..0x80, ..] => (u32::from(low & 0x7f) | u32::from(high) << 7, 2),
        _ => return take_u32(bytes),
    };
    *bytes = &bytes[length..];
    Some(value)
}

/// Sums one term's saturations, shard after shard.
#[derive(Default)]
pub(super) struct ShardStatsEncoder {
    shard: u32,
    count: u32,
    sum: f64,
    squares: f64,
    max: f32,
}

impl ShardStatsEncoder {
    #[inline]
    pub fn push(&mut self, out: &mut Vec<u8>, shard: u32, saturation: f32) {
        if shard != self.shard {
            self.flush(out);
            self.shard = shard;
        }
        self.count += 1;
        self.sum += f64::from(saturation);
        self.squares += f64::from(saturation).powi(2);
        self.max = self.max.max(saturation);
    }

    /// Writes out the shard in hand, if any.
    pub fn flush(&mut self, out: &mut Vec<u8>) {
        let Self { shard, count, sum, squares, max } = std::mem::take(self);
        if count > 0 {
            write_varint(out, shard.into());
            write_varint(out, count.into());
            out.push(level_of(max));
        }
        if count > 1 {
            let mean = sum / f64::from(count);
            let deviation = (squares / f64::from(count) - mean * mean).max(0.0).sqrt();
            out.extend([mean, deviation].map(|value| (value * 255.0).round() as u8));
        }
    }
}
