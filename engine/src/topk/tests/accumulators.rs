//! Continue against the exhaustive scorer, confined to the rows that got an accumulator.

use super::*;
use crate::search::Shape;
use crate::topk::accumulators::{open, split_terms};

#[test]
fn continue_is_exact_among_its_accumulators_and_never_short() {
    let mut corpus = Corpus::new(11, &[("shards", "3")], &[3000, 1, 1500], 0.1);
    let mut approximate = 0;
    for round in 0..rounds(120) {
        let query = if round % 2 == 0 { corpus.query() } else { corpus.words(12) };
        let (search, request) = (corpus.search(&query), corpus.request());
        let accumulators = [1, 30, 300][round % 3];
        let ranking =
            search.top_k(&TopK { algorithm: Algorithm::Continue { accumulators }, ..request.clone() }).unwrap();
        if ranking.exact {
            assert!(ranking.hits == oracle(&search, &request), "{query:?} {request:?}");
            continue;
        }
        approximate += 1;
        assert!(search.shape != Shape::Unanchored && ranking.hits.len() >= request.k);
        let (terms, _) = split_terms(&search, &request, accumulators);
        let opened = open(&search, &request, &terms, accumulators, &mut Work::default()).unwrap();
        assert!(opened.len() <= accumulators.max(2 * request.k));
        let scope = request.scope.narrowed(opened.iter().map(|accumulator| accumulator.row));
        assert!(ranking.hits == oracle(&search, &TopK { scope, ..request }), "{query:?} {request:?}");
    }
    assert!(approximate > 20, "{approximate}");
}
