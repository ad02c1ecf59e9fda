//! Seeded tables and SQL. Few words and few values make for many ties.
//!
//! A literal between `‹` and `›` is a parameter when the statement is prepared.

pub mod shapes;
pub mod vectors;

use rand::prelude::*;

const WORDS: &[&str] = &["owl", "owl", "owl", "elm", "elm", "fir", "fir", "ash", "oak", "yew", "bat", "owlet"];

/// A query whose first column is the score, if it has one.
pub struct Generated {
    /// Everything before the `LIMIT`.
    pub select: String,
    pub limit: Option<(usize, usize)>,
    /// Whether the limit's numbers are parameters too.
    pub late_limit: bool,
    pub order: Order,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    None,
    /// By the first column, with ties in any order.
    ByScore,
    Total,
}

pub struct Generator {
    random: StdRng,
    sharded: bool,
}

impl Generator {
    pub fn new(seed: u64, sharded: bool) -> Self {
        Self { random: StdRng::seed_from_u64(seed), sharded }
    }

    /// Statements that make `docs` in several segments, with replaced and deleted rows, and `notes` to join to it.
    pub fn tables(&mut self, options: &str) -> Vec<String> {
        let columns = "id BIGINT, title TEXT, body TEXT, tag TEXT, year BIGINT, n INT";
        let mut statements = vec![format!("CREATE TABLE docs ({columns}) WITH (key = 'id', {options})")];
        for ids in [0..150, 150..260, 240..290, 290..300] {
            let rows: Vec<String> = ids.map(|id| self.row(id)).collect();
            statements.push(format!("INSERT INTO docs VALUES {}", rows.join(", ")));
        }
        statements.push("DELETE FROM docs WHERE id % 11 = 3 OR id BETWEEN 100 AND 115".into());
        let notes: Vec<String> =
            (0..200).map(|note| format!("({note}, {})", self.random.random_range(0..300))).collect();
        statements.push(format!("CREATE TABLE notes AS SELECT * FROM (VALUES {}) v(note, doc)", notes.join(", ")));
        statements.push("CREATE TABLE scratch (id BIGINT PRIMARY KEY, v INT)".into());
        statements
    }

    /// `n` is 0 only in rows that no word matches, so dividing by it is safe on matches and nowhere else.
    fn row(&mut self, id: usize) -> String {
        if self.chance(0.05) {
            return format!("({id}, NULL, {}, 'a', 2000, 0)", self.pick(&["NULL", "''"]));
        }
        let (title, body) = (self.words(0..3), self.words(1..7));
        let (tag, n) = (self.pick(&["'a'", "'a'", "'b'", "'c'", "NULL"]), self.random.random_range(1..9));
        let year = if self.chance(0.1) { "NULL".into() } else { self.random.random_range(1990..2020).to_string() };
        format!("({id}, '{title}', '{body}', {tag}, {year}, {n})")
    }

    /// A change to `scratch(id, v)`, in the rows that a search chooses.
    pub fn write(&mut self) -> String {
        let from = self.rows();
        let chosen = match self.pick(&[1, 3, 20, 0]) {
            0 => format!("SELECT id FROM ({from})"),
            limit => format!("SELECT id FROM ({from}) ORDER BY s DESC, id LIMIT ‹{limit}›"),
        };
        let change = self.pick(&[
            "DELETE FROM scratch",
            "UPDATE scratch SET v = v / ‹2.0› * ‹4›",
            "UPDATE scratch SET v = ‹2.5›",
        ]);
        format!("{change} WHERE id IN ({chosen})")
    }

    fn rows(&mut self) -> String {
        let mut from = self.scored_rows();
        for _ in 0..self.random.random_range(0..3) {
            from = self.wrapped(&from);
        }
        from
    }

    pub fn query(&mut self) -> Generated {
        let query = if self.chance(0.2) { self.flat_query() } else { self.nested_query() };
        Generated { late_limit: self.chance(0.3), ..query }
    }

    /// One `SELECT`, whose limit stands straight above its join, filter or function.
    fn flat_query(&mut self) -> Generated {
        let (query, syntax) = self.text_query();
        let (search, limit) = (format!("search('docs', ‹'{query}'›{syntax})"), Some(self.limit()));
        let (list, other) = (self.list_test(), self.list_test());
        let total = |select| Generated { select, limit, late_limit: false, order: Order::Total };
        match self.random.random_range(0..8) {
            0 => unordered(format!("SELECT id, note FROM {search} JOIN notes ON doc = id AND note % ‹20› = 1"), limit),
            1 => unordered("SELECT id FROM docs WHERE id IN (SELECT doc FROM notes WHERE note < ‹9›)".into(), limit),
            2 => unordered(
                format!("SELECT id, highlight(body, ‹'owl'›) FROM docs WHERE bm25(body, ‹'{query}'›{syntax}) > 1"),
                limit,
            ),
            3 => total(format!("SELECT id FROM docs ORDER BY bm25(body, ‹'{query}'›{syntax}) DESC, id")),
            4 => total(format!("SELECT id, n / ‹2.0›, n * ‹3› FROM {search} ORDER BY body = ‹'{query}'› DESC, id")),
            5 => total("SELECT id FROM docs ORDER BY abs(id - (SELECT max(doc) / ‹2› FROM notes)), id".into()),
            _ => total(format!("SELECT _score, id FROM {search} WHERE {list} AND {other} ORDER BY _score DESC, id")),
        }
    }

