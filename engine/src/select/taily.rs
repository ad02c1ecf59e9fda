//! Taily: "Shard Selection Using the Tail of Score Distributions" (Aly, Hiemstra and Demeester, SIGIR 2013).
//!
//! The scores of the rows that hold every query term are taken to follow a Gamma distribution, fitted from the terms'
//! means and variances. The whole table's distribution gives the score that its best `n_c` rows pass, and each shard's
//! tail beyond that score gives its share of them. Equation numbers are the paper's. BM25 is never negative, so the
//! paper's shift by the least score (equation 5) is not needed.

use statrs::distribution::{ContinuousCDF, Gamma};

use super::summary::{ShardSummaries, Summary};

/// Scores whose variance is below this share of their mean's square count as all equal.
const LEAST_RELATIVE_VARIANCE: f64 = 1e-6;
/// The relative error allowed in the cut-off, and in calling a score equal to it.
const TOLERANCE: f64 = 1e-7;

/// Each shard's expected number of the table's best `n_c` rows (equation 12). All are 0 if no shard holds every term.
pub(super) fn estimates(terms: &[ShardSummaries], sizes: &[u64], n_c: f64) -> Vec<f64> {
    let mut whole = Model::new(sizes.iter().sum());
    let mut shards: Vec<Model> = sizes.iter().map(|&rows| Model::new(rows)).collect();
    for spread in terms {
        let Some((&(mut everywhere), others)) = spread.split_first() else { continue };
        others.iter().for_each(|summary| everywhere.absorb(summary));
        whole.add(&everywhere);
        spread.iter().for_each(|summary| shards[summary.shard as usize].add(summary));
    }
    shares(&whole, &shards, n_c)
}

fn shares(whole: &Model, shards: &[Model], n_c: f64) -> Vec<f64> {
    let complete = |shard: &Model| shard.terms == whole.terms && whole.terms > 0;
    if !shards.iter().any(complete) {
        return vec![0.0; shards.len()];
    }
    // In logarithms, since the expected number of rows with all of a long query's terms is too small for a float.
    let above = |cutoff: f64| -> Vec<f64> {
        let ln_rows = |shard: &Model| shard.ln_all() + shard.tail(cutoff).ln();
        shards.iter().map(|shard| if complete(shard) { ln_rows(shard) } else { f64::NEG_INFINITY }).collect()
    };
    let mut ln_rows = above(whole.cutoff(n_c));
    if ln_rows.iter().all(|ln| ln.is_infinite()) {
        // Shards without variance have no tail, and the table's fit can overshoot them all.
        ln_rows = above(shards.iter().filter(|shard| complete(shard)).map(|shard| shard.mean).fold(0.0, f64::max));
    }
    let most = ln_rows.iter().copied().fold(f64::MIN, f64::max);
    super::scaled_to(n_c, ln_rows.iter().map(|ln| (ln - most).exp()).collect())
}

/// A query's score distribution in one set of rows.
struct Model {
    rows: f64,
    terms: u32,
    /// Equation 5.
    mean: f64,
    /// Equation 6.
    variance: f64,
    /// The chance that a row holds none of the terms.
    none: f64,
    ln_counts: f64,
}

impl Model {
    fn new(rows: u64) -> Self {
        Self { rows: rows as f64, terms: 0, mean: 0.0, variance: 0.0, none: 1.0, ln_counts: 0.0 }
    }

    fn add(&mut self, term: &Summary) {
        self.terms += 1;
        self.mean += f64::from(term.mean);
        self.variance += f64::from(term.variance);
        self.none *= 1.0 - f64::from(term.count) / self.rows;
        self.ln_counts += f64::from(term.count).ln();
    }

    /// The expected number of rows with any term.
    fn any(&self) -> f64 {
        self.rows * (1.0 - self.none)
    }

    /// The logarithm of the expected number of rows with every term (equation 10).
    fn ln_all(&self) -> f64 {
        self.ln_counts - (f64::from(self.terms) - 1.0) * self.any().ln()
    }

