use arrow_schema::{DataType, Schema};
use rand::prelude::*;

use super::*;
use crate::analysis::Analyzer;
use crate::schema::TableOptions;
use crate::{Error, Result};

const LANGUAGE: ParseOptions =
    ParseOptions { syntax: Syntax::Query, min_match: None, typos: false, prefix: false, field: WHOLE_TEXT };

fn table() -> TableOptions {
    let columns = ["title", "my body"].map(|name| arrow_schema::Field::new(name, DataType::Utf8, true));
    TableOptions::resolve(&[], &Schema::new(columns.to_vec())).unwrap()
}

fn parse(text: &str) -> Result<Query> {
    Query::parse(text, &LANGUAGE, &table())
}

/// A tree in short: `[+must should -must_not]min_should`, with a field as `1:`.
fn spell(query: &Query) -> String {
    let leaf = |field: &Field, text: String, boost: &f64| {
        let field = if *field == WHOLE_TEXT { String::new() } else { format!("{field}:") };
        if *boost == 1.0 { format!("{field}{text}") } else { format!("{field}{text}^{boost}") }
    };
    match query {
        Query::Term { field, term, boost } => leaf(field, display_term(term).into(), boost),
        Query::Alternatives { clauses, .. } => format!("({})", clauses.iter().map(spell).collect::<Vec<_>>().join("|")),
        Query::Prefix { field, prefix, boost } => leaf(field, format!("{prefix}*"), boost),
        Query::Fuzzy { field, term, distance, boost } => leaf(field, format!("{term}~{distance}"), boost),
        Query::Phrase { field, terms, slop, boost } => {
            let terms: Vec<_> = terms.iter().map(|(offset, term)| format!("{}@{offset}", display_term(term))).collect();
            leaf(field, format!("<{}>{slop}", terms.join(" ")), boost)
        }
        Query::Bool { must, should, must_not, min_should } => {
            let signed = [("+", must), ("", should), ("-", must_not)].into_iter();
            let clauses = signed.flat_map(|(sign, all)| all.iter().map(move |one| format!("{sign}{}", spell(one))));
            format!("[{}]{min_should}", clauses.collect::<Vec<_>>().join(" "))
        }
        Query::Wand { clauses, threshold } => {
            let clauses: Vec<_> =
                clauses.iter().map(|(clause, weight)| format!("{}={weight}", spell(clause))).collect();
            format!("{{{}}}{threshold:.1}", clauses.join(" "))
        }
    }
}

#[test]
fn the_language_parses_as_documented() {
    let cases = [
        ("", "[]1"),
        ("Owls elm", "[owl elm]1"),
        ("owl AND elm OR fir AND NOT ash", "[[+owl +elm]0 [+fir -ash]0]1"),
        ("owl elm AND fir", "[owl [+elm +fir]0]1"),
        ("+owl elm -fir NOT ash", "[+owl elm -fir -ash]0"),
        ("owl OR elm NOT fir", "[[owl elm]1 -fir]1"),
        ("owl OR NOT elm", "[owl [-elm]0]1"),
        ("NOT owl", "[-owl]0"),
        ("NOT NOT owl", "owl"),
        ("owl - elm", "[owl elm]1"),
        ("owl and elm \\OR fir", "[owl elm fir]1"),
        ("+the owl AND of -(a)", "owl"),
        ("NOT the", "[-the]0"),
        ("\"the owl of doom\"~3^2", "<the@0 owl@1 of@2 doom@3>3^2"),
        ("“barn owl” wi-fi c++", "[<barn@0 owl@1>0 <wi@0 fi@1>0 c++]1"),
        ("owl\\:elm title:\"fir:ash\"", "[<owl@0 elm@1>0 1:<fir@0 ash@1>0]1"),
        ("数据库 雨", "[<数据@0 据库@2>0 雨]1"),
        ("Crè* running* *ing r**n\\*", "[cre* running* *ing r*n]1"),
        ("\"barn ow*\" wi-f* *.rs", "[<barn@0 ow*@1>0 <wi@0 f*@1>0 *.rs]1"),
        ("max_count barnOwl", "[[max_count <max@0 count@1>0^0.5]1 [barnowl <barn@0 owl@1>0^0.5]1]1"),
        ("owls~1 elm~ fir~0", "[(owls~0|owls~1) (elm~0|elm~1|elm~2) fir]1"),
        ("TITLE:(owl^2 \"my body\":elm)^1.5 todo\\:", "[[1:owl^3 2:elm^1.5]1 todo]1"),
    ];
    for (text, tree) in cases {
        assert_eq!(spell(&parse(text).unwrap()), tree, "{text}");
    }
}

