//! A database to test on, and results as text.

use broadhead::datafusion::arrow::array::RecordBatch;
use broadhead::datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use broadhead::datafusion::error::Result;
use broadhead::datafusion::physical_plan::common::collect;
use broadhead::datafusion::scalar::ScalarValue;
use broadhead::{Database, Prepared, Session};
use broadhead_engine::schema::Alteration;
use broadhead_engine::table::Table;
use tempfile::TempDir;

/// A float is shown with all its digits, so equal text means equal bits.
pub type Rows = Vec<Vec<String>>;

/// One database, in a session with the rule on and in one with it off.
pub struct Fixture {
    pub on: Session,
    pub off: Session,
    pub folder: TempDir,
}

impl Fixture {
    pub async fn new(statements: &[impl AsRef<str>]) -> Self {
        Self::in_bucket(None, statements).await
    }

    /// With a URL, the folder stays empty.
    pub async fn in_bucket(url: Option<String>, statements: &[impl AsRef<str>]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let database = url.map_or_else(|| Database::open(folder.path()), Database::open).unwrap();
        let (on, off) = (database.session(), database.session());
        rows(&off, "SET broadhead.rank_aware = false").await.unwrap();
        for statement in statements {
            rows(&on, statement.as_ref()).await.unwrap();
        }
        Self { on, off, folder }
    }

    /// Makes the scalar index `by_COLUMN`.
    pub fn index(&self, table: &str, column: &str) {
        let (name, columns) = (format!("by_{column}"), vec![column.to_owned()]);
        let mut writer = Table::open(self.folder.path().join(table)).unwrap().writer(Default::default()).unwrap();
        writer.alter(&[Alteration::CreateIndex { name, method: None, columns, options: Vec::new() }]).unwrap();
        writer.commit().unwrap();
    }

    /// The table `t(id, body)` of three rows with fewer and fewer owls.
    pub async fn owls() -> Self {
        let rows = "(1, 'owl owl owl'), (2, 'owl owl elm'), (3, 'owl elm elm')";
        Self::new(&[format!("CREATE TABLE t WITH (key = 'id') AS SELECT * FROM (VALUES {rows}) v(id, body)")]).await
    }
}

pub async fn rows(session: &Session, sql: &str) -> Result<Rows> {
    Ok(as_text(&session.sql(sql).await?.collect().await?))
}

pub async fn execute(statement: &Prepared, values: impl IntoIterator<Item = ScalarValue>) -> Result<Rows> {
    Ok(as_text(&collect(statement.execute(values.into_iter().collect()).await?).await?))
}

pub fn as_text(batches: &[RecordBatch]) -> Rows {
    let options = FormatOptions::new().with_null("NULL");
    let row = |batch: &RecordBatch, row| {
        let cell = |column: &_| ArrayFormatter::try_new(column, &options).unwrap().value(row).to_string();
        batch.columns().iter().map(|column| cell(column.as_ref())).collect()
    };
    batches.iter().flat_map(|batch| (0..batch.num_rows()).map(move |place| row(batch, place))).collect()
}

pub fn first_column(rows: &Rows) -> Vec<&str> {
    rows.iter().map(|row| row[0].as_str()).collect()
}
