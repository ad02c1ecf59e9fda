//! Conditions and sort keys over awkward values of each type give the same rows with the rule off, with zone maps alone,
//! and with a scalar index on every column.

use rand::prelude::*;

use crate::support::{Fixture, rows};

/// Each column, its type, and its values from the least to the greatest. Conditions compare with these too.
const COLUMNS: &[(&str, &str, &[&str])] = &[
    ("small", "TINYINT", &["-128", "-1", "0", "1", "5", "127"]),
    ("big", "BIGINT", &["-9223372036854775807", "-256", "0", "255", "9007199254740992", "9007199254740993"]),
    ("huge", "BIGINT UNSIGNED", &["0", "1", "9223372036854775808", "18446744073709551615"]),
    ("votes", "INT", &["0", "1", "2", "10", "500", "90000"]),
    ("real", "REAL", &["-2.5", "-0.0", "0.0", "0.1", "3.0"]),
    ("wild", "DOUBLE", &["CAST('-inf' AS DOUBLE)", "-0.0", "0.0", "0.1", "1e308", "CAST('NaN' AS DOUBLE)"]),
    ("price", "DECIMAL(9, 2)", &["-0.01", "0", "0.1", "19.99"]),
    ("flag", "BOOLEAN", &["false", "true"]),
    ("day", "DATE", &["DATE '1969-12-31'", "DATE '2020-12-31'", "DATE '2021-01-01'", "DATE '2024-02-29'"]),
    (
        "at",
        "TIMESTAMP",
        &["TIMESTAMP '1969-12-31 23:59:59.5'", "TIMESTAMP '2021-01-01'", "TIMESTAMP '2024-06-01 12:00:00'"],
    ),
    ("name", "TEXT", &["''", "'a'", "'a%'", "'ab'", "repeat('é', 128)", "repeat('é', 140)", "repeat('é', 140) || 'z'"]),
];
const LISTS: &[&str] = &["NULL", "[]", "['a']", "['a', 'b', 'a']", "['c', NULL]"];
const WORDS: &[&str] = &["owl", "owl", "elm", "fir", "ash", "owl owl", ""];
const SEGMENT_ROWS: usize = 90;

/// Factors and terms to rank by. Some are negative, NULL, NaN or overflow in some segments and not in others.
const BOOSTS: &[&str] = &[
    "(1 + votes / 100.0)",
    "ln(1 + coalesce(votes, 0))",
    "log(2 + votes)",
    "sqrt(real)",
    "power(0.5, small / 50.0)",
    "(votes * 100000)",
    "(small + small)",
    "(big - 1)",
    "(huge % 7)",
    "abs(real - 1)",
    "greatest(small, votes)",
    "least(real, 2)",
    "wild",
    "-real",
    "CAST(price AS DOUBLE)",
    "CAST(real AS INT)",
    "CASE WHEN flag THEN 2 WHEN name = 'a' THEN 0.5 END",
    "CASE WHEN flag THEN 3 ELSE 1 END",
    "exp(-(1750000000 - to_unixtime(at)) / 1e8)",
    "1 / (1 + date_part('epoch', TIMESTAMP '2025-01-01' - at) / 1e7)",
    "(date_part('year', day) - 1968)",
    "(DATE '2025-01-01' - day)",
    "coalesce(bm25(title, 'fir owl'), 0)",
    "bm25(body, 'elm')",
];

struct Cases(StdRng);

