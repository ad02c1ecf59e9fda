//! Changes to what a table is. This works out the new definition; `table` then builds the indexes that are new in it.

use std::sync::Arc;

use arrow_schema::{FieldRef, Schema};

use super::columns::{check_names, list_columns};
use super::table_schema::{Definition, column_type};
use super::{ColumnId, IndexDefinition, IndexId, IndexKind, Sharding, TableSchema};
use crate::limits::Limit;
use crate::{Error, Result};

/// Each index is a file, and a mapping, in every segment.
const INDEXES: Limit = Limit { what: "indexes on the table", most: 64 };

/// One change to a table's columns, options or indexes. Columns and indexes are named exactly.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Alteration {
    /// Adds a last column, which is NULL in the rows that are there.
    AddColumn(FieldRef),
    /// Drops a column and its indexes, and takes it out of the text.
    DropColumn(String),
    /// Gives a column another name.
    RenameColumn {
        /// Its name now.
        from: String,
        /// Its new name.
        to: String,
    },
    /// Changes options, each given by name and value.
    SetOptions(Vec<(String, String)>),
    /// Adds an index.
    CreateIndex {
        /// Its name.
        name: String,
        /// What follows `USING`.
        method: Option<String>,
        /// The columns that it is built from.
        columns: Vec<String>,
        /// Its options, each by name and value.
        options: Vec<(String, String)>,
    },
    /// Drops an index.
    DropIndex(String),
}

impl TableSchema {
    /// What the table is after a change.
    pub fn altered(&self, alteration: &Alteration, has_rows: bool) -> Result<Self> {
        let mut table = Definition::from(self.clone());
        match alteration {
            Alteration::AddColumn(field) => table.add_column(field, has_rows),
            Alteration::DropColumn(name) => table.drop_column(name),
            Alteration::RenameColumn { from, to } => table.rename_column(from, to),
            Alteration::SetOptions(pairs) => table.set_options(pairs),
            Alteration::CreateIndex { name, method, columns, options } => {
                table.create_index(name, method.as_deref(), columns, options)
            }
            Alteration::DropIndex(name) => table.drop_index(name),
        }?;
        check_names(&table.schema)?;
        table.try_into()
    }
}

impl Definition {
    fn add_column(&mut self, field: &FieldRef, has_rows: bool) -> Result<()> {
        let name = field.name();
        self.refuse_taken(name)?;
        let nullable = field.is_nullable() || field.data_type().is_null();
        if has_rows && !nullable {
            return Err(Error::Invalid(format!(
                "the new column '{name}' cannot be NOT NULL, since the rows that are there have no value for it"
            )));
        }
        let field = field.as_ref().clone().with_data_type(column_type(field.data_type())).with_nullable(nullable);
        self.edit_columns(|fields| fields.push(Arc::new(field)));
        let id = ColumnId(self.new_id());
        self.column_ids.push(id);
        Ok(())
    }

    fn drop_column(&mut self, name: &str) -> Result<()> {
        let place = self.place_of(name)?;
        if name == self.options.key {
            return Err(Error::Invalid(format!("the column '{name}' is the table's key, and cannot be dropped")));
        }
        if matches!(&self.options.sharding, Sharding::ByColumn(column) if column == name) {
            return Err(Error::Invalid(format!(
                "the table is sharded by the column '{name}': set shards or shard_by anew before dropping it"
            )));
        }
        self.edit_columns(|fields| drop(fields.remove(place)));
        let id = self.column_ids.remove(place);
        self.indexes.retain(|index| !index.columns.contains(&id));
        if self.options.text.iter().any(|column| column.name == name) {
            self.options.text.retain(|column| column.name != name);
            self.text_index = IndexId(self.new_id());
        }
        Ok(())
    }

