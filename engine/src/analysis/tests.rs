use rand::prelude::*;
use unicode_normalization::UnicodeNormalization;
use unicode_segmentation::UnicodeSegmentation;

use super::*;

fn analyzer(name: &str) -> Analyzer {
    Analyzer::named(name).unwrap()
}

fn terms(name: &str, text: &str) -> String {
    analyzer(name).terms(text).into_iter().map(|(_, term)| term).collect::<Vec<_>>().join(" ")
}

fn words_of<'t>(name: &str, text: &'t str) -> Vec<&'t str> {
    let mut words = Vec::new();
    analyzer(name).at_revision(1).unwrap().words(text, |word| words.push(word));
    words
}

fn random_text(random: &mut StdRng, extra: &str, longest: usize) -> String {
    let common: Vec<char> = "abZz019__  .,;:'\"\n".chars().chain(extra.chars()).collect();
    (0..random.random_range(0..longest))
        .map(|_| match random.random_ratio(1, 6) {
            true => char::from(random.random_range(0..128u8)),
            false => *common.choose(random).unwrap(),
        })
        .collect()
}

#[test]
fn fast_word_breaks_agree_with_the_unicode_rules() {
    let mut random = StdRng::seed_from_u64(1);
    for round in 0..3000 {
        let text = random_text(&mut random, ["", "é", "é’\u{301}\u{a0}\u{200d}אिж\u{2003}\u{202f}："][round % 3], 200);
        // The rules join nothing across the end of a line.
        let tailored = text.replace([':', '：', '\u{202f}'], "\n");
        let segments = tailored.split_word_bounds().filter(|segment| segment.chars().any(char::is_alphanumeric));
        assert_eq!(words_of("standard", &text), segments.map(str::trim_start).collect::<Vec<_>>(), "{text:?}");
        assert_eq!(words_of("whitespace", &text), text.split_whitespace().collect::<Vec<_>>(), "{text:?}");
    }
}

#[test]
fn a_colon_ends_a_word() {
    for name in ["standard", "english", "swedish"] {
        assert_eq!(words_of(name, "error:timeout a::b 12:30 e.g"), ["error", "timeout", "a", "b", "12", "30", "e.g"]);
        for colon in [':', '︓', '﹕', '：'] {
            assert_eq!(words_of(name, &format!("état{colon}prêt{colon}ok")), ["état", "prêt", "ok"]);
        }
    }
    assert_eq!(terms("whitespace", "error:timeout"), "error:timeout");
}

#[test]
fn the_narrow_space_of_french_punctuation_is_no_part_of_a_term() {
    let text = "«\u{202f}Hibou\u{202f}», erreur\u{202f}: 10\u{202f}km\u{202f}?";
    assert_eq!(terms("standard", text), "hibou erreur 10 km");
    assert_eq!(terms("french", text), terms("french", "hibou erreur 10 km"));
}

#[test]
fn composed_and_decomposed_text_give_the_same_terms() {
    let mut random = StdRng::seed_from_u64(2);
    for analyzer in Analyzer::all().filter(|analyzer| analyzer.name() != "whitespace") {
        for _ in 0..60 {
            let text = random_text(&mut random, "éÈñüİıőșйЁάΐΣがパ한국数أொệ", 40);
            let (composed, decomposed): (String, String) = (text.nfc().collect(), text.nfd().collect());
            assert_eq!(analyzer.terms(&composed), analyzer.terms(&decomposed), "{analyzer:?} {text:?}");
        }
    }
}

#[test]
fn no_text_upsets_a_stemmer() {
    let mut random = StdRng::seed_from_u64(3);
    for analyzer in Analyzer::all() {
        for _ in 0..1500 {
            let block = *[0x60, 0xe0, 0x3b0, 0x430, 0x620, 0xb90, 0x3040, 0xfb00].choose(&mut random).unwrap();
            let letters = (0..random.random_range(1..9)).map(|_| block + random.random_range(0..0x40));
            let text: String = letters.filter_map(char::from_u32).collect();
            assert!(analyzer.terms(&text).iter().all(|(_, term)| !term.is_empty()), "{analyzer:?} {text:?}");
        }
    }
}

