//! A query's time under each strategy, from the lengths of its lists (the paper's `Predict`).
//!
//! Each strategy has a linear regression on the paper's ten features. The paper trains it beforehand; ours starts
//! from a rough cost model and learns from the queries that run. Times span four orders of magnitude, so it
//! minimises relative error, which also keeps one stalled query from spoiling the fit.

use super::Seconds;
use super::regression::Regression;
use super::strategy::{EXACT, Forecast, LADDER, RUNGS, Strategy};

/// A constant, then the paper's ten.
const FEATURES: usize = 11;
type Vector = [f64; FEATURES];

/// A plausible cost of one of each feature, which puts all the weights on one scale.
const UNITS: [Seconds; FEATURES] = [
    2e-5,  // the query
    4e-6,  // terms
    1e-9,  // postings
    1e-9,  // mean list length
    1e-15, // variance of list lengths
    1e-9,  // shortest list
    1e-9,  // longest list
    4e-6,  // terms in Continue's first phase
    1e-8,  // postings in it
    2e-5,  // terms in its second phase
    1e-10, // postings in it
];
const EXACT_PRIOR: Vector = [1.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
/// Clearing and scanning the accumulators costs much, whatever the query.
const SPARTA_PRIOR: Vector = [40.0, 4.0, 0.4, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
const CONTINUE_PRIOR: Vector = [1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 1.0];
/// Ranking the shards costs a little for each term, and the best shards hold more than their share of the postings.
const FEWER_SHARDS_PRIOR: Vector = [2.0, 2.0, 0.3, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];

/// The prior weighs as much as this fraction of one query.
const RIDGE: f64 = 0.1;
/// A prediction stays within this factor of the cost model, since a linear fit can stray below zero.
const STRAY: f64 = 8.0;
/// The cost model's overall speed follows about this many of the latest queries.
const SPEED_MEMORY: u64 = 50;
/// Measurements of exact search needed before its predictions are believed.
const TRUSTED_AFTER: u64 = 20;

/// A query's features on each rung.
#[derive(Clone, Debug)]
pub(super) struct Features([Vector; RUNGS]);

impl Features {
    pub fn of(mut list_lengths: Vec<u64>) -> Self {
        list_lengths.sort_unstable();
        let lengths: Vec<f64> = list_lengths.into_iter().map(|length| length as f64).collect();
        let (terms, postings) = (lengths.len() as f64, lengths.iter().sum::<f64>());
        let mean = postings / terms.max(1.0);
        let variance = lengths.iter().map(|length| (length - mean).powi(2)).sum::<f64>() / terms.max(1.0);
        let [shortest, longest] = [lengths.first(), lengths.last()].map(|length| length.copied().unwrap_or(0.0));
        Self(LADDER.map(|strategy| {
            let mut features = [1.0, terms, postings, mean, variance, shortest, longest, 0.0, 0.0, 0.0, 0.0];
            if let Strategy::Continue(accumulators) = strategy {
                let (first_terms, first_postings) = first_phase(&lengths, accumulators as f64);
                features[7..].copy_from_slice(&[
                    first_terms,
                    first_postings,
                    terms - first_terms,
                    postings - first_postings,
                ]);
            }
            std::array::from_fn(|i| features[i] * UNITS[i])
        }))
    }
}

/// How many of the ascending lists it takes to reach `accumulators` postings, and how many postings they hold.
fn first_phase(lengths: &[f64], accumulators: f64) -> (f64, f64) {
    lengths.iter().fold((0.0, 0.0), |(terms, postings), length| {
        if postings < accumulators { (terms + 1.0, postings + length) } else { (terms, postings) }
    })
}

#[derive(Clone, Debug)]
struct Model {
    prior: &'static Vector,
    /// The logarithm of how many times slower than the prior this machine is.
    log_slowness: f64,
    observations: u64,
    regression: Regression<FEATURES>,
    weights: Vector,
}

impl Model {
    fn new(strategy: Strategy) -> Self {
        let prior = match strategy {
            Strategy::Exact => &EXACT_PRIOR,
            Strategy::Sparta(_) => &SPARTA_PRIOR,
            Strategy::Continue(_) => &CONTINUE_PRIOR,
            Strategy::FewerShards => &FEWER_SHARDS_PRIOR,
        };
        Self { prior, log_slowness: 0.0, observations: 0, regression: Regression::new(), weights: *prior }
    }

    fn predict(&self, features: &Vector) -> Seconds {
        let rough = dot(self.prior, features) * self.log_slowness.exp();
        let fitted = dot(&self.weights, features);
        if fitted.is_finite() { fitted.clamp(rough / STRAY, rough * STRAY) } else { rough }
    }

    fn observe(&mut self, features: &Vector, time: Seconds) {
        let time = time.max(1e-7);
        self.observations += 1;
        // The prior counts as one observation, so a first query on cold files moves it only part of the way.
        let step = 1.0 / (self.observations + 1).min(SPEED_MEMORY) as f64;
        self.log_slowness += step * ((time / dot(self.prior, features)).ln() - self.log_slowness);
        let scale = (time + self.predict(features)) / 2.0;
        self.regression.observe(features, time, scale.powi(-2));
        let slowness = self.log_slowness.exp();
        self.weights = self.regression.solve(&self.prior.map(|weight| weight * slowness), RIDGE / slowness.powi(2));
    }
}

fn dot(weights: &Vector, features: &Vector) -> f64 {
    weights.iter().zip(features).map(|(weight, feature)| weight * feature).sum()
}

/// One model a strategy.
#[derive(Clone, Debug)]
pub(super) struct Predictor([Model; RUNGS]);

impl Default for Predictor {
    fn default() -> Self {
        Self(LADDER.map(Model::new))
    }
}

impl Predictor {
    pub fn forecast(&self, features: &Features) -> Forecast {
        Forecast(std::array::from_fn(|rung| self.0[rung].predict(&features.0[rung])))
    }

    pub fn is_trusted(&self) -> bool {
        self.0[EXACT].observations >= TRUSTED_AFTER
    }

    pub fn observe(&mut self, features: &Features, rung: usize, time: Seconds) {
        self.0[rung].observe(&features.0[rung], time);
        // A rung that has never run must not look fast merely because it has not met this machine yet.
        let log_slowness = self.0[rung].log_slowness;
        for untried in self.0.iter_mut().filter(|model| model.observations == 0) {
            untried.log_slowness = log_slowness;
            untried.weights = untried.prior.map(|weight| weight * log_slowness.exp());
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    fn random_lengths(random: &mut StdRng) -> Vec<u64> {
        (0..random.random_range(1..40)).map(|_| 10f64.powf(random.random_range(1.0..6.0)) as u64).collect()
    }

    /// A machine unlike the prior.
    fn true_time(lengths: &[u64]) -> Seconds {
        3e-4 + 5e-5 * lengths.len() as f64 + 2e-8 * *lengths.iter().max().unwrap() as f64
    }

    fn train(predictor: &mut Predictor, random: &mut StdRng, queries: usize, slowdown: f64) {
        for _ in 0..queries {
            let lengths = random_lengths(random);
            let time = true_time(&lengths) * slowdown * random.random_range(0.9..1.1);
            predictor.observe(&Features::of(lengths), EXACT, time);
        }
    }

    fn mean_relative_error(predictor: &Predictor, random: &mut StdRng, slowdown: f64) -> f64 {
        let error = |lengths: Vec<u64>| {
            let truth = true_time(&lengths) * slowdown;
            (predictor.forecast(&Features::of(lengths)).0[EXACT] / truth - 1.0).abs()
        };
        (0..200).map(|_| random_lengths(random)).map(error).sum::<f64>() / 200.0
    }

    #[test]
    fn features_are_the_papers() {
        let features = Features::of(vec![9_000, 600, 2_400]);
        let on = |rung: usize| std::array::from_fn::<_, FEATURES, _>(|i| (features.0[rung][i] / UNITS[i]).round());
        assert_eq!(on(EXACT), [1.0, 3.0, 12_000.0, 4_000.0, 13_040_000.0, 600.0, 9_000.0, 0.0, 0.0, 0.0, 0.0]);
        assert_eq!(on(3)[7..], [3.0, 12_000.0, 0.0, 0.0], "5,000 accumulators take all three lists");
        assert_eq!(on(5)[7..], [2.0, 3_000.0, 1.0, 9_000.0], "2,000 take the two shortest");
    }

    #[test]
    fn untrained_it_finds_long_queries_slow_and_every_time_positive() {
        let forecast = |lengths| Predictor::default().forecast(&Features::of(lengths));
        assert!(forecast(Vec::new()).least() > 0.0);
        assert_eq!(forecast(vec![50, 80]).fastest(), EXACT);
        let long = forecast((1..30).map(|i| i * i * 500).collect());
        assert!(long.0[EXACT] > 2.0 * long.least(), "{long:?}");
    }

    #[test]
    fn learns_a_machine_and_follows_it_when_it_slows() {
        let (mut predictor, mut random) = (Predictor::default(), StdRng::seed_from_u64(3));
        assert!(mean_relative_error(&predictor, &mut random, 1.0) > 0.5 && !predictor.is_trusted());
        train(&mut predictor, &mut random, 100, 1.0);
        assert!(mean_relative_error(&predictor, &mut random, 1.0) < 0.1 && predictor.is_trusted());
        train(&mut predictor, &mut random, 3_000, 2.0);
        assert!(mean_relative_error(&predictor, &mut random, 2.0) < 0.1);
    }

    #[test]
    fn one_stall_does_not_spoil_the_fit() {
        let (mut predictor, mut random) = (Predictor::default(), StdRng::seed_from_u64(4));
        train(&mut predictor, &mut random, 200, 1.0);
        train(&mut predictor, &mut random, 1, 1_000.0);
        assert!(mean_relative_error(&predictor, &mut random, 1.0) < 0.1);
    }
}
