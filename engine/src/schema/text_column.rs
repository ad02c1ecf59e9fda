//! What is searched: a column, or a member of the structs in one.

use std::borrow::Cow;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BooleanArray, FixedSizeListArray, GenericListArray, OffsetSizeTrait, RecordBatch};
use arrow_schema::{DataType, Field, FieldRef, Fields, Schema};
use arrow_select::nullif::nullif;
use serde::{Deserialize, Serialize};

use super::columns::{find_column, no_such_column};
use crate::{Error, Result, limits};

/// A column that is searched, or a part of one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TextColumn {
    /// The column's name.
    pub name: String,
    /// The way from the column to the text, through structs and the lists that hold them: `summary` in `meta.summary`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub members: Vec<String>,
    /// How many times each of its words counts in the whole text.
    pub weight: u32,
}

impl TextColumn {
    /// All the text of a column, counted once.
    pub fn whole(name: &str) -> Self {
        Self { name: name.to_owned(), members: Vec::new(), weight: 1 }
    }

    /// What a query calls it.
    pub fn path(&self) -> Cow<'_, str> {
        self.members.iter().fold(Cow::Borrowed(self.name.as_str()), |path, member| format!("{path}.{member}").into())
    }

    fn parts(&self) -> impl Iterator<Item = &String> {
        std::iter::once(&self.name).chain(&self.members)
    }

    /// Its values in `batch`, which has its column.
    pub fn values(&self, batch: &RecordBatch) -> Result<ArrayRef> {
        let column = batch.column_by_name(&self.name).cloned();
        let values = column.and_then(|column| self.members.iter().try_fold(column, |all, name| member(&all, name)));
        values.ok_or_else(|| Error::Invalid(format!("the rows lack the column '{}'", self.path())))
    }

    /// The type that it names among the columns of `schema`.
    pub(super) fn data_type<'a>(&self, schema: &'a Schema) -> Result<&'a DataType> {
        let column = schema.fields().find(&self.name);
        let found = self.members.iter().fold(column, |outer, name| members_of(outer?.1)?.find(name));
        found.map(|(_, field)| field.data_type()).ok_or_else(|| no_such_column(&self.path(), schema, "text"))
    }

    /// As the option `text` has it.
    pub(super) fn spelling(&self) -> String {
        let spell = |part: &String| {
            let has_dot = !self.members.is_empty() && part.contains('.');
            let plain = !has_dot && !part.contains([',', '^', '"']) && part.trim() == part;
            if plain { part.clone() } else { format!("\"{}\"", part.replace('"', "\"\"")) }
        };
        let path = self.parts().map(spell).collect::<Vec<_>>().join(".");
        if self.weight == 1 { path } else { format!("{path}^{}", self.weight) }
    }

    /// Reads `title^2,body,meta.summary`.
    pub(super) fn parse_list(list: &str, source: &Schema) -> Result<Vec<Self>> {
        let mut columns: Vec<Self> = Vec::new();
        for item in split_outside_quotes(list, ',') {
            let column = Self::parse(item.trim(), source)?;
            let overlaps = |earlier: &&Self| earlier.parts().zip(column.parts()).all(|(a, b)| a == b);
            if let Some(earlier) = columns.iter().find(overlaps) {
                let twice = std::cmp::max_by_key(earlier, &column, |own| own.members.len()).path();
                return Err(Error::Invalid(format!("the option text names the column '{twice}' twice")));
            }
            columns.push(column);
        }
        Ok(columns)
    }

    fn parse(item: &str, source: &Schema) -> Result<Self> {
        let whole = Self::named(item, source);
        let (Err(_), Some((name, weight))) = (&whole, item.rsplit_once('^')) else { return whole };
        let weight = weight.trim().parse().ok().filter(|&weight| weight > 0);
        let weight = weight
            .ok_or_else(|| Error::Invalid(format!("the weight in '{item}' must be a whole number, 1 or more")))?;
        limits::COLUMN_WEIGHT.check(weight)?;
        Ok(Self { weight: weight as u32, ..Self::named(name.trim(), source)? })
    }

    /// A column whose own name has a dot comes before a member.
    fn named(path: &str, source: &Schema) -> Result<Self> {
        if let Some(column) = field_named(source.fields(), path) {
            return Ok(Self::whole(column.name()));
        }
        let mut parts = split_outside_quotes(path, '.');
        let column = parts.next().and_then(|name| field_named(source.fields(), name));
        let mut field = column.ok_or_else(|| no_such_column(path, source, "text"))?;
        let mut found = Self::whole(field.name());
        for name in parts {
            let members = members_of(field);
            field = members.and_then(|members| field_named(members, name)).ok_or_else(|| {
                let names: Vec<_> = members.into_iter().flatten().map(|member| member.name().as_str()).collect();
                let has = if names.is_empty() { "no members".to_owned() } else { names.join(", ") };
                Error::Invalid(format!("unknown member '{path}' in the option text: {} has {has}", found.path()))
            })?;
            found.members.push(field.name().clone());
        }
        Ok(found)
    }
}

/// The field with this name, which may come in double quotes.
pub(super) fn field_named<'a>(fields: &'a Fields, name: &str) -> Option<&'a FieldRef> {
    let find = |name: &str| find_column(fields.iter().map(|field| field.name().as_str()), name);
    let unquoted = || Some(name.strip_prefix('"')?.strip_suffix('"')?.replace("\"\"", "\""));
    find(name).or_else(|| find(&unquoted()?)).map(|place| &fields[place])
}

fn split_outside_quotes(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut quoted = false;
    text.split(move |character| {
        quoted ^= character == '"';
        character == separator && !quoted
    })
}

/// The members of a struct, or of the structs in a list.
fn members_of(field: &Field) -> Option<&Fields> {
    match field.data_type() {
        DataType::Struct(members) => Some(members),
        DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => members_of(item),
        _ => None,
    }
}

/// `values` with each struct replaced by its member `name`.
fn member(values: &ArrayRef, name: &str) -> Option<ArrayRef> {
    fn item(values: &ArrayRef) -> FieldRef {
        Arc::new(Field::new_list_field(values.data_type().clone(), true))
    }
    fn in_list<O: OffsetSizeTrait>(list: &GenericListArray<O>, name: &str) -> Option<ArrayRef> {
        let items = member(list.values(), name)?;
        Some(Arc::new(GenericListArray::new(item(&items), list.offsets().clone(), items, list.nulls().cloned())))
    }
    match values.data_type() {
        DataType::Struct(_) => {
            let inner = values.as_struct().column_by_name(name)?;
            // What lies under a NULL struct is not defined.
            let Some(valid) = values.nulls() else { return Some(Arc::clone(inner)) };
            nullif(inner, &BooleanArray::new(!valid.inner(), None)).ok()
        }
        DataType::List(_) => in_list(values.as_list::<i32>(), name),
        DataType::LargeList(_) => in_list(values.as_list::<i64>(), name),
        DataType::FixedSizeList(_, size) => {
            let items = member(values.as_fixed_size_list().values(), name)?;
            let nulls = values.nulls().cloned();
            Some(Arc::new(
                FixedSizeListArray::try_new_with_length(item(&items), *size, items, nulls, values.len()).ok()?,
            ))
        }
        _ => None,
    }
}
