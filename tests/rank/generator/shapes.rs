//! The SQL around a search: other sort keys, groups, a search for each row, and look-ups.

use rand::prelude::*;

use super::{Generated, Generator, Order, unordered};

/// The queries of a search for each row.
pub const ASKS: &str = "CREATE TABLE asks AS SELECT * FROM (VALUES (1, 'owl', 2000), (2, 'ash yew', 2015), (3, 'gnu', 0), \
                        (4, NULL, 0), (5, 'bat oak owlet', NULL)) v(ask, words, since)";

impl Generator {
    pub fn query_of_any_shape(&mut self) -> Generated {
        let query = match self.random.random_range(0..22) {
            0 | 1 => self.search_for_each_row(),
            2..5 => self.ranked_by_more(),
            5 => self.filtered_scan(),
            6 | 7 => self.search_for_vectors(),
            _ => return self.query(),
        };
        Generated { late_limit: self.chance(0.2), ..query }
    }

    /// Sort keys other than the score, the best of each group, and a page with its count.
    fn ranked_by_more(&mut self) -> Generated {
        let from = self.rows();
        let key =
            self.pick(&["s * (1 + n / 4.0)", "s + year", "s * (n - ‹3›)", "s / (2021 - year)", "year", "tag", "-id"]);
        let direction = self.pick(&["DESC", "DESC NULLS LAST", "ASC"]);
        let select = match self.random.random_range(0..8) {
            0 => format!("SELECT max(s) AS m, year FROM ({from}) GROUP BY year ORDER BY m DESC, year"),
            1 => format!(
                "SELECT s, id FROM ({from}) QUALIFY row_number() OVER (PARTITION BY n ORDER BY s DESC, id) <= 2 ORDER BY s DESC, id"
            ),
            2 => format!(
                "SELECT * FROM (SELECT DISTINCT ON (year) s, id FROM ({from}) ORDER BY year, s DESC, id) ORDER BY s DESC, id"
            ),
            3 => format!("SELECT s, id, count(*) OVER () FROM ({from}) ORDER BY s DESC, id"),
            _ => format!("SELECT s, id FROM ({from}) ORDER BY {key} {direction}, s, id"),
        };
        Generated { select, limit: Some(self.limit()), late_limit: false, order: Order::Total }
    }

    /// Each way to search `docs` for the rows of `asks`. With the rule off, a join on `matches` tests every pair.
    fn search_for_each_row(&mut self) -> Generated {
        let on = self.pick(&["true", "true", "year > since", "id % 3 = ask % 3", "n > ‹3›", "(tag = 'a' OR ask = 2)"]);
        let (join, k) = (self.pick(&["JOIN", "LEFT JOIN"]), self.pick(&[1, 3, 50]));
        let (matching, score) = (format!("matches(body, words) AND {on}"), "bm25(body, words)");
        let select = match self.random.random_range(0..9) {
            0 => format!("SELECT ask, id, _score FROM asks {join} LATERAL search('docs', words) s ON {on}"),
            1 | 2 => format!(
                "SELECT ask, id, _score FROM asks {join} LATERAL (SELECT id, _score FROM search('docs', words) \
                 WHERE {on} ORDER BY _score{} DESC, id LIMIT {k}) s ON true",
                self.pick(&["", "", " * n", " + since"])
            ),
            3 => format!("SELECT ask, id, {score} FROM asks {join} docs ON {matching}"),
            4 => format!(
                "SELECT ask, id FROM asks {join} docs ON {matching} \
                 QUALIFY row_number() OVER (PARTITION BY ask ORDER BY {score} DESC, id) <= {k}"
            ),
            5 => format!("SELECT ask, (SELECT count(*) FROM docs WHERE {matching}) FROM asks"),
            6 => format!(
                "SELECT ask FROM asks WHERE {}EXISTS (SELECT 1 FROM docs WHERE {matching})",
                self.pick(&["", "NOT ", "ask = 1 OR "])
            ),
            7 => format!(
                "SELECT ask, id FROM docs JOIN asks ON (matches(title, words) OR matches(body, words)) AND {on}"
            ),
            _ => format!(
                "SELECT ask, id FROM asks, LATERAL (SELECT id FROM search_similar('docs', ask * 7) WHERE {on} \
                 ORDER BY _score DESC, id LIMIT {k})"
            ),
        };
        unordered(select, self.chance(0.2).then(|| self.limit()))
    }

    /// Look-ups, and `matches` under `OR` and `NOT`.
    fn filtered_scan(&mut self) -> Generated {
        let ((query, syntax), id) = (self.text_query(), self.random.random_range(0..310));
        let (matches, other) = (format!("matches(body, ‹'{query}'›{syntax})"), self.condition("n"));
        let condition = match self.random.random_range(0..6) {
            0 => format!("id = ‹{id}›"),
            1 => format!("id IN (‹{id}›, 7, 250, 251) AND {other}"),
            2 => format!("id BETWEEN ‹{id}› AND 280 AND {other}"),
            3 => format!("NOT {matches} AND {other}"),
            4 => format!("{matches} OR matches(title, ‹'elm'›)"),
            _ => format!("NOT ({matches} OR {other})"),
        };
        unordered(
            format!("SELECT id, highlight(body, ‹'owl'›) FROM docs WHERE {condition}"),
            self.chance(0.3).then(|| self.limit()),
        )
    }
}
