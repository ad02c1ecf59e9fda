use super::*;

#[test]
fn a_file_is_searched_without_an_index_and_nothing_is_left_behind() {
    let desk = Desk::new();
    let mut command = desk.command(&["search", ARTICLES, "why do octopuses change colour", "-k", "2"]);
    let out = succeeded(command.env("TMPDIR", desk.path()).output().unwrap()).out;
    assert!(out.starts_with("1. Why octopuses change colour  (id 1, score "), "{out}");
    assert_holds(&out, "\n   Octopuses change colour to hide from predators");
    assert_eq!(
        desk.ok(&["search", ARTICLES, "why do octopuses change colour", "-k", "2", "--algorithm", "sparta"]).out,
        out
    );
    assert_eq!(fs::read_dir(desk.path()).unwrap().count(), 0);
}

#[test]
fn matches_are_highlighted_and_control_characters_are_harmless() {
    let desk = Desk::new();
    desk.write(
        "a.jsonl",
        r#"{"_id": "k\u001b]0;x\u0007", "title": "\u001b[2J", "body": "two owls \u009b31m", "tag": "\u001b[1m"}"#,
    );
    let plain = desk.ok(&["search", "a.jsonl", "owl", "--facet", "tag"]).out;
    assert!(!plain.contains(|character: char| character.is_control() && character != '\n'), "{plain:?}");
    assert_holds(&plain, "two owls \\u009b31m");
    assert_holds(&desk.ok(&["search", "a.jsonl", "owl", "--color", "always"]).out, "two \x1b[33m\x1b[1mowls\x1b[0m");
    desk.fails(&["search", "a\x1b[2J.csv", "owl"], "a\\u001b[2J.csv");
}

#[test]
fn rows_come_in_each_format_with_the_scores_of_sql() {
    let desk = Desk::with_articles();
    let search = |format| {
        desk.ok(&["search", "db/articles", "\"magnetic field\" -birds", "--syntax", "query", "--format", format]).out
    };
    let row: serde_json::Value = serde_json::from_str(&search("jsonl")).unwrap();
    assert_eq!((&row["id"], &row["title"]), (&22.into(), &"The northern lights".into()));
    let score = desk.rows("SELECT _score FROM search('articles', 'magnetic field') WHERE id = 22");
    assert_eq!(row["_score"], score.trim().parse::<f64>().unwrap());
    assert!(search("csv").starts_with("id,title,topic,year,body,_score\n22,The northern lights,sky,2024,"));
    assert_holds(&search("table"), "22 │ The northern lights │ sky ");
}

#[test]
fn facets_are_exact_when_that_is_cheap_and_estimated_otherwise() {
    let desk = Desk::new();
    let row = |id: usize| {
        format!("{{\"body\": \"owl w{}\", \"tags\": [\"all\", \"{}\"]}}\n", id % 1000, ["a", "b", "b"][id % 3])
    };
    desk.write("a.jsonl", (0..9000).map(row).collect::<String>());
    desk.ok(&["index", "db/t", "a.jsonl"]);
    let facets = |query| desk.ok(&["search", "db/t", query, "-k", "1", "--facet", "Tags"]).out.replace('█', "#");
    let bar = |length| "#".repeat(length);
    assert_holds(
        &facets("w7"),
        &format!("9 matches\n\ntags\n  all {} 9\n  b   {} 6\n  a   {} 3\n", bar(30), bar(20), bar(10)),
    );
    assert_holds(&facets("owl"), &format!("9,000 matches\n\ntags\n  all {} 9,000\n  b   {} 6,000\n", bar(30), bar(20)));
    let wide = "CREATE TABLE wide WITH (text = 'body') AS SELECT body, repeat(tags[2], 8000) AS tag FROM t";
    desk.ok(&["sql", "db", "-c", wide]);
    let estimated = desk.ok(&["search", "db/wide", "owl", "--facet", "tag"]).out;
    let figure = estimated.lines().find(|line| line.starts_with("  bb")).unwrap().split_once('~').unwrap().1;
    assert!((5500..=6500).contains(&figure.replace(',', "").parse::<u32>().unwrap()), "{estimated}");
    desk.hang_up_on(&["search", "db/t", "owl", "-k", "1000000000000"]);
}

#[test]
fn typos_and_unfinished_words_are_found_or_corrected() {
    let desk = Desk::new();
    desk.write("notes.csv", "body\ndatabase connection\ndatabase television\n");
    let search = |arguments: &[&str]| desk.ok(&[&["search", "notes.csv", "--format", "csv"], arguments].concat());
    let found = search(&["databse conecti", "--typos", "--prefix", "--min-match", "all"]).out;
    assert!(found.contains("connection") && !found.contains("television"), "{found}");
    assert_holds(&search(&["databse conection"]).err, "Did you mean: database connection");
    assert!(!search(&["zebra"]).err.contains("Did you mean"));
    assert_holds(&search(&["tv", "--synonyms", "tv, television"]).out, "database television");
    desk.fails(&["search", "notes.csv", "owl", "--min-match", "most"], "min_match must be");
}

