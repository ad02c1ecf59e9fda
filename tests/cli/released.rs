//! Scripts that were written for release b3f21b0 keep working. The expected answers are those of its binary.

use super::*;

const SCRIPT: &str = include_str!("released.sql");

/// With a table that the release wrote, as `db/NAME`.
fn with_released_table(name: &str) -> Desk {
    let desk = Desk::new();
    for file in fs::read_dir(Path::new(ROOT).join("engine/tests/fixtures/format-1/by-column")).unwrap() {
        let file = file.unwrap();
        desk.write(&format!("db/{name}/{}", file.file_name().display()), fs::read(file.path()).unwrap());
    }
    desk
}

fn run_script(desk: &Desk) {
    desk.write("released.sql", SCRIPT);
    let out = desk.ok(&["sql", "db", "--file", "released.sql", "--format", "csv"]).out;
    let mut printed = out.lines();
    for (number, line) in (1..).zip(SCRIPT.lines()) {
        if let Some(expected) = line.strip_prefix("--> ") {
            assert_eq!(printed.next(), Some(expected), "line {number} of released.sql");
        }
    }
    assert_eq!(printed.next(), None);
}

/// Runs a command whose arguments hold no spaces, and gives what it printed.
#[track_caller]
fn run(desk: &Desk, command: &str) -> String {
    desk.ok(&command.split_whitespace().collect::<Vec<_>>()).out
}

#[test]
fn its_sql_gives_the_same_rows_on_a_table_that_it_wrote() {
    run_script(&with_released_table("t"));
}

#[test]
fn its_sql_gives_the_same_rows_on_a_new_table() {
    let desk = with_released_table("old");
    // In this order each kind gets the shard that it has in the old table.
    desk.rows(
        "CREATE TABLE t WITH (text = 'body,tags^2', key = 'id', analyzer = 'whitespace', shard_by = 'kind')
         AS SELECT * FROM old ORDER BY id % 7 % 3, id",
    );
    run_script(&desk);
}

#[test]
fn its_flags_search_and_compact_a_table_that_it_wrote() {
    let desk = with_released_table("t");
    let searching = "--syntax query --min-match 1 --algorithm maxscore --threads 2 --shards all";
    let best = |format: &str| run(&desk, &format!("search db/t rare w1 --k 1 --format {format} {searching}"));
    assert_eq!(best("csv"), "id,body,tags,kind,size,even,_score\n3507,w2 rare,,bird,876.75,false,8.500503540039062\n");
    assert_eq!(
        best("jsonl"),
        "{\"id\":3507,\"body\":\"w2 rare\",\"tags\":null,\"kind\":\"bird\",\"size\":876.75,\"even\":false,\"_score\":8.500503540039062}\n"
    );
    assert_holds(&best("table"), "3507 │ w2 rare │ NULL │ bird │");
    assert_holds(&best("text --color never"), "(id 3507, score 8.50)");
    assert_holds(&run(&desk, "search db/t rare -k 1 --color always"), "\x1b[");
    assert_holds(&run(&desk, "search db/t rare --facet kind --facet even --shards taily"), "9 matches\n\nkind\n");

    desk.write("q.tsv", "q1\trare -w2\n");
    let trec = format!("run db/t --queries q.tsv -k 1 --repeat 2 --timings times.tsv {searching}");
    assert_eq!(run(&desk, &trec), "q1 Q0 2505 1 7.771731376647949 broadhead\n");
    assert!(fs::read_to_string(desk.path().join("times.tsv")).unwrap().starts_with("q1\t"));

    assert_holds(&run(&desk, "check db/t"), "db/t is sound: 4,599 rows in 3 segments");
    run(&desk, "compact db/t --memory 64MB");
    assert_holds(&run(&desk, "check db/t"), "db/t is sound: 4,599 rows in 1 segment");
    assert_eq!(run(&desk, &trec), "q1 Q0 2505 1 7.771731376647949 broadhead\n");
}

#[test]
fn its_flags_read_files() {
    let desk = Desk::new();
    desk.write("a.csv", b"1;Chevaux;un cheval \xe0 l'eau\n2;Hibou;deux chevaux\n");
    let table = "--text title^2,body --key id --analyzer french --k1 2 --b 0.5";
    let reading = "--encoding windows-1252 --delimiter ; --columns id,title,body";
    let hits = "id,title,body,_score\n1,Chevaux,un cheval à l'eau,0.32817840576171875\n2,Hibou,deux chevaux,0.18232154846191406\n";
    assert_eq!(run(&desk, &format!("search a.csv cheval --format csv {table} {reading}")), hits);

    let building = "--replace --memory 64MB --positions false --score-order false";
    for (sharding, shown) in [("--shards 2", "shards       2\n"), ("--shard-by title", "shard_by     title\n")] {
        run(&desk, &format!("index db/t a.csv {table} {reading} {building} {sharding}"));
        assert_holds(&run(&desk, "check db/t"), &format!("positions    false\nscore_order  false\n{shown}"));
    }
    let best = "SELECT id, title, body, _score FROM search('t', 'cheval') ORDER BY _score DESC";
    assert_eq!(desk.ok(&["sql", "db", "--command", best, "--format", "csv"]).out, hits);
    desk.write("count.sql", "SELECT count(*) AS n FROM t");
    assert_eq!(run(&desk, "sql db -f count.sql --format jsonl"), "{\"n\":2}\n");
    assert_eq!(run(&desk, "sql db -f count.sql --format table"), "n\n─\n2\n");
}

#[test]
fn its_other_commands_and_exit_statuses_stay() {
    let desk = Desk::new();
    for shell in ["bash", "elvish", "fish", "powershell", "zsh"] {
        assert_holds(&run(&desk, &format!("completions {shell}")), "min-match");
    }
    for (flag, part) in [("-V", "broadhead "), ("--version", "broadhead "), ("-h", "search"), ("help run", "TREC")] {
        assert_holds(&run(&desk, flag), part);
    }
    let status = |arguments: &[&str]| desk.command(arguments).output().unwrap().status.code();
    assert_eq!([status(&["check", "absent"]), status(&["check", "--absent"])], [Some(1), Some(2)]);
}

/// `tests/flight/test_released.py` runs a server with them.
#[cfg(feature = "cluster")]
#[test]
fn its_flags_of_the_server_are_accepted() {
    let flags = "--host 127.0.0.1 --port 0 --metrics-port 0 --read-only --memory 2GB --secret-file s --tls-cert c \
                 --tls-key k --workers 1 --queue 1 --node 127.0.0.1:1 --peers 127.0.0.1:1,127.0.0.1:2 --peer-ca c";
    for policy in ["perfectionist", "manic", "selfish", "altruistic"] {
        let command = format!("serve db {flags} --policy {policy}");
        // The flags are all read before the database is looked for.
        Desk::new().fails(&command.split_whitespace().collect::<Vec<_>>(), "no database at db");
    }
}
