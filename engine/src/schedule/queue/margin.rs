//! The time that a busy queue keeps in hand.
//!
//! Under overload the altruistic policy spends slack until the queue is as long as the deadline allows, and one stall
//! then makes all of it late. A shorter queue costs no recall, which depends on the rate of arrivals alone. So part of
//! the slack is kept, in proportion to how far the queue has lately fallen behind its plan.

use crate::schedule::Seconds;

/// Overruns add up, and count for half after this long. It is of the order of a queue's length.
const DELAY_HALF_LIFE: Seconds = 0.25;
/// The worst delay counts for half after this long.
const WORST_HALF_LIFE: Seconds = 60.0;
/// The margin is this many times the worst delay, ...
const OVER_WORST: f64 = 3.0;
/// ... up to this share of a deadline. The rest lets cheap queries lend time to costly ones.
const LARGEST_SHARE: f64 = 0.7;

#[derive(Debug, Default)]
pub(super) struct Margin {
    delay: Seconds,
    worst: Seconds,
    observed: Seconds,
}

impl Margin {
    /// Notes a query that ended `overrun` later than planned and `lateness` after it was due. Either may be negative.
    pub fn observe(&mut self, now: Seconds, overrun: Seconds, lateness: Seconds) {
        self.delay = (self.delay * self.fading(now, DELAY_HALF_LIFE) + overrun).max(0.0);
        self.worst =
            (self.worst * self.fading(now, WORST_HALF_LIFE)).max(self.delay).max(lateness.min(DELAY_HALF_LIFE));
        self.observed = now;
    }

    /// The time to keep of a deadline that `allows` so much.
    pub fn at(&self, now: Seconds, allows: Seconds) -> Seconds {
        (OVER_WORST * self.worst * self.fading(now, WORST_HALF_LIFE)).min(LARGEST_SHARE * allows)
    }

    fn fading(&self, now: Seconds, half_life: Seconds) -> f64 {
        (-(now - self.observed).max(0.0) / half_life).exp2()
    }
}