    /// Equations 7 and 8; none when all scores are equal.
    fn gamma(&self) -> Option<Gamma> {
        let varies = self.variance > LEAST_RELATIVE_VARIANCE * self.mean * self.mean;
        Gamma::new(self.mean * self.mean / self.variance, self.mean / self.variance).ok().filter(|_| varies)
    }

    /// The share of rows that score `score` or more (equation 9).
    fn tail(&self, score: f64) -> f64 {
        self.gamma().map_or(f64::from(self.mean >= score * (1.0 - TOLERANCE)), |gamma| gamma.sf(score))
    }

    /// The score that `n_c` rows are expected to reach (equation 11), or 0 if there are not so many.
    fn cutoff(&self, n_c: f64) -> f64 {
        let share = (n_c.ln() - self.ln_all()).exp();
        if share >= 1.0 {
            return 0.0;
        }
        let Some(gamma) = self.gamma() else { return self.mean };
        // Bisects the tail itself: inverting the distribution at `1 - share` would lose a small share's digits.
        let (mut low, mut high) = (0.0, self.mean);
        while gamma.sf(high) > share {
            (low, high) = (high, 2.0 * high);
        }
        while high - low > TOLERANCE * high.max(self.mean) {
            let middle = (low + high) / 2.0;
            if gamma.sf(middle) > share { low = middle } else { high = middle }
        }
        high
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn model(rows: u64, terms: &[(f32, f32, u32)]) -> Model {
        let mut model = Model::new(rows);
        for &(mean, variance, count) in terms {
            model.add(&Summary { shard: 0, count, mean, variance, max: mean });
        }
        model
    }

    #[track_caller]
    fn assert_close(found: f64, expected: f64) {
        assert!((found - expected).abs() <= 1e-5 * expected, "found {found}, expected {expected}");
    }

    /// The expected values are those of the tests of PISA's Taily library.
    #[test]
    fn the_arithmetic_matches_an_independent_implementation() {
        let first = (30.57, 102.64, 732_226);
        let whole = model(37_512_555, &[first, (12.64, 16.02, 6_172_261), (21.84, 66.17, 1_597_720)]);
        let a = model(12_504_185, &[first, (14.0, 10.0, 4_172_261), (15.0, 70.0, 597_720)]);
        let b = model(12_504_185, &[(11.0, 20.0, 2_000_000), (25.0, 50.0, 1_000_000)]);
        let expected = [
            (&whole, 8_092_785.818, 22.894024, 2.841353),
            (&a, 5_035_122.399, 19.429396, 3.065973),
            (&b, 2_840_053.550, 18.514286, 1.944444),
        ];
        for (model, any, shape, scale) in expected {
            assert_close(model.any(), any);
            assert_close(model.gamma().unwrap().shape(), shape);
            assert_close(model.gamma().unwrap().rate().recip(), scale);
        }
        assert_close(whole.ln_all().exp(), 110_253.912);
        assert_close(a.ln_all().exp(), 72_026.836);
        assert_close(whole.cutoff(50.0), 119.798);
        assert_close(whole.cutoff(10_000.0), 83.848);
        assert_close(a.tail(50.0), 0.749617);
        assert_close(a.tail(80.0), 0.074838);
        assert_eq!(shares(&whole, &[a, b], 50.0), [50.0, 0.0]);
    }

    #[test]
    fn without_variance_the_best_shard_takes_all() {
        let flat = |shard, mean| Summary { shard, count: 1000, mean, variance: 0.0, max: mean };
        assert_eq!(estimates(&[vec![flat(0, 2.0), flat(1, 3.0)]], &[1000, 1000], 10.0), [0.0, 10.0]);
        assert_eq!(estimates(&[vec![flat(0, 2.0), flat(1, 2.0)]], &[1000, 1000], 10.0), [5.0, 5.0]);
    }

    #[test]
    fn a_long_query_does_not_underflow() {
        let terms = vec![vec![Summary::single(1, 9.0)]; 500];
        assert_eq!(estimates(&terms, &[10, 1_000_000], 400.0), [0.0, 400.0]);
    }
}
