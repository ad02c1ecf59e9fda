use super::*;

#[test]
fn prints_each_format() {
    let desk = Desk::new();
    let query = "SELECT 7 AS n, 'a,\"b\"' AS s, ['x, y'] AS l, NULL AS z";
    let print = |format, query| desk.ok(&["sql", "--format", format, "-c", query]).out;
    assert_eq!(
        print("table", query),
        "n │ s     │ l        │ z\n──┼───────┼──────────┼─────\n7 │ a,\"b\" │ [\"x, y\"] │ NULL\n"
    );
    assert_eq!(print("csv", query), "n,s,l,z\n7,\"a,\"\"b\"\"\",\"[\"\"x, y\"\"]\",\n");
    assert_eq!(print("jsonl", query), "{\"n\":7,\"s\":\"a,\\\"b\\\"\",\"l\":[\"x, y\"],\"z\":null}\n");
    assert_eq!(print("csv", "SELECT 1 AS n WHERE false"), "n\n");
    assert_holds(&print("table", "SELECT chr(27) || '[2J' AS s"), "\\u001b[2J");
}

#[test]
fn files_in_sql_are_read_as_index_reads_them() {
    let desk = Desk::new();
    desk.write("A.CSV", b"Report\r\nID;Body\r\n007;caf\xe9\r\n");
    let printed =
        desk.ok(&["sql", "--format", "csv", "-c", "SELECT body, id FROM 'A.CSV'; SELECT count(*) AS n FROM 'A.CSV'"]);
    assert_eq!(printed.out, "body,id\ncafé,007\nn\n1\n");
    assert_holds(&printed.err, "note: A.CSV, line 3: this is not UTF-8, so the file is read as Windows-1252");
}

#[test]
fn a_script_stops_at_its_first_failure_and_names_the_line() {
    let desk = Desk::with_articles();
    desk.write("a.sql", "-- first; then\r\nCREATE VIEW v AS SELECT ';';\r\n\r\nSELECT colour\r\nFROM articles;\r\nTRUNCATE TABLE articles;");
    desk.fails(&["sql", "db", "-f", "a.sql"], "a.sql, line 4: ");
    let piped = desk
        .ok_with_input(&["sql", "db", "--format", "csv"], "SELECT count(*) AS n\nFROM articles;\nSELECT ';\n' AS s");
    assert_eq!(piped.out, "n\n38\ns\n\";\n\"\n");
}

#[test]
fn a_reader_that_leaves_stops_the_query_and_not_the_writes_after_it() {
    let desk = Desk::with_articles();
    let script = "SELECT * FROM generate_series(1, 1000000000000); DELETE FROM articles WHERE id > 3";
    desk.hang_up_on(&["sql", "db", "-c", script]);
    assert_eq!(desk.rows("SELECT count(*) FROM articles"), "3\n");
}

#[test]
fn each_mistake_gets_one_message() {
    let desk = Desk::with_articles();
    desk.fails(&["sql", "db", "-c", "SELECT * FROM search('artciles', 'owl')"], "artciles");
    desk.fails(&["sql", "db", "-c", "SELECT * FROM search('articles', 'owl', fuzz => 1)"], "fuzz");
    desk.fails(&["sql", "db", "-c", "SELECT colour FROM articles"], "colour");
    desk.fails(&["sql", "db", "-c", "SELECT * FROM 'absent.csv'"], "absent.csv");
    desk.fails(&["sql", "db", "-f", "absent.sql"], "cannot read absent.sql");
    desk.fails(&["sql", "db/articles", "-c", "SELECT 1"], "db/articles is a table");
    desk.fails(&["sql", "db", "-c", "SELECT * FROM '*.csv'"], "*.csv: no file matches");
    desk.fails(&["sql", "bd", "-c", "SELECT * FROM articles"], "there is no folder bd");
    desk.write("docs/owl.md", "owl");
    desk.fails(&["sql", "-c", "CREATE TABLE docs AS SELECT 'elm' AS body"], "a table needs a folder of its own");
    desk.fails(&["sql", "SELECT 1"], "put -c before the SQL");
}
