//! Random alterations among random writes, on new tables and on those of format 1, against a model.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, Int64Array, RecordBatch, StringArray, new_null_array};
use arrow_schema::{DataType, Field, Schema, SchemaRef};
use arrow_select::concat::concat;
use rand::prelude::*;

use super::fixture::{build, fixture};
use super::{assert_sound, copy_of, scale, scores};
use crate::schema::Alteration;
use crate::table::testing::{TestTable, create_index, ids, pairs};
use crate::table::{Snapshot, Table, WriteOptions, Writer};

/// Few, so that the names of dropped columns come again.
const NAMES: [&str; 7] = ["body", "tags", "kind", "size", "even", "note", "more"];

/// What a table should be, kept with none of the engine's ids. The first column is the key.
#[derive(Clone)]
struct Model {
    fields: Vec<Field>,
    /// Each value is an array of one.
    rows: BTreeMap<i64, Vec<ArrayRef>>,
    text: Vec<(String, u32)>,
    /// The other options, but for the sharding, which changes no score.
    options: BTreeMap<&'static str, &'static str>,
    shard_column: Option<String>,
    /// Each `fts` index's name, column and analyzer.
    indexes: Vec<(String, String, &'static str)>,
}

fn rows_of(snapshot: &Snapshot) -> BTreeMap<i64, Vec<ArrayRef>> {
    let (all, rows) = snapshot.read(0..u32::MAX, &Vec::from_iter(0..snapshot.schema().fields().len())).unwrap();
    ids(snapshot, &rows).into_iter().zip((0..).map(|row| all.slice(row, 1).columns().to_vec())).collect()
}

fn is_text(field: &Field) -> bool {
    matches!(field.data_type(), DataType::Utf8 | DataType::List(_))
}

fn random_value(field: &Field, random: &mut StdRng) -> ArrayRef {
    let text = match field.data_type() {
        _ if random.random_bool(0.15) => return new_null_array(field.data_type(), 1),
        DataType::Utf8 | DataType::List(_) => {
            let word = |_| format!("{}{}", ["w", "W"].choose(random).unwrap(), random.random_range(0..4));
            (0..3).map(word).collect::<Vec<_>>()[..random.random_range(1..4)].join(" ")
        }
        _ => random.random_range(0..2).to_string(),
    };
    arrow_cast::cast(&StringArray::from(vec![text]), field.data_type()).unwrap()
}

impl Model {
    /// The model of a table that [`build`] made, in any format.
    fn of(snapshot: &Snapshot, shard_column: Option<&str>) -> Self {
        Self {
            fields: snapshot.schema().fields().iter().map(|field| field.as_ref().clone()).collect(),
            rows: rows_of(snapshot),
            text: vec![("body".to_owned(), 1), ("tags".to_owned(), 2)],
            options: BTreeMap::new(),
            shard_column: shard_column.map(str::to_owned),
            indexes: Vec::new(),
        }
    }

    fn schema(&self) -> SchemaRef {
        Arc::new(Schema::new(self.fields.clone()))
    }

    fn text_option(&self) -> String {
        self.text.iter().map(|(name, weight)| format!("{name}^{weight}")).collect::<Vec<_>>().join(",")
    }

    fn batch<'a>(&self, rows: impl Iterator<Item = &'a Vec<ArrayRef>> + Clone) -> RecordBatch {
        let column = |place: usize| concat(&rows.clone().map(|row| row[place].as_ref()).collect::<Vec<&dyn Array>>());
        RecordBatch::try_new(self.schema(), (0..self.fields.len()).map(|place| column(place).unwrap()).collect())
            .unwrap()
    }

    /// A change that the table should accept, made to the model.
    fn alter(&mut self, random: &mut StdRng) -> Option<Alteration> {
        let place = random.random_range(1..self.fields.len());
        let (column, searchable) = (self.fields[place].name().clone(), is_text(&self.fields[place]));
        let free =
            NAMES.choose(random).filter(|name| self.schema().index_of(name).is_err()).map(|name| name.to_string());
        let set = |name, value: &str| Alteration::SetOptions(pairs(&[(name, value)]));
        Some(match random.random_range(0..12) {
            0..=2 => {
                let types =
                    [DataType::Utf8, DataType::Int32, DataType::Boolean, DataType::new_list(DataType::Utf8, true)];
                let field = Field::new(free?, types.choose(random)?.clone(), true);
                self.rows.values_mut().for_each(|row| row.push(new_null_array(field.data_type(), 1)));
                self.fields.push(field.clone());
                Alteration::AddColumn(field.into())
            }
            3 if self.shard_column.as_ref() != Some(&column) && self.text.iter().any(|text| text.0 != column) => {
                self.fields.remove(place);
                self.rows.values_mut().for_each(|row| drop(row.remove(place)));
                self.text.retain(|text| text.0 != column);
                self.indexes.retain(|index| index.1 != column);
                Alteration::DropColumn(column)
            }
            4 | 5 => {
                let to = free?;
                self.fields[place].set_name(&to);
                let names = self.text.iter_mut().map(|text| &mut text.0).chain(&mut self.shard_column);
                let names = names.chain(self.indexes.iter_mut().map(|index| &mut index.1));
                names.filter(|name| **name == column).for_each(|name| name.clone_from(&to));
                Alteration::RenameColumn { from: column, to }
            }
            6 if searchable => {
                self.text.retain(|text| text.0 != column && random.random());
                self.text.push((column, random.random_range(1..3)));
                set("text", &self.text_option())
            }
            7 => {
                let choices = [("analyzer", "standard"), ("analyzer", "whitespace"), ("k1", "0.5"), ("b", "0.2")];
                let (name, value) = *choices.choose(random)?;
                self.options.insert(name, value);
                set(name, value)
            }
            8 => {
                let by_column = matches!(self.fields[place].data_type(), DataType::Int32 | DataType::Boolean);
                self.shard_column = by_column.then(|| column.clone());
                if by_column { set("shard_by", &column) } else { set("shards", ["1", "2", "3"].choose(random)?) }
            }
            9 | 10 if searchable && self.indexes.iter().all(|index| index.1 != column) => {
                let (name, analyzer) =
                    (format!("i{}", random.random::<u32>()), *["standard", "whitespace"].choose(random)?);
                self.indexes.push((name.clone(), column.clone(), analyzer));
                create_index(&name, "fts", &column, &[("analyzer", analyzer)])
            }
            11 if !self.indexes.is_empty() => Alteration::DropIndex(self.indexes.remove(0).0),
            _ => return None,
        })
    }