    fn rename_column(&mut self, from: &str, to: &str) -> Result<()> {
        let place = self.place_of(from)?;
        self.refuse_taken(to)?;
        if from == self.options.key && self.options.generated_key {
            return Err(Error::Invalid(format!("the column '{from}' is a generated key, and keeps that name")));
        }
        self.edit_columns(|fields| fields[place] = Arc::new(fields[place].as_ref().clone().with_name(to)));
        let options = &mut self.options;
        let shard_column = if let Sharding::ByColumn(name) = &mut options.sharding { Some(name) } else { None };
        let names =
            options.text.iter_mut().map(|column| &mut column.name).chain([&mut options.key]).chain(shard_column);
        names.filter(|name| *name == from).for_each(|name| *name = to.to_owned());
        Ok(())
    }

    fn set_options(&mut self, pairs: &[(String, String)]) -> Result<()> {
        let new = self.options.with(pairs, &self.schema)?;
        let old = std::mem::replace(&mut self.options, new);
        if (&old.key, old.generated_key) != (&self.options.key, self.options.generated_key) {
            return Err(Error::Invalid(format!(
                "the key stays '{}': for another, make the table again with CREATE OR REPLACE TABLE ... AS SELECT",
                old.key
            )));
        }
        if old.text != self.options.text || !old.indexes_alike(&self.options) {
            self.text_index = IndexId(self.new_id());
        }
        for place in 0..self.indexes.len() {
            let Some(fts) = self.indexes[place].kind.fts() else { continue };
            if !fts.as_table("", &old).indexes_alike(&fts.as_table("", &self.options)) {
                self.indexes[place].id = IndexId(self.new_id());
            }
        }
        Ok(())
    }

    fn create_index(
        &mut self,
        name: &str,
        method: Option<&str>,
        columns: &[String],
        options: &[(String, String)],
    ) -> Result<()> {
        if self.indexes.iter().any(|index| index.name == name) {
            return Err(Error::Invalid(format!("the table has an index named '{name}' already")));
        }
        INDEXES.check(self.indexes.len() + 1)?;
        let places = columns.iter().map(|column| self.place_of(column)).collect::<Result<Vec<_>>>()?;
        let fields: Vec<_> = places.iter().map(|&place| self.schema.field(place)).collect();
        let kind = IndexKind::resolve(method, options, &fields, &self.options)?;
        let ids: Vec<ColumnId> = places.iter().map(|&place| self.column_ids[place]).collect();
        // A query names a column and not an index, so it could not choose between the two.
        if let Some(twin) =
            self.indexes.iter().find(|index| index.columns == ids && index.kind.method() == kind.method())
        {
            let (twin, method, columns) = (&twin.name, kind.method(), columns.join(", "));
            return Err(Error::Invalid(format!(
                "the table has an index of the kind {method} on '{columns}' already: use '{twin}', or drop it first"
            )));
        }
        let id = IndexId(self.new_id());
        self.indexes.push(IndexDefinition { id, name: name.to_owned(), columns: ids, kind });
        Ok(())
    }

    fn drop_index(&mut self, name: &str) -> Result<()> {
        let place = self.indexes.iter().position(|index| index.name == name);
        self.indexes.remove(place.ok_or_else(|| Error::Invalid(format!("the table has no index named '{name}'")))?);
        Ok(())
    }

    fn new_id(&mut self) -> u32 {
        self.next_id += 1;
        self.next_id - 1
    }

    fn place_of(&self, name: &str) -> Result<usize> {
        self.schema.index_of(name).map_err(|_| {
            Error::Invalid(format!("the table has no column '{name}': its columns are {}", list_columns(&self.schema)))
        })
    }

    fn refuse_taken(&self, name: &str) -> Result<()> {
        match self.schema.index_of(name) {
            Ok(_) => Err(Error::Invalid(format!("the table has a column named '{name}' already"))),
            Err(_) => Ok(()),
        }
    }

    fn edit_columns(&mut self, edit: impl FnOnce(&mut Vec<FieldRef>)) {
        let mut fields = self.schema.fields().to_vec();
        edit(&mut fields);
        self.schema = Arc::new(Schema::new(fields));
    }
}
