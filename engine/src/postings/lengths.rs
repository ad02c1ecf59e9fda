//! The exact length of each row of a field: two bytes each, or four where a row of the segment needs them.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::simd::{bytes_each, padded};
use crate::storage::FileWriter;

/// What a field's lengths add up to.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct LengthSummary {
    pub rows: u32,
    pub total: u64,
    pub wide: bool,
}

impl LengthSummary {
    pub fn mean(&self) -> f64 {
        self.total as f64 / f64::from(self.rows.max(1))
    }
}

/// Writes `lengths` into the section that `out` has begun.
pub fn write_lengths(out: &mut FileWriter, lengths: impl Iterator<Item = u32> + Clone) -> Result<LengthSummary> {
    let summary = lengths.clone().fold(LengthSummary::default(), |sum, length| LengthSummary {
        rows: sum.rows + 1,
        total: sum.total + u64::from(length),
        wide: sum.wide || length > u16::MAX.into(),
    });
    let mut buffer = Vec::new();
    for length in lengths.chain(std::iter::repeat(0)).take(padded(summary.rows as usize)) {
        buffer.extend_from_slice(&length.to_le_bytes()[..bytes_each(summary.wide)]);
        if buffer.len() >= 1 << 16 {
            out.write(&buffer)?;
            buffer.clear();
        }
    }
    out.write(&buffer)?;
    Ok(summary)
}
