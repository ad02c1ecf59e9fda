//! Table options as users write them.

use arrow_schema::{DataType, Field, Schema};

use super::assert_refused;
use crate::Result;
use crate::schema::{Sharding, TableOptions};
use crate::table::testing::pairs;

fn schema(columns: &[(&str, DataType)]) -> Schema {
    Schema::new(columns.iter().map(|(name, data_type)| Field::new(*name, data_type.clone(), true)).collect::<Vec<_>>())
}

fn source() -> Schema {
    schema(&[
        ("sku", DataType::Utf8),
        ("Title", DataType::Utf8View),
        ("a, b^2", DataType::LargeUtf8),
        ("tags", DataType::new_list(DataType::Utf8, true)),
        ("price", DataType::Float64),
    ])
}

fn resolve(options: &[(&str, &str)]) -> Result<TableOptions> {
    TableOptions::resolve(&pairs(options), &source())
}

fn text(options: &TableOptions) -> Vec<(&str, u32)> {
    options.text.iter().map(|column| (column.name.as_str(), column.weight)).collect()
}

#[test]
fn by_default_all_text_but_the_key_is_searched() {
    let generated = resolve(&[]).unwrap();
    assert_eq!((generated.key.as_str(), generated.generated_key), ("_id", true));
    assert_eq!(text(&generated), [("sku", 1), ("Title", 1), ("a, b^2", 1), ("tags", 1)]);
    assert_eq!(text(&resolve(&[("key", "SKU")]).unwrap()), [("Title", 1), ("a, b^2", 1), ("tags", 1)]);

    let own_id = TableOptions::resolve(&[], &schema(&[("_id", DataType::Utf8), ("body", DataType::Utf8)])).unwrap();
    assert_eq!((own_id.generated_key, own_id.field_count(), own_id.field_of("BODY")), (false, 1, Some(0)));
}

#[test]
fn options_read_back_as_they_are_listed() {
    let options = resolve(&[("TEXT", r#" title ^ 2, "a, b^2"^3,tags"#), ("k1", "0.9"), ("shards", "8")]).unwrap();
    assert_eq!(text(&options), [("Title", 2), ("a, b^2", 3), ("tags", 1)]);
    assert_eq!((options.k1, &options.sharding), (0.9, &Sharding::Topical(8)));
    assert_eq!((options.field_count(), options.field_of("tags"), options.field_of("sku")), (4, Some(3), None));

    let listed: Vec<_> = options.pairs().into_iter().map(|(name, value)| (name.to_owned(), value)).collect();
    assert_eq!(TableOptions::resolve(&listed, &source()).unwrap(), options);
    options.confirm(&listed, &source()).unwrap();
    assert_refused(options.confirm(&pairs(&[("b", "0.4")]), &source()), "the table has b = '0.75', not b = '0.4'");
}

#[test]
fn each_mistake_is_named() {
    let cases: [(&[(&str, &str)], &str); 15] = [
        (&[("txet", "sku")], "unknown table option 'txet'"),
        (&[("text", "body")], "unknown column 'body' in the option text: the columns are sku, Title"),
        (&[("text", "price")], "the text column 'price' holds Float64"),
        (&[("text", "sku,SKU")], "names the column 'sku' twice"),
        (&[("text", "sku^1.5")], "must be a whole number"),
        (&[("text", "sku^33")], "the limit is 32"),
        (&[("key", "price")], "must hold integers or strings"),
        (&[("analyzer", "klingon")], "klingon"),
        (&[("k1", "NaN")], "k1 must be a number from 0 to 100"),
        (&[("b", "1.1")], "b must be a number from 0 to 1"),
        (&[("b", "1"), ("B", "0")], "given twice"),
        (&[("positions", "maybe")], "true or false"),
        (&[("shards", "5000")], "the limit is 4096"),
        (&[("shards", "2"), ("shard_by", "sku")], "not both"),
        (&[("shard_by", "tags")], "the shard_by column 'tags'"),
    ];
    for (options, words) in cases {
        assert_refused(resolve(options), words);
    }
    for (names, words) in [(["a", "_score"], "named _score"), (["a", "a"], "two columns are named 'a'")] {
        assert_refused(TableOptions::resolve(&[], &schema(&names.map(|name| (name, DataType::Utf8)))), words);
    }
}
