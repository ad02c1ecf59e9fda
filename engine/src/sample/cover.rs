//! The choice of the lists to sample: the paper's set S.
//!
//! Every match must be in one of them, and the work grows with their total length. For the WAND operator, the
//! clauses left out must weigh less than the threshold together, and should be as long as possible: a knapsack
//! (section 3.3). AND, OR and `min_match` are cases of it, and a nested clause stands for its own cover.

use foldhash::HashMap;

use crate::query::{Field, Query, scoring_terms};
use crate::search::Search;

/// Up to this many clauses, every subset is tried.
const EXACT_KNAPSACK: usize = 12;

/// Lists that hold every match between them.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Cover {
    /// Indexes into [`Search::terms`]. `None` stands for a list of all rows, which a bare `NOT` needs.
    pub terms: Option<Vec<usize>>,
    /// Their total length.
    pub postings: u64,
    /// Whether every row in them matches, so that none needs checking.
    pub suffices: bool,
}

impl Cover {
    /// The cheapest cover of a search, with its longest list first.
    pub fn of(search: &Search) -> Self {
        let terms = search.terms().iter().enumerate();
        let planner = Planner {
            terms: terms.map(|(index, term)| ((term.field, term.text.as_str()), (index, term.df))).collect(),
            rows: u64::from(search.snapshot().row_span()),
        };
        let mut cover = planner.cover(search.query());
        if let Some(terms) = &mut cover.terms {
            terms.sort_unstable_by_key(|&term| (std::cmp::Reverse(search.terms()[term].df), term));
            terms.dedup();
        }
        cover
    }
}

struct Planner<'a> {
    /// Each scoring term's index and number of rows.
    terms: HashMap<(Field, &'a str), (usize, u64)>,
    rows: u64,
}

impl Planner<'_> {
    fn cover(&self, query: &Query) -> Cover {
        match query {
            Query::Term { field, term, .. } => self.term(*field, term),
            Query::Phrase { field, terms, .. } => {
                Cover { suffices: false, ..self.cheapest(scoring_terms(terms).map(|term| self.term(*field, term))) }
            }
            Query::Bool { must, should, must_not, min_should } => {
                let optional = (*min_should > 0).then(|| self.wand(should.iter().zip(ones()), *min_should as f64));
                let conditions = must.len() + must_not.len() + usize::from(optional.is_some());
                let cover = self.cheapest(must.iter().map(|clause| self.cover(clause)).chain(optional));
                Cover { suffices: cover.suffices && conditions == 1, ..cover }
            }
            Query::Wand { clauses, threshold } => {
                self.wand(clauses.iter().map(|(clause, weight)| (clause, *weight)), *threshold)
            }
            Query::Prefix { .. } | Query::Fuzzy { .. } | Query::Alternatives { .. } => self.all_rows(),
        }
    }

    fn term(&self, field: Field, term: &str) -> Cover {
        let found = self.terms.get(&(field, term));
        let terms = Some(found.iter().map(|(index, _)| *index).collect());
        Cover { terms, postings: found.map_or(0, |(_, rows)| *rows), suffices: true }
    }

    fn all_rows(&self) -> Cover {
        Cover { terms: None, postings: self.rows, suffices: false }
    }

    fn cheapest(&self, covers: impl Iterator<Item = Cover>) -> Cover {
        covers.min_by_key(|cover| cover.postings).unwrap_or_else(|| self.all_rows())
    }

    fn wand<'q>(&self, clauses: impl Iterator<Item = (&'q Query, f64)>, threshold: f64) -> Cover {
        let (covers, weights): (Vec<_>, Vec<_>) = clauses.map(|(clause, weight)| (self.cover(clause), weight)).unzip();
        let postings: Vec<_> = covers.iter().map(|cover| cover.postings).collect();
        let left_out = leave_out(&postings, &weights, threshold);
        let mut union = Cover { terms: Some(Vec::new()), postings: 0, suffices: true };
        for ((cover, weight), _) in covers.into_iter().zip(weights).zip(left_out).filter(|(_, left_out)| !left_out) {
            let (Some(terms), Some(more)) = (&mut union.terms, cover.terms) else { return self.all_rows() };
            terms.extend(more);
            union.postings += cover.postings;
            union.suffices &= cover.suffices && weight >= threshold;
        }
        union
    }
}

fn ones() -> impl Iterator<Item = f64> {
    std::iter::repeat(1.0)
}

/// Which clauses to leave unsampled: the most postings whose weights stay below the threshold.
pub(super) fn leave_out(postings: &[u64], weights: &[f64], threshold: f64) -> Vec<bool> {
    // With equal weights the greedy choice is the best.
    if weights.len() > EXACT_KNAPSACK || weights.iter().all(|weight| *weight == weights[0]) {
        return leave_out_greedily(postings, weights, threshold);
    }
    let mut subsets = vec![(0u32, 0u64, 0.0)];
    for (clause, (length, weight)) in postings.iter().zip(weights).enumerate() {
        let grown = subsets.iter().map(|(members, saved, sum)| (members | 1 << clause, saved + length, sum + weight));
        subsets.extend(grown.filter(|(_, _, sum)| *sum < threshold).collect::<Vec<_>>());
    }
    let best = subsets.iter().max_by_key(|(_, saved, _)| saved).map_or(0, |(members, _, _)| *members);
    (0..weights.len()).map(|clause| best >> clause & 1 == 1).collect()
}

fn leave_out_greedily(postings: &[u64], weights: &[f64], threshold: f64) -> Vec<bool> {
    let worth = |clause: usize| postings[clause] as f64 / weights[clause];
    let mut order: Vec<_> = (0..weights.len()).collect();
    order.sort_by(|&left, &right| worth(right).total_cmp(&worth(left)));
    let (mut left_out, mut sum) = (vec![false; weights.len()], 0.0);
    for clause in order {
        if sum + weights[clause] < threshold {
            sum += weights[clause];
            left_out[clause] = true;
        }
    }
    left_out
}