#[test]
fn english_folds_drops_and_stems() {
    let found = Analyzer::default().terms("The Owl’s wings of DOOM were flapping");
    let expected = [(1, "owl"), (2, "wing"), (4, "doom"), (5, "were"), (6, "flap")];
    assert_eq!(found, expected.map(|(position, term)| (position, term.to_owned())));
    assert_eq!(terms("english", "crème cre\u{300}me CREME cafés"), "creme creme creme cafe");
    assert_eq!(terms("english", "todo: c++ port"), "todo c++ c port");
}

#[test]
fn compounds_give_their_wholes_and_their_parts() {
    let cases = [
        ("java.lang.NullPointer", "java.lang.nullpointer java lang nullpointer null pointer"),
        ("sales@acme.example", "sales@acme.example sales acme.example acme example"),
        ("/usr/lib/x _own", "usr/lib/x usr lib x _own own"),
        ("getUserByIdAndOrgIdOrNull", "getuserbyidandorgidornull get user by id and org id or null"),
        ("max_retry parseHTTPHeader URLs", "max_retry max retry parsehttpheader parse http header urls"),
        ("v1.2.3 3.14 e.g.", "v1.2.3 1.2 1.2.3 v1 v 1 2 3 3.14 e.g"),
        ("well-known and/or C# 👍🏽", "well known and or c# c 👍"),
        ("\x1b[1;31merror\x1b[0m: disk", "error disk"),
    ];
    for (text, expected) in cases {
        assert_eq!(terms("standard", text), expected);
    }
}

#[test]
fn hashes_and_base64_are_about_one_term_each() {
    let (mut random, mut count) = (StdRng::seed_from_u64(4), 0);
    let alphabets = ["0123456789abcdef", "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"];
    for round in 0..1000 {
        let letters = alphabets[round % 2].as_bytes();
        let text: String =
            (0..[40, 44, 64, 76][round % 4]).map(|_| char::from(*letters.choose(&mut random).unwrap())).collect();
        Analyzer::default().tokens(&text, |token| {
            Analyzer::default().occurrences(token, &mut Forms::default(), |it| count += it.indexed_terms().count());
        });
    }
    assert!((1000..1300).contains(&count), "{count}");
}

/// Stored tables depend on every term. The checksum is that of the release which had no other revision.
#[test]
fn revision_1_is_as_it_was() {
    let mut checksum = crc32fast::Hasher::new();
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let pieces: Vec<_> = "the|Owl|s|ing|'s|l'|ción|cion|ée|ee|ue|für|aa|ș|İ|I|ال|مدرس|ة|في|ой|ΟΣ|数据|🚀|c++|_|.|/|-|:|9|\u{ad}|\x1b[0m| | | | "
        .split('|')
        .collect();
    for analyzer in Analyzer::all().map(|analyzer| analyzer.at_revision(1).unwrap()) {
        for _ in 0..300 {
            let text: String = (0..30).map(|_| pieces[random.next_u32() as usize % pieces.len()]).collect();
            checksum.update(format!("{:?}", analyzer.terms(&text)).as_bytes());
            analyzer.words(&text, |word| checksum.update(analyzer.fold(word).as_bytes()));
        }
    }
    assert_eq!(checksum.finalize(), 333_275_637);
}

#[test]
fn standard_folds_accents_but_keeps_marks_that_are_letters() {
    assert_eq!(terms("standard", "The Straße Łódź ﬁn ＡＢ co\u{ad}op İz"), "the strasse lodz fin ab coop iz");
    assert_eq!(terms("standard", "ΟΔΌΣ οδός Ёлка мой за\u{301}мок"), "οδοσ οδοσ елка мой замок");
    assert_eq!(terms("standard", "किताब कुतुब が ｶﾞ"), "किताब कुतुब が ガ");
    assert_eq!(terms("standard", "كِتَاب שָׁלוֹם"), "كتاب שלום");
}