    fn write(&mut self, writer: &mut Writer, random: &mut StdRng) {
        let (base, share) = (writer.snapshot(), *[0.0, 0.02, 0.2].choose(random).unwrap());
        let (_, mut gone) = base.read(0..u32::MAX, &[]).unwrap();
        gone.retain(|_| random.random_bool(share));
        writer.delete(&gone).unwrap();
        ids(&base, &gone).iter().for_each(|id| drop(self.rows.remove(id)));
        let mut new = BTreeMap::new();
        for _ in 0..*[1, 5, 60].choose(random).unwrap() {
            let id = random.random_range(0..600);
            let key: ArrayRef = Arc::new(Int64Array::from(vec![id]));
            let values = self.fields[1..].iter().map(|field| random_value(field, random));
            new.insert(id, [key].into_iter().chain(values).collect());
        }
        writer.append(self.batch(new.values())).unwrap();
        self.rows.extend(new);
    }

    /// The scores of each column's own field are those of a table that has that column as its text.
    fn assert_is(&self, snapshot: &Arc<Snapshot>) {
        assert_eq!(snapshot.schema().fields(), self.schema().fields());
        assert!(rows_of(snapshot) == self.rows);
        assert!(snapshot.indexes().iter().map(|index| &index.name).eq(self.indexes.iter().map(|index| &index.0)));
        let fresh = |text: &str, analyzer: Option<&'static str>| {
            let mut options: BTreeMap<&str, &str> = self.options.clone();
            options.extend([("text", text)].into_iter().chain(analyzer.map(|name| ("analyzer", name))));
            let table = TestTable::with_schema(self.schema(), &Vec::from_iter(options));
            table.append(self.batch(self.rows.values()));
            table.snapshot()
        };
        let query = r#"w0 W1 t1 "w1 w2""#;
        assert_eq!(scores(snapshot, query).unwrap(), scores(&fresh(&self.text_option(), None), query).unwrap());
        for (_, column, analyzer) in &self.indexes {
            let expected = scores(&fresh(column, Some(analyzer)), "w0 w1 t1").unwrap();
            assert_eq!(scores(snapshot, &format!("{column}:(w0 w1 t1)")).unwrap(), expected, "{column}");
        }
    }
}

fn run_model(seed: u64, folder: &std::path::Path, shard_column: Option<&str>) {
    let (random, mut table) = (&mut StdRng::seed_from_u64(seed), Table::open(folder).unwrap());
    let mut model = Model::of(&table.snapshot().unwrap(), shard_column);
    for _ in 0..scale("BROADHEAD_MODEL_STEPS", 50) {
        let (before, mut next) = (table.snapshot().unwrap(), model.clone());
        let part_bytes = [None, Some(4000)][random.random_range(0..2)];
        let options = WriteOptions { part_bytes, auto_merge: random.random(), ..WriteOptions::default() };
        let mut writer = table.writer(options.clone()).unwrap();
        let alterations: Vec<_> = (0..random.random_range(0..4)).filter_map(|_| next.alter(random)).collect();
        writer.alter(&alterations).unwrap();
        if random.random() {
            next.write(&mut writer, random);
        }
        if random.random_bool(0.1) {
            drop(writer);
            next = model.clone();
        } else {
            assert_eq!(writer.commit().unwrap().merge_failure, None);
        }
        if random.random_bool(0.08) {
            table.compact(options).unwrap();
        }
        if random.random_bool(0.3) {
            assert_sound(folder);
            table = Table::open(folder).unwrap();
        }
        next.assert_is(&table.snapshot().unwrap());
        assert!(rows_of(&before) == model.rows, "a snapshot never changes");
        model = next;
    }
}

#[test]
fn random_alterations_match_the_model() {
    run_model(1, build(150, ("shards", "1")).path(), None);
    run_model(2, build(150, ("shard_by", "kind")).path(), Some("kind"));
}

#[test]
fn random_alterations_of_a_table_of_format_1_match_the_model() {
    for seed in [3, 4] {
        run_model(seed, copy_of(&fixture(1, "topical")).path(), None);
    }
}