    fn nested_query(&mut self) -> Generated {
        let from = self.rows();
        match self.random.random_range(0..12) {
            0 => unordered(format!("SELECT count(*) FROM ({from})"), None),
            1 => unordered(format!("SELECT tag, count(*), sum(s), max(year) FROM ({from}) GROUP BY tag"), None),
            2 => unordered(format!("SELECT s, id, extra FROM ({from})"), Some(self.limit())),
            3 => unordered(format!("SELECT id, tag FROM ({from})"), None),
            _ => self.sorted(&from),
        }
    }

    fn sorted(&mut self, from: &str) -> Generated {
        let direction = self.pick(&["DESC", "DESC", "DESC", "DESC", "DESC NULLS LAST", "ASC"]);
        // `id` comes last: DataFusion 55 drops the sort keys after a GROUP BY key, even once `unnest` has repeated it.
        let (keys, order) = match self.random.random_range(0..4) {
            0 => (", extra, id DESC", Order::Total),
            1 => (", year NULLS FIRST, extra, id", Order::Total),
            _ => ("", Order::ByScore),
        };
        let select = format!("SELECT s, id, tag, extra FROM ({from}) ORDER BY s {direction}{keys}");
        Generated { select, limit: Some(self.limit()), late_limit: false, order }
    }

    fn limit(&mut self) -> (usize, usize) {
        (self.pick(&[0, 1, 1, 2, 3, 5, 10, 40, 1000]), self.pick(&[0, 0, 0, 1, 4, 30]))
    }

    /// Rows with the columns `id, s, tag, year, n, extra`, in each of the ways to ask for scores.
    fn scored_rows(&mut self) -> String {
        let (query, syntax) = self.text_query();
        match self.random.random_range(0..7) {
            0 | 1 => {
                let (column, other) =
                    self.pick(&[("body", "body"), ("body", "body"), ("title", "title"), ("body", "title")]);
                let call = format!("‹'{query}'›{syntax}");
                let score = format!("bm25({other}, {call})");
                let conditions = self.conditions(&score, false);
                format!(
                    "SELECT id, {score} AS s, tag, year, n, 0 AS extra FROM docs d WHERE matches(d.{column}, {call}){conditions}"
                )
            }
            2 => self.summed_postings(),
            _ => {
                let (tuning, conditions) = (self.tuning(), self.conditions("_score", self.sharded));
                format!(
                    "SELECT id, _score AS s, tag, year, n, 0 AS extra FROM search('docs', ‹'{query}'›{syntax}{tuning}) WHERE true{conditions}"
                )
            }
        }
    }

    fn summed_postings(&mut self) -> String {
        let terms = self.words(1..6).replace(' ', "', '");
        let terms = format!("'{terms}'{}", self.pick(&["", "", ", ‹'oak'›", ", ‹'gnu'›", ", ‹NULL›"]));
        let condition = self.pick(&["", "", "", " AND id % 3 > 0", " AND tf > 1", " AND term LIKE 'o%'", " OR id = 7"]);
        let (extra, having) = (self.pick(&["0", "0", "0", "count(*)"]), self.pick(&["", "", " HAVING sum(score) > 1"]));
        format!(
            "SELECT id, sum(score) AS s, 'a' AS tag, 2000 + id % 9 AS year, 1 AS n, {extra} AS extra \
             FROM postings('docs') p WHERE p.term IN ({terms}){condition} GROUP BY id{having}"
        )
    }

    fn wrapped(&mut self, from: &str) -> String {
        let columns = "id, s, tag, year, n";
        match self.random.random_range(0..12) {
            0 | 1 => format!("SELECT {columns}, note AS extra FROM ({from}) f LEFT JOIN notes ON doc = id"),
            2 => format!("SELECT {columns}, note AS extra FROM notes RIGHT JOIN ({from}) f ON doc = id AND s > 1"),
            3 => format!("SELECT {columns}, note AS extra FROM ({from}) f JOIN notes ON doc = id"),
            4 => format!("SELECT {columns}, note AS extra FROM notes LEFT JOIN ({from}) f ON doc = id"),
            5 => {
                let window = self.pick(&["count(*) OVER ()", "rank() OVER (PARTITION BY tag ORDER BY s DESC)"]);
                format!("SELECT {columns}, CAST({window} AS BIGINT) AS extra FROM ({from}) w")
            }
            6 => format!("SELECT {columns}, unnest(range(id % 3)) AS extra FROM ({from}) u"),
            7 => format!("SELECT * FROM ({from}) x WHERE id {} (SELECT doc FROM notes)", self.pick(&["IN", "NOT IN"])),
            8 => format!("SELECT * FROM ({from}) x ORDER BY s DESC, extra, id LIMIT {}", self.pick(&[3, 20])),
            9 => {
                format!("SELECT id, {} AS s, tag, year, n, extra FROM ({from}) x", self.pick(&["-s", "round(s)", "s"]))
            }
            _ => format!("SELECT * FROM ({from}) x WHERE {}", self.condition("s")),
        }
    }

