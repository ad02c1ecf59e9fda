//! A producer: a walk over a list that stops at each posting with probability p.
//!
//! The gaps between stops are geometric, so one counted jump crosses each, and the blocks in between stay undecoded.

use rand::Rng;
use rand::rngs::SmallRng;

use crate::postings::{Cursor, END};

/// The probability of a stop, with the logarithm that each jump needs.
#[derive(Clone, Copy)]
pub(super) struct Rate {
    pub p: f64,
    ln_miss: f64,
}

impl Rate {
    pub fn new(p: f64) -> Self {
        Self { p, ln_miss: (-p).ln_1p() }
    }

    /// How many postings to pass over before the next stop. The cast saturates, and a rate of 1 gives 0.
    fn gap(self, random: &mut SmallRng) -> u32 {
        ((1.0 - random.random::<f64>()).ln() / self.ln_miss) as u32
    }

    /// The rejection step. A row in r sampled lists is produced with probability 1 - (1 - p)^r, so keeping it with
    /// probability p / (1 - (1 - p)^r) leaves exactly p. That falls as r grows, so the coin is tossed first and turned
    /// into the greatest r that it keeps: counting the row's lists can then stop early.
    pub fn most_lists_kept(self, random: &mut SmallRng) -> usize {
        let produced = self.p / random.random::<f64>();
        if produced >= 1.0 { usize::MAX } else { (((-produced).ln_1p() / self.ln_miss) as usize).max(1) }
    }
}

pub(super) struct Producer<'a> {
    /// `None` is a list of every row.
    cursor: Option<Cursor<'a>>,
    /// Where it has stopped; [`END`] or past the segment's rows at the end.
    pub row: u32,
    /// The rate under which it jumped there.
    jumped_under: f64,
}

impl<'a> Producer<'a> {
    /// A producer that must be [started](Self::start_at).
    pub fn new(cursor: Option<Cursor<'a>>) -> Self {
        Self { cursor, row: END, jumped_under: 1.0 }
    }

    /// Goes to the first stop at or after `row`, which is past any stop so far. Gaps have no memory, so the
    /// postings in between can simply be dropped.
    pub fn start_at(&mut self, row: u32, rate: Rate, random: &mut SmallRng) {
        self.row = row;
        if let Some(cursor) = &mut self.cursor {
            cursor.seek(row);
        }
        self.jump(rate.gap(random), rate);
    }

    /// Goes to the next stop.
    pub fn advance(&mut self, rate: Rate, random: &mut SmallRng) {
        self.jump(rate.gap(random).saturating_add(1), rate);
    }

    /// Whether this stop stands, now that the rate may have fallen since the jump to it.
    pub fn stands(&self, rate: Rate, random: &mut SmallRng) -> bool {
        self.jumped_under == rate.p || random.random::<f64>() * self.jumped_under < rate.p
    }

    fn jump(&mut self, postings: u32, rate: Rate) {
        self.jumped_under = rate.p;
        self.row = match &mut self.cursor {
            Some(cursor) => {
                cursor.jump(postings);
                cursor.row()
            }
            None => self.row.saturating_add(postings),
        };
    }
}
