//! Weighted least squares, learnt one observation at a time.
//!
//! The sums of the normal equations fade, so that the fit follows a table that grows or a machine that slows. A ridge
//! that does not fade pulls the weights towards a prior, which keeps them defined when features are collinear, as
//! ours are: the postings of the two phases add up to the total.

/// What is left of an observation after each later one. The last 500 or so count.
const FADING: f64 = 0.998;

#[derive(Clone, Debug)]
pub(super) struct Regression<const N: usize> {
    /// The weighted sum of x xᵀ.
    gram: [[f64; N]; N],
    /// The weighted sum of x y.
    moments: [f64; N],
}

impl<const N: usize> Regression<N> {
    pub fn new() -> Self {
        Self { gram: [[0.0; N]; N], moments: [0.0; N] }
    }

    pub fn observe(&mut self, features: &[f64; N], value: f64, weight: f64) {
        for ((row, moment), feature) in self.gram.iter_mut().zip(&mut self.moments).zip(features) {
            *moment = FADING * *moment + weight * feature * value;
            for (sum, other) in row.iter_mut().zip(features) {
                *sum = FADING * *sum + weight * feature * other;
            }
        }
    }

    /// The weights that minimise the squared error plus `ridge` times their squared distance from `prior`.
    pub fn solve(&self, prior: &[f64; N], ridge: f64) -> [f64; N] {
        let (mut matrix, mut weights) = (self.gram, self.moments);
        for i in 0..N {
            matrix[i][i] += ridge;
            weights[i] += ridge * prior[i];
        }
        // Gauss-Jordan elimination. The matrix is positive definite, so it needs no pivoting.
        for pivot in 0..N {
            let pivot_row = matrix[pivot];
            for row in (0..N).filter(|&row| row != pivot) {
                let factor = matrix[row][pivot] / pivot_row[pivot];
                matrix[row].iter_mut().zip(pivot_row).for_each(|(cell, above)| *cell -= factor * above);
                weights[row] -= factor * weights[pivot];
            }
        }
        std::array::from_fn(|i| weights[i] / matrix[i][i])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn starts_at_the_prior_and_ends_at_the_truth() {
        let mut regression = Regression::new();
        assert_eq!(regression.solve(&[1.0, 2.0], 0.5), [1.0, 2.0]);
        for x in (0..200).map(|i| f64::from(i % 10)) {
            regression.observe(&[1.0, x], 7.0 - 3.0 * x, 1.0);
        }
        let [intercept, slope] = regression.solve(&[1.0, 2.0], 1e-6);
        assert!((intercept - 7.0).abs() < 1e-5 && (slope + 3.0).abs() < 1e-5, "{intercept} {slope}");
    }

    #[test]
    fn twin_features_share_the_weight() {
        let mut regression = Regression::new();
        (1..50).map(f64::from).for_each(|x| regression.observe(&[x, x], 4.0 * x, 1.0));
        let weights = regression.solve(&[0.0, 0.0], 1e-3);
        assert!(weights.iter().all(|weight| (weight - 2.0).abs() < 1e-4), "{weights:?}");
    }
}