    fn text_query(&mut self) -> (String, &'static str) {
        let [a, b, c] = [(); 3].map(|()| self.pick(WORDS));
        let query = match self.random.random_range(0..16) {
            0 => format!("+{a} +{b} {c}"),
            1 => format!("({a} OR {b}^2) AND NOT {c}"),
            2 => format!("\"{a} {b}\"~1 {c}"),
            3 => format!("ow* {a}~1"),
            4 => return (self.pick(&["gnu", "", "the"]).into(), ""),
            5 => format!("\"{a} *l*\" f*r"),
            6 => return (format!("{a} owlwt e"), ", typos => true, prefix => true"),
            7 => return (format!("{a} {b} ow"), ", prefix => true, min_match => '75%'"),
            _ => return (self.words(1..5), ""),
        };
        (query, ", syntax => 'query'")
    }

    fn tuning(&mut self) -> &'static str {
        self.pick(&[
            "",
            "",
            "",
            ", algorithm => 'sparta'",
            ", algorithm => 'bmw', threads => 2",
            ", algorithm => 'ta'",
            ", algorithm => 'exhaustive'",
            ", shards => ‹2›",
        ])
    }

    fn conditions(&mut self, score: &str, has_shard: bool) -> String {
        let count = self.pick(&[0, 0, 1, 1, 2, 3]);
        let condition = |_| match self.random.random_range(0..10) {
            0 if has_shard => format!(" AND {}", self.pick(&["_shard = 1", "_shard <> 0", "_shard < n"])),
            1 => format!(" AND {}", self.pick(&["body LIKE '%elm%'", "NOT matches(title, 'owl')", "10 / n > 2"])),
            _ => format!(" AND {}", self.condition(score)),
        };
        (0..count).map(condition).collect()
    }

    fn condition(&mut self, score: &str) -> String {
        let (year, bound) = (self.random.random_range(1988..2022), f64::from(self.random.random_range(0..30)) / 10.0);
        let (year, bound) = (format!("‹{year}›"), format!("‹{bound}›"));
        match self.random.random_range(0..16) {
            0 | 1 => format!("year {} {year}", self.pick(&["=", ">", "<=", "<>"])),
            2 => format!(
                "(tag {})",
                self.pick(&["= ‹'a'›", "= 'c'", "<> ‹'a'›", "IS NULL", "IN (‹'b'›, 'z')", "IS DISTINCT FROM ‹'b'›"])
            ),
            3 => format!("id % ‹{}› = 1", self.pick(&[2, 7, 50])),
            4 | 5 => format!("{score} {} {bound}", self.pick(&[">", ">=", ">", "<"])),
            6 => format!("{score} BETWEEN {bound} AND {bound} + 1"),
            7 => format!("({score} > {bound} OR year IS NULL)"),
            8 => format!("year + n > {year} AND year + n < {year} + 9"),
            11 | 12 => self.list_test(),
            13 => format!("n / ‹{}› > {bound}", self.pick(&["2", "2.0", "2.5"])),
            14 => format!("n * ‹{}› > 3000000000", self.pick(&["1000000000", "750000000.5"])),
            9 => "random() < 2".into(),
            10 => "year > (SELECT min(note) + 2000 FROM notes)".into(),
            _ => format!("NOT (tag = 'b' OR year < {year})"),
        }
    }

    /// Whether `n` is in a list, in each spelling that DataFusion takes for one.
    fn list_test(&mut self) -> String {
        let (count, marked) = (self.random.random_range(1..6), self.pick(&[0.0, 0.5, 1.0]));
        let item = |_| match self.random.random_range(1..9) {
            value if self.chance(marked) => format!("‹{value}›"),
            value => value.to_string(),
        };
        let items: Vec<String> = (0..count).map(item).collect();
        let list = items.join(", ");
        match self.random.random_range(0..7) {
            0 => format!("n = ANY([{list}])"),
            1 => format!("array_has([{list}], n)"),
            2 => format!("(n = {})", items.join(" OR n = ")),
            3 => format!("n IN ({list}{})", self.pick(&["", "", ", ‹NULL›", ", id"])),
            _ => format!("n NOT IN ({list}{})", self.pick(&["", "", "", ", ‹NULL›", ", id"])),
        }
    }

    fn words(&mut self, count: std::ops::Range<usize>) -> String {
        (0..self.random.random_range(count)).map(|_| self.pick(WORDS)).collect::<Vec<_>>().join(" ")
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.random).unwrap()
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.random.random_bool(probability)
    }
}

fn unordered(select: String, limit: Option<(usize, usize)>) -> Generated {
    Generated { select, limit, late_limit: false, order: Order::None }
}