#[test]
fn a_table_of_revision_1_reads_queries_as_it_always_has() {
    let table = TableOptions { analyzer: Analyzer::default().at_revision(1).unwrap(), ..table() };
    let cases = [
        ("NOT the", "[]1"),
        ("\"the owl of doom\"~3^2 \"barn ow*\"", "[<owl@0 doom@2>3^2 <barn@0 ow@1>0]1"),
        ("c++ max_count barnOwl", "[c max_count barnowl]1"),
        ("Crè* running* wi-f*", "[cre* [running* run]1 [+wi +f*]0]1"),
        ("owl~1 elm~ fir~0 owls~1", "[owl~1 elm~2 fir [owl~1^0.5 owls~1^0.5]1]1"),
    ];
    for (text, tree) in cases {
        assert_eq!(spell(&Query::parse(text, &LANGUAGE, &table).unwrap()), tree, "{text}");
    }
}

#[test]
fn mistakes_are_named_with_their_position() {
    let cases = [
        ("é AND", 6, "found the end of the query"),
        ("OR owl", 1, "found OR"),
        ("owl (elm", 5, "never closed"),
        ("owl) elm", 4, "closes nothing"),
        ("owl \"elm", 5, "never closed"),
        ("owl tag:x", 5, "'tag' is not a text column: expected one of title, my body"),
        ("owl **", 5, "must be part of a word"),
        ("o*l~1", 1, "either '*' or '~'"),
        ("elm \"barn ow*\"~1", 5, "either '*' or slop"),
        ("owl~3", 4, "0, 1 or 2"),
        ("\"barn owl\"~1.5", 11, "whole number"),
        ("owl^", 4, "expected a number"),
        ("owl^inf", 5, "expected a number"),
        ("owl^0", 4, "above 0"),
        ("(owl^9999)^9999", 11, "at most 1000000"),
        ("owl\\", 4, "backslash"),
    ];
    for (text, place, words) in cases {
        let Err(Error::Syntax { position, problem }) = parse(text) else { panic!("{text} was accepted") };
        assert!(position == place && problem.contains(words), "{text}: {position} {problem}");
    }
}

#[test]
fn a_table_without_positions_refuses_phrases_only() {
    let table = TableOptions { positions: false, ..table() };
    assert!(Query::parse("\"barn owl\"", &LANGUAGE, &table).unwrap_err().to_string().contains("needs positions"));
    assert_eq!(spell(&Query::parse("wi-fi \"owl\"", &LANGUAGE, &table).unwrap()), "[[+wi +fi]0 owl]1");
}