impl Cases {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.0).unwrap()
    }

    /// Each segment has a few neighbouring values of each column, so that its zone maps tell something.
    async fn fixture(&mut self) -> Fixture {
        let columns: Vec<String> = COLUMNS.iter().map(|(name, kind, _)| format!("{name} {kind}")).collect();
        let columns = format!("(id BIGINT, title TEXT, body TEXT, tags TEXT[], {})", columns.join(", "));
        let mut statements = Vec::new();
        for table in ["t", "indexed"] {
            statements.push(format!("CREATE TABLE {table} {columns} WITH (key = 'id', text = 'title,body')"));
        }
        for segment in 0..4 {
            let list = |values: &[&str], kind: &str| {
                let values: Vec<_> = values.iter().map(|value| format!("CAST({value} AS {kind})")).collect();
                format!("[{}]", values.join(", "))
            };
            let mut cell = |values: &[&str], kind: &str| {
                let mix = self.0.random_range(1000..9000);
                format!("{}[1 + value * value * {mix} / 97 % {}]", list(values, kind), values.len())
            };
            let words: Vec<String> = WORDS.iter().map(|word| format!("'{word}'")).collect();
            let mut words: Vec<&str> = words.iter().map(String::as_str).collect();
            words.extend((segment == 2).then_some("NULL"));
            let [title, a, b, c] = [(); 4].map(|()| cell(&words, "TEXT"));
            let mut cells = vec![title, format!("{a} || ' ' || {b} || ' ' || {c}"), cell(LISTS, "TEXT[]")];
            for (place, (_, kind, values)) in COLUMNS.iter().enumerate() {
                let start = (place + segment) % values.len();
                let mut own = values[start..values.len().min(start + 3)].to_vec();
                own.extend(((place + segment) % 3 == 0).then_some("NULL"));
                cells.push(cell(&own, kind));
            }
            let (start, cells) = (segment * SEGMENT_ROWS, cells.join(", "));
            let rows = format!("SELECT value, {cells} FROM range({start}, {})", start + SEGMENT_ROWS + 5);
            statements.extend(["t", "indexed"].map(|table| format!("INSERT INTO {table} {rows}")));
        }
        statements.extend(["t", "indexed"].map(|table| format!("DELETE FROM {table} WHERE id % 13 = 2")));
        // Some rows are there before the indexes, and some come after.
        let (before, after) = statements.split_at(6);
        let fixture = Fixture::new(before).await;
        COLUMNS.iter().map(|column| column.0).chain(["tags"]).for_each(|column| fixture.index("indexed", column));
        rows(&fixture.on, "CREATE INDEX parts ON indexed USING trigram (name)").await.unwrap();
        for statement in after {
            rows(&fixture.on, statement).await.unwrap();
        }
        fixture
    }

    fn condition(&mut self, depth: usize) -> String {
        let (column, _, values) = self.pick(COLUMNS);
        let [a, b] = [(); 2].map(|()| if self.0.random_bool(0.04) { "NULL" } else { self.pick(values) });
        let (id, not) = (self.0.random_range(-5..380), self.pick(&["", "", "NOT "]));
        let operator = self.pick(&["=", "<>", "<", "<=", ">", ">=", "IS DISTINCT FROM"]);
        match self.0.random_range(0..if depth == 0 { 11 } else { 17 }) {
            0..3 => format!("{column} {operator} {a}"),
            3 => format!("{column} {not}IN ({a}, {b}, {}, {})", values[0], values[1]),
            4 => format!("{column} {not}BETWEEN {a} AND {b}"),
            5 => format!("{} IS {not}NULL", self.pick(&[column, column, "tags", "title"])),
            6 => format!("id {operator} {id}"),
            7 => format!("id {not}{}", self.pick(&["IN (1, 2, 3, 92, 300, 9999)", "BETWEEN 85 AND 99"])),
            8 => format!(
                "{not}matches({}, {})",
                self.pick(&["title", "body"]),
                self.pick(&["'ash'", "'fir elm'", "NULL", "'NOT owl', 'query'"])
            ),
            9 => format!(
                "name {not}LIKE {}",
                self.pick(&["'a%'", "'a\\%'", "'a_'", "'é%z'", "'%b'", "'%ééz'", "'é%ééé_'"])
            ),
            10 => {
                let tests = [
                    "array_has(tags, 'a')",
                    "'c' = ANY(tags)",
                    "array_has_any(tags, ['b', 'c'])",
                    "flag",
                    "small > 0.5",
                    "big < 1000",
                ];
                format!("{not}{}", self.pick(&tests))
            }
            _ => {
                let (left, right) = (self.condition(depth - 1), self.condition(depth - 1));
                format!("{not}(({left}) {} ({right}))", self.pick(&["AND", "OR"]))
            }
        }
    }

    fn ranking(&mut self) -> String {
        let (a, b) = (self.pick(BOOSTS), self.pick(BOOSTS));
        let (from, score) = match self.0.random_range(0..5) {
            0 => ("TABLE WHERE matches(body, 'owl ash')", "bm25(body, 'owl ash')"),
            1 => (
                "TABLE WHERE (matches(title, 'fir') OR matches(body, 'fir'))",
                "(2 * bm25(title, 'fir') + bm25(body, 'fir'))",
            ),
            _ => ("search('TABLE', 'owl ash elm') WHERE true", "_score"),
        };
        let key = match self.0.random_range(0..8) {
            0 => self.pick(COLUMNS).0.to_owned(),
            1 => a.to_owned(),
            2 => format!("{score} * {a} + {b}"),
            3 | 4 => format!("{score} + {a}"),
            _ => format!("{score} * {a}"),
        };
        let condition = if self.0.random_bool(0.3) { self.condition(1) } else { "true".to_owned() };
        let direction = self.pick(&["DESC", "DESC NULLS LAST", "DESC NULLS LAST", "ASC", "ASC NULLS FIRST"]);
        let limit = self.pick(&["1", "3", "3 OFFSET 2", "20"]);
        format!("SELECT id, {key} AS k FROM {from} AND ({condition}) ORDER BY k {direction}, id DESC LIMIT {limit}")
    }
}

