//! The cost model: what messages cost in waiting and in bytes.
//!
//! As in section 6.4 of the paper, a request and its reply take one round trip if they fit in a
//! packet, and the rest flows at the link's bandwidth. Links work side by side, so a step waits for
//! the slowest of its inputs.

use crate::{Error, Result};

const PACKET_BYTES: f64 = 1024.0;

/// What the optimiser minimises. The other breaks ties.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Objective {
    /// The wait for the answer.
    #[default]
    Time,
    /// All that is sent between sites.
    Bytes,
}

/// The link between any two sites.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Network {
    round_trip_ms: f64,
    kilobits_per_second: f64,
}

impl Network {
    /// The paper's setting: 150 ms and 800 kbit/s.
    pub const WIDE_AREA: Self = Self { round_trip_ms: 150.0, kilobits_per_second: 800.0 };

    /// Changes the time of a round trip.
    pub fn with_latency_ms(self, round_trip_ms: f64) -> Result<Self> {
        if !(0.0..=1e9).contains(&round_trip_ms) {
            return Err(Error::Invalid(format!("latency_ms must be from 0 to 1e9, not {round_trip_ms}")));
        }
        Ok(Self { round_trip_ms, ..self })
    }

    /// Changes the bandwidth, in kilobits a second.
    pub fn with_bandwidth_kbps(self, kilobits_per_second: f64) -> Result<Self> {
        if !(1e-3..=1e15).contains(&kilobits_per_second) {
            return Err(Error::Invalid(format!(
                "bandwidth_kbps must be from 0.001 to 1e15, not {kilobits_per_second}"
            )));
        }
        Ok(Self { kilobits_per_second, ..self })
    }

    /// A request and its reply, of `bytes` together.
    pub(super) fn exchange(self, bytes: f64) -> Cost {
        let transfer_ms = (bytes - PACKET_BYTES).max(0.0) * 8.0 / self.kilobits_per_second;
        Cost { milliseconds: self.round_trip_ms + transfer_ms, bytes }
    }
}

impl Default for Network {
    fn default() -> Self {
        Self::WIDE_AREA
    }
}

/// The cost of part of a query.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Cost {
    pub milliseconds: f64,
    pub bytes: f64,
}

impl Cost {
    /// The cost of doing this and afterwards `next`.
    pub fn then(self, next: Self) -> Self {
        Self { milliseconds: self.milliseconds + next.milliseconds, bytes: self.bytes + next.bytes }
    }

    /// The cost of doing this and `other` at once.
    pub fn alongside(self, other: Self) -> Self {
        Self { milliseconds: self.milliseconds.max(other.milliseconds), bytes: self.bytes + other.bytes }
    }

    /// Compares lower for the better cost.
    pub fn rank(self, objective: Objective) -> (f64, f64) {
        match objective {
            Objective::Time => (self.milliseconds, self.bytes),
            Objective::Bytes => (self.bytes, self.milliseconds),
        }
    }
}