#[test]
fn limits_are_exact() {
    let nested = |depth| format!("{}owl{}", "(elm -".repeat(depth), ")".repeat(depth));
    let refusal = |result: Result<Query>| result.unwrap_err().to_string();
    assert!(parse(&nested(64)).is_ok());
    assert!(refusal(parse(&nested(65))).contains("levels of nesting"));
    assert!(refusal(parse(&"(".repeat(1 << 20))).contains("levels of nesting"));
    assert_eq!(spell(&parse(&format!("{}owl", "-".repeat(100_000))).unwrap()), "owl");
    assert!(refusal(parse("\"barn owl\"~101")).contains("slop"));
    let patterns = [
        ("x".repeat(200) + "*", "x", "bytes in a word"),
        ("x".repeat(200) + "~1", "x", "bytes in a word"),
        ("x*".repeat(8), "x*", "wildcards in a word"),
        ("*x ".repeat(16), "*x ", "words that start with '*'"),
        ("x* x~1 ".repeat(512), "x* ", "words with wildcards"),
    ];
    for (most, more, words) in patterns {
        assert!(parse(&most).is_ok(), "{most}");
        assert!(refusal(parse(&format!("{more}{most}"))).contains(words), "{most}");
    }
    for options in [LANGUAGE, ParseOptions::default()] {
        assert!(Query::parse(&"x ".repeat(4096), &options, &table()).is_ok());
        assert!(refusal(Query::parse(&"x ".repeat(4097), &options, &table())).contains("terms in the query"));
        assert!(refusal(Query::parse(&" ".repeat((1 << 20) + 1), &options, &table())).contains("bytes in the query"));
    }
}

#[test]
fn random_input_parses_or_gets_a_position() {
    let pieces: Vec<_> =
        "owl|the|Owl|_|/|🚀|é|数据|\u{301}| | | |(|)|\"|+|-|*|~|^|2|.|:|\\| AND | OR |NOT |title:".split('|').collect();
    let (mut random, table, mut accepted) = (StdRng::seed_from_u64(1), table(), 0);
    for _ in 0..10_000 {
        let text: String = (0..random.random_range(0..10)).map(|_| *pieces.choose(&mut random).unwrap()).collect();
        assert!(Query::parse(&text, &ParseOptions::default(), &table).is_ok(), "{text}");
        match Query::parse(&text, &LANGUAGE, &table) {
            Ok(query) => {
                let passage = Highlighter::new(table.analyzer.clone(), &query, None).passage(&text, 0);
                assert_eq!(passage.pieces.iter().map(|(piece, _)| *piece).collect::<String>(), text);
                accepted += 1;
            }
            Err(Error::Syntax { position, .. }) => assert!((1..=text.chars().count() + 1).contains(&position)),
            Err(other) => panic!("{text}: {other}"),
        }
    }
    assert!(accepted > 2000, "{accepted}");
}

#[test]
fn min_match_counts_different_terms() {
    let parse = |text, syntax, least: &str| {
        let options = ParseOptions { syntax, min_match: Some(least.parse()?), ..ParseOptions::default() };
        Query::parse(text, &options, &table()).map(|query| spell(&query))
    };
    assert_eq!(parse("owl the elm owls", Syntax::Plain, "2").unwrap(), "[[owl owl]1 elm]2");
    assert_eq!(parse("+ash owl (elm fir)", Syntax::Query, "2").unwrap(), "[+ash owl [elm fir]1]2");
    assert_eq!(parse("+ash", Syntax::Query, "all").unwrap(), "[+ash]0");
    for syntax in [Syntax::Plain, Syntax::Query] {
        for (least, count) in [("ALL", 5), ("75%", 3), ("80%", 4), ("1%", 1)] {
            assert_eq!(
                parse("owl the elm fir ash yew", syntax, least).unwrap(),
                format!("[owl elm fir ash yew]{count}")
            );
        }
        assert_eq!(parse("", syntax, "all").unwrap(), "[]1");
    }
    for least in ["0", "0%", "101%", "-1", "most", "7.5%"] {
        assert!(parse("owl", Syntax::Plain, least).unwrap_err().to_string().contains("min_match must be"), "{least}");
    }
}