#[test]
fn a_condition_and_an_offset_give_the_rows_of_sql() {
    let desk = Desk::with_articles();
    for condition in ["year >= 2020 AND topic <> 'sky'", "coalesce(title, '') LIKE 'The%'", "true", "NULL"] {
        let arguments = ["search", "db/articles", "light water", "--where", condition, "--offset", "1", "-k", "3"];
        let out = desk.ok(&[&arguments[..], &["--format", "csv"]].concat()).out;
        let sql = format!(
            "SELECT * FROM search('articles', 'light water') WHERE {condition} ORDER BY _score DESC LIMIT 3 OFFSET 1"
        );
        assert_eq!(out.split_once('\n').unwrap().1, desk.rows(&sql), "{condition}");
        assert_eq!(desk.ok(&arguments).out.starts_with("2. "), condition != "NULL", "{condition}");
    }
    let count = desk.rows("SELECT count(*) FROM search('articles', 'light') WHERE topic = 'sky'");
    let facets = desk.ok(&["search", ARTICLES, "light", "--where", "topic = 'sky'", "--facet", "topic"]).out;
    assert_holds(&facets, &format!("\n{} matches\n", count.trim()));
    assert_holds(&desk.ok(&["search", "db/articles", "light", "--offset", "99"]).err, "No more rows");
    desk.fails(&["search", "db/articles", "light", "--where", "yaer > 1"], "--where: No field named yaer");
    desk.fails(&["search", "db/articles", "light", "--where", "year"], "expected a condition");
    desk.fails(&["search", "db/articles", "light", "--where", "true; DROP TABLE articles"], "--where: bad SQL");
}

#[test]
fn a_hit_in_code_a_log_or_a_passage_shows_its_path_and_line() {
    let desk = Desk::new();
    desk.write("src/main.rs", "fn main() {\n    let bird = owl();\n}\n");
    desk.write("app.log", "up\n\nan owl, at last\n");
    desk.write("birds.md", "# Birds\n\nMany.\n\n## Night\n\nAn owl.\n");
    let first = |arguments: &[&str]| desk.ok(&[&["search"], arguments].concat()).out;
    assert_holds(&first(&["src", "owl"]), "1. src/main.rs:2  (score ");
    assert_holds(&first(&["app.log", "owl"]), "1. app.log:3  (score ");
    assert_holds(&first(&["birds.md", "owl", "--chunk", "50"]), "1. birds.md:5  Birds  › Night  (score ");
    assert_holds(&first(&["app.log", "owl", "--format", "vertical"]), "path   │ app.log\nline   │ 3\n");
}

#[test]
fn an_empty_query_finds_nothing_and_a_mistake_is_named() {
    let desk = Desk::with_articles();
    for query in ["", "?", "zzz"] {
        assert_eq!(desk.ok(&["search", "db/articles", query]).out, "");
    }
    desk.write("numbers.csv", "a,b\n1,2\n");
    desk.fails(&["search", "absent", "owl"], "cannot read absent");
    desk.fails(&["search", "db", "owl"], "db is a database: name one of its tables, such as db/articles");
    desk.fails(&["check", "db"], "db is a database: name one of its tables");
    desk.fails(&["compact", "db/article"], "no table at db/article: the tables are db/articles");
    desk.fails(&["index", "db/articles/more", ARTICLES], "db/articles is a table, so it cannot hold another");
    desk.fails(&["search", "numbers.csv", "owl"], "no column of text");
    desk.fails(&["search", "db/articles", "owl", "--facet", "colour"], "no column 'colour' for --facet");
    desk.fails(&["search", "db/articles", "owl AND", "--syntax", "query"], "bad query at character");
    desk.fails(&["search", "db/articles", "owl", "--k", "0"], "1 or more");
}

#[test]
fn files_that_are_not_searched_are_named() {
    let desk = Desk::new();
    for name in ["notes/a.md", "notes/b.txt", "notes/c.html", "notes/_SUCCESS"] {
        desk.write(name, "tax");
    }
    assert_holds(
        &desk.ok(&["search", "notes", "tax"]).err,
        "leaving out 1 of its files for their extensions, such as notes/c.html",
    );
    assert_holds(
        &desk.ok(&["search", "notes/a.md", "notes/b.txt", "tax"]).err,
        "notes/b.txt is taken as part of the query",
    );
}
