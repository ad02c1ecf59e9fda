//! How many entries of a list reach each score: the form in which the optimiser reads either model.

use crate::tput::list::Score;

/// The most of a list's best scores that become points of its curve.
const EXACT_POINTS: usize = 16;

#[derive(Clone, Copy, Debug)]
struct Point {
    score: f64,
    reaching: f64,
}

/// Points by descending score, joined by power laws, which suit both flat and heavy tails.
#[derive(Clone, Debug)]
pub(in crate::tput) struct Curve(Vec<Point>);

impl Curve {
    /// Exact for the `best` scores. Below them it follows `shares`: descending scores, each with the
    /// share of the list's `length` that reaches it.
    pub(super) fn new(best: &[Score], length: f64, shares: Vec<(f64, f64)>) -> Self {
        let mut best = best.to_vec();
        best.sort_unstable_by(|left, right| right.cmp(left));
        let stride = best.len().div_ceil(EXACT_POINTS);
        let ranks = (0..best.len()).filter(|rank| rank % stride == 0 || rank + 1 == best.len());
        let mut points: Vec<_> =
            ranks.map(|rank| Point { score: best[rank] as f64, reaching: (rank + 1) as f64 }).collect();
        for (score, share) in shares {
            if let Some(last) = points.last().filter(|last| last.reaching < share * length) {
                points.push(Point { score: score.min(last.score), reaching: share * length });
            }
        }
        Self(points)
    }

    pub fn length(&self) -> f64 {
        self.0.last().map_or(0.0, |point| point.reaching)
    }

    pub fn highest(&self) -> f64 {
        self.0.first().map_or(0.0, |point| point.score)
    }

    /// The number of entries that score `threshold` or more.
    pub fn reaching(&self, threshold: f64) -> f64 {
        let after = self.0.partition_point(|point| point.score >= threshold);
        match (self.0[..after].last(), self.0.get(after)) {
            (None, _) => 0.0,
            (Some(last), None) => last.reaching,
            (Some(above), Some(below)) => {
                let drop_to = |score: f64| ((above.score - score) / (score + 1.0)).ln_1p();
                above.reaching * (below.reaching / above.reaching).powf(drop_to(threshold) / drop_to(below.score))
            }
        }
    }
}