#[test]
fn weights_follow_the_words_as_typed() {
    let parse = |text, options: &ParseOptions, each: &[f64], threshold| {
        Query::parse_weighted(text, options, &table(), &Weights { each: Some(each.to_vec()), threshold })
    };
    let plain = ParseOptions::default();
    let query = parse("owl the elm", &plain, &[0.1, 5.0, 0.7], 0.8).unwrap();
    assert_eq!(spell(&query), "{owl=0.1 elm=0.7}0.8");
    assert!(TextMatcher::new(Analyzer::default(), query).matches(&["elm owl"]));
    assert_eq!(spell(&parse("owl -ash el*", &LANGUAGE, &[1.0, 2.0], 2.0).unwrap()), "[+{owl=1 el*=2}2.0 -ash]0");
    assert!(parse("owl elm", &plain, &[1.0], 1.0).unwrap_err().to_string().contains("expected 2 weights"));
    assert!(parse("owl", &plain, &[f64::NAN], 1.0).is_err() && parse("owl", &plain, &[1.0], 0.0).is_err());
}

fn highlight(query: &str, text: &str, options: &HighlightOptions) -> String {
    Highlighter::new(Analyzer::default(), &parse(query).unwrap(), Some(2)).highlight(&[text], options)
}

#[test]
fn highlights_mark_what_matched() {
    let options = HighlightOptions { before: "[".into(), after: "]".into(), ..HighlightOptions::default() };
    let cases = [
        ("owl creme -elm title:fir", "Owls & crème, elm, fir.", "[Owls] & [crème], elm, fir."),
        ("\"barn owl\"", "an owl, a barn owl, a barn", "an owl, a [barn] [owl], a barn"),
        ("octo* colour~1", "Octopuses change color", "[Octopuses] change [color]"),
        ("数据库", "我用rust写数据库", "我用rust写[数据库]"),
        ("timeout", "error:timeout, état:timeout", "error:[timeout], état:[timeout]"),
        ("error\\:timeout", "timeout error:timeout", "timeout [error]:[timeout]"),
        ("pointer retry", "a.NullPointerException: max_retry_count", "a.Null[Pointer]Exception: max_[retry]_count"),
        ("max_retry_count c++", "max_retry_count in C++, C", "[max_retry_count] in [C++], C"),
        ("\"not passing\"", "not now, not passing", "not now, [not] [passing]"),
        (
            "\"null pointer\" \"barn ow*\"",
            "NullPointerError, barn owlet, owl",
            "[NullPointer]Error, [barn] [owlet], owl",
        ),
        ("compressi* *base 🚀", "compress compression database 🚀", "compress [compression] [database] [🚀]"),
        ("owl", "", ""),
        ("owl", "?!", "?!"),
    ];
    for (query, text, marked) in cases {
        assert_eq!(highlight(query, text, &options), marked);
    }
}

#[test]
fn the_best_passage_has_the_most_different_words() {
    let options = HighlightOptions { words: 7, ..HighlightOptions::default() };
    let text = "Owl owl owl owl went far, far away one day. Then an owl found an elm to sit in.";
    assert_eq!(highlight("owl elm", text, &options), "…Then an <b>owl</b> found an <b>elm</b> to…");
    assert_eq!(highlight("fir", text, &options), "Owl owl owl owl went far, far…");
    assert_eq!(highlight("sit", text, &options), "…owl found an elm to <b>sit</b> in.");
}

#[test]
fn text_is_escaped_when_the_marks_are_html() {
    let (text, html) = ("<i a='1'>owl</i> & \"", HighlightOptions::default());
    assert_eq!(highlight("owl", text, &html), "&lt;i a=&#39;1&#39;&gt;<b>owl</b>&lt;/i&gt; &amp; &quot;");
    let arrows = HighlightOptions { before: "<<".into(), after: ">>".into(), ..html };
    assert_eq!(highlight("owl", "owl & elm", &arrows), "<<owl>> & elm");
    assert_eq!(highlight("owl", "owl &", &HighlightOptions { escape: Some(true), ..arrows }), "<<owl>> &amp;");
}