#[test]
fn whitespace_keeps_words_as_they_are() {
    assert_eq!(terms("whitespace", " The\tC++  crème,\u{3000}数据 "), "The C++ crème, 数据");
}

#[test]
fn each_language_drops_its_stop_words_and_joins_inflections() {
    let cases = [
        ("arabic", "في الكتاب", "كتاب"),
        ("danish", "og hestene", "hest"),
        ("dutch", "de boeken", "boek"),
        ("finnish", "ja kylässä", "kylä"),
        ("french", "à l’université", "universités"),
        ("german", "für Häuser", "Haus"),
        ("greek", "και ΆΝΘΡΩΠΟΣ", "ανθρώπου"),
        ("hungarian", "és házból", "ház"),
        ("italian", "e dell'attività", "attività"),
        ("norwegian", "på hestene", "hest"),
        ("portuguese", "não informações", "informação"),
        ("romanian", "și informațiile", "informaţii"),
        ("russian", "и красивой", "красивый"),
        ("spanish", "más información", "informaciones"),
        ("swedish", "på hästarna", "häst"),
        ("tamil", "ஒரு பறவைகள்", "பறவை"),
        ("turkish", "İÇİN KITAPLAR'da", "kıtap"),
    ];
    for (language, inflected, plain) in cases {
        assert_eq!(terms(language, inflected), terms(language, plain), "{language}");
        assert_eq!(analyzer(language).terms(inflected).len(), 1, "{language}");
    }
}

#[test]
fn unspaced_scripts_give_characters_and_pairs() {
    assert_eq!(terms("english", "我用rust写数据。库"), "我 我用 用 rust 写 写数 数 数据 据 库");
    assert_eq!(terms("standard", "Rust를 データ"), "rust 를 デ デー ー ータ タ");
    let mut asked = Vec::new();
    Analyzer::default().query_tokens("数据库 rust 雨", |left_out, word| asked.push((left_out, word)));
    assert_eq!(asked, [(1, "数据"), (1, "据库"), (1, "rust"), (0, "雨")]);
}

#[test]
fn giant_words_stay_short_and_distinct() {
    for analyzer in ["english", "standard", "whitespace"].map(analyzer) {
        let giant = "ж".repeat(35_000);
        let found = analyzer.terms(&format!("{giant} {giant}x owl {giant}"));
        assert!(found.iter().all(|(_, term)| term.len() <= MAX_TERM_BYTES));
        assert_ne!(found[0].1, found[1].1);
        assert_eq!((found[2].1.as_str(), &found[3].1), ("owl", &found[0].1));
    }
}

#[test]
fn analyzers_are_stored_by_name() {
    assert_eq!(serde_json::to_string(&analyzer("French")).unwrap(), r#"{"name":"french","revision":2}"#);
    let own = analyzer("french").with_stop_words(Some(vec!["Été".into()])).unwrap();
    assert_eq!(serde_json::from_str::<Analyzer>(&serde_json::to_string(&own).unwrap()).unwrap(), own);
    let message = Analyzer::named("klingon").unwrap_err().to_string();
    assert!(message.starts_with("unknown analyzer 'klingon': expected one of standard, whitespace, english"));
}

#[test]
fn a_stored_analyzer_without_a_revision_has_the_first() {
    let read = serde_json::from_str::<Analyzer>;
    assert_eq!(read(r#""french""#).unwrap().revision(), 1);
    assert_eq!(read(r#"{"name":"french","revision":1}"#).unwrap(), read(r#""french""#).unwrap());
    assert!(read(r#"{"name":"french","revision":99}"#).unwrap_err().to_string().contains("upgrade Broadhead"));
}
