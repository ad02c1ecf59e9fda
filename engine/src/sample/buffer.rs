//! The adaptive buffer: the matches so far whose keys are below a rate that falls as they come.

/// The paper's α: what is left of the rate each time the buffer fills.
const THINNING: f64 = 0.75;

/// A match and its random key.
#[derive(Clone, Copy)]
pub(super) struct Drawn {
    pub row: u32,
    pub key: f64,
}

pub(super) struct Buffer {
    /// In the order offered.
    pub drawn: Vec<Drawn>,
    /// The paper's p.
    pub rate: f64,
    capacity: usize,
}

impl Buffer {
    pub fn new(rate: f64, capacity: usize) -> Self {
        Self { drawn: Vec::new(), rate, capacity }
    }

    /// A buffer whose rate never falls.
    pub fn unbounded(rate: f64) -> Self {
        Self::new(rate, usize::MAX)
    }

    /// Takes a match, unless the rate has fallen below its key since it was drawn.
    pub fn offer(&mut self, drawn: Drawn) {
        if drawn.key < self.rate {
            self.drawn.push(drawn);
        }
        while self.drawn.len() >= self.capacity {
            self.rate *= THINNING;
            self.drawn.retain(|drawn| drawn.key < self.rate);
        }
    }

    /// The rate of a further pass that, once added, doubles this buffer's rate.
    pub fn rate_of_next_layer(&self) -> f64 {
        (self.rate / (1.0 - self.rate)).min(1.0)
    }

    /// Adds a further pass. The key of a match that is not here yet is uniform between this rate and 1, so the new
    /// keys are scaled to that range. The result is as if one pass had been made at the higher rate.
    pub fn add_layer(&mut self, layer: Self) {
        self.drawn.sort_unstable_by_key(|drawn| drawn.row);
        let (held, floor) = (self.drawn.len(), self.rate);
        let scaled = |key: f64| 1.0 - (1.0 - key) * (1.0 - floor);
        for Drawn { row, key } in layer.drawn {
            if self.drawn[..held].binary_search_by_key(&row, |drawn| drawn.row).is_err() {
                self.drawn.push(Drawn { row, key: scaled(key) });
            }
        }
        self.rate = scaled(layer.rate);
    }
}

/// Keeps the `k` with the smallest keys, in no order.
pub(super) fn keep_smallest(drawn: &mut Vec<Drawn>, k: usize) {
    if drawn.len() > k {
        drawn.select_nth_unstable_by(k, |left, right| left.key.total_cmp(&right.key));
        drawn.truncate(k);
    }
}
