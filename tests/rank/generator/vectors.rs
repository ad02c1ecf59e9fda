//! Searches for vectors. Few distinct numbers make for many ties.

use rand::prelude::*;

use super::{Generated, Generator, Order, unordered};

/// Statements that make `points`, which is `docs` with a vector `v` in most rows. It is too small for its index to have
/// lists, so every answer is exact.
pub fn points(options: &str) -> [String; 4] {
    let rows =
        "SELECT *, CASE WHEN id % 13 > 0 THEN CAST([id % 4 - 1, n % 3, id % 5 / 2.0] AS FLOAT[]) END AS v FROM docs";
    [
        format!("CREATE TABLE points WITH (key = 'id', {options}) AS {rows} WHERE id < 200"),
        "CREATE INDEX ON points USING vector (v) WITH (metric = 'l2')".to_owned(),
        format!("INSERT INTO points {rows} WHERE id >= 180"),
        "DELETE FROM points WHERE id % 17 = 2".to_owned(),
    ]
}

impl Generator {
    pub(super) fn search_for_vectors(&mut self) -> Generated {
        let [x, y] = [(); 2].map(|()| self.random.random_range(-1..3));
        let vector = self.pick(&[&format!("‹[{x}.0, {y}.0, 0.5]›"), &format!("[‹{x}›, {y}, ‹0.5›]")]).clone();
        let tuning =
            self.pick(&["", "", ", metric => ‹'cosine'›", ", metric => 'dot', threads => 2", ", exact => true"]);
        let (search, limit) = (format!("vector_search('points', 'v', {vector}{tuning})"), Some(self.limit()));
        let conditions = self.conditions("_distance", self.sharded).replace("10 / n", "10 / (n + 1)");
        let total = |select| Generated { select, limit, late_limit: false, order: Order::Total };
        match self.random.random_range(0..10) {
            0 => unordered(
                format!("SELECT tag, count(*), min(_distance) FROM {search} WHERE true{conditions} GROUP BY tag"),
                None,
            ),
            1 | 2 => {
                let columns = "id, _distance AS s, tag, year, n, 0 AS extra";
                let from = self.wrapped(&format!("SELECT {columns} FROM {search} WHERE true{conditions}"));
                total(format!(
                    "SELECT s, id, extra FROM ({from}) ORDER BY s{}, extra, id",
                    self.pick(&["", "", " DESC"])
                ))
            }
            3 => unordered(
                format!(
                    "SELECT p.id, near.* FROM points p {} LATERAL (SELECT id, _distance FROM vector_search('points', 'v', p.v) \
                     WHERE year > p.year ORDER BY _distance{} LIMIT 3) near ON true WHERE p.id % 40 = ‹{y}›",
                    self.pick(&["JOIN", "LEFT JOIN"]),
                    self.pick(&["", ", id DESC"])
                ),
                None,
            ),
            4 => {
                let (words, fusion) = (self.words(1..4), self.pick(&["", ", fusion => ‹'rrf'›", ", weight => ‹0.2›"]));
                let filter = self.pick(&["", ", filter => year > ‹2005›", ", filter => ‹'n > 3'›"]);
                let hybrid = format!("hybrid_search('points', ‹'{words}'›, 'v', {vector}, ‹20›{fusion}{filter})");
                total(format!(
                    "SELECT _score, _text_score, _distance, id FROM {hybrid} WHERE id % 3 > 0 ORDER BY _score DESC, id"
                ))
            }
            // Equal distances come in the table's order, so even this order is total.
            _ => total(format!(
                "SELECT _distance, id, v, _exact FROM {search} WHERE true{conditions} ORDER BY _distance{}",
                self.pick(&["", "", ", id DESC", " NULLS FIRST"])
            )),
        }
    }
}
