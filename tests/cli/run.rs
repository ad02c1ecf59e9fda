use super::*;

#[test]
fn prints_one_trec_run_and_a_time_for_each_query() {
    let desk = Desk::new();
    desk.write("a.csv", "id,body\nan owl,owl elm\nb,elm fir\n");
    desk.write("q.tsv", "\u{feff}q1\towl\r\n\r\nq2\t\r\nq3\tfir elm\r\n");
    desk.ok(&["index", "db/t", "a.csv", "--key", "id"]);
    let run = desk.ok(&["run", "db/t", "--queries", "q.tsv", "--repeat", "3", "--timings", "times.tsv"]).out;
    let rounded = |line: &str| {
        let mut words: Vec<_> = line.split(' ').map(str::to_owned).collect();
        words[4] = format!("{:.3}", words[4].parse::<f64>().unwrap());
        words.join(" ")
    };
    let expected =
        ["q1 Q0 an%20owl 1 0.693 broadhead", "q3 Q0 b 1 0.875 broadhead", "q3 Q0 an%20owl 2 0.182 broadhead"];
    assert_eq!(run.lines().map(rounded).collect::<Vec<_>>(), expected);
    let times = fs::read_to_string(desk.path().join("times.tsv")).unwrap();
    let times: Vec<_> = times.lines().map(|line| line.split_once('\t').unwrap()).collect();
    assert_eq!(times.iter().map(|(id, _)| *id).collect::<Vec<_>>(), ["q1", "q2", "q3"]);
    assert!(times.iter().all(|(_, time)| time.parse::<f64>().is_ok()));
}

#[test]
fn every_algorithm_prints_the_same_run() {
    let desk = Desk::with_articles();
    let run = |algorithm| {
        let arguments =
            ["run", "db/articles", "--queries", "-", "--k", "5", "--threads", "2", "--algorithm", algorithm];
        desk.ok_with_input(&arguments, "1\tlight in the sea\n2\tsugar and heat change colour\n").out
    };
    let expected = run("exhaustive");
    assert_eq!(expected.lines().count(), 10);
    for algorithm in ["auto", "maxscore", "sparta", "bmw", "ta"] {
        assert_eq!(run(algorithm), expected, "{algorithm}");
    }
}

#[test]
fn a_bad_query_is_named_before_anything_is_printed() {
    let desk = Desk::with_articles();
    let run = ["run", "db/articles", "--queries", "q.tsv", "--syntax", "query"];
    desk.write("q.tsv", "1\towl\nno tab here\n");
    desk.fails(&run, "q.tsv, line 2: expected an id");
    desk.write("q.tsv", "1\towl\n2\t(owl\n");
    desk.fails(&run, "q.tsv, line 2: bad query at character");
    desk.write("q.tsv", format!("1\t{}", (0..5000).map(|word| format!("w{word} ")).collect::<String>()));
    desk.fails(&run[..4], "the limit is 4096");
    desk.write("q.tsv", "1\tlight\n".repeat(1000));
    desk.fails(&[&run[..], &["--timings", "./q.tsv"]].concat(), "would overwrite");
    desk.hang_up_on(&run);
}