/// Runs each statement on both tables, and counts the plans in which each of `facts` shows.
async fn compare<const N: usize>(count: usize, statement: fn(&mut Cases) -> String, facts: [&str; N]) -> [usize; N] {
    let seed = std::env::var("BROADHEAD_GENERATED_SEED").map_or(0, |seed| seed.parse().unwrap());
    let mut cases = Cases(StdRng::seed_from_u64(seed));
    let (fixture, mut seen, mut faults) = (cases.fixture().await, [0; N], Vec::new());
    for place in 0..count {
        let statement = statement(&mut cases);
        let plain = statement.replace("TABLE", "t");
        // An expression that overflows may fail in one plan, and go unevaluated in another.
        let Ok(expected) = rows(&fixture.off, &plain).await else { continue };
        for sql in [plain, statement.replace("TABLE", "indexed")] {
            match rows(&fixture.on, &sql).await {
                Ok(found) if found == expected => {}
                found => faults.push(format!(
                    "{sql}\n{:.300}\nand not {:.300}",
                    format!("{found:?}"),
                    format!("{expected:?}")
                )),
            }
            if place % 4 == 0 {
                let plan =
                    rows(&fixture.on, &format!("EXPLAIN ANALYZE {sql}")).await.unwrap_or_default().concat().concat();
                seen.iter_mut().zip(facts).for_each(|(seen, fact)| *seen += usize::from(plan.contains(fact)));
            }
        }
    }
    assert!(faults.is_empty(), "{} faults:\n\n{}", faults.len(), faults[..faults.len().min(8)].join("\n\n"));
    seen
}

#[tokio::test]
async fn conditions_pass_the_same_rows() {
    let statement = |cases: &mut Cases| match (cases.condition(2), cases.0.random_bool(0.7)) {
        (condition, true) => format!("SELECT id FROM TABLE WHERE {condition} ORDER BY id"),
        (condition, false) => {
            format!("SELECT id FROM search('TABLE', 'owl elm') WHERE {condition} ORDER BY _score DESC LIMIT 9")
        }
    };
    let seen = compare(400, statement, ["by_", "key", "text(", "nulls(", "rows_to_read"]).await;
    assert!(seen.iter().all(|&plans| plans >= 3), "{seen:?}");
}

#[tokio::test]
async fn sort_keys_choose_the_same_rows() {
    let seen = compare(280, Cases::ranking, ["pruned_by=score", "pruned_by=zones", "pruned_by=nothing"]).await;
    assert!(seen.iter().all(|&plans| plans >= 3), "{seen:?}");
}
