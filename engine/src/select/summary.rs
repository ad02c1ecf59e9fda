//! The scores of one term over a set of rows, in four numbers.

/// A term's scores in the rows of one shard that hold it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Summary {
    pub shard: u32,
    /// At least 1.
    pub count: u32,
    pub mean: f32,
    pub variance: f32,
    pub max: f32,
}

impl Summary {
    /// Of one row.
    pub fn single(shard: u32, score: f32) -> Self {
        Self { shard, count: 1, mean: score, variance: 0.0, max: score }
    }

    /// Takes in other rows (Chan, Golub and LeVeque's update, which never gives a negative variance).
    pub fn absorb(&mut self, other: &Self) {
        let count = self.count + other.count;
        let share = other.count as f32 / count as f32;
        let gap = other.mean - self.mean;
        self.variance = (1.0 - share) * (self.variance + share * gap * gap) + share * other.variance;
        self.mean += share * gap;
        self.max = self.max.max(other.max);
        self.count = count;
    }

    /// Of the same rows with each score multiplied.
    pub fn scaled(self, factor: f32) -> Self {
        Self { mean: self.mean * factor, variance: self.variance * factor * factor, max: self.max * factor, ..self }
    }
}

/// A term's summary in each shard that holds it, by ascending shard.
pub(super) type ShardSummaries = Vec<Summary>;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn absorbing_gives_the_moments_of_the_union() {
        let of = |scores: &[f32]| {
            let mut summary = Summary::single(0, scores[0]);
            scores[1..].iter().for_each(|&score| summary.absorb(&Summary::single(0, score)));
            summary
        };
        let mut all = of(&[2.0, 9.0, 4.0]);
        all.absorb(&of(&[4.0, 4.0, 5.0, 5.0, 7.0]));
        assert_eq!((all.count, all.max), (8, 9.0));
        assert!((all.mean - 5.0).abs() < 1e-5 && (all.variance - 4.0).abs() < 1e-5, "{all:?}");
    }
}
